//! A matrix laid out for fast products, with the work space to solve with it.

mod single;
mod system;

use crate::factorization::beyond_cache;
use crate::kernels::{Real, dot, parts, squares, sweep, weighted_squares};
use crate::krylov::{Iterate, WRONG_LENGTH, WorkSpace};
use crate::matrix::{Shape, scale_of};
use crate::precision::{Copies, Precision, SINGLE_RANGE};
use crate::strips::{HEIGHT, Layout, Shifted, Values};
use crate::{Cost, Factorization, Goal, KrylovMethod, Report, SparseMatrix, Status};
use single::{Scales, Single};
use system::Packed;

/// Single precision is tried for residuals down to this share of the first.
const SINGLE_REDUCTION: f64 = 1e-5;

/// The share of the target by which rounding may move a residual without being measured.
const TOLERATED_ROUNDING: f64 = 0.3;

/// Where the matrix's norm puts rounding below this share of the target, it is not even estimated.
const NEGLIGIBLE_ROUNDING: f64 = 0.01;

/// A copy of a matrix laid out for fast products, with the Krylov work space to solve with it.
///
/// It serves one process only. A solve depends on the loaded matrix and its own arguments alone.
/// Each precision and method allocates when it is first used.
pub struct PackedSystem {
    shape: Shape,
    layout: Layout,
    longest_row: usize,
    /// The power of two that brings the largest entry near one, unless that is zero or not finite.
    scale: Option<f64>,
    single: Single,
    double: Values<f64>,
    space: WorkSpace<f64>,
    copies: Copies,
    /// The method of the latest solve, and its iterations.
    latest: (KrylovMethod, usize),
}

impl PackedSystem {
    /// Prepares for matrices with this pattern.
    pub fn new(pattern: &SparseMatrix) -> Self {
        let layout = Layout::new(pattern);
        Self {
            shape: pattern.shape(),
            longest_row: (0..pattern.size()).map(|row| pattern.row(row).len()).max().unwrap_or(0),
            scale: None,
            single: Single::new(&layout),
            double: Values::new(&layout),
            layout,
            space: WorkSpace::default(),
            copies: Copies::default(),
            latest: (KrylovMethod::BiCgStab, 0),
        }
    }

    /// Takes note of new values of `A`. The next solve copies them, in the precision that it needs.
    pub fn load(&mut self, matrix: &SparseMatrix) {
        self.scale = scale_of(&[matrix.largest_entry()], 0).ok();
        self.copies.outdate();
    }

