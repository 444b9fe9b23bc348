//! What a run has learnt, as two further keys of the header. They affect only speed, so one that is
//! absent or cannot be read is passed over, and the run learns it again.

use std::collections::HashMap;

use limm_linalg::{Pattern, check_memory};
use serde::{Deserialize, Serialize};

use super::frozen::{Count, Frozen, Number, frozen_enum, frozen_struct};
use crate::derivatives::{DenseRows, Freedom, IncrementLimit, ProductTuning};
use crate::linear::planner::{Candidate, PlannerMemory, Sample, Selection, Standing, Tally};
use crate::linear::prices::{Prices, Quote, Stage, Values};
use crate::linear::{Layout, Plan};
use crate::model::{Distrust, IndexTwo, ModelMemory};
use crate::monitor::{
    AuditSchedule, Counts, Forcing, MonitorMemory, Pace, Schedule, Sighting, Stability,
};
use crate::{Callback, Costs, Mismatch, Products, SolverKind, Work};

/// The key for the planner.
#[derive(Serialize, Deserialize)]
pub(super) struct SolverHint {
    pub(super) solver_hint: Option<PlannerV1>,
}

/// The key for the rest.
#[derive(Serialize, Deserialize)]
pub(super) struct LearntHint {
    pub(super) learnt: Option<Learnt>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Learnt {
    pub(super) monitor: Option<MonitorV1>,
    pub(super) model: ModelV1,
    pub(super) layout: LayoutV1,
    pub(super) products: ProductTuningV1,
    pub(super) careful_steps: u32,
    pub(super) keeps_signs: bool,
    /// The usual one and the longest.
    #[serde(default)]
    pub(super) step_sizes: [f64; 2],
}

frozen_struct!(PlannerV1 for PlannerMemory {
    "prices" => prices: PricesV1,
    "selection" => selection: SelectionV1,
    "work" => work: WorkV1,
    "corrected" => corrected: Number,
    #[serde(default = "TallyV1::empty")]
    "tally" => tally: TallyV1,
    #[serde(default)]
    "solve" => solve: Number,
});

frozen_struct!(TallyV1 for Tally {
    "steps" => steps: u32,
    "work" => work: Number,
    "evaluations" => evaluations: Number,
    "solves" => solves: Number,
    "iterations" => iterations: Number,
    "trouble" => trouble: Number,
    "troubled" => troubled: bool,
});

impl TallyV1 {
    fn empty() -> Self {
        Self::freeze(&Tally::default())
    }
}

frozen_struct!(WorkV1 for Work {
    "rhs" => rhs: Number,
    "jacobians" => jacobians: Number,
    "setups" => setups: Number,
    "solves" => solves: Number,
    "stepping" => stepping: Number,
});

frozen_struct!(PricesV1 for Prices {
    "size" => size: f64,
    "stated" => stated: CostsV1,
    "has_product" => has_product: bool,
    "is_constant" => is_constant: bool,
    "mass" => mass: f64,
    "stage" => stage: StageV1,
    "entries" => entries: f64,
    #[serde(default = "usual_search_calls")]
    "search_calls" => search_calls: f64,
    "values" => values: ValuesV1,
    "packed" => packed: Option<QuoteV1>,
    "solvers" => solvers: ByKind<QuoteV1>,
});

fn usual_search_calls() -> f64 {
    50.0
}

frozen_struct!(CostsV1 for Costs {
    "rhs" => rhs: Option<f64>,
    "jacobian" => jacobian: Option<f64>,
    "jacobian_product" => jacobian_product: Option<f64>,
    "prepare_shifted" => prepare_shifted: Option<f64>,
    "solve_shifted" => solve_shifted: Option<f64>,
});

frozen_enum!(StageV1 for Stage {
    "Unknown" => Unknown,
    "Pattern" => Pattern,
    "LaidOut" => LaidOut,
});

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum ValuesV1 {
    Given,
    Colored(f64),
}

impl Frozen for ValuesV1 {
    type Live = Values;

    fn freeze(live: &Values) -> Self {
        match *live {
            Values::Given => Self::Given,
            Values::Colored(colors) => Self::Colored(colors),
        }
    }

