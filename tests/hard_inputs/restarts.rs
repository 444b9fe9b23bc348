//! Runs that are started again and again, as in operator splitting.

use std::f64::consts::PI;

use limm_core::{Mass, Options, Solver, System, SystemExt, ode};

use crate::support::{assert_at_most, assert_near, attempts, centres, second_difference};

const CELLS: usize = 100;
const PER_WIDTH: f64 = (CELLS * CELLS) as f64;

fn heat(capacity: f64) -> impl System {
    let mass = if capacity == 1.0 { Mass::Identity } else { Mass::Diagonal(vec![capacity; CELLS]) };
    ode(move |_, u, f| {
        (0..CELLS).for_each(|i| f[i] = capacity * PER_WIDTH * second_difference(u, i));
    })
    .with_mass(mass)
}

fn mode(number: f64) -> Vec<f64> {
    centres(CELLS).map(|x| (number * PI * x).cos()).collect()
}

fn decay(number: f64, t: f64) -> f64 {
    (-4.0 * PER_WIDTH * (0.5 * number * PI / CELLS as f64).sin().powi(2) * t).exp()
}

#[test]
fn a_new_state_costs_in_proportion_to_the_change_and_is_followed_exactly() {
    const END: f64 = 0.2;
    let options = || Options::new().tolerances(1e-6, 1e-6);
    for (parts, capacity) in [(20, 1.0), (20, 3e-7), (1000, 1.0)] {
        let span = END / f64::from(parts);
        for (number, amount) in [
            (1.0, 0.0),
            (1.0, 1e-4),
            (1.0, 1e-2),
            (3.0, 1e-3),
            (3.0, 1.0),
            (60.0, 1e-5),
            (60.0, 0.1),
        ] {
            let mut solver =
                Solver::new(heat(capacity), [0.0, END], &mode(1.0), options()).unwrap();
            let mut added = 0.0;
            for part in 1..=parts {
                solver.advance_to(span * f64::from(part)).unwrap();
                added *= decay(number, span);
                let exact = mode(1.0)[0] * decay(1.0, solver.t()) + added * mode(number)[0];
                assert_near(solver.y()[0], exact, 1e-4 * (1.0 + exact.abs()));
                let y = solver.y().iter().zip(mode(number)).map(|(y, shape)| y + amount * shape);
                solver.set_state(&y.collect::<Vec<_>>()).unwrap();
                added += amount;
            }
            let stats = solver.stats();
            assert_eq!(stats.starts, 1 + parts as u64);
            if number == 1.0 && amount <= 1e-4 {
                assert_at_most(stats.jacobian_evals, 6);
                assert_at_most(attempts(stats), 50 + 2 * parts as u64);
            }
        }
    }
}

#[test]
fn a_restart_keeps_the_pattern_and_the_jacobian() {
    let mut solver = Solver::new(heat(1.0), [0.0, 0.1], &mode(1.0), Options::new()).unwrap();
    solver.solve().unwrap();
    assert!(solver.stats().jacobian_evals > 0);
    for number in [2.0, 1.0, 3.0] {
        solver.restart([5.0, 5.01], &mode(number)).unwrap();
        solver.solve().unwrap();
        assert_near(solver.y()[0], mode(number)[0] * decay(number, 0.01), 1e-5);
        assert_eq!(solver.stats().starts, 1);
        assert_at_most(solver.stats().jacobian_evals, 1);
        assert_at_most(solver.stats().rhs_evals, 2 * solver.stats().steps);
    }
}
