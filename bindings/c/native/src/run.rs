//! Starting, advancing and changing a run.

use std::ffi::{c_char, c_int};

use limm_core::Reached;

use crate::arrays::{self, Array};
use crate::handle::{Handle, enter};

/// Reached: the end of a step.
pub const LIMM_REACHED_STEP: c_int = 0;
/// Reached: the time that was asked for.
pub const LIMM_REACHED_TIME: c_int = 1;
/// Reached: the end of the span.
pub const LIMM_REACHED_END: c_int = 2;
/// Reached: an event. Its reset, if it has one, is done.
pub const LIMM_REACHED_EVENT: c_int = 3;
/// Reached: a stop time.
pub const LIMM_REACHED_STOP: c_int = 4;
/// Reached: a declared discontinuity.
pub const LIMM_REACHED_DISCONTINUITY: c_int = 5;

fn tell(what: Reached, reached: Option<&mut c_int>, number: Option<&mut c_int>) {
    let (code, which) = match what {
        Reached::Time => (LIMM_REACHED_TIME, -1),
        Reached::End => (LIMM_REACHED_END, -1),
        Reached::Event(event) => (LIMM_REACHED_EVENT, event as c_int),
        Reached::Stop(stop) => (LIMM_REACHED_STOP, stop as c_int),
        Reached::Discontinuity => (LIMM_REACHED_DISCONTINUITY, -1),
        _ => (LIMM_REACHED_STEP, -1),
    };
    reached.into_iter().for_each(|out| *out = code);
    number.into_iter().for_each(|out| *out = which);
}

/// Starts a run from `y` at `t_start`. No callback sees a time beyond `t_end`, which may be earlier
/// or infinite. A second call starts a new run of the same problem in the same storage.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn limm_start(
    solver: Option<&Handle>,
    t_start: f64,
    t_end: f64,
    y: *const f64,
    length: i64,
) -> c_int {
    // SAFETY: the crate's contract.
    let y = unsafe { Array::new("y", y, length) };
    enter(solver, |state| state.start([t_start, t_end], y.read(Some(state.size()))?))
}

/// As `limm_start`, but keeps what the last run has learnt: the pattern, the choice of the linear solver,
/// and the Jacobian while it serves. That makes many short runs cheaper, as in operator splitting.
/// A result then depends on the earlier runs, within its tolerance.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn limm_restart(
    solver: Option<&Handle>,
    t_start: f64,
    t_end: f64,
    y: *const f64,
    length: i64,
) -> c_int {
    // SAFETY: the crate's contract.
    let y = unsafe { Array::new("y", y, length) };
    enter(solver, |state| state.restart([t_start, t_end], y.read(Some(state.size()))?))
}

/// Goes on to `t`, or to a terminal event. Writes what it reached, and the number of an event or
/// stop, or else -1. Either pointer may be null.
#[unsafe(no_mangle)]
pub extern "C" fn limm_advance(
    solver: Option<&Handle>,
    t: f64,
    reached: Option<&mut c_int>,
    number: Option<&mut c_int>,
) -> c_int {
    enter(solver, |state| {
        tell(state.solver()?.advance_to(t)?, reached, number);
        Ok(())
    })
}

/// Goes on to the end of the next step, or to any event, stop or discontinuity before it. The
/// outputs are those of `limm_advance`.
#[unsafe(no_mangle)]
pub extern "C" fn limm_step(
    solver: Option<&Handle>,
    reached: Option<&mut c_int>,
    number: Option<&mut c_int>,
) -> c_int {
    enter(solver, |state| {
        tell(state.solver()?.step()?, reached, number);
        Ok(())
    })
}

/// Replaces the state at the present time, and starts afresh from it. Call this too after changing
/// anything that the callbacks read.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn limm_set_state(
    solver: Option<&Handle>,
    y: *const f64,
    length: i64,
) -> c_int {
    // SAFETY: the crate's contract.
    let y = unsafe { Array::new("y", y, length) };
    enter(solver, |state| {
        let y = y.read(Some(state.size()))?;
        Ok(state.solver()?.set_state(y)?)
    })
}

/// Has a step of this run end on `t`. Stops are numbered from 0 as they are added.
#[unsafe(no_mangle)]
pub extern "C" fn limm_add_stop(solver: Option<&Handle>, t: f64) -> c_int {
    enter(solver, |state| Ok(state.solver()?.add_stop(t).map(drop)?))
}

/// Moves the end of the span.
#[unsafe(no_mangle)]
pub extern "C" fn limm_set_end(solver: Option<&Handle>, t: f64) -> c_int {
    enter(solver, |state| Ok(state.solver()?.set_end(t)?))
}

/// Writes all that the run needs to go on. Across ranks, each adds `.RANK` to the name.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn limm_save_checkpoint(
    solver: Option<&Handle>,
    path: *const c_char,
) -> c_int {
    // SAFETY: the crate's contract.
    enter(solver, |state| Ok(state.solver()?.save_checkpoint(unsafe { arrays::path(path) }?)?))
}

/// Goes on from a checkpoint. Start the solver first, with the problem and tolerances of that run.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn limm_restore_checkpoint(
    solver: Option<&Handle>,
    path: *const c_char,
) -> c_int {
    // SAFETY: the crate's contract.
    enter(solver, |state| Ok(state.solver()?.restore_checkpoint(unsafe { arrays::path(path) }?)?))
}
