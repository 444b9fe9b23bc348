//! The one owner of all that a run has learnt about its troubles.

use num_complex::Complex64;

use super::audits::{AuditSchedule, Signs};
use super::pace::{Pace, Symptom};
use super::stability::Stability;
use crate::control::Estimates;
use crate::{MethodSet, Stats};

/// The state of a monitor, which hands out only copies of it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct MonitorMemory {
    pub(crate) audits: AuditSchedule,
    pub(crate) pace: Pace,
    pub(crate) stability: Stability,
}

/// Is told of each attempt and step, says which probe is due, and is told what that has found.
#[derive(Debug)]
pub(crate) struct Monitor {
    memory: MonitorMemory,
}

impl Monitor {
    /// One that knows nothing yet of its run.
    pub(crate) fn new() -> Self {
        let audits = AuditSchedule::new();
        Self::from_memory(MonitorMemory { audits, pace: Pace::new(), stability: Stability::new() })
    }

    pub(crate) fn from_memory(memory: MonitorMemory) -> Self {
        Self { memory }
    }

    pub(crate) fn memory(&self) -> MonitorMemory {
        self.memory
    }

    /// Counts an attempt, and tells whether the derivatives are due for an audit.
    pub(crate) fn count_attempt(&mut self, signs: Signs) -> bool {
        self.memory.audits.count(signs)
    }

    /// The number of the random direction for the next audit.
    pub(crate) fn next_audit_direction(&mut self) -> u64 {
        self.memory.audits.next_direction()
    }

    /// Notes the audit that these signs have called for.
    pub(crate) fn record_audit(&mut self, signs: Signs, has_found_fault: bool) {
        self.memory.audits.record(signs, has_found_fault);
    }

    /// Counts a step of this order and size. Now and then it says that the run is slow.
    pub(crate) fn count_step(
        &mut self,
        stats: &Stats,
        order: usize,
        max_order: usize,
        size: f64,
    ) -> Option<Symptom> {
        self.memory.pace.count(stats, order, max_order, size)
    }

    /// Counts a review of the step size, and tells whether the mode behind the error is due for an estimate.
    pub(crate) fn count_review(&mut self, order: usize, size: f64, estimates: &Estimates) -> bool {
        self.memory.stability.count_review(order, size, estimates.roughness)
    }

    /// Takes in the eigenvalue of that mode, in the direction of time, if there is one complex pair.
    pub(crate) fn record_mode(&mut self, methods: &MethodSet, mode: Option<Complex64>) {
        self.memory.stability.record_mode(methods, mode);
    }

    /// Takes out of the estimates the orders whose next step would be unstable.
    pub(crate) fn restrict(&self, order: usize, size: f64, estimates: Estimates) -> Estimates {
        self.memory.stability.restrict(order, size, estimates)
    }
}
