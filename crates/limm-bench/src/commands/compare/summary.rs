//! One table for a group of problems, with the geometric means and the extremes.

use std::io::{self, Write};

use serde::Serialize;

use super::ratio::Ratio;
use super::report::{Comparison, Report};
use crate::measure::name_of;

const NAME_WIDTH: usize = 16;
const CELL_WIDTH: usize = 9;

#[derive(Serialize)]
pub(super) struct Summary {
    group: &'static str,
    /// The unknowns as a multiple of the usual number.
    scale: f64,
    pub(super) problems: Vec<&'static str>,
    columns: Vec<Column>,
    #[serde(skip)]
    pub(super) means: Vec<Comparison>,
}

/// What a ratio of times compares.
#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
enum Figure {
    PeerOverDefault,
    Rkc2OverDefault,
    DefaultOverFixed,
    WithJacobianOverWithout,
}

/// Each list of ratios has an element for each error, or none if the problem lacks the figure.
#[derive(Serialize)]
struct Column {
    figure: Figure,
    matchup: Option<String>,
    by_problem: Vec<Vec<Ratio>>,
    geometric_mean: Vec<Ratio>,
    least: Vec<Ratio>,
    greatest: Vec<Ratio>,
}

impl Column {
    fn new(figure: Figure, matchup: Option<String>, by_problem: Vec<Vec<Ratio>>) -> Option<Self> {
        let errors = by_problem.iter().map(Vec::len).max().filter(|&errors| errors > 0)?;
        let across = |combine: fn(&[Ratio]) -> Ratio| {
            let at = |k| by_problem.iter().filter_map(move |ratios| ratios.get(k).copied());
            (0..errors).map(|k| combine(&at(k).collect::<Vec<_>>())).collect()
        };
        let [geometric_mean, least, greatest] =
            [Ratio::geometric_mean, Ratio::least, Ratio::greatest].map(across);
        Some(Self { figure, matchup, by_problem, geometric_mean, least, greatest })
    }

    fn headings(&self) -> [&str; 2] {
        let figure = match self.figure {
            Figure::PeerOverDefault => "peer / ours",
            Figure::Rkc2OverDefault => "RKC2 / ours",
            Figure::DefaultOverFixed => "ours / best fixed",
            Figure::WithJacobianOverWithout => "with J / without",
        };
        [figure, self.matchup.as_deref().unwrap_or_default()]
    }
}

impl Summary {
    /// It covers the matchups of the first report.
    pub(super) fn new(group: &'static str, scale: f64, reports: &[&Report]) -> Self {
        let (mut columns, mut means) = (Vec::new(), Vec::new());
        for figure in [Figure::PeerOverDefault, Figure::Rkc2OverDefault, Figure::DefaultOverFixed] {
            for &Comparison { matchup, .. } in
                reports.iter().take(1).flat_map(|first| &first.comparisons)
            {
                let ratios = |report: &&Report| {
                    let found = report.comparisons.iter().find(|other| other.matchup == matchup);
                    found.map_or(Vec::new(), |found| match figure {
                        Figure::Rkc2OverDefault => found.rkc2_over_default.clone(),
                        Figure::DefaultOverFixed => found.default_over_fixed.clone(),
                        _ => found.ratios.clone(),
                    })
                };
                let by_problem = reports.iter().map(ratios).collect();
                let column = Column::new(figure, Some(name_of(&matchup)), by_problem);
                if let Some(column) = column.as_ref().filter(|_| figure == Figure::PeerOverDefault)
                {
                    let mut mean = Comparison::new(matchup);
                    mean.ratios.clone_from(&column.geometric_mean);
                    means.push(mean);
                }
                columns.extend(column);
            }
        }
        let by_problem = reports.iter().map(|report| report.with_jacobian_over_without.clone());
        columns.extend(Column::new(Figure::WithJacobianOverWithout, None, by_problem.collect()));
        let problems = reports.iter().map(|report| report.problem).collect();
        Self { group, scale, problems, columns, means }
    }

    pub(super) fn print(&self, out: &mut impl Write) -> io::Result<()> {
        if self.columns.is_empty() {
            return Ok(());
        }
        let size = if self.scale == 1.0 {
            String::new()
        } else {
            format!(" at {} times the unknowns", self.scale)
        };
        writeln!(
            out,
            "{}{size}: ratios of times, from the largest error to the smallest",
            self.group
        )?;
        let mut row = |name: &str, cell: &dyn Fn(&Column) -> String| {
            let cells = self
                .columns
                .iter()
                .map(|column| format!(" |{:>1$}", cell(column), CELL_WIDTH * column.least.len()));
            writeln!(out, "{name:NAME_WIDTH$}{}", cells.collect::<String>())
        };
        let cells = |ratios: &[Ratio]| -> String {
            ratios.iter().map(|ratio| format!("{:>CELL_WIDTH$}", ratio.to_string())).collect()
        };
        for line in 0..2 {
            row("", &|column| column.headings()[line].to_owned())?;
        }
        for (k, problem) in self.problems.iter().enumerate() {
            row(problem, &|column| cells(&column.by_problem[k]))?;
        }
        row("geometric mean", &|column| cells(&column.geometric_mean))?;
        row("least", &|column| cells(&column.least))?;
        row("greatest", &|column| cells(&column.greatest))?;
        writeln!(out)
    }
}
