//! The estimate of the global error.
//!
//! A second run follows the first at a tighter tolerance, and the estimate is their difference. Unlike
//! transported local errors, that sees what the solves, the resampling and the events leave.

use limm_linalg::kernels::update;
use ndarray::Array1;

use crate::driver::{Change, Driver, Reached, Target};
use crate::host::{Calls, Host};
use crate::integrator::EstimateIs;
use crate::system::forward::Layer;
use crate::system::layer::With;
use crate::{Description, Error, InitialValues, InputError, System};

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

/// The owner of the second run, which goes on only when an estimate is asked for.
pub(crate) struct Estimator {
    second: SecondRun,
    /// The resets that the first run had behind it when the second one began.
    resets_before: u64,
}

enum SecondRun {
    /// It will start from `y`, which is the first run's state less `error`, with that run's controls as
    /// they are by then.
    Waiting {
        t: f64,
        y: Vec<f64>,
        error: Vec<f64>,
    },
    Running(Box<Host<()>>, Box<Driver>),
    /// It has failed while the first run was being changed. The next estimate returns that error.
    Lost(Option<Error>),
}

/// Hides the integrals, whose error is not estimated.
struct StateAlone;

impl<S: System> Layer<S> for StateAlone {
    fn describe(&self, description: &mut Description) {
        description.integrals = 0;
    }
}

impl Estimator {
    /// One for a run that has this error at its present time.
    pub(crate) fn new(first: &Driver, error: Vec<f64>) -> Self {
        let mut y = first.view().y().to_vec();
        update(&mut y, [&error], |y, [error]| y - error);
        first.integrator().model().constraints().enforce(&mut y);
        Self {
            second: SecondRun::Waiting { t: first.t(), y, error },
            resets_before: first.trail().resets,
        }
    }

    /// Makes a change to the first run, and has the second one follow it.
    pub(crate) fn apply(
        &mut self,
        host: &mut Calls<'_>,
        first: &mut Driver,
        change: Change<'_>,
    ) -> Result<(), Error> {
        match change.kept().estimate {
            EstimateIs::Kept => {
                let has_new_pattern = matches!(change, Change::Pattern);
                first.apply(host, change)?;
                if has_new_pattern {
                    self.with_second_run(host, |host, second| second.apply(host, Change::Pattern))?;
                }
                Ok(())
            }
            EstimateIs::CarriedOver => {
                let error = match self.known_error(first) {
                    Some(error) => Ok(error.to_vec()),
                    None => self.error(host, first),
                };
                let applied = first.apply(host, change);
                match error {
                    Ok(error) => *self = Self::new(first, error),
                    Err(failure) => self.second = SecondRun::Lost(Some(failure)),
                }
                applied
            }
            EstimateIs::Replaced => {
                let applied = first.apply(host, change);
                // A run that has taken no step has no error, even if its start has failed.
                if host.stats().steps == 0 {
                    *self = Self::new(first, vec![0.0; host.size()]);
                }
                applied
            }
        }
    }

    /// The present error, if the second run is waiting to start from the present time.
    pub(crate) fn known_error(&self, first: &Driver) -> Option<&[f64]> {
        match &self.second {
            SecondRun::Waiting { t, error, .. } if *t == first.t() => Some(error),
            _ => None,
        }
    }

    pub(crate) fn estimate(
        &mut self,
        host: &mut Calls<'_>,
        first: &mut Driver,
    ) -> Result<ErrorEstimate, Error> {
        let components = self.error(host, first)?;
        let y = first.view().y();
        let shares = (0..y.len()).map(|i| first.rule().relative_error(i, components[i], y[i]));
        let largest = host.largest(shares.fold(0.0, f64::max));
        Ok(ErrorEstimate { components: components.into(), largest })
    }

