//! `limm-bench compare --estimates`: the estimate of the global error against the true one.

use std::io::Write;

use cpu_time::ProcessTime;
use limm_core::{Options, Solver};
use serde::Serialize;

use crate::Result;
use crate::measure::{Reference, Supply, Task, supplied};

const TOLERANCES: [f64; 6] = [1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8];

/// An estimate counts as right within this factor.
const FACTOR: f64 = 10.0;

/// A true error is known only if it is this many times the doubt in the reference.
const CLEARANCE: f64 = 3.0;

#[derive(Serialize)]
struct Run {
    tolerance: f64,
    /// Each is the largest over the outputs.
    error: f64,
    estimated: f64,
    /// The time of the run with its estimates, over that of the run alone.
    cost: f64,
}

#[derive(Serialize)]
struct Problem {
    problem: String,
    uncertainty: f64,
    runs: Vec<Run>,
    /// The tolerances at which the run or its estimate failed.
    failures: Vec<f64>,
}

#[derive(Default, Serialize)]
pub(super) struct Report {
    problems: Vec<Problem>,
}

impl Run {
    fn measure(task: &mut Task, reference: &Reference, tolerance: f64) -> Result<Self> {
        let (ratio, mut calls) = (task.problem.atol_ratio, 0);
        let options = Options::new().tolerances(tolerance, tolerance * ratio).estimate_error();
        let span = [0.0, task.problem.t_end];
        let (system, started) =
            (supplied(&mut task.problem, Supply::Jacobian, &mut calls)?, ProcessTime::now());
        let mut solver = Solver::new(system, span, &task.y0, options)?;
        let (mut states, mut estimated, mut estimating) = (Vec::new(), 0.0f64, 0.0);
        for &t in &task.times {
            solver.advance_to(t)?;
            states.extend_from_slice(solver.y());
            let asked = ProcessTime::now();
            estimated = estimated.max(solver.estimate_error()?.largest);
            estimating += asked.elapsed().as_secs_f64();
        }
        let seconds = started.elapsed().as_secs_f64();
        drop(solver);
        let error = task.error(&states, &reference.states);
        Ok(Self { tolerance, error, estimated, cost: seconds / (seconds - estimating) })
    }
}

impl Report {
    pub(super) fn add(&mut self, task: &mut Task, reference: &Reference) {
        let (mut runs, mut failures) = (Vec::new(), Vec::new());
        for tolerance in TOLERANCES {
            match Run::measure(task, reference, tolerance) {
                Ok(run) => runs.push(run),
                Err(_) => failures.push(tolerance),
            }
        }
        self.problems.push(Problem {
            problem: task.full_name(),
            uncertainty: reference.uncertainty,
            runs,
            failures,
        });
    }

    pub(super) fn print(&self, out: &mut impl Write) -> Result<()> {
        writeln!(
            out,
            "The estimated over the true error, at tolerances from 1e-3 to 1e-8, and the mean cost in plain solves."
        )?;
        writeln!(out, "A ? marks a true error that the reference cannot resolve.")?;
        let (mut ratios, mut costs, mut failures) = (Vec::new(), Vec::new(), 0);
        for Problem { problem, uncertainty, runs, failures: failed } in &self.problems {
            write!(out, "  {problem:<26}")?;
            for tolerance in TOLERANCES {
                let cell = runs.iter().find(|run| run.tolerance == tolerance).map_or(
                    "failed".into(),
                    |run| {
                        let (ratio, is_known) =
                            (run.estimated / run.error, run.error > CLEARANCE * uncertainty);
                        ratios.extend(is_known.then_some(ratio));
                        format!("{ratio:.2}{}", if is_known { "" } else { "?" })
                    },
                );
                write!(out, "{cell:>8}")?;
            }
            writeln!(
                out,
                "{:>9.2}",
                runs.iter().map(|run| run.cost).sum::<f64>() / runs.len() as f64
            )?;
            costs.extend(runs.iter().map(|run| run.cost));
            failures += failed.len();
        }
        let count = |test: fn(f64) -> bool| ratios.iter().filter(|&&ratio| test(ratio)).count();
        let (low, high) = (count(|ratio| ratio < 1.0 / FACTOR), count(|ratio| ratio > FACTOR));
        writeln!(
            out,
            "Of {} runs, {low} are over {FACTOR} times too low and {high} too high; {failures} more failed.",
            ratios.len()
        )?;
        costs.sort_by(f64::total_cmp);
        let at = |share: f64| {
            costs.get((share * (costs.len() as f64 - 1.0)) as usize).unwrap_or(&f64::NAN)
        };
        Ok(writeln!(
            out,
            "The cost is {:.2} in the median, {:.2} at the ninth decile and {:.2} at most.\n",
            at(0.5),
            at(0.9),
            at(1.0)
        )?)
    }
}
