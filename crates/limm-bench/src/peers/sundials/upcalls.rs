//! Every call back from SUNDIALS. They rest on the facts that head [`super::ffi`].

use std::ffi::{c_int, c_void};
use std::ptr::null_mut;
use std::slice::from_raw_parts_mut;

use limm_core::{CallbackError, CallbackResult, Shift};
use sundials_sys::*;

use crate::peers::callbacks::{Callbacks, Storage};

/// # Safety
/// `vector` is a live serial vector, and nothing else touches it while the slice is used.
pub(super) unsafe fn values<'v>(vector: N_Vector) -> &'v mut [f64] {
    // SAFETY: a serial vector's content says where its values are.
    unsafe {
        let content = &*(*vector).content.cast::<_N_VectorContent_Serial>();
        from_raw_parts_mut(content.data, content.length as usize)
    }
}

/// Runs a callback, and returns 0 for success, 1 for a retry or -1 to stop.
///
/// # Safety
/// `data` is an integrator's user data.
pub(super) unsafe fn call(
    data: *mut c_void,
    work: impl FnOnce(&mut Callbacks<'_>) -> CallbackResult,
) -> c_int {
    // SAFETY: callbacks do not nest, so this is the only reference.
    match work(unsafe { &mut *data.cast() }) {
        Ok(()) => 0,
        Err(CallbackError::Retry) => 1,
        Err(_) => -1,
    }
}

pub(super) unsafe extern "C" fn rhs(t: f64, y: N_Vector, f: N_Vector, data: *mut c_void) -> c_int {
    // SAFETY: SUNDIALS passes the user data and distinct vectors.
    unsafe { call(data, |own| own.rhs(t, values(y), values(f))) }
}

pub(super) unsafe extern "C" fn jacobian(
    t: f64,
    y: N_Vector,
    _: N_Vector,
    matrix: SUNMatrix,
    data: *mut c_void,
    _: N_Vector,
    _: N_Vector,
    _: N_Vector,
) -> c_int {
    // SAFETY: SUNDIALS passes the user data and the matrix that was made for it.
    unsafe {
        call(data, |own| {
            let entries = entries(own, matrix);
            own.jacobian(t, values(y), entries)
        })
    }
}

/// The stored values of a matrix. A sparse one gets its pattern back, which SUNDIALS clears.
///
/// # Safety
/// `matrix` is live, and was made for the storage of `own`.
unsafe fn entries<'m>(own: &Callbacks<'_>, matrix: SUNMatrix) -> &'m mut [f64] {
    // SAFETY: the matrix is sparse just if there are columns, and was sized from them.
    unsafe {
        let (start, count) = match (&own.columns, own.storage) {
            (Some(columns), _) => {
                let (size, count) = (columns.size(), columns.values().len());
                let offsets = from_raw_parts_mut(SUNSparseMatrix_IndexPointers(matrix), size + 1);
                let rows = from_raw_parts_mut(SUNSparseMatrix_IndexValues(matrix), count);
                offsets[0] = 0;
                (0..size).for_each(|j| offsets[j + 1] = columns.row(j).end as _);
                rows.iter_mut().zip(columns.columns()).for_each(|(row, &i)| *row = i as _);
                (SUNSparseMatrix_Data(matrix), count)
            }
            (_, Storage::Band(_)) => (SUNBandMatrix_Data(matrix), SUNBandMatrix_LData(matrix) as _),
            _ => (SUNDenseMatrix_Data(matrix), SUNDenseMatrix_LData(matrix) as _),
        };
        from_raw_parts_mut(start, count)
    }
}

pub(super) unsafe extern "C" fn product(
    v: N_Vector,
    out: N_Vector,
    t: f64,
    y: N_Vector,
    _: N_Vector,
    data: *mut c_void,
    _: N_Vector,
) -> c_int {
    // SAFETY: SUNDIALS passes the user data and distinct vectors.
    unsafe {
        call(data, |own| {
            own.system.jacobian_product(own.confine(t), values(y), values(v), values(out))
        })
    }
}

/// A transform follows `gamma` cheaply, so it is given the present one and not that of a set-up.
pub(super) unsafe extern "C" fn precondition(
    t: f64,
    y: N_Vector,
    _: N_Vector,
    rhs: N_Vector,
    x: N_Vector,
    gamma: f64,
    _: f64,
    _: c_int,
    data: *mut c_void,
) -> c_int {
    // SAFETY: SUNDIALS passes the user data and distinct vectors.
    unsafe {
        call(data, |own| {
            if own.prepared.replace(gamma) != Some(gamma) {
                own.system.prepare_shifted(&Shift::new(own.confine(t), values(y), gamma))?;
            }
            own.system.solve_shifted(values(rhs), values(x))
        })
    }
}

