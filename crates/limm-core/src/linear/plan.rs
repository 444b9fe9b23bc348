//! The ways to solve, and which of them a run may choose from.

use crate::host::Calls;
use crate::model::{Model, SMALL};
use crate::{InputError, Jacobian, LinearSolver, Preconditioner, ShiftedRole};
use crate::{Products, SolverKind};

/// Up to this size a dense LU costs about as much as a step, so that nothing else could gain much.
const TINY: usize = 20;

/// What a method asks of the matrix `A`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Demand {
    /// It must be the Jacobian at the present point.
    Jacobian,
    /// Any matrix keeps the order, but nothing would notice one that has grown poor.
    Fixed,
    /// Any matrix keeps the order, and each step's defect shows how well it fits.
    Any,
}

/// A solver, and the matrix that it solves with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Plan {
    pub(crate) solver: SolverKind,
    pub(crate) products: Products,
}

impl Plan {
    pub(super) fn is_iterative(self) -> bool {
        self.products != Products::None
    }

    /// Whether `A` is the stored Jacobian.
    pub(crate) fn solves_with_matrix(self) -> bool {
        self.products == Products::Matrix || self.solver == SolverKind::Lu
    }

    pub(crate) fn needs_matrix(self) -> bool {
        self.products == Products::Matrix || self.solver.is_built()
    }

    /// Whether its solves are likely to leave less error than those of `other`.
    pub(super) fn is_stronger_than(self, other: Self) -> bool {
        self.solver.strength() > other.solver.strength()
    }
}

/// Whether the system is so small that it gets an LU, and a dense one unless it has a pattern.
pub(super) fn is_small(host: &Calls<'_>, choice: LinearSolver, demand: Demand) -> bool {
    let must_be_exact = demand != Demand::Any || choice == LinearSolver::DirectLu;
    host.size() <= if must_be_exact { SMALL } else { TINY }
}

/// Whether the ranks know their whole rows, and can send each other more than sums.
fn can_couple(host: &Calls<'_>, model: &Model) -> bool {
    model.structure().has_global_columns() && host.has_communicator()
}

/// Whether a rank can form its block of `M - gamma J`.
fn can_build_blocks(host: &Calls<'_>, model: &Model) -> bool {
    (model.derivatives().jacobian.has_values() || can_couple(host, model))
        && !host.description().mass.is_operator()
}

/// What keeps hypre from working with this system, and the remedy.
fn obstacle_to_hypre(host: &Calls<'_>, model: &Model) -> Option<(&'static str, &'static str)> {
    #[cfg(feature = "hypre")]
    if !mpi::environment::is_initialized() || mpi::environment::is_finalized() {
        return Some(("hypre needs MPI, also on one process", "call mpi::initialize first"));
    } else if host.global_size() > limm_linalg::BoomerAmg::LARGEST {
        return Some(("hypre cannot number this many unknowns", "choose Auto"));
    }
    if cfg!(not(feature = "hypre")) {
        return Some(("this build lacks hypre", "build it with --features hypre"));
    }
    (host.is_distributed() && !can_couple(host, model)).then_some((
        "hypre needs each rank's rows of the Jacobian, and the communicator",
        "give a pattern with global columns, and use across or System::communicator",
    ))
}

/// Refuses a choice that cannot work with this system.
pub(crate) fn check(
    host: &Calls<'_>,
    model: &Model,
    choice: LinearSolver,
) -> Result<(), InputError> {
    let refuse = |what, remedy| Err(InputError::Unsupported { what, remedy });
    if choice == LinearSolver::Iterative(Preconditioner::Hypre)
        && let Some((what, remedy)) = obstacle_to_hypre(host, model)
    {
        return refuse(what, remedy);
    }
    if !host.is_distributed() {
        return Ok(());
    }
    let needs_matrix =
        matches!(choice, LinearSolver::Iterative(kind) if kind != Preconditioner::None);
    if matches!(choice, LinearSolver::Lu | LinearSolver::DirectLu) {
        refuse(
            "LU cannot work across ranks",
            "choose Auto, or Iterative(Preconditioner::Lu) for an LU of each rank's block",
        )
    } else if model.derivatives().jacobian == Jacobian::Pattern && !can_couple(host, model) {
        refuse(
            "coloured differences across ranks need each rank's whole rows, and the communicator",
            "give a pattern with global columns, and use across or System::communicator",
        )
    } else if needs_matrix && !can_build_blocks(host, model) {
        refuse(
            "a block preconditioner needs each rank's block of the Jacobian and of M",
            "give them as matrices, or choose Auto",
        )
    } else {
        Ok(())
    }
}

/// Where a product at the present point comes from.
pub(super) fn fresh_products(model: &Model) -> Products {
    if model.derivatives().has_product { Products::Callback } else { Products::Differences }
}

