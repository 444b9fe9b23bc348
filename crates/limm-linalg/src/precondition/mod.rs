//! Approximate inverses, built from the matrix alone.

mod blocks;
mod ilu;
mod jacobi;
mod multigrid;

pub use ilu::Ilu;
pub use jacobi::BlockJacobi;
pub use multigrid::Multigrid;
