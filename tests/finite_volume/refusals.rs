//! Ill-formed meshes and models get errors that name the fault.

use std::fmt::{Debug, Display};

use limm_core::{Options, Solver};
use limm_pde::{Cells, Condition, FiniteVolume, Mesh};

use crate::support::*;

#[track_caller]
pub fn assert_says(result: Result<impl Debug, impl Display>, words: &str) {
    let message = result.map_err(|error| error.to_string()).unwrap_err();
    assert!(message.contains(words), "{message}");
}

fn unit() -> Cells {
    Cells::uniform(4, [0.0, 1.0])
}

#[test]
fn ill_formed_meshes() {
    for (cells, words) in [
        (Cells::uniform(0, [0.0, 1.0]), "on axis 1, the number of cells is 0"),
        (Cells::from_edges([]), "the number of cells"),
        (Cells::uniform(4, [1.0, 1.0]), "the end is 1.0"),
        (Cells::uniform(4, [f64::NAN, 1.0]), "the start is NaN"),
        (Cells::uniform(4, [0.0, f64::INFINITY]), "the end is inf"),
        (Cells::uniform(4, [0.0, 1e-200]), "a cell's width"),
        (Cells::uniform(usize::MAX, [0.0, 1.0]), "does not fit in memory"),
        (Cells::stretched(4, [0.0, 1.0], -2.0), "the stretching ratio is -2.0"),
        (Cells::from_edges([0.0, 0.5, 0.4]), "an edge is 0.4; it must be above"),
        (Cells::from_edges([0.0, f64::NAN, 1.0]), "an edge is NaN"),
    ] {
        assert_says(Mesh::cartesian([unit(), cells]), words);
    }
    assert_says(Mesh::cartesian([]), "the number of axes is 0");
    assert_says(Mesh::cartesian(vec![unit(); 4]), "the number of axes is 4");
    assert_says(Mesh::cartesian(vec![Cells::uniform(100_000, [0.0, 1.0]); 3]), "grid points");
    assert_says(Mesh::cylindrical([Cells::uniform(4, [-1.0, 1.0])]), "the inner radius is -1.0");
    assert_says(Mesh::cylindrical([unit().periodic()]), "axis 0 is a radius");
    let degrees = || Cells::uniform(4, [0.0, 180.0]);
    assert_says(Mesh::cylindrical([unit(), unit(), degrees()]), "at most 2 pi");
    assert_says(Mesh::spherical([unit(), degrees()]), "the polar angle is 180.0");
    assert_says(line(unit()).with_holes(|_| true), "outside the holes");
}

fn pair() -> FiniteVolume<'static, 2> {
    FiniteVolume::new(line(unit()), |_, [u, c]| [u.diffusion(1.0), c.diffusion(1.0)])
}

#[test]
fn coefficients_that_are_not_finite() {
    let flux = FiniteVolume::new(line(unit()), |face, [u, c]| {
        [u.diffusion(1.0), c.diffusion(1.0 / (face.x[0] - 0.5))]
    });
    for (model, words) in [
        (flux, "the flux of species 1 is not finite at t = 2.0, x = [0.5, 0.0, 0.0]"),
        (pair().with_source(|_, _, [u, c]| [u * f64::NAN, c]), "the source of species 0"),
        (pair().with_storage(|_, [u, c]| [u, (-c).ln()]), "the storage of species 1"),
        (pair().with_capacity(|_| [1.0, f64::NAN]), "the capacity of species 1 is NaN"),
        (pair().with_capacity(|_| [-1.0, 1.0]), "the capacity of species 0 is -1.0"),
        (pair().with_periodic_species(0, [true; 2]), "whose cells are periodic"),
        (
            pair().with_boundary(|_, _| [Condition::Closed, Condition::Value(f64::INFINITY)]),
            "the boundary flux of species 1",
        ),
    ] {
        let y0 = vec![1.0; model.size()];
        assert_says(Solver::new(model, [2.0, 3.0], &y0, Options::new()).map(drop), words);
    }
    assert_says(pair().state(|_| [0.0, f64::NAN]), "the value of species 1 is NaN");
    assert_says(
        pair().with_storage(|_, [u, _]| [u, 0.0.into()]).state(rough),
        "species 1 stores nothing",
    );
    assert_says(pair().totals(&[1.0]), "give it length 8");
}

#[test]
fn a_later_fault_is_named_after_the_run_fails() {
    let model = pair().with_source(|t, _, [u, c]| [u, c * (1.0 - t).sqrt()]);
    let mut solver = Solver::new(model, [0.0, 2.0], &[1.0; 8], Options::new()).unwrap();
    assert!(solver.solve().is_err() && (solver.t() - 1.0).abs() < 1e-6);
    let fault = solver.system().last_fault().unwrap().to_string();
    assert!(fault.contains("the source of species 1 is not finite at t = 1.0"), "{fault}");
}

#[test]
fn a_coupling_behind_a_branch_is_reported_with_its_remedy() {
    let model = || {
        FiniteVolume::new(line(unit()), |face, [u, c]| {
            [
                if face.t > 0.0 { c.diffusion(0.5) + u.diffusion(1.0) } else { u.diffusion(1.0) },
                c.diffusion(1.0),
            ]
        })
    };
    let solve = |model: FiniteVolume<'_, 2>| {
        let (y0, options) = (
            model.state(rough).unwrap(),
            Options::new().linear_solver(limm_core::LinearSolver::DirectLu),
        );
        Solver::new(model, [1.0, 2.0], &y0, options)?.solve()
    };
    assert_says(solve(model()), "species 0 depends on species 1");
    solve(model().fully_coupled()).unwrap();
}

#[test]
fn a_mesh_too_large_for_memory() {
    let mesh = Mesh::cartesian(vec![Cells::uniform(50_000, [0.0, 1.0]); 3]).unwrap();
    let model = FiniteVolume::new(mesh, |_, [u]| [u.diffusion(1.0)]).with_capacity(|_| [2.0]);
    assert_says(model.state(|_| [0.0]), "does not fit in memory");
    assert_says(Solver::new(model, [0.0, 1.0], &[0.0], Options::new()).map(drop), "length");
}
