//! Creating, initialising, running and freeing.

use std::ffi::{c_int, c_void};
use std::io::Write;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;

use super::Out;
use crate::callbacks::{Rhs, Roots, Weights};
use crate::counters::Count;
use crate::error_output::ErrorOutput;
use crate::flags::*;
use crate::memory::{Memory, enter};
use crate::run::Task;
use crate::settings::Tolerances;
use crate::shared::Problem;
use crate::vector::{NVector, Space};

const ADAMS: c_int = 1;
const BDF: c_int = 2;
const ADAMS_ORDERS: usize = 12;
const BDF_ORDERS: usize = 5;
const NORMAL: c_int = 1;
const ONE_STEP: c_int = 2;

/// If this environment variable is set, `CVodeFree` prints what limm did.
const REPORT_VARIABLE: &str = "LIMM_CVODE_REPORT";

#[unsafe(no_mangle)]
extern "C" fn CVodeCreate(method: c_int, context: *mut c_void) -> Option<Box<Memory>> {
    let checked = require([ADAMS, BDF].contains(&method), CV_ILL_INPUT, "give CV_ADAMS or CV_BDF")
        .and(require(!context.is_null(), CV_ILL_INPUT, "sunctx is NULL; give a SUNContext"));
    checked
        .inspect_err(|failure| ErrorOutput::StandardError.report("CVodeCreate", failure))
        .ok()?;
    let order_limit = if method == BDF { BDF_ORDERS } else { ADAMS_ORDERS };
    Some(Box::new(Memory::new(context, order_limit)))
}

#[unsafe(no_mangle)]
extern "C" fn CVodeFree(handle: Out<'_, Option<Box<Memory>>>) {
    let Some(handle) = handle.filter(|handle| handle.is_some()) else { return };
    let is_idle = enter("CVodeFree", CV_MEM_NULL, handle.as_deref(), |memory| {
        memory.integrator().require_idle()?;
        report(memory);
        Ok(CV_SUCCESS)
    });
    if is_idle == CV_SUCCESS {
        drop(catch_unwind(AssertUnwindSafe(|| *handle = None)));
    }
}

fn report(memory: &Memory) {
    if std::env::var_os(REPORT_VARIABLE).is_some()
        && let Some(report) = memory.integrator().report()
    {
        let steps = memory.shared().counters().get(Count::Steps);
        let calls = memory.shared().counters().get(Count::Rhs);
        drop(writeln!(
            std::io::stderr(),
            "[limm_cvode] {steps} steps, {calls} calls of f\n{report}"
        ));
    }
}

#[unsafe(no_mangle)]
extern "C" fn CVode(
    memory: Option<&Memory>,
    t_out: f64,
    y_out: NVector,
    t_reached: Out<'_, f64>,
    task: c_int,
) -> c_int {
    enter("CVode", CV_MEM_NULL, memory, |memory| {
        memory.integrator().require_idle()?;
        memory.require_nothing_refused()?;
        let task = match task {
            NORMAL => Task::Normal,
            ONE_STEP => Task::OneStep,
            _ => return Err(Failure::new(CV_ILL_INPUT, "itask must be CV_NORMAL or CV_ONE_STEP")),
        };
        require(!t_out.is_nan(), CV_ILL_INPUT, "tout is NaN; give a time")?;
        let null = || Failure::new(CV_ILL_INPUT, "tret is NULL; give a variable's address");
        let t_reached = t_reached.ok_or_else(null)?;
        let cvode_mem = std::ptr::from_ref(memory).cast();
        memory.integrator().integrate(cvode_mem, t_out, y_out, t_reached, task)
    })
}

fn set_tolerances(memory: &Memory, tolerances: Tolerances, values: &[f64]) -> Outcome {
    memory.shared().problem()?;
    let valid = values.iter().all(|&value| value >= 0.0);
    require(valid, CV_ILL_INPUT, "a tolerance is negative or NaN; give zero or more")?;
    memory.settings().tolerances = Some(tolerances);
    Ok(())
}

export! { CV_MEM_NULL;
    fn CVodeInit(memory, rhs: Option<Rhs>, t: f64, y: NVector) {
        memory.integrator().require_idle()?;
        let rhs = rhs.ok_or_else(|| Failure::new(CV_ILL_INPUT, "f is NULL; give a function"))?;
        let space = Rc::new(Space::of(y)?);
        memory.integrator().set_problem(Problem { rhs, space });
        memory.integrator().restart(t, y)
    }

    fn CVodeReInit(memory, t: f64, y: NVector) {
        memory.integrator().restart(t, y)
    }

    fn CVodeSStolerances(memory, rtol: f64, atol: f64) {
        set_tolerances(memory, Tolerances::Scalar { rtol, atol }, &[rtol, atol])
    }

    fn CVodeSVtolerances(memory, rtol: f64, atol: NVector) {
        let atol = memory.shared().space()?.read("abstol", atol)?;
        let all = [&[rtol], &atol[..]].concat();
        // The same values need no new start. No rank can tell that from its own part, though.
        let is_whole = memory.shared().space()?.ranks().is_none();
        let atol = match memory.shared().tolerances() {
            Ok(Tolerances::Vector { atol: old, .. }) if is_whole && *old == *atol => old,
            _ => atol.into(),
        };
        set_tolerances(memory, Tolerances::Vector { rtol, atol }, &all)
    }

    fn CVodeWFtolerances(memory, weights: Option<Weights>) {
        let null = || Failure::new(CV_ILL_INPUT, "efun is NULL; give a function");
        set_tolerances(memory, Tolerances::Function(weights.ok_or_else(null)?), &[])
    }

    fn CVodeRootInit(memory, count: c_int, roots: Option<Roots>) {
        memory.integrator().require_idle()?;
        let count = usize::try_from(count).unwrap_or(0);
        require(count == 0 || roots.is_some(), CV_ILL_INPUT, "g is NULL; give a function")?;
        memory.shared().set_roots(count, roots);
        Ok(())
    }
}
