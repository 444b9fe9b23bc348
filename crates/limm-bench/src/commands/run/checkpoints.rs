//! What `run` does about checkpoint files and signals before it starts.

use std::io::ErrorKind;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

use limm_core::{CheckpointError, Error, Solver, System};

use super::args::DEFAULT_TOLERANCE;
use crate::Result;
use crate::catalogue::Problem;
use crate::setup::Setup;

static INTERRUPTED: AtomicBool = AtomicBool::new(false);

/// Whether this run could go on from the file, which is how a checkpoint of the same run is known.
fn try_resuming(
    system: impl System,
    setup: &Setup,
    y0: &[f64],
    t_end: f64,
    path: &Path,
) -> std::result::Result<(), Error> {
    Solver::new(system, [0.0, t_end], y0, setup.options())?.restore_checkpoint(path)
}

/// Refuses to let this run's checkpoints replace anything but an empty file or one of its own.
pub(super) fn check_replaceable(
    system: impl System,
    setup: &Setup,
    y0: &[f64],
    t_end: f64,
    path: &Path,
) -> Result<()> {
    // Each rank has a file of another name.
    let is_vacant = path.metadata().ok().is_none_or(|found| found.len() == 0);
    if is_vacant && system.describe().ranks.is_none_or(|ranks| ranks.count == 1) {
        return Ok(());
    }
    match try_resuming(system, setup, y0, t_end, path) {
        Err(Error::Checkpoint { path, reason, .. }) => {
            let cause = match reason {
                CheckpointError::Io(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
                // That rank refuses, if there is reason to.
                CheckpointError::OtherRank => return Ok(()),
                CheckpointError::Mismatch { what, .. } => {
                    format!("it is from another run, which differs in its {what}")
                }
                _ => "it is no checkpoint that this run can read".into(),
            };
            let name = path.display();
            Err(format!(
                "--checkpoint would replace {name}, but {cause}; delete it, or name another file"
            )
            .into())
        }
        other => Ok(other?),
    }
}

/// A checkpoint may have been written when `run` gave every problem the same default `atol`.
pub(super) fn adopt_plain_atol(setup: &mut Setup, problem: &mut Problem, path: &Path) {
    let plain = Setup { atol: DEFAULT_TOLERANCE, ..setup.clone() };
    if plain.atol == setup.atol {
        return;
    }
    let (y0, t_end) = (problem.y0.clone(), problem.t_end);
    if plain
        .system(problem)
        .is_ok_and(|system| try_resuming(system, &plain, &y0, t_end, path).is_ok())
    {
        *setup = plain;
    }
}

/// From now on Ctrl-C, a termination or a hang-up sets [`is_interrupted`]. Under `nohup` a hang-up
/// stays ignored.
pub(super) fn catch_interrupts() -> Result<()> {
    let was_ignored = ignore_hang_up();
    ctrlc::set_handler(|| INTERRUPTED.store(true, Ordering::Relaxed))?;
    if was_ignored {
        ignore_hang_up();
    }
    Ok(())
}

pub(super) fn is_interrupted() -> bool {
    INTERRUPTED.load(Ordering::Relaxed)
}

/// Returns whether it was ignored already.
#[allow(unsafe_code, reason = "no safe call tells whether a signal is ignored")]
fn ignore_hang_up() -> bool {
    // SAFETY: an ignored signal runs no code.
    #[cfg(unix)]
    return unsafe { libc::signal(libc::SIGHUP, libc::SIG_IGN) } == libc::SIG_IGN;
    #[cfg(not(unix))]
    false
}
