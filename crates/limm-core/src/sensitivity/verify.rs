//! Comparing the user's derivatives with differences of `f`.
//!
//! A wrong Jacobian only slows a plain run down, but it would make every sensitivity wrong. Each
//! comparison is of one number, `w' (df) v`, so it serves products and transposed products alike.

use std::ops::Range;

use super::parameters::INCREMENT;
use super::variation::Variation;
use crate::derivatives::scatter;
use crate::host::Calls;
use crate::point::Point;
use crate::{Callback, Cause};

/// The share of a derivative by which the user's may differ from it.
const AGREEMENT: f64 = 1e-5;

/// The share of the terms of `f` that rounding may leave in a difference.
const NOISE: f64 = 1e-9;

/// The steps between comparisons, once the first, more frequent ones are over.
const INTERVAL: u64 = 64;

/// Whether the step of this number is one at which to compare.
pub(super) fn is_due(step: u64) -> bool {
    step.is_power_of_two() || step.is_multiple_of(INTERVAL)
}

/// Fills `v` with a change of each component that is in proportion to it, and so keeps its sign.
pub(super) fn trial_change(host: &Calls<'_>, y: &[f64], v: &mut [f64]) {
    v.iter_mut().enumerate().for_each(|(i, v)| *v = y[i] * scatter(host.offset + i, 0));
}

/// `w' (df) v` by differences.
#[derive(Clone, Copy, Debug)]
pub(super) struct Expected {
    value: f64,
    /// The root of the sum of the squares of its terms.
    size: f64,
    /// What curvature, kinks and rounding may have put it off by.
    doubt: f64,
}

impl Expected {
    /// That for a change `v` of the state. There is none if `f` cannot be evaluated there.
    pub(super) fn along(
        variation: &mut Variation,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        [w, v]: [&[f64]; 2],
    ) -> Result<Option<Self>, Cause> {
        let at = (point.t, point.y);
        let rate = variation.move_state(host, at, v, &mut Calls::rhs, v.len());
        rate.map_or(Ok(None), |rate| Self::from_sides(variation, host, point.f, w, rate, 0.0))
    }

    /// That for a change of these parameters. The one for the state tells the size of `f`'s terms.
    pub(super) fn by_parameters(
        self,
        variation: &mut Variation,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        w: &[f64],
        range: &Range<usize>,
    ) -> Result<Option<Self>, Cause> {
        let at = (point.t, point.y);
        let rate = variation.move_parameters(host, at, range, &mut Calls::rhs, w.len());
        Self::from_sides(variation, host, point.f, w, rate, self.size)
    }

    fn from_sides(
        variation: &Variation,
        host: &mut Calls<'_>,
        f: &[f64],
        w: &[f64],
        rate: f64,
        terms: f64,
    ) -> Result<Option<Self>, Cause> {
        let ([ahead, behind], mut sums) = (&variation.sides, [0.0; 5]);
        for i in 0..w.len() {
            let slope = w[i] * (ahead[i] - behind[i]) * rate;
            let bend = w[i] * (ahead[i] - 2.0 * f[i] + behind[i]) * rate;
            let parts = [slope, slope * slope, bend, bend * bend, (w[i] * f[i]).powi(2)];
            sums.iter_mut().zip(parts).for_each(|(sum, part)| *sum += part);
        }
        Ok(host.probed(sums)?.map(|[value, squares, bend, bends, values]| {
            let noise = NOISE * (terms + values.sqrt()) * (2.0 * INCREMENT * rate).max(1.0);
            Self {
                value,
                size: squares.sqrt(),
                doubt: 2.0 * bend.abs() + 4.0 * bends.sqrt() + noise,
            }
        }))
    }

    /// Fails unless the sum of `given` over the ranks agrees.
    pub(super) fn confirm(
        self,
        host: &mut Calls<'_>,
        given: f64,
        callback: Callback,
    ) -> Result<(), Cause> {
        let allowed = AGREEMENT * (self.size + self.value.abs()) + self.doubt;
        match host.probed([given])? {
            Some([given]) if (given - self.value).abs() > allowed => {
                Err(Cause::WrongDerivative { callback })
            }
            _ => Ok(()),
        }
    }
}
