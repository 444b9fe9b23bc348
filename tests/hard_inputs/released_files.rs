//! Checkpoints that release 0.1.0 wrote. Every later release must go on from them, so the files are
//! never written again. The literal numbers are those that the saving solver reported.

use std::f64::consts::PI;
use std::path::{Path, PathBuf};

use limm_core::sensitivity::{Sensitivity, parametric};
use limm_core::{
    CheckpointError, Crossing, Error, Event, Mass, Options, Pattern, Reached, Solver, SolverKind,
    System, SystemExt, ode,
};

use crate::released_split;
use crate::support::*;

fn data(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/data").join(name)
}

/// Where a run stood when it was saved.
#[derive(Debug, PartialEq)]
struct Saved {
    t: f64,
    steps: u64,
    rejections: u64,
    rhs_evals: u64,
    starts: u64,
}

impl Saved {
    fn of(solver: &Solver<impl System>) -> Self {
        let stats = solver.stats();
        Self {
            t: solver.t(),
            steps: stats.steps,
            rejections: stats.rejections.total(),
            rhs_evals: stats.rhs_evals,
            starts: stats.starts,
        }
    }
}

#[track_caller]
fn restore(solver: &mut Solver<impl System>, name: &str, saved: Saved) {
    solver.restore_checkpoint(data(name)).unwrap();
    assert_eq!(Saved::of(solver), saved);
}

/// Asserts agreement to rounding, which is all that interpolating the stored history may change.
#[track_caller]
fn assert_same<'a>(found: impl IntoIterator<Item = &'a f64>, saved: &[f64]) {
    let found: Vec<f64> = found.into_iter().copied().collect();
    assert_eq!(found.len(), saved.len());
    for (&found, &saved) in found.iter().zip(saved) {
        assert_near(found, saved, 1e-13 * (1.0 + saved.abs()));
    }
}

/// Takes one new step, which must build on the stored history.
#[track_caller]
fn assert_history_is_kept(solver: &mut Solver<impl System>) {
    let before = *solver.stats();
    while solver.stats().steps == before.steps {
        assert_eq!(solver.step().unwrap(), Reached::Step);
    }
    assert_eq!(solver.stats().starts, before.starts);
    assert!(solver.order() > 1);
}

const BOUNCE: usize = 0;
const TOP: usize = 1;

/// A mass on a spring, which bounces off a wall at `x = 0` with half its speed. It does so at odd
/// multiples of `pi / 2`, and is at the top of a flight at multiples of `pi`.
fn bouncing() -> Solver<impl System> {
    let system = ode(|_, y, f| f.copy_from_slice(&[y[1], -y[0]]))
        .with_reset_event(Event::on(Crossing::Falling), |_, y| y[0], |_, y| y[1] *= -0.5)
        .with_event(Event::on(Crossing::Falling), |_, y| y[1]);
    Solver::new(system, [0.0, 7.0], &[1.0, 0.0], Options::new()).unwrap()
}

/// Steps to the end, and meets just these events at these times.
#[track_caller]
fn finish_bouncing(mut solver: Solver<impl System>, expected: &[(usize, f64)]) {
    let mut found = Vec::new();
    loop {
        match solver.step().unwrap() {
            Reached::Event(event) => found.push((event, solver.t())),
            Reached::End => break,
            _ => {}
        }
    }
    assert_eq!(found.len(), expected.len(), "{found:?}");
    for (found, expected) in found.iter().zip(expected) {
        assert_eq!(found.0, expected.0);
        assert_close(found.1, expected.1);
    }
    assert_close(solver.y()[0], 0.25 * 7f64.cos());
    assert_close(solver.y()[1], -0.25 * 7f64.sin());
    assert_eq!(solver.stats().starts, 3, "the first start, and one for each bounce");
}

/// Saved after `advance_to(2.5)`, within a step of the second flight.
#[test]
fn a_file_from_between_events_goes_on() {
    let mut solver = bouncing();
    let saved = Saved { t: 2.5, steps: 67, rejections: 1, rhs_evals: 82, starts: 2 };
    restore(&mut solver, "events-mid-step-v1.ckpt", saved);
    assert_eq!(solver.y(), [0.40057049377779175, 0.2992352764925491]);
    assert!(solver.t() < solver.last_step()[1]);
    assert_history_is_kept(&mut solver);
    finish_bouncing(solver, &[(TOP, PI), (BOUNCE, 1.5 * PI), (TOP, 2.0 * PI)]);
}

