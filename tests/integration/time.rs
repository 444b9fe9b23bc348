//! Spans, stops, outputs, discontinuities and changes in mid-run.

use std::ops::ControlFlow::{Break, Continue};

use limm_core::{
    CallbackResult, Crossing, Event, Mass, Options, Reached, Solver, System, SystemExt, ode,
};

use crate::support::*;

fn decay() -> impl System {
    ode(|_, y, f| f[0] = -y[0])
}

#[test]
fn a_span_of_no_length_takes_no_step() {
    for options in variants() {
        let mut solver =
            Solver::new(ode(|_, y, f| f[0] = -3.0 * y[0]), [2.0, 2.0], &[5.0], options).unwrap();
        assert_eq!(solver.sample(&[2.0, 2.0]).unwrap(), ndarray::array![[5.0], [5.0]]);
        let (mut y, mut slope) = ([0.0], [0.0]);
        solver.interpolate(2.0, &mut y).unwrap();
        solver.interpolate_derivative(2.0, &mut slope).unwrap();
        assert_eq!((solver.step().unwrap(), solver.stats().steps, y), (Reached::End, 0, [5.0]));
        assert_close(&slope, &[-15.0]);
    }
}

#[test]
fn backward_time_mirrors_forward_time() {
    let p = |t: f64| (50.0 * (t - 1.0)).tanh();
    let rate = move |t: f64, y: f64| 1000.0 * (y - p(t)) + 50.0 * (1.0 - p(t) * p(t));
    for options in variants() {
        let system = ode(|t, y, f| f[0] = rate(t, y[0]))
            .with_event(Event::on(Crossing::Either), |t, _| t - 0.5)
            .with_event(Event::on(Crossing::Falling), |t, _| t - 0.5000001);
        let mut solver = Solver::new(system, [2.0, 0.0], &[p(2.0)], options.clone()).unwrap();
        let (mut events, mut times) = (Vec::new(), Vec::new());
        let observer = |solver: &Solver<_>, reached| {
            assert_within(solver.y(), &[p(solver.t())], 0.0, 1e-6);
            if let Reached::Event(event) = reached {
                events.push(event);
                times.push(solver.t());
            }
            Continue(())
        };
        assert_eq!(solver.advance_observed(0.0, observer).unwrap(), Reached::End);
        assert_eq!(events, [1, 0]);
        assert_within(&times, &[0.5000001, 0.5], 1e-14, 0.0);
        let mirrored =
            solved(ode(|s, y, f| f[0] = -rate(-s, y[0])), [-2.0, 0.0], &[p(2.0)], options);
        assert_eq!(solver.stats().steps, mirrored.stats().steps);
    }
}

#[test]
fn stops_closer_than_rounding_are_all_reported() {
    let stops =
        [0.0, 0.3, 0.3, 0.1 + 0.2, 0.5, 0.5 + 1e-14, 0.6, 0.6 + 1e-9, 1f64.next_down(), 1.0];
    for options in variants() {
        let plain = solved(decay(), [0.0, 1.0], &[1.0], options.clone()).stats().steps;
        let mut solver = Solver::new(decay(), [0.0, 1.0], &[1.0], options.stops(stops)).unwrap();
        let mut seen = Vec::new();
        let observer = |solver: &Solver<_>, reached| {
            if let Reached::Stop(stop) = reached {
                seen.push((stop, solver.t()));
            }
            Continue(())
        };
        solver.advance_observed(1.0, observer).unwrap();
        assert_eq!(seen, stops.into_iter().enumerate().collect::<Vec<_>>());
        assert_close(solver.y(), &[(-1f64).exp()]);
        assert!(solver.stats().steps < 4 * plain, "{} against {plain}", solver.stats().steps);
    }
}

#[test]
fn many_irregular_stops_cost_about_a_step_each() {
    let stops = (1..500).map(|i| (f64::from(i) + 0.4 * f64::from(i).sin()) / 100.0);
    for options in variants() {
        let solver = solved(decay(), [0.0, 5.0], &[1.0], options.stops(stops.clone()));
        assert_close(solver.y(), &[(-5f64).exp()]);
        assert!(attempts(solver.stats()) < 1500, "{:?}", solver.stats());
    }
}

#[test]
fn outputs_are_complete_and_do_not_disturb_the_steps() {
    let times: Vec<f64> = (0..=30).map(|k| f64::from(k) / 10.0).collect();
    for options in variants() {
        let mut solver = Solver::new(
            ode(|_, _, f| f[0] = 2.0),
            [0.0, 3.0],
            &[0.0],
            options.clone().stops([3.0]),
        )
        .unwrap();
        let doubled: Vec<f64> = times.iter().map(|t| 2.0 * t).collect();
        assert_close(solver.sample(&times).unwrap().as_slice().unwrap(), &doubled);
        assert_eq!(solver.t(), 3.0);

        let mut sampled = Solver::new(decay(), [0.0, 3.0], &[1.0], options.clone()).unwrap();
        sampled.sample(&times).unwrap();
        let straight = solved(decay(), [0.0, 3.0], &[1.0], options);
        assert_eq!((sampled.y(), sampled.stats()), (straight.y(), straight.stats()));
    }
}

