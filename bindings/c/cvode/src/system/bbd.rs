//! The band-block-diagonal module: each rank's block of the Jacobian, by differences of a local `g`.

use limm_core::{At, CallbackResult, Pattern};

use crate::callbacks::recoverable;
use crate::caller::Point;
use crate::counters::Count;
use crate::flags::{CV_LSETUP_FAIL, Outcome};
use crate::shared::Shared;
use crate::structure::Bbd;
use crate::vector::{Space, View};

/// The module, with the storage for its differences.
pub struct BlockDifferences {
    bbd: Bbd,
    input: View,
    output: View,
    increments: Vec<f64>,
    moved: Vec<f64>,
    base: Vec<f64>,
    changed: Vec<f64>,
}

impl BlockDifferences {
    pub fn new(bbd: Bbd, space: &Space) -> Outcome<Self> {
        let zeros = || vec![0.0; space.length()];
        Ok(Self {
            bbd,
            input: space.view()?,
            output: space.view()?,
            increments: zeros(),
            moved: zeros(),
            base: zeros(),
            changed: zeros(),
        })
    }

    pub fn pattern(&self) -> Pattern {
        Pattern::banded(self.base.len(), self.bbd.lower, self.bbd.upper)
    }

    /// Writes the kept band, in the order of its pattern.
    pub fn fill(&mut self, shared: &Shared, at: &At<'_>, values: &mut [f64]) -> CallbackResult {
        let Self { bbd, input, output, increments, moved, base, changed } = self;
        let t = at.t;
        let size = at.y.len();
        let local_rhs = |y: &[f64], g: &mut [f64]| {
            shared.counters().add(Count::LocalRhs, 1);
            let y = input.of(y);
            let g = output.of_mut(g);
            let call = |data| (bbd.local_rhs)(size as i64, t, y, g, data);
            recoverable(shared.caller().at(Point::without_f(t, y), call), CV_LSETUP_FAIL)
        };
        moved.copy_from_slice(at.y);
        if let Some(exchange) = bbd.exchange {
            let y = input.of(moved);
            let call = |data| exchange(size as i64, t, y, data);
            recoverable(shared.caller().at(Point::without_f(t, y), call), CV_LSETUP_FAIL)?;
        }
        shared.weigh(input.of(at.y), output.of_mut(increments))?;
        for (increment, &y) in increments.iter_mut().zip(at.y) {
            // Away from zero, which keeps every constraint, and exact in floating point.
            let size = bbd.relative_increment * y.abs().max(increment.recip());
            *increment = (y + size.copysign(y)) - y;
        }
        local_rhs(moved, base)?;
        for group in 0..bbd.stride.min(size) {
            let columns = (group..size).step_by(bbd.stride);
            columns.clone().for_each(|j| moved[j] += increments[j]);
            local_rhs(moved, changed)?;
            columns.for_each(|j| moved[j] = at.y[j]);
            let mut row_start = 0;
            for i in 0..size {
                let first = i.saturating_sub(bbd.lower);
                let end = size.min(i + bbd.upper + 1);
                let skipped = (group + bbd.stride - first % bbd.stride) % bbd.stride;
                for j in (first + skipped..end).step_by(bbd.stride) {
                    values[row_start + j - first] = (changed[i] - base[i]) / increments[j];
                }
                row_start += end - first;
            }
        }
        Ok(())
    }
}
