//! The solvers that `direct_solver` chooses, on the patterns that lead to each.

#[allow(dead_code)]
mod matrices;

use limm_linalg::{
    BandedLu, BlockJacobi, DenseLu, FactorError, Factorization, Ilu, SparseLu, SparseMatrix,
    direct_solver, estimate_direct,
};
use matrices::{Boundary, Grid, Order, PLANE, assemble, changed, mixed, product, solution};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn noise(i: usize, j: usize) -> f64 {
    ((7 * i * i + 13 * j + 1) as f64).sin()
}

/// A dominant band that may wrap around, with dense rows and columns at `border`.
fn band(n: usize, [lower, upper]: [usize; 2], periodic: bool, border: &[usize]) -> SparseMatrix {
    let mut entries = Vec::new();
    for i in 0..n {
        let columns =
            (n + i - lower..=n + i + upper).filter(|j| periodic || (n..2 * n).contains(j));
        entries.extend(columns.map(|j| (i, j % n, noise(i, j))));
        entries.push((i, i, (lower + upper + border.len() + 2) as f64));
        for &b in border {
            entries.extend([(i, b, noise(i, b)), (b, i, noise(b, i) / n as f64)]);
        }
    }
    assemble(n, &entries)
}

/// `I - gamma J` for `u' = v` and `v' = -K u`, with `K` the matrix of a plane.
fn second_order(side: usize, gamma: f64) -> SparseMatrix {
    let stiffness = Grid { side, species: 1, ..PLANE }.matrix(100.0);
    let n = stiffness.size();
    let forces =
        stiffness.entries().zip(stiffness.values()).map(|((i, j), k)| (n + i, j, gamma * k));
    let rest = (0..n).flat_map(|i| [(i, i, 1.0), (i, n + i, -gamma), (n + i, n + i, 1.0)]);
    assemble(2 * n, &forces.chain(rest).collect::<Vec<_>>())
}

fn error(matrix: &SparseMatrix, solver: &mut dyn Factorization) -> f64 {
    let x = mixed(matrix.size());
    solver.factor(matrix).unwrap();
    let found = solution(solver, &product(matrix, &x));
    x.iter().zip(found).map(|(x, found)| (x - found).abs()).sum::<f64>() / x.len() as f64
}

fn examples() -> Vec<SparseMatrix> {
    let line = Grid { side: 200, dimensions: 1, reaction: 1.0, ..PLANE };
    vec![
        band(400, [2, 2], false, &[]),
        band(401, [2, 2], true, &[]),
        band(402, [1, 1], false, &[0]),
        line.matrix(100.0),
        Grid { boundary: Boundary::Mirror, ..line }.matrix(100.0),
        second_order(20, 0.5),
        PLANE.matrix(100.0),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(11),
        failure_persistence: None,
        ..ProptestConfig::with_cases(300)
    })]

    #[test]
    fn bands_of_every_shape_are_solved(
        n in 10..300usize,
        widths in [0..10usize, 0..10usize],
        periodic: bool,
        border in prop::collection::vec(any::<prop::sample::Index>(), 0..3),
    ) {
        let border: Vec<_> = border.iter().map(|place| place.index(n)).collect();
        let matrix = band(n, widths, periodic, &border);
        prop_assert!(error(&matrix, direct_solver(&matrix).as_mut()) < 1e-14);
    }
}

#[test]
fn dense_matrices_of_every_size_are_solved() {
    for n in (1..45).chain([67, 130]) {
        // The large entries lie off the diagonal, so every pivot needs an exchange.
        let entry = |i, j| noise(i, j) + if j == (i + 1) % n { 20.0 * n as f64 } else { 0.0 };
        let matrix = changed(&band(n, [n - 1; 2], false, &[]), |i, j, _| entry(i, j));
        assert!(error(&matrix, direct_solver(&matrix).as_mut()) < 1e-14, "{n}");
    }
}

#[test]
fn chains_cost_a_few_products_however_they_are_numbered() {
    for matrix in &examples()[..5] {
        let cost = direct_solver(matrix).cost();
        assert!(cost.solve < 2.5 * matrix.values().len() as f64, "{cost:?}");
    }
}

