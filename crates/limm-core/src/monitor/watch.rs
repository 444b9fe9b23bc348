//! The one owner of all that a run has learnt about its troubles.

use super::audits::{AuditSchedule, Signs};
use super::forcing::{Forcing, Sighting};
use super::pace::{Pace, Symptom};
use super::stability::{Modes, Sought, Stability};
use crate::control::Estimates;
use crate::{MethodSet, Stats};

/// The state of a monitor, which hands out only copies of it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct MonitorMemory {
    pub(crate) audits: AuditSchedule,
    pub(crate) pace: Pace,
    pub(crate) stability: Stability,
    pub(crate) forcing: Forcing,
}

/// Is told of each attempt and step, says which probe is due, and is told what that has found.
#[derive(Debug)]
pub(crate) struct Monitor {
    memory: MonitorMemory,
}

impl Monitor {
    /// One that knows nothing yet of its run.
    pub(crate) fn new() -> Self {
        Self::from_memory(MonitorMemory {
            audits: AuditSchedule::new(),
            pace: Pace::new(),
            stability: Stability::new(),
            forcing: Forcing::new(),
        })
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

    /// Counts a review of the step size, and says if the modes behind the error are due for an estimate.
    pub(crate) fn count_review(
        &mut self,
        order: usize,
        size: f64,
        estimates: &Estimates,
    ) -> Option<Sought> {
        self.memory.stability.count_review(order, size, estimates.roughness)
    }

    /// Takes in what that estimate has found, after a step of the signed size `h`.
    pub(crate) fn record_modes(&mut self, methods: &MethodSet, modes: Option<Modes>, h: f64) {
        self.memory.stability.record_modes(methods, modes, h);
    }

    /// Counts an attempt, and tells whether a look at how `f` changes with time is due.
    pub(crate) fn count_for_forcing(&mut self, has_passed: bool) -> bool {
        self.memory.forcing.count(has_passed)
    }

    /// Notes that such a look has found `f` changed over an attempt of this size from `t`.
    pub(crate) fn record_forcing(&mut self, t: f64, size: f64, has_passed: bool) {
        self.memory.forcing.record_change(t, size, has_passed);
    }

    /// Notes one that has found no change.
    pub(crate) fn record_lull(&mut self) {
        self.memory.forcing.record_lull();
    }

    /// Takes over what another run has seen.
    pub(crate) fn expect_forcing(&mut self, sighting: Option<Sighting>) {
        self.memory.forcing.latest = sighting;
    }

    /// The latest step that was seen to change `f`.
    pub(crate) fn forcing(&self) -> Option<Sighting> {
        self.memory.forcing.latest
    }

    /// The longest time from `t` that may go without a call of `f`, if outputs are this far apart.
    pub(crate) fn sample_spacing(&self, t: f64, outputs: f64) -> f64 {
        self.memory.forcing.spacing(t, outputs)
    }

    /// Takes out of the estimates the orders whose next step would be unstable.
    pub(crate) fn restrict(&self, order: usize, size: f64, estimates: Estimates) -> Estimates {
        self.memory.stability.restrict(order, size, estimates)
    }
}
