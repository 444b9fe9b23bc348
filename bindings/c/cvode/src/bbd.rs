//! The band-block-diagonal module: each rank's block of the Jacobian, by differences of a local `g`.

use limm_core::{At, CallbackResult, Pattern};

use crate::callbacks::{Exchange, LocalRhs, recoverable};
use crate::counters::Count;
use crate::flags::{CV_LSETUP_FAIL, Outcome};
use crate::memory::{Point, Shared};
use crate::vector::{NVector, Space, View};

/// What `CVBBDPrecInit` was given.
#[derive(Clone, Copy)]
pub struct Bbd {
    /// The distance between columns that are perturbed together.
    pub stride: usize,
    pub lower: usize,
    pub upper: usize,
    pub relative_increment: f64,
    pub local_rhs: LocalRhs,
    pub exchange: Option<Exchange>,
}

impl Bbd {
    pub fn pattern(&self, size: usize) -> Pattern {
        Pattern::banded(size, self.lower, self.upper)
    }
}

/// The storage for the differences.
pub struct Differences {
    views: [View; 2],
    increments: Vec<f64>,
    moved: Vec<f64>,
    base: Vec<f64>,
    changed: Vec<f64>,
}

impl Differences {
    pub fn new(space: &Space) -> Outcome<Self> {
        let [increments, moved, base, changed] = [(); 4].map(|()| vec![0.0; space.length]);
        Ok(Self { views: [space.view()?, space.view()?], increments, moved, base, changed })
    }

    /// Writes the kept band, in the order of its pattern.
    pub fn fill(
        &mut self,
        bbd: &Bbd,
        shared: &Shared,
        at: &At<'_>,
        values: &mut [f64],
    ) -> CallbackResult {
        let Self { views: [input, output], increments, moved, base, changed } = self;
        let (t, size) = (at.t, at.y.len());
        let local_rhs = |y: &[f64], g: &mut [f64]| {
            shared.counters.add(Count::LocalRhs, 1);
            let (y, g) = (input.of(y), output.of_mut(g));
            let call = |data| (bbd.local_rhs)(size as i64, t, y, g, data);
            recoverable(shared.at(Point { t, y, f: NVector::NULL }, call), CV_LSETUP_FAIL)
        };
        moved.copy_from_slice(at.y);
        if let Some(exchange) = bbd.exchange {
            let y = input.of(moved);
            let call = |data| exchange(size as i64, t, y, data);
            recoverable(shared.at(Point { t, y, f: NVector::NULL }, call), CV_LSETUP_FAIL)?;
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
                let (first, end) = (i.saturating_sub(bbd.lower), size.min(i + bbd.upper + 1));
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
