//! Taking one accepted step: attempts, rejections, probes, and landing on a stop.

use super::audit::audit;
use super::forcing::{Attempted, seek_forcing};
use super::modes::dominant_modes;
use super::probes::{advice, diagnose};
use crate::control::{Approach, Controller, Estimates, PlannedStep, Setback, rounding};
use crate::error::tolerate;
use crate::linear::{Context, Demand, End, Evidence};
use crate::monitor::{Monitor, Signs, SolverWork, is_verification_due};
use crate::step::{Attempt, Interval, Probing, Request, Stepper, Stride};
use crate::{Cause, Form, Rejections, TimeDependence};

/// A change of this norm is far below any step's error.
const UNNOTICED: f64 = 1e-3;

/// Up to this share of a step, the way to a stop is crossed without moving the history to its size.
const SHORT: f64 = 0.1;

/// The error that such a step may have, since nothing is done about it.
const SHORT_ERROR: f64 = 0.05;

/// Rejections in a row after which the step has shrunk by over 30 digits.
const MAX_FAILURES: u32 = 60;

/// The most steps between two neighbouring values of `t`.
const MAX_SUBSTEPS: u32 = 10_000;

/// Where a step starts, and how long it may be.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Leg {
    pub(crate) t: f64,
    /// The next time on which a step must end.
    pub(crate) stop: f64,
    /// The time of the latest start. Steps are resolved relative to it.
    pub(crate) origin: f64,
    pub(crate) min_step: f64,
    pub(crate) max_step: f64,
    /// How far apart the outputs are. No step is longer while the solution has not begun to move.
    pub(crate) outputs: f64,
}

/// The part of the solution that the history can interpolate. It ends at the newest point.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Piece {
    pub(crate) start: f64,
    pub(crate) order: usize,
}

/// Where a step has led.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stepped {
    pub(crate) t: f64,
    /// Absent if the way was too short for a step, so that the last piece serves on.
    pub(crate) piece: Option<Piece>,
    /// Its size, if the solution had not begun to move, and else zero.
    pub(crate) quiet_size: f64,
}

/// The parts of an integrator, lent for one step.
pub(super) struct March<'a, 'h> {
    pub(super) context: Context<'a, 'h>,
    pub(super) stepper: &'a mut Stepper,
    pub(super) controller: &'a mut Controller,
    pub(super) monitor: &'a mut Monitor,
}

impl March<'_, '_> {
    /// Moves the newest point on by one step.
    pub(super) fn step(&mut self, leg: Leg) -> Result<Stepped, Cause> {
        let Leg { t, stop, .. } = leg;
        self.stepper.weigh(self.context.host, self.context.model)?;
        if self.context.model.awaits_measure() {
            self.stepper.measure_mass(self.context.host, self.context.model, t)?;
        }
        // A step this short would wreck the history, so it is skipped if nothing could tell.
        let way = (stop - t).abs();
        if way <= rounding(t) && way * self.stepper.speed(self.context.host) <= UNNOTICED {
            return Ok(Stepped { t: stop, piece: None, quiet_size: 0.0 });
        }
        if self.is_short(way) && self.try_short_step(Interval { t, t_new: stop, h: stop - t })? {
            let piece = Piece { start: t, order: self.controller.order() };
            return Ok(Stepped { t: stop, piece: Some(piece), quiet_size: 0.0 });
        }
        if self.controller.is_quiet() {
            self.controller.impose(self.controller.size().min(leg.outputs));
        }
        self.step_to_next_time(leg)
    }

    /// Whether this way is short, together with those that have been crossed since the last full step.
    fn is_short(&self, way: f64) -> bool {
        let grid = self.stepper.grid();
        let crossed = grid.nodes()[1] - 1.0;
        way < (SHORT - crossed) * grid.h().abs()
            && grid.known() > 1
            && self.stepper.form() == Form::Robust
            && !self.context.model.index_two().exists
    }

