//! Linear algebra for the limm time integrator. It knows nothing of time.

mod factorization;
pub mod kernels;
mod matrix;

pub use factorization::{Cost, FactorError, Factorization};
pub use matrix::SparseMatrix;
