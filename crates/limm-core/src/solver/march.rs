//! Taking one accepted step: attempts, rejections and landing on a stop.

use super::driver::{Driver, Piece};
use crate::host::Calls;
use crate::linear::{End, Finding};
use crate::step::{Interval, Setback};
use crate::{Cause, SolverKind};

/// A step of fewer units in the last place of the time since the start than this is lost in rounding.
const ROUNDING_ULPS: f64 = 4.0;

/// A change of this norm is far below any step's error.
const UNNOTICED: f64 = 1e-3;

/// Rejections in a row after which the step has shrunk by over 30 digits.
const MAX_FAILURES: u32 = 60;

/// The most steps between two neighbouring values of `t`.
const MAX_SUBSTEPS: u32 = 10_000;

/// A step may be stretched this much to save a short one before a stop.
const STRETCH: f64 = 1.05;

/// The way to a stop is cut into equal steps once it takes at most this many.
const EVEN_STEPS: f64 = 4.0;

fn rounding(t: f64) -> f64 {
    (ROUNDING_ULPS * f64::EPSILON * t.abs()).max(f64::MIN_POSITIVE / f64::EPSILON)
}

impl Driver {
    /// Moves the head of the solution on by one step.
    ///
    /// Soon after a start, steps may be shorter than the spacing of `t`. They are then measured by an
    /// offset from the head, and go on until they reach the next value that `t` can hold.
    pub(super) fn march(&mut self, host: &mut Calls<'_>) -> Result<(), Cause> {
        let (t, stop) = (self.head, self.stops.next_after(self.head));
        let [from, to] = self.stops.window(t);
        host.confine(from, to);
        self.stepper.norm.weigh(host, &self.stepper.history.y[0])?;
        let (way, since_start) = ((stop - t).abs(), (t - self.origin).abs().min(t.abs()));
        // A step this short would wreck the history, so it is skipped if nothing could tell.
        if way <= rounding(t) && way * self.stepper.speed(host) <= UNNOTICED {
            self.head = stop;
            return Ok(());
        }
        let tick = if stop > t { t.next_up() } else { t.next_down() } - t;
        let resolution = tick.abs().max(rounding(since_start));
        if self.options.max_step < resolution {
            return Err(Cause::TimeResolution { resolution });
        }
        if self.controller.is_quiet() {
            self.controller.impose(self.controller.size.min(self.output_spacing));
        }
        let mut offset = 0.0;
        for _ in 0..MAX_SUBSTEPS {
            let smallest = rounding(since_start + f64::abs(offset)).max(self.options.min_step);
            self.controller.prepare_for_leap(smallest);
            loop {
                let is_fine = offset != 0.0 || self.controller.size.max(smallest) < tick.abs();
                let (base, span) = if is_fine { (t, [offset, tick]) } else { (0.0, [t, stop]) };
                let [h, end] = self.plan(span, smallest);
                let interval = Interval { t: base + span[0], t_new: base + end, h };
                let order = self.controller.order;
                if !self.try_step(host, interval, smallest)? {
                    continue;
                }
                if is_fine && end != tick {
                    offset = end;
                    break;
                }
                let start = if offset == 0.0 { t } else { interval.t_new };
                (self.head, self.piece) = (interval.t_new, Some(Piece { start, order }));
                return Ok(());
            }
            self.stepper.norm.weigh(host, &self.stepper.history.y[0])?;
        }
        Err(Cause::TimeResolution { resolution })
    }

