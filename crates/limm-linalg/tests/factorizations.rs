//! Every factorisation on random matrices, bad input and repeated use.

#[allow(dead_code)]
mod matrices;

use limm_linalg::{
    BandedLu, BlockJacobi, DenseLu, FactorError, Factorization, Ilu, Multigrid, PivotedLu,
    SparseLu, SparseMatrix,
};
use matrices::{Grid, PLANE, assemble, changed, mixed, product, solution};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

type Solvers = Vec<(&'static str, Box<dyn Factorization>)>;

fn exact(pattern: &SparseMatrix) -> Solvers {
    vec![
        ("dense", Box::new(DenseLu::new(pattern))),
        ("banded", Box::new(BandedLu::new(pattern))),
        ("sparse", Box::new(SparseLu::new(pattern))),
        ("pivoted", Box::new(PivotedLu::new(pattern))),
    ]
}

fn all(pattern: &SparseMatrix) -> Solvers {
    let mut solvers = exact(pattern);
    solvers.push(("jacobi", Box::new(BlockJacobi::new(pattern))));
    solvers.push(("ilu", Box::new(Ilu::new(pattern))));
    solvers.push(("multigrid", Box::new(Multigrid::new(pattern))));
    solvers
}

/// The largest residual, each against the size of its own row.
fn backward_error(matrix: &SparseMatrix, solver: &mut dyn Factorization) -> f64 {
    let rhs = product(matrix, &mixed(matrix.size()));
    let x = solution(solver, &rhs);
    assert!(x.iter().all(|x| x.is_finite()));
    let (image, largest) = (product(matrix, &x), x.iter().fold(0.0, |top, x| x.abs().max(top)));
    let norm = |row| matrix.values()[matrix.row(row)].iter().map(|v| v.abs()).sum::<f64>();
    (0..x.len()).map(|i| (image[i] - rhs[i]).abs() / (norm(i) * largest)).fold(0.0, f64::max)
}

prop_compose! {
    /// Not dominant, and badly scaled. Unless `shift` is zero, most of the diagonal is zero.
    fn random_matrix()(n in prop_oneof![1..12usize, 1..130usize])(
        entries in prop::collection::vec((0..n, 0..n, -1.0..1.0), 0..6 * n),
        rows in prop::collection::vec((0.1..1.0, -1.0..1.0, -1.0..1.0), n),
        shift in prop_oneof![Just(0), 0..n],
        decades in prop_oneof![Just(0.0), Just(6.0)],
    ) -> SparseMatrix {
        let n = rows.len();
        let transversal = (0..n).map(|i| (i, (i + shift) % n, rows[i].0));
        let scale = |i: usize, j: usize| 10f64.powf(decades * (5.0 * rows[i].1 + rows[j].2));
        let scaled = |(i, j, value): (_, _, f64)| (i, j, value * scale(i, j));
        assemble(n, &transversal.chain(entries).map(scaled).collect::<Vec<_>>())
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(6),
        failure_persistence: None,
        ..ProptestConfig::with_cases(300)
    })]

    #[test]
    fn exact_methods_are_backward_stable(matrix in random_matrix()) {
        for (name, mut solver) in exact(&matrix) {
            prop_assert_eq!(solver.factor(&matrix), Ok(()), "{}", name);
            let error = backward_error(&matrix, solver.as_mut());
            prop_assert!(error < 1e-13, "{name}: {error:e}");
        }
    }

    #[test]
    fn results_are_finite_and_free_of_history(matrix in random_matrix()) {
        let earlier = changed(&matrix, |i, j, _| if i == j { 0.0 } else { (i + 2 * j) as f64 });
        let rhs = mixed(matrix.size());
        for ((name, mut fresh), (_, mut used)) in all(&matrix).into_iter().zip(all(&matrix)) {
            used.factor(&earlier).ok();
            used.forget();
            let outcome = fresh.factor(&matrix);
            prop_assert_eq!(used.factor(&matrix), outcome, "{}", name);
            let x = solution(fresh.as_mut(), &rhs);
            prop_assert!(x.iter().all(|x| x.is_finite() == outcome.is_ok()), "{name}");
            prop_assert!(outcome.is_err() || x == solution(used.as_mut(), &rhs), "{name}");
        }
    }

    #[test]
    fn an_entry_that_is_not_finite_is_refused(
        matrix in random_matrix(),
        place in any::<prop::sample::Index>(),
        bad in prop::sample::select(vec![f64::NAN, f64::INFINITY]),
    ) {
        let (row, column) = matrix.entries().nth(place.index(matrix.values().len())).unwrap();
        let good = changed(&matrix, |i, j, _| if i == j { 1e3 } else { -1.0 });
        let broken = changed(&good, |i, j, value| if (i, j) == (row, column) { bad } else { value });
        for (name, mut solver) in all(&matrix) {
            prop_assert_eq!(solver.factor(&good), Ok(()), "{}", name);
            prop_assert_eq!(solver.factor(&broken), Err(FactorError::NonFinite { row }), "{}", name);
            let x = solution(solver.as_mut(), &mixed(matrix.size()));
            prop_assert!(x.iter().all(|x| x.is_nan()), "{name}");
        }
    }

    #[test]
    fn a_zero_column_is_singular(matrix in random_matrix(), place in any::<prop::sample::Index>()) {
        let column = place.index(matrix.size());
        let singular = changed(&matrix, |_, j, value| if j == column { 0.0 } else { value });
        for (name, mut solver) in exact(&matrix) {
            let outcome = solver.factor(&singular);
            prop_assert!(matches!(outcome, Err(FactorError::Singular { .. })), "{name}: {outcome:?}");
        }
    }
}

