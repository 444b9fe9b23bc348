//! Every call into SUNDIALS, and every call back from it.
//!
//! All of it rests on three facts. Each pointer in an [`Integrator`] is null or owned by it until it
//! is dropped. Each vector is a serial one of the state's length. SUNDIALS calls back only from
//! within `advance`, on the same thread, with outputs that overlap no input.

use std::ffi::{c_int, c_void};
use std::ptr::null_mut;
use std::slice::from_raw_parts_mut;

use limm_core::{CallbackError, CallbackResult, Shift};
use sundials_sys::*;

use crate::Result;
use crate::course::{Course, Leg, MAX_STEPS};
use crate::peers::callbacks::Callbacks;
use crate::peers::{CvodeSolver, KrylovSolver, Side};

// sundials-sys finds KLU, but does not pass it on to the linker.
#[link(name = "klu")]
unsafe extern "C" {}

/// Far above the defaults, so that no run gives up where it could have gone on.
const MAX_FAILURES: c_int = 50;

/// KLU's default, COLAMD, is several times slower on PDE matrices.
const AMD: c_int = 0;

pub(super) struct Integrator<'a> {
    callbacks: *mut Callbacks<'a>,
    context: SUNContext,
    y: N_Vector,
    /// IDA's derivative; null for CVODE.
    slope: N_Vector,
    matrix: SUNMatrix,
    solver: SUNLinearSolver,
    memory: *mut c_void,
}

fn check(flag: c_int) -> Result<()> {
    if flag < 0 { Err(format!("SUNDIALS stopped with flag {flag}").into()) } else { Ok(()) }
}

fn created<T>(pointer: *mut T) -> Result<*mut T> {
    if pointer.is_null() { Err("SUNDIALS is out of memory".into()) } else { Ok(pointer) }
}

impl<'a> Integrator<'a> {
    fn new(callbacks: Callbacks<'a>, y0: &[f64]) -> Result<Self> {
        let mut this = Self {
            callbacks: Box::into_raw(Box::new(callbacks)),
            context: null_mut(),
            y: null_mut(),
            slope: null_mut(),
            matrix: null_mut(),
            solver: null_mut(),
            memory: null_mut(),
        };
        // SAFETY: each object is checked before it is used.
        unsafe {
            check(SUNContext_Create(comm_no_mpi(), &mut this.context))?;
            check(SUNContext_ClearErrHandlers(this.context))?;
            this.y = created(N_VNew_Serial(y0.len() as _, this.context))?;
            check(N_VEnableFusedOps_Serial(this.y, 1))?;
            values(this.y).copy_from_slice(y0);
        }
        Ok(this)
    }

    pub(super) fn cvode(
        callbacks: Callbacks<'a>,
        course: &Course<'_>,
        solver: CvodeSolver,
    ) -> Result<Self> {
        let entries = callbacks.columns.as_ref().map_or(0, |columns| columns.values().len());
        let has_product = callbacks.system.describe().jacobian_product;
        let mut this = Self::new(callbacks, course.y0)?;
        let (n, y, context) = (course.y0.len() as sunindextype, this.y, this.context);
        // SAFETY: each object is checked before it is used, and the user data outlives the memory.
        unsafe {
            this.memory = created(CVodeCreate(CV_BDF, context))?;
            let memory = this.memory;
            check(CVodeInit(memory, Some(rhs), 0.0, y))?;
            check(CVodeSetUserData(memory, this.callbacks.cast()))?;
            check(CVodeSStolerances(memory, course.rtol, course.atol))?;
            check(CVodeSetMaxNumSteps(memory, MAX_STEPS as _))?;
            check(CVodeSetMaxErrTestFails(memory, MAX_FAILURES))?;
            check(CVodeSetMaxConvFails(memory, MAX_FAILURES))?;
            check(CVodeSetMaxHnilWarns(memory, -1))?;
            match solver {
                CvodeSolver::Dense => this.use_dense_lu()?,
                CvodeSolver::Klu => {
                    let matrix = SUNSparseMatrix(n, n, entries as _, CSC_MAT as _, context);
                    this.matrix = created(matrix)?;
                    this.solver = created(SUNLinSol_KLU(y, matrix, context))?;
                    check(SUNLinSol_KLUSetOrdering(this.solver, AMD))?;
                }
                CvodeSolver::Krylov(krylov, side) => {
                    let side = match side {
                        None => SUN_PREC_NONE,
                        Some(Side::Left) => SUN_PREC_LEFT,
                        Some(Side::Right) => SUN_PREC_RIGHT,
                    } as c_int;
                    this.solver = created(match krylov {
                        KrylovSolver::Gmres(k) => SUNLinSol_SPGMR(y, side, k.into(), context),
                        KrylovSolver::BiCgStab(k) => SUNLinSol_SPBCGS(y, side, k.into(), context),
                    })?;
                }
            }
            check(CVodeSetLinearSolver(memory, this.solver, this.matrix))?;
            if !this.matrix.is_null() {
                check(CVodeSetJacFn(memory, Some(jacobian)))?;
            } else if has_product {
                check(CVodeSetJacTimes(memory, None, Some(product)))?;
            }
            if matches!(solver, CvodeSolver::Krylov(_, Some(_))) {
                check(CVodeSetPreconditioner(memory, None, Some(precondition)))?;
            }
        }
        Ok(this)
    }

