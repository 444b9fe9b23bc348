//! The numbers of the multifrontal LU.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use super::fronts::{Assembly, Front, Fronts};
use super::{drop_tiny, invert_pivot, largest, reserve, subtract};
use crate::kernels::{sum, vectorized};
use crate::{FactorError, SparseMatrix};

/// Pivots eliminated between two matrix products.
const PANEL: usize = 40;

/// The diagonal stays the pivot while it is this share of the best candidate.
const DIAGONAL_PREFERENCE: f64 = 0.25;

/// The most by which one elimination may magnify the entries of the scaled matrix.
const GROWTH_LIMIT: f64 = 500.0;

/// The factors, packed in the order in which a solve reads them, and the space to compute them.
pub struct Multifrontal {
    assembly: Assembly,
    /// Columns of L, first to last.
    lower: Vec<f64>,
    /// Rows of U, last to first, each led by the reciprocal of its pivot.
    upper: Vec<f64>,
    /// The position in its front of the row exchanged with each pivot row.
    exchanges: Vec<u32>,
    scales: Vec<f64>,
    scaled: Vec<f64>,
    /// The current front by columns; in a solve, its part of the solution.
    front: Vec<f64>,
    /// The current panel's rows of U.
    rows: Vec<f64>,
    /// The blocks that wait for their parents.
    stack: Vec<f64>,
    solution: Vec<f64>,
}

/// The largest magnitude, or NaN if there is one, after dropping tiny entries.
#[inline(always)]
fn clean(values: &mut [f64], factor: f64) -> f64 {
    let mut top = 0;
    for value in values {
        *value = drop_tiny(*value * factor);
        top = top.max(value.abs().to_bits() as i64);
    }
    f64::from_bits(top as u64)
}

impl Multifrontal {
    pub fn new(fronts: &Fronts, pattern: &SparseMatrix) -> Result<Self, FactorError> {
        let n = pattern.size();
        let widest = fronts.list.iter().map(|front| front.span.len()).max().unwrap_or(0);
        let entries: usize = fronts.list.iter().map(Front::upper_entries).sum();
        let assembly = fronts.assembly(pattern);
        let zeros = |length| {
            let mut storage = Vec::new();
            reserve(&mut storage, length).map(|()| storage)
        };
        Ok(Self {
            lower: zeros(entries - n)?,
            upper: zeros(entries)?,
            exchanges: vec![0; n],
            scales: zeros(n)?,
            scaled: zeros(pattern.values().len())?,
            front: zeros(widest * widest)?,
            rows: zeros(PANEL * widest)?,
            stack: zeros(assembly.stack_length)?,
            solution: zeros(n)?,
            assembly,
        })
    }

    /// Takes a scaled copy of the matrix.
    pub fn load(&mut self, matrix: &SparseMatrix) -> Result<(), FactorError> {
        for row in 0..matrix.size() {
            self.scales[row] = matrix.row_scale(row)?;
            for entry in matrix.row(row) {
                self.scaled[entry] = self.scales[row] * matrix.values()[entry];
            }
        }
        Ok(())
    }

    /// Factorises the loaded matrix. `None` if that needs a pivot from outside a front.
    #[inline(always)]
    pub fn factor(&mut self, fronts: &Fronts) -> Option<()> {
        let (mut top, mut lower_end, mut upper_start) = (0, 0, self.upper.len());
        for (index, front) in fronts.list.iter().enumerate() {
            let (size, rest) = (front.span.len(), front.rest());
            self.assemble(fronts, index, &mut top);
            let first = fronts.unknowns[front.span.start] as usize;
            for start in (0..front.pivots).step_by(PANEL) {
                self.eliminate_panel(front, first, start, &mut upper_start)?;
            }
            for (j, column) in self.front[..size * size].chunks_exact(size).enumerate() {
                if j < front.pivots {
                    self.lower[lower_end..][..size - j - 1].copy_from_slice(&column[j + 1..]);
                    lower_end += size - j - 1;
                } else {
                    self.stack[top..][..rest].copy_from_slice(&column[front.pivots..]);
                    top += rest;
                }
            }
        }
        Some(())
    }

    #[inline(always)]
    fn assemble(&mut self, fronts: &Fronts, index: usize, top: &mut usize) {
        let size = fronts.list[index].span.len();
        let front = &mut self.front[..size * size];
        front.fill(0.0);
        for &(entry, place) in &self.assembly.entries[index] {
            front[place] = self.scaled[entry];
        }
        for child in fronts.list[index].children.iter().rev().map(|&child| &fronts.list[child]) {
            let places = &self.assembly.in_parent[child.span.clone()][child.pivots..];
            *top -= places.len().pow(2);
            for (&j, block) in places.iter().zip(self.stack[*top..].chunks_exact(places.len())) {
                let column = &mut front[j as usize * size..][..size];
                for (&i, value) in places.iter().zip(block) {
                    column[i as usize] += value;
                }
            }
        }
    }

