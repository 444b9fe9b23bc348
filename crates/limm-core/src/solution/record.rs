//! Following a run, and keeping its outputs.

use std::ops::ControlFlow;

use ndarray::{Array2, Array3};

use super::{Occurrence, Solution, Step};
use crate::constraints::Constraints;
use crate::{Error, InputError, Options, Output, Reached, Solver, Stats, System};

/// Does one run. A success brings the least `rtol` of any rank, or 1 if all are zero.
pub(super) fn run(
    system: impl System,
    span: [f64; 2],
    y0: &[f64],
    options: Options,
) -> (Result<f64, Error>, Solution) {
    let description = system.describe();
    let shape = [options.sensitivities.len(), y0.len(), description.integrals];
    let mut record = Record {
        output: options.output.clone(),
        dense: options.dense_output,
        estimated_error: options.estimates_error.then_some(0.0),
        constraints: Constraints::new(&description),
        ..Record::default()
    };
    let (outcome, stats) = match Solver::new(system, span, y0, options) {
        Ok(mut solver) => {
            (record.follow(&mut solver, span[1]).map(|()| solver.least_rtol()), *solver.stats())
        }
        Err(error) => (Err(error), Stats::default()),
    };
    (outcome, record.finish(shape, stats))
}

/// A solution in the making.
#[derive(Default)]
struct Record {
    output: Output,
    dense: bool,
    constraints: Constraints,
    times: Vec<f64>,
    states: Vec<f64>,
    sensitivities: Vec<f64>,
    integrals: Vec<f64>,
    integral_sensitivities: Vec<f64>,
    errors: Vec<f64>,
    estimated_error: Option<f64>,
    events: Vec<Occurrence>,
    steps: Vec<Step>,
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
            let reached = solver.advance_with(t, |solver, reached| {
                kept = self.observe(solver, reached);
                if kept.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
            });
            let ended_early = !matches!(reached, Ok(Reached::Time | Reached::End));
            let asked = is_output && matches!(self.output, Output::Times(_)) && !ended_early;
            if asked || ((is_output || ended_early) && self.times.last() != Some(&solver.t())) {
                kept = kept.and(self.keep(solver));
            }
            let kept = kept.and_then(|()| self.keep_polynomial(solver));
            reached.and(solver.agree(kept))?;
            if ended_early {
                break;
            }
        }
        Ok(())
    }

    fn observe(&mut self, solver: &mut Solver<impl System>, reached: Reached) -> Result<(), Error> {
        if let Reached::Event(event) = reached {
            self.events.push(Occurrence { event, t: solver.t(), y: solver.view().to_owned() });
        }
        if self.output == Output::Steps && matches!(reached, Reached::Step | Reached::Event(_)) {
            self.keep(solver)?;
        }
        self.keep_polynomial(solver)
    }

    fn keep(&mut self, solver: &mut Solver<impl System>) -> Result<(), Error> {
        self.times.push(solver.t());
        self.states.extend_from_slice(solver.y());
        self.sensitivities.extend(solver.sensitivities());
        self.integrals.extend(solver.integrals());
        self.integral_sensitivities.extend(solver.integral_sensitivities());
        let Some(largest) = &mut self.estimated_error else { return Ok(()) };
        let estimate = solver.estimate_error().inspect_err(|_| {
            self.errors.resize(self.states.len(), f64::NAN);
            *largest = f64::NAN;
        })?;
        self.errors.extend(estimate.components);
        *largest = largest.max(estimate.largest);
        Ok(())
    }

    /// Brings the interpolant up to the solver's time, and checks that all this still fits in memory.
    fn keep_polynomial(&mut self, solver: &Solver<impl System>) -> Result<(), Error> {
        let is_new = self.steps.is_empty() || self.steps_seen != solver.stats().steps;
        if let Some(state) = (self.dense && is_new).then(|| solver.polynomial().ok()).flatten() {
            self.steps.push(Step { state, sensitivities: solver.sensitivity_polynomials() });
            self.steps_seen = solver.stats().steps;
        }
        if let Some(step) =
            self.steps.last_mut().filter(|_| self.steps_seen == solver.stats().steps)
        {
            step.state.end_at(solver.t());
        }
        let polynomials = self.steps.first().map_or(0, |step| 1 + step.sensitivities.len());
        let vectors = self.events.len() + 7 * polynomials * self.steps.len();
        let outputs = self.states.len() + self.sensitivities.len() + self.errors.len();
        let bytes = 8.0 * (vectors * solver.y().len() + outputs) as f64;
        if bytes > self.granted {
            limm_linalg::check_memory(0.5 * bytes).map_err(InputError::from)?;
            self.granted = 1.5 * bytes;
        }
        Ok(())
    }

    /// The shape is the number of sensitivities, of components and of integrals.
    fn finish(self, [columns, size, count]: [usize; 3], stats: Stats) -> Solution {
        let rows = self.times.len();
        let table =
            |values, width| Array2::from_shape_vec((rows, width), values).unwrap_or_default();
        let cube = |values, width| {
            Array3::from_shape_vec((rows, columns, width), values).unwrap_or_default()
        };
        Solution {
            times: self.times.into(),
            states: table(self.states, size),
            events: self.events,
            stats,
            sensitivities: cube(self.sensitivities, size),
            integrals: table(self.integrals, count),
            integral_sensitivities: cube(self.integral_sensitivities, count),
            errors: table(self.errors, size),
            estimated_error: self.estimated_error,
            steps: self.steps,
            constraints: self.constraints,
        }
    }
}
