//! The time loop of `run`, with its progress bar, trace, frames and checkpoints.

use std::ops::ControlFlow;
use std::path::Path;
use std::time::Instant;

use indicatif::{ProgressBar, ProgressStyle};
use limm_core::{Reached, Report, Solver, Stats, System};

use super::Args;
use super::checkpoints::{catch_interrupts, check_replaceable, is_interrupted};
use super::frames::{self, Frames};
use crate::catalogue::Layout;
use crate::console::note;
use crate::course::Course;
use crate::plot::film::Film;
use crate::plot::run::Trace;
use crate::setup::Setup;
use crate::{Result, files, methods};

const PROGRESS_TICKS: u64 = 1000;

const FRAMES_ELSEWHERE: &str = "the first rank cannot write its frames; see its message";

/// One run on one process.
pub(super) struct Job<'a> {
    pub(super) args: &'a Args,
    pub(super) setup: &'a Setup,
    pub(super) t_end: f64,
    pub(super) started: Instant,
    /// Whether this process talks to the user.
    pub(super) is_lead: bool,
    /// Whether something holds on any rank.
    pub(super) on_any_rank: &'a dyn Fn(bool) -> bool,
    pub(super) layout: &'a Layout,
}

/// The result of a run.
pub(super) struct Finished {
    pub(super) t: f64,
    pub(super) y: Vec<f64>,
    pub(super) stats: Stats,
    /// The comparison methods have none.
    pub(super) report: Option<Report>,
    pub(super) estimated_error: Option<f64>,
    pub(super) seconds: f64,
    pub(super) trace: Trace,
    pub(super) film: Option<Film>,
}

/// Shows progress on a terminal, and records the steps if they are to be drawn.
struct Watch {
    bar: Option<ProgressBar>,
    trace: Option<Trace>,
    t_end: f64,
}

impl Watch {
    fn step(&mut self, t: f64, size: f64, order: usize, y: &[f64]) {
        if let Some(bar) = &self.bar {
            bar.set_position((PROGRESS_TICKS as f64 * t / self.t_end) as u64);
        }
        if let Some(trace) = &mut self.trace {
            trace.record(t, size, order, y);
        }
    }
}

