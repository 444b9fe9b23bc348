//! Root finding and resets.

use std::f64::consts::{PI, SQRT_2};
use std::ops::ControlFlow::Continue;

use limm_core::{
    Callback, Cause, Crossing, Error, Event, Options, Reached, Solver, System, SystemExt, ode,
};

use crate::support::*;

/// The times of all events up to `t_end`, and how the run ended.
pub fn event_times(
    solver: &mut Solver<impl System>,
    t_end: f64,
) -> (Vec<f64>, Result<Reached, Error>) {
    let mut times = Vec::new();
    let result = solver.advance_observed(t_end, |solver, reached| {
        times.extend(matches!(reached, Reached::Event(_)).then(|| solver.t()));
        Continue(())
    });
    (times, result)
}

fn oscillator(event: Event) -> impl System {
    ode(|_, y, f| f.copy_from_slice(&[y[1], -y[0]])).with_event(event, |_, y| y[0])
}

#[test]
fn a_root_at_the_start_is_no_event() {
    for options in variants() {
        for (crossing, roots) in [
            (Crossing::Either, &[PI, 2.0 * PI][..]),
            (Crossing::Falling, &[PI]),
            (Crossing::Rising, &[2.0 * PI]),
        ] {
            let mut solver = Solver::new(
                oscillator(Event::on(crossing)),
                [0.0, 7.0],
                &[0.0, 1.0],
                options.clone(),
            )
            .unwrap();
            assert_close(&event_times(&mut solver, 7.0).0, roots);
        }
    }
}

#[test]
fn restarting_from_a_root_does_not_find_it_again() {
    for (options, new_run) in
        variants().flat_map(|options| [(options.clone(), false), (options, true)])
    {
        let mut solver = Solver::new(
            oscillator(Event::on(Crossing::Either).terminal()),
            [0.0, 7.0],
            &[0.0, 1.0],
            options,
        )
        .unwrap();
        let mut roots = Vec::new();
        while solver.solve().unwrap() == Reached::Event(0) {
            let (t, y) = (solver.t(), solver.y().to_vec());
            roots.push(t);
            if new_run { solver.reset([t, 7.0], &y) } else { solver.set_state(&y) }.unwrap();
        }
        assert_close(&roots, &[PI, 2.0 * PI]);
    }
}

#[test]
fn a_bouncing_ball_never_falls_through_the_floor() {
    for (options, crossing) in variants()
        .flat_map(|options| [(options.clone(), Crossing::Either), (options, Crossing::Falling)])
    {
        let ball = ode(|_, y, f| f.copy_from_slice(&[y[1], -2.0])).with_reset_event(
            Event::on(crossing),
            |_, y| y[0],
            |_, y| y[1] *= -0.5,
        );
        let mut solver = Solver::new(ball, [0.0, 4.0], &[1.0, 0.0], options).unwrap();
        assert_close(&event_times(&mut solver, 2.9).0, &[1.0, 2.0, 2.5, 2.75, 2.875]);
        assert_within(&solver.y()[..1], &[0.0009375], 0.0, 1e-7);
        assert!(matches!(cause(solver.solve()), Cause::EventsAccumulate { event: 0, .. }));
        assert!((solver.t() - 3.0).abs() < 1e-3 && solver.y()[0] > -1e-8, "{solver:?}");
    }
}

#[test]
fn close_roots_are_told_apart_under_a_step_limit() {
    for options in variants() {
        let system = ode(|t, _, f| f[0] = 2.0 * (t - 5.0))
            .with_event(Event::on(Crossing::Either), |_, y| y[0]);
        let mut solver =
            Solver::new(system, [0.0, 10.0], &[24.99], options.max_step(0.05)).unwrap();
        assert_within(&event_times(&mut solver, 10.0).0, &[4.9, 5.1], 0.0, 1e-4);
    }
}

#[test]
fn tiny_event_values_work_and_nan_is_an_error() {
    for options in variants() {
        let ramp = || ode(|_, _, f| f[0] = 1.0);
        let tiny =
            ramp().with_event(Event::on(Crossing::Either), |_, y| 1e-200 * (y[0] * y[0] - 2.0));
        let mut solver = Solver::new(tiny, [0.0, 2.0], &[0.0], options.clone()).unwrap();
        assert_close(&event_times(&mut solver, 2.0).0, &[SQRT_2]);

        let holed = |_, y: &[f64]| if (y[0] - 1.0).abs() < 0.01 { f64::NAN } else { y[0] - 1.0 };
        let mut solver = Solver::new(
            ramp().with_event(Event::on(Crossing::Either), holed),
            [0.0, 2.0],
            &[0.0],
            options,
        )
        .unwrap();
        assert!(matches!(
            cause(solver.solve()),
            Cause::NonFinite { callback: Callback::Event, .. }
        ));
        assert!(solver.t() < 1.0);
        assert_close(solver.y(), &[solver.t()]);
    }
}

