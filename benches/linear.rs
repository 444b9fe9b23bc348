//! Factorisations, preconditioners and Krylov solvers on `I - 0.01 J` of the catalogue.

use std::cell::{LazyCell, RefCell};

use criterion::Criterion;
use limm_bench::catalogue::{Entry, Problem};
use limm_core::System;
use limm_linalg::{
    BlockJacobi, Factorization, Goal, Ilu, Krylov, KrylovMethod, Multigrid, Operator, PackedSystem,
    Pattern, PivotedLu, SparseLu, SparseMatrix, Status, direct_solver, estimate_direct,
};

use crate::problem;

const GAMMA: f64 = 0.01;

type Analysis = fn(&SparseMatrix) -> Box<dyn Factorization>;

/// `PivotedLu` is faer's.
const EXACT: [(&str, Analysis); 2] =
    [("sparse", |a| Box::new(SparseLu::new(a))), ("pivoted", |a| Box::new(PivotedLu::new(a)))];

const APPROXIMATE: [(&str, Analysis); 3] = [
    ("block-jacobi", |a| Box::new(BlockJacobi::new(a))),
    ("ilu", |a| Box::new(Ilu::new(a))),
    ("multigrid", |a| Box::new(Multigrid::new(a))),
];

/// The matrix at the initial state, and that state as a right-hand side.
fn shifted_system(name: &str) -> (SparseMatrix, Vec<f64>) {
    shifted_system_of(problem(name))
}

fn shifted_system_of(mut problem: Problem) -> (SparseMatrix, Vec<f64>) {
    let pattern = problem.model.jacobian_pattern().expect("its Jacobian is sparse");
    let mut values = vec![0.0; pattern.count()];
    problem.model.jacobian(0.0, &problem.y0, &mut values).expect("the state is valid");
    let mut matrix = pattern.to_matrix().expect("the pattern is valid");
    let jacobian = pattern.entries().zip(values).map(|(entry, value)| (entry, -GAMMA * value));
    for ((i, j), value) in jacobian.chain((0..pattern.size()).map(|i| ((i, i), 1.0))) {
        let position = matrix.position(i, j).expect("the pattern has the entry");
        matrix.values_mut()[position] += value;
    }
    (matrix, problem.y0)
}

/// The first factorisation with its analysis, a later one, and a solve.
pub fn factorizations(criterion: &mut Criterion) {
    let (matrix, rhs) = shifted_system("gray-scott");
    let mut x = vec![0.0; rhs.len()];
    for (title, kinds) in [("lu", &EXACT[..]), ("preconditioner", &APPROXIMATE[..])] {
        let mut group = criterion.benchmark_group(title);
        for &(name, analyse) in kinds {
            group.bench_function(format!("first/{name}"), |b| b.iter(|| factor(analyse, &matrix)));
            let mut factors = factor(analyse, &matrix);
            group.bench_function(format!("factor/{name}"), |b| b.iter(|| factors.factor(&matrix)));
            group.bench_function(format!("solve/{name}"), |b| {
                b.iter(|| factors.solve(&rhs, &mut x))
            });
        }
    }
}

/// The chosen solver on a narrow, a periodic and a bordered band, on meshes, and on tiny systems.
pub fn direct(criterion: &mut Criterion) {
    let sparse = ["medakzo", "kuramoto", "beckdo", "plate", "cavity", "cahn-hilliard"];
    let sparse = sparse.map(|name| (name.to_owned(), shifted_system(name).0));
    let dense = [3, 8, 15, 100].map(|size| (format!("dense-{size}"), dense_matrix(size)));
    let mut group = criterion.benchmark_group("direct");
    for (name, matrix) in sparse.into_iter().chain(dense) {
        let (rhs, mut x) = (vec![1.0; matrix.size()], vec![0.0; matrix.size()]);
        let mut lu = factor(direct_solver, &matrix);
        group.bench_function(format!("estimate/{name}"), |b| b.iter(|| estimate_direct(&matrix)));
        group
            .bench_function(format!("first/{name}"), |b| b.iter(|| factor(direct_solver, &matrix)));
        group.bench_function(format!("factor/{name}"), |b| b.iter(|| lu.factor(&matrix)));
        group.bench_function(format!("solve/{name}"), |b| b.iter(|| lu.solve(&rhs, &mut x)));
    }
}

