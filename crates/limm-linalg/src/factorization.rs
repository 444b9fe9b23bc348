//! The interface shared by exact factorisations and preconditioners.

use crate::{FactorError, SparseMatrix};

/// An exact or approximate inverse of matrices that share one sparsity pattern.
///
/// An implementation is built from the pattern, so its analysis serves every later matrix.
pub trait Factorization: Send {
    /// Factorises `matrix`, which has the pattern that `self` was built from.
    fn factor(&mut self, matrix: &SparseMatrix) -> Result<(), FactorError>;

    /// Factorises `I - gamma * matrix`, if that is offered without a copy of it.
    #[doc(hidden)]
    fn factor_shifted(
        &mut self,
        _matrix: &SparseMatrix,
        _gamma: f64,
    ) -> Option<Result<(), FactorError>> {
        None
    }

    /// Takes `factor` times `values` as the entries in other ranks' columns, for the next
    /// [`factor`](Self::factor). A preconditioner of one rank's block ignores them.
    #[doc(hidden)]
    fn couple(&mut self, _factor: f64, _values: &[f64]) {}

    /// Writes the (approximate) solution of `matrix * x = rhs`, without allocating.
    ///
    /// `x` is NaN unless the latest [`factor`](Self::factor) succeeded and both lengths fit.
    fn solve(&mut self, rhs: &[f64], x: &mut [f64]);

    /// Writes a positive multiple of the solution, in single precision, if that is offered for the
    /// latest matrix. The multiple is the same for every `rhs`, and keeps `x` about as large.
    #[doc(hidden)]
    fn solve_single(&mut self, _rhs: &[f32], _x: &mut [f32]) -> bool {
        false
    }

    /// The counted work of the two operations; an estimate before the first factorisation.
    fn cost(&self) -> Cost;

    /// Drops whatever was learnt from the values of earlier matrices, so that the next
    /// factorisation gives the same bits and the same cost as that of a newly built object.
    fn forget(&mut self) {}
}

/// Work in units of one matrix entry of [`SparseMatrix::multiply`]. Counted, never timed.
///
/// A unit is about 0.75 ns on a Zen 3 processor, for a matrix that fits in the cache. The counts
/// are mostly true to 30%.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Cost {
    /// The next call of [`Factorization::factor`].
    pub factor: f64,
    /// One call of [`Factorization::solve`].
    pub solve: f64,
    /// The memory that the factors need, in bytes.
    pub bytes: f64,
}

/// The further work of a pass that reads more `bytes` than the cache holds.
pub(crate) fn beyond_cache(bytes: f64) -> f64 {
    0.06 * (bytes - 8e6).max(0.0)
}
