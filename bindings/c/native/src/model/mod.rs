//! The problem as the caller has given it.

mod calls;

use std::ffi::c_void;

use limm_core::{
    Constraint, Costs, Description, EquationForm, Event, Jacobian, Mass, Pattern, Ranks,
    ShiftedRole, TimeDependence,
};

use crate::callbacks::*;
use crate::slope::LentSlope;
use crate::status::{Failure, Outcome};

/// How the Jacobian's callback stores its entries.
#[derive(Clone, Copy, Default)]
pub(crate) enum Packing {
    #[default]
    InPatternOrder,
    DenseColumns,
    /// LAPACK's band storage.
    Band {
        lower: usize,
        upper: usize,
    },
}

/// The callbacks, and a description that promises just those which are there.
#[derive(Clone, Default)]
pub(crate) struct Model {
    user: *mut c_void,
    description: Description,
    pattern: Option<Pattern>,
    packing: Packing,
    rhs: FieldFn,
    storage: FieldFn,
    residual: ResidualFn,
    residual_values: Vec<f64>,
    slope: LentSlope,
    jacobian: JacobianFn,
    product: ProductFn,
    time_derivative: FieldFn,
    mass_values: FieldFn,
    mass_product: MassProductFn,
    prepare: PrepareFn,
    solve: SolveFn,
    events: Vec<(EventFn, ResetFn)>,
    sum: SumFn,
    /// Whether a sum has failed. Every later `f` then fails too, so that the run ends.
    sum_has_failed: bool,
    band: Vec<f64>,
    /// The caller's array, which outlives the solver.
    parameters: Option<*mut [f64]>,
    /// The parameters that are the times of discontinuities.
    timed_parameters: Vec<usize>,
    parameter_derivative: ParameterFn,
    transposed_product: TransposedFn,
    transposed_parameter_product: TransposedFn,
    integrands: FieldFn,
}

impl Model {
    pub(crate) fn new(rhs: FieldFn, user: *mut c_void) -> Self {
        Self { rhs, user, ..Self::default() }
    }

    pub(crate) fn implicit(residual: ResidualFn, user: *mut c_void) -> Self {
        let mut model = Self { residual, user, slope: LentSlope::offered(), ..Self::default() };
        model.description.form = EquationForm::Implicit;
        model
    }

    pub(crate) fn is_implicit(&self) -> bool {
        self.description.form == EquationForm::Implicit
    }

    /// Where this model and its clones show `y'` during a callback.
    pub(crate) fn slope(&self) -> LentSlope {
        self.slope.clone()
    }

    pub(crate) fn set_storage(&mut self, storage: FieldFn) -> Outcome {
        if self.is_implicit() {
            let message = "the implicit form has no storage; make the solver with limm_create";
            return Err(Failure::input(message));
        }
        self.storage = storage;
        self.description.form = EquationForm::Conservative;
        Ok(())
    }

    pub(crate) fn set_index_two(&mut self, components: Vec<usize>) {
        self.description.index_two = components;
    }

    pub(crate) fn user(&self) -> *mut c_void {
        self.user
    }

    /// Without a pattern the matrix is dense.
    pub(crate) fn set_jacobian(
        &mut self,
        pattern: Option<Pattern>,
        packing: Packing,
        jacobian: JacobianFn,
    ) {
        self.description.jacobian = match (&pattern, jacobian) {
            (None, _) => Jacobian::Dense,
            (Some(_), Some(_)) => Jacobian::Sparse,
            (Some(_), None) => Jacobian::Pattern,
        };
        self.pattern = pattern;
        self.packing = packing;
        self.jacobian = jacobian;
    }

    pub(crate) fn set_jacobian_product(&mut self, product: ProductFn) {
        self.product = product;
        self.description.jacobian_product = product.is_some();
    }

