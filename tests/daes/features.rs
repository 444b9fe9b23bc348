//! Events, checkpoints, sensitivities and estimates in each form, at index 1 and 2.

use std::path::PathBuf;

use limm_core::sensitivity::{Objective, Sensitivity, gradient, parametric};
use limm_core::{
    Crossing, Event, LinearSolver, Mass, Options, Reached, Solver, System, SystemExt, implicit, ode,
};

use crate::support::{assert_near, solved, within};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Form {
    Conservative,
    Implicit,
}

const FORMS: [Form; 2] = [Form::Conservative, Form::Implicit];

/// `d/dt (c x^2) = -z`, `0 = z - k x^2`, and the pair `u' = w`, `0 = u - k x` of index 2. So `x` is
/// `exp(-k t / 2 c)`.
fn decay(form: Form, [c, k]: [f64; 2]) -> Box<dyn System> {
    let f = move |y: &[f64]| [-y[1], y[1] - k * y[0] * y[0], y[3], y[2] - k * y[0]];
    match form {
        Form::Conservative => Box::new(
            ode(move |_, y, out| out.copy_from_slice(&f(y)))
                .with_storage(move |_, y, q| q.copy_from_slice(&[c * y[0] * y[0], 0.0, y[2], 0.0])),
        ),
        Form::Implicit => Box::new(implicit(move |_, y, slope, out| {
            let inertia = [2.0 * c * y[0] * slope[0], 0.0, slope[2], 0.0];
            out.iter_mut()
                .zip(inertia)
                .zip(f(y))
                .for_each(|((out, inertia), f)| *out = inertia - f);
        })),
    }
}

fn exact(t: f64, [c, k]: [f64; 2]) -> [f64; 4] {
    let x = (-0.5 * k * t / c).exp();
    [x, k * x * x, k * x, -0.5 * k * k * x / c]
}

const VALUES: [f64; 2] = [1.5, 2.0];

#[test]
fn an_event_is_found_and_a_reset_makes_the_rest_consistent() {
    for form in FORMS {
        let refill = |_, y: &mut [f64]| {
            y[0] = 1.0;
            y[2] = 2.0;
        };
        let system = decay(form, VALUES).with_reset_event(
            Event::on(Crossing::Falling).terminal(),
            |_, y| y[0] - 0.5,
            refill,
        );
        let mut solver =
            Solver::new(system, [0.0, 2.0], &exact(0.0, VALUES), within(1e-8)).unwrap();
        assert_eq!(solver.solve().unwrap(), Reached::Event(0));
        let t = 1.5 * 2f64.ln();
        assert_near(solver.t(), t, 1e-6);
        solver.solve().unwrap();
        solver.y().iter().zip(exact(2.0 - t, VALUES)).for_each(|(&y, it)| assert_near(y, it, 1e-6));
    }
}

#[test]
fn sensitivities_include_what_a_parameter_does_to_the_storage() {
    for form in FORMS {
        let system = parametric(VALUES, move |values| decay(form, values));
        let by_k = Sensitivity::parameter(1).with_initial(&[0.0, 0.0, 1.0, 0.0]);
        let options = within(1e-8).sensitivities([Sensitivity::parameter(0), by_k]);
        let mut solver = Solver::new(system, [0.0, 2.0], &exact(0.0, VALUES), options).unwrap();
        for t in [1e-3, 0.7, 2.0] {
            solver.advance_to(t).unwrap();
            for j in 0..2 {
                let [low, high] = [-1e-5, 1e-5].map(|step| {
                    let mut values = VALUES;
                    values[j] += step;
                    exact(t, values)
                });
                let found = solver.sensitivities();
                (0..4).for_each(|i| assert_near(found[[j, i]], (high[i] - low[i]) / 2e-5, 2e-6));
            }
        }
        assert!(solver.stats().steps <= 300, "{:?}", solver.stats());
    }
}

#[test]
fn a_restored_run_goes_on_with_the_same_bits() {
    for (form, choice) in FORMS.into_iter().flat_map(|form| {
        [LinearSolver::Auto, LinearSolver::Gmres { restart: 4 }].map(|choice| (form, choice))
    }) {
        let path = PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join(format!("{form:?}.ckpt"));
        let start = |form, values| {
            let system = parametric(values, move |values| decay(form, values));
            let options =
                within(1e-7).linear_solver(choice).sensitivities([Sensitivity::parameter(0)]);
            Solver::new(system, [0.0, 2.0], &exact(0.0, VALUES), options).unwrap()
        };
        for t in [0.0, 0.01, 1.0] {
            let mut saver = start(form, VALUES);
            saver.advance_to(t).unwrap();
            saver.save_checkpoint(&path).unwrap();
            let mut restorer = start(form, VALUES);
            restorer.advance_to(0.3).unwrap();
            restorer.restore_checkpoint(&path).unwrap();
            saver.solve().unwrap();
            restorer.solve().unwrap();
            assert_eq!(
                (saver.y(), saver.stats()),
                (restorer.y(), restorer.stats()),
                "{form:?} {t}"
            );
            assert_eq!(saver.sensitivities(), restorer.sensitivities());
            assert_near(saver.y()[3], exact(2.0, VALUES)[3], 1e-5);
        }
        assert!(start(form, [1.6, 2.0]).restore_checkpoint(&path).is_err());
        let other = FORMS.into_iter().find(|&other| other != form).unwrap();
        assert!(start(other, VALUES).restore_checkpoint(&path).is_err());
    }
}

