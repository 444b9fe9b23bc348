//! Where the roots of a small polynomial lie. Coefficients run from the highest power down.

use num_complex::Complex64;

use super::number::{Coefficient, integer, is_negligible};

pub(super) fn evaluate<C: Copy + Into<Complex64>>(p: &[C], at: Complex64) -> Complex64 {
    p.iter().fold(Complex64::ZERO, |value, &coefficient| value * at + coefficient.into())
}

/// The quotient of `p` by `zeta - 1`.
pub(super) fn without_principal_root<T: Coefficient>(p: &[T]) -> Vec<T> {
    let partial_sums = p[..p.len() - 1].iter().scan(T::zero(), |total, coefficient| {
        *total = total.clone() + coefficient.clone();
        Some(total.clone())
    });
    partial_sums.collect()
}

/// All finite nonzero roots, by the Weierstrass iteration.
pub(super) fn roots<C: Copy + Into<Complex64>>(p: &[C]) -> Vec<Complex64> {
    let mut p: Vec<Complex64> =
        p.iter().map(|&c| c.into()).skip_while(|c| *c == Complex64::ZERO).collect();
    while p.pop_if(|c| *c == Complex64::ZERO).is_some() {}
    let degree = p.len().saturating_sub(1);
    let radius =
        (1..=degree).map(|i| (p[i].norm() / p[0].norm()).powf(1.0 / i as f64)).fold(0.0, f64::max);
    // A spiral start has no symmetry that could trap the iteration on the real axis.
    let mut roots: Vec<_> =
        (0..degree).map(|i| radius * Complex64::new(0.4, 0.9).powu(i as u32 + 1)).collect();
    for _ in 0..200 {
        let mut settled = true;
        for i in 0..degree {
            let others = (0..degree).filter(|&j| j != i).map(|j| roots[i] - roots[j]);
            let change = evaluate(&p, roots[i]) / (p[0] * others.product::<Complex64>());
            roots[i] -= change;
            settled &= change.norm_sqr() <= 1e-22 * roots[i].norm_sqr();
        }
        if settled {
            break;
        }
    }
    roots
}

/// The largest modulus of a root; infinite if the leading coefficient is zero or a root overflows.
pub(super) fn largest_root<C: Copy + Into<Complex64>>(p: &[C]) -> f64 {
    let roots = roots(p);
    if p[0].into() == Complex64::ZERO || !roots.iter().all(|root| root.is_finite()) {
        return f64::INFINITY;
    }
    roots.iter().map(|root| root.norm()).fold(0.0, f64::max)
}

/// One Schur-Cohn step: the monic form of `p`, and the polynomial of lower degree it reduces to.
fn reduce<T: Coefficient>(p: &[T]) -> (Vec<T>, Vec<T>) {
    let monic: Vec<T> = p.iter().map(|c| c.clone() / p[0].clone()).collect();
    let n = p.len() - 1;
    let lower =
        (0..n).map(|i| monic[i].clone() - monic[n].clone() * monic[n - i].clone()).collect();
    (monic, lower)
}

fn is_clearly_positive<T: Coefficient>(x: &T) -> bool {
    *x > T::zero() && !is_negligible(x, &T::one())
}

/// Whether every root lies strictly inside the unit circle. Exact for rationals.
pub(super) fn is_schur<T: Coefficient>(p: &[T]) -> bool {
    if p[0].is_zero() || p.len() == 1 {
        return !p[0].is_zero();
    }
    let (_, lower) = reduce(p);
    is_clearly_positive(&lower[0]) && is_schur(&lower)
}

/// Whether every root lies in the unit disc and those on its edge are simple (Miller's test).
/// Exact for rationals. The leading coefficient must not be zero.
pub(super) fn meets_root_condition<T: Coefficient>(p: &[T]) -> bool {
    let degree = p.len() - 1;
    if degree == 0 {
        return true;
    }
    let (monic, lower) = reduce(p);
    if is_clearly_positive(&lower[0]) {
        return meets_root_condition(&lower);
    }
    let derivative: Vec<T> = (0..degree).map(|i| monic[i].clone() * integer(degree - i)).collect();
    lower.iter().all(|c| is_negligible(c, &T::one())) && is_schur(&derivative)
}
