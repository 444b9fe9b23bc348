//! The run between steps: the visible time, stops, events and restarts.

use limm_linalg::kernels::update;

use super::Reached;
use super::companions::Passage;
use super::events::Events;
use super::pace::Pace;
use super::stops::Stops;
use crate::host::Calls;
use crate::linear::LinearSystem;
use crate::norm::Norm;
use crate::sensitivity::Trigger;
use crate::state::{check_finite, check_length};
use crate::step::{Companions, Controller, History, InitialCorrection, Stepper, demand};
use crate::{Callback, Cause, Error, Form, InputError, MethodSet, Options};

/// The share of `t` by which a run must have advanced to have made progress.
const LEAST_PROGRESS: f64 = 1e-6;

/// The part of the solution that the history can interpolate. It ends at the head.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub(super) struct Piece {
    pub(super) start: f64,
    pub(super) order: usize,
}

/// A solver without its system.
pub(super) struct Driver {
    pub(super) options: Options,
    pub(super) stepper: Stepper,
    pub(super) controller: Controller,
    pub(super) stops: Stops,
    pub(super) events: Events,
    /// The time that the user sees. It trails the head after an output or an event.
    pub(super) t: f64,
    /// The state there, unless it is the history's newest.
    pub(super) y: Vec<f64>,
    /// The end of the latest step.
    pub(super) head: f64,
    pub(super) piece: Option<Piece>,
    /// The time of the latest start. Steps are resolved relative to it.
    pub(super) origin: f64,
    /// The length of the latest advance that was asked for. A quiet run takes no longer step.
    pub(super) output_spacing: f64,
    /// The longest step that the run has taken while it was quiet.
    pub(super) longest_quiet_step: f64,
    pub(super) pace: Pace,
    /// Whether the history no longer leads to `y`, so that the next step must start afresh.
    pub(super) detached: bool,
    pub(super) initial_correction: Option<InitialCorrection>,
    /// Whether the methods are a checkpoint's, and not those of the options.
    pub(super) has_stored_methods: bool,
    /// The resets so far, and the time and signed step of the latest.
    pub(super) resets: u64,
    pub(super) last_reset: (f64, f64),
    /// Whether an adjoint will go back over the run.
    pub(super) records_transitions: bool,
    /// The transition that a differentiated run has gone through since its last start.
    pub(super) passage: Option<Passage>,
}

impl Driver {
    pub(super) fn new(
        host: &mut Calls<'_>,
        span: [f64; 2],
        y0: &[f64],
        options: Options,
    ) -> Result<Self, Error> {
        host.require_same("the ranks differ in their span or options", |_| {
            format!("{span:?} {}", options.shared_part())
        })?;
        let checked = Self::check(host, span, y0, &options);
        let (norm, vectors) = host.agree(checked, InputError::OtherRank)?;
        let fits = host.check_memory(8.0 * vectors as f64 * host.size as f64);
        host.agree(fits.map_err(InputError::from), InputError::OtherRank)?;
        let methods = options.method_set();
        let linear = LinearSystem::new(host, options.linear_solver, demand(&methods, options.form))
            .map_err(|cause| Error::Integration { t: span[0], step_size: 0.0, cause })?;
        let mut driver = Self {
            stepper: Stepper::new(linear, norm, methods, options.form, options.highest_order()),
            controller: Controller::new(0.0, options.form),
            options,
            stops: Stops::default(),
            events: Events::new(host.description.events.len()),
            t: span[0],
            y: vec![0.0; host.size],
            head: span[0],
            piece: None,
            origin: span[0],
            output_spacing: f64::INFINITY,
            pace: Pace::default(),
            detached: true,
            initial_correction: None,
            has_stored_methods: false,
            longest_quiet_step: 0.0,
            resets: 0,
            last_reset: (f64::NAN, 0.0),
            records_transitions: false,
            passage: None,
        };
        driver.stepper.companions = Companions::new(host, &driver.options, span[0])?;
        driver.begin(host, span, y0)?;
        Ok(driver)
    }

