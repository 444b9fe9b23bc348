//! Dense LU, tuned for the few unknowns of a chemical system.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::lu::partial_pivoting::factor::{lu_in_place, lu_in_place_scratch};
use faer::{MatMut, Par};

use super::{invert_pivot, largest, reserve, scratch, subtract};
use crate::kernels::vectorized;
use crate::matrix::{Shape, scale_of};
use crate::{Cost, FactorError, Factorization, SparseMatrix};

/// From this size on, faer's blocked factorisation is faster than plain loops.
const BLOCKED_SIZE: usize = 128;

/// Evaluates `$body` with `$n` a constant where it is small, which unrolls the loops over it.
macro_rules! unrolled {
    ($n:ident, $body:expr) => { unrolled!($n, $body, 1 2 3 4 5 6 7 8) };
    ($n:ident, $body:expr, $($size:literal)*) => {
        match $n {
            $($size => { let $n = $size; $body })*
            _ => vectorized(#[inline(always)] || $body),
        }
    };
}

/// Dense LU with row scaling and partial pivoting.
pub struct DenseLu {
    shape: Shape,
    /// Both factors by columns, with the reciprocals of the pivots on the diagonal.
    factors: Vec<f64>,
    scales: Vec<f64>,
    /// The row of the matrix that each row of the factors came from.
    order: Vec<usize>,
    /// What faer needs: the inverse of `order`, and scratch space.
    blocked: Option<(Vec<usize>, MemBuffer)>,
    factored: bool,
}

impl DenseLu {
    /// Prepares for matrices with this pattern.
    pub fn new(pattern: &SparseMatrix) -> Self {
        Self {
            shape: pattern.shape(),
            factors: Vec::new(),
            scales: vec![0.0; pattern.size()],
            order: vec![0; pattern.size()],
            blocked: None,
            factored: false,
        }
    }

    #[inline(always)]
    fn load(&mut self, n: usize, matrix: &SparseMatrix) -> Result<(), FactorError> {
        let factors = &mut self.factors[..n * n];
        let (scales, order) = (&mut self.scales[..n], &mut self.order[..n]);
        (0..n).for_each(|row| order[row] = row);
        if matrix.values().len() == n * n {
            for row in 0..n {
                let values = &matrix.values()[row * n..][..n];
                scales[row] = scale_of(values, row)?;
                (0..n).for_each(|column| factors[column * n + row] = scales[row] * values[column]);
            }
            return Ok(());
        }
        factors.fill(0.0);
        for row in 0..n {
            scales[row] = matrix.row_scale(row)?;
            for (column, value) in matrix.row_entries(row) {
                factors[column * n + row] = scales[row] * value;
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn eliminate(&mut self, n: usize) -> Result<(), FactorError> {
        let (factors, order) = (&mut self.factors[..n * n], &mut self.order[..n]);
        for k in 0..n {
            let best = k + largest(&factors[k * n + k..(k + 1) * n]);
            if best != k {
                order.swap(k, best);
                factors.chunks_exact_mut(n).for_each(|column| column.swap(k, best));
            }
            let (pivot, later) = factors[k * n..].split_at_mut(n);
            let inverse = invert_pivot(pivot[k], order[k])?;
            pivot[k] = inverse;
            pivot[k + 1..].iter_mut().for_each(|entry| *entry *= inverse);
            for j in 0..n - k - 1 {
                let column = &mut later[j * n..][..n];
                let factor = column[k];
                if factor != 0.0 {
                    subtract(&mut column[k + 1..], factor, &pivot[k + 1..]);
                }
            }
        }
        Ok(())
    }

    fn eliminate_blocked(&mut self, n: usize) -> Result<(), FactorError> {
        let (inverse_order, buffer) = match &mut self.blocked {
            Some(blocked) => blocked,
            empty => {
                let need = lu_in_place_scratch::<usize, f64>(n, n, Par::Seq, Default::default());
                empty.insert((vec![0; n], scratch(need)?))
            }
        };
        let factors = MatMut::from_column_major_slice_mut(&mut self.factors, n, n);
        let stack = MemStack::new(buffer);
        lu_in_place(factors, &mut self.order, inverse_order, Par::Seq, stack, Default::default());
        for (pivot, &row) in self.factors.iter_mut().step_by(n + 1).zip(&self.order) {
            *pivot = invert_pivot(*pivot, row)?;
        }
        Ok(())
    }

    #[inline(always)]
    fn substitute(&self, n: usize, rhs: &[f64], x: &mut [f64]) {
        let (factors, x) = (&self.factors[..n * n], &mut x[..n]);
        for (x, &row) in x.iter_mut().zip(&self.order[..n]) {
            *x = self.scales[row] * rhs[row];
        }
        for k in 0..n {
            let known = x[k];
            subtract(&mut x[k + 1..], known, &factors[k * n + k + 1..(k + 1) * n]);
        }
        for k in (0..n).rev() {
            let known = x[k] * factors[k * n + k];
            x[k] = known;
            subtract(&mut x[..k], known, &factors[k * n..k * n + k]);
        }
    }
}

impl Factorization for DenseLu {
    fn factor(&mut self, matrix: &SparseMatrix) -> Result<(), FactorError> {
        self.factored = false;
        self.shape.check(matrix)?;
        let n = self.shape.size;
        reserve(&mut self.factors, n.saturating_mul(n))?;
        if n < BLOCKED_SIZE {
            unrolled!(n, {
                self.load(n, matrix)?;
                self.eliminate(n)
            })?;
        } else {
            self.load(n, matrix)?;
            self.eliminate_blocked(n)?;
        }
        self.factored = true;
        Ok(())
    }

    fn solve(&mut self, rhs: &[f64], x: &mut [f64]) {
        if self.shape.admits(self.factored, rhs, x) {
            let n = self.shape.size;
            unrolled!(n, self.substitute(n, rhs, x));
        }
    }

    fn cost(&self) -> Cost {
        let n = self.shape.size as f64;
        let factor = n * (4.0 + n * (3.0 + (0.08 * n).min(8.0 + 0.03 * n)));
        Cost { factor, solve: n * (3.0 + 0.35 * n), bytes: 8.0 * n * n }
    }
}
