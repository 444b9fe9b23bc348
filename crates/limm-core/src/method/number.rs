//! The two kinds of number that coefficients come in.

use std::fmt::Debug;

use num_rational::Rational64;
use num_traits::{FromPrimitive, Signed, ToPrimitive};

use super::MethodError;

/// Integers of this length are exact as floats, so a fraction rounds the same way everywhere.
const MAX_DIGITS: usize = 15;

/// An exact fraction of any size. `"2/3".parse()` makes one.
pub type Rational = num_rational::BigRational;

/// A type of method coefficient: `f64` or [`Rational`].
pub trait Coefficient: sealed::Number {}

impl Coefficient for f64 {}
impl Coefficient for Rational {}

mod sealed {
    use super::*;

    pub trait Number: Clone + Debug + PartialOrd + Signed + FromPrimitive + ToPrimitive {
        /// The share of its terms' size below which a sum counts as zero.
        const ROUNDING: f64;
    }

    impl Number for f64 {
        const ROUNDING: f64 = 1e-11;
    }

    impl Number for Rational {
        const ROUNDING: f64 = 0.0;
    }
}

pub(super) fn integer<T: Coefficient>(n: usize) -> T {
    T::from_usize(n).expect("both kinds of coefficient hold any usize")
}

pub(super) fn float<T: Coefficient>(x: &T) -> f64 {
    x.to_f64().unwrap_or(f64::NAN)
}

pub(super) fn sum<T: Coefficient>(terms: impl Iterator<Item = T>) -> T {
    terms.fold(T::zero(), |total, term| total + term)
}

pub(super) fn product<T: Coefficient>(factors: impl Iterator<Item = T>) -> T {
    factors.fold(T::one(), |total, factor| total * factor)
}

pub(super) fn factorial<T: Coefficient>(n: usize) -> T {
    product((1..=n).map(integer))
}

/// The larger magnitude of the two.
pub(super) fn larger<T: Coefficient>(a: T, b: T) -> T {
    if a.abs() > b.abs() { a.abs() } else { b.abs() }
}

/// Whether `c` is finite, positive and increasing, as the abscissae `c_1, c_2, ...` must be.
pub(super) fn is_grid<T: Coefficient>(c: &[T]) -> bool {
    c.first().is_none_or(|first| *first > T::zero())
        && c.windows(2).all(|pair| pair[0] < pair[1])
        && c.last().is_none_or(|last| float(last).is_finite())
}

/// The abscissae `c_1..c_{steps-1}` of equal steps.
pub(super) fn uniform_grid<T: Coefficient>(steps: usize) -> Vec<T> {
    (1..steps).map(integer).collect()
}

/// Whether `value` is zero, up to the rounding of terms whose magnitudes add up to `size`.
pub(super) fn is_negligible<T: Coefficient>(value: &T, size: &T) -> bool {
    let allowed = T::ROUNDING * float(size);
    value.is_zero() || (allowed.is_finite() && allowed > 0.0 && float(value).abs() <= allowed)
}

pub(super) fn dot<T: Coefficient>(a: &[T], b: &[T]) -> T {
    sum(a.iter().zip(b).map(|(a, b)| a.clone() * b.clone()))
}

pub(super) fn floats<T: Coefficient>(values: &[T]) -> Vec<f64> {
    values.iter().map(float).collect()
}

/// Reads `p` or `p/q`.
pub(super) fn fraction(text: &str) -> Result<Rational64, MethodError> {
    let integer = |text: &str| {
        let text = text.trim();
        text.parse::<i64>().ok().filter(|_| text.trim_start_matches('-').len() <= MAX_DIGITS)
    };
    let (numerator, denominator) = text.split_once('/').unwrap_or((text, "1"));
    match (integer(numerator), integer(denominator)) {
        (Some(numerator), Some(denominator @ 1..)) => Ok(Rational64::new(numerator, denominator)),
        _ => Err(MethodError::SetRule(
            "its free parameters as fractions like \"-4/3\", with a positive denominator and at \
             most 15 digits in each part",
        )),
    }
}
