//! How well the preconditioners approximate the inverse.

#[allow(dead_code)]
mod matrices;

use limm_linalg::{BlockJacobi, Factorization, Ilu, Multigrid, SparseLu, SparseMatrix};
use matrices::{
    Boundary, Grid, Order, PLANE, assemble, changed, iterations, mixed, product, solution,
};

/// Checks that `solver`, given `matrix`, inverts the entries that `keep` selects.
fn assert_inverts(
    mut solver: impl Factorization,
    matrix: &SparseMatrix,
    keep: impl Fn(usize, usize) -> bool,
) {
    let entries = matrix.entries().zip(matrix.values()).map(|((i, j), &value)| (i, j, value));
    let part = assemble(matrix.size(), &entries.filter(|e| keep(e.0, e.1)).collect::<Vec<_>>());
    solver.factor(matrix).unwrap();
    let x = mixed(matrix.size());
    let found = solution(&mut solver, &product(&part, &x));
    assert!(x.iter().zip(found).all(|(x, found)| (x - found).abs() < 1e-10));
}

#[test]
fn block_jacobi_finds_the_points() {
    for species in [1, 2, 3, 4, 7, 20] {
        let grid = Grid { side: 12, species, reaction: 1.0, ..PLANE };
        let matrix = grid.matrix(10.0);
        assert_inverts(BlockJacobi::new(&matrix), &matrix, |i, j| i % 144 == j % 144);
        let matrix = Grid { order: Order::Interleaved, ..grid }.matrix(10.0);
        assert_inverts(BlockJacobi::new(&matrix), &matrix, |i, j| i / species == j / species);
    }
}

#[test]
fn ilu_is_exact_without_fill() {
    let line =
        Grid { dimensions: 1, species: 1, boundary: Boundary::Mirror, ..PLANE }.matrix(100.0);
    let full = Grid { side: 1, species: 6, reaction: 1.0, ..PLANE }.matrix(10.0);
    for matrix in [line, full] {
        assert_inverts(Ilu::new(&matrix), &matrix, |_, _| true);
    }
}

/// One hierarchy, built while the matrix is almost the identity, must serve every stiffness.
fn assert_multigrid_converges(grid: Grid, most: usize) {
    let mut solver = Multigrid::new(&grid.matrix(1.0));
    for stiffness in [1e-6, 1.0, 10.0, 1e3, 1e6] {
        let matrix = grid.matrix(stiffness);
        solver.factor(&matrix).unwrap();
        let count = iterations(&matrix, &mut solver, 1e6);
        assert!(count <= most, "{count} iterations at {stiffness} on {grid:?}");
    }
}

#[test]
fn multigrid_iterations_do_not_grow_with_the_grid() {
    for boundary in [Boundary::Periodic, Boundary::Fixed, Boundary::Mirror] {
        for (dimensions, side) in [(1, 500), (2, 32), (2, 63), (2, 200), (3, 12), (3, 24)] {
            assert_multigrid_converges(Grid { dimensions, side, boundary, ..PLANE }, 9);
        }
    }
}

#[test]
fn multigrid_handles_stiff_reactions_of_any_number_of_species() {
    for species in [1, 2, 3, 4, 5, 12, 20] {
        let grid = Grid { species, reaction: 10.0, order: Order::Interleaved, ..PLANE };
        assert_multigrid_converges(grid, 9);
        assert_multigrid_converges(Grid { boundary: Boundary::Mirror, ..grid }, 9);
    }
}

#[test]
fn multigrid_does_not_depend_on_units() {
    let [plain, scaled] = [1.0, 1e12].map(|units| {
        let matrix = Grid { reaction: 1.0, units, ..PLANE }.matrix(1e4);
        let unit = |i| if i < matrix.size() / 2 { 1.0 } else { units };
        let rhs: Vec<_> =
            mixed(matrix.size()).iter().enumerate().map(|(i, b)| b * unit(i)).collect();
        let mut solver = Multigrid::new(&matrix);
        solver.factor(&matrix).unwrap();
        solution(&mut solver, &rhs).iter().enumerate().map(|(i, x)| x / unit(i)).collect::<Vec<_>>()
    });
    assert!(plain.iter().zip(scaled).all(|(a, b)| (a - b).abs() < 1e-9));
}

#[test]
fn multigrid_handles_an_activator_that_makes_diagonals_negative() {
    let diffusion = Grid { side: 64, reaction: 0.0, ..PLANE };
    for gamma in [1e-3, 0.1, 1.0, 10.0] {
        let mut matrix = diffusion.matrix(3e5 * gamma);
        let points = matrix.size() / 2;
        for u in 0..points {
            // The Brusselator's Jacobian near its steady state.
            let (v, rate) = (u + points, 6.8 + (0.01 * u as f64).sin());
            for (i, j, entry) in [(u, u, rate - 4.4), (u, v, 1.0), (v, u, 3.4 - rate), (v, v, -1.0)]
            {
                let position = matrix.position(i, j).unwrap();
                matrix.values_mut()[position] -= gamma * entry;
            }
        }
        let mut solver = Multigrid::new(&matrix);
        solver.factor(&matrix).unwrap();
        let count = iterations(&matrix, &mut solver, 1e6);
        assert!(count <= 9, "{count} iterations at {gamma}");
    }
}

