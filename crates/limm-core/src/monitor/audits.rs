//! When to compare the derivatives in use with `f`.
//!
//! A wrong derivative shows in two ways. Corrections fail or take many iterations. Or, if it is far too
//! large, every solve returns next to nothing, and defects that each pass their test add up.

use super::schedule::Schedule;
use crate::Stats;
use crate::linear::End;

/// The first audit is due at this level, which is the most that one attempt counts for.
const FIRST_LIMIT: f64 = 3.0;

/// Each audit that finds nothing raises the limit by this factor.
const BACK_OFF: f64 = 4.0;

/// The last limit, and what a defect of one tolerance counts for. Their ratio bounds the error unseen.
const LAST_LIMIT: f64 = 192.0;
const DEFECT: f64 = 8.0;

/// This many failures of one step call for an audit at once.
const STUCK: u32 = 2;

/// What a rejection or a correction beyond the first counts for, and what a Krylov iteration does.
const SETBACK: f64 = 0.5;
const ITERATION: f64 = 0.01;

/// The steps between verifications, once the first, more frequent ones are over.
const VERIFICATION_INTERVAL: u64 = 64;

/// Whether the step of this number verifies the derivatives that those of the solution rest on.
/// Nothing shows when they are wrong, so that goes by the count of steps alone.
pub(crate) fn is_verification_due(step: u64) -> bool {
    step.is_power_of_two() || step.is_multiple_of(VERIFICATION_INTERVAL)
}

/// What the linear solver has done.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SolverWork {
    iterations: u64,
    jacobians: u64,
}

impl SolverWork {
    pub(crate) fn so_far(stats: &Stats) -> Self {
        Self { iterations: stats.linear_iterations, jacobians: stats.jacobian_evals }
    }

    pub(crate) fn since(self, before: Self) -> Self {
        Self {
            iterations: self.iterations - before.iterations,
            jacobians: self.jacobians - before.jacobians,
        }
    }
}

/// What an attempt says about the derivatives.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Signs {
    pub(crate) end: End,
    pub(crate) corrections: u32,
    /// The norm of its last defect.
    pub(crate) defect: f64,
    pub(crate) work: SolverWork,
    /// Whether the method keeps a Jacobian for as long as it serves.
    pub(crate) keeps_jacobians: bool,
    /// Whether any derivative is the user's. Differences cannot be far too large unless they are
    /// garbage, and then they fail.
    pub(crate) are_supplied: bool,
}

/// The signs since the last audit.
#[derive(Clone, Copy, Debug)]
pub(crate) struct AuditSchedule {
    pub(crate) schedule: Schedule,
    /// The failures since the last accepted step.
    pub(crate) failures: u32,
    /// The directions that audits have tried.
    pub(crate) directions: u32,
}

impl AuditSchedule {
    pub(super) fn new() -> Self {
        Self { schedule: Schedule::new(FIRST_LIMIT), failures: 0, directions: 0 }
    }

    /// Counts an attempt, and tells whether an audit is due.
    pub(super) fn count(&mut self, signs: Signs) -> bool {
        // One correction is usual, unless it has called for a new Jacobian.
        let usual = if signs.work.jacobians > 0 && signs.keeps_jacobians { 0 } else { 1 };
        let mut setbacks = signs.corrections.saturating_sub(usual);
        match signs.end {
            End::Failed => {
                self.failures = self.failures.saturating_add(1);
                return self.schedule.add(FIRST_LIMIT) || self.failures == STUCK;
            }
            End::Rejected => setbacks += 1,
            End::Accepted | End::Rough => self.failures = 0,
        }
        let defect = if signs.are_supplied { DEFECT * signs.defect } else { 0.0 };
        let level =
            defect + SETBACK * f64::from(setbacks) + ITERATION * signs.work.iterations as f64;
        self.schedule.add(level.min(FIRST_LIMIT))
    }

    /// The number of a random direction that the last audits have not tried.
    pub(super) fn next_direction(&mut self) -> u64 {
        self.directions = self.directions.wrapping_add(1) % 64;
        self.directions.into()
    }

    /// Notes the audit that these signs have called for.
    pub(super) fn record(&mut self, signs: Signs, has_found_fault: bool) {
        self.schedule.restart();
        if !has_found_fault {
            let stays_alert = signs.are_supplied || signs.end == End::Failed;
            self.schedule.back_off(BACK_OFF, if stays_alert { LAST_LIMIT } else { f64::MAX });
        }
    }
}
