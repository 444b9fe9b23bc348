//! Why a grid or model is refused.

use limm_linalg::OutOfMemory;

/// Why a grid or model is refused.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message explains its fields")]
pub enum ModelError {
    /// A number is out of its range.
    #[error("{name} is {value:?}; it must be {requirement}")]
    #[non_exhaustive]
    Range { name: &'static str, value: f64, requirement: &'static str },
    /// A vector does not fit the model.
    #[error("the vector has length {found}; give it length {expected}")]
    #[non_exhaustive]
    Length { expected: usize, found: usize },
    /// The model does not fit in memory.
    #[error(transparent)]
    Memory(#[from] OutOfMemory),
}

pub(crate) fn require(
    holds: bool,
    name: &'static str,
    value: f64,
    requirement: &'static str,
) -> Result<(), ModelError> {
    holds.then_some(()).ok_or(ModelError::Range { name, value, requirement })
}

pub(crate) fn check_lengths<const N: usize>(
    expected: usize,
    vectors: [&[f64]; N],
) -> Result<(), ModelError> {
    let wrong = vectors.iter().find(|vector| vector.len() != expected);
    wrong.map_or(Ok(()), |vector| Err(ModelError::Length { expected, found: vector.len() }))
}