/// Saved when `step` first returned the event `TOP`.
#[test]
fn a_file_from_a_plain_event_does_not_report_it_again() {
    let mut solver = bouncing();
    let saved = Saved { t: 3.1415934192900865, steps: 72, rejections: 2, rhs_evals: 90, starts: 2 };
    restore(&mut solver, "events-at-root-v1.ckpt", saved);
    assert_eq!(solver.y(), [0.49999849824150105, -1.734723475976807e-17]);
    assert_history_is_kept(&mut solver);
    finish_bouncing(solver, &[(BOUNCE, 1.5 * PI), (TOP, 2.0 * PI)]);
}

/// Saved when `step` first returned the event `BOUNCE`, whose reset was then done.
#[test]
fn a_file_from_a_reset_does_not_reset_again() {
    let mut solver = bouncing();
    let saved = Saved { t: 1.5707967112121453, steps: 36, rejections: 1, rhs_evals: 46, starts: 1 };
    restore(&mut solver, "events-at-reset-v1.ckpt", saved);
    assert_eq!(solver.y(), [-6.38378239159465e-16, 0.49999924053249134]);
    finish_bouncing(solver, &[(TOP, PI), (BOUNCE, 1.5 * PI), (TOP, 2.0 * PI)]);
}

fn by_rate_and_initial_value() -> Options {
    Options::new().sensitivities([Sensitivity::parameter(0), Sensitivity::initial(&[1.0])])
}

fn logistic() -> Solver<impl System> {
    let system = parametric([2.0], |[rate]| ode(move |_, y, f| f[0] = rate * y[0] * (1.0 - y[0])));
    Solver::new(system, [0.0, 2.0], &[0.1], by_rate_and_initial_value()).unwrap()
}

/// Saved after `advance_to(0.8)`.
#[test]
fn a_file_with_sensitivities_goes_on() {
    let mut solver = logistic();
    let saved = Saved { t: 0.8, steps: 47, rejections: 2, rhs_evals: 452, starts: 1 };
    restore(&mut solver, "sensitivities-v1.ckpt", saved);
    assert_eq!(solver.y(), [0.3549789482988606]);
    assert_same(&solver.sensitivities(), &[0.18317520343915372, 2.544098851718443]);
    assert_history_is_kept(&mut solver);

    solver.solve().unwrap();
    let y = 1.0 / (1.0 + 9.0 * (-4f64).exp());
    assert_close(solver.y()[0], y);
    assert_close(solver.sensitivities()[[0, 0]], 2.0 * y * (1.0 - y));
    assert_close(solver.sensitivities()[[1, 0]], y * (1.0 - y) / 0.09);
}

/// `y = 3 exp(-t / 2)`, with the integrals of `y` and of its square.
fn integrated_decay() -> Solver<impl System> {
    let system = parametric([0.5], |[rate]| {
        ode(move |_, y, f| f[0] = -rate * y[0])
            .with_integrals(2, |_, y, out| out.copy_from_slice(&[y[0], y[0] * y[0]]))
    });
    Solver::new(system, [0.0, 4.0], &[3.0], by_rate_and_initial_value()).unwrap()
}

/// Saved after `advance_to(1.5)`.
#[test]
fn a_file_with_integrals_and_their_sensitivities_goes_on() {
    let mut solver = integrated_decay();
    let saved = Saved { t: 1.5, steps: 60, rejections: 3, rhs_evals: 580, starts: 1 };
    restore(&mut solver, "integrals-v1.ckpt", saved);
    assert_eq!(solver.y(), [1.417099657448873]);
    assert_same(&solver.sensitivities(), &[-2.1256494986311893, 0.47236655204802946]);
    assert_same(&solver.integrals(), &[3.165800685102879, 6.991828788685425]);
    assert_same(
        &solver.integral_sensitivities(),
        &[-2.0803023799005675, -7.9591404852526075, 1.0552668959039604, 4.661219205248015],
    );
    assert_history_is_kept(&mut solver);

    solver.solve().unwrap();
    let (t, rate, y0) = (4.0, 0.5, 3.0);
    let y = y0 * f64::exp(-rate * t);
    assert_close(solver.y()[0], y);
    assert_close(solver.sensitivities()[[0, 0]], -t * y);
    assert_close(solver.sensitivities()[[1, 0]], y / y0);
    for (index, power) in [1.0, 2.0].into_iter().enumerate() {
        let integral = (y0.powf(power) - y.powf(power)) / (power * rate);
        let derivatives = solver.integral_sensitivities();
        assert_close(solver.integrals()[index], integral);
        assert_close(derivatives[[0, index]], (t * y.powf(power) - integral) / rate);
        assert_close(derivatives[[1, index]], power * integral / y0);
    }
}

