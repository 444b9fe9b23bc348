//! `limm-bench compare`.

mod contest;
mod matchup;
mod report;
mod sweep;

use std::io::Write;

use clap::ValueEnum;
use contest::{Contest, Timeout};
use matchup::{HEADLINE, Matchup};
use report::Report;

use super::timing::{CLASSICS, Timing, expand};
use crate::Result;
use crate::measure::{Supply, Task};

const TARGETS: [f64; 3] = [1e-4, 1e-6, 1e-8];

/// The options of `compare`.
#[derive(clap::Args)]
#[command(after_help = "\
The error is the largest |y - reference| / (atol / rtol + |reference|) at seven times. Times include \
the set-up, and are interpolated between the runs on either side of each error.\n\n\
A run is stopped at twice the best time on its side, or at the time-out. Without --timeout that is \
15 s, or longer where a peer needs it to settle a ratio. The bound shown is the time to a larger \
error, or two thirds of the time of a stopped run, in case its tolerance was tighter than needed.")]
pub struct Args {
    /// NAME or NAME:N from `limm-bench list`; `classics`; `daes`; or `headline` for the main results
    #[arg(required = true, value_name = "PROBLEM")]
    problems: Vec<String>,
    #[command(flatten)]
    timing: Timing,
    /// What the user supplies [default: all that the problem has]
    #[arg(long, value_enum, value_delimiter = ',')]
    rows: Vec<Supply>,
    /// Only these comparisons within the rows
    #[arg(long, value_enum, value_delimiter = ',')]
    matchups: Vec<Matchup>,
    /// Timings of each quick run that decides a ratio [default: 5]
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..))]
    repeats: Option<u32>,
    /// Errors of 1e-4 and 1e-6 only, no repeats, and a time-out of 3 s
    #[arg(long)]
    quick: bool,
}

pub(super) fn execute(args: Args) -> Result<()> {
    let (timing, mut out) = (&args.timing, std::io::stdout());
    timing.begin()?;
    let (targets, repeats, timeout) = match args.quick {
        true => (&TARGETS[..2], 1, Timeout::Strict(3.0)),
        false => (&TARGETS[..], 5, Timeout::AtLeast(15.0)),
    };
    let plan = args.plan()?;
    if !cfg!(all(feature = "diffsol", feature = "sundials")) {
        eprintln!("note: this build lacks some peers; build it with --features peers");
    }
    let mut reports = Vec::new();
    for (task, matchups) in plan {
        let name = task.name;
        let mut contest = Contest::new(timing.arena(task)?, &matchups, &timing.only);
        if contest.sweeps.is_empty() {
            return Err(format!("no solver for {name} matches --only; try --only limm").into());
        }
        let timeout = timing.timeout.map_or(timeout, Timeout::Strict);
        contest.run(targets, timeout, args.repeats.unwrap_or(repeats))?;
        let report = Report::new(contest, targets);
        if !timing.json {
            report.print(&mut out, targets)?;
        }
        reports.push((name, report));
    }
    let find = |classic| reports.iter().find(|(name, _)| name == classic).map(|(_, report)| report);
    let classics: Option<Vec<_>> = CLASSICS.iter().map(find).collect();
    let means = report::geometric_means(&classics.unwrap_or_default());
    if timing.json {
        let all = serde_json::json!({
            "threads": timing.threads,
            "errors": targets,
            "problems": reports.iter().map(|(_, report)| report).collect::<Vec<_>>(),
            "classics_geometric_mean": means,
        });
        writeln!(out, "{all}")?;
    } else if !means.is_empty() {
        writeln!(out, "geometric mean over {}", CLASSICS.join(", "))?;
        report::print_comparisons(&mut out, &means)?;
    }
    Ok(())
}

impl Args {
    /// Every task with its matchups. A bad name is better found before the first run.
    fn plan(&self) -> Result<Vec<(Task, Vec<Matchup>)>> {
        let (mut wanted, all) = (Vec::new(), Matchup::value_variants());
        for name in &self.problems {
            if name == "headline" {
                wanted.extend(HEADLINE);
                wanted.extend(CLASSICS.map(|classic| (classic, all)));
            } else {
                wanted.extend(expand(name).into_iter().map(|name| (name, all)));
            }
        }
        let mut plan = Vec::new();
        for (name, matchups) in wanted {
            let task = Task::new(name, self.timing.n)?;
            let is_chosen = |matchup: &Matchup| {
                matchup.applies_to(&task)
                    && (self.rows.is_empty() || self.rows.contains(&matchup.supply()))
                    && (self.matchups.is_empty() || self.matchups.contains(matchup))
            };
            let matchups: Vec<_> = matchups.iter().copied().filter(is_chosen).collect();
            if !matchups.is_empty() {
                plan.push((task, matchups));
            }
        }
        if plan.is_empty() {
            return Err(
                "no such row exists for these problems; leave out --rows and --matchups".into()
            );
        }
        Ok(plan)
    }
}
