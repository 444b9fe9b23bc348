//! One method per order: what a variable-order integration chooses from.

use std::fmt;
use std::sync::Arc;

use num_rational::Rational64;
use serde::{Deserialize, Serialize};

use super::coefficients::{FreeParameters, StepCoefficients};
use super::number::{float, fraction, is_grid, uniform_grid};
use super::polynomial::is_schur;
use super::{MAX_ORDER, Method, MethodError, Rational};

/// What a method asks of the matrix `A` in its linear system.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Family {
    /// `A` is the Jacobian at the start of the step.
    Limm,
    /// The order holds for any `A`.
    LimmW,
}

impl Family {
    /// Whether the order conditions leave `beta_0` of this order to choose.
    pub(super) fn has_free_beta0(self, order: usize) -> bool {
        self == Family::Limm && order > 1
    }
}

impl fmt::Display for Family {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Family::Limm => "LIMM",
            Family::LimmW => "LIMM-W",
        })
    }
}

/// A k-step method of order k for each k from 1 to [`max_order`](Self::max_order), all of one family.
///
/// Cloning is cheap.
#[derive(Clone, PartialEq)]
pub struct MethodSet(Arc<Contents>);

#[derive(PartialEq)]
struct Contents {
    name: String,
    family: Family,
    members: Vec<Member>,
}

#[derive(PartialEq)]
struct Member {
    exact: FreeParameters<Rational64>,
    float: FreeParameters<f64>,
    uniform: StepCoefficients,
}

impl MethodSet {
    /// `methods` holds the orders 1, 2, ... in turn.
    pub(super) fn assemble(
        name: String,
        family: Family,
        methods: Vec<FreeParameters<Rational64>>,
    ) -> Self {
        let members = methods.into_iter().map(|exact| {
            let float = exact.map(|x| *x.numer() as f64 / *x.denom() as f64);
            let uniform = float.solve(&uniform_grid(float.order()));
            Member { exact, float, uniform }
        });
        Self(Arc::new(Contents { name, family, members: members.collect() }))
    }

    /// The set's name.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// The family of every method in the set.
    pub fn family(&self) -> Family {
        self.0.family
    }

    /// The highest order in the set, at most 6.
    pub fn max_order(&self) -> usize {
        self.0.members.len()
    }

    fn member(&self, order: usize) -> Option<&Member> {
        self.0.members.get(order.checked_sub(1)?)
    }

    /// The method of this order, for equal steps.
    pub fn method(&self, order: usize) -> Option<Method> {
        Some(Method::uniform(self.member(order)?.float.clone()))
    }

    /// The method of this order, for equal steps, in exact rationals.
    pub fn exact_method(&self, order: usize) -> Option<Method<Rational>> {
        let widen = |x: &Rational64| Rational::new((*x.numer()).into(), (*x.denom()).into());
        Some(Method::uniform(self.member(order)?.exact.map(widen)))
    }

    pub(super) fn parameters(&self) -> impl Iterator<Item = &FreeParameters<Rational64>> {
        self.0.members.iter().map(|member| &member.exact)
    }

    /// A copy with another name.
    ///
    /// # Errors
    /// Unless the name has 1 to 64 characters, none of them a control character.
    pub fn with_name(&self, name: &str) -> Result<Self, MethodError> {
        check_name(name)?;
        Ok(Self::assemble(name.into(), self.family(), self.parameters().cloned().collect()))
    }

    /// A copy in which `method` replaces the one with as many steps, or adds the next order.
    ///
    /// # Errors
    /// Unless the method is like those of the paper: for equal steps, of order k in this family,
    /// without `nu`, with `beta_{k-1} + mu_{k-1} = 0`, and damping at infinity.
    pub fn with_method(&self, method: &Method<Rational>) -> Result<Self, MethodError> {
        let k = method.steps();
        if k > MAX_ORDER.min(self.max_order() + 1) {
            return Err(MethodError::SetRule(ORDER_RULE));
        }
        let narrow = |x: &Rational| fraction(&x.to_string());
        let has_beta0 = self.family().has_free_beta0(k);
        let new = FreeParameters {
            alpha: method.alpha()[1..k].iter().map(narrow).collect::<Result<_, _>>()?,
            beta0: has_beta0.then(|| narrow(&method.beta()[1])).transpose()?,
        };
        let mut methods: Vec<_> = self.parameters().cloned().collect();
        methods.splice(k - 1..k.min(methods.len()), [new]);
        let set = Self::assemble(self.name().into(), self.family(), methods);
        if set.exact_method(k).is_none_or(|ruled| ruled.stacked() != method.stacked()) {
            return Err(MethodError::SetRule(
                "k-step methods of order k in its family, for equal steps, with no nu and with \
                 beta_(k-1) + mu_(k-1) = 0",
            ));
        }
        method.check_fit_for_set()?;
        Ok(set)
    }

