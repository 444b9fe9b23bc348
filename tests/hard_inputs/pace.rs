//! Runs whose steps are held back, and runs that say why.

use limm_core::{
    CallbackError, Cause, Costs, Hindrance, LinearSolver, Mass, Options, Pattern, Solver,
    SolverKind, System, SystemExt, measure_costs, ode,
};

use crate::support::*;

#[test]
fn the_order_comes_down_for_a_lightly_damped_oscillation() {
    for (options, sign) in variants().flat_map(|options| [(options.clone(), 1.0), (options, -1.0)])
    {
        let spring = ode(|_, y, f| f.copy_from_slice(&[y[1], -0.05 * sign * y[1] - y[0]]));
        let solver = solved(spring, [0.0, sign * 1e4], &[1.0, 0.0], options.tolerances(1e-6, 1e-6));
        assert_near(solver.y()[0], 0.0, 1e-5);
        assert_at_most(attempts(solver.stats()), 3000);
    }
}

#[test]
fn steps_keep_growing_long_after_the_steady_state() {
    let start: Vec<f64> = centres(100).map(|x| 2.0 * x).collect();
    for (options, end) in variants().flat_map(|options| [(options.clone(), 1e8), (options, 1e14)]) {
        let system = ode(|_, u, f| (0..100).for_each(|i| f[i] = 1e4 * second_difference(u, i)));
        let solver = solved(system, [0.0, end], &start, options.max_steps(5000));
        solver.y().iter().for_each(|&u| assert_close(u, 1.0));
        // CVODE takes 9514 calls to 1e8, and the count for the far end is allowed twice that.
        assert_at_most(solver.stats().rhs_evals, if end > 1e8 { 10 } else { 5 } * 9514);
    }
}

#[test]
fn one_unknown_that_is_coupled_to_all_takes_no_call_for_each() {
    let runs = [750, 3000].map(|n| {
        let mut start: Vec<f64> =
            centres(n).map(|x| 1.0 + (std::f64::consts::PI * x).cos()).collect();
        start.push(0.0);
        let system = ode(|_, y, f| {
            let (u, w) = (&y[..n], y[n]);
            (0..n).for_each(|i| f[i] = (n * n) as f64 * second_difference(u, i) + w - u[i] * u[i]);
            f[n] = mean(u) - w;
        });
        let solver = solved(system, [0.0, 1.0], &start, Options::new());
        assert_at_most(solver.stats().rhs_evals, 1500);
        solver.y()[n]
    });
    // From scipy's Radau at 1e-10 on 100 and 200 cells, extrapolated.
    runs.into_iter().for_each(|w| assert_close(w, 0.46837438));
}

fn hindrance(system: impl System, y0: &[f64], options: Options) -> Hindrance {
    let mut solver = Solver::new(system, [0.0, 1e6], y0, options.max_steps(2000)).unwrap();
    let error = solver.solve().unwrap_err();
    let Some(&Cause::StepLimit { hindrance: Some(hindrance), .. }) = error.cause() else {
        panic!("{error}\n{:?}", solver.stats())
    };
    assert_eq!(solver.stats().hindrance, Some(hindrance));
    assert!(error.to_string().contains(&hindrance.to_string()));
    hindrance
}

#[test]
fn a_run_that_crawls_says_why() {
    let noisy = ode(|t, y, f| f[0] = -1e3 * (f64::from(y[0] as f32) - 2.0 - t.sin()));
    assert_eq!(hindrance(noisy, &[2.0], Options::new().tolerances(1e-10, 1e-10)), Hindrance::Noise);

    let friction = ode(|t, y, f| f[0] = 0.5 * t.sin() - y[0].signum());
    assert_eq!(hindrance(friction, &[0.1], Options::new()), Hindrance::Kink);

    let mut latest = 0.0f64;
    let impatient = ode(|t, y, f| {
        f[0] = -y[0];
        if t > latest + 1e-3 {
            return Err(CallbackError::Retry);
        }
        latest = latest.max(t);
        Ok(())
    });
    assert_eq!(hindrance(impatient, &[1.0], Options::new()), Hindrance::Domain);

    let rod = ode(|t, u, f| {
        (0..2000).for_each(|i| {
            f[i] = 4e6 * second_difference(u, i) + if i == 0 { 1e3 * t.sin() } else { 0.0 }
        });
    });
    let mut solver = Solver::new(
        rod,
        [0.0, 1e6],
        &[0.0; 2000],
        Options::new().linear_solver(GMRES).max_steps(450),
    )
    .unwrap();
    assert!(solver.solve().is_err());
    assert_eq!(solver.stats().hindrance, Some(Hindrance::LinearSolver));
}