#[test]
fn the_error_is_estimated() {
    for form in FORMS {
        let options = within(1e-5).max_order(3).estimate_error();
        let mut solver = solved(decay(form, VALUES), [0.0, 2.0], &exact(0.0, VALUES), options);
        let error = solver.y()[0] - exact(2.0, VALUES)[0];
        assert_near(solver.estimate_error().unwrap().components[0], error, 0.5 * error.abs());
    }
}

#[test]
fn what_needs_a_constant_mass_refuses_the_other_forms() {
    for form in FORMS {
        let y0 = exact(0.0, VALUES);
        let published = Options::new().form(limm_core::Form::AsPublished);
        assert!(Solver::new(decay(form, VALUES), [0.0, 1.0], &y0, published).is_err());
        let system = parametric(VALUES, move |values| decay(form, values));
        let objective = Objective::new();
        let refusal = gradient(system, [0.0, 1.0], &y0, Options::new(), objective).unwrap_err();
        assert!(refusal.to_string().contains("constant mass matrix"), "{refusal}");
    }
}

#[test]
fn an_algebraic_equation_that_suddenly_flattens_is_followed() {
    // The heat rises steadily through the end of a latent heat, beside other unknowns that are not stiff.
    let solvers = [LinearSolver::Auto, LinearSolver::Lu, LinearSolver::Gmres { restart: 20 }];
    let sizes = [(0, 1e4), (5, 1e3), (30, 3e4), (200, 1e4), (50, 1e5), (700, 3e3), (3000, 1e2)];
    let cases = solvers.into_iter().flat_map(|it| sizes.map(|size| (it, size)));
    // Only an exact solve is sure to leave a steep range that is narrower than the tolerance.
    for (choice, (others, steepness)) in cases.chain([(LinearSolver::Lu, (200, 1e7))]) {
        let system = ode(move |_, y, f| {
            f[0] = 1.0;
            f[1] = y[1] + (steepness * y[1]).min(0.0) - y[0];
            (2..2 + others).for_each(|i| f[i] = -0.1 * y[i]);
        });
        let mass = Mass::Diagonal((0..2 + others).map(|i| f64::from(i != 1)).collect());
        let mut y0 = vec![1.0; 2 + others];
        y0[..2].copy_from_slice(&[-1.0, -1.0 / (1.0 + steepness)]);
        let mut solver = Solver::new(
            system.with_mass(mass),
            [0.0, 3.0],
            &y0,
            within(1e-6).linear_solver(choice),
        )
        .unwrap();
        for t in (1..=300).map(|i| 0.01 * f64::from(i)) {
            solver.advance_to(t).unwrap();
            let exact = (t - 1.0) / if t < 1.0 { 1.0 + steepness } else { 1.0 };
            assert_near(solver.y()[1], exact, 1e-5 * ((2 + others) as f64).sqrt());
        }
    }
}

#[test]
fn an_output_equation_costs_about_one_call_a_step() {
    const N: usize = 400;
    let diffuse = |u: &[f64], f: &mut [f64]| {
        let next = |i: usize| u[i.max(1) - 1] + u[(i + 1).min(N - 1)];
        (0..N).for_each(|i| f[i] = 1e4 * (next(i) - 2.0 * u[i]) + u[i] * (1.0 - u[i]));
    };
    let mut u0: Vec<_> = (0..N).map(|i| (-0.01 * (i * i) as f64).exp()).collect();
    let plain = solved(ode(|_, u, f| diffuse(u, f)), [0.0, 5.0], &u0, within(1e-6));
    u0.push(u0[N / 2]);
    let system = ode(|_, u, f| {
        diffuse(u, f);
        f[N] = u[N / 2] - u[N];
    });
    let mass = Mass::Diagonal((0..=N).map(|i| f64::from(i < N)).collect());
    let sensed = solved(system.with_mass(mass), [0.0, 5.0], &u0, within(1e-6));
    let account = format!("{:?}\n{}", sensed.stats(), sensed.report());
    assert!(sensed.stats().rhs_evals <= 3 * plain.stats().rhs_evals / 2, "{account}");
    assert_near(sensed.y()[N], plain.y()[N / 2], 1e-4);
}
