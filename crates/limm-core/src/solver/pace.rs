//! Noticing that a run crawls, and finding out why.

use crate::host::Calls;
use crate::step::{Interval, Stepper};
use crate::{Cause, Hindrance, Stats};

/// The steps over which the pace is judged.
const WINDOW: u64 = 200;

/// A healthy run rejects far fewer attempts than this for each step.
const MANY_REJECTIONS: f64 = 0.15;

/// Noise may show in no more rejections than this.
const SOME_REJECTIONS: f64 = 0.03;

/// A healthy run of many steps has a higher mean order than this, unless it is held to one.
const LOW_ORDER: f64 = 2.2;

/// A solver that takes this many iterations a step is the wrong one.
const MANY_ITERATIONS: f64 = 150.0;

/// The steps of the present window.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Pace {
    /// The counts at its start.
    start: Option<Stats>,
    orders: usize,
    /// The time that it has covered, and that the last one did.
    covered: f64,
    covered_before: f64,
}

impl Pace {
    /// Counts a step that is about to be accepted.
    pub(super) fn watch(
        &mut self,
        host: &mut Calls<'_>,
        stepper: &mut Stepper,
        interval: Interval,
    ) -> Result<(), Cause> {
        let start = self.start.get_or_insert(host.stats);
        self.orders += stepper.order();
        self.covered += interval.h.abs();
        if host.stats.steps.saturating_sub(start.steps) + 1 < WINDOW {
            return Ok(());
        }
        let (start, now) = (*start, host.stats);
        let window =
            std::mem::replace(self, Self { covered_before: self.covered, ..Self::default() });
        let rate = |count: fn(&Stats) -> u64| {
            count(&now).saturating_sub(count(&start)) as f64 / WINDOW as f64
        };
        let struggles = rate(|stats| stats.rejections.total()) > MANY_REJECTIONS;
        let is_unsteady = rate(|stats| stats.rejections.total()) > SOME_REJECTIONS
            || (stepper.max_order > 2 && (window.orders as f64) < LOW_ORDER * WINDOW as f64);
        // Noise is sought ever more seldom.
        let seeks_noise = (now.steps / WINDOW + 1).is_power_of_two();
        let hindrance = if rate(|stats| stats.linear_iterations) > MANY_ITERATIONS {
            Hindrance::LinearSolver
        } else if window.covered > 3.0 * window.covered_before || !is_unsteady {
            return Ok(());
        } else if rate(|stats| stats.rejections.domain) > 0.5 * MANY_REJECTIONS {
            Hindrance::Domain
        } else if now.hindrance == Some(Hindrance::Noise)
            || ((seeks_noise || struggles) && stepper.finds_noise(host, interval.t)?)
        {
            Hindrance::Noise
        } else if !struggles {
            return Ok(());
        } else if rate(|stats| stats.rejections.linear_solver) > 0.5 * MANY_REJECTIONS
            || stepper.solves_loosely(host, interval.t)?
        {
            Hindrance::LinearSolver
        } else {
            Hindrance::Kink
        };
        if host.stats.hindrance.replace(hindrance) != Some(hindrance) {
            log::warn!("at t = {:e} the run is slow because {hindrance}", interval.t);
        }
        Ok(())
    }
}
