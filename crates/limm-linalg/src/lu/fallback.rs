//! Elimination without row exchanges, backed by a solver that has them.

use crate::matrix::Shape;
use crate::{Cost, FactorError, Factorization, SparseMatrix};

/// Growth that leaves nine digits, which is ample for a step of an integrator.
///
/// In a fixed order it bounds the terms subtracted from a diagonal entry, against that entry. Unlike
/// the size of a multiplier, this does not depend on the units of the unknowns.
pub const TOLERATED_GROWTH: f64 = 1e7;

/// A factorisation that takes its pivots in a fixed order.
pub trait FixedOrder: Send {
    /// `None` if that order is unstable for this matrix, whose entries are finite.
    fn factor(&mut self, matrix: &SparseMatrix) -> Option<()>;
    fn solve(&mut self, rhs: &[f64], x: &mut [f64]);
    fn cost(&self) -> Cost;

    fn forget(&mut self) {}
}

/// Builds a solver that exchanges rows, for a pattern.
type BuildPivoting = fn(&SparseMatrix) -> Box<dyn Factorization>;

pub struct WithFallback<F> {
    shape: Shape,
    fixed: F,
    build_pivoting: BuildPivoting,
    /// Built for the first matrix that needs it.
    pivoting: Option<Box<dyn Factorization>>,
    holder: Holder,
}

/// Which method holds the factors of the latest matrix.
#[derive(PartialEq)]
enum Holder {
    Neither,
    Fixed,
    Pivoting,
}

impl<F> WithFallback<F> {
    pub fn new(pattern: &SparseMatrix, fixed: F, build_pivoting: BuildPivoting) -> Self {
        Self {
            shape: pattern.shape(),
            fixed,
            build_pivoting,
            pivoting: None,
            holder: Holder::Neither,
        }
    }
}

impl<F: FixedOrder> Factorization for WithFallback<F> {
    fn factor(&mut self, matrix: &SparseMatrix) -> Result<(), FactorError> {
        self.holder = Holder::Neither;
        self.shape.check(matrix)?;
        matrix.check_finite()?;
        if self.fixed.factor(matrix).is_some() {
            self.holder = Holder::Fixed;
        } else {
            self.pivoting.get_or_insert_with(|| (self.build_pivoting)(matrix)).factor(matrix)?;
            self.holder = Holder::Pivoting;
        }
        Ok(())
    }

    fn solve(&mut self, rhs: &[f64], x: &mut [f64]) {
        if self.shape.admits(self.holder != Holder::Neither, rhs, x) {
            match (&self.holder, &mut self.pivoting) {
                (Holder::Pivoting, Some(pivoting)) => pivoting.solve(rhs, x),
                _ => self.fixed.solve(rhs, x),
            }
        }
    }

    fn forget(&mut self) {
        self.holder = Holder::Neither;
        self.fixed.forget();
    }

    fn cost(&self) -> Cost {
        let fixed = self.fixed.cost();
        match (&self.holder, &self.pivoting) {
            (Holder::Pivoting, Some(pivoting)) => {
                let Cost { factor, solve, bytes } = pivoting.cost();
                Cost { factor: factor + fixed.factor, solve, bytes: bytes + fixed.bytes }
            }
            _ => fixed,
        }
    }
}
