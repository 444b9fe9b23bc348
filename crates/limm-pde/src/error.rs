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
    /// The cells along an axis of a mesh are ill-formed.
    #[error("on axis {axis}, {name} is {value:?}; it must be {requirement}")]
    #[non_exhaustive]
    Cells { axis: usize, name: &'static str, value: f64, requirement: &'static str },
    /// An axis cannot be periodic.
    #[error("axis {axis} is a radius or a polar angle, which cannot be periodic; give it ends")]
    #[non_exhaustive]
    Periodic { axis: usize },
    /// A number in one cell is out of its range.
    #[error("the {name} of species {species} is {value:?} at x = {x:?}; it must be {requirement}")]
    #[non_exhaustive]
    Local { name: &'static str, species: usize, x: [f64; 3], value: f64, requirement: &'static str },
    /// A closure has returned NaN or infinity.
    #[error(
        "the {term} of species {species} is not finite at t = {t:?}, x = {x:?}; check its \
         coefficients and its domain"
    )]
    #[non_exhaustive]
    NotFinite { term: &'static str, species: usize, t: f64, x: [f64; 3] },
    /// Another rank's part is at fault.
    #[error("another rank's part of the model is refused; see that rank's error")]
    OtherRank,
    /// A storage is the constant zero.
    #[error("species {species} stores nothing; make it algebraic with a zero in with_capacity")]
    #[non_exhaustive]
    NoStorage { species: usize },
    /// A flux depends on a value that the Jacobian's pattern leaves out.
    #[error(
        "the flux of species {species} depends on species {other} in a way that set-up did not \
         find; call fully_coupled on the model"
    )]
    #[non_exhaustive]
    Coupling { species: usize, other: usize },
}

pub(crate) fn require(
    holds: bool,
    name: &'static str,
    value: f64,
    requirement: &'static str,
) -> Result<(), ModelError> {
    holds.then_some(()).ok_or(ModelError::Range { name, value, requirement })
}

pub(crate) fn require_on_axis(
    axis: usize,
    holds: bool,
    name: &'static str,
    value: f64,
    requirement: &'static str,
) -> Result<(), ModelError> {
    holds.then_some(()).ok_or(ModelError::Cells { axis, name, value, requirement })
}

pub(crate) fn check_lengths<const N: usize>(
    expected: usize,
    vectors: [&[f64]; N],
) -> Result<(), ModelError> {
    let wrong = vectors.iter().find(|vector| vector.len() != expected);
    wrong.map_or(Ok(()), |vector| Err(ModelError::Length { expected, found: vector.len() }))
}
