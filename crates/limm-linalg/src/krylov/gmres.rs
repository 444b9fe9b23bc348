//! Restarted GMRES with fused classical Gram-Schmidt: one reduction an iteration.

use super::goal::{Iterate, Report, Status};
use super::system::{System, preconditioned, total};
use crate::kernels::{Real, apply, parts, squares, sum, sweep_in, update};
use crate::vector::Staggered;

/// Inner products taken in one pass.
const GROUP: usize = 8;

/// When projection leaves less than this share of a vector's squared norm, rounding spoils the
/// orthogonality of the rest, and it is projected again.
const REPROJECT_BELOW: f64 = 1e-3;

/// A cycle that leaves more than this share of the residual has stalled.
const STALLED_ABOVE: f64 = 0.999;

pub(super) fn run<T: Real>(
    system: &mut impl System<T>,
    iterate: Iterate<'_, T>,
    restart: usize,
    vectors: &mut [Staggered<T>],
    small: &mut LeastSquares,
) -> Report {
    let Iterate { residual, x, weights, max_iterations, mut report } = iterate;
    let (basis, directions) = vectors.split_at_mut(restart + 1);
    loop {
        let start = report.residual;
        let scale = T::of(start.recip());
        update(&mut basis[0], [residual], |_, [r]| r * scale);
        small.begin(start);
        for j in 0..restart {
            let (known, next) = basis.split_at_mut(j + 1);
            let next = &mut next[0];
            let direction = preconditioned(system, &known[j], &mut directions[j]);
            report.iterations += 1;
            orthonormalize(system, direction, known, next, weights, small);
            if !small.column[..j + 2].iter().all(|h| h.is_finite()) {
                return Report { status: Status::NonFinite, ..report };
            }
            if !small.push_column(T::EPSILON)
                || report.settles(small.residual_norm(), max_iterations)
            {
                break;
            }
        }
        small.solve();
        let directions: &[_] = if system.is_preconditioned() { directions } else { basis };
        // The residual is rebuilt from the basis, so lost orthogonality cannot fake convergence.
        let sums = end_cycle([x, residual], [directions, basis], weights, small);
        if report.settles(total(system, sums)[0].sqrt(), max_iterations) {
            return report;
        }
        if report.residual > STALLED_ABOVE * start {
            return Report { status: Status::Stalled, ..report };
        }
    }
}

// The passes that do not involve the system stand apart, so that all systems share their code.

/// Adds the minimiser to `x`, and returns the squared norm of the new residual.
fn end_cycle<T: Real>(
    [x, residual]: [&mut [T]; 2],
    [directions, basis]: [&[Staggered<T>]; 2],
    weights: &[T],
    small: &LeastSquares,
) -> [f64; 1] {
    sweep_in(
        x.len(),
        [x, residual],
        #[inline(always)]
        |i, [x, r]| {
            accumulate(x, directions, &small.solution[..small.columns], &i);
            r.fill(T::default());
            accumulate(r, basis, &small.rhs[..=small.columns], &i);
            [squares(r, &weights[i])]
        },
    )
}

/// [`project`] as a whole pass.
fn project_all<T: Real>(
    next: &mut [T],
    group: &[Staggered<T>],
    is_last: bool,
    weights: &[T],
) -> [f64; GROUP + 2] {
    sweep_in(
        next.len(),
        [next],
        #[inline(always)]
        |i, [next]| project(next, group, is_last, weights, i),
    )
}

/// Adds a combination of `known` to `next`, and multiplies the sum by `scale`.
fn add_and_scale<T: Real>(next: &mut [T], known: &[Staggered<T>], by: &[f64], scale: f64) {
    sweep_in(
        next.len(),
        [next],
        #[inline(always)]
        |i, [next]| {
            accumulate(next, known, by, &i);
            apply(next, [], |u, []| u * T::of(scale));
            []
        },
    );
}

/// Adds a combination of a chunk of `vectors` to `out`.
#[inline(always)]
fn accumulate<T: Real>(
    out: &mut [T],
    vectors: &[Staggered<T>],
    by: &[f64],
    i: &std::ops::Range<usize>,
) {
    for (v, c) in vectors.chunks(4).zip(by.chunks(4)) {
        if let ([v0, v1, v2, v3], &[c0, c1, c2, c3]) = (v, c) {
            let v = parts::<T, 4>([v0, v1, v2, v3], i);
            let (c0, c1, c2, c3) = (T::of(c0), T::of(c1), T::of(c2), T::of(c3));
            apply(out, v, |o, v| o + (c0 * v[0] + c1 * v[1]) + (c2 * v[2] + c3 * v[3]));
        } else {
            for (v, &c) in v.iter().zip(c) {
                apply(out, parts([v], i), |o, [v]| o + T::of(c) * v);
            }
        }
    }
}