#[test]
fn f_is_never_called_outside_the_span_or_beyond_a_stop() {
    const T: f64 = 1e-5;
    for options in variants() {
        let limit = std::cell::Cell::new(0.4 * T);
        let system = ode(|t, _, f| {
            assert!((0.0..=limit.get()).contains(&t), "called at {t:e}");
            f[0] = (1.0 - t / T).sqrt();
        });
        let mut solver = Solver::new(system, [0.0, T], &[1.0], options.stops([0.4 * T])).unwrap();
        solver.advance_to(0.4 * T).unwrap();
        limit.set(T);
        solver.solve().unwrap();
        assert_close(solver.y(), &[1.0 + 2.0 * T / 3.0]);
    }
}

#[test]
fn a_clock_far_from_zero_loses_no_time() {
    for options in variants() {
        let start = 2f64.powi(30) - 0.5;
        assert_close(solved(decay(), [start, start + 1.0], &[1.0], options).y(), &[(-1f64).exp()]);
    }
}

#[test]
fn a_pulse_is_found_by_stops_a_step_limit_or_a_declaration() {
    let pulse = || ode(|t, y, f| f[0] = -y[0] + 1000.0 * f64::from((5.0..5.001).contains(&t)));
    let expected = [1000.0 * 0.001f64.exp_m1() * (-1f64).exp()];
    for options in variants() {
        assert_close(
            solved(pulse(), [0.0, 6.0], &[0.0], options.clone().stops([5.0, 5.001])).y(),
            &expected,
        );
        assert_close(
            solved(pulse(), [0.0, 6.0], &[0.0], options.clone().max_step(4e-4)).y(),
            &expected,
        );
        let declared =
            solved(pulse().with_discontinuities([5.001, 5.0]), [0.0, 6.0], &[0.0], options);
        assert_close(declared.y(), &expected);
        assert!(
            declared.stats().starts == 3 && declared.stats().rejections.total() <= 2,
            "{:?}",
            declared.stats()
        );
    }
}

#[test]
fn an_undeclared_jump_is_stepped_through() {
    for options in variants() {
        let system = ode(|t, y, f| f[0] = if t < 0.7 { 3.0 } else { -y[0] });
        let solver = solved(system, [0.0, 2.0], &[0.0], options.tolerances(1e-12, 1e-12));
        assert_within(solver.y(), &[2.1 * (-1.3f64).exp()], 1e-10, 1e-10);
    }
}

#[test]
fn dense_output_holds_through_changes_of_order() {
    let p = |t: f64| t.sin() + (20.0 * (t - 2.0)).tanh();
    let slope = |t: f64| t.cos() + 20.0 / (20.0 * (t - 2.0)).cosh().powi(2);
    for options in variants() {
        let system = ode(|t, y, f| f[0] = -50.0 * (y[0] - p(t)) + slope(t));
        let mut solver = Solver::new(system, [0.0, 6.0], &[p(0.0)], options).unwrap();
        let (mut orders, mut before, mut value) = (Vec::new(), p(0.0), [0.0]);
        while solver.step().unwrap() == Reached::Step {
            let [from, to] = solver.last_step();
            for t in (0..10).map(|i| (from + (to - from) * f64::from(i) / 9.0).min(to)) {
                solver.interpolate(t, &mut value).unwrap();
                assert_within(&value, &[p(t)], 1e-6, 1e-7);
                solver.interpolate_derivative(t, &mut value).unwrap();
                assert_within(&value, &[slope(t)], 1e-3, 1e-3);
            }
            solver.interpolate(from, &mut value).unwrap();
            assert_within(&value, &[std::mem::replace(&mut before, solver.y()[0])], 0.0, 1e-13);
            assert!(solver.interpolate(to + 1e-3, &mut value).is_err());
            orders.push(solver.order());
        }
        assert!(!orders.is_sorted() && orders.contains(&5), "{orders:?}");
    }
}

#[test]
fn an_observer_can_stop_the_run_and_let_it_go_on() {
    let mut solver =
        Solver::new(decay(), [0.0, 5.0], &ndarray::array![1.0].view(), Options::new()).unwrap();
    let reached =
        solver.advance_observed(
            5.0,
            |solver, _| if solver.y()[0] < 0.5 { Break(()) } else { Continue(()) },
        );
    assert_eq!(reached.unwrap(), Reached::Interrupted);
    assert!((0.4..0.5).contains(&solver.view()[0]));
    solver.solve().unwrap();
    assert_eq!(solver.y(), solved(decay(), [0.0, 5.0], &[1.0], Options::new()).y());
}

