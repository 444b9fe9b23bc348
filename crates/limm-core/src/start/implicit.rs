//! A line search along Newton's step for the slope of an implicit system.

use limm_linalg::kernels::update;

use super::projection::differential_norm;
use crate::Cause;
use crate::error::tolerate;
use crate::linear::Context;
use crate::point::Point;

/// The share of `M y'` by which an implicit equation may still be off.
const SLOPE_ACCURACY: f64 = 1e-8;

/// A Newton step for the slope that raises the residual this many times, while no share of it lowers that,
/// shows a minimum that is no root. Rounding raises it less.
const OVERSHOOT: f64 = 10.0;

/// The times that the step may be halved.
const MAX_HALVINGS: i32 = 60;

/// What has become of the residual.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Found {
    Lower,
    /// Rounding keeps it from falling.
    Rounding,
    /// It has a minimum that is not zero.
    NoRoot,
}

/// The norms of the residual that a search starts from and aims for.
#[derive(Clone, Copy, Debug)]
pub(super) struct SlopeSearch {
    before: f64,
    goal: f64,
    time_scale: f64,
}

impl SlopeSearch {
    /// For a step from the host's slope at `point` to this one.
    pub(super) fn new(
        context: &mut Context<'_, '_>,
        point: &Point<'_>,
        slope: &[f64],
        time_scale: f64,
        spare: &mut [f64],
    ) -> Self {
        let before = differential_norm(context, point.norm, point.f);
        context.mass_product(slope, spare);
        let goal = SLOPE_ACCURACY * differential_norm(context, point.norm, spare);
        Self { before, goal, time_scale }
    }

    /// A residual that would take the whole span to show is rounding.
    pub(super) fn is_met(self, residual: f64) -> bool {
        residual <= self.goal || residual * self.time_scale.abs() <= 1.0
    }

    /// Moves the host's slope as far toward `slope` as lowers the residual, weighed by the present `M`.
    pub(super) fn run(
        self,
        context: &mut Context<'_, '_>,
        point: &Point<'_>,
        slope: &[f64],
        f: &mut [f64],
    ) -> Result<Found, Cause> {
        let Self { before, goal, .. } = self;
        let old = context.host.slope().to_vec();
        let mut has_overshot = false;
        for share in (0..MAX_HALVINGS).map(|halvings| 0.5f64.powi(halvings)) {
            update(context.host.slope_mut(), [&old, slope], |_, [old, new]| {
                old + share * (new - old)
            });
            context.host.rhs(point.t, point.y, f);
            let norm = differential_norm(context, point.norm, f);
            let is_sound = tolerate(context.host.check())?.is_some() && !norm.is_nan();
            let after = if is_sound { norm } else { f64::INFINITY };
            if self.is_met(after) || after <= 0.999 * before {
                return Ok(Found::Lower);
            }
            if after <= 2.0 * before && !has_overshot && before <= 1e4 * goal {
                return Ok(Found::Rounding);
            }
            has_overshot |= after > OVERSHOOT * before;
        }
        context.host.slope_mut().copy_from_slice(&old);
        Ok(if has_overshot { Found::NoRoot } else { Found::Rounding })
    }
}
