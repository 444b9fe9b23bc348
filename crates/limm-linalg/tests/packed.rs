//! Solves with a packed matrix, judged by residuals from the row-by-row product.

#[allow(dead_code)]
mod matrices;

use limm_linalg::{
    Factorization, Goal, Ilu, KrylovMethod, PackedSystem, Report, SparseMatrix, Status,
};
use matrices::{Boundary, Grid, Order, PLANE, assemble, changed, mixed, product};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const METHODS: [KrylovMethod; 3] =
    [KrylovMethod::ConjugateGradients, KrylovMethod::BiCgStab, KrylovMethod::Gmres { restart: 20 }];

/// A system that is handed over whole, or as the Jacobian and the shift that make it.
struct Case {
    system: SparseMatrix,
    shift: Option<f64>,
    weights: Vec<f64>,
    rhs: Vec<f64>,
}

impl Case {
    fn new(system: SparseMatrix, shift: Option<f64>) -> Self {
        Self { shift, weights: vec![1.0; system.size()], rhs: mixed(system.size()), system }
    }

    fn loaded(&self) -> SparseMatrix {
        let jacobian = |i, j, a: f64, gamma: f64| (f64::from(i == j) - a) / gamma;
        changed(&self.system, |i, j, a| self.shift.map_or(a, |gamma| jacobian(i, j, a, gamma)))
    }

    fn norm(&self, vector: impl Iterator<Item = f64>) -> f64 {
        vector.zip(&self.weights).map(|(r, w)| (r * w).powi(2)).sum::<f64>().sqrt()
    }

    /// Checks that the report and the updated residual tell the truth.
    fn solve(
        &self,
        method: KrylovMethod,
        factors: Option<&mut dyn Factorization>,
        reduction: f64,
    ) -> (Report, Vec<f64>) {
        let matrix = self.loaded();
        let mut packed = PackedSystem::new(&matrix);
        packed.load(&matrix);
        let (mut residual, mut x) = (self.rhs.clone(), vec![0.0; matrix.size()]);
        let goal = Goal::new(&self.weights, 0.0).relative(reduction);
        let report =
            packed.improve(&matrix, self.shift, method, factors, &mut residual, &mut x, goal);
        let truth: Vec<_> =
            self.rhs.iter().zip(product(&self.system, &x)).map(|(b, ax)| b - ax).collect();
        let target = reduction * self.norm(self.rhs.iter().copied());
        if report.status == Status::Converged {
            let gap = self.norm(truth.iter().zip(&residual).map(|(a, b)| a - b));
            assert!(gap <= 0.3 * target, "{method:?}: {gap:e} against {target:e} after {report:?}");
            assert!(self.norm(residual.into_iter()) <= 1.001 * target, "{method:?}");
            assert!(report.residual <= report.target);
        }
        (report, x)
    }

    fn assert_converges(&self, reduction: f64) {
        for method in METHODS {
            assert_eq!(
                self.solve(method, None, reduction).0.status,
                Status::Converged,
                "{method:?}"
            );
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(4),
        failure_persistence: None,
        ..ProptestConfig::with_cases(100)
    })]

    #[test]
    fn diagonals_and_stray_entries_are_all_applied(
        n in prop_oneof![1..70usize, 1..2200usize],
        offsets in prop::collection::vec(0..2200usize, 0..5),
        strays in prop::collection::vec((0..2200usize, 0..2200usize), 0..60),
        shift in prop::option::of(1e-3..1e3),
        reduction in prop::sample::select(vec![1e-4, 1e-11]),
    ) {
        let diagonals = offsets.iter().flat_map(|&k| (0..n).filter(move |i| (i + k) % 7 > 0).map(move |i| (i, i + k)));
        let mut entries: Vec<_> = (0..n).map(|i| (i, i, 1.0)).collect();
        for (i, j) in diagonals.chain(strays).map(|(i, j)| (i % n, j % n)) {
            let pull = 1.0 + (i % 3) as f64;
            entries.extend([(i, j, -pull), (j, i, -pull), (i, i, pull), (j, j, pull)]);
        }
        Case::new(assemble(n, &entries), shift).assert_converges(reduction);
    }

    #[test]
    fn no_scale_is_out_of_range(decades in [-100..100, -60..60, -40..40], shifted: bool) {
        let [state, matrix, units] = decades.map(|decade| 10f64.powi(decade));
        let system = Grid { side: 8, reaction: 0.1, units, ..PLANE }.matrix(10.0);
        let mut case = match shifted {
            true => Case::new(system, Some(matrix)),
            false => Case::new(changed(&system, |_, _, a| matrix * a), None),
        };
        for i in 0..128 {
            let unit = state * if i < 64 { 1.0 } else { units };
            (case.rhs[i], case.weights[i]) = (case.rhs[i] * unit, 1.0 / unit);
        }
        for method in &METHODS[1..] {
            prop_assert_eq!(case.solve(*method, None, 1e-3).0.status, Status::Converged);
        }
    }
}