#[test]
fn diagonal_matrices_from_size_zero_are_solved() {
    for n in 0..4 {
        let matrix = assemble(n, &(0..n).map(|i| (i, i, 4.0)).collect::<Vec<_>>());
        for (name, mut solver) in all(&matrix) {
            assert!(solver.cost().factor.is_finite(), "{name}");
            assert_eq!(solver.factor(&matrix), Ok(()), "{name}");
            assert_eq!(solution(solver.as_mut(), &vec![2.0; n]), vec![0.5; n], "{name}");
            assert!(solver.cost().solve.is_finite(), "{name}");
        }
    }
}

#[test]
fn misuse_gives_an_error_or_nan() {
    let [upper, lower] =
        [(0, 1), (1, 0)].map(|(i, j)| assemble(2, &[(0, 0, 1.0), (1, 1, 1.0), (i, j, 1.0)]));
    for (name, mut solver) in all(&upper) {
        assert!(solution(solver.as_mut(), &[1.0; 2])[0].is_nan(), "{name}");
        assert_eq!(solver.factor(&lower), Err(FactorError::PatternChanged), "{name}");
        solver.factor(&upper).unwrap();
        assert!(solution(solver.as_mut(), &[1.0; 3])[0].is_nan(), "{name}");
    }
}

#[test]
fn sparse_lu_is_stable_on_wide_fronts_and_recovers_from_its_fall_back() {
    let grid = Grid { reaction: 10.0, units: 1e6, ..PLANE };
    let (matrix, rhs) = (grid.matrix(1e4), mixed(2 * 32 * 32));
    let mut solver = SparseLu::new(&matrix);
    solver.factor(&matrix).unwrap();
    let (first, cost) = (solution(&mut solver, &rhs), solver.cost());
    for weight in [1.0, 0.5, 0.0] {
        let weakened = changed(&PLANE.matrix(1e4), |i, j, value| {
            value * if i == j { weight } else { 1.0 + 0.3 * ((i + 3 * j) as f64).sin() }
        });
        solver.factor(&weakened).unwrap();
        assert!(backward_error(&weakened, &mut solver) < 1e-13, "{weight}");
    }
    assert!(solver.cost().factor > cost.factor);
    solver.factor(&matrix).unwrap();
    assert!(backward_error(&matrix, &mut solver) < 1e-14);
    assert_eq!((solution(&mut solver, &rhs), solver.cost()), (first, cost));
}

#[test]
fn steady_use_does_not_allocate() {
    for side in [2, 5, 20] {
        let [first, second] = [0.1, 1e5].map(|stiffness| Grid { side, ..PLANE }.matrix(stiffness));
        let (rhs, mut x) = (mixed(first.size()), mixed(first.size()));
        for (name, mut solver) in all(&first) {
            solver.factor(&first).unwrap();
            let factor = allocation_counter::measure(|| solver.factor(&second).unwrap());
            let solve = allocation_counter::measure(|| solver.solve(&rhs, &mut x));
            assert!(factor.count_total == 0 || name == "pivoted", "{name} {side}");
            assert_eq!(solve.count_total, 0, "{name} {side}");
        }
    }
}
