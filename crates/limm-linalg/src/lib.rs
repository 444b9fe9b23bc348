//! Linear algebra for the limm time integrator. It knows nothing of time.

mod coloring;
mod debug;
mod error;
mod factorization;
#[doc(hidden)]
pub mod kernels;
mod krylov;
mod lanes;
mod lists;
mod lu;
mod matrix;
mod memory;
mod ordering;
mod packed;
mod pattern;
mod precision;
mod precondition;
mod real;
mod repeats;
mod rows;
mod sharing;
mod strips;
mod vector;

#[doc(hidden)]
pub use coloring::Coloring;
pub use error::{FactorError, PatternError};
pub use factorization::{Cost, Factorization};
pub use krylov::{Goal, Krylov, KrylovMethod, Operator, Report, Status};
#[doc(hidden)]
pub use lists::Lists;
pub use lu::{BandedLu, DenseLu, PivotedLu, SparseLu};
#[doc(hidden)]
pub use lu::{direct_solver, estimate_dense, estimate_direct};
pub use matrix::SparseMatrix;
pub use memory::OutOfMemory;
#[doc(hidden)]
pub use memory::{check_memory, check_shared_memory};
#[doc(hidden)]
pub use ordering::better_order;
#[doc(hidden)]
pub use packed::PackedSystem;
pub use pattern::Pattern;
pub use precondition::{BlockJacobi, Ilu, Multigrid, Species};
#[cfg(feature = "hypre")]
#[doc(hidden)]
pub use precondition::{BoomerAmg, RankRows};
pub use sprs;
#[doc(hidden)]
pub use vector::Vector;
