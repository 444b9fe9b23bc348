//! The weights with which one step reads the history.
//!
//! With `D_i = y_{n-i} - y_n`, a step writes `y_{n+1} = base + z` and solves
//!
//! ```text
//! (M - gamma A) z = -M (base - y_n + sum alpha_i D_i) + h sum beta_i f_{n-i}
//!                   + gamma A (base - neutral) + time_weight h^2 df/dt
//! ```
//!
//! where `neutral = y_n - sum (mu_i / mu_{-1}) D_i`. An iterative solve takes the predictor as its
//! base, which makes `z` small. A direct solve takes `neutral`, which removes the product with `A`.
//!
//! LIMM-W's `neutral` is the extrapolation from k points, so `predictor - neutral` is a k-th difference
//! of `y`. If `A` is the Jacobian, that of `f` can stand for its product with `A`.

use std::array::from_fn;
use std::ops::Range;

use limm_linalg::kernels::sweep;

use super::grid::{NODES, Weights, difference_scale, lagrange};
use super::history::History;
use crate::method::{MAX_ORDER, StepCoefficients};

/// The scalar part of a step of one order on one grid.
#[derive(Clone, Copy, Debug)]
pub(super) struct Formula {
    order: usize,
    /// `gamma / h`.
    mu: f64,
    /// The weights of `D_1, D_2, ...`.
    alpha: [f64; MAX_ORDER],
    neutral: [f64; MAX_ORDER],
    /// The weights of `h f_n, h f_{n-1}, ...` in this method, and in the implicit one.
    beta: [f64; MAX_ORDER],
    implicit_beta: [f64; MAX_ORDER],
    /// The weights of the states, newest included, that extrapolate to the predictor.
    extrapolation: [f64; NODES],
    time_weight: f64,
    error_factor: f64,
}

/// The vectors that one pass over the history fills, beside the base.
pub(super) struct Terms<'a> {
    pub(super) offset: Offset<'a>,
    pub(super) rhs: &'a mut [f64],
    /// The part of the implicit method's defect that does not depend on `z`.
    pub(super) known_defect: &'a mut [f64],
}

/// What becomes of the offset, which is `predictor - neutral`.
pub(super) enum Offset<'a> {
    /// It is written here.
    Formed(&'a mut [f64]),
    /// The last step has left it.
    Known,
    /// The right-hand side includes the difference of `f` that stands for its product with `A`.
    FromSlopes,
}

/// Who multiplies by `M`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Inertia {
    /// `M` is the identity, so the pass over the history includes its term.
    Included,
    LeftOut,
}

/// Which state a step corrects.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Base {
    Predictor,
    Neutral,
}

impl Formula {
    pub(super) fn new(
        order: usize,
        coefficients: &StepCoefficients,
        nodes: &[f64; NODES],
        error_constant: f64,
    ) -> Self {
        let nodes = &nodes[..=order];
        let StepCoefficients { alpha, beta, mu, .. } = coefficients;
        Self {
            order,
            mu: mu[0],
            alpha: from_fn(|i| alpha.get(i + 2).copied().unwrap_or(0.0)),
            neutral: from_fn(|i| mu.get(i + 2).map_or(0.0, |mu_i| -mu_i / mu[0])),
            beta: from_fn(|i| beta[i + 1]),
            implicit_beta: from_fn(|i| beta[i + 1] + mu[i + 1]),
            extrapolation: lagrange(nodes, -1.0),
            time_weight: mu[0] - (1..order).map(|i| mu[i + 1] * nodes[i]).sum::<f64>(),
            error_factor: error_constant * difference_scale(nodes),
        }
    }

    pub(super) fn order(&self) -> usize {
        self.order
    }

    /// The weight of `h^2 df/dt`.
    pub(super) fn time_weight(&self) -> f64 {
        self.time_weight
    }

    /// Turns the distance between the new state and the predictor into the local error.
    pub(super) fn error_factor(&self) -> f64 {
        self.error_factor
    }

    pub(super) fn gamma(&self, h: f64) -> f64 {
        h * self.mu
    }

    fn base_weights(&self, base: Base) -> &[f64] {
        if base == Base::Predictor { &self.extrapolation[1..] } else { &self.neutral }
    }

    /// The weights of `base - y_n + sum alpha_i D_i`, the vector that `M` multiplies.
    pub(super) fn inertia_weights(&self, base: Base) -> Weights {
        Weights::new(0.0, &self.inertia(base)[..self.order])
    }

    /// The weights of `sum alpha_i D_i`.
    pub(super) fn past_weights(&self) -> Weights {
        Weights::new(0.0, &self.alpha[..self.order])
    }

    fn inertia(&self, base: Base) -> [f64; MAX_ORDER] {
        from_fn(|i| self.base_weights(base)[i] + self.alpha[i])
    }

