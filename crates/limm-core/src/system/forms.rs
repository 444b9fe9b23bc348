//! The conservative and the implicit form, from closures.

use std::fmt;

use super::forward::Layer;
use super::{CallbackError, CallbackResult, Description, EquationForm, Outcome, System};

/// The stored amounts `q`.
#[derive(Clone)]
pub struct Storage<F>(pub(super) F);

impl<S: System, R: Outcome, F: FnMut(f64, &[f64], &mut [f64]) -> R> Layer<S> for Storage<F> {
    fn describe(&self, description: &mut Description) {
        description.form = EquationForm::Conservative;
    }

    fn storage(&mut self, _: &mut S, t: f64, y: &[f64], q: &mut [f64]) -> CallbackResult {
        (self.0)(t, y, q).into_result()
    }
}

/// A system that is only its residual.
#[must_use]
#[derive(Clone)]
pub struct Implicit<F>(pub(super) F);

impl<R: Outcome, F: FnMut(f64, &[f64], &[f64], &mut [f64]) -> R> System for Implicit<F> {
    fn rhs(&mut self, _: f64, _: &[f64], _: &mut [f64]) -> CallbackResult {
        Err(CallbackError::fatal(
            "an implicit system has no f; give what is wanted in its residual",
        ))
    }

    fn describe(&self) -> Description {
        Description { form: EquationForm::Implicit, ..Description::default() }
    }

    fn residual(&mut self, t: f64, y: &[f64], slope: &[f64], out: &mut [f64]) -> CallbackResult {
        (self.0)(t, y, slope, out).into_result()
    }
}

impl<F> fmt::Debug for Implicit<F> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Implicit").finish_non_exhaustive()
    }
}
