//! Where a run stands in time.

use crate::integrator::Piece;
use crate::step::{Grid, Weights};

/// The times of a run. The driver lends it only for reading.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Position {
    /// The time that the user sees. It trails the head after an output or an event.
    pub(crate) t: f64,
    /// The end of the latest step.
    pub(crate) head: f64,
    /// That step, unless a failure has left none.
    pub(crate) piece: Option<Piece>,
    /// The largest factor by which a tolerance has shrunk since that step.
    pub(crate) tightening: f64,
    /// The time of the latest start.
    pub(crate) origin: f64,
    /// Whether the history no longer leads to the present values, so that the next step must start afresh.
    pub(crate) is_detached: bool,
}

impl Position {
    /// That of a run which is about to start at `t`.
    pub(super) fn before_start(t: f64) -> Self {
        Self { t, head: t, piece: None, tightening: 1.0, origin: t, is_detached: true }
    }

    /// The order of the latest step.
    pub(crate) fn order(&self) -> usize {
        self.piece.map_or(1, |piece| piece.order)
    }

    /// The start of the latest step, or its end if there is none.
    pub(crate) fn step_start(&self) -> f64 {
        self.piece.map_or(self.head, |piece| piece.start)
    }

    /// The start and end of the latest step, as far as the run has followed it.
    pub(crate) fn last_step(&self) -> [f64; 2] {
        let end = if self.is_detached { self.t } else { self.head };
        [self.piece.map_or(end, |piece| piece.start), end]
    }

    /// Whether the present values are the newest of the history.
    pub(super) fn is_at_head(&self) -> bool {
        !self.is_detached && self.t == self.head
    }

    /// The polynomial of the latest step at `t`. At the head none is needed.
    pub(super) fn polynomial_at(&self, grid: &Grid, t: f64) -> Option<Weights> {
        (t != self.head).then(|| grid.value_at(self.order(), (t - self.head) / grid.h()))
    }

    /// Its derivative in time.
    pub(super) fn derivative_at(&self, grid: &Grid, t: f64) -> Weights {
        grid.derivative_at(self.order(), (t - self.head) / grid.h())
    }
}
