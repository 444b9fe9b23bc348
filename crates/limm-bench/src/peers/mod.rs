//! Other libraries' solvers, driven through the same `System` as ours.

#[cfg(all(feature = "hypre", feature = "sundials"))]
mod boomer_amg;
#[cfg(any(feature = "diffsol", feature = "sundials"))]
mod callbacks;
#[cfg(feature = "diffsol")]
mod diffsol;
pub mod gradient;
#[cfg(feature = "sundials")]
mod sundials;

use std::fmt;

use limm_core::{Pattern, System};
use serde::{Deserialize, Serialize};

use crate::Result;
use crate::course::{Course, Samples};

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

/// A linear solver of SUNDIALS. Without a Jacobian, the dense and band solvers take differences.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum SundialsSolver {
    /// Dense LU.
    Dense,
    /// Banded LU.
    Band,
    /// KLU with the AMD ordering.
    Klu,
    /// A Krylov solver, and the side on which the system's shifted solver preconditions it.
    Krylov(KrylovSolver, Option<Side>),
    /// The system's shifted solver alone, as a matrix-embedded solver.
    Transform,
    /// A Krylov solver, and the side on which one cycle of hypre's BoomerAMG preconditions it.
    BoomerAmg(KrylovSolver, Side),
}

/// A Krylov solver of SUNDIALS, with its limit on the iterations.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum KrylovSolver {
    /// GMRES.
    Gmres(u8),
    /// BiCGStab.
    BiCgStab(u8),
    /// Conjugate gradients, which suit a nearly symmetric Jacobian.
    Pcg(u8),
}

impl KrylovSolver {
    /// Those that are compared.
    pub const ALL: [Self; 5] =
        [Self::BiCgStab(100), Self::Pcg(200), Self::Gmres(30), Self::Gmres(15), Self::Gmres(5)];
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

/// How the SUNDIALS in this program was compiled, by its own record.
#[derive(Clone, Debug, Serialize)]
pub struct SundialsBuild {
    /// Its version.
    pub version: String,
    /// The C compiler's flags, beside the `-O3` of a release build.
    pub flags: String,
    /// Whether those let the compiler vectorise its sums, as ours are.
    pub vectorized: bool,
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

/// The diagonals below and above the main one that hold entries.
pub fn bandwidths(pattern: &Pattern) -> [usize; 2] {
    pattern.entries().fold([0, 0], |[lower, upper], (row, column)| {
        [lower.max(row.saturating_sub(column)), upper.max(column.saturating_sub(row))]
    })
}

impl fmt::Display for SundialsSolver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Dense => f.write_str("dense"),
            Self::Band => f.write_str("band"),
            Self::Klu => f.write_str("klu"),
            Self::Transform => f.write_str("transform"),
            Self::BoomerAmg(solver, side) => {
                write!(f, "boomeramg+{}", Self::Krylov(*solver, Some(*side)))
            }
            Self::Krylov(solver, side) => {
                match solver {
                    KrylovSolver::Gmres(limit) => write!(f, "gmres{limit}")?,
                    KrylovSolver::BiCgStab(limit) => write!(f, "bicgstab{limit}")?,
                    KrylovSolver::Pcg(limit) => write!(f, "pcg{limit}")?,
                }
                f.write_str(match side {
                    None => "",
                    Some(Side::Left) => "+left",
                    Some(Side::Right) => "+right",
                })
            }
        }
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
