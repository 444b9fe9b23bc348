//! The core's errors as Python exceptions.

use limm_core::{Cause, CheckpointError, Error, InputError};
use pyo3::exceptions::{PyException, PyMemoryError, PyValueError};
use pyo3::prelude::*;

pyo3::create_exception!(
    limm._native,
    Failure,
    PyException,
    "This very run has stopped. The arguments are a message, the name of the cause and the time."
);

pub(crate) fn exception(error: Error) -> PyErr {
    let message = error.to_string();
    match error {
        Error::Integration { t, cause, .. } => {
            let name: String =
                format!("{cause:?}").chars().take_while(char::is_ascii_alphanumeric).collect();
            raised_by_callback(cause).unwrap_or_else(|| Failure::new_err((message, name, t)))
        }
        Error::Input(InputError::Memory(_)) => PyMemoryError::new_err(message),
        Error::Checkpoint { reason: CheckpointError::Io(error), .. } => {
            std::io::Error::new(error.kind(), message).into()
        }
        _ => PyValueError::new_err(message),
    }
}

fn raised_by_callback(cause: Cause) -> Option<PyErr> {
    let Cause::Callback { error, .. } = cause else { return None };
    error.downcast().ok().map(|error| *error)
}
