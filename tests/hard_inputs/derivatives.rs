//! Derivatives that mislead.

use limm_core::{
    Callback, Family, Hindrance, LinearSolver, Mass, Options, Pattern, SystemExt, ode,
    shifted_solver,
};

use crate::support::*;

#[test]
fn a_jacobian_that_is_far_too_large_is_named_and_replaced() {
    for (wrong, tolerance) in [(-1e5, 1e-3), (-1e4, 1e-6), (-1e12, 1e-6), (-30.0, 1e-9)] {
        for options in variants().map(|options| options.tolerances(tolerance, tolerance)) {
            let decay = || ode(|_, y, f| f[0] = -y[0]);
            let matrix = decay().with_dense_jacobian(|_, _, mut matrix| matrix[[0, 0]] = wrong);
            let solver = solved(matrix, [0.0, 1.0], &[1.0], options.clone());
            assert_near(solver.y()[0], (-1f64).exp(), 100.0 * tolerance);
            if let Some(found) = solver.report().mismatch {
                assert_eq!(
                    (found.callback, found.row, found.column),
                    (Callback::Jacobian, 0, Some(0))
                );
                assert_close(found.expected, -1.0);
            }
            assert!(solver.report().mismatch.is_some() || attempts(solver.stats()) < 200);

            let product = decay().with_jacobian_product(|_, _, v, out| out[0] = wrong * v[0]);
            let solver = solved(product, [0.0, 1.0], &[1.0], options.clone());
            assert_near(solver.y()[0], (-1f64).exp(), 100.0 * tolerance);

            let declared = decay().with_dense_jacobian(|_, _, mut matrix| matrix[[0, 0]] = wrong);
            let solver = solved(
                declared.approximate_jacobian().constant_jacobian(),
                [0.0, 1.0],
                &[1.0],
                options.clone(),
            );
            assert_near(solver.y()[0], (-1f64).exp(), 100.0 * tolerance);

            let own = shifted_solver(
                0.0,
                |gamma, shift| *gamma = shift.gamma,
                |gamma, rhs, x| x[0] = rhs[0] / (1.0 - *gamma * wrong),
            );
            let solver = solved(decay().with_shifted_solver(own), [0.0, 1.0], &[1.0], options);
            assert_near(solver.y()[0], (-1f64).exp(), 100.0 * tolerance);
        }
    }
}

#[test]
fn a_difference_is_not_lost_in_rounding() {
    let mass = || Mass::Diagonal(vec![1.0, 0.0]);
    for options in variants().flat_map(|options| [options.clone(), options.tolerances(1e-8, 1e-12)])
    {
        let system = ode(|_, y, f| f.copy_from_slice(&[-y[0], y[1].exp() - 1.0 - y[0]]));
        let solver =
            solved(system.with_mass(mass()), [0.0, 30.0], &[1.0, 2f64.ln()], options.clone());
        assert_close(solver.y()[1], (-30f64).exp());
        assert_at_most(attempts(solver.stats()), 1500);
        let system = ode(|_, y, f| f.copy_from_slice(&[-y[0], (300.0 + y[1]) - 300.0]));
        let solver = solved(system.with_mass(mass()), [0.0, 30.0], &[1.0, 0.0], options);
        assert_close(solver.y()[1], 0.0);
    }
}

#[test]
fn a_difference_is_no_wider_than_the_feature() {
    let flow = |drop: f64| drop / (drop * drop + 1e-16).powf(0.25);
    let levels: Vec<f64> = centres(10).map(|x| 1.0 + x).collect();
    for options in variants() {
        let system = ode(|_, y, f| {
            (0..10usize).for_each(|i| {
                f[i] = flow(y[i.saturating_sub(1)] - y[i]) - flow(y[i] - y[(i + 1).min(9)])
            });
        });
        let solver = solved(system, [0.0, 1000.0], &levels, options);
        solver.y().iter().for_each(|&level| assert_close(level, 1.5));
        assert_at_most(attempts(solver.stats()), 5 * 146);
    }
}

#[test]
fn differences_rise_above_the_noise_in_f() {
    let start: Vec<f64> = centres(50).map(|x| (-50.0 * x * x).exp()).collect();
    for options in variants() {
        let system = ode(|_, y, f| {
            let u: [f64; 50] = std::array::from_fn(|i| f64::from(y[i] as f32));
            (0..50).for_each(|i| {
                f[i] = 2500.0 * second_difference(&u, i) + 10.0 * u[i] * (1.0 - u[i])
            });
        });
        let solver = solved(system, [0.0, 0.3], &start, options.tolerances(1e-4, 1e-6));
        assert_near(mean(solver.y()), 0.69859, 1e-2);
        assert_at_most(solver.stats().rhs_evals, 5 * 506);
    }
}

