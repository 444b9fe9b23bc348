//! Jacobian-vector products from differences of `f`.

use limm_linalg::kernels::{update, weighted_squares};

use super::INCREMENT;
use crate::host::Calls;
use crate::linear::Point;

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

/// The work space of differenced products.
#[derive(Debug)]
pub(crate) struct Differences {
    moved: Vec<f64>,
    other: Vec<f64>,
    /// The least norm of a perturbation.
    floor: f64,
    /// Whether no component may be moved downward.
    upward_only: bool,
}

impl Differences {
    pub(crate) fn new(host: &Calls<'_>, algebraic: bool) -> Self {
        Self {
            moved: vec![0.0; host.size],
            other: vec![0.0; host.size],
            // An algebraic equation has no M to fall back on if its difference rounds to zero.
            floor: if algebraic { 0.01 } else { INCREMENT },
            upward_only: host.constrained,
        }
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
        let central = accuracy == Accuracy::High && !self.upward_only;
        let increment = if central { CENTRAL_INCREMENT } else { INCREMENT };
        let sigma = (increment * point.norm.state).max(self.floor) / length;
        // v = ahead(v) - behind(v), for each of the three ways to difference.
        let (ahead, behind) = if central { (0.5, -0.5) } else { (1.0, 0.0) };
        let upward_only = self.upward_only;
        let mut evaluate = |share: f64, sign: f64, f: &mut [f64]| {
            update(&mut self.moved, [point.y, v], |_, [y, v]| {
                y + sigma * if upward_only { (sign * v).max(0.0) } else { share * v }
            });
            host.rhs(point.t, &self.moved, f);
        };
        evaluate(ahead, 1.0, out);
        let base = if central || upward_only {
            evaluate(behind, -1.0, &mut self.other);
            &self.other
        } else {
            point.f
        };
        let rate = sigma.recip();
        update(out, [base], |moved, [base]| (moved - base) * rate);
    }
}
