//! The run between steps: the present time, stops, events, restarts, and every change from outside.

mod change;
mod events;
mod passage;
mod position;
mod reached;
mod stops;
mod view;
mod watcher;

pub(crate) use change::{Change, Jump, Restoration, Snapshot};
use events::Events;
use limm_linalg::kernels::update;
pub(crate) use passage::Passage;
pub(crate) use position::Position;
pub use reached::Reached;
pub(crate) use stops::Stops;
pub(crate) use view::View;
pub(crate) use watcher::{Root, StartOnRoot, Watcher};

use crate::control::rounding;
use crate::error::tolerate;
use crate::host::Calls;
use crate::integrator::{EstimateIs, HistoryIs, Integrator, Interruption, Leg, ModelIs, Piece};
use crate::model::{Model, Transition, Trigger};
use crate::monitor::Sighting;
use crate::norm::{Norm, Rule};
use crate::options::Settings;
use crate::point::Place;
use crate::start::{InitialCorrection, Response};
use crate::step::{Column, Departure, Started};
use crate::validate::{check_finite, check_length, check_span, check_time};
use crate::{Cause, Crossing, Error, Hindrance, InputError, Options, Stats};

/// The share of `t` by which a run must have advanced to have made progress.
const LEAST_PROGRESS: f64 = 1e-6;

/// The history serves on unless a tolerance has shrunk by more than this factor since its latest step.
const MAX_TIGHTENING: f64 = 10.0;

/// The share by which a sum of output intervals may pass the end.
const OVERSHOOT: f64 = 1e3 * f64::EPSILON;

/// How far one call is to advance a run.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Target {
    pub(crate) t: f64,
    /// How far apart the outputs are.
    pub(crate) spacing: f64,
    /// The steps that the call may take, and those that the run had taken before it.
    pub(crate) max_steps: u64,
    pub(crate) steps_before: u64,
}

impl Target {
    /// The same with no limit on the steps of a solution at rest.
    pub(crate) fn at_any_spacing(self) -> Self {
        Self { spacing: f64::INFINITY, ..self }
    }
}

/// What a second run must know to follow this one.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Trail {
    /// The longest step since the last change that was taken while the solution had not begun to move.
    pub(crate) longest_quiet_step: f64,
    /// The resets by events so far, and the time and the signed step of the latest.
    pub(crate) resets: u64,
    pub(crate) last_reset: Option<(f64, f64)>,
}

/// A solver without its system.
pub(crate) struct Driver {
    options: Options,
    integrator: Integrator,
    position: Position,
    stops: Stops,
    events: Events,
    initial_correction: Option<InitialCorrection>,
    trail: Trail,
    /// Whether the derivatives of the solution need to know of each transition.
    is_differentiated: bool,
    /// The transition that such a run has gone through since its last start.
    passage: Option<Passage>,
    /// The failure that the latest start is to get past. If it does not, this is what the user is told.
    retried: Option<Cause>,
}

impl Driver {
    pub(crate) fn new(
        host: &mut Calls<'_>,
        span: [f64; 2],
        y0: &[f64],
        options: Options,
    ) -> Result<Self, Error> {
        host.require_same("the ranks differ in their span or options", |_| {
            format!("{span:?} {}", options.shared_part())
        })?;
        let checked = options.settings().check().and(check_span(span));
        host.agree(checked, InputError::OtherRank)?;
        let mut driver = Self {
            integrator: Integrator::new(host, options.settings(), span[0])?,
            position: Position::before_start(span[0]),
            stops: Stops::default(),
            events: Events::new(host.description().events.len()),
            initial_correction: None,
            trail: Trail::default(),
            is_differentiated: !options.settings().sensitivities.is_empty(),
            passage: None,
            retried: None,
            options,
        };
        driver.check_state(host, y0)?;
        driver.begin_run(host, span, y0)?;
        Ok(driver)
    }

