//! The linear system of a step: which form it takes, and its right-hand side.

use limm_linalg::kernels::update;

use super::attempt::Work;
use super::formula::{Base, Formula, Inertia, Offset, Terms};
use super::grid::Grid;
use super::history::History;
use crate::derivatives::time_derivative;
use crate::linear::{Context, Demand};
use crate::model::Slopes;
use crate::point::Point;
use crate::{Callback, Cause, SolverKind, TimeDependence};

/// Where the right-hand side takes the change of `f` over the step from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ChangeOfF {
    /// Nowhere: the base is the state for which the term with `A` vanishes.
    Cancelled,
    /// From a product with `A`.
    Product,
    /// From the history of `f`.
    Extrapolated,
    /// From a call of `f` at the predictor.
    Evaluated,
}

impl ChangeOfF {
    pub(super) fn base(self) -> Base {
        if self == Self::Cancelled { Base::Neutral } else { Base::Predictor }
    }
}

/// What the history can serve.
#[derive(Clone, Copy, Debug)]
pub(super) struct Reach {
    /// Whether the step has grown so much that the predictor would magnify the errors of the last one.
    pub(super) is_leap: bool,
    /// Whether the point that an extrapolation of `f` reaches back to is real.
    pub(super) can_extrapolate: bool,
}

/// Chooses the form of the step from `point`, and prepares its solve unless that waits for the predictor.
pub(super) fn prepare(
    context: &mut Context<'_, '_>,
    point: &Point<'_>,
    gamma: f64,
    reach: Reach,
) -> Result<ChangeOfF, Cause> {
    if starts_with_evaluation(context, reach) {
        return Ok(ChangeOfF::Evaluated);
    }
    // This may change the plan.
    context.prepare(point, gamma)?;
    Ok(if reach.is_leap {
        ChangeOfF::Cancelled
    } else if needs_no_product(context) {
        if reach.can_extrapolate { ChangeOfF::Extrapolated } else { ChangeOfF::Evaluated }
    } else if context.linear.is_direct() {
        ChangeOfF::Cancelled
    } else {
        ChangeOfF::Product
    })
}

/// Whether the step calls `f` at the predictor before anything else.
pub(super) fn starts_with_evaluation(context: &Context<'_, '_>, reach: Reach) -> bool {
    if matches!(context.model.slopes(), Slopes::OfState | Slopes::OfStorage) {
        return true;
    }
    let is_worth_a_call = !reach.can_extrapolate
        || !context.model.defect_bounds_error()
        || context.linear.planner().prefers_evaluation();
    is_worth_a_call && needs_no_product(context) && !reach.is_leap
}

/// A W method with a checked defect needs no product with an `A` that is near the Jacobian: `f` itself
/// says how it changes.
fn needs_no_product(Context { linear, .. }: &Context<'_, '_>) -> bool {
    let is_near_jacobian =
        !matches!(linear.solver(), SolverKind::Explicit | SolverKind::UserSolver);
    is_near_jacobian && linear.demand() == Demand::Any
}

/// Leaves the base in the history's trial point, and in `work` the terms that the history gives.
/// `has_offset` tells whether the last step has left `predictor - neutral` there.
#[inline]
pub(super) fn expand(
    context: &mut Context<'_, '_>,
    formula: &Formula,
    grid: &Grid,
    history: &mut History,
    work: &mut Work,
    change: ChangeOfF,
    has_offset: bool,
) {
    let Work { offset, rhs, known_defect, z, correction } = work;
    let offset = match change {
        ChangeOfF::Extrapolated | ChangeOfF::Evaluated => Offset::FromSlopes,
        ChangeOfF::Cancelled if has_offset => Offset::Known,
        ChangeOfF::Cancelled | ChangeOfF::Product => Offset::Formed(offset),
    };
    let terms = Terms { offset, rhs, known_defect };
    if matches!(context.model.slopes(), Slopes::OfOde | Slopes::OfState) {
        return formula.expand(history, grid.h(), change.base(), Inertia::Included, terms);
    }
    formula.expand(history, grid.h(), change.base(), Inertia::LeftOut, terms);
    if context.model.slopes() == Slopes::OfStorage {
        history.combine_amounts(&formula.past_weights(), z);
        return update(known_defect, [z], |defect, [past]| defect - past);
    }
    history.combine(&formula.inertia_weights(change.base()), correction);
    context.mass_product(correction, z);
    update(rhs, [z], |rhs, [inertia]| rhs - inertia);
    update(known_defect, [z], |defect, [inertia]| defect - inertia);
}

/// Adds to the right-hand side of a step of size `h` from `point` the terms with derivatives of `f`.
pub(super) fn add_derivative_terms(
    Context { host, model, linear }: &mut Context<'_, '_>,
    formula: &Formula,
    point: &Point<'_>,
    h: f64,
    change: ChangeOfF,
    Work { offset, rhs, z: term, .. }: &mut Work,
) {
    // Only LIMM has a term with df/dt, and a call of f at the predictor includes it.
    let needs_time_derivative =
        linear.demand() == Demand::Jacobian && change != ChangeOfF::Evaluated;
    if needs_time_derivative && time_derivative(host, point, h, term) {
        let weight = formula.time_weight() * h;
        update(rhs, [term], |rhs, [rate]| rhs + weight * (h * rate));
        let is_given = host.description().time == TimeDependence::Derivative;
        host.inspect(if is_given { Callback::TimeDerivative } else { Callback::Rhs }, term);
    }
    if change == ChangeOfF::Product {
        let gamma = formula.gamma(h);
        linear.product(host, model, point, offset, term);
        update(rhs, [term], |rhs, [product]| rhs + gamma * product);
    }
}
