//! Bad input and failing runs: a typed error after bounded work, or a successful retry.

use std::f64::consts::FRAC_PI_2;

use limm_core::{
    Callback, CallbackError, CallbackResult, Cause, Error, Family, InputError, LinearSolver,
    Options, Pattern, Solver, System, SystemExt, ode, shifted_solver,
};

use crate::support::*;

fn decay() -> impl System {
    ode(|_, y, f| f.iter_mut().zip(y).for_each(|(f, y)| *f = -y))
}

#[track_caller]
fn refusal(span: [f64; 2], y0: &[f64], options: Options) -> InputError {
    match Solver::new(decay(), span, y0, options) {
        Err(Error::Input(error)) => error,
        other => panic!("expected a refusal, but got {other:?}"),
    }
}

#[test]
fn bad_input_is_refused_by_name() {
    for options in variants() {
        let (span, y0, options) = ([0.0, 1.0], [1.0, 1.0], || options.clone());
        for bad in [f64::NAN, f64::INFINITY] {
            assert!(matches!(
                refusal(span, &[1.0, bad], options()),
                InputError::NonFinite { what: "the state", index: 1, .. }
            ));
            assert!(matches!(
                refusal([bad, 1.0], &y0, options()),
                InputError::NonFinite { what: "the time span", index: 0, .. }
            ));
            assert!(matches!(
                refusal(span, &y0, options().stops([bad])),
                InputError::NonFinite { .. }
            ));
        }
        assert!(matches!(
            refusal([0.0, f64::NAN], &y0, options()),
            InputError::NonFinite { what: "the time span", index: 1, .. }
        ));
        for (rtol, atol) in
            [(0.0, 0.0), (-1e-6, 1e-6), (1e-6, -1.0), (f64::NAN, 1e-6), (1e-6, f64::INFINITY)]
        {
            assert!(matches!(
                refusal(span, &y0, options().tolerances(rtol, atol)),
                InputError::Tolerance { .. }
            ));
        }
        assert!(matches!(
            refusal(span, &y0, options().tolerances(1e-6, [1e-6; 3])),
            InputError::Length { what: "atol", expected: 2, found: 3, .. }
        ));
        assert_eq!(refusal(span, &[], options()), InputError::EmptyState);
        let no_restart = options().linear_solver(LinearSolver::Gmres { restart: 0 });
        for out_of_range in [
            options().max_order(0),
            options().max_order(7),
            options().max_step(0.0),
            options().min_step(f64::NAN),
            options().first_step(-1.0),
            options().max_steps(0),
            no_restart,
        ] {
            assert!(matches!(refusal(span, &y0, out_of_range), InputError::Range { .. }));
        }
    }
}

#[test]
fn a_non_finite_f_is_named_with_its_component() {
    for options in variants() {
        let system = |from: f64| {
            ode(move |t, y, f| f.copy_from_slice(&[-y[0], if t > from { f64::NAN } else { -y[1] }]))
        };
        let named =
            |cause| matches!(cause, Cause::NonFinite { callback: Callback::Rhs, component: 1, .. });
        assert!(named(cause(Solver::new(system(-1.0), [0.0, 1.0], &[1.0, 1.0], options.clone()))));
        let mut solver = Solver::new(system(0.5), [0.0, 1.0], &[1.0, 1.0], options).unwrap();
        assert!(named(cause(solver.solve())));
        assert!(
            (0.499..=0.5).contains(&solver.t()) && attempts(solver.stats()) < 1000,
            "{solver:?}"
        );
        assert_close(solver.y(), &[(-solver.t()).exp(); 2]);
        assert!(solver.solve().is_err());
        solver.reset([0.0, 0.4], &[1.0, 2.0]).unwrap();
        solver.solve().unwrap();
        assert_close(solver.y(), &[(-0.4f64).exp(), 2.0 * (-0.4f64).exp()]);
    }
}

