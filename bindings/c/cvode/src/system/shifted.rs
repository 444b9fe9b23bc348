//! Solving with `I - gamma J` by the program's preconditioner or its own linear solver.

use std::ffi::c_int;

use limm_core::{At, CallbackError, CallbackResult, Shift};

use super::{Program, withdrawn};
use crate::callbacks::{MatrixFunction, recoverable, strict};
use crate::counters::Count;
use crate::flags::*;
use crate::linear_solver::{Attached, Kind};
use crate::matrix::{Matrices, OwnedMatrix, SunMatrix};
use crate::memory::Point;
use crate::settings::Settings;

/// The share of the tolerance to which CVODE solves its nonlinear systems.
const NONLINEAR_FACTOR: f64 = 0.1;

/// The relative residual that is asked of a program's own linear solver.
const SOLVER_RESIDUAL: f64 = 1e-6;

/// The program's own way to solve with `I - gamma J`.
pub enum Shifted {
    Preconditioner(&'static [c_int]),
    /// Its linear solver, with the Jacobian if that must be kept between set-ups.
    Solver(Attached, Option<OwnedMatrix>),
}

impl Shifted {
    pub fn of(settings: &Settings) -> Outcome<Option<Self>> {
        let Some(attached) = settings.attached() else { return Ok(None) };
        let kept = match (attached.kind, settings.linear_callbacks.matrix) {
            (Kind::MatrixFree | Kind::Readable(_), _) => {
                let sides = settings.shape().sides;
                let is_used = settings.module.is_none() && !sides.is_empty();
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
        let initialized = (attached.functions.initialize)(attached.solver) == 0;
        require(initialized, CV_LINIT_FAIL, "SUNLinSolInitialize failed; check the linear solver")?;
        Ok(Some(Self::Solver(attached, kept)))
    }
}

impl Program {
    pub(super) fn prepare(&mut self, shift: &Shift<'_>) -> CallbackResult {
        let at = self.adopt(shift)?;
        if let Some(Shifted::Solver(attached, kept)) = &self.shifted {
            return self.set_up_solver(*attached, kept.as_ref().map(|own| own.raw), &at, shift);
        }
        let Some(set_up) = self.callbacks().preconditioner_setup else { return Ok(()) };
        self.rhs.revisit(at.t, at.y, &mut self.spare)?;
        let (point, mut is_fresh) = (self.point(&at), 0);
        let (Point { t, y, f }, may_reuse) = (point, c_int::from(!shift.refresh));
        let call = |data| set_up(t, y, f, may_reuse, &mut is_fresh, shift.gamma, data);
        let code = self.shared.at(point, call);
        self.shared.counters.add(Count::PreconditionerEvaluations, u64::from(is_fresh != 0));
        recoverable(code, CV_LSETUP_FAIL)
    }

    pub(super) fn solve(
        &mut self,
        shift: &Shift<'_>,
        rhs: &[f64],
        x: &mut [f64],
    ) -> CallbackResult {
        let point @ Point { t, y, f } = self.point(&self.adopt(shift)?);
        let space = &self.rhs.problem.space;
        // The program may overwrite its right-hand side, so it gets a copy.
        self.spare.copy_from_slice(rhs);
        match self.shifted.as_ref().ok_or_else(withdrawn)? {
            Shifted::Solver(attached, _) => {
                let norm = space.total(rhs.iter().map(|value| value * value).sum()).sqrt();
                x.fill(0.0);
                let (b, x) = (self.views[2].of_mut(&mut self.spare), self.views[3].of_mut(x));
                let (solve, matrix) = (attached.functions.solve, attached.matrix());
                let matrix = matrix.unwrap_or(SunMatrix::NULL);
                let call = |_| solve(attached.solver, matrix, x, b, SOLVER_RESIDUAL * norm);
                recoverable(self.shared.at(point, call), CV_LSOLVE_FAIL)
            }
            Shifted::Preconditioner(sides) => {
                let solve = self.callbacks().preconditioner_solve.ok_or_else(withdrawn)?;
                let share = self.shared.settings.borrow().linear_factor * NONLINEAR_FACTOR;
                let delta = share * space.global_length.sqrt();
                for (turn, &side) in sides.iter().enumerate() {
                    if turn > 0 {
                        self.spare.copy_from_slice(x);
                    }
                    self.shared.counters.add(Count::PreconditionerSolves, 1);
                    let (r, z) = (self.views[2].of_mut(&mut self.spare), self.views[3].of_mut(x));
                    let call = |data| solve(t, y, f, r, z, shift.gamma, delta, side, data);
                    recoverable(self.shared.at(point, call), CV_LSOLVE_FAIL)?;
                }
                Ok(())
            }
        }
    }

    fn set_up_solver(
        &mut self,
        attached: Attached,
        kept: Option<SunMatrix>,
        at: &At<'_>,
        shift: &Shift<'_>,
    ) -> CallbackResult {
        let Some(matrix) = attached.matrix() else { return Ok(()) };
        if shift.refresh || kept.is_none() {
            self.fill_matrix(at, matrix, shift.gamma, shift.refresh)?;
            self.shared.counters.add(Count::Jacobians, u64::from(shift.refresh));
        }
        if let Some(kept) = kept {
            let matrices = Matrices::find()?;
            let [from, to] = if shift.refresh { [matrix, kept] } else { [kept, matrix] };
            strict((matrices.copy)(from, to), CV_LSETUP_FAIL)?;
            strict((matrices.scale_add_identity)(-shift.gamma, matrix), CV_LSETUP_FAIL)?;
        }
        let set_up = |_| (attached.functions.set_up)(attached.solver, matrix);
        recoverable(self.shared.at(self.point(at), set_up), CV_LSETUP_FAIL)
    }

    /// The point of a shift, whose gamma the getters now tell.
    fn adopt<'a>(&self, shift: &Shift<'a>) -> Result<At<'a>, CallbackError> {
        let mut position = self.shared.position.get();
        position.gamma = shift.gamma;
        self.shared.position.set(position);
        Ok(At::new(shift.t, shift.y, shift.f.ok_or_else(withdrawn)?))
    }
}
