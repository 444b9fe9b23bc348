//! CVODE's return codes, and which of them each failure of limm gets.

use std::ffi::{c_int, c_long};

use limm_core::{Callback, Cause, Error, InputError};

macro_rules! flags {
    ($table:ident: $($name:ident = $value:literal),* $(,)?) => {
        $(#[allow(dead_code, reason = "some codes are only ever named")]
        pub const $name: c_int = $value;)*
        pub const $table: &[(c_int, &str)] = &[$(($value, stringify!($name))),*];
    };
}

flags! { MAIN:
    CV_SUCCESS = 0, CV_TSTOP_RETURN = 1, CV_ROOT_RETURN = 2, CV_WARNING = 99,
    CV_TOO_MUCH_WORK = -1, CV_TOO_MUCH_ACC = -2, CV_ERR_FAILURE = -3, CV_CONV_FAILURE = -4,
    CV_LINIT_FAIL = -5, CV_LSETUP_FAIL = -6, CV_LSOLVE_FAIL = -7, CV_RHSFUNC_FAIL = -8,
    CV_FIRST_RHSFUNC_ERR = -9, CV_REPTD_RHSFUNC_ERR = -10, CV_UNREC_RHSFUNC_ERR = -11,
    CV_RTFUNC_FAIL = -12, CV_NLS_INIT_FAIL = -13, CV_NLS_SETUP_FAIL = -14, CV_CONSTR_FAIL = -15,
    CV_NLS_FAIL = -16, CV_MEM_FAIL = -20, CV_MEM_NULL = -21, CV_ILL_INPUT = -22,
    CV_NO_MALLOC = -23, CV_BAD_K = -24, CV_BAD_T = -25, CV_BAD_DKY = -26, CV_TOO_CLOSE = -27,
    CV_VECTOROP_ERR = -28, CV_PROJ_MEM_NULL = -29, CV_PROJFUNC_FAIL = -30,
    CV_REPTD_PROJFUNC_ERR = -31, CV_UNRECOGNIZED_ERR = -99,
}

flags! { LINEAR:
    CVLS_SUCCESS = 0, CVLS_MEM_NULL = -1, CVLS_LMEM_NULL = -2, CVLS_ILL_INPUT = -3,
    CVLS_MEM_FAIL = -4, CVLS_PMEM_NULL = -5, CVLS_JACFUNC_UNRECVR = -6, CVLS_JACFUNC_RECVR = -7,
    CVLS_SUNMAT_FAIL = -8, CVLS_SUNLS_FAIL = -9,
}

flags! { DIAGONAL:
    CVDIAG_SUCCESS = 0, CVDIAG_MEM_NULL = -1, CVDIAG_LMEM_NULL = -2, CVDIAG_ILL_INPUT = -3,
    CVDIAG_MEM_FAIL = -4, CVDIAG_INV_FAIL = -5, CVDIAG_RHSFUNC_UNRECVR = -6,
    CVDIAG_RHSFUNC_RECVR = -7,
}

pub fn name(table: &[(c_int, &'static str)], flag: c_long) -> &'static str {
    table.iter().find(|(value, _)| c_long::from(*value) == flag).map_or("NONE", |(_, name)| name)
}

/// A negative return code, with the message for the error handler.
#[derive(Clone, Debug)]
pub struct Failure {
    pub flag: c_int,
    pub message: String,
}

pub type Outcome<T = ()> = Result<T, Failure>;

impl Failure {
    pub fn new(flag: c_int, message: impl Into<String>) -> Self {
        Self { flag, message: message.into() }
    }

    pub fn with_flag(self, flag: c_int) -> Self {
        Self { flag, ..self }
    }
}

impl std::fmt::Display for Failure {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(&self.message)
    }
}

impl std::error::Error for Failure {}

pub fn require(holds: bool, flag: c_int, message: &str) -> Outcome {
    if holds { Ok(()) } else { Err(Failure::new(flag, message)) }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let flag = match &error {
            Error::Input(InputError::Memory(_)) => CV_MEM_FAIL,
            _ => error.cause().map_or(CV_ILL_INPUT, flag_of),
        };
        Self::new(flag, error.to_string())
    }
}

fn flag_of(cause: &Cause) -> c_int {
    match cause {
        Cause::StepLimit { .. } => CV_TOO_MUCH_WORK,
        Cause::ToleranceTooSmall { .. } => CV_TOO_MUCH_ACC,
        Cause::StepUnderflow { .. } | Cause::Overflow | Cause::TimeResolution { .. } => {
            CV_ERR_FAILURE
        }
        Cause::Negative { .. } => CV_CONSTR_FAIL,
        Cause::MatrixTooLarge => CV_MEM_FAIL,
        Cause::EventsAccumulate { .. } => CV_ILL_INPUT,
        Cause::Rejected { callback: Callback::Rhs, .. } => CV_REPTD_RHSFUNC_ERR,
        Cause::Callback { callback, error, .. } => {
            // A rank whose own callback succeeded knows only which one failed elsewhere.
            error.downcast_ref::<Failure>().map_or_else(|| fatal_flag(*callback), |own| own.flag)
        }
        Cause::Rejected { callback, .. } | Cause::NonFinite { callback, .. }
            if matches!(callback, Callback::Event | Callback::ErrorWeights) =>
        {
            fatal_flag(*callback)
        }
        _ => CV_CONV_FAILURE,
    }
}

fn fatal_flag(callback: Callback) -> c_int {
    match callback {
        Callback::Rhs => CV_RHSFUNC_FAIL,
        Callback::Jacobian => CV_LSETUP_FAIL,
        Callback::Event => CV_RTFUNC_FAIL,
        Callback::ErrorWeights => CV_ILL_INPUT,
        _ => CV_LSOLVE_FAIL,
    }
}
