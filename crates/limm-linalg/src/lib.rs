//! Linear algebra for the limm time integrator. It knows nothing of time.

mod factorization;
pub mod kernels;
mod lu;
mod matrix;
mod precondition;

pub use factorization::{Cost, FactorError, Factorization};
pub use lu::{BandedLu, DenseLu, PivotedLu, SparseLu};
pub use matrix::SparseMatrix;
pub use precondition::{BlockJacobi, Ilu, Multigrid};
