//! The program's functions.

use std::ffi::{c_char, c_int, c_void};

use limm_core::{CallbackError, CallbackResult};

use crate::flags::{Failure, Outcome};
use crate::matrix::SunMatrix;
use crate::vector::NVector as V;

pub type Data = *mut c_void;
pub type Rhs = extern "C" fn(f64, V, V, Data) -> c_int;
pub type Roots = extern "C" fn(f64, V, *mut f64, Data) -> c_int;
pub type Weights = extern "C" fn(V, V, Data) -> c_int;
pub type Monitor = extern "C" fn(*const c_void, Data) -> c_int;
pub type ErrorHandler = extern "C" fn(c_int, *const c_char, *const c_char, *mut c_char, Data);
pub type Jacobian = extern "C" fn(f64, V, V, SunMatrix, Data, V, V, V) -> c_int;
pub type LinearSystem =
    extern "C" fn(f64, V, V, SunMatrix, c_int, &mut c_int, f64, Data, V, V, V) -> c_int;
pub type ProductSetup = extern "C" fn(f64, V, V, Data) -> c_int;
pub type Product = extern "C" fn(V, V, f64, V, V, Data, V) -> c_int;
pub type PreconditionerSetup = extern "C" fn(f64, V, V, c_int, &mut c_int, f64, Data) -> c_int;
pub type PreconditionerSolve = extern "C" fn(f64, V, V, V, V, f64, f64, c_int, Data) -> c_int;
pub type LocalRhs = extern "C" fn(i64, f64, V, V, Data) -> c_int;
pub type Exchange = extern "C" fn(i64, f64, V, Data) -> c_int;

/// A function that fills the attached matrix.
#[derive(Clone, Copy)]
pub enum MatrixFunction {
    Jacobian(Jacobian),
    /// It writes `I - gamma J`.
    LinearSystem(LinearSystem),
}

/// The functions that belong to a linear solver. Attaching another one clears them.
#[derive(Clone, Copy, Default)]
pub struct LinearCallbacks {
    pub matrix: Option<MatrixFunction>,
    pub product_setup: Option<ProductSetup>,
    pub product: Option<Product>,
    pub preconditioner_setup: Option<PreconditionerSetup>,
    pub preconditioner_solve: Option<PreconditionerSolve>,
}

/// Reads a return code by CVODE's rule: a positive one is recoverable, and a negative one is `flag`.
pub fn recoverable(code: c_int, flag: c_int) -> CallbackResult {
    if code > 0 { Err(CallbackError::Retry) } else { Ok(strict(code, flag)?) }
}

/// Reads the return code of a function that has no recoverable failure.
pub fn strict(code: c_int, flag: c_int) -> Outcome {
    if code == 0 { Ok(()) } else { Err(Failure::new(flag, format!("it returned {code}"))) }
}

/// The error for a function that the solver was promised, and that the program has since unset.
pub fn withdrawn() -> CallbackError {
    CallbackError::fatal("it was withdrawn during a step; change callbacks after CVode returns")
}
