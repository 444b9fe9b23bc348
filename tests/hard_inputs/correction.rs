//! Corrections and starts that need damping.

use limm_core::{LinearSolver, Mass, Solver, SystemExt, ode};

use crate::support::*;

#[test]
fn an_infinite_slope_at_zero_is_passed() {
    for options in variants() {
        let system = ode(|_, y, f| {
            for i in 0..30 {
                let (c, q, inflow) =
                    (y[2 * i], y[2 * i + 1], if i == 0 { 1.0 } else { y[2 * i - 2] });
                f[2 * i + 1] = 100.0 * (c.max(0.0).sqrt() - q);
                f[2 * i] = 30.0 * (inflow - c) - f[2 * i + 1];
            }
        });
        let solver = solved(system, [0.0, 1.0], &[0.0; 60], options.max_steps(5 * 2393));
        assert_close(mean(&solver.y().iter().map(|y| y * y).collect::<Vec<_>>()), 0.4645563);
    }
}

#[test]
fn a_poor_guess_for_an_algebraic_unknown_is_corrected() {
    type Function = fn(f64) -> f64;
    let equations: [(Function, Function, f64); 3] = [
        (|z| (20.0 * z).sinh(), |x| x.asinh() / 20.0, 5.0),
        (|z| z.atan(), f64::tan, 30.0),
        (
            |z| z + z.powi(9),
            |x| (0..200).fold(0.5, |z: f64, _| z - 0.2 * (z + z.powi(9) - x)),
            100.0,
        ),
    ];
    for options in variants() {
        for ((left, root, distance), sign) in
            equations.into_iter().flat_map(|case| [(case, 1.0), (case, -1.0)])
        {
            let system = ode(|_, y, f| f.copy_from_slice(&[-y[0], left(y[1]) - y[0]]));
            let system = system.with_mass(Mass::Diagonal(vec![1.0, 0.0]));
            let mut solver =
                Solver::new(system, [0.0, 1.0], &[1.0, sign * distance], options.clone()).unwrap();
            assert_close(solver.y()[1], root(1.0));
            solver.solve().unwrap();
            assert_close(solver.y()[1], root((-1f64).exp()));
        }
    }
}

#[test]
fn a_front_that_undershoots_the_domain_of_f_is_followed() {
    let start: Vec<f64> = (0..=100).map(|i| if i == 100 { 5.0 } else { 0.0 }).collect();
    for options in with_solvers(&[LinearSolver::Lu, LinearSolver::Auto]) {
        let system = ode(|_, u, f| {
            let flux =
                |i: usize| 0.5 * (u[i].powf(2.5) + u[i + 1].powf(2.5)) * (u[i + 1] - u[i]) * 1e4;
            (0..=100).for_each(|i| f[i] = if i % 100 == 0 { 0.0 } else { flux(i) - flux(i - 1) });
        });
        let solver = solved(system, [0.0, 0.005], &start, options);
        assert_close(mean(solver.y()), 1.8740016);
        assert_at_most(solver.stats().rejections.total(), 1000);
    }
}