impl Job<'_> {
    fn watch(&self) -> Result<Watch> {
        let style =
            ProgressStyle::with_template("{wide_bar} {percent:>3}% of the time span, {elapsed}")?;
        let bar = ProgressBar::new(PROGRESS_TICKS)
            .with_style(style)
            .with_finish(indicatif::ProgressFinish::AndClear);
        let bar = Some(bar).filter(|bar| self.is_lead && !bar.is_hidden());
        Ok(Watch {
            bar,
            trace: (self.args.plot.is_some() && self.args.animation().is_none())
                .then(Trace::default),
            t_end: self.t_end,
        })
    }

    fn integrate_for_comparison(&self, system: &mut dyn System, y0: &[f64]) -> Result<Finished> {
        let (setup, mut watch) = (self.setup, self.watch()?);
        let mut times = frames::times(self.args, [0.0, self.t_end]);
        if times.is_empty() {
            times.push(self.t_end);
        }
        limm_linalg::check_memory(8.0 * times.len() as f64 * y0.len() as f64)?;
        let course = Course { y0, slope: &[], times: &times, rtol: setup.rtol, atol: setup.atol };
        let (samples, stats) =
            methods::solve(system, setup, &course, self.args.max_steps, &mut |step| {
                watch.step(step.t, step.size, step.order, step.y)
            })?;
        let (seconds, trace) = (self.started.elapsed().as_secs_f64(), watch.trace);
        let mut frames = Frames::open(self.args, self.layout, times.len())?;
        times
            .iter()
            .zip(samples.states.chunks(y0.len()))
            .try_for_each(|(&t, y)| frames.add(t, y))?;
        Ok(Finished {
            t: self.t_end,
            y: samples.states[samples.states.len() - y0.len()..].to_vec(),
            film: frames.film,
            stats,
            report: None,
            estimated_error: None,
            seconds,
            trace: trace.unwrap_or_default(),
        })
    }

    /// Fails on every rank if this is an error on any.
    fn agree<T>(&self, result: Result<T>, elsewhere: &str) -> Result<T> {
        if (self.on_any_rank)(result.is_err()) { result.and(Err(elsewhere.into())) } else { result }
    }

    /// `gather` makes the whole state from this rank's part, on the rank that talks to the user.
    pub(super) fn integrate<S: System>(
        &self,
        mut system: S,
        mut y: Vec<f64>,
        gather: impl Fn(&S, &[f64]) -> Result<Option<Vec<f64>>>,
    ) -> Result<Finished> {
        if self.setup.method.is_comparison() {
            return self.integrate_for_comparison(&mut system, &y);
        }
        let (args, mut watch) = (self.args, self.watch()?);
        // A file that is resumed gets the same check from that.
        let is_resumed =
            |path: &Path| args.resume.as_deref().map(files::resolve) == Some(files::resolve(path));
        if let Some(path) = args.checkpoint.as_deref().filter(|path| !is_resumed(path)) {
            let verdict = check_replaceable(&mut system, self.setup, &y, self.t_end, path);
            self.agree(verdict, "another rank's checkpoint is from another run; delete it")?;
        }
        let mut solver = Solver::new(
            system,
            [0.0, self.t_end],
            &y,
            self.setup.options().max_steps(args.max_steps),
        )?;
        if let Some(path) = &args.resume {
            solver.restore_checkpoint(path)?;
        } else if let Some(correction) = solver.initial_correction() {
            note(format_args!(
                "note: the initial state broke the algebraic equations; component {} was corrected most",
                correction.component
            ));
        }
        if args.checkpoint.is_some() {
            catch_interrupts()?;
        }
        let (first, times) = (solver.stats().steps, frames::times(args, [solver.t(), self.t_end]));
        let frames = self.is_lead.then(|| Frames::open(args, self.layout, times.len()));
        let (mut frames, mut times) =
            (self.agree(frames.transpose(), FRAMES_ELSEWHERE)?, &times[..]);
        // Frames are interpolated, so they change no step.
        let mut add_frames = |solver: &Solver<S>| -> Result<()> {
            let is_due = |t: &&f64| t.abs() <= solver.t().abs();
            while let Some(&t) = times.first().filter(is_due) {
                solver.interpolate(t, &mut y)?;
                let whole = gather(solver.system(), &y)?;
                let added =
                    frames.as_mut().zip(whole).map_or(Ok(()), |(frames, y)| frames.add(t, &y));
                self.agree(added, FRAMES_ELSEWHERE)?;
                times = &times[1..];
            }
            Ok(())
        };
        add_frames(&solver)?;
        loop {
            let mut added = Ok(());
            let reached = solver.advance_observed(self.t_end, |solver, reached| {
                if reached != Reached::Step {
                    return ControlFlow::Continue(());
                }
                let [from, to] = solver.last_step();
                watch.step(to, (to - from).abs(), solver.order(), solver.y());
                added = add_frames(solver);
                let due =
                    args.checkpoint.is_some() && solver.stats().steps % args.checkpoint_every == 0;
                if due || is_interrupted() || added.is_err() {
                    ControlFlow::Break(())
                } else {
                    ControlFlow::Continue(())
                }
            })?;
            if let Some(path) = &args.checkpoint {
                solver.save_checkpoint(path)?;
            }
            added?;
            let Some(path) = &args.checkpoint else { break };
            if reached == Reached::End {
                break;
            }
            // Ranks may hear the signal at different steps, so they ask each other.
            if (self.on_any_rank)(is_interrupted()) {
                return Err(format!(
                    "interrupted at t = {}; go on with --resume {}",
                    solver.t(),
                    path.display()
                )
                .into());
            }
            if solver.stats().steps - first >= args.max_steps {
                return Err(format!(
                    "the step limit is reached at t = {}; go on with --resume {}",
                    solver.t(),
                    path.display()
                )
                .into());
            }
        }
        add_frames(&solver)?;
        y.copy_from_slice(solver.y());
        // An estimate that fails must not cost the run its result.
        let estimate = args.estimate_error.then(|| solver.estimate_error()).transpose();
        let estimate = estimate.unwrap_or_else(|error| {
            self.is_lead
                .then(|| note(format_args!("note: the error cannot be estimated: {error}")));
            None
        });
        let seconds = self.started.elapsed().as_secs_f64();
        Ok(Finished {
            t: solver.t(),
            y,
            stats: *solver.stats(),
            report: Some(solver.report()),
            estimated_error: estimate.map(|estimate| estimate.largest),
            seconds,
            trace: watch.trace.unwrap_or_default(),
            film: frames.and_then(|frames| frames.film),
        })
    }
}
