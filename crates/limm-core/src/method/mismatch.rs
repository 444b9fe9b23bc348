//! Stability when the matrix of the linear system is not the Jacobian: `A = theta J`.
//!
//! That is the effect of an old Jacobian, or of a factorisation for another step size. For very
//! stiff components the characteristic polynomial is then `beta + theta mu`.

use std::ops::RangeInclusive;

use super::Method;
use super::number::{Coefficient, float};
use super::polynomial::is_schur;

/// The search for an end of the range goes in steps of this factor, and then bisects.
const STRIDE: f64 = 1.002;

/// A range that reaches this factor away from 1 is taken to have no end on that side.
pub(super) const WIDEST_THETA: f64 = 1e3;

impl<T: Coefficient> Method<T> {
    /// The values of `theta` around 1 for which very stiff components decay when `A = theta J`.
    ///
    /// The upper end is infinite if it lies beyond 1000. `None` if they do not decay at `theta = 1`.
    ///
    /// ```
    /// use limm_core::method::{Family, MethodSet};
    ///
    /// // Linearly implicit Euler needs at least half of the Jacobian.
    /// let range = MethodSet::published(Family::LimmW).method(1).unwrap().theta_range().unwrap();
    /// assert!((range.start() - 0.5).abs() < 1e-9 && range.end().is_infinite());
    /// ```
    pub fn theta_range(&self) -> Option<RangeInclusive<f64>> {
        let is_stable = |theta| is_schur(&self.stiff_limit(theta));
        if !is_stable(1.0) || self.nu.iter().any(|nu| !nu.is_zero()) {
            return None;
        }
        let end = |stride: f64| {
            let mut inside = 1.0;
            while is_stable(inside * stride) {
                inside *= stride;
                if inside.max(1.0 / inside) > WIDEST_THETA {
                    return if stride > 1.0 { f64::INFINITY } else { 0.0 };
                }
            }
            let mut outside = inside * stride;
            while (outside - inside).abs() > 1e-12 * inside {
                let middle = 0.5 * (inside + outside);
                *(if is_stable(middle) { &mut inside } else { &mut outside }) = middle;
            }
            inside
        };
        Some(end(1.0 / STRIDE)..=end(STRIDE))
    }

    /// The polynomial `beta + theta mu`.
    pub(super) fn stiff_limit(&self, theta: f64) -> Vec<f64> {
        self.beta.iter().zip(&self.mu).map(|(beta, mu)| float(beta) + theta * float(mu)).collect()
    }
}
