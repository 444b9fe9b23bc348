//! Twelve problems that others defined. Each has `f` and a sparse Jacobian, and no product.

mod assembly;
mod finite_elements;
mod flows;
mod kinetics;
mod line;
mod padded;
mod reacting;
mod solids;

use super::entry::{Entry, fixed, scalable};
use crate::names::SolverName::{self, Gmres, Lu};

/// A problem of the field.
#[derive(Clone, Copy, Debug)]
pub struct FieldEntry {
    /// The problem.
    pub entry: Entry,
    /// The two errors at which times are compared.
    pub errors: [f64; 2],
    /// The solver with which a reference is affordable at any size.
    pub reference_solver: SolverName,
    /// The unknowns grow as this power of `n`.
    dimensions: i32,
}

impl FieldEntry {
    /// The problem of this name, if it is one of the field.
    pub fn find(name: &str) -> Option<&'static Self> {
        FIELD.iter().find(|field| field.entry.name == name)
    }

    /// The `n` that gives about `factor` times the usual unknowns, if the problem has a size.
    pub fn scaled_n(&self, factor: f64) -> Option<usize> {
        let n = self.entry.default_n as f64 * factor.powf(1.0 / f64::from(self.dimensions));
        self.entry.least_n.map(|least| (n.round() as usize).max(least))
    }
}

const USUAL: [f64; 2] = [1e-3, 1e-6];

const fn field(entry: Entry, dimensions: i32, errors: [f64; 2], solver: SolverName) -> FieldEntry {
    FieldEntry { entry, errors, reference_solver: solver, dimensions }
}

/// The twelve.
#[rustfmt::skip]
pub static FIELD: [FieldEntry; 12] = [
    field(scalable("plate", "a damped plate under two moving loads", [6, 18], solids::plate), 2, USUAL, Lu),
    field(scalable("fem-heat", "nonlinear heat flow on triangles, with a mass matrix", [2, 49], finite_elements::heat), 2, USUAL, Lu),
    field(scalable("beckdo", "Becker-Doring clusters; needs atol = 1e-3 rtol", [2, 400], kinetics::beckdo), 1, USUAL, Lu),
    field(scalable("chemotaxis", "tumour angiogenesis; needs atol = 1e-3 rtol", [2, 400], line::chemotaxis), 1, [1e-3, 1e-5], Lu),
    field(scalable("medakzo", "antibodies that diffuse into tissue", [2, 200], line::medakzo), 1, USUAL, Lu),
    field(fixed("ringmod", "a ring modulator; stiff and oscillating", 15, |_| kinetics::ringmod()), 1, [1e-2, 1e-4], Lu),
    field(scalable("kuramoto", "Kuramoto-Sivashinsky on a periodic line", [5, 1024], line::kuramoto), 1, USUAL, Lu),
    field(scalable("cahn-hilliard", "spinodal decomposition in a closed square", [2, 64], solids::cahn_hilliard), 2, USUAL, Gmres),
    field(scalable("foodweb", "twenty species of predator and prey", [2, 16], reacting::foodweb), 2, USUAL, Gmres),
    field(scalable("combustion", "a hot spot that ignites in a cube", [2, 16], reacting::combustion), 3, [1e-2, 1e-4], Gmres),
    field(scalable("rotation", "solid bodies carried round with a limiter; not stiff", [2, 48], flows::rotation), 2, [1e-3, 1e-5], Gmres),
    field(scalable("cavity", "the driven cavity at Reynolds number 400; a DAE", [2, 39], flows::cavity), 2, USUAL, Lu),
];
