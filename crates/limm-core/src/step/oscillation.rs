//! Keeping off the orders that a lightly damped oscillation makes unstable.
//!
//! Orders above 2 amplify such a mode at some step sizes. It then never decays, but settles at the
//! amplitude whose error holds the step at the edge of stability. In the solution alone that looks like
//! a forced oscillation. The Jacobian tells them apart, so when the step has long stood still, the
//! eigenvalue behind the error is estimated.

use limm_linalg::kernels::{parts, sum, sweep, update};
use num_complex::Complex64;

use super::attempt::{Stepper, Work};
use super::controller::{A_STABLE_ORDER, Estimates, growth_for};
use super::formula::Base;
use crate::host::Calls;
use crate::method::{MAX_ORDER, StepCoefficients};
use crate::{Cause, Form};

/// The reviews between looks, at first and at most.
const WAITS: [u32; 2] = [24, 256];

/// A mode that is resolved better than this is amplified too little to matter.
const LEAST_ROUGHNESS: f64 = 0.2;

/// The share of `J^2 u` that may lie outside the plane of `u` and `J u`.
const MAX_RESIDUAL: f64 = 0.25;

/// An order must keep this share of a mode's damping.
const DAMPING_KEPT: f64 = 0.25;

/// Damping for each step below this counts as none, and then this much growth is allowed.
const NO_DAMPING: f64 = 3e-4;
const ALLOWED_GROWTH: f64 = 1e-3;

/// The values of `|h lambda|` that are tried: the first, the ratio of neighbours, and how many.
const SCAN: (f64, f64, i32) = (0.1, 1.08, 56);

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Oscillation {
    /// For each order, the step sizes between which it is unstable.
    unstable: [Option<[f64; 2]>; MAX_ORDER + 1],
    /// The reviews since the last look, the looks so far, and the step size at the last.
    reviews: u32,
    looks: u32,
    size: f64,
}

impl Oscillation {
    /// Takes out of the estimates the orders whose next step would be unstable.
    fn restrict(&self, order: usize, size: f64, estimates: Estimates) -> Estimates {
        let is_stable = |order: usize, error: f64| {
            let window = self.unstable.get(order).copied().flatten();
            window
                .is_none_or(|[from, to]| !(from..=to).contains(&(size * growth_for(order, error))))
        };
        Estimates {
            higher: estimates.higher.filter(|&error| is_stable(order + 1, error)),
            is_unstable: !is_stable(order, estimates.current),
            ..estimates
        }
    }
}

impl Stepper {
    /// The estimates of the step from `t` that has just passed, with what is known of stability.
    pub(crate) fn mind_stability(
        &mut self,
        host: &mut Calls<'_>,
        t: f64,
        order: usize,
        estimates: Estimates,
    ) -> Result<Estimates, Cause> {
        let (size, known) = (self.history.h.abs(), &mut self.oscillation);
        known.reviews += 1;
        if known.reviews >= (WAITS[0] << known.looks.min(8)).min(WAITS[1]) {
            let stands_still = size < 2.0 * std::mem::replace(&mut known.size, size);
            let rough = order > A_STABLE_ORDER && estimates.roughness > LEAST_ROUGHNESS;
            known.reviews = 0;
            if stands_still && rough && self.form == Form::Robust && self.linear.mass().is_none() {
                known.looks += 1;
                let mode = self.dominant_mode(host, t)?.map(|mode| mode * self.history.h.signum());
                self.oscillation.unstable = std::array::from_fn(|order| {
                    let at_risk = (A_STABLE_ORDER + 1..=self.methods.max_order()).contains(&order);
                    let mode = mode.filter(|_| at_risk)?;
                    unstable_sizes(self.methods.uniform(order), order, mode)
                });
            } else if !stands_still {
                known.looks = 0;
            }
        }
        Ok(self.oscillation.restrict(order, size, estimates))
    }

    /// The eigenvalue of the Jacobian whose plane holds the local error, if it is one complex pair.
    fn dominant_mode(&mut self, host: &mut Calls<'_>, t: f64) -> Result<Option<Complex64>, Cause> {
        let Work { lead, rhs: u, known_defect: ju, z, spare: jju } = &mut self.work;
        let neutral = self.base == Base::Neutral;
        update(u, [z, lead], |_, [z, lead]| if neutral { z - lead } else { z });
        let point = self.history.point(t, &self.norm);
        self.linear.difference(host, &point, u, ju);
        self.linear.difference(host, &point, ju, jju);

        let vectors = [&u[..], ju, jju, &self.norm.weights];
        let sums = sweep(
            u.len(),
            [],
            #[inline(always)]
            |range, []| {
                let v = parts(vectors, &range);
                let dot =
                    |(a, b): (usize, usize)| sum([v[a], v[b], v[3]], |[a, b, w]| (a * w) * (b * w));
                [(0, 0), (0, 1), (1, 1), (0, 2), (1, 2), (2, 2)].map(dot)
            },
        );
        // The least-squares fit of J^2 u = a u + b J u, whose roots are the eigenvalues.
        let Some([g00, g01, g11, g02, g12, g22]) = host.probed(sums)? else { return Ok(None) };
        let determinant = g00 * g11 - g01 * g01;
        let (a, b) = ((g02 * g11 - g12 * g01) / determinant, (g12 * g00 - g02 * g01) / determinant);
        let fits =
            determinant > 1e-8 * g00 * g11 && g22 - a * g02 - b * g12 <= MAX_RESIDUAL.powi(2) * g22;
        let frequency = (-a - 0.25 * b * b).sqrt();
        Ok((fits && frequency > 0.0).then(|| Complex64::new(0.5 * b, frequency)))
    }
}

/// The step sizes between which a method amplifies a mode, or damps it far less than it should.
fn unstable_sizes(method: &StepCoefficients, order: usize, mode: Complex64) -> Option<[f64; 2]> {
    let (first, ratio, count) = SCAN;
    let sizes = (0..count).map(|i| first * ratio.powi(i) / mode.norm());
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
    Some([least / ratio, unstable.next_back().unwrap_or(least) * ratio])
}

/// The Schur-Cohn test, for coefficients by falling power.
fn has_roots_in_unit_disc(mut p: [Complex64; MAX_ORDER + 1], degree: usize) -> bool {
    (1..=degree).rev().all(|n| {
        let (old, reflection) = (p, p[n] / p[0].conj());
        (0..n).for_each(|i| p[i] = old[i] - reflection * old[n - i].conj());
        reflection.norm_sqr() < 1.0
    })
}
