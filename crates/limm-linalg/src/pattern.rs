//! Where a matrix has entries, in the order in which its owner lists their values.

use std::sync::Arc;

use crate::repeats::{Entries, Iter};
use crate::{PatternError, SparseMatrix, check_memory};

/// The entries of a square matrix that may be nonzero, in a fixed order.
///
/// Entries may come in any order, may repeat (their values add up) and need not cover the diagonal.
/// Building a pattern never fails: [`Pattern::check`] finds its faults, and a solver calls that.
/// Clones share their storage.
#[derive(Clone, Debug, PartialEq)]
pub struct Pattern {
    size: usize,
    layout: Layout,
}

#[derive(Clone, Debug, PartialEq)]
enum Layout {
    Band {
        lower: usize,
        upper: usize,
    },
    Listed(Arc<Entries>),
    /// Each entry is a row, and the low and the high half of a global column.
    Global(Arc<Vec<[u32; 3]>>),
    Faulty(PatternError),
}

impl Pattern {
    /// Every entry, row by row.
    pub fn dense(size: usize) -> Self {
        Self::banded(size, size, size)
    }

    /// The diagonal, `lower` diagonals below it and `upper` above it, row by row from the left.
    pub fn banded(size: usize, lower: usize, upper: usize) -> Self {
        let widest = size.saturating_sub(1);
        Self { size, layout: Layout::Band { lower: lower.min(widest), upper: upper.min(widest) } }
    }

    /// The given `(row, column)` entries, counted from zero.
    pub fn from_entries(size: usize, entries: impl IntoIterator<Item = (usize, usize)>) -> Self {
        let checked = entries.into_iter().map(|(row, column)| {
            let inside = row < size && column < size;
            inside.then_some([row as u32, column as u32]).ok_or(PatternError::OutOfRange {
                row,
                column,
                size,
            })
        });
        let listed = checked.collect::<Result<Vec<_>, _>>();
        Self {
            size,
            layout: listed
                .map_or_else(Layout::Faulty, |list| Layout::Listed(Entries::new(list).into())),
        }
    }

    /// One rank's `size` rows of a Jacobian that is split over ranks, as `(row, column)` entries.
    ///
    /// Rows count from this rank's first. Columns count over all ranks: first the unknowns of
    /// rank 0, then those of rank 1, and so on.
    pub fn with_global_columns(
        size: usize,
        entries: impl IntoIterator<Item = (usize, usize)>,
    ) -> Self {
        let checked = entries.into_iter().map(|(row, column)| {
            let entry = [row as u32, column as u32, (column as u64 >> 32) as u32];
            (row < size).then_some(entry).ok_or(PatternError::OutOfRange { row, column, size })
        });
        let listed = checked.collect::<Result<Vec<_>, _>>();
        Self {
            size,
            layout: listed.map_or_else(Layout::Faulty, |list| Layout::Global(list.into())),
        }
    }

    /// Whether it comes from [`with_global_columns`](Self::with_global_columns).
    #[doc(hidden)]
    pub fn has_global_columns(&self) -> bool {
        matches!(self.layout, Layout::Global(_))
    }

    /// Checks that no column is `width` or more.
    #[doc(hidden)]
    pub fn check_width(&self, width: usize) -> Result<(), PatternError> {
        let outside = self.entries().find(|&(_, column)| column >= width);
        outside.map_or(Ok(()), |(row, column)| {
            Err(PatternError::OutOfRange { row, column, size: width })
        })
    }

    /// Compressed rows: row `i` has the columns `indices[offsets[i]..offsets[i + 1]]`.
    pub fn from_csr(offsets: &[usize], indices: &[usize]) -> Self {
        Self::compressed(offsets, indices, |row, column| (row, column))
    }

    /// Compressed columns: column `j` has the rows `indices[offsets[j]..offsets[j + 1]]`.
    pub fn from_csc(offsets: &[usize], indices: &[usize]) -> Self {
        Self::compressed(offsets, indices, |column, row| (row, column))
    }

    fn compressed(
        offsets: &[usize],
        indices: &[usize],
        entry: fn(usize, usize) -> (usize, usize),
    ) -> Self {
        let size = offsets.len().saturating_sub(1);
        let fault = if offsets.first() != Some(&0) {
            Some(0)
        } else {
            let falling = offsets.windows(2).position(|pair| pair[1] < pair[0]).map(|i| i + 1);
            falling.or((offsets[size] != indices.len()).then_some(size))
        };
        if let Some(position) = fault {
            return Self { size, layout: Layout::Faulty(PatternError::Offsets { position }) };
        }
        let line = |i: usize| indices[offsets[i]..offsets[i + 1]].iter().map(move |&j| entry(i, j));
        Self::from_entries(size, (0..size).flat_map(line))
    }

    /// The number of rows, and of columns unless those are global.
    pub fn size(&self) -> usize {
        self.size
    }

    /// The number of entries, repeats included.
    pub fn count(&self) -> usize {
        match &self.layout {
            Layout::Band { lower, upper } => {
                let side = |width: usize| {
                    width as u128 * (2 * self.size as u128 - width as u128).saturating_sub(1) / 2
                };
                usize::try_from(self.size as u128 + side(*lower) + side(*upper))
                    .unwrap_or(usize::MAX)
            }
            Layout::Listed(list) => list.iter().len(),
            Layout::Global(list) => list.len(),
            Layout::Faulty(_) => 0,
        }
    }

    /// The `(row, column)` entries in order.
    pub fn entries(&self) -> impl Iterator<Item = (usize, usize)> + Clone + '_ {
        let (rows, lower, upper, list) = match &self.layout {
            Layout::Band { lower, upper } => (self.size, *lower, *upper, Iter::default()),
            Layout::Listed(list) => (0, 0, 0, list.iter()),
            Layout::Global(_) | Layout::Faulty(_) => (0, 0, 0, Iter::default()),
        };
        let global = if let Layout::Global(list) = &self.layout { &list[..] } else { &[] };
        let global = global.iter().map(|&[row, low, high]| {
            (row as usize, (u64::from(high) << 32 | u64::from(low)) as usize)
        });
        let band = (0..rows).flat_map(move |i| {
            (i.saturating_sub(lower)..rows.min(i + upper + 1)).map(move |j| (i, j))
        });
        band.chain(list).chain(global)
    }

    /// The first fault of the pattern, if it has one.
    pub fn check(&self) -> Result<(), PatternError> {
        match self.layout {
            _ if u32::try_from(self.size).is_err() => {
                Err(PatternError::TooLarge { size: self.size })
            }
            Layout::Faulty(error) => Err(error),
            _ => Ok(()),
        }
    }

    /// A zero matrix that stores these entries and the diagonal.
    ///
    /// # Errors
    /// If the pattern has a fault, or the matrix does not fit in memory.
    pub fn to_matrix(&self) -> Result<SparseMatrix, PatternError> {
        self.check()?;
        check_memory(16.0 * self.count() as f64)
            .or(Err(PatternError::TooLarge { size: self.size }))?;
        SparseMatrix::zeros(self.size, self.entries())
    }
}

/// The stored entries of a `sprs` matrix, in the order of its `data()`.
impl<N> From<&sprs::CsMat<N>> for Pattern {
    fn from(matrix: &sprs::CsMat<N>) -> Self {
        let (rows, columns) = matrix.shape();
        if rows != columns {
            let layout = Layout::Faulty(PatternError::NotSquare { rows, columns });
            return Self { size: rows, layout };
        }
        Self::from_entries(rows, matrix.iter().map(|(_, entry)| entry))
    }
}
