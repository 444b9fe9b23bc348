//! Conjugate gradients for a matrix that may or may not be symmetric, which it finds out as it goes.
//!
//! It works in the plain inner product, since weights would spoil the symmetry of a diffusion.

use super::goal::{Iterate, Report, Status};
use super::system::{System, total};
use crate::kernels::{Real, dot, parts, sweep_in, weighted_squares};
use crate::vector::Staggered;

/// For a symmetric matrix `r' A p = p' A p`. Beyond this relative gap the short recurrence is no use.
const MAX_ASYMMETRY: f64 = 0.1;

/// The iterations between looks at the weighted norm, unless the plain one suggests the end.
const LOOK_EVERY: usize = 16;

/// A weighted residual this far above the best so far means that the two norms disagree.
const MAX_RELAPSE: f64 = 10.0;

#[inline(always)]
fn advance<T: Real>([alpha, beta]: [T; 2], x: &mut [T], r: &mut [T], p: &mut [T], v: &[T]) {
    for (((x, r), p), &v) in x.iter_mut().zip(r).zip(p).zip(v) {
        let (direction, residual) = (*p, *r - alpha * v);
        (*x, *r, *p) = (*x + alpha * direction, residual, residual + beta * direction);
    }
}

pub(super) fn run<T: Real>(
    system: &mut impl System<T>,
    iterate: Iterate<'_, T>,
    vectors: &mut [Staggered<T>],
) -> Report {
    let Iterate { residual: r, x, weights, max_iterations, mut report } = iterate;
    let [p, v, ..] = vectors else { return report };
    let (n, mut best) = (x.len(), report.residual);
    // The weighted norm over the plain one, at the last look.
    let mut norm_ratio = None;
    p.copy_from_slice(r);
    loop {
        report.iterations += 1;
        let sums = system.product(
            p,
            v,
            #[inline(always)]
            |i, v| {
                let [p, r] = parts([p, r], &i);
                [dot(p, v), dot(r, v), dot(v, v), dot(r, p)]
            },
        );
        let [p_v, r_v, v_v, r_r] = total(system, sums);
        let usable = p_v > 0.0 && (r_v - p_v).abs() <= MAX_ASYMMETRY * p_v && v_v.is_finite();
        let alpha = r_r / p_v;
        if usable {
            let [alpha, beta] = [alpha, (alpha * v_v - r_v) / p_v].map(T::of);
            sweep_in(
                n,
                [x, r, p],
                #[inline(always)]
                |i, [x, r, p]| {
                    advance([alpha, beta], x, r, p, &v[i]);
                    []
                },
            );
        }
        let plain = (r_r - alpha * (2.0 * r_v - alpha * v_v)).abs().sqrt();
        let guess = plain * *norm_ratio.get_or_insert(report.residual / r_r.sqrt());
        let due = report.iterations % LOOK_EVERY == 0 || report.iterations >= max_iterations;
        if usable && guess > report.target && !due {
            continue;
        }
        let [squares] = total(system, [weighted_squares(r, weights)]);
        if report.settles(squares.sqrt(), max_iterations) {
            return report;
        }
        if !usable || report.residual > MAX_RELAPSE * best {
            return Report { status: Status::Stalled, ..report };
        }
        (best, norm_ratio) = (best.min(report.residual), Some(report.residual / plain));
    }
}
