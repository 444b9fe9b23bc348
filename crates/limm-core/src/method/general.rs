//! One method in the general form.

use super::coefficients::FreeParameters;
use super::number::{Coefficient, float, floats, is_grid, is_negligible, sum, uniform_grid};
use super::polynomial::{meets_root_condition, without_principal_root};
use super::{MAX_STEPS, MethodError, Stability};

/// A consistent, zero-stable, linearly implicit k-step method, in floats or exact rationals:
///
/// ```text
/// sum alpha_i y_{n-i} = h sum beta_i f_{n-i} + h A (sum mu_i y_{n-i} + h sum nu_i f_{n-i})
/// ```
///
/// Every list has k+1 entries, for `i = -1..k-1`, so index 0 belongs to the new point.
/// With floats, a condition holds if its residual is within 1e-11 of the size of its terms.
///
/// ```
/// use limm_core::method::{Family, Method};
///
/// // The linearised trapezoidal rule.
/// let method = Method::new(&[1.0, -1.0], &[0.0, 1.0], &[0.5, -0.5], &[])?;
/// assert_eq!((method.order(Family::Limm), method.order(Family::LimmW)), (2, 1));
/// # Ok::<(), limm_core::method::MethodError>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Method<T = f64> {
    pub(super) alpha: Vec<T>,
    pub(super) beta: Vec<T>,
    pub(super) mu: Vec<T>,
    pub(super) nu: Vec<T>,
    pub(super) c: Vec<T>,
    /// Present if the paper's rule gives the coefficients on other grids.
    pub(super) rule: Option<FreeParameters<T>>,
}

impl<T: Coefficient> Method<T> {
    /// A method for equal steps. An empty `nu` means all zero.
    ///
    /// # Errors
    /// If the lists are misshapen, or the method is inconsistent or not zero-stable.
    pub fn new(alpha: &[T], beta: &[T], mu: &[T], nu: &[T]) -> Result<Self, MethodError> {
        Self::with_abscissae(alpha, beta, mu, nu, &uniform_grid(alpha.len().saturating_sub(1)))
    }

    /// A method for the grid `t_{n-i} = t_n - c_i h`, where `c` holds `c_1..c_{k-1}`.
    ///
    /// # Errors
    /// As for [`new`](Self::new), and if `c` is not positive and increasing.
    pub fn with_abscissae(
        alpha: &[T],
        beta: &[T],
        mu: &[T],
        nu: &[T],
        c: &[T],
    ) -> Result<Self, MethodError> {
        let method = Self {
            alpha: alpha.to_vec(),
            beta: beta.to_vec(),
            mu: mu.to_vec(),
            nu: if nu.is_empty() { vec![T::zero(); alpha.len()] } else { nu.to_vec() },
            c: c.to_vec(),
            rule: None,
        };
        method.check_shape()?;
        method.check_consistency()?;
        method.check_zero_stability()?;
        Ok(method)
    }

    /// The method that the paper's rule gives on the valid grid `c`. Its stability is unchecked.
    pub(super) fn from_rule(rule: FreeParameters<T>, c: Vec<T>) -> Self {
        let length = rule.order() + 1;
        let step = rule.solve(&c);
        Self {
            alpha: step.alpha[..length].to_vec(),
            beta: step.beta[..length].to_vec(),
            mu: step.mu[..length].to_vec(),
            nu: vec![T::zero(); length],
            c,
            rule: Some(rule),
        }
    }

    /// As [`from_rule`](Self::from_rule), for equal steps.
    pub(super) fn uniform(rule: FreeParameters<T>) -> Self {
        let c = uniform_grid(rule.order());
        Self::from_rule(rule, c)
    }

    pub(super) fn check_shape(&self) -> Result<(), MethodError> {
        let steps = self.alpha.len().saturating_sub(1);
        if !(1..=MAX_STEPS).contains(&steps) {
            return Err(MethodError::Steps(steps));
        }
        for (name, list) in
            [("alpha", &self.alpha), ("beta", &self.beta), ("mu", &self.mu), ("nu", &self.nu)]
        {
            if list.len() != steps + 1 {
                return Err(MethodError::Length { name, expected: steps + 1, found: list.len() });
            }
            if !list.iter().all(|x| float(x).is_finite()) {
                return Err(MethodError::NotFinite(name));
            }
        }
        if !(self.alpha[0].is_one() && self.beta[0].is_zero() && self.nu[0].is_zero()) {
            return Err(MethodError::NewPoint);
        }
        self.check_grid(&self.c)
    }

    pub(super) fn check_grid(&self, c: &[T]) -> Result<(), MethodError> {
        let expected = self.steps() - 1;
        if c.len() != expected {
            return Err(MethodError::Length { name: "c", expected, found: c.len() });
        }
        if is_grid(c) { Ok(()) } else { Err(MethodError::Grid) }
    }

    pub(super) fn check_zero_stability(&self) -> Result<(), MethodError> {
        // Dividing out the root 1 keeps rounding from deciding which side of the circle it is on.
        let rest = without_principal_root(&self.alpha);
        let one_is_double = is_negligible(&sum(rest.iter().cloned()), &T::one());
        if one_is_double || !meets_root_condition(&rest) {
            return Err(MethodError::ZeroUnstable { modulus: self.stability().parasitic_root() });
        }
        Ok(())
    }

    /// The number of steps, k.
    pub fn steps(&self) -> usize {
        self.alpha.len() - 1
    }

    /// The weights of the solution values.
    pub fn alpha(&self) -> &[T] {
        &self.alpha
    }

    /// The weights of the right-hand sides.
    pub fn beta(&self) -> &[T] {
        &self.beta
    }

    /// The weights of the solution values that `A` multiplies.
    pub fn mu(&self) -> &[T] {
        &self.mu
    }

    /// The weights of the right-hand sides that `A` multiplies.
    pub fn nu(&self) -> &[T] {
        &self.nu
    }

    /// The abscissae `c_1..c_{k-1}`.
    pub fn abscissae(&self) -> &[T] {
        &self.c
    }

    /// The same method with each coefficient rounded to a float.
    pub fn to_float(&self) -> Method {
        Method {
            alpha: floats(&self.alpha),
            beta: floats(&self.beta),
            mu: floats(&self.mu),
            nu: floats(&self.nu),
            c: floats(&self.c),
            rule: self.rule.as_ref().map(|rule| rule.map(float)),
        }
    }

    pub(super) fn sigma(&self) -> Vec<T> {
        self.beta.iter().zip(&self.mu).map(|(beta, mu)| beta.clone() + mu.clone()).collect()
    }

    /// The method's linear stability when `A` is the Jacobian.
    pub fn stability(&self) -> Stability {
        Stability {
            rho: floats(&self.alpha),
            sigma: floats(&self.sigma()),
            upsilon: floats(&self.nu),
        }
    }
}
