//! Every call into SUNDIALS.
//!
//! All of it rests on three facts. Each pointer in an [`Integrator`] is null or owned by it until it
//! is dropped. Each vector is a serial one of the state's length. SUNDIALS calls back only from
//! within `advance`, on the same thread, with outputs that overlap no input.

use std::ffi::{c_int, c_void};
use std::ptr::null_mut;

use sundials_sys::*;

use super::upcalls::{
    embed_transform, jacobian, precondition, product, residual, residual_jacobian, rhs, values,
};
use crate::Result;
use crate::course::{Course, Leg, MAX_STEPS};
use crate::peers::callbacks::{Callbacks, Storage};
use crate::peers::{KrylovSolver, Side, SundialsSolver};

// sundials-sys finds KLU, but does not pass it on to the linker.
#[link(name = "klu")]
unsafe extern "C" {}

/// Far above the defaults, so that no run gives up where it could have gone on.
const MAX_FAILURES: c_int = 50;

/// KLU's default, COLAMD, is several times slower on PDE matrices.
const AMD: c_int = 0;

/// What the examples of IDA give GMRES.
const IDA_RESTARTS: c_int = 5;

pub(super) struct Integrator<'a> {
    pub(super) callbacks: *mut Callbacks<'a>,
    pub(super) context: SUNContext,
    pub(super) y: N_Vector,
    /// IDA's derivative; null for CVODE.
    slope: N_Vector,
    matrix: SUNMatrix,
    solver: SUNLinearSolver,
    pub(super) memory: *mut c_void,
}

pub(super) fn check(flag: c_int) -> Result<()> {
    if flag < 0 { Err(format!("SUNDIALS stopped with flag {flag}").into()) } else { Ok(()) }
}

pub(super) fn created<T>(pointer: *mut T) -> Result<*mut T> {
    if pointer.is_null() { Err("SUNDIALS is out of memory".into()) } else { Ok(pointer) }
}

/// # Safety
/// The vector and the context are live.
pub(super) unsafe fn krylov_solver(
    krylov: KrylovSolver,
    side: Option<Side>,
    y: N_Vector,
    context: SUNContext,
) -> SUNLinearSolver {
    let side = match side {
        None => SUN_PREC_NONE,
        Some(Side::Left) => SUN_PREC_LEFT,
        Some(Side::Right) => SUN_PREC_RIGHT,
    } as c_int;
    // SAFETY: as the caller promises.
    unsafe {
        match krylov {
            KrylovSolver::Gmres(k) => SUNLinSol_SPGMR(y, side, k.into(), context),
            KrylovSolver::BiCgStab(k) => SUNLinSol_SPBCGS(y, side, k.into(), context),
            KrylovSolver::Pcg(k) => SUNLinSol_PCG(y, side, k.into(), context),
        }
    }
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
        solver: SundialsSolver,
    ) -> Result<Self> {
        let has_jacobian = callbacks.has_jacobian();
        let has_product = callbacks.system.describe().jacobian_product;
        let mut this = Self::new(callbacks, course.y0)?;
        let (y, context) = (this.y, this.context);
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
            this.create_linear_solver(solver)?;
            check(CVodeSetLinearSolver(memory, this.solver, this.matrix))?;
            if has_jacobian {
                check(CVodeSetJacFn(memory, Some(jacobian)))?;
            } else if has_product
                && matches!(solver, SundialsSolver::Krylov(..) | SundialsSolver::BoomerAmg(..))
            {
                check(CVodeSetJacTimes(memory, None, Some(product)))?;
            }
            if matches!(solver, SundialsSolver::Krylov(_, Some(_))) {
                check(CVodeSetPreconditioner(memory, None, Some(precondition)))?;
            }
            #[cfg(feature = "hypre")]
            if matches!(solver, SundialsSolver::BoomerAmg(..)) {
                use super::upcalls::{apply_boomer_amg, set_up_boomer_amg};
                check(CVodeSetPreconditioner(
                    memory,
                    Some(set_up_boomer_amg),
                    Some(apply_boomer_amg),
                ))?;
            }
        }
        Ok(this)
    }

    pub(super) fn ida(
        callbacks: Callbacks<'a>,
        course: &Course<'_>,
        solver: SundialsSolver,
    ) -> Result<Self> {
        if matches!(
            solver,
            SundialsSolver::Transform
                | SundialsSolver::Krylov(_, Some(_))
                | SundialsSolver::BoomerAmg(..)
        ) {
            return Err("IDA is given no preconditioner; choose another solver".into());
        }
        let has_jacobian = callbacks.has_jacobian();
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
            this.create_linear_solver(solver)?;
            if matches!(solver, SundialsSolver::Krylov(KrylovSolver::Gmres(_), _)) {
                check(SUNLinSol_SPGMRSetMaxRestarts(this.solver, IDA_RESTARTS))?;
            }
            check(IDASetLinearSolver(memory, this.solver, this.matrix))?;
            if has_jacobian {
                check(IDASetJacFn(memory, Some(residual_jacobian)))?;
            }
        }
        Ok(this)
    }

    fn create_linear_solver(&mut self, solver: SundialsSolver) -> Result<()> {
        let (y, context) = (self.y, self.context);
        // SAFETY: the vector, context and memory exist, no callback is running, and each new object
        // is checked before it is used.
        unsafe {
            let (n, callbacks) = (N_VGetLength(y), &*self.callbacks);
            let entries = callbacks.columns.as_ref().map_or(0, |columns| columns.values().len());
            self.matrix = match callbacks.storage {
                Storage::None => null_mut(),
                Storage::Dense => created(SUNDenseMatrix(n, n, context))?,
                Storage::Band([lower, upper]) => {
                    created(SUNBandMatrix(n, upper as _, lower as _, context))?
                }
                Storage::Sparse => {
                    created(SUNSparseMatrix(n, n, entries as _, CSC_MAT as _, context))?
                }
            };
            let iterative = |krylov, side| krylov_solver(krylov, side, y, context);
            self.solver = created(match solver {
                SundialsSolver::Dense => SUNLinSol_Dense(y, self.matrix, context),
                SundialsSolver::Band => SUNLinSol_Band(y, self.matrix, context),
                SundialsSolver::Klu => SUNLinSol_KLU(y, self.matrix, context),
                SundialsSolver::Transform => SUNLinSolNewEmpty(context),
                SundialsSolver::Krylov(krylov, side) => iterative(krylov, side),
                SundialsSolver::BoomerAmg(krylov, side) => iterative(krylov, Some(side)),
            })?;
            match solver {
                SundialsSolver::Klu => check(SUNLinSol_KLUSetOrdering(self.solver, AMD))?,
                SundialsSolver::Transform => embed_transform(self.solver, self.memory),
                _ => {}
            }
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
