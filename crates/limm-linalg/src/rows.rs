//! Compressed rows of any shape and any type of entry.

use std::convert::Infallible;
use std::ops::Range;

use crate::kernels::{thread_count, worth_threads};
use crate::sharing::try_each;

/// Building a row takes about as long as a pass over this many numbers.
const ROW_WORK: usize = 16;

#[derive(Default)]
pub struct Rows<T> {
    pub starts: Vec<usize>,
    pub columns: Vec<u32>,
    pub values: Vec<T>,
}

impl<T: Copy> Rows<T> {
    /// Calls `fill` for each row in turn, with an empty list to put its entries in.
    pub fn build(count: usize, mut fill: impl FnMut(usize, &mut Vec<(usize, T)>)) -> Self {
        let mut rows =
            Self { starts: Vec::with_capacity(count + 1), columns: Vec::new(), values: Vec::new() };
        rows.starts.push(0);
        let mut entries = Vec::new();
        for row in 0..count {
            entries.clear();
            fill(row, &mut entries);
            rows.columns.extend(entries.iter().map(|entry| entry.0 as u32));
            rows.values.extend(entries.iter().map(|entry| entry.1));
            rows.starts.push(rows.columns.len());
        }
        rows.columns.shrink_to_fit();
        rows.values.shrink_to_fit();
        rows
    }

    /// [`build`](Self::build) for rows that threads can share, each with its own `scratch`.
    pub fn build_shared<S>(
        count: usize,
        scratch: impl Fn() -> S + Sync,
        fill: impl Fn(&mut S, usize, &mut Vec<(usize, T)>) + Sync,
    ) -> Self
    where
        T: Send,
    {
        let parts = if worth_threads(ROW_WORK * count) { thread_count() } else { 1 };
        let part = |k: usize| {
            let ([first, end], mut scratch) = ([k, k + 1].map(|k| k * count / parts), scratch());
            Self::build(end - first, |row, entries| fill(&mut scratch, first + row, entries))
        };
        if parts == 1 {
            return part(0);
        }
        let mut tasks: Vec<_> = (0..parts).map(|k| (k, None)).collect();
        let Ok(()) = try_each(&mut tasks, ROW_WORK * count, &|(k, rows)| {
            *rows = Some(part(*k));
            Ok::<_, Infallible>(())
        });
        let mut parts: Vec<Self> = tasks.into_iter().filter_map(|(_, rows)| rows).collect();
        let mut rows = parts.remove(0);
        for part in parts {
            rows.starts.extend(part.starts[1..].iter().map(|start| start + rows.columns.len()));
            rows.columns.extend(part.columns);
            rows.values.extend(part.values);
        }
        rows
    }

    /// Sorts `(row, column, value)` entries into `count` rows, keeping their order within each.
    pub fn from_entries(
        count: usize,
        entries: impl Iterator<Item = (usize, usize, T)> + Clone,
    ) -> Self
    where
        T: Default,
    {
        let mut starts = vec![0; count + 2];
        entries.clone().for_each(|(row, ..)| starts[row + 2] += 1);
        (1..=count).for_each(|row| starts[row + 1] += starts[row]);
        let total = starts[count + 1];
        let (mut columns, mut values) = (vec![0; total], vec![T::default(); total]);
        entries.for_each(|(row, column, value)| {
            let next = &mut starts[row + 1];
            (columns[*next], values[*next]) = (column as u32, value);
            *next += 1;
        });
        starts.pop();
        Self { starts, columns, values }
    }

    pub fn count(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline(always)]
    pub fn span(&self, row: usize) -> Range<usize> {
        self.starts[row]..self.starts[row + 1]
    }

    #[inline(always)]
    pub fn entries(&self, span: Range<usize>) -> impl Iterator<Item = (usize, T)> + Clone {
        let columns = self.columns[span.clone()].iter().map(|&column| column as usize);
        columns.zip(self.values[span].iter().copied())
    }

    #[inline(always)]
    pub fn row(&self, row: usize) -> impl Iterator<Item = (usize, T)> + Clone {
        self.entries(self.span(row))
    }

    #[inline(always)]
    pub fn row_mut(&mut self, row: usize) -> impl Iterator<Item = (usize, &mut T)> {
        let span = self.span(row);
        self.columns[span.clone()].iter().map(|&c| c as usize).zip(&mut self.values[span])
    }

    #[inline(always)]
    pub fn columns_of(&self, row: usize) -> &[u32] {
        &self.columns[self.span(row)]
    }

    /// The transpose of a matrix with `width` columns.
    pub fn transpose(&self, width: usize) -> Self {
        self.transpose_with(width, |value| value)
    }

    /// The same with each value converted.
    pub fn transpose_with<U: Copy>(&self, width: usize, convert: impl Fn(T) -> U) -> Rows<U> {
        let mut starts = vec![0; width + 1];
        self.columns.iter().for_each(|&column| starts[column as usize + 1] += 1);
        (0..width).for_each(|column| starts[column + 1] += starts[column]);
        let mut next = starts.clone();
        let mut columns = vec![0; self.columns.len()];
        let mut values: Vec<U> = self.values.iter().map(|&value| convert(value)).collect();
        for row in 0..self.count() {
            for (column, value) in self.row(row) {
                (columns[next[column]], values[next[column]]) = (row as u32, convert(value));
                next[column] += 1;
            }
        }
        Rows { starts, columns, values }
    }
}

impl Rows<f64> {
    /// The product of one row with `x`. Two sums halve the wait in a long row.
    #[inline(always)]
    pub fn product(&self, row: usize, x: &[f64]) -> f64 {
        let (columns, last) = self.columns_of(row).as_chunks::<2>();
        let values = &self.values[self.span(row)];
        let mut sums = [0.0; 2];
        for (columns, values) in columns.iter().zip(values.as_chunks::<2>().0) {
            sums[0] += values[0] * x[columns[0] as usize];
            sums[1] += values[1] * x[columns[1] as usize];
        }
        if let ([column], [.., value]) = (last, values) {
            sums[0] += value * x[*column as usize];
        }
        sums[0] + sums[1]
    }
}
