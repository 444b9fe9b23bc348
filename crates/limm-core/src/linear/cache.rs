//! The solvers that have been built, by kind.

use super::matrices::Matrices;
use super::solvers::{self, Solver};
use crate::host::Calls;
use crate::{Cause, SolverKind};

/// Holds each solver from when a plan first needs it, so that its analysis is not repeated.
#[derive(Default)]
pub(super) struct SolverCache {
    solvers: [Option<Box<dyn Solver>>; SolverKind::COUNT],
}

impl SolverCache {
    pub(super) fn get(&mut self, kind: SolverKind) -> Result<&mut dyn Solver, Cause> {
        Ok(self.solvers[kind as usize].as_mut().ok_or(Cause::MatrixTooLarge)?.as_mut())
    }

    /// Builds the solver if there is none yet. Tells whether every rank has one now.
    pub(super) fn provide(
        &mut self,
        host: &mut Calls<'_>,
        kind: SolverKind,
        matrices: Option<&Matrices>,
        restart: Option<usize>,
    ) -> bool {
        if self.solvers[kind as usize].is_some() {
            return true;
        }
        let solver = solvers::build(kind, host, matrices, restart);
        let cost = solver.as_ref().and_then(|solver| solver.cost());
        let fits = cost.is_none_or(|cost| host.check_memory(cost.bytes).is_ok());
        let is_available = !host.any(!fits || solver.is_none());
        self.solvers[kind as usize] = solver.filter(|_| is_available);
        is_available
    }

    /// Drops what the solvers have learnt from values.
    pub(super) fn forget_values(&mut self) {
        self.solvers.iter_mut().flatten().for_each(|solver| solver.forget());
    }

    /// Drops the solvers that rest on the pattern of a matrix.
    pub(super) fn drop_analyses(&mut self) {
        for solver in &mut self.solvers {
            solver.take_if(|solver| solver.cost().is_some());
        }
    }

    /// Frees the solvers other than the one in use whose factors take more than `bytes`.
    pub(super) fn release_idle(&mut self, host: &mut Calls<'_>, in_use: SolverKind, bytes: f64) {
        for (kind, solver) in self.solvers.iter_mut().enumerate() {
            if kind != in_use as usize {
                solver.take_if(|idle| idle.cost().is_some_and(|cost| host.any(cost.bytes > bytes)));
            }
        }
    }
}
