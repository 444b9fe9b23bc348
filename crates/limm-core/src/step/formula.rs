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

use std::array::from_fn;

use limm_linalg::kernels::sweep;

use super::blocks::{combine, for_blocks, load, slices, store};
use super::history::{History, NODES, difference_scale, lagrange};
use crate::method::{MAX_ORDER, StepCoefficients};

/// The scalar part of a step of one order on one grid.
#[derive(Clone, Copy, Debug)]
pub(super) struct Formula {
    pub(super) order: usize,
    coefficients: StepCoefficients,
    /// The weights of `D_1, D_2, ...`.
    predictor: [f64; MAX_ORDER],
    neutral: [f64; MAX_ORDER],
    pub(super) time_weight: f64,
    /// Turns the gap between the new state and the predictor into the local error.
    pub(super) error_factor: f64,
}

/// The vectors that one pass over the history fills, beside the base.
pub(super) struct Terms<'a> {
    /// `predictor - neutral`.
    pub(super) lead: &'a mut [f64],
    pub(super) rhs: &'a mut [f64],
    /// The part of the implicit method's defect that does not depend on `z`.
    pub(super) known_defect: &'a mut [f64],
}

/// Which state a step corrects.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Base {
    Predictor,
    Neutral,
}

impl Formula {
    pub(super) fn new(order: usize, coefficients: StepCoefficients, nodes: &[f64; NODES]) -> Self {
        let (nodes, mu) = (&nodes[..=order], &coefficients.mu);
        let extrapolation = lagrange(nodes, -1.0);
        Self {
            order,
            coefficients,
            predictor: from_fn(|i| extrapolation[i + 1]),
            neutral: from_fn(|i| mu.get(i + 2).map_or(0.0, |mu_i| -mu_i / mu[0])),
            time_weight: mu[0] - (1..order).map(|i| mu[i + 1] * nodes[i]).sum::<f64>(),
            error_factor: coefficients.error_constant * difference_scale(nodes),
        }
    }

    pub(super) fn gamma(&self, h: f64) -> f64 {
        h * self.coefficients.mu[0]
    }

    fn base_weights(&self, base: Base) -> &[f64; MAX_ORDER] {
        if base == Base::Predictor { &self.predictor } else { &self.neutral }
    }

    /// The weights of `base - y_n + sum alpha_i D_i`, the vector that `M` multiplies.
    pub(super) fn inertia(&self, base: Base) -> [f64; MAX_ORDER] {
        from_fn(|i| self.base_weights(base)[i] + self.coefficients.alpha.get(i + 2).unwrap_or(&0.0))
    }

    /// Reads the history once, and leaves the base in its trial state. `inertia` is the vector of
    /// that name if `M` is the identity, and zero if the caller applies `M` itself.
    pub(super) fn expand(
        &self,
        history: &mut History,
        base: Base,
        inertia: &[f64; MAX_ORDER],
        terms: Terms<'_>,
    ) {
        let History { y, f, trial_y, h, .. } = history;
        let StepCoefficients { beta, mu, .. } = &self.coefficients;
        let base = self.base_weights(base);
        let state_weights: [_; MAX_ORDER] =
            from_fn(|i| [base[i], self.predictor[i] - self.neutral[i], inertia[i]]);
        let slope_weights: [_; MAX_ORDER] =
            from_fn(|i| [*h * beta[i + 1], *h * (beta[i + 1] + mu[i + 1])]);
        let (state_weights, slope_weights) =
            (&state_weights[..self.order], &slope_weights[..self.order]);
        let ([newest, older @ ..], f) = (slices(y), slices(f));
        let outputs = [&mut trial_y[..], terms.lead, terms.rhs, terms.known_defect];
        sweep(
            newest.len(),
            outputs,
            #[inline(always)]
            |range, [base, lead, rhs, defect]| {
                for_blocks!(i in range.len() => {
                    let at = range.start + i;
                    let origin = load::<L>(newest, at);
                    let [offset, gap, inertia] = combine(&older, state_weights, origin, at);
                    store::<L>(base, i, |lane| origin[lane] + offset[lane]);
                    store::<L>(lead, i, |lane| gap[lane]);
                    let [explicit, implicit] = combine(&f, slope_weights, [0.0; L], at);
                    store::<L>(rhs, i, |lane| explicit[lane] - inertia[lane]);
                    store::<L>(defect, i, |lane| implicit[lane] - inertia[lane]);
                });
                []
            },
        );
    }
}
