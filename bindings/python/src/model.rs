//! The package's `Equations` as a [`System`].

use std::cell::RefCell;

use limm_core::{At, CallbackError, CallbackResult, Description, Pattern, Shift, System};
use pyo3::call::PyCallArgs;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::{PyTraverseError, PyVisit, intern};

use crate::arrays::{Array, array, fill, try_fill};
use crate::compiled::Compiled;
use crate::errors::callback;
use crate::offer::Offer;
use crate::sparsity::{Entries, Sparsity};

/// From this many unknowns on, the work between two callbacks repays giving up the interpreter lock.
const UNLOCKED_SIZE: usize = 1000;

pub(crate) struct Model {
    equations: Py<PyAny>,
    rhs: Py<PyAny>,
    compiled: Option<Compiled>,
    description: Description,
    /// Whether Python has yet to learn the description's parameters. Beside a compiled `f` it may
    /// never need to.
    has_new_parameters: bool,
    has_moving_discontinuities: bool,
    /// In a cell, since a solver that lends its system for a change starts afresh.
    jacobian: Option<RefCell<Sparsity>>,
    mass: Option<Sparsity>,
}

impl Model {
    pub(crate) fn new(equations: &Bound<'_, PyAny>) -> PyResult<Self> {
        let offer: Offer<'_> = equations.extract()?;
        let sparsity = |entries: &Entries<'_>| Sparsity::new(entries, offer.size);
        let jacobian = offer.jacobian.pattern.as_ref().map(sparsity).transpose()?;
        let mass = offer.mass.varying_pattern().map(sparsity).transpose()?;
        Ok(Self {
            equations: equations.clone().unbind(),
            description: offer.describe(mass.as_ref())?,
            rhs: offer.rhs,
            compiled: offer.compiled.map(Compiled::new).transpose()?,
            has_new_parameters: false,
            has_moving_discontinuities: offer.has_moving_discontinuities,
            jacobian: jacobian.map(RefCell::new),
            mass,
        })
    }

    /// Must come before any call into the user's Python.
    fn share_parameters(&mut self, py: Python<'_>) -> PyResult<()> {
        if self.has_new_parameters {
            let values = array(py, &self.description.parameters);
            self.equations.call_method1(py, intern!(py, "set_params"), (values,))?;
            self.has_new_parameters = false;
        }
        Ok(())
    }

    /// Calls the user's `fun`, in any form of the equations.
    fn call_fun<'py>(
        &mut self,
        py: Python<'py>,
        arguments: impl PyCallArgs<'py>,
        out: &mut [f64],
    ) -> PyResult<()> {
        // A function of an extension module runs no bytecode, and so would not notice Ctrl-C.
        py.check_signals()?;
        self.share_parameters(py)?;
        let value = self.rhs.bind(py).call1(arguments)?;
        if try_fill(out, &value) {
            return Ok(());
        }
        fill(out, &self.equations.bind(py).call_method1(intern!(py, "flat_rhs"), (value,))?)
    }

    /// Whether a run should let other threads have the interpreter.
    pub(crate) fn runs_unlocked(&self) -> bool {
        self.compiled.is_some() || self.description.size >= Some(UNLOCKED_SIZE)
    }

    /// Whether the Jacobian has had entries outside its pattern.
    pub(crate) fn has_outgrown_pattern(&self) -> bool {
        self.jacobian.as_ref().is_some_and(|sparsity| sparsity.borrow().is_outgrown())
    }

    pub(crate) fn widen_pattern(&self) {
        self.jacobian.iter().for_each(|sparsity| sparsity.borrow_mut().widen());
    }

    pub(crate) fn traverse(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        visit.call(&self.equations)?;
        visit.call(&self.rhs)
    }
}

/// Calls a method of `Equations` or of one of its parts, and hands the result to a closure.
macro_rules! ask {
    ($model:expr, $py:ident, $($name:ident).+ ($($argument:expr),*), $take:expr) => {
        callback(|$py| {
            $model.share_parameters($py)?;
            let method = $model.equations.bind($py)$(.getattr(intern!($py, stringify!($name)))?)+;
            method.call1(($($argument,)*)).and_then($take)
        })
    };
}

/// `y'`, which only the implicit form has.
fn slope_array<'py>(py: Python<'py>, slope: &[f64]) -> Option<Array<'py>> {
    (!slope.is_empty()).then(|| array(py, slope))
}

impl System for Model {
    fn rhs(&mut self, t: f64, y: &[f64], f: &mut [f64]) -> CallbackResult {
        if let Some(compiled) = &mut self.compiled {
            return compiled.call(t, y, &mut self.description.parameters, f);
        }
        callback(|py| self.call_fun(py, (t, array(py, y)), f))
    }

