//! Changes in mid-run that once left something stale. Those that a stored file shows are in `released_files`.

use std::cell::Cell;

use limm_core::sensitivity::{Sensitivity, parametric};
use limm_core::{
    CheckpointError, Crossing, Error, Event, InputError, Mass, Options, Pattern, Reached, Solver,
    System, SystemExt, ode,
};

use crate::support::*;

fn with_sensitivity<S: System>(system: S, end: f64) -> Solver<S> {
    let options = Options::new().tolerances(1e-8, 1e-12).sensitivities([Sensitivity::parameter(0)]);
    Solver::new(system, [0.0, end], &[1.0], options).unwrap()
}

#[test]
fn a_restored_run_keeps_the_parameters_that_it_was_given() {
    let decay =
        || with_sensitivity(parametric([1.0], |[p]| ode(move |_, y, f| f[0] = -p * y[0])), 3.0);
    let path = file("changed-parameter.ckpt");
    let mut saver = decay();
    saver.advance_to(1.0).unwrap();
    saver.system_mut().set_parameters(&[2.0]).unwrap();
    saver.advance_to(2.0).unwrap();
    saver.save_checkpoint(&path).unwrap();

    let mut restored = decay();
    restored.system_mut().set_parameters(&[2.0]).unwrap();
    restored.restore_checkpoint(&path).unwrap();
    restored.solve().unwrap();
    let exact = (-5.0f64).exp();
    assert_near(restored.y()[0], exact, 1e-8);
    assert_near(restored.sensitivities()[[0, 0]], -3.0 * exact, 1e-7);
    assert_eq!(restored.system().describe().parameters, [2.0]);
}

#[test]
fn a_reset_takes_the_scale_of_a_new_parameter() {
    let system = parametric([1.0], |[p]| ode(move |_, y, f| f[0] = -y[0] / p));
    let mut solver = with_sensitivity(system, 1.0);
    let p = 2e-5;
    solver.system_mut().set_parameters(&[p]).unwrap();
    solver.reset([0.0, p], &[1.0]).unwrap();
    solver.solve().unwrap();
    assert_near(solver.sensitivities()[[0, 0]], (-1.0f64).exp() / p, 0.02);
}

#[test]
fn integrals_follow_new_tolerances() {
    let system =
        ode(|_, y, f| f[0] = -y[0]).with_integrals(1, |t, _, out| out[0] = (5.0 * t).cos());
    let options = Options::new().tolerances(1e-3, 1e-3);
    let mut solver = Solver::new(system, [0.0, 10.0], &[1.0], options).unwrap();
    solver.set_tolerances(1e-10, 1e-10).unwrap();
    solver.solve().unwrap();
    assert_near(solver.integrals()[0], 50f64.sin() / 5.0, 2e-9);
}

#[test]
fn integrals_keep_tolerances_of_their_own() {
    let system =
        ode(|_, y, f| f[0] = -y[0]).with_integrals(1, |t, _, out| out[0] = (5.0 * t).cos());
    let options = Options::new().integral_tolerances(1e-10, 1e-10);
    let mut solver = Solver::new(system, [0.0, 10.0], &[1.0], options).unwrap();
    solver.set_tolerances(1e-2, 1e-2).unwrap();
    solver.solve().unwrap();
    assert_near(solver.integrals()[0], 50f64.sin() / 5.0, 2e-9);
}

#[test]
fn small_tightenings_add_up_also_across_a_save() {
    let options = Options::new().tolerances(1e-3, 1e-3);
    let new = || {
        Solver::new(ode(|t, _, f| f[0] = t.cos()), [0.0, 10.0], &[0.0], options.clone()).unwrap()
    };
    let mut solver = new();
    solver.advance_to(3.0).unwrap();
    let offset = solver.y()[0] - 3f64.sin();
    for power in 1..=8 {
        let tolerance = 1e-3 / 8f64.powi(power);
        solver.set_tolerances(tolerance, tolerance).unwrap();
        solver = handed_over(&mut solver, new(), "tightened.ckpt");
    }
    solver.solve().unwrap();
    assert_near(solver.y()[0], 10f64.sin() + offset, 1e-8);
}

