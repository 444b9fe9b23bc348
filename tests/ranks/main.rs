//! Runs across MPI ranks, on this machine's shared memory and loopback.

mod derivatives;
mod forms;
#[cfg(feature = "hypre")]
mod hypre;
mod kills;
#[path = "../hard_inputs/released_split.rs"]
mod released_split;
mod resuming;
mod rows;
mod scenarios;
#[path = "../integration/support.rs"]
#[allow(dead_code, reason = "the other test binary uses the rest")]
mod support;
mod volumes;

use std::ffi::OsStr;
use std::process::{Command, Output};
use std::sync::Mutex;

use support::*;

/// Ranks wait by spinning, so two launches at once would starve each other.
static LAUNCHER: Mutex<()> = Mutex::new(());

/// Runs a program on some ranks. A deadlock ends in the launcher's time-out, and so in failure.
fn launch(ranks: usize, program: impl AsRef<OsStr>, arguments: &str) -> Output {
    let _turn = LAUNCHER.lock();
    launcher(ranks, program, arguments).output().expect("mpirun is installed")
}

fn launcher(ranks: usize, program: impl AsRef<OsStr>, arguments: &str) -> Command {
    let local = "--mca oob_tcp_if_include lo --mca pml ob1 --mca btl self,vader --mca mpi_yield_when_idle 1";
    let mut command = Command::new("mpirun");
    command
        .envs([("OMPI_ALLOW_RUN_AS_ROOT", "1"), ("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1")])
        .current_dir(env!("CARGO_TARGET_TMPDIR"))
        .args(
            format!("{local} --oversubscribe --bind-to none --timeout 240 -np {ranks}").split(' '),
        )
        .arg(program)
        .args(arguments.split(' '));
    command
}

#[test]
fn ranks_that_mpi_does_not_find_are_refused() {
    let alone = [("ess_singleton_isolated", "1"), ("pml", "ob1"), ("btl", "self")];
    let output = Command::new(env!("CARGO_BIN_EXE_limm-bench"))
        .envs(alone.map(|(name, value)| (format!("OMPI_MCA_{name}"), value)))
        .env("SLURM_STEP_NUM_TASKS", "4")
        .args(["run", "gray-scott", "--n", "8"])
        .output()
        .unwrap();
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(!output.status.success() && message.contains("tells of 4 ranks"), "{message}");
}

#[test]
fn gray_scott_gives_one_result_on_any_number_of_ranks() {
    let folder = folder("ranks");
    let limm = "auto --method limm";
    for (n, solver) in [(128, "gmres"), (32, limm), (32, "auto"), (32, "ilu"), (31, "gmres")] {
        let mut serial = None;
        for ranks in 1..=4 {
            let arguments =
                format!("run gray-scott --n {n} --solver {solver} --json --out ranks/y.npy");
            let output = launch(ranks, env!("CARGO_BIN_EXE_limm-bench"), &arguments);
            assert!(output.status.success(), "{output:?}");
            let report: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
            // The default leaves explicit steps when a solver pays, and ranks have other solvers.
            let mut choices = report["report"]["choices"].as_array().unwrap().iter();
            let first = choices.find(|choice| choice["solver"] != "explicit").unwrap();
            let explicit = if solver == "auto" { first["step"].as_f64().unwrap() } else { 0.0 };
            let steps = report["steps"].as_f64().unwrap() - explicit;
            let y = read_state(&folder.join("y.npy"));
            println!("n = {n}, {solver}, {ranks} ranks: {steps} steps");
            let (serial_steps, serial_y) = serial.get_or_insert((steps, y.clone()));
            assert_within(
                &y,
                &if n == 31 { serial_y.clone() } else { reference("gray-scott", n) },
                2e-5,
                2e-5,
            );
            assert_within(&[steps], &[*serial_steps], 0.05, 0.0);
        }
    }
}

#[test]
fn what_cannot_be_split_is_refused_once() {
    for (arguments, cause) in [
        ("run gray-scott --solver lu", "LU cannot"),
        ("run gray-scott --solver spectral", "transform"),
        ("run rober", "split"),
    ] {
        let output = launch(2, env!("CARGO_BIN_EXE_limm-bench"), arguments);
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success() && message.matches(cause).count() == 1, "{message}");
    }
}

#[test]
fn every_rank_returns_from_every_scenario() {
    folder("scenarios");
    for ranks in [3, 4] {
        let output = launch(
            ranks,
            std::env::current_exe().unwrap(),
            "--exact scenarios::on_each_rank --ignored --nocapture",
        );
        let report = String::from_utf8_lossy(&output.stdout);
        assert!(output.status.success(), "{report}\n{}", String::from_utf8_lossy(&output.stderr));
        assert_eq!(report.matches(scenarios::DONE).count(), ranks);
    }
}

#[test]
fn the_first_rank_writes_the_frames_of_all() {
    let folder = folder("ranks-frames");
    let [alone, split] = [1, 3].map(|ranks| {
        let arguments = "run gray-scott --n 8 --series ranks-frames/s.npy --frames 4";
        let output = launch(ranks, env!("CARGO_BIN_EXE_limm-bench"), arguments);
        assert!(output.status.success(), "{output:?}");
        ndarray_npy::read_npy::<_, ndarray::Array4<f64>>(folder.join("s.npy")).unwrap()
    });
    assert_within(split.as_slice().unwrap(), alone.as_slice().unwrap(), 0.0, 1e-4);
}
