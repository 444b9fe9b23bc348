//! What a host code reads and changes in mid-run.

use std::cell::RefCell;

use limm_core::{
    At, CallbackResult, Constraint, Crossing, Description, Event, Jacobian, LinearSolver, Options,
    Pattern, Reached, Shift, ShiftedSolver, Solver, System, SystemExt, ode,
};

use crate::support::*;

/// A rotation, which forgets no error, and a stiff component that follows it.
fn rotation() -> impl System {
    ode(|_, y, f| f.copy_from_slice(&[-y[1], y[0], -1e5 * (y[2] - y[0]) - y[1]]))
}

fn start(end: f64, options: Options) -> Solver<impl System> {
    Solver::new(rotation(), [0.0, end], &[1.0, 0.0, 1.0], options).unwrap()
}

#[test]
fn a_tightened_tolerance_is_met_from_there_on_and_survives_a_checkpoint() {
    for options in variants() {
        let loose = || start(5.0, options.clone().tolerances(1e-5, 1e-5));
        let (mut solver, path) = (loose(), file("tightened.ckpt"));
        solver.advance_to(2.0).unwrap();
        let [x, y] = [solver.y()[0], solver.y()[1]];
        solver.set_tolerances(1e-8, 1e-8).unwrap();
        solver.advance_to(3.0).unwrap();
        solver.save_checkpoint(&path).unwrap();
        solver.solve().unwrap();
        assert_near(solver.y()[0], x * 3f64.cos() - y * 3f64.sin(), 100.0 * 1e-8);
        for mut resumed in [loose(), start(5.0, options.clone().tolerances(1e-8, 1e-8))] {
            resumed.restore_checkpoint(&path).unwrap();
            resumed.solve().unwrap();
            assert_eq!(resumed.y(), solver.y());
        }
    }
}

#[test]
fn a_run_with_no_end_takes_the_steps_of_one_with_a_near_end() {
    for (options, sign) in variants().flat_map(|options| [(options.clone(), 1.0), (options, -1.0)])
    {
        let run = |end: f64| {
            let system = ode(move |t, y, f| f[0] = -sign * 1e4 * (y[0] - t.sin()) + t.cos());
            Solver::new(system, [0.0, sign * end], &[0.0], options.clone()).unwrap()
        };
        let ([mut near, mut endless, mut resumed], path) =
            ([20.0, f64::INFINITY, f64::INFINITY].map(run), file("endless.ckpt"));
        near.solve().unwrap();
        endless.advance_to(sign * 20.0).unwrap();
        let [steps, near_steps] = [&endless, &near].map(|solver| solver.stats().steps as f64);
        assert_near(steps, near_steps, 0.05 * near_steps);
        endless.save_checkpoint(&path).unwrap();
        resumed.restore_checkpoint(&path).unwrap();
        resumed.advance_to(sign * 30.0).unwrap();
        assert_close(resumed.y()[0], (sign * 30f64).sin());
    }
    let falling = ode(|_, y, f| f[0] = -y[0])
        .with_event(Event::on(Crossing::Falling).terminal(), |_, y| y[0] - 0.5);
    assert_close(solved(falling, [0.0, f64::INFINITY], &[1.0], Options::new()).t(), 2f64.ln());
    assert_close(
        solved(ode(|_, y, f| f[0] = 1.0 - y[0]), [0.0, f64::INFINITY], &[0.0], Options::new()).y()
            [0],
        1.0,
    );
}

#[test]
fn limits_change_without_a_restart() {
    let mut solver = start(10.0, Options::new().max_order(2));
    solver.advance_to(1.0).unwrap();
    solver.set_tolerances(2e-6, 2e-9).unwrap();
    solver.set_max_order(6).unwrap();
    solver.advance_to(4.0).unwrap();
    assert!(solver.order() >= 5);
    solver.set_max_order(3).unwrap();
    solver.set_step_limits(0.0, 0.01).unwrap();
    solver.set_max_steps(50).unwrap();
    let steps = solver.stats().steps;
    assert!(solver.solve().is_err() && solver.stats().steps == steps + 50);
    let [from, to] = solver.last_step();
    assert!(solver.order() == 3 && to - from <= 0.01 * (1.0 + 1e-9));
    assert!(solver.set_max_order(7).is_err() && solver.set_step_limits(1.0, 0.5).is_err());
    assert!(solver.set_tolerances(-1.0, 0.0).is_err() && solver.set_max_steps(0).is_err());
    solver.set_max_steps(1000).unwrap();
    solver.solve().unwrap();
    assert_near(solver.y()[0], 10f64.cos(), 1e-3);
    assert_eq!(solver.stats().starts, 1);
}

