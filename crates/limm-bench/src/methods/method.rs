//! What the comparison methods share.

use limm_core::Cause;
use limm_core::internals::{Context, Norm};
use limm_linalg::kernels::{apply, parts, sweep};

/// An accepted step.
#[derive(Clone, Copy, Debug)]
pub struct Step<'a> {
    /// Where it ended.
    pub t: f64,
    /// Its size.
    pub size: f64,
    /// Its order.
    pub order: usize,
    /// The state at its end.
    pub y: &'a [f64],
}

/// What every method works with.
pub(super) struct Tools<'h, 's> {
    pub(super) context: Context<'h, 's>,
    pub(super) norm: Norm,
}

/// Why an attempt has no error estimate.
#[derive(Debug, thiserror::Error)]
pub(super) enum Failure {
    #[error("Newton's iteration does not converge; check the Jacobian, or tighten the tolerance")]
    Newton,
    #[error("{0}")]
    Core(Cause),
}

impl From<Cause> for Failure {
    fn from(cause: Cause) -> Self {
        Self::Core(cause)
    }
}

/// A stepping formula with its controller.
pub(super) trait Method {
    /// Starts afresh from `y`, whose derivative is `slope`, with a step of `size`.
    fn start(&mut self, y: &[f64], slope: &[f64], size: f64);

    /// The state after the latest accepted step.
    fn y(&self) -> &[f64];

    /// The size and order that the next step should have.
    fn proposal(&self) -> (f64, usize);

    /// Tries a step of size `h` from `t`, and returns the norm of its error.
    fn attempt(&mut self, tools: &mut Tools<'_, '_>, t: f64, h: f64) -> Result<f64, Failure>;

    fn accept(&mut self, tools: &mut Tools<'_, '_>, error: f64);

    /// `error` is `None` after a [`Failure`].
    fn reject(&mut self, tools: &mut Tools<'_, '_>, error: Option<f64>);

    /// The latest step's polynomial, if the method has one.
    fn interpolant(&self) -> Option<&dyn Interpolant> {
        None
    }
}

/// The solution within the latest step.
pub(super) trait Interpolant {
    /// Writes the state at `offset` from the end of that step, whose order is given.
    fn interpolate(&self, order: usize, offset: f64, out: &mut [f64]);
}

/// Adds `weights[j] vectors[j]` to `sum` for every weight.
pub(super) fn add_combination(sum: &mut [f64], weights: &[f64], vectors: &[Vec<f64>]) {
    sweep(
        sum.len(),
        [sum],
        #[inline(always)]
        |range, [sum]| {
            for (weight, vector) in weights.iter().zip(vectors) {
                apply(sum, parts([vector], &range), |sum, [x]| sum + weight * x);
            }
            []
        },
    );
}
