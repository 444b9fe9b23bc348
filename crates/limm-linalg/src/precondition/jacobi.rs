//! Point-block Jacobi.

use super::blocks::{Layout, invert};
use crate::lu::reserve;
use crate::matrix::Shape;
use crate::{Cost, FactorError, Factorization, SparseMatrix};

/// The exact inverse of the coupling between the species at each grid point.
///
/// Up to 256 species, interleaved or one after the other, are recognised from the pattern. With
/// no such structure this is the inverse of the diagonal.
pub struct BlockJacobi {
    shape: Shape,
    layout: Layout,
    /// The inverse of each point's block, by rows.
    inverses: Vec<f64>,
    block: Vec<f64>,
    factored: bool,
}

impl BlockJacobi {
    /// Finds the blocks of this pattern.
    pub fn new(pattern: &SparseMatrix) -> Self {
        let layout = Layout::detect(pattern);
        let block = vec![0.0; layout.species.pow(2)];
        Self { shape: pattern.shape(), layout, inverses: Vec::new(), block, factored: false }
    }

    #[inline(always)]
    fn apply(&self, n: usize, rhs: &[f64], x: &mut [f64]) {
        for (point, inverse) in self.inverses.chunks_exact(n * n).enumerate() {
            let index = |species| self.layout.index(point, species);
            for s in 0..n {
                x[index(s)] = (0..n).map(|t| inverse[s * n + t] * rhs[index(t)]).sum();
            }
        }
    }
}

impl Factorization for BlockJacobi {
    fn factor(&mut self, matrix: &SparseMatrix) -> Result<(), FactorError> {
        self.factored = false;
        self.shape.check(matrix)?;
        let (layout, n) = (self.layout, self.layout.species);
        reserve(&mut self.inverses, n * matrix.size())?;
        for (point, inverse) in self.inverses.chunks_exact_mut(n * n).enumerate() {
            for (s, block_row) in self.block.chunks_exact_mut(n).enumerate() {
                let row = layout.index(point, s);
                matrix.row_scale(row)?;
                let mut stored = matrix.row_entries(row).peekable();
                for (t, entry) in block_row.iter_mut().enumerate() {
                    let column = layout.index(point, t);
                    while stored.next_if(|entry| entry.0 < column).is_some() {}
                    *entry = stored.next_if(|entry| entry.0 == column).map_or(0.0, |entry| entry.1);
                }
            }
            invert(n, &mut self.block, inverse)
                .ok_or(FactorError::Singular { row: layout.index(point, 0) })?;
        }
        self.factored = true;
        Ok(())
    }

    fn solve(&mut self, rhs: &[f64], x: &mut [f64]) {
        if self.shape.admits(self.factored, rhs, x) {
            // A constant size unrolls the loops.
            match self.layout.species {
                1 => self.apply(1, rhs, x),
                2 => self.apply(2, rhs, x),
                3 => self.apply(3, rhs, x),
                n => self.apply(n, rhs, x),
            }
        }
    }

    fn cost(&self) -> Cost {
        let (size, species) = (self.shape.size as f64, self.layout.species as f64);
        Cost {
            factor: 2.0 * self.shape.entries as f64 + size * (5.0 + species * species),
            solve: 0.7 * size * species,
            bytes: 8.0 * size * species,
        }
    }
}