    /// Goes on with other methods of the same highest order.
    pub(super) fn take_methods(
        &mut self,
        host: &mut Calls<'_>,
        methods: MethodSet,
    ) -> Result<(), Error> {
        let Options { linear_solver, form, .. } = self.options;
        host.trust_again();
        let linear = LinearSystem::new(host, linear_solver, demand(&methods, form));
        self.has_stored_methods = methods != self.options.method_set();
        self.stepper.take_methods(methods, linear.map_err(|cause| self.failure(cause))?);
        Ok(())
    }

    /// Drops all that was built on the Jacobian's old pattern.
    pub(super) fn reload_pattern(&mut self, host: &mut Calls<'_>) -> Result<(), Error> {
        let memory = self.stepper.linear.memory().clone();
        host.reload_pattern()?;
        let taken = self.take_methods(host, self.stepper.methods.clone());
        self.stepper.resume(host, Some(memory));
        taken
    }

    /// Returns the norm, and about how many vectors of the state's size the run will fill.
    fn check(
        host: &Calls<'_>,
        span: [f64; 2],
        y0: &[f64],
        options: &Options,
    ) -> Result<(Norm, usize), InputError> {
        options.check()?;
        check_span(span)?;
        if host.description.mass.varies() && options.form == Form::AsPublished {
            let (what, remedy) =
                ("the published form needs a constant mass matrix", "use Form::Robust");
            return Err(InputError::Unsupported { what, remedy });
        }
        check_state(host, y0)?;
        LinearSystem::check(host, options.linear_solver)?;
        let vectors = Stepper::vectors(options.highest_order())
            + Companions::check(host, options)?
            + LinearSystem::vectors(host, options.linear_solver);
        Ok((Norm::new(host, options.rtol.clone(), options.atol.clone())?, vectors))
    }

    /// Begins a run from checked input.
    pub(super) fn begin(
        &mut self,
        host: &mut Calls<'_>,
        span: [f64; 2],
        y0: &[f64],
    ) -> Result<(), Error> {
        self.stops.lay_out(
            span.map(finite),
            &self.options.stops,
            &host.description.discontinuities,
        );
        self.events.forget();
        (self.output_spacing, self.pace) = (f64::INFINITY, Pace::default());
        (self.t, self.initial_correction) = (span[0], None);
        (self.longest_quiet_step, self.resets, self.last_reset.0) = (0.0, 0, f64::NAN);
        if let Stepper { companions: Some(companions), norm, .. } = &mut self.stepper {
            // The start below meets any failure again, and reports it.
            _ = norm.weigh(host, y0);
            companions.begin(host, norm, y0);
        }
        self.restart(host, y0, self.options.first_step).inspect_err(|_| self.y.copy_from_slice(y0))
    }

    /// The state at the visible time.
    pub(super) fn state(&self) -> &[f64] {
        if self.detached || self.t != self.head { &self.y } else { &self.stepper.history.y[0] }
    }

    /// Keeps the visible state, and has the next step start afresh from it.
    pub(super) fn detach(&mut self) {
        self.hold_companions();
        if !self.detached && self.t == self.head {
            self.y.copy_from_slice(&self.stepper.history.y[0]);
        }
        self.detached = true;
        // An event at this very time may have been placed a rounding error later.
        let resolution = 8.0 * f64::EPSILON * (self.t.abs() + self.stepper.history.h.abs());
        self.events.draw_to(self.t, resolution);
    }

    /// Starts at order 1 from `y` at the visible time. A failure leaves the driver detached.
    pub(super) fn restart(
        &mut self,
        host: &mut Calls<'_>,
        y: &[f64],
        first_step: Option<f64>,
    ) -> Result<(), Error> {
        let t = self.t;
        (self.head, self.origin, self.piece, self.detached) = (t, t, None, true);
        self.passage = None;
        self.start_stepper(host, y, first_step).map_err(|cause| Error::Integration {
            t,
            step_size: 0.0,
            cause,
        })?;
        (self.piece, self.detached) = (Some(Piece { start: t, order: 1 }), false);
        Ok(())
    }

