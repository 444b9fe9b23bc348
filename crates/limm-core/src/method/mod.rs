//! Methods as values: their coefficients, order, error and stability.

mod coefficients;
mod file;
mod number;
mod set;

pub(crate) use coefficients::StepCoefficients;
pub use set::{Family, MethodSet};

/// The highest order of a [`MethodSet`].
pub(crate) const MAX_ORDER: usize = 6;
