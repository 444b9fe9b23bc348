//! CVODES's forward sensitivities and adjoint. The calls rest on the facts that head [`super::ffi`].

use std::ffi::{c_int, c_void};
use std::ptr::null_mut;
use std::slice::from_raw_parts;

use limm_core::{CallbackResult, System};
use limm_linalg::kernels::{dot, update};
use sundials_sys::*;

use super::ffi::{Integrator, check, created, krylov_solver};
use super::upcalls::{call, values};
use crate::Result;
use crate::course::{Course, MAX_STEPS};
use crate::peers::SundialsSolver;
use crate::peers::callbacks::{Callbacks, Storage};
use crate::peers::question::{Cvodes, Mode, Question};

/// The steps between checkpoints: more than any run takes, so that none is repeated.
const STORED_STEPS: i64 = 2000;

/// What CVODES needs beyond the state's integrator.
struct Extras {
    vectors: Vec<N_Vector>,
    solver: SUNLinearSolver,
}

impl Extras {
    /// # Safety
    /// The context is live.
    unsafe fn vector(&mut self, length: usize, context: SUNContext) -> Result<N_Vector> {
        // SAFETY: the vector is checked before it is used.
        unsafe {
            let vector = created(N_VNew_Serial(length as _, context))?;
            self.vectors.push(vector);
            values(vector).fill(0.0);
            check(N_VEnableFusedOps_Serial(vector, 1)).map(|()| vector)
        }
    }
}

impl Drop for Extras {
    fn drop(&mut self) {
        // SAFETY: each is null or owned here, and none reads its context when it is freed.
        unsafe {
            SUNLinSolFree(self.solver);
            self.vectors.iter().for_each(|&vector| N_VDestroy(vector));
        }
    }
}

pub(in crate::peers) fn gradient(
    choices: Cvodes,
    system: &mut dyn System,
    question: Question<'_>,
) -> Result<Vec<f64>> {
    let Question { y0, end, objective, tolerance } = question;
    let (mut scales, size) = (system.describe().parameters, y0.len());
    let (count, tested) = (scales.len(), c_int::from(choices.tested));
    let course = Course { y0, slope: &[], times: &[end], rtol: tolerance, atol: tolerance };
    let callbacks = Callbacks::new(system, size, Storage::None, None)?;
    let run = Integrator::cvode(callbacks, &course, SundialsSolver::Krylov(choices.solver, None))?;
    let mut extras = Extras { vectors: Vec::new(), solver: null_mut() };
    let (Integrator { memory, context, y, callbacks, .. }, mut t) = (&run, 0.0);
    let (memory, context, y, mut by_state) = (*memory, *context, *y, vec![0.0; size]);
    // SAFETY: the integrator is complete, each object is checked before it is used, and the integrator
    // only frees its own copies of the extras.
    unsafe {
        check(CVodeSetStopTime(memory, end))?;
        if let Mode::Simultaneous | Mode::Staggered = choices.mode {
            let mut rows =
                (0..count).map(|_| extras.vector(size, context)).collect::<Result<Vec<_>>>()?;
            let method =
                if choices.mode == Mode::Staggered { CV_STAGGERED } else { CV_SIMULTANEOUS };
            check(CVodeSensInit(
                memory,
                count as _,
                method,
                Some(sensitivity_rhs),
                rows.as_mut_ptr(),
            ))?;
            check(CVodeSetSensParams(memory, null_mut(), scales.as_mut_ptr(), null_mut()))?;
            check(CVodeSensEEtolerances(memory))?;
            check(CVodeSetSensErrCon(memory, tested))?;
            check(CVode(memory, end, y, &mut t, CV_NORMAL))?;
            check(CVodeGetSens(memory, &mut t, rows.as_mut_ptr()))?;
            objective(values(y), &mut by_state);
            return Ok(rows.iter().map(|&row| dot(values(row), &by_state)).collect());
        }
        let interpolation = if choices.mode == Mode::Hermite { CV_HERMITE } else { CV_POLYNOMIAL };
        let (lambda, integrals) = (extras.vector(size, context)?, extras.vector(count, context)?);
        let backward = tolerance / f64::from(choices.tightening);
        let (mut checkpoints, mut which) = (0, 0);
        check(CVodeAdjInit(memory, STORED_STEPS, interpolation))?;
        check(CVodeF(memory, end, y, &mut t, CV_NORMAL, &mut checkpoints))?;
        let value = objective(values(y), values(lambda)).abs();
        let largest = values(lambda).iter().fold(0.0, |top, value| value.abs().max(top));
        check(CVodeCreateB(memory, CV_BDF, &mut which))?;
        check(CVodeInitB(memory, which, Some(adjoint_rhs), end, lambda))?;
        check(CVodeSetUserDataB(memory, which, callbacks.cast()))?;
        check(CVodeSStolerancesB(memory, which, backward, backward * largest))?;
        check(CVodeSetMaxNumStepsB(memory, which, MAX_STEPS as _))?;
        extras.solver = created(krylov_solver(choices.solver, None, lambda, context))?;
        check(CVodeSetLinearSolverB(memory, which, extras.solver, null_mut()))?;
        check(CVodeSetJacTimesB(memory, which, None, Some(adjoint_product)))?;
        check(CVodeQuadInitB(memory, which, Some(integrands), integrals))?;
        check(CVodeQuadSStolerancesB(memory, which, backward, backward * value))?;
        check(CVodeSetQuadErrConB(memory, which, tested))?;
        check(CVodeB(memory, 0.0, CV_NORMAL))?;
        check(CVodeGetQuadB(memory, which, &mut t, integrals))?;
        Ok(values(integrals).to_vec())
    }
}

