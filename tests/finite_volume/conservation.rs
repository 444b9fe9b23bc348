//! Closed systems keep their totals, and meshes have the right volumes.

use std::f64::consts::PI;

use limm_core::{LinearSolver, Options};
use limm_pde::{FiniteVolume, Mesh};

use crate::support::*;

fn chemotaxis(mesh: Mesh) -> FiniteVolume<'static, 2> {
    FiniteVolume::wide(mesh, |_, [u, c]| {
        [u.limited(0.5 * c.gradient()) + u.diffusion(0.1 * u.mean()), c.diffusion(0.2)]
    })
}

fn assert_conserves(name: &str, model: FiniteVolume<'_, 2>) {
    let y0 = model.state(rough).unwrap();
    let before = model.totals(&y0).unwrap();
    let options = Options::new().tolerances(1e-4, 1e-4).linear_solver(LinearSolver::DirectLu);
    let solver = solved(model, 1.0, &y0, options);
    let after = solver.system().totals(solver.y()).unwrap();
    let drift = distance(&before, &after) / before[0];
    println!("{name}: {drift:.1e}");
    assert!(drift < 1e-13 && distance(&y0, solver.y()) > 0.1, "{name}: {drift}");
}

#[test]
fn closed_systems_keep_their_totals_at_a_loose_tolerance() {
    for (name, mesh) in meshes() {
        assert_conserves(name, chemotaxis(mesh.clone()));
        let stored =
            chemotaxis(mesh.clone()).with_storage(|_, [u, c]| [u + u.powi(3), c.exp() + 0.1 * u]);
        assert_conserves(name, stored.with_capacity(|[x, ..]| [1.0 + x, 2.0]));
        let poisson = chemotaxis(mesh).with_source(|_, _, [u, c]| [0.0.into(), u - c]);
        assert_conserves(name, poisson.with_capacity(|_| [1.0, 0.0]));
    }
}

#[test]
fn the_stored_amounts_follow_the_values() {
    let model = chemotaxis(meshes().remove(1).1).with_storage(|_, [u, c]| [u.powi(3), c]);
    let y0 = model.state(rough).unwrap();
    let solver = solved(model, 1.0, &y0, tight());
    let cubes = |y| solver.system().integral(y, |_, [u, _]| u.powi(3)).unwrap();
    assert!((cubes(solver.y()) / cubes(&y0) - 1.0).abs() < 1e-9);
}

#[test]
fn volumes_add_up() {
    for (name, mesh) in meshes() {
        let exact = match name {
            "line" => 1.0,
            "plane" => 2.0,
            "disc" => PI,
            "box" | "can" | "cylinder" => 2.0 * PI,
            "ball" | "meridian" | "sphere" => 4.0 / 3.0 * PI,
            _ => continue,
        };
        let volume: f64 = (0..mesh.cells()).map(|cell| mesh.volume(cell)).sum();
        assert!((volume / exact - 1.0).abs() < 1e-14, "{name}");
    }
}
