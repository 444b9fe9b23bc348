//! Unknowns of index 2, those of a higher index, and those that are left out of the error test.

use limm_core::sprs::{CsMat, TriMat};
use limm_core::{Cause, InitialValues, Mass, Options, Solver, System, SystemExt, ode};

use crate::support::{assert_near, attempts, early_failure, solved, within, worst_error};

/// `x' = z - x` and `0 = x - g(t)`.
fn following(g: impl Fn(f64) -> f64) -> impl System {
    ode(move |t, y, f| f.copy_from_slice(&[y[1] - y[0], y[0] - g(t)]))
        .with_mass(Mass::Diagonal(vec![1.0, 0.0]))
}

#[test]
fn a_moving_constraint_gives_its_derivative() {
    for tolerance in [1e-3, 1e-6, 1e-9] {
        let start = |g: fn(f64) -> f64| {
            Solver::new(following(g), [0.0, 10.0], &[0.0; 2], within(tolerance)).unwrap()
        };
        let mut sine = start(f64::sin);
        assert_eq!(sine.initial_correction().map(|it| it.component), Some(1));
        let first = worst_error(&mut sine, 10.0, tolerance, |t| [t.sin(), t.cos() + t.sin()]);
        let mut square = start(|t| t.sin().powi(2));
        assert!(square.initial_correction().is_none());
        let exact = |t: f64| [t.sin().powi(2), (2.0 * t).sin() + t.sin().powi(2)];
        let second = worst_error(&mut square, 10.0, tolerance, exact);
        println!("  {first:.1} in {}, {second:.1} in {}", attempts(&sine), attempts(&square));
        assert!(first <= 20.0 && second <= 20.0 && attempts(&square) <= 1000);
    }
}

#[test]
fn a_consistent_start_of_index_two_is_not_refused() {
    for tolerance in [1e-3, 1e-8, 1e-12] {
        let options = within(tolerance).initial_values(InitialValues::Refuse);
        Solver::new(following(f64::sin), [0.0, 1.0], &[0.0, 1.0], options).unwrap();
    }
}

#[test]
fn a_ramp_makes_an_unknown_of_index_two_jump() {
    for kinks in [vec![], vec![1.005]] {
        let system = following(|t| t.min(1.005)).with_kinks(kinks);
        let mut solver = Solver::new(system, [0.0, 2.0], &[0.0, 1.0], within(1e-6)).unwrap();
        let exact = |t: f64| if t < 1.005 { [t, 1.0 + t] } else { [1.005; 2] };
        let error = worst_error(&mut solver, 2.0, 1e-6, exact);
        println!("  {error:.1} in {}", attempts(&solver));
        assert!(error <= 20.0 && attempts(&solver) <= 200);
    }
}

#[test]
fn an_unknown_of_index_two_is_resolved_while_all_else_is_still() {
    let system = ode(|t, y, f| f.copy_from_slice(&[y[1] - (5.0 * t).sin(), y[0]]))
        .with_mass(Mass::Diagonal(vec![1.0, 0.0]));
    let mut solver = Solver::new(system, [0.0, 10.0], &[0.0; 2], within(1e-6)).unwrap();
    assert!(worst_error(&mut solver, 10.0, 1e-6, |t| [0.0, (5.0 * t).sin()]) <= 20.0);
}

/// A pendulum of unit length, whose constraint has been differentiated so often.
fn pendulum(derivatives: u32) -> impl System {
    ode(move |_, state, f| {
        let [x, y, u, v, tension] = state.try_into().unwrap();
        let constraint = match derivatives {
            0 => x * x + y * y - 1.0,
            1 => x * u + y * v,
            _ => u * u + v * v - tension - y,
        };
        f.copy_from_slice(&[u, v, -tension * x, -tension * y - 1.0, constraint]);
    })
    .with_mass(Mass::Diagonal(vec![1.0, 1.0, 1.0, 1.0, 0.0]))
}

#[test]
fn a_pendulum_of_index_three_is_named_and_one_of_index_two_swings() {
    let y0 = [1.0, 0.0, 0.0, 0.0, 0.0];
    let cause = early_failure(pendulum(0), &y0, Options::new());
    assert!(matches!(cause, Cause::HighIndex { component: 4, .. }), "{cause}");
    // It is at its lowest after the complete elliptic integral K(1/2).
    let quarter = 1.854_074_677_301_372;
    for derivatives in [1, 2] {
        let solver = solved(pendulum(derivatives), [0.0, quarter], &y0, within(1e-7));
        let lowest = [0.0, -1.0, -2f64.sqrt(), 0.0, 3.0];
        solver.y().iter().zip(lowest).for_each(|(&y, exact)| assert_near(y, exact, 1e-5));
    }
}

