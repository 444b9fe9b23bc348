//! Approximate inverses, built from the matrix alone.

mod blocks;
#[cfg(feature = "hypre")]
mod hypre;
mod ilu;
mod jacobi;
mod multigrid;

pub use blocks::Species;
#[cfg(feature = "hypre")]
pub use hypre::{BoomerAmg, RankRows};
pub use ilu::Ilu;
pub use jacobi::BlockJacobi;
pub use multigrid::Multigrid;
