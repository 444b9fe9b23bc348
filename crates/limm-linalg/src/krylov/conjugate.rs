//! Conjugate gradients for a matrix that may or may not be symmetric, which it finds out as it goes.
//!
//! It works in the plain inner product, since weights would spoil the symmetry of a diffusion.

use super::{Iterate, Operator, Report, Status, finish_product, total};
use crate::Vector;
use crate::kernels::{apply, parts, sum, sweep, weighted_squares};

/// For a symmetric matrix `r' A p = p' A p`. Beyond this relative gap the short recurrence is no use.
const MAX_ASYMMETRY: f64 = 0.1;

/// The iterations between looks at the weighted norm, unless the plain one suggests the end.
const LOOK_EVERY: usize = 16;

/// A weighted residual this far above the best so far means that the two norms disagree.
const MAX_RELAPSE: f64 = 10.0;

pub(super) fn run(
    operator: &mut impl Operator,
    iterate: Iterate<'_>,
    vectors: &mut [Vector],
) -> Report {
    let Iterate { residual: r, x, goal, mut report } = iterate;
    let [p, v, ..] = vectors else { return report };
    let (n, shift, mut best) = (x.len(), operator.shift(), report.residual);
    // The weighted norm over the plain one, at the last look.
    let mut norm_ratio = None;
    p.copy_from_slice(r);
    loop {
        operator.apply(p, v);
        report.iterations += 1;
        let sums = sweep(
            n,
            [v],
            #[inline(always)]
            |i, [v]| {
                let [p, r] = parts([p, r], &i);
                finish_product(shift, p, v);
                let dot = |[a, b]: [f64; 2]| a * b;
                [sum([p, v], dot), sum([r, v], dot), sum([v, v], dot), sum([r, p], dot)]
            },
        );
        let [p_v, r_v, v_v, r_r] = total(operator, sums);
        let usable = p_v > 0.0 && (r_v - p_v).abs() <= MAX_ASYMMETRY * p_v && v_v.is_finite();
        let alpha = r_r / p_v;
        if usable {
            let beta = (alpha * v_v - r_v) / p_v;
            sweep(
                n,
                [x, r, p],
                #[inline(always)]
                |i, [x, r, p]| {
                    apply(x, [p], |x, [p]| x + alpha * p);
                    apply(r, parts([v], &i), |r, [v]| r - alpha * v);
                    apply(p, [r], |p, [r]| r + beta * p);
                    []
                },
            );
        }
        let plain = (r_r - alpha * (2.0 * r_v - alpha * v_v)).abs().sqrt();
        let guess = plain * *norm_ratio.get_or_insert(report.residual / r_r.sqrt());
        let due = report.iterations % LOOK_EVERY == 0 || report.iterations >= goal.max_iterations;
        if usable && guess > report.target && !due {
            continue;
        }
        let [squares] = total(operator, [weighted_squares(r, goal.weights)]);
        if report.settles(squares.sqrt(), &goal) {
            return report;
        }
        if !usable || report.residual > MAX_RELAPSE * best {
            return Report { status: Status::Stalled, ..report };
        }
        (best, norm_ratio) = (best.min(report.residual), Some(report.residual / plain));
    }
}