/// The inner products of a chunk with that of each of `group`. The last group adds the
/// squared norms of the chunk and of its own newest vector.
#[inline(always)]
fn project<T: Real>(
    u: &[T],
    group: &[Staggered<T>],
    is_last: bool,
    weights: &[T],
    i: std::ops::Range<usize>,
) -> [f64; GROUP + 2] {
    let (mut dots, w) = ([0.0; GROUP + 2], &weights[i.clone()]);
    for (dot, v) in dots.iter_mut().zip(group) {
        *dot = sum([u, &v[i.clone()], w], |[u, v, w]| (u * w) * (v * w));
    }
    if let (Some(newest), true) = (group.last(), is_last) {
        (dots[GROUP], dots[GROUP + 1]) = (squares(u, w), squares(&newest[i], w));
    }
    dots
}

/// Makes `next` the product with `direction`, orthonormal to `known`, and leaves the weights in `small.column`.
fn orthonormalize<T: Real>(
    system: &mut impl System<T>,
    direction: &[T],
    known: &[Staggered<T>],
    next: &mut [T],
    weights: &[T],
    small: &mut LeastSquares,
) {
    let count = known.len();
    let (column, dots) = (&mut small.column[..=count], &mut small.solution[..count + 2]);
    column.fill(0.0);
    for last_round in [false, true] {
        for (first, group) in (0..count).step_by(GROUP).zip(known.chunks(GROUP)) {
            let is_last = first + GROUP >= count;
            let sums = if first == 0 && !last_round {
                system.product(
                    direction,
                    next,
                    #[inline(always)]
                    |i, next| project(next, group, is_last, weights, i),
                )
            } else {
                project_all(next, group, is_last, weights)
            };
            dots[first..][..group.len()].copy_from_slice(&sums[..group.len()]);
            dots[count..].copy_from_slice(&sums[GROUP..]);
        }
        system.sum_across(dots);
        let mut left = dots[count];
        for (h, dot) in column.iter_mut().zip(&mut dots[..count]) {
            *h += *dot;
            left -= *dot * *dot;
            *dot = -*dot;
        }
        // Milder cancellation adds up over the iterations, and shows in the length of a vector.
        small.drifting |= (dots[count + 1] - 1.0).abs() > T::EPSILON.sqrt();
        let done = last_round || !(small.drifting || left < REPROJECT_BELOW * dots[count]);
        column[count] = left.abs().sqrt();
        let scale = if done && column[count] > 0.0 { column[count].recip() } else { 1.0 };
        add_and_scale(next, known, &dots[..count], scale);
        if done {
            return;
        }
    }
}

/// The Hessenberg least-squares problem, kept triangular by plane rotations.
#[derive(Debug, Default)]
pub(super) struct LeastSquares {
    columns: usize,
    /// Whether the basis has begun to lose its orthogonality in this cycle.
    drifting: bool,
    /// Column `j` starts at `j (j + 1) / 2`.
    triangle: Vec<f64>,
    rotations: Vec<[f64; 2]>,
    column: Vec<f64>,
    rhs: Vec<f64>,
    solution: Vec<f64>,
}

impl LeastSquares {
    pub(super) fn reserve(&mut self, restart: usize) {
        if self.rotations.len() < restart {
            self.triangle.resize(restart * (restart + 1) / 2, 0.0);
            self.rotations.resize(restart, [0.0; 2]);
            for vector in [&mut self.column, &mut self.rhs, &mut self.solution] {
                vector.resize(restart + 2, 0.0);
            }
        }
    }

    fn begin(&mut self, residual_norm: f64) {
        (self.columns, self.drifting) = (0, false);
        self.rhs[0] = residual_norm;
    }

    /// Takes in `column`, unless it depends on the earlier ones to rounding.
    fn push_column(&mut self, epsilon: f64) -> bool {
        let (j, h) = (self.columns, &mut self.column);
        let size: f64 = h[..j + 2].iter().map(|h| h.abs()).sum();
        for (i, [c, s]) in self.rotations[..j].iter().enumerate() {
            (h[i], h[i + 1]) = (c * h[i] + s * h[i + 1], c * h[i + 1] - s * h[i]);
        }
        let pivot = h[j].hypot(h[j + 1]);
        if pivot <= 4.0 * epsilon * size {
            return false;
        }
        let [c, s] = [h[j] / pivot, h[j + 1] / pivot];
        h[j] = pivot;
        self.rotations[j] = [c, s];
        self.triangle[j * (j + 1) / 2..][..=j].copy_from_slice(&h[..=j]);
        (self.rhs[j], self.rhs[j + 1]) = (c * self.rhs[j], -s * self.rhs[j]);
        self.columns += 1;
        true
    }

    fn residual_norm(&self) -> f64 {
        self.rhs[self.columns].abs()
    }

    /// Leaves the minimiser in `solution`, and its residual in the basis in `rhs`.
    fn solve(&mut self) {
        for j in (0..self.columns).rev() {
            let column = &self.triangle[j * (j + 1) / 2..];
            self.solution[j] = self.rhs[j] / column[j];
            for i in 0..j {
                self.rhs[i] -= column[i] * self.solution[j];
            }
            let ([c, s], below) = (self.rotations[j], self.rhs[j + 1]);
            (self.rhs[j], self.rhs[j + 1]) = (-s * below, c * below);
        }
    }
}
