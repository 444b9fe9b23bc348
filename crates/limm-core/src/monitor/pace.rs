//! Noticing that a run crawls.

use super::schedule::Schedule;
use crate::{Hindrance, Stats};

/// The steps over which the pace is judged.
const WINDOW: f64 = 200.0;

/// A healthy run rejects far fewer attempts than this for each step.
const MANY_REJECTIONS: f64 = 0.15;

/// Noise may show in no more rejections than this.
const SOME_REJECTIONS: f64 = 0.03;

/// A healthy run of many steps has a higher mean order than this, unless it is held to one.
const LOW_ORDER: f64 = 2.2;

/// A solver that takes this many iterations a step is the wrong one.
const MANY_ITERATIONS: f64 = 150.0;

/// A run whose window covers this many times the time of the one before is picking up speed.
const SPEEDING_UP: f64 = 3.0;

/// The counters by which the pace is judged.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Counts {
    pub(crate) rejections: u64,
    pub(crate) domain_failures: u64,
    pub(crate) solver_failures: u64,
    pub(crate) iterations: u64,
}

impl Counts {
    fn of(stats: &Stats) -> Self {
        Self {
            rejections: stats.rejections.total(),
            domain_failures: stats.rejections.domain,
            solver_failures: stats.rejections.linear_solver,
            iterations: stats.linear_iterations,
        }
    }
}

/// What a slow stretch of the run looks like.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Symptom {
    /// The counters name the cause.
    Explained(Hindrance),
    /// The steps are uneven, which only noise would make worth a warning.
    Unsteady,
    /// Many attempts are rejected, and perhaps many of those by the linear solver.
    Struggling { solver_fails: bool },
}

/// The steps of the present window.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pace {
    pub(crate) window: Schedule,
    /// Counts windows, so that noise is sought ever more seldom.
    pub(crate) noise: Schedule,
    /// The counts at the window's first step.
    pub(crate) start: Option<Counts>,
    /// The sum of its orders.
    pub(crate) orders: f64,
    /// The time that it has covered, and that the last one did.
    pub(crate) covered: f64,
    pub(crate) covered_before: f64,
}

impl Pace {
    pub(super) fn new() -> Self {
        Self {
            window: Schedule::new(WINDOW),
            noise: Schedule::new(1.0),
            start: None,
            orders: 0.0,
            covered: 0.0,
            covered_before: 0.0,
        }
    }

    /// Counts a step of this order and size. At the end of a slow window it says what that was like.
    pub(super) fn count(
        &mut self,
        stats: &Stats,
        order: usize,
        max_order: usize,
        size: f64,
    ) -> Option<Symptom> {
        let start = *self.start.get_or_insert_with(|| Counts::of(stats));
        self.orders += order as f64;
        self.covered += size;
        if !self.window.add(1.0) {
            return None;
        }
        let symptom = self.judge(start, stats, max_order);
        *self = Self { covered_before: self.covered, noise: self.noise, ..Self::new() };
        symptom
    }

    fn judge(&mut self, start: Counts, stats: &Stats, max_order: usize) -> Option<Symptom> {
        let now = Counts::of(stats);
        let rate = |now: u64, start: u64| now.saturating_sub(start) as f64 / WINDOW;
        let rejections = rate(now.rejections, start.rejections);
        let has_low_order = max_order > 2 && self.orders < LOW_ORDER * WINDOW;
        let is_unsteady = rejections > SOME_REJECTIONS || has_low_order;
        let noise_is_due = self.noise.add(1.0);
        if rate(now.iterations, start.iterations) > MANY_ITERATIONS {
            Some(Symptom::Explained(Hindrance::LinearSolver))
        } else if self.covered > SPEEDING_UP * self.covered_before || !is_unsteady {
            None
        } else if rate(now.domain_failures, start.domain_failures) > 0.5 * MANY_REJECTIONS {
            Some(Symptom::Explained(Hindrance::Domain))
        } else if stats.hindrance == Some(Hindrance::Noise) {
            Some(Symptom::Explained(Hindrance::Noise))
        } else if rejections > MANY_REJECTIONS {
            let failures = rate(now.solver_failures, start.solver_failures);
            Some(Symptom::Struggling { solver_fails: failures > 0.5 * MANY_REJECTIONS })
        } else if noise_is_due {
            self.noise.restart();
            self.noise.back_off(2.0, f64::MAX);
            Some(Symptom::Unsteady)
        } else {
            None
        }
    }
}