    pub(super) fn ida(callbacks: Callbacks<'a>, course: &Course<'_>) -> Result<Self> {
        let mut this = Self::new(callbacks, course.y0)?;
        // SAFETY: each object is checked before it is used, and the user data outlives the memory.
        unsafe {
            this.slope = created(N_VClone(this.y))?;
            values(this.slope).copy_from_slice(course.slope);
            this.memory = created(IDACreate(this.context))?;
            let memory = this.memory;
            check(IDAInit(memory, Some(residual), 0.0, this.y, this.slope))?;
            check(IDASetUserData(memory, this.callbacks.cast()))?;
            check(IDASStolerances(memory, course.rtol, course.atol))?;
            check(IDASetMaxNumSteps(memory, MAX_STEPS as _))?;
            check(IDASetMaxErrTestFails(memory, MAX_FAILURES))?;
            check(IDASetMaxConvFails(memory, MAX_FAILURES))?;
            this.use_dense_lu()?;
            check(IDASetLinearSolver(memory, this.solver, this.matrix))?;
            check(IDASetJacFn(memory, Some(residual_jacobian)))?;
        }
        Ok(this)
    }

    fn use_dense_lu(&mut self) -> Result<()> {
        // SAFETY: the vector and context exist, and the matrix is checked before it is used.
        unsafe {
            let n = N_VGetLength(self.y);
            self.matrix = created(SUNDenseMatrix(n, n, self.context))?;
            self.solver = created(SUNLinSol_Dense(self.y, self.matrix, self.context))?;
        }
        Ok(())
    }

    /// Starts afresh from the present state, and will not step beyond the leg.
    pub(super) fn begin(&mut self, leg: &Leg<'_>) -> Result<()> {
        // SAFETY: the integrator is complete, and no callback is running.
        unsafe {
            (*self.callbacks).window = leg.window;
            if self.slope.is_null() {
                check(CVodeReInit(self.memory, leg.start, self.y))?;
                check(CVodeSetStopTime(self.memory, leg.end))
            } else {
                check(IDAReInit(self.memory, leg.start, self.y, self.slope))?;
                check(IDASetStopTime(self.memory, leg.end))
            }
        }
    }

    /// The state at `t`.
    pub(super) fn advance(&mut self, t: f64) -> Result<&[f64]> {
        let mut reached = 0.0;
        // SAFETY: the integrator is complete, and the slice keeps it borrowed.
        unsafe {
            check(if self.slope.is_null() {
                CVode(self.memory, t, self.y, &mut reached, CV_NORMAL)
            } else {
                IDASolve(self.memory, t, &mut reached, self.y, self.slope, IDA_NORMAL)
            })?;
            Ok(values(self.y))
        }
    }

    /// The steps of this leg.
    pub(super) fn steps(&self) -> u64 {
        let (mut steps, is_cvode) = (0, self.slope.is_null());
        let count = if is_cvode { CVodeGetNumSteps } else { IDAGetNumSteps };
        // SAFETY: the memory is that of the matching package.
        unsafe { count(self.memory, &mut steps) };
        steps as u64
    }
}

impl Drop for Integrator<'_> {
    fn drop(&mut self) {
        // SAFETY: each of these accepts null, and users are freed before what they use.
        unsafe {
            if self.slope.is_null() {
                CVodeFree(&mut self.memory);
            } else {
                IDAFree(&mut self.memory);
            }
            SUNLinSolFree(self.solver);
            SUNMatDestroy(self.matrix);
            N_VDestroy(self.slope);
            N_VDestroy(self.y);
            SUNContext_Free(&mut self.context);
            drop(Box::from_raw(self.callbacks));
        }
    }
}

/// # Safety
/// `vector` is a live serial vector, and nothing else touches it while the slice is used.
unsafe fn values<'v>(vector: N_Vector) -> &'v mut [f64] {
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
unsafe fn call(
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

unsafe extern "C" fn rhs(t: f64, y: N_Vector, f: N_Vector, data: *mut c_void) -> c_int {
    // SAFETY: SUNDIALS passes the user data and distinct vectors.
    unsafe { call(data, |own| own.rhs(t, values(y), values(f))) }
}

unsafe extern "C" fn jacobian(
    t: f64,
    y: N_Vector,
    _: N_Vector,
    matrix: SUNMatrix,
    data: *mut c_void,
    _: N_Vector,
    _: N_Vector,
    _: N_Vector,
) -> c_int {
    // SAFETY: the matrix is sparse just if there are columns, and was sized from them.
    unsafe {
        let y = values(y);
        call(data, |own| {
            let Some(columns) = &own.columns else {
                let out = from_raw_parts_mut(SUNDenseMatrix_Data(matrix), y.len() * y.len());
                return own.jacobian(t, y, out);
            };
            // CVODE clears the pattern along with the values.
            let count = columns.values().len();
            let offsets = from_raw_parts_mut(SUNSparseMatrix_IndexPointers(matrix), y.len() + 1);
            let rows = from_raw_parts_mut(SUNSparseMatrix_IndexValues(matrix), count);
            offsets[0] = 0;
            (0..y.len()).for_each(|j| offsets[j + 1] = columns.row(j).end as _);
            rows.iter_mut().zip(columns.columns()).for_each(|(row, &i)| *row = i as _);
            own.jacobian(t, y, from_raw_parts_mut(SUNSparseMatrix_Data(matrix), count))
        })
    }
}

unsafe extern "C" fn product(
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
unsafe extern "C" fn precondition(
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

/// Writes `f - M y'`.
unsafe extern "C" fn residual(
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
unsafe extern "C" fn residual_jacobian(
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
    // SAFETY: IDA's matrix is dense and square.
    unsafe {
        let y = values(y);
        let out = from_raw_parts_mut(SUNDenseMatrix_Data(matrix), y.len() * y.len());
        call(data, |own| {
            own.jacobian(t, y, out)?;
            own.mass.iter().flatten().for_each(|&(i, j, m)| out[j * y.len() + i] -= shift * m);
            Ok(())
        })
    }
}
