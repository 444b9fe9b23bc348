//! What rounding errors in the equations of a DAE's step do to each unknown.
//!
//! Where a stored amount hardly depends on an unknown, its rounding moves that unknown by more the shorter
//! the step is. A test that held it to less would shorten the steps without end.

use crate::Cause;
use crate::derivatives::scatter;
use crate::linear::Context;
use crate::norm::Norm;
use crate::point::Point;

/// No tolerance is less than this many times what rounding does. Error estimates magnify noise.
const MARGIN: f64 = 300.0;

/// The share of a measure that is still remembered at the next, in which a row's rounding may cancel.
const MEMORY: f64 = 0.5;

#[derive(Debug, Default)]
pub(super) struct Rounding {
    /// Whether it is near any tolerance, on any rank.
    matters: bool,
    /// How far it moves each unknown in a step of `size`. It is empty unless it matters.
    moves: Vec<f64>,
    size: f64,
    measures: u64,
}

impl Rounding {
    pub(super) fn matters(&self) -> bool {
        self.matters
    }

    pub(super) fn forget(&mut self) {
        self.matters = false;
        self.moves.clear();
        self.measures = 0;
    }

    /// Widens the tolerances for a step of this size.
    pub(super) fn relax(&self, norm: &mut Norm, size: f64) {
        for (i, moved) in self.moves.iter().enumerate() {
            let least = MARGIN * moved * self.size / size;
            norm.relax(i, (norm.tolerance(i) / least).min(1.0));
        }
    }

    /// Measures it with the solves of a step of this size, whose stored `amounts` may be empty.
    #[cold]
    pub(super) fn measure(
        &mut self,
        context: &mut Context<'_, '_>,
        point: &Point<'_>,
        amounts: &[f64],
        size: f64,
        [residual, moved]: [&mut [f64]; 2],
    ) -> Result<(), Cause> {
        let norm = point.norm;
        self.measures = (self.measures + 1) % 8;
        for (i, (residual, scale)) in
            residual.iter_mut().zip(context.linear.row_scales()).enumerate()
        {
            let terms =
                norm.state() * norm.tolerance(i) / scale + amounts.get(i).map_or(0.0, |q| q.abs());
            *residual = f64::EPSILON * terms * scatter(context.host.offset() + i, self.measures);
        }
        context.solve(point, residual, moved)?;
        norm.of(context.host, moved)?;
        let earlier = MEMORY * (self.size / size).min(1.0);
        self.moves.resize(moved.len(), 0.0);
        self.moves
            .iter_mut()
            .zip(moved)
            .for_each(|(own, new)| *own = new.abs().max(earlier * *own));
        self.size = size;
        self.matters = true;
        let is_felt = |i: usize| 10.0 * MARGIN * self.moves[i] > norm.tolerance(i);
        if !context.host.any((0..self.moves.len()).any(is_felt)) {
            self.forget();
        }
        Ok(())
    }
}