    /// The coefficients for equal steps. `order` must be in `1..=max_order`.
    pub(crate) fn uniform(&self, order: usize) -> &StepCoefficients {
        &self.0.members[order - 1].uniform
    }

    /// The coefficients for the abscissae `c_1..c_{order-1}`; further entries of `c` are ignored.
    ///
    /// `None` if the set lacks the order, the abscissae are not positive and increasing, or a
    /// coefficient overflows.
    pub(crate) fn on_grid(&self, order: usize, c: &[f64]) -> Option<StepCoefficients> {
        let member = self.member(order)?;
        let c = c.get(..order - 1).filter(|c| is_grid(c))?;
        Some(member.float.solve(c)).filter(StepCoefficients::is_finite)
    }

    /// FNV-1a of the family and the free parameters. Checkpoints hold it, so it must never change.
    pub(crate) fn fingerprint(&self) -> u64 {
        let family: u64 = match self.family() {
            Family::Limm => 0,
            Family::LimmW => 1,
        };
        let parameters =
            self.0.members.iter().flat_map(|m| m.float.alpha.iter().chain(&m.float.beta0));
        [family, self.max_order() as u64]
            .into_iter()
            .chain(parameters.map(|x| x.to_bits()))
            .flat_map(u64::to_le_bytes)
            .fold(0xcbf2_9ce4_8422_2325, |hash, byte| {
                (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
            })
    }
}

pub(super) const ORDER_RULE: &str = "the orders 1, 2, ... in turn, up to at most 6";

pub(super) fn check_name(name: &str) -> Result<(), MethodError> {
    if !(1..=64).contains(&name.chars().count()) || name.chars().any(char::is_control) {
        return Err(MethodError::SetRule("a name of 1 to 64 printable characters"));
    }
    Ok(())
}

impl Method<Rational> {
    /// The adaptive integrator takes stability at zero and at infinity for granted.
    pub(super) fn check_fit_for_set(&self) -> Result<(), MethodError> {
        self.check_zero_stability()?;
        let mu = float(&self.mu()[0]);
        if mu > 0.0 && is_schur(&self.sigma()) {
            return Ok(());
        }
        Err(MethodError::NotStiffStable { mu, damping: self.stability().damping_at_infinity() })
    }
}

impl fmt::Debug for MethodSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MethodSet")
            .field("name", &self.name())
            .field("family", &self.family())
            .field("max_order", &self.max_order())
            .finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stepper_error_constants_match_the_paper() {
        for (family, table) in [
            (Family::Limm, [0.5, 0.222222, 0.167344, 0.204625, 0.217405]),
            (Family::LimmW, [0.5, 0.424915, 0.403238, 0.380873, 0.365325]),
        ] {
            let set = MethodSet::published(family);
            for (k, printed) in (1..).zip(table) {
                assert!((set.uniform(k).error_constant - printed).abs() <= 5e-7, "{family} {k}");
                assert_eq!(set.on_grid(k, &[1.0, 2.0, 3.0, 4.0]).as_ref(), Some(set.uniform(k)));
            }
        }
    }

    #[test]
    fn stepper_refuses_bad_grids() {
        let set = MethodSet::published(Family::Limm);
        for c in [[0.0, 1.0], [2.0, 1.0], [1.0, f64::NAN], [1.0, f64::INFINITY], [1.0, 1e200]] {
            assert_eq!(set.on_grid(3, &c), None, "{c:?}");
        }
        assert_eq!(set.on_grid(3, &[1.0]), None);
        assert_eq!(set.on_grid(0, &[]), None);
    }

    #[test]
    fn fingerprint_is_fixed_and_ignores_the_name() {
        let set = MethodSet::published(Family::Limm).with_name("other").unwrap();
        assert_eq!(set.fingerprint(), 0xa3a2_6b94_d6c7_c6a9);
        assert_ne!(set.fingerprint(), MethodSet::recommended(Family::Limm).fingerprint());
    }
}