    /// Eliminates up to [`PANEL`] pivots from `start` on, in a front that begins at unknown `first`.
    #[inline(always)]
    fn eliminate_panel(
        &mut self,
        shape: &Front,
        first: usize,
        start: usize,
        upper_start: &mut usize,
    ) -> Option<()> {
        let (size, end) = (shape.span.len(), shape.pivots.min(start + PANEL));
        let front = &mut self.front[..size * size];
        let mut multipliers = [0.0; PANEL];
        for k in start..end {
            let candidates = &front[k * size..][k..shape.pivots];
            let mut best = largest(candidates);
            if candidates[0].abs() >= DIAGONAL_PREFERENCE * candidates[best].abs() {
                best = 0;
            } else {
                front.chunks_exact_mut(size).for_each(|column| column.swap(k, k + best));
            }
            self.exchanges[first + k] = (k + best) as u32;
            let (pivot, later) = front[k * size..end * size].split_at_mut(size);
            let inverse = invert_pivot(pivot[k], k).ok()?;
            multipliers[k - start] = clean(&mut pivot[k + 1..], inverse);
            for column in later.chunks_exact_mut(size) {
                let factor = drop_tiny(column[k]);
                subtract(&mut column[k + 1..], factor, &pivot[k + 1..]);
            }
        }
        for (j, column) in front.chunks_exact(size).enumerate().skip(start) {
            for (k, &value) in column[start..end].iter().enumerate() {
                self.rows[k * size + j] = value;
            }
        }
        for k in start..end {
            let (earlier, row) = self.rows.split_at_mut((k - start) * size);
            let row = &mut row[..size];
            for (j, earlier) in earlier.chunks_exact(size).enumerate() {
                subtract(&mut row[end..], front[(start + j) * size + k], &earlier[end..]);
            }
            let inverse = 1.0 / row[k];
            let (entry, multiplier) = (clean(&mut row[k..], 1.0), multipliers[k - start]);
            if !((1.0 + entry) * (1.0 + multiplier) <= GROWTH_LIMIT) {
                return None;
            }
            row[k] = inverse;
            *upper_start -= size - k;
            self.upper[*upper_start..][..size - k].copy_from_slice(&row[k..]);
        }
        let (done, later) = front.split_at_mut(end * size);
        let (width, rest) = (end - start, size - end);
        matmul(
            MatMut::from_column_major_slice_mut(later, size, rest).subrows_mut(end, rest),
            Accum::Add,
            MatRef::from_column_major_slice(done, size, end).submatrix(end, start, rest, width),
            MatRef::from_row_major_slice(&self.rows[..width * size], width, size)
                .subcols(end, rest),
            -1.0,
            Par::Seq,
        );
        Some(())
    }

    pub fn solve(&mut self, fronts: &Fronts, rhs: &[f64], x: &mut [f64]) {
        for (value, &row) in self.solution.iter_mut().zip(&fronts.order) {
            *value = self.scales[row as usize] * rhs[row as usize];
        }
        vectorized(
            #[inline(always)]
            || {
                self.forward(fronts);
                self.backward(fronts);
            },
        );
        for (value, &column) in self.solution.iter().zip(&fronts.order) {
            x[column as usize] = *value;
        }
    }

    #[inline(always)]
    fn forward(&mut self, fronts: &Fronts) {
        let (mut lower, solution) = (&self.lower[..], &mut self.solution[..]);
        for front in &fronts.list {
            let unknowns = &fronts.unknowns[front.span.clone()];
            let part = gather(&mut self.front, solution, unknowns);
            for (k, &row) in
                self.exchanges[unknowns[0] as usize..][..front.pivots].iter().enumerate()
            {
                part.swap(k, row as usize);
            }
            for k in 0..front.pivots {
                let (column, known);
                (column, lower) = lower.split_at(part.len() - k - 1);
                known = part[k];
                subtract(&mut part[k + 1..], known, column);
            }
            unknowns.iter().zip(part).for_each(|(&i, value)| solution[i as usize] = *value);
        }
    }

    #[inline(always)]
    fn backward(&mut self, fronts: &Fronts) {
        let (mut upper, solution) = (&self.upper[..], &mut self.solution[..]);
        for front in fronts.list.iter().rev() {
            let unknowns = &fronts.unknowns[front.span.clone()];
            let part = gather(&mut self.front, solution, unknowns);
            for k in (0..front.pivots).rev() {
                let row;
                (row, upper) = upper.split_at(part.len() - k);
                part[k] = row[0] * (part[k] - sum([&row[1..], &part[k + 1..]], |[u, x]| u * x));
                solution[unknowns[k] as usize] = part[k];
            }
        }
    }
}

#[inline(always)]
fn gather<'a>(space: &'a mut [f64], values: &[f64], indices: &[u32]) -> &'a mut [f64] {
    let part = &mut space[..indices.len()];
    part.iter_mut().zip(indices).for_each(|(value, &i)| *value = values[i as usize]);
    part
}
