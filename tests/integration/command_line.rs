//! The `limm-bench` binary.

use std::path::Path;
use std::process::{Command, Output};

use ndarray::{Array3, ShapeBuilder};

use crate::readers::npy_header;
use crate::support::*;

pub fn command(folder: &Path, arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_limm-bench"));
    command.current_dir(folder).args(arguments.split(' '));
    command
}

#[track_caller]
pub fn succeed(folder: &Path, arguments: &str) -> String {
    let Output { status, stdout, stderr } = command(folder, arguments).output().unwrap();
    assert!(status.success() && stderr.is_empty(), "{}", String::from_utf8_lossy(&stderr));
    String::from_utf8(stdout).unwrap()
}

/// Expects one line on standard error that contains `cause`, and returns it.
#[track_caller]
pub fn refuse(folder: &Path, arguments: &str, cause: &str) -> String {
    let output = command(folder, arguments).output().unwrap();
    let message = String::from_utf8(output.stderr).unwrap();
    assert!(
        output.status.code() == Some(1) && message.contains(cause) && message.lines().count() == 1,
        "{arguments}: {message}"
    );
    message
}

fn report(folder: &Path, arguments: &str) -> serde_json::Value {
    serde_json::from_str(&succeed(folder, &format!("{arguments} --json"))).unwrap()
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
        ("run rober --init text.npy", "CSV"),
        ("run hires --init whole.npy", "shape"),
        ("run rober --resume text.npy", "not a limm checkpoint"),
        ("run gray-scott --n 1000000", "memory"),
        ("run qg --solver lu", "iterative"),
    ];
    for (arguments, cause) in cases {
        refuse(&folder, arguments, cause);
    }
}

#[test]
fn small_problems_get_the_atol_they_need_and_print_their_answer() {
    let folder = folder("answers");
    for (name, atol) in [("rober", 1e-12), ("e5", 1e-24), ("hires", 1e-10), ("orego", 1e-6)] {
        let report = report(&folder, &format!("run {name}"));
        let y: Vec<f64> = serde_json::from_value(report["y"].clone()).unwrap();
        assert_eq!((&report["atol"], &report["method"]), (&atol.into(), &"auto".into()));
        assert_within(&y, problem(name, None).published.unwrap(), 1e-3, 30.0 * atol);
    }
    assert!(succeed(&folder, "run rober").contains("y[2]            9.99999979"));
    assert_eq!(report(&folder, "run rober --rtol 1e-4")["atol"], 1e-10);
    assert_eq!(report(&folder, "run hires --tol 1e-4")["atol"], 1e-4);
    // This is how the default was once, and such checkpoints still resume.
    succeed(&folder, "run hires --atol 1e-6 --t-end 5 --checkpoint c");
    assert_eq!(report(&folder, "run hires --resume c")["atol"], 1e-6);
}

#[test]
fn run_says_what_it_chose_and_where_its_work_went() {
    let (folder, run) = (folder("account"), "run gray-scott --n 16 --method limm --solver ilu");
    let account = &report(&folder, run)["report"];
    assert_eq!(
        (&account["family"], &account["choices"][0]["solver"]),
        (&"limm".into(), &"ilu".into())
    );
    assert!(account["work"]["solves"].as_f64().unwrap() > 0.0);
    let summary = succeed(&folder, run);
    assert!(summary.contains("with ILU") && summary.contains("estimated work"), "{summary}");
    assert!(report(&folder, "run hires --method bdf")["report"].is_null());
}

#[test]
fn the_picture_of_the_readme_shows_a_pattern() {
    let readme = include_str!("../../README.md");
    let arguments = readme.lines().find_map(|line| line.strip_prefix("cargo run --release -- "));
    let folder = folder("readme");
    succeed(&folder, &format!("{} --out y.npy", arguments.unwrap()));
    let y = read_state(&folder.join("y.npy"));
    let u = &y[..y.len() / 2];
    assert!(u.iter().any(|&u| u < 0.5) && u.iter().any(|&u| u > 0.8));
}

#[test]
fn design_meets_a_range_of_theta_and_stability_reports_it() {
    let folder = folder("design");
    let design = "design --base limm-w-6 --order 3 --min-angle 80 --front 80 --output w.json";
    succeed(&folder, &format!("{design} --theta-range 0.92,2"));
    let range = &report(&folder, "stability w.json")[2]["theta_range"];
    assert!(range[0].as_f64().unwrap() <= 0.92 && range[1].as_f64().unwrap() >= 2.0, "{range}");
    refuse(&folder, &format!("{design} --theta-range 2,3"), "include 1");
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
        let mut bytes = npy_header(&format!("'{kind}'"), fortran, shape);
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
mod signals {
    use std::process::{Child, Stdio};

    use super::*;

    const RUN: &str = "run brusselator --n 48 --tol 1e-7 --threads 1 --checkpoint-every 1 --out y.npy --checkpoint";

    /// Starts a run, and signals it once its first checkpoint is there.
    fn signalled(mut run: Command, checkpoint: &Path, signal: &str) -> Child {
        let mut child = run.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
        while !checkpoint.exists() {
            assert!(child.try_wait().unwrap().is_none());
            std::thread::sleep(std::time::Duration::from_millis(2));
        }
        let kill = format!("kill -s {signal} {}", child.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
        child
    }

    #[test]
    fn a_killed_or_interrupted_run_resumes_to_the_same_bits() {
        let folder = folder("killed");
        succeed(&folder, &format!("{RUN} whole.ckpt"));
        let (out, whole) = (folder.join("y.npy"), read_state(&folder.join("y.npy")));
        for signal in ["KILL", "INT", "TERM"] {
            std::fs::remove_file(&out).unwrap();
            let run = command(&folder, &format!("{RUN} {signal}"));
            let ended = signalled(run, &folder.join(signal), signal).wait_with_output().unwrap();
            let said = String::from_utf8(ended.stderr).unwrap();
            assert!(!ended.status.success() && !out.exists());
            assert_eq!(said.contains("interrupted at t"), signal != "KILL", "{said}");
            // The signal came in time only if many steps remain.
            let resume = format!("{RUN} {signal} --resume {signal}");
            refuse(&folder, &format!("{resume} --max-steps 20"), "step limit");
            succeed(&folder, &resume);
            assert!(read_state(&out) == whole, "{signal}");
        }
    }

    #[test]
    fn a_hang_up_ends_a_run_unless_it_is_ignored() {
        for (name, trap, goes_on) in [("nohup", "", true), ("hang-up", "-", false)] {
            let (folder, mut run) = (folder(name), Command::new("sh"));
            let script = format!("trap '{trap}' HUP; exec \"$0\" {RUN} c");
            run.current_dir(&folder).args(["-c", &script, env!("CARGO_BIN_EXE_limm-bench")]);
            let mut child = signalled(run, &folder.join("c"), "HUP");
            assert!(!folder.join("y.npy").exists());
            // If the tests themselves run under nohup, no shell can undo that.
            let inherited =
                || Command::new("sh").args(["-c", "kill -s HUP $$"]).status().unwrap().success();
            assert_eq!(child.wait().unwrap().success(), goes_on || inherited());
        }
    }
}
