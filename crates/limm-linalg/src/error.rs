//! What can be wrong with a pattern or a matrix.

/// Why a pattern describes no matrix.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message explains its fields")]
pub enum PatternError {
    /// An index is too large.
    #[error(
        "entry ({row}, {column}) lies outside the {size} x {size} matrix; indices count from 0"
    )]
    #[non_exhaustive]
    OutOfRange { row: usize, column: usize, size: usize },
    /// The offsets of a compressed pattern are inconsistent.
    #[error("offset {position} is out of order; offsets must rise from 0 to the number of indices")]
    #[non_exhaustive]
    Offsets { position: usize },
    /// The matrix is not square.
    #[error("the matrix is {rows} x {columns}; give a square one")]
    #[non_exhaustive]
    NotSquare { rows: usize, columns: usize },
    /// The size needs more than 32 bits, or the entries do not fit in memory.
    #[error("a matrix of {size} rows is too large to store; solve without a matrix")]
    #[non_exhaustive]
    TooLarge { size: usize },
}

/// Why a matrix has no usable factorisation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum FactorError {
    /// A pivot vanished.
    #[error("the matrix is singular near row {row}; check that equation")]
    Singular {
        /// The row, counted from zero.
        row: usize,
    },
    /// An entry is NaN or infinite.
    #[error("row {row} of the matrix is not finite; check its entries")]
    NonFinite {
        /// The row, counted from zero.
        row: usize,
    },
    /// The matrix does not have the pattern that was analysed.
    #[error("the matrix differs in pattern from the analysed one; build a new factorisation")]
    PatternChanged,
    /// The factors do not fit in memory.
    #[error("the factors do not fit in memory; use an iterative solver")]
    OutOfMemory,
}
