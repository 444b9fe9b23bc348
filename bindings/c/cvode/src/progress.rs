//! How far the run has come, as CVODE's getters tell it.

use std::cell::Cell;
use std::ffi::c_int;

/// Where the latest step has left the run. Step sizes have the sign of time's direction.
#[derive(Clone, Copy, Default)]
pub struct Position {
    pub t: f64,
    pub first_step: f64,
    pub last_step: f64,
    pub next_step: f64,
    pub last_order: c_int,
    pub next_order: c_int,
    pub gamma: f64,
    /// By how much to loosen tolerances that were too tight.
    pub tolerance_factor: f64,
}

/// The position, kept apart from the solver so that a callback can read it during a step.
#[derive(Default)]
pub struct Progress(Cell<Position>);

impl Progress {
    pub fn position(&self) -> Position {
        self.0.get()
    }

    pub fn restart(&self, t: f64) {
        self.0.set(Position { t, tolerance_factor: 1.0, ..Position::default() });
    }

    pub fn note_last_step(&self, size: f64, order: usize) {
        let mut position = self.position();
        position.last_step = size;
        position.last_order = order as c_int;
        if position.first_step == 0.0 {
            position.first_step = size;
        }
        self.0.set(position);
    }

    /// Notes the step that is planned from `t`.
    pub fn note_next_step(&self, t: f64, size: f64, order: usize) {
        self.0.update(|old| Position { t, next_step: size, next_order: order as c_int, ..old });
    }

    pub fn note_gamma(&self, gamma: f64) {
        self.0.update(|old| Position { gamma, ..old });
    }

    pub fn note_tolerance_factor(&self, tolerance_factor: f64) {
        self.0.update(|old| Position { tolerance_factor, ..old });
    }
}
