//! The entries of a linear operator, from a few products.

use limm_linalg::{Pattern, SparseMatrix};

use crate::Cause;
use crate::derivatives::{ColumnGroups, DenseRows};

/// The entries, and the groups of columns that give them up.
#[derive(Debug)]
pub(super) struct Probed {
    matrix: SparseMatrix,
    groups: ColumnGroups,
}

impl Probed {
    pub(super) fn new(pattern: &Pattern) -> Result<Box<Self>, Cause> {
        let matrix = pattern.to_matrix().or(Err(Cause::MatrixTooLarge))?;
        Ok(Box::new(Self { groups: ColumnGroups::new(&matrix, DenseRows::Exact), matrix }))
    }

    pub(super) fn matrix(&self) -> &SparseMatrix {
        &self.matrix
    }

    pub(super) fn pattern(&self) -> Pattern {
        Pattern::from_entries(self.matrix.size(), self.matrix.entries())
    }

    /// Takes the values from products whose argument holds the `seed` of some columns.
    pub(super) fn fill(
        &mut self,
        seed: impl Fn(usize) -> f64 + Sync,
        mut product: impl FnMut(&[f64], &mut [f64]),
    ) {
        // A rank without unknowns must still make the call that the others wait in.
        if self.groups.count() == 0 {
            product(&[], &mut []);
        }
        self.groups.fill_from_products(self.matrix.values_mut(), &mut [], seed, product);
    }
}