#[test]
fn a_reset_reads_a_mass_product_again() {
    for options in variants() {
        let mass = Cell::new(1.0);
        let system =
            || ode(|_, y, f| f[0] = -y[0]).with_mass_product(|v, out| out[0] = mass.get() * v[0]);
        let mut reused = solved(system(), [0.0, 1.0], &[1.0], options.clone());
        mass.set(0.01);
        reused.system_mut();
        reused.reset([0.0, 0.02], &[1.0]).unwrap();
        reused.solve().unwrap();
        let new = solved(system(), [0.0, 0.02], &[1.0], options);
        assert_close(reused.y()[0], (-2.0f64).exp());
        assert_eq!(reused.y(), new.y());
    }
}

/// With `x' = p` and `m u' = cos 5t - u`, an event at `x = 1` doubles `u`. It comes just after a start,
/// where steps are short and of low order.
#[test]
fn a_sensitivity_crosses_an_event_that_closely_follows_a_start() {
    let mass = 0.5;
    let forced =
        |t: f64| ((5.0 * t).cos() + 5.0 * mass * (5.0 * t).sin()) / (1.0 + 25.0 * mass * mass);
    for options in variants() {
        let system = parametric([1.0], |[p]| {
            ode(move |t, y, f| f.copy_from_slice(&[p, (5.0 * t).cos() - y[1]]))
                .with_mass(Mass::Diagonal(vec![1.0, mass]))
                .with_discontinuities([0.9999])
                .with_reset_event(
                    Event::on(Crossing::Rising),
                    |_, y| y[0] - 1.0,
                    |_, y| y[1] *= 2.0,
                )
        });
        let options = options.tolerances(1e-8, 1e-8).sensitivities([Sensitivity::parameter(0)]);
        let solver = solved(system, [0.0, 1.2], &[0.0, forced(0.0)], options);
        // The event at T = 1 / p adds forced(T) exp((T - t) / m) to u.
        let slope = (5f64.cos() - forced(1.0)) / mass;
        let exact = -(slope + forced(1.0) / mass) * (-0.2 / mass).exp();
        assert_near(solver.sensitivities()[[0, 1]], exact, 1e-6);
    }
}

#[test]
fn a_system_that_changes_its_form_is_refused_until_it_is_changed_back() {
    struct Decay(Mass);
    impl System for Decay {
        fn rhs(&mut self, _: f64, y: &[f64], f: &mut [f64]) -> limm_core::CallbackResult {
            f[0] = -y[0];
            Ok(())
        }
        fn describe(&self) -> limm_core::Description {
            let mut description = limm_core::Description::default();
            description.mass = self.0.clone();
            description
        }
    }
    let mut solver =
        Solver::new(Decay(Mass::Identity), [0.0, 2.0], &[1.0], Options::new()).unwrap();
    solver.advance_to(1.0).unwrap();
    solver.system_mut().0 = Mass::Diagonal(vec![2.0]);
    assert!(matches!(solver.solve(), Err(Error::Input(InputError::Unsupported { .. }))));
    assert_eq!(solver.t(), 1.0);
    solver.system_mut().0 = Mass::Identity;
    solver.solve().unwrap();
    assert_close(solver.y()[0], (-2.0f64).exp());
}

