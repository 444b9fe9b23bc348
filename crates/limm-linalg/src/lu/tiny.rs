//! Dense LU for the few unknowns of a chemical system, compiled for each size.

use super::{choose_pivot, invert_pivot};
use crate::kernels::in_lanes;
use crate::lanes::Quad;
use crate::matrix::scale_of;
use crate::{FactorError, SparseMatrix};

pub const LARGEST: usize = 20;

type Factor = fn(&mut TinyLu, &SparseMatrix) -> Result<(), FactorError>;
type Solve = fn(&TinyLu, &[f64], &mut [f64]);

pub struct TinyLu {
    /// Both factors by rows, with unit diagonals left out. Each row fills whole vectors.
    factors: Vec<Quad>,
    inverse_pivots: [f64; LARGEST],
    /// The row of the matrix that each row of the factors came from, and its scale.
    sources: [(usize, f64); LARGEST],
    factor: Factor,
    solve: Solve,
}

/// Runs `$body` for each `$k` below `$n`, written out, since the compiler leaves triangular loops
/// rolled.
macro_rules! for_each {
    ($k:ident < $n:ident, $body:block) => {
        for_each!($k, $n, $body, 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19)
    };
    ($k:ident, $n:ident, $body:block, $($value:literal)*) => {
        $(if const { $value < $n } { let $k: usize = std::convert::identity($value); $body })*
    };
}

impl TinyLu {
    /// `None` unless the size is from 1 to [`LARGEST`].
    pub fn new(size: usize) -> Option<Self> {
        macro_rules! by_size {
            ($($n:literal)*) => { [$(Self::solve_for::<$n> as Solve),*] };
        }
        let solvers = by_size!(1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20);
        let solve = *solvers.get(size.checked_sub(1)?)?;
        let factor: Factor = match size {
            2 => |lu, matrix| lu.factor_for::<1>(2, matrix),
            3 => |lu, matrix| lu.factor_for::<1>(3, matrix),
            1 | 4 => Self::factor_in_lanes::<1>,
            5..=8 => Self::factor_in_lanes::<2>,
            9..=12 => Self::factor_in_lanes::<3>,
            13..=16 => Self::factor_in_lanes::<4>,
            _ => Self::factor_in_lanes::<5>,
        };
        Some(Self {
            factors: vec![Quad::default(); size * size.div_ceil(4)],
            inverse_pivots: [0.0; LARGEST],
            sources: [(0, 0.0); LARGEST],
            factor,
            solve,
        })
    }

    #[inline]
    pub fn factor(&mut self, matrix: &SparseMatrix) -> Result<(), FactorError> {
        (self.factor)(self, matrix)
    }

    #[inline]
    pub fn solve(&self, rhs: &[f64], x: &mut [f64]) {
        (self.solve)(self, rhs, x);
    }

    fn factor_in_lanes<const W: usize>(
        &mut self,
        matrix: &SparseMatrix,
    ) -> Result<(), FactorError> {
        in_lanes(
            #[inline(always)]
            || self.factor_for::<W>(matrix.size(), matrix),
        )
    }

    /// Factorises `n` rows of `W` vectors each.
    #[inline(always)]
    fn factor_for<const W: usize>(
        &mut self,
        n: usize,
        matrix: &SparseMatrix,
    ) -> Result<(), FactorError> {
        let rows = &mut self.factors.as_chunks_mut::<W>().0[..n];
        for (i, row) in rows.iter_mut().enumerate() {
            let scale = scale_of(&matrix.values()[matrix.row(i)], i)?;
            *row = [Quad::default(); W];
            let row = Quad::flatten_mut(row);
            matrix.row_entries(i).for_each(|(j, value)| row[j] = scale * value);
            self.sources[i] = (i, scale);
        }
        let columns = |part: usize| Quad::load(&COLUMNS[4 * part..]);
        for k in 0..n {
            let best = k + choose_pivot(rows[k..].iter().map(|row| Quad::flatten(row)[k]));
            if best != k {
                rows.swap(k, best);
                self.sources.swap(k, best);
            }
            let inverse = invert_pivot(Quad::flatten(&rows[k])[k], self.sources[k].0)?;
            self.inverse_pivots[k] = inverse;
            // Whole rows are subtracted, so the pivot row is masked up to the diagonal.
            let mut upper = rows[k];
            for part in 0..W {
                let scaled = upper[part] * Quad::splat(inverse);
                let right = |value, j| if j > COLUMNS[k] { value } else { 0.0 };
                let left = |value, j| if j < COLUMNS[k] { value } else { 0.0 };
                let lower = upper[part].zip(columns(part), left);
                upper[part] = scaled.zip(columns(part), right);
                rows[k][part] = upper[part] + lower;
            }
            for row in &mut rows[k + 1..] {
                let entry = Quad::splat(Quad::flatten(row)[k]);
                (0..W).for_each(|part| row[part] = row[part] - entry * upper[part]);
            }
        }
        for (k, row) in rows.iter_mut().enumerate() {
            for part in 0..W {
                let inverses = Quad::load(&self.inverse_pivots[4 * part..]);
                let left = |inverse, j| if j < COLUMNS[k] { inverse } else { 1.0 };
                row[part] = row[part] * inverses.zip(columns(part), left);
            }
        }
        Ok(())
    }

    fn solve_for<const N: usize>(&self, rhs: &[f64], x: &mut [f64]) {
        let stride = N.next_multiple_of(4);
        let factors = &Quad::flatten(&self.factors)[..N * stride];
        let mut y = [0.0; N];
        for_each!(i < N, {
            let (row, scale) = self.sources[i];
            y[i] = (0..i).fold(scale * rhs[row], |sum, j| sum - factors[i * stride + j] * y[j]);
        });
        for_each!(k < N, {
            let i = N - 1 - k;
            let start = y[i] * self.inverse_pivots[i];
            y[i] = (i + 1..N).rev().fold(start, |sum, j| sum - factors[i * stride + j] * y[j]);
        });
        x[..N].copy_from_slice(&y);
    }
}

/// The number of each column, for comparisons in vector registers.
const COLUMNS: [f64; LARGEST] = {
    let (mut columns, mut j) = ([0.0; LARGEST], 0);
    while j < LARGEST {
        columns[j] = j as f64;
        j += 1;
    }
    columns
};
