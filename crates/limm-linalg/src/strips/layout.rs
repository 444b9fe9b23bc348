//! Which strips a pattern needs, and where its entries go.

use std::ops::Range;

use crate::kernels::CHUNK;
use crate::rows::Rows;
use crate::{Lists, SparseMatrix};

/// The rows of a slice.
pub const HEIGHT: usize = 32;
const _: () = assert!(CHUNK.is_multiple_of(HEIGHT));

/// The rows of a strip down columns that share one column.
pub(super) const GROUP: usize = 8;

/// A strip takes about as long as this many entries of compressed rows.
const LEAST_ENTRIES: u32 = 4;

/// A diagonal with this many entries in a slice is a strip even beside dense blocks.
const NEARLY_FULL: u32 = 3 * HEIGHT as u32 / 4;

/// Columns are considered for a slice whose sparser diagonals take this many strips' time.
const LEAST_FOR_COLUMNS: u32 = 8;

#[derive(Default)]
pub struct Layout {
    /// For each slice and one more, where it starts in `diagonals` and in `columns`.
    pub(super) starts: Vec<[usize; 2]>,
    /// The first column of each strip along a diagonal.
    pub(super) diagonals: Vec<u32>,
    /// For each strip down columns, the column of each group of its rows.
    pub(super) columns: Vec<[u32; HEIGHT / GROUP]>,
    /// For each slice, the place of each entry in its strips, counted from the second. The first
    /// takes the entries that remain.
    pub(super) places: Lists,
    /// For each row that has remaining entries, their columns and their indices in the matrix.
    pub(super) remainder: Rows<usize>,
    pub(super) remainder_rows: Vec<u32>,
    /// Where each chunk starts in `remainder_rows`.
    pub(super) remainder_starts: Vec<usize>,
}

/// What is known of the current slice. Diagonals are numbered from the lower left corner.
struct Survey {
    /// For each diagonal, first its entries and then its strip.
    marks: Vec<u32>,
    diagonals: Vec<usize>,
    /// For each column, one more than the latest group with an entry there, and its rank in that.
    ranks: Vec<[u32; 2]>,
    /// [`Layout::places`], for each entry of the matrix.
    places: Vec<u32>,
}

impl Layout {
    pub fn new(pattern: &SparseMatrix) -> Self {
        let n = pattern.size();
        let (starts, places) = (vec![[0; 2]], vec![0; pattern.columns().len()]);
        let remainder = Rows::build(0, |_, _| {});
        let mut layout = Self { starts, remainder, ..Self::default() };
        let mut survey =
            Survey { marks: vec![0; 2 * n], diagonals: Vec::new(), ranks: vec![[0; 2]; n], places };
        for first in (0..n).step_by(HEIGHT) {
            layout.add_slice(pattern, first..n.min(first + HEIGHT), &mut survey);
        }
        let entries = |slice: usize| {
            pattern.row(slice * HEIGHT).start..pattern.row((slice + 1) * HEIGHT - 1).end
        };
        layout.places = Lists::new((0..n / HEIGHT).map(|slice| &survey.places[entries(slice)]));
        let start =
            |chunk| layout.remainder_rows.partition_point(|&row| (row as usize) < chunk * CHUNK);
        layout.remainder_starts = (0..=n.div_ceil(CHUNK).max(1)).map(start).collect();
        layout
    }

