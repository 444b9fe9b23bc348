//! Incomplete LU without fill.

use crate::lu::invert_pivot;
use crate::matrix::Shape;
use crate::rows::Rows;
use crate::{Cost, FactorError, Factorization, SparseMatrix};

/// ILU(0): the LU factors restricted to the pattern of the matrix.
///
/// It does not pivot, so a zero diagonal entry that elimination leaves zero is an error.
pub struct Ilu {
    shape: Shape,
    /// The multiply-adds of a factorisation, at most.
    updates: usize,
    lower: Rows<f64>,
    /// Divided by the pivots. Rows and their entries run backwards, as substitution needs them.
    upper: Rows<f64>,
    inverse_pivots: Vec<f64>,
    /// The row being eliminated. Places outside its pattern collect the fill that is dropped.
    work: Vec<f64>,
    factored: bool,
}

impl Ilu {
    /// Prepares for matrices with this pattern.
    pub fn new(pattern: &SparseMatrix) -> Self {
        Self {
            shape: pattern.shape(),
            updates: pattern
                .entries()
                .filter(|(row, column)| column < row)
                .map(|(_, column)| pattern.row(column).len() / 2)
                .sum(),
            lower: Rows::default(),
            upper: Rows::default(),
            inverse_pivots: Vec::new(),
            work: Vec::new(),
            factored: false,
        }
    }

    fn allocate(&mut self, pattern: &SparseMatrix) {
        let n = pattern.size();
        self.lower =
            Rows::build(n, |i, row| row.extend(pattern.row_entries(i).filter(|e| e.0 < i)));
        self.upper = Rows::build(n, |index, row| {
            let i = n - 1 - index;
            row.extend(pattern.row_entries(i).filter(|e| e.0 > i));
            row.reverse();
        });
        self.inverse_pivots = vec![0.0; n];
        self.work = vec![0.0; n];
    }
}

impl Factorization for Ilu {
    fn factor(&mut self, matrix: &SparseMatrix) -> Result<(), FactorError> {
        self.factored = false;
        self.shape.check(matrix)?;
        let n = matrix.size();
        if self.work.len() != n {
            self.allocate(matrix);
        }
        for row in 0..n {
            matrix.row_scale(row)?;
            matrix.row_entries(row).for_each(|(column, value)| self.work[column] = value);
            let mut magnitude = 0.0;
            for (k, entry) in self.lower.row_mut(row) {
                let value = self.work[k];
                *entry = value * self.inverse_pivots[k];
                magnitude += entry.abs();
                self.upper.row(n - 1 - k).for_each(|(j, upper)| self.work[j] -= value * upper);
            }
            let inverse = invert_pivot(self.work[row], row)?;
            self.inverse_pivots[row] = inverse;
            for (j, entry) in self.upper.row_mut(n - 1 - row) {
                *entry = self.work[j] * inverse;
                magnitude += entry.abs();
            }
            if !magnitude.is_finite() {
                return Err(FactorError::Singular { row });
            }
        }
        self.factored = true;
        Ok(())
    }

    fn solve(&mut self, rhs: &[f64], x: &mut [f64]) {
        if !self.shape.admits(self.factored, rhs, x) {
            return;
        }
        // The most recent unknown comes last in each sum, which keeps the wait for it short.
        for row in 0..x.len() {
            x[row] = self.lower.row(row).fold(rhs[row], |sum, (j, entry)| sum - entry * x[j]);
        }
        for (index, row) in (0..x.len()).rev().enumerate() {
            let start = x[row] * self.inverse_pivots[row];
            x[row] = self.upper.row(index).fold(start, |sum, (j, entry)| sum - entry * x[j]);
        }
    }

    fn cost(&self) -> Cost {
        let (n, entries) = (self.shape.size as f64, self.shape.entries as f64);
        Cost {
            factor: 3.5 * entries + 1.5 * self.updates as f64,
            solve: entries + 1.5 * n,
            bytes: 12.0 * entries + 20.0 * n,
        }
    }
}