fn negated(outcome: CallbackResult, out: &mut [f64]) -> CallbackResult {
    outcome.map(|()| update(out, [], |value, []| -value))
}

unsafe extern "C" fn sensitivity_rhs(
    count: c_int,
    t: f64,
    y: N_Vector,
    _: N_Vector,
    rows: *mut N_Vector,
    slopes: *mut N_Vector,
    data: *mut c_void,
    spare: N_Vector,
    _: N_Vector,
) -> c_int {
    // SAFETY: SUNDIALS passes the user data, and `count` distinct vectors in each list.
    unsafe {
        let [rows, slopes] = [rows, slopes].map(|list| from_raw_parts(list, count as usize));
        call(data, |own| {
            for (j, (&row, &slope)) in rows.iter().zip(slopes).enumerate() {
                own.system.jacobian_product(t, values(y), values(row), values(slope))?;
                own.system.parameter_derivative(t, values(y), j, values(spare))?;
                update(values(slope), [values(spare)], |product, [derivative]| {
                    product + derivative
                });
            }
            Ok(())
        })
    }
}

unsafe extern "C" fn adjoint_rhs(
    t: f64,
    y: N_Vector,
    w: N_Vector,
    out: N_Vector,
    data: *mut c_void,
) -> c_int {
    // SAFETY: SUNDIALS passes the user data and distinct vectors.
    unsafe {
        call(data, |own| {
            negated(
                own.system.transposed_product(t, values(y), values(w), values(out)),
                values(out),
            )
        })
    }
}

unsafe extern "C" fn adjoint_product(
    v: N_Vector,
    out: N_Vector,
    t: f64,
    y: N_Vector,
    _: N_Vector,
    _: N_Vector,
    data: *mut c_void,
    _: N_Vector,
) -> c_int {
    // SAFETY: the adjoint equation is linear, so its right-hand side is its product.
    unsafe { adjoint_rhs(t, y, v, out, data) }
}

unsafe extern "C" fn integrands(
    t: f64,
    y: N_Vector,
    w: N_Vector,
    out: N_Vector,
    data: *mut c_void,
) -> c_int {
    // SAFETY: SUNDIALS passes the user data and distinct vectors.
    unsafe {
        call(data, |own| {
            negated(
                own.system.transposed_parameter_product(t, values(y), values(w), values(out)),
                values(out),
            )
        })
    }
}
