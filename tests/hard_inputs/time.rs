//! Far ends, quiet starts, and the resolution of `t`.

use limm_core::{Cause, Crossing, Event, Mass, Options, Reached, Solver, SystemExt, ode};

use crate::support::*;

#[test]
fn the_first_steps_do_not_depend_on_a_far_end() {
    let times: Vec<f64> = (1..=20).map(|i| 0.1 * f64::from(i)).collect();
    for options in variants() {
        let runs = [3.0, 1e6, 1e300, f64::INFINITY].map(|end| {
            let system = ode(|t, y, f| f[0] = t * (-t).exp() - y[0]);
            let mut solver = Solver::new(system, [0.0, end], &[0.0], options.clone()).unwrap();
            solver.sample(&times).unwrap()
        });
        assert_close(runs[0][[19, 0]], 2.0 * (-2f64).exp());
        assert!(runs.iter().all(|run| *run == runs[0]));

        let forced = ode(|t, y, f| f[0] = t.sin() - 1000.0 * y[0]);
        let mut solver = Solver::new(forced, [0.0, 1e300], &[0.0], options).unwrap();
        solver.advance_to(1.0).unwrap();
        assert_close(solver.y()[0], (1000.0 * 1f64.sin() - 1f64.cos()) / (1e6 + 1.0));
    }
}

#[test]
fn a_dae_starts_at_rest_on_any_scale_of_time() {
    for (options, unit) in
        variants().flat_map(|options| [1.0, 1e12].map(|unit| (options.clone(), unit)))
    {
        let system = ode(|t, y, f| f.copy_from_slice(&[(t / unit - y[1]) / unit, y[0] - y[1]]))
            .with_mass(Mass::Diagonal(vec![1.0, 0.0]));
        let mut solver = Solver::new(system, [0.0, 1e300], &[0.0, 0.0], options).unwrap();
        solver.advance_to(unit).unwrap();
        assert_close(solver.y()[1], (-1f64).exp());
    }
}

#[test]
fn a_quiet_start_does_not_leap_over_the_outputs() {
    for (options, unit) in
        variants().flat_map(|options| [1e-9, 1.0, 1e6].map(|unit| (options.clone(), unit)))
    {
        let pulse = ode(|t, _, f| f[0] = (-((t / unit - 3.0) / 0.05).powi(2)).exp() / unit);
        let mut solver = Solver::new(pulse, [0.0, f64::INFINITY], &[0.0], options).unwrap();
        let times: Vec<f64> = (1..=50).map(|i| 0.1 * unit * f64::from(i)).collect();
        assert_close(solver.sample(&times).unwrap()[[49, 0]], 0.05 * std::f64::consts::PI.sqrt());
    }
}

#[test]
fn a_step_limit_below_the_spacing_of_t_is_an_error() {
    let options = Options::new().max_step(1e-20);
    let mut solver = Solver::new(ode(|_, y, f| f[0] = -y[0]), [5.0, 6.0], &[1.0], options).unwrap();
    let error = solver.step().unwrap_err();
    assert!(matches!(error.cause(), Some(Cause::TimeResolution { .. })), "{error}");
    assert_eq!((solver.t(), solver.y()), (5.0, &[1.0][..]));
}

#[test]
fn steps_after_a_late_jump_can_be_shorter_than_the_spacing_of_t() {
    for (options, rate) in
        variants().flat_map(|options| [1e3, 1e6, 1e12].map(|rate| (options.clone(), rate)))
    {
        let system = ode(|t, y, f| {
            f.copy_from_slice(&[rate * (if t < 3e11 { 1.0 } else { 10.0 } - y[0]), 1e-12 * y[0]]);
        });
        let solver = solved(system.with_discontinuities([3e11]), [0.0, 4e11], &[1.0, 0.0], options);
        assert_close(solver.y()[1], 1.3);
        assert_at_most(attempts(solver.stats()), 5 * 128);
    }
}

#[test]
fn a_checkpoint_between_stops_one_rounding_error_apart_is_restored() {
    for (first, rate) in [(300.3f64, 1.0), (3000.3, 1.0), (3000.3, 1e3), (3e6, 1e3)] {
        let solver = || {
            let system =
                ode(move |t, y, f| f[0] = -rate * (y[0] - (t - first).sin()) + (t - first).cos());
            let options = Options::new().tolerances(1e-9, 1e-9).stops([first, first.next_up()]);
            Solver::new(system, [first - 1.0, first + 1.0], &[-1f64.sin()], options).unwrap()
        };
        let (mut whole, mut resumed, path) = (solver(), solver(), file("close-stops.ckpt"));
        while whole.step().unwrap() != Reached::Stop(1) {}
        whole.save_checkpoint(&path).unwrap();
        resumed.restore_checkpoint(&path).unwrap();
        resumed.solve().unwrap();
        assert_close(resumed.y()[0], 1f64.sin());
    }
}

