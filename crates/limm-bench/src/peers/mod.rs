//! Other libraries' solvers, driven through the same `System` as ours.

#[cfg(any(feature = "diffsol", feature = "sundials"))]
mod callbacks;
#[cfg(feature = "diffsol")]
mod diffsol;
#[cfg(feature = "sundials")]
mod sundials;

use std::fmt;

use limm_core::System;
use serde::{Deserialize, Serialize};

use crate::Result;
use crate::course::{Course, Samples};

/// A library's BDF solver with one choice of linear algebra.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Peer {
    /// SUNDIALS CVODE.
    Cvode(CvodeSolver),
    /// SUNDIALS IDA with dense LU, for a system with a mass matrix.
    Ida,
    /// diffsol.
    Diffsol(DiffsolSolver),
}

/// CVODE's linear solver.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum CvodeSolver {
    /// Dense LU.
    Dense,
    /// KLU with the AMD ordering.
    Klu,
    /// A Krylov solver, and the side on which the system's shifted solver preconditions it.
    Krylov(KrylovSolver, Option<Side>),
}

/// A Krylov solver of SUNDIALS, with its limit on the iterations.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum KrylovSolver {
    /// GMRES.
    Gmres(u8),
    /// BiCGStab.
    BiCgStab(u8),
}

impl KrylovSolver {
    /// Those that are compared.
    pub const ALL: [Self; 4] =
        [Self::BiCgStab(100), Self::Gmres(30), Self::Gmres(15), Self::Gmres(5)];
}

/// Where a preconditioner is applied.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Side {
    /// To the residual.
    Left,
    /// To the solution.
    Right,
}

/// diffsol's matrices and their LU.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum DiffsolSolver {
    /// faer's sparse ones.
    FaerSparse,
    /// faer's dense ones.
    FaerDense,
    /// nalgebra's dense ones.
    Nalgebra,
}

impl Peer {
    /// Whether this build has it.
    pub fn is_built(self) -> bool {
        match self {
            Self::Cvode(_) | Self::Ida => cfg!(feature = "sundials"),
            Self::Diffsol(_) => cfg!(feature = "diffsol"),
        }
    }

    /// Solves `system` along `course`.
    #[allow(unused_variables, unreachable_patterns, reason = "it depends on the features")]
    pub fn solve(self, system: &mut dyn System, course: &Course<'_>) -> Result<Samples> {
        match self {
            #[cfg(feature = "sundials")]
            Self::Cvode(solver) => sundials::solve(Some(solver), system, course),
            #[cfg(feature = "sundials")]
            Self::Ida => sundials::solve(None, system, course),
            #[cfg(feature = "diffsol")]
            Self::Diffsol(solver) => diffsol::solve(solver, system, course),
            _ => Err(format!("this build lacks {self}; build it with --features peers").into()),
        }
    }
}

impl fmt::Display for Peer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Cvode(CvodeSolver::Dense) => f.write_str("cvode/dense"),
            Self::Cvode(CvodeSolver::Klu) => f.write_str("cvode/klu"),
            Self::Cvode(CvodeSolver::Krylov(solver, side)) => {
                match solver {
                    KrylovSolver::Gmres(limit) => write!(f, "cvode/gmres{limit}")?,
                    KrylovSolver::BiCgStab(limit) => write!(f, "cvode/bicgstab{limit}")?,
                }
                f.write_str(match side {
                    None => "",
                    Some(Side::Left) => "+left",
                    Some(Side::Right) => "+right",
                })
            }
            Self::Ida => f.write_str("ida/dense"),
            Self::Diffsol(DiffsolSolver::FaerSparse) => f.write_str("diffsol/faer-sparse"),
            Self::Diffsol(DiffsolSolver::FaerDense) => f.write_str("diffsol/faer-dense"),
            Self::Diffsol(DiffsolSolver::Nalgebra) => f.write_str("diffsol/nalgebra"),
        }
    }
}
