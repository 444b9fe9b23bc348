//! Why a call that advances a run has returned.

use crate::Event;

/// Where a solver has come to rest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Reached {
    /// The end of a step.
    Step,
    /// The time asked for.
    Time,
    /// The stop time of this number. Each is reported once, after the step that ends on it.
    Stop(usize),
    /// A declared discontinuity.
    Discontinuity,
    /// The event of this number. Its reset, if it has one, is done.
    Event(usize),
    /// The end of the span.
    End,
    /// The observer asked to stop.
    Interrupted,
}

impl Reached {
    /// Whether it is one of these events that ends the call.
    pub(crate) fn is_terminal(self, events: &[Event]) -> bool {
        matches!(self, Self::Event(event) if events[event].terminal)
    }
}
