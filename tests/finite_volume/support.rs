//! What several tests share.

use std::f64::consts::{PI, TAU};

use limm_core::{Options, Solver, System};
use limm_pde::{Cells, Mesh};

pub fn solved<S: System>(system: S, end: f64, y0: &[f64], options: Options) -> Solver<S> {
    let mut solver = Solver::new(system, [0.0, end], y0, options).unwrap();
    solver.solve().unwrap();
    solver
}

pub fn tight() -> Options {
    Options::new().tolerances(1e-8, 1e-8)
}

pub fn distance(a: &[f64], b: &[f64]) -> f64 {
    assert_eq!(a.len(), b.len());
    a.iter().zip(b).map(|(a, b)| (a - b).abs()).max_by(f64::total_cmp).unwrap()
}

pub fn line(cells: Cells) -> Mesh {
    Mesh::cartesian([cells]).unwrap()
}

/// A small mesh of every kind, by name.
pub fn meshes() -> Vec<(&'static str, Mesh)> {
    let radius = || Cells::stretched(5, [0.0, 1.0], 0.5);
    let (height, polar) = (|| Cells::uniform(4, [-1.0, 1.0]), || Cells::uniform(6, [0.0, PI]));
    let turn = || Cells::uniform(8, [0.0, TAU]).periodic();
    let holed = |mesh: Mesh| {
        mesh.with_holes(|[a, b, _]| (0.3..0.7).contains(&a) && (0.0..0.6).contains(&b))
    };
    [
        ("line", Mesh::cartesian([radius().periodic()])),
        ("plane", Mesh::cartesian([radius(), height()])),
        ("box", Mesh::cartesian([radius(), height().periodic(), polar()])),
        ("holed-plane", Mesh::cartesian([radius(), height()]).and_then(holed)),
        ("disc", Mesh::cylindrical([radius()])),
        ("can", Mesh::cylindrical([radius(), height()])),
        ("cylinder", Mesh::cylindrical([radius(), height(), turn()])),
        ("holed-cylinder", Mesh::cylindrical([radius(), height(), turn()]).and_then(holed)),
        ("ball", Mesh::spherical([radius()])),
        ("meridian", Mesh::spherical([radius(), polar()])),
        ("sphere", Mesh::spherical([radius(), polar(), turn()])),
    ]
    .map(|(name, mesh)| (name, mesh.unwrap()))
    .into()
}

/// A positive profile with no symmetry.
pub fn rough([a, b, c]: [f64; 3]) -> [f64; 2] {
    [1.0 + 0.5 * (7.0 * a + 3.0 * b + c).sin(), 1.0 + 0.3 * (4.0 * a - 5.0 * b + 2.0 * c).cos()]
}
