//! The incomplete factors of one matrix.

use super::triangle::{Factors, Side, Triangle};
use crate::kernels::{Real, in_lanes};
use crate::lanes::Lanes;
use crate::lu::invert_pivot;
use crate::{FactorError, SparseMatrix};

/// A pivot row this many times as long as the row that it changes is searched, not read through.
/// Otherwise one dense row would make the time quadratic.
const LONG_ROW: usize = 8;

pub struct Elimination {
    /// See [`Factors`].
    rows: Vec<[usize; 2]>,
    values: Vec<f64>,
    /// The row being eliminated. Places outside its pattern collect the fill that is dropped.
    work: Vec<f64>,
}

/// The columns of a row that lie left of the diagonal.
fn lower(pattern: &SparseMatrix, row: usize) -> impl Iterator<Item = usize> {
    pattern.columns_of(row).iter().map(|&k| k as usize).take_while(move |&k| k < row)
}

/// The multiply-adds of a factorisation, at most.
pub fn count_updates(pattern: &SparseMatrix) -> usize {
    let of_row = |row: usize| {
        let longest = LONG_ROW * pattern.row(row).len();
        lower(pattern, row).map(|k| (pattern.row(k).len() / 2).min(longest)).sum::<usize>()
    };
    (0..pattern.size()).map(of_row).sum()
}

impl Elimination {
    pub fn new(pattern: &SparseMatrix) -> Self {
        let row =
            |row: usize| [0, lower(pattern, row).count()].map(|at| pattern.row(row).start + at);
        let (size, entries) = (pattern.size(), pattern.columns().len());
        let rows = (0..size).map(row).chain([[entries; 2]]).collect();
        Self { rows, values: vec![0.0; entries], work: vec![0.0; size] }
    }

    pub fn factor(&mut self, matrix: &SparseMatrix) -> Result<(), FactorError> {
        self.eliminate(matrix)?;
        let broken = matrix.first_non_finite_row(&self.values);
        broken.map_or(Ok(()), |row| Err(FactorError::Singular { row }))
    }

    pub fn factors(&self) -> Factors<'_> {
        Factors { rows: &self.rows, values: &self.values }
    }

    /// The magnitudes of the reciprocal pivots.
    pub fn pivots(&self) -> impl Iterator<Item = f64> {
        self.rows[..self.rows.len() - 1].iter().map(|row| self.values[row[1]].abs())
    }

    fn eliminate(&mut self, matrix: &SparseMatrix) -> Result<(), FactorError> {
        let (rows, all_columns, work) = (&self.rows[..], matrix.columns(), &mut self.work[..]);
        for row in 0..matrix.size() {
            let ([start, diagonal], end) = (rows[row], rows[row + 1][0]);
            let (earlier, own) = self.values[..end].split_at_mut(start);
            let (columns, below) = (&all_columns[start..end], diagonal - start);
            columns
                .iter()
                .zip(&matrix.values()[start..end])
                .for_each(|(&j, a)| work[j as usize] = *a);
            for (&k, entry) in columns[..below].iter().zip(&mut *own) {
                let pivot_row = rows[k as usize][1]..rows[k as usize + 1][0];
                let (targets, upper) = (&all_columns[pivot_row.clone()], &earlier[pivot_row]);
                let multiplier = work[k as usize] * upper[0];
                *entry = multiplier;
                let (targets, upper) = (&targets[1..], &upper[1..]);
                if targets.len() <= LONG_ROW * columns.len() {
                    targets
                        .iter()
                        .zip(upper)
                        .for_each(|(&j, u)| work[j as usize] -= multiplier * u);
                } else {
                    for found in columns.iter().filter_map(|j| targets.binary_search(j).ok()) {
                        work[targets[found] as usize] -= multiplier * upper[found];
                    }
                }
            }
            own[below..]
                .iter_mut()
                .zip(&columns[below..])
                .for_each(|(u, &j)| *u = work[j as usize]);
            own[below] = invert_pivot(work[row], row)?;
        }
        Ok(())
    }
}

/// The factors in one precision, laid out for substitution.
pub struct Solver<T: Real> {
    triangles: [Triangle<T>; 2],
    vector: Vec<Lanes<T>>,
}

impl<T: Real> Solver<T> {
    pub fn new(pattern: &SparseMatrix, factors: Factors<'_>) -> Self {
        Self {
            triangles: [Side::Lower, Side::Upper].map(|side| Triangle::new(side, pattern, factors)),
            vector: vec![Lanes::default(); pattern.size().div_ceil(Lanes::<T>::COUNT) + 2],
        }
    }

    pub fn registers(&self) -> f64 {
        self.triangles.iter().map(Triangle::registers).sum::<usize>() as f64
    }

    pub fn load(&mut self, factors: Factors<'_>, unit: f64) {
        for triangle in &mut self.triangles {
            in_lanes(
                #[inline(always)]
                || triangle.load(factors, unit),
            );
        }
    }

    /// Solves for the right-hand side that `write` puts at the start of its argument.
    pub fn solve(&mut self, size: usize, write: impl FnOnce(&mut [T])) {
        let vector = Lanes::flatten_mut(&mut self.vector);
        write(&mut vector[Lanes::<T>::COUNT..]);
        vector[Lanes::<T>::COUNT + size..].fill(T::default());
        for triangle in &self.triangles {
            in_lanes(
                #[inline(always)]
                || triangle.substitute(vector),
            );
        }
    }

    pub fn solution(&self) -> &[T] {
        &Lanes::flatten(&self.vector)[Lanes::<T>::COUNT..]
    }
}
