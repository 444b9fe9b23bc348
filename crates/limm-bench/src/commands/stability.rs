//! `stability`: the computed table of angles and error constants, and the stability regions.

use std::error::Error;
use std::io::{self, Write};
use std::path::PathBuf;

use limm_core::method::{ClassicalMethod, Family, Method, MethodError, MethodSet, Stability};
use serde::Serialize;

use crate::console::Console;
use crate::plot::lines::{self, Axis, Chart, Series};
use crate::{files, plot};

/// Print the stability and error of the shipped and classical methods.
#[derive(clap::Args)]
pub struct Args {
    /// Show only these sets: shipped names or method files
    #[arg(value_name = "SET")]
    sets: Vec<String>,
    /// Print JSON instead of a table
    #[arg(long)]
    json: bool,
    /// Draw the stability regions
    #[arg(long, value_name = "FILE.png")]
    plot: Option<PathBuf>,
}

/// Runs the command.
pub fn execute(args: Args) -> Result<(), Box<dyn Error + Send + Sync>> {
    files::check(&[("--plot", args.plot.as_deref())], &[])?;
    args.plot.as_deref().map(plot::check_name).transpose()?;
    let (mut groups, mut out) = (Vec::new(), Console::new(args.plot.is_some()));
    let mut sets = args.sets;
    if sets.is_empty() {
        groups.push(classical("explicit Adams", 5, ClassicalMethod::explicit_adams)?);
        groups.push(classical("implicit Adams", 5, ClassicalMethod::implicit_adams)?);
        groups.push(classical("BDF", 6, ClassicalMethod::bdf)?);
        sets.extend(MethodSet::names().map(String::from));
    }
    for set in &sets {
        let set = find_set(set)?;
        let methods = (1..).map_while(|order| set.method(order));
        groups.push(methods.map(|method| Row::new(set.name(), set.family(), &method)).collect());
    }
    let rows: Vec<&Row> = groups.iter().flatten().collect();
    if args.json {
        writeln!(out, "{}", serde_json::to_string_pretty(&rows)?)?;
    } else {
        print_table(&mut out, rows)?;
    }
    match args.plot {
        Some(path) => {
            lines::save(&path, &groups.iter().map(|rows| regions(rows)).collect::<Vec<_>>())
        }
        None => Ok(()),
    }
}

/// The shipped set of this name, or else the method file at this path.
pub fn find_set(name_or_path: &str) -> Result<MethodSet, Box<dyn Error + Send + Sync>> {
    match MethodSet::named(name_or_path) {
        Some(set) => Ok(set),
        None if matches!(std::fs::exists(name_or_path), Ok(false)) => {
            let names = MethodSet::names().collect::<Vec<_>>().join(", ");
            Err(format!("'{name_or_path}' is neither a file nor a shipped set ({names})").into())
        }
        None => Ok(MethodSet::load(name_or_path)?),
    }
}

/// The figures of one method.
#[derive(Serialize)]
pub(super) struct Row {
    set: String,
    steps: usize,
    order: usize,
    pub angle: Option<f64>,
    /// As in the paper's table, which divides by sigma(1) for the classical methods only.
    error_constant: f64,
    pub normalized_error: f64,
    /// `None` if the amplification is unbounded.
    damping_at_infinity: Option<f64>,
    parasitic_root: f64,
    /// For LIMM-W only. In JSON an infinite end is null.
    theta_range: Option<(f64, f64)>,
    #[serde(skip)]
    stability: Stability,
}

impl Row {
    pub fn new(set: &str, family: Family, method: &Method) -> Self {
        let (order, error) = (method.order(family), method.normalized_error(family));
        let row = Self::normalized(set, method.steps(), order, error, method.stability());
        let range = method.theta_range().filter(|_| family == Family::LimmW);
        Self {
            error_constant: method.error_constant(family),
            theta_range: range.map(|range| range.into_inner()),
            ..row
        }
    }

    fn normalized(set: &str, steps: usize, order: usize, error: f64, stability: Stability) -> Self {
        Self {
            set: set.into(),
            steps,
            order,
            angle: stability.angle(),
            error_constant: error,
            normalized_error: error,
            damping_at_infinity: Some(stability.damping_at_infinity()).filter(|x| x.is_finite()),
            parasitic_root: stability.parasitic_root(),
            theta_range: None,
            stability,
        }
    }
}

fn classical(
    name: &str,
    max_steps: usize,
    family: fn(usize) -> Result<ClassicalMethod, MethodError>,
) -> Result<Vec<Row>, MethodError> {
    let row = |steps| {
        let method = family(steps)?;
        Ok(Row::normalized(
            name,
            steps,
            method.order(),
            method.normalized_error(),
            method.stability(),
        ))
    };
    (1..=max_steps).map(row).collect()
}

pub(super) fn print_table<'a>(
    out: &mut impl Write,
    rows: impl IntoIterator<Item = &'a Row>,
) -> io::Result<()> {
    let mut line = |[set, steps, order, angle, error, normalized, damping, root, theta]: [&str;
                        9]| {
        writeln!(
            out,
            "{set:<18} {steps:>5} {order:>5} {angle:>8} {error:>9} {normalized:>10} {damping:>8} {root:>9} {theta:>15}"
        )
    };
    line([
        "set",
        "steps",
        "order",
        "angle",
        "error",
        "normalized",
        "damping",
        "parasitic",
        "theta",
    ])?;
    let optional = |value: Option<f64>| value.map_or("n/a".into(), |value| format!("{value:.4}"));
    for row in rows {
        line([
            &row.set,
            &row.steps.to_string(),
            &row.order.to_string(),
            &optional(row.angle),
            &format!("{:.6}", row.error_constant),
            &format!("{:.6}", row.normalized_error),
            &optional(row.damping_at_infinity),
            &format!("{:.4}", row.parasitic_root),
            &row.theta_range.map_or("n/a".into(), |(low, high)| format!("{low:.3} to {high:.3}")),
        ])?;
    }
    Ok(())
}

/// The edges of the stability regions of one set.
fn regions(rows: &[Row]) -> Chart {
    let edges = rows.iter().map(|Row { steps, stability, angle, .. }| {
        // Where another root is outside the circle, the locus runs through unstable ground.
        let points = stability.root_locus(4000).concat().into_iter().map(|z| {
            let is_edge = stability.amplification(z) <= 1.0 + 1e-6;
            if is_edge { (z.re, z.im) } else { (f64::NAN, f64::NAN) }
        });
        let angle = angle.map_or(String::new(), |angle| format!(", {angle:.1}°"));
        Series::new(format!("k = {steps}{angle}"), points)
    });
    let (side, real, imaginary) = if rows.iter().all(|row| row.angle.is_some()) {
        ("outside", -10.0..22.0, -14.0..14.0)
    } else {
        ("inside", -6.5..1.5, -3.5..3.5)
    };
    Chart::new(
        format!("{}: stable {side}", rows[0].set),
        Axis::linear("Re hλ").range(real),
        Axis::linear("Im hλ").range(imaginary),
        edges,
    )
}
