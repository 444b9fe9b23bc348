//! The `limm-bench` binary.

use std::path::Path;
use std::process::{Command, Output};

use ndarray::{Array3, ShapeBuilder};

use crate::support::*;

fn command(folder: &Path, arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_limm-bench"));
    command.current_dir(folder).args(arguments.split(' '));
    command
}

#[track_caller]
fn succeed(folder: &Path, arguments: &str) -> String {
    let Output { status, stdout, stderr } = command(folder, arguments).output().unwrap();
    assert!(status.success() && stderr.is_empty(), "{}", String::from_utf8_lossy(&stderr));
    String::from_utf8(stdout).unwrap()
}

#[test]
fn run_writes_its_report_state_and_picture() {
    let folder = folder("run");
    let report = succeed(&folder, "run gray-scott --n 32 --json --out y.npy --plot y.png");
    let report: serde_json::Value = serde_json::from_str(&report).unwrap();
    for key in [
        "steps",
        "rejected",
        "rhs_evals",
        "linear_solves",
        "linear_iterations",
        "factorizations",
        "corrections",
        "seconds",
    ] {
        assert!(report[key].is_number(), "{key}");
    }
    assert_within(&read_state(&folder.join("y.npy")), &reference("gray-scott", 32), 2e-5, 2e-5);
    assert!(std::fs::read(folder.join("y.png")).unwrap().starts_with(b"\x89PNG"));
    assert!(succeed(&folder, "list").contains("transamp"));
}

#[test]
fn a_failure_is_one_sentence_with_its_cause() {
    let folder = folder("refusals");
    std::fs::write(folder.join("text.npy"), "1,2,3").unwrap();
    ndarray_npy::write_npy(folder.join("whole.npy"), &ndarray::array![1, 2, 3]).unwrap();
    let cases = [
        ("run nothing", "no problem"),
        ("run rober --n 5", "--n"),
        ("run rober --tol 0", "tolerances"),
        ("run rober --tol -1", "tolerances"),
        ("run rober --t-end nan", "time span"),
        ("run rober --solver spectral", "fast-transform"),
        ("run rober --max-order 9", "max_order"),
        ("run rober --threads 0", "threads"),
        ("run rober --out absent/y.npy", "no folder"),
        ("run rober --init text.npy", "not a whole .npy"),
        ("run rober --init whole.npy", "float64"),
        ("run hires --init whole.npy", "shape"),
        ("run rober --resume text.npy", "not a limm checkpoint"),
        ("run gray-scott --n 1000000", "memory"),
        ("run qg --solver lu", "iterative"),
    ];
    for (arguments, cause) in cases {
        let output = command(&folder, arguments).output().unwrap();
        let message = String::from_utf8(output.stderr).unwrap();
        assert!(
            output.status.code() == Some(1)
                && message.contains(cause)
                && message.lines().count() == 1,
            "{arguments}: {message}"
        );
    }
}

#[test]
fn init_reads_what_numpy_saves() {
    let folder = folder("init");
    let value = |(s, j, i): (usize, usize, usize)| (16 * s + 4 * j + i) as f64 / 32.0;
    let expected: Vec<f64> = Array3::from_shape_fn((2, 4, 4), value).iter().copied().collect();
    for (kind, fortran, shape) in [
        ("<f8", false, "(32,)"),
        (">f8", true, "(2, 4, 4)"),
        ("<f4", true, "(2, 4, 4)"),
        (">f4", false, "(2, 4, 4)"),
        ("<f8", false, "(32, 1)"),
    ] {
        let array = Array3::from_shape_fn((2, 4, 4).set_f(fortran), value);
        let header = format!(
            "{{'descr': '{kind}', 'fortran_order': {}, 'shape': {shape}, }}\n",
            if fortran { "True" } else { "False" }
        );
        let mut bytes =
            [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes()]
                .concat();
        for &value in array.as_slice_memory_order().unwrap() {
            let mut number = if kind.ends_with('8') {
                value.to_le_bytes().to_vec()
            } else {
                (value as f32).to_le_bytes().to_vec()
            };
            if kind.starts_with('>') {
                number.reverse();
            }
            bytes.extend(number);
        }
        std::fs::write(folder.join("start.npy"), bytes).unwrap();
        succeed(&folder, "run gray-scott --n 4 --t-end 0 --init start.npy --out y.npy");
        assert_eq!(read_state(&folder.join("y.npy")), expected, "{kind} {shape}");
    }
}

#[cfg(unix)]
#[test]
fn a_killed_or_interrupted_run_resumes_to_the_same_bits() {
    let (folder, run) = (
        folder("killed"),
        "run brusselator --n 48 --tol 1e-7 --threads 1 --checkpoint-every 1 --out y.npy --checkpoint",
    );
    succeed(&folder, &format!("{run} whole.ckpt"));
    let whole = read_state(&folder.join("y.npy"));
    for signal in ["KILL", "INT"] {
        let mut child = command(&folder, &format!("{run} {signal}")).spawn().unwrap();
        while !folder.join(signal).exists() && child.try_wait().unwrap().is_none() {
            std::thread::sleep(std::time::Duration::from_millis(5));
        }
        Command::new("sh")
            .args(["-c", &format!("kill -s {signal} {}", child.id())])
            .status()
            .unwrap();
        assert!(!child.wait().unwrap().success());
        succeed(&folder, &format!("{run} {signal} --resume {signal}"));
        assert!(read_state(&folder.join("y.npy")) == whole, "{signal}");
    }
}
