//! The containers that a state may be given in.

use std::borrow::Cow;

use ndarray::{ArrayBase, Data, Dimension};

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