    /// Makes one attempt at a [short](Stride::Short) step, and tells whether it was accepted.
    #[cold]
    fn try_short_step(&mut self, interval: Interval) -> Result<bool, Cause> {
        let request = Request {
            interval,
            order: 1,
            stride: Stride::Short,
            has_failed_lately: true,
            verifies: false,
            is_last: true,
            is_reviewed: false,
        };
        let (outcome, attempt) = self.stepper.attempt(&mut self.context, request);
        self.context.linear.record(attempt.evidence);
        match outcome {
            Ok(error) if error <= SHORT_ERROR => {
                self.stepper.accept_short(self.context.model, &attempt, interval.h);
                self.context.linear.moved();
                self.context.host.stats_mut().steps += 1;
                Ok(true)
            }
            Err(cause) if cause.is_fatal() => Err(cause),
            outcome => {
                let counts = &mut self.context.host.stats_mut().rejections;
                count_rejection(counts, outcome.err().as_ref());
                Ok(false)
            }
        }
    }

    /// Soon after a start, steps may be shorter than the spacing of `t`. They are then measured by an
    /// offset from `t`, and go on until they reach the next value that it can hold.
    fn step_to_next_time(&mut self, leg: Leg) -> Result<Stepped, Cause> {
        let Leg { t, stop, .. } = leg;
        let since_start = (t - leg.origin).abs().min(t.abs());
        let tick = if stop > t { t.next_up() } else { t.next_down() } - t;
        let resolution = tick.abs().max(rounding(since_start));
        if leg.max_step < resolution {
            return Err(Cause::TimeResolution { resolution });
        }
        let mut offset = 0.0;
        let mut quiet_size = 0.0;
        for _ in 0..MAX_SUBSTEPS {
            let smallest = rounding(since_start + f64::abs(offset)).max(leg.min_step);
            self.controller.prepare_for_leap(smallest);
            loop {
                let previous = self.stepper.grid().h();
                let mut approach = Approach { t, stop, smallest, largest: leg.max_step, previous };
                let mut base = 0.0;
                let is_substep = offset != 0.0 || self.controller.size().max(smallest) < tick.abs();
                if is_substep {
                    approach = Approach { t: offset, stop: tick, ..approach };
                    base = t;
                }
                let wanted = self.controller.size();
                let PlannedStep { h, end } = self.controller.plan(approach);
                let interval = Interval { t: base + approach.t, t_new: base + end, h };
                let order = self.controller.order();
                let was_quiet = self.controller.is_quiet();
                if !self.try_step(interval, smallest, leg)? {
                    continue;
                }
                if was_quiet {
                    quiet_size = h.abs().max(quiet_size);
                }
                if is_substep && end != tick {
                    offset = end;
                    break;
                }
                // Or the rest of each tick could take back all growth, for ever.
                if is_substep && wanted > self.controller.size() {
                    self.controller.impose(wanted);
                }
                let start = if offset == 0.0 { t } else { interval.t_new };
                return Ok(Stepped {
                    t: interval.t_new,
                    piece: Some(Piece { start, order }),
                    quiet_size,
                });
            }
            self.stepper.weigh(self.context.host, self.context.model)?;
        }
        Err(Cause::TimeResolution { resolution })
    }

