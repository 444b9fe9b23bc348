//! The sparse LU for PDE matrices, and its fall-back.

use super::PivotedLu;
use super::fill::Fill;
use super::fronts::Fronts;
use super::multifrontal::Multifrontal;
use crate::matrix::Shape;
use crate::{Cost, FactorError, Factorization, SparseMatrix};

/// The most by which one elimination may magnify the entries of the scaled matrix.
const GROWTH_LIMIT: f64 = 1000.0;

/// Multifrontal LU on the pattern of `A + A^T`, which refactorises without allocating.
///
/// Rows are exchanged only within a front. A matrix for which that is unstable goes to
/// [`PivotedLu`], which may allocate; the next matrix starts afresh.
pub struct SparseLu {
    shape: Shape,
    /// `None` if the analysis ran out of memory.
    fronts: Option<Fronts>,
    factors: Option<Multifrontal>,
    growth_limit: f64,
    cost: Cost,
    pivoted: PivotedLu,
    holder: Holder,
}

/// Which method holds the factors of the latest matrix.
#[derive(PartialEq)]
enum Holder {
    Neither,
    Multifrontal,
    Pivoted,
}

impl SparseLu {
    /// Orders and analyses the pattern.
    pub fn new(pattern: &SparseMatrix) -> Self {
        Self::with_growth_limit(pattern, GROWTH_LIMIT)
    }

    pub(super) fn with_growth_limit(pattern: &SparseMatrix, growth_limit: f64) -> Self {
        let (fronts, pivoted) = (Fronts::new(pattern), PivotedLu::new(pattern));
        let cost = fronts.as_ref().map_or(pivoted.cost(), count_work);
        Self {
            shape: pattern.shape(),
            fronts,
            factors: None,
            growth_limit,
            cost,
            pivoted,
            holder: Holder::Neither,
        }
    }
}

fn count_work(fronts: &Fronts) -> Cost {
    let mut fill = Fill { unknowns: fronts.order.len() as f64, ..Fill::default() };
    for front in &fronts.list {
        let (size, rest) = (front.size() as f64, front.rest as f64);
        fill.entries += size * size - rest * rest;
        fill.products += (size.powi(3) - rest.powi(3)) / 3.0;
    }
    fill.cost()
}

impl Factorization for SparseLu {
    fn factor(&mut self, matrix: &SparseMatrix) -> Result<(), FactorError> {
        self.holder = Holder::Neither;
        self.shape.check(matrix)?;
        if let Some(fronts) = &self.fronts {
            let factors = match &mut self.factors {
                Some(factors) => factors,
                empty => empty.insert(Multifrontal::new(fronts, matrix)?),
            };
            factors.load(matrix)?;
            if factors.factor(fronts, self.growth_limit).is_some() {
                self.holder = Holder::Multifrontal;
                return Ok(());
            }
        }
        self.pivoted.factor(matrix)?;
        self.holder = Holder::Pivoted;
        Ok(())
    }

    fn solve(&mut self, rhs: &[f64], x: &mut [f64]) {
        if self.shape.admits(self.holder != Holder::Neither, rhs, x) {
            match (&self.holder, &self.fronts, &mut self.factors) {
                (Holder::Multifrontal, Some(fronts), Some(factors)) => {
                    factors.solve(fronts, rhs, x)
                }
                _ => self.pivoted.solve(rhs, x),
            }
        }
    }

    fn forget(&mut self) {
        self.holder = Holder::Neither;
    }

    fn cost(&self) -> Cost {
        let Cost { factor, solve, bytes } = self.cost;
        match self.holder {
            // The fall-back has about two and a half times the fill.
            Holder::Pivoted => {
                Cost { factor: 5.0 * factor, solve: 2.5 * solve, bytes: 3.5 * bytes }
            }
            _ => self.cost,
        }
    }
}
