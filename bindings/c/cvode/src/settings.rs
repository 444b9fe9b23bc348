//! What the program has set. It takes effect before the next step.

use std::ffi::c_int;
use std::mem::{Discriminant, discriminant};
use std::rc::Rc;

use limm_core::Constraint;

use crate::bbd::Bbd;
use crate::callbacks::{LinearCallbacks, MatrixFunction, Monitor, Roots, Weights};
use crate::linear_solver::Attached;

pub const DEFAULT_MAX_STEPS: u64 = 500;
pub const DEFAULT_LINEAR_FACTOR: f64 = 0.05;

#[derive(Clone)]
pub enum Tolerances {
    Scalar { rtol: f64, atol: f64 },
    Vector { rtol: f64, atol: Rc<[f64]> },
    Function(Weights),
}

impl PartialEq for Tolerances {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Scalar { rtol, atol }, Self::Scalar { rtol: r, atol: a }) => {
                (rtol, atol) == (r, a)
            }
            (Self::Vector { rtol, atol }, Self::Vector { rtol: r, atol: a }) => {
                rtol == r && Rc::ptr_eq(atol, a)
            }
            (Self::Function(own), Self::Function(other)) => std::ptr::fn_addr_eq(*own, *other),
            _ => false,
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub struct Limits {
    pub min_step: f64,
    pub max_step: f64,
    pub max_order: usize,
}

/// One of CVODE's own preconditioners.
#[derive(Clone, Copy)]
pub enum Module {
    Band { lower: usize, upper: usize },
    Bbd(Bbd),
}

#[derive(Clone, Copy, Default)]
pub enum Linear {
    #[default]
    None,
    /// `CVDiag`, in whose place limm makes its own choice.
    Diagonal,
    Attached(Attached),
}

#[derive(Clone)]
pub struct Settings {
    pub tolerances: Option<Tolerances>,
    pub limits: Limits,
    /// Signed, or zero for an estimate.
    pub first_step: f64,
    pub max_steps: u64,
    pub stop: Option<f64>,
    pub constraints: Rc<[(usize, Constraint)]>,
    pub roots: Option<Roots>,
    /// For each root function: 1 or -1 if only rising or falling counts, or else 0.
    pub root_directions: Rc<[c_int]>,
    pub monitor: Option<Monitor>,
    pub monitor_frequency: u64,
    pub linear: Linear,
    pub linear_callbacks: LinearCallbacks,
    pub module: Option<Module>,
    /// The share of the tolerance that an iterative preconditioner is asked to meet.
    pub linear_factor: f64,
    /// Rises with each change that limm can follow only with a new solver.
    pub revision: u64,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            tolerances: None,
            limits: Limits { min_step: 0.0, max_step: f64::INFINITY, max_order: usize::MAX },
            first_step: 0.0,
            max_steps: DEFAULT_MAX_STEPS,
            stop: None,
            constraints: Rc::default(),
            roots: None,
            root_directions: Rc::default(),
            monitor: None,
            monitor_frequency: 0,
            linear: Linear::None,
            linear_callbacks: LinearCallbacks::default(),
            module: None,
            linear_factor: DEFAULT_LINEAR_FACTOR,
            revision: 0,
        }
    }
}

/// What a solver's description of its system depends on.
#[derive(Clone, Copy, PartialEq)]
pub struct Shape {
    revision: u64,
    matrix_function: Option<Discriminant<MatrixFunction>>,
    pub has_product: bool,
    /// The values of `lr` for the program's preconditioner or a module; none if neither is in use.
    pub sides: &'static [c_int],
}

impl Settings {
    pub fn attached(&self) -> Option<Attached> {
        if let Linear::Attached(attached) = self.linear { Some(attached) } else { None }
    }

    pub fn attach(&mut self, linear: Linear) {
        (self.linear, self.linear_callbacks, self.module) = (linear, Default::default(), None);
        self.revision += 1;
    }

    pub fn shape(&self) -> Shape {
        let (callbacks, attached) = (&self.linear_callbacks, self.attached());
        let preconditions = callbacks.preconditioner_solve.is_some() || self.module.is_some();
        Shape {
            revision: self.revision,
            matrix_function: callbacks.matrix.as_ref().map(discriminant),
            has_product: callbacks.product.is_some(),
            sides: attached.filter(|_| preconditions).map_or(&[], |own| own.preconditioner_sides()),
        }
    }
}