    /// Makes one attempt, and tells whether it was accepted.
    fn try_step(&mut self, interval: Interval, smallest: f64, leg: Leg) -> Result<bool, Cause> {
        let outputs = leg.outputs;
        let Interval { t, h, .. } = interval;
        let order = self.controller.order();
        let before = SolverWork::so_far(self.context.host.stats());
        let request = Request {
            interval,
            order,
            stride: Stride::Full,
            has_failed_lately: self.controller.has_failed_lately(),
            verifies: is_verification_due(self.context.host.stats().steps + 1),
            is_last: interval.t_new == leg.stop,
            is_reviewed: self.controller.wants_review(0.0),
        };
        let (outcome, attempt) = self.stepper.attempt(&mut self.context, request);
        let work = SolverWork::so_far(self.context.host.stats()).since(before);
        let (setback, failure) = match outcome {
            Ok(error) if error <= 1.0 => {
                log::trace!("accepted t = {t:e}, h = {h:e}, order {order}, error {error:.3}");
                let end = if self.controller.is_rough() { End::Rough } else { End::Accepted };
                let rests_on_wrong_derivative = self.conclude(t, &attempt, end, work)?;
                if !rests_on_wrong_derivative || self.controller.failures() > MAX_FAILURES / 2 {
                    let attempted = Attempted { interval, has_passed: true, outputs };
                    let Some(way) = self.watch_forcing(attempted)?.filter(|&way| way > smallest)
                    else {
                        return self.accept(interval, &attempt, error).map(|()| true);
                    };
                    self.context.host.stats_mut().rejections.error_test += 1;
                    self.controller.impose(way);
                    return Ok(false);
                }
                self.context.host.stats_mut().rejections.correction += 1;
                self.controller.reject(Setback::Failure);
                return Ok(false);
            }
            Ok(_) => (Setback::Error(self.estimates()), None),
            Err(cause) if cause.is_fatal() => return Err(cause),
            Err(cause) => (Setback::Failure, Some(cause)),
        };
        log::trace!("rejected t = {t:e}, h = {h:e}, order {order}: {setback:?} {failure:?}");
        count_rejection(&mut self.context.host.stats_mut().rejections, failure.as_ref());
        if self.cannot_shrink(h, smallest) {
            return Err(failure.unwrap_or_else(|| Cause::StepUnderflow {
                component: self.stepper.worst_component(self.context.host, &attempt),
            }));
        }
        let was_explicit = self.context.linear.is_explicit();
        let end = if failure.is_some() { End::Failed } else { End::Rejected };
        self.conclude(t, &attempt, end, work)?;
        self.watch_forcing(Attempted { interval, has_passed: false, outputs })?;
        // An explicit step that diverges is not too long: it gives way to an implicit one.
        if !(was_explicit && self.context.linear.planner().is_between_plans()) {
            self.controller.reject(setback);
        }
        // A higher order would answer a jump with a spike, which is taller the shorter the step is.
        if self.stepper.may_jump(&self.context, self.controller.size()) {
            self.controller.limit_order(1);
        }
        Ok(false)
    }

    /// Looks at how `f` changes with time, if that is due. Returns the way to a forcing that the step
    /// would pass over.
    fn watch_forcing(&mut self, attempted: Attempted) -> Result<Option<f64>, Cause> {
        let Context { host, model, .. } = &mut self.context;
        if host.description().time == TimeDependence::Autonomous
            || self.stepper.form() != Form::Robust
            || !(self.monitor.count_for_forcing(attempted.has_passed)
                || attempted.is_leap(self.monitor))
        {
            return Ok(None);
        }
        let probing = &mut self.stepper.probing(host, model, attempted.interval.t);
        seek_forcing(&mut self.context, self.monitor, probing, attempted)
    }

    fn estimates(&mut self) -> Estimates {
        self.stepper.estimates(self.context.host, self.context.model)
    }

    /// Whether nothing is left to try after a step of size `h` has been rejected.
    fn cannot_shrink(&self, h: f64, smallest: f64) -> bool {
        let failures = self.controller.failures();
        let has_tried_lower_orders = self.controller.order() == 1 || failures > 2;
        (h.abs() <= 1.5 * smallest && has_tried_lower_orders) || failures >= MAX_FAILURES
    }