#[test]
fn a_healthy_run_reports_no_hindrance() {
    let van_der_pol =
        || ode(|_, y, f| f.copy_from_slice(&[y[1], 1e6 * ((1.0 - y[0] * y[0]) * y[1] - y[0])]));
    for (options, tolerance) in variants()
        .flat_map(|options| [1e-3, 1e-6, 1e-9].map(|tolerance| (options.clone(), tolerance)))
    {
        let solver = solved(
            van_der_pol(),
            [0.0, 11.0],
            &[2.0, 0.0],
            options.tolerances(tolerance, tolerance),
        );
        assert_eq!(solver.stats().hindrance, None);
    }
}

#[test]
fn a_problem_that_is_not_stiff_takes_next_to_no_linear_algebra() {
    let ring = ode(|_, y, f| (0..500).for_each(|i| f[i] = y[(i + 499) % 500] - y[i]));
    let start: Vec<f64> = (0..500).map(|i| f64::from(i == 0)).collect();
    let solver = solved(
        ring.with_pattern(Pattern::from_entries(500, (0..500).map(|i| (i, (i + 499) % 500)))),
        [0.0, 3.0],
        &start,
        Options::new().tolerances(1e-9, 1e-9),
    );
    // The Poisson distribution.
    assert_close(solver.y()[4], (-3f64).exp() * 81.0 / 24.0);
    let (stats, report) = (solver.stats(), solver.report());
    assert!(stats.linear_solves < stats.steps / 4 && stats.jacobian_evals <= 2, "{report}");
    assert_eq!(report.choices[0].solver, SolverKind::Explicit);
}

#[test]
fn measured_costs_are_given_for_what_the_system_has_and_bad_ones_are_refused() {
    let system = || {
        ode(|_, y, f| f[0] = -y[0])
            .with_dense_jacobian(|_, _, mut matrix| matrix[[0, 0]] = -1.0)
            .with_mass(Mass::Identity)
    };
    let costs = measure_costs(system(), 0.0, &[1.0]).unwrap();
    assert!(
        costs.rhs > Some(0.0) && costs.jacobian > Some(0.0) && costs.jacobian_product.is_none()
    );
    let options = Options::new().linear_solver(LinearSolver::Lu);
    assert_close(
        solved(system().with_costs(costs), [0.0, 1.0], &[1.0], options).y()[0],
        (-1f64).exp(),
    );
    for bad in [-1.0, f64::NAN, f64::INFINITY] {
        assert!(
            Solver::new(
                system().with_costs(Costs::of_rhs(bad)),
                [0.0, 1.0],
                &[1.0],
                Options::new()
            )
            .is_err()
        );
    }
}

#[test]
fn a_fatal_error_comes_back_from_any_call_of_f() {
    for failing in 1..700 {
        let mut calls = 0;
        let spring = ode(|_, y, f| {
            calls += 1;
            f.copy_from_slice(&[y[1], -0.05 * y[1] - y[0]]);
            if calls == failing { Err(CallbackError::fatal("cancelled")) } else { Ok(()) }
        });
        let outcome = limm_core::solve(
            spring,
            [0.0, 1e4],
            &[1.0, 0.0],
            Options::new().tolerances(1e-4, 1e-4),
        );
        assert!(
            matches!(outcome.unwrap_err().error.cause(), Some(Cause::Callback { .. })),
            "{failing}"
        );
    }
}
