//! Killing a rank while checkpoints are written, and resuming on other ranks.

use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use proptest::prelude::*;
use proptest::strategy::ValueTree;
use proptest::test_runner::TestRunner;

use crate::support::*;
use crate::{LAUNCHER, launch, launcher};

const KILLS: usize = 50;
const PROGRAM: &str = env!("CARGO_BIN_EXE_limm-bench");

/// With a checkpoint at every step, most of the time goes to writing them.
const RUN: &str = "run gray-scott --n 32 --solver krylov";

/// Each rank leaves its process number in a file, and then becomes the program.
const WRAPPER: &str = "echo $$ > kills/pid.$OMPI_COMM_WORLD_RANK; exec \"$@\"";

/// Starts a run, waits for a checkpoint that is not its first, and soon kills one rank.
fn kill_one(folder: &Path, ranks: usize, victim: usize, delay: Duration) -> bool {
    let _turn = LAUNCHER.lock();
    let mut run = launcher(ranks, "sh", "-c")
        .args([WRAPPER, "sh", PROGRAM])
        .args(format!("{RUN} --checkpoint kills/c --checkpoint-every 1").split(' '))
        // The other ranks are then killed at once as well, wherever they are.
        .env("OMPI_MCA_odls_base_sigkill_timeout", "0")
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    while !folder.join("c.0.previous").exists() {
        assert!(run.try_wait().unwrap().is_none(), "the run ended without checkpoints");
        std::thread::sleep(Duration::from_millis(1));
    }
    std::thread::sleep(delay);
    let process = std::fs::read_to_string(folder.join(format!("pid.{victim}"))).unwrap();
    if run.try_wait().unwrap().is_none() {
        Command::new("sh").args(["-c", &format!("kill -KILL {process}")]).output().unwrap();
    }
    !run.wait().unwrap().success()
}

#[test]
fn every_kill_leaves_a_checkpoint_that_resumes_on_other_ranks() {
    let (mut random, mut kills) = (TestRunner::new(seeded(1)), 0);
    for _ in 0..4 * KILLS {
        let choices = (2..=3usize, 0..6usize, 0..40_000u64, 1..=3usize);
        let (ranks, victim, delay, shift) = choices.new_tree(&mut random).unwrap().current();
        let folder = folder("kills");
        if !kill_one(&folder, ranks, victim % ranks, Duration::from_micros(delay)) {
            continue;
        }
        let arguments = format!(
            "{RUN} --resume kills/c --checkpoint kills/c --checkpoint-every 999 --out kills/y.npy"
        );
        let output = launch((ranks - 1 + shift) % 4 + 1, PROGRAM, &arguments);
        assert!(output.status.success(), "{output:?}");
        assert_within(&read_state(&folder.join("y.npy")), &reference("gray-scott", 32), 2e-5, 2e-5);
        let mut files = std::fs::read_dir(&folder).unwrap().map(|file| file.unwrap().path());
        assert_eq!(files.find(|file| file.extension().is_some_and(|end| end == "partial")), None);
        kills += 1;
        if kills == KILLS {
            return;
        }
    }
    panic!("only {kills} runs lasted until their kill");
}