#[test]
fn a_function_for_the_weights_takes_the_place_of_the_tolerances() {
    let (mut plain, mut weighted) =
        (start(3.0, Options::new().tolerances(1e-8, 1e-7)), start(3.0, Options::new()));
    assert!(weighted.set_error_weights(|_, w| w.fill(0.0)).is_err());
    weighted
        .set_error_weights(|y, w| (0..3).for_each(|i| w[i] = 1.0 / (1e-7 + 1e-8 * y[i].abs())))
        .unwrap();
    plain.solve().and(weighted.solve()).unwrap();
    assert_near(weighted.y()[0], 3f64.cos(), 100.0 * 1e-7);
    assert_near(weighted.stats().steps as f64, plain.stats().steps as f64, 2.0);
}

#[test]
fn the_weights_the_local_error_and_the_next_step_can_be_read() {
    for (options, size) in variants().flat_map(|options| [(options.clone(), 2), (options, 300)]) {
        let growth = ode(|_, y, f| f.copy_from_slice(y));
        let mut solver = Solver::new(growth, [0.0, 9.0], &vec![1.0; size], options).unwrap();
        solver.advance_to(5.0).unwrap();
        solver.step().unwrap();
        let (before, size, order) = (solver.y()[0], solver.next_step_size(), solver.next_order());
        solver.step().unwrap();
        let ([from, to], mut weights) = (solver.last_step(), solver.y().to_vec());
        assert_close(to - from, size);
        assert_eq!(solver.order(), order);
        let mut errors = weights.clone();
        solver.error_weights(&mut weights).and(solver.local_error(&mut errors)).unwrap();
        assert_close(weights[0], 1.0 / (1e-9 + 1e-6 * before));
        // The error is a constant of 0.06 to 0.5 times h^(k+1) y^(k+1).
        let constant = errors[0] / (size.powi(order as i32 + 1) * before);
        assert!((0.03..0.6).contains(&constant) && errors[0] * weights[0] <= 1.0, "{constant}");
    }
}

#[test]
fn derivatives_and_preconditioners_receive_f() {
    let check = |at: &At<'_>| assert_eq!(at.f[0], -1e4 * at.y[0].powi(3) + at.t);
    struct Checked<F>(F, u32);
    impl<F: Fn(&At<'_>)> ShiftedSolver for Checked<F> {
        fn prepare(&mut self, shift: &Shift<'_>) -> CallbackResult {
            self.0(&At::new(shift.t, shift.y, shift.f.unwrap()));
            Ok(())
        }

        fn solve(&mut self, _: &[f64], _: &mut [f64]) -> CallbackResult {
            unreachable!()
        }

        fn solve_at(&mut self, shift: &Shift<'_>, rhs: &[f64], x: &mut [f64]) -> CallbackResult {
            self.1 += 1;
            x[0] = rhs[0] / (1.0 + shift.gamma * 3e4 * shift.y[0].powi(2));
            self.prepare(shift)
        }
    }
    let system = || ode(|t, y, f| f[0] = -1e4 * y[0].powi(3) + t);
    let truth =
        solved(system(), [0.0, 9.0], &[1.0], Options::new().tolerances(1e-10, 1e-12)).y()[0];
    for options in variants() {
        let matrix = system().with_jacobian_at(Pattern::dense(1), |at, values| {
            check(at);
            values[0] = -3e4 * at.y[0].powi(2);
        });
        assert_close(solved(matrix, [0.0, 9.0], &[1.0], options.clone()).y()[0], truth);
        let product = system().with_jacobian_product_at(|at, v, out| {
            check(at);
            out[0] = -3e4 * at.y[0].powi(2) * v[0];
        });
        assert_close(
            solved(product.with_preconditioner(Checked(check, 0)), [0.0, 9.0], &[1.0], options).y()
                [0],
            truth,
        );
    }
}

