//! Timing a system's callbacks. This is the one place that reads a clock.

use std::time::Instant;

use crate::host::{Calls, Host};
use crate::model::Structure;
use crate::validate::check_finite;
use crate::{Cause, Costs, Error, Shift, State, System};

/// A batch of calls is long enough for the clock once it takes this many seconds.
const BATCH_SECONDS: f64 = 1e-4;

const MAX_BATCH: u32 = 1 << 12;

/// The batches of which the fastest counts.
const REPEATS: usize = 3;

/// Times each callback of the system at `(t, y)`, for [`with_costs`](crate::SystemExt::with_costs).
///
/// A slow callback is called four times. The figures differ from run to run, and with them may the
/// solver's choices: write them into the program where results must repeat to the last bit.
///
/// # Errors
/// If the input is refused, or a callback fails at this state.
pub fn measure_costs(
    system: impl System,
    t: f64,
    y: &(impl State + ?Sized),
) -> Result<Costs, Error> {
    let y = y.values();
    check_finite("the state", &y)?;
    check_finite("the time", &[t])?;
    let mut host = Host::new(system, y.len())?;
    let structure = Structure::new(host.calls())?;
    time_all(host.calls(), &structure, t, &y).map_err(|cause| Error::at(t, cause))
}

fn time_all(
    host: &mut Calls<'_>,
    structure: &Structure,
    t: f64,
    y: &[f64],
) -> Result<Costs, Cause> {
    let mut f = vec![0.0; y.len()];
    let mut out = vec![0.0; y.len()];
    let mut costs = Costs::of_rhs(time(host, |host| host.rhs(t, y, &mut f))?);
    if let Some(pattern) = structure.pattern().filter(|_| host.description().jacobian.has_values())
    {
        limm_linalg::check_memory(8.0 * pattern.count() as f64).or(Err(Cause::MatrixTooLarge))?;
        let mut values = vec![0.0; pattern.count()];
        costs.jacobian = Some(time(host, |host| host.jacobian(t, y, &f, &mut values))?);
    }
    if host.description().jacobian_product {
        costs.jacobian_product =
            Some(time(host, |host| host.jacobian_product(t, y, &f, y, &mut out))?);
    }
    if host.description().shifted.is_some() {
        // The work of a set-up seldom depends on gamma, and a tiny one keeps the matrix regular.
        let shift = Shift { f: Some(&f), ..Shift::new(t, y, 1e-9) };
        costs.prepare_shifted = Some(time(host, |host| host.prepare_shifted(shift))?);
        costs.solve_shifted = Some(time(host, |host| host.solve_shifted(shift, &f, &mut out))?);
    }
    Ok(costs)
}

/// The seconds of one call, as the mean over ranks.
fn time<'a>(host: &mut Calls<'a>, mut call: impl FnMut(&mut Calls<'a>)) -> Result<f64, Cause> {
    let ranks = host.total([1.0])[0];
    let mut batch = |count: u32| {
        let start = Instant::now();
        (0..count).for_each(|_| call(host));
        host.checked([start.elapsed().as_secs_f64() / ranks]).map(|[seconds]| seconds)
    };
    let mut count = 1;
    while batch(count)? < BATCH_SECONDS && count < MAX_BATCH {
        count *= 2;
    }
    (0..REPEATS).try_fold(f64::MAX, |least, _| Ok(least.min(batch(count)? / f64::from(count))))
}
