//! The estimate of the global error, and runs that meet a target for it.

use limm_core::{Cause, Crossing, Event, Options, Output, Solver, System, SystemExt, ode, solve};

use crate::support::*;

/// Its solution from (1, 0) is a cosine and a sine, whose errors add up.
fn rotation() -> impl System {
    ode(|_, y, f| f.copy_from_slice(&[-y[1], y[0]]))
}

fn error_at(t: f64, y: &[f64]) -> [f64; 2] {
    [y[0] - t.cos(), y[1] - t.sin()]
}

#[test]
fn each_component_is_estimated_at_each_output() {
    let times = vec![20.0, 60.0, 200.0];
    let options = at(1e-6, 1e-6).output(Output::Times(times.clone()));
    let plain = solve(rotation(), [0.0, 200.0], &[1.0, 0.0], options.clone()).unwrap();
    let solution = solve(rotation(), [0.0, 200.0], &[1.0, 0.0], options.estimate_error()).unwrap();
    assert_eq!((&solution.states, solution.stats), (&plain.states, plain.stats));
    for (row, &t) in times.iter().enumerate() {
        assert_near(
            0.5,
            solution.errors.row(row),
            &error_at(t, solution.states.row(row).as_slice().unwrap()),
        );
    }
    assert!(solution.estimated_error > Some(2e-5) && plain.estimated_error.is_none());
}

#[test]
fn the_error_carries_over_changes_of_the_run() {
    let mut solver =
        Solver::new(rotation(), [0.0, 50.0], &[1.0, 0.0], at(1e-5, 1e-5).estimate_error()).unwrap();
    solver.solve().unwrap();
    solver.set_end(60.0).unwrap();
    solver.set_tolerances(1e-9, 1e-9).unwrap();
    solver.system_mut();
    solver.solve().unwrap();
    assert_near(0.5, &solver.estimate_error().unwrap().components, &error_at(60.0, solver.y()));
    solver.reset([0.0, 1.0], &[1.0, 0.0]).unwrap();
    assert_eq!(solver.estimate_error().unwrap().largest, 0.0);
}

#[test]
fn a_reset_that_comes_a_little_later_is_no_large_error() {
    for rtol in [1e-4, 1e-5, 1e-6, 1e-7] {
        let system = ode(|_, y, f| f[0] = -y[0] * y[0]).with_reset_event(
            Event::on(Crossing::Falling),
            |_, y| y[0] - 0.3,
            |_, y| y[0] += 1.0,
        );
        let options = at(rtol, rtol).output(Output::Steps).estimate_error();
        let solution = solve(system, [0.0, 12.0], &[1.0], options).unwrap();
        assert!(
            solution.events.len() >= 4 && solution.estimated_error < Some(300.0 * rtol),
            "{:?}",
            solution.estimated_error
        );
    }
}

#[test]
fn a_target_is_met_by_tightening() {
    for target in [1e-3, 1e-6, 1e-9] {
        let solution =
            solve(rotation(), [0.0, 300.0], &[1.0, 0.0], at(1e-3, 1e-3).error_target(target))
                .unwrap();
        let y = solution.last().to_vec();
        let error =
            (0..2).map(|i| error_at(300.0, &y)[i].abs() / (1.0 + y[i].abs())).fold(0.0, f64::max);
        assert!((1e-3 * target..target).contains(&error), "{error:e} for {target:e}");
    }
}

#[test]
fn a_target_that_chaos_rules_out_is_refused_with_the_best_run() {
    let lorenz = ode(|_, y, f| {
        f.copy_from_slice(&[
            10.0 * (y[1] - y[0]),
            y[0] * (28.0 - y[2]) - y[1],
            y[0] * y[1] - 8.0 / 3.0 * y[2],
        ])
    });
    let failure = solve(lorenz, [0.0, 60.0], &[1.0, 1.0, 1.0], Options::new().error_target(1e-4))
        .unwrap_err();
    assert!(matches!(failure.error.cause(), Some(Cause::Inaccurate { .. })), "{failure}");
    assert_eq!(failure.solution.times.to_vec(), [0.0, 60.0]);
}
