//! One step, and whole solves.

use std::time::Instant;

use criterion::Criterion;
use limm_bench::measure::{Contender, Supply, Task};
use limm_bench::setup::MethodName::{Limm, LimmW};
use limm_bench::setup::{Setup, SolverName};
use limm_core::Solver;

use crate::problem;

const TOLERANCE: f64 = 1e-6;

/// The mean step of a run. Steps differ in cost, so only whole runs are averaged.
pub fn step(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("step");
    for (name, method, solver) in
        [("hires", Limm, SolverName::Auto), ("gray-scott", LimmW, SolverName::Spectral)]
    {
        let (mut problem, setup) = (problem(name), Setup::new(method, solver, TOLERANCE));
        let (y0, span) = (problem.y0.clone(), [0.0, problem.t_end]);
        let system = setup.system(&mut problem).expect("the problem suits the solver");
        let mut solver = Solver::new(system, span, &y0, setup.options()).expect("it starts");
        group.bench_function(name, |bencher| {
            bencher.iter_custom(|count| {
                let (started, mut steps) = (Instant::now(), 0);
                while steps < count {
                    solver.reset(span, &y0).and_then(|()| solver.solve()).expect("it is solved");
                    steps += solver.stats().steps;
                }
                started.elapsed().mul_f64(count as f64 / steps as f64)
            })
        });
    }
}

/// From the initial state to the end, set-up included.
pub fn whole(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("solve");
    for (name, contender) in [
        ("rober", Contender::Ours(Limm, SolverName::Auto, Supply::Jacobian)),
        ("transamp", Contender::Ours(Limm, SolverName::Auto, Supply::Jacobian)),
        ("gray-scott", Contender::Ours(Limm, SolverName::Auto, Supply::Jacobian)),
        ("gray-scott", Contender::Ours(LimmW, SolverName::Spectral, Supply::Transform)),
        ("qg", Contender::Ours(Limm, SolverName::Krylov, Supply::Products)),
    ] {
        let mut task = Task::new(name, None).expect("it is in the catalogue");
        group.bench_function(format!("{name}/{contender}"), |bencher| {
            bencher.iter(|| task.solve(contender, TOLERANCE).expect("it is solved"))
        });
    }
}
