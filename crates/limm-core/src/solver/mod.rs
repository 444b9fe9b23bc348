//! The adaptive integrator that a user holds.

mod adjust;
mod backward;
mod checkpoint;
mod checkpoint_companions;
mod checkpoint_file;
mod checkpoint_set;
mod companions;
mod driver;
mod estimate;
mod events;
mod march;
mod pace;
mod stops;

use std::fmt;
use std::ops::ControlFlow;
use std::path::Path;

pub(crate) use backward::Response;
use driver::{Driver, Piece, check_span, check_state, evaluate, finite};
pub use estimate::ErrorEstimate;
use estimate::Reference;
use ndarray::{Array2, ArrayView1};

use crate::host::{Calls, Host};
use crate::state::check_length;
use crate::step::Stepper;
use crate::{
    Cause, Crossing, Error, InitialCorrection, InputError, Options, Polynomial, Report, State,
    Stats, System,
};

/// The share by which a sum of output intervals may pass the end.
const OVERSHOOT: f64 = 1e3 * f64::EPSILON;

/// Where a solver has come to rest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Reached {
    /// The end of a step.
    Step,
    /// The time asked for.
    Time,
    /// The stop time of this number. Each is reported once, after the step that ends on it.
    Stop(usize),
    /// A declared discontinuity.
    Discontinuity,
    /// The event of this number. Its reset, if it has one, is done.
    Event(usize),
    /// The end of the span.
    End,
    /// The observer asked to stop.
    Interrupted,
}

/// An integration of one system, with variable step and order.
///
/// It stands at a time [`t`](Self::t) with a state [`y`](Self::y), which an error leaves at their last
/// good values. It stores no past beyond its latest steps. Across ranks, every rank must make the same
/// calls that take `&mut self`.
pub struct Solver<S> {
    host: Host<S>,
    driver: Driver,
    reference: Option<Reference>,
}

impl<S: System> Solver<S> {
    /// Sets up to integrate from `span[0]` to `span[1]`, which may be the earlier time, or infinite.
    /// No callback sees a time outside the span.
    ///
    /// # Errors
    /// If the input is refused, `f` fails at the start, or a DAE has no consistent state nearby.
    pub fn new(
        system: S,
        span: [f64; 2],
        y0: &(impl State + ?Sized),
        options: Options,
    ) -> Result<Self, Error> {
        let y0 = y0.values();
        let mut host = Host::new(system, y0.len())?;
        let driver = Driver::new(&mut host, span, &y0, options)?;
        let mut solver = Self { host, driver, reference: None };
        solver.begin_reference();
        Ok(solver)
    }

    /// Goes on to the end of the next step, or to an event, stop or discontinuity before it. At
    /// the end of the span it returns [`Reached::End`].
    ///
    /// # Errors
    /// If the integration cannot go on. A later call starts afresh from the last good state.
    pub fn step(&mut self) -> Result<Reached, Error> {
        self.driver.output_spacing = f64::INFINITY;
        self.driver.next(&mut self.host, self.driver.stops.end)
    }

    /// Goes on to the end of the span, or to a terminal event.
    ///
    /// # Errors
    /// As [`advance_to`](Self::advance_to).
    pub fn solve(&mut self) -> Result<Reached, Error> {
        self.advance_to(self.driver.stops.end)
    }

    /// Goes on to `t`, or to a terminal event. The state there is interpolated, so the steps do not
    /// depend on `t`; to land on it, make it a [stop](Options::stops). Only while the solution has not
    /// begun to move is no step longer than this advance.
    ///
    /// # Errors
    /// If `t` is not between the present time and the end, or the integration cannot go on.
    pub fn advance_to(&mut self, t: f64) -> Result<Reached, Error> {
        self.run(t, |_, _| false)
    }

    /// As [`advance_to`](Self::advance_to), and shows `observer` every step, stop, discontinuity
    /// and event on the way. If it breaks, the call returns [`Reached::Interrupted`].
    ///
    /// # Errors
    /// As [`advance_to`](Self::advance_to).
    pub fn advance_observed(
        &mut self,
        t: f64,
        mut observer: impl FnMut(&Self, Reached) -> ControlFlow<()>,
    ) -> Result<Reached, Error> {
        self.advance_with(t, |solver, reached| observer(solver, reached))
    }

