//! The optional inputs of the integrator.

use std::ffi::{CStr, c_char, c_int, c_long};

use limm_core::Constraint;

use crate::callbacks::{Data, ErrorHandler, Monitor, Rhs};
use crate::error_output::ErrorOutput;
use crate::flags::*;
use crate::memory::Memory;
use crate::settings::DEFAULT_MAX_STEPS;
use crate::vector::NVector;

fn set_step_limits(memory: &Memory, min_step: f64, max_step: f64) -> Outcome {
    let valid = (0.0..=max_step).contains(&min_step);
    require(valid, CV_ILL_INPUT, "the step limits must obey 0 <= hmin <= hmax")?;
    let limits = &mut memory.settings().limits;
    limits.min_step = min_step;
    limits.max_step = max_step;
    Ok(())
}

fn constraint(code: f64) -> Outcome<Option<Constraint>> {
    Ok(match code {
        0.0 => None,
        1.0 => Some(Constraint::NonNegative),
        2.0 => Some(Constraint::Positive),
        -1.0 => Some(Constraint::NonPositive),
        -2.0 => Some(Constraint::Negative),
        _ => return Err(Failure::new(CV_ILL_INPUT, "a constraint must be 0, 1, 2, -1 or -2")),
    })
}

fn text(pointer: *const c_char) -> String {
    // SAFETY: the program gave a C string or null.
    let text = (!pointer.is_null()).then(|| unsafe { CStr::from_ptr(pointer) });
    text.unwrap_or_default().to_string_lossy().into_owned()
}

