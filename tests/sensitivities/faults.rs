//! Input that would give wrong derivatives is refused.

use std::cell::Cell;

use limm_core::sensitivity::{Objective, Sensitivity, gradient, parametric};
use limm_core::{
    Callback, CallbackError, Cause, Crossing, Error, Event, Mass, Options, Pattern, Solver, System,
    SystemExt, ode, solve,
};

use crate::support::*;

fn forward(system: impl System) -> Result<(), Error> {
    Ok(solve(system, [0.0, 2.0], &[1.0, 1.0], Options::new().sensitivities(by_parameters(1)))
        .map(drop)?)
}

fn last_value<'a>() -> Objective<'a> {
    Objective::new().data([2.0], |_, y, gradient| {
        gradient[0] = 1.0;
        y[0]
    })
}

fn adjoint(system: impl System) -> Result<(), Error> {
    gradient(system, [0.0, 2.0], &[1.0, 1.0], Options::new(), last_value()).map(drop)
}

fn model() -> impl System {
    parametric(LOTKA_VOLTERRA, lotka_volterra)
}

#[track_caller]
fn assert_wrong(outcome: Result<(), Error>, expected: Callback) {
    let error = outcome.unwrap_err();
    assert!(
        matches!(error.cause(), Some(&Cause::WrongDerivative { callback, .. }) if callback == expected),
        "{error}"
    );
}

#[track_caller]
fn assert_says(outcome: Result<(), Error>, words: &str) {
    let message = outcome.unwrap_err().to_string();
    assert!(message.contains(words), "{message}");
}

#[test]
fn a_derivative_that_is_a_hundredth_off_is_named() {
    let rows = |y: &[f64]| [[1.5 - y[1], -1.01 * y[0]], [y[1], y[0] - 3.0]];
    let matrix = || {
        model().with_sparse_jacobian(Pattern::dense(2), move |_, y, values| {
            values.copy_from_slice(rows(y).as_flattened())
        })
    };
    assert_wrong(forward(matrix()), Callback::Jacobian);
    assert_wrong(adjoint(matrix()), Callback::Jacobian);

    let product = || {
        model().with_jacobian_product(move |_, y, v, out| {
            out.copy_from_slice(&rows(y).map(|row| row[0] * v[0] + row[1] * v[1]))
        })
    };
    assert_wrong(forward(product()), Callback::JacobianProduct);
    assert_wrong(adjoint(product()), Callback::JacobianProduct);

    let derivative = || {
        model().with_parameter_derivative(|_, y, j, out| {
            out.copy_from_slice(
                &[[1.01 * y[0], 0.0], [-y[0] * y[1], 0.0], [0.0, -y[1]], [0.0, y[0] * y[1]]][j],
            );
        })
    };
    assert_wrong(forward(derivative()), Callback::ParameterDerivative);
    assert_wrong(adjoint(derivative()), Callback::ParameterDerivative);

    let untransposed = model().with_transposed_product(|_, y, w, out| {
        out.copy_from_slice(&[
            (1.5 - y[1]) * w[0] - y[0] * w[1],
            y[1] * w[0] + (y[0] - 3.0) * w[1],
        ]);
    });
    assert_wrong(adjoint(untransposed), Callback::TransposedProduct);
    assert_wrong(
        adjoint(model().with_transposed_parameter_product(|_, _, _, out| out.fill(0.0))),
        Callback::TransposedParameterProduct,
    );
    assert_wrong(adjoint(model().with_pattern(Pattern::banded(2, 0, 0))), Callback::Jacobian);
}

#[test]
fn a_jacobian_that_is_declared_approximate_is_not_relied_on() {
    let build = |p| {
        lotka_volterra(p)
            .with_sparse_jacobian(Pattern::banded(2, 0, 0), |_, _, values| values.fill(-1.0))
            .approximate_jacobian()
    };
    let case = Case {
        build,
        parameters: LOTKA_VOLTERRA,
        span: [0.0, 2.0],
        y0: &[1.0, 1.0],
        times: &[2.0],
        weights: &[1.0, 0.5],
    };
    case.assert_agreement(Options::new());
}

