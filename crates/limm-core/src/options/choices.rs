//! The options that are a choice among a few.

use serde::{Deserialize, Serialize};

/// Which algorithm takes the steps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Form {
    /// Resamples the history when the step changes, and corrects a step whose defect is large.
    #[default]
    Robust,
    /// The paper's: variable-step coefficients, one solve an attempt, and by default its methods.
    /// It takes many times the steps when the stiff terms are nonlinear or depend on time. It checks
    /// no defect, so it misses an undeclared jump in `f`. It is for study, not for production.
    AsPublished,
}

/// How the systems with `M - gamma J` are solved.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum LinearSolver {
    /// Whichever solver does the least counted work for each unit of `t`, and none while the problem
    /// is not stiff. If the system has its own preconditioner or shifted solver, no other is built.
    #[default]
    Auto,
    /// Dense, banded or sparse LU. A factorisation is kept for as long as that saves work.
    Lu,
    /// The same LU, factorised anew on every step.
    DirectLu,
    /// Restarted GMRES, with the system's own preconditioner or shifted solver if it has one.
    Gmres {
        /// The most iterations between restarts; 30 is usual.
        restart: usize,
    },
    /// The Krylov solver of [`Auto`](Self::Auto), held to one preconditioner.
    Iterative(Preconditioner),
}

/// A preconditioner that is built from the Jacobian matrix.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Preconditioner {
    /// No preconditioner, and no matrix.
    None,
    /// The couplings at each grid point. Suits stiff chemistry with slow transport.
    BlockJacobi,
    /// Incomplete LU without fill. Suits advection and moderate diffusion.
    Ilu,
    /// Algebraic multigrid. Suits strong diffusion on large grids.
    Multigrid,
    /// A complete LU of an earlier step's matrix.
    Lu,
    /// hypre's BoomerAMG: algebraic multigrid over all ranks together. It needs the feature
    /// `hypre`, and MPI must have been started, also for one process.
    Hypre,
}

/// What to do with a state that breaks the algebraic equations of a DAE.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum InitialValues {
    /// Correct it, keeping `M y` fixed; see [`Solver::initial_correction`](crate::Solver::initial_correction).
    #[default]
    Correct,
    /// Fail with [`Cause::Inconsistent`](crate::Cause::Inconsistent).
    Refuse,
}

/// The states that [`solve`](crate::solve) keeps.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Output {
    /// The first and the last.
    #[default]
    Ends,
    /// The first, and that after every step and event.
    Steps,
    /// Those at these times, which must be in the order of the run.
    Times(Vec<f64>),
}
