//! What a whole run returns.

use std::fmt;

use ndarray::{Array1, Array2, Array3, ArrayView1};

use crate::constraints::Constraints;
use crate::validate::check_time;
use crate::{Error, InputError, Polynomial, Stats};

/// What a run has computed.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// The times that [`Options::output`](crate::Options::output) asks for, as far as the run came. If it ended early, at a
    /// terminal event or a failure, the time of that comes last.
    pub times: Array1<f64>,
    /// The state at each time, as a row.
    pub states: Array2<f64>,
    /// The events, in the order of the run.
    pub events: Vec<Occurrence>,
    /// The work done.
    pub stats: Stats,
    /// The [sensitivities](crate::Options::sensitivities), by time, sensitivity and component.
    pub sensitivities: Array3<f64>,
    /// The [integrals](crate::SystemExt::with_integrals) up to each time, as a row.
    pub integrals: Array2<f64>,
    /// Their derivatives, by time, sensitivity and integral.
    pub integral_sensitivities: Array3<f64>,
    /// With [`Options::estimate_error`](crate::Options::estimate_error), the estimated error of each state, as a row. It is NaN where
    /// a failure has prevented it.
    pub errors: Array2<f64>,
    /// The largest `|error| / (atol / rtol + |y|)` in those rows.
    pub estimated_error: Option<f64>,
    interpolant: Interpolant,
}

/// The polynomials of one step.
#[derive(Clone, Debug)]
pub(super) struct Step {
    pub(super) state: Polynomial,
    pub(super) sensitivities: Vec<Polynomial>,
}

/// The polynomials of all steps, and the constraints that their values are held to.
#[derive(Clone, Debug, Default)]
pub(super) struct Interpolant {
    pub(super) steps: Vec<Step>,
    pub(super) constraints: Constraints,
}

/// The outputs of a run, one time after the other.
#[derive(Default)]
pub(super) struct Outputs {
    pub(super) times: Vec<f64>,
    pub(super) states: Vec<f64>,
    pub(super) sensitivities: Vec<f64>,
    pub(super) integrals: Vec<f64>,
    pub(super) integral_sensitivities: Vec<f64>,
    pub(super) errors: Vec<f64>,
    pub(super) estimated_error: Option<f64>,
    pub(super) events: Vec<Occurrence>,
}

/// The number of values of each kind at one time.
#[derive(Clone, Copy)]
pub(super) struct Shape {
    pub(super) components: usize,
    pub(super) sensitivities: usize,
    pub(super) integrals: usize,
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
    pub(super) fn new(
        outputs: Outputs,
        shape: Shape,
        interpolant: Interpolant,
        stats: Stats,
    ) -> Self {
        let rows = outputs.times.len();
        let table =
            |values, width| Array2::from_shape_vec((rows, width), values).unwrap_or_default();
        let cube = |values, width| {
            Array3::from_shape_vec((rows, shape.sensitivities, width), values).unwrap_or_default()
        };
        Self {
            times: outputs.times.into(),
            states: table(outputs.states, shape.components),
            events: outputs.events,
            stats,
            sensitivities: cube(outputs.sensitivities, shape.components),
            integrals: table(outputs.integrals, shape.integrals),
            integral_sensitivities: cube(outputs.integral_sensitivities, shape.integrals),
            errors: table(outputs.errors, shape.components),
            estimated_error: outputs.estimated_error,
            interpolant,
        }
    }

    /// The state at the last time. It is empty if there is none.
    pub fn last(&self) -> ArrayView1<'_, f64> {
        self.states.rows().into_iter().next_back().unwrap_or(ArrayView1::from(&[][..]))
    }

    /// The state at any time that the run has covered. At a reset it is the state just before.
    ///
    /// # Errors
    /// If the run had no [`Options::dense_output`](crate::Options::dense_output), or did not cover `t`.
    pub fn interpolate(&self, t: f64) -> Result<Array1<f64>, Error> {
        let mut y = vec![0.0; self.states.ncols()];
        self.polynomial_at(t)?.evaluate(t, &mut y)?;
        self.interpolant.constraints.enforce(&mut y);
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
        let (Some(first), Some(last)) =
            (self.interpolant.steps.first(), self.interpolant.steps.last())
        else {
            let what = "the run has kept no interpolant";
            let remedy = "set Options::dense_output";
            return Err(InputError::Unsupported { what, remedy }.into());
        };
        let [from, _] = first.state.span();
        let [_, to] = last.state.span();
        check_time("the interpolation time", t, [from, to])?;
        let passed = |step: &Step| {
            if from <= to { step.state.span()[1] < t } else { step.state.span()[1] > t }
        };
        Ok(self
            .interpolant
            .steps
            .get(self.interpolant.steps.partition_point(passed))
            .unwrap_or(last))
    }
}
