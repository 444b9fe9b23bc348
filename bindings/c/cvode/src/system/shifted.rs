//! Solving with `I - gamma J` by the program's preconditioner or its own linear solver.

use std::ffi::c_int;

use limm_core::{At, CallbackError, CallbackResult, Shift, ShiftedRole};

use super::calls::Calls;
use crate::callbacks::{MatrixFunction, strict, withdrawn};
use crate::counters::Count;
use crate::flags::*;
use crate::linear_solver::{Attached, Kind};
use crate::matrix::{Matrices, OwnedMatrix};
use crate::structure::Structure;

/// The program's own way to solve with `I - gamma J`.
pub enum Shifted {
    /// Its preconditioner, with the sides on which to apply it.
    Preconditioner(&'static [c_int]),
    /// Its linear solver, with the Jacobian if that must be kept between set-ups.
    Solver(Attached, Option<OwnedMatrix>),
}

impl Shifted {
    pub fn of(structure: &Structure) -> Outcome<Option<Self>> {
        let Some(solver) = structure.attached() else { return Ok(None) };
        let kept = match (solver.kind(), structure.callbacks().matrix) {
            (Kind::MatrixFree | Kind::Readable(_), _) => {
                let sides = structure.preconditioner_sides();
                let is_used = structure.module().is_none() && !sides.is_empty();
                return Ok(is_used.then_some(Self::Preconditioner(sides)));
            }
            (Kind::Opaque(_), None) => {
                let message = "this matrix has no Jacobian by differences; call CVodeSetJacFn";
                return Err(Failure::new(CV_LINIT_FAIL, message));
            }
            (Kind::Opaque(matrix), Some(MatrixFunction::Jacobian(_))) => {
                Some(OwnedMatrix::new((Matrices::find()?.clone)(matrix))?)
            }
            (Kind::Opaque(_) | Kind::Embedded, _) => None,
        };
        let initialized = solver.initialize() == 0;
        require(initialized, CV_LINIT_FAIL, "SUNLinSolInitialize failed; check the linear solver")?;
        Ok(Some(Self::Solver(solver, kept)))
    }

    pub fn role(&self) -> ShiftedRole {
        match self {
            Self::Preconditioner(_) => ShiftedRole::Preconditioner,
            Self::Solver(..) => ShiftedRole::Exact,
        }
    }

    pub fn prepare(&self, calls: &mut Calls, shift: &Shift<'_>) -> CallbackResult {
        let at = adopt(calls, shift)?;
        let Self::Solver(solver, kept) = self else {
            return calls.set_up_preconditioner(&at, shift.gamma, shift.refresh);
        };
        let Some(matrix) = solver.matrix() else { return Ok(()) };
        if shift.refresh || kept.is_none() {
            calls.fill_matrix(&at, matrix, shift.gamma, shift.refresh)?;
        }
        if shift.refresh {
            calls.shared().counters().add(Count::Jacobians, 1);
        }
        if let Some(kept) = kept {
            let matrices = Matrices::find()?;
            let copied = if shift.refresh {
                (matrices.copy)(matrix, kept.raw())
            } else {
                (matrices.copy)(kept.raw(), matrix)
            };
            strict(copied, CV_LSETUP_FAIL)?;
            strict((matrices.scale_add_identity)(-shift.gamma, matrix), CV_LSETUP_FAIL)?;
        }
        calls.set_up_solver(solver, &at)
    }

    pub fn solve(
        &self,
        calls: &mut Calls,
        shift: &Shift<'_>,
        rhs: &[f64],
        x: &mut [f64],
    ) -> CallbackResult {
        let at = adopt(calls, shift)?;
        match self {
            Self::Preconditioner(sides) => calls.precondition(&at, shift.gamma, sides, rhs, x),
            Self::Solver(solver, _) => calls.solve(solver, &at, rhs, x),
        }
    }
}

/// The point of a shift, whose gamma the getters now tell.
fn adopt<'a>(calls: &Calls, shift: &Shift<'a>) -> Result<At<'a>, CallbackError> {
    calls.shared().progress().note_gamma(shift.gamma);
    Ok(At::new(shift.t, shift.y, shift.f.ok_or_else(withdrawn)?))
}
