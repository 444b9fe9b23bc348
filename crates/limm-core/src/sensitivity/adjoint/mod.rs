//! Gradients by the continuous adjoint.
//!
//! The run is recorded, and `M' lambda' = -J' lambda - dL/dy` is integrated back over it. The gradient by
//! the parameters is the integral of `(df/dp)' lambda`, and that by the initial state is `M' lambda`.

mod backward;
mod equations;
mod forward;
mod objective;
mod recorder;
mod trajectory;
mod transposed;

use backward::Backward;
use forward::Forward;
use ndarray::Array1;
pub use objective::Objective;

use super::{Parameters, Variation};
use crate::host::{Calls, Host};
use crate::norm::Norm;
use crate::{Cause, Error, InputError, Options, State, Stats, System};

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

/// The user's system, and what the run backward needs to differentiate it.
struct Model<'a> {
    host: Host<&'a mut dyn System>,
    norm: Norm,
    variation: Variation,
}

fn differentiate(
    system: &mut dyn System,
    span: [f64; 2],
    y0: &[f64],
    options: Options,
    objective: &mut Objective<'_>,
) -> Result<Gradient, Error> {
    let mut model = Model::new(system, span, y0, &options, objective)?;
    let mut forward = Forward::new(&mut model.host, span, y0, &options, objective)?;
    let (window, totals) = forward.first_pass(&mut model.host.system, objective)?;
    let [value, scale] = Calls::checked(&mut model.host, [totals.data, totals.scale])
        .map_err(|cause| failure(span[1], cause))?;
    let mut backward = Backward::new(&mut model, &options, span, scale, objective.times.len())?;
    // With no scale, the objective does not depend on the state.
    let mut next = (scale > 0.0).then_some(window);
    while let Some(window) = next {
        backward.cross(&mut model, objective, window)?;
        next = forward.repeat(&mut model.host.system, objective)?;
    }
    let (parameters, initial) = backward.gradients(&model);
    let (forward, backward) = (forward.stats, backward.stats);
    Ok(Gradient { value: value + totals.integral, parameters, initial, forward, backward })
}

impl<'a> Model<'a> {
    fn new(
        system: &'a mut dyn System,
        span: [f64; 2],
        y0: &[f64],
        options: &Options,
        objective: &Objective<'_>,
    ) -> Result<Self, Error> {
        let mut own = Host::new(system, y0.len())?;
        own.description.integrals = 0;
        let host: &mut Calls<'_> = &mut own;
        let checked = Self::check(host, span, options, objective);
        let (norm, mut parameters) = host.agree(checked, InputError::OtherRank)?;
        host.require_same("the ranks' objectives differ in their times or parts", |_| {
            objective.shared_part()
        })?;
        parameters.survey(host)?;
        host.checked([0.0]).map_err(|cause| failure(span[0], cause))?;
        let variation = Variation::new(host, parameters);
        Ok(Self { host: own, norm, variation })
    }

    fn check(
        host: &Calls<'_>,
        span: [f64; 2],
        options: &Options,
        objective: &Objective<'_>,
    ) -> Result<(Norm, Parameters), InputError> {
        let refuse = |what, remedy| Err(InputError::Unsupported { what, remedy });
        let description = &host.description;
        if description.mass.varies() {
            return refuse(
                "the adjoint needs a constant mass matrix",
                "use forward sensitivities, or make the stored amounts unknowns of a DAE",
            );
        }
        if host.is_distributed()
            && (!description.transposed_product || description.mass.is_operator())
        {
            return refuse(
                "the transposes cannot be formed across ranks",
                "give a transposed product, and any mass matrix by its entries",
            );
        }
        objective.check(span)?;
        Ok((Norm::new(host, options.rtol.clone(), options.atol.clone())?, Parameters::new(host)?))
    }
}

fn failure(t: f64, cause: Cause) -> Error {
    Error::Integration { t, step_size: 0.0, cause }
}
