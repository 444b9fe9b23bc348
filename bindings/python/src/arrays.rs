//! Copies between slices and NumPy arrays. No array borrows the solver's storage, so Python may keep
//! or change any that it is given.

use numpy::{PyArray1, PyArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyFloat, PyList, PyTuple};

pub(crate) type Array<'py> = Bound<'py, PyArray1<f64>>;

pub(crate) fn array<'py>(py: Python<'py>, values: &[f64]) -> Array<'py> {
    PyArray1::from_slice(py, values)
}

/// Copies a contiguous array, a list or a tuple of just as many doubles. Tells whether it was one.
pub(crate) fn try_fill(out: &mut [f64], value: &Bound<'_, PyAny>) -> bool {
    if let Ok(array) = value.cast::<PyArray1<f64>>() {
        let Ok(array) = array.try_readonly() else { return false };
        let fitting = array.as_slice().ok().filter(|values| values.len() == out.len());
        fitting.map(|values| out.copy_from_slice(values)).is_some()
    } else if let Ok(list) = value.cast::<PyList>() {
        fill_from_floats(out, list.iter())
    } else {
        value.cast::<PyTuple>().is_ok_and(|tuple| fill_from_floats(out, tuple.iter()))
    }
}

fn fill_from_floats<'py>(
    out: &mut [f64],
    items: impl ExactSizeIterator<Item = Bound<'py, PyAny>>,
) -> bool {
    items.len() == out.len()
        && items
            .zip(out)
            .all(|(item, out)| item.cast::<PyFloat>().map(|x| *out = x.value()).is_ok())
}

/// Copies an array that the package has already checked and flattened.
pub(crate) fn fill(out: &mut [f64], value: &Bound<'_, PyAny>) -> PyResult<()> {
    let unfit = || PyValueError::new_err("expected a contiguous array of the right length");
    try_fill(out, value).then_some(()).ok_or_else(unfit)
}
