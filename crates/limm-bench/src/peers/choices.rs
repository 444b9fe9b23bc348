//! The linear algebra that a peer can be given, and how SUNDIALS was built.

use std::fmt;

use limm_core::Pattern;
use serde::{Deserialize, Serialize};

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