    /// Makes one attempt, and tells whether it was accepted.
    fn try_step(
        &mut self,
        host: &mut Calls<'_>,
        interval: Interval,
        smallest: f64,
    ) -> Result<bool, Cause> {
        let (Interval { t, h, .. }, order) = (interval, self.controller.order);
        let (setback, failure) = match self.stepper.attempt(host, &self.controller, interval) {
            Ok(error) if error <= 1.0 => {
                log::trace!("accepted t = {t:e}, h = {h:e}, order {order}, error {error:.3}");
                let end = if self.controller.is_rough() { End::Rough } else { End::Accepted };
                if self.stepper.conclude(host, t, end)? == Finding::Nothing
                    || self.controller.failures > MAX_FAILURES / 2
                {
                    return self.accept(host, interval, error).map(|()| true);
                }
                // The step rests on a derivative that has just been found wrong.
                host.stats.rejections.correction += 1;
                self.controller.reject(Setback::Failure);
                return Ok(false);
            }
            Ok(error) => (Setback::Error(self.stepper.estimates(host, order, error)), None),
            Err(cause) if cause.is_fatal() => return Err(cause),
            Err(cause) => (Setback::Failure, Some(cause)),
        };
        let counts = &mut host.stats.rejections;
        let (count, end) = match failure {
            None => (&mut counts.error_test, End::Rejected),
            Some(Cause::Correction { .. }) => (&mut counts.correction, End::Failed),
            Some(Cause::Factorization(_) | Cause::LinearSolver { .. }) => {
                (&mut counts.linear_solver, End::Failed)
            }
            Some(_) => (&mut counts.domain, End::Failed),
        };
        *count += 1;
        log::trace!("rejected t = {t:e}, h = {h:e}, order {order}: {setback:?} {failure:?}");
        let cornered = h.abs() <= 1.5 * smallest && (order == 1 || self.controller.failures > 2);
        if cornered || self.controller.failures >= MAX_FAILURES {
            let underflow =
                || Cause::StepUnderflow { component: self.stepper.worst_component(host) };
            return Err(failure.unwrap_or_else(underflow));
        }
        let was_explicit = self.stepper.linear.solver() == SolverKind::Explicit;
        self.stepper.conclude(host, t, end)?;
        // An explicit step that diverges is not too long: it gives way to an implicit one.
        if !(was_explicit && self.stepper.linear.is_between_plans()) {
            self.controller.reject(setback);
        }
        Ok(false)
    }

    /// The signed size and the end of the next attempt from `t` toward `stop`.
    fn plan(&mut self, [t, stop]: [f64; 2], smallest: f64) -> [f64; 2] {
        let (remaining, previous, rounding) =
            ((stop - t).abs(), self.stepper.history.h, rounding(t));
        let largest = self.options.max_step.max(smallest);
        let size = self.controller.size.clamp(smallest, largest).min(f64::MAX / 8.0);
        let reach = if self.controller.failures > 0 { size } else { (STRETCH * size).min(largest) };
        let slack = rounding.min(reach);
        let is_near = remaining - slack <= EVEN_STEPS * reach;
        let steps_left = is_near.then(|| ((remaining - slack) / reach).ceil().max(1.0));
        let size = steps_left.map_or(size, |steps| remaining / steps);
        let t_new = if steps_left == Some(1.0) { stop } else { t + size.copysign(previous) };
        // The step is what the clock really advances by, but rounding alone is no change of step.
        let slack = if is_near { rounding.min(1e-3 * size) } else { rounding.min(1e-11 * size) };
        let h = if (t_new - t - previous).abs() <= slack { previous } else { t_new - t };
        self.controller.impose(h.abs());
        [h, t_new]
    }

    fn accept(
        &mut self,
        host: &mut Calls<'_>,
        interval: Interval,
        error: f64,
    ) -> Result<(), Cause> {
        let Self { controller, stepper, .. } = self;
        if controller.wants_review(error) {
            let estimates = stepper.estimates(host, controller.order, error);
            let estimates =
                stepper.mind_stability(host, interval.t, controller.order, estimates)?;
            controller.review(estimates, stepper.linear.worthwhile_growth());
        } else {
            controller.accept();
        }
        self.pace.watch(host, stepper, interval)?;
        stepper.accept();
        host.stats.steps += 1;
        if controller.is_quiet() {
            self.longest_quiet_step = self.longest_quiet_step.max(interval.h.abs());
            if !(stepper.speed(host) * interval.h.abs() < 1.0) {
                controller.wake();
            }
        }
        Ok(())
    }
}
