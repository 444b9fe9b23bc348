//! The numbers that a model's closures compute with.

use std::cmp::Ordering;
use std::fmt;
use std::iter::Sum;
use std::ops::{Add, AddAssign, Div, DivAssign, Mul, MulAssign, Neg, Sub, SubAssign};

use num_dual::{Dual64, DualNum};

/// A real number that carries a derivative, from which the exact Jacobian comes.
///
/// It mixes with `f64` in arithmetic and comparisons, and has the usual functions. Make a constant
/// with `.into()`. Where a function's slope is infinite, as a root's is at zero, it is taken as zero.
#[derive(Clone, Copy)]
pub struct Dual(Dual64);

/// The functions that `num-dual` evaluates soundly on their whole domain.
macro_rules! functions {
    ($($name:ident),*) => {$(
        #[doc = concat!("As [`f64::", stringify!($name), "`].")]
        #[inline(always)]
        pub fn $name(self) -> Self {
            Self(self.0.$name())
        }
    )*};
}

impl Dual {
    #[inline(always)]
    pub(crate) fn new(value: f64, derivative: f64) -> Self {
        Self(Dual64::new(value, derivative))
    }

    /// The number without its derivative. The Jacobian treats the result as a constant.
    #[inline(always)]
    pub fn value(self) -> f64 {
        self.0.re
    }

    #[inline(always)]
    pub(crate) fn derivative(self) -> f64 {
        self.0.eps
    }

    /// The result of a function of your own, such as a table, that has this `value` and `slope` at
    /// `self`.
    #[inline(always)]
    pub fn chain(self, value: f64, slope: f64) -> Self {
        Self::new(value, self.0.eps * if slope.is_infinite() { 0.0 } else { slope })
    }

    /// `self` if `condition` holds, and else `other`. A derivative that is NaN passes from both, so
    /// that the search for couplings sees both.
    #[inline(always)]
    pub(crate) fn or_else(self, condition: bool, other: Self) -> Self {
        let (taken, left) = if condition { (self, other) } else { (other, self) };
        Self::new(taken.0.re, taken.0.eps + 0.0 * left.0.eps)
    }

    functions!(recip, exp, exp_m1, ln, ln_1p, log10, sin, cos, tan, atan, sinh, cosh, asinh);

    /// As [`f64::powi`].
    #[inline(always)]
    pub fn powi(self, exponent: i32) -> Self {
        Self(self.0.powi(exponent))
    }

    /// As [`f64::powf`].
    #[inline(always)]
    pub fn powf(self, exponent: f64) -> Self {
        // `num-dual` gives NaN for a power of zero.
        let slope = if exponent == 0.0 { 0.0 } else { exponent * self.0.re.powf(exponent - 1.0) };
        self.chain(self.0.re.powf(exponent), slope)
    }

    /// As [`f64::sqrt`].
    #[inline(always)]
    pub fn sqrt(self) -> Self {
        let root = self.0.re.sqrt();
        self.chain(root, 0.5 / root)
    }

    /// As [`f64::tanh`].
    #[inline(always)]
    pub fn tanh(self) -> Self {
        // `num-dual` overflows beyond 710.
        let value = self.0.re.tanh();
        self.chain(value, 1.0 - value * value)
    }

    /// As [`f64::abs`].
    #[inline(always)]
    pub fn abs(self) -> Self {
        self.chain(self.0.re.abs(), if self >= 0.0 { 1.0 } else { -1.0 })
    }

    /// The larger of two numbers, or NaN if either is.
    #[inline(always)]
    pub fn max(self, other: impl Into<Self>) -> Self {
        let other = other.into();
        self.or_else((self >= other) | self.0.re.is_nan(), other)
    }

    /// The smaller of two numbers, or NaN if either is.
    #[inline(always)]
    pub fn min(self, other: impl Into<Self>) -> Self {
        -(-self).max(-other.into())
    }
}

macro_rules! operators {
    ($($trait:ident $method:ident $assign_trait:ident $assign:ident),*) => {$(
        impl $trait for Dual {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(self.0.$method(other.0))
            }
        }

        impl $trait<f64> for Dual {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                Self(self.0.$method(other))
            }
        }

        impl<T> $assign_trait<T> for Dual where Self: $trait<T, Output = Self> {
            #[inline(always)]
            fn $assign(&mut self, other: T) {
                *self = (*self).$method(other);
            }
        }
    )*};
}

operators!(
    Add add AddAssign add_assign,
    Sub sub SubAssign sub_assign,
    Mul mul MulAssign mul_assign,
    Div div DivAssign div_assign
);

macro_rules! operators_of_reals {
    ($($trait:ident $method:ident |$real:ident, $dual:ident| $result:expr),*) => {$(
        impl $trait<Dual> for f64 {
            type Output = Dual;
            #[inline(always)]
            fn $method(self, $dual: Dual) -> Dual {
                let $real = self;
                $result
            }
        }
    )*};
}

operators_of_reals!(
    Add add |real, dual| dual.add(real),
    Sub sub |real, dual| dual.neg().add(real),
    Mul mul |real, dual| dual.mul(real),
    Div div |real, dual| dual.recip().mul(real)
);

impl Neg for Dual {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        Self(-self.0)
    }
}

impl Sum for Dual {
    #[inline(always)]
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(0.0.into(), Add::add)
    }
}

impl From<f64> for Dual {
    #[inline(always)]
    fn from(value: f64) -> Self {
        Self::new(value, 0.0)
    }
}

impl<T: Into<Dual> + Copy> PartialEq<T> for Dual {
    #[inline(always)]
    fn eq(&self, other: &T) -> bool {
        self.value() == (*other).into().value()
    }
}

impl<T: Into<Dual> + Copy> PartialOrd<T> for Dual {
    #[inline(always)]
    fn partial_cmp(&self, other: &T) -> Option<Ordering> {
        self.value().partial_cmp(&(*other).into().value())
    }
}

impl fmt::Debug for Dual {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.value().fmt(formatter)
    }
}

#[cfg(test)]
mod tests {
    use super::Dual;

    #[test]
    fn functions_hold_at_the_edges_of_their_domains() {
        let parts = |dual: Dual| [dual.value(), dual.derivative()];
        let at = |value| Dual::new(value, 1.0);
        assert_eq!(parts(at(0.0).powf(1.5)), [0.0, 0.0]);
        assert_eq!(parts(at(0.0).powf(1.0)), [0.0, 1.0]);
        assert_eq!(parts(at(0.0).powf(0.0)), [1.0, 0.0]);
        assert_eq!(parts(at(4.0).powf(1.5)), [8.0, 3.0]);
        assert_eq!(parts(at(0.0).sqrt()), [0.0, 0.0]);
        assert_eq!(parts(at(0.0).powi(3)), [0.0, 0.0]);
        assert_eq!(parts(at(800.0).tanh()), [1.0, 0.0]);
        assert_eq!(parts(at(-2.0).abs()), [2.0, -1.0]);
        assert_eq!(parts(at(2.0).min(1.0) + at(2.0).max(1.0)), [3.0, 1.0]);
        assert_eq!(parts(1.0 - 4.0 / at(2.0)), [-1.0, 1.0]);
        assert!(at(f64::NAN).max(1.0).value().is_nan() && at(1.0).min(f64::NAN).value().is_nan());
    }
}
