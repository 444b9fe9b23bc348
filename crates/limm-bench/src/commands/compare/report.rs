//! What `compare` prints.

use std::fmt;
use std::io::{self, Write};

use serde::Serialize;

use super::contest::{Contest, Pairing};
use super::matchup::Matchup;
use super::sweep::{Run, Time};
use crate::commands::timing::duration;
use crate::measure::Supply;
use crate::measure::trial::Outcome;

const NAME_WIDTH: usize = 50;
const CELL_WIDTH: usize = 28;

/// The peer's time over ours.
#[derive(Clone, Copy, Serialize)]
#[serde(tag = "kind", content = "value", rename_all = "kebab-case")]
enum Ratio {
    Measured(f64),
    AtLeast(f64),
    AtMost(f64),
    Unknown,
}

impl fmt::Display for Ratio {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Measured(ratio) => write!(f, "{ratio:.2}x"),
            Self::AtLeast(ratio) => write!(f, "> {ratio:.2}x"),
            Self::AtMost(ratio) => write!(f, "< {ratio:.2}x"),
            Self::Unknown => f.write_str("-"),
        }
    }
}

#[derive(Serialize)]
pub(super) struct Report {
    problem: &'static str,
    n: usize,
    unknowns: usize,
    reference_uncertainty: f64,
    solvers: Vec<Solver>,
    comparisons: Vec<Comparison>,
}

#[derive(Serialize)]
struct Solver {
    name: String,
    times: Vec<Time>,
    runs: Vec<Run>,
}

/// Each list has an element for each target.
#[derive(Serialize)]
pub(super) struct Comparison {
    matchup: Matchup,
    row: Supply,
    ratios: Vec<Ratio>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    best: Vec<Winners>,
}

#[derive(Serialize)]
struct Winners {
    ours: String,
    peer: String,
}

impl Report {
    pub(super) fn new(contest: Contest, targets: &[f64]) -> Self {
        let comparisons =
            contest.pairings.iter().filter_map(|pair| compare(&contest, pair, targets)).collect();
        let solvers = contest.sweeps.into_iter().map(|sweep| Solver {
            name: sweep.contender.to_string(),
            times: targets.iter().map(|&target| sweep.time_to(target)).collect(),
            runs: sweep.runs,
        });
        let task = &contest.arena.task;
        Self {
            problem: task.name,
            n: task.n,
            unknowns: task.y0.len(),
            reference_uncertainty: contest.arena.reference.uncertainty,
            solvers: solvers.collect(),
            comparisons,
        }
    }

    pub(super) fn print(&self, out: &mut impl Write, targets: &[f64]) -> io::Result<()> {
        let Self { problem, n, unknowns, reference_uncertainty: gap, .. } = self;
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
        print_comparisons(out, &self.comparisons)
    }
}

fn compare(contest: &Contest, pairing: &Pairing, targets: &[f64]) -> Option<Comparison> {
    let (mut ratios, mut best) = (Vec::new(), Vec::new());
    for &target in targets {
        // A bound may count in the peers' favour, but never in ours.
        let ours = contest.fastest(&pairing.ours, target);
        let (ours, our_time) = ours.or(contest.best(&pairing.ours, target))?;
        let (peer, peer_time) = contest.best(&pairing.peers, target)?;
        ratios.push(match (peer_time, our_time) {
            (Time::Reached(peer), Time::Reached(ours)) => Ratio::Measured(peer / ours),
            (Time::Above(peer), Time::Reached(ours)) => Ratio::AtLeast(peer / ours),
            (Time::Reached(peer), Time::Above(ours)) => Ratio::AtMost(peer / ours),
            _ => Ratio::Unknown,
        });
        let name = |contender, time| match time {
            Time::Reached(_) => format!("{contender}"),
            Time::Above(_) => format!("{contender}, stopped"),
            Time::Failed | Time::OtherSide => "all failed".to_owned(),
        };
        best.push(Winners { ours: name(ours, our_time), peer: name(peer, peer_time) });
    }
    Some(Comparison { matchup: pairing.matchup, row: pairing.matchup.supply(), ratios, best })
}

/// The geometric means of the matchups that all reports have. A mean needs every ratio measured.
pub(super) fn geometric_means(reports: &[&Report]) -> Vec<Comparison> {
    let mean = |first: &Comparison| {
        let same = reports
            .iter()
            .map(|report| report.comparisons.iter().find(|other| other.matchup == first.matchup));
        let same: Vec<_> = same.collect::<Option<_>>()?;
        let ratios = (0..first.ratios.len()).map(|target| {
            let logarithms = same.iter().map(|one| match one.ratios[target] {
                Ratio::Measured(ratio) => Some(ratio.ln() / same.len() as f64),
                _ => None,
            });
            logarithms.sum::<Option<f64>>().map_or(Ratio::Unknown, |sum| Ratio::Measured(sum.exp()))
        });
        Some(Comparison { ratios: ratios.collect(), best: Vec::new(), ..*first })
    };
    reports.iter().take(1).flat_map(|first| &first.comparisons).filter_map(mean).collect()
}

pub(super) fn print_comparisons(out: &mut impl Write, all: &[Comparison]) -> io::Result<()> {
    if !all.is_empty() {
        writeln!(out, "the peer's time over ours (we are given | the peer)")?;
    }
    for Comparison { matchup, ratios, best, .. } in all {
        line(out, &format!("  {}", matchup.title()), ratios.iter().map(Ratio::to_string))?;
        if !best.is_empty() {
            line(out, "      ours", best.iter().map(|best| best.ours.clone()))?;
            line(out, "      peer", best.iter().map(|best| best.peer.clone()))?;
        }
    }
    writeln!(out)
}

fn line(out: &mut impl Write, name: &str, cells: impl Iterator<Item = String>) -> io::Result<()> {
    let cells: String = cells.map(|cell| format!(" {cell:>CELL_WIDTH$}")).collect();
    writeln!(out, "{name:NAME_WIDTH$}{cells}")
}
