//! Keeping a long step from passing over a forcing.
//!
//! The error test sees `f` only at the ends of a step. Between two pulses, or through a night, the steps
//! grow until one can pass over the next. So `f` is now and then called at two times with one state, to
//! learn whether it depends on time. Once it has, a long step at whose end it is unchanged is sampled
//! in between.

use super::schedule::Schedule;

/// The steps until the next look after `f` has been seen to change, at first and at most.
const FIRST_WAIT: f64 = 4.0;
const LAST_WAIT: f64 = 64.0;

/// So many rejections call for a look, however long the wait has become.
const REJECTIONS: f64 = 3.0;

/// The samples lie as far apart as the outputs, but within these shares of the time since `f` last changed.
const SPACING_SHARES: [f64; 2] = [1e-3, 0.125];

/// They need be no closer than this share of the time between the last two changes.
const GAP_SHARE: f64 = 1.0 / 64.0;

/// A step that changed `f`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sighting {
    pub(crate) t: f64,
    /// The time within which no forcing is expected to come and go.
    pub(crate) size: f64,
}

/// What is known of the dependence of `f` on time.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Forcing {
    /// Counts attempts.
    pub(crate) schedule: Schedule,
    pub(crate) latest: Option<Sighting>,
}

impl Forcing {
    pub(crate) fn new() -> Self {
        Self { schedule: Schedule::new(FIRST_WAIT), latest: None }
    }

    /// Counts an attempt, and tells whether a look at its end is due.
    pub(super) fn count(&mut self, has_passed: bool) -> bool {
        self.schedule.add(if has_passed { 1.0 } else { self.schedule.limit / REJECTIONS })
    }

    /// Notes that `f` has changed over an attempt of this size from `t`.
    pub(super) fn record_change(&mut self, t: f64, size: f64, has_passed: bool) {
        let old = self.latest.unwrap_or(Sighting { t: t - size, size: 0.0 });
        // An attempt that has failed says nothing of the steps that follow the change.
        let following = if has_passed { size } else { old.size };
        let size = following.max(GAP_SHARE * (t - old.t).abs());
        self.latest = Some(Sighting { t, size });
        self.record_lull();
        if !(has_passed && (0.1..10.0).contains(&(size / old.size))) {
            self.schedule = Schedule::new(FIRST_WAIT);
        }
    }

    /// Notes a look that has found no change.
    pub(super) fn record_lull(&mut self) {
        self.schedule.restart();
        self.schedule.back_off(2.0, if self.latest.is_some() { LAST_WAIT } else { f64::MAX });
    }

    /// The longest time from `t` that may go without a call of `f`, if outputs are this far apart.
    pub(super) fn spacing(&self, t: f64, outputs: f64) -> f64 {
        self.latest.map_or(f64::INFINITY, |latest| {
            let [least, most] = SPACING_SHARES.map(|share| share * (t - latest.t).abs());
            outputs.max(least).min(most).max(latest.size)
        })
    }
}
