//! The trait that a problem implements.

use limm_linalg::Pattern;

use super::{CallbackError, CallbackResult, Description, Shift};

/// A time and a state, with the value of `f` there.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct At<'a> {
    /// The time.
    pub t: f64,
    /// The state.
    pub y: &'a [f64],
    /// `f(t, y)`. In the [implicit form](crate::EquationForm::Implicit) it is minus the residual.
    pub f: &'a [f64],
    /// `y'` in the implicit form. In the others it is empty.
    pub slope: &'a [f64],
}

impl<'a> At<'a> {
    /// A point for calling a system outside the integrator.
    pub fn new(t: f64, y: &'a [f64], f: &'a [f64]) -> Self {
        Self { t, y, f, slope: &[] }
    }
}

/// The equations `M y' = f(t, y)`, and whatever else is known about them.
///
/// Only [`rhs`](Self::rhs) is required. Each other method is called only if
/// [`describe`](Self::describe) announces it. [`ode`](crate::ode) and [`SystemExt`](crate::SystemExt) build a system from
/// closures instead. Outputs arrive holding old values, and must be overwritten in full.
#[allow(unused_variables, reason = "the names document the default methods")]
pub trait System {
    /// Writes `f(t, y)`.
    fn rhs(&mut self, t: f64, y: &[f64], f: &mut [f64]) -> CallbackResult;

    /// What this system offers. A solver reads it when it is built, and again after a
    /// [change](crate::Solver::system_mut).
    fn describe(&self) -> Description {
        Description::default()
    }

    /// The entries of `df/dy`, for [`Jacobian::Sparse`](crate::Jacobian::Sparse) and [`Jacobian::Pattern`](crate::Jacobian::Pattern).
    fn jacobian_pattern(&self) -> Option<Pattern> {
        None
    }

    /// Writes `df/dy` in the order of the pattern, or row by row if dense. `values` arrives zeroed.
    fn jacobian(&mut self, t: f64, y: &[f64], values: &mut [f64]) -> CallbackResult {
        Err(missing())
    }

    /// The same with `f` at hand. The solver calls this one, so implement either.
    fn jacobian_at(&mut self, at: &At<'_>, values: &mut [f64]) -> CallbackResult {
        self.jacobian(at.t, at.y, values)
    }

    /// Writes the product of `df/dy` with `v`.
    fn jacobian_product(
        &mut self,
        t: f64,
        y: &[f64],
        v: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        Err(missing())
    }

    /// The same with `f` at hand. The solver calls this one, so implement either.
    fn jacobian_product_at(&mut self, at: &At<'_>, v: &[f64], out: &mut [f64]) -> CallbackResult {
        self.jacobian_product(at.t, at.y, v, out)
    }

    /// Writes `df/dt` at fixed `y`.
    fn time_derivative(&mut self, t: f64, y: &[f64], out: &mut [f64]) -> CallbackResult {
        Err(missing())
    }

    /// Writes `M v`, for [`Mass::Operator`](crate::Mass::Operator).
    fn mass_product(&mut self, v: &[f64], out: &mut [f64]) -> CallbackResult {
        Err(missing())
    }

    /// Writes `M(t, y)` in the order of the pattern of [`Mass::Varying`](crate::Mass::Varying). `values` arrives zeroed.
    fn varying_mass(&mut self, t: f64, y: &[f64], values: &mut [f64]) -> CallbackResult {
        Err(missing())
    }

    /// Writes `M(t, y) v`, for [`Mass::VaryingOperator`](crate::Mass::VaryingOperator).
    fn varying_mass_product(
        &mut self,
        t: f64,
        y: &[f64],
        v: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        Err(missing())
    }

    /// As [`ShiftedSolver::prepare`](crate::ShiftedSolver::prepare).
    fn prepare_shifted(&mut self, shift: &Shift<'_>) -> CallbackResult {
        Ok(())
    }

    /// As [`ShiftedSolver::solve`](crate::ShiftedSolver::solve).
    fn solve_shifted(&mut self, rhs: &[f64], x: &mut [f64]) -> CallbackResult {
        Err(missing())
    }

    /// As [`ShiftedSolver::solve_at`](crate::ShiftedSolver::solve_at).
    fn solve_shifted_at(
        &mut self,
        shift: &Shift<'_>,
        rhs: &[f64],
        x: &mut [f64],
    ) -> CallbackResult {
        self.solve_shifted(rhs, x)
    }

    /// The function whose sign change is event number `event`.
    fn event_value(&mut self, event: usize, t: f64, y: &[f64]) -> Result<f64, CallbackError> {
        Err(missing())
    }

    /// Writes the values of all event functions. The solver calls this once a step, and
    /// [`event_value`](Self::event_value) to locate a root.
    fn event_values(&mut self, t: f64, y: &[f64], values: &mut [f64]) -> CallbackResult {
        for (event, value) in values.iter_mut().enumerate() {
            *value = self.event_value(event, t, y)?;
        }
        Ok(())
    }

    /// Changes the state at an event that [resets](crate::Event::resetting).
    fn event_reset(&mut self, event: usize, t: f64, y: &mut [f64]) -> CallbackResult {
        Err(missing())
    }

    /// Replaces each element by its sum over all [`Ranks`](crate::Ranks), with the same result on each.
    fn sum_across(&mut self, sums: &mut [f64]) {}

    /// The communicator of those ranks. hypre needs it, and so do coloured differences across ranks.
    #[cfg(feature = "mpi")]
    fn communicator(&self) -> Option<&dyn mpi::traits::Communicator> {
        None
    }

    /// Makes every callback, and the description, use these [parameters](Description::parameters).
    /// The solver takes differences this way, and always puts the values back.
    fn set_parameters(&mut self, values: &[f64]) -> CallbackResult {
        Err(missing())
    }

    /// Writes the derivative of `f` by one parameter.
    fn parameter_derivative(
        &mut self,
        t: f64,
        y: &[f64],
        parameter: usize,
        out: &mut [f64],
    ) -> CallbackResult {
        Err(missing())
    }

    /// Writes the product of the transpose of `df/dy` with `w`.
    fn transposed_product(
        &mut self,
        t: f64,
        y: &[f64],
        w: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        Err(missing())
    }

    /// Writes the product of the transpose of `df/dp` with `w`, one value for each parameter. Across
    /// ranks, each writes its share of the sum.
    fn transposed_parameter_product(
        &mut self,
        t: f64,
        y: &[f64],
        w: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        Err(missing())
    }

    /// Writes the integrand of each of the [integrals](Description::integrals). Across ranks, each
    /// writes its share of the sum.
    fn integrands(&mut self, t: f64, y: &[f64], out: &mut [f64]) -> CallbackResult {
        Err(missing())
    }

    /// Writes `q(t, y)`, for the [conservative form](crate::EquationForm::Conservative).
    fn storage(&mut self, t: f64, y: &[f64], q: &mut [f64]) -> CallbackResult {
        Err(missing())
    }

    /// Writes `F(t, y, y')`, for the [implicit form](crate::EquationForm::Implicit). It takes the place
    /// of [`rhs`](Self::rhs), which is then never called.
    fn residual(&mut self, t: f64, y: &[f64], slope: &[f64], out: &mut [f64]) -> CallbackResult {
        Err(missing())
    }
}

fn missing() -> CallbackError {
    CallbackError::fatal("it is announced by System::describe, so implement its method")
}