    /// The same for a run that an adjoint will go back over, which needs each [`passage`](Self::passage).
    pub(crate) fn for_adjoint(
        host: &mut Calls<'_>,
        span: [f64; 2],
        y0: &[f64],
        options: Options,
    ) -> Result<Self, Error> {
        Ok(Self { is_differentiated: true, ..Self::new(host, span, y0, options)? })
    }

    pub(crate) fn options(&self) -> &Options {
        &self.options
    }

    pub(crate) fn settings(&self) -> &Settings {
        self.options.settings()
    }

    pub(crate) fn integrator(&self) -> &Integrator {
        &self.integrator
    }

    /// The model, for calls that are no part of a step.
    pub(crate) fn model_mut(&mut self) -> &mut Model {
        self.integrator.model_mut()
    }

    pub(crate) fn position(&self) -> &Position {
        &self.position
    }

    /// The time that the user sees.
    pub(crate) fn t(&self) -> f64 {
        self.position.t
    }

    pub(crate) fn stops(&self) -> &Stops {
        &self.stops
    }

    pub(crate) fn trail(&self) -> Trail {
        self.trail
    }

    pub(crate) fn initial_correction(&self) -> Option<InitialCorrection> {
        self.initial_correction
    }

    /// The solution on both sides of the reset or discontinuity that has just been reached.
    pub(crate) fn passage(&self) -> Option<&Passage> {
        self.passage.as_ref()
    }

