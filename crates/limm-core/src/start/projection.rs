//! Telling the algebraic part of an equation from the differential part, without a null space of `M`.
//!
//! An implicit Euler step of a tiny `gamma` is Newton's step toward the algebraic equations plus
//! `gamma y'`. Solving again for `M` times it leaves only `gamma y'`.

use limm_linalg::kernels::update;

use crate::Cause;
use crate::linear::Context;
use crate::point::Point;

/// Solves for `rhs`, which is used up, with the matrix that has been prepared. The `whole` solution
/// moves the state both ways, and `motion` is its part along the algebraic equations.
pub(super) fn split_solve(
    context: &mut Context<'_, '_>,
    point: &Point<'_>,
    rhs: &mut [f64],
    whole: &mut [f64],
    motion: &mut [f64],
) -> Result<(), Cause> {
    context.solve(point, rhs, whole)?;
    context.mass_product(whole, rhs);
    context.solve(point, rhs, motion)
}

/// Turns a value of the right-hand side, which is used up, into Newton's `step` toward the algebraic
/// equations and the `motion` `gamma y'`.
pub(super) fn project(
    context: &mut Context<'_, '_>,
    point: &Point<'_>,
    f: &mut [f64],
    step: &mut [f64],
    motion: &mut [f64],
) -> Result<(), Cause> {
    let gamma = context.linear.gamma();
    update(f, [], |f, []| gamma * f);
    split_solve(context, point, f, step, motion)?;
    update(step, [motion], |whole, [motion]| whole - motion);
    Ok(())
}
