//! Linear stability: how a method acts on `y' = lambda y`, with `z = h lambda`.

use std::f64::consts::{PI, TAU};

use num_complex::Complex64;

use super::polynomial::{evaluate, largest_root, roots, without_principal_root};

/// The characteristic equation `rho - z sigma - z^2 upsilon = 0` of a method, and what it implies.
#[derive(Clone, Debug, PartialEq)]
pub struct Stability {
    pub(super) rho: Vec<f64>,
    pub(super) sigma: Vec<f64>,
    pub(super) upsilon: Vec<f64>,
}

impl Stability {
    fn is_quadratic(&self) -> bool {
        self.upsilon.iter().any(|&nu| nu != 0.0)
    }

    pub(super) fn characteristic(&self, z: Complex64) -> Vec<Complex64> {
        (0..self.rho.len())
            .map(|i| self.rho[i] - z * (self.sigma[i] + z * self.upsilon[i]))
            .collect()
    }

    /// The largest modulus of a root at `z`: the growth per step. Below 1, `z` is stable.
    pub fn amplification(&self, z: Complex64) -> f64 {
        largest_root(&self.characteristic(z))
    }

    /// The largest modulus among the roots of `rho` besides the principal root 1.
    ///
    /// It measures zero-stability: errors in the history fade by this factor per step.
    pub fn parasitic_root(&self) -> f64 {
        largest_root(&without_principal_root(&self.rho))
    }

    /// The limit of [`amplification`](Self::amplification) for large `z`; 0 is best.
    ///
    /// It is infinite for an explicit method, and for any method with a nonzero `nu`, whose `z^2`
    /// term outgrows the implicit one.
    pub fn damping_at_infinity(&self) -> f64 {
        if self.is_quadratic() { f64::INFINITY } else { largest_root(&self.sigma) }
    }

    /// The A(phi) angle in degrees, at most 90, or `None` if no sector is stable.
    pub fn angle(&self) -> Option<f64> {
        // The locus bounds the region. A sector that it avoids is stable or unstable as a whole.
        if self.damping_at_infinity() > 1.0 + 1e-9 || self.amplification(-Complex64::ONE) > 1.0 {
            return None;
        }
        let thetas = self.sample_points();
        let angles: Vec<f64> = thetas.iter().map(|&theta| self.locus_angle(theta)).collect();
        let smallest = (0..thetas.len())
            .filter_map(|i| {
                let left = i.saturating_sub(1);
                let right = (i + 1).min(thetas.len() - 1);
                (angles[i] < 90.0 - 1e-6 && angles[i] <= angles[left].min(angles[right]))
                    .then(|| self.valley_floor(thetas[left], thetas[right]).min(angles[i]))
            })
            .fold(90.0, f64::min);
        (smallest > 1e-4).then_some(smallest)
    }

    /// Even samples of `[0, pi]`, refined beside roots near the circle, where the locus turns fast.
    fn sample_points(&self) -> Vec<f64> {
        const INTERVALS: usize = 128;
        let spacing = PI / INTERVALS as f64;
        let mut thetas: Vec<f64> = (0..=INTERVALS).map(|i| i as f64 * spacing).collect();
        for root in roots(&self.rho).into_iter().chain(roots(&self.sigma)) {
            let mut offset = ((1.0 - root.norm()).abs() / 4.0).max(1e-5);
            while offset < spacing {
                thetas.extend([root.arg().abs() - offset, root.arg().abs() + offset]);
                offset *= 2.0;
            }
        }
        thetas.retain(|theta| (0.0..=PI).contains(theta));
        thetas.sort_by(f64::total_cmp);
        thetas.dedup_by(|a, b| *a - *b < 1e-9);
        thetas
    }

    /// Degrees between the negative real axis and the locus at `theta`.
    fn locus_angle(&self, theta: f64) -> f64 {
        let zeta = Complex64::cis(theta);
        let z = evaluate(&self.rho, zeta) / evaluate(&self.sigma, zeta);
        // At the origin and at a pole the direction is rounding noise.
        if (1e-12..1e12).contains(&z.norm_sqr()) { (-z).arg().abs().to_degrees() } else { 90.0 }
    }

    /// The least locus angle between two samples, by ternary search.
    fn valley_floor(&self, mut left: f64, mut right: f64) -> f64 {
        while right - left > 1e-9 {
            let a = left + 0.49 * (right - left);
            let b = left + 0.51 * (right - left);
            if self.locus_angle(a) < self.locus_angle(b) { right = b } else { left = a }
        }
        self.locus_angle(left)
    }

    /// The values of `z` that have a root at `exp(i theta)`, for `intervals + 1` evenly spaced
    /// `theta` from 0 to 2 pi. The edge of the stability region is part of this curve.
    ///
    /// There is one branch, or two if some `nu` is nonzero. Points at infinity are left out.
    pub fn root_locus(&self, intervals: usize) -> Vec<Vec<Complex64>> {
        let mut branches = vec![Vec::new(); if self.is_quadratic() { 2 } else { 1 }];
        let mut previous = Complex64::from(self.sigma.iter().sum::<f64>());
        for i in 0..=intervals {
            let zeta = Complex64::cis(TAU * i as f64 / intervals.max(1) as f64);
            let [rho, sigma, upsilon] =
                [&self.rho, &self.sigma, &self.upsilon].map(|p| evaluate(p, zeta));
            if let [only] = &mut branches[..] {
                only.push(rho / sigma);
                continue;
            }
            // Following one sign of the square root keeps each branch continuous.
            let root = (sigma * sigma + 4.0 * upsilon * rho).sqrt();
            previous = if (root * previous.conj()).re < 0.0 { -root } else { root };
            for (branch, root) in branches.iter_mut().zip([previous, -previous]) {
                let cancels = (root * sigma.conj()).re > 0.0;
                branch.push(if cancels {
                    2.0 * rho / (sigma + root)
                } else {
                    (root - sigma) / (2.0 * upsilon)
                });
            }
        }
        branches.iter_mut().for_each(|branch| branch.retain(|z| z.is_finite()));
        branches
    }
}
