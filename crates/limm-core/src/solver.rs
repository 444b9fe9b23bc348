//! The adaptive integrator that a user holds.

use std::fmt;
use std::ops::ControlFlow;
use std::path::Path;

use limm_linalg::kernels::update;
use ndarray::{Array1, Array2, ArrayView1};

use crate::driver::{Change, Driver, Target};
use crate::estimate::Estimator;
use crate::host::{Calls, Host};
use crate::norm::Rule;
use crate::validate::{check_length, check_time};
use crate::{
    Crossing, Error, ErrorEstimate, InitialCorrection, InputError, Options, Outcome, Polynomial,
    Reached, Report, State, Stats, System, Tolerance, checkpoint,
};

/// An integration of one system, with variable step and order.
///
/// It stands at a time [`t`](Self::t) with a state [`y`](Self::y), which an error leaves at their last
/// good values. It stores no past beyond its latest steps. Across ranks, every rank must make the same
/// calls that take `&mut self`.
pub struct Solver<S> {
    host: Host<S>,
    driver: Driver,
    estimator: Option<Estimator>,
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
        let driver = Driver::new(host.calls(), span, &y0, options)?;
        let estimator =
            driver.settings().estimates_error.then(|| Estimator::new(&driver, vec![0.0; y0.len()]));
        Ok(Self { host, driver, estimator })
    }

    /// Goes on to the end of the next step, or to an event, stop or discontinuity before it. At
    /// the end of the span it returns [`Reached::End`].
    ///
    /// # Errors
    /// If the integration cannot go on. A later call starts afresh from the last good state.
    pub fn step(&mut self) -> Result<Reached, Error> {
        let t = self.driver.stops().end();
        let target = Target { t, spacing: f64::INFINITY, max_steps: u64::MAX, steps_before: 0 };
        self.driver.advance(self.host.calls(), &target)
    }

    /// Goes on to the end of the span, or to a terminal event.
    ///
    /// # Errors
    /// As [`advance_to`](Self::advance_to).
    pub fn solve(&mut self) -> Result<Reached, Error> {
        self.advance_to(self.driver.stops().end())
    }

    /// Goes on to `t`, or to a terminal event. The state there is interpolated, so the steps do not
    /// depend on `t`; to land on it, make it a [stop](Options::stops). Only while the solution has not
    /// begun to move is no step longer than this advance. Through a lull in a forcing, `f` is sampled as often.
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
            solver.host.calls().any(stop)
        })
    }

    fn run(
        &mut self,
        t: f64,
        mut interrupts: impl FnMut(&mut Self, Reached) -> bool,
    ) -> Result<Reached, Error> {
        let target = self.driver.aim(self.host.calls(), t)?;
        loop {
            let reached = self.driver.advance(self.host.calls(), &target)?;
            if let Reached::Time | Reached::End = reached {
                return Ok(reached);
            }
            let is_interrupted = interrupts(self, reached);
            if reached.is_terminal(&self.host.description().events) {
                return Ok(reached);
            }
            if is_interrupted {
                return Ok(Reached::Interrupted);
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
        let mut states = Array2::zeros((times.len(), self.host.size()));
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
        let end = self.driver.stops().end();
        times.iter().map(|&t| self.driver.onto_end(t)).try_fold(self.t(), |from, t| {
            check_time("the output time", t, [from, end]).map(|()| t)
        })?;
        let fits = limm_linalg::check_memory(8.0 * times.len() as f64 * self.host.size() as f64);
        self.host.calls().agree(fits.map_err(InputError::from), InputError::OtherRank)
    }

    /// The host and the driver, for a client within the library.
    pub(crate) fn parts(&mut self) -> (&mut Calls<'_>, &Driver) {
        (self.host.calls(), &self.driver)
    }

    /// The present time.
    pub fn t(&self) -> f64 {
        self.driver.t()
    }

    /// The state at the present time.
    pub fn y(&self) -> &[f64] {
        self.driver.view().y()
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
        check_length("the output", out.len(), self.host.size())?;
        if t == self.t() {
            out.copy_from_slice(self.y());
        } else {
            self.driver.view().require_covered(t)?;
            self.driver.view().interpolate(t, out);
        }
        Ok(())
    }

    /// Writes `y'` at a time within the latest step, from the same polynomial.
    ///
    /// # Errors
    /// As [`interpolate`](Self::interpolate).
    pub fn interpolate_derivative(&self, t: f64, out: &mut [f64]) -> Result<(), Error> {
        check_length("the output", out.len(), self.host.size())?;
        self.driver.view().require_covered(t)?;
        self.driver.view().differentiate(t, out);
        Ok(())
    }

    /// The latest step's polynomial, as a value of its own with all its derivatives.
    ///
    /// # Errors
    /// If a failure has left no step.
    pub fn polynomial(&self) -> Result<Polynomial, Error> {
        self.driver.view().require_covered(self.t())?;
        Ok(self.driver.view().polynomial())
    }

    /// The start and end of the latest step. The end may lie beyond the present time, unless a reset
    /// or another change has cut the step short there.
    pub fn last_step(&self) -> [f64; 2] {
        self.driver.position().last_step()
    }

    /// The order of the latest step.
    pub fn order(&self) -> usize {
        self.driver.position().order()
    }

    /// Whether this event's function was rising or falling. Ask when the event has just been reached;
    /// away from it there is none. Across ranks, only those whose function crossed have one.
    pub fn crossing(&self, event: usize) -> Option<Crossing> {
        self.driver.crossing(event)
    }

    /// The derivative of the present state for each of the [sensitivities](crate::Options::sensitivities),
    /// as a row. At an event or a discontinuity it is the derivative just after it.
    pub fn sensitivities(&self) -> Array2<f64> {
        self.driver.view().sensitivities(self.driver.columns(), self.t())
    }

    /// The same at a time within the latest step.
    ///
    /// # Errors
    /// If `t` is outside that step.
    pub fn interpolate_sensitivities(&self, t: f64) -> Result<Array2<f64>, Error> {
        if t != self.t() {
            self.driver.view().require_covered(t)?;
        }
        Ok(self.driver.view().sensitivities(self.driver.columns(), t))
    }

    /// The [integrals](crate::SystemExt::with_integrals) from the start of the run to the present time.
    /// Across ranks, each has the whole sums.
    pub fn integrals(&self) -> Array1<f64> {
        self.driver.view().integrals()
    }

    /// The derivatives of the integrals for each sensitivity, as a row.
    pub fn integral_sensitivities(&self) -> Array2<f64> {
        self.driver.view().integral_sensitivities(self.driver.columns())
    }

    /// Estimates the error of the present state, which all steps so far have added up to. The work
    /// is not counted in the [statistics](Self::stats).
    ///
    /// # Errors
    /// If the run has no [`Options::estimate_error`], or cannot be repeated at a tighter tolerance.
    pub fn estimate_error(&mut self) -> Result<ErrorEstimate, Error> {
        let estimator = self.estimator.as_mut().ok_or(InputError::Unsupported {
            what: "the run keeps no estimate of its error",
            remedy: "set Options::estimate_error",
        })?;
        estimator.estimate(self.host.calls(), &mut self.driver)
    }

    /// Writes the reciprocal of each component's tolerance, as the latest step used it.
    ///
    /// # Errors
    /// If `out` has the wrong length.
    pub fn error_weights(&self, out: &mut [f64]) -> Result<(), Error> {
        check_length("the output", out.len(), self.host.size())?;
        let scale = (self.host.global_size() as f64).sqrt();
        update(out, [self.driver.norm().tested()], |_, [weight]| scale * weight);
        Ok(())
    }

    /// Writes each component's estimated error in the latest step. It is zero until a step has been
    /// taken since the last start or checkpoint. The error test is on the root mean square of these
    /// times the [weights](Self::error_weights).
    ///
    /// # Errors
    /// If `out` has the wrong length.
    pub fn local_error(&self, out: &mut [f64]) -> Result<(), Error> {
        check_length("the output", out.len(), self.host.size())?;
        self.driver.integrator().stepper().local_error(out);
        Ok(())
    }

    /// The size of the next step to be tried, which a stop may shorten. It is positive.
    pub fn next_step_size(&self) -> f64 {
        self.driver.next_step_size()
    }

    /// The order of the next step to be tried.
    pub fn next_order(&self) -> usize {
        if self.driver.position().is_detached {
            1
        } else {
            self.driver.integrator().controller().order()
        }
    }

    /// The work done so far.
    pub fn stats(&self) -> &Stats {
        self.host.stats()
    }

    /// What the run has chosen, when, and where its work has gone.
    pub fn report(&self) -> Report {
        self.driver.integrator().report()
    }

    /// The latest correction of a state that broke the algebraic equations, if there was one.
    pub fn initial_correction(&self) -> Option<InitialCorrection> {
        self.driver.initial_correction()
    }

    /// The system.
    pub fn system(&self) -> &S {
        self.host.system()
    }

    /// Gives the system back.
    pub fn into_system(self) -> S {
        self.host.into_system()
    }

    /// Every method below changes the run through this one.
    fn apply(&mut self, change: Change<'_>) -> Result<(), Error> {
        match &mut self.estimator {
            Some(estimator) => estimator.apply(self.host.calls(), &mut self.driver, change),
            None => self.driver.apply(self.host.calls(), change),
        }
    }

    /// The system, to change it from the present time on; the next step starts afresh. Call this too
    /// after changing anything else that the callbacks read.
    ///
    /// Its parameters and their scales, the values of its mass matrix, its discontinuities, kinks,
    /// constraints and costs are then read again. The rest of what it [describes](System::describe) must stay the same.
    pub fn system_mut(&mut self) -> &mut S {
        // Nothing can refuse this change before the system is read again.
        _ = self.apply(Change::System);
        self.host.system_mut()
    }

    /// Replaces the state at the present time. After a small change an ODE goes on at its order, and
    /// otherwise the run starts afresh. Sensitivities and the estimate of the error carry over, as if a
    /// constant had been added.
    ///
    /// # Errors
    /// As [`new`](Self::new); the old state then stands.
    pub fn set_state(&mut self, y: &(impl State + ?Sized)) -> Result<(), Error> {
        self.apply(Change::State(&y.values()))
    }

    /// Adds a [stop time](Options::stops), and returns its number.
    ///
    /// # Errors
    /// If `t` is not between the present time and the end.
    pub fn add_stop(&mut self, t: f64) -> Result<usize, Error> {
        let number = self.driver.stops().count();
        self.apply(Change::Stop(t)).map(|()| number)
    }

    /// Moves the end of the span. The run goes on with its history.
    ///
    /// # Errors
    /// If `t` is NaN, or lies behind the present time.
    pub fn set_end(&mut self, t: f64) -> Result<(), Error> {
        self.apply(Change::End(t))
    }

    /// Changes the [tolerances](Options::tolerances) from the present time on. Those of the
    /// sensitivities follow, and so do those of the integrals unless they have their own. The run starts
    /// afresh only if one shrinks more than tenfold, since its history is then too rough.
    ///
    /// # Errors
    /// If the tolerances are refused; the old ones then stand.
    pub fn set_tolerances(
        &mut self,
        rtol: impl Into<Tolerance>,
        atol: impl Into<Tolerance>,
    ) -> Result<(), Error> {
        let rule = Rule::new(self.host.size(), rtol.into(), atol.into());
        let rule = self.host.calls().agree(rule, InputError::OtherRank)?;
        self.apply(Change::Tolerances(rule))
    }

    /// Replaces the tolerances by `weights(y, w)`, which writes to `w` the reciprocal of each
    /// component's tolerance at the state `y`. It is called before every step.
    ///
    /// # Errors
    /// If the function fails, or gives a weight that is not positive; the old tolerances then stand.
    pub fn set_error_weights<R: Outcome>(
        &mut self,
        mut weights: impl FnMut(&[f64], &mut [f64]) -> R + Send + 'static,
    ) -> Result<(), Error> {
        let rule = Rule::Function(Box::new(move |y, w| weights(y, w).into_result()));
        self.apply(Change::Tolerances(rule))
    }

    /// Changes the [smallest](Options::min_step) and the [largest](Options::max_step) size of the
    /// steps to come.
    ///
    /// # Errors
    /// If the limits are refused; the old ones then stand.
    pub fn set_step_limits(&mut self, min_step: f64, max_step: f64) -> Result<(), Error> {
        self.set_limits(self.driver.options().clone().min_step(min_step).max_step(max_step))
    }

    /// Changes the [limit on the steps](Options::max_steps) of one call.
    ///
    /// # Errors
    /// If it is zero.
    pub fn set_max_steps(&mut self, count: u64) -> Result<(), Error> {
        self.set_limits(self.driver.options().clone().max_steps(count))
    }

    /// Changes the [limit on the order](Options::max_order), in either direction.
    ///
    /// # Errors
    /// Unless it is from 1 to the highest order of the methods.
    pub fn set_max_order(&mut self, order: usize) -> Result<(), Error> {
        self.set_limits(self.driver.options().clone().max_order(order))
    }

    fn set_limits(&mut self, options: Options) -> Result<(), Error> {
        self.apply(Change::Limits(Box::new(options)))
    }

    /// Reads the [pattern](System::jacobian_pattern) of the Jacobian again, for a system that has
    /// gained entries. The run goes on with its history, and trusts the system's derivatives anew.
    ///
    /// # Errors
    /// If the pattern is refused, the run is split over ranks, or sensitivities take their products
    /// from the matrix. The old pattern then stands.
    pub fn reload_pattern(&mut self) -> Result<(), Error> {
        self.apply(Change::Pattern)
    }

    /// Begins a new run in the same storage, with the same options and zeroed statistics. The system
    /// is read again, as after [`system_mut`](Self::system_mut).
    ///
    /// # Errors
    /// As [`new`](Self::new).
    pub fn reset(&mut self, span: [f64; 2], y0: &(impl State + ?Sized)) -> Result<(), Error> {
        self.apply(Change::NewRun { span, y0: &y0.values() })
    }

    /// As [`reset`](Self::reset), but keeps what the solver has learnt: the pattern, the choice of the
    /// linear solver, the Jacobian while it serves, and the limits of stability. Many short runs, as in
    /// operator splitting, are far cheaper so. A result then depends on the earlier runs, within its tolerance.
    ///
    /// # Errors
    /// As [`new`](Self::new).
    pub fn restart(&mut self, span: [f64; 2], y0: &(impl State + ?Sized)) -> Result<(), Error> {
        self.apply(Change::NextRun { span, y0: &y0.values() })
    }

    /// Writes all that the run needs to go on, replacing the file atomically. Across ranks, each
    /// writes its own file, with `.RANK` added to the name. Those are replaced all together or not at
    /// all. The file that it replaces is kept, with `.previous` added.
    ///
    /// The next step takes a new Jacobian and new factors, so that this run and one restored from the
    /// file go on with the same bits. All else that the run has learnt is kept, and written.
    ///
    /// # Errors
    /// If the file cannot be written; an older one then stands.
    pub fn save_checkpoint(&mut self, path: impl AsRef<Path>) -> Result<(), Error> {
        self.apply(Change::Save)?;
        // The run is worth saving even if its estimate has failed.
        let error = self.estimator.as_ref().and_then(|it| it.known_error(&self.driver));
        checkpoint::save(self.host.calls(), &mut self.driver, path.as_ref(), error)
    }

    /// Goes on from a checkpoint. The solver must have the system and methods of the run that wrote
    /// it, and the tolerances that this began or ended with. Its end, stops, limits and linear solver stay its own.
    /// It may have another number of ranks.
    ///
    /// # Errors
    /// If the file is unreadable, damaged, or from another run; the solver then stays as it was.
    pub fn restore_checkpoint(&mut self, path: impl AsRef<Path>) -> Result<(), Error> {
        let error = checkpoint::restore(self.host.calls(), &mut self.driver, path.as_ref())?;
        if let Some(estimator) = &mut self.estimator {
            *estimator = Estimator::new(&self.driver, error);
        }
        Ok(())
    }
}

impl<S> fmt::Debug for Solver<S> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Solver")
            .field("t", &self.driver.t())
            .field("stats", self.host.stats())
            .finish_non_exhaustive()
    }
}