    pub(crate) fn set_time_derivative(&mut self, derivative: FieldFn) {
        self.time_derivative = derivative;
        self.description.time = TimeDependence::Derivative;
    }

    pub(crate) fn declare_autonomous(&mut self) {
        self.description.time = TimeDependence::Autonomous;
    }

    pub(crate) fn declare_constant_jacobian(&mut self) {
        self.description.jacobian_constant = true;
    }

    pub(crate) fn declare_approximate_jacobian(&mut self) {
        self.description.jacobian_approximate = true;
    }

    pub(crate) fn set_costs(&mut self, costs: Costs) {
        self.description.costs = costs;
    }

    pub(crate) fn set_shifted(&mut self, role: ShiftedRole, prepare: PrepareFn, solve: SolveFn) {
        self.description.shifted = Some(role);
        self.prepare = prepare;
        self.solve = solve;
    }

    /// Takes a mass matrix that needs no callback.
    pub(crate) fn set_constant_mass(&mut self, mass: Mass) {
        self.description.mass = mass;
    }

    pub(crate) fn set_varying_mass(&mut self, pattern: Pattern, values: FieldFn) {
        self.mass_values = values;
        self.description.mass = Mass::Varying(pattern);
    }

    pub(crate) fn set_mass_product(&mut self, product: MassProductFn) {
        self.mass_product = product;
        self.description.mass = Mass::Operator;
    }

    pub(crate) fn event_count(&self) -> usize {
        self.events.len()
    }

    pub(crate) fn add_event(&mut self, mut event: Event, condition: EventFn, reset: ResetFn) {
        event.resets = reset.is_some();
        self.events.push((condition, reset));
        self.description.events.push(event);
    }

    pub(crate) fn add_discontinuity(&mut self, t: f64) {
        self.description.discontinuities.push(t);
    }

    pub(crate) fn add_kink(&mut self, t: f64) {
        self.description.kinks.push(t);
    }

    /// Adds a discontinuity at the time which is the value of one of the parameters.
    pub(crate) fn add_moving_discontinuity(&mut self, parameter: usize) {
        self.timed_parameters.push(parameter);
    }

    pub(crate) fn set_constraints(&mut self, constraints: Vec<(usize, Constraint)>) {
        self.description.constraints = constraints;
    }

    pub(crate) fn set_ranks(&mut self, ranks: Ranks, sum: SumFn) {
        self.sum = sum;
        self.description.ranks = Some(ranks);
    }

    /// Takes the array from which the callbacks read the parameters. `scales` may be empty.
    ///
    /// # Safety
    /// `values` is empty, or valid and writable for as long as the model or a clone of it lives.
    pub(crate) unsafe fn share_parameters(
        &mut self,
        values: *mut [f64],
        scales: &[f64],
    ) -> Outcome {
        if self.timed_parameters.iter().any(|&parameter| parameter >= values.len()) {
            let message = "a discontinuity is at a parameter beyond these; give more";
            return Err(Failure::input(message));
        }
        self.description.parameter_scales = scales.to_vec();
        self.parameters = (!values.is_empty()).then_some(values);
        Ok(())
    }

    pub(crate) fn set_parameter_derivative(&mut self, derivative: ParameterFn) {
        self.parameter_derivative = derivative;
        self.description.parameter_derivative = derivative.is_some();
    }

    pub(crate) fn set_transposed_products(
        &mut self,
        by_state: TransposedFn,
        by_parameters: TransposedFn,
    ) {
        self.transposed_product = by_state;
        self.transposed_parameter_product = by_parameters;
        self.description.transposed_product = by_state.is_some();
        self.description.transposed_parameter_product = by_parameters.is_some();
    }

    pub(crate) fn set_integrals(&mut self, count: usize, integrands: FieldFn) {
        self.integrands = integrands;
        self.description.integrals = count;
    }

    pub(crate) fn parameter_count(&self) -> usize {
        self.parameters.map_or(0, |values| values.len())
    }
}
