//! The checks that many kinds of input share.

use crate::InputError;

pub(crate) fn check_length(
    what: &'static str,
    found: usize,
    expected: usize,
) -> Result<(), InputError> {
    (found == expected).then_some(()).ok_or(InputError::Length { what, expected, found })
}

pub(crate) fn check_finite(what: &'static str, values: &[f64]) -> Result<(), InputError> {
    first_non_finite(values).map_or(Ok(()), |index| Err(InputError::NonFinite { what, index }))
}

pub(crate) fn first_non_finite(values: &[f64]) -> Option<usize> {
    // The pass without an early exit is the one that is vectorised.
    let all_finite = values.iter().fold(true, |finite, value| finite & value.is_finite());
    if all_finite { None } else { values.iter().position(|value| !value.is_finite()) }
}

/// Refuses a time outside the interval, whose ends may come in either order.
pub(crate) fn check_time(
    what: &'static str,
    t: f64,
    [from, to]: [f64; 2],
) -> Result<(), InputError> {
    let is_inside = (from.min(to)..=from.max(to)).contains(&t);
    is_inside.then_some(()).ok_or(InputError::Time { what, t, from, to })
}

/// The end may be infinite.
pub(crate) fn check_span([start, end]: [f64; 2]) -> Result<(), InputError> {
    let end = if end.is_infinite() { start } else { end };
    check_finite("the time span", &[start, end])?;
    check_finite("the length of the time span", &[end - start])
}
