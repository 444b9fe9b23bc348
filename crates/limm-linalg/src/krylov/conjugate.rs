//! Conjugate gradients for a matrix that may or may not be symmetric, which it finds out as it goes.
//!
//! It works in the plain inner product, since weights would spoil the symmetry of a diffusion.

use super::{Iterate, Report, Status, System, total};
use crate::kernels::{Real, apply, dot, parts, squares, sweep_in, update, weighted_squares};
use crate::vector::Staggered;

/// For a symmetric matrix `r' A p = p' A p`. Beyond this relative gap the short recurrence is no use.
const MAX_ASYMMETRY: f64 = 0.1;

/// The iterations between looks at the weighted norm, unless the plain one suggests the end.
const LOOK_EVERY: usize = 16;

/// A weighted residual this far above the best so far means that the two norms disagree.
const MAX_RELAPSE: f64 = 10.0;

fn looks_symmetric(p_v: f64, r_v: f64) -> bool {
    p_v > 0.0 && (r_v - p_v).abs() <= MAX_ASYMMETRY * p_v
}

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
        let usable = looks_symmetric(p_v, r_v) && v_v.is_finite();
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

/// The flexible form, which bears a preconditioner that is only nearly symmetric.
pub(super) fn run_preconditioned<T: Real>(
    system: &mut impl System<T>,
    iterate: Iterate<'_, T>,
    vectors: &mut [Staggered<T>],
) -> Report {
    let Iterate { residual: r, x, weights, max_iterations, mut report } = iterate;
    let [p, v, z, ..] = vectors else { return report };
    let (n, mut best) = (x.len(), report.residual);
    system.precondition(r, z);
    p.copy_from_slice(z);
    loop {
        report.iterations += 1;
        let sums = system.product(
            p,
            v,
            #[inline(always)]
            |i, v| {
                let [p, r, z] = parts([p, r, z], &i);
                [dot(p, v), dot(z, v), dot(r, p)]
            },
        );
        let [p_v, z_v, r_p] = total(system, sums);
        if !looks_symmetric(p_v, z_v) {
            let status = if p_v.is_finite() { Status::Stalled } else { Status::NonFinite };
            return Report { status, ..report };
        }
        let alpha = T::of(r_p / p_v);
        let sums = sweep_in(
            n,
            [x, r],
            #[inline(always)]
            |i, [x, r]| {
                apply(x, parts([p], &i), |x, [p]| x + alpha * p);
                apply(r, parts([v], &i), |r, [v]| r - alpha * v);
                [squares(r, &weights[i])]
            },
        );
        if report.settles(total(system, sums)[0].sqrt(), max_iterations) {
            return report;
        }
        best = best.min(report.residual);
        if report.residual > MAX_RELAPSE * best {
            return Report { status: Status::Stalled, ..report };
        }
        system.precondition(r, z);
        let sums = sweep_in::<T, 0, 1>(
            n,
            [],
            #[inline(always)]
            |i, []| [dot(&z[i.clone()], &v[i])],
        );
        let beta = T::of(-total(system, sums)[0] / p_v);
        update(p, [z], |p, [z]| z + beta * p);
    }
}