#[test]
fn the_positions_of_a_second_order_system_cause_no_fill() {
    let matrix = second_order(30, 0.5);
    assert!(direct_solver(&matrix).cost().factor < 0.7 * SparseLu::new(&matrix).cost().factor);
}

#[test]
fn a_useless_diagonal_is_survived_and_then_forgotten() {
    for matrix in examples() {
        let (mut solver, rhs) = (direct_solver(&matrix), mixed(matrix.size()));
        assert!(error(&matrix, solver.as_mut()) < 1e-12);
        let (first, cost) = (solution(solver.as_mut(), &rhs), solver.cost());
        for row in (0..matrix.size()).step_by(37) {
            for small in [0.0, 1e-13] {
                let weak = changed(&matrix, |i, j, a| if (i, j) == (row, row) { small } else { a });
                assert!(error(&weak, solver.as_mut()) < 1e-9, "{row}");
            }
        }
        solver.factor(&matrix).unwrap();
        assert_eq!((solution(solver.as_mut(), &rhs), solver.cost()), (first, cost));
    }
}

#[test]
fn a_faulty_row_is_named() {
    for matrix in examples() {
        let mut solver = direct_solver(&matrix);
        for row in (0..matrix.size()).step_by(99) {
            let spoilt = |bad| changed(&matrix, |i, _, a| if i == row { bad } else { a });
            assert_eq!(solver.factor(&spoilt(f64::NAN)), Err(FactorError::NonFinite { row }));
            assert_eq!(solver.factor(&spoilt(0.0)), Err(FactorError::Singular { row }));
            assert!(solution(solver.as_mut(), &mixed(matrix.size()))[0].is_nan());
        }
    }
}

#[test]
fn steady_use_does_not_allocate() {
    for matrix in examples() {
        let (rhs, mut x) = (mixed(matrix.size()), mixed(matrix.size()));
        let mut solver = direct_solver(&matrix);
        solver.factor(&matrix).unwrap();
        let used = allocation_counter::measure(|| {
            solver.factor(&matrix).unwrap();
            solver.solve(&rhs, &mut x);
        });
        assert_eq!(used.count_total, 0);
    }
}

#[test]
fn the_estimate_is_near_the_counted_cost() {
    let solid = Grid { side: 14, dimensions: 3, boundary: Boundary::Fixed, ..PLANE };
    let plane = Grid { side: 70, species: 1, boundary: Boundary::Fixed, ..PLANE };
    for matrix in examples().into_iter().chain([solid.matrix(1.0), plane.matrix(1.0)]) {
        let (estimate, counted) = (estimate_direct(&matrix).0, direct_solver(&matrix).cost());
        for ratio in [estimate.factor / counted.factor, estimate.solve / counted.solve] {
            assert!((0.4..2.5).contains(&ratio), "{estimate:?} against {counted:?}");
        }
    }
}

/// The first species is absent and depends on no other, but the others depend strongly on it.
#[test]
fn an_absent_species_stays_exactly_zero() {
    for (dimensions, side, species) in [(1, 1, 3), (1, 5, 2), (1, 20, 2), (1, 200, 2), (2, 12, 3)] {
        let grid =
            Grid { dimensions, side, species, reaction: 1e-2, order: Order::Interleaved, ..PLANE };
        let absent = |i: usize| i.is_multiple_of(species);
        let matrix = changed(&grid.matrix(10.0), |i, j, a| match (absent(i), absent(j)) {
            (true, false) => 0.0,
            (false, true) => 1e3 * (2.0 + noise(i, j)),
            _ => a,
        });
        let rhs: Vec<_> =
            (0..matrix.size()).map(|i| if absent(i) { 0.0 } else { noise(i, 0) }).collect();
        let solvers: [Box<dyn Factorization>; 6] = [
            direct_solver(&matrix),
            Box::new(DenseLu::new(&matrix)),
            Box::new(BandedLu::new(&matrix)),
            Box::new(SparseLu::new(&matrix)),
            Box::new(BlockJacobi::new(&matrix)),
            Box::new(Ilu::new(&matrix)),
        ];
        for (kind, mut solver) in solvers.into_iter().enumerate() {
            solver.factor(&matrix).unwrap();
            let x = solution(solver.as_mut(), &rhs);
            assert!((0..x.len()).all(|i| (x[i] == 0.0) == absent(i)), "{kind} on {grid:?}");
        }
    }
}
