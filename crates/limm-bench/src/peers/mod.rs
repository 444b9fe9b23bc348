//! Other libraries' solvers, driven through the same `System` as ours.

#[cfg(all(feature = "hypre", feature = "sundials"))]
mod boomer_amg;
#[cfg(any(feature = "diffsol", feature = "sundials"))]
mod callbacks;
mod choices;
#[cfg(feature = "diffsol")]
mod diffsol;
pub mod gradient;
mod question;
#[cfg(feature = "sundials")]
mod sundials;

use std::fmt;

use limm_core::{Pattern, System};
use serde::{Deserialize, Serialize};

use crate::Result;
use crate::course::{Course, Samples};
pub use choices::{DiffsolSolver, KrylovSolver, Side, SundialsBuild, SundialsSolver, bandwidths};

/// A library's BDF solver with one choice of linear algebra.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Peer {
    /// SUNDIALS CVODE.
    Cvode(SundialsSolver),
    /// SUNDIALS IDA, for a system with a mass matrix.
    Ida(SundialsSolver),
    /// diffsol.
    Diffsol(DiffsolSolver),
}

impl Peer {
    /// Whether this build has it.
    pub fn is_built(self) -> bool {
        match self {
            Self::Cvode(_) | Self::Ida(_) => cfg!(feature = "sundials"),
            Self::Diffsol(_) => cfg!(feature = "diffsol"),
        }
    }

    /// Solves `system` along `course`. A sparse or banded solver needs the Jacobian's `pattern`.
    #[allow(unused_variables, unreachable_patterns, reason = "it depends on the features")]
    pub fn solve(
        self,
        system: &mut dyn System,
        course: &Course<'_>,
        pattern: Option<&Pattern>,
    ) -> Result<Samples> {
        match self {
            #[cfg(feature = "sundials")]
            Self::Cvode(solver) | Self::Ida(solver) => {
                if matches!(self, Self::Ida(_))
                    == matches!(system.describe().mass, limm_core::Mass::Identity)
                {
                    return Err(
                        "CVODE takes no mass matrix and IDA needs one; choose the other".into()
                    );
                }
                sundials::solve(solver, system, course, pattern)
            }
            #[cfg(feature = "diffsol")]
            Self::Diffsol(solver) => diffsol::solve(solver, system, course, pattern),
            _ => Err(format!("this build lacks {self}; build it with --features peers").into()),
        }
    }
}

impl SundialsBuild {
    /// `None` if this build lacks SUNDIALS.
    pub fn linked() -> Option<Self> {
        #[cfg(feature = "sundials")]
        return Some(sundials::build());
        #[cfg(not(feature = "sundials"))]
        None
    }
}

impl fmt::Display for Peer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Cvode(solver) => write!(f, "cvode/{solver}"),
            Self::Ida(solver) => write!(f, "ida/{solver}"),
            Self::Diffsol(DiffsolSolver::FaerSparse) => f.write_str("diffsol/faer-sparse"),
            Self::Diffsol(DiffsolSolver::FaerDense) => f.write_str("diffsol/faer-dense"),
            Self::Diffsol(DiffsolSolver::Nalgebra) => f.write_str("diffsol/nalgebra"),
        }
    }
}