    fn thaw(self) -> Values {
        match self {
            Self::Given => Values::Given,
            Self::Colored(colors) => Values::Colored(colors),
        }
    }
}

frozen_struct!(QuoteV1 for Quote {
    "analysis" => analysis: Number,
    "setup" => setup: Number,
    "solve" => solve: Number,
});

frozen_struct!(SelectionV1 for Selection {
    "candidates" => candidates: Vec<CandidateV1>,
    "now" => now: StandingV1,
});

frozen_struct!(CandidateV1 for Candidate {
    "plan" => plan: PlanV1,
    "available" => available: bool,
    "credit" => savings: Number,
    "penalty" => penalty: Number,
    "limit" => limit: Option<Number>,
    "reached" => reached: Option<Number>,
    "evaluations" => evaluations: Option<Number>,
    "solves" => solves: Option<Number>,
    "steps" => steps: Number,
    "upkeep" => renewal_work: Number,
});

frozen_struct!(StandingV1 for Standing {
    "current" => current: Option<usize>,
    "tenure" => steps_in_use: u32,
    "work" => work: Number,
    "on_trial" => on_trial: bool,
    "failed" => failed: Option<PlanV1>,
    "gamma" => gamma: Number,
    "trouble" => trouble: Number,
    "radius" => radius: Number,
    #[serde(default)]
    "sensitivities" => sensitivities: f64,
    "samples" => samples: ByKind<SampleV1>,
});

frozen_struct!(SampleV1 for Sample {
    "iterations" => iterations: Number,
    "gamma" => gamma: Number,
});

frozen_struct!(PlanV1 for Plan {
    "solver" => solver: SolverKindV1,
    "products" => products: ProductsV1,
});

frozen_enum!(SolverKindV1 for SolverKind {
    "explicit" => Explicit,
    "user-solver" => UserSolver,
    "krylov" => Krylov,
    "block-jacobi" => BlockJacobi,
    "ilu" => Ilu,
    "user-preconditioner" => UserPreconditioner,
    "multigrid" => Multigrid,
    "lu-preconditioner" => LuPreconditioner,
    "lu" => Lu,
    "hypre" => Hypre,
});

frozen_enum!(ProductsV1 for Products {
    "none" => None,
    "matrix" => Matrix,
    "callback" => Callback,
    "differences" => Differences,
});

/// One optional value for each kind of solver, in the order of [`KINDS`]. An earlier release had fewer.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct ByKind<T>(Vec<Option<T>>);

/// A new kind goes at the end.
const KINDS: [SolverKind; SolverKind::COUNT] = {
    use SolverKind::*;
    [
        Explicit,
        UserSolver,
        Krylov,
        BlockJacobi,
        Ilu,
        UserPreconditioner,
        Multigrid,
        LuPreconditioner,
        Lu,
        Hypre,
    ]
};

impl<T: Frozen> Frozen for ByKind<T> {
    type Live = [Option<T::Live>; SolverKind::COUNT];

    fn freeze(live: &Self::Live) -> Self {
        Self(KINDS.iter().map(|&kind| Option::freeze(&live[kind as usize])).collect())
    }

    fn thaw(self) -> Self::Live {
        let mut live = std::array::from_fn(|_| None);
        for (kind, value) in KINDS.into_iter().zip(self.0) {
            live[kind as usize] = value.thaw();
        }
        live
    }
}

frozen_struct!(MonitorV1 for MonitorMemory {
    "audits" => audits: AuditScheduleV1,
    "pace" => pace: PaceV1,
    "stability" => stability: StabilityV1,
    #[serde(default = "ForcingV1::unseen")]
    "forcing" => forcing: ForcingV1,
});

frozen_struct!(ForcingV1 for Forcing {
    "schedule" => schedule: ScheduleV1,
    "latest" => latest: Option<SightingV1>,
});

impl ForcingV1 {
    fn unseen() -> Self {
        Self::freeze(&Forcing::new())
    }
}

frozen_struct!(SightingV1 for Sighting {
    "t" => t: f64,
    "size" => size: f64,
});

frozen_struct!(ScheduleV1 for Schedule {
    "level" => level: Number,
    "limit" => limit: Number,
});

frozen_struct!(AuditScheduleV1 for AuditSchedule {
    "schedule" => schedule: ScheduleV1,
    "failures" => failures: u32,
    "directions" => directions: u32,
});

frozen_struct!(PaceV1 for Pace {
    "window" => window: ScheduleV1,
    "noise" => noise: ScheduleV1,
    "start" => start: Option<CountsV1>,
    "orders" => orders: Number,
    "covered" => covered: Number,
    "covered_before" => covered_before: Number,
});

frozen_struct!(CountsV1 for Counts {
    "rejections" => rejections: Count,
    "domain_failures" => domain_failures: Count,
    "solver_failures" => solver_failures: Count,
    "iterations" => iterations: Count,
});

frozen_struct!(StabilityV1 for Stability {
    "unstable" => unstable: [Option<[Number; 2]>; 7],
    #[serde(default)]
    "parasitic" => parasitic: [Option<[Number; 2]>; 7],
    "schedule" => schedule: ScheduleV1,
    "size" => size: Number,
    #[serde(default = "StabilityV1::first_expiry")]
    "expiry" => expiry: ScheduleV1,
});

impl StabilityV1 {
    fn first_expiry() -> ScheduleV1 {
        ScheduleV1::freeze(&Stability::new().expiry)
    }
}

frozen_struct!(ModelV1 for ModelMemory {
    "distrust" => distrust: Option<DistrustV1>,
    "mass_pattern" => mass_pattern: Option<PatternV1>,
    #[serde(default)]
    "index_two" => index_two: IndexTwoV1,
});

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct IndexTwoV1(Option<Vec<u32>>);

impl Frozen for IndexTwoV1 {
    type Live = IndexTwo;