#[test]
fn dense_blocks_are_applied_without_reading_their_empty_diagonals() {
    for species in [5, 12, 20, 33] {
        let grid = Grid { side: 7, species, reaction: 0.01, order: Order::Interleaved, ..PLANE };
        let case = Case::new(grid.matrix(10.0), Some(0.5));
        for reduction in [1e-4, 1e-11] {
            assert_eq!(case.solve(METHODS[1], None, reduction).0.status, Status::Converged);
        }
        let cost = PackedSystem::new(&case.system).cost();
        assert!(species < 20 || cost.solve < 0.2 * case.system.values().len() as f64, "{cost:?}");
    }
}

#[test]
fn single_precision_never_fakes_convergence_on_a_stiff_matrix() {
    for stiffness in [1e2, 1e4, 1e5, 1e6, 1e8, 1e10] {
        for shift in [None, Some(0.1)] {
            let system = Grid { side: 16, species: 1, ..PLANE }.matrix(stiffness);
            let case = Case::new(system, shift);
            let mut ilu = Ilu::new(&case.system);
            ilu.factor(&case.system).unwrap();
            for method in [METHODS[0], METHODS[1], KrylovMethod::Gmres { restart: 256 }] {
                // Conjugate gradients give up where the residual grows on the way.
                for factors in [None, Some(&mut ilu as &mut dyn Factorization)] {
                    let status = case.solve(method, factors, 1e-3).0.status;
                    let excused =
                        (method, status) == (METHODS[0], Status::Stalled) && stiffness > 1e2;
                    assert!(status == Status::Converged || excused, "{method:?} {stiffness}");
                }
            }
        }
    }
}

#[test]
fn a_preconditioner_cuts_the_iterations() {
    let grid = Grid { boundary: Boundary::Fixed, order: Order::Interleaved, ..PLANE };
    let case = Case::new(grid.matrix(300.0), Some(2.0));
    let mut ilu = Ilu::new(&case.system);
    ilu.factor(&case.system).unwrap();
    for &method in &METHODS[1..] {
        let plain = case.solve(method, None, 1e-3).0;
        let helped = case.solve(method, Some(&mut ilu), 1e-3).0;
        assert!(helped.status == Status::Converged && 2 * helped.iterations < plain.iterations);
    }
}

#[test]
fn an_absent_species_stays_exactly_zero() {
    let system = Grid { reaction: 0.01, order: Order::Interleaved, ..PLANE }.matrix(10.0);
    let system = changed(&system, |i, j, a| if (i % 2, j % 2) == (0, 1) { 0.0 } else { a });
    let mut case = Case::new(system, Some(1.0));
    case.rhs.iter_mut().step_by(2).for_each(|b| *b = 0.0);
    for method in METHODS {
        assert!(case.solve(method, None, 1e-3).1.iter().step_by(2).all(|&x| x == 0.0));
    }
}

#[test]
fn an_entry_that_is_not_finite_is_no_success() {
    for bad in [f64::NAN, f64::INFINITY] {
        let system =
            changed(&PLANE.matrix(10.0), |i, j, a| if (i, j) == (70, 71) { bad } else { a });
        for method in METHODS {
            assert_ne!(
                Case::new(system.clone(), None).solve(method, None, 0.01).0.status,
                Status::Converged
            );
        }
    }
}

#[test]
fn new_values_replace_the_old_without_allocating() {
    let constant = Grid { reaction: 0.0, ..PLANE }.matrix(10.0);
    let varied = changed(&constant, |i, j, a| a * (1.0 + 0.01 * ((i * j) as f64).sin()));
    let (mut packed, case) = (PackedSystem::new(&constant), Case::new(varied, None));
    for reduction in [1e-3, 1e-9] {
        let (mut residual, mut x) = (case.rhs.clone(), case.rhs.clone());
        let mut solve = |matrix| {
            residual.copy_from_slice(&case.rhs);
            x.fill(0.0);
            packed.load(matrix);
            let goal = Goal::new(&case.weights, 0.0).relative(reduction);
            let _ = packed.improve(matrix, None, METHODS[1], None, &mut residual, &mut x, goal);
        };
        solve(&constant);
        assert_eq!(allocation_counter::measure(|| solve(&case.system)).count_total, 0);
        assert_eq!(x, case.solve(METHODS[1], None, reduction).1);
    }
}

#[test]
fn threads_do_not_change_the_bits() {
    let case = Case::new(Grid { side: 260, ..PLANE }.matrix(10.0), Some(0.5));
    let [one, three] = [1, 3].map(|threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| METHODS.map(|method| case.solve(method, None, 1e-2).1))
    });
    assert!(one == three);
}