#[test]
fn events_can_come_from_one_call() {
    let either = Event::on(Crossing::Either);
    let system = rotation()
        .with_event(either, |t, _| t - 1.0)
        .with_events([either; 2], |_, y, values| values.copy_from_slice(&[y[0], y[1] + 0.5]))
        .with_event(either, |t, _| t - 3.0);
    let mut solver = Solver::new(system, [0.0, 4.0], &[1.0, 0.0, 1.0], Options::new()).unwrap();
    let pi = std::f64::consts::PI;
    for (event, t) in [(0, 1.0), (1, pi / 2.0), (3, 3.0), (2, 7.0 * pi / 6.0)] {
        while solver.step().unwrap() != Reached::Event(event) {
            assert!(solver.t() < t + 1e-4);
        }
        assert_close(solver.t(), t);
    }
}

#[test]
fn constraints_hold_on_either_side_of_zero() {
    use Constraint::*;
    for (constraint, sign, strict) in [
        (NonNegative, 1.0, false),
        (Positive, 1.0, true),
        (NonPositive, -1.0, false),
        (Negative, -1.0, true),
    ] {
        let holds = move |y: f64| sign * y > 0.0 || (y == 0.0 && !strict);
        let system = || {
            ode(move |_, y, f| {
                assert!(holds(y[0]) && holds(y[1]), "{y:?}");
                f.copy_from_slice(&[-50.0 * y[0], 50.0 * y[0] - sign * (sign * y[1]).powf(1.5)]);
            })
            .with_constraint(constraint, 0..2)
        };
        for options in variants() {
            let second = if strict { sign * 1e-30 } else { 0.0 };
            let mut solver = Solver::new(system(), [0.0, 100.0], &[sign, second], options).unwrap();
            let states =
                solver.sample(&(1..=1000).map(|i| 0.1 * f64::from(i)).collect::<Vec<_>>()).unwrap();
            assert!(states.iter().all(|&y| holds(y)));
            assert_near(solver.y()[1], sign / 51f64.powi(2), 1e-6);
        }
        let wrong = if strict { 0.0 } else { -sign };
        assert!(Solver::new(system(), [0.0, 1.0], &[sign, wrong], Options::new()).is_err());
    }
}

/// A chain of stiff followers of `exp(-t)`, whose pattern first lacks the links.
struct Chain<'a> {
    pattern: &'a RefCell<Pattern>,
}

impl System for Chain<'_> {
    fn rhs(&mut self, _: f64, y: &[f64], f: &mut [f64]) -> CallbackResult {
        (0..y.len()).for_each(|i| f[i] = 1e6 * (y[i.saturating_sub(1)] - y[i]) - y[i]);
        Ok(())
    }

    fn describe(&self) -> Description {
        let mut description = Description::default();
        description.jacobian = Jacobian::Sparse;
        description
    }

    fn jacobian_pattern(&self) -> Option<Pattern> {
        Some(self.pattern.borrow().clone())
    }

    fn jacobian(&mut self, _: f64, _: &[f64], values: &mut [f64]) -> CallbackResult {
        for (value, (i, j)) in values.iter_mut().zip(self.pattern.borrow().entries()) {
            *value = 1e6 * f64::from(j == i.saturating_sub(1)) - (1e6 + 1.0) * f64::from(j == i);
        }
        Ok(())
    }
}

#[test]
fn a_reloaded_pattern_is_trusted_and_keeps_the_history() {
    for options in with_solvers(&[LinearSolver::Lu, LinearSolver::DirectLu]) {
        let y0: Vec<_> = (1..=30).map(f64::from).collect();
        let pattern = &RefCell::new(Pattern::banded(30, 0, 0));
        let mut solver = Solver::new(Chain { pattern }, [0.0, 3.0], &y0, options).unwrap();
        solver.advance_to(1.0).unwrap();
        assert!(solver.report().mismatch.is_some());

        pattern.replace(Pattern::banded(31, 1, 0));
        assert!(solver.reload_pattern().is_err());
        pattern.replace(Pattern::banded(30, 1, 0));
        solver.reload_pattern().unwrap();
        let differences = solver.stats().jacobian_rhs_evals;
        solver.solve().unwrap();
        assert_close(solver.y()[29], (-3f64).exp());
        let stats = solver.stats();
        assert_eq!((stats.starts, stats.jacobian_rhs_evals), (1, differences));
        assert_eq!((stats.hindrance, solver.report().mismatch), (None, None));
    }
}
