//! What can go wrong with a series.

use std::io;
use std::path::{Path, PathBuf};

/// Why a series cannot be written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message explains its fields")]
pub enum SeriesError {
    /// The name gives no format.
    #[error("{} names no format of a series; end it in .pvd or .npy", path.display())]
    #[non_exhaustive]
    Format { path: PathBuf },
    /// The fields cannot be told apart.
    #[error("the fields are named {names:?}; give one or more printable names that differ")]
    #[non_exhaustive]
    Names { names: Vec<String> },
    /// A state does not fit the grid.
    #[error("the state has length {found}; give it {fields} or more fields of {each} values")]
    #[non_exhaustive]
    Length { found: usize, fields: usize, each: usize },
    /// A time is not finite.
    #[error("the time of a frame is {t}; it must be finite")]
    #[non_exhaustive]
    Time { t: f64 },
    /// The system refuses a file.
    #[error("cannot write {} ({source}); choose another path", path.display())]
    #[non_exhaustive]
    Io { path: PathBuf, source: io::Error },
}

/// Names the file in the error of `work`.
pub(super) fn writing<T>(
    path: &Path,
    work: impl FnOnce() -> io::Result<T>,
) -> Result<T, SeriesError> {
    work().map_err(|source| SeriesError::Io { path: path.into(), source })
}
