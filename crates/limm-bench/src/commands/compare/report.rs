//! What `compare` prints for one problem.

use std::io::{self, Write};

use serde::Serialize;

use super::contest::{Contest, Pairing};
use super::matchup::Matchup;
use super::ratio::Ratio;
use super::sweep::{Run, Sweep, Time, Work};
use crate::commands::timing::duration;
use crate::measure::Supply;
use crate::measure::trial::Outcome;

const NAME_WIDTH: usize = 50;
const CELL_WIDTH: usize = 32;

/// Here and below, each list of times, work, ratios or winners has an element for each error.
#[derive(Serialize)]
pub(super) struct Report {
    pub(super) problem: &'static str,
    n: usize,
    unknowns: usize,
    pub(super) errors: Vec<f64>,
    reference_uncertainty: f64,
    solvers: Vec<Solver>,
    pub(super) comparisons: Vec<Comparison>,
    /// The default's time with a Jacobian over its time from `f` alone.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) with_jacobian_over_without: Vec<Ratio>,
}

#[derive(Serialize)]
struct Solver {
    name: String,
    times: Vec<Time>,
    work: Vec<Option<Work>>,
    runs: Vec<Run>,
}

#[derive(Serialize)]
pub(super) struct Comparison {
    pub(super) matchup: Matchup,
    row: Supply,
    /// The best peer's time over ours.
    pub(super) ratios: Vec<Ratio>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    best: Vec<Winners>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) rkc2_over_default: Vec<Ratio>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) default_over_fixed: Vec<Ratio>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    best_fixed: Vec<String>,
}

#[derive(Serialize)]
struct Winners {
    ours: String,
    peer: String,
    our_time: Time,
    peer_time: Time,
    our_work: Option<Work>,
    peer_work: Option<Work>,
}

impl Report {
    pub(super) fn new(contest: Contest, targets: &[f64]) -> Self {
        let comparisons =
            contest.pairings.iter().filter_map(|pair| compare(&contest, pair, targets)).collect();
        let ours = |matchup| {
            let pairing = contest.pairings.iter().find(|pairing| pairing.matchup == matchup)?;
            pairing.ours.first().map(|&i| &contest.sweeps[i])
        };
        let both = ours(Matchup::JacobianBest).zip(ours(Matchup::Rhs));
        let with_jacobian_over_without = targets.iter().filter_map(|&target| {
            both.map(|(with, without)| Ratio::of(with.time_to(target), without.time_to(target)))
        });
        let with_jacobian_over_without = with_jacobian_over_without.collect();
        let solvers = contest.sweeps.into_iter().map(|sweep| Solver {
            name: sweep.contender.to_string(),
            times: targets.iter().map(|&target| sweep.time_to(target)).collect(),
            work: targets.iter().map(|&target| sweep.work_to(target)).collect(),
            runs: sweep.runs,
        });
        let task = &contest.arena.task;
        Self {
            problem: task.name,
            n: task.n,
            unknowns: task.y0.len(),
            errors: targets.to_vec(),
            reference_uncertainty: contest.arena.reference.uncertainty,
            solvers: solvers.collect(),
            comparisons,
            with_jacobian_over_without,
        }
    }

    pub(super) fn print(&self, out: &mut impl Write) -> io::Result<()> {
        let Self { problem, n, unknowns, errors: targets, reference_uncertainty: gap, .. } = self;
        writeln!(out, "{problem} {n}: {unknowns} unknowns, reference good to {gap:.0e}")?;
        line(out, "time to an error of", targets.iter().map(|target| format!("{target:e}")))?;
        for solver in &self.solvers {
            let cells = solver.times.iter().map(|time| match *time {
                Time::Reached(seconds) => duration(seconds),
                Time::Above(seconds) => format!("stopped, > {}", duration(seconds)),
                Time::Failed => "failed".to_owned(),
                Time::OtherSide => "other side is faster".to_owned(),
            });
            line(out, &format!("  {}", solver.name), cells)?;
            let mut reasons = solver.runs.iter().filter_map(|run| match &run.outcome {
                Outcome::Failed { reason } => Some(reason),
                _ => None,
            });
            if let Some(reason) = reasons.next() {
                writeln!(out, "      failed runs: {}; the first: {reason}", 1 + reasons.count())?;
            }
        }
        if targets.iter().any(|&target| target < 3.0 * gap) {
            writeln!(out, "  The reference is too uncertain for the smallest of these errors.")?;
        }
        if self.comparisons.iter().any(|comparison| !comparison.ratios.is_empty()) {
            writeln!(out, "the peer's time over ours (we are given | the peer)")?;
        }
        self.comparisons.iter().try_for_each(|comparison| comparison.print(out))?;
        let ratios = self.with_jacobian_over_without.iter().map(Ratio::to_string);
        line(out, "our time with a Jacobian over that without", ratios)?;
        writeln!(out)
    }
}

