//! Dense LU.

use super::panels::{self, Block, Panels};
use super::reserve;
use super::tiny::{self, TinyLu};
use crate::factorization::beyond_cache;
use crate::kernels::in_lanes;
use crate::lanes::Quad;
use crate::matrix::Shape;
use crate::{Cost, FactorError, Factorization, SparseMatrix};

/// Dense LU with row scaling and threshold pivoting.
pub struct DenseLu {
    shape: Shape,
    factors: Factors,
    factored: bool,
}

#[allow(clippy::large_enum_variant, reason = "a tiny solve has no time for another pointer")]
enum Factors {
    Tiny(TinyLu),
    Large(LargeLu),
}

/// The storage is sized by the first factorisation.
#[derive(Default)]
struct LargeLu {
    columns: Vec<Quad>,
    panels: Panels,
    scales: Vec<f64>,
    exchanges: Vec<u32>,
}

impl DenseLu {
    /// Prepares for matrices with this pattern.
    pub fn new(pattern: &SparseMatrix) -> Self {
        let tiny = TinyLu::new(pattern.size());
        let factors = tiny.map_or_else(|| Factors::Large(LargeLu::default()), Factors::Tiny);
        Self { shape: pattern.shape(), factors, factored: false }
    }
}

impl LargeLu {
    fn factor(&mut self, matrix: &SparseMatrix) -> Result<(), FactorError> {
        let n = matrix.size();
        let block = Block { size: n, pivots: n };
        reserve(&mut self.columns, block.stride().saturating_mul(n + 1) / 4)?;
        self.panels.reserve(block.extent())?;
        reserve(&mut self.scales, n)?;
        reserve(&mut self.exchanges, n)?;
        let columns = Quad::flatten_mut(&mut self.columns);
        columns.fill(0.0);
        for row in 0..n {
            let scale = matrix.row_scale(row)?;
            matrix
                .row_entries(row)
                .for_each(|(j, a)| columns[j * block.stride() + row] = scale * a);
            self.scales[row] = scale;
        }
        in_lanes(
            #[inline(always)]
            || {
                panels::eliminate(block, columns, &mut self.exchanges)?;
                self.panels.room().store(block, columns, &mut Default::default());
                Ok(())
            },
        )
    }

    fn solve(&mut self, rhs: &[f64], x: &mut [f64]) {
        let n = x.len();
        let block = Block { size: n, pivots: n };
        let part = &mut Quad::flatten_mut(&mut self.columns)[..block.stride()];
        part[n..].fill(0.0);
        part.iter_mut().zip(rhs).zip(&self.scales).for_each(|((x, rhs), scale)| *x = scale * rhs);
        self.exchanges.iter().enumerate().for_each(|(k, &row)| part.swap(k, row as usize));
        in_lanes(
            #[inline(always)]
            || {
                let mut at = Default::default();
                self.panels.forward(block, part, &mut at);
                self.panels.backward(block, part, &mut at);
            },
        );
        x.copy_from_slice(&part[..n]);
    }
}

impl Factorization for DenseLu {
    fn factor(&mut self, matrix: &SparseMatrix) -> Result<(), FactorError> {
        self.factored = false;
        self.shape.check(matrix)?;
        match &mut self.factors {
            Factors::Tiny(factors) => factors.factor(matrix)?,
            Factors::Large(factors) => factors.factor(matrix)?,
        }
        self.factored = true;
        Ok(())
    }

    fn solve(&mut self, rhs: &[f64], x: &mut [f64]) {
        if self.shape.admits(self.factored, rhs, x) {
            match &mut self.factors {
                Factors::Tiny(factors) => factors.solve(rhs, x),
                Factors::Large(factors) => factors.solve(rhs, x),
            }
        }
    }

    fn cost(&self) -> Cost {
        cost(self.shape.size)
    }
}

pub fn cost(size: usize) -> Cost {
    let n = size as f64;
    let (factor, solve) = if size <= tiny::LARGEST {
        (n * (14.0 + 3.0 * n), 5.0 + 0.46 * n * n)
    } else {
        (n * (40.0 + n * (4.0 + 0.04 * n)), n * (8.0 + 0.15 * n) + beyond_cache(8.0 * n * n))
    };
    Cost { factor, solve, bytes: 16.0 * n * n }
}
