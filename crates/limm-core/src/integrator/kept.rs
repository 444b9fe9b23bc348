//! What becomes of each part of a run when something changes.

/// One row of the table of changes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Kept {
    pub(crate) history: HistoryIs,
    pub(crate) model: ModelIs,
    pub(crate) solver: SolverIs,
    pub(crate) monitor: MonitorIs,
    pub(crate) estimate: EstimateIs,
}

/// The past points of every track, and the step size and order that go with them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum HistoryIs {
    Kept,
    /// Kept, unless the change turns out to be one that the latest step cannot serve.
    KeptIfItServes,
    /// Bent onto the new state if it then serves a step that is not far shorter, and else started again.
    Shifted,
    /// The next step starts at order 1 from the present values.
    StartedAgain,
    Loaded,
}

/// The mass matrix, the parameters and their scales, the discontinuities, the constraints and the costs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ModelIs {
    Kept,
    /// Read again before the change is checked. What turns out the same keeps all that was built on it.
    Reread,
    /// The same, but only when the system is next called, since it is still to be changed.
    RereadOnNextUse,
}

/// The trust in the system's derivatives, the pattern, the plan, the Jacobian and its factors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SolverIs {
    Kept,
    /// The Jacobian and its factors are made again. Nothing is detected or tried again.
    KeptButForValues,
    Loaded,
    /// Only the plan stays, as a guess.
    Rebuilt,
    /// As in a new solver.
    Cleared,
}

/// The limits of stability, and the schedules of the probes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum MonitorIs {
    Kept,
    Loaded,
    Cleared,
}

/// The second run, which estimates the error.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum EstimateIs {
    /// It goes on, and meets the same change itself.
    Kept,
    /// It starts again from the present state less the error so far.
    CarriedOver,
    /// It starts again from an error that is given.
    Replaced,
}
