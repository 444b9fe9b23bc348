//! The increment of each column of a Jacobian by differences.

use limm_linalg::SparseMatrix;
use limm_linalg::kernels::sweep;

use super::difference::INCREMENT;
use crate::point::Point;

/// The increments that a calibration tries for each column.
pub(super) const LEVELS: usize = 10;

/// Differences at two increments that agree to this share are both sound.
const AGREEMENT: f64 = 1e-3;

/// The share of its tolerance by which an algebraic unknown is moved at least. Its equation has no
/// `M` to fall back on if the difference rounds to zero.
const ALGEBRAIC_SHARE: f64 = 1e-3;

/// The range in which a calibration has found a column's differences sound.
#[derive(Clone, Copy, Debug)]
pub(crate) struct IncrementLimit {
    pub(crate) column: usize,
    pub(crate) least: f64,
    pub(crate) largest: f64,
}

/// Fills the matrix from differences with these increments.
pub(super) type Fill<'f> = &'f mut dyn FnMut(&[f64], &mut SparseMatrix);

/// Chooses the increments.
#[derive(Debug)]
pub(super) struct Increments {
    values: Vec<f64>,
    mass_diagonal: Vec<f64>,
    /// In the order of their columns.
    limits: Vec<IncrementLimit>,
    /// Whether the matrix holds an earlier Jacobian, from which to size the increments.
    has_estimate: bool,
}

impl Increments {
    pub(super) fn new(size: usize) -> Self {
        Self {
            values: vec![0.0; size],
            mass_diagonal: vec![1.0; size],
            limits: Vec::new(),
            has_estimate: false,
        }
    }

    pub(super) fn set_mass(&mut self, mass: &SparseMatrix) {
        for (i, diagonal) in self.mass_diagonal.iter_mut().enumerate() {
            *diagonal = mass.position(i, i).map_or(0.0, |at| mass.values()[at].abs());
        }
    }

    pub(super) fn limits(&self) -> &[IncrementLimit] {
        &self.limits
    }

    /// Goes on from these limits, as if there had been no earlier Jacobian.
    pub(super) fn start_from(&mut self, mut limits: Vec<IncrementLimit>) {
        limits.retain(|limit| limit.column < self.values.len());
        self.limits = limits;
        self.has_estimate = false;
    }

    /// Fills the matrix, for use in `M - gamma J`. Tells whether that took a rough Jacobian first.
    pub(super) fn evaluate(
        &mut self,
        point: &Point<'_>,
        gamma: f64,
        matrix: &mut SparseMatrix,
        fill: Fill<'_>,
    ) -> bool {
        let needs_estimate = !self.has_estimate;
        if needs_estimate {
            for (j, increment) in self.values.iter_mut().enumerate() {
                *increment = largest_increment(point.norm.tolerance(j), point.y[j]);
            }
            fill(&self.values, matrix);
            self.has_estimate = true;
        }
        self.choose(point, gamma.abs(), matrix);
        fill(&self.values, matrix);
        needs_estimate
    }

    /// Scales each increment to its component, or to the size that the terms of the component's own
    /// equation would give it: a value that happens to be near zero among large neighbours needs a
    /// large increment, and a trace species a tiny one.
    fn choose(&mut self, point: &Point<'_>, gamma: f64, old: &SparseMatrix) {
        let least_share = INCREMENT.max(1e3 * f64::EPSILON * point.norm.state());
        let Point { y, f, .. } = *point;
        let increment = |j: usize, tolerance: f64| {
            let mut terms = f[j].abs();
            let mut diagonal = 0.0;
            for (value, &k) in old.values()[old.row(j)].iter().zip(&old.columns()[old.row(j)]) {
                terms += (value * y[k as usize]).abs();
                diagonal = if k as usize == j { value.abs() } else { diagonal };
            }
            let mass = self.mass_diagonal[j];
            let balance = gamma * terms / (mass + gamma * diagonal);
            let share = if mass == 0.0 { least_share.max(ALGEBRAIC_SHARE) } else { least_share };
            (INCREMENT * balance)
                .min(largest_increment(tolerance, y[j]))
                .max(INCREMENT * y[j].abs())
                .max(share * tolerance)
        };
        self.values.iter_mut().enumerate().for_each(|(j, out)| *out = point.norm.tolerance(j));
        sweep(y.len(), [&mut self.values], |columns, [out]| {
            columns.zip(out).for_each(|(j, out)| *out = increment(j, *out));
            []
        });
        for &IncrementLimit { column: j, least, largest } in &self.limits {
            self.values[j] = self.values[j].max(least).min(largest).max(resolution(y[j]));
        }
    }

