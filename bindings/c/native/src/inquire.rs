//! Reading the solution and the work done.

use std::ffi::{c_char, c_int};

use limm_core::Crossing;

use crate::arrays::{Array, count};
use crate::describe::{LIMM_FALLING, LIMM_RISING};
use crate::handle::{Handle, enter};
use crate::status::{Failure, given};

/// A counter: accepted steps.
pub const LIMM_COUNT_STEPS: c_int = 0;
/// A counter: rejected attempts.
pub const LIMM_COUNT_REJECTIONS: c_int = 1;
/// A counter: calls of `f`, those for differences included.
pub const LIMM_COUNT_RHS: c_int = 2;
/// A counter: Jacobian matrices formed.
pub const LIMM_COUNT_JACOBIANS: c_int = 3;
/// A counter: products with the Jacobian.
pub const LIMM_COUNT_PRODUCTS: c_int = 4;
/// A counter: linear systems solved.
pub const LIMM_COUNT_SOLVES: c_int = 5;
/// A counter: Krylov iterations.
pub const LIMM_COUNT_ITERATIONS: c_int = 6;
/// A counter: factorisations, and set-ups of a preconditioner.
pub const LIMM_COUNT_FACTORIZATIONS: c_int = 7;
/// A counter: global sums.
pub const LIMM_COUNT_REDUCTIONS: c_int = 8;

/// Writes the present time, unless `t` is null, and the state there. After a failure they are the
/// last good ones.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn limm_get_state(
    solver: Option<&Handle>,
    t: Option<&mut f64>,
    y: *mut f64,
    length: i64,
) -> c_int {
    // SAFETY: the crate's contract.
    let mut y = unsafe { Array::new("y", y, length) };
    enter(solver, |state| {
        let y = y.write(state.size())?;
        let solver = state.solver()?;
        y.copy_from_slice(solver.y());
        t.into_iter().for_each(|t| *t = solver.t());
        Ok(())
    })
}

/// Writes a derivative of the solution at a time within the latest step. Derivative 0 is the state.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn limm_interpolate(
    solver: Option<&Handle>,
    t: f64,
    derivative: c_int,
    out: *mut f64,
    length: i64,
) -> c_int {
    // SAFETY: the crate's contract.
    let mut out = unsafe { Array::new("out", out, length) };
    enter(solver, |state| {
        let out = out.write(state.size())?;
        let solver = state.solver()?;
        match count("derivative", derivative.into())? {
            0 => solver.interpolate(t, out)?,
            1 => solver.interpolate_derivative(t, out)?,
            order => {
                // This refuses a time outside the step, where the polynomial would extrapolate.
                solver.interpolate_derivative(t, out)?;
                solver.polynomial()?.derivative(order, t, out)?;
            }
        }
        Ok(())
    })
}

/// Writes the start and end of the latest step to `span[0]` and `span[1]`, and its order.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn limm_get_last_step(
    solver: Option<&Handle>,
    span: *mut f64,
    order: Option<&mut c_int>,
) -> c_int {
    // SAFETY: the crate's contract.
    let mut span = unsafe { Array::new("span", span, 2) };
    enter(solver, |state| {
        let solver = state.solver()?;
        span.write(2)?.copy_from_slice(&solver.last_step());
        *given("order", order)? = solver.order() as c_int;
        Ok(())
    })
}

/// Writes `LIMM_RISING` or `LIMM_FALLING` if this event has just been reached, and else 0.
#[unsafe(no_mangle)]
pub extern "C" fn limm_get_crossing(
    solver: Option<&Handle>,
    event: c_int,
    value: Option<&mut c_int>,
) -> c_int {
    enter(solver, |state| {
        let solver = state.solver()?;
        let known = usize::try_from(event).ok().filter(|&own| own < solver.system().event_count());
        let unknown = || Failure::input(format!("there is no event {event}; they count from 0"));
        *given("value", value)? = match solver.crossing(known.ok_or_else(unknown)?) {
            Some(Crossing::Rising) => LIMM_RISING,
            Some(_) => LIMM_FALLING,
            None => 0,
        };
        Ok(())
    })
}

/// Writes a counter of the work since `limm_start` or `limm_restart`.
#[unsafe(no_mangle)]
pub extern "C" fn limm_get_count(
    solver: Option<&Handle>,
    counter: c_int,
    value: Option<&mut i64>,
) -> c_int {
    enter(solver, |state| {
        let stats = state.solver()?.stats();
        *given("value", value)? = match counter {
            LIMM_COUNT_STEPS => stats.steps,
            LIMM_COUNT_REJECTIONS => stats.rejections.total(),
            LIMM_COUNT_RHS => stats.rhs_evals,
            LIMM_COUNT_JACOBIANS => stats.jacobian_evals,
            LIMM_COUNT_PRODUCTS => stats.jacobian_products,
            LIMM_COUNT_SOLVES => stats.linear_solves,
            LIMM_COUNT_ITERATIONS => stats.linear_iterations,
            LIMM_COUNT_FACTORIZATIONS => stats.factorizations.total(),
            LIMM_COUNT_REDUCTIONS => stats.reductions,
            _ => return Err(Failure::unknown("counter", counter)),
        } as i64;
        Ok(())
    })
}

/// A short table of what the run has chosen, where its work has gone, and why it is slow if it is.
/// The text lasts until the next report. It is empty if there is no run.
#[unsafe(no_mangle)]
pub extern "C" fn limm_report(solver: Option<&Handle>) -> *const c_char {
    let mut text = c"".as_ptr();
    enter(solver, |state| {
        text = state.report()?.as_ptr();
        Ok(())
    });
    text
}
