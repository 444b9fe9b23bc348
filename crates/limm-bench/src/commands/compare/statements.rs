//! `limm-bench compare statements`: what a problem costs when it is stated in other ways.

use std::io::Write;
use std::ops::ControlFlow;
use std::path::Path;

use cpu_time::ProcessTime;
use limm_core::{Choice, Options, Reached, Solver, Stats};
use serde::Serialize;

use super::super::timing::duration;
use crate::Result;
use crate::course::MAX_STEPS;
use crate::measure::{Reference, Restated, Statement, Supply, Task, name_of, supplied};

const TOLERANCE: f64 = 1e-5;

/// The equal parts into which saves and restarts cut a run.
const PARTS: usize = 20;

/// A run is stopped once it has taken this many times as long as the plain one.
const PATIENCE: f64 = 12.0;

/// The steps between looks at the clock.
const LOOK_EVERY: u64 = 16;

#[derive(Serialize)]
struct Run {
    statement: Statement,
    /// Without the writing of checkpoints.
    seconds: f64,
    /// Absent if the run failed or was stopped.
    error: Option<f64>,
    stats: Stats,
    choices: Vec<Choice>,
}

#[derive(Serialize)]
struct Problem {
    problem: String,
    scale: f64,
    /// The first is the plain one.
    runs: Vec<Run>,
}

#[derive(Default, Serialize)]
pub(super) struct Report {
    problems: Vec<Problem>,
}

/// What happens at one time of a run.
#[derive(Clone, Copy)]
enum Pause {
    Output,
    Save,
    Restart,
}

/// A problem with its reference, and a file for its checkpoints.
pub(super) struct Subject<'a> {
    pub(super) task: &'a mut Task,
    pub(super) reference: &'a Reference,
    pub(super) checkpoint: &'a Path,
}

impl Subject<'_> {
    fn pauses(&self, statement: Statement) -> Vec<(f64, Pause)> {
        let mut pauses: Vec<_> = self.task.times.iter().map(|&t| (t, Pause::Output)).collect();
        let times = (1..PARTS).map(|part| self.task.problem.t_end * part as f64 / PARTS as f64);
        match statement {
            Statement::Saves => pauses.extend(times.map(|t| (t, Pause::Save))),
            Statement::Restarts => pauses.extend(times.map(|t| (t, Pause::Restart))),
            _ => {}
        }
        pauses.sort_by(|a, b| a.0.total_cmp(&b.0));
        pauses
    }

    /// Runs one statement from `f` alone, for at most about `limit` seconds.
    fn run(&mut self, statement: Statement, limit: f64) -> Result<Run> {
        let pauses = self.pauses(statement);
        let Task { problem, y0, .. } = &mut *self.task;
        let atol = TOLERANCE * problem.atol_ratio;
        let end = problem.t_end;
        let mut calls = 0;
        let system =
            Restated::new(supplied(problem, Supply::Rhs, &mut calls)?, y0.len(), statement);
        let options = Options::new().tolerances(TOLERANCE, system.atol(atol)).max_steps(MAX_STEPS);
        let span = [0.0, system.time(end)];
        let y0 = system.initial_state(y0);

        let mut run = Run {
            statement,
            seconds: limit,
            error: None,
            stats: Stats::default(),
            choices: Vec::new(),
        };
        let mut states = Vec::new();
        let mut writing = 0.0;
        let started = ProcessTime::now();
        let Ok(mut solver) = Solver::new(system, span, &y0, options) else { return Ok(run) };
        for (t, pause) in pauses {
            let reached = solver.advance_observed(solver.system().time(t), |solver, _| {
                let is_late = solver.stats().steps.is_multiple_of(LOOK_EVERY)
                    && started.elapsed().as_secs_f64() - writing > limit;
                if is_late { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            });
            if !matches!(reached, Ok(Reached::Time | Reached::End)) {
                break;
            }
            match pause {
                Pause::Output => states.extend(solver.system().original_state(solver.y())),
                Pause::Save => {
                    let asked = ProcessTime::now();
                    solver.save_checkpoint(self.checkpoint)?;
                    writing += asked.elapsed().as_secs_f64();
                }
                Pause::Restart => solver.set_state(&solver.y().to_vec())?,
            }
        }
        let seconds = started.elapsed().as_secs_f64() - writing;
        run.stats = *solver.stats();
        run.choices = solver.report().choices;
        drop(solver);
        run.error =
            Some(self.task.error(&states, &self.reference.states)).filter(|e| e.is_finite());
        run.seconds = if run.error.is_some() { seconds } else { limit };
        Ok(run)
    }

    /// The quickest of so many runs.
    fn best_run(&mut self, statement: Statement, limit: f64, repeats: u32) -> Result<Run> {
        let mut best = self.run(statement, limit)?;
        let repeats = if best.error.is_some() { repeats } else { 1 };
        for _ in 1..repeats {
            best.seconds = best.seconds.min(self.run(statement, limit)?.seconds);
        }
        Ok(best)
    }
}

impl Problem {
    /// The time and the error of one statement over those of the plain one.
    fn ratios(&self, index: usize) -> [f64; 2] {
        let [plain, run] = [&self.runs[0], &self.runs[index]];
        let error = run.error.zip(plain.error).map_or(f64::INFINITY, |(own, plain)| own / plain);
        [run.seconds / plain.seconds, error]
    }
}

impl Report {
    pub(super) fn add(
        &mut self,
        mut subject: Subject<'_>,
        scale: f64,
        statements: &[Statement],
        repeats: u32,
    ) -> Result<()> {
        let mut runs = vec![subject.best_run(Statement::Plain, f64::INFINITY, repeats)?];
        let limit = PATIENCE * runs[0].seconds;
        for &statement in statements.iter().filter(|&&one| one != Statement::Plain) {
            runs.push(subject.best_run(statement, limit, repeats)?);
        }
        self.problems.push(Problem { problem: subject.task.full_name(), scale, runs });
        Ok(())
    }

    pub(super) fn print(&self, out: &mut impl Write) -> Result<()> {
        let Some(first) = self.problems.first() else { return Ok(()) };
        writeln!(
            out,
            "The time of each statement over that of the plain one, from f alone at {TOLERANCE:e}."
        )?;
        writeln!(out, "A ! marks a run that failed, or was stopped at {PATIENCE}.")?;
        write!(out, "  {:<22}", "")?;
        for run in &first.runs {
            write!(out, "{:>11}", name_of(&run.statement))?;
        }
        let others = 1..first.runs.len();
        for problem in &self.problems {
            write!(out, "\n  {:<22}{:>11}", problem.problem, duration(problem.runs[0].seconds))?;
            for index in others.clone() {
                let mark = if problem.runs[index].error.is_some() { ' ' } else { '!' };
                write!(out, "{:>10.2}{mark}", problem.ratios(index)[0])?;
            }
        }
        let column =
            |index, part: usize| self.problems.iter().map(move |one| one.ratios(index)[part]);
        let count = self.problems.len() as f64;
        let rows: [(&str, &dyn Fn(usize) -> f64); 3] = [
            ("geometric mean", &|index| (column(index, 0).map(f64::ln).sum::<f64>() / count).exp()),
            ("worst", &|index| column(index, 0).fold(0.0, f64::max)),
            ("worst ratio of errors", &|index| column(index, 1).fold(0.0, f64::max)),
        ];
        for (label, figure) in rows {
            write!(out, "\n  {label:<33}")?;
            others.clone().try_for_each(|index| write!(out, "{:>10.2} ", figure(index)))?;
        }
        Ok(writeln!(out, "\n")?)
    }
}
