//! The square sparse matrix that every solver here works on.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::ops::Range;

use crate::kernels::sweep;
use crate::{FactorError, PatternError, check_memory};

/// A square matrix in compressed rows, with sorted columns and every diagonal entry stored.
///
/// Columns are 32-bit, which halves the time of a product against `sprs`.
#[derive(Clone, Debug, PartialEq)]
pub struct SparseMatrix {
    row_starts: Vec<usize>,
    columns: Vec<u32>,
    values: Vec<f64>,
    shape: Shape,
}

/// A digest of a sparsity pattern, which tells in constant time that the pattern has changed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Shape {
    pub size: usize,
    pub entries: usize,
    hash: u64,
}

impl Shape {
    #[inline]
    pub fn check(self, matrix: &SparseMatrix) -> Result<(), FactorError> {
        if self == matrix.shape { Ok(()) } else { Err(FactorError::PatternChanged) }
    }

    /// Whether a solve can go ahead. If not, `x` is set to NaN.
    #[inline]
    pub fn admits(self, factored: bool, rhs: &[f64], x: &mut [f64]) -> bool {
        let admitted = factored && rhs.len() == self.size && x.len() == self.size;
        if !admitted {
            x.fill(f64::NAN);
        }
        admitted
    }
}

impl SparseMatrix {
    /// A zero matrix that stores the diagonal and the `(row, column)` entries, which may come in
    /// any order and repeat.
    ///
    /// # Errors
    /// If an index is `size` or more, or `size` needs over 32 bits or too much memory.
    pub fn zeros(
        size: usize,
        entries: impl Iterator<Item = (usize, usize)> + Clone,
    ) -> Result<Self, PatternError> {
        if u32::try_from(size).is_err() || check_memory(32.0 * size as f64).is_err() {
            return Err(PatternError::TooLarge { size });
        }
        let entries = entries.chain((0..size).map(|i| (i, i)));
        let mut ends = vec![0; size + 1];
        for (row, column) in entries.clone() {
            if row >= size || column >= size {
                return Err(PatternError::OutOfRange { row, column, size });
            }
            ends[row + 1] += 1;
        }
        for row in 0..size {
            ends[row + 1] += ends[row];
        }
        let mut listed = vec![0; ends[size]];
        for (row, column) in entries {
            listed[ends[row]] = column as u32;
            ends[row] += 1;
        }
        let mut row_starts = Vec::with_capacity(size + 1);
        let mut columns = Vec::with_capacity(listed.len());
        let mut start = 0;
        for &end in &ends[..size] {
            row_starts.push(columns.len());
            listed[start..end].sort_unstable();
            columns.extend(listed[start..end].chunk_by(u32::eq).map(|run| run[0]));
            start = end;
        }
        row_starts.push(columns.len());
        let values = vec![0.0; columns.len()];
        let hash = BuildHasherDefault::<DefaultHasher>::new().hash_one((&row_starts, &columns));
        let shape = Shape { size, entries: columns.len(), hash };
        Ok(Self { row_starts, columns, values, shape })
    }

    /// A copy of a `sprs` matrix in either storage order.
    ///
    /// # Errors
    /// If it is not square, or its size needs over 32 bits.
    pub fn from_sprs(matrix: sprs::CsMatView<'_, f64>) -> Result<Self, PatternError> {
        let (rows, columns) = matrix.shape();
        if rows != columns {
            return Err(PatternError::NotSquare { rows, columns });
        }
        let entries: Vec<_> = matrix.iter().map(|(_, entry)| entry).collect();
        let mut copy = Self::zeros(rows, entries.into_iter())?;
        for (value, (row, column)) in matrix.iter() {
            if let Some(position) = copy.position(row, column) {
                copy.values[position] = *value;
            }
        }
        Ok(copy)
    }

    /// The number of rows, and of columns.
    pub fn size(&self) -> usize {
        self.row_starts.len() - 1
    }

    /// Where a row's entries lie in [`columns`](Self::columns) and [`values`](Self::values).
    ///
    /// # Panics
    /// If there is no such row.
    #[inline]
    pub fn row(&self, row: usize) -> Range<usize> {
        self.row_starts[row]..self.row_starts[row + 1]
    }

    /// The column of each stored entry.
    #[inline]
    pub fn columns(&self) -> &[u32] {
        &self.columns
    }

    /// The value of each stored entry.
    #[inline]
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// The value of each stored entry, for writing.
    #[inline]
    pub fn values_mut(&mut self) -> &mut [f64] {
        &mut self.values
    }

    /// The `(row, column)` of each stored entry.
    pub fn entries(&self) -> impl Iterator<Item = (usize, usize)> + Clone + '_ {
        (0..self.size())
            .flat_map(|row| self.columns[self.row(row)].iter().map(move |&c| (row, c as usize)))
    }

    /// Where an entry lies in [`values`](Self::values), if it is stored.
    pub fn position(&self, row: usize, column: usize) -> Option<usize> {
        let range = (row < self.size()).then(|| self.row(row))?;
        let column = u32::try_from(column).ok()?;
        Some(range.start + self.columns[range].binary_search(&column).ok()?)
    }

    #[inline]
    pub(crate) fn shape(&self) -> Shape {
        self.shape
    }

    /// The column and value of each stored entry of a row.
    #[inline]
    pub(crate) fn row_entries(&self, row: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        let range = self.row(row);
        let columns = self.columns[range.clone()].iter().map(|&column| column as usize);
        columns.zip(self.values[range].iter().copied())
    }

    /// The power of two that brings a row's largest entry near one, and so rounds nothing.
    #[inline]
    pub(crate) fn row_scale(&self, row: usize) -> Result<f64, FactorError> {
        scale_of(&self.values[self.row(row)], row)
    }

    /// Writes `self * x` to `out`.
    ///
    /// # Panics
    /// If a length differs from [`size`](Self::size).
    pub fn multiply(&self, x: &[f64], out: &mut [f64]) {
        assert!(x.len() == self.size() && out.len() == self.size());
        sweep(
            x.len(),
            [out],
            #[inline(always)]
            |rows, [out]| {
                for (row, out) in rows.zip(out) {
                    let range = self.row(row);
                    let entries = self.values[range.clone()].iter().zip(&self.columns[range]);
                    *out =
                        entries.fold(0.0, |sum, (value, &column)| sum + value * x[column as usize]);
                }
                []
            },
        );
    }
}

/// [`SparseMatrix::row_scale`], given the values of the row.
#[inline(always)]
pub(crate) fn scale_of(values: &[f64], row: usize) -> Result<f64, FactorError> {
    // Magnitudes order like their bits, with NaN above all.
    match values.iter().fold(0, |top, value| value.abs().to_bits().max(top)) >> 52 {
        0 => Err(FactorError::Singular { row }),
        2047 => Err(FactorError::NonFinite { row }),
        exponent => Ok(f64::from_bits((2046 - exponent).max(1) << 52)),
    }
}
