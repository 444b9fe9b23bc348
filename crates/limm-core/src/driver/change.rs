//! Every change that a run can meet, and the table of what each one keeps.

use super::position::Position;
use super::watcher::Watcher;
use crate::integrator::{EstimateIs, HistoryIs, Kept, Memory, ModelIs, MonitorIs, SolverIs};
use crate::norm::Rule;
use crate::{MethodSet, Options, Stats};

/// A change to a run. [`Driver::apply`](super::Driver::apply) makes it.
pub(crate) enum Change<'a> {
    /// The run is about to be written, and must go on as one that is restored from that will.
    Save,
    Restore(Box<Restoration<'a>>),
    /// Those of the state, from which the other tracks' follow.
    Tolerances(Rule),
    /// The absolute tolerance of each component follows a scale that drifts along the run.
    Scales(&'a [f64]),
    /// Options that differ only in their limits on steps and order.
    Limits(Box<Options>),
    Stop(f64),
    End(f64),
    State(&'a [f64]),
    /// The state and the integrals of a linear system jump.
    Jump(Jump<'a>),
    /// An event is about to reset the state, and may change the system as it does.
    EventReset,
    /// A declared discontinuity has been reached.
    Discontinuity,
    /// The user is about to change the system.
    System,
    /// The Jacobian has gained entries.
    Pattern,
    NewRun {
        span: [f64; 2],
        y0: &'a [f64],
    },
    /// The same for a run that may profit from the last.
    NextRun {
        span: [f64; 2],
        y0: &'a [f64],
    },
}

impl Change<'_> {
    /// What stays valid. Nothing else decides that.
    #[rustfmt::skip]
    pub(crate) fn kept(&self) -> Kept {
        use {EstimateIs as E, HistoryIs as H, ModelIs as M, MonitorIs as W, SolverIs as S};
        let row = |history, model, solver, monitor, estimate| Kept { history, model, solver, monitor, estimate };
        match self {
            //                          history            model               linear solver        monitor     estimate
            Self::Save           => row(H::Kept,           M::Kept,            S::KeptButForValues, W::Kept,    E::CarriedOver),
            Self::Restore(_)     => row(H::Loaded,         M::Reread,          S::Loaded,           W::Loaded,  E::Replaced),
            Self::Tolerances(_)  => row(H::KeptIfItServes, M::Kept,            S::Kept,             W::Kept,    E::CarriedOver),
            Self::Scales(_)      => row(H::Kept,           M::Kept,            S::Kept,             W::Kept,    E::CarriedOver),
            Self::Limits(_)      => row(H::Kept,           M::Kept,            S::Kept,             W::Kept,    E::CarriedOver),
            Self::Stop(_)        => row(H::KeptIfItServes, M::Kept,            S::Kept,             W::Kept,    E::CarriedOver),
            Self::End(_)         => row(H::KeptIfItServes, M::Kept,            S::Kept,             W::Kept,    E::CarriedOver),
            Self::State(_)       => row(H::Shifted,        M::Reread,          S::Kept,             W::Kept,    E::CarriedOver),
            Self::Jump(_)        => row(H::StartedAgain,   M::Kept,            S::Kept,             W::Kept,    E::CarriedOver),
            Self::EventReset     => row(H::StartedAgain,   M::RereadOnNextUse, S::Kept,             W::Kept,    E::Kept),
            Self::Discontinuity  => row(H::StartedAgain,   M::Kept,            S::Kept,             W::Kept,    E::Kept),
            Self::System         => row(H::StartedAgain,   M::RereadOnNextUse, S::Kept,             W::Cleared, E::CarriedOver),
            Self::Pattern        => row(H::Kept,           M::Kept,            S::Rebuilt,          W::Cleared, E::Kept),
            Self::NewRun { .. }  => row(H::StartedAgain,   M::Reread,          S::Cleared,          W::Cleared, E::Replaced),
            Self::NextRun { .. } => row(H::StartedAgain,   M::Reread,          S::Kept,             W::Kept,    E::Replaced),
        }
    }
}

/// New values for a linear system, and how to start from them.
#[derive(Clone, Copy)]
pub(crate) struct Jump<'a> {
    pub(crate) y: &'a [f64],
    pub(crate) integrals: &'a [f64],
    /// The new end of the run.
    pub(crate) end: f64,
    /// The order to start at where that can be done, and the longest first step then.
    pub(crate) order: usize,
    pub(crate) longest_step: f64,
}

/// All that a run holds beside its options, its tracks' vectors and the values of its matrices.
#[derive(Clone, Debug)]
pub(crate) struct Snapshot {
    pub(crate) position: Position,
    /// How many stops and discontinuities at the present time have been reported.
    pub(crate) stops_reported: usize,
    pub(crate) watchers: Vec<Watcher>,
    /// Every root before this time has been located.
    pub(crate) searched: f64,
    pub(crate) stats: Stats,
    pub(crate) memory: Memory,
}

impl Snapshot {
    /// The points of each history that count. Without a piece, they may be the remains of a failure.
    pub(crate) fn points(&self) -> usize {
        if self.position.piece.is_some() { self.memory.stepper.grid.points() } else { 0 }
    }
}

/// A run to go on from, which has been checked against this one.
pub(crate) struct Restoration<'a> {
    pub(crate) snapshot: Snapshot,
    pub(crate) methods: MethodSet,
    /// The tolerances, if they were changed in mid-run.
    pub(crate) rule: Option<Rule>,
    /// The vectors of each track in turn.
    pub(crate) numbers: &'a mut dyn Iterator<Item = f64>,
    /// Whether all that the stored history rests on is known to hold here too.
    pub(crate) history_serves: bool,
}