#[test]
fn a_non_finite_derivative_or_preconditioner_is_named() {
    let named = |system: &mut dyn System, options: Options| match cause(
        Solver::new(system, [0.0, 1.0], &[1.0, 1.0], options).unwrap().solve(),
    ) {
        Cause::NonFinite { callback, .. } => callback,
        other => panic!("{other}"),
    };
    let gmres = Options::new().linear_solver(GMRES);
    let mut jacobian = decay().with_dense_jacobian(|_, _, mut matrix| matrix[[1, 0]] = f64::NAN);
    assert_eq!(named(&mut jacobian, Options::new()), Callback::Jacobian);
    let mut product = decay().with_jacobian_product(|_, _, _, out| out.fill(f64::NAN));
    assert_eq!(named(&mut product, gmres.clone()), Callback::JacobianProduct);
    let mut time = decay().with_time_derivative(|_, _, out| out.fill(f64::INFINITY));
    assert_eq!(named(&mut time, Options::new().family(Family::Limm)), Callback::TimeDerivative);
    let mut preconditioner =
        decay().with_preconditioner(shifted_solver((), |_, _| (), |_, _, x| x.fill(f64::NAN)));
    assert_eq!(named(&mut preconditioner, gmres), Callback::ShiftedSolver);
}

#[test]
fn a_blow_up_ends_in_step_underflow() {
    type Case = (fn(f64, f64) -> f64, f64, f64);
    let cases: [Case; 2] =
        [(|_, y| 1.0 + y * y, FRAC_PI_2, 1f64.tan()), (|t, _| 1.0 / (2.0 - t), 2.0, 2f64.ln())];
    for (options, (rate, pole, at_one)) in
        variants().flat_map(|options| cases.map(|case| (options.clone(), case)))
    {
        let mut solver =
            Solver::new(ode(|t, y, f| f[0] = rate(t, y[0])), [0.0, 3.0], &[0.0], options.clone())
                .unwrap();
        solver.advance_to(1.0).unwrap();
        assert_close(solver.y(), &[at_one]);
        let cause = cause(solver.solve());
        assert!(matches!(cause, Cause::StepUnderflow { component: 0, .. }), "{cause}");
        assert!(
            (solver.t() - pole).abs() < 1e-5
                && solver.y()[0].is_finite()
                && attempts(solver.stats()) < 5000,
            "{solver:?}"
        );
        for tolerance in [1e-2, 1e-3, 1e-5] {
            let loose = options.clone().tolerances(tolerance, tolerance);
            assert!(
                Solver::new(ode(|t, y, f| f[0] = rate(t, y[0])), [0.0, 3.0], &[0.0], loose)
                    .unwrap()
                    .solve()
                    .is_err()
            );
        }
    }
}

#[test]
fn one_zero_tolerance_works_or_is_explained() {
    for options in variants() {
        let chain = || ode(|_, y, f| f.copy_from_slice(&[-y[0], y[0]]));
        let start = |rtol: f64, atol: f64| {
            Solver::new(chain(), [0.0, 1.0], &[1.0, 0.0], options.clone().tolerances(rtol, atol))
        };
        assert!(matches!(cause(start(1e-8, 0.0)), Cause::ToleranceTooSmall { component: 1, .. }));
        assert!(matches!(
            cause(start(1e-18, 1e-18)),
            Cause::ToleranceTooSmall { component: 0, .. }
        ));
        let mut solver = start(0.0, 1e-9).unwrap();
        solver.solve().unwrap();
        assert_within(solver.y(), &[(-1f64).exp(), -(-1f64).exp_m1()], 0.0, 1e-7);
    }
}

#[test]
fn a_fatal_error_comes_back_and_ends_all_calls() {
    for options in variants() {
        let mut failed = false;
        let system = ode(|t, y, f| -> CallbackResult {
            assert!(!std::mem::replace(&mut failed, t > 0.5), "called after a fatal error");
            f[0] = -y[0] * if t > 0.5 { "one".parse::<f64>()? } else { 1.0 };
            Ok(())
        });
        let mut solver = Solver::new(system, [0.0, 1.0], &[1.0], options).unwrap();
        let Cause::Callback { callback: Callback::Rhs, error, .. } = cause(solver.solve()) else {
            panic!()
        };
        assert!(error.is::<std::num::ParseFloatError>());
        assert_close(solver.y(), &[(-solver.t()).exp()]);
    }
}

#[test]
fn a_retry_or_a_passing_nan_shortens_the_step() {
    for (options, by_nan) in
        variants().flat_map(|options| [(options.clone(), false), (options, true)])
    {
        let mut calls = 0;
        let system = ode(|_, y, f| {
            calls += 1;
            f[0] = if calls % 25 == 0 { f64::NAN } else { -y[0] };
            if f[0].is_nan() && !by_nan { Err(CallbackError::Retry) } else { Ok(()) }
        });
        let system = system.with_dense_jacobian(|_, _, mut matrix| matrix.fill(-1.0)).autonomous();
        let solver = solved(system, [0.0, 1.0], &[1.0], options);
        assert_close(solver.y(), &[(-1f64).exp()]);
        assert!(solver.stats().rejections.domain > 0);
    }
}

