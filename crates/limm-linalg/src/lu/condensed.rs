//! Elimination of the unknowns that cause no fill, ahead of another solver.
//!
//! An unknown with at most one neighbour in its row, or in its column, is such. The positions of a
//! second-order system are the main case. The pattern of `A + A^T` hides that they are cheap.

use super::fallback::{FixedOrder, TOLERATED_GROWTH};
use super::graph::Graph;
use super::invert_pivot;
use crate::rows::Rows;
use crate::{Cost, Factorization, SparseMatrix};

/// Removing a smaller share of the unknowns does not pay for the extra passes.
const LEAST_SHARE: f64 = 0.25;

/// The split of the unknowns. No two removed ones are coupled.
pub struct Condensation {
    removed: Vec<u32>,
    kept: Vec<u32>,
    is_removed: Vec<bool>,
    /// The position of each unknown in its own list.
    positions: Vec<u32>,
    /// The Schur complement on the kept unknowns.
    pub schur: SparseMatrix,
    /// The work beside that on the Schur complement.
    own_cost: Cost,
}

impl Condensation {
    /// `None` if too few unknowns can go.
    pub fn find(pattern: &SparseMatrix, graph: &Graph<'_>) -> Option<Self> {
        let n = pattern.size();
        let (mut removed, mut kept, mut positions) = (Vec::new(), Vec::new(), vec![0; n]);
        let mut is_removed = vec![false; n];
        // A position and its velocity both qualify, and a mixture of the two kinds would remove few.
        for by_row in [true, false] {
            for i in 0..n {
                let [row, column] = [pattern.columns_of(i), graph.rows_of(i)];
                let length = if by_row { row.len() } else { column.len() };
                is_removed[i] |=
                    length <= 2 && row.iter().chain(column).all(|&j| !is_removed[j as usize]);
            }
        }
        let mut coupling = 0;
        for i in 0..n {
            if is_removed[i] {
                coupling += pattern.row(i).len() + graph.rows_of(i).len();
            }
            let list = if is_removed[i] { &mut removed } else { &mut kept };
            positions[i] = list.len() as u32;
            list.push(i as u32);
        }
        if (removed.len() as f64) < LEAST_SHARE * n as f64 {
            return None;
        }
        let (mut starts, mut listed) = (vec![0], Vec::new());
        for &row in &kept {
            for column in pattern.columns_of(row as usize) {
                let j = *column as usize;
                let reached = if is_removed[j] {
                    pattern.columns_of(j)
                } else {
                    std::slice::from_ref(column)
                };
                let reached = reached.iter().filter(|&&k| !is_removed[k as usize]);
                listed.extend(reached.map(|&k| positions[k as usize]));
            }
            starts.push(listed.len());
        }
        let schur = SparseMatrix::from_unsorted_rows(&starts, &mut listed);
        let entries = pattern.columns().len() as f64;
        let own_cost = Cost {
            factor: 8.0 * entries,
            solve: 0.8 * coupling as f64 + 3.0 * n as f64,
            bytes: 24.0 * entries,
        };
        Some(Self { removed, kept, is_removed, positions, schur, own_cost })
    }

    /// The whole cost, given that of solving with the Schur complement.
    pub fn cost(&self, inner: Cost) -> Cost {
        let Cost { factor, solve, bytes } = self.own_cost;
        Cost {
            factor: factor + inner.factor,
            solve: solve + inner.solve,
            bytes: bytes + inner.bytes,
        }
    }
}

pub struct CondensedLu {
    split: Condensation,
    inner: Box<dyn Factorization>,
    inverse_pivots: Vec<f64>,
    /// The removed rows in the kept columns, divided by their pivots.
    upper: Rows<f64>,
    /// The kept rows in the removed columns.
    lower: Rows<f64>,
    removed_part: Vec<f64>,
    kept_rhs: Vec<f64>,
    /// In a factorisation, the row of the Schur complement under summation.
    kept_part: Vec<f64>,
}

impl CondensedLu {
    pub fn new(pattern: &SparseMatrix, split: Condensation, inner: Box<dyn Factorization>) -> Self {
        let block = |rows: &[u32], removed_columns: bool| {
            Rows::build(rows.len(), |k, entries| {
                let columns = pattern.columns_of(rows[k] as usize).iter().map(|&j| j as usize);
                let columns = columns.filter(|&j| split.is_removed[j] == removed_columns);
                entries.extend(columns.map(|j| (split.positions[j] as usize, 0.0)));
            })
        };
        Self {
            inner,
            inverse_pivots: vec![0.0; split.removed.len()],
            upper: block(&split.removed, false),
            lower: block(&split.kept, true),
            removed_part: vec![0.0; split.removed.len()],
            kept_rhs: vec![0.0; split.kept.len()],
            kept_part: vec![0.0; split.kept.len()],
            split,
        }
    }
}

impl FixedOrder for CondensedLu {
    fn factor(&mut self, matrix: &SparseMatrix) -> Option<()> {
        let Condensation { removed, kept, is_removed, positions, schur, .. } = &mut self.split;
        for (k, row) in removed.iter().map(|&row| row as usize).enumerate() {
            let inverse = invert_pivot(matrix.values()[matrix.position(row, row)?], row).ok()?;
            self.inverse_pivots[k] = inverse;
            let others = matrix.row_entries(row).filter(|&(j, _)| j != row);
            self.upper.row_mut(k).zip(others).for_each(|((_, u), (_, a))| *u = a * inverse);
        }
        let sums = &mut self.kept_part[..];
        sums.fill(0.0);
        for (k, &row) in kept.iter().enumerate() {
            let (mut diagonal, mut growth, mut lower) = (0.0, 0.0, self.lower.row_mut(k));
            for (j, value) in matrix.row_entries(row as usize) {
                if is_removed[j] {
                    let (pivot, entry) = lower.next()?;
                    *entry = value;
                    for (column, upper) in self.upper.row(pivot) {
                        sums[column] -= value * upper;
                        growth += if column == k { (value * upper).abs() } else { 0.0 };
                    }
                } else {
                    sums[positions[j] as usize] += value;
                    diagonal = if j == row as usize { value } else { diagonal };
                }
            }
            (growth <= TOLERATED_GROWTH * diagonal.abs()).then_some(())?;
            for entry in schur.row(k) {
                let sum = std::mem::take(&mut sums[schur.columns()[entry] as usize]);
                schur.values_mut()[entry] = sum;
            }
        }
        self.inner.factor(schur).ok()
    }

    fn solve(&mut self, rhs: &[f64], x: &mut [f64]) {
        let Condensation { removed, kept, .. } = &self.split;
        for ((value, &row), inverse) in
            self.removed_part.iter_mut().zip(removed).zip(&self.inverse_pivots)
        {
            *value = inverse * rhs[row as usize];
        }
        for (k, (value, &row)) in self.kept_rhs.iter_mut().zip(kept).enumerate() {
            *value = rhs[row as usize] - self.lower.product(k, &self.removed_part);
        }
        self.inner.solve(&self.kept_rhs, &mut self.kept_part);
        kept.iter().zip(&self.kept_part).for_each(|(&i, value)| x[i as usize] = *value);
        for (k, (&i, value)) in removed.iter().zip(&self.removed_part).enumerate() {
            x[i as usize] = value - self.upper.product(k, &self.kept_part);
        }
    }

    fn forget(&mut self) {
        self.inner.forget();
    }

    fn cost(&self) -> Cost {
        self.split.cost(self.inner.cost())
    }
}
