//! A whole gradient: passes forward, and the run backward over the window that each has kept.

use ndarray::Array1;

use super::backward::Backward;
use super::forward::Forward;
use super::linearization::Linearization;
use super::objective::Objective;
use crate::{Error, InputError, Options, State, Stats, System};

/// An [`Objective`]'s value and derivatives.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Gradient {
    /// The value. Across ranks, each has the whole sum.
    pub value: f64,
    /// The derivative by each parameter, at a fixed initial state. Each rank has them all.
    pub parameters: Array1<f64>,
    /// The derivative by each component of the initial state.
    pub initial: Array1<f64>,
    /// The work of the runs forward, with the repeats that the limit on memory has caused.
    pub forward: Stats,
    /// The work of the run backward. Its `f` is the adjoint's, and its starts are those from order 1.
    pub backward: Stats,
}

/// The derivatives of `objective` by all parameters and initial values of a run over `span`. A terminal
/// event ends the run, and its integral, early.
///
/// The transposed products come from the system's own, or else from its Jacobian, its pattern, or a
/// detected one. The callbacks are called out of order, so they must depend on their arguments alone.
///
/// # Errors
/// If the input is refused, a derivative that the system gives is wrong, or either run cannot go on.
/// A varying mass matrix is refused.
pub fn gradient(
    mut system: impl System,
    span: [f64; 2],
    y0: &(impl State + ?Sized),
    options: Options,
    mut objective: Objective<'_>,
) -> Result<Gradient, Error> {
    differentiate(&mut system, span, &y0.values(), options, &mut objective)
}

fn differentiate(
    system: &mut dyn System,
    span: [f64; 2],
    y0: &[f64],
    options: Options,
    objective: &mut Objective<'_>,
) -> Result<Gradient, Error> {
    let mut original = Linearization::new(system, span[0], y0.len(), options.settings())?;
    let host = original.host_mut().calls();
    host.agree(objective.check(span), InputError::OtherRank)?;
    host.require_same("the ranks' objectives differ in their times or parts", |_| {
        objective.shared_part()
    })?;
    let mut forward = Forward::new(host, span, y0, &options, objective)?;
    let (window, totals) = forward.first_pass(*original.host_mut().system_mut(), objective)?;
    let sums = original.host_mut().calls().checked([totals.data, totals.scale]);
    let [data, scale] = sums.map_err(|cause| Error::at(span[1], cause))?;
    let mut backward = Backward::new(&mut original, options.settings(), span, scale, objective);
    // With no scale, the objective does not depend on the state.
    let mut next = (scale > 0.0).then_some(window);
    while let Some(window) = next {
        backward.cross(&mut original, objective, &window)?;
        drop(window);
        next = forward.repeat(*original.host_mut().system_mut(), objective)?;
    }
    Ok(Gradient {
        value: data + totals.integral,
        parameters: backward.by_parameters(&original),
        initial: backward.by_initial_state(&original),
        forward: *forward.stats(),
        backward: *backward.stats(),
    })
}