export! { CV_MEM_NULL;
    fn CVodeSetUserData(memory, data: Data) {
        memory.shared().caller().set_user_data(data);
        Ok(())
    }

    fn CVodeSetErrFile(memory, file: *mut libc::FILE) {
        if !matches!(memory.error_output(), ErrorOutput::Handler(..)) {
            memory.set_error_output(ErrorOutput::File(file));
        }
        Ok(())
    }

    fn CVodeSetErrHandlerFn(memory, handler: Option<ErrorHandler>, data: Data) {
        let output = handler.map(|handler| ErrorOutput::Handler(handler, data));
        memory.set_error_output(output.unwrap_or_default());
        Ok(())
    }

    fn CVodeSetMonitorFn(memory, monitor: Option<Monitor>) {
        memory.settings().monitor = monitor;
        Ok(())
    }

    fn CVodeSetMonitorFrequency(memory, steps: c_long) {
        require(steps >= 0, CV_ILL_INPUT, "the frequency is negative; give zero or more")?;
        memory.settings().monitor_frequency = steps as u64;
        Ok(())
    }

    fn CVodeSetMaxOrd(memory, order: c_int) {
        require(order > 0, CV_ILL_INPUT, "maxord is not positive; give 1 or more")?;
        memory.settings().limits.max_order = order as usize;
        Ok(())
    }

    fn CVodeSetMaxNumSteps(memory, steps: c_long) {
        memory.settings().max_steps =
            if steps == 0 { DEFAULT_MAX_STEPS } else { steps.try_into().unwrap_or(u64::MAX) };
        Ok(())
    }

    fn CVodeSetInitStep(memory, size: f64) {
        memory.settings().first_step = size;
        Ok(())
    }

    fn CVodeSetMinStep(memory, size: f64) {
        let max_step = memory.settings().limits.max_step;
        set_step_limits(memory, size, max_step)
    }

    fn CVodeSetMaxStep(memory, size: f64) {
        let min_step = memory.settings().limits.min_step;
        set_step_limits(memory, min_step, if size == 0.0 { f64::INFINITY } else { size })
    }

    fn CVodeSetStopTime(memory, stop: f64) {
        // A time that the solver has passed, but not yet returned, can still be stopped at.
        let direction = memory.shared().progress().position().last_step;
        let returned = memory.integrator().with_run(|run| Ok(run.map(|run| run.solver().t())));
        let is_behind = returned.ok().flatten().is_some_and(|t| direction * (stop - t) < 0.0);
        let message = "the stop time is NaN or lies behind the solution; give a later one";
        require(!is_behind && !stop.is_nan(), CV_ILL_INPUT, message)?;
        memory.settings().stop = Some(stop);
        Ok(())
    }

    fn CVodeClearStopTime(memory) {
        memory.settings().stop = None;
        Ok(())
    }

    fn CVodeSetConstraints(memory, codes: NVector) {
        let mut constraints = Vec::new();
        if codes != NVector::NULL {
            let codes = memory.shared().space()?.read("constraints", codes)?;
            for (component, code) in codes.into_iter().enumerate() {
                constraints.extend(constraint(code)?.map(|own| (component, own)));
            }
        }
        memory.settings().structure.set_constraints(constraints);
        Ok(())
    }

    fn CVodeSetRootDirection(memory, directions: *const c_int) {
        let count = memory.settings().structure.root_count();
        require(count > 0, CV_ILL_INPUT, "there are no root functions; call CVodeRootInit first")?;
        require(!directions.is_null(), CV_ILL_INPUT, "rootdir is NULL; give an array")?;
        // SAFETY: the array has an element for each root function.
        let directions = unsafe { std::slice::from_raw_parts(directions, count) };
        memory.settings().structure.set_root_directions(directions);
        Ok(())
    }

    fn CVodeSetNonlinearSolver(_, solver: Data) {
        require(!solver.is_null(), CV_ILL_INPUT, "NLS is NULL; give a nonlinear solver")
    }

    fn CVodeSetNlsRhsFn(memory, rhs: Option<Rhs>) {
        let own = memory.shared().problem()?.rhs;
        match rhs.filter(|&rhs| !std::ptr::fn_addr_eq(rhs, own)) {
            Some(_) => memory.refuse("a second right-hand side for the nonlinear solver"),
            None => Ok(()),
        }
    }

    fn CVodeSetOptions(
        memory,
        id: *const c_char,
        file: *const c_char,
        count: c_int,
        arguments: *const *const c_char,
    ) {
        let id = Some(text(id)).filter(|id| !id.is_empty());
        let prefix = format!("{}.", id.as_deref().unwrap_or("cvode"));
        let count = if arguments.is_null() { 0 } else { usize::try_from(count).unwrap_or(0) };
        // SAFETY: there are this many arguments.
        let mut arguments = (0..count).map(|i| text(unsafe { *arguments.add(i) }));
        match arguments.find(|argument| argument.starts_with(&prefix)) {
            Some(option) => memory.refuse(&format!("the command-line option {option}")),
            None if text(file).is_empty() => Ok(()),
            None => memory.refuse("options from a file"),
        }
    }
}

// These tune CVODE's Newton iteration, step size heuristics and warnings. limm has its own, and
// meets the same tolerances.
export_alike! { CV_MEM_NULL; |_| Ok(());
    CVodeSetDeltaGammaMaxLSetup CVodeSetEtaConvFail CVodeSetEtaFixedStepBounds CVodeSetEtaMax
    CVodeSetEtaMaxEarlyStep CVodeSetEtaMaxErrFail CVodeSetEtaMaxFirstStep CVodeSetEtaMin
    CVodeSetEtaMinErrFail CVodeSetInterpolateStopTime CVodeSetLSetupFrequency CVodeSetMaxConvFails
    CVodeSetMaxErrTestFails CVodeSetMaxHnilWarns CVodeSetMaxNonlinIters
    CVodeSetMaxNumConstraintFails CVodeSetNoInactiveRootWarn CVodeSetNonlinConvCoef
    CVodeSetNumFailsEtaMaxErrFail CVodeSetNumStepsEtaMaxEarlyStep CVodeSetStabLimDet
    CVodeSetUseIntegratorFusedKernels
}
