//! Series files. `.ci/series` then opens those of the first test with VTK and numpy.

use std::fs;
use std::path::{Path, PathBuf};

use limm_pde::{Axis, Boundary, Grid, Series};

use crate::refusals::assert_says;
use crate::support::*;

const TIMES: [f64; 3] = [0.0, 1e-7, 1.0 / 3.0];
const NAMES: [&str; 2] = ["u", "<c & \"d\">"];

fn folder(name: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    _ = fs::remove_dir_all(&folder);
    fs::create_dir_all(&folder).unwrap();
    folder
}

/// Two fields that tell their time and place, and a third that is not to be written.
fn state(t: f64, positions: &[[f64; 3]]) -> Vec<f64> {
    let field =
        |scale: f64| positions.iter().map(move |[a, b, c]| scale * (t + a + 10.0 * b + 100.0 * c));
    [1.0, -2.0, 0.0].into_iter().flat_map(field).collect()
}

#[test]
fn every_kind_of_grid_is_written() {
    let folder = folder("series");
    let fill = |mut series: Series, positions: &[[f64; 3]]| {
        TIMES.iter().for_each(|&t| series.write(t, &state(t, positions)).unwrap());
    };
    let axes =
        [Axis::periodic(4, 1.0), Axis::bounded(3, 1.0, Boundary::Dirichlet, Boundary::Neumann)];
    for extension in ["pvd", "npy"] {
        let path = |name: &str| folder.join(name).with_extension(extension);
        for (name, mesh) in meshes() {
            let centres: Vec<_> = (0..mesh.cells()).map(|cell| mesh.centre(cell)).collect();
            fill(Series::on_mesh(path(name), &mesh, &NAMES).unwrap(), &centres);
        }
        let grid = Grid::new(axes).unwrap();
        let points: Vec<_> = (0..grid.points()).map(|point| grid.position(point)).collect();
        fill(Series::on_grid(path("points"), &grid, &NAMES).unwrap(), &points);
    }
    let list = fs::read_to_string(folder.join("sphere.pvd")).unwrap();
    assert!(list.contains(r#"timestep="1e-7" part="0" file="sphere.frames/00001.vts""#));
    let bytes = fs::read(folder.join("points.npy")).unwrap();
    assert!(String::from_utf8_lossy(&bytes).contains("(3, 2, 3, 4, )"));
    assert!(bytes.ends_with(&(-2.0 * (TIMES[2] + 0.75 + 10.0)).to_le_bytes()));
}

#[test]
fn bad_input_is_refused() {
    let (folder, mesh) = (folder("refused-series"), meshes().remove(0).1);
    let start = |name: &str, fields: &[&str]| Series::on_mesh(folder.join(name), &mesh, fields);
    assert_says(start("a.csv", &["u"]), "end it in .pvd or .npy");
    assert_says(start("a.pvd", &["u", "u"]), "names that differ");
    assert_says(start("a.pvd", &[]), "one or more");
    assert_says(start("absent/a.pvd", &["u"]), "cannot write");
    let mut series = start("a.npy", &["u", "v"]).unwrap();
    assert_says(series.write(0.0, &[0.0; 5]), "2 or more fields of 5 values");
    assert_says(series.write(f64::NAN, &[0.0; 10]), "must be finite");
}