    /// As [`Krylov::improve`](crate::Krylov::improve), for `I - gamma A` if `shift` is
    /// `Some(gamma)`, and else for `A`. `matrix` is the one that was loaded.
    ///
    /// A modest goal is reached in single precision, and the correction then has seven digits.
    #[allow(clippy::too_many_arguments)]
    pub fn improve(
        &mut self,
        matrix: &SparseMatrix,
        shift: Option<f64>,
        method: KrylovMethod,
        mut preconditioner: Option<&mut (dyn Factorization + '_)>,
        residual: &mut [f64],
        x: &mut [f64],
        goal: Goal<'_>,
    ) -> Report {
        if self.shape.check(matrix).is_err() || !goal.fits(self.shape.size, residual, x) {
            return WRONG_LENGTH;
        }
        let Goal { weights, max_iterations, .. } = goal;
        let [first, plain, weight] = norms(residual, weights);
        let mut report = goal.begin(first);
        if report.settles(first, max_iterations) {
            return report;
        }
        let mut iterate = Iterate { residual, x, weights, max_iterations, report };
        if let Some(scale) = self.scale
            && report.target >= SINGLE_REDUCTION * first
            && (0.5..SINGLE_RANGE).contains(&(plain * weight / first))
            && shift.is_none_or(|gamma| gamma.abs() / scale < SINGLE_RANGE)
        {
            let scales = Scales { weights: weight, matrix: scale, shift };
            let preconditioner = preconditioner.as_deref_mut();
            if self.improve_single(matrix, scales, method, preconditioner, &mut iterate) {
                return iterate.report;
            }
        }
        if self.copies.must_renew(Precision::Double) {
            self.double.load(&self.layout, matrix, 1.0);
        }
        let (identity, factor) = shift.map_or((0.0, 1.0), |gamma| (1.0, -gamma));
        let matrix = Shifted { layout: &self.layout, values: &self.double, identity, factor };
        let precondition =
            preconditioner.map(|factors| |rhs: &[f64], out: &mut [f64]| factors.solve(rhs, out));
        let report = self.space.run(method, &mut Packed { matrix, precondition }, iterate);
        self.latest = (method, report.iterations);
        report
    }

    /// Takes `iterate` as far as single precision safely can, and tells whether the solve is over.
    fn improve_single(
        &mut self,
        matrix: &SparseMatrix,
        scales: Scales,
        method: KrylovMethod,
        preconditioner: Option<&mut (dyn Factorization + '_)>,
        iterate: &mut Iterate<'_, f64>,
    ) -> bool {
        if self.copies.must_renew(Precision::Single) {
            self.single.values.load(&self.layout, matrix, scales.matrix);
        }
        let report = self.single.solve(&self.layout, scales, method, preconditioner, iterate);
        self.latest = (method, report.iterations);
        iterate.report.iterations = report.iterations;
        if matches!(report.status, Status::Stalled | Status::NonFinite) {
            // Rounding or range may be to blame, so double precision starts afresh.
            iterate.max_iterations = iterate.max_iterations.max(report.iterations + 1);
            return false;
        }
        let reduction = report.target / iterate.report.residual;
        let norm = |gamma: f64| 2.0 * gamma.abs() / scales.matrix * self.longest_row as f64;
        let bound = scales.shift.map_or(f64::INFINITY, norm) * <f32 as Real>::EPSILON;
        if bound <= NEGLIGIBLE_ROUNDING * reduction
            || self.single.rounding(&self.layout, scales) <= TOLERATED_ROUNDING * reduction
        {
            self.single.accept(scales, iterate);
            iterate.report = report;
            return iterate.report.settles(report.residual, iterate.max_iterations);
        }
        self.single.accept_checked(matrix, scales, iterate);
        let residual = weighted_squares(iterate.residual, iterate.weights).sqrt();
        iterate.report.settles(residual, iterate.max_iterations)
    }

    /// `solve` is one unpreconditioned iteration, in the precision and by the method of the latest
    /// solve. `factor` is one load. A solve takes about 2 units an unknown beside its iterations.
    pub fn cost(&self) -> Cost {
        let ((method, iterations), width) = (self.latest, self.copies.width());
        let (n, entries) = (self.shape.size as f64, self.shape.entries as f64);
        let distinct = match self.copies.latest {
            Precision::Single => self.single.values.distinct(),
            Precision::Double => self.double.distinct(),
        };
        let (passes, vectors) = match method {
            KrylovMethod::ConjugateGradients => (0.75, 2),
            KrylovMethod::BiCgStab => (0.75, 6),
            KrylovMethod::Gmres { restart } => {
                let basis = iterations.min(restart);
                (0.7 + 0.12 * basis as f64, 2 * basis + 1)
            }
        };
        let [strips, distinct] = [self.layout.strips(), distinct].map(|s| (HEIGHT * s) as f64);
        let (rows, remaining) = self.layout.remaining();
        let remainder = 2.0 * rows as f64 + 0.8 * remaining as f64;
        let bytes = 4.0 * width * (distinct + n * (3 + vectors) as f64);
        Cost {
            factor: 100.0 + 2.2 * entries + 0.4 * width * strips,
            solve: 100.0
                + width * (passes * n + 0.07 * strips + 0.03 * distinct)
                + remainder
                + beyond_cache(bytes),
            bytes: bytes + 4.0 * entries + 16.0 * remaining as f64,
        }
    }
}

impl std::fmt::Debug for PackedSystem {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("PackedSystem").field("cost", &self.cost()).finish_non_exhaustive()
    }
}

/// The weighted and the plain norm of the residual, and the plain norm of the weights.
fn norms(residual: &[f64], weights: &[f64]) -> [f64; 3] {
    let sums = sweep(
        residual.len(),
        [],
        #[inline(always)]
        |i, []| {
            let [r, w] = parts([residual, weights], &i);
            [squares(r, w), dot(r, r), dot(w, w)]
        },
    );
    sums.map(f64::sqrt)
}
