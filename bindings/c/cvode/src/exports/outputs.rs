//! Reading the solution, the steps and the roots.

use std::ffi::{CString, c_char, c_int, c_long};

use super::linear::attached;
use super::{Out, put};
use crate::callbacks::Data;
use crate::caller::Point;
use crate::flags::{self, *};
use crate::jacobian_record::Origin;
use crate::matrix::SunMatrix;
use crate::memory::Memory;
use crate::vector::NVector;

/// The point of the running callback, or else the end of the latest step.
fn present_point(memory: &Memory) -> Outcome<Point> {
    if let Some(point) = memory.shared().caller().point() {
        return Ok(point);
    }
    let space = memory.shared().space()?;
    let t = memory.shared().progress().position().t;
    memory.integrator().with_run(|run| {
        let fill = |y: &mut [f64]| run.map_or(Ok(()), |run| run.interpolate(t, 0, y));
        space.with_values("y", space.state(), fill)
    })?;
    Ok(Point::without_f(t, space.state()))
}

fn jacobian_origin(memory: &Memory) -> Outcome<Origin> {
    attached(memory)?;
    let missing = "limm holds no Jacobian in a SUNMatrix until it has called that of CVodeSetJacFn";
    memory.shared().jacobian_record().origin().ok_or_else(|| Failure::new(CVLS_ILL_INPUT, missing))
}

/// Exports getters of one field of the position.
macro_rules! export_position {
    ($($name:ident = $field:ident: $type:ty;)*) => {
        export! { CV_MEM_NULL; $(fn $name(memory, out: Out<'_, $type>) {
            put(out, memory.shared().progress().position().$field)
        })* }
    };
}

export_position! {
    CVodeGetActualInitStep = first_step: f64;
    CVodeGetLastStep = last_step: f64;
    CVodeGetCurrentStep = next_step: f64;
    CVodeGetLastOrder = last_order: c_int;
    CVodeGetCurrentOrder = next_order: c_int;
    CVodeGetCurrentGamma = gamma: f64;
    CVodeGetTolScaleFactor = tolerance_factor: f64;
}

export! { CV_MEM_NULL;
    fn CVodeGetDky(memory, t: f64, k: c_int, out: NVector) {
        require(out != NVector::NULL, CV_BAD_DKY, "dky is NULL; give a vector")?;
        let space = memory.shared().space()?;
        let position = memory.shared().progress().position();
        let known = (0..=position.last_order.max(position.next_order)).contains(&k);
        require(known, CV_BAD_K, "k must be from 0 to the order of the latest step")?;
        memory.integrator().with_run(|run| match run {
            Some(run) => space.with_values("dky", out, |out| run.interpolate(t, k as usize, out)),
            None => {
                require(t == position.t, CV_BAD_T, "no step has been taken; call CVode first")?;
                space.write("dky", out, &space.read("y0", space.state())?)
            }
        })
    }

    fn CVodeGetCurrentTime(memory, out: Out<'_, f64>) {
        let shared = memory.shared();
        put(out, shared.caller().point().map_or(shared.progress().position().t, |point| point.t))
    }

    fn CVodeGetCurrentState(memory, out: Out<'_, NVector>) {
        put(out, present_point(memory)?.y)
    }

    fn CVodeGetErrWeights(memory, out: NVector) {
        let shared = memory.shared();
        let space = shared.space()?;
        if let Some(point) = shared.caller().point() {
            shared.weigh(point.y, out)
        } else {
            memory.integrator().with_run(|run| match run {
                Some(run) => {
                    space.with_values("eweight", out, |out| Ok(run.solver().error_weights(out)?))
                }
                None => shared.weigh(space.state(), out),
            })
        }
    }

    fn CVodeGetEstLocalErrors(memory, out: NVector) {
        memory.shared().space()?.with_values("ele", out, |out| {
            out.fill(0.0);
            memory.integrator().with_run(|run| match run {
                Some(run) => Ok(run.solver().local_error(out)?),
                None => Ok(()),
            })
        })
    }

    fn CVodeGetRootInfo(memory, out: *mut c_int) {
        let found = memory.shared().roots_found();
        if !found.is_empty() {
            require(!out.is_null(), CV_ILL_INPUT, "rootsfound is NULL; give an array")?;
            // SAFETY: the array has an element for each root function.
            unsafe { out.copy_from_nonoverlapping(found.as_ptr(), found.len()) };
        }
        Ok(())
    }

    fn CVodeGetUserData(memory, out: Out<'_, Data>) {
        put(out, memory.shared().caller().user_data())
    }

    // There is no nonlinear system. What a matrix-embedded solver reads of it is still given.
    fn CVodeGetNonlinearSystemData(
        memory,
        t: Out<'_, f64>,
        predicted: Out<'_, NVector>,
        y: Out<'_, NVector>,
        f: Out<'_, NVector>,
        gamma: Out<'_, f64>,
        history_factor: Out<'_, f64>,
        history: Out<'_, NVector>,
        data: Out<'_, Data>,
    ) {
        let point = present_point(memory)?;
        put(t, point.t)?;
        put(predicted, point.y)?;
        put(y, point.y)?;
        put(f, point.f)?;
        put(gamma, memory.shared().progress().position().gamma)?;
        put(history_factor, f64::NAN)?;
        put(history, NVector::NULL)?;
        put(data, memory.shared().caller().user_data())
    }
}

export! { CVLS_MEM_NULL;
    fn CVodeGetJac(memory, out: Out<'_, SunMatrix>) {
        jacobian_origin(memory)?;
        put(out, attached(memory)?.matrix().unwrap_or(SunMatrix::NULL))
    }

    fn CVodeGetJacTime(memory, out: Out<'_, f64>) {
        put(out, jacobian_origin(memory)?.t)
    }

    fn CVodeGetJacNumSteps(memory, out: Out<'_, c_long>) {
        put(out, jacobian_origin(memory)?.steps)
    }
}

/// Exports functions that name a flag, in a string that the program frees.
macro_rules! export_names {
    ($($name:ident = $table:ident;)*) => {$(
        #[unsafe(no_mangle)]
        extern "C" fn $name(flag: c_long) -> *mut c_char {
            let name = CString::new(flags::name($table, flag)).unwrap_or_default();
            // SAFETY: it is a C string.
            unsafe { libc::strdup(name.as_ptr()) }
        }
    )*};
}

export_names! {
    CVodeGetReturnFlagName = MAIN;
    CVodeGetLinReturnFlagName = LINEAR;
    CVDlsGetReturnFlagName = LINEAR;
    CVSpilsGetReturnFlagName = LINEAR;
    CVDiagGetReturnFlagName = DIAGONAL;
}
