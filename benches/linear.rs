//! Factorisations, preconditioners and Krylov solvers on `I - 0.01 J` of the catalogue.

use criterion::Criterion;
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
    let mut problem = problem(name);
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
