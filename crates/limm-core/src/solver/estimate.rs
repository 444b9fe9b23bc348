//! The estimate of the global error.
//!
//! A second run follows the first at a tighter tolerance, and the estimate is their difference. Unlike
//! transported local errors, that sees what the solves, the resampling and the events leave.

use limm_linalg::kernels::update;
use ndarray::Array1;

use super::driver::Driver;
use super::{Reached, Solver};
use crate::host::{Calls, Host};
use crate::norm::Rule;
use crate::{Cause, Error, InputError, Options, System};

/// The second run's share of the tolerances. At order 5 it then takes 1.3 times the steps.
const TIGHTENING: f64 = 0.2;

/// The second run may take this many times the steps of the first, beyond the limit of one call.
const MAX_STEP_RATIO: u64 = 10;

/// How far the computed state is estimated to be from the true solution.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ErrorEstimate {
    /// The computed less the true value of each component.
    pub components: Array1<f64>,
    /// The largest `|error| / (atol / rtol + |y|)` over all components and ranks.
    pub largest: f64,
}

/// The second run. It goes on only when an estimate is asked for.
pub(super) enum Reference {
    /// It will start from this state, with the first run's controls as they are by then.
    Waiting {
        t: f64,
        y: Vec<f64>,
        resets: u64,
    },
    Running {
        host: Box<Host<()>>,
        driver: Box<Driver>,
    },
    /// It has failed while the first run was being changed. The next estimate returns that error.
    Lost(Option<Error>),
}

impl<S: System> Solver<S> {
    /// Estimates the error of the present state, which all steps so far have added up to. The work
    /// is not counted in the [statistics](Self::stats).
    ///
    /// # Errors
    /// If the run has no [`Options::estimate_error`], or cannot be repeated at a tighter tolerance.
    pub fn estimate_error(&mut self) -> Result<ErrorEstimate, Error> {
        let components = self.error()?;
        let (rule, y) = (&self.driver.stepper.norm.rule, self.driver.state());
        let shares = (0..y.len()).map(|i| rule.relative_error(i, components[i], y[i]));
        let largest = Calls::largest(&mut self.host, shares.fold(0.0, f64::max));
        Ok(ErrorEstimate { components: components.into(), largest })
    }

    /// Brings the second run to the present time, and returns the difference.
    fn error(&mut self) -> Result<Vec<f64>, Error> {
        let refuse = |what, remedy| Err(InputError::Unsupported { what, remedy }.into());
        let (mut host, mut driver) = match self.reference.take() {
            None => {
                return refuse(
                    "the run keeps no estimate of its error",
                    "set Options::estimate_error",
                );
            }
            Some(Reference::Running { host, driver }) => {
                (host.with_system(&mut self.host.system), *driver)
            }
            Some(Reference::Waiting { t, y, resets }) => {
                let started = Self::start_reference(&mut self.host.system, &self.driver, t, &y);
                self.reference = Some(Reference::Waiting { t, y, resets });
                let (host, mut driver) = started?;
                driver.resets = resets;
                (host, driver)
            }
            Some(Reference::Lost(error)) => {
                self.reference = Some(Reference::Lost(None));
                let what = "the estimate of the error was lost when the run was changed";
                return error.map_or(refuse(what, "begin a new run"), Err);
            }
        };
        // The runs share the system's own solver, and each must set it up for itself.
        if host.description.shifted.is_some() {
            driver.stepper.linear.jumped();
            self.driver.stepper.linear.jumped();
        }
        let limit = MAX_STEP_RATIO.saturating_mul(self.host.stats.steps);
        let followed = driver.follow(&mut host, &self.driver, limit);
        let mut error = self.driver.state().to_vec();
        update(&mut error, [driver.state()], |own, [tighter]| own - tighter);
        let (host, driver) = (Box::new(host.with_system(())), Box::new(driver));
        self.reference = Some(Reference::Running { host, driver });
        followed.map(|()| error)
    }

