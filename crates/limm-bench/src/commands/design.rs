//! `design`: search for a method, show the trade-off around it, and save it in a set.

use std::error::Error;
use std::io::Write;
use std::path::PathBuf;

use limm_core::method::{Design, Method, Rational};

use super::stability::{Row, find_set, print_table};
use crate::console::Console;
use crate::plot::lines::{self, Axis, Chart, Series};
use crate::{files, plot};

/// Search for the most accurate method within limits on its stability.
#[derive(clap::Args)]
pub struct Args {
    /// The set that gives the family and the other orders: a shipped name or a method file
    #[arg(long, value_name = "SET", default_value = "limm-published")]
    base: String,
    /// The order to design, 2 to 6
    #[arg(long)]
    order: usize,
    /// The least A(phi) angle, in degrees
    #[arg(long, value_name = "DEGREES")]
    min_angle: f64,
    /// The largest damping factor at infinity
    #[arg(long, value_name = "FACTOR", default_value_t = 0.9)]
    max_damping: f64,
    /// The largest modulus of a root of rho besides 1
    #[arg(long, value_name = "MODULUS", default_value_t = 0.9)]
    max_parasitic_root: f64,
    /// Keep stiff components stable when the matrix is theta times the Jacobian, for these theta
    #[arg(long, value_name = "LOW,HIGH", default_value = "1,1", value_parser = two_numbers)]
    theta_range: (f64, f64),
    /// The seed of the search
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// The least angles at which to show the trade-off front [default: five around --min-angle]
    #[arg(long, value_name = "DEGREES", value_delimiter = ',')]
    front: Vec<f64>,
    /// Draw the trade-off front
    #[arg(long, value_name = "FILE.png")]
    plot: Option<PathBuf>,
    /// The name of the new set
    #[arg(long, default_value = "custom")]
    name: String,
    /// Save the base set, with the new method in it, as a method file
    #[arg(long, value_name = "FILE.json")]
    output: Option<PathBuf>,
}

/// Runs the command.
pub fn execute(args: Args) -> Result<(), Box<dyn Error + Send + Sync>> {
    // The output may be the base, which is read first.
    files::check(&[("--output", args.output.as_deref()), ("--plot", args.plot.as_deref())], &[])?;
    args.plot.as_deref().map(plot::check_name).transpose()?;
    let base = find_set(&args.base)?.with_name(&args.name)?;
    let family = base.family();
    let design = Design::new(family, args.order)
        .min_angle(args.min_angle)
        .max_damping(args.max_damping)
        .max_parasitic_root(args.max_parasitic_root)
        .theta_range(args.theta_range.0..=args.theta_range.1)
        .seed(args.seed);
    let chosen = design.search()?;
    let set = base.with_method(&chosen)?;
    let angles = if args.front.is_empty() { angles_around(args.min_angle) } else { args.front };

    let row = |label, method: &Method<Rational>| Row::new(label, family, &method.to_float());
    let front: Vec<Row> =
        design.front(&angles)?.iter().map(|method| row("front", method)).collect();
    let chosen_row = [row("chosen", &chosen)];
    if let Some(path) = &args.output {
        files::write_or_rescue(path, |draft| Ok(set.save(draft)?))?;
    }
    let mut out = Console::new(args.plot.is_some());
    print_table(&mut out, front.iter().chain(&chosen_row))?;
    writeln!(
        out,
        "\nThe chosen {family} method has order {} in exact arithmetic:",
        chosen.order(family)
    )?;
    for (name, list) in [("alpha", chosen.alpha()), ("beta", chosen.beta()), ("mu", chosen.mu())] {
        let fractions: Vec<String> = list.iter().map(Rational::to_string).collect();
        writeln!(out, "{name:<6}{}", fractions.join("  "))?;
    }
    if let Some(path) = &args.output {
        writeln!(out, "\nSaved the set '{}' to {}", set.name(), path.display())?;
    }

    let Some(path) = args.plot else { return Ok(()) };
    let series = |label, rows: &[Row]| {
        let points = rows.iter().filter_map(|row| Some((row.angle?, row.normalized_error)));
        Series::new(label, points).markers()
    };
    let chart = Chart::new(
        format!("{family} {}, damping at most {}", args.order, args.max_damping),
        Axis::linear("stability angle (degrees)"),
        Axis::log("normalized error"),
        [series("front", &front).dashed(), series("chosen", &chosen_row)],
    );
    lines::save(&path, &[chart])
}

fn two_numbers(text: &str) -> Result<(f64, f64), &'static str> {
    let parse = |(low, high): (&str, &str)| low.trim().parse().ok().zip(high.trim().parse().ok());
    text.split_once(',').and_then(parse).ok_or("give two numbers, such as 0.9,1.3")
}

/// The error grows as the gap to 90 degrees closes, so the angles scale that gap.
fn angles_around(angle: f64) -> Vec<f64> {
    let gap = (90.0 - angle).max(0.1);
    [1.5, 1.25, 1.0, 0.9, 0.75].iter().map(|factor| (90.0 - factor * gap).max(1.0)).collect()
}