#[test]
fn a_singular_matrix_is_retried() {
    let growth =
        ode(|_, y, f| f[0] = y[0]).with_dense_jacobian(|_, _, mut matrix| matrix[[0, 0]] = 1.0);
    let solver =
        solved(growth, [0.0, 16.0], &[1.0], Options::new().first_step(1.0).tolerances(1e-9, 1e-9));
    assert_eq!(solver.stats().rejections.linear_solver, 1);
    assert_within(solver.y(), &[16f64.exp()], 1e-6, 0.0);
}

#[test]
fn the_step_limit_leaves_a_run_that_can_go_on() {
    let mut solver =
        Solver::new(decay(), [0.0, 1.0], &[1.0], Options::new().max_steps(10)).unwrap();
    assert!(matches!(cause(solver.solve()), Cause::StepLimit { limit: 10, .. }));
    assert_eq!(solver.stats().steps, 10);
    assert!((0..10).any(|_| solver.solve().is_ok()));
    assert_eq!(solver.y(), solved(decay(), [0.0, 1.0], &[1.0], Options::new()).y());
}

#[test]
fn a_wrong_jacobian_costs_neither_many_steps_nor_the_answer() {
    for (family, factor) in
        FAMILIES.into_iter().flat_map(|family| [0.0, 0.3, 10.0, 1e3].map(|factor| (family, factor)))
    {
        let system = ode(|t, y, f| f[0] = -100.0 * (y[0] - t.sin()) + t.cos())
            .with_dense_jacobian(|_, _, mut matrix| matrix[[0, 0]] = -100.0 * factor);
        let options = Options::new().tolerances(1e-6, 1e-6).family(family).max_steps(500);
        let mut solver = Solver::new(system, [0.0, 2.0], &[0.0], options).unwrap();
        solver.solve().unwrap();
        assert_within(solver.y(), &[2f64.sin()], 0.0, 20.0 * 1e-6);
    }
}

#[test]
fn concentrations_do_not_run_away_below_zero() {
    for options in variants() {
        let (options, system) = (options.tolerances(1e-3, 1e-6), || {
            ode(|_, y, f| f.copy_from_slice(&[-y[0] * y[0], y[0] * y[0]]))
        });
        let mut kept =
            Solver::new(system().with_non_negative([0]), [0.0, 1e12], &[1.0, 0.0], options.clone())
                .unwrap();
        let mut free = Solver::new(system(), [0.0, 1e12], &[1.0, 0.0], options).unwrap();
        for t in (0..=120).map(|i| 10f64.powf(f64::from(i) / 10.0)) {
            kept.advance_to(t).unwrap();
            assert!(kept.y()[0] >= 0.0);
            assert_within(kept.y(), &[1.0 / (1.0 + t), t / (1.0 + t)], 2e-2, 5e-6);
            assert_within(&[kept.y().iter().sum()], &[1.0], 0.0, 1e-5);
        }
        assert!(free.solve().is_err() || free.y()[0].abs() < 5e-6, "{:?}", free.y());
    }
}

#[test]
fn f_never_sees_a_negative_value_of_a_non_negative_component() {
    for options in variants() {
        let system = ode(|_, y, f| {
            assert!(y[0] >= 0.0 && y[1] >= 0.0, "{y:?}");
            f.copy_from_slice(&[-50.0 * y[0], 50.0 * y[0] - y[1].powf(1.5)]);
        });
        let solver = solved(system.with_non_negative(0..2), [0.0, 100.0], &[1.0, 0.0], options);
        assert_within(solver.y(), &[0.0, 51f64.powi(-2)], 1e-2, 1e-9);
    }
}

#[test]
fn differences_back_away_from_the_edges_of_the_domain() {
    for options in variants() {
        // Both gaps are t^2 / 2, and start on the edge of a power's domain.
        let gap = |t: f64, gap: f64| t + (0.5 * t * t).powf(1.5) - gap.powf(1.5);
        let system = ode(|t, y, f| f.copy_from_slice(&[gap(t, y[0]), -gap(t, 1.0 - y[1])]));
        let one_colour = system.clone().with_pattern(Pattern::banded(2, 0, 0));
        assert_close(solved(one_colour, [0.0, 1.0], &[0.0, 1.0], options.clone()).y(), &[0.5, 0.5]);
        assert_close(solved(system, [0.0, 1.0], &[0.0, 1.0], options).y(), &[0.5, 0.5]);
    }
}
