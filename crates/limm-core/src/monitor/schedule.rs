//! When a probe is due.

/// Signs of trouble add up until they reach a limit. A probe that finds nothing raises the limit, so
/// that probes stay a small share of the work.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Schedule {
    pub(crate) level: f64,
    pub(crate) limit: f64,
}

impl Schedule {
    pub(super) const fn new(limit: f64) -> Self {
        Self { level: 0.0, limit }
    }

    /// Adds to the level, and tells whether the probe is due.
    pub(super) fn add(&mut self, signs: f64) -> bool {
        self.level += signs;
        self.level >= self.limit
    }

    /// Begins to count again.
    pub(super) fn restart(&mut self) {
        self.level = 0.0;
    }

    /// Multiplies the limit by a factor, up to the `last`.
    pub(super) fn back_off(&mut self, factor: f64, last: f64) {
        self.limit = (factor * self.limit).min(last);
    }
}
