//! Finding a Jacobian's pattern for a user.

use limm_linalg::Pattern;

use crate::derivatives::{Budget, Probe, find_pattern, typical_size};
use crate::host::{Calls, Host};
use crate::model::Structure;
use crate::point::Place;
use crate::validate::check_finite;
use crate::{Error, InputError, State, System};

/// Finds the pattern of `df/dy` from `f` alone, for [`with_pattern`](crate::SystemExt::with_pattern).
///
/// `f` is probed at each of the `times`, at random states near `y` and far from it, negative ones
/// included, so entries that vanish at `y` are found too. It may answer with NaN or
/// [`Retry`](crate::CallbackError::Retry) outside its domain. A coupling that is switched on only in a
/// narrow range of time or state can still be missed.
///
/// # Errors
/// If the input is not finite, `f` fails fatally, or the rows have hundreds of entries each.
pub fn detect_pattern(
    system: impl System,
    times: &[f64],
    y: &(impl State + ?Sized),
) -> Result<Pattern, Error> {
    let y = y.values();
    check_finite("the state", &y)?;
    check_finite("the times", times)?;
    let first =
        *times.first().ok_or(InputError::Length { what: "the times", expected: 1, found: 0 })?;
    let mut host = Host::new(system, y.len())?;
    let host = host.calls();
    let structure = Structure::new(host)?;
    host.require_one_rank("a pattern cannot be detected across ranks")?;
    let reach = 1e-2 * typical_size(&y);
    let mut probes = Vec::new();
    for place in times.iter().map(|&t| Place { t, y: &y }) {
        probes.extend(Probe::near(structure.constraints(), place, |_| reach));
        probes.extend(Probe::far(place));
    }
    let found = find_pattern(host, &probes, Budget::generous(y.len()), &mut Calls::rhs);
    found.map_err(|cause| Error::at(first, cause))
}
