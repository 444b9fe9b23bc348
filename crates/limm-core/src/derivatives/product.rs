//! Products of the Jacobian with a vector by differences, to the accuracy that a solve needs.

use limm_linalg::kernels::weighted_squares;

use super::difference::{Difference, Differencer, INCREMENT, Stencil};
use crate::constraints::Constraints;
use crate::host::Calls;
use crate::point::Point;

/// The relative increment of a central difference: the cube root of the rounding unit.
const CENTRAL_INCREMENT: f64 = 6e-6;

/// The least norm of a move in a DAE. An algebraic equation has no `M` to fall back on if its
/// difference rounds to zero.
const ALGEBRAIC_WIDTH: f64 = 0.01;

/// How exact a product must be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Accuracy {
    /// About 8 digits: enough for vectors of the size of the tolerance.
    Plain,
    /// About 11 digits, for one more call of `f`: needed for vectors of the size of a step.
    High,
}

/// Where a move may take the components.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Freedom {
    #[default]
    Anywhere,
    /// Toward zero, but never across it. This and the next cost a second call of `f`.
    Inward,
    /// Away from zero.
    Outward,
}

/// What a run has learnt about differencing its `f`.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ProductTuning {
    /// The norm of a move, where the usual one was found to be lost in noise or too wide.
    pub(crate) width: Option<f64>,
    pub(crate) freedom: Freedom,
}

/// The source of such products.
#[derive(Debug)]
pub(crate) struct DifferenceProducts {
    differencer: Differencer,
    least_width: f64,
    tuning: ProductTuning,
}

impl DifferenceProducts {
    pub(crate) fn new(size: usize) -> Self {
        Self {
            differencer: Differencer::new(size, size),
            least_width: INCREMENT,
            tuning: ProductTuning::default(),
        }
    }

    /// Tells whether there are algebraic equations.
    pub(crate) fn set_algebraic(&mut self, is_algebraic: bool) {
        self.least_width = if is_algebraic { ALGEBRAIC_WIDTH } else { INCREMENT };
    }

    pub(crate) fn tuning(&self) -> ProductTuning {
        self.tuning
    }

    pub(crate) fn set_tuning(&mut self, ProductTuning { width, freedom }: ProductTuning) {
        let width = width.filter(|width| width.is_normal() && *width > 0.0);
        self.tuning = ProductTuning { width, freedom };
    }

    /// Moves the components another way, since the last may have left the domain of `f`.
    pub(crate) fn try_other_side(&mut self) {
        self.tuning.freedom = match self.tuning.freedom {
            Freedom::Inward => Freedom::Outward,
            Freedom::Anywhere | Freedom::Outward => Freedom::Inward,
        };
    }

    /// The norm by which a plain product moves the state.
    pub(crate) fn width(&self, point: &Point<'_>) -> f64 {
        self.tuning.width.unwrap_or((INCREMENT * point.norm.state()).max(self.least_width))
    }

    pub(crate) fn set_width(&mut self, width: f64) {
        self.tuning.width = Some(width);
    }

    pub(crate) fn multiply(
        &mut self,
        host: &mut Calls<'_>,
        constraints: &Constraints,
        point: &Point<'_>,
        v: &[f64],
        out: &mut [f64],
        accuracy: Accuracy,
    ) {
        let length = host.total([weighted_squares(v, point.norm.weights())])[0].sqrt();
        if !(length > 0.0 && length.is_finite()) {
            return out.fill(length * 0.0);
        }
        let stencil = match (self.tuning.freedom, accuracy) {
            (Freedom::Outward, _) => Stencil::Outward(constraints),
            (Freedom::Inward, _) => Stencil::Inward(constraints),
            (Freedom::Anywhere, _) if constraints.exist_anywhere() => Stencil::Inward(constraints),
            (Freedom::Anywhere, Accuracy::High) => Stencil::Central,
            (Freedom::Anywhere, Accuracy::Plain) => Stencil::Forward(point.f),
        };
        let mut width = self.width(point);
        if matches!(stencil, Stencil::Central) && self.tuning.width.is_none() {
            width = width.max(CENTRAL_INCREMENT * point.norm.state());
        }
        let difference = Difference { direction: v, width: width / length, stencil };
        self.differencer
            .in_state(host, &mut Calls::rhs, point.place(), difference, out)
            .into_quotient();
    }
}
