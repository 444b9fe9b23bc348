//! LU of a band matrix.

use super::{choose_pivot, drop_tiny, invert_pivot, reserve, subtract};
use crate::kernels::in_lanes;
use crate::matrix::Shape;
use crate::{Cost, FactorError, Factorization, SparseMatrix};

/// Banded LU with row scaling and threshold pivoting. The bandwidths are those of the pattern.
pub struct BandedLu {
    shape: Shape,
    lower: usize,
    upper: usize,
    /// Both factors by columns, with the reciprocals of the pivots on the diagonal. Each column
    /// has `lower` spare places on top for what row exchanges bring in.
    band: Vec<f64>,
    /// The upper bandwidth that the exchanges led to.
    filled_upper: usize,
    scales: Vec<f64>,
    /// The row exchanged with each pivot row.
    exchanges: Vec<usize>,
    factored: bool,
}

impl BandedLu {
    /// Prepares for matrices with this pattern.
    pub fn new(pattern: &SparseMatrix) -> Self {
        let (lower, upper) = bandwidths(pattern);
        Self {
            shape: pattern.shape(),
            lower,
            upper,
            band: Vec::new(),
            filled_upper: upper,
            scales: vec![0.0; pattern.size()],
            exchanges: vec![0; pattern.size()],
            factored: false,
        }
    }

    fn height(&self) -> usize {
        2 * self.lower + self.upper + 1
    }

    #[inline(always)]
    fn place(&self, row: usize, column: usize) -> usize {
        column * (self.height() - 1) + self.lower + self.upper + row
    }

    #[inline(always)]
    fn eliminate(&mut self) -> Result<(), FactorError> {
        let n = self.shape.size;
        let mut last_column = 0;
        self.filled_upper = 0;
        for k in 0..n {
            let (below, diagonal) = (self.lower.min(n - 1 - k), self.place(k, k));
            let best = choose_pivot(self.band[diagonal..=diagonal + below].iter().copied());
            self.exchanges[k] = k + best;
            last_column = last_column.max(k + best + self.upper).min(n - 1);
            self.filled_upper = self.filled_upper.max(last_column - k);
            self.band.swap(diagonal, diagonal + best);
            let inverse = invert_pivot(self.band[diagonal], k)?;
            self.band[diagonal] = inverse;
            for entry in &mut self.band[diagonal + 1..][..below] {
                *entry = drop_tiny(*entry * inverse);
            }
            for column in k + 1..=last_column {
                let start = self.place(k, column);
                let (earlier, column) = self.band.split_at_mut(start);
                column.swap(0, best);
                let factor = drop_tiny(column[0]);
                column[0] = factor;
                if factor != 0.0 {
                    subtract(&mut column[1..], factor, &earlier[diagonal + 1..][..below]);
                }
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn substitute(&self, rhs: &[f64], x: &mut [f64]) {
        for ((x, rhs), scale) in x.iter_mut().zip(rhs).zip(&self.scales) {
            *x = scale * rhs;
        }
        for k in 0..x.len() {
            x.swap(k, self.exchanges[k]);
            let known = x[k];
            subtract(&mut x[k + 1..], known, &self.band[self.place(k, k) + 1..][..self.lower]);
        }
        for k in (0..x.len()).rev() {
            let (above, diagonal) = (self.filled_upper.min(k), self.place(k, k));
            let known = x[k] * self.band[diagonal];
            x[k] = known;
            subtract(&mut x[k - above..k], known, &self.band[diagonal - above..diagonal]);
        }
    }
}

impl Factorization for BandedLu {
    fn factor(&mut self, matrix: &SparseMatrix) -> Result<(), FactorError> {
        self.factored = false;
        self.shape.check(matrix)?;
        let length = self.height().saturating_mul(self.shape.size);
        reserve(&mut self.band, length)?;
        self.band.fill(0.0);
        for row in 0..self.shape.size {
            self.scales[row] = matrix.row_scale(row)?;
            for (column, value) in matrix.row_entries(row) {
                let place = self.place(row, column);
                self.band[place] = self.scales[row] * value;
            }
        }
        in_lanes(
            #[inline(always)]
            || self.eliminate(),
        )?;
        self.factored = true;
        Ok(())
    }

    fn solve(&mut self, rhs: &[f64], x: &mut [f64]) {
        if self.shape.admits(self.factored, rhs, x) {
            in_lanes(
                #[inline(always)]
                || self.substitute(rhs, x),
            );
        }
    }

    fn cost(&self) -> Cost {
        cost(self.shape.size, (self.lower, self.upper))
    }
}

/// How far the entries reach below and above the diagonal.
pub fn bandwidths(pattern: &SparseMatrix) -> (usize, usize) {
    (0..pattern.size()).fold((0, 0), |(lower, upper), row| {
        let columns = pattern.columns_of(row);
        let (first, last) = (columns[0] as usize, columns[columns.len() - 1] as usize);
        (lower.max(row - first), upper.max(last - row))
    })
}

pub fn cost(size: usize, (lower, upper): (usize, usize)) -> Cost {
    let (n, lower, upper) = (size as f64, lower as f64, upper as f64);
    Cost {
        factor: n * (24.0 + 2.0 * lower + upper * (5.0 + 0.19 * lower)),
        solve: n * (15.5 + 0.25 * (lower + upper)),
        bytes: 8.0 * n * (2.0 * lower + upper + 3.0),
    }
}