    /// The same for an observer that may ask for an estimate of the error.
    pub(crate) fn advance_with(
        &mut self,
        t: f64,
        mut observer: impl FnMut(&mut Self, Reached) -> ControlFlow<()>,
    ) -> Result<Reached, Error> {
        self.run(t, |solver, reached| {
            let stop = observer(solver, reached).is_break();
            Calls::any(&mut solver.host, stop)
        })
    }

    fn run(
        &mut self,
        t: f64,
        mut interrupts: impl FnMut(&mut Self, Reached) -> bool,
    ) -> Result<Reached, Error> {
        let t = self.onto_end(t);
        check_time("the target time", t, [self.t(), self.driver.stops.end])?;
        self.driver.output_spacing = (t - self.t()).abs();
        let (limit, before) = (self.driver.options.max_steps, self.host.stats.steps);
        loop {
            let at_head = self.t() == self.driver.head || self.driver.detached;
            if self.host.stats.steps - before >= limit && self.t() != t && at_head {
                return Err(self
                    .driver
                    .failure(Cause::StepLimit { limit, hindrance: self.host.stats.hindrance }));
            }
            let reached = self.driver.next(&mut self.host, t)?;
            if let Reached::Time | Reached::End = reached {
                return Ok(reached);
            }
            let interrupted = interrupts(self, reached);
            match reached {
                Reached::Event(event) if self.host.description.events[event].terminal => {
                    return Ok(reached);
                }
                _ if interrupted => return Ok(Reached::Interrupted),
                _ => {}
            }
        }
    }

    /// Advances through `times`, and returns the state at each as a row. After a terminal event
    /// there are fewer rows than times.
    ///
    /// # Errors
    /// If the times are out of order or out of reach, or the integration cannot go on.
    pub fn sample(&mut self, times: &[f64]) -> Result<Array2<f64>, Error> {
        self.check_outputs(times)?;
        let mut states = Array2::zeros((times.len(), self.host.size));
        for (row, &t) in times.iter().enumerate() {
            if let Reached::Event(_) = self.advance_to(t)? {
                return Ok(states.slice_move(ndarray::s![..row, ..]));
            }
            states.row_mut(row).assign(&self.view());
        }
        Ok(states)
    }

    /// Refuses output times that are out of order or out of reach, or too many to store.
    pub(crate) fn check_outputs(&mut self, times: &[f64]) -> Result<(), InputError> {
        let end = self.driver.stops.end;
        times.iter().map(|&t| self.onto_end(t)).try_fold(self.t(), |from, t| {
            check_time("the output time", t, [from, end]).map(|()| t)
        })?;
        let fits = limm_linalg::check_memory(8.0 * times.len() as f64 * self.host.size as f64);
        Calls::agree(&mut self.host, fits.map_err(InputError::from), InputError::OtherRank)
    }

    /// The least `rtol` above zero on any rank, or 1 if there is none.
    pub(crate) fn least_rtol(&mut self) -> f64 {
        Calls::least_rtol(&mut self.host, &self.driver.options)
    }

    /// Fails on every rank if this is an error on any.
    pub(crate) fn agree(&mut self, result: Result<(), Error>) -> Result<(), Error> {
        Calls::agree(&mut self.host, result, InputError::OtherRank.into())
    }

    /// A time that only rounding puts beyond the end is the end.
    fn onto_end(&self, t: f64) -> f64 {
        let (stops, t) = (&self.driver.stops, finite(t));
        let overshoots = stops.precedes(stops.end, t)
            && (t - stops.end).abs() <= OVERSHOOT * t.abs().max(stops.start.abs());
        if overshoots { stops.end } else { t }
    }

    /// The present time.
    pub fn t(&self) -> f64 {
        self.driver.t
    }

    /// The state at the present time.
    pub fn y(&self) -> &[f64] {
        self.driver.state()
    }