    fn add_slice(&mut self, pattern: &SparseMatrix, rows: Range<usize>, survey: &mut Survey) {
        let (n, Survey { marks, diagonals, ranks, places }) = (pattern.size(), survey);
        let diagonal = |row: usize, column: u32| n + column as usize - row;
        for row in rows.clone() {
            for &column in pattern.columns_of(row) {
                if marks[diagonal(row, column)] == 0 {
                    diagonals.push(diagonal(row, column));
                }
                marks[diagonal(row, column)] += 1;
            }
        }
        let whole = rows.len() == HEIGHT;
        let fits =
            |diagonal: usize| whole && (n..=2 * n - HEIGHT).contains(&(rows.start + diagonal));
        let is_full = |diagonal: usize| fits(diagonal) && marks[diagonal] >= NEARLY_FULL;
        let time = |&d: &usize| if fits(d) { marks[d].min(LEAST_ENTRIES) } else { marks[d] };
        let sparser =
            diagonals.iter().filter(|&&d| !is_full(d)).map(time).sum::<u32>() / LEAST_ENTRIES;
        // Columns take more memory than remaining entries, so they must be clearly faster.
        let by_columns = whole
            && sparser >= LEAST_FOR_COLUMNS
            && self.add_columns(pattern, rows.start, 2 * sparser / 3, (ranks, places), |i, j| {
                !is_full(diagonal(i, j))
            });
        let (least, mut count) = (if by_columns { NEARLY_FULL } else { LEAST_ENTRIES }, 0);
        for &d in diagonals.iter() {
            let stored = fits(d) && marks[d] >= least;
            self.diagonals.extend(stored.then(|| (rows.start + d - n) as u32));
            count += u32::from(stored);
            marks[d] = if stored { count } else { 0 };
        }
        for (lane, row) in (0..).zip(rows) {
            let places = places[pattern.row(row)].iter_mut().zip(pattern.row(row));
            for ((place, entry), &column) in places.zip(pattern.columns_of(row)) {
                let mut strip = marks[diagonal(row, column)];
                if strip == 0 && by_columns {
                    strip = 1 + count + *place;
                } else if strip == 0 {
                    self.remainder.columns.push(column);
                    self.remainder.values.push(entry);
                }
                *place = strip * HEIGHT as u32 + lane;
            }
            if self.remainder.starts.last() < Some(&self.remainder.columns.len()) {
                self.remainder.starts.push(self.remainder.columns.len());
                self.remainder_rows.push(row as u32);
            }
        }
        diagonals.drain(..).for_each(|diagonal| marks[diagonal] = 0);
        self.starts.push([self.diagonals.len(), self.columns.len()]);
    }

    /// Stores the `wanted` entries of a slice by columns, if `most` strips hold them, and leaves
    /// the number of each one's strip in `places`.
    fn add_columns(
        &mut self,
        pattern: &SparseMatrix,
        first_row: usize,
        most: u32,
        (ranks, places): (&mut [[u32; 2]], &mut [u32]),
        wanted: impl Fn(usize, u32) -> bool,
    ) -> bool {
        let first = self.columns.len();
        for (group, start) in (first_row..first_row + HEIGHT).step_by(GROUP).enumerate() {
            let (stamp, mut count) = ((start / GROUP) as u32 + 1, 0);
            for row in start..start + GROUP {
                let entries = pattern.row(row).zip(pattern.columns_of(row));
                for (entry, &column) in entries.filter(|entry| wanted(row, *entry.1)) {
                    let rank = &mut ranks[column as usize];
                    if rank[0] != stamp {
                        if count == most {
                            self.columns.truncate(first);
                            return false;
                        }
                        if first + count as usize == self.columns.len() {
                            self.columns.push([column; HEIGHT / GROUP]);
                        }
                        self.columns[first + count as usize][group] = column;
                        (*rank, count) = ([stamp, count], count + 1);
                    }
                    places[entry] = rank[1];
                }
            }
        }
        true
    }

    pub fn strips(&self) -> usize {
        self.diagonals.len() + self.columns.len()
    }

    /// The strips of one slice.
    pub(super) fn strips_of(&self, slice: usize) -> usize {
        let ([a, b], [c, d]) = (self.starts[slice], self.starts[slice + 1]);
        (c + d) - (a + b)
    }

    /// The rows with remaining entries, and those entries.
    pub fn remaining(&self) -> (usize, usize) {
        (self.remainder_rows.len(), self.remainder.columns.len())
    }
}
