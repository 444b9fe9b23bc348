//! `limm-bench compare`.

mod contest;
mod estimates;
mod gradients;
mod matchup;
mod ratio;
mod report;
mod statements;
mod summary;
mod sweep;

use std::io::Write;
use std::path::PathBuf;

use clap::ValueEnum;
use contest::{Contest, Timeout};
use matchup::{HEADLINE, Matchup};
use report::Report;
use summary::Summary;

use super::timing::{CLASSICS, Timing, expand, positive};
use crate::catalogue::FieldEntry;
use crate::console::{Console, note};
use crate::measure::{Reference, Statement, Supply, Task};
use crate::peers::SundialsBuild;
use crate::{Result, files};

/// The errors at which times are compared. Each problem of the field has its own two.
const TARGETS: [f64; 3] = [1e-4, 1e-6, 1e-8];

const VECTORIZING_FLAGS: &str =
    "-march=native -fassociative-math -fno-signed-zeros -fno-trapping-math";

/// The options of `compare`.
#[derive(clap::Args)]
#[command(after_help = "\
The error is the largest |y - reference| / (atol / rtol + |reference|) at the outputs. Times include \
the set-up, and are interpolated between the runs on either side of each error.\n\n\
A run is stopped at twice the best time on its side, or at the time-out. Without --timeout that is \
15 s, or longer where a peer needs it to settle a ratio; limm is also stopped at 8 times the \
peers' time. The bound shown is the time to a larger \
error, or two thirds of the time of a stopped run, in case its tolerance was tighter than needed.")]
pub struct Args {
    /// NAME or NAME:N from `limm-bench list`; `field`; `classics`; `daes`; `headline` for the main results; `gradients`, for those against CVODES; or `statements`, for the field or the problems that follow, each stated in other ways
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
    /// Timings of each quick run that decides a ratio [default: 5, or 3 in the field]
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..))]
    repeats: Option<u32>,
    /// Errors of 1e-4 and 1e-6 only, no repeats, and a time-out of 3 s
    #[arg(long)]
    quick: bool,
    /// Also time every fixed choice of family and solver, and compare the default with the best
    #[arg(long)]
    fixed: bool,
    /// Run the field's problems at these multiples of their usual unknowns, such as 0.25,1,4
    #[arg(long, value_delimiter = ',', default_value = "1", value_parser = positive, conflicts_with = "n")]
    scale: Vec<f64>,
    /// Compare the estimate of the error with the true one, in place of the times
    #[arg(long)]
    estimates: bool,
    /// Only these statements, after `statements` [default: all]
    #[arg(long, value_enum, value_delimiter = ',')]
    statements: Vec<Statement>,
    /// Write the JSON object to this file as well
    #[arg(long, value_name = "FILE.json")]
    save: Option<PathBuf>,
}

/// A problem at one size, with what is compared on it.
struct Item {
    task: Task,
    scale: f64,
    matchups: Vec<Matchup>,
}

pub(super) fn execute(args: Args) -> Result<()> {
    let (timing, mut out) = (&args.timing, Console::new(args.save.is_some()));
    files::check(&[("--save", args.save.as_deref())], &[])?;
    timing.begin()?;
    let all = match &args.problems[..] {
        [name] if name == "gradients" => {
            let repeats = args.repeats.unwrap_or(if args.quick { 1 } else { 5 });
            describe_peers(timing, &mut out)?;
            let report =
                gradients::Report::measure(timing.n.unwrap_or(128), &timing.only, repeats)?;
            (!timing.json).then(|| report.print(&mut out)).transpose()?;
            serde_json::json!({ "threads": timing.threads, "sundials": SundialsBuild::linked(), "gradients": report })
        }
        [name, problems @ ..] if name == "statements" => {
            let report = compare_statements(&args, problems)?;
            (!timing.json).then(|| report.print(&mut out)).transpose()?;
            serde_json::json!({ "threads": timing.threads, "statements": report })
        }
        _ if args.estimates => {
            let mut report = estimates::Report::default();
            for Item { mut task, .. } in args.plan(&args.problems)? {
                let reference = Reference::obtain(&mut task, &timing.results)?;
                report.add(&mut task, &reference);
            }
            (!timing.json).then(|| report.print(&mut out)).transpose()?;
            serde_json::json!({ "estimates": report })
        }
        _ => compare_times(&args, &mut out)?,
    };
    if timing.json {
        writeln!(out, "{all}")?;
    }
    args.save.iter().try_for_each(|path| {
        files::write_or_rescue(path, |draft| Ok(std::fs::write(draft, all.to_string())?))
    })
}

/// Restates each of the problems, or else each ODE of the field.
fn compare_statements(args: &Args, problems: &[String]) -> Result<statements::Report> {
    let field = ["field".to_owned()];
    let plan = args.plan(if problems.is_empty() { &field } else { problems })?;
    let all = Statement::value_variants();
    let chosen = if args.statements.is_empty() { all } else { &args.statements };
    let repeats = args.repeats.unwrap_or(if args.quick { 1 } else { 3 });
    let checkpoint = &args.timing.results.join("statements.checkpoint");
    let mut report = statements::Report::default();
    for Item { mut task, scale, .. } in plan {
        if !problems.is_empty() || task.has_explicit_form() {
            let reference = &Reference::obtain(&mut task, &args.timing.results)?;
            let subject = statements::Subject { task: &mut task, reference, checkpoint };
            report.add(subject, scale, chosen, repeats)?;
        }
    }
    Ok(report)
}

