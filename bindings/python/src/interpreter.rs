//! Leaving the interpreter for the core, and coming back.

use pyo3::prelude::*;

use crate::errors::reraise;
use crate::warnings;

/// Does `work`, if need be without the interpreter lock, and then issues its warnings. A callback's
/// exception comes before any other outcome.
pub(crate) fn perform<T: Send>(
    py: Python<'_>,
    unlocked: bool,
    work: impl FnOnce() -> PyResult<T> + Send,
) -> PyResult<T> {
    let outcome = if unlocked { py.detach(work) } else { work() };
    let outcome = reraise().and(outcome);
    let warned = warnings::issue();
    outcome.and_then(|value| warned.map(|()| value))
}
