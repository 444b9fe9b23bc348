//! Following a run, and keeping its outputs.

use std::ops::ControlFlow;

use super::result::{Interpolant, Occurrence, Outputs, Shape, Solution, Step};
use crate::{Error, InputError, Options, Output, Reached, Solver, Stats, System};

type Run<'a> = Solver<&'a mut dyn System>;

/// Does one run. A success brings the least `rtol` of any rank, or 1 if all are zero.
pub(super) fn run(
    system: &mut dyn System,
    span: [f64; 2],
    y0: &[f64],
    options: Options,
) -> (Result<f64, Error>, Solution) {
    let settings = options.settings();
    let shape = Shape {
        components: y0.len(),
        sensitivities: settings.sensitivities.len(),
        integrals: system.describe().integrals,
    };
    let least_rtol = settings.rtol.least().unwrap_or(1.0);
    let mut record = Record {
        output: settings.output.clone(),
        is_dense: settings.dense_output,
        outputs: Outputs {
            estimated_error: settings.estimates_error.then_some(0.0),
            ..Outputs::default()
        },
        ..Record::default()
    };
    let mut stats = Stats::default();
    let outcome = Solver::new(system, span, y0, options).and_then(|mut solver| {
        record.interpolant.constraints =
            solver.parts().1.integrator().model().constraints().clone();
        let followed = record.follow(&mut solver, span[1]);
        stats = *solver.stats();
        followed.map(|()| solver.parts().0.least(least_rtol))
    });
    (outcome, Solution::new(record.outputs, shape, record.interpolant, stats))
}

/// A solution in the making.
#[derive(Default)]
struct Record {
    output: Output,
    is_dense: bool,
    outputs: Outputs,
    interpolant: Interpolant,
    /// The count of steps when the latest polynomial was taken.
    steps_seen: u64,
    /// The bytes that are known to fit in memory.
    granted: f64,
}

impl Record {
    fn follow(&mut self, solver: &mut Run<'_>, end: f64) -> Result<(), Error> {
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
            if asked
                || ((is_output || ended_early) && self.outputs.times.last() != Some(&solver.t()))
            {
                kept = kept.and(self.keep(solver));
            }
            let kept = kept.and_then(|()| self.keep_polynomial(solver));
            reached.and(solver.parts().0.agree(kept, InputError::OtherRank.into()))?;
            if ended_early {
                break;
            }
        }
        Ok(())
    }

    fn observe(&mut self, solver: &mut Run<'_>, reached: Reached) -> Result<(), Error> {
        if let Reached::Event(event) = reached {
            self.outputs.events.push(Occurrence {
                event,
                t: solver.t(),
                y: solver.view().to_owned(),
            });
        }
        if self.output == Output::Steps && matches!(reached, Reached::Step | Reached::Event(_)) {
            self.keep(solver)?;
        }
        self.keep_polynomial(solver)
    }

    fn keep(&mut self, solver: &mut Run<'_>) -> Result<(), Error> {
        self.outputs.times.push(solver.t());
        self.outputs.states.extend_from_slice(solver.y());
        self.outputs.sensitivities.extend(solver.sensitivities());
        self.outputs.integrals.extend(solver.integrals());
        self.outputs.integral_sensitivities.extend(solver.integral_sensitivities());
        let Some(largest) = &mut self.outputs.estimated_error else { return Ok(()) };
        let estimate = solver.estimate_error().inspect_err(|_| {
            self.outputs.errors.resize(self.outputs.states.len(), f64::NAN);
            *largest = f64::NAN;
        })?;
        self.outputs.errors.extend(estimate.components);
        *largest = largest.max(estimate.largest);
        Ok(())
    }

    /// Brings the interpolant up to the solver's time, and checks that all this still fits in memory.
    fn keep_polynomial(&mut self, solver: &mut Run<'_>) -> Result<(), Error> {
        let steps = solver.stats().steps;
        let is_new = self.interpolant.steps.is_empty() || self.steps_seen != steps;
        if let Some(state) = (self.is_dense && is_new).then(|| solver.polynomial().ok()).flatten() {
            let (_, driver) = solver.parts();
            let sensitivities = driver.view().sensitivity_polynomials(driver.columns());
            self.interpolant.steps.push(Step { state, sensitivities });
            self.steps_seen = steps;
        }
        if let Some(step) = self.interpolant.steps.last_mut().filter(|_| self.steps_seen == steps) {
            step.state.end_at(solver.t());
        }
        let bytes = 8.0 * self.numbers(solver.y().len()) as f64;
        if bytes > self.granted {
            limm_linalg::check_memory(0.5 * bytes).map_err(InputError::from)?;
            self.granted = 1.5 * bytes;
        }
        Ok(())
    }

    /// About how many numbers it holds, for a state of this size.
    fn numbers(&self, size: usize) -> usize {
        let Outputs { states, sensitivities, integrals, integral_sensitivities, errors, .. } =
            &self.outputs;
        let tables = [states, sensitivities, integrals, integral_sensitivities, errors];
        let steps = &self.interpolant.steps;
        let polynomials =
            steps.len() * steps.first().map_or(0, |step| 1 + step.sensitivities.len());
        tables.map(Vec::len).iter().sum::<usize>()
            + (self.outputs.events.len() + 7 * polynomials) * size
    }
}