#[test]
fn the_checkpoint_that_is_replaced_is_kept() {
    let solver =
        || Solver::new(ode(|_, y, f| f[0] = -y[0]), [0.0, 3.0], &[1.0], Options::new()).unwrap();
    let (mut run, mut resumed) = (solver(), solver());
    for t in [0.5, 1.0, 2.0] {
        run.advance_to(t).unwrap();
        run.save_checkpoint(file("kept.ckpt")).unwrap();
    }
    for (name, t) in [("kept.ckpt", 2.0), ("kept.ckpt.previous", 1.0)] {
        resumed.restore_checkpoint(file(name)).unwrap();
        assert_eq!(resumed.t(), t);
    }
}

#[test]
fn the_middle_of_the_last_step_can_be_read_after_a_reset() {
    let sawtooth = ode(|_, _, f| f[0] = 1.0).with_reset_event(
        Event::on(Crossing::Rising),
        |_, y| y[0] - 1.0,
        |_, y| y[0] = 0.0,
    );
    let mut solver = Solver::new(sawtooth, [0.0, 3.5], &[0.0], Options::new()).unwrap();
    while solver.step().unwrap() != Reached::End {
        let ([start, end], mut y) = (solver.last_step(), [0.0]);
        solver.interpolate(0.5 * (start + end), &mut y).unwrap();
        assert_near(y[0], (0.5 * (start + end)).fract(), 1e-9);
    }
}

#[test]
fn an_output_that_rounding_puts_beyond_the_end_is_the_end() {
    let solver =
        || Solver::new(ode(|_, _, f| f[0] = 2.0), [0.0, 0.3], &[0.0], Options::new()).unwrap();
    assert_close(solver().sample(&[0.1, 0.1 * 3.0]).unwrap()[[1, 0]], 0.6);
    assert!(solver().sample(&[0.3000001]).is_err());
    let mut backward =
        Solver::new(ode(|_, _, f| f[0] = 2.0), [0.3, 0.0], &[0.6], Options::new()).unwrap();
    assert_close(backward.sample(&[0.3 - 0.1 * 3.0]).unwrap()[[0, 0]], 0.0);
}

#[test]
fn many_events_take_calls_in_proportion() {
    struct Levels(usize, u64);
    impl limm_core::System for Levels {
        fn rhs(&mut self, _: f64, y: &[f64], f: &mut [f64]) -> limm_core::CallbackResult {
            f[0] = y[0];
            Ok(())
        }

        fn describe(&self) -> limm_core::Description {
            let mut description = limm_core::Description::default();
            description.events = vec![Event::on(Crossing::Rising); self.0];
            description
        }

        fn event_value(
            &mut self,
            event: usize,
            _: f64,
            y: &[f64],
        ) -> Result<f64, limm_core::CallbackError> {
            self.1 += 1;
            Ok(y[0] - 2.0 + event as f64 / self.0 as f64)
        }
    }
    let count = 10_000;
    let mut solver = Solver::new(Levels(count, 0), [0.0, 1.0], &[1.0], Options::new()).unwrap();
    let mut next = count;
    loop {
        match solver.step().unwrap() {
            Reached::Event(event) => {
                next -= 1;
                assert_eq!(event, next);
                assert_near(solver.t(), (2.0 - event as f64 / count as f64).ln(), 1e-4);
            }
            Reached::End => break,
            _ => {}
        }
    }
    assert_eq!(next, 0);
    assert_at_most(solver.system().1, 100 * count as u64);
}

#[test]
fn a_root_before_a_terminal_event_counts_though_its_function_turns_back_later() {
    let system = ode(|_, _, f| f[0] = 1.0)
        .with_event(Event::on(Crossing::Rising).terminal(), |_, y| y[0] - 1.0)
        .with_event(Event::on(Crossing::Either), |_, y| (y[0] - 0.99) * (y[0] - 1.01));
    let solution = limm_core::solve(system, [0.0, 10.0], &[0.0], Options::new()).unwrap();
    assert_eq!(solution.events.iter().map(|found| found.event).collect::<Vec<_>>(), [1, 0]);
    assert_close(solution.events[0].t, 0.99);
}