    /// The same as an `ndarray` view.
    pub fn view(&self) -> ArrayView1<'_, f64> {
        self.y().into()
    }

    /// Writes the state at a time within the latest step, to the order of the method.
    ///
    /// # Errors
    /// If `t` is outside that step, or `out` has the wrong length.
    pub fn interpolate(&self, t: f64, out: &mut [f64]) -> Result<(), Error> {
        check_length("the output", out.len(), self.host.size)?;
        if t == self.t() {
            out.copy_from_slice(self.y());
        } else {
            evaluate(
                &self.host,
                &self.driver.stepper.history,
                self.covering(t)?.order,
                t - self.driver.head,
                out,
            );
        }
        Ok(())
    }

    /// Writes `y'` at a time within the latest step, from the same polynomial.
    ///
    /// # Errors
    /// As [`interpolate`](Self::interpolate).
    pub fn interpolate_derivative(&self, t: f64, out: &mut [f64]) -> Result<(), Error> {
        check_length("the output", out.len(), self.host.size)?;
        let history = &self.driver.stepper.history;
        history.differentiate(self.covering(t)?.order, (t - self.driver.head) / history.h, out);
        Ok(())
    }

    /// The latest step's polynomial, as a value of its own with all its derivatives.
    ///
    /// # Errors
    /// If a failure has left no step.
    pub fn polynomial(&self) -> Result<Polynomial, Error> {
        let (history, order) = (&self.driver.stepper.history, self.covering(self.t())?.order);
        Ok(Polynomial::new(history, order, self.driver.head, self.last_step()))
    }

    fn covering(&self, t: f64) -> Result<Piece, InputError> {
        let (what, remedy) = ("a failure has left no step to interpolate", "take a step first");
        let piece = self.driver.piece.ok_or(InputError::Unsupported { what, remedy })?;
        check_time("the interpolation time", t, self.last_step())?;
        Ok(piece)
    }

    /// The start and end of the latest step. The end may lie beyond the present time, unless a reset
    /// or another change has cut the step short there.
    pub fn last_step(&self) -> [f64; 2] {
        let end = if self.driver.detached { self.t() } else { self.driver.head };
        [self.driver.piece.map_or(end, |piece| piece.start), end]
    }

    /// The order of the latest step.
    pub fn order(&self) -> usize {
        self.driver.piece.map_or(1, |piece| piece.order)
    }

    /// Whether this event's function was rising or falling. Ask when the event has just been reached;
    /// away from it there is none. Across ranks, only those whose function crossed have one.
    pub fn crossing(&self, event: usize) -> Option<Crossing> {
        self.driver.events.crossing(event, self.t())
    }

    /// The work done so far.
    pub fn stats(&self) -> &Stats {
        &self.host.stats
    }

    /// What the run has chosen, when, and where its work has gone.
    pub fn report(&self) -> Report {
        let Stepper { methods, linear, .. } = &self.driver.stepper;
        Report {
            family: methods.family(),
            choices: linear.choices().to_vec(),
            work: linear.work(),
            mismatch: linear.mismatch(),
        }
    }

    /// The latest correction of a state that broke the algebraic equations, if there was one.
    pub fn initial_correction(&self) -> Option<InitialCorrection> {
        self.driver.initial_correction
    }

    /// The system.
    pub fn system(&self) -> &S {
        &self.host.system
    }

    /// The system, to change its parameters from the present time on; the next step starts afresh.
    /// What it [describes](System::describe) must stay the same. Call this too after changing
    /// anything else that the callbacks read.
    pub fn system_mut(&mut self) -> &mut S {
        self.change(|solver| solver.driver.detach());
        &mut self.host.system
    }

    /// Gives the system back.
    pub fn into_system(self) -> S {
        self.host.system
    }

    /// Replaces the state at the present time, and starts afresh from it. Sensitivities and the
    /// estimate of the error carry over, as if a constant had been added.
    ///
    /// # Errors
    /// As [`new`](Self::new); the old state then stands.
    pub fn set_state(&mut self, y: &(impl State + ?Sized)) -> Result<(), Error> {
        let (y, host): (_, &mut Calls<'_>) = (y.values(), &mut self.host);
        host.agree(check_state(host, &y), InputError::OtherRank)?;
        self.change(|solver| {
            solver.driver.detach();
            solver.driver.restart(&mut solver.host, &y, None)
        })
    }

    /// Adds a [stop time](Options::stops), and returns its number.
    ///
    /// # Errors
    /// If `t` is not between the present time and the end.
    pub fn add_stop(&mut self, t: f64) -> Result<usize, Error> {
        check_time("the stop time", t, [self.t(), self.driver.stops.end])?;
        self.change(|solver| solver.retreat_before(t));
        Ok(self.driver.stops.add(t))
    }

    /// Moves the end of the span. The run goes on with its history.
    ///
    /// # Errors
    /// If `t` is NaN, or lies behind the present time.
    pub fn set_end(&mut self, t: f64) -> Result<(), Error> {
        let t = finite(t);
        check_time("the end time", t, [self.t(), f64::MAX.copysign(self.driver.stops.direction)])?;
        self.change(|solver| solver.retreat_before(t));
        // A start takes its scale of time from the way to go.
        if self.driver.stepper.history.known == 1 {
            self.driver.detach();
        }
        self.driver.stops.end = t;
        Ok(())
    }

    /// Drops the latest step if it has already passed `t`.
    fn retreat_before(&mut self, t: f64) {
        if self.driver.stops.precedes(t, self.driver.head) {
            self.driver.detach();
        }
    }

    /// Begins a new run in the same storage, with the same options and zeroed statistics.
    ///
    /// # Errors
    /// As [`new`](Self::new).
    pub fn reset(&mut self, span: [f64; 2], y0: &(impl State + ?Sized)) -> Result<(), Error> {
        let (y0, host): (_, &mut Calls<'_>) = (y0.values(), &mut self.host);
        host.agree(check_span(span).and(check_state(host, &y0)), InputError::OtherRank)?;
        if self.driver.has_stored_methods {
            self.driver.take_methods(host, self.driver.options.method_set())?;
        }
        host.stats = Stats::default();
        self.driver.stepper.start_over(host);
        let begun = self.driver.begin(host, span, &y0);
        self.begin_reference();
        begun
    }

    /// Writes all that the run needs to go on, replacing the file atomically. Across ranks, each
    /// writes its own file, with `.RANK` added to the name. Those are replaced all together or not at
    /// all. The file that it replaces is kept, with `.previous` added.
    ///
    /// It also drops the old factorisations, so that this run and one restored from the file go on
    /// with the same bits.
    ///
    /// # Errors
    /// If the file cannot be written; an older one then stands.
    pub fn save_checkpoint(&mut self, path: impl AsRef<Path>) -> Result<(), Error> {
        // The run is worth saving even if its estimate has failed.
        self.change(|_| ());
        let error = self.seeded_error();
        self.driver.save(&mut self.host, path.as_ref(), error.as_deref())
    }

    /// Goes on from a checkpoint. The solver must have the system and methods of the run that wrote
    /// it, and the tolerances that this began or ended with. Its end, stops, limits and linear solver stay its own.
    /// It may have another number of ranks.
    ///
    /// # Errors
    /// If the file is unreadable, damaged, or from another run; the solver then stays as it was.
    pub fn restore_checkpoint(&mut self, path: impl AsRef<Path>) -> Result<(), Error> {
        let error = self.driver.restore(&mut self.host, path.as_ref())?;
        if self.reference.is_some() {
            self.seed_reference(&error);
        }
        Ok(())
    }
}

impl<S> fmt::Debug for Solver<S> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Solver")
            .field("t", &self.driver.t)
            .field("stats", &self.host.stats)
            .finish_non_exhaustive()
    }
}

pub(crate) fn check_time(
    what: &'static str,
    t: f64,
    [from, to]: [f64; 2],
) -> Result<(), InputError> {
    (from.min(to)..=from.max(to)).contains(&t).then_some(()).ok_or(InputError::Time {
        what,
        t,
        from,
        to,
    })
}
