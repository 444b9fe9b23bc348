//! Approximate inverses, built from the matrix alone.

mod ilu;

pub use ilu::Ilu;
