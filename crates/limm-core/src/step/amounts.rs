//! The tolerances of a conservative form's stored amounts.
//!
//! The amounts are what is integrated, so their errors are tested beside the state's. While a cell melts,
//! its temperature hardly shows an error in its heat, which comes out when the capacity is ordinary again.
//! So an amount's tolerance rests on its mean capacity since the run began. Where the present capacity is far
//! above that, the state's tolerance shrinks too, so that the solves keep up.

use crate::model::Model;
use crate::norm::Norm;

/// A capacity may be this many times its mean before the state's tolerance shrinks.
const ORDINARY: f64 = 4.0;

/// It shrinks by at most this factor. No tolerance is fewer rounding errors than the second.
const MOST_TIGHTENING: f64 = 1e6;
const LEAST_ROUNDING_ERRORS: f64 = 1e4;

/// A state and its stored amounts.
#[derive(Clone, Copy)]
pub(super) struct Stored<'a> {
    pub(super) y: &'a [f64],
    pub(super) q: &'a [f64],
}

/// Writes the weights of the amounts, and tightens a norm that has been weighed at the state `now`.
pub(super) fn weigh(
    norm: &mut Norm,
    model: &Model,
    first: Stored<'_>,
    now: Stored<'_>,
    weights: &mut [f64],
) {
    let Some(mass) = model.mass() else { return };
    for (i, weight) in weights.iter_mut().enumerate() {
        let tolerance = norm.tolerance(i);
        let present = mass.row_change(i, |j| norm.tolerance(j));
        let has_moved = mass.is_diagonal() && (now.y[i] - first.y[i]).abs() > tolerance;
        let mean = ((now.q[i] - first.q[i]) / (now.y[i] - first.y[i])).abs();
        let by_state = if has_moved { mean * tolerance } else { present };
        let share = norm.rtol(i).max(LEAST_ROUNDING_ERRORS * f64::EPSILON);
        let allowed = by_state.max(share * now.q[i].abs()).max(present / MOST_TIGHTENING);
        *weight = if allowed > 0.0 { norm.solved()[i] * tolerance / allowed } else { 0.0 };
        let by_rounding = tolerance / (LEAST_ROUNDING_ERRORS * f64::EPSILON * now.y[i].abs());
        if has_moved && present > ORDINARY * allowed {
            norm.tighten(i, (present / (ORDINARY * allowed)).min(by_rounding).max(1.0));
        }
    }
}
