//! A whole run in one call.

use std::fmt;
use std::ops::ControlFlow;

use ndarray::{Array1, Array2, ArrayView1};

use crate::constraints::Constraints;
use crate::{
    Error, InputError, Options, Output, Polynomial, Reached, Solver, State, Stats, System,
};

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
    steps: Vec<Polynomial>,
    constraints: Constraints,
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

    /// The polynomial of the step that covers `t`, for its derivatives.
    ///
    /// # Errors
    /// As [`interpolate`](Self::interpolate).
    pub fn polynomial_at(&self, t: f64) -> Result<&Polynomial, Error> {
        let (Some(first), Some(last)) = (self.steps.first(), self.steps.last()) else {
            let (what, remedy) = ("the run has kept no interpolant", "set Options::dense_output");
            return Err(InputError::Unsupported { what, remedy }.into());
        };
        let (from, to) = (first.span()[0], last.span()[1]);
        crate::solver::check_time("the interpolation time", t, [from, to])?;
        let passed =
            |step: &Polynomial| if from <= to { step.span()[1] < t } else { step.span()[1] > t };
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
    system: impl System,
    span: [f64; 2],
    y0: &(impl State + ?Sized),
    options: Options,
) -> Result<Solution, Unfinished> {
    let y0 = y0.values();
    let mut record = Record {
        output: options.output.clone(),
        dense: options.dense_output,
        constraints: Constraints::new(&system.describe()),
        ..Record::default()
    };
    let (outcome, stats) = match Solver::new(system, span, &*y0, options) {
        Ok(mut solver) => (record.follow(&mut solver, span[1]), *solver.stats()),
        Err(error) => (Err(error), Stats::default()),
    };
    let solution = record.finish(y0.len(), stats);
    match outcome {
        Ok(()) => Ok(solution),
        Err(error) => Err(Unfinished { error, solution: Box::new(solution) }),
    }
}

/// A solution in the making.
#[derive(Default)]
struct Record {
    output: Output,
    dense: bool,
    constraints: Constraints,
    times: Vec<f64>,
    states: Vec<f64>,
    events: Vec<Occurrence>,
    steps: Vec<Polynomial>,
    /// The count of steps when the latest polynomial was taken.
    steps_seen: u64,
    /// The bytes that are known to fit in memory.
    granted: f64,
}

impl Record {
    fn follow(&mut self, solver: &mut Solver<impl System>, end: f64) -> Result<(), Error> {
        let times = match &self.output {
            Output::Times(times) => solver.check_outputs(times).map(|()| times.clone())?,
            _ => vec![solver.t(), end],
        };
        for (t, is_output) in
            times.into_iter().map(|t| (t, true)).chain(end.is_finite().then_some((end, false)))
        {
            let mut kept = Ok(());
            let reached = solver.advance_observed(t, |solver, reached| {
                kept = self.observe(solver, reached);
                if kept.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
            });
            let ended_early = !matches!(reached, Ok(Reached::Time | Reached::End));
            let asked = is_output && matches!(self.output, Output::Times(_)) && !ended_early;
            if asked || ((is_output || ended_early) && self.times.last() != Some(&solver.t())) {
                self.keep(solver);
            }
            let kept = kept.and_then(|()| self.keep_polynomial(solver));
            reached.and(solver.agree(kept))?;
            if ended_early {
                break;
            }
        }
        Ok(())
    }

    fn observe(&mut self, solver: &Solver<impl System>, reached: Reached) -> Result<(), Error> {
        if let Reached::Event(event) = reached {
            self.events.push(Occurrence { event, t: solver.t(), y: solver.view().to_owned() });
        }
        if self.output == Output::Steps && matches!(reached, Reached::Step | Reached::Event(_)) {
            self.keep(solver);
        }
        self.keep_polynomial(solver)
    }

    fn keep(&mut self, solver: &Solver<impl System>) {
        self.times.push(solver.t());
        self.states.extend_from_slice(solver.y());
    }

    /// Brings the interpolant up to the solver's time, and checks that all this still fits in memory.
    fn keep_polynomial(&mut self, solver: &Solver<impl System>) -> Result<(), Error> {
        let is_new = self.steps.is_empty() || self.steps_seen != solver.stats().steps;
        if let Some(step) = (self.dense && is_new).then(|| solver.polynomial().ok()).flatten() {
            self.steps.push(step);
            self.steps_seen = solver.stats().steps;
        }
        if let Some(step) =
            self.steps.last_mut().filter(|_| self.steps_seen == solver.stats().steps)
        {
            step.end_at(solver.t());
        }
        let vectors = self.times.len() + self.events.len() + 7 * self.steps.len();
        let bytes = 8.0 * (vectors * solver.y().len()) as f64;
        if bytes > self.granted {
            limm_linalg::check_memory(0.5 * bytes).map_err(InputError::from)?;
            self.granted = 1.5 * bytes;
        }
        Ok(())
    }

    fn finish(self, size: usize, stats: Stats) -> Solution {
        let Self { times, states, events, steps, constraints, .. } = self;
        let states = Array2::from_shape_vec((times.len(), size), states).unwrap_or_default();
        Solution { times: times.into(), states, events, stats, steps, constraints }
    }
}
