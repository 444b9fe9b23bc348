//! What the program has set. It takes effect before the next step.

use std::rc::Rc;

use crate::callbacks::{Monitor, Weights};
use crate::structure::Structure;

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

#[derive(Clone)]
pub struct Settings {
    pub tolerances: Option<Tolerances>,
    pub limits: Limits,
    /// Signed, or zero for an estimate.
    pub first_step: f64,
    pub max_steps: u64,
    pub stop: Option<f64>,
    pub monitor: Option<Monitor>,
    pub monitor_frequency: u64,
    /// The share of the tolerance that an iterative preconditioner is asked to meet.
    pub linear_factor: f64,
    pub structure: Structure,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            tolerances: None,
            limits: Limits { min_step: 0.0, max_step: f64::INFINITY, max_order: usize::MAX },
            first_step: 0.0,
            max_steps: DEFAULT_MAX_STEPS,
            stop: None,
            monitor: None,
            monitor_frequency: 0,
            linear_factor: DEFAULT_LINEAR_FACTOR,
            structure: Structure::default(),
        }
    }
}
