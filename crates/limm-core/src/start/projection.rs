//! Telling the algebraic part of an equation from the differential part.
//!
//! An implicit Euler step of a tiny `gamma` is Newton's step toward the algebraic equations plus
//! `gamma y'`. Where those equations are rows of zeros in `M`, each part has a right-hand side of its own.
//! Otherwise a second solve, for `M` times the step, leaves only `gamma y'`.

use limm_linalg::kernels::update;

use crate::Cause;
use crate::linear::Context;
use crate::model::AlgebraicPart;
use crate::norm::Norm;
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
/// equations.
pub(super) fn newton_step(
    context: &mut Context<'_, '_>,
    point: &Point<'_>,
    f: &mut [f64],
    [step, spare]: [&mut [f64]; 2],
) -> Result<(), Cause> {
    let gamma = context.linear.gamma();
    match context.model.algebraic_part() {
        AlgebraicPart::None => step.fill(0.0),
        AlgebraicPart::ZeroRows => {
            weigh_rows(context, f, [0.0, gamma]);
            context.solve(point, f, step)?;
        }
        AlgebraicPart::Hidden => {
            update(f, [], |f, []| gamma * f);
            split_solve(context, point, f, step, spare)?;
            update(step, [spare], |whole, [motion]| whole - motion);
        }
    }
    Ok(())
}

/// Turns `M y'` at a consistent state, which is used up, into the `slope` that it has if the algebraic
/// equations stand still. In an unknown of index 2 it is what that is off by, over `gamma`.
pub(super) fn slope_at_rest(
    context: &mut Context<'_, '_>,
    point: &Point<'_>,
    rate: &mut [f64],
    [slope, spare]: [&mut [f64]; 2],
) -> Result<(), Cause> {
    if context.model.algebraic_part() != AlgebraicPart::Hidden {
        weigh_rows(context, rate, [1.0, 0.0]);
        return context.solve(point, rate, slope);
    }
    split_solve(context, point, rate, spare, slope)?;
    let components = context.model.index_two().components.iter();
    components.for_each(|&i| slope[i as usize] = spare[i as usize]);
    Ok(())
}

/// Multiplies the rows in which `M` has entries by the first factor, and the others by the second.
pub(super) fn weigh_rows(context: &Context<'_, '_>, v: &mut [f64], factors: [f64; 2]) {
    if let Some(mass) = context.model.mass() {
        update(v, [mass.row_sizes()], |v, [size]| v * factors[usize::from(size == 0.0)]);
    }
}

/// Clears the unknowns of index 2 in a Newton step. What it has there is the impulse that moves the others.
pub(super) fn drop_impulses(context: &Context<'_, '_>, step: &mut [f64]) {
    context.model.index_two().components.iter().for_each(|&i| step[i as usize] = 0.0);
}

/// The tolerance or 1e-8 of the state, whichever is more. With that unit, the instant of a start
/// never gets so short that `gamma J` is lost in rounding beside `M`.
pub(super) fn differential_unit(norm: &Norm) -> f64 {
    (1e-8 * norm.state()).max(1.0)
}

/// The norm of the change that `v`, which has the units of `M y`, means for the differential part.
pub(super) fn differential_norm(context: &mut Context<'_, '_>, norm: &Norm, v: &[f64]) -> f64 {
    let Some(mass) = context.model.mass() else { return 0.0 };
    let share = |i: usize| v[i] / mass.row_change(i, |j| norm.weights()[j].recip());
    let rows = (0..v.len()).filter(|&i| mass.row_sizes()[i] > 0.0);
    let squares = rows.fold(0.0, |sum, i| sum + share(i).powi(2));
    context.host.total([squares])[0].sqrt() / differential_unit(norm)
}
