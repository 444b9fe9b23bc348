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

/// The reviews that one counts for if its error may be that of a parasitic mode.
const PARASITIC_SIGNS: f64 = 3.0;

/// An order must keep this share of a mode's damping.
const DAMPING_KEPT: f64 = 0.25;

/// Damping for each step below this counts as none, and then this much growth is allowed.
const NO_DAMPING: f64 = 3e-4;
const ALLOWED_GROWTH: f64 = 1e-3;

/// The values of `|h lambda|` that are tried: the first, the ratio of neighbours, and how many.
const SCAN_START: f64 = 0.1;
const SCAN_RATIO: f64 = 1.08;
const SCAN_POINTS: i32 = 56;

/// From this `|h lambda|` on, a mode that passes the error test is only a few dozen tolerances large. It is
/// then parasitic: order 2 soon damps it. A slower one is part of the solution.
const PARASITIC: f64 = 0.45;

/// A band of modes is taken to reach this many times its mean frequency.
const BAND_WIDTH: f64 = 4.0;

/// The reviews for which a finding stands at first. Each new try of the orders can cost hundreds of steps.
const FIRST_LIFETIME: f64 = 1024.0;

/// The oscillations behind an error, by an eigenvalue of the Jacobian.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Modes {
    One(Complex64),
    /// Many around this one, as of waves. Slower ones then meet every longer step.
    Band(Complex64),
}

impl Modes {
    /// Whether steps of `h` follow them so poorly that they can be no real part of the solution.
    pub(crate) fn are_parasitic(self, h: f64) -> bool {
        let (Self::One(mode) | Self::Band(mode)) = self;
        (h * mode).norm() >= PARASITIC
    }
}

/// What an estimate is to look for. A band takes a dozen solves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Sought {
    OneMode,
    Band,
}

/// What is known of the orders' stability.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stability {
    /// For each order, the step sizes between which the modes of the latest estimate make it unstable.
    pub(crate) unstable: [Option<[f64; 2]>; MAX_ORDER + 1],
    /// The same for all parasitic modes so far.
    pub(crate) parasitic: [Option<[f64; 2]>; MAX_ORDER + 1],
    /// Counts reviews of the step size.
    pub(crate) schedule: Schedule,
    /// The step size when that was last due.
    pub(crate) size: f64,
    /// Counts the reviews since the latest parasitic mode. The system may have changed, so in the end the
    /// orders get another try.
    pub(crate) expiry: Schedule,
}

impl Stability {
    pub(crate) fn new() -> Self {
        Self {
            unstable: Default::default(),
            parasitic: Default::default(),
            schedule: Schedule::new(FIRST_WAIT),
            size: 0.0,
            expiry: Schedule::new(FIRST_LIFETIME),
        }
    }

    /// Says what to seek if the step has long stood still or has shrunk, under an error that is rough.
    pub(super) fn count_review(
        &mut self,
        order: usize,
        size: f64,
        roughness: f64,
    ) -> Option<Sought> {
        if self.unstable.iter().chain(&self.parasitic).any(Option::is_some) && self.expiry.add(1.0)
        {
            self.unstable = Default::default();
            self.parasitic = Default::default();
            self.expiry.back_off(4.0, f64::MAX);
            self.schedule = Schedule::new(FIRST_WAIT);
        }
        let is_suspect = order > A_STABLE_ORDER && roughness > LEAST_ROUGHNESS;
        let may_be_parasitic = is_suspect && roughness > PARASITIC;
        if !self.schedule.add(if may_be_parasitic { PARASITIC_SIGNS } else { 1.0 }) {
            return None;
        }
        let has_grown = size >= 2.0 * self.size;
        if has_grown {
            self.schedule = Schedule::new(FIRST_WAIT);
        }
        // An estimate that is due waits for a rough error.
        if has_grown || is_suspect {
            self.schedule.restart();
            self.size = size;
        }
        let sought = if may_be_parasitic { Sought::Band } else { Sought::OneMode };
        (is_suspect && !has_grown).then_some(sought)
    }

    /// Takes in the modes behind the error of a step of the signed size `h`.
    pub(super) fn record_modes(&mut self, methods: &MethodSet, modes: Option<Modes>, h: f64) {
        self.unstable = Default::default();
        let mut is_new = false;
        for order in A_STABLE_ORDER + 1..=methods.max_order() {
            let Some(Modes::One(mode) | Modes::Band(mode)) = modes else { break };
            self.unstable[order] = unstable_sizes(methods.uniform(order), order, h.signum() * mode);
            let is_parasitic = modes.is_some_and(|modes| modes.are_parasitic(h));
            let Some([from, to]) = self.unstable[order].filter(|_| is_parasitic) else { continue };
            let [from, to] = match modes {
                Some(Modes::Band(_)) => [from / BAND_WIDTH, f64::MAX],
                _ => [from, to],
            };
            // Reversed ends are an empty range, to which any finding is new.
            let known = self.parasitic[order].get_or_insert([to, from]);
            is_new |= from * SCAN_RATIO < known[0] || to / SCAN_RATIO > known[1];
            *known = [known[0].min(from), known[1].max(to)];
            self.expiry.restart();
        }
        if !is_new {
            self.schedule.back_off(2.0, LAST_WAIT);
        }
    }

    pub(super) fn restrict(&self, order: usize, size: f64, estimates: Estimates) -> Estimates {
        let is_stable = |order: usize, error: f64| {
            let known = [&self.unstable, &self.parasitic].into_iter();
            let mut ranges = known.filter_map(|sizes| *sizes.get(order)?);
            order <= A_STABLE_ORDER
                || !ranges
                    .any(|[from, to]| (from..=to).contains(&(size * growth_for(order, error))))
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