    /// Brings the second run to the present time, and returns the difference.
    fn error(&mut self, host: &mut Calls<'_>, first: &mut Driver) -> Result<Vec<f64>, Error> {
        match &mut self.second {
            SecondRun::Running(..) => {}
            SecondRun::Waiting { t, y, .. } => self.second = start(host, first, *t, y)?,
            SecondRun::Lost(failure) => {
                let what = "the estimate of the error was lost when the run was changed";
                let refusal = InputError::Unsupported { what, remedy: "begin a new run" };
                return Err(failure.take().unwrap_or(refusal.into()));
            }
        }
        let shares_a_solver = host.description().shifted.is_some();
        let max_steps = MAX_STEP_RATIO.saturating_mul(host.stats().steps);
        let resets = first.trail().resets - self.resets_before;
        let mut error = first.view().y().to_vec();
        self.with_second_run(host, |host, second| {
            // Each run must set the system's own solver up for itself.
            if shares_a_solver {
                second.outdate_setup();
                first.outdate_setup();
            }
            follow(host, second, first, resets, max_steps)?;
            update(&mut error, [second.view().y()], |own, [tighter]| own - tighter);
            Ok(())
        })?;
        Ok(error)
    }

    /// Lends the second run the system, if it is running.
    fn with_second_run(
        &mut self,
        host: &mut Calls<'_>,
        work: impl FnOnce(&mut Calls<'_>, &mut Driver) -> Result<(), Error>,
    ) -> Result<(), Error> {
        match std::mem::replace(&mut self.second, SecondRun::Lost(None)) {
            SecondRun::Running(records, mut driver) => {
                let mut own = records.with_system(With::new(host.system_mut(), StateAlone));
                let outcome = work(own.calls(), &mut driver);
                self.second = SecondRun::Running(Box::new(own.with_system(())), driver);
                outcome
            }
            other => {
                self.second = other;
                Ok(())
            }
        }
    }
}

fn start(host: &mut Calls<'_>, first: &Driver, t: f64, y: &[f64]) -> Result<SecondRun, Error> {
    let Some((rtol, atol)) = first.rule().tolerances() else {
        let what = "the error cannot be estimated under a function for the weights";
        return Err(InputError::Unsupported { what, remedy: "give tolerances" }.into());
    };
    let options = (first.options().clone().for_state_alone())
        .tolerances(rtol.times(TIGHTENING), atol.times(TIGHTENING))
        .stops(first.stops().times())
        .initial_values(InitialValues::Correct);
    let mut own = Host::new(With::new(host.system_mut(), StateAlone), y.len())?;
    let mut driver = Driver::new(own.calls(), [t, first.stops().end()], y, options)?;
    driver.expect_forcing(first.integrator().forcing());
    Ok(SecondRun::Running(Box::new(own.with_system(())), Box::new(driver)))
}

/// Takes the second run to the time of the first. If that stands at a reset, it goes on to its own reset
/// there, which is its number `resets`.
fn follow(
    host: &mut Calls<'_>,
    second: &mut Driver,
    first: &Driver,
    resets: u64,
    max_steps: u64,
) -> Result<(), Error> {
    let trail = first.trail();
    // It must not step over a pulse that the spacing of the outputs has let the first run see.
    let spacing =
        if trail.longest_quiet_step > 0.0 { trail.longest_quiet_step } else { f64::INFINITY };
    let max_steps = max_steps.saturating_add(second.settings().max_steps);
    let mut advance = |t: f64, resets: u64| {
        let target = Target { t, spacing, max_steps, steps_before: 0 };
        while !second.stops().precedes(t, second.t()) && second.trail().resets < resets {
            if let Reached::Time | Reached::End = second.advance(host, &target)? {
                break;
            }
        }
        Ok(())
    };
    advance(first.t(), u64::MAX)?;
    match trail.last_reset {
        Some((t, step)) if t == first.t() => {
            advance(first.stops().earlier(t + step, first.stops().end()), resets)
        }
        _ => Ok(()),
    }
}
