//! `limm-bench run`.

#[cfg(feature = "mpi")]
mod across;
mod alone;
mod args;
mod checkpoints;
mod frames;
mod integrate;
mod results;
mod summary;

pub use args::Args;

use crate::Result;
use crate::launcher::Launch;

pub(super) fn execute(args: Args) -> Result<()> {
    match Launch::of_this_process() {
        None => alone::execute(args),
        #[cfg(feature = "mpi")]
        Some(launch) => across::execute(args, launch),
        #[cfg(not(feature = "mpi"))]
        Some(Launch { variable, .. }) => Err(format!(
            "{variable} makes this one rank of several, and this build cannot run across ranks; \
             build it with --features mpi"
        )
        .into()),
    }
}