#[test]
fn multigrid_converges_with_central_advection() {
    let mut matrix = Grid { side: 64, species: 1, ..PLANE }.matrix(8.0);
    for i in 0..matrix.size() {
        for (shift, entry) in [(1, 3.0), (63, -3.0)] {
            let position = matrix.position(i, i / 64 * 64 + (i + shift) % 64).unwrap();
            matrix.values_mut()[position] += entry;
        }
    }
    let mut solver = Multigrid::new(&matrix);
    solver.factor(&matrix).unwrap();
    let count = iterations(&matrix, &mut solver, 1e3);
    assert!(count <= 20, "{count} iterations");
}

/// Diffusion on a line, and one unknown that is coupled to all the others both ways.
fn line_with_hub(side: usize, hub_first: bool) -> SparseMatrix {
    let line =
        Grid { side, dimensions: 1, species: 1, boundary: Boundary::Mirror, ..PLANE }.matrix(1e5);
    let (hub, shift) = if hub_first { (0, 1) } else { (side, 0) };
    let inner = line.entries().zip(line.values()).map(|((i, j), &a)| (i + shift, j + shift, a));
    let spokes = (shift..side + shift).flat_map(|i| [(i, hub, -0.5), (hub, i, -0.5 / side as f64)]);
    assemble(side + 1, &inner.chain(spokes).chain([(hub, hub, 1.5)]).collect::<Vec<_>>())
}

#[test]
fn one_unknown_coupled_to_all_keeps_memory_and_work_linear() {
    type Build = fn(&SparseMatrix) -> Box<dyn Factorization>;
    let kinds: [Build; 3] = [
        |a| Box::new(Multigrid::new(a)),
        |a| Box::new(Ilu::new(a)),
        |a| Box::new(BlockJacobi::new(a)),
    ];
    for hub_first in [false, true] {
        let matrix = line_with_hub(12_000, hub_first);
        for (kind, build) in kinds.into_iter().enumerate() {
            let mut solver = None;
            let used = allocation_counter::measure(|| {
                solver.insert(build(&matrix)).factor(&matrix).unwrap()
            });
            let mut solver = solver.unwrap();
            assert!(used.bytes_max < 1000 * 12_000, "{kind}: {used:?}");
            assert!(solver.cost().factor < 1000.0 * 12_000.0, "{kind}");
            assert!(kind == 2 || iterations(&matrix, solver.as_mut(), 1e6) <= 12, "{kind}");
        }
    }
}

/// The textbook elimination on a full array, as the truth for patterns with every kind of entry.
#[test]
fn ilu_matches_the_plain_algorithm_in_both_precisions() {
    let solid = Grid {
        side: 3,
        dimensions: 3,
        species: 3,
        reaction: 0.1,
        order: Order::Interleaved,
        ..PLANE
    };
    for matrix in
        [solid.matrix(20.0), Grid { side: 7, ..PLANE }.matrix(20.0), line_with_hub(90, true)]
    {
        let (n, stored) = (matrix.size(), |i, j| matrix.position(i, j).is_some());
        let mut full = vec![vec![0.0; n]; n];
        matrix.entries().zip(matrix.values()).for_each(|((i, j), &a)| full[i][j] = a);
        for (i, k) in matrix.entries().filter(|&(i, k)| k < i) {
            full[i][k] /= full[k][k];
            (k + 1..n)
                .filter(|&j| stored(i, j))
                .for_each(|j| full[i][j] -= full[i][k] * full[k][j]);
        }
        let (rhs, mut x) = (mixed(n), mixed(n));
        (0..n).for_each(|i| x[i] -= (0..i).map(|j| full[i][j] * x[j]).sum::<f64>());
        for i in (0..n).rev() {
            x[i] = (x[i] - (i + 1..n).map(|j| full[i][j] * x[j]).sum::<f64>()) / full[i][i];
        }
        let mut ilu = Ilu::new(&matrix);
        ilu.factor(&matrix).unwrap();
        assert!(solution(&mut ilu, &rhs).iter().zip(&x).all(|(a, b)| (a - b).abs() < 1e-9));
        assert_single_matches(&mut ilu, n);
        let mut jacobi = BlockJacobi::new(&matrix);
        jacobi.factor(&matrix).unwrap();
        assert_single_matches(&mut jacobi, n);
    }
}

