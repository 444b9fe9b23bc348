//! What the commands that time solvers have in common.

use std::path::PathBuf;

use crate::Result;
use crate::catalogue::FIELD;
use crate::console::note;
use crate::measure::Task;
use crate::measure::trial::Arena;
use crate::setup::use_threads;

/// The small stiff ODEs that `classics` stands for.
pub(super) const CLASSICS: [&str; 5] = ["rober", "hires", "vdpol", "orego", "pollu"];

const DAES: [&str; 3] = ["rober-dae", "transamp", "chemakzo"];

/// The options of both commands.
#[derive(clap::Args)]
pub(super) struct Timing {
    /// Grid points along each axis, for problems that have a grid [default: the problem's own]
    #[arg(long)]
    pub(super) n: Option<usize>,
    /// Threads for every solver. The peers use them only in the problem's own functions
    #[arg(long, default_value_t = 1)]
    pub(super) threads: usize,
    /// Only solvers whose name contains one of these, such as limm/,cvode/gmres
    #[arg(long, value_delimiter = ',', value_name = "PARTS")]
    pub(super) only: Vec<String>,
    /// Stop any run after this long
    #[arg(long, value_name = "SECONDS", value_parser = positive)]
    pub(super) timeout: Option<f64>,
    /// The folder for references and other results
    #[arg(long, default_value = "limm-results", value_name = "FOLDER")]
    pub(super) results: PathBuf,
    /// Print one JSON object in place of the tables
    #[arg(long)]
    pub(super) json: bool,
}

impl Timing {
    pub(super) fn begin(&self) -> Result<()> {
        if cfg!(debug_assertions) {
            note("note: this build has debug checks; build it with --release for true times");
        }
        use_threads(Some(self.threads))
    }

    pub(super) fn arena(&self, task: Task) -> Result<Arena> {
        Arena::new(task, &self.results, self.threads)
    }
}

pub(super) fn positive(text: &str) -> std::result::Result<f64, &'static str> {
    let seconds = text.parse().ok().filter(|seconds: &f64| seconds.is_finite() && *seconds > 0.0);
    seconds.ok_or("give a positive number")
}

/// The problems that a name stands for.
pub(super) fn expand(name: &str) -> Vec<&str> {
    match name {
        "classics" => CLASSICS.to_vec(),
        "daes" => DAES.to_vec(),
        "field" => FIELD.iter().map(|field| field.entry.name).collect(),
        _ => vec![name],
    }
}

/// A time to three digits, with its unit.
pub(super) fn duration(seconds: f64) -> String {
    let units = [(1.0, "s"), (1e-3, "ms")];
    let (size, unit) = units.into_iter().find(|unit| seconds >= unit.0).unwrap_or((1e-6, "us"));
    let value = seconds / size;
    let decimals = usize::from(value < 100.0) + usize::from(value < 10.0);
    format!("{value:.decimals$} {unit}")
}
