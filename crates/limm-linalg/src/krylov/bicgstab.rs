//! BiCGStab in four passes and three reductions for every two products.

use super::goal::{Iterate, Report, Status};
use super::system::{System, preconditioned, total};
use crate::kernels::{Real, apply, dot, parts, squares, sum, sweep_in, update, weighted_squares};
use crate::vector::Staggered;

/// The recurrence drifts from the true residual by rounding errors of the size of the largest
/// residual met, so a solve whose residual grows this much is abandoned.
const MAX_GROWTH: f64 = 1e4;

pub(super) fn run<T: Real>(
    system: &mut impl System<T>,
    iterate: Iterate<'_, T>,
    vectors: &mut [Staggered<T>],
) -> Report {
    let Iterate { residual: r, x, weights: w, max_iterations, mut report } = iterate;
    let [shadow, p, v, t, p_spare, s_spare, ..] = vectors else { return report };
    let (n, is_preconditioned) = (x.len(), system.is_preconditioned());
    let ceiling = MAX_GROWTH * report.residual;
    let mut rho = report.residual * report.residual;
    sweep_in(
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
        let p_hat = preconditioned(system, p, p_spare);
        report.iterations += 1;
        let sums = system.product(
            p_hat,
            v,
            #[inline(always)]
            |i, v| [dot(v, &shadow[i])],
        );
        let [shadow_v] = total(system, sums);
        let alpha = rho / shadow_v;
        if !(alpha.is_finite() && alpha != 0.0) {
            let status = if shadow_v.is_finite() { Status::Stalled } else { Status::NonFinite };
            return Report { status, ..report };
        }
        let alpha = T::of(alpha);
        let sums = sweep_in(
            n,
            [r],
            #[inline(always)]
            |i, [s]| {
                apply(s, parts([v], &i), |r, [v]| r - alpha * v);
                [squares(s, &w[i])]
            },
        );
        let [s_s] = total(system, sums);
        let settled = report.settles(s_s.sqrt(), max_iterations);
        if settled || report.residual > ceiling {
            update(x, [p_hat], |x, [p]| x + alpha * p);
            return if settled { report } else { Report { status: Status::Stalled, ..report } };
        }

        let s_hat = preconditioned(system, r, s_spare);
        report.iterations += 1;
        let sums = system.product(
            s_hat,
            t,
            #[inline(always)]
            |i, t| {
                let [s, w, shadow] = parts([r, w, shadow], &i);
                [sum([t, s, w], |[t, s, w]| (t * w) * (s * w)), squares(t, w), dot(t, shadow)]
            },
        );
        let [t_s, t_t, shadow_t] = total(system, sums);
        let omega = if t_t == 0.0 { 0.0 } else { t_s / t_t };
        // s is orthogonal to the shadow, so the next rho is known before the residual is.
        rho = -omega * shadow_t;
        let r_r = s_s - omega * t_s;
        let [omega, beta] = [omega, -shadow_t / shadow_v].map(T::of);
        sweep_in(
            n,
            [x, r, p],
            #[inline(always)]
            |i, [x, r, p]| {
                let [v, t, p_spare, s_spare] = parts([v, t, p_spare, s_spare], &i);
                let directions: [&[T]; 2] =
                    if is_preconditioned { [p_spare, s_spare] } else { [p, r] };
                apply(x, directions, |x, [p, s]| x + alpha * p + omega * s);
                apply(r, [t], |s, [t]| s - omega * t);
                apply(p, [r, v], |p, [r, v]| r + beta * (p - omega * v));
                []
            },
        );
        // The cheap norm suffers cancellation, so an ending is confirmed by the real one.
        if report.settles(r_r.abs().sqrt(), max_iterations) {
            let [r_r] = total(system, [weighted_squares(r, w)]);
            if report.settles(r_r.sqrt(), max_iterations) {
                return report;
            }
        }
    }
}