fn dense_matrix(size: usize) -> SparseMatrix {
    let mut matrix = Pattern::dense(size).to_matrix().expect("the pattern is valid");
    for (k, value) in matrix.values_mut().iter_mut().enumerate() {
        *value = ((k * k) as f64).sin() + if k % (size + 1) == 0 { size as f64 } else { 0.0 };
    }
    matrix
}

/// The unit of `Cost` beside up to 20 iterations with the packed matrix, whose goal sets the precision.
pub fn packed(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("packed");
    for name in ["gray-scott", "cahn-hilliard", "foodweb"] {
        let (matrix, rhs) = shifted_system(name);
        let (weights, mut x, mut residual) = (vec![1.0; rhs.len()], rhs.clone(), rhs.clone());
        group.bench_function(format!("unit/{name}"), |b| b.iter(|| matrix.multiply(&rhs, &mut x)));
        group.bench_function(format!("new/{name}"), |b| b.iter(|| PackedSystem::new(&matrix)));
        let (mut system, mut ilu) = (PackedSystem::new(&matrix), Ilu::new(&matrix));
        system.load(&matrix);
        ilu.factor(&matrix).expect("no pivot vanishes");
        for (precision, reduction) in [("single", 1e-4), ("double", 1e-12)] {
            let goal = Goal::new(&weights, 0.0).relative(reduction).max_iterations(20);
            for (preconditioner, used) in [("none", false), ("ilu", true)] {
                group.bench_function(format!("{precision}/{preconditioner}/{name}"), |bencher| {
                    bencher.iter(|| {
                        residual.copy_from_slice(&rhs);
                        let ilu = used.then_some(&mut ilu as &mut dyn Factorization);
                        let method = KrylovMethod::BiCgStab;
                        system.improve(&matrix, None, method, ilu, &mut residual, &mut x, goal)
                    })
                });
            }
        }
    }
}

fn factor(analyse: Analysis, matrix: &SparseMatrix) -> Box<dyn Factorization> {
    let mut factors = analyse(matrix);
    factors.factor(matrix).expect("the matrix is regular");
    factors
}

struct Preconditioned<'a>(&'a SparseMatrix, Option<Box<dyn Factorization>>);

impl Operator for Preconditioned<'_> {
    fn apply(&mut self, x: &[f64], out: &mut [f64]) {
        self.0.multiply(x, out);
    }

    fn is_preconditioned(&self) -> bool {
        self.1.is_some()
    }

    fn precondition(&mut self, rhs: &[f64], out: &mut [f64]) {
        self.1.iter_mut().for_each(|factors| factors.solve(rhs, out));
    }
}

/// A solve from zero to a millionth of the residual.
pub fn krylov(criterion: &mut Criterion) {
    let (matrix, rhs) = shifted_system("gray-scott");
    let (weights, mut x) = (vec![1.0; rhs.len()], vec![0.0; rhs.len()]);
    let mut krylov = Krylov::new(rhs.len());
    let mut group = criterion.benchmark_group("krylov");
    let preconditioners = APPROXIMATE.map(|(name, analyse)| (name, Some(factor(analyse, &matrix))));
    for (preconditioner, factors) in [("none", None)].into_iter().chain(preconditioners) {
        let mut operator = Preconditioned(&matrix, factors);
        for (name, method) in
            [("gmres30", KrylovMethod::Gmres { restart: 30 }), ("bicgstab", KrylovMethod::BiCgStab)]
        {
            group.bench_function(format!("{name}/{preconditioner}"), |bencher| {
                bencher.iter(|| {
                    x.fill(0.0);
                    let goal = Goal::new(&weights, 0.0).relative(1e-6).max_iterations(1000);
                    let report = krylov.solve(method, &mut operator, &rhs, &mut x, goal);
                    assert_eq!(report.status, Status::Converged);
                })
            });
        }
    }
}