    /// Confines the callbacks to what follows the visible time, and returns the signed way to go.
    pub(super) fn face_forward(&self, host: &mut Calls<'_>) -> f64 {
        let (t, [from, to]) = (self.t, self.stops.window(self.t));
        host.confine(from, to);
        // With no way left to go, any scale of time serves to find the slope.
        let way = (self.stops.end - t).abs().min(f64::MAX);
        self.stops.direction * if way > 0.0 { way.max(1e-12 * t.abs()) } else { t.abs().max(1.0) }
    }

    fn start_stepper(
        &mut self,
        host: &mut Calls<'_>,
        y: &[f64],
        first_step: Option<f64>,
    ) -> Result<(), Cause> {
        let (t, reach) = (self.t, self.face_forward(host));
        let started =
            self.stepper.start(host, [t, reach], y, self.options.initial_values, first_step)?;
        self.controller = Controller::quiet(started.first_step, self.options.form);
        self.initial_correction = started.correction.or(self.initial_correction);
        if self.events.watchers.is_empty() {
            return Ok(());
        }
        let longest = started.first_step.min(self.options.max_step);
        let pauses = [(1e-6 * longest).min(started.speed.recip()), 1e-3 * longest, longest];
        let ahead = pauses.map(|pause| {
            let later = t + pause.max(100.0 * f64::EPSILON * t.abs()).copysign(reach);
            self.stops.earlier(later, self.stops.next_after(t))
        });
        let (history, spare) = self.stepper.history_and_spare();
        let tangent =
            |host: &Calls<'_>, at: f64, out: &mut [f64]| evaluate(host, history, 1, at - t, out);
        let given = |host: &Calls<'_>, at: f64, out: &mut [f64]| {
            tangent(host, at, out);
            if started.correction.is_none() {
                update(out, [y, &history.y[0]], |moved, [given, polished]| {
                    given + (moved - polished)
                });
            }
        };
        self.events.start(host, t, ahead, [&given, &tangent], spare)
    }

    /// Goes on to the next thing to report, but not beyond `limit`.
    pub(super) fn next(&mut self, host: &mut Calls<'_>, limit: f64) -> Result<Reached, Error> {
        loop {
            if let Some(reached) = self.report(host)? {
                return Ok(reached);
            }
            // At the end nothing is known of what follows a discontinuity.
            if self.t != self.stops.end || self.piece.is_none() {
                self.attach(host)?;
            }
            if self.t == limit {
                return Ok(if limit == self.stops.end { Reached::End } else { Reached::Time });
            }
            if self.t == self.head
                && let Err(cause) = self.march(host)
            {
                let recoverable = self.may_have_drifted(&cause);
                let error = self.abandon(cause);
                if recoverable {
                    continue;
                }
                return Err(error);
            }
            self.move_on(host, limit)?;
            if self.t == self.head && self.events.next_time().is_none() {
                return Ok(Reached::Step);
            }
        }
    }

    /// Starts afresh from the visible state, if the run is detached.
    fn attach(&mut self, host: &mut Calls<'_>) -> Result<(), Error> {
        if !self.detached {
            return Ok(());
        }
        let y = std::mem::take(&mut self.y);
        let first_step = self.options.first_step.filter(|_| host.stats.steps == 0);
        let restarted = self.restart(host, &y, first_step);
        self.y = y;
        restarted
    }

    /// The next event, stop or discontinuity at the visible time.
    fn report(&mut self, host: &mut Calls<'_>) -> Result<Option<Reached>, Error> {
        // Derivatives cross a transition with the slope before it.
        if self.piece.is_none() && self.is_differentiated() {
            self.attach(host)?;
        }
        if let Some(event) = self.events.report(self.t) {
            if host.description.events[event].resets {
                self.reset_state(host, event).map_err(|cause| {
                    self.events.postpone(event, self.t);
                    self.failure(cause)
                })?;
            }
            return Ok(Some(Reached::Event(event)));
        }
        let reached = self.stops.report(self.t);
        if reached == Some(Reached::Discontinuity) {
            self.detach();
            if self.is_differentiated() && self.t != self.stops.end {
                let carried = self.carry_over(host, Trigger::Discontinuity, self.y.clone());
                carried.map_err(|cause| self.failure(cause))?;
            }
        }
        Ok(reached)
    }

    fn reset_state(&mut self, host: &mut Calls<'_>, event: usize) -> Result<(), Cause> {
        self.detach();
        let before = self.repeats_resets().then(|| self.sample_callbacks(host));
        let (t, (_, changed)) = (self.t, self.stepper.history_and_spare());
        changed.copy_from_slice(&self.y);
        host.call(Callback::Reset, t, |system, _| system.event_reset(event, t, changed));
        host.inspect(Callback::Reset, changed);
        host.checked([0.0])?;
        host.require_constraints(changed, |_| 0.0)?;
        if let Some(before) = before {
            let differs = |(a, b): (&f64, f64)| (a - b).abs() > 1e-9 * a.abs();
            let has_changed = before.iter().zip(self.sample_callbacks(host)).any(differs);
            if host.checked([f64::from(has_changed)])?[0] > 0.0 {
                return Err(Cause::SideEffect { event });
            }
        }
        if self.is_differentiated() {
            let changed = self.stepper.history_and_spare().1.to_vec();
            self.carry_over(host, self.trigger(event), changed)?;
        }
        self.y.copy_from_slice(self.stepper.history_and_spare().1);
        (self.resets, self.last_reset) = (self.resets + 1, (t, self.stepper.history.h));
        Ok(())
    }

    /// Moves the visible time toward the head, as far as `limit` and the events allow.
    fn move_on(&mut self, host: &mut Calls<'_>, limit: f64) -> Result<(), Error> {
        let (head, order) = (self.head, self.piece.map_or(1, |piece| piece.order));
        let mut t = self.stops.earlier(limit, head);
        if !self.events.watchers.is_empty() {
            while self.events.next_time().is_none() && self.events.searched != head {
                let (history, spare) = self.stepper.history_and_spare();
                let path = |host: &Calls<'_>, at: f64, y: &mut [f64]| {
                    evaluate(host, history, order, at - head, y)
                };
                if let Err(cause) = self.events.search(host, head, &path, spare) {
                    evaluate(host, history, order, self.t - head, &mut self.y);
                    self.hold_companions();
                    self.detached = true;
                    return Err(self.failure(cause));
                }
            }
            t = self.stops.earlier(t, self.events.next_time().unwrap_or(head));
        }
        if t != head {
            evaluate(host, &self.stepper.history, order, t - head, &mut self.y);
        }
        self.t = t;
        Ok(())
    }

    /// No shorter step mends an error that is left in algebraic equations, but a new start does. One
    /// that has brought hardly any progress is not repeated.
    fn may_have_drifted(&self, cause: &Cause) -> bool {
        self.stepper.linear.is_algebraic()
            && matches!(cause, Cause::StepUnderflow { .. } | Cause::Correction { .. })
            && self.options.min_step == 0.0
            && (self.t - self.origin).abs() > LEAST_PROGRESS * self.t.abs()
    }

    /// Gives up a step whose attempts have reshaped the history.
    fn abandon(&mut self, cause: Cause) -> Error {
        self.detach();
        self.piece = None;
        self.failure(cause)
    }

    pub(super) fn failure(&self, cause: Cause) -> Error {
        Error::Integration { t: self.t, step_size: self.controller.size, cause }
    }
}

/// Writes the solution at `offset` in time from the newest point.
pub(super) fn evaluate(
    host: &Calls<'_>,
    history: &History,
    order: usize,
    offset: f64,
    y: &mut [f64],
) {
    history.interpolate(order, offset / history.h, y);
    host.constraints.enforce(y);
}

pub(super) fn check_span([start, end]: [f64; 2]) -> Result<(), InputError> {
    let end = if end.is_infinite() { start } else { end };
    check_finite("the time span", &[start, end])?;
    check_finite("the length of the time span", &[end - start])
}

/// A run without an end goes on as far as `t` can.
pub(super) fn finite(t: f64) -> f64 {
    t.clamp(f64::MIN, f64::MAX)
}

pub(super) fn check_state(host: &Calls<'_>, y: &[f64]) -> Result<(), InputError> {
    check_length("the state", y.len(), host.size)?;
    check_finite("the state", y)?;
    let negative = host.constraints.broken(y, |_| 0.0);
    negative
        .map_or(Ok(()), |component| Err(InputError::Negative { component, value: y[component] }))
}
