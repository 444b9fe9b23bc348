//! Building a solver of each kind, and the two that hold nothing.

use limm_linalg::{BlockJacobi, Factorization, Ilu, Multigrid, direct_solver};

use super::super::matrices::Matrices;
use super::super::operator::Shifted;
use super::direct::Direct;
use super::interface::{Progress, Solver, Target};
use super::iterative::{Inverse, Iterative};
use crate::host::Calls;
use crate::{Cause, SolverKind};

/// A solver of this kind. One that is built from a matrix analyses the Jacobian's pattern, and
/// needs it.
pub(in crate::linear) fn build(
    kind: SolverKind,
    host: &Calls<'_>,
    matrices: Option<&Matrices>,
    restart: Option<usize>,
) -> Option<Box<dyn Solver>> {
    let pattern = matrices.map(Matrices::for_solvers);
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
        SolverKind::Hypre => boomer_amg(host, matrices?)?,
    };
    Some(Box::new(Iterative::new(Inverse::Built(factors), restart)))
}

#[cfg(feature = "hypre")]
fn boomer_amg(host: &Calls<'_>, matrices: &Matrices) -> Option<Box<dyn Factorization>> {
    let rows = limm_linalg::RankRows {
        offset: host.offset(),
        block: matrices.for_solvers(),
        couplings: matrices.jacobian().couplings(),
        species: host.description().species,
    };
    let alone = mpi::topology::SimpleCommunicator::self_comm();
    let communicator = if host.is_distributed() { host.system().communicator()? } else { &alone };
    Some(Box::new(limm_linalg::BoomerAmg::new(communicator, rows)?))
}

#[cfg(not(feature = "hypre"))]
fn boomer_amg(_: &Calls<'_>, _: &Matrices) -> Option<Box<dyn Factorization>> {
    None
}

/// `A` is zero and `M` diagonal.
struct Explicit;

impl Solver for Explicit {
    fn solve(
        &mut self,
        system: &mut Shifted<'_, '_>,
        _: Target<'_>,
        rhs: &mut [f64],
        x: &mut [f64],
    ) -> Progress {
        x.copy_from_slice(rhs);
        system.model().divide_by_mass(x);
        Progress::direct(1)
    }
}

/// The system's own solver, which defines `A`.
struct Users;

impl Solver for Users {
    fn set_up(&mut self, system: &mut Shifted<'_, '_>, refresh: bool) -> Result<(), Cause> {
        system.prepare_users_solver(refresh)
    }

    fn solve(
        &mut self,
        system: &mut Shifted<'_, '_>,
        _: Target<'_>,
        rhs: &mut [f64],
        x: &mut [f64],
    ) -> Progress {
        system.apply_users_solver(rhs, x);
        Progress::direct(1)
    }
}
