//! One step's interpolant.

use numpy::{PyArray2, PyArrayMethods, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::errors::exception;

/// The polynomial of one step. It outlives the step, and extrapolates.
#[pyclass(frozen, module = "limm._native")]
pub(crate) struct Polynomial {
    polynomial: limm_core::Polynomial,
    size: usize,
}

impl Polynomial {
    pub(crate) fn of<S: limm_core::System>(solver: &limm_core::Solver<S>) -> PyResult<Self> {
        Ok(Self { polynomial: solver.polynomial().map_err(exception)?, size: solver.y().len() })
    }
}

#[pymethods]
impl Polynomial {
    #[getter]
    fn span(&self) -> (f64, f64) {
        self.polynomial.span().into()
    }

    #[getter]
    fn degree(&self) -> usize {
        self.polynomial.degree()
    }

    /// The derivative of this order, with a row for each time.
    fn derivative<'py>(
        &self,
        order: usize,
        times: PyReadonlyArray1<'py, f64>,
    ) -> PyResult<Bound<'py, PyArray2<f64>>> {
        let py = times.py();
        let times = times.as_array();
        // NumPy's own constructor raises an exception if there is no room.
        let rows = py.import("numpy")?.call_method1("empty", ((times.len(), self.size),))?;
        let rows = rows.cast_into::<PyArray2<f64>>()?;
        for (&t, row) in times.iter().zip(rows.readwrite().as_slice_mut()?.chunks_mut(self.size)) {
            self.polynomial.derivative(order, t, row).map_err(exception)?;
        }
        Ok(rows)
    }
}
