//! What an attempt at a step is asked, what it works with, and what it returns.

use limm_linalg::Vector;

use super::formula::Base;
use crate::linear::{Demand, Evidence};
use crate::{Family, Form, MethodSet};

/// What these methods ask of the matrix `A`.
pub(crate) fn demand(methods: &MethodSet, form: Form) -> Demand {
    match (methods.family(), form) {
        (Family::Limm, _) => Demand::Jacobian,
        (Family::LimmW, Form::AsPublished) => Demand::Fixed,
        (Family::LimmW, Form::Robust) => Demand::Any,
    }
}

/// The times that a step spans, and its signed size, which they may be too coarse to show.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Interval {
    pub(crate) t: f64,
    pub(crate) t_new: f64,
    pub(crate) h: f64,
}

/// What becomes of the history in a step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stride {
    /// It is moved to the size of the step, and gains a point.
    Full,
    /// It keeps its spacing, and the step only moves its newest point. Such a step is of order 1, and far
    /// shorter than the others.
    Short,
}

/// A step to try.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Request {
    pub(crate) interval: Interval,
    pub(crate) order: usize,
    pub(crate) stride: Stride,
    /// Whether failures, and not the local error, have lately set the step size.
    pub(crate) has_failed_lately: bool,
    /// Whether to verify the derivatives that the sensitivities rest on.
    pub(crate) verifies: bool,
    /// Whether it ends on a stop, so that no next step can check it.
    pub(crate) is_last: bool,
    /// Whether the next step's size and order will be chosen from it.
    pub(crate) is_reviewed: bool,
}

/// What an attempt has shown.
#[derive(Debug)]
pub(crate) struct Attempt {
    /// What it has cost.
    pub(crate) evidence: Evidence,
    /// The norm of the state's last defect, if its equation was solved.
    pub(crate) defect: f64,
    /// The state that it has corrected.
    pub(crate) base: Base,
    /// Whether `f` was called at its final state.
    pub(super) is_checked: bool,
    pub(super) convergence: Option<Convergence>,
}

/// How the corrections of a DAE's step went.
#[derive(Clone, Copy, Debug)]
pub(super) struct Convergence {
    /// The rate at which they were seen to shrink.
    pub(super) rate: f64,
    /// The norm of the defect that they began with, in the rows that no exact `M` guards.
    pub(super) unguarded_defect: f64,
}

impl Attempt {
    /// One that has shown nothing yet.
    pub(super) fn new() -> Self {
        Self {
            evidence: Evidence::default(),
            defect: 0.0,
            base: Base::Predictor,
            is_checked: true,
            convergence: None,
        }
    }
}

/// The vectors of an attempt; the formula's module defines them.
#[derive(Debug)]
pub(super) struct Work {
    /// `predictor - neutral`.
    pub(super) offset: Vector,
    /// The right-hand side of a solve, and then the defect.
    pub(super) rhs: Vector,
    pub(super) known_defect: Vector,
    pub(super) z: Vector,
    /// The latest correction of `z`.
    pub(super) correction: Vector,
}

impl Work {
    pub(super) fn new(size: usize) -> Self {
        let [offset, rhs, known_defect, z, correction] = [(); 5].map(|()| Vector::zeros(size));
        Self { offset, rhs, known_defect, z, correction }
    }
}
