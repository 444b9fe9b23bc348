//! The solvers for `M - gamma A`. They hold matrices and vectors, and no policy.

mod direct;
mod iterative;

use direct::Direct;
use iterative::{Inverse, Iterative};
use limm_linalg::{BlockJacobi, Cost, Factorization, Ilu, Multigrid, direct_solver};

use super::operands::Shifted;
use crate::derivatives::JacobianMatrix;
use crate::host::Calls;
use crate::{Cause, Shift, SolverKind};

/// When an iterative solve may stop.
#[derive(Clone, Copy, Debug)]
pub(super) struct Target {
    pub(super) residual: Residual,
    /// The iterations after which it pauses.
    pub(super) patience: usize,
}

/// The residual that is small enough.
#[derive(Clone, Copy, Debug)]
pub(super) enum Residual {
    /// This norm, and at most `progress` times the first.
    Below { norm: f64, progress: f64 },
    /// This share of the first.
    Relative(f64),
}

/// How far a solve has come.
#[derive(Clone, Copy, Debug)]
pub(super) struct Progress {
    /// Krylov iterations, or direct solves.
    pub(super) iterations: usize,
    pub(super) shortfall: Option<Shortfall>,
}

/// A solve that has not met its target. It leaves its residual in the right-hand side.
#[derive(Clone, Copy, Debug)]
pub(super) struct Shortfall {
    pub(super) status: limm_linalg::Status,
    pub(super) residual: f64,
    pub(super) target: f64,
}

impl Progress {
    fn direct(solves: usize) -> Self {
        Self { iterations: solves, shortfall: None }
    }
}

/// A way to solve with `M - gamma A`.
pub(super) trait Solver: Send {
    /// Sets up for the present matrix. `refresh` tells whether its Jacobian is new.
    fn set_up(&mut self, _system: &mut Shifted<'_, '_>, _refresh: bool) -> Result<(), Cause> {
        Ok(())
    }

    /// Writes the solution for `rhs`, which is used up. A direct solver leaves any NaN in `x`.
    fn solve(
        &mut self,
        system: &mut Shifted<'_, '_>,
        target: Target,
        rhs: &mut [f64],
        x: &mut [f64],
    ) -> Progress;

    /// The counted work of its factors, if it has any.
    fn cost(&self) -> Option<Cost> {
        None
    }

    /// Drops what it has learnt from values, and keeps its storage.
    fn forget(&mut self) {}
}

/// A solver of this kind. One that is built from a matrix analyses the Jacobian's pattern, and
/// needs it.
pub(super) fn build(
    kind: SolverKind,
    host: &Calls<'_>,
    jacobian: Option<&JacobianMatrix>,
    restart: Option<usize>,
) -> Option<Box<dyn Solver>> {
    let pattern = jacobian.map(|jacobian| &jacobian.matrix);
    let factors: Box<dyn Factorization> = match kind {
        SolverKind::Explicit => return Some(Box::new(Explicit)),
        SolverKind::UserSolver => return Some(Box::new(Users)),
        SolverKind::Krylov => return Some(Box::new(Iterative::new(Inverse::None, restart))),
        SolverKind::UserPreconditioner => {
            return Some(Box::new(Iterative::new(Inverse::Users, restart)));
        }
        SolverKind::Lu => return Some(Box::new(Direct::new(pattern?))),
        SolverKind::BlockJacobi => Box::new(BlockJacobi::new(pattern?)),
        SolverKind::Ilu => Box::new(Ilu::new(pattern?)),
        SolverKind::Multigrid => Box::new(Multigrid::new(pattern?)),
        SolverKind::LuPreconditioner => direct_solver(pattern?),
        SolverKind::Hypre => boomer_amg(host, jacobian?)?,
    };
    Some(Box::new(Iterative::new(Inverse::Built(factors), restart)))
}

#[cfg(feature = "hypre")]
fn boomer_amg(host: &Calls<'_>, jacobian: &JacobianMatrix) -> Option<Box<dyn Factorization>> {
    let rows = limm_linalg::RankRows {
        offset: host.offset,
        block: &jacobian.matrix,
        couplings: &jacobian.couplings.entries,
        species: host.description.species,
    };
    let alone = mpi::topology::SimpleCommunicator::self_comm();
    let communicator = if host.is_distributed() { host.system.communicator()? } else { &alone };
    Some(Box::new(limm_linalg::BoomerAmg::new(communicator, rows)?))
}

#[cfg(not(feature = "hypre"))]
fn boomer_amg(_: &Calls<'_>, _: &JacobianMatrix) -> Option<Box<dyn Factorization>> {
    None
}

/// `A` is zero and `M` the identity.
struct Explicit;

impl Solver for Explicit {
    fn solve(
        &mut self,
        _: &mut Shifted<'_, '_>,
        _: Target,
        rhs: &mut [f64],
        x: &mut [f64],
    ) -> Progress {
        x.copy_from_slice(rhs);
        Progress::direct(1)
    }
}

/// The system's own solver, which defines `A`.
struct Users;

impl Solver for Users {
    fn set_up(&mut self, system: &mut Shifted<'_, '_>, refresh: bool) -> Result<(), Cause> {
        system.host.prepare_shifted(Shift { refresh, ..system.shift() });
        system.host.checked([0.0]).map(drop)
    }

    fn solve(
        &mut self,
        system: &mut Shifted<'_, '_>,
        _: Target,
        rhs: &mut [f64],
        x: &mut [f64],
    ) -> Progress {
        system.host.solve_shifted(system.shift(), rhs, x);
        Progress::direct(1)
    }
}
