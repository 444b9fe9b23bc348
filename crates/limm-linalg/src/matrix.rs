//! The square sparse matrix that every solver here works on.

use std::ops::Range;

use crate::kernels::{are_finite, sweep};
use crate::sharing::fold_range;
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

/// Spreads every bit of `key` over the result, so that sums of results tell sets of keys apart.
#[inline(always)]
fn scramble(key: u64) -> u64 {
    let fold = |key: u64| {
        let product = u128::from(key) * 0x9e37_79b9_7f4a_7c15;
        product as u64 ^ (product >> 64) as u64
    };
    fold(fold(key))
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
        let (mut outside, mut by_rows, mut latest) = (None, true, 0);
        let mut ends = vec![0; size + 1];
        let mut listed = Vec::with_capacity(entries.size_hint().0);
        entries.clone().for_each(|(row, column)| {
            if row < size && column < size {
                (by_rows, latest) = (by_rows && row >= latest, row);
                ends[row + 1] += 1;
                listed.push(column as u32);
            } else {
                outside.get_or_insert(PatternError::OutOfRange { row, column, size });
            }
        });
        outside.map_or(Ok(()), Err)?;
        (0..size).for_each(|row| ends[row + 1] += ends[row]);
        if !by_rows {
            let mut next = ends.clone();
            entries.for_each(|(row, column)| {
                listed[next[row]] = column as u32;
                next[row] += 1;
            });
        }
        Ok(Self::from_unsorted_rows(&ends, &mut listed))
    }

    /// Row `i` stores the diagonal and `listed[starts[i]..starts[i + 1]]`, which may repeat.
    pub(crate) fn from_unsorted_rows(starts: &[usize], listed: &mut [u32]) -> Self {
        let size = starts.len() - 1;
        let mut row_starts = Vec::with_capacity(size + 1);
        let mut columns = Vec::with_capacity(listed.len() + size);
        let mut hash = 0u64;
        row_starts.push(0);
        for row in 0..size {
            let (listed, diagonal) = (&mut listed[starts[row]..starts[row + 1]], row as u32);
            if listed.is_sorted_by(|a, b| a < b) && listed.contains(&diagonal) {
                columns.extend_from_slice(listed);
            } else {
                listed.sort_unstable();
                let distinct = listed.chunk_by(u32::eq).map(|run| run[0]);
                columns.extend(distinct.clone().take_while(|&column| column < diagonal));
                columns.push(diagonal);
                columns.extend(distinct.skip_while(|&column| column <= diagonal));
            }
            for &column in &columns[row_starts[row]..] {
                hash = hash.wrapping_add(scramble((row as u64) << 32 | u64::from(column)));
            }
            row_starts.push(columns.len());
        }
        let shape = Shape { size, entries: columns.len(), hash };
        Self { row_starts, values: vec![0.0; columns.len()], columns, shape }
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

    /// The columns of a row, and its values for writing.
    #[doc(hidden)]
    #[inline]
    pub fn row_mut(&mut self, row: usize) -> (&[u32], &mut [f64]) {
        let range = self.row(row);
        (&self.columns[range.clone()], &mut self.values[range])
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

    /// The columns of a row.
    #[inline]
    pub(crate) fn columns_of(&self, row: usize) -> &[u32] {
        &self.columns[self.row(row)]
    }

    /// The largest magnitude of an entry, or NaN if there is one.
    pub(crate) fn largest_entry(&self) -> f64 {
        fold_range(
            self.values.len(),
            1,
            #[inline(always)]
            |share| largest_magnitude(&self.values[share]),
            |a, b| largest_magnitude(&[a, b]),
        )
    }

    /// Names the first row with an entry that is not finite.
    pub(crate) fn check_finite(&self) -> Result<(), FactorError> {
        let row = self.first_non_finite_row(&self.values);
        row.map_or(Ok(()), |row| Err(FactorError::NonFinite { row }))
    }

    /// The first row in which `values`, laid out as this matrix's own, are not all finite.
    pub(crate) fn first_non_finite_row(&self, values: &[f64]) -> Option<usize> {
        let entry =
            (!are_finite(values)).then(|| values.iter().position(|value| !value.is_finite()))??;
        Some(self.row_starts.partition_point(|&start| start <= entry) - 1)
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
    match largest_magnitude(values).to_bits() >> 52 {
        0 => Err(FactorError::Singular { row }),
        2047 => Err(FactorError::NonFinite { row }),
        exponent => Ok(f64::from_bits((2046 - exponent).max(1) << 52)),
    }
}

/// NaN if any value is.
#[inline(always)]
pub(crate) fn largest_magnitude(values: &[f64]) -> f64 {
    // Magnitudes order like their bits, with NaN above all.
    let top = values.iter().fold(0, |top, value| (value.abs().to_bits() as i64).max(top));
    f64::from_bits(top as u64)
}
