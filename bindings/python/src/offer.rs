//! What the package's `Equations` offer, read from their attributes.

use limm_core::{Crossing, Description, EquationForm, Event, Jacobian, Mass, Pattern, ShiftedRole};
use numpy::{PyArrayMethods, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::compiled::Declaration;
use crate::sparsity::{Entries, Sparsity};

#[derive(FromPyObject)]
pub(crate) struct Offer<'py> {
    pub(crate) size: usize,
    pub(crate) rhs: Py<PyAny>,
    pub(crate) compiled: Option<Declaration<'py>>,
    pub(crate) jacobian: JacobianOffer<'py>,
    pub(crate) mass: MassOffer<'py>,
    pub(crate) has_moving_discontinuities: bool,
    form: FormOffer,
    parameters: ParameterOffer<'py>,
    shifted_role: String,
    events: Vec<EventOffer<'py>>,
    discontinuities: Vec<f64>,
    kinks: Vec<f64>,
    non_negative: PyReadonlyArray1<'py, usize>,
    index_two: PyReadonlyArray1<'py, usize>,
    integral_count: usize,
    rhs_cost: Option<f64>,
    callback_cost: f64,
}

#[derive(FromPyObject)]
pub(crate) struct JacobianOffer<'py> {
    /// Without one, any values are dense.
    pub(crate) pattern: Option<Entries<'py>>,
    has_values: bool,
    has_product: bool,
    has_transposed_product: bool,
    is_constant: bool,
    is_approximate: bool,
    cost: Option<f64>,
}

#[derive(FromPyObject)]
pub(crate) struct MassOffer<'py> {
    kind: String,
    diagonal: Option<PyReadonlyArray1<'py, f64>>,
    entries: Option<Entries<'py>>,
}

#[derive(FromPyObject)]
struct FormOffer {
    kind: String,
}

#[derive(FromPyObject)]
struct ParameterOffer<'py> {
    values: PyReadonlyArray1<'py, f64>,
    scales: PyReadonlyArray1<'py, f64>,
    has_derivative: bool,
}

#[derive(FromPyObject)]
struct EventOffer<'py> {
    direction: f64,
    terminal: u64,
    reset: Option<Bound<'py, PyAny>>,
}

impl Offer<'_> {
    pub(crate) fn describe(&self, varying_mass: Option<&Sparsity>) -> PyResult<Description> {
        let Self { size, jacobian, parameters, .. } = self;
        let mut description = Description::default();
        description.size = Some(*size);
        description.form = match &*self.form.kind {
            "conservative" => EquationForm::Conservative,
            "implicit" => EquationForm::Implicit,
            _ => EquationForm::Mass,
        };
        description.jacobian = match (jacobian.has_values, &jacobian.pattern) {
            (true, Some(_)) => Jacobian::Sparse,
            (true, None) => Jacobian::Dense,
            (false, Some(_)) => Jacobian::Pattern,
            (false, None) => Jacobian::Unknown,
        };
        description.jacobian_product = jacobian.has_product;
        description.transposed_product = jacobian.has_transposed_product;
        description.jacobian_constant = jacobian.is_constant;
        description.jacobian_approximate = jacobian.is_approximate;
        description.mass = match (&*self.mass.kind, &self.mass.diagonal, &self.mass.entries) {
            ("constant", Some(diagonal), _) => Mass::Diagonal(diagonal.to_vec()?),
            ("constant", _, Some(entries)) => Mass::Sparse(entries.to_matrix(*size)?),
            ("operator", ..) => Mass::Operator,
            ("varying operator", ..) => Mass::VaryingOperator,
            ("varying", ..) => {
                Mass::Varying(varying_mass.map_or(Pattern::dense(*size), Sparsity::pattern))
            }
            _ => Mass::Identity,
        };
        description.shifted = match &*self.shifted_role {
            "shifted_solver" => Some(ShiftedRole::Exact),
            "preconditioner" => Some(ShiftedRole::Preconditioner),
            _ => None,
        };
        description.events = self.events.iter().map(EventOffer::describe).collect();
        description.discontinuities = self.discontinuities.clone();
        description.kinks = self.kinks.clone();
        description.non_negative = self.non_negative.to_vec()?;
        description.index_two = self.index_two.to_vec()?;
        description.parameters = parameters.values.to_vec()?;
        description.parameter_scales = parameters.scales.to_vec()?;
        description.parameter_derivative = parameters.has_derivative;
        description.transposed_parameter_product = parameters.has_derivative;
        description.integrals = self.integral_count;
        description.costs.rhs = self.rhs_cost;
        description.costs.jacobian = jacobian.cost;
        description.costs.jacobian_product = Some(self.callback_cost);
        description.costs.solve_shifted = Some(2.0 * self.callback_cost);
        Ok(description)
    }
}

impl<'py> MassOffer<'py> {
    /// The pattern of a matrix that varies, unless that is dense.
    pub(crate) fn varying_pattern(&self) -> Option<&Entries<'py>> {
        self.entries.as_ref().filter(|_| self.kind == "varying")
    }
}

impl EventOffer<'_> {
    fn describe(&self) -> Event {
        let mut event = Event::on(match self.direction {
            0.0 => Crossing::Either,
            0.0.. => Crossing::Rising,
            _ => Crossing::Falling,
        });
        // The package counts the occurrences of an event that ends the run later than its first.
        event.terminal = self.terminal == 1;
        event.resets = self.reset.is_some();
        event
    }
}
