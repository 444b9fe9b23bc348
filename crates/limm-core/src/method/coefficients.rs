//! The k-step method of order k that a few free parameters determine on any grid.
//!
//! The order conditions have a closed solution, which avoids an ill-conditioned Vandermonde solve.
//! Put `x_i = -c_i`, let `L_i` be the Lagrange basis on the k past points, and write
//! `I(g) = sum_j alpha_j * (integral of g from 0 to x_j)`. Then
//!
//! ```text
//! beta_i = I(L_i) - shift * L_i'(0)
//! mu_i   = scale * w_i + shift * L_i'(0)
//! ```
//!
//! where `w_i` are the weights of the k-th divided difference on all k+1 points. `scale` follows from
//! `beta_{k-1} + mu_{k-1} = 0`. `shift` is zero for LIMM-W; LIMM merges its two conditions of order
//! two, which frees `shift` to give `beta_0` its chosen value.

use std::array::from_fn;

use super::MAX_ORDER;
use super::number::{Coefficient, factorial, integer, larger, product, sum};

/// The coefficients of one step. Index 0 is `i = -1`, and unused entries are zero.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct StepCoefficients<T = f64> {
    pub alpha: [T; MAX_ORDER + 1],
    pub beta: [T; MAX_ORDER + 1],
    pub mu: [T; MAX_ORDER + 1],
    /// The paper's `C_k(c)`.
    pub error_constant: T,
    /// The same for the implicit method `(alpha, beta + mu)` alone.
    pub implicit_error_constant: T,
}

impl StepCoefficients {
    pub(super) fn is_finite(&self) -> bool {
        self.beta.iter().chain(&self.mu).chain([&self.error_constant]).all(|x| x.is_finite())
    }
}

/// What stays the same on every grid.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct FreeParameters<T> {
    /// `alpha_0..alpha_{k-2}`. The last alpha makes the sum zero.
    pub alpha: Vec<T>,
    /// Given for LIMM of order two or more.
    pub beta0: Option<T>,
}

impl<T> FreeParameters<T> {
    pub fn order(&self) -> usize {
        self.alpha.len() + 1
    }

    pub fn map<U>(&self, convert: impl Fn(&T) -> U) -> FreeParameters<U> {
        FreeParameters {
            alpha: self.alpha.iter().map(&convert).collect(),
            beta0: self.beta0.as_ref().map(&convert),
        }
    }
}

impl<T: Coefficient> FreeParameters<T> {
    /// The coefficients for `c = c_1..c_{k-1}`, which must be positive and increasing.
    pub fn solve(&self, c: &[T]) -> StepCoefficients<T> {
        let k = self.order();
        let x: [T; MAX_ORDER + 1] = from_fn(|i| match i {
            0 => T::one(),
            i if (2..=k).contains(&i) => -c[i - 2].clone(),
            _ => T::zero(),
        });
        let mut alpha = from_fn(|i| if i == 0 { T::one() } else { T::zero() });
        alpha[1..k].clone_from_slice(&self.alpha);
        alpha[k] = -sum(alpha[..k].iter().cloned());

        let moments = integrals_of_powers(&alpha[..=k], &x);
        let integral = |g: &Polynomial<T>| sum((0..=k).map(|l| g[l].clone() * moments[l].clone()));
        let mut beta: [T; MAX_ORDER + 1] = from_fn(|_| T::zero());
        let mut slope = beta.clone();
        let mut weight = beta.clone();
        for i in 1..=k {
            let others = || (1..=k).filter(move |&j| j != i).map(|j| x[j].clone());
            let numerator = with_roots(others());
            let denominator = product(others().map(|other| x[i].clone() - other));
            beta[i] = integral(&numerator) / denominator.clone();
            slope[i] = numerator[1].clone() / denominator.clone();
            weight[i] = T::one() / (denominator * (x[i].clone() - T::one()));
        }
        weight[0] = T::one() / product(x[1..=k].iter().map(|x| T::one() - x.clone()));

        let scale = -beta[k].clone() / weight[k].clone();
        let shift = match &self.beta0 {
            Some(beta0) => (beta[1].clone() - beta0.clone()) / slope[1].clone(),
            None => T::zero(),
        };
        let mut mu = weight.map(|weight| scale.clone() * weight);
        for i in 1..=k {
            beta[i] = beta[i].clone() - shift.clone() * slope[i].clone();
            mu[i] = mu[i].clone() + shift.clone() * slope[i].clone();
        }
        // These two hold already, but only up to rounding.
        if let Some(beta0) = &self.beta0 {
            beta[1] = beta0.clone();
        }
        mu[k] = -beta[k].clone();

        // The residuals of order k+1, taken on the polynomial that vanishes at every past point, so
        // that large betas cannot cancel in them.
        let nodal = with_roots(x[1..=k].iter().cloned());
        let explicit = integral(&nodal) - shift * nodal[1].clone();
        let implicit = integral(&nodal) - scale;
        let implicit_error_constant = implicit.abs() / factorial(k);
        let error_constant = larger(explicit, implicit) / factorial(k);
        StepCoefficients { alpha, beta, mu, error_constant, implicit_error_constant }
    }
}

/// Coefficients by rising power.
type Polynomial<T> = [T; MAX_ORDER + 1];

fn with_roots<T: Coefficient>(roots: impl Iterator<Item = T>) -> Polynomial<T> {
    let mut p = from_fn(|l| if l == 0 { T::one() } else { T::zero() });
    for (degree, root) in roots.enumerate() {
        for l in (1..=degree + 1).rev() {
            p[l] = p[l - 1].clone() - root.clone() * p[l].clone();
        }
        p[0] = -root * p[0].clone();
    }
    p
}

/// `I(x^l)` for `l = 0..=k`.
fn integrals_of_powers<T: Coefficient>(alpha: &[T], x: &[T]) -> [T; MAX_ORDER + 1] {
    let mut totals: [T; MAX_ORDER + 1] = from_fn(|_| T::zero());
    for (weight, x) in alpha.iter().zip(x) {
        let mut term = weight.clone();
        for total in &mut totals[..alpha.len()] {
            term = term * x.clone();
            *total = total.clone() + term.clone();
        }
    }
    from_fn(|l| totals[l].clone() / integer(l + 1))
}