    fn freeze(live: &IndexTwo) -> Self {
        Self(live.exists.then(|| live.components.clone()))
    }

    fn thaw(self) -> IndexTwo {
        IndexTwo { exists: self.0.is_some(), components: self.0.unwrap_or_default() }
    }
}

frozen_struct!(DistrustV1 for Distrust {
    "values" => values: bool,
    "pattern" => pattern: bool,
    "product" => product: bool,
    "mismatch" => mismatch: Option<MismatchV1>,
});

frozen_struct!(MismatchV1 for Mismatch {
    "in_product" => callback: InProduct,
    "row" => row: usize,
    "column" => column: Option<usize>,
    "given" => given: Number,
    "expected" => expected: Number,
});

/// Whether a wrong entry is one of the Jacobian's product, and not of its matrix.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct InProduct(bool);

impl Frozen for InProduct {
    type Live = Callback;

    fn freeze(live: &Callback) -> Self {
        Self(*live == Callback::JacobianProduct)
    }

    fn thaw(self) -> Callback {
        if self.0 { Callback::JacobianProduct } else { Callback::Jacobian }
    }
}

frozen_struct!(LayoutV1 for Layout {
    "pattern" => detected: Option<PatternV1>,
    #[serde(default)]
    "missed" => missed: Option<[usize; 2]>,
    "dense_rows" => dense_rows: Option<DenseRowsV1>,
    "increment_limits" => increment_limits: Vec<IncrementLimitV1>,
});

frozen_enum!(DenseRowsV1 for DenseRows {
    "exact" => Exact,
    "averaged" => Averaged,
});

frozen_struct!(IncrementLimitV1 for IncrementLimit {
    "column" => column: usize,
    "least" => least: Number,
    "largest" => largest: Number,
});

frozen_struct!(ProductTuningV1 for ProductTuning {
    "width" => width: Option<f64>,
    "freedom" => freedom: FreedomV1,
});

frozen_enum!(FreedomV1 for Freedom {
    "anywhere" => Anywhere,
    "inward" => Inward,
    "outward" => Outward,
});

/// A pattern as the few shapes that the rows of a stencil have.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct PatternV1 {
    /// The columns of a row, counted from its diagonal.
    shapes: Vec<Vec<isize>>,
    /// The number of each row's shape.
    rows: Vec<usize>,
}

impl Frozen for PatternV1 {
    type Live = Pattern;

    fn freeze(live: &Pattern) -> Self {
        let mut offsets = vec![Vec::new(); live.size()];
        live.entries().for_each(|(row, column)| offsets[row].push(column as isize - row as isize));
        let mut numbers = HashMap::new();
        let mut shapes = Vec::new();
        let mut number_of = |shape: Vec<isize>| {
            *numbers.entry(shape).or_insert_with_key(|shape| {
                shapes.push(shape.clone());
                shapes.len() - 1
            })
        };
        let rows = offsets.into_iter().map(&mut number_of).collect();
        Self { shapes, rows }
    }

    /// One that is faulty, or does not fit in memory, gives a pattern of size zero, which fits no system.
    fn thaw(self) -> Pattern {
        let shape = |number: usize| self.shapes.get(number).map_or(&[][..], Vec::as_slice);
        let count: f64 = self.rows.iter().map(|&number| shape(number).len() as f64).sum();
        let size = self.rows.len() as f64;
        let entries = self.rows.iter().enumerate().flat_map(|(row, &number)| {
            shape(number).iter().map(move |&offset| (row, row.wrapping_add_signed(offset)))
        });
        let fits = count <= size * size && check_memory(16.0 * count).is_ok();
        let pattern = fits.then(|| Pattern::from_entries(self.rows.len(), entries));
        pattern.filter(|pattern| pattern.check().is_ok()).unwrap_or(Pattern::dense(0))
    }
}
