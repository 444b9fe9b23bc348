//! `run --series` and `run --plot FILE.gif`.

use std::fs::{self, File};
use std::path::Path;

use ndarray::{ArrayD, Axis};

use crate::command_line::{refuse, succeed};
use crate::support::*;

fn frames(path: &Path) -> Vec<Vec<f64>> {
    let array: ArrayD<f64> = ndarray_npy::read_npy(path).unwrap();
    array.axis_iter(Axis(0)).map(|frame| frame.iter().copied().collect()).collect()
}

#[test]
fn a_series_holds_the_solution_at_even_times() {
    let folder = folder("frames");
    let run = |arguments: &str| {
        succeed(&folder, &format!("run gray-scott --n 12 --tol 1e-8 --out y.npy {arguments}"));
        read_state(&folder.join("y.npy"))
    };
    let (middle, end) = (run("--t-end 0.5"), run("--t-end 2"));
    for method in ["auto", "bdf", "rodas4", "rkc2"] {
        let last = run(&format!("--method {method} --series s.npy --frames 5"));
        let frames = frames(&folder.join("s.npy"));
        assert_eq!(read_state(&folder.join("s.times.npy")), [0.0, 0.5, 1.0, 1.5, 2.0]);
        assert_eq!(frames[0], problem("gray-scott", Some(12)).y0);
        assert_within(&frames[1], &middle, 0.0, 1e-5);
        assert!(frames[4] == last && (method != "auto" || last == end), "{method}");
    }
}

#[test]
fn frames_follow_discontinuities_checkpoints_and_interleaved_fields() {
    let folder = folder("more-frames");
    succeed(
        &folder,
        "run medakzo --n 9 --t-end 10 --series a.npy --frames 3 --out y.npy --checkpoint c",
    );
    let (y, last) = (read_state(&folder.join("y.npy")), frames(&folder.join("a.npy")).remove(2));
    assert!(last[..9].iter().eq(y.iter().step_by(2)));
    refuse(&folder, "run medakzo --n 9 --resume c --series a.npy", "earlier frames");
    succeed(&folder, "run medakzo --n 9 --resume c --series b.npy --frames 3");
    assert_eq!(read_state(&folder.join("b.times.npy")), [10.0, 15.0, 20.0]);
    succeed(&folder, "run lorenz96 --t-end -0.5 --series b.npy --frames 3");
    assert_eq!(read_state(&folder.join("b.times.npy")), [0.0, -0.25, -0.5]);
}

#[test]
fn a_gif_has_a_different_picture_for_each_frame() {
    let folder = folder("animations");
    for problem in ["gray-scott --n 8", "combustion --n 3", "kuramoto --n 64 --t-end 5", "hires"] {
        succeed(&folder, &format!("run {problem} --plot a.gif --series a.pvd --frames 3"));
        let decoder = gif::Decoder::new(File::open(folder.join("a.gif")).unwrap()).unwrap();
        let mut pictures: Vec<_> = decoder.into_iter().map(|frame| frame.unwrap().buffer).collect();
        pictures.dedup();
        assert_eq!(pictures.len(), 3);
        assert_eq!(
            fs::read_to_string(folder.join("a.pvd")).unwrap().matches("timestep").count(),
            3
        );
    }
}

#[test]
fn frames_that_cannot_be_made_are_refused_before_the_run() {
    let folder = folder("refused-frames");
    for (arguments, cause) in [
        ("--frames 3", "add --series"),
        ("--series a.csv", ".pvd or .npy"),
        ("--plot a.jpg", ".png or .gif"),
        ("--series a.npy --out a.times.npy", "both name"),
        ("--series absent/a.pvd", "no folder"),
        ("--plot a.gif --t-end inf", "finite --t-end"),
    ] {
        refuse(&folder, &format!("run hires {arguments}"), cause);
    }
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
}
