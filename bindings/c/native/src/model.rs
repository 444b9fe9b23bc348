//! The caller's callbacks as a [`System`].

use std::ffi::{c_int, c_void};

use limm_core::{
    At, CallbackError, CallbackResult, Constraint, Costs, Description, Event, Jacobian, Mass,
    Pattern, Ranks, Shift, ShiftedRole, System, TimeDependence,
};

use crate::callbacks::*;
use crate::status::{Failure, Outcome};

/// How the Jacobian's callback stores its entries.
#[derive(Clone, Copy, Default)]
pub(crate) enum Storage {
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
    storage: Storage,
    rhs: FieldFn,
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

    pub(crate) fn user(&self) -> *mut c_void {
        self.user
    }

    /// Without a pattern the matrix is dense.
    pub(crate) fn set_jacobian(
        &mut self,
        pattern: Option<Pattern>,
        storage: Storage,
        jacobian: JacobianFn,
    ) {
        self.description.jacobian = match (&pattern, jacobian) {
            (None, _) => Jacobian::Dense,
            (Some(_), Some(_)) => Jacobian::Sparse,
            (Some(_), None) => Jacobian::Pattern,
        };
        self.pattern = pattern;
        self.storage = storage;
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

    pub(crate) fn has_moving_discontinuities(&self) -> bool {
        !self.timed_parameters.is_empty()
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

    fn transposed(
        &self,
        function: TransposedFn,
        t: f64,
        [y, w]: [&[f64]; 2],
        out: &mut [f64],
    ) -> CallbackResult {
        verdict(function.map(|call| call(t, y.as_ptr(), w.as_ptr(), out.as_mut_ptr(), self.user)))
    }

    fn field(&self, function: FieldFn, t: f64, y: &[f64], out: &mut [f64]) -> CallbackResult {
        verdict(function.map(|call| call(t, y.as_ptr(), out.as_mut_ptr(), self.user)))
    }
}

impl System for Model {
    fn rhs(&mut self, t: f64, y: &[f64], f: &mut [f64]) -> CallbackResult {
        if self.sum_has_failed {
            return Err(CallbackError::fatal("a sum across ranks has failed"));
        }
        self.field(self.rhs, t, y, f)
    }

    fn describe(&self) -> Description {
        let mut description = self.description.clone();
        // SAFETY: the array is valid, and no callback is running.
        description.parameters =
            self.parameters.map_or(Vec::new(), |own| unsafe { &*own }.to_vec());
        let times = self.timed_parameters.iter().map(|&j| description.parameters[j]);
        description.discontinuities.extend(times);
        description
    }

    fn set_parameters(&mut self, values: &[f64]) -> CallbackResult {
        // SAFETY: the array is valid and writable, and no callback is running.
        self.parameters.inspect(|&own| unsafe { &mut *own }.copy_from_slice(values));
        Ok(())
    }

    fn parameter_derivative(
        &mut self,
        t: f64,
        y: &[f64],
        parameter: usize,
        out: &mut [f64],
    ) -> CallbackResult {
        let Some(call) = self.parameter_derivative else { return Ok(()) };
        verdict(Some(call(t, y.as_ptr(), parameter as c_int, out.as_mut_ptr(), self.user)))
    }

    fn transposed_product(
        &mut self,
        t: f64,
        y: &[f64],
        w: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        self.transposed(self.transposed_product, t, [y, w], out)
    }

    fn transposed_parameter_product(
        &mut self,
        t: f64,
        y: &[f64],
        w: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        self.transposed(self.transposed_parameter_product, t, [y, w], out)
    }

    fn integrands(&mut self, t: f64, y: &[f64], out: &mut [f64]) -> CallbackResult {
        self.field(self.integrands, t, y, out)
    }

    fn jacobian_pattern(&self) -> Option<Pattern> {
        self.pattern.clone()
    }

    fn jacobian_at(&mut self, at: &At<'_>, values: &mut [f64]) -> CallbackResult {
        let Self { jacobian, user, .. } = *self;
        let size = at.y.len();
        let fill = |out: &mut [f64]| {
            let out = out.as_mut_ptr();
            verdict(jacobian.map(|call| call(at.t, at.y.as_ptr(), at.f.as_ptr(), out, user)))
        };
        match self.storage {
            Storage::InPatternOrder => fill(values)?,
            Storage::DenseColumns => {
                fill(values)?;
                (0..size)
                    .for_each(|i| (0..i).for_each(|j| values.swap(i * size + j, j * size + i)));
            }
            Storage::Band { lower, upper } => {
                let height = lower + upper + 1;
                self.band.clear();
                self.band.try_reserve(height.saturating_mul(size))?;
                self.band.resize(height * size, 0.0);
                fill(&mut self.band)?;
                let entries = self.pattern.iter().flat_map(Pattern::entries);
                for (value, (i, j)) in values.iter_mut().zip(entries) {
                    *value = self.band[upper + i - j + j * height];
                }
            }
        }
        Ok(())
    }

    fn jacobian_product_at(&mut self, at: &At<'_>, v: &[f64], out: &mut [f64]) -> CallbackResult {
        let y = at.y.as_ptr();
        let f = at.f.as_ptr();
        let v = v.as_ptr();
        verdict(self.product.map(|call| call(at.t, y, f, v, out.as_mut_ptr(), self.user)))
    }

    fn time_derivative(&mut self, t: f64, y: &[f64], out: &mut [f64]) -> CallbackResult {
        self.field(self.time_derivative, t, y, out)
    }

    fn mass_product(&mut self, v: &[f64], out: &mut [f64]) -> CallbackResult {
        verdict(self.mass_product.map(|call| call(v.as_ptr(), out.as_mut_ptr(), self.user)))
    }

    fn varying_mass(&mut self, t: f64, y: &[f64], values: &mut [f64]) -> CallbackResult {
        self.field(self.mass_values, t, y, values)
    }

    fn prepare_shifted(&mut self, shift: &Shift<'_>) -> CallbackResult {
        let y = shift.y.as_ptr();
        let f = shift.f.map_or(std::ptr::null(), <[f64]>::as_ptr);
        let refresh = c_int::from(shift.refresh);
        verdict(self.prepare.map(|call| call(shift.t, y, f, shift.gamma, refresh, self.user)))
    }

    fn solve_shifted_at(
        &mut self,
        shift: &Shift<'_>,
        rhs: &[f64],
        x: &mut [f64],
    ) -> CallbackResult {
        let y = shift.y.as_ptr();
        let rhs = rhs.as_ptr();
        let x = x.as_mut_ptr();
        verdict(self.solve.map(|call| call(shift.t, y, shift.gamma, rhs, x, self.user)))
    }

    fn event_value(&mut self, event: usize, t: f64, y: &[f64]) -> Result<f64, CallbackError> {
        let (function, _) = self.events[event];
        let mut value = f64::NAN;
        verdict(function.map(|call| call(event as c_int, t, y.as_ptr(), &mut value, self.user)))?;
        Ok(value)
    }

    fn event_reset(&mut self, event: usize, t: f64, y: &mut [f64]) -> CallbackResult {
        let (_, reset) = self.events[event];
        verdict(reset.map(|call| call(event as c_int, t, y.as_mut_ptr(), self.user)))
    }

    fn sum_across(&mut self, sums: &mut [f64]) {
        let count = sums.len() as c_int;
        if self.sum.is_some_and(|call| call(sums.as_mut_ptr(), count, self.user) != 0) {
            self.sum_has_failed = true;
            sums.fill(f64::NAN);
        }
    }
}