/// A stiff chain whose solution is `cos t` in every component.
fn chain(t: f64, y: &[f64], f: &mut [f64]) {
    for i in 0..y.len() {
        let before = if i == 0 { t.cos() } else { y[i - 1] };
        f[i] = 1e4 * (before - y[i]) + 1e3 * (t.cos().powi(3) - y[i].powi(3)) - t.sin();
    }
}

#[test]
fn a_mistake_in_the_jacobian_is_named_and_costs_little() {
    const N: usize = 6;
    for (options, transposed) in
        variants().flat_map(|options| [(options.clone(), true), (options, false)])
    {
        let plain = *solved(ode(chain), [0.0, 10.0], &[1.0; N], options.clone()).stats();
        let system = ode(chain).with_dense_jacobian(|_, y, mut matrix| {
            let factor = if transposed { 1.0 } else { 0.5 };
            for i in 0..N {
                matrix[[i, i]] = -factor * (1e4 + 3e3 * y[i] * y[i]);
                if i > 0 {
                    matrix[if transposed && i == 3 { [2, 3] } else { [i, i - 1] }] = factor * 1e4;
                }
            }
        });
        let solver = solved(system, [0.0, 10.0], &[1.0; N], options);
        solver.y().iter().for_each(|&y| assert_close(y, 10f64.cos()));
        let found = solver.report().mismatch.unwrap();
        let place = (found.row, found.column.unwrap());
        assert!(!transposed || place == (2, 3) || place == (3, 2), "{found}");
        assert_eq!(solver.stats().hindrance, Some(Hindrance::Derivative));
        assert_at_most(solver.stats().rhs_evals, 3 * plain.rhs_evals / 2 + 150);
    }
}

#[test]
fn an_entry_that_is_missing_from_the_pattern_is_named() {
    for (options, size) in
        with_solvers(&[LinearSolver::Lu]).flat_map(|options| [(options.clone(), 6), (options, 60)])
    {
        let start = vec![1.0; size];
        let plain = *solved(ode(chain), [0.0, 10.0], &start, options.clone()).stats();
        let system = ode(chain).with_pattern(Pattern::banded(size, 0, 0));
        let solver = solved(system, [0.0, 10.0], &start, options);
        solver.y().iter().for_each(|&y| assert_close(y, 10f64.cos()));
        let found = solver.report().mismatch.unwrap();
        assert_eq!((found.column, found.given), (Some(found.row - 1), 0.0));
        assert_close(found.expected, 1e4);
        assert_at_most(attempts(solver.stats()), 3 * attempts(&plain) / 2);
    }
}

#[test]
fn a_constant_jacobian_is_formed_once() {
    for family in [Family::Limm, Family::LimmW] {
        let mut calls = 0;
        let system = ode(|t, y, f| f[0] = -1e4 * (y[0] - t.sin()) + t.cos()).with_dense_jacobian(
            |_, _, mut matrix| {
                calls += 1;
                matrix[[0, 0]] = -1e4;
            },
        );
        let options = Options::new().family(family);
        assert_close(
            solved(system.constant_jacobian(), [0.0, 10.0], &[0.0], options).y()[0],
            10f64.sin(),
        );
        assert_eq!(calls, 1);
    }
}

#[test]
fn a_jacobian_that_is_wrongly_declared_constant_is_replaced() {
    for options in variants().map(|options| options.tolerances(1e-4, 1e-4)) {
        let rate = |t: f64| 1.0 + 1e5 * (-20.0 * t).exp();
        let system = || ode(move |t, y, f| f[0] = -rate(t) * (y[0] - t.sin()) + t.cos());
        let given = system().with_dense_jacobian(|_, _, mut matrix| matrix[[0, 0]] = -rate(0.0));
        assert_near(
            solved(given.constant_jacobian(), [0.0, 9.0], &[0.0], options.clone()).y()[0],
            9f64.sin(),
            1e-2,
        );
        assert_near(
            solved(system().constant_jacobian(), [0.0, 9.0], &[0.0], options).y()[0],
            9f64.sin(),
            1e-2,
        );
    }
}
