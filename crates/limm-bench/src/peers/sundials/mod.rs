//! CVODE and IDA.

#[allow(unsafe_code, reason = "SUNDIALS is a C library")]
mod ffi;

use limm_core::System;

use super::CvodeSolver;
use super::callbacks::{Callbacks, Storage};
use crate::Result;
use crate::course::{Course, Samples};

const _: () = assert!(
    matches!(sundials_sys::SUN_BUILD_TYPE.as_slice(), b"Release\0"),
    "SUNDIALS is no fair peer below -O3; give sundials-sys opt-level = 3 and debug = false"
);

/// Runs CVODE with `solver`, or else IDA.
pub(super) fn solve(
    solver: Option<CvodeSolver>,
    system: &mut dyn System,
    course: &Course<'_>,
) -> Result<Samples> {
    let description = system.describe();
    let legs = course.legs(&description.discontinuities);
    let storage = match solver {
        Some(CvodeSolver::Krylov(..)) => Storage::None,
        Some(CvodeSolver::Klu) => Storage::Sparse,
        Some(CvodeSolver::Dense) | None => Storage::Dense,
    };
    let callbacks = Callbacks::new(system, course.y0.len(), storage)?;
    if callbacks.mass.is_some() != solver.is_none() {
        return Err("CVODE takes no mass matrix and IDA needs one; choose the other".into());
    }
    let mut integrator = match solver {
        Some(solver) => ffi::Integrator::cvode(callbacks, course, solver)?,
        None => ffi::Integrator::ida(callbacks, course)?,
    };
    let mut samples = Samples::for_course(course);
    for leg in legs {
        integrator.begin(&leg)?;
        for &t in leg.times {
            samples.states.extend_from_slice(integrator.advance(t)?);
        }
        if leg.times.last() != Some(&leg.end) {
            integrator.advance(leg.end)?;
        }
        samples.steps += integrator.steps();
    }
    Ok(samples)
}
