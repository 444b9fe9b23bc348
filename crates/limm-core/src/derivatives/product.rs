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
    freedom: Freedom,
}

impl Differences {
    pub(crate) fn new(host: &Calls<'_>, algebraic: bool) -> Self {
        Self {
            moved: vec![0.0; host.size],
            other: vec![0.0; host.size],
            // An algebraic equation has no M to fall back on if its difference rounds to zero.
            floor: if algebraic { 0.01 } else { INCREMENT },
            freedom: Freedom::Anywhere,
        }
    }

    /// Moves the components another way, since the last may have left the domain of `f`.
    pub(crate) fn evade(&mut self) {
        self.freedom =
            if self.freedom == Freedom::Inward { Freedom::Outward } else { Freedom::Inward };
    }

    pub(crate) fn forget(&mut self) {
        self.freedom = Freedom::Anywhere;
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
        let increment = if central { CENTRAL_INCREMENT } else { INCREMENT };
        let sigma = (increment * point.norm.state).max(self.floor) / length;
        // v = ahead(v) - behind(v), for each of the three ways to difference.
        let (ahead, behind) = if central { (0.5, -0.5) } else { (1.0, 0.0) };
        let mut evaluate = |share: f64, sign: f64, f: &mut [f64]| {
            update(&mut self.moved, [point.y, v], |_, [y, v]| {
                let (change, up) = (sigma * sign * v, y >= 0.0);
                let outward = freedom == Freedom::Outward || change.abs() > y.abs();
                match freedom {
                    Freedom::Anywhere => y + sigma * share * v,
                    _ if up == outward => y + change.max(0.0),
                    _ => y + change.min(0.0),
                }
            });
            host.rhs(point.t, &self.moved, f);
        };
        evaluate(ahead, 1.0, out);
        let base = if central || freedom != Freedom::Anywhere {
            evaluate(behind, -1.0, &mut self.other);
            &self.other
        } else {
            point.f
        };
        let rate = sigma.recip();
        update(out, [base], |moved, [base]| (moved - base) * rate);
    }
}
