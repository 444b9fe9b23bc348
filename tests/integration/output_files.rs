//! What `limm-bench` writes is checked before a run, replaced atomically, and never lost.

use std::fs;

use crate::command_line::{command, refuse, succeed};
use crate::support::*;

/// A run that would fail at its step limit, so any other refusal came before it began.
const DOOMED: &str = "run hires --max-steps 1";

#[test]
fn an_output_that_cannot_be_written_is_refused_before_the_run() {
    let folder = folder("unwritable");
    let long = "y".repeat(300);
    for flag in ["--out", "--plot", "--checkpoint"] {
        refuse(&folder, &format!("{DOOMED} {flag} {long}.png"), "cannot write");
        refuse(&folder, &format!("{DOOMED} {flag} absent/"), "is a folder");
    }
    #[cfg(unix)]
    {
        std::os::unix::fs::symlink("absent/y.npy", folder.join("link")).unwrap();
        refuse(&folder, &format!("{DOOMED} --out link"), "no folder");
        fs::remove_file(folder.join("link")).unwrap();
    }
    refuse(&folder, "design --order 3 --min-angle 90 --output absent/m.json", "no folder");
    refuse(&folder, "compare hires --only nobody --save absent/r.json", "no folder");
    refuse(&folder, &format!("{DOOMED} --out y.npy"), "step");
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
}

#[test]
fn no_file_serves_two_purposes() {
    let folder = folder("aliases");
    succeed(&folder, "run hires --t-end 1 --out y.npy --checkpoint c");
    let contents = || ["y.npy", "c"].map(|name| fs::read(folder.join(name)).unwrap());
    let before = contents();
    for (arguments, cause) in [
        ("--init y.npy --out y.npy", "both name"),
        ("--init y.npy --checkpoint ../aliases/y.npy", "both name"),
        ("--out new --checkpoint ./new", "both name"),
        ("--out new.png --plot new.png", "both name"),
        ("--resume c --out c", "is a checkpoint"),
        ("--out c", "is a checkpoint"),
    ] {
        refuse(&folder, &format!("run hires {arguments}"), cause);
    }
    assert!(contents() == before);
}

#[test]
fn a_checkpoint_replaces_only_one_of_the_same_run() {
    let (folder, run) = (folder("replacing"), "run gray-scott --n 8 --checkpoint c");
    fs::write(folder.join("c"), "").unwrap();
    let steps =
        || succeed(&folder, run).lines().find(|line| line.contains("steps")).map(String::from);
    assert_eq!(steps(), steps());
    let own = fs::read(folder.join("c")).unwrap();
    for other in [
        "hires",
        "gray-scott --n 8 --tol 1e-3",
        "gray-scott-patterns --n 8",
        "gray-scott --n 8 --t-end 1",
    ] {
        refuse(&folder, &format!("run {other} --checkpoint c"), "another run");
    }
    assert!(fs::read(folder.join("c")).unwrap() == own);
    fs::write(folder.join("c"), "a thesis").unwrap();
    refuse(&folder, run, "no checkpoint");
    assert_eq!(fs::read(folder.join("c")).unwrap(), b"a thesis");
}

#[cfg(unix)]
#[test]
fn an_output_is_replaced_whole_and_keeps_its_link_and_permissions() {
    use std::os::unix::fs::{PermissionsExt, symlink};
    let folder = folder("atomic");
    let [old, witness, link] = ["y.npy", "witness", "link.npy"].map(|name| folder.join(name));
    fs::write(&old, "old").unwrap();
    fs::set_permissions(&old, fs::Permissions::from_mode(0o640)).unwrap();
    // A write in place would show through the second name.
    fs::hard_link(&old, &witness).unwrap();
    symlink("y.npy", &link).unwrap();
    succeed(&folder, "run hires --out link.npy");
    assert_eq!((read_state(&old).len(), fs::read(witness).unwrap()), (8, b"old".to_vec()));
    assert!(link.is_symlink() && old.metadata().unwrap().permissions().mode() & 0o777 == 0o640);
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 3);
}

#[test]
fn a_result_whose_folder_has_gone_is_rescued() {
    let path = folder("rescue").join("gone/y.npy");
    let message = limm_bench::npy::write(&path, &[1.0, 2.0]).unwrap_err().to_string();
    let spare = std::path::Path::new(message.split_once("the result is in ").unwrap().1);
    assert_eq!(read_state(spare), [1.0, 2.0]);
    fs::remove_file(spare).unwrap();
}

#[test]
fn a_closed_pipe_loses_no_file() {
    let folder = folder("pipes");
    // This state breaks the algebraic equation, so the run starts with a note.
    ndarray_npy::write_npy(folder.join("start.npy"), &ndarray::array![1.0, 0.0, 0.5]).unwrap();
    for (arguments, file) in [
        ("run rober-dae --init start.npy --out y.npy", "y.npy"),
        ("stability limm-6 --plot regions.png", "regions.png"),
        ("design --order 2 --min-angle 80 --front 80 --plot front.png", "front.png"),
        ("compare hires --quick --only limm --save times.json", "times.json"),
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let mut run = command(&folder, arguments);
        run.stdout(writer.try_clone().unwrap()).stderr(writer).status().unwrap();
        assert!(folder.join(file).exists(), "{arguments}");
    }
}
