//! The subcommands.

mod compare;
mod convergence;
mod design;
mod list;
mod run;
mod stability;
mod timing;
mod work_precision;

use crate::Result;

/// Runs the limm time integrator on standard stiff problems, and compares it with other solvers.
#[derive(clap::Parser)]
#[command(name = "limm-bench", version)]
#[allow(clippy::large_enum_variant, reason = "there is one value in a process")]
pub enum Command {
    /// Solve one problem
    Run(run::Args),
    /// List the problems
    List,
    /// Measure each method's order on Lorenz-96
    Convergence(convergence::Args),
    /// Compute the stability angles and error constants, and draw the regions
    Stability(stability::Args),
    /// Search for a new method
    Design(design::Args),
    /// Sweep the tolerances, and draw error against steps and time for every method
    WorkPrecision(work_precision::Args),
    /// Time limm against CVODE, IDA and diffsol at equal error
    Compare(compare::Args),
    /// One timed run on behalf of another command
    #[command(hide = true)]
    Trial {
        /// What to run, as JSON
        request: String,
    },
}

impl Command {
    /// Carries the command out.
    pub fn execute(self) -> Result<()> {
        match self {
            Self::Run(args) => run::execute(args),
            Self::List => list::execute(),
            Self::Convergence(args) => convergence::execute(args),
            Self::Stability(args) => stability::execute(args),
            Self::Design(args) => design::execute(args),
            Self::WorkPrecision(args) => work_precision::execute(args),
            Self::Compare(args) => compare::execute(args),
            Self::Trial { request } => crate::measure::trial::serve(&request),
        }
    }
}
