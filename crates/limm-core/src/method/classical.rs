//! The classical multistep families that the paper compares against.

use num_traits::{One, Signed, Zero};

use super::conditions::Condition;
use super::number::{dot, factorial, float, floats, integer, sum, uniform_grid};
use super::{MAX_STEPS, MethodError, Rational, Stability};

/// A BDF or Adams method for equal steps, for comparison.
#[derive(Clone, Debug, PartialEq)]
pub struct ClassicalMethod {
    rho: Vec<Rational>,
    sigma: Vec<Rational>,
    order: usize,
}

impl ClassicalMethod {
    /// The backward differentiation formula. It is zero-stable up to 6 steps.
    ///
    /// # Errors
    /// Unless there are 1 to 12 steps.
    pub fn bdf(steps: usize) -> Result<Self, MethodError> {
        check_steps(steps)?;
        let series: Vec<_> =
            [Rational::zero()].into_iter().chain((1..=steps).map(reciprocal)).collect();
        let rho = from_differences(&series);
        let mut sigma = vec![Rational::zero(); steps + 1];
        sigma[0] = rho[0].recip();
        Ok(Self { rho: rho.iter().map(|x| x * &sigma[0]).collect(), sigma, order: steps })
    }

    /// The Adams-Bashforth method.
    ///
    /// # Errors
    /// Unless there are 1 to 12 steps.
    pub fn explicit_adams(steps: usize) -> Result<Self, MethodError> {
        check_steps(steps)?;
        let mut sigma = adams_weights(steps, Rational::one());
        sigma.insert(0, Rational::zero());
        Ok(Self::adams(sigma, steps))
    }

    /// The Adams-Moulton method, of order `steps + 1`.
    ///
    /// # Errors
    /// Unless there are 1 to 12 steps.
    pub fn implicit_adams(steps: usize) -> Result<Self, MethodError> {
        check_steps(steps)?;
        Ok(Self::adams(adams_weights(steps + 1, Rational::zero()), steps + 1))
    }

    fn adams(sigma: Vec<Rational>, order: usize) -> Self {
        let mut rho = vec![Rational::one(), -Rational::one()];
        rho.resize(sigma.len(), Rational::zero());
        Self { rho, sigma, order }
    }

    /// The order of consistency.
    pub fn order(&self) -> usize {
        self.order
    }

    /// The magnitude of the error constant, divided by `sigma(1)`.
    pub fn normalized_error(&self) -> f64 {
        let weights =
            Condition::Explicit(self.order + 1).weights(&uniform_grid(self.rho.len() - 1));
        let residual = dot(&weights, &[&self.rho[..], &self.sigma].concat()).abs();
        float(&(residual / factorial::<Rational>(self.order + 1) / sum(self.sigma.iter().cloned())))
    }

    /// The method's linear stability.
    pub fn stability(&self) -> Stability {
        let upsilon = vec![0.0; self.rho.len()];
        Stability { rho: floats(&self.rho), sigma: floats(&self.sigma), upsilon }
    }
}

fn check_steps(steps: usize) -> Result<(), MethodError> {
    if (1..=MAX_STEPS).contains(&steps) { Ok(()) } else { Err(MethodError::Steps(steps)) }
}

fn reciprocal(n: usize) -> Rational {
    integer::<Rational>(n).recip()
}

/// The weights of `terms` values, from `sum_j gamma_j / (m + 1 - j) = total` for each `m >= 1`.
fn adams_weights(terms: usize, total: Rational) -> Vec<Rational> {
    let mut gamma = vec![Rational::one()];
    for m in 1..terms {
        gamma.push(&total - sum((0..m).map(|j| &gamma[j] * reciprocal(m + 1 - j))));
    }
    from_differences(&gamma)
}

/// Turns a series in backward differences into weights of the values, newest first.
fn from_differences(series: &[Rational]) -> Vec<Rational> {
    let mut weights = vec![Rational::zero(); series.len()];
    for coefficient in series.iter().rev() {
        for i in (1..weights.len()).rev() {
            weights[i] = &weights[i] - &weights[i - 1];
        }
        weights[0] += coefficient;
    }
    weights
}
