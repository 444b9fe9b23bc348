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

/// What a closure may return: a plain `T` if it cannot fail, or else a `Result<T, CallbackError>`.
/// No other type can implement it.
#[diagnostic::on_unimplemented(
    message = "this callback must return `{T}` or `Result<{T}, CallbackError>`, not `{Self}`",
    note = "write results into the slice that the callback is given, and end the closure with `;`"
)]
pub trait Outcome<T = ()>: Sealed<T> {
    #[doc(hidden)]
    fn into_result(self) -> Result<T, CallbackError>;
}

/// Public in a private module, so that no other crate can name it.
pub trait Sealed<T> {}

impl<T> Sealed<T> for T {}

impl<T> Outcome<T> for T {
    fn into_result(self) -> Result<T, CallbackError> {
        Ok(self)
    }
}

impl<T> Sealed<T> for Result<T, CallbackError> {}

impl<T> Outcome<T> for Result<T, CallbackError> {
    fn into_result(self) -> Self {
        self
    }
}