    /// Tells the planner and the monitor what the attempt from `t` has shown, and audits the derivatives
    /// if that is due. Tells whether one was found wrong, and has been replaced.
    fn conclude(
        &mut self,
        t: f64,
        attempt: &Attempt,
        end: End,
        work: SolverWork,
    ) -> Result<bool, Cause> {
        let Context { host, model, linear } = &mut self.context;
        linear.record(Evidence { end, ..attempt.evidence });
        if self.stepper.form() != Form::Robust {
            return Ok(false);
        }
        let offered = model.derivatives();
        let are_supplied = offered.jacobian.has_values()
            || offered.has_product
            || offered.is_constant
            || host.description().shifted.is_some();
        let corrections = attempt.evidence.corrections;
        let keeps_jacobians = linear.demand() == Demand::Any;
        let signs =
            Signs { keeps_jacobians, end, corrections, defect: attempt.defect, work, are_supplied };
        if !self.monitor.count_attempt(signs) || linear.is_explicit() {
            return Ok(false);
        }
        let Probing { point, scratch } = self.stepper.probing(host, model, t);
        let has_mended = tolerate(audit(&mut self.context, self.monitor, &point, end, scratch))?;
        self.monitor.record_audit(signs, has_mended == Some(true));
        Ok(has_mended == Some(true))
    }

    fn accept(&mut self, interval: Interval, attempt: &Attempt, error: f64) -> Result<(), Cause> {
        let order = self.controller.order();
        if self.controller.wants_review(error) {
            let estimates = self.stable_estimates(interval, attempt)?;
            self.controller.review(estimates, self.context.linear.planner().worthwhile_growth());
            if self.context.model.index_two().exists {
                self.controller.grow_gently(interval.h.abs());
            }
        } else {
            self.controller.accept();
        }
        self.watch_pace(interval, order)?;
        self.stepper.accept(self.context.model, attempt);
        self.context.linear.moved();
        self.context.host.stats_mut().steps += 1;
        if self.controller.is_quiet() {
            let distance = self.stepper.speed(self.context.host) * interval.h.abs();
            if !(distance < 1.0) {
                self.controller.wake();
            }
        }
        Ok(())
    }

    /// The estimates of the attempt that has just passed, with what is known of the orders' stability.
    fn stable_estimates(
        &mut self,
        interval: Interval,
        attempt: &Attempt,
    ) -> Result<Estimates, Cause> {
        let order = self.controller.order();
        let size = interval.h.abs();
        let estimates = self.estimates();
        let can_probe = self.stepper.form() == Form::Robust;
        if let Some(sought) = self.monitor.count_review(order, size, &estimates)
            && can_probe
        {
            let Context { host, model, .. } = &mut self.context;
            let (probing, spare) =
                self.stepper.probing_along_error(host, model, interval.t, attempt);
            let modes = dominant_modes(&mut self.context, probing, spare, interval.h, sought)?;
            log::debug!(
                "at t = {:e}, h = {size:e} and order {order} the error is of {modes:?}",
                interval.t
            );
            self.monitor.record_modes(self.stepper.methods(), modes, interval.h);
        }
        Ok(self.monitor.restrict(order, size, estimates))
    }

    /// Counts a step that is about to be accepted, and warns if the run crawls.
    fn watch_pace(&mut self, interval: Interval, order: usize) -> Result<(), Cause> {
        let Context { host, model, .. } = &mut self.context;
        let max_order = self.stepper.max_order();
        let Some(symptom) =
            self.monitor.count_step(host.stats(), order, max_order, interval.h.abs())
        else {
            return Ok(());
        };
        let probing = &mut self.stepper.probing(host, model, interval.t);
        if let Some(hindrance) = diagnose(&mut self.context, probing, symptom)?
            && self.context.host.stats_mut().hindrance.replace(hindrance) != Some(hindrance)
        {
            let advice = advice(&self.context, hindrance);
            log::warn!(
                "at t = {:e} the run is slow because {}; {advice}",
                interval.t,
                hindrance.cause()
            );
        }
        Ok(())
    }
}

/// Counts an attempt that has failed for this cause, or else in the error test.
fn count_rejection(counts: &mut Rejections, failure: Option<&Cause>) {
    match failure {
        None => counts.error_test += 1,
        Some(Cause::Correction { .. }) => counts.correction += 1,
        Some(Cause::Factorization(_) | Cause::LinearSolver { .. }) => counts.linear_solver += 1,
        Some(_) => counts.domain += 1,
    }
}