    fn residual(&mut self, t: f64, y: &[f64], slope: &[f64], out: &mut [f64]) -> CallbackResult {
        callback(|py| self.call_fun(py, (t, array(py, y), array(py, slope)), out))
    }

    fn storage(&mut self, t: f64, y: &[f64], q: &mut [f64]) -> CallbackResult {
        ask!(self, py, form.storage(t, array(py, y)), |amounts| fill(q, &amounts))
    }

    fn describe(&self) -> Description {
        self.description.clone()
    }

    fn jacobian_pattern(&self) -> Option<Pattern> {
        self.jacobian.as_ref().map(|sparsity| sparsity.borrow().pattern())
    }

    fn jacobian_at(&mut self, at: &At<'_>, values: &mut [f64]) -> CallbackResult {
        let &At { t, y, slope, .. } = at;
        ask!(self, py, jacobian.values(t, array(py, y), slope_array(py, slope)), |matrix| {
            match &self.jacobian {
                Some(sparsity) => sparsity.borrow_mut().scatter(&matrix.extract()?, values),
                None => fill(values, &matrix),
            }
        })
    }

    fn jacobian_product_at(&mut self, at: &At<'_>, v: &[f64], out: &mut [f64]) -> CallbackResult {
        let &At { t, y, slope, .. } = at;
        let take = |product: Bound<'_, PyAny>| fill(out, &product);
        ask!(
            self,
            py,
            jacobian.product(t, array(py, y), slope_array(py, slope), array(py, v)),
            take
        )
    }

    fn mass_product(&mut self, v: &[f64], out: &mut [f64]) -> CallbackResult {
        ask!(self, py, mass.product(array(py, v)), |x| fill(out, &x))
    }

    fn varying_mass(&mut self, t: f64, y: &[f64], values: &mut [f64]) -> CallbackResult {
        ask!(self, py, mass.values(t, array(py, y)), |matrix| {
            let Some(sparsity) = &mut self.mass else { return fill(values, &matrix) };
            sparsity.scatter(&matrix.extract()?, values)?;
            sparsity.take_left_out().map_or(Ok(()), |(row, column)| {
                Err(PyValueError::new_err(format!(
                    "mass has a new entry in row {row} and column {column} at t = {t:?}; store it \
                     from the start, as a zero if need be"
                )))
            })
        })
    }

    fn varying_mass_product(
        &mut self,
        t: f64,
        y: &[f64],
        v: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        ask!(self, py, mass.varying_product(t, array(py, y), array(py, v)), |x| fill(out, &x))
    }

    fn prepare_shifted(&mut self, shift: &Shift<'_>) -> CallbackResult {
        let &Shift { t, y, slope, gamma, .. } = shift;
        ask!(self, py, prepare_shifted(t, array(py, y), slope_array(py, slope), gamma), |_| Ok(()))
    }

    fn solve_shifted(&mut self, rhs: &[f64], x: &mut [f64]) -> CallbackResult {
        ask!(self, py, solve_shifted(array(py, rhs)), |solution| fill(x, &solution))
    }

    fn event_value(&mut self, event: usize, t: f64, y: &[f64]) -> Result<f64, CallbackError> {
        ask!(self, py, event_value(event, t, array(py, y)), |value| value.extract())
    }

    fn event_reset(&mut self, event: usize, t: f64, y: &mut [f64]) -> CallbackResult {
        ask!(self, py, event_reset(event, t, array(py, y)), |state| fill(y, &state))
    }

    fn set_parameters(&mut self, values: &[f64]) -> CallbackResult {
        self.description.parameters.copy_from_slice(values);
        self.has_new_parameters = true;
        if self.has_moving_discontinuities {
            self.description.discontinuities =
                ask!(self, py, find_discontinuities(), |times| times.extract())?;
        }
        Ok(())
    }

    fn parameter_derivative(
        &mut self,
        t: f64,
        y: &[f64],
        parameter: usize,
        out: &mut [f64],
    ) -> CallbackResult {
        ask!(self, py, parameters.derivative(t, array(py, y), parameter), |x| fill(out, &x))
    }

    fn transposed_product(
        &mut self,
        t: f64,
        y: &[f64],
        w: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        ask!(self, py, jacobian.transposed_product(t, array(py, y), array(py, w)), |x| fill(
            out, &x
        ))
    }

    fn transposed_parameter_product(
        &mut self,
        t: f64,
        y: &[f64],
        w: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        ask!(self, py, parameters.transposed_product(t, array(py, y), array(py, w)), |x| fill(
            out, &x
        ))
    }

    fn integrands(&mut self, t: f64, y: &[f64], out: &mut [f64]) -> CallbackResult {
        ask!(self, py, integrands(t, array(py, y)), |values| fill(out, &values))
    }
}
