//! `limm-bench convergence`: the paper's fixed-step experiment on Lorenz-96.

use std::io::Write;
use std::path::PathBuf;

use limm_core::MethodSet;

use crate::convergence::{Spacing, Study, slope};
use crate::plot::lines::{self, Axis, Chart, Series};
use crate::{Result, files, plot};

/// The options of `convergence`.
#[derive(clap::Args)]
pub struct Args {
    /// Use a smoothly uneven grid
    #[arg(long)]
    uneven: bool,
    /// Where to draw the errors
    #[arg(long, value_name = "FILE.png", default_value = "convergence.png")]
    plot: PathBuf,
    /// Print one JSON object in place of the table
    #[arg(long)]
    json: bool,
}

pub(super) fn execute(args: Args) -> Result<()> {
    files::check(&[("--plot", Some(&args.plot))], &[])?;
    plot::check_name(&args.plot)?;
    let mut study = Study::new(if args.uneven { Spacing::Uneven } else { Spacing::Uniform })?;
    let (mut rows, mut charts) = (Vec::new(), Vec::new());
    let mut table = format!(
        "{:<18} {:>5} {:>6}  error at {:?} steps\n",
        "methods",
        "order",
        "slope",
        Study::STEPS
    );
    for set in MethodSet::names().filter_map(MethodSet::named) {
        let mut curves = Vec::new();
        for (order, method) in (1..).map_while(|order| Some((order, set.method(order)?))) {
            let errors = study.errors(&method)?;
            let slope = slope(&errors);
            let listed: Vec<String> =
                errors.iter().map(|(_, error)| format!("{error:.2e}")).collect();
            table += &format!("{:<18} {order:>5} {slope:>6.2}  {}\n", set.name(), listed.join(" "));
            rows.push(serde_json::json!({ "methods": set.name(), "order": order, "slope": slope, "step_and_error": errors }));
            curves.push(Series::new(format!("order {order}: slope {slope:.2}"), errors).markers());
        }
        charts.push(Chart::new(
            set.name(),
            Axis::log("mean step size"),
            Axis::log("largest error"),
            curves,
        ));
    }
    lines::save(&args.plot, &charts)?;
    let text = if args.json {
        serde_json::json!({ "rows": rows }).to_string()
    } else {
        format!("{table}wrote {}", args.plot.display())
    };
    Ok(writeln!(std::io::stdout(), "{text}")?)
}
