//! When to audit the derivatives.
//!
//! A wrong derivative shows in two ways. Corrections fail or take many iterations. Or, if it is far too
//! large, every solve returns next to nothing, and defects that each pass their test add up.

use super::attempt::Stepper;
use crate::host::Calls;
use crate::linear::{End, Finding};
use crate::{Cause, SolverKind, Stats};

/// The first audit is due at this level, which is the most that one attempt counts for.
const FIRST_LIMIT: f64 = 3.0;

/// Each audit that finds nothing raises the limit by this factor.
const PATIENCE: f64 = 4.0;

/// The last limit, and what a defect of one tolerance counts for. Their ratio bounds the error unseen.
const LAST_LIMIT: f64 = 192.0;
const DEFECT: f64 = 8.0;

/// This many failures of one step call for an audit at once.
const STUCK: u32 = 2;

/// What a rejection or a correction beyond the first counts for, and what a Krylov iteration does.
const SETBACK: f64 = 0.5;
const ITERATION: f64 = 0.01;

#[derive(Clone, Copy, Debug)]
pub(super) struct Suspicion {
    level: f64,
    limit: f64,
    /// The count of Krylov iterations after the last attempt.
    iterations: u64,
    /// The failures since the last accepted step.
    failures: u32,
}

impl Suspicion {
    pub(super) fn new(stats: &Stats) -> Self {
        Self { level: 0.0, limit: FIRST_LIMIT, iterations: stats.linear_iterations, failures: 0 }
    }
}

impl Stepper {
    /// Counts what the latest attempt from `t` has shown, and audits the derivatives if that is due.
    pub(super) fn watch_derivatives(
        &mut self,
        host: &mut Calls<'_>,
        t: f64,
        end: End,
    ) -> Result<Finding, Cause> {
        // Differences cannot be far too large unless they are garbage, and then they fail.
        let supplied = host.description.jacobian.has_values()
            || host.description.jacobian_product
            || host.description.jacobian_constant
            || host.description.shifted.is_some();
        let Suspicion { level, limit, iterations, failures } = &mut self.suspicion;
        let iterations = host
            .stats
            .linear_iterations
            .saturating_sub(std::mem::replace(iterations, host.stats.linear_iterations));
        let setbacks =
            self.evidence.corrections.saturating_sub(1) + u32::from(end == End::Rejected);
        let signs = f64::from(supplied) * DEFECT * self.defect
            + SETBACK * f64::from(setbacks)
            + ITERATION * iterations as f64;
        *level += if end == End::Failed { FIRST_LIMIT } else { signs.min(FIRST_LIMIT) };
        *failures = match end {
            End::Failed => *failures + 1,
            End::Rejected => *failures,
            End::Accepted | End::Rough => 0,
        };
        let is_stuck = end == End::Failed && *failures == STUCK;
        if !(level >= limit || is_stuck) || self.linear.solver() == SolverKind::Explicit {
            return Ok(Finding::Nothing);
        }
        let (point, scratch, linear) = self.probing_point(host, t);
        let found = match linear.audit(host, &point, end, scratch) {
            Err(cause) if cause.is_fatal() => return Err(cause),
            found => found.unwrap_or(Finding::Nothing),
        };
        let Suspicion { level, limit, .. } = &mut self.suspicion;
        *level = 0.0;
        if found == Finding::Nothing {
            *limit = (PATIENCE * *limit).min(if supplied || end == End::Failed {
                LAST_LIMIT
            } else {
                f64::MAX
            });
        }
        Ok(found)
    }
}