/// `None` unless the default has someone to be compared with.
fn compare(contest: &Contest, pairing: &Pairing, targets: &[f64]) -> Option<Comparison> {
    let (ours, mut all) =
        (&contest.sweeps[*pairing.ours.first()?], Comparison::new(pairing.matchup));
    for &target in targets {
        let our_time = ours.time_to(target);
        let name = |sweep: &Sweep| match sweep.time_to(target) {
            Time::Reached(_) => sweep.contender.to_string(),
            Time::Above(_) => format!("{}, stopped", sweep.contender),
            Time::Failed | Time::OtherSide => "all failed".to_owned(),
        };
        // A bound may count in the favour of others, but never in ours.
        if let Some(peer) = contest.best(&pairing.peers, target) {
            let peer_time = peer.time_to(target);
            all.ratios.push(Ratio::of(peer_time, our_time));
            all.best.push(Winners {
                ours: name(ours),
                peer: name(peer),
                our_time,
                peer_time,
                our_work: ours.work_to(target),
                peer_work: peer.work_to(target),
            });
        }
        if let Some(rkc) = contest.best(&pairing.explicit, target) {
            all.rkc2_over_default.push(Ratio::of(rkc.time_to(target), our_time));
        }
        if let Some(fixed) = contest.best(&pairing.fixed, target) {
            all.default_over_fixed.push(Ratio::of(our_time, fixed.time_to(target)));
            all.best_fixed.push(name(fixed));
        }
    }
    pairing.sides()[1..].iter().any(|side| !side.is_empty()).then_some(all)
}

impl Comparison {
    /// One with no figures yet.
    pub(super) fn new(matchup: Matchup) -> Self {
        Self {
            matchup,
            row: matchup.supply(),
            ratios: Vec::new(),
            best: Vec::new(),
            rkc2_over_default: Vec::new(),
            default_over_fixed: Vec::new(),
            best_fixed: Vec::new(),
        }
    }

    fn print(&self, out: &mut impl Write) -> io::Result<()> {
        let work = |work: Option<Work>| {
            work.map_or("-".into(), |work| format!("{} steps, {} of f", work.steps, work.rhs_evals))
        };
        let title = format!("  {}", self.matchup.title());
        if self.ratios.is_empty() {
            writeln!(out, "{title}")?;
        }
        line(out, &title, self.ratios.iter().map(Ratio::to_string))?;
        line(out, "      ours", self.best.iter().map(|best| best.ours.clone()))?;
        line(out, "", self.best.iter().map(|best| work(best.our_work)))?;
        line(out, "      peer", self.best.iter().map(|best| best.peer.clone()))?;
        line(out, "", self.best.iter().map(|best| work(best.peer_work)))?;
        line(
            out,
            "      RKC2's time over ours",
            self.rkc2_over_default.iter().map(Ratio::to_string),
        )?;
        let ratios = self.default_over_fixed.iter().map(Ratio::to_string);
        line(out, "      our time over that of the best fixed choice", ratios)?;
        line(out, "", self.best_fixed.iter().cloned())
    }
}

/// Prints nothing if there are no cells.
fn line(out: &mut impl Write, name: &str, cells: impl Iterator<Item = String>) -> io::Result<()> {
    let cells: String = cells.map(|cell| format!(" {cell:>CELL_WIDTH$}")).collect();
    if cells.is_empty() { Ok(()) } else { writeln!(out, "{name:NAME_WIDTH$}{cells}") }
}