#[test]
fn state_parameters_stops_and_end_can_change_in_mid_run() {
    struct Decay(f64);
    impl System for Decay {
        fn rhs(&mut self, _: f64, y: &[f64], f: &mut [f64]) -> CallbackResult {
            f[0] = -self.0 * y[0];
            Ok(())
        }
    }
    for options in variants() {
        let mut solver = Solver::new(Decay(1.0).autonomous(), [0.0, 3.0], &[1.0], options).unwrap();
        solver.advance_to(1.0).unwrap();
        solver.system_mut().0 = 2.0;
        solver.advance_to(2.0).unwrap();
        assert_close(solver.y(), &[(-3f64).exp()]);
        assert!(solver.set_state(&[f64::NAN]).is_err() && solver.advance_to(1.0).is_err());
        solver.set_state(&[7.0]).unwrap();
        solver.advance_to(2.5).unwrap();
        let stop = solver.add_stop(2.5 + 1e-6).unwrap();
        while solver.step().unwrap() != Reached::Stop(stop) {}
        assert_eq!(solver.t(), 2.5 + 1e-6);
        solver.solve().unwrap();
        solver.set_end(4.0).unwrap();
        solver.solve().unwrap();
        assert_close(solver.y(), &[7.0 * (-4f64).exp()]);
    }
}

#[test]
fn limits_on_step_and_order_hold() {
    let options = Options::new().first_step(1e-5).max_step(0.01).max_order(2);
    let mut solver = Solver::new(decay(), [0.0, 1.0], &[1.0], options).unwrap();
    solver.step().unwrap();
    assert_eq!(solver.t(), 1e-5);
    while solver.step().unwrap() != Reached::End {
        let [from, to] = solver.last_step();
        assert!(to - from <= 0.01 + 1e-14 && solver.order() <= 2);
    }
}

#[test]
fn stops_at_the_rounding_of_a_far_clock_do_not_freeze_the_state() {
    let (start, tick) = (2f64.powi(31), 2f64.powi(-20));
    for options in variants() {
        let stops = (1..1000).map(|i| start + f64::from(i) * tick);
        let solver = solved(decay(), [start, start + 1000.0 * tick], &[1.0], options.stops(stops));
        assert_close(solver.y(), &[(-1000.0 * tick).exp()]);
    }
}

#[test]
fn stiffness_that_vanishes_hides_no_error() {
    for (options, rate) in
        variants().flat_map(|options| [1e6, 1e10, 1e13].map(|rate| (options.clone(), rate)))
    {
        let options = options.tolerances(1e-6, 1e-9);
        let released = |t: f64, y: f64| if t < 1.0 { 1.0 - rate * (y - 1.0) } else { 1.0 };
        let system = ode(|t, y, f| f[0] = released(t, y[0]));
        assert_within(solved(system, [0.0, 10.0], &[1.0], options.clone()).y(), &[10.0], 1e-5, 0.0);

        let system = ode(|t, y, f| f.copy_from_slice(&[released(t, y[0]), y[0] - y[1]]))
            .with_mass(Mass::Diagonal(vec![1.0, 0.0]));
        assert_within(
            solved(system, [0.0, 10.0], &[1.0; 2], options.clone()).y(),
            &[10.0; 2],
            1e-5,
            0.0,
        );

        // It fades while the state rests, so that LIMM-W has no cause to drop its first LU.
        let system = ode(|t, y, f| {
            f[0] = f64::from(t > 5.05) - rate * (y[0] - 1.0) / (1.0 + (30.0 * (t - 3.0)).exp())
        });
        assert_within(
            solved(system, [0.0, 10.0], &[1.0], options.max_step(0.1)).y(),
            &[5.95],
            1e-5,
            0.0,
        );
    }
}

#[test]
fn a_new_end_sizes_the_first_step_anew() {
    for (options, end) in variants().flat_map(|options| [(options.clone(), 0.0), (options, 1.0)]) {
        let system = ode(|t, _, f| f[0] = 1e9 * (std::f64::consts::PI * 1e9 * t).sin().powi(4));
        let mut solver = Solver::new(system, [0.0, end], &[0.0], options).unwrap();
        solver.set_end(1e-9).unwrap();
        solver.solve().unwrap();
        assert_close(solver.y(), &[0.375]);
    }
}

#[test]
fn close_stops_do_not_upset_a_least_step() {
    for options in variants() {
        let options = options.min_step(1e-6).stops([0.5, 0.5 + 1e-12]);
        assert_close(
            solved(ode(|_, y, f| f[0] = -y[0]), [0.0, 1.0], &[1.0], options).y(),
            &[(-1f64).exp()],
        );
    }
}
