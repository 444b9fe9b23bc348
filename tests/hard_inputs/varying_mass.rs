//! Mass matrices that depend on time and state, on manufactured solutions.

use limm_core::{Callback, Cause, Mass, Options, Pattern, Solver, System, SystemExt, ode};

use crate::support::*;

const N: usize = 12;

fn exact(t: f64, i: usize) -> [f64; 2] {
    let phase = (1.0 + 0.1 * i as f64) * t + 0.5 * i as f64;
    [1.0 + 0.5 * phase.sin(), 0.5 * (1.0 + 0.1 * i as f64) * phase.cos()]
}

fn state(t: f64) -> [f64; N] {
    std::array::from_fn(|i| exact(t, i)[0])
}

/// A tridiagonal matrix. If it is singular, every third unknown is algebraic.
fn entry(t: f64, y: &[f64], singular: bool, (i, j): (usize, usize)) -> f64 {
    let size = if i == j { 1.5 + t.sin() + y[i] * y[i] } else { 0.2 * y[j] };
    size * f64::from(i.abs_diff(j) <= 1 && !(singular && (i % 3 == 2 || j % 3 == 2)))
}

/// The `f` under which [`exact`] solves the system whose mass matrix along it is `mass(t)`.
fn rhs(mass: impl Fn(f64, (usize, usize)) -> f64) -> impl FnMut(f64, &[f64], &mut [f64]) {
    move |t, y, f| {
        let law = |u: &[f64], i: usize| 300.0 * second_difference(u, i) - u[i].powi(3);
        for i in 0..N {
            let inertia: f64 =
                (i.saturating_sub(1)..N.min(i + 2)).map(|j| mass(t, (i, j)) * exact(t, j)[1]).sum();
            f[i] = law(y, i) - law(&state(t), i) + inertia;
        }
    }
}

fn varying(singular: bool, form: usize) -> Box<dyn System> {
    let system = ode(rhs(move |t, at| entry(t, &state(t), singular, at)));
    let pattern = if form == 0 { Pattern::banded(N, 1, 1) } else { Pattern::dense(N) };
    if form == 2 {
        return Box::new(system.with_varying_mass_product(move |t, y, v, out| {
            (0..N)
                .for_each(|i| out[i] = (0..N).map(|j| entry(t, y, singular, (i, j)) * v[j]).sum());
        }));
    }
    Box::new(system.with_varying_mass(pattern.clone(), move |t, y, values| {
        values
            .iter_mut()
            .zip(pattern.entries())
            .for_each(|(value, at)| *value = entry(t, y, singular, at));
    }))
}

fn constant(singular: bool) -> impl System {
    let mass = move |at| entry(0.0, &state(0.0), singular, at);
    let mut matrix = limm_core::sprs::TriMat::new((N, N));
    Pattern::banded(N, 1, 1).entries().for_each(|(i, j)| matrix.add_triplet(i, j, mass((i, j))));
    ode(rhs(move |_, at| mass(at))).with_mass(Mass::Sparse(matrix.to_csr()))
}

#[test]
fn manufactured_solutions_are_met_in_about_the_steps_of_a_constant_matrix() {
    let times: Vec<f64> = (1..=20).map(|i| 0.5 * f64::from(i)).collect();
    for (index, options) in variants().enumerate() {
        for (digits, singular) in (4..=9).flat_map(|digits| [(digits, false), (digits, true)]) {
            let tolerance = 10f64.powi(-digits);
            let options = options.clone().tolerances(tolerance, tolerance);
            let system = varying(singular, (index + digits as usize) % 3);
            let mut solver =
                Solver::new(system, [0.0, 10.0], &state(0.0), options.clone()).unwrap();
            let mut worst = 0.0f64;
            for (row, &t) in solver.sample(&times).unwrap().rows().into_iter().zip(&times) {
                for (y, exact) in row.iter().zip(state(t)) {
                    assert_near(*y, exact, 20.0 * tolerance * (1.0 + exact));
                    worst = worst.max((y - exact).abs() / (tolerance * (1.0 + exact)));
                }
            }
            let steps = solved(constant(singular), [0.0, 10.0], &state(0.0), options).stats().steps;
            println!("  varying: {} steps against {steps}, error {worst:.1}", solver.stats().steps);
            assert_at_most(solver.stats().steps, 3 * steps / 2);
        }
    }
}

#[test]
fn a_capacity_that_falls_by_ten_decades_is_followed() {
    for options in variants() {
        // The stored quantity is exp(y), which decays at unit rate.
        let system = ode(|_, y, f| f[0] = -y[0].exp())
            .with_varying_mass(Pattern::dense(1), |_, y, mass| mass[0] = y[0].exp());
        assert_close(solved(system, [0.0, 23.0], &[0.0], options).y()[0], -23.0);
    }
}

#[test]
fn an_inconsistent_start_is_corrected_and_a_checkpoint_keeps_the_bits() {
    let path = file("varying.ckpt");
    let mut start = state(0.0);
    start[2] += 0.3;
    let solver =
        |singular| Solver::new(varying(singular, 0), [0.0, 3.0], &start, Options::new()).unwrap();
    let (mut whole, mut resumed) = (solver(true), solver(true));
    assert_close(whole.y()[2], state(0.0)[2]);
    whole.advance_to(1.0).unwrap();
    whole.save_checkpoint(&path).unwrap();
    assert!(solver(false).restore_checkpoint(&path).is_err());
    resumed.restore_checkpoint(&path).unwrap();
    whole.solve().and(resumed.solve()).unwrap();
    assert_eq!(whole.y(), resumed.y());
    assert_close(resumed.y()[2], state(3.0)[2]);
}

#[test]
fn a_mass_matrix_that_is_not_finite_is_named() {
    let system = ode(|_, _, f| f[0] = 1.0).with_varying_mass(Pattern::dense(1), |t, _, mass| {
        mass[0] = if t < 0.5 { 1.0 } else { f64::NAN }
    });
    let error =
        Solver::new(system, [0.0, 1.0], &[0.0], Options::new()).unwrap().solve().unwrap_err();
    assert!(
        matches!(error.cause(), Some(Cause::NonFinite { callback: Callback::Mass, .. })),
        "{error}"
    );
}

#[test]
fn an_operator_may_gain_entries_as_it_goes() {
    for (options, size) in variants().flat_map(|options| [(options.clone(), 2), (options, 60)]) {
        // Each pair turns by M = [[1, -t], [t, 1]], and every y' is cos t.
        let turn = |t: f64, i: usize| if i.is_multiple_of(2) { -t } else { t };
        let system = ode(|t, y, f| {
            (0..size).for_each(|i| f[i] = (1.0 + turn(t, i)) * t.cos() + t.sin() - y[i])
        })
        .with_varying_mass_product(|t, _, v, out| {
            (0..size).for_each(|i| out[i] = v[i] + turn(t, i) * v[i ^ 1])
        });
        let solver = solved(system, [0.0, 4.0], &vec![0.0; size], options.max_steps(500));
        solver.y().iter().for_each(|&y| assert_close(y, 4f64.sin()));
    }
}
