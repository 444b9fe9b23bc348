//! The index of each unknown, from how it answers a residual in the algebraic equations.
//!
//! Over an implicit Euler step of `gamma`, an unknown of index `k` moves in proportion to `gamma^(1 - k)`.
//! So solves for two tiny values of `gamma` show it, with any solver and on any number of ranks.

use limm_linalg::kernels::{update, weighted_squares};

use super::projection::weigh_rows;
use crate::Cause;
use crate::derivatives::scatter;
use crate::linear::Context;
use crate::model::{AlgebraicPart, IndexTwo};
use crate::point::Point;

/// The ratio of the values of `gamma` that are compared.
const RATIO: f64 = 100.0;

/// An answer of less than this share of the whole may be the error of a direct solve, or of an iterative one.
const NOISE: [f64; 2] = [1e-11, 1e-5];

/// A power of `gamma` is recognised to within this.
const SHARPNESS: f64 = 0.2;

/// A direct solve that leaves this many times the share of one row is of a matrix that only rounding keeps
/// regular.
const UNSOLVED: f64 = 0.1;

/// Finds the unknowns of index 2, and refuses any of a higher index or that nothing determines, unless
/// they are left out of the error test. The solves have been prepared at `point`, and stay so for a
/// `gamma` that may be smaller.
#[cold]
pub(super) fn classify(
    context: &mut Context<'_, '_>,
    point: &Point<'_>,
) -> Result<IndexTwo, Cause> {
    let declared = context.host.description().index_two.iter().map(|&i| i as u32);
    let components: Vec<_> = declared.collect();
    let exists = context.host.any(!components.is_empty());
    if exists || context.model.algebraic_part() == AlgebraicPart::None {
        return Ok(IndexTwo { components, exists });
    }
    let indices = indices(context, point)?;
    let is_tested = |&i: &usize| !point.norm.leaves_out(i, point.y[i]);
    let highest = (0..indices.len()).filter(is_tested).max_by_key(|&i| indices[i]);
    let too_high = highest.filter(|&i| indices[i] > 2);
    if context.host.any(too_high.is_some()) {
        return Err(Cause::HighIndex { component: context.host.first_named(too_high) });
    }
    let components: Vec<_> =
        (0..indices.len() as u32).filter(|&i| indices[i as usize] > 1).collect();
    Ok(IndexTwo { exists: context.host.any(!components.is_empty()), components })
}

/// The index of each unknown, where that is above 1, and else zero.
fn indices(context: &mut Context<'_, '_>, point: &Point<'_>) -> Result<Vec<u8>, Cause> {
    let gamma = context.linear.gamma();
    let residual = random_residual(context, point);
    let plan = context.linear.plan();
    let mut first = answer(context, point, &residual, gamma)?;
    // A solver that was left on the way may have left its errors too.
    if context.linear.plan() != plan {
        first = answer(context, point, &residual, gamma)?;
    }
    require_determined(context, point, &residual, &first)?;
    let second = answer(context, point, &residual, gamma / RATIO)?;
    let mut indices = compare(context, point, &first, &second)?;
    if context.model.algebraic_part() == AlgebraicPart::Hidden {
        // Rounding beside M can feign a power of gamma, but not the same one twice.
        if context.host.any(indices.iter().any(|&index| index > 1)) {
            let longer = answer(context, point, &residual, gamma * RATIO)?;
            let again = compare(context, point, &longer, &first)?;
            indices.iter_mut().zip(again).filter(|(a, b)| **a != *b).for_each(|(it, _)| *it = 0);
        }
        context.prepare(point, gamma)?;
    }
    Ok(indices)
}

/// A value of `f` that stands for an error of about a tolerance in each algebraic row, or in all if those
/// are hidden.
fn random_residual(context: &Context<'_, '_>, point: &Point<'_>) -> Vec<f64> {
    let gamma = context.linear.gamma();
    let weights = context.linear.residual_weights(point.norm).iter().enumerate();
    let offset = context.host.offset();
    let mut residual: Vec<_> = weights.map(|(i, w)| scatter(offset + i, 3) / (gamma * w)).collect();
    if context.model.algebraic_part() == AlgebraicPart::ZeroRows {
        weigh_rows(context, &mut residual, [0.0, 1.0]);
    }
    residual
}

/// The implicit Euler step of `gamma` for this value of `f`.
fn answer(
    context: &mut Context<'_, '_>,
    point: &Point<'_>,
    f: &[f64],
    gamma: f64,
) -> Result<Vec<f64>, Cause> {
    let mut rhs: Vec<_> = f.iter().map(|f| gamma * f).collect();
    let mut step = vec![0.0; f.len()];
    context.prepare(point, gamma)?;
    context.linear.refactor(context.host, context.model, point)?;
    context.solve(point, &mut rhs, &mut step)?;
    Ok(step)
}

/// The indices that the answers to a `gamma` and to a smaller one show.
fn compare(
    context: &mut Context<'_, '_>,
    point: &Point<'_>,
    longer: &[f64],
    shorter: &[f64],
) -> Result<Vec<u8>, Cause> {
    let weights = point.norm.weights();
    let noise =
        NOISE[usize::from(!context.linear.is_direct())] * point.norm.of(context.host, longer)?;
    let index = |i: usize| {
        let power = (shorter[i] / longer[i]).ln() / RATIO.ln();
        let is_clear = (longer[i] * weights[i]).abs() > noise
            && (power - power.round()).abs() < SHARPNESS
            && power > 0.5;
        if is_clear { 1 + power.round().min(8.0) as u8 } else { 0 }
    };
    Ok((0..longer.len()).map(index).collect())
}

/// Refuses a matrix whose factors have not solved for this value of `f`.
fn require_determined(
    context: &mut Context<'_, '_>,
    point: &Point<'_>,
    f: &[f64],
    step: &[f64],
) -> Result<(), Cause> {
    let Context { host, model, linear } = context;
    if linear.solver() != crate::SolverKind::Lu || model.algebraic_part() != AlgebraicPart::ZeroRows
    {
        return Ok(());
    }
    let gamma = linear.gamma();
    let mut left = vec![0.0; f.len()];
    linear.product(host, model, point, step, &mut left);
    update(&mut left, [f], |product, [f]| gamma * (f + product));
    weigh_rows(context, &mut left, [0.0, 1.0]);
    let weights = context.linear.residual_weights(point.norm);
    let squares = [weighted_squares(&left, weights), gamma * gamma * weighted_squares(f, weights)];
    let [left, whole] = context.host.checked(squares)?;
    if left <= UNSOLVED.powi(2) * whole / context.model.mass().map_or(1, |it| it.zero_rows()) as f64
    {
        return Ok(());
    }
    let component = context.host.worst_component(|i| step[i] * point.norm.weights()[i]);
    let is_tested = !point.norm.leaves_out(component, point.y[component]);
    if is_tested { Err(Cause::Undetermined { component }) } else { Ok(()) }
}
