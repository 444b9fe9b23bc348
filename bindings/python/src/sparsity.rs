//! A fixed pattern for matrices that arrive as lists of entries, which may differ from call to call.

use limm_core::Pattern;
use limm_core::sprs::{CsMat, TriMat};
use numpy::{PyArrayMethods, PyReadonlyArray1};
use pyo3::prelude::*;

/// The rows, columns and values of a matrix's entries, in any order. Repeated entries add up.
#[derive(FromPyObject)]
pub(crate) struct Entries<'py>(
    PyReadonlyArray1<'py, usize>,
    PyReadonlyArray1<'py, usize>,
    PyReadonlyArray1<'py, f64>,
);

impl Entries<'_> {
    /// The package has checked that the entries lie within a square of this size.
    pub(crate) fn to_matrix(&self, size: usize) -> PyResult<CsMat<f64>> {
        let Self(rows, columns, values) = self;
        let rows = rows.to_vec()?;
        let columns = columns.to_vec()?;
        let values = values.to_vec()?;
        Ok(TriMat::from_triplets((size, size), rows, columns, values).to_csr())
    }
}

pub(crate) struct Sparsity {
    /// Only its structure counts.
    matrix: CsMat<f64>,
    /// The nonzero entries that have found no place.
    left_out: Vec<(usize, usize)>,
}

impl Sparsity {
    pub(crate) fn new(entries: &Entries<'_>, size: usize) -> PyResult<Self> {
        Ok(Self { matrix: entries.to_matrix(size)?, left_out: Vec::new() })
    }

    pub(crate) fn pattern(&self) -> Pattern {
        Pattern::from(&self.matrix)
    }

    /// Adds each entry to its place in `values`, and notes those that have none.
    pub(crate) fn scatter(&mut self, entries: &Entries<'_>, values: &mut [f64]) -> PyResult<()> {
        let Entries(rows, columns, given) = entries;
        let places = rows.as_slice()?.iter().zip(columns.as_slice()?);
        for ((&row, &column), &value) in places.zip(given.as_slice()?) {
            match self.matrix.nnz_index(row, column) {
                Some(place) => values[place.0] += value,
                None if value != 0.0 => self.left_out.push((row, column)),
                None => {}
            }
        }
        Ok(())
    }

    /// Takes an entry that has been left out, if there is one, and forgets the rest.
    pub(crate) fn take_left_out(&mut self) -> Option<(usize, usize)> {
        std::mem::take(&mut self.left_out).first().copied()
    }

    pub(crate) fn is_outgrown(&self) -> bool {
        !self.left_out.is_empty()
    }

    /// Makes room for the entries that have been left out.
    pub(crate) fn widen(&mut self) {
        let mut all = TriMat::new(self.matrix.shape());
        for (row, column) in self.pattern().entries().chain(self.left_out.drain(..)) {
            all.add_triplet(row, column, 1.0);
        }
        self.matrix = all.to_csr();
    }
}
