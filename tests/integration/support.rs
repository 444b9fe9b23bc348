//! What the tests share.

use std::path::{Path, PathBuf};

use limm_bench::catalogue::{Entry, Problem};
use limm_bench::setup::Setup;
use limm_core::{Cause, Error, Family, LinearSolver, Options, Solver, Stats, System};
use proptest::test_runner::{Config, RngSeed};

pub const FAMILIES: [Family; 2] = [Family::Limm, Family::LimmW];
pub const GMRES: LinearSolver = LinearSolver::Gmres { restart: 30 };

/// Both families with LU and with GMRES, at `rtol = 1e-8` and `atol = 1e-10`.
pub fn variants() -> impl Iterator<Item = Options> {
    let both = |family| [LinearSolver::Lu, GMRES].map(|solver| (family, solver));
    FAMILIES.into_iter().flat_map(both).map(|(family, solver)| {
        println!("{family:?} with {solver:?}");
        Options::new().tolerances(1e-8, 1e-10).family(family).linear_solver(solver)
    })
}

/// Asserts agreement to 100 times the tolerances of [`variants`].
#[track_caller]
pub fn assert_close(found: &[f64], expected: &[f64]) {
    assert_within(found, expected, 1e-6, 1e-8);
}

#[track_caller]
pub fn assert_within(found: &[f64], expected: &[f64], rtol: f64, atol: f64) {
    assert_eq!(found.len(), expected.len(), "{found:?} against {expected:?}");
    for (i, (found, expected)) in found.iter().zip(expected).enumerate() {
        let excess = (found - expected).abs() / (atol + rtol * expected.abs());
        assert!(
            excess <= 1.0,
            "component {i} is {found:e}, not {expected:e}: {excess:.2} times too far"
        );
    }
}

#[track_caller]
pub fn solved<S: System>(system: S, span: [f64; 2], y0: &[f64], options: Options) -> Solver<S> {
    let mut solver = Solver::new(system, span, y0, options).unwrap();
    solver.solve().unwrap();
    solver
}

#[track_caller]
pub fn cause<T: std::fmt::Debug>(result: Result<T, Error>) -> Cause {
    match result {
        Err(Error::Integration { cause, .. }) => cause,
        other => panic!("expected the integration to fail, but got {other:?}"),
    }
}

pub fn attempts(stats: &Stats) -> u64 {
    stats.steps + stats.rejections.total()
}

pub fn problem(name: &str, n: Option<usize>) -> Problem {
    Entry::find(name).unwrap().build(n).unwrap()
}

/// The final state and the work of a problem of the catalogue.
#[track_caller]
pub fn run(mut problem: Problem, setup: &Setup) -> (Vec<f64>, Stats) {
    let (y0, span) = (problem.y0.clone(), [0.0, problem.t_end]);
    let solver = solved(setup.system(&mut problem).unwrap(), span, &y0, setup.options());
    (solver.y().to_vec(), *solver.stats())
}

pub fn data(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/data").join(name)
}

pub fn read_state(path: &Path) -> Vec<f64> {
    ndarray_npy::read_npy::<_, ndarray::Array1<f64>>(path).unwrap().to_vec()
}

pub fn reference(name: &str, n: usize) -> Vec<f64> {
    read_state(&data(&format!("{name}-{n}.npy")))
}

/// An empty folder for one test.
pub fn folder(name: &str) -> PathBuf {
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    _ = std::fs::remove_dir_all(&path);
    std::fs::create_dir_all(&path).unwrap();
    path
}

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