    pub(crate) fn view(&self) -> View<'_> {
        let stepper = self.integrator.stepper();
        let constraints = self.integrator.model().constraints();
        View {
            position: &self.position,
            grid: stepper.grid(),
            tracks: stepper.tracks(),
            constraints,
        }
    }

    /// The state's norm, as the latest step has weighed it.
    pub(crate) fn norm(&self) -> &Norm {
        self.integrator.stepper().tracks().state().norm()
    }

    /// The rule of its weights.
    pub(crate) fn rule(&self) -> &Rule {
        self.norm().rule()
    }

    pub(crate) fn columns(&self) -> &[Column] {
        self.integrator.stepper().columns()
    }

    /// The size of the next step to be tried, which a stop may shorten.
    pub(crate) fn next_step_size(&self) -> f64 {
        self.integrator
            .controller()
            .size()
            .clamp(self.settings().min_step, self.settings().max_step)
    }

    /// The way in which `event` has crossed at the present time, if it has.
    pub(crate) fn crossing(&self, event: usize) -> Option<Crossing> {
        self.events.crossing(event, self.t())
    }

    /// The solution at an event that has just been reached, before any reset.
    pub(crate) fn transition_at(
        &mut self,
        host: &mut Calls<'_>,
        event: usize,
    ) -> Result<Transition, Cause> {
        let sign = match self.crossing(event) {
            Some(Crossing::Rising) => 1.0,
            Some(_) => -1.0,
            None => 0.0,
        };
        self.transition(host, Trigger::Event { event, sign })
    }

    /// The solution at the present time, before a transition.
    #[cold]
    fn transition(&mut self, host: &mut Calls<'_>, trigger: Trigger) -> Result<Transition, Cause> {
        let mut transition = passage::transition(self.view(), &self.stops, self.passage(), trigger);
        // After another transition at this time, the slope is already that of a start.
        if self.passage.is_none() {
            self.integrator.refine_slope(host, &mut transition)?;
        }
        Ok(transition)
    }

    /// The run as a [`Change::Save`] leaves it.
    pub(crate) fn snapshot(&self, host: &Calls<'_>) -> Snapshot {
        Snapshot {
            position: self.position,
            stops_reported: self.stops.reported_at(self.t()),
            watchers: self.events.watchers().to_vec(),
            searched: self.events.searched(),
            stats: *host.stats(),
            memory: self.integrator.memory(),
        }
    }

    /// Makes a change, and discards what [the table](Change::kept) says that it outdates. Nothing else
    /// changes a run from outside. A change that is refused leaves the run as it was.
    pub(crate) fn apply(&mut self, host: &mut Calls<'_>, change: Change<'_>) -> Result<(), Error> {
        let kept = change.kept();
        if kept.model == ModelIs::Reread {
            self.reread(host)?;
        }
        self.admit(host, &change)?;
        self.retried = None;
        if kept.history == HistoryIs::StartedAgain {
            self.detach();
        }
        if kept.estimate != EstimateIs::Kept {
            self.trail.longest_quiet_step = 0.0;
        }
        self.integrator.discard(host, kept);
        match change {
            Change::Save => self.settle_for_saving(host),
            Change::Restore(restoration) => self.restore(host, *restoration),
            Change::Tolerances(rule) => self.set_rule(host, rule)?,
            Change::Scales(atol) => self.integrator.set_each_atol(atol),
            Change::Limits(options) => {
                self.integrator.set_max_order(options.settings().highest_order());
                self.options = *options;
            }
            Change::Stop(t) => {
                self.stops.add(t);
                self.keep_history_if(!self.has_passed(t));
            }
            Change::End(t) => {
                self.stops.set_end(t);
                // A start takes its scale of time from the way to go.
                self.keep_history_if(
                    !self.has_passed(self.stops.end()) && !self.has_just_started(),
                );
            }
            Change::State(y) => self.set_state(host, y)?,
            Change::Jump(jump) => self.jump(host, jump)?,
            Change::EventReset | Change::Discontinuity => {}
            Change::System => self.drop_passage(),
            Change::Pattern => {
                host.stats_mut().hindrance.take_if(|hindrance| *hindrance == Hindrance::Derivative);
            }
            Change::NewRun { span, y0 } | Change::NextRun { span, y0 } => {
                *host.stats_mut() = Stats::default();
                self.integrator.clear_report();
                self.begin_run(host, span, y0)?;
            }
        }
        Ok(())
    }

    /// Refuses, on every rank, a change that does not fit the run.
    fn admit(&mut self, host: &mut Calls<'_>, change: &Change<'_>) -> Result<(), InputError> {
        match change {
            Change::Limits(options) => {
                host.require_same("the ranks differ in their options", |_| options.shared_part())?;
                options.settings().check()
            }
            &Change::Stop(t) => check_time("the stop time", t, [self.t(), self.stops.end()]),
            &Change::End(t) => {
                let last = f64::MAX.copysign(self.stops.direction());
                check_time("the end time", stops::finite(t), [self.t(), last])
            }
            Change::State(y) => self.check_state(host, y),
            Change::Pattern => self.integrator.reread_pattern(host),
            &(Change::NewRun { span, y0 } | Change::NextRun { span, y0 }) => {
                host.agree(check_span(span), InputError::OtherRank)?;
                self.check_state(host, y0)
            }
            Change::Save
            | Change::Restore(_)
            | Change::Tolerances(_)
            | Change::Scales(_)
            | Change::Jump(_)
            | Change::EventReset
            | Change::Discontinuity
            | Change::System => Ok(()),
        }
    }

    fn check_state(&self, host: &mut Calls<'_>, y: &[f64]) -> Result<(), InputError> {
        let checked = check_length("the state", y.len(), host.size())
            .and_then(|()| check_finite("the state", y))
            .and_then(|()| match self.integrator.model().constraints().broken(y, |_| 0.0) {
                Some(component) => Err(InputError::Negative { component, value: y[component] }),
                None => Ok(()),
            });
        host.agree(checked, InputError::OtherRank)
    }

    /// Reads again all that the system can change.
    #[cold]
    pub(crate) fn reread(&mut self, host: &mut Calls<'_>) -> Result<(), Error> {
        let has_new_mass = self.integrator.reread(host, self.t())?;
        self.keep_history_if(!has_new_mass);
        let next = self.stops.next_after(self.t());
        self.stops.set_discontinuities(self.t(), &host.description().discontinuities);
        self.stops.set_kinks(&host.description().kinks);
        if self.stops.next_after(self.t()) != next {
            self.keep_history_if(!self.has_passed(self.stops.next_after(self.t())));
        }
        Ok(())
    }

    fn reread_if_stale(&mut self, host: &mut Calls<'_>) -> Result<(), Error> {
        if self.integrator.model().is_stale() { self.reread(host) } else { Ok(()) }
    }

    /// Whether the latest step has gone beyond `t`.
    fn has_passed(&self, t: f64) -> bool {
        self.stops.precedes(t, self.position.head)
    }

    fn has_just_started(&self) -> bool {
        self.integrator.stepper().grid().known() == 1
    }

    fn keep_history_if(&mut self, serves: bool) {
        if !serves {
            self.detach();
        }
    }

    /// Brings every track's present value to the present time.
    fn hold(&mut self) {
        if !self.position.is_detached {
            let polynomial =
                self.position.polynomial_at(self.integrator.stepper().grid(), self.t());
            self.integrator.hold(polynomial.as_ref());
        }
    }

    /// Keeps the present values, and has the next step start afresh from them.
    fn detach(&mut self) {
        self.hold();
        self.position.is_detached = true;
        // An event at this very time may have been placed a rounding error later.
        let h = self.integrator.stepper().grid().h();
        self.events.draw_to(self.t(), 8.0 * f64::EPSILON * (self.t().abs() + h.abs()));
    }

    /// Has a second transition at this time take its slope from a new start.
    fn drop_passage(&mut self) {
        if self.passage.take().is_some() {
            self.position.piece = None;
        }
    }

    fn settle_for_saving(&mut self, host: &mut Calls<'_>) {
        // The run is worth saving even if its system cannot be read. Its next step will say why.
        _ = self.reread_if_stale(host);
        self.drop_passage();
        self.hold();
        self.stops.confine_to_step(host, self.position.step_start(), self.position.head);
        if !self.position.is_detached {
            let has_f = self.integrator.check_newest(host, self.position.head).is_ok();
            self.keep_history_if(has_f);
        }
    }

    fn restore(&mut self, host: &mut Calls<'_>, restoration: Restoration<'_>) {
        let Restoration { snapshot, methods, rule, numbers, history_serves } = restoration;
        let points = snapshot.points();
        let Snapshot { position, stops_reported, watchers, searched, stats, memory } = snapshot;
        self.integrator.recall(host, methods, memory, points, numbers);
        if let Some(rule) = rule {
            self.integrator.set_rule(self.options.settings(), rule);
        }
        self.position = position;
        self.passage = None;
        self.initial_correction = None;
        self.trail.last_reset = None;
        self.stops.seek(position.t, stops_reported);
        self.stops.confine_to_step(host, position.step_start(), position.head);
        self.events.restore(watchers, searched, self.stops.direction());
        *host.stats_mut() = stats;
        // A stop or end that is new to this run may lie within the stored step.
        self.keep_history_if(history_serves && !self.has_passed(self.stops.next_after(position.t)));
    }

    fn set_rule(&mut self, host: &mut Calls<'_>, rule: Rule) -> Result<(), Error> {
        self.hold();
        let changed = self.integrator.change_rule(host, self.options.settings(), rule);
        let tightening = changed.map_err(|cause| self.failure(cause))?;
        self.position.tightening =
            (self.position.tightening * host.largest(tightening)).min(f64::MAX);
        self.keep_history_if(
            self.position.tightening <= MAX_TIGHTENING && !self.has_just_started(),
        );
        Ok(())
    }

    fn set_state(&mut self, host: &mut Calls<'_>, y: &[f64]) -> Result<(), Error> {
        let before = self.position;
        self.detach();
        let old = self.view().y().to_vec();
        self.integrator.set_state(y);
        let started = self.shift_history(host, before).and_then(|has_shifted| match has_shifted {
            true => Ok(()),
            false => self.restart(host, None),
        });
        started.inspect_err(|_| self.integrator.set_state(&old))
    }

    /// Goes on from the present state with the history of a run that stood at `before`. Tells whether
    /// that serves. If not, the run is left detached and without a piece.
    fn shift_history(&mut self, host: &mut Calls<'_>, before: Position) -> Result<bool, Error> {
        let Position { t, head, piece: Some(piece), is_detached: false, .. } = before else {
            return Ok(false);
        };
        self.position = Position { tightening: before.tightening, ..Position::before_start(t) };
        if self.stops.has_kink_at(t) || self.stops.has_discontinuity_at(t) {
            return Ok(false);
        }
        self.stops.confine_after(host, t);
        let since_start = (t - before.origin).abs();
        let room = self.stops.next_after(t) - t;
        let followed =
            self.integrator.follow_state(host, Interruption { t, piece, head, since_start, room });
        let Some((piece, started)) = followed.map_err(|cause| Error::at(t, cause))? else {
            return Ok(false);
        };
        host.stats_mut().starts += 1;
        self.attach_to(host, piece, &started).map(|()| true)
    }

    fn jump(&mut self, host: &mut Calls<'_>, jump: Jump<'_>) -> Result<(), Error> {
        self.stops.set_end(jump.end);
        self.integrator.set_state(jump.y);
        self.integrator.set_integrals(jump.integrals);
        let t = self.t();
        let order = jump.order.min(self.integrator.stepper().max_order());
        let room = (jump.end - t).abs();
        if self.integrator.model().is_ode() && order > 1 && room > 1e-9 * t.abs() {
            self.start(host, Some(jump.longest_step))?;
            let size = self.integrator.raise_order(host, t, order, jump.longest_step, room);
            let size = tolerate(size).map_err(|cause| self.failure(cause))?;
            if size.is_some_and(|size| size > 1e-12 * t.abs()) {
                self.position.piece = Some(Piece { start: t, order });
                return Ok(());
            }
        }
        self.restart(host, None)
    }

    /// The response of a linear system to a jump of `M y` by `change` at the present time, over the tiny
    /// signed `instant`. The run must [jump](Change::Jump) before it goes on.
    pub(crate) fn respond(
        &mut self,
        host: &mut Calls<'_>,
        change: &[f64],
        instant: f64,
    ) -> Result<Response, Error> {
        self.detach();
        let response = self.integrator.respond(host, self.position.t, change, instant);
        response.map_err(|cause| self.failure(cause))
    }

    /// The state's norm, weighed at `y`. The next step weighs it again.
    pub(crate) fn weigh(&mut self, host: &mut Calls<'_>, y: &[f64]) -> Result<&Norm, Cause> {
        self.integrator.weigh(host, y)
    }

    /// Cuts the next step if it would be longer than `longest`.
    pub(crate) fn limit_next_step(&mut self, longest: f64) {
        self.integrator.limit_next_step(longest.max(1e-12 * self.t().abs()));
    }

    /// Has the next solve set its solver up again, since another run has used the system's own.
    pub(crate) fn outdate_setup(&mut self) {
        self.integrator.outdate_setup();
    }

    /// Takes over from another run of the same system that `f` changes with time. Where and how fast it
    /// does so this run must find out itself.
    pub(crate) fn expect_forcing(&mut self, seen: Option<Sighting>) {
        let t = self.t();
        self.integrator.expect_forcing(seen.map(|seen| Sighting { t, ..seen }));
    }

    /// Begins a run from checked input.
    fn begin_run(&mut self, host: &mut Calls<'_>, span: [f64; 2], y0: &[f64]) -> Result<(), Error> {
        let settings = self.options.settings();
        self.stops.lay_out(span, &settings.stops, &host.description().discontinuities);
        self.stops.set_kinks(&host.description().kinks);
        self.events.clear();
        self.position = Position::before_start(span[0]);
        self.initial_correction = None;
        self.trail = Trail::default();
        self.integrator.begin_run(host, settings, Place { t: span[0], y: y0 });
        self.restart(host, settings.first_step)
    }

    /// Starts at order 1 from the present values, and counts that.
    #[cold]
    fn restart(&mut self, host: &mut Calls<'_>, first_step: Option<f64>) -> Result<(), Error> {
        host.stats_mut().starts += 1;
        self.start(host, first_step)
    }

    /// A failure leaves the run detached.
    fn start(&mut self, host: &mut Calls<'_>, first_step: Option<f64>) -> Result<(), Error> {
        let t = self.t();
        self.position = Position::before_start(t);
        self.passage = None;
        let departure = self.departure(host, first_step);
        let started =
            self.integrator.start(host, departure).map_err(|cause| Error::at(t, cause))?;
        self.initial_correction = started.correction.or(self.initial_correction);
        self.attach_to(host, Piece { start: t, order: 1 }, &started)
    }

    /// Goes on from a history that begins with this piece. A failure leaves the run detached.
    fn attach_to(
        &mut self,
        host: &mut Calls<'_>,
        piece: Piece,
        started: &Started,
    ) -> Result<(), Error> {
        self.position.piece = Some(piece);
        if let Err(cause) = self.start_events(host, started) {
            self.position.piece = None;
            return Err(Error::at(piece.start, cause));
        }
        self.position.is_detached = false;
        Ok(())
    }

    /// Confines the callbacks to what follows the present time, for a start there.
    fn departure(&self, host: &mut Calls<'_>, first_step: Option<f64>) -> Departure {
        let t = self.t();
        self.stops.confine_after(host, t);
        Departure {
            t,
            way: self.stops.way_from(t),
            policy: self.settings().initial_values,
            first_step,
        }
    }

    fn start_events(&mut self, host: &mut Calls<'_>, started: &Started) -> Result<(), Cause> {
        if self.events.is_empty() {
            return Ok(());
        }
        let t = self.t();
        let longest = started.first_step.min(self.settings().max_step);
        let pauses = [(1e-6 * longest).min(started.speed.recip()), 1e-3 * longest, longest];
        let ahead = pauses.map(|pause| {
            let later =
                t + pause.max(100.0 * f64::EPSILON * t.abs()).copysign(self.stops.direction());
            self.stops.earlier(later, self.stops.next_after(t))
        });
        let (model, grid, tracks, spare) = self.integrator.with_spare();
        let view =
            View { position: &self.position, grid, tracks, constraints: model.constraints() };
        let tangent = |at: f64, out: &mut [f64]| view.interpolate(at, out);
        // The tangent through the state as it was given, before its algebraic part was polished.
        let given = |at: f64, out: &mut [f64]| {
            view.interpolate(at, out);
            if started.correction.is_none() {
                let both = [tracks.state().present(), tracks.state().history().newest()];
                update(out, both, |moved, [given, polished]| given + (moved - polished));
            }
        };
        self.events.start(host, t, ahead, &given, &tangent, spare)
    }

    /// Starts afresh from the present values, if the run is detached.
    fn attach(&mut self, host: &mut Calls<'_>) -> Result<(), Error> {
        if !self.position.is_detached {
            return Ok(());
        }
        let first_step = self.settings().first_step.filter(|_| host.stats().steps == 0);
        self.restart(host, first_step)
            .map_err(|error| self.retried.take().map_or(error, |cause| self.failure(cause)))
    }

    /// A time that only rounding puts beyond the end is the end.
    pub(crate) fn onto_end(&self, t: f64) -> f64 {
        let t = stops::finite(t);
        let end = self.stops.end();
        let scale = t.abs().max(self.stops.start().abs());
        if self.stops.precedes(end, t) && (t - end).abs() <= OVERSHOOT * scale { end } else { t }
    }

    /// The target of a call that is to advance to `t`, with the limits of the options.
    pub(crate) fn aim(&self, host: &Calls<'_>, t: f64) -> Result<Target, InputError> {
        let t = self.onto_end(t);
        check_time("the target time", t, [self.t(), self.stops.end()])?;
        Ok(Target {
            t,
            spacing: (t - self.t()).abs(),
            max_steps: self.settings().max_steps,
            steps_before: host.stats().steps,
        })
    }

    /// Goes on to the next thing to report, but not beyond the target.
    pub(crate) fn advance(
        &mut self,
        host: &mut Calls<'_>,
        target: &Target,
    ) -> Result<Reached, Error> {
        let Position { t, head, is_detached, .. } = self.position;
        let needs_step = t != target.t && (t == head || is_detached);
        if needs_step && host.stats().steps - target.steps_before >= target.max_steps {
            let hindrance = host.stats().hindrance;
            return Err(self.failure(Cause::StepLimit { limit: target.max_steps, hindrance }));
        }
        loop {
            self.reread_if_stale(host)?;
            if let Some(reached) = self.report(host)? {
                return Ok(reached);
            }
            // At the end nothing is known of what follows a discontinuity.
            if self.t() != self.stops.end() || self.position.piece.is_none() {
                self.attach(host)?;
            }
            if self.t() == target.t {
                return Ok(if target.t == self.stops.end() { Reached::End } else { Reached::Time });
            }
            if self.t() == self.position.head && !self.step(host, target.spacing)? {
                continue;
            }
            self.move_on(host, target.t)?;
            if self.t() == self.position.head && self.events.next_time().is_none() {
                return Ok(Reached::Step);
            }
        }
    }

    /// Moves the head on by one step, where outputs are this far apart. Tells whether it did, or has
    /// left the run to start again.
    fn step(&mut self, host: &mut Calls<'_>, outputs: f64) -> Result<bool, Error> {
        let Position { head: t, origin, .. } = self.position;
        let Settings { min_step, max_step, .. } = *self.settings();
        let stop = self.stops.next_after(t);
        if self.stops.has_kink_at(t) && !self.has_just_started() {
            let crossed = self.integrator.cross_kink(host, t, stop - t);
            if !crossed.map_err(|cause| self.failure(cause))? {
                self.detach();
                return Ok(false);
            }
        }
        self.stops.confine_after(host, t);
        match self.integrator.step(host, Leg { t, stop, origin, min_step, max_step, outputs }) {
            Ok(stepped) => {
                self.position.head = stepped.t;
                self.position.tightening = 1.0;
                self.position.piece = stepped.piece.or(self.position.piece);
                self.trail.longest_quiet_step =
                    self.trail.longest_quiet_step.max(stepped.quiet_size);
                Ok(true)
            }
            Err(cause) => {
                // The attempts have reshaped the history.
                self.detach();
                self.position.piece = None;
                let has_made_progress = (t - origin).abs() > LEAST_PROGRESS * t.abs();
                let retried =
                    self.retried.take().filter(|_| !has_made_progress && !cause.is_fatal());
                if has_made_progress && self.start_may_help(&cause) {
                    self.retried = Some(cause);
                    return Ok(false);
                }
                Err(self.failure(retried.unwrap_or(cause)))
            }
        }
    }

    /// A new start mends an error that is left in algebraic equations, which no shorter step does. It
    /// also allows steps that are shorter than the spacing of `t`.
    fn start_may_help(&self, cause: &Cause) -> bool {
        let may_have_drifted = self.integrator.model().is_algebraic()
            && matches!(cause, Cause::StepUnderflow { .. } | Cause::Correction { .. });
        let is_unresolved = self.integrator.controller().size() <= 2.0 * rounding(self.t());
        self.settings().min_step == 0.0
            && (may_have_drifted || (is_unresolved && !cause.is_fatal()))
    }

    /// Moves the present time toward the head, as far as `limit` and the events allow.
    fn move_on(&mut self, host: &mut Calls<'_>, limit: f64) -> Result<(), Error> {
        let head = self.position.head;
        let mut t = self.stops.earlier(limit, head);
        if !self.events.is_empty() {
            let (model, grid, tracks, spare) = self.integrator.with_spare();
            let view =
                View { position: &self.position, grid, tracks, constraints: model.constraints() };
            let path = |at: f64, y: &mut [f64]| view.interpolate(at, y);
            if let Err(cause) = self.events.search_for_next(host, head, &path, spare) {
                self.detach();
                return Err(self.failure(cause));
            }
            t = self.stops.earlier(t, self.events.next_time().unwrap_or(head));
        }
        self.position.t = t;
        if let Some(polynomial) = self.position.polynomial_at(self.integrator.stepper().grid(), t) {
            self.integrator.hold_state(Some(&polynomial));
        }
        Ok(())
    }

    /// The next event, stop or discontinuity at the present time.
    fn report(&mut self, host: &mut Calls<'_>) -> Result<Option<Reached>, Error> {
        // Derivatives cross a transition with the slope before it.
        if self.position.piece.is_none() && self.is_differentiated {
            self.attach(host)?;
        }
        let t = self.t();
        if let Some(event) = self.events.report(t) {
            if host.description().events[event].resets {
                self.apply(host, Change::EventReset)?;
                self.reset_state(host, event).map_err(|cause| {
                    self.events.postpone(event, t);
                    self.failure(cause)
                })?;
            }
            return Ok(Some(Reached::Event(event)));
        }
        let reached = self.stops.report(t);
        if reached == Some(Reached::Discontinuity) {
            self.apply(host, Change::Discontinuity)?;
            if self.is_differentiated && t != self.stops.end() {
                let y = self.view().y().to_vec();
                let before = self.transition(host, Trigger::Discontinuity);
                let crossed = before.and_then(|before| self.cross(host, before, y));
                crossed.map_err(|cause| self.failure(cause))?;
            }
        }
        Ok(reached)
    }

    #[cold]
    fn reset_state(&mut self, host: &mut Calls<'_>, event: usize) -> Result<(), Cause> {
        // Differences and a second run call a reset more than once.
        let is_repeated = self.is_differentiated || self.settings().estimates_error;
        let y = passage::reset(host, self.view(), event, is_repeated)?;
        if self.is_differentiated {
            let before = self.transition_at(host, event)?;
            self.cross(host, before, y.clone())?;
        }
        self.integrator.set_state(&y);
        self.trail.resets += 1;
        self.trail.last_reset = Some((self.t(), self.integrator.stepper().grid().h()));
        Ok(())
    }

    /// Takes the sensitivities over a transition, which leaves the state `y`. A failure changes none.
    #[cold]
    fn cross(
        &mut self,
        host: &mut Calls<'_>,
        before: Transition,
        mut y: Vec<f64>,
    ) -> Result<(), Cause> {
        let carried = self.integrator.carry(host, &before)?;
        let mut integrand_drop = passage::integrands(host, before.t, &before.y);
        let departure = self.departure(host, None);
        let slope = self.integrator.slope_from(host, departure, &mut y)?;
        let later = passage::integrands(host, before.t, &y);
        host.check()?;
        update(&mut integrand_drop, [&later], |earlier, [later]| earlier - later);
        self.integrator.apply_jumps(&carried, &slope, &integrand_drop);
        self.passage = Some(Passage { before, y, slope });
        Ok(())
    }

    /// A failure at the present time.
    #[cold]
    pub(crate) fn failure(&self, cause: Cause) -> Error {
        Error::Integration { t: self.t(), step_size: self.integrator.controller().size(), cause }
    }
}
