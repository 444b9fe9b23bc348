//! The builder through which a user chooses.

use super::{
    ErrorControl, Form, InitialValues, LinearSolver, Output, Sensitivity, Settings, Tolerance,
};
use crate::{Family, MethodSet, State};

/// The settings of a [`Solver`](crate::Solver), which checks them when it is built.
#[derive(Clone, Debug)]
#[must_use]
pub struct Options {
    settings: Settings,
}

impl Default for Options {
    fn default() -> Self {
        Self::new()
    }
}

impl Options {
    /// The robust form, the solver's own choice of family and linear solver, `rtol = 1e-6` and `atol = 1e-9`.
    pub fn new() -> Self {
        Self { settings: Settings::default() }
    }

    /// Keeps each step's error below `atol + rtol |y|`, in the root mean square over components.
    /// An infinite `atol` leaves its component out of that test.
    pub fn tolerances(mut self, rtol: impl Into<Tolerance>, atol: impl Into<Tolerance>) -> Self {
        self.settings.rtol = rtol.into();
        self.settings.atol = atol.into();
        self
    }

    /// Uses this family's default methods, in place of any [`methods`](Self::methods) given before.
    pub fn family(mut self, family: Family) -> Self {
        self.settings.family = Some(family);
        self.settings.methods = None;
        self
    }

    /// Uses these methods, and their family.
    pub fn methods(mut self, methods: MethodSet) -> Self {
        self.settings.methods = Some(methods);
        self
    }

    /// Chooses between the robust and the published algorithm.
    pub fn form(mut self, form: Form) -> Self {
        self.settings.form = form;
        self
    }

    /// Chooses the linear solver.
    pub fn linear_solver(mut self, linear_solver: LinearSolver) -> Self {
        self.settings.linear_solver = linear_solver;
        self
    }

    /// Limits the order. The default is the highest of the methods. Orders 1 and 2 are A-stable.
    pub fn max_order(mut self, order: usize) -> Self {
        self.settings.max_order = Some(order);
        self
    }

    /// Tries this step size first, in place of an estimate. Sizes are positive in either direction.
    pub fn first_step(mut self, size: f64) -> Self {
        self.settings.first_step = Some(size);
        self
    }

    /// Fails rather than take a smaller step, except to land on a stop time.
    pub fn min_step(mut self, size: f64) -> Self {
        self.settings.min_step = size;
        self
    }

    /// Never takes a larger step, so that no pulse or pair of roots this long is stepped over.
    pub fn max_step(mut self, size: f64) -> Self {
        self.settings.max_step = size;
        self
    }

    /// Limits the steps of one call that advances the solver. The default is 500,000.
    pub fn max_steps(mut self, count: u64) -> Self {
        self.settings.max_steps = count;
        self
    }

    /// Times, in any order, on which a step must end. Until one is reached, no callback sees a
    /// time beyond it. Those outside the span are never reached.
    pub fn stops(mut self, times: impl IntoIterator<Item = f64>) -> Self {
        self.settings.stops = times.into_iter().collect();
        self
    }

    /// Chooses what happens to a state that breaks the algebraic equations.
    pub fn initial_values(mut self, initial_values: InitialValues) -> Self {
        self.settings.initial_values = initial_values;
        self
    }

    /// A guess of `y'` at the start, for the [implicit form](crate::implicit). The default is zero. The
    /// solver corrects it, so it matters only if the residual is not linear in `y'`.
    pub fn initial_slope(mut self, slope: &(impl State + ?Sized)) -> Self {
        self.settings.initial_slope = slope.values().into_owned();
        self
    }

    /// Chooses the states that [`solve`](crate::solve) keeps. A [`Solver`](crate::Solver) keeps none.
    pub fn output(mut self, output: Output) -> Self {
        self.settings.output = output;
        self
    }

    /// Has [`solve`](crate::solve) keep every step's polynomial, for
    /// [`Solution::interpolate`](crate::Solution::interpolate). That takes up to seven states a step.
    pub fn dense_output(mut self) -> Self {
        self.settings.dense_output = true;
        self
    }

    /// Carries these derivatives of the state along. Each is held to the state's tolerances, once it is
    /// multiplied by its parameter's scale.
    pub fn sensitivities(mut self, sensitivities: impl IntoIterator<Item = Sensitivity>) -> Self {
        self.settings.sensitivities = sensitivities.into_iter().collect();
        self
    }

    /// Chooses whether the errors of the sensitivities and the integrals limit the steps.
    pub fn error_control(mut self, error_control: ErrorControl) -> Self {
        self.settings.error_control = error_control;
        self
    }

    /// The tolerances of the [integrals](crate::SystemExt::with_integrals). The default is the least
    /// `rtol` and the least `atol` of the state.
    pub fn integral_tolerances(
        mut self,
        rtol: impl Into<Tolerance>,
        atol: impl Into<Tolerance>,
    ) -> Self {
        self.settings.integral_tolerances = Some((rtol.into(), atol.into()));
        self
    }

    /// Makes [`Solver::estimate_error`](crate::Solver::estimate_error) available, and has
    /// [`solve`](crate::solve) estimate the error at each output. That more than doubles the work and
    /// the memory.
    pub fn estimate_error(mut self) -> Self {
        self.settings.estimates_error = true;
        self
    }

    /// Has [`solve`](crate::solve) tighten the tolerances and run again, until the estimate of
    /// `|error| / (atol / rtol + |y|)` is below `target` in every component at every output.
    pub fn error_target(mut self, target: f64) -> Self {
        self.settings.error_target = Some(target);
        self.estimate_error()
    }

    /// What has been chosen.
    pub(crate) fn settings(&self) -> &Settings {
        &self.settings
    }

    /// The same with all tolerances times a factor.
    pub(crate) fn tightened(mut self, factor: f64) -> Self {
        let Settings { rtol, atol, integral_tolerances, .. } = &mut self.settings;
        let of_integrals = integral_tolerances.iter_mut().flat_map(|(rtol, atol)| [rtol, atol]);
        for tolerance in [rtol, atol].into_iter().chain(of_integrals) {
            *tolerance = tolerance.times(factor);
        }
        self
    }

    /// The same for a run without sensitivities or an estimate of its error.
    pub(crate) fn for_state_alone(mut self) -> Self {
        self.settings.estimates_error = false;
        self.sensitivities([])
    }

    /// The same for a run that starts in mid-course, where the first step that was given does not fit.
    pub(crate) fn without_first_step(mut self) -> Self {
        self.settings.first_step = None;
        self
    }

    /// The same with the methods and the highest order of `other`.
    pub(crate) fn with_methods_of(mut self, other: &Settings) -> Self {
        self.settings.family = other.family;
        self.settings.methods = other.methods.clone();
        self.settings.max_order = other.max_order;
        self
    }

    /// What every rank must have chosen alike: all but the tolerances and the initial values.
    pub(crate) fn shared_part(&self) -> String {
        let sensitivities = self.settings.sensitivities.iter();
        let parameters: Vec<_> = sensitivities.map(Sensitivity::parameter_number).collect();
        let shared = self.clone().tolerances(0.0, 0.0).initial_slope(&[]).sensitivities([]);
        format!("{shared:?} {parameters:?}")
    }
}
