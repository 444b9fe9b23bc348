//! The differencer: a function on two sides of a point, and the quotient of the two.
//!
//! It holds no policy. Its callers choose the width and the stencil, from the accuracy that they
//! need and from what they know of the function's domain.

use limm_linalg::kernels::update;

use crate::constraints::Constraints;
use crate::host::Calls;
use crate::point::Place;

/// The relative increment of a one-sided difference: the root of the rounding unit.
pub(super) const INCREMENT: f64 = 1.490_116_119_384_765_6e-8;

/// Writes a function of the time and the state.
pub(crate) type Function<'f, 'a> = &'f mut dyn FnMut(&mut Calls<'a>, f64, &[f64], &mut [f64]);

/// Where the two points of a difference lie.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Stencil<'a> {
    /// At the place itself, where the function has this value, and one width ahead.
    Forward(&'a [f64]),
    /// The same to second order, for one more call two widths ahead.
    SecondOrderForward(&'a [f64]),
    /// Half a width to either side.
    Central,
    /// The same, but a component that would cross zero is first moved clear of it.
    CentralClearOfZero,
    /// Each component moves toward zero at one of the points, but never across it.
    Inward(&'a Constraints),
    /// Each component moves away from zero at one of the points.
    Outward(&'a Constraints),
}

/// A difference whose points are `width` times `direction` apart.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Difference<'a> {
    pub(crate) direction: &'a [f64],
    pub(crate) width: f64,
    pub(crate) stencil: Stencil<'a>,
}

/// A function's values at the two points of a difference.
pub(crate) struct Sides<'a> {
    pub(crate) ahead: &'a mut [f64],
    pub(crate) behind: &'a [f64],
    /// The reciprocal of the width.
    pub(crate) rate: f64,
}

impl Sides<'_> {
    /// Replaces the values ahead by the derivative.
    pub(crate) fn into_quotient(self) {
        let rate = self.rate;
        update(self.ahead, [self.behind], |ahead, [behind]| (ahead - behind) * rate);
    }

    /// Adds the derivative to `sum`.
    pub(crate) fn add_quotient_to(self, sum: &mut [f64]) {
        let rate = self.rate;
        update(sum, [self.ahead, self.behind], |sum, [ahead, behind]| {
            sum + (ahead - behind) * rate
        });
    }
}

/// The work space of differences.
#[derive(Debug)]
pub(crate) struct Differencer {
    moved: Vec<f64>,
    behind: Vec<f64>,
}

impl Differencer {
    /// For states of this `size`, and functions with at most so many `values`.
    pub(crate) fn new(size: usize, values: usize) -> Self {
        Self { moved: vec![0.0; size], behind: vec![0.0; values] }
    }

    /// Evaluates `function` for a difference in the state. The values ahead go to `out`.
    pub(crate) fn in_state<'s, 'a>(
        &'s mut self,
        host: &mut Calls<'a>,
        function: Function<'_, 'a>,
        Place { t, y }: Place<'_>,
        Difference { direction, width, stencil }: Difference<'s>,
        out: &'s mut [f64],
    ) -> Sides<'s> {
        let mut evaluate = |width: f64, out: &mut [f64]| {
            move_state(y, Difference { direction, width, stencil }, &mut self.moved);
            function(host, t, &self.moved, out);
        };
        evaluate(width, out);
        let second = &mut self.behind[..out.len()];
        let behind = match stencil {
            Stencil::Forward(value) => value,
            Stencil::SecondOrderForward(value) => {
                evaluate(2.0 * width, second);
                update(out, [value], |near, [value]| 2.0 * (near - value));
                update(second, [value], |far, [value]| 0.5 * (far - value));
                second
            }
            _ => {
                evaluate(-width, second);
                second
            }
        };
        Sides { ahead: out, behind, rate: width.recip() }
    }

    /// The same for a central difference in anything else. `evaluate` gets the signed half width.
    pub(crate) fn central<'s>(
        &'s mut self,
        width: f64,
        out: &'s mut [f64],
        mut evaluate: impl FnMut(f64, &mut [f64]),
    ) -> Sides<'s> {
        let behind = &mut self.behind[..out.len()];
        evaluate(0.5 * width, out);
        evaluate(-0.5 * width, behind);
        Sides { ahead: out, behind, rate: width.recip() }
    }
}

/// Writes the point of a stencil on the side of the width's sign.
fn move_state(
    y: &[f64],
    Difference { direction, width, stencil }: Difference<'_>,
    out: &mut [f64],
) {
    let half = 0.5 * width;
    match stencil {
        Stencil::Forward(_) | Stencil::SecondOrderForward(_) => {
            update(out, [y, direction], |_, [y, v]| y + width * v);
        }
        Stencil::Central => update(out, [y, direction], |_, [y, v]| y + half * v),
        Stencil::CentralClearOfZero => update(out, [y, direction], |_, [y, v]| {
            let change = half * v;
            y.abs().max(change.abs()).copysign(y) + change
        }),
        Stencil::Inward(constraints) | Stencil::Outward(constraints) => {
            let always_outward = matches!(stencil, Stencil::Outward(_));
            update(out, [y, direction], |_, [y, v]| {
                let change = width * v;
                let outward = always_outward || change.abs() > y.abs();
                let upward = (y >= 0.0) == outward;
                y + if upward { change.max(0.0) } else { change.min(0.0) }
            });
            for i in constraints.negative().filter(|&i| y[i] == 0.0) {
                out[i] = (width * direction[i]).min(0.0);
            }
        }
    }
}