fn assert_single_matches(solver: &mut dyn Factorization, size: usize) {
    let (rhs, mut single) = (mixed(size), vec![0.0; size]);
    let x = solution(solver, &rhs);
    assert!(solver.solve_single(&rhs.iter().map(|&b| b as f32).collect::<Vec<_>>(), &mut single));
    let total: f64 = x.iter().map(|x| x.abs()).sum();
    let multiple = single.iter().map(|&x| f64::from(x.abs())).sum::<f64>() / total;
    let gap: f64 =
        x.iter().zip(single).map(|(x, single)| (x - f64::from(single) / multiple).abs()).sum();
    assert!(gap < 1e-5 * total, "{gap:e}");
}

#[test]
fn threads_do_not_change_the_bits() {
    type Build = fn(&SparseMatrix) -> Box<dyn Factorization>;
    let kinds: [(Build, usize); 4] = [
        (|a| Box::new(Multigrid::new(a)), 260),
        (|a| Box::new(BlockJacobi::new(a)), 260),
        (|a| Box::new(Ilu::new(a)), 260),
        (|a| Box::new(SparseLu::new(a)), 110),
    ];
    for (order, (build, side)) in [Order::Interleaved, Order::SpeciesMajor]
        .into_iter()
        .flat_map(|order| kinds.map(|kind| (order, kind)))
    {
        let matrices =
            [1e4, 100.0].map(|stiffness| Grid { side, order, ..PLANE }.matrix(stiffness));
        let rhs = mixed(matrices[0].size());
        let [one, three] = [1, 3].map(|threads| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            pool.install(|| {
                let (mut solver, mut single) = (build(&matrices[0]), vec![0.0; rhs.len()]);
                matrices.iter().for_each(|matrix| solver.factor(matrix).unwrap());
                solver
                    .solve_single(&rhs.iter().map(|&b| b as f32).collect::<Vec<_>>(), &mut single);
                (solution(solver.as_mut(), &rhs), single)
            })
        });
        assert!(one == three && one.0.iter().all(|x| x.is_finite()), "{order:?} {side}");
    }
}

#[test]
fn subdomains_cost_ilu_no_iterations_and_leave_a_line_whole() {
    for order in [Order::Interleaved, Order::SpeciesMajor] {
        let [whole, cut] = [250, 260].map(|side| {
            let matrix = Grid { side, order, ..PLANE }.matrix(30.0);
            let mut ilu = Ilu::new(&matrix);
            ilu.factor(&matrix).unwrap();
            assert_single_matches(&mut ilu, matrix.size());
            iterations(&matrix, &mut ilu, 1e4)
        });
        assert!(cut <= whole + 1, "{cut} against {whole}");
    }
    let line =
        Grid { side: 1 << 17, dimensions: 1, species: 1, boundary: Boundary::Mirror, ..PLANE };
    assert_inverts(Ilu::new(&line.matrix(100.0)), &line.matrix(100.0), |_, _| true);
}

/// Diffusion whose strength changes from point to point in the rows that `varies` selects.
fn uneven(stiffness: f64, varies: impl Fn(usize) -> bool) -> SparseMatrix {
    let even = Grid { side: 40, boundary: Boundary::Fixed, ..PLANE }.matrix(stiffness);
    changed(
        &even,
        |i, _, value| if varies(i) { value * (1.0 + 0.3 * (i as f64).sin()) } else { value },
    )
}

#[test]
fn multigrid_gives_what_it_would_without_its_shortcuts() {
    let close = |a: &[f64], b: &[f64]| {
        a.iter().zip(b).all(|(a, b)| (a - b).abs() <= 1e-9 * (1.0 + b.abs()))
    };
    let (first, rhs) = (uneven(10.0, |_| false), mixed(3200));
    let mut kept = Multigrid::new(&first);
    kept.factor(&first).unwrap();
    // A multiple of the transport, then other values, then a multiple of those.
    for matrix in
        [uneven(1e4, |_| false), uneven(1e4, |i| i % 97 > 80), uneven(30.0, |i| i % 97 > 80)]
    {
        // This has the same grids, and a matrix in between that is a multiple of no other.
        let mut renewed = Multigrid::new(&first);
        for step in [&first, &uneven(1e3, |_| true), &matrix] {
            renewed.factor(step).unwrap();
        }
        kept.factor(&matrix).unwrap();
        let expected = solution(&mut renewed, &rhs);
        assert!(close(&solution(&mut kept, &rhs), &expected));
        assert!(iterations(&matrix, &mut kept, 1e6) <= 9);
        assert_single_matches(&mut kept, rhs.len());
        let jacobian = changed(&matrix, |i, j, value| 4.0 * (f64::from(i == j) - value));
        kept.factor_shifted(&jacobian, 0.25).unwrap().unwrap();
        assert!(close(&solution(&mut kept, &rhs), &expected));
    }
}
