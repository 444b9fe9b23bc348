//! Taking one accepted step: attempts, rejections and landing on a stop.

use super::driver::{Driver, Piece};
use crate::Cause;
use crate::host::Calls;
use crate::linear::End;
use crate::step::{Estimates, Setback};

/// A step of fewer units in the last place of `t` than this is lost in rounding.
const ROUNDING_ULPS: f64 = 4.0;

/// A change of this norm is far below any step's error.
const UNNOTICED: f64 = 1e-3;

/// Rejections in a row after which the step has shrunk by over 30 digits.
const MAX_FAILURES: u32 = 60;

/// A step may be stretched this much to save a short one before a stop.
const STRETCH: f64 = 1.05;

/// The way to a stop is cut into equal steps once it takes at most this many.
const EVEN_STEPS: f64 = 4.0;

impl Driver {
    /// Moves the head of the solution on by one step.
    pub(super) fn march(&mut self, host: &mut Calls<'_>) -> Result<(), Cause> {
        let (t, stop) = (self.head, self.stops.next_after(self.head));
        let rounding =
            (ROUNDING_ULPS * f64::EPSILON * t.abs()).max(f64::MIN_POSITIVE / f64::EPSILON);
        let [from, to] = self.stops.window(t);
        host.confine(from, to);
        self.stepper.norm.weigh(host, &self.stepper.history.y[0])?;
        // A step this short would wreck the history, so it is skipped if nothing could tell.
        if (stop - t).abs() <= rounding && (stop - t).abs() * self.stepper.speed(host) <= UNNOTICED
        {
            self.head = stop;
            return Ok(());
        }
        let smallest = rounding.max(self.options.min_step);
        self.controller.prepare_for_leap(smallest);
        loop {
            let [h, t_new] = self.plan(stop, smallest, rounding);
            let order = self.controller.order;
            let (setback, failure) = match self.stepper.attempt(host, &self.controller, t, t_new, h)
            {
                Ok(error) if error <= 1.0 => {
                    log::trace!("accepted t = {t:e}, h = {h:e}, order {order}, error {error:.3}");
                    self.accept(host, error);
                    (self.head, self.piece) = (t_new, Some(Piece { start: t, order }));
                    return Ok(());
                }
                Ok(error) => (Setback::Error(self.estimates(host, error)), None),
                Err(cause) if cause.is_fatal() => return Err(cause),
                Err(cause) => (Setback::Failure, Some(cause)),
            };
            let counts = &mut host.stats.rejections;
            *match failure {
                None => &mut counts.error_test,
                Some(Cause::Correction { .. }) => &mut counts.correction,
                Some(Cause::Factorization(_) | Cause::LinearSolver { .. }) => {
                    &mut counts.linear_solver
                }
                Some(_) => &mut counts.domain,
            } += 1;
            log::trace!("rejected t = {t:e}, h = {h:e}, order {order}: {setback:?} {failure:?}");
            let cornered =
                h.abs() <= 1.5 * smallest && (order == 1 || self.controller.failures > 2);
            if cornered || self.controller.failures >= MAX_FAILURES {
                let underflow =
                    || Cause::StepUnderflow { component: self.stepper.worst_component(host) };
                return Err(failure.unwrap_or_else(underflow));
            }
            self.stepper.conclude(if failure.is_some() { End::Failed } else { End::Rejected });
            self.controller.reject(setback);
        }
    }

    /// The signed size and the end of the next attempt.
    fn plan(&mut self, stop: f64, smallest: f64, rounding: f64) -> [f64; 2] {
        let (t, remaining, previous) =
            (self.head, (stop - self.head).abs(), self.stepper.history.h);
        let largest = self.options.max_step.max(smallest);
        let size = self.controller.size.clamp(smallest, largest);
        let reach = if self.controller.failures > 0 { size } else { (STRETCH * size).min(largest) };
        let is_near = remaining - rounding <= EVEN_STEPS * reach;
        let steps_left = is_near.then(|| ((remaining - rounding) / reach).ceil().max(1.0));
        let size = steps_left.map_or(size, |steps| remaining / steps);
        let t_new = if steps_left == Some(1.0) { stop } else { t + size.copysign(previous) };
        // The step is what the clock really advances by, but rounding alone is no change of step.
        let slack = if is_near { rounding.min(1e-3 * size) } else { rounding.min(1e-11 * size) };
        let h = if (t_new - t - previous).abs() <= slack { previous } else { t_new - t };
        self.controller.impose(h.abs());
        [h, t_new]
    }

    fn accept(&mut self, host: &mut Calls<'_>, error: f64) {
        if self.controller.wants_review(error) {
            let estimates = self.estimates(host, error);
            self.controller.review(estimates, self.stepper.linear.worthwhile_growth());
        } else {
            self.controller.accept();
        }
        self.stepper.conclude(if self.controller.is_rough() { End::Rough } else { End::Accepted });
        self.stepper.accept();
        host.stats.steps += 1;
    }

    fn estimates(&self, host: &mut Calls<'_>, error: f64) -> Estimates {
        self.stepper.estimates(host, self.controller.order, error)
    }
}
