//! Testing the user's derivatives.

use numpy::{PyArrayMethods, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::errors::exception;
use crate::interpreter::perform;
use crate::model::Model;

/// A sentence for each wrong entry.
#[pyfunction]
pub(crate) fn check_derivatives(
    equations: &Bound<'_, PyAny>,
    t: f64,
    y: PyReadonlyArray1<'_, f64>,
) -> PyResult<Vec<String>> {
    let mut model = Model::new(equations)?;
    let y = y.to_vec()?;
    let mismatches = perform(equations.py(), model.runs_unlocked(), || {
        limm_core::check_derivatives(&mut model, t, &y).map_err(exception)
    });
    Ok(mismatches?.iter().map(ToString::to_string).collect())
}
