//! The starts of linear equations with the state's matrices: the sensitivities and the adjoint.

use limm_linalg::kernels::update;

use super::projection::{drop_impulses, newton_step, slope_at_rest, split_solve};
use crate::linear::{Context, Solves};
use crate::model::AlgebraicPart;
use crate::point::Point;
use crate::{Callback, Cause};

/// The Newton steps toward linear algebraic equations. One would do if the solves were exact.
const PROJECTIONS: usize = 3;

/// Makes `y` consistent, and writes the right-hand side `f` and the `slope` there. `evaluate` writes
/// the right-hand side of a vector. The solves must have been prepared for the state's start.
pub(crate) fn settle_linear(
    context: &mut Context<'_, '_>,
    point: &Point<'_>,
    mut evaluate: impl FnMut(&mut Context<'_, '_>, &[f64], &mut [f64]),
    [y, f, slope]: [&mut [f64]; 3],
    [rhs, step]: [&mut [f64]; 2],
) -> Result<(), Cause> {
    let is_singular = context.model.algebraic_part() != AlgebraicPart::None;
    let projections = if is_singular { PROJECTIONS } else { 0 };
    for done in 0..=projections {
        evaluate(context, y, f);
        context.host.inspect(Callback::Rhs, f);
        context.host.check()?;
        rhs.copy_from_slice(f);
        if done < projections {
            newton_step(context, point, rhs, [step, slope])?;
            drop_impulses(context, step);
            update(y, [step], |y, [step]| y + step);
        }
    }
    if context.model.has_explicit_form() {
        slope.copy_from_slice(f);
        context.model.divide_by_mass(slope);
    } else {
        slope_at_rest(context, point, rhs, [slope, step])?;
    }
    point.norm.of(context.host, slope).map(drop)
}

/// What a linear system does when `M y` jumps.
pub(crate) struct Response {
    /// The jump of the state.
    pub(crate) jump: Vec<f64>,
    /// The integral of the state over the instant. Algebraic components have one.
    pub(crate) impulse: Vec<f64>,
}

/// The response to a jump of `M y` by `change`, from two implicit Euler steps of the tiny signed size
/// `gamma`. The system must have a product with its Jacobian.
pub(crate) fn impulse_response(
    context: &mut Context<'_, '_>,
    point: &Point<'_>,
    change: &[f64],
    gamma: f64,
) -> Result<Response, Cause> {
    let [mut rhs, mut first, mut jump, mut algebraic] = [(); 4].map(|()| vec![0.0; change.len()]);
    context.linear.outdate_setup();
    context.linear.set_solves(Solves::Final);
    context.prepare(point, gamma)?;
    rhs.copy_from_slice(change);
    split_solve(context, point, &mut rhs, &mut first, &mut jump)?;
    // The algebraic part of the first step is huge. Once it is known, the rest is found without it.
    update(&mut algebraic, [&first, &jump], |_, [whole, motion]| whole - motion);
    context.host.jacobian_product(point.t, point.y, point.f, &algebraic, &mut rhs);
    update(&mut rhs, [change], |product, [change]| change + gamma * product);
    split_solve(context, point, &mut rhs, &mut first, &mut jump)?;
    let mut impulse = algebraic;
    update(&mut impulse, [&first, &jump], |sum, [first, second]| gamma * (sum + first + second));
    point.norm.of(context.host, &impulse).map(|_| Response { jump, impulse })
}
