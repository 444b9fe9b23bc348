//! The solve in one call, and its interpolant.

use limm_core::{Cause, Crossing, Event, Options, Output, Solver, SystemExt, ode, solve};

use crate::support::*;

#[test]
fn the_outputs_are_those_asked_for() {
    let run = |output| {
        solve(ode(|_, y, f| f[0] = y[0]), [1.0, -1.0], &[1f64.exp()], Options::new().output(output))
    };
    let [ends, steps, times] =
        [Output::Ends, Output::Steps, Output::Times(vec![1.0, 0.5, 0.5, 0.0])]
            .map(|output| run(output).unwrap());
    assert_eq!(ends.times.to_vec(), [1.0, -1.0]);
    assert_eq!(steps.times.len() as u64, steps.stats.steps + 1);
    assert_eq!(times.times.to_vec(), [1.0, 0.5, 0.5, 0.0]);
    assert_eq!(ends.last(), steps.last());
    for solution in [&ends, &steps, &times] {
        solution.times.iter().zip(&solution.states).for_each(|(t, &y)| assert_close(y, t.exp()));
    }
    assert!(ends.interpolate(0.0).is_err());
    assert!(run(Output::Times(vec![0.0, 0.5])).unwrap_err().solution.last().is_empty());
}

#[test]
fn a_failure_hands_back_what_was_computed() {
    let options = Options::new().output(Output::Times(vec![0.5, 1.0, 2.0])).dense_output();
    let failure =
        solve(ode(|_, y, f| f[0] = 1.0 + y[0] * y[0]), [0.0, 3.0], &[0.0], options).unwrap_err();
    assert!(matches!(failure.error.cause(), Some(Cause::StepUnderflow { .. })));
    let solution = failure.solution;
    assert_eq!(solution.states.dim(), (3, 1));
    assert_close(solution.states[[1, 0]], 1f64.tan());
    assert_close(solution.times[2], std::f64::consts::FRAC_PI_2);
    assert_close(solution.interpolate(1.2).unwrap()[0], 1.2f64.tan());
    assert!(solution.interpolate(2.0).is_err());
}

#[test]
fn a_terminal_event_ends_a_run_that_has_no_end() {
    let system = ode(|_, y, f| f[0] = -y[0])
        .with_event(Event::on(Crossing::Falling).terminal(), |_, y| y[0] - 0.5);
    let solution = solve(system, [0.0, f64::INFINITY], &[1.0], Options::new()).unwrap();
    assert_close(solution.times[1], 2f64.ln());
    assert_eq!((solution.events.len(), solution.events[0].y.view()), (1, solution.last()));
}

#[test]
fn the_interpolant_is_as_accurate_as_the_steps() {
    let front = |t: f64| t.sin() + (20.0 * (t - 2.0)).tanh();
    let exact =
        |t: f64| [front(t), (t % 2f64.ln()).exp(), if t < 3.0 { t } else { 3.0 * (3.0 - t).exp() }];
    for options in variants() {
        let system = ode(|t, y, f| {
            let slope = t.cos() + 20.0 / (20.0 * (t - 2.0)).cosh().powi(2);
            f.copy_from_slice(&[
                -50.0 * (y[0] - front(t)) + slope,
                y[1],
                if t < 3.0 { 1.0 } else { -y[2] },
            ]);
        })
        .with_reset_event(Event::on(Crossing::Rising), |_, y| y[1] - 2.0, |_, y| y[1] = 1.0)
        .with_discontinuities([3.0]);
        let options = options.tolerances(1e-8, 1e-8).output(Output::Steps).dense_output();
        let solution = solve(system, [0.0, 6.0], &exact(0.0), options).unwrap();
        assert_eq!(solution.events.len(), 8);
        let error = |t: f64, y: &[f64]| {
            let at_reset = solution.events.iter().any(|event| (event.t - t).abs() < 1e-5);
            y.iter()
                .zip(exact(t))
                .map(|(y, exact)| (y - exact).abs() * f64::from(!at_reset))
                .fold(0.0, f64::max)
        };
        let rows = solution.times.iter().zip(solution.states.rows());
        let at_steps = rows.map(|(&t, y)| error(t, y.as_slice().unwrap())).fold(0.0, f64::max);
        let between = (0..=20_000)
            .map(|i| 6.0 * f64::from(i) / 20_000.0)
            .map(|t| error(t, solution.interpolate(t).unwrap().as_slice().unwrap()));
        let between = between.fold(0.0, f64::max);
        println!("  {at_steps:e} at the steps, {between:e} between");
        assert!(at_steps < 300.0 * 1e-8 && between <= 1.2 * at_steps);
    }
}

#[test]
fn a_polynomial_outlives_its_step_with_all_its_derivatives() {
    let options = Options::new().tolerances(1e-11, 1e-11);
    let mut solver =
        Solver::new(ode(|_, y, f| f[0] = 2.0 * y[0]), [0.0, 2.0], &[1.0], options).unwrap();
    solver.advance_to(1.0).unwrap();
    let (polynomial, mut out) = (solver.polynomial().unwrap(), [0.0]);
    solver.solve().unwrap();
    assert_eq!(polynomial.degree(), 6);
    for (order, allowed) in [1e-8, 1e-8, 1e-6, 1e-4, 1e-3, 1e-2, 0.2].into_iter().enumerate() {
        polynomial.derivative(order, 1.0, &mut out).unwrap();
        assert_near(out[0] / (2f64.powi(order as i32) * 2f64.exp()), 1.0, allowed);
    }
    polynomial.derivative(7, 1.0, &mut out).unwrap();
    assert_eq!(out, [0.0]);
    assert!(polynomial.evaluate(1.0, &mut [0.0; 2]).is_err());
}
