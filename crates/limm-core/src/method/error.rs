//! Why a method or a method file is refused.

use std::io;
use std::path::PathBuf;

use super::MAX_STEPS;

/// Why coefficients do not make a usable method.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum MethodError {
    /// The number of steps is out of range.
    #[error("a method has 1 to {MAX_STEPS} steps (one fewer than it has alphas), not {0}")]
    Steps(usize),
    /// A list has the wrong length.
    #[error("{name} has {found} entries, but this number of steps needs {expected}")]
    #[non_exhaustive]
    Length {
        /// The list.
        name: &'static str,
        /// The length it needs.
        expected: usize,
        /// The length it has.
        found: usize,
    },
    /// The named list holds NaN or a value beyond the range of `f64`.
    #[error("{0} holds a value that is not a finite number")]
    NotFinite(&'static str),
    /// The coefficients of the new point are not those of the general form.
    #[error("index 0 is the new point: alpha must start with 1, and beta and nu with 0")]
    NewPoint,
    /// The abscissae or step ratios describe no grid.
    #[error("steps must be positive and finite, so that 0 < c_1 < c_2 < ...")]
    Grid,
    /// A condition for order one fails.
    #[error("the method is inconsistent: {condition} must be 0 but is {residual:e}")]
    #[non_exhaustive]
    Inconsistent {
        /// The sum that must vanish.
        condition: &'static str,
        /// Its value.
        residual: f64,
    },
    /// The root condition fails.
    #[error(
        "the method is not zero-stable: the roots of rho must lie in the unit disc and be simple \
         on its edge, but one breaks this at modulus {modulus:.6}; change the alphas"
    )]
    #[non_exhaustive]
    ZeroUnstable {
        /// The largest modulus among the roots of rho besides the principal one.
        modulus: f64,
    },
    /// No coefficients with the same alphas keep the order on the given grid.
    #[error("the method cannot keep its order on this grid; vary the steps more gently")]
    OrderLost,
    /// A step's linear system is singular at the given `z`, or the result overflows.
    #[error("the stability matrix is not finite at this z; avoid z * mu_(-1) = 1 and huge values")]
    MatrixNotFinite,
    /// The method would amplify stiff components, so it cannot be in a set.
    #[error(
        "the method is unfit for stiff problems: it needs mu_(-1) > 0 and damping at infinity \
         below 1, but has {mu:.6} and {damping:.6}; change the alphas"
    )]
    #[non_exhaustive]
    NotStiffStable {
        /// `mu_{-1}`.
        mu: f64,
        /// The damping at infinity.
        damping: f64,
    },
    /// The method or name breaks the stated rule of method sets.
    #[error("a method set needs {0}")]
    SetRule(&'static str),
}

/// Why a method file cannot be read or written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum MethodFileError {
    /// The file system refused.
    #[error("cannot access the method file {}: {cause}", path.display())]
    #[non_exhaustive]
    Io {
        /// The file.
        path: PathBuf,
        /// What the system reported.
        cause: io::Error,
    },
    /// The content is far larger than any method set.
    #[error("not a method file: it is larger than {limit} bytes")]
    #[non_exhaustive]
    TooLarge {
        /// The largest size that is read.
        limit: usize,
    },
    /// The bytes are not Unicode text.
    #[error("the method file is not UTF-8 or UTF-16 text; save it as UTF-8")]
    Encoding,
    /// The text is not JSON of the expected shape.
    #[error("not a valid method file: {0}")]
    Malformed(String),
    /// A later release wrote the file.
    #[error("the method file has version {found}, but this release reads up to {newest}; upgrade")]
    #[non_exhaustive]
    NewerVersion {
        /// The file's version.
        found: u64,
        /// The newest version that this release reads.
        newest: u64,
    },
    /// A method in the file is unusable.
    #[error("order {order} in the method file: {cause}")]
    #[non_exhaustive]
    Method {
        /// The method's place in the file.
        order: usize,
        /// What is wrong with it.
        cause: MethodError,
    },
}
