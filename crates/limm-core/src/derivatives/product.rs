//! Jacobian-vector products from differences of `f`.

use limm_linalg::kernels::{update, weighted_squares};

use super::INCREMENT;
use crate::host::Calls;
use crate::point::Point;

/// The relative increment of a central difference: the cube root of the rounding unit.
const CENTRAL_INCREMENT: f64 = 6e-6;

/// How exact a product must be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Accuracy {
    /// About 8 digits: enough for vectors of the size of the tolerance.
    Plain,
    /// About 11 digits, for one more call of `f`: needed for vectors of the size of a step.
    High,
}

/// Where a perturbation may take the components.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Freedom {
    Anywhere,
    /// Toward zero, but never across it. This and the next cost a second call of `f`.
    Inward,
    /// Away from zero.
    Outward,
}

/// The work space of differenced products.
#[derive(Debug)]
pub(crate) struct Differences {
    moved: Vec<f64>,
    other: Vec<f64>,
    /// The least norm of a perturbation.
    floor: f64,
    /// The norm of a perturbation, where the usual one was found to be lost in noise or too wide.
    width: Option<f64>,
    freedom: Freedom,
}

impl Differences {
    pub(crate) fn new(host: &Calls<'_>, algebraic: bool) -> Self {
        Self {
            moved: vec![0.0; host.size],
            other: vec![0.0; host.size],
            // An algebraic equation has no M to fall back on if its difference rounds to zero.
            floor: if algebraic { 0.01 } else { INCREMENT },
            width: None,
            freedom: Freedom::Anywhere,
        }
    }

    /// Moves the components another way, since the last may have left the domain of `f`.
    pub(crate) fn evade(&mut self) {
        self.freedom =
            if self.freedom == Freedom::Inward { Freedom::Outward } else { Freedom::Inward };
    }

    pub(crate) fn forget(&mut self) {
        (self.width, self.freedom) = (None, Freedom::Anywhere);
    }

    /// The norm by which a plain product moves the state.
    pub(crate) fn width(&self, point: &Point<'_>) -> f64 {
        self.width.unwrap_or((INCREMENT * point.norm.state).max(self.floor))
    }

    pub(crate) fn set_width(&mut self, width: f64) {
        self.width = Some(width);
    }

    pub(crate) fn product(
        &mut self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        v: &[f64],
        out: &mut [f64],
        accuracy: Accuracy,
    ) {
        let length = host.total([weighted_squares(v, &point.norm.weights)])[0].sqrt();
        if !(length > 0.0 && length.is_finite()) {
            return out.fill(length * 0.0);
        }
        let freedom = if host.constrained && self.freedom == Freedom::Anywhere {
            Freedom::Inward
        } else {
            self.freedom
        };
        let central = accuracy == Accuracy::High && freedom == Freedom::Anywhere;
        let least = if central && self.width.is_none() {
            CENTRAL_INCREMENT * point.norm.state
        } else {
            0.0
        };
        let sigma = self.width(point).max(least) / length;
        if !central && freedom == Freedom::Anywhere {
            update(&mut self.moved, [point.y, v], |_, [y, v]| y + sigma * v);
            host.rhs(point.t, &self.moved, out);
            let rate = sigma.recip();
            return update(out, [point.f], |moved, [base]| (moved - base) * rate);
        }
        // The move for one sign less the move for the other is sigma v.
        let mut evaluate = |sign: f64, f: &mut [f64]| {
            update(&mut self.moved, [point.y, v], |_, [y, v]| {
                let (change, up) = (sigma * sign * v, y >= 0.0);
                let outward = freedom == Freedom::Outward || change.abs() > y.abs();
                match freedom {
                    Freedom::Anywhere => y + 0.5 * change,
                    _ if up == outward => y + change.max(0.0),
                    _ => y + change.min(0.0),
                }
            });
            for i in host.constraints.negative().filter(|&i| point.y[i] == 0.0) {
                self.moved[i] = (sigma * sign * v[i]).min(0.0);
            }
            host.rhs(point.t, &self.moved, f);
        };
        evaluate(1.0, out);
        evaluate(-1.0, &mut self.other);
        let rate = sigma.recip();
        update(out, [&self.other], |moved, [base]| (moved - base) * rate);
    }
}