/// The plans that the user's choice, the system and the method allow.
pub(super) fn allowed(
    host: &Calls<'_>,
    model: &Model,
    choice: LinearSolver,
    demand: Demand,
) -> Vec<Plan> {
    let description = host.description();
    let offered = model.derivatives();
    let fresh = fresh_products(model);
    let given = offered.jacobian.has_values();
    // A detected pattern may lack entries, which only a check of the defect can afford.
    let exact = (model.structure().pattern().is_some() || is_small(host, choice, demand))
        && !description.jacobian_approximate;
    let stands_for_a = !host.is_distributed() && (exact || demand == Demand::Any);
    // Only a stored matrix shows for free that an algebraic row has changed.
    let prefers_matrix =
        choice == LinearSolver::Auto && demand == Demand::Any && model.may_be_algebraic();
    let mut plans = Vec::new();
    for solver in allowed_solvers(host, model, choice, demand) {
        let mut allow = |products| plans.push(Plan { solver, products });
        match solver {
            SolverKind::Explicit | SolverKind::UserSolver => allow(Products::None),
            SolverKind::Lu if stands_for_a || choice == LinearSolver::DirectLu => {
                allow(Products::None);
            }
            SolverKind::Lu => {}
            // With the matrix as `A`, LU itself does better with old factors.
            SolverKind::LuPreconditioner
                if demand == Demand::Any && !matches!(choice, LinearSolver::Iterative(_)) =>
            {
                if !(prefers_matrix && stands_for_a) {
                    allow(fresh);
                }
            }
            _ => {
                let may_detect = choice == LinearSolver::Auto && description.shifted.is_none();
                let wanted =
                    given && (choice == LinearSolver::Auto || fresh == Products::Differences);
                let stored = stands_for_a && (wanted || solver.is_built() || may_detect);
                // Differences keep eight digits, so a solver that was named keeps to a given matrix.
                let named = choice != LinearSolver::Auto && fresh == Products::Differences;
                let has_matrix_anyway = prefers_matrix && solver.is_built();
                if !(stored && (has_matrix_anyway || (given && exact && named))) {
                    allow(fresh);
                }
                if stored {
                    allow(Products::Matrix);
                }
            }
        }
    }
    plans
}

fn allowed_solvers(
    host: &Calls<'_>,
    model: &Model,
    choice: LinearSolver,
    demand: Demand,
) -> Vec<SolverKind> {
    use SolverKind::*;
    let own = host.description().shifted;
    let small = is_small(host, choice, demand) && !host.is_distributed();
    // Old factors need a Krylov solver only if the matrix itself cannot stand for `A`.
    let stands_for_a = (small || demand == Demand::Any)
        && !host.description().jacobian_approximate
        && !host.is_distributed();
    let lu = if stands_for_a { vec![Lu] } else { vec![Lu, LuPreconditioner] };
    let mut solvers = match (choice, own, demand) {
        (LinearSolver::Auto, Some(ShiftedRole::Exact), Demand::Fixed) => return vec![UserSolver],
        (LinearSolver::Auto, Some(ShiftedRole::Exact), Demand::Any) => {
            return vec![UserSolver, UserPreconditioner];
        }
        (LinearSolver::Auto | LinearSolver::Gmres { .. }, Some(_), _) => vec![UserPreconditioner],
        (LinearSolver::Gmres { .. }, None, _) => vec![Krylov],
        (LinearSolver::Iterative(preconditioner), ..) => vec![match preconditioner {
            Preconditioner::None => Krylov,
            Preconditioner::BlockJacobi => BlockJacobi,
            Preconditioner::Ilu => Ilu,
            Preconditioner::Multigrid => Multigrid,
            Preconditioner::Lu => LuPreconditioner,
            Preconditioner::Hypre => Hypre,
        }],
        (LinearSolver::DirectLu, ..) => vec![Lu],
        (LinearSolver::Lu, ..) => lu,
        (LinearSolver::Auto, None, _) if small => lu,
        (LinearSolver::Auto, None, _)
            if host.is_distributed() && !can_build_blocks(host, model) =>
        {
            vec![Krylov]
        }
        (LinearSolver::Auto, None, _) => {
            // Only a system that names a communicator is sure to run where MPI may be called.
            let hypre = host.has_communicator() && obstacle_to_hypre(host, model).is_none();
            let multigrids = match (hypre, host.is_distributed()) {
                (false, _) => vec![Multigrid],
                (true, false) => vec![Multigrid, Hypre],
                // A multigrid of each rank's block takes several times the iterations.
                (true, true) => vec![Hypre],
            };
            // With fresh products, old factors outlast a change in a few modes, and so spare Jacobians.
            [vec![Krylov, BlockJacobi, Ilu], multigrids, vec![Lu, LuPreconditioner]].concat()
        }
    };
    let may_step_explicitly = model.may_have_explicit_form() || model.is_semi_explicit();
    if choice == LinearSolver::Auto && demand == Demand::Any && may_step_explicitly {
        solvers.insert(0, Explicit);
    }
    solvers
}