/// Flow through a ring of pipes with one inflow and one outflow. The state holds the flow in each pipe and
/// the pressure at each node. Only differences of the pressure count, unless the first is `pinned`.
fn ring(pipes: usize, pinned: bool) -> impl System {
    let mass = (0..2 * pipes).map(|i| if i < pipes { 1.0 + 0.1 * i as f64 } else { 0.0 }).collect();
    ode(move |t, y, f| {
        let (flow, pressure) = y.split_at(pipes);
        for i in 0..pipes {
            f[i] = 0.3 * (pressure[i] - pressure[(i + 1) % pipes]) - flow[i];
            f[pipes + i] = 0.7 * (flow[(i + pipes - 1) % pipes] - flow[i]);
        }
        f[pipes + 1] += t.sin().powi(2);
        f[pipes] = if pinned { pressure[0] } else { f[pipes] - t.sin().powi(2) };
    })
    .with_mass(Mass::Diagonal(mass))
}

#[test]
fn a_pressure_that_nothing_determines_is_named() {
    for pipes in [3, 7, 40, 300] {
        let y0 = vec![0.0; 2 * pipes];
        let named = match early_failure(ring(pipes, false), &y0, Options::new()) {
            Cause::Undetermined { component, .. } => component,
            Cause::Factorization(limm_core::FactorError::Singular { row }) => row,
            cause => panic!("{cause}"),
        };
        assert!(named >= pipes, "{named}");
        let solver = solved(ring(pipes, true), [0.0, 1.0], &y0, Options::new());
        assert_near(solver.y()[1] - solver.y()[0], 1f64.sin().powi(2) / 0.7, 1e-5);
    }
}

#[test]
fn declared_unknowns_of_index_two_give_the_same_run() {
    let found = solved(ring(40, true), [0.0, 3.0], &[0.0; 80], within(1e-6));
    let declared = ring(40, true).with_index_two(41..80);
    let declared = solved(declared, [0.0, 3.0], &[0.0; 80], within(1e-6));
    found
        .y()
        .iter()
        .zip(declared.y())
        .for_each(|(&a, &b)| assert_near(a, b, 1e-4 * (1.0 + b.abs())));
    let beyond =
        Solver::new(ring(3, true).with_index_two([6]), [0.0, 1.0], &[0.0; 6], within(1e-6));
    assert!(beyond.unwrap_err().to_string().contains("a component of index 2"));
}

#[test]
fn an_index_of_two_is_found_behind_a_mass_without_rows_of_zeros() {
    // The sum and the difference of the two equations of `following`.
    let mut mass = TriMat::new((2, 2));
    (0..2).for_each(|row| mass.add_triplet(row, 0, 1.0));
    let mass: CsMat<f64> = mass.to_csr();
    let system = ode(|t, y, f| {
        let [rate, constraint] = [y[1] - y[0], y[0] - t.sin()];
        f.copy_from_slice(&[rate + constraint, rate - constraint]);
    });
    let system = system.with_mass(Mass::Sparse(mass));
    let mut solver = Solver::new(system, [0.0, 10.0], &[0.0; 2], within(1e-6)).unwrap();
    let error = worst_error(&mut solver, 10.0, 1e-6, |t| [t.sin(), t.cos() + t.sin()]);
    assert!(error <= 20.0 && attempts(&solver) <= 500, "{error} in {}", attempts(&solver));
}

#[test]
fn an_infinite_atol_leaves_a_component_out_of_the_error_test() {
    let system = || {
        ode(|t, y, f| f.copy_from_slice(&[-y[0], y[1] - (1e3 * t).sin()]))
            .with_mass(Mass::Diagonal(vec![1.0, 0.0]))
    };
    let options = Options::new().tolerances(1e-6, vec![1e-9, f64::INFINITY]);
    let solver = solved(system(), [0.0, 1.0], &[1.0, 0.0], options);
    assert!(solver.stats().steps <= 60);
    assert_near(solver.y()[0], (-1f64).exp(), 1e-5);
    let mut weights = [1.0; 2];
    solver.error_weights(&mut weights).unwrap();
    assert_eq!(weights[1], 0.0);
    let none_left = Options::new().tolerances(1e-6, vec![f64::INFINITY; 2]);
    assert!(Solver::new(system(), [0.0, 1.0], &[1.0, 0.0], none_left).is_err());
}