fn estimated_rotation() -> Solver<impl System> {
    let system = ode(|_, y, f| f.copy_from_slice(&[-y[1], y[0]]));
    Solver::new(system, [0.0, 100.0], &[1.0, 0.0], Options::new().estimate_error()).unwrap()
}

/// Saved after `advance_to(80.0)`, so most of the final error is from before the save.
#[test]
fn a_file_with_an_estimate_of_the_error_goes_on() {
    let mut solver = estimated_rotation();
    let saved = Saved { t: 80.0, steps: 869, rejections: 52, rhs_evals: 1068, starts: 1 };
    restore(&mut solver, "estimate-v1.ckpt", saved);
    assert_eq!(solver.y(), [-0.11040452973742834, -0.9938824801983239]);
    assert_same(
        &solver.estimate_error().unwrap().components,
        &[-1.2613780406775521e-5, 4.462636816415788e-6],
    );
    assert_history_is_kept(&mut solver);

    solver.solve().unwrap();
    let error = [solver.y()[0] - 100f64.cos(), solver.y()[1] - 100f64.sin()];
    let size = error[0].hypot(error[1]);
    assert!(size < 1e-3, "{size:e}");
    let estimate = solver.estimate_error().unwrap().components;
    assert_near(estimate[0], error[0], 0.4 * size);
    assert_near(estimate[1], error[1], 0.4 * size);
}

/// `capacity T^3 T' = -T^4`, so `T = exp(-t / capacity)`.
fn radiating(capacity: f64) -> Solver<impl System> {
    let system = ode(|_, y, f| f[0] = -y[0].powi(4))
        .with_varying_mass(Pattern::dense(1), move |_, y, mass| mass[0] = capacity * y[0].powi(3));
    Solver::new(system, [0.0, 2.0], &[1.0], Options::new()).unwrap()
}

/// Saved with a capacity of 1, after `advance_to(0.7)`.
#[test]
fn a_file_with_a_varying_mass_goes_on() {
    let mut solver = radiating(1.0);
    let saved = Saved { t: 0.7, steps: 22, rejections: 2, rhs_evals: 109, starts: 1 };
    restore(&mut solver, "varying-mass-v1.ckpt", saved);
    assert_eq!(solver.y(), [0.4965849510119479]);
    assert_history_is_kept(&mut solver);
    solver.solve().unwrap();
    assert_close(solver.y()[0], (-2f64).exp());
}

/// The same file. `f` is as it was, so only the stored `y'` can tell the systems apart.
#[test]
fn a_file_with_a_varying_mass_is_refused_by_twice_that_mass() {
    let mut solver = radiating(2.0);
    let outcome = solver.restore_checkpoint(data("varying-mass-v1.ckpt"));
    assert!(
        matches!(outcome, Err(Error::Checkpoint { reason: CheckpointError::Mismatch { .. }, .. })),
        "{outcome:?}"
    );
    assert_eq!((solver.t(), solver.y()), (0.0, &[1.0][..]));
}

const FIRST_TOLERANCES: (f64, f64) = (1e-6, 1e-9);
const LATEST_TOLERANCES: (f64, f64) = (1e-7, 1e-8);

/// `2 x' = -x` and `0 = z - x^2 - 1`.
fn dae((rtol, atol): (f64, f64)) -> Solver<impl System> {
    let system = ode(|_, y, f| f.copy_from_slice(&[-y[0], y[1] - y[0] * y[0] - 1.0]))
        .with_mass(Mass::Diagonal(vec![2.0, 0.0]));
    Solver::new(system, [0.0, 4.0], &[1.0, 2.0], Options::new().tolerances(rtol, atol)).unwrap()
}

/// The run got the latest tolerances from `set_tolerances` at 1, and was saved after
/// `advance_to(2.0)`.
#[test]
fn a_file_of_a_dae_brings_its_changed_tolerances() {
    for tolerances in [FIRST_TOLERANCES, LATEST_TOLERANCES] {
        let mut solver = dae(tolerances);
        let saved = Saved { t: 2.0, steps: 29, rejections: 1, rhs_evals: 111, starts: 1 };
        restore(&mut solver, "dae-changed-tolerances-v1.ckpt", saved);
        assert_eq!(solver.y(), [0.36787988509536756, 1.135335609659173]);
        assert_history_is_kept(&mut solver);

        solver.solve().unwrap();
        assert_close(solver.y()[0], (-2f64).exp());
        assert_close(solver.y()[1], (-4f64).exp() + 1.0);
        let (rtol, atol) = LATEST_TOLERANCES;
        let mut weights = [0.0; 2];
        solver.error_weights(&mut weights).unwrap();
        for (weight, y) in weights.iter().zip(solver.y()) {
            assert_near(weight * (rtol * y + atol), 1.0, 0.2);
        }
    }
}

