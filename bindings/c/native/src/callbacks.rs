//! The caller's functions. Each gets the `user` pointer of `limm_create`.

use std::ffi::{c_int, c_void};

use limm_core::{CallbackError, CallbackResult};

/// Writes a function of `(t, y)`: `f`, `q`, `df/dt`, or the entries of a mass matrix.
pub type FieldFn =
    Option<extern "C" fn(t: f64, y: *const f64, out: *mut f64, user: *mut c_void) -> c_int>;

/// Writes `F(t, y, y')`, where `slope` is `y'`.
pub type ResidualFn = Option<
    extern "C" fn(
        t: f64,
        y: *const f64,
        slope: *const f64,
        out: *mut f64,
        user: *mut c_void,
    ) -> c_int,
>;

/// Writes the entries of `df/dy`, which arrive zeroed. `f` is `f(t, y)`.
pub type JacobianFn = Option<
    extern "C" fn(t: f64, y: *const f64, f: *const f64, out: *mut f64, user: *mut c_void) -> c_int,
>;

/// Writes the product of `df/dy` with `v`. `f` is `f(t, y)`.
pub type ProductFn = Option<
    extern "C" fn(
        t: f64,
        y: *const f64,
        f: *const f64,
        v: *const f64,
        out: *mut f64,
        user: *mut c_void,
    ) -> c_int,
>;

/// Writes `M v`.
pub type MassProductFn =
    Option<extern "C" fn(v: *const f64, out: *mut f64, user: *mut c_void) -> c_int>;

/// Sets up to solve with `M - gamma J`. If `refresh` is 0, only `gamma` is new.
pub type PrepareFn = Option<
    extern "C" fn(
        t: f64,
        y: *const f64,
        f: *const f64,
        gamma: f64,
        refresh: c_int,
        user: *mut c_void,
    ) -> c_int,
>;

/// Writes the solution `x` of `(M - gamma J) x = rhs`, or an approximation of it.
pub type SolveFn = Option<
    extern "C" fn(
        t: f64,
        y: *const f64,
        gamma: f64,
        rhs: *const f64,
        x: *mut f64,
        user: *mut c_void,
    ) -> c_int,
>;

/// Writes the value whose change of sign is this event.
pub type EventFn = Option<
    extern "C" fn(event: c_int, t: f64, y: *const f64, value: *mut f64, user: *mut c_void) -> c_int,
>;

/// Changes the state at this event.
pub type ResetFn =
    Option<extern "C" fn(event: c_int, t: f64, y: *mut f64, user: *mut c_void) -> c_int>;

/// Replaces each of `count` numbers by its sum over all ranks, with the same bits on each.
pub type SumFn = Option<extern "C" fn(sums: *mut f64, count: c_int, user: *mut c_void) -> c_int>;

/// Writes the derivative of `f` by this parameter.
pub type ParameterFn = Option<
    extern "C" fn(
        t: f64,
        y: *const f64,
        parameter: c_int,
        out: *mut f64,
        user: *mut c_void,
    ) -> c_int,
>;

/// Writes the product of the transpose of `df/dy`, or of `df/dp`, with `w`.
pub type TransposedFn = Option<
    extern "C" fn(t: f64, y: *const f64, w: *const f64, out: *mut f64, user: *mut c_void) -> c_int,
>;

/// Writes an objective's term for the time of this index, and its gradient by `y`, which arrives zeroed.
pub type DatumFn = Option<
    extern "C" fn(
        index: i64,
        y: *const f64,
        value: *mut f64,
        gradient: *mut f64,
        user: *mut c_void,
    ) -> c_int,
>;

/// Writes an objective's integrand, and its gradient by `y`, which arrives zeroed.
pub type IntegrandFn = Option<
    extern "C" fn(
        t: f64,
        y: *const f64,
        value: *mut f64,
        gradient: *mut f64,
        user: *mut c_void,
    ) -> c_int,
>;

/// Reads the return code of a callback, which is absent only if it is optional.
pub(crate) fn verdict(code: Option<c_int>) -> CallbackResult {
    match code.unwrap_or(0) {
        0 => Ok(()),
        1.. => Err(CallbackError::Retry),
        code => Err(CallbackError::fatal(format!("it returned {code}"))),
    }
}
