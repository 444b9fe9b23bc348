//! The user's side of a problem.

#[cfg(feature = "mpi")]
mod across;
mod callback;
mod costs;
mod description;
mod ext;
pub mod layer;
mod shifted;

#[cfg(feature = "mpi")]
pub use across::sum_across;
pub use callback::{CallbackError, CallbackResult, Outcome};
pub use costs::Costs;
pub use description::{
    Crossing, Description, Event, Jacobian, Mass, Ranks, ShiftedRole, TimeDependence,
};
pub use ext::{SystemExt, ode};
use limm_linalg::Pattern;
pub use shifted::{Shift, ShiftedSolver, shifted_solver};

/// The equations `M y' = f(t, y)`, and whatever else is known about them.
///
/// Only [`rhs`](Self::rhs) is required. Each other method is called only if
/// [`describe`](Self::describe) announces it. [`ode`] and [`SystemExt`] build a system from
/// closures instead. Outputs arrive holding old values, and must be overwritten in full.
#[allow(unused_variables, reason = "the names document the default methods")]
pub trait System {
    /// Writes `f(t, y)`.
    fn rhs(&mut self, t: f64, y: &[f64], f: &mut [f64]) -> CallbackResult;

    /// What this system offers. Read once, when a solver is built.
    fn describe(&self) -> Description {
        Description::default()
    }

    /// The entries of `df/dy`, for [`Jacobian::Sparse`] and [`Jacobian::Pattern`].
    fn jacobian_pattern(&self) -> Option<Pattern> {
        None
    }

    /// Writes `df/dy` in the order of the pattern, or row by row if dense. `values` arrives zeroed.
    fn jacobian(&mut self, t: f64, y: &[f64], values: &mut [f64]) -> CallbackResult {
        Err(missing())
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

    /// Writes `df/dt` at fixed `y`.
    fn time_derivative(&mut self, t: f64, y: &[f64], out: &mut [f64]) -> CallbackResult {
        Err(missing())
    }

    /// Writes `M v`, for [`Mass::Operator`].
    fn mass_product(&mut self, v: &[f64], out: &mut [f64]) -> CallbackResult {
        Err(missing())
    }

    /// As [`ShiftedSolver::prepare`].
    fn prepare_shifted(&mut self, shift: &Shift<'_>) -> CallbackResult {
        Ok(())
    }

    /// As [`ShiftedSolver::solve`].
    fn solve_shifted(&mut self, rhs: &[f64], x: &mut [f64]) -> CallbackResult {
        Err(missing())
    }

    /// The function whose sign change is event number `event`.
    fn event_value(&mut self, event: usize, t: f64, y: &[f64]) -> Result<f64, CallbackError> {
        Err(missing())
    }

    /// Changes the state at an event that [resets](Event::resetting).
    fn event_reset(&mut self, event: usize, t: f64, y: &mut [f64]) -> CallbackResult {
        Err(missing())
    }

    /// Replaces each element by its sum over all [`Ranks`], with the same result on each.
    fn sum_across(&mut self, sums: &mut [f64]) {}
}

fn missing() -> CallbackError {
    CallbackError::fatal("it is announced by System::describe, so implement its method")
}

/// Implements the named methods of [`System`] by those of `*self`'s target.
macro_rules! forward {
    ($($method:ident),*) => { $(forward!(@$method);)* };
    (@rhs) => { forward!(@mut rhs(t: f64, y: &[f64], f: &mut [f64]) -> CallbackResult); };
    (@describe) => { fn describe(&self) -> Description { (**self).describe() } };
    (@jacobian) => {
        fn jacobian_pattern(&self) -> Option<Pattern> { (**self).jacobian_pattern() }
        forward!(@mut jacobian(t: f64, y: &[f64], values: &mut [f64]) -> CallbackResult);
    };
    (@product) => {
        forward!(@mut jacobian_product(t: f64, y: &[f64], v: &[f64], out: &mut [f64]) -> CallbackResult);
    };
    (@time) => { forward!(@mut time_derivative(t: f64, y: &[f64], out: &mut [f64]) -> CallbackResult); };
    (@mass) => { forward!(@mut mass_product(v: &[f64], out: &mut [f64]) -> CallbackResult); };
    (@shifted) => {
        forward!(@mut prepare_shifted(shift: &Shift<'_>) -> CallbackResult);
        forward!(@mut solve_shifted(rhs: &[f64], x: &mut [f64]) -> CallbackResult);
    };
    (@events) => {
        forward!(@mut event_value(event: usize, t: f64, y: &[f64]) -> Result<f64, CallbackError>);
        forward!(@mut event_reset(event: usize, t: f64, y: &mut [f64]) -> CallbackResult);
    };
    (@ranks) => { forward!(@mut sum_across(sums: &mut [f64]) -> ()); };
    (@mut $method:ident($($name:ident: $kind:ty),*) -> $result:ty) => {
        fn $method(&mut self, $($name: $kind),*) -> $result { (**self).$method($($name),*) }
    };
}
use forward;

impl<S: System + ?Sized> System for &mut S {
    forward!(rhs, describe, jacobian, product, time, mass, shifted, events, ranks);
}

impl<S: System + ?Sized> System for Box<S> {
    forward!(rhs, describe, jacobian, product, time, mass, shifted, events, ranks);
}
