//! The run that release 0.1.0 saved from three ranks. The tests across ranks restore it too.
//!
//! The components were dealt out to the ranks in turn, and the files were saved after
//! `advance_to(1.0)`.

use std::path::Path;

use limm_core::sensitivity::{Sensitivity, parametric};
use limm_core::{Options, Solver, System, SystemExt, ode};

pub const SIZE: usize = 7;
const RATE: f64 = 0.25;
const END: f64 = 3.0;

/// `y_i' = -rate (i + 1) y_i` for the components `own`, with the integral of their sum.
pub fn decays(own: &[usize]) -> impl System {
    parametric([RATE], move |[rate]| {
        ode(move |_, y, f| {
            for (k, &i) in own.iter().enumerate() {
                f[k] = -rate * (i + 1) as f64 * y[k];
            }
        })
        .with_integrals(1, |_, y, out| out[0] = y.iter().sum())
    })
}

fn start<S: System>(system: S, own: &[usize]) -> Solver<S> {
    let options = Options::new().tolerances(1e-8, 1e-10).sensitivities([Sensitivity::parameter(0)]);
    Solver::new(system, [0.0, END], &vec![1.0; own.len()], options).unwrap()
}

/// Restores the files into a system of [`decays`], and goes on to the end.
pub fn restore_and_finish(system: impl System, own: &[usize]) {
    let mut solver = start(system, own);
    let data = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/data");
    solver.restore_checkpoint(data.join("three-ranks-v1.ckpt")).unwrap();
    let stats = *solver.stats();
    assert_eq!((solver.t(), stats.steps, stats.rhs_evals, stats.starts), (1.0, 80, 491, 1));
    assert_closed_form(&solver, own);

    solver.solve().unwrap();
    assert_eq!((solver.t(), solver.stats().starts), (END, stats.starts));
    assert_closed_form(&solver, own);
}

#[track_caller]
fn assert_closed_form(solver: &Solver<impl System>, own: &[usize]) {
    let t = solver.t();
    let decay_rate = |i: usize| RATE * (i + 1) as f64;
    let state = |i: usize| (-decay_rate(i) * t).exp();
    let integral = |i: usize| (1.0 - state(i)) / decay_rate(i);
    let integral_by_rate = |i: usize| (t * state(i) - integral(i)) / RATE;

    let mut pairs = vec![
        (solver.integrals()[0], (0..SIZE).map(integral).sum()),
        (solver.integral_sensitivities()[[0, 0]], (0..SIZE).map(integral_by_rate).sum()),
    ];
    for (k, &i) in own.iter().enumerate() {
        pairs.push((solver.y()[k], state(i)));
        pairs.push((solver.sensitivities()[[0, k]], -decay_rate(i) / RATE * t * state(i)));
    }
    for (found, exact) in pairs {
        assert!((found - exact).abs() <= 1e-6 * exact.abs() + 1e-8, "{found:e} is not {exact:e}");
    }
}
