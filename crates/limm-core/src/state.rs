//! The containers that a state may be given in.

use std::borrow::Cow;

use ndarray::{ArrayBase, Data, Dimension};

use crate::InputError;

/// A state vector: a slice, an array, a `Vec`, or an `ndarray` array or view of any shape.
pub trait State {
    /// The values, with the last index running fastest.
    fn values(&self) -> Cow<'_, [f64]>;
}

impl<T: State + ?Sized> State for &T {
    fn values(&self) -> Cow<'_, [f64]> {
        (**self).values()
    }
}

impl State for [f64] {
    fn values(&self) -> Cow<'_, [f64]> {
        Cow::Borrowed(self)
    }
}

impl<const N: usize> State for [f64; N] {
    fn values(&self) -> Cow<'_, [f64]> {
        Cow::Borrowed(self)
    }
}

impl State for Vec<f64> {
    fn values(&self) -> Cow<'_, [f64]> {
        Cow::Borrowed(self)
    }
}

impl<S: Data<Elem = f64>, D: Dimension> State for ArrayBase<S, D> {
    fn values(&self) -> Cow<'_, [f64]> {
        self.as_slice().map_or_else(|| self.iter().copied().collect(), Cow::Borrowed)
    }
}

pub(crate) fn check_length(
    what: &'static str,
    found: usize,
    expected: usize,
) -> Result<(), InputError> {
    (found == expected).then_some(()).ok_or(InputError::Length { what, expected, found })
}

pub(crate) fn check_finite(what: &'static str, values: &[f64]) -> Result<(), InputError> {
    first_non_finite(values).map_or(Ok(()), |index| Err(InputError::NonFinite { what, index }))
}

pub(crate) fn first_non_finite(values: &[f64]) -> Option<usize> {
    // The pass without an early exit is the one that is vectorised.
    let all_finite = values.iter().fold(true, |finite, value| finite & value.is_finite());
    if all_finite { None } else { values.iter().position(|value| !value.is_finite()) }
}