#[test]
fn events_at_one_time_and_on_stops_are_each_reported_once() {
    for options in variants() {
        let system = ode(|_, _, f| f[0] = 1.0)
            .with_event(Event::on(Crossing::Rising), |t, _| t - 1.0)
            .with_reset_event(Event::on(Crossing::Rising), |t, _| t - 1.0, |_, y| y[0] += 10.0)
            .with_event(Event::on(Crossing::Rising), |t, _| t - 2.0)
            .with_discontinuities([1.0]);
        let mut solver = Solver::new(system, [0.0, 2.0], &[0.0], options.stops([1.0])).unwrap();
        let mut seen = Vec::new();
        while seen.last() != Some(&Reached::End) {
            seen.extend(Some(solver.step().unwrap()).filter(|&reached| reached != Reached::Step));
        }

        assert_eq!(
            seen,
            [
                Reached::Event(0),
                Reached::Event(1),
                Reached::Stop(0),
                Reached::Discontinuity,
                Reached::Event(2),
                Reached::End
            ]
        );
        assert_close(solver.y(), &[12.0]);
    }
}

#[test]
fn events_are_found_while_the_state_rests() {
    for options in variants() {
        let clock = ode(|_, _, f| f[0] = 0.0).with_reset_event(
            Event::on(Crossing::Falling),
            |t, y| y[0] - t,
            |_, y| y[0] += 1.0,
        );
        let mut solver = Solver::new(clock, [0.0, 1e6], &[1.0], options.clone()).unwrap();
        assert_close(&event_times(&mut solver, 4.5).0, &[1.0, 2.0, 3.0, 4.0]);

        let counter = ode(|_, _, f| f[0] = 0.0).with_reset_event(
            Event::on(Crossing::Either),
            |t, _| (PI * t).sin(),
            |_, y| y[0] += 1.0,
        );
        assert_eq!(solved(counter, [0.0, 150.5], &[0.0], options.max_step(0.1)).y(), [150.0]);
    }
}

#[test]
fn an_event_at_an_output_time_survives_a_change_there() {
    for (options, root) in
        variants().flat_map(|options| (1..20).map(move |i| (options.clone(), f64::from(i) / 7.0)))
    {
        let system =
            ode(|_, y, f| f[0] = -y[0]).with_event(Event::on(Crossing::Rising), |t, _| t - root);
        let mut solver = Solver::new(system, [0.0, 3.0], &[1.0], options).unwrap();
        let before = event_times(&mut solver, root).0;
        solver.set_state(&[1.0]).unwrap();
        assert_close(&[before, event_times(&mut solver, 3.0).0].concat(), &[root]);
    }
}

#[test]
fn a_reset_that_fails_or_cannot_turn_the_ball_back_is_an_error() {
    for options in variants() {
        let mut bounces = [f64::NAN, -0.5, 0.0].into_iter();
        let ball = ode(|_, y, f| f.copy_from_slice(&[y[1], -2.0])).with_reset_event(
            Event::on(Crossing::Falling),
            |_, y| y[0] - 1.0,
            |_, y| y[1] *= bounces.next().unwrap(),
        );
        let mut solver = Solver::new(ball, [0.0, 4.0], &[2.0, 0.0], options).unwrap();
        assert!(matches!(
            cause(solver.solve()),
            Cause::NonFinite { callback: Callback::Reset, .. }
        ));
        assert!(matches!(cause(solver.solve()), Cause::EventsAccumulate { event: 0, .. }));
        assert_within(&[solver.t(), solver.y()[0]], &[2.0, 1.0], 1e-5, 0.0);
    }
}

#[test]
fn the_solver_tells_which_way_an_event_crossed() {
    let system = ode(|t, _, f| f.copy_from_slice(&[t.cos(), 0.0])).with_reset_event(
        Event::on(Crossing::Either).terminal(),
        |_, y| y[0],
        |_, y| y[1] += 1.0,
    );
    let mut solver = Solver::new(system, [0.0, 7.0], &[0.0; 2], Options::new()).unwrap();
    for expected in [Some(Crossing::Falling), Some(Crossing::Rising), None] {
        solver.solve().unwrap();
        assert_eq!((solver.crossing(0), solver.crossing(1)), (expected, None));
    }
    assert_eq!(solver.y()[1], 2.0);
}

#[test]
fn a_function_that_is_moved_off_its_root_can_cross_again() {
    for (options, jump) in variants().flat_map(|options| [(options.clone(), 0.0), (options, 1.0)]) {
        for (back_to, restarts) in [(0.0, 1), (0.0, 2), (0.999, 2)] {
            let system = ode(|_, _, f| f[0] = 1.0)
                .with_event(Event::on(Crossing::Rising).terminal(), |_, y| {
                    y[0] - 1.0 + jump * f64::from(y[0] >= 1.0)
                });
            let mut solver = Solver::new(system, [0.0, 3.0], &[0.0], options.clone()).unwrap();
            assert_eq!(solver.solve().unwrap(), Reached::Event(0));
            (0..restarts).for_each(|_| solver.set_state(&[back_to]).unwrap());
            assert_eq!(solver.solve().unwrap(), Reached::Event(0));
            assert_close(&[solver.t()], &[2.0 - back_to]);
        }
    }
}

#[test]
fn an_event_function_sees_no_time_beyond_a_stop() {
    for options in variants() {
        let known_so_far = |t: f64, _: &[f64]| if t <= 1e-3 { t - 5e-4 } else { f64::NAN };
        let system =
            ode(|_, _, f| f[0] = 0.0).with_event(Event::on(Crossing::Rising), known_so_far);
        let mut solver = Solver::new(system, [0.0, 1e3], &[0.0], options.stops([1e-3])).unwrap();
        assert_close(&event_times(&mut solver, 1e-3).0, &[5e-4]);
    }
}
