//! How a callback succeeds or fails.

use std::error::Error;
use std::fmt;

/// What a callback returns.
pub type CallbackResult = Result<(), CallbackError>;

/// The failure of a callback. In a callback, `?` makes any error [`Fatal`](Self::Fatal).
#[derive(Debug)]
#[non_exhaustive]
pub enum CallbackError {
    /// The state is outside the function's domain: try a shorter step.
    Retry,
    /// Stop, and hand this error back in [`Cause::Callback`](crate::Cause::Callback).
    Fatal(Box<dyn Error + Send + Sync>),
}

impl CallbackError {
    /// A fatal failure from an error or a message.
    pub fn fatal(error: impl Into<Box<dyn Error + Send + Sync>>) -> Self {
        Self::Fatal(error.into())
    }
}

impl fmt::Display for CallbackError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Retry => formatter.write_str("the state is outside the function's domain"),
            Self::Fatal(error) => error.fmt(formatter),
        }
    }
}

impl<E: Error + Send + Sync + 'static> From<E> for CallbackError {
    fn from(error: E) -> Self {
        Self::fatal(error)
    }
}

/// What a closure may return: a plain `T` if it cannot fail, or else a `Result`.
pub trait Outcome<T = ()> {
    /// The same as a `Result`.
    fn into_result(self) -> Result<T, CallbackError>;
}

impl<T> Outcome<T> for T {
    fn into_result(self) -> Result<T, CallbackError> {
        Ok(self)
    }
}

impl<T> Outcome<T> for Result<T, CallbackError> {
    fn into_result(self) -> Self {
        self
    }
}
