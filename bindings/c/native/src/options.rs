//! The options. A value that is set before `limm_start` is checked there.

use std::ffi::c_int;

use limm_core::{Family, LinearSolver, Preconditioner, Tolerance};

use crate::arrays::{Array, count};
use crate::handle::{Handle, enter};
use crate::state::State;
use crate::status::{Failure, Outcome};

/// A linear solver: whichever does the least work. This is the default.
pub const LIMM_SOLVER_AUTO: c_int = 0;
/// A linear solver: dense, banded or sparse LU.
pub const LIMM_SOLVER_LU: c_int = 1;
/// A linear solver: GMRES(30), with the preconditioner of `limm_set_preconditioner` if there is one.
pub const LIMM_SOLVER_GMRES: c_int = 2;
/// A linear solver: Krylov with block Jacobi.
pub const LIMM_SOLVER_BLOCK_JACOBI: c_int = 3;
/// A linear solver: Krylov with incomplete LU.
pub const LIMM_SOLVER_ILU: c_int = 4;
/// A linear solver: Krylov with algebraic multigrid.
pub const LIMM_SOLVER_MULTIGRID: c_int = 5;

/// A family: the methods that keep their order with any matrix. This is the default.
pub const LIMM_FAMILY_W: c_int = 0;
/// A family: the methods that need the exact Jacobian.
pub const LIMM_FAMILY_EXACT: c_int = 1;

fn set_tolerances(state: &mut State, rtol: f64, atol: Tolerance) -> Outcome {
    state.adjust(
        |options| options.tolerances(rtol, atol.clone()),
        |solver| solver.set_tolerances(rtol, atol.clone()),
    )
}

/// Keeps each step's error below `atol + rtol |y|`, in the root mean square. The defaults are 1e-6
/// and 1e-9. It may be called during a run.
#[unsafe(no_mangle)]
pub extern "C" fn limm_set_tolerances(solver: Option<&Handle>, rtol: f64, atol: f64) -> c_int {
    enter(solver, |state| set_tolerances(state, rtol, atol.into()))
}

/// The same with an `atol` for each component. An infinite one leaves its component out of the test.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn limm_set_vector_tolerances(
    solver: Option<&Handle>,
    rtol: f64,
    atol: *const f64,
    length: i64,
) -> c_int {
    // SAFETY: the crate's contract.
    let atol = unsafe { Array::new("atol", atol, length) };
    enter(solver, |state| set_tolerances(state, rtol, atol.read(Some(state.size()))?.into()))
}

/// Limits the size of a step. The defaults are 0 and infinity. It may be called during a run.
#[unsafe(no_mangle)]
pub extern "C" fn limm_set_step_limits(
    solver: Option<&Handle>,
    smallest: f64,
    largest: f64,
) -> c_int {
    enter(solver, |state| {
        state.adjust(
            |options| options.min_step(smallest).max_step(largest),
            |solver| solver.set_step_limits(smallest, largest),
        )
    })
}

/// Limits the steps of one `limm_advance`. The default is 500,000. It may be called during a run.
#[unsafe(no_mangle)]
pub extern "C" fn limm_set_max_steps(solver: Option<&Handle>, steps: i64) -> c_int {
    enter(solver, |state| {
        let steps = u64::try_from(steps).unwrap_or(0);
        state.adjust(|options| options.max_steps(steps), |solver| solver.set_max_steps(steps))
    })
}

/// Limits the order. It may be called during a run.
#[unsafe(no_mangle)]
pub extern "C" fn limm_set_max_order(solver: Option<&Handle>, order: c_int) -> c_int {
    enter(solver, |state| {
        let order = count("order", order.into())?;
        state.adjust(|options| options.max_order(order), |solver| solver.set_max_order(order))
    })
}

/// Tries this positive step size first, in place of an estimate.
#[unsafe(no_mangle)]
pub extern "C" fn limm_set_first_step(solver: Option<&Handle>, step: f64) -> c_int {
    enter(solver, |state| state.configure(|options| options.first_step(step)))
}

/// Chooses the linear solver.
#[unsafe(no_mangle)]
pub extern "C" fn limm_set_linear_solver(solver: Option<&Handle>, choice: c_int) -> c_int {
    enter(solver, |state| {
        let choice = match choice {
            LIMM_SOLVER_AUTO => LinearSolver::Auto,
            LIMM_SOLVER_LU => LinearSolver::Lu,
            LIMM_SOLVER_GMRES => LinearSolver::Gmres { restart: 30 },
            LIMM_SOLVER_BLOCK_JACOBI => LinearSolver::Iterative(Preconditioner::BlockJacobi),
            LIMM_SOLVER_ILU => LinearSolver::Iterative(Preconditioner::Ilu),
            LIMM_SOLVER_MULTIGRID => LinearSolver::Iterative(Preconditioner::Multigrid),
            _ => return Err(Failure::unknown("choice", choice)),
        };
        state.configure(|options| options.linear_solver(choice))
    })
}

/// Chooses the family of methods.
#[unsafe(no_mangle)]
pub extern "C" fn limm_set_family(solver: Option<&Handle>, family: c_int) -> c_int {
    enter(solver, |state| {
        let family = match family {
            LIMM_FAMILY_W => Family::LimmW,
            LIMM_FAMILY_EXACT => Family::Limm,
            _ => return Err(Failure::unknown("family", family)),
        };
        state.configure(|options| options.family(family))
    })
}