    fn start_reference<'a>(
        system: &'a mut S,
        first: &Driver,
        t: f64,
        y: &[f64],
    ) -> Result<(Host<&'a mut S>, Driver), Error> {
        let Rule::Tolerances { rtol, atol } = &first.stepper.norm.rule else {
            let what = "the error cannot be estimated under a function for the weights";
            return Err(InputError::Unsupported { what, remedy: "give tolerances" }.into());
        };
        let mut options = Options { estimates_error: false, ..first.options.clone() }
            .tolerances(rtol.times(TIGHTENING), atol.times(TIGHTENING))
            .stops(first.stops.times())
            .sensitivities([]);
        options.initial_values = crate::InitialValues::Correct;
        let mut host = Host::new(system, y.len())?;
        host.description.integrals = 0;
        let driver = Driver::new(&mut host, [t, first.stops.end], y, options)?;
        Ok((host, driver))
    }

    /// Has the second run start from the present state, if the options ask for an estimate.
    pub(super) fn begin_reference(&mut self) {
        if self.driver.options.estimates_error {
            self.seed_reference(&vec![0.0; self.host.size]);
        }
    }

    /// Has the second run start again from the present state, less this error.
    pub(super) fn seed_reference(&mut self, error: &[f64]) {
        let (t, mut y) = (self.t(), self.y().to_vec());
        update(&mut y, [error], |y, [error]| y - error);
        self.host.constraints.enforce(&mut y);
        self.driver.longest_quiet_step = 0.0;
        self.reference = Some(Reference::Waiting { t, y, resets: self.driver.resets });
    }

    /// Has the second run take the system's new pattern too.
    pub(super) fn reload_reference_pattern(&mut self) -> Result<(), Error> {
        let running = self.reference.take_if(|it| matches!(it, Reference::Running { .. }));
        let Some(Reference::Running { host, mut driver }) = running else { return Ok(()) };
        let mut host = host.with_system(&mut self.host.system);
        let reloaded = driver.reload_pattern(&mut host);
        self.reference = Some(Reference::Running { host: Box::new(host.with_system(())), driver });
        reloaded
    }

    /// Makes a change to the run that the second run must follow. The error so far carries over.
    pub(super) fn change<T>(&mut self, change: impl FnOnce(&mut Self) -> T) -> T {
        if self.reference.is_none() {
            return change(self);
        }
        let error = self.seeded_error().map_or_else(|| self.error(), Ok);
        let result = change(self);
        match error {
            Ok(error) => self.seed_reference(&error),
            Err(failure) => self.reference = Some(Reference::Lost(Some(failure))),
        }
        result
    }

    /// The present error, if the second run is waiting to start from the present time.
    pub(super) fn seeded_error(&self) -> Option<Vec<f64>> {
        match &self.reference {
            Some(Reference::Waiting { t, y, .. }) if *t == self.t() => {
                Some(self.y().iter().zip(y).map(|(own, tighter)| own - tighter).collect())
            }
            _ => None,
        }
    }
}

impl Driver {
    /// Goes on to the time of `first`. If that stands at a reset, it goes on to its own reset there.
    fn follow(&mut self, host: &mut Calls<'_>, first: &Self, steps: u64) -> Result<(), Error> {
        let limit = steps.saturating_add(self.options.max_steps);
        // It must not step over a pulse that the spacing of the outputs has let the first run see.
        let spacing = first.longest_quiet_step;
        self.output_spacing = if spacing > 0.0 { spacing } else { f64::INFINITY };
        let mut advance = |own: &mut Self, to: f64, is_done: &dyn Fn(&Self) -> bool| {
            while !own.stops.precedes(to, own.t) && !is_done(own) {
                if host.stats.steps > limit {
                    return Err(
                        own.failure(Cause::StepLimit { limit, hindrance: host.stats.hindrance })
                    );
                }
                if let Reached::Time | Reached::End = own.next(host, to)? {
                    break;
                }
            }
            Ok(())
        };
        advance(self, first.t, &|_| false)?;
        let (t, pause) = first.last_reset;
        if t == first.t {
            advance(self, first.stops.earlier(t + pause, first.stops.end), &|own| {
                own.resets >= first.resets
            })?;
        }
        Ok(())
    }
}
