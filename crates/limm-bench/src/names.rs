//! The methods and linear solvers, as the command line names them.

use limm_core::{LinearSolver, Preconditioner};
use serde::{Deserialize, Serialize};

/// A time integration method.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum MethodName {
    /// The library's default, which is free to choose between the next two
    Auto,
    /// Linearly implicit multistep, with the exact Jacobian
    Limm,
    /// Linearly implicit multistep, with any matrix
    LimmW,
    /// For comparison: backward differentiation formulas with Newton's iteration
    Bdf,
    /// For comparison: the five-stage SDIRK method of order 4
    Sdirk4,
    /// For comparison: the six-stage Rosenbrock method of order 4
    Rodas4,
    /// For comparison: the explicit Runge-Kutta-Chebyshev method of order 2
    Rkc2,
}

impl MethodName {
    /// Whether it is one of the [comparison methods](crate::methods), and not of the library.
    pub fn is_comparison(self) -> bool {
        !matches!(self, Self::Auto | Self::Limm | Self::LimmW)
    }
}

/// A way to solve the linear systems.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum SolverName {
    /// Chosen from counted work as the run goes
    Auto,
    /// LU, kept as a preconditioner where it is costly
    Lu,
    /// GMRES(30), matrix-free with no preconditioner
    Gmres,
    /// The problem's fast-transform operator: as A for limm-w, else as the preconditioner
    Spectral,
    /// LU, factorised anew for every matrix
    DirectLu,
    /// Conjugate gradients, BiCGStab or GMRES, matrix-free with no preconditioner
    Krylov,
    /// BiCGStab or GMRES with point-block Jacobi
    BlockJacobi,
    /// The same with incomplete LU
    Ilu,
    /// GMRES with algebraic multigrid
    Multigrid,
    /// GMRES with hypre's BoomerAMG, which spans all ranks; it needs --features hypre
    Hypre,
}

impl SolverName {
    /// The library's option for it.
    pub fn linear_solver(self) -> LinearSolver {
        match self {
            Self::Auto | Self::Spectral => LinearSolver::Auto,
            Self::Lu => LinearSolver::Lu,
            Self::Gmres => LinearSolver::Gmres { restart: 30 },
            Self::DirectLu => LinearSolver::DirectLu,
            Self::Krylov => LinearSolver::Iterative(Preconditioner::None),
            Self::BlockJacobi => LinearSolver::Iterative(Preconditioner::BlockJacobi),
            Self::Ilu => LinearSolver::Iterative(Preconditioner::Ilu),
            Self::Multigrid => LinearSolver::Iterative(Preconditioner::Multigrid),
            Self::Hypre => LinearSolver::Iterative(Preconditioner::Hypre),
        }
    }
}
