//! A Krylov solve in single precision, which moves half the bytes.
//!
//! The residual is scaled to a weighted norm of one, the weights to a plain norm of one, and the
//! matrix to a largest entry near one.

use super::system::Packed;
use crate::kernels::{CHUNK, Real, squares, sweep, sweep_in, update};
use crate::krylov::{Iterate, WorkSpace};
use crate::precision::LEAST_ELEMENT;
use crate::strips::{Layout, Shifted, Values};
use crate::vector::{Staggered, Vector};
use crate::{Factorization, KrylovMethod, Report, Status};

/// After so many iterations rounding may be what holds a solve back, and it goes on in double.
const SINGLE_ITERATIONS: usize = 300;

/// The scaling of a solve.
#[derive(Clone, Copy)]
pub struct Scales {
    /// The plain norm of the weights.
    pub weights: f64,
    /// The factor that the loaded values carry.
    pub matrix: f64,
    pub shift: Option<f64>,
}

impl Scales {
    /// The factor between the solution of the scaled matrix and that of the true one.
    fn solution(self) -> f64 {
        if self.shift.is_some() { 1.0 } else { self.matrix }
    }
}

pub struct Single {
    pub values: Values<f32>,
    space: WorkSpace<f32>,
    residual: Staggered<f32>,
    correction: Staggered<f32>,
    weights: Staggered<f32>,
    /// The input and output of a preconditioner that works in double precision only.
    wide: [Vector; 2],
}

fn shifted<'a>(layout: &'a Layout, values: &'a Values<f32>, scales: Scales) -> Shifted<'a, f32> {
    let (identity, factor) = scales.shift.map_or((0.0, 1.0), |gamma| (1.0, -gamma / scales.matrix));
    Shifted { layout, values, identity, factor: f32::flushed(factor, LEAST_ELEMENT) }
}

/// Writes `scale` times `from` to `to`, in another precision.
fn convert<S: Real, T: Real>(scale: f64, from: &[S], to: &mut [T]) {
    sweep_in(
        from.len(),
        [to],
        #[inline(always)]
        |i, [to]| {
            for (to, from) in to.iter_mut().zip(&from[i]) {
                *to = T::flushed(scale * from.widen(), LEAST_ELEMENT);
            }
            []
        },
    );
}

impl Single {
    pub fn new(layout: &Layout) -> Self {
        let (space, residual, correction, weights, wide) = Default::default();
        Self { values: Values::new(layout), space, residual, correction, weights, wide }
    }

    /// Finds a correction, and leaves `iterate` as it is.
    pub fn solve(
        &mut self,
        layout: &Layout,
        scales: Scales,
        method: KrylovMethod,
        preconditioner: Option<&mut (dyn Factorization + '_)>,
        iterate: &Iterate<'_, f64>,
    ) -> Report {
        let (n, first) = (iterate.x.len(), iterate.report.residual);
        let Self { values, space, residual, correction, weights, wide } = self;
        if residual.len() != n {
            [*residual, *correction, *weights] = [n; 3].map(Staggered::zeros);
        }
        if preconditioner.is_some() && wide[0].len() != n {
            *wide = [n; 2].map(Vector::zeros);
        }
        convert(scales.weights / first, iterate.residual, residual);
        convert(scales.weights.recip(), iterate.weights, weights);
        update(correction, [], |_, []| 0.0);
        let precondition = preconditioner.map(|factors| {
            let [input, output] = wide;
            move |rhs: &[f32], out: &mut [f32]| {
                if factors.solve_single(rhs, out) {
                    return;
                }
                convert(1.0, rhs, input);
                factors.solve(input, output);
                convert(scales.solution().recip(), output, out);
            }
        });
        let mut system = Packed { matrix: shifted(layout, values, scales), precondition };
        let report =
            Report { residual: 1.0, target: iterate.report.target / first, ..iterate.report };
        let max_iterations = iterate.max_iterations.min(SINGLE_ITERATIONS);
        let scaled = Iterate { residual, x: correction, weights, max_iterations, report };
        let report = space.run(method, &mut system, scaled);
        let (target, residual) = (iterate.report.target, report.residual * first);
        // Scaling back must not round a met target into a missed one.
        let residual =
            if report.status == Status::Converged { residual.min(target) } else { residual };
        Report { residual, target, ..report }
    }

    /// How far rounding may have moved the residual, as a share of the first one.
    pub fn rounding(&self, layout: &Layout, scales: Scales) -> f64 {
        let matrix = shifted(layout, &self.values, scales);
        let [squares] = sweep(
            self.weights.len(),
            [],
            #[inline(always)]
            |i, []| {
                let magnitudes = &mut [0.0; CHUNK][..i.len()];
                matrix.multiply_magnitudes(i.clone(), &self.correction, magnitudes);
                [squares(magnitudes, &self.weights[i])]
            },
        );
        <f32 as Real>::EPSILON * squares.sqrt()
    }

    /// Adds the correction to `iterate.x`, and takes the residual from the recurrence.
    pub fn accept(&self, scales: Scales, iterate: &mut Iterate<'_, f64>) {
        let unit = iterate.report.residual / scales.weights;
        let step = unit * scales.solution();
        sweep(
            self.weights.len(),
            [iterate.x, iterate.residual],
            #[inline(always)]
            |i, [x, residual]| {
                x.iter_mut()
                    .zip(&self.correction[i.clone()])
                    .for_each(|(x, c)| *x += step * c.widen());
                residual.iter_mut().zip(&self.residual[i]).for_each(|(r, s)| *r = unit * s.widen());
                []
            },
        );
    }

    /// [`accept`](Self::accept), with the residual from a product in double precision.
    pub fn accept_checked(
        &self,
        matrix: &crate::SparseMatrix,
        scales: Scales,
        iterate: &mut Iterate<'_, f64>,
    ) {
        let step = iterate.report.residual / scales.weights * scales.solution();
        let correction = |j: usize| step * self.correction[j].widen();
        sweep(
            self.weights.len(),
            [iterate.x, iterate.residual],
            #[inline(always)]
            |rows, [x, residual]| {
                for ((row, x), residual) in rows.zip(x).zip(residual) {
                    let product: f64 =
                        matrix.row_entries(row).map(|(j, a)| a * correction(j)).sum();
                    *x += correction(row);
                    *residual -=
                        scales.shift.map_or(product, |gamma| correction(row) - gamma * product);
                }
                []
            },
        );
    }
}
