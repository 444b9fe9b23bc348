//! Keeping off the orders that a lightly damped oscillation makes unstable.
//!
//! Orders above 2 amplify such a mode at some step sizes. It then never decays, but settles at the
//! amplitude whose error holds the step at the edge of stability. In the solution alone that looks like
//! a forced oscillation. The Jacobian tells them apart, so when the step has long stood still, the
//! eigenvalue behind the error is estimated.

use num_complex::Complex64;

use super::schedule::Schedule;
use crate::MethodSet;
use crate::control::{A_STABLE_ORDER, Estimates, growth_for};
use crate::method::{MAX_ORDER, StepCoefficients};

/// The reviews between estimates of the mode, at first and at most.
const FIRST_WAIT: f64 = 24.0;
const LAST_WAIT: f64 = 256.0;

/// A mode that is resolved better than this is amplified too little to matter.
const LEAST_ROUGHNESS: f64 = 0.2;

/// An order must keep this share of a mode's damping.
const DAMPING_KEPT: f64 = 0.25;

/// Damping for each step below this counts as none, and then this much growth is allowed.
const NO_DAMPING: f64 = 3e-4;
const ALLOWED_GROWTH: f64 = 1e-3;

/// The values of `|h lambda|` that are tried: the first, the ratio of neighbours, and how many.
const SCAN_START: f64 = 0.1;
const SCAN_RATIO: f64 = 1.08;
const SCAN_POINTS: i32 = 56;

/// What is known of the orders' stability.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stability {
    /// For each order, the step sizes between which it is unstable.
    pub(crate) unstable: [Option<[f64; 2]>; MAX_ORDER + 1],
    /// Counts reviews of the step size.
    pub(crate) schedule: Schedule,
    /// The step size when that was last due.
    pub(crate) size: f64,
}

impl Stability {
    pub(super) fn new() -> Self {
        Self { unstable: Default::default(), schedule: Schedule::new(FIRST_WAIT), size: 0.0 }
    }

    /// Tells whether the step has long stood still, under an error that is rough.
    pub(super) fn count_review(&mut self, order: usize, size: f64, roughness: f64) -> bool {
        if !self.schedule.add(1.0) {
            return false;
        }
        self.schedule.restart();
        let has_grown = size >= 2.0 * self.size;
        self.size = size;
        if has_grown {
            self.schedule = Schedule::new(FIRST_WAIT);
        }
        !has_grown && order > A_STABLE_ORDER && roughness > LEAST_ROUGHNESS
    }

    pub(super) fn record_mode(&mut self, methods: &MethodSet, mode: Option<Complex64>) {
        self.schedule.back_off(2.0, LAST_WAIT);
        self.unstable = Default::default();
        let Some(mode) = mode else { return };
        for order in A_STABLE_ORDER + 1..=methods.max_order() {
            self.unstable[order] = unstable_sizes(methods.uniform(order), order, mode);
        }
    }

    pub(super) fn restrict(&self, order: usize, size: f64, estimates: Estimates) -> Estimates {
        let is_stable = |order: usize, error: f64| match self.unstable.get(order) {
            Some(&Some([from, to])) if order > A_STABLE_ORDER => {
                !(from..=to).contains(&(size * growth_for(order, error)))
            }
            _ => true,
        };
        Estimates {
            higher: estimates.higher.filter(|&error| is_stable(order + 1, error)),
            is_unstable: !is_stable(order, estimates.current),
            ..estimates
        }
    }
}

/// The step sizes between which a method amplifies a mode, or damps it far less than it should.
fn unstable_sizes(method: &StepCoefficients, order: usize, mode: Complex64) -> Option<[f64; 2]> {
    let sizes = (0..SCAN_POINTS).map(|i| SCAN_START * SCAN_RATIO.powi(i) / mode.norm());
    let mut unstable = sizes.filter(|&size| {
        let z = size * mode;
        let radius = if z.re < -NO_DAMPING {
            (DAMPING_KEPT * z.re).exp().max(0.99)
        } else {
            z.re.max(0.0).exp() + ALLOWED_GROWTH
        };
        let polynomial = std::array::from_fn(|i| {
            (method.alpha[i] - z * (method.beta[i] + method.mu[i])) / radius.powi(i as i32)
        });
        !has_roots_in_unit_disc(polynomial, order)
    });
    let least = unstable.next()?;
    Some([least / SCAN_RATIO, unstable.next_back().unwrap_or(least) * SCAN_RATIO])
}

/// The Schur-Cohn test, for coefficients by falling power.
fn has_roots_in_unit_disc(mut p: [Complex64; MAX_ORDER + 1], degree: usize) -> bool {
    (1..=degree).rev().all(|n| {
        let old = p;
        let reflection = p[n] / p[0].conj();
        (0..n).for_each(|i| p[i] = old[i] - reflection * old[n - i].conj());
        reflection.norm_sqr() < 1.0
    })
}