    /// Reads the history once, and leaves the base in its trial state.
    pub(super) fn expand(
        &self,
        history: &mut History,
        h: f64,
        base: Base,
        inertia: Inertia,
        terms: Terms<'_>,
    ) {
        let expand = [
            Self::expand_at::<1>,
            Self::expand_at::<2>,
            Self::expand_at::<3>,
            Self::expand_at::<4>,
            Self::expand_at::<5>,
            Self::expand_at::<6>,
        ];
        expand[self.order - 1](self, history, h, base, inertia, terms);
    }

    /// With the order `K` a constant, the sums are unrolled and the loop around them is vectorised.
    fn expand_at<const K: usize>(
        &self,
        history: &mut History,
        h: f64,
        base: Base,
        inertia: Inertia,
        terms: Terms<'_>,
    ) {
        let (y, f, trial_y) = history.past_and_trial();
        let inertia =
            if inertia == Inertia::Included { self.inertia(base) } else { [0.0; MAX_ORDER] };
        let predicted = |i: usize| self.mu * self.extrapolation[i];
        let explicit = |i: usize| match terms.offset {
            Offset::FromSlopes => self.implicit_beta[i] + predicted(i),
            _ => self.beta[i],
        };
        let pass = Pass::<K> {
            newest: &y[0],
            older: from_fn(|i| &y[i + 1][..]),
            slopes: from_fn(|i| &f[i][..]),
            base: from_fn(|i| self.base_weights(base)[i]),
            offset: from_fn(|i| self.extrapolation[i + 1] - self.neutral[i]),
            inertia: from_fn(|i| inertia[i]),
            oldest_slope: &f[K],
            oldest_explicit: h * predicted(K),
            explicit: from_fn(|i| h * explicit(i)),
            implicit: from_fn(|i| h * self.implicit_beta[i]),
        };
        let length = trial_y.len();
        let Terms { offset, rhs, known_defect } = terms;
        match offset {
            Offset::Formed(offset) => sweep(
                length,
                [trial_y, offset, rhs, known_defect],
                #[inline(always)]
                |range, [base, offset, rhs, defect]| {
                    pass.fill::<true, false>(range, base, offset, rhs, defect)
                },
            ),
            Offset::Known => sweep(
                length,
                [trial_y, rhs, known_defect],
                #[inline(always)]
                |range, [base, rhs, defect]| {
                    pass.fill::<false, false>(range, base, &mut [], rhs, defect)
                },
            ),
            Offset::FromSlopes => sweep(
                length,
                [trial_y, rhs, known_defect],
                #[inline(always)]
                |range, [base, rhs, defect]| {
                    pass.fill::<false, true>(range, base, &mut [], rhs, defect)
                },
            ),
        };
    }
}

/// The vectors that a step of order `K` reads, and their weights in each that it writes.
struct Pass<'a, const K: usize> {
    newest: &'a [f64],
    older: [&'a [f64]; K],
    slopes: [&'a [f64]; K],
    oldest_slope: &'a [f64],
    oldest_explicit: f64,
    base: [f64; K],
    offset: [f64; K],
    inertia: [f64; K],
    explicit: [f64; K],
    implicit: [f64; K],
}

impl<const K: usize> Pass<'_, K> {
    /// The outputs are separate arguments, so that the compiler knows that they do not overlap.
    #[inline(always)]
    fn fill<const OFFSET: bool, const OLDEST_SLOPE: bool>(
        &self,
        range: Range<usize>,
        base: &mut [f64],
        offset: &mut [f64],
        rhs: &mut [f64],
        defect: &mut [f64],
    ) -> [f64; 0] {
        let n = range.len();
        let newest = &self.newest[range.start..][..n];
        let oldest_slope = &self.oldest_slope[range.start..][..n];
        let mut older = self.older;
        let mut slopes = self.slopes;
        for j in 0..K {
            older[j] = &older[j][range.start..][..n];
            slopes[j] = &slopes[j][range.start..][..n];
        }
        let base = &mut base[..n];
        let rhs = &mut rhs[..n];
        let defect = &mut defect[..n];
        let offset = &mut offset[..if OFFSET { n } else { 0 }];
        // Only the predictor reaches back to the oldest state.
        let states = if OFFSET || OLDEST_SLOPE { K } else { K - 1 };
        for i in 0..n {
            let mut step = -0.0;
            let mut gap = -0.0;
            let mut inertia = -0.0;
            for j in 0..states {
                let difference = older[j][i] - newest[i];
                step += self.base[j] * difference;
                gap += self.offset[j] * difference;
                inertia += self.inertia[j] * difference;
            }
            let mut explicit = -0.0;
            let mut implicit = -0.0;
            for j in 0..K {
                explicit += self.explicit[j] * slopes[j][i];
                implicit += self.implicit[j] * slopes[j][i];
            }
            if OLDEST_SLOPE {
                explicit += self.oldest_explicit * oldest_slope[i];
            }
            base[i] = newest[i] + step;
            if OFFSET {
                offset[i] = gap;
            }
            rhs[i] = explicit - inertia;
            defect[i] = implicit - inertia;
        }
        []
    }
}