/// [`released_split`] says how the files were made.
#[test]
fn the_files_of_three_ranks_go_on_in_one_process() {
    let all: Vec<usize> = (0..released_split::SIZE).collect();
    released_split::restore_and_finish(released_split::decays(&all), &all);
}

fn relaxing() -> Solver<impl System> {
    let system = ode(|_, y, f| f[0] = 1.0 - y[0]);
    Solver::new(system, [0.0, f64::INFINITY], &[0.0], Options::new()).unwrap()
}

/// Saved after `solve` had returned `Reached::End`.
#[test]
fn a_file_from_an_infinite_end_opens() {
    let mut solver = relaxing();
    let saved = Saved { t: f64::MAX, steps: 426, rejections: 0, rhs_evals: 431, starts: 1 };
    let starts = saved.starts;
    restore(&mut solver, "infinite-end-v1.ckpt", saved);
    assert_eq!(solver.y(), [1.0]);
    assert_eq!(solver.solve().unwrap(), Reached::End);
    assert_close(solver.y()[0], 1.0);
    assert_eq!(solver.stats().starts, starts);
}

const FIRST_STOP: f64 = 3000.3;

/// `y = sin t`, with two stops that no float lies between.
fn stiff_sine() -> Solver<impl System> {
    let system = ode(|t, y, f| f[0] = -1e6 * (y[0] - t.sin()) + t.cos());
    let options = Options::new().stops([FIRST_STOP, FIRST_STOP.next_up()]);
    Solver::new(system, [0.0, 3010.0], &[0.0], options).unwrap()
}

/// Saved when `step` returned `Reached::Stop(1)`.
#[test]
fn a_file_from_the_second_of_two_adjacent_stops_goes_on() {
    let mut solver = stiff_sine();
    let saved = Saved {
        t: FIRST_STOP.next_up(),
        steps: 37691,
        rejections: 4886,
        rhs_evals: 89604,
        starts: 1,
    };
    restore(&mut solver, "adjacent-stops-v1.ckpt", saved);
    assert_eq!(solver.y(), [-0.07893362486493993]);
    assert_history_is_kept(&mut solver);
    solver.solve().unwrap();
    assert_close(solver.y()[0], 3010f64.sin());
}

const NODES: usize = 200;
const SPACING: f64 = 1.0 / (NODES + 1) as f64;

/// Two modes of the discrete heat equation on the unit interval, whose ends are held at zero.
fn heat_modes(t: f64) -> Vec<f64> {
    let mode = |k: f64, x: f64| {
        let rate = (2.0 / SPACING * (0.5 * k * PI * SPACING).sin()).powi(2);
        (-rate * t).exp() * (k * PI * x).sin()
    };
    (1..=NODES).map(|i| i as f64 * SPACING).map(|x| mode(1.0, x) + mode(4.0, x)).collect()
}

fn heat() -> Solver<impl System> {
    let system = ode(|_, u, f| {
        for i in 0..NODES {
            let left = if i == 0 { 0.0 } else { u[i - 1] };
            let right = if i == NODES - 1 { 0.0 } else { u[i + 1] };
            f[i] = (left - 2.0 * u[i] + right) / (SPACING * SPACING);
        }
    });
    Solver::new(system, [0.0, 0.3], &heat_modes(0.0), Options::new()).unwrap()
}

/// Saved after `advance_to(0.1)`. By then the run had detected the pattern, and taken up an LU.
#[test]
fn a_file_of_the_heat_equation_goes_on_with_a_matrix_solver() {
    let assert_exact = |t: f64, u: &[f64]| {
        u.iter().zip(heat_modes(t)).for_each(|(&found, exact)| assert_close(found, exact));
    };
    let mut solver = heat();
    let saved = Saved { t: 0.1, steps: 107, rejections: 1, rhs_evals: 162, starts: 1 };
    let steps = saved.steps;
    restore(&mut solver, "heat-200-v1.ckpt", saved);
    assert_eq!(solver.y()[NODES / 2], 0.3727039508003963);
    assert_exact(0.1, solver.y());
    assert_history_is_kept(&mut solver);

    solver.solve().unwrap();
    assert_exact(0.3, solver.y());
    assert_ne!(solver.report().choices.last().unwrap().solver, SolverKind::Explicit);
    // Explicit steps would number tens of thousands.
    assert_at_most(solver.stats().steps - steps, 60);
}