#[test]
fn a_reset_that_flips_a_hidden_mode_is_refused() {
    let heating = Cell::new(1.0);
    let thermostat = || {
        parametric([1.0], |[power]| {
            let heating = &heating;
            heating.set(1.0);
            ode(move |_, _, f| f.fill(heating.get() * power)).with_reset_event(
                Event::on(Crossing::Rising),
                |_, y| y[0] - 2.0,
                |_, _| heating.set(-heating.get()),
            )
        })
    };
    let estimated = solve(thermostat(), [0.0, 2.0], &[1.0, 1.0], Options::new().estimate_error());
    for outcome in
        [estimated.map(drop).map_err(Error::from), forward(thermostat()), adjoint(thermostat())]
    {
        assert_says(outcome, "keep the mode in a component of the state");
    }
}

#[test]
fn a_mass_matrix_that_cannot_be_differentiated_is_refused() {
    let constant = || {
        parametric([2.0], |[m]| {
            lotka_volterra(LOTKA_VOLTERRA).with_mass(Mass::Diagonal(vec![m, 1.0]))
        })
    };
    assert_says(forward(constant()), "depends on a parameter");
    assert_says(adjoint(constant()), "depends on a parameter");
    assert_says(
        adjoint(model().with_varying_mass_product(|_, _, v, out| out.copy_from_slice(v))),
        "constant mass matrix",
    );
}

#[test]
fn bad_requests_name_their_cause() {
    let start = |system: &mut dyn System, options| {
        Solver::new(system, [0.0, 2.0], &[1.0, 1.0], options).map(drop)
    };
    let asking = |sensitivity| Options::new().sensitivities([sensitivity]);
    assert_says(
        start(&mut model(), asking(Sensitivity::parameter(4))),
        "the parameter of a sensitivity is 4",
    );
    assert_says(start(&mut model(), asking(Sensitivity::initial(&[1.0]))), "give it length 2");
    assert_says(
        start(&mut model(), asking(Sensitivity::initial(&[1.0, f64::NAN]))),
        "NaN or infinite",
    );
    assert_says(
        start(&mut model().with_parameter_scales([1.0]), asking(Sensitivity::parameter(0))),
        "give it length 4",
    );
    assert_says(
        start(
            &mut model().with_parameter_scales([1.0, 0.0, 1.0, 1.0]),
            asking(Sensitivity::parameter(0)),
        ),
        "positive",
    );
    assert_says(start(&mut model(), Options::new().error_target(0.0)), "error_target");
    assert_says(
        start(&mut model().with_integrals(1, |_, _, out| out[0] = f64::NAN), Options::new()),
        "non-finite integrand",
    );
    let mut plain = Solver::new(model(), [0.0, 2.0], &[1.0, 1.0], Options::new()).unwrap();
    assert_says(plain.estimate_error().map(drop), "Options::estimate_error");

    let run =
        |objective| gradient(model(), [0.0, 2.0], &[1.0, 1.0], Options::new(), objective).map(drop);
    for times in [[1.0, 0.5], [1.0, 3.0], [1.0, f64::NAN]] {
        assert_says(run(Objective::new().data(times, |_, _, _| 0.0)), "the time of a datum");
    }
    assert_says(run(last_value().memory(100)), "at least 16");
    assert_says(run(Objective::new().data([1.0], |_, _, _| f64::NAN)), "non-finite objective");
    assert_says(
        run(Objective::new()
            .data([1.0], |_, _, _| Err::<f64, _>(CallbackError::fatal("no such file")))),
        "no such file",
    );
    assert_says(
        adjoint(model().with_event(Event::on(Crossing::Rising).terminal(), |t, _| t - 1.0)),
        "after a terminal event",
    );
    let failing = model()
        .with_transposed_product(|_, _, _, _| Err::<(), _>(CallbackError::fatal("out of tape")));
    let error = adjoint(failing).unwrap_err();
    let Some(Cause::Callback { callback, error, .. }) = error.cause() else { panic!("{error}") };
    assert_eq!((*callback, error.to_string()), (Callback::TransposedProduct, "out of tape".into()));
}