#[cfg(feature = "hypre")]
pub(super) unsafe extern "C" fn set_up_boomer_amg(
    t: f64,
    y: N_Vector,
    _: N_Vector,
    may_keep_jacobian: c_int,
    is_new: *mut c_int,
    gamma: f64,
    data: *mut c_void,
) -> c_int {
    // SAFETY: SUNDIALS passes the user data, a vector and a place for the flag.
    unsafe {
        *is_new = c_int::from(may_keep_jacobian == 0);
        call(data, |own| {
            let t = own.confine(t);
            own.boomer_amg.iter_mut().try_for_each(|preconditioner| {
                if may_keep_jacobian == 0 {
                    preconditioner.linearize(own.system, t, values(y))?;
                }
                preconditioner.set_up(gamma)
            })
        })
    }
}

#[cfg(feature = "hypre")]
pub(super) unsafe extern "C" fn apply_boomer_amg(
    _: f64,
    _: N_Vector,
    _: N_Vector,
    rhs: N_Vector,
    x: N_Vector,
    _: f64,
    _: f64,
    _: c_int,
    data: *mut c_void,
) -> c_int {
    // SAFETY: SUNDIALS passes the user data and distinct vectors.
    unsafe {
        call(data, |own| {
            own.boomer_amg.iter_mut().for_each(|cycle| cycle.apply(values(rhs), values(x)));
            Ok(())
        })
    }
}

/// Writes `f - M y'`.
pub(super) unsafe extern "C" fn residual(
    t: f64,
    y: N_Vector,
    slope: N_Vector,
    out: N_Vector,
    data: *mut c_void,
) -> c_int {
    // SAFETY: SUNDIALS passes the user data and distinct vectors.
    unsafe {
        call(data, |own| {
            own.rhs(t, values(y), values(out))?;
            own.add_mass_product(-1.0, values(slope), values(out));
            Ok(())
        })
    }
}

/// Writes `J - shift M`.
pub(super) unsafe extern "C" fn residual_jacobian(
    t: f64,
    shift: f64,
    y: N_Vector,
    _: N_Vector,
    _: N_Vector,
    matrix: SUNMatrix,
    data: *mut c_void,
    _: N_Vector,
    _: N_Vector,
    _: N_Vector,
) -> c_int {
    // SAFETY: SUNDIALS passes the user data and the matrix that was made for it.
    unsafe {
        call(data, |own| {
            let entries = entries(own, matrix);
            own.jacobian(t, values(y), entries)?;
            own.add_mass(-shift, entries);
            Ok(())
        })
    }
}

/// Makes an empty solver apply the system's transform, with the `gamma` that CVODE has at the time.
///
/// # Safety
/// `solver` comes from `SUNLinSolNewEmpty`, and is used only by the CVODE of this `memory`.
pub(super) unsafe fn embed_transform(solver: SUNLinearSolver, memory: *mut c_void) {
    unsafe extern "C" fn kind(_: SUNLinearSolver) -> SUNLinearSolver_Type {
        SUNLinearSolver_Type_SUNLINEARSOLVER_MATRIX_EMBEDDED
    }
    unsafe extern "C" fn solve(
        solver: SUNLinearSolver,
        _: SUNMatrix,
        x: N_Vector,
        rhs: N_Vector,
        _: f64,
    ) -> c_int {
        let (mut t, mut gamma, mut y, mut data) = (0.0, 0.0, null_mut(), null_mut());
        // SAFETY: the content is the memory of the CVODE that is calling.
        unsafe {
            let memory = (*solver).content;
            CVodeGetCurrentTime(memory, &mut t);
            CVodeGetCurrentGamma(memory, &mut gamma);
            CVodeGetCurrentState(memory, &mut y);
            CVodeGetUserData(memory, &mut data);
            precondition(t, y, null_mut(), rhs, x, gamma, 0.0, 0, data)
        }
    }
    // Without this, SUNDIALS would free the content as well.
    unsafe extern "C" fn free(solver: SUNLinearSolver) -> SUNErrCode {
        // SAFETY: the solver owns nothing but itself.
        unsafe { SUNLinSolFreeEmpty(solver) };
        0
    }
    // SAFETY: an empty solver has a table of operations.
    unsafe {
        (*solver).content = memory;
        let operations = &mut *(*solver).ops;
        operations.gettype = Some(kind);
        operations.solve = Some(solve);
        operations.free = Some(free);
    }
}