    /// Differences each column over a wide range of increments. Below its sound range lie rounding
    /// and noise, and above it curvature. A column whose usual increment is outside gets a limit.
    pub(super) fn calibrate(
        &mut self,
        point: &Point<'_>,
        matrix: &mut SparseMatrix,
        fill: Fill<'_>,
    ) {
        let size = matrix.size();
        let usual = self.values.clone();
        let increment = |j: usize, level: usize| {
            let largest = (100.0 * point.norm.tolerance(j)).max(1e-2 * point.y[j].abs());
            let least = (1e-5 * usual[j].min(largest)).max(resolution(point.y[j]));
            largest * (least / largest).powf(level as f64 / (LEVELS - 1) as f64)
        };
        // Of two neighbouring levels, what counts is how far they disagree, and then how far they
        // are from the usual increment.
        let mut best_rank = vec![(f64::INFINITY, 0.0); size];
        let mut found = vec![None; size];
        let mut wider = Vec::new();
        for level in 0..LEVELS {
            (0..size).for_each(|j| self.values[j] = increment(j, level));
            fill(&self.values, matrix);
            let columns = disagreements(matrix, &wider, point.norm.weights()).enumerate();
            for (j, disagreement) in columns.filter(|(_, share)| share.is_finite()) {
                let low = increment(j, level);
                let high = increment(j, level - 1);
                let distance = (low / usual[j]).max(usual[j] / high).max(1.0);
                let rank = (disagreement.max(AGREEMENT), distance);
                if rank < best_rank[j] {
                    best_rank[j] = rank;
                    found[j] = limit_toward(j, usual[j], [low, high]);
                }
            }
            wider = matrix.values().to_vec();
        }
        for &limit in &self.limits {
            found[limit.column].get_or_insert(limit);
        }
        self.start_from(found.into_iter().flatten().collect());
    }
}

/// For each column, the share by which the matrix differs from `other` values. NaN if both are zero.
fn disagreements(
    matrix: &SparseMatrix,
    other: &[f64],
    weights: &[f64],
) -> impl Iterator<Item = f64> + use<> {
    let mut sums = vec![[0.0; 2]; matrix.size()];
    for ((row, column), (own, other)) in matrix.entries().zip(matrix.values().iter().zip(other)) {
        sums[column][0] += weights[row] * (own - other).abs();
        sums[column][1] += weights[row] * own.abs().max(other.abs());
    }
    sums.into_iter().map(|[gap, whole]| gap / whole)
}

/// The limit that brings the usual increment into a sound range, if it is outside.
fn limit_toward(column: usize, usual: f64, [low, high]: [f64; 2]) -> Option<IncrementLimit> {
    let middle = (low * high).sqrt();
    let least = if usual < low { middle } else { 0.0 };
    let largest = if usual > high { middle } else { f64::INFINITY };
    (usual < low || usual > high).then_some(IncrementLimit { column, least, largest })
}

/// No increment is so large that the curvature of `f` could matter at this tolerance.
fn largest_increment(tolerance: f64, value: f64) -> f64 {
    tolerance.max(1e-5 * value.abs())
}

/// The least increment that a value can take to a few digits.
fn resolution(value: f64) -> f64 {
    (100.0 * f64::EPSILON * value.abs()).max(f64::MIN_POSITIVE / f64::EPSILON)
}
