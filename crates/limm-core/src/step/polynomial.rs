//! One step's polynomial as an owned value.

use limm_linalg::kernels::update;

use super::grid::{Grid, NODES};
use super::history::History;
use crate::Error;
use crate::validate::check_length;

/// The polynomial that interpolates one step, to the order of the method. It outlives the step.
///
/// Beyond its span it extrapolates. It does not enforce constraints.
#[derive(Clone, Debug, PartialEq)]
pub struct Polynomial {
    span: [f64; 2],
    /// The time and the unit of time that the nodes are measured from and in.
    origin: f64,
    unit: f64,
    nodes: [f64; NODES],
    size: usize,
    /// The divided differences, a vector for each, from the state at the origin up.
    differences: Vec<f64>,
}

impl Polynomial {
    /// The polynomial of degree `order` through the history, whose newest point lies at `origin`.
    pub(crate) fn new(
        grid: &Grid,
        history: &History,
        order: usize,
        origin: f64,
        span: [f64; 2],
    ) -> Self {
        let size = history.newest().len();
        let nodes = grid.nodes().map(|node| -node);
        let mut differences = Vec::with_capacity((order + 1) * size);
        history.values()[..=order].iter().for_each(|y| differences.extend_from_slice(y));
        for level in 1..=order {
            for i in (level..=order).rev() {
                let (lower, upper) = differences[(i - 1) * size..][..2 * size].split_at_mut(size);
                let rate = (nodes[i] - nodes[i - level]).recip();
                update(upper, [lower], |upper, [lower]| (upper - lower) * rate);
            }
        }
        Self { span, origin, unit: grid.h(), nodes, size, differences }
    }

    /// The start and the end of the step.
    pub fn span(&self) -> [f64; 2] {
        self.span
    }

    /// Its degree, which is the order of the step. Higher derivatives are zero.
    pub fn degree(&self) -> usize {
        (self.differences.len() / self.size.max(1)).saturating_sub(1)
    }

    /// Writes the state at `t`.
    ///
    /// # Errors
    /// If `out` has the wrong length.
    pub fn evaluate(&self, t: f64, out: &mut [f64]) -> Result<(), Error> {
        self.derivative(0, t, out)
    }

    /// Writes the derivative of this order in time at `t`.
    ///
    /// # Errors
    /// If `out` has the wrong length.
    pub fn derivative(&self, order: usize, t: f64, out: &mut [f64]) -> Result<(), Error> {
        check_length("the output", out.len(), self.size)?;
        out.fill(0.0);
        if order > self.degree() {
            return Ok(());
        }
        // The derivatives of Newton's basis polynomial, by Leibniz's rule from those of the last.
        let x = (t - self.origin) / self.unit;
        let mut basis = [0.0; NODES];
        let mut weights = [0.0; NODES];
        basis[0] = 1.0;
        for (weight, node) in weights.iter_mut().zip(self.nodes) {
            *weight = basis[order];
            for m in (0..NODES).rev() {
                basis[m] = basis[m] * (x - node)
                    + if m > 0 { m as f64 * basis[m - 1] / self.unit } else { 0.0 };
            }
        }
        for (difference, weight) in self.differences.chunks(self.size.max(1)).zip(weights).rev() {
            update(out, [difference], |sum, [difference]| sum + weight * difference);
        }
        Ok(())
    }

    /// The polynomial divided by a number.
    pub(crate) fn over(mut self, divisor: f64) -> Self {
        update(&mut self.differences, [], |difference, []| difference / divisor);
        self
    }

    /// Ends the span at `t`, where the run has left this step.
    pub(crate) fn end_at(&mut self, t: f64) {
        self.span[1] = t;
    }
}