/// Diffusion on a square with fixed edges, a thousand times as strong along x as along y.
fn anisotropic(side: usize) -> SparseMatrix {
    let weights = [1e3, 1.0].map(|strength| GAMMA * strength * (side * side) as f64);
    let row = move |i: usize| {
        let axes = [(i % side, 1, weights[0]), (i / side, side, weights[1])].into_iter();
        let links = axes.flat_map(move |(at, stride, weight)| {
            let ends = [(at > 0).then(|| i - stride), (at + 1 < side).then_some(i + stride)];
            ends.into_iter().flatten().map(move |j| (i, j, -weight))
        });
        links.chain([(i, i, 1.0 + 2.0 * (weights[0] + weights[1]))])
    };
    let entries = (0..side * side).flat_map(row);
    let mut matrix =
        SparseMatrix::zeros(side * side, entries.clone().map(|(i, j, _)| (i, j))).expect("it fits");
    for (i, j, value) in entries {
        let position = matrix.position(i, j).expect("the pattern has the entry");
        matrix.values_mut()[position] = value;
    }
    matrix
}

#[cfg(feature = "hypre")]
fn boomer_amg(block: &SparseMatrix) -> Box<dyn Factorization> {
    limm_bench::ranks::start_alone();
    let rows = limm_linalg::RankRows { offset: 0, block, couplings: &[], species: None };
    let alone = limm_core::mpi::topology::SimpleCommunicator::self_comm();
    Box::new(limm_linalg::BoomerAmg::new(&alone, rows).expect("it is small enough"))
}

/// Our multigrid, and with the feature `hypre` BoomerAMG: the first set-up, a later one and a
/// cycle. It prints the iterations of GMRES that cut a rough residual by 1e8.
pub fn multigrids(criterion: &mut Criterion) {
    fn of(name: &str, n: usize) -> SparseMatrix {
        let problem = Entry::find(name).and_then(|entry| entry.build(Some(n)));
        shifted_system_of(problem.expect("it is in the catalogue")).0
    }
    let matrices = [
        ("brusselator", (|| of("brusselator", 512)) as fn() -> SparseMatrix),
        ("brusselator-3d", || of("brusselator-3d", 64)),
        ("anisotropic", || anisotropic(512)),
    ];
    let kinds: &[(&str, Analysis)] = &[
        ("ours", |a| Box::new(Multigrid::new(a))),
        #[cfg(feature = "hypre")]
        ("hypre", boomer_amg),
    ];
    let mut group = criterion.benchmark_group("multigrid");
    for (title, build) in matrices {
        // These are large, and so are built only for a benchmark that runs.
        let matrix = LazyCell::new(build);
        let rough =
            || (0..matrix.size()).map(|i| 1.0 + ((i * i % 1009) as f64).sin()).collect::<Vec<_>>();
        for &(name, analyse) in kinds {
            let factors = LazyCell::new(|| {
                let mut operator = Preconditioned(&matrix, Some(factor(analyse, &matrix)));
                let (weights, mut x) = (vec![1.0; matrix.size()], vec![0.0; matrix.size()]);
                let (gmres, goal) =
                    (KrylovMethod::Gmres { restart: 30 }, Goal::new(&weights, 0.0).relative(1e-8));
                let report =
                    Krylov::new(x.len()).solve(gmres, &mut operator, &rough(), &mut x, goal);
                println!(
                    "{title} with {name}: {:?} in {} iterations",
                    report.status, report.iterations
                );
                RefCell::new(operator.1.expect("it was given"))
            });
            group.bench_function(format!("first/{name}/{title}"), |b| {
                let matrix = &*matrix;
                b.iter(|| factor(analyse, matrix))
            });
            group.bench_function(format!("factor/{name}/{title}"), |b| {
                let mut factors = factors.borrow_mut();
                b.iter(|| factors.factor(&matrix))
            });
            group.bench_function(format!("cycle/{name}/{title}"), |b| {
                let (mut factors, rhs, mut x) = (factors.borrow_mut(), rough(), rough());
                b.iter(|| factors.solve(&rhs, &mut x))
            });
        }
        let factors = LazyCell::new(|| RefCell::new(factor(kinds[0].1, &matrix)));
        group.bench_function(format!("single/ours/{title}"), |b| {
            let rhs: Vec<_> = rough().into_iter().map(|value| value as f32).collect();
            let (mut factors, mut x) = (factors.borrow_mut(), rhs.clone());
            b.iter(|| assert!(factors.solve_single(&rhs, &mut x)))
        });
    }
}