fn describe_peers(timing: &Timing, out: &mut Console) -> Result<()> {
    let sundials = SundialsBuild::linked();
    if !cfg!(all(feature = "diffsol", feature = "sundials")) {
        note("note: this build lacks some peers; build it with --features peers");
    }
    if sundials.as_ref().is_some_and(|build| !build.vectorized) {
        note(format_args!(
            "note: this SUNDIALS sums without vectors, which flatters limm; run `cargo clean \
             --release -p sundials-sys`, and build with CFLAGS=\"{VECTORIZING_FLAGS}\""
        ));
    }
    if let Some(SundialsBuild { version, flags, .. }) = sundials.as_ref().filter(|_| !timing.json) {
        writeln!(out, "SUNDIALS {version} was built with -O3 {flags}\n")?;
    }
    Ok(())
}

fn compare_times(args: &Args, out: &mut Console) -> Result<serde_json::Value> {
    let timing = &args.timing;
    let (targets, timeout) = match args.quick {
        true => (&TARGETS[..2], Timeout::Strict(3.0)),
        false => (&TARGETS[..], Timeout::AtLeast(15.0)),
    };
    let plan = args.plan(&args.problems)?;
    describe_peers(timing, out)?;
    let mut reports = Vec::new();
    for Item { task, scale, matchups } in plan {
        let (name, field) = (task.name, task.field());
        let mut contest = Contest::new(timing.arena(task)?, &matchups, &timing.only, args.fixed);
        if contest.sweeps.is_empty() {
            return Err(format!("no solver for {name} matches --only; try --only limm").into());
        }
        let (targets, repeats) = field.map_or((targets, 5), |field| (&field.errors, 3));
        let repeats = args.repeats.unwrap_or(if args.quick { 1 } else { repeats });
        contest.run(targets, timing.timeout.map_or(timeout, Timeout::Strict), repeats)?;
        let report = Report::new(contest, targets);
        if !timing.json {
            report.print(out)?;
        }
        reports.push((scale, report));
    }
    let summaries = summarize(&reports, &args.scale);
    let classics = summaries.iter().find(|summary| summary.problems == CLASSICS);
    let all = serde_json::json!({
        "threads": timing.threads,
        "sundials": SundialsBuild::linked(),
        "errors": targets,
        "problems": reports.iter().map(|(_, report)| report).collect::<Vec<_>>(),
        "classics_geometric_mean": classics.map_or(&[][..], |summary| &summary.means),
        "summaries": summaries,
    });
    if !timing.json {
        summaries.iter().try_for_each(|summary| summary.print(out))?;
    }
    Ok(all)
}

/// A summary of each group of which several problems were run at one scale.
fn summarize(reports: &[(f64, Report)], scales: &[f64]) -> Vec<Summary> {
    let field = scales.iter().map(|&scale| ("field", scale));
    let summary = |(group, scale)| {
        let find =
            |name| reports.iter().find(|(at, report)| *at == scale && report.problem == name);
        let members: Vec<_> =
            expand(group).into_iter().filter_map(find).map(|(_, report)| report).collect();
        (members.len() > 1).then(|| Summary::new(group, scale, &members))
    };
    field.chain([("classics", 1.0), ("daes", 1.0)]).filter_map(summary).collect()
}

impl Args {
    /// Every task with its matchups. A bad name is better found before the first run.
    fn plan(&self, problems: &[String]) -> Result<Vec<Item>> {
        let (mut wanted, all) = (Vec::new(), Matchup::value_variants());
        for name in problems {
            if name == "headline" {
                wanted.extend(expand("field").into_iter().map(|name| (name, all)));
                wanted.extend(HEADLINE);
                wanted.extend(CLASSICS.map(|classic| (classic, all)));
            } else {
                wanted.extend(expand(name).into_iter().map(|name| (name, all)));
            }
        }
        let mut plan = Vec::new();
        for (&scale, &(name, matchups)) in
            self.scale.iter().flat_map(|scale| wanted.iter().map(move |one| (scale, one)))
        {
            let n = match FieldEntry::find(name).map(|field| field.scaled_n(scale)) {
                _ if scale == 1.0 => self.timing.n,
                Some(None) => continue,
                Some(n) => n,
                None => {
                    return Err(format!(
                        "--scale suits only the field; give {name} its size as NAME:N"
                    )
                    .into());
                }
            };
            let task = Task::new(name, n)?;
            let matchups: Vec<_> =
                matchups.iter().copied().filter(|&one| self.chooses(one, &task)).collect();
            if !matchups.is_empty() {
                plan.push(Item { task, scale, matchups });
            }
        }
        if plan.is_empty() {
            return Err(
                "no such row exists for these problems; leave out --rows, --matchups and --scale"
                    .into(),
            );
        }
        Ok(plan)
    }

    fn chooses(&self, matchup: Matchup, task: &Task) -> bool {
        let is_named = matchup == Matchup::Rhs && self.rows.contains(&Supply::Rhs);
        let is_wanted = match self.matchups.is_empty() {
            true => is_named || matchup.is_usual_for(task),
            false => self.matchups.contains(&matchup),
        };
        is_wanted
            && matchup.applies_to(task)
            && (self.rows.is_empty() || self.rows.contains(&matchup.supply()))
    }
}
