//! The package's `Equations` as a [`System`].

use std::cell::RefCell;

use limm_core::{
    CallbackError, CallbackResult, Crossing, Description, Event, Jacobian, Mass, Pattern, Shift,
    ShiftedRole, System,
};
use numpy::{PyArrayMethods, PyReadonlyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::{PyTraverseError, PyVisit, intern};

use crate::arrays::{array, fill, try_fill};
use crate::compiled::{Compiled, Declaration};
use crate::errors::exception;
use crate::sparsity::{Entries, Sparsity};

/// From this many unknowns on, the work between two callbacks repays giving up the interpreter lock.
const UNLOCKED_SIZE: usize = 1000;

/// The attributes of `Equations`.
#[derive(FromPyObject)]
struct Offer<'py> {
    size: usize,
    rhs: Py<PyAny>,
    compiled: Option<Declaration<'py>>,
    parameters: PyReadonlyArray1<'py, f64>,
    jacobian: JacobianOffer<'py>,
    mass: MassOffer<'py>,
    shifted_role: String,
    events: Vec<EventOffer<'py>>,
    discontinuities: Vec<f64>,
    non_negative: PyReadonlyArray1<'py, usize>,
    rhs_cost: Option<f64>,
    callback_cost: f64,
}

#[derive(FromPyObject)]
struct JacobianOffer<'py> {
    has_values: bool,
    has_product: bool,
    is_constant: bool,
    is_approximate: bool,
    /// Without one, the values are dense.
    pattern: Option<Entries<'py>>,
    cost: Option<f64>,
}

#[derive(FromPyObject)]
struct MassOffer<'py> {
    kind: String,
    diagonal: Option<PyReadonlyArray1<'py, f64>>,
    entries: Option<Entries<'py>>,
}

#[derive(FromPyObject)]
struct EventOffer<'py> {
    direction: f64,
    terminal: u64,
    reset: Option<Bound<'py, PyAny>>,
}

impl EventOffer<'_> {
    fn describe(&self) -> Event {
        let mut event = Event::on(match self.direction {
            0.0 => Crossing::Either,
            0.0.. => Crossing::Rising,
            _ => Crossing::Falling,
        });
        // The package counts the occurrences of an event that ends the run later than its first.
        (event.terminal, event.resets) = (self.terminal == 1, self.reset.is_some());
        event
    }
}

pub(crate) struct Model {
    equations: Py<PyAny>,
    rhs: Py<PyAny>,
    compiled: Option<Compiled>,
    parameters: Vec<f64>,
    description: Description,
    /// In a cell, since a solver that lends its system for a change starts afresh.
    jacobian: Option<RefCell<Sparsity>>,
    mass: Option<Sparsity>,
}

impl Model {
    pub(crate) fn new(equations: &Bound<'_, PyAny>) -> PyResult<Self> {
        let offer: Offer<'_> = equations.extract()?;
        let (size, jacobian) = (offer.size, &offer.jacobian);
        let sparsity = |entries: &Option<Entries<'_>>| {
            entries.as_ref().map(|entries| Sparsity::new(entries, size)).transpose()
        };

        let mut description = Description::default();
        description.size = Some(size);
        description.jacobian = match (jacobian.has_values, &jacobian.pattern) {
            (true, Some(_)) => Jacobian::Sparse,
            (true, None) => Jacobian::Dense,
            (false, Some(_)) => Jacobian::Pattern,
            (false, None) => Jacobian::Unknown,
        };
        description.jacobian_product = jacobian.has_product;
        description.jacobian_constant = jacobian.is_constant;
        description.jacobian_approximate = jacobian.is_approximate;
        let mut mass = None;
        description.mass = match (&*offer.mass.kind, &offer.mass.diagonal, &offer.mass.entries) {
            ("constant", Some(diagonal), _) => Mass::Diagonal(diagonal.to_vec()?),
            ("constant", _, Some(entries)) => Mass::Sparse(entries.to_matrix(size)?),
            ("operator", ..) => Mass::Operator,
            ("varying operator", ..) => Mass::VaryingOperator,
            ("varying", _, entries) => {
                mass = sparsity(entries)?;
                Mass::Varying(mass.as_ref().map_or(Pattern::dense(size), Sparsity::pattern))
            }
            _ => Mass::Identity,
        };
        description.shifted = match &*offer.shifted_role {
            "shifted_solver" => Some(ShiftedRole::Exact),
            "preconditioner" => Some(ShiftedRole::Preconditioner),
            _ => None,
        };
        description.events = offer.events.iter().map(EventOffer::describe).collect();
        description.discontinuities = offer.discontinuities;
        description.non_negative = offer.non_negative.to_vec()?;
        description.costs.rhs = offer.rhs_cost;
        description.costs.jacobian = jacobian.cost;
        description.costs.jacobian_product = Some(offer.callback_cost);
        description.costs.solve_shifted = Some(2.0 * offer.callback_cost);

        Ok(Self {
            equations: equations.clone().unbind(),
            rhs: offer.rhs,
            compiled: offer.compiled.map(Compiled::new).transpose()?,
            parameters: offer.parameters.to_vec()?,
            description,
            jacobian: sparsity(&jacobian.pattern)?.map(RefCell::new),
            mass,
        })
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
        Python::attach(|$py| {
            let method = $model.equations.bind($py)$(.getattr(intern!($py, stringify!($name)))?)+;
            method.call1(($($argument,)*)).and_then($take)
        })
        .map_err(CallbackError::from)
    };
}

impl System for Model {
    fn rhs(&mut self, t: f64, y: &[f64], f: &mut [f64]) -> CallbackResult {
        if let Some(compiled) = &mut self.compiled {
            return compiled.call(t, y, &mut self.parameters, f);
        }
        Ok(Python::attach(|py| {
            // A function of an extension module runs no bytecode, and so would not notice Ctrl-C.
            py.check_signals()?;
            let value = self.rhs.bind(py).call1((t, array(py, y)))?;
            if try_fill(f, &value) {
                return Ok(());
            }
            fill(f, &self.equations.bind(py).call_method1(intern!(py, "flat_rhs"), (value,))?)
        })?)
    }

    fn describe(&self) -> Description {
        self.description.clone()
    }

    fn jacobian_pattern(&self) -> Option<Pattern> {
        self.jacobian.as_ref().map(|sparsity| sparsity.borrow().pattern())
    }

    fn jacobian(&mut self, t: f64, y: &[f64], values: &mut [f64]) -> CallbackResult {
        ask!(self, py, jacobian.values(t, array(py, y)), |matrix| match &self.jacobian {
            Some(sparsity) => sparsity.borrow_mut().scatter(&matrix.extract()?, values),
            None => fill(values, &matrix),
        })
    }

    fn jacobian_product(
        &mut self,
        t: f64,
        y: &[f64],
        v: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        ask!(self, py, jacobian.product(t, array(py, y), array(py, v)), |x| fill(out, &x))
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
        ask!(self, py, prepare_shifted(shift.t, array(py, shift.y), shift.gamma), |_| Ok(()))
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
}

/// A sentence for each wrong entry.
#[pyfunction]
pub(crate) fn check_derivatives(
    equations: &Bound<'_, PyAny>,
    t: f64,
    y: PyReadonlyArray1<'_, f64>,
) -> PyResult<Vec<String>> {
    let mismatches = limm_core::check_derivatives(Model::new(equations)?, t, &y.to_vec()?);
    Ok(mismatches.map_err(exception)?.iter().map(ToString::to_string).collect())
}
