//! A tolerance.

use serde::{Deserialize, Serialize};

/// A tolerance for all components or for each. Made from an `f64`, a `Vec`, an array or a slice.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Tolerance {
    /// One value for all components.
    All(f64),
    /// One value for each component.
    Each(Vec<f64>),
}

impl From<f64> for Tolerance {
    fn from(value: f64) -> Self {
        Self::All(value)
    }
}

impl From<Vec<f64>> for Tolerance {
    fn from(values: Vec<f64>) -> Self {
        Self::Each(values)
    }
}

impl From<&[f64]> for Tolerance {
    fn from(values: &[f64]) -> Self {
        Self::Each(values.to_vec())
    }
}

impl<const N: usize> From<[f64; N]> for Tolerance {
    fn from(values: [f64; N]) -> Self {
        Self::Each(values.to_vec())
    }
}

impl Tolerance {
    pub(crate) fn at(&self, component: usize) -> f64 {
        match self {
            Self::All(value) => *value,
            Self::Each(values) => values[component],
        }
    }

    pub(crate) fn times(&self, factor: f64) -> Self {
        match self {
            Self::All(value) => Self::All(factor * value),
            Self::Each(values) => Self::Each(values.iter().map(|value| factor * value).collect()),
        }
    }

    /// The least value above zero, if there is one.
    pub(crate) fn least(&self) -> Option<f64> {
        let values = match self {
            Self::All(value) => std::slice::from_ref(value),
            Self::Each(values) => values,
        };
        values.iter().copied().filter(|&value| value > 0.0).reduce(f64::min)
    }
}
