//! The global error: estimating it, and meeting a target for it.

use std::ffi::c_int;

use limm_core::{Output, solve};

use crate::arrays::Array;
use crate::handle::{Handle, enter};
use crate::status::{Failure, given};

/// Makes `limm_estimate_error` available. Call it before `limm_start`.
#[unsafe(no_mangle)]
pub extern "C" fn limm_enable_error_estimate(solver: Option<&Handle>) -> c_int {
    enter(solver, |state| state.configure(|options| options.estimate_error()))
}

/// Writes the estimated error of each component of the present state, and the largest
/// `|error| / (atol / rtol + |y|)`. Call it too before changing anything that the callbacks read.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn limm_estimate_error(
    solver: Option<&Handle>,
    errors: *mut f64,
    length: i64,
    value: Option<&mut f64>,
) -> c_int {
    // SAFETY: the crate's contract.
    let mut errors = unsafe { Array::new("errors", errors, length) };
    enter(solver, |state| {
        let value = given("value", value)?;
        let estimate = state.solver()?.estimate_error()?;
        *value = estimate.largest;
        errors.fill_from(estimate.components.iter())
    })
}

/// Runs from `y` through `outputs` times, and tightens the tolerances until the estimated error is below
/// `target` at each. Writes the states one after the other, and the largest estimate. It needs no
/// `limm_start`, and leaves any run as it is.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn limm_solve_within(
    solver: Option<&Handle>,
    target: f64,
    t_start: f64,
    y: *const f64,
    length: i64,
    times: *const f64,
    outputs: i64,
    states: *mut f64,
    value: Option<&mut f64>,
) -> c_int {
    // SAFETY: the crate's contract.
    let y = unsafe { Array::new("y", y, length) };
    // SAFETY: the crate's contract.
    let times = unsafe { Array::new("times", times, outputs) };
    // SAFETY: the crate's contract.
    let mut states = unsafe { Array::new("states", states, length.saturating_mul(outputs)) };
    enter(solver, |state| {
        let y = y.read(Some(state.size()))?.to_vec();
        let times = times.read(None)?.to_vec();
        let value = given("value", value)?;
        let end = *times
            .last()
            .ok_or_else(|| Failure::input("there are no outputs; give at least one"))?;
        let (model, options) = state.problem();
        let options =
            options.sensitivities([]).error_target(target).output(Output::Times(times.clone()));
        let solution = solve(model, [t_start, end], &y, options).map_err(limm_core::Error::from)?;
        if let Some(t) = solution.times.last().filter(|_| solution.times.to_vec() != times) {
            return Err(Failure::input(format!(
                "an event has ended the run at t = {t}; give times before it"
            )));
        }
        *value = solution.estimated_error.unwrap_or(0.0);
        states.fill_from(solution.states.iter())
    })
}
