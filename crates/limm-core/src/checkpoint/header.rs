//! The header of format version 1. A key is never renamed or removed, and a new one has a default.
//!
//! The vectors that follow it are the present state, then `points` states and `points` slopes of the
//! history, newest first. The same follow for each sensitivity, and then comes the estimated error if
//! there is one.
//!
//! In a conservative form each history ends with `points` stored amounts, and the state's is followed by
//! the state and the amounts that the run began with. In an implicit one it is followed by the present slope.

use serde::{Deserialize, Serialize};

use super::frozen::{Count, Frozen, Number, frozen_enum, frozen_struct};
use super::generation::Part;
use crate::control::ControllerState;
use crate::driver::{Root, StartOnRoot, Watcher};
use crate::integrator::Piece;
use crate::{Factorizations, Form, Hindrance, Rejections, Stats, Tolerance};

/// All that a run cannot go on without. The [hints](super::hints) are further keys of the same object.
#[derive(Serialize, Deserialize)]
pub(super) struct Header {
    pub(super) run: Identity,
    pub(super) t: f64,
    pub(super) head: f64,
    pub(super) piece: Option<PieceV1>,
    pub(super) detached: bool,
    pub(super) controller: ControllerV1,
    pub(super) h: f64,
    pub(super) nodes: Vec<f64>,
    pub(super) known: usize,
    pub(super) points: usize,
    pub(super) stops_reported: usize,
    pub(super) watchers: Vec<WatcherV1>,
    pub(super) searched: f64,
    pub(super) stats: StatsV1,
    #[serde(default)]
    pub(super) origin: f64,
    /// Present if the tolerances were changed in mid-run.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) changed: Option<ChangedTolerances>,
    /// The factor by which they have shrunk since the latest step, unless that is 1.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) tightening: Option<f64>,
    /// With a varying mass matrix the slopes are `y'`, so this norm of `f` identifies the equations.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) f_norm: Option<f64>,
    /// A number that identifies the mass matrix at the newest point.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) mass_signature: Option<f64>,
    #[serde(default)]
    pub(super) part: Option<Part>,
    /// Digests of the first and the latest tolerances, which are the same for any split over ranks.
    #[serde(default)]
    pub(super) whole_tolerances: Option<[u32; 2]>,
    #[serde(default, skip_serializing_if = "Companions::is_empty")]
    pub(super) companions: Companions,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(super) has_error: bool,
}

/// What must be equal in the run that wrote a checkpoint and the one that reads it.
#[derive(Serialize, Deserialize)]
pub(super) struct Identity {
    pub(super) size: usize,
    pub(super) global_size: usize,
    pub(super) offset: usize,
    pub(super) methods: u64,
    pub(super) tolerances: u32,
    pub(super) backward: bool,
    pub(super) has_mass: bool,
    /// Absent for `M y' = f`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) form: Option<EquationFormV1>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum EquationFormV1 {
    Conservative,
    Implicit,
}

#[derive(Serialize, Deserialize)]
pub(super) struct ChangedTolerances {
    /// The digest of those that the run began with.
    pub(super) first: u32,
    pub(super) rtol: ToleranceV1,
    pub(super) atol: ToleranceV1,
}

/// The tracks beside the state.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Companions {
    pub(super) sensitivities: Vec<Label>,
    pub(super) integrals: usize,
    /// The vectors of the integrals and of their sensitivities. They are the same on every rank, so
    /// they are not among the vectors of the file.
    pub(super) integral_values: Vec<f64>,
}

impl Companions {
    fn is_empty(&self) -> bool {
        self.sensitivities.is_empty() && self.integrals == 0
    }
}

/// A sensitivity, whose vectors are stored times its scale.
#[derive(Serialize, Deserialize)]
pub(super) struct Label {
    pub(super) parameter: Option<usize>,
    pub(super) scale: f64,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(untagged)]
pub(super) enum ToleranceV1 {
    All(f64),
    Each(Vec<f64>),
}

impl Frozen for ToleranceV1 {
    type Live = Tolerance;

    fn freeze(live: &Tolerance) -> Self {
        match live {
            Tolerance::All(value) => Self::All(*value),
            Tolerance::Each(values) => Self::Each(replaced(values, f64::INFINITY, LEFT_OUT)),
        }
    }

    fn thaw(self) -> Tolerance {
        match self {
            Self::All(value) => Tolerance::All(value),
            Self::Each(values) => Tolerance::Each(replaced(&values, LEFT_OUT, f64::INFINITY)),
        }
    }
}

/// Stands for an infinite tolerance, which JSON cannot hold.
const LEFT_OUT: f64 = -1.0;

fn replaced(values: &[f64], old: f64, new: f64) -> Vec<f64> {
    values.iter().map(|&value| if value == old { new } else { value }).collect()
}

frozen_struct!(PieceV1 for Piece {
    "start" => start: f64,
    "order" => order: usize,
});

frozen_struct!(ControllerV1 for ControllerState {
    "order" => order: usize,
    "size" => size: Number,
    "failures" => failures: u32,
    "hold" => hold: usize,
    "rough_reviews" => rough_reviews: u32,
    "wariness" => cautious_steps: u32,
    "form" => form: FormV1,
    #[serde(default)]
    "quiet" => quiet: bool,
});

frozen_enum!(FormV1 for Form {
    "robust" => Robust,
    "as-published" => AsPublished,
});

frozen_struct!(WatcherV1 for Watcher {
    "value" => value: f64,
    #[serde(default)]
    "scale" => scale: f64,
    "sign" => sign: f64,
    "departure" => start_on_root: Option<StartOnRootV1>,
    "crossed_from" => crossed_from: f64,
    "unreported" => unreported: bool,
    #[serde(default)]
    "root" => root: Option<RootV1>,
});

frozen_struct!(StartOnRootV1 for StartOnRoot {
    "value" => value: f64,
    "after_event" => after_event: bool,
});

frozen_struct!(RootV1 for Root {
    "t" => t: f64,
    "value" => value: f64,
});

frozen_struct!(StatsV1 for Stats {
    "steps" => steps: Count,
    "rejections" => rejections: RejectionsV1,
    "rhs_evals" => rhs_evals: Count,
    "jacobian_rhs_evals" => jacobian_rhs_evals: Count,
    "jacobian_evals" => jacobian_evals: Count,
    "jacobian_products" => jacobian_products: Count,
    "linear_solves" => linear_solves: Count,
    "linear_iterations" => linear_iterations: Count,
    "factorizations" => factorizations: FactorizationsV1,
    "corrections" => corrections: Count,
    "starts" => starts: Count,
    "reductions" => reductions: Count,
    #[serde(default)]
    "hindrance" => hindrance: Option<HindranceV1>,
});

frozen_struct!(RejectionsV1 for Rejections {
    "error_test" => error_test: Count,
    "correction" => correction: Count,
    "linear_solver" => linear_solver: Count,
    "domain" => domain: Count,
});

frozen_struct!(FactorizationsV1 for Factorizations {
    "first" => first: Count,
    "new_matrix" => new_matrix: Count,
    "slow_convergence" => slow_convergence: Count,
});

frozen_enum!(HindranceV1 for Hindrance {
    "noise" => Noise,
    "kink" => Kink,
    "domain" => Domain,
    "linear-solver" => LinearSolver,
    "derivative" => Derivative,
});
