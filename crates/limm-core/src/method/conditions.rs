//! The order conditions of the paper's two theorems, and the error that is left.

use num_traits::pow;

use super::number::{Coefficient, dot, factorial, float, integer, is_negligible, larger, sum};
use super::{Family, Method, MethodError};

/// The two residuals of the conditions of one order `l`.
///
/// LIMM-W needs both to vanish. So does LIMM, except that at `l = 2` only their sum must.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Residuals<T = f64> {
    /// `sum alpha_i c_i^l + l sum beta_i c_i^(l-1)`, the paper's `rho_{l,a}`.
    pub explicit: T,
    /// `l sum mu_i c_i^(l-1) - l (l-1) sum nu_i c_i^(l-2)`, the paper's `rho_{l,b}`.
    pub jacobian: T,
}

/// A linear condition on the coefficients, with its order.
#[derive(Clone, Copy)]
pub(super) enum Condition {
    Explicit(usize),
    Jacobian(usize),
    /// The sum of the other two.
    Merged(usize),
}

impl Condition {
    pub fn of_order(family: Family, l: usize) -> Vec<Self> {
        match (family, l) {
            (Family::Limm, 2) => vec![Self::Merged(2)],
            _ => vec![Self::Explicit(l), Self::Jacobian(l)],
        }
    }

    /// The weights of alpha, beta, mu and nu, in that order, on the grid `c_1..c_{k-1}`.
    pub fn weights<T: Coefficient>(self, c: &[T]) -> Vec<T> {
        // Each list meets this derivative of c^l, or none.
        let (l, derivatives) = match self {
            Self::Explicit(l) => (l, [Some(0), Some(1), None, None]),
            Self::Jacobian(l) => (l, [None, None, Some(1), Some(2)]),
            Self::Merged(l) => (l, [Some(0), Some(1), Some(1), Some(2)]),
        };
        let points = [&[-T::one(), T::zero()], c].concat();
        let weight = |derivative: Option<usize>, c: &T| match derivative {
            Some(0) => pow(c.clone(), l),
            Some(1) if l >= 1 => integer::<T>(l) * pow(c.clone(), l - 1),
            Some(2) if l >= 2 => -integer::<T>(l) * integer(l - 1) * pow(c.clone(), l - 2),
            _ => T::zero(),
        };
        derivatives.iter().flat_map(|&d| points.iter().map(move |c| weight(d, c))).collect()
    }
}

impl<T: Coefficient> Method<T> {
    /// Alpha, beta, mu and nu in one list.
    pub(super) fn stacked(&self) -> Vec<T> {
        [self.alpha(), self.beta(), self.mu(), self.nu()].concat()
    }

    pub(super) fn residual(&self, condition: Condition) -> T {
        dot(&condition.weights(&self.c), &self.stacked())
    }

    pub(super) fn meets(&self, condition: Condition) -> bool {
        let weights = condition.weights(&self.c);
        let terms: Vec<T> = weights.into_iter().zip(self.stacked()).map(|(w, x)| w * x).collect();
        // The new point adds 1 to the size, so that noise in a zero coefficient breaks nothing.
        let size = T::one() + sum(terms.iter().map(T::abs));
        is_negligible(&sum(terms.into_iter()), &size)
    }

    pub(super) fn check_consistency(&self) -> Result<(), MethodError> {
        let conditions = [
            (Condition::Explicit(0), "sum alpha_i"),
            (Condition::Jacobian(1), "sum mu_i"),
            (Condition::Explicit(1), "sum alpha_i c_i + sum beta_i"),
        ];
        match conditions.into_iter().find(|&(condition, _)| !self.meets(condition)) {
            Some((broken, condition)) => Err(MethodError::Inconsistent {
                condition,
                residual: float(&self.residual(broken)),
            }),
            None => Ok(()),
        }
    }

    /// The residuals of the conditions of this order, unless it is more than one beyond twice the
    /// [`steps`](Self::steps), where no method has a leading error term.
    pub fn residuals(&self, order: usize) -> Option<Residuals<T>> {
        (order <= 2 * self.steps() + 1).then(|| Residuals {
            explicit: self.residual(Condition::Explicit(order)),
            jacobian: self.residual(Condition::Jacobian(order)),
        })
    }

    /// The order with the exact Jacobian ([`Family::Limm`]) or any matrix ([`Family::LimmW`]).
    pub fn order(&self, family: Family) -> usize {
        let holds = |&l: &usize| Condition::of_order(family, l).into_iter().all(|c| self.meets(c));
        1 + (2..=2 * self.steps()).take_while(holds).count()
    }

    /// The paper's error constant `C_p` at the method's order p in this family.
    pub fn error_constant(&self, family: Family) -> T {
        let next = self.order(family) + 1;
        let merged = self.residual(Condition::Merged(next));
        let explicit = match (family, next) {
            (Family::Limm, 2) => T::zero(),
            _ => self.residual(Condition::Explicit(next)),
        };
        larger(explicit, merged) / factorial(next)
    }

    /// The error constant divided by `|sigma(1)|`, which is what the global error scales with.
    /// BDF of order k has `1/(k+1)`.
    pub fn normalized_error(&self, family: Family) -> f64 {
        float(&self.error_constant(family)) / float(&sum(self.sigma().into_iter())).abs()
    }
}
