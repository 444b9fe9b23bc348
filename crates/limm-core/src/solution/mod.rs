//! A whole run in one call.

mod record;

use std::fmt;

use ndarray::{Array1, Array2, Array3, ArrayView1};

use crate::constraints::Constraints;
use crate::{Cause, Error, InputError, Options, Polynomial, State, Stats, System};

/// A run is tightened until its estimated error is this share of the target, since the estimate may be low.
const TARGET_SHARE: f64 = 0.5;

/// The least and the most that one more run multiplies the tolerances by.
const TIGHTENING: [f64; 2] = [1e-4, 0.3];

/// Below this `rtol`, the run that estimates the error would be lost in rounding.
const LEAST_RTOL: f64 = 1e-13;

const MAX_RUNS: usize = 12;

/// What a run has computed.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// The times that [`Options::output`] asks for, as far as the run came. If it ended early, at a
    /// terminal event or a failure, the time of that comes last.
    pub times: Array1<f64>,
    /// The state at each time, as a row.
    pub states: Array2<f64>,
    /// The events, in the order of the run.
    pub events: Vec<Occurrence>,
    /// The work done.
    pub stats: Stats,
    /// The [sensitivities](Options::sensitivities), by time, sensitivity and component.
    pub sensitivities: Array3<f64>,
    /// The [integrals](crate::SystemExt::with_integrals) up to each time, as a row.
    pub integrals: Array2<f64>,
    /// Their derivatives, by time, sensitivity and integral.
    pub integral_sensitivities: Array3<f64>,
    /// With [`Options::estimate_error`], the estimated error of each state, as a row. It is NaN where
    /// a failure has prevented it.
    pub errors: Array2<f64>,
    /// The largest `|error| / (atol / rtol + |y|)` in those rows.
    pub estimated_error: Option<f64>,
    steps: Vec<Step>,
    constraints: Constraints,
}

/// The polynomials of one step.
#[derive(Clone, Debug)]
struct Step {
    state: Polynomial,
    sensitivities: Vec<Polynomial>,
}

/// An event that has happened.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Occurrence {
    /// Its number.
    pub event: usize,
    /// Its time.
    pub t: f64,
    /// The state there, after any reset.
    pub y: Array1<f64>,
}

/// A run that has failed, with what it had computed by then. `?` turns it into its [`Error`].
#[non_exhaustive]
pub struct Unfinished {
    /// Why it failed.
    pub error: Error,
    /// The outputs so far, and the last good state. It has no rows if the run could not start.
    pub solution: Box<Solution>,
}

impl fmt::Debug for Unfinished {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Unfinished").field("error", &self.error).finish_non_exhaustive()
    }
}

impl fmt::Display for Unfinished {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.error.fmt(formatter)
    }
}

impl std::error::Error for Unfinished {}

impl From<Unfinished> for Error {
    fn from(unfinished: Unfinished) -> Self {
        unfinished.error
    }
}

impl Solution {
    /// The state at the last time. It is empty if there is none.
    pub fn last(&self) -> ArrayView1<'_, f64> {
        self.states.rows().into_iter().next_back().unwrap_or(ArrayView1::from(&[][..]))
    }

    /// The state at any time that the run has covered. At a reset it is the state just before.
    ///
    /// # Errors
    /// If the run had no [`Options::dense_output`], or did not cover `t`.
    pub fn interpolate(&self, t: f64) -> Result<Array1<f64>, Error> {
        let mut y = vec![0.0; self.states.ncols()];
        self.polynomial_at(t)?.evaluate(t, &mut y)?;
        self.constraints.enforce(&mut y);
        Ok(y.into())
    }

    /// The same for the sensitivities, each as a row.
    ///
    /// # Errors
    /// As [`interpolate`](Self::interpolate).
    pub fn interpolate_sensitivities(&self, t: f64) -> Result<Array2<f64>, Error> {
        let polynomials = &self.step_at(t)?.sensitivities;
        let mut rows = Array2::zeros((polynomials.len(), self.states.ncols()));
        for (polynomial, mut row) in polynomials.iter().zip(rows.rows_mut()) {
            polynomial.evaluate(t, row.as_slice_mut().unwrap_or_default())?;
        }
        Ok(rows)
    }

    /// The polynomial of the step that covers `t`, for its derivatives.
    ///
    /// # Errors
    /// As [`interpolate`](Self::interpolate).
    pub fn polynomial_at(&self, t: f64) -> Result<&Polynomial, Error> {
        Ok(&self.step_at(t)?.state)
    }

    fn step_at(&self, t: f64) -> Result<&Step, Error> {
        let (Some(first), Some(last)) = (self.steps.first(), self.steps.last()) else {
            let (what, remedy) = ("the run has kept no interpolant", "set Options::dense_output");
            return Err(InputError::Unsupported { what, remedy }.into());
        };
        let (from, to) = (first.state.span()[0], last.state.span()[1]);
        crate::solver::check_time("the interpolation time", t, [from, to])?;
        let passed = |step: &Step| {
            if from <= to { step.state.span()[1] < t } else { step.state.span()[1] > t }
        };
        Ok(self.steps.get(self.steps.partition_point(passed)).unwrap_or(last))
    }
}

/// Integrates from `span[0]` to `span[1]`, or to a terminal event.
///
/// If the end is infinite and there are output times, it stops at the last of those.
/// [`Options::output`] chooses the states to keep, and [`Options::dense_output`] adds an interpolant.
///
/// ```
/// use limm_core::{Options, Output, ode, solve};
///
/// let options = Options::new().output(Output::Times(vec![0.5, 1.0]));
/// let solution = solve(ode(|_, y, f| f[0] = -y[0]), [0.0, 1.0], &[1.0], options)?;
/// assert!((solution.states[[0, 0]] - (-0.5f64).exp()).abs() < 1e-5);
/// # Ok::<(), limm_core::Error>(())
/// ```
///
/// # Errors
/// If the input is refused or the integration cannot go on. The error holds what was computed.
pub fn solve(
    mut system: impl System,
    span: [f64; 2],
    y0: &(impl State + ?Sized),
    mut options: Options,
) -> Result<Solution, Unfinished> {
    let y0 = y0.values();
    let mut run = |options: &Options| match record::run(&mut system, span, &y0, options.clone()) {
        (Ok(rtol), solution) => Ok((rtol, solution)),
        (Err(error), solution) => Err(Unfinished { error, solution: Box::new(solution) }),
    };
    let (mut rtol, mut solution) = run(&options)?;
    let Some(target) = options.error_target else { return Ok(solution) };
    for runs in 1.. {
        let excess = solution.estimated_error.unwrap_or(0.0) / (TARGET_SHARE * target);
        if excess <= 1.0 {
            return Ok(solution);
        }
        let factor = (0.5 / excess).clamp(TIGHTENING[0], TIGHTENING[1]).max(LEAST_RTOL / rtol);
        if factor > 0.9 || runs == MAX_RUNS {
            break;
        }
        options = options.tightened(factor);
        (rtol, solution) = match run(&options) {
            // What worked at a looser tolerance has met the limits of the arithmetic or of the steps.
            Err(failure) if failure.error.cause().is_some_and(|cause| !cause.is_fatal()) => break,
            outcome => outcome?,
        };
    }
    let cause = Cause::Inaccurate { estimated: solution.estimated_error.unwrap_or(0.0) };
    let t = solution.times.last().copied().unwrap_or(span[0]);
    let error = Error::Integration { t, step_size: 0.0, cause };
    Err(Unfinished { error, solution: Box::new(solution) })
}
