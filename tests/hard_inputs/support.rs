//! What the tests share.

use std::path::PathBuf;

use limm_core::{Family, LinearSolver, Options, Solver, Stats, System};
use proptest::test_runner::{Config, RngSeed};

pub const GMRES: LinearSolver = LinearSolver::Gmres { restart: 30 };

/// Both families with each of these solvers.
pub fn with_solvers(solvers: &[LinearSolver]) -> impl Iterator<Item = Options> {
    [Family::LimmW, Family::Limm].into_iter().flat_map(move |family| {
        solvers.iter().map(move |&solver| {
            println!("{family:?} with {solver:?}");
            Options::new().family(family).linear_solver(solver)
        })
    })
}

/// Both families with `Auto`, `Lu` and `Gmres`, at the default tolerances.
pub fn variants() -> impl Iterator<Item = Options> {
    with_solvers(&[LinearSolver::Auto, LinearSolver::Lu, GMRES])
}

#[track_caller]
pub fn solved<S: System>(system: S, span: [f64; 2], y0: &[f64], options: Options) -> Solver<S> {
    let mut solver = Solver::new(system, span, y0, options).unwrap();
    let outcome = solver.solve();
    let (stats, report) = (solver.stats(), solver.report());
    println!("  {} attempts, {} calls, {:?}", attempts(stats), stats.rhs_evals, stats.hindrance);
    outcome.unwrap_or_else(|error| panic!("{error}\n{stats:?}\n{report}"));
    solver
}

/// Asserts agreement to 100 times the default tolerances.
#[track_caller]
pub fn assert_close(found: f64, expected: f64) {
    assert_near(found, expected, 1e-4 * expected.abs() + 1e-7);
}

#[track_caller]
pub fn assert_near(found: f64, expected: f64, allowed: f64) {
    assert!(
        (found - expected).abs() <= allowed,
        "{found:e} is not within {allowed:e} of {expected:e}"
    );
}

#[track_caller]
pub fn assert_at_most(count: u64, limit: u64) {
    assert!(count <= limit, "{count} is over the limit of {limit}");
}

pub fn attempts(stats: &Stats) -> u64 {
    stats.steps + stats.rejections.total()
}

pub fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// The centres of `n` cells of the unit interval.
pub fn centres(n: usize) -> impl Iterator<Item = f64> {
    (0..n).map(move |i| (i as f64 + 0.5) / n as f64)
}

/// The second difference at `i`, with closed ends.
pub fn second_difference(u: &[f64], i: usize) -> f64 {
    u[i.saturating_sub(1)] - 2.0 * u[i] + u[(i + 1).min(u.len() - 1)]
}

pub fn file(name: &str) -> PathBuf {
    PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join(name)
}

/// A property test of so many cases, unless `PROPTEST_CASES` asks for others.
pub fn seeded(usual: u32) -> Config {
    let cases = std::env::var("PROPTEST_CASES").ok().and_then(|cases| cases.parse().ok());
    Config {
        cases: cases.unwrap_or(usual),
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        max_shrink_iters: 0,
        ..Config::default()
    }
}
