//! Holding the stored matrix against what a correction has done to the defect, row by row.
//!
//! A row whose entries have grown far too large, as past the end of a latent heat, gives tiny corrections
//! for a large error. No norm shows that, since the row is weighed by those same entries.

use crate::derivatives::JacobianMatrix;
use crate::model::{AlgebraicPart, Model};

/// A row is wrong if it misses the change of its defect by more than this share of its terms.
const WRONG: f64 = 0.5;

/// A miss is passed over if it is within this many rounding errors of the terms, or if it seems to call
/// for a correction of less than this norm.
const ROUNDING_ERRORS: f64 = 1e3;
pub(super) const UNNOTICED: f64 = 1e-7;

/// A correction, and what came of it.
#[derive(Clone, Copy)]
pub(super) struct Outcome<'a> {
    pub(super) gamma: f64,
    pub(super) y: &'a [f64],
    pub(super) correction: &'a [f64],
    /// `M` times the correction. It is empty if only rows of zeros are watched.
    pub(super) inertia: &'a [f64],
    pub(super) defect: &'a [f64],
    pub(super) weights: &'a [f64],
}

/// The rows that no exact `M` guards, each with its defect before the latest solve.
#[derive(Debug, Default)]
pub(super) struct Secant {
    rows: Vec<u32>,
    before: Vec<f64>,
}

impl Secant {
    /// Whether rows other than those of zeros are watched.
    pub(super) fn watches_all(model: &Model) -> bool {
        model.mass_is_derivative() || model.algebraic_part() == AlgebraicPart::Hidden
    }

    pub(super) fn choose_rows(&mut self, model: &Model) {
        let sizes = model.mass().map_or(&[][..], |mass| mass.row_sizes());
        let all = Self::watches_all(model);
        self.rows.clear();
        self.rows.extend((0..sizes.len() as u32).filter(|&i| all || sizes[i as usize] == 0.0));
    }

    /// This rank's weighted squares of a `defect` in those rows.
    pub(super) fn squares(&self, defect: &[f64], weights: &[f64]) -> f64 {
        self.rows.iter().map(|&i| (defect[i as usize] * weights[i as usize]).powi(2)).sum()
    }

    /// Notes the right-hand side of a solve.
    pub(super) fn remember(&mut self, rhs: &[f64]) {
        self.before.clear();
        self.before.extend(self.rows.iter().map(|&i| rhs[i as usize]));
    }

    /// Whether any row of this rank is wrong.
    pub(super) fn finds_wrong_row(&self, jacobian: &JacobianMatrix, outcome: Outcome<'_>) -> bool {
        let Outcome { gamma, y, correction, inertia, defect, weights } = outcome;
        let matrix = jacobian.block();
        self.rows.iter().zip(&self.before).any(|(&row, before)| {
            let row = row as usize;
            if (defect[row] * weights[row]).abs() <= UNNOTICED {
                return false;
            }
            let mut change = inertia.get(row).copied().unwrap_or(0.0);
            let mut terms = change.abs();
            let mut whole = 0.0;
            let columns = &matrix.columns()[matrix.row(row)];
            for (value, &j) in matrix.values()[matrix.row(row)].iter().zip(columns) {
                let term = gamma * value * correction[j as usize];
                change -= term;
                terms += term.abs();
                whole += (gamma * value * y[j as usize]).abs();
            }
            let miss = (defect[row] - (before - change)).abs();
            miss > WRONG * terms + ROUNDING_ERRORS * f64::EPSILON * whole
                && miss * weights[row] > UNNOTICED
                && !jacobian.is_averaged(row)
        })
    }
}
