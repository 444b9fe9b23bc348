//! A sweep as a table, CSV, JSON and plots.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use serde::Serialize;

use crate::Result;
use crate::commands::timing::duration;
use crate::measure::trial::{Arena, Outcome};
use crate::measure::{Contender, name_of};
use crate::peers::Peer;
use crate::plot::lines::{self, Axis, Chart, Series};
use crate::setup::SolverName;

#[derive(Serialize)]
pub(super) struct Point {
    pub(super) tolerance: f64,
    /// `None` if it was not run, since a looser tolerance had timed out.
    pub(super) outcome: Option<Outcome>,
}

impl Point {
    /// The steps, seconds and error of a run that finished.
    fn measures(&self) -> Option<[f64; 3]> {
        match self.outcome {
            Some(Outcome::Finished { seconds, steps, error, .. }) => {
                Some([steps as f64, seconds, error])
            }
            _ => None,
        }
    }
}

#[derive(Serialize)]
pub(super) struct Curve {
    name: String,
    #[serde(skip)]
    contender: Contender,
    pub(super) points: Vec<Point>,
}

impl Curve {
    pub(super) fn new(contender: Contender) -> Self {
        Self { name: contender.to_string(), contender, points: Vec::new() }
    }

    /// The error against measure number `x`. A method has one colour in both its forms.
    fn series(&self, x: usize) -> Series {
        let label = match self.points.iter().filter(|point| point.measures().is_none()).count() {
            0 => self.name.clone(),
            missing => format!("{} ({missing} unfinished)", self.name),
        };
        let points = self.points.iter().map(|point| point.measures().unwrap_or([f64::NAN; 3]));
        let series =
            Series::new(label, points.map(|measures| (measures[x], measures[2]))).markers();
        // The default method is not among the curves.
        let color = |method| (method as usize).saturating_sub(1);
        match self.contender {
            Contender::Ours(method, ..) => series.color(color(method)),
            Contender::Published(method, ..) => series.color(color(method)).dashed(),
            Contender::Peer(Peer::Diffsol(_), _) => series.color(7),
            Contender::Peer(..) => series.color(5),
        }
    }
}

#[derive(Serialize)]
pub(super) struct Study {
    problem: &'static str,
    n: usize,
    solver: SolverName,
    reference_uncertainty: f64,
    curves: Vec<Curve>,
}

impl Study {
    pub(super) fn new(arena: &Arena, solver: SolverName, curves: Vec<Curve>) -> Self {
        let (task, reference_uncertainty) = (&arena.task, arena.reference.uncertainty);
        Self { problem: task.name, n: task.n, solver, reference_uncertainty, curves }
    }

    fn rows(&self) -> impl Iterator<Item = (&str, &Point)> {
        self.curves.iter().flat_map(|curve| curve.points.iter().map(|point| (&*curve.name, point)))
    }

    pub(super) fn print(&self, out: &mut impl Write) -> io::Result<()> {
        let Self { problem, n, reference_uncertainty: gap, .. } = self;
        writeln!(out, "{problem} {n}: reference good to {gap:.0e}")?;
        writeln!(
            out,
            "{:28} {:>9} {:>8} {:>10} {:>9}",
            "solver", "tolerance", "steps", "time", "error"
        )?;
        for (name, Point { tolerance, outcome }) in self.rows() {
            write!(out, "{name:28} {tolerance:>9.0e} ")?;
            match outcome {
                Some(Outcome::Finished { seconds, steps, error, .. }) => {
                    writeln!(out, "{steps:>8} {:>10} {error:>9.1e}", duration(*seconds))
                }
                Some(Outcome::TimedOut { seconds }) => {
                    writeln!(out, "timed out after {}", duration(*seconds))
                }
                Some(Outcome::Failed { reason }) => writeln!(out, "failed: {reason}"),
                None => writeln!(out, "not run, since a looser tolerance timed out"),
            }?;
        }
        Ok(())
    }

    fn csv(&self) -> String {
        let row = |(name, Point { tolerance, outcome }): (&str, &Point)| {
            let rest = match outcome {
                Some(Outcome::Finished { seconds, steps, error, .. }) => {
                    format!("finished,{steps},{seconds:e},{error:e}")
                }
                Some(Outcome::TimedOut { seconds }) => format!("timed-out,,{seconds:e},"),
                Some(Outcome::Failed { .. }) => "failed,,,".to_owned(),
                None => "not-run,,,".to_owned(),
            };
            format!("{name},{tolerance:e},{rest}\n")
        };
        "solver,tolerance,status,steps,seconds,error\n".to_owned()
            + &self.rows().map(row).collect::<String>()
    }

    /// Writes the three files into `folder`, and returns their paths.
    pub(super) fn save(&self, folder: &Path) -> Result<[PathBuf; 3]> {
        let Self { problem, n, solver, curves, .. } = self;
        let paths = ["csv", "json", "png"]
            .map(|end| folder.join(format!("{problem}-{n}-{}.{end}", name_of(solver))));
        for (path, text) in paths.iter().zip([self.csv(), serde_json::to_string_pretty(self)?]) {
            crate::files::write_or_rescue(path, |draft| Ok(std::fs::write(draft, &text)?))?;
        }
        let chart = |x: usize, against: &str, label: &str| {
            Chart::new(
                format!("{problem}, n = {n}: error against {against}"),
                Axis::log(label),
                Axis::log("largest scaled error"),
                curves.iter().map(|curve| curve.series(x)),
            )
        };
        let charts =
            [chart(0, "steps", "accepted steps"), chart(1, "time", "seconds, with set-up")];
        lines::save(&paths[2], &charts)?;
        Ok(paths)
    }
}
