//! What is known of one event function.

use crate::Crossing;

/// One event function at the time up to which the solution has been searched. The search lends it
/// only for reading.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Watcher {
    pub(crate) value: f64,
    /// The largest magnitude that it has had.
    pub(crate) scale: f64,
    /// The side that the function is on; zero if unknown.
    pub(crate) sign: f64,
    /// Set while the function is still leaving a root at which the run started.
    pub(crate) start_on_root: Option<StartOnRoot>,
    /// The side that it came from at its latest root, or zero.
    pub(crate) crossed_from: f64,
    /// Whether that crossing is still to be reported.
    pub(crate) unreported: bool,
    /// Where that root is.
    pub(crate) root: Option<Root>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Root {
    pub(crate) t: f64,
    /// What rounding leaves of the function there.
    pub(crate) value: f64,
}

/// A start on a root. The value there is rounding error, so the slope tells the side.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct StartOnRoot {
    pub(crate) value: f64,
    /// Whether this very event caused the start.
    pub(crate) after_event: bool,
}

impl Watcher {
    pub(super) fn crosses(&self, crossing: Crossing, value: f64) -> bool {
        self.watches(crossing) && self.start_on_root.is_none() && self.sign * value <= 0.0
    }

    pub(super) fn watches(&self, crossing: Crossing) -> bool {
        match crossing {
            Crossing::Rising => self.sign < 0.0,
            Crossing::Falling => self.sign > 0.0,
            Crossing::Either => self.sign != 0.0,
        }
    }

    /// Whether it lies behind its starting root, seen from the side that it set out for.
    pub(super) fn has_turned_back(&self, value: f64) -> bool {
        self.start_on_root
            .is_some_and(|start_on_root| self.sign * (value - start_on_root.value) < 0.0)
    }

    pub(super) fn has_root_at(&self, t: f64) -> bool {
        self.crossed_from != 0.0 && self.root.is_some_and(|root| root.t == t)
    }

    pub(super) fn move_to(&mut self, value: f64) {
        self.scale = self.scale.max(self.value.abs());
        self.value = value;
        self.start_on_root.take_if(|_| self.sign * value > 0.0);
        if self.start_on_root.is_none() {
            self.sign = sign(value);
        }
    }
}

pub(super) fn sign(value: f64) -> f64 {
    if value == 0.0 { 0.0 } else { value.signum() }
}