#[test]
fn saving_often_costs_no_steps() {
    let oscillation = || {
        ode(|t, y, f| {
            f[0] = -10.0 * y[0] + 1000.0 * y[1] + (0.1 * t).sin();
            f[1] = -1000.0 * y[0] - 10.0 * y[1];
        })
    };
    let options = Options::new().tolerances(1e-6, 1e-6);
    let unsaved = solved(oscillation(), [0.0, 30.0], &[1e-3, 0.0], options.clone());
    let mut saved = Solver::new(oscillation(), [0.0, 30.0], &[1e-3, 0.0], options).unwrap();
    while saved.step().unwrap() != Reached::End {
        if saved.stats().steps.is_multiple_of(40) {
            saved.save_checkpoint(file("oscillation.ckpt")).unwrap();
        }
    }
    assert_at_most(unsaved.stats().steps, 1600);
    assert_at_most(saved.stats().steps, unsaved.stats().steps * 102 / 100);
    // The forced response, to the first order in the slow frequency.
    assert_near(saved.y()[1], -1000.0 * 3f64.sin() / 1_000_100.0, 1e-5);
}

/// Saves `saver`, and restores the file into `other`.
fn handed_over<S: System>(saver: &mut Solver<S>, mut other: Solver<S>, name: &str) -> Solver<S> {
    saver.save_checkpoint(file(name)).unwrap();
    other.restore_checkpoint(file(name)).unwrap();
    assert_eq!((other.t(), other.y()), (saver.t(), saver.y()));
    other
}

#[test]
fn a_run_that_is_saved_at_an_infinite_end_opens() {
    let new = || {
        let relaxing = ode(|_, y, f| f[0] = 1.0 - y[0]);
        Solver::new(relaxing, [0.0, f64::INFINITY], &[0.0], Options::new()).unwrap()
    };
    let mut saver = new();
    saver.solve().unwrap();
    let mut restored = handed_over(&mut saver, new(), "infinite-end.ckpt");
    assert_eq!(restored.solve().unwrap(), Reached::End);
    assert_close(restored.y()[0], 1.0);
}

#[test]
fn a_run_that_is_saved_at_the_second_of_two_adjacent_stops_opens() {
    let stops = [3000.3, 3000.3f64.next_up()];
    let new = || {
        let system = ode(|t, y, f| f[0] = -1e6 * (y[0] - t.sin()) + t.cos());
        Solver::new(system, [0.0, 3001.0], &[0.0], Options::new().stops(stops)).unwrap()
    };
    let mut saver = new();
    while saver.step().unwrap() != Reached::Stop(1) {}
    let mut restored = handed_over(&mut saver, new(), "adjacent-stops.ckpt");
    saver.solve().unwrap();
    restored.solve().unwrap();
    assert_eq!(restored.y(), saver.y());
    assert_close(restored.y()[0], 3001f64.sin());
}

#[test]
fn a_checkpoint_is_refused_by_another_mass_of_any_kind() {
    let systems = |mass: f64| -> [Box<dyn System>; 4] {
        let cooling = || ode(|_, y, f| f[0] = -y[0].powi(3));
        let capacity = move |y: &[f64]| mass * (1.0 + y[0] * y[0]);
        [
            Box::new(cooling().with_mass(Mass::Diagonal(vec![mass]))),
            Box::new(cooling().with_mass_product(move |v, out| out[0] = mass * v[0])),
            Box::new(
                cooling().with_varying_mass(Pattern::dense(1), move |_, y, m| m[0] = capacity(y)),
            ),
            Box::new(
                cooling()
                    .with_varying_mass_product(move |_, y, v, out| out[0] = capacity(y) * v[0]),
            ),
        ]
    };
    let new = |system| Solver::new(system, [0.0, 2.0], &[1.0], Options::new()).unwrap();
    for ((own, same), doubled) in systems(1.0).into_iter().zip(systems(1.0)).zip(systems(2.0)) {
        let mut saver = new(own);
        saver.advance_to(1.0).unwrap();
        handed_over(&mut saver, new(same), "mass.ckpt");
        let refusal = new(doubled).restore_checkpoint(file("mass.ckpt")).unwrap_err();
        assert!(
            matches!(refusal, Error::Checkpoint { reason: CheckpointError::Mismatch { .. }, .. }),
            "{refusal}"
        );
    }
}
