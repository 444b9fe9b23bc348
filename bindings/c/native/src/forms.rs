//! What the conservative form, the implicit form and DAEs of index 2 add to a problem.

use std::ffi::c_int;

use crate::arrays::Array;
use crate::callbacks::FieldFn;
use crate::handle::{Handle, enter, enter_from_callback};
use crate::status::{Failure, given};

/// Makes the problem the conservative form `d/dt q(t, y) = f(t, y)`, where `storage` writes `q`.
/// `M` is then `dq/dy`, and comes from differences unless it is given.
#[unsafe(no_mangle)]
pub extern "C" fn limm_set_storage(solver: Option<&Handle>, storage: FieldFn) -> c_int {
    enter(solver, |state| state.model()?.set_storage(Some(given("storage", storage)?)))
}

/// Gives the implicit form a guess of `y'` for every later start. The default is zero. The solver
/// corrects it, so it matters only if `F` is not linear in `y'`. After this call, the next
/// `limm_restart` keeps nothing.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn limm_set_initial_slope(
    solver: Option<&Handle>,
    slope: *const f64,
    length: i64,
) -> c_int {
    // SAFETY: the crate's contract.
    let slope = unsafe { Array::new("slope", slope, length) };
    enter(solver, |state| state.set_initial_slope(slope.read(Some(state.size()))?))
}

/// Writes the `y'` that belongs to the `t` and `y` of the running callback, in the implicit form. The
/// Jacobian, its product and both halves of a preconditioner may call this on their own solver.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn limm_get_slope(
    solver: Option<&Handle>,
    slope: *mut f64,
    length: i64,
) -> c_int {
    // SAFETY: the crate's contract.
    let mut slope = unsafe { Array::new("slope", slope, length) };
    enter_from_callback(solver, |lent| lent.copy_to(&mut slope))
}

/// Marks each unknown of index 2 with 1, and the others with 0. The pressure in an incompressible flow
/// is such an unknown. If no rank marks any, the solver looks for them itself.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn limm_set_index_two(
    solver: Option<&Handle>,
    marks: *const c_int,
    length: i64,
) -> c_int {
    // SAFETY: the crate's contract.
    let marks = unsafe { Array::new("marks", marks, length) };
    enter(solver, |state| {
        let marks = marks.read(Some(state.size()))?;
        if let Some(mark) = marks.iter().find(|mark| !matches!(mark, 0 | 1)) {
            return Err(Failure::input(format!(
                "a mark is {mark}; give 1 for index 2, and else 0"
            )));
        }
        state.model()?.set_index_two((0..marks.len()).filter(|&i| marks[i] == 1).collect());
        Ok(())
    })
}
