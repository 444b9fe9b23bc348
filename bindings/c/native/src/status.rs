//! How a call ends.

use std::ffi::c_int;

use limm_core::{Cause, Error, InputError};

/// The call succeeded.
pub const LIMM_OK: c_int = 0;
/// An argument is null, has the wrong length, or is out of range.
pub const LIMM_BAD_INPUT: c_int = -1;
/// The call came before or after its time, or from within a callback.
pub const LIMM_OUT_OF_ORDER: c_int = -2;
/// The integration cannot go on. The solver keeps its last good state.
pub const LIMM_INTEGRATION_FAILED: c_int = -3;
/// A callback returned a negative number.
pub const LIMM_CALLBACK_FAILED: c_int = -4;
/// One call took the most steps allowed. Another call goes on from there.
pub const LIMM_STEP_LIMIT: c_int = -5;
/// A checkpoint could not be written or was refused.
pub const LIMM_CHECKPOINT_FAILED: c_int = -6;
/// The problem does not fit in memory.
pub const LIMM_OUT_OF_MEMORY: c_int = -7;
/// limm has a bug. The solver can only be freed.
pub const LIMM_INTERNAL_ERROR: c_int = -8;

pub(crate) struct Failure {
    pub(crate) status: c_int,
    pub(crate) message: String,
}

pub(crate) type Outcome<T = ()> = Result<T, Failure>;

impl Failure {
    pub(crate) fn new(status: c_int, message: impl Into<String>) -> Self {
        Self { status, message: message.into() }
    }

    pub(crate) fn input(message: impl Into<String>) -> Self {
        Self::new(LIMM_BAD_INPUT, message)
    }

    pub(crate) fn unknown(name: &str, value: c_int) -> Self {
        Self::input(format!(
            "{name} is {value}; give one of the constants that limm.h names for it"
        ))
    }
}

pub(crate) fn given<T>(name: &str, pointer: Option<T>) -> Outcome<T> {
    pointer.ok_or_else(|| Failure::input(format!("{name} is null; give a valid pointer")))
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let status = match (&error, error.cause()) {
            (Error::Input(InputError::Memory(_)), _) | (_, Some(Cause::MatrixTooLarge)) => {
                LIMM_OUT_OF_MEMORY
            }
            (Error::Checkpoint { .. }, _) => LIMM_CHECKPOINT_FAILED,
            (_, Some(Cause::StepLimit { .. })) => LIMM_STEP_LIMIT,
            (_, Some(Cause::Callback { .. })) => LIMM_CALLBACK_FAILED,
            (_, Some(_)) => LIMM_INTEGRATION_FAILED,
            (_, None) => LIMM_BAD_INPUT,
        };
        Self::new(status, error.to_string())
    }
}
