//! A solver's life, and the guard around every call.

use std::cell::{Cell, RefCell};
use std::ffi::{CString, c_char, c_int, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::arrays::count;
use crate::callbacks::{FieldFn, ResidualFn};
use crate::model::Model;
use crate::slope::LentSlope;
use crate::state::State;
use crate::status::*;

/// A problem, its options and its run.
pub struct Handle {
    /// Borrowed for the length of a call, so that a callback's call finds it taken.
    state: RefCell<State>,
    /// The one thing that a callback may ask for.
    slope: LentSlope,
    has_panicked: Cell<bool>,
    message: RefCell<CString>,
}

thread_local! {
    /// The message of the latest failure that had no solver to keep it.
    static ORPHAN_MESSAGE: RefCell<CString> = RefCell::default();
}

/// Runs `body`, keeps the message of its failure, and lets no panic reach C.
fn guard(handle: Option<&Handle>, body: impl FnOnce() -> Outcome) -> c_int {
    let outcome = catch_unwind(AssertUnwindSafe(body)).unwrap_or_else(|_| {
        handle.inspect(|handle| handle.has_panicked.set(true));
        Err(bug())
    });
    let Err(Failure { status, message }) = outcome else { return LIMM_OK };
    let message = CString::new(message).unwrap_or_default();
    match handle {
        Some(handle) => drop(handle.message.replace(message)),
        None => drop(ORPHAN_MESSAGE.try_with(|own| own.replace(message))),
    }
    status
}

fn bug() -> Failure {
    Failure::new(LIMM_INTERNAL_ERROR, "limm has a bug; free this solver, and please report it")
}

fn busy<E>(_: E) -> Failure {
    Failure::new(LIMM_OUT_OF_ORDER, "a callback cannot call its own solver; call it afterwards")
}

/// Runs a call on a solver.
pub(crate) fn enter(handle: Option<&Handle>, body: impl FnOnce(&mut State) -> Outcome) -> c_int {
    guard(handle, || {
        let handle = given("solver", handle)?;
        if handle.has_panicked.get() {
            return Err(bug());
        }
        body(&mut *handle.state.try_borrow_mut().map_err(busy)?)
    })
}

/// Runs a call that a callback makes on its own solver.
pub(crate) fn enter_from_callback(
    handle: Option<&Handle>,
    body: impl FnOnce(&LentSlope) -> Outcome,
) -> c_int {
    guard(handle, || body(&given("solver", handle)?.slope))
}

fn create(size: i64, model: Outcome<Model>, solver: Option<&mut *mut Handle>) -> c_int {
    guard(None, || {
        let solver = given("solver", solver)?;
        *solver = std::ptr::null_mut();
        let size = count("size", size)?;
        let model = model?;
        *solver = Box::into_raw(Box::new(Handle {
            slope: model.slope(),
            state: RefCell::new(State::new(size, model)),
            has_panicked: false.into(),
            message: RefCell::default(),
        }));
        Ok(())
    })
}

/// The version of the library, such as "0.1.0".
#[unsafe(no_mangle)]
pub extern "C" fn limm_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}

/// Makes a solver for `y' = rhs(t, y)` with `size` unknowns on this rank. Every callback gets `user`.
#[unsafe(no_mangle)]
pub extern "C" fn limm_create(
    size: i64,
    rhs: FieldFn,
    user: *mut c_void,
    solver: Option<&mut *mut Handle>,
) -> c_int {
    create(size, given("rhs", rhs).map(|_| Model::new(rhs, user)), solver)
}

/// The same for the implicit form `F(t, y, y') = 0`. Wherever this header says `f`, read `F` at a
/// fixed `y'`: the Jacobian is `dF/dy`, and a callback's argument `f` is the residual. `M` is `dF/dy'`,
/// and comes from differences unless it is given.
#[unsafe(no_mangle)]
pub extern "C" fn limm_create_implicit(
    size: i64,
    residual: ResidualFn,
    user: *mut c_void,
    solver: Option<&mut *mut Handle>,
) -> c_int {
    create(size, given("residual", residual).map(|_| Model::implicit(residual, user)), solver)
}

/// Frees a solver. A null one is ignored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn limm_free(solver: *mut Handle) -> c_int {
    // SAFETY: it is null or came from `limm_create`.
    let Some(handle) = (unsafe { solver.as_ref() }) else { return LIMM_OK };
    match guard(Some(handle), || handle.state.try_borrow_mut().map(drop).map_err(busy)) {
        LIMM_OK => guard(None, || {
            // SAFETY: it came from a box, and no call is using it.
            drop(unsafe { Box::from_raw(solver) });
            Ok(())
        }),
        status => status,
    }
}

/// The cause and remedy of this solver's latest failure. The text lasts until its next failure.
/// For a null solver, it is that of this thread's latest failed call without a solver.
#[unsafe(no_mangle)]
pub extern "C" fn limm_message(solver: Option<&Handle>) -> *const c_char {
    match solver {
        Some(handle) => handle.message.borrow().as_ptr(),
        None => ORPHAN_MESSAGE.try_with(|own| own.borrow().as_ptr()).unwrap_or(c"".as_ptr()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_a_status_and_ends_the_solver() {
        extern "C" fn rhs(_: f64, _: *const f64, _: *mut f64, _: *mut c_void) -> c_int {
            0
        }
        let mut solver = std::ptr::null_mut();
        assert_eq!(limm_create(1, Some(rhs), std::ptr::null_mut(), Some(&mut solver)), LIMM_OK);
        // SAFETY: the solver was just made, and is freed last.
        unsafe {
            assert_eq!(enter(solver.as_ref(), |_| panic!("a bug")), LIMM_INTERNAL_ERROR);
            assert_eq!(enter(solver.as_ref(), |_| Ok(())), LIMM_INTERNAL_ERROR);
            assert_eq!(limm_free(solver), LIMM_OK);
        }
    }
}
