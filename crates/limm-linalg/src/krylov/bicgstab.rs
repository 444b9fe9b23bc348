//! BiCGStab in four passes and three reductions for every two products.

use super::{Iterate, Operator, Report, Status, finish_product, preconditioned_product, total};
use crate::Vector;
use crate::kernels::{apply, parts, squares, sum, sweep, update, weighted_squares};

/// The recurrence drifts from the true residual by rounding errors of the size of the largest
/// residual met, so a solve whose residual grows this much is abandoned.
const MAX_GROWTH: f64 = 1e4;

pub(super) fn run(
    operator: &mut impl Operator,
    iterate: Iterate<'_>,
    vectors: &mut [Vector],
) -> Report {
    let Iterate { residual: r, x, goal, mut report } = iterate;
    let [shadow, p, v, t, p_spare, s_spare, ..] = vectors else { return report };
    let (n, w, shift) = (x.len(), goal.weights, operator.shift());
    let preconditioned = operator.is_preconditioned();
    let ceiling = MAX_GROWTH * report.residual;
    let mut rho = report.residual * report.residual;
    sweep(
        n,
        [shadow, p],
        #[inline(always)]
        |i, [shadow, p]| {
            apply(shadow, parts([r, w], &i), |_, [r, w]| r * w * w);
            p.copy_from_slice(&r[i]);
            []
        },
    );
    loop {
        let p_hat = preconditioned_product(operator, p, p_spare, v);
        report.iterations += 1;
        let sums = sweep(
            n,
            [v],
            #[inline(always)]
            |i, [v]| {
                finish_product(shift, &p_hat[i.clone()], v);
                [sum([v, &shadow[i]], |[v, shadow]| v * shadow)]
            },
        );
        let [shadow_v] = total(operator, sums);
        let alpha = rho / shadow_v;
        if !(alpha.is_finite() && alpha != 0.0) {
            let status = if shadow_v.is_finite() { Status::Stalled } else { Status::NonFinite };
            return Report { status, ..report };
        }
        let sums = sweep(
            n,
            [r],
            #[inline(always)]
            |i, [s]| {
                apply(s, parts([v], &i), |r, [v]| r - alpha * v);
                [squares(s, &w[i])]
            },
        );
        let [s_s] = total(operator, sums);
        let settled = report.settles(s_s.sqrt(), &goal);
        if settled || report.residual > ceiling {
            update(x, [p_hat], |x, [p]| x + alpha * p);
            return if settled { report } else { Report { status: Status::Stalled, ..report } };
        }

        preconditioned_product(operator, r, s_spare, t);
        report.iterations += 1;
        let s_hat: &[f64] = if preconditioned { s_spare } else { r };
        let sums = sweep(
            n,
            [t],
            #[inline(always)]
            |i, [t]| {
                let [s_hat, s, w, shadow] = parts([s_hat, r, w, shadow], &i);
                finish_product(shift, s_hat, t);
                [
                    sum([t, s, w], |[t, s, w]| (t * w) * (s * w)),
                    squares(t, w),
                    sum([t, shadow], |[t, shadow]| t * shadow),
                ]
            },
        );
        let [t_s, t_t, shadow_t] = total(operator, sums);
        let omega = if t_t == 0.0 { 0.0 } else { t_s / t_t };
        // s is orthogonal to the shadow, so the next rho is known before the residual is.
        rho = -omega * shadow_t;
        let beta = -shadow_t / shadow_v;
        sweep(
            n,
            [x, r, p],
            #[inline(always)]
            |i, [x, r, p]| {
                let [v, t, p_spare, s_spare] = parts([v, t, p_spare, s_spare], &i);
                let directions: [&[f64]; 2] =
                    if preconditioned { [p_spare, s_spare] } else { [p, r] };
                apply(x, directions, |x, [p, s]| x + alpha * p + omega * s);
                apply(r, [t], |s, [t]| s - omega * t);
                apply(p, [r, v], |p, [r, v]| r + beta * (p - omega * v));
                []
            },
        );
        // The cheap norm suffers cancellation, so an ending is confirmed by the real one.
        if report.settles((s_s - omega * t_s).abs().sqrt(), &goal) {
            let [r_r] = total(operator, [weighted_squares(r, w)]);
            if report.settles(r_r.sqrt(), &goal) {
                return report;
            }
        }
    }
}
