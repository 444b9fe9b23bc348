//! Verifying the derivatives on which those of the solution rest.
//!
//! A wrong Jacobian only slows a plain run down, but it would make every sensitivity wrong. Each
//! comparison is of one number, `w' (df) v`, so it serves products and transposed products alike.

use std::ops::Range;

use limm_linalg::kernels::weighted_squares;

use super::parameters::{INCREMENT, Parameters};
use super::variation::Variation;
use crate::derivatives::{Sides, Slope, scatter};
use crate::error::tolerate;
use crate::host::Calls;
use crate::point::Point;
use crate::{Callback, Cause};

/// The share of a derivative by which the user's may differ from it.
const AGREEMENT: f64 = 1e-5;

/// The share of the terms of `f` that rounding may leave in a difference.
const NOISE: f64 = 1e-9;

/// Fills `v` with a change of each component that is in proportion to it, and so keeps its sign.
pub(crate) fn trial_change(host: &Calls<'_>, y: &[f64], v: &mut [f64]) {
    v.iter_mut().enumerate().for_each(|(i, v)| *v = y[i] * scatter(host.offset() + i, 0));
}

/// `w' (df) v` by differences, against which a given one is held.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Verification {
    slope: Slope,
    /// The root of the sum of the squares of its terms.
    size: f64,
    /// What rounding may have put it off by.
    noise: f64,
}

impl Verification {
    /// That for a change `v` of the state. There is none if `f` cannot be evaluated there.
    pub(crate) fn by_state(
        host: &mut Calls<'_>,
        variation: &mut Variation,
        point: &Point<'_>,
        w: &[f64],
        v: &[f64],
    ) -> Result<Option<Self>, Cause> {
        match variation.by_state(host, &mut Calls::rhs, point.place(), v, v.len()) {
            Some(sides) => Self::new(host, point.f, w, sides, 0.0),
            None => Ok(None),
        }
    }

    /// That for a change of these parameters. The one for the state tells the size of `f`'s terms.
    pub(crate) fn by_parameters(
        self,
        host: &mut Calls<'_>,
        parameters: &Parameters,
        variation: &mut Variation,
        point: &Point<'_>,
        w: &[f64],
        range: &Range<usize>,
    ) -> Result<Option<Self>, Cause> {
        let place = point.place();
        let sides =
            variation.by_parameters(host, parameters, &mut Calls::rhs, place, range, w.len());
        Self::new(host, point.f, w, sides, self.size)
    }

    fn new(
        host: &mut Calls<'_>,
        f: &[f64],
        w: &[f64],
        sides: Sides<'_>,
        terms: f64,
    ) -> Result<Option<Self>, Cause> {
        let magnification = (2.0 * INCREMENT * sides.rate).max(1.0);
        let Some((slope, size)) = Slope::of_sum(host, w, f, sides)? else { return Ok(None) };
        let values = host.total([weighted_squares(f, w)])[0].sqrt();
        Ok(Some(Self { slope, size, noise: NOISE * (terms + values) * magnification }))
    }

    /// Fails unless the sum of `given` over the ranks agrees.
    pub(crate) fn confirm(
        self,
        host: &mut Calls<'_>,
        given: f64,
        callback: Callback,
    ) -> Result<(), Cause> {
        let allowance = AGREEMENT * (self.size + self.slope.value.abs()) + self.noise;
        match tolerate(host.checked([given]))? {
            Some([given]) if self.slope.excess(given, allowance) > 1.0 => {
                Err(Cause::WrongDerivative { callback })
            }
            _ => Ok(()),
        }
    }
}
