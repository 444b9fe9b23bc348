//! BoomerAMG from the command line.

use serde_json::Value;

use crate::launch;
use crate::support::*;

/// The iterations of a solve, the solvers that were taken up, and the final state.
fn run(ranks: usize, arguments: &str) -> (f64, String, Vec<f64>) {
    let arguments = format!("run {arguments} --json --out hypre/y.npy");
    let folder = folder("hypre");
    let output = launch(ranks, env!("CARGO_BIN_EXE_limm-bench"), &arguments);
    assert!(output.status.success(), "{output:?}");
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    let count = |key: &str| report[key].as_f64().unwrap();
    let iterations = count("linear_iterations") / count("linear_solves");
    (iterations, report["report"]["choices"].to_string(), read_state(&folder.join("y.npy")))
}

#[test]
fn iterations_do_not_grow_with_the_ranks() {
    for (problem, ranks) in [
        ("brusselator --n 64 --t-end 2", 4),
        ("brusselator-3d --n 12 --t-end 1 --solver hypre", 5),
        ("gray-scott --n 3 --solver hypre", 4),
    ] {
        let (alone, _, expected) = run(1, problem);
        let (together, solvers, y) = run(ranks, problem);
        assert!(solvers.contains("hypre"), "{problem}: {solvers}");
        assert!(together <= (1.5 * alone).max(alone + 2.0), "{problem}: {together}, {alone}");
        assert_within(&y, &expected, 5e-5, 5e-5);
    }
}
