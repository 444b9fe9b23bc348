//! A shifted matrix, read without a copy.

use crate::SparseMatrix;

/// The matrix `identity * I + factor * A`.
#[derive(Clone, Copy)]
pub struct Shifted<'a> {
    pub matrix: &'a SparseMatrix,
    pub identity: f64,
    pub factor: f64,
    /// About the magnitude of its largest entry.
    pub largest: f64,
}

impl<'a> Shifted<'a> {
    /// `None` if an entry is not finite.
    pub fn new(matrix: &'a SparseMatrix, identity: f64, factor: f64) -> Option<Self> {
        let largest = identity + factor.abs() * matrix.largest_entry();
        largest.is_finite().then_some(Self { matrix, identity, factor, largest })
    }

    #[inline(always)]
    pub fn row(self, row: usize) -> impl Iterator<Item = (usize, f64)> + 'a {
        self.matrix.row_entries(row).map(move |(column, value)| {
            (column, self.factor * value + if column == row { self.identity } else { 0.0 })
        })
    }
}
