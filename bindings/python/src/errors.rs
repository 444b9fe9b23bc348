//! The core's errors as Python exceptions, and Python's exceptions on their way through the core.

use std::cell::RefCell;

use limm_core::{CallbackError, CheckpointError, Error, InputError};
use pyo3::exceptions::{PyException, PyMemoryError, PyValueError};
use pyo3::prelude::*;

pyo3::create_exception!(
    limm._native,
    Failure,
    PyException,
    "This very run has stopped. The arguments are a message, the name of the cause and the time."
);

thread_local! {
    /// The first exception from a callback. It waits here, since the core may do without a result
    /// that it has asked for, or report the failure in its own words.
    static RAISED: RefCell<Option<PyErr>> = const { RefCell::new(None) };
}

/// Runs Python for the core. An exception ends the core's call, and is kept for [`reraise`].
pub(crate) fn callback<T>(
    call: impl FnOnce(Python<'_>) -> PyResult<T>,
) -> Result<T, CallbackError> {
    Python::attach(|py| {
        call(py).map_err(|error| {
            RAISED.set(RAISED.take().or(Some(error)));
            CallbackError::fatal("it raised an exception")
        })
    })
}

pub(crate) fn reraise() -> PyResult<()> {
    RAISED.take().map_or(Ok(()), Err)
}

pub(crate) fn exception(error: Error) -> PyErr {
    let message = error.to_string();
    match error {
        Error::Integration { t, cause, .. } => {
            let name: String =
                format!("{cause:?}").chars().take_while(char::is_ascii_alphanumeric).collect();
            Failure::new_err((message, name, t))
        }
        Error::Input(InputError::Memory(_)) => PyMemoryError::new_err(message),
        Error::Checkpoint { reason: CheckpointError::Io(error), .. } => {
            std::io::Error::new(error.kind(), message).into()
        }
        _ => PyValueError::new_err(message),
    }
}
