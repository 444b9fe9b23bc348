//! CVODE and IDA.

#[allow(unsafe_code, reason = "SUNDIALS is a C library")]
pub(super) mod cvodes;
#[allow(unsafe_code, reason = "SUNDIALS is a C library")]
mod ffi;
#[allow(unsafe_code, reason = "SUNDIALS is a C library")]
mod upcalls;

use limm_core::{Pattern, System};

use super::callbacks::{Callbacks, Storage};
use super::{SundialsBuild, SundialsSolver, bandwidths};
use crate::Result;
use crate::course::{Course, Samples};

const _: () = assert!(
    matches!(sundials_sys::SUN_BUILD_TYPE.as_slice(), b"Release\0"),
    "SUNDIALS is no fair peer below -O3; give sundials-sys opt-level = 3 and debug = false"
);

/// These constants come from the header that was generated with the library, so they hold even if
/// `CFLAGS` has changed since.
pub(super) fn build() -> SundialsBuild {
    let text = |bytes| String::from_utf8_lossy(bytes).trim_matches([' ', '\0']).to_owned();
    let flags = text(sundials_sys::SUN_C_COMPILER_FLAGS.as_slice());
    let has = |wanted: &str| flags.split(' ').any(|flag| flag == wanted);
    let reorders = ["-fassociative-math", "-fno-signed-zeros", "-fno-trapping-math"].map(has);
    let vectorized = reorders == [true; 3] || has("-ffast-math");
    SundialsBuild { version: text(sundials_sys::SUNDIALS_VERSION.as_slice()), flags, vectorized }
}

/// Runs IDA if there is a mass matrix, and else CVODE.
pub(super) fn solve(
    solver: SundialsSolver,
    system: &mut dyn System,
    course: &Course<'_>,
    pattern: Option<&Pattern>,
) -> Result<Samples> {
    let (legs, size) = (course.legs(&system.describe().discontinuities), course.y0.len());
    let storage = match solver {
        SundialsSolver::Krylov(..) | SundialsSolver::BoomerAmg(..) | SundialsSolver::Transform => {
            Storage::None
        }
        SundialsSolver::Klu => Storage::Sparse,
        SundialsSolver::Dense => Storage::Dense,
        SundialsSolver::Band => Storage::Band(pattern.map_or([size - 1; 2], bandwidths)),
    };
    let callbacks = Callbacks::new(system, size, storage, pattern)?;
    let callbacks = match solver {
        #[cfg(feature = "hypre")]
        SundialsSolver::BoomerAmg(..) => {
            let mut callbacks = callbacks;
            callbacks.boomer_amg =
                Some(super::boomer_amg::Preconditioner::new(callbacks.system, pattern)?);
            callbacks
        }
        #[cfg(not(feature = "hypre"))]
        SundialsSolver::BoomerAmg(..) => {
            return Err("this build lacks hypre; build it with --features hypre".into());
        }
        _ => callbacks,
    };
    let mut integrator = match callbacks.mass {
        None => ffi::Integrator::cvode(callbacks, course, solver)?,
        Some(_) => ffi::Integrator::ida(callbacks, course, solver)?,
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
