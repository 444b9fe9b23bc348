//! Running once, or until the estimated error meets its target.

use super::record;
use super::result::{Solution, Unfinished};
use crate::{Cause, Error, Options, State, System};

/// A run is tightened until its estimated error is this share of the target, since the estimate may be low.
const TARGET_SHARE: f64 = 0.5;

/// The least and the most that one more run multiplies the tolerances by.
const TIGHTENING: [f64; 2] = [1e-4, 0.3];

/// Below this `rtol`, the run that estimates the error would be lost in rounding.
const LEAST_RTOL: f64 = 1e-13;

const MAX_RUNS: usize = 12;

/// Integrates from `span[0]` to `span[1]`, or to a terminal event.
///
/// If the end is infinite and there are output times, it stops at the last of those.
/// [`Options::output`] chooses the states to keep, and [`Options::dense_output`] adds an interpolant.
///
/// ```
/// use limm_core::{Options, Output, ode, solve};
///
/// let options = Options::new().output(Output::Times(vec![0.5, 1.0]));
/// let solution = solve(ode(|_, y, f| f[0] = -y[0]), [0.0, 1.0], &[1.0], options)?;
/// assert!((solution.states[[0, 0]] - (-0.5f64).exp()).abs() < 1e-5);
/// # Ok::<(), limm_core::Error>(())
/// ```
///
/// # Errors
/// If the input is refused or the integration cannot go on. The error holds what was computed.
pub fn solve(
    mut system: impl System,
    span: [f64; 2],
    y0: &(impl State + ?Sized),
    options: Options,
) -> Result<Solution, Unfinished> {
    solve_to_target(&mut system, span, &y0.values(), options)
}

fn solve_to_target(
    system: &mut dyn System,
    span: [f64; 2],
    y0: &[f64],
    mut options: Options,
) -> Result<Solution, Unfinished> {
    let mut run = |options: &Options| match record::run(system, span, y0, options.clone()) {
        (Ok(rtol), solution) => Ok((rtol, solution)),
        (Err(error), solution) => Err(Unfinished { error, solution: Box::new(solution) }),
    };
    let (mut rtol, mut solution) = run(&options)?;
    let Some(target) = options.settings().error_target else { return Ok(solution) };
    for runs in 1.. {
        let excess = solution.estimated_error.unwrap_or(0.0) / (TARGET_SHARE * target);
        if excess <= 1.0 {
            return Ok(solution);
        }
        let factor = (0.5 / excess).clamp(TIGHTENING[0], TIGHTENING[1]).max(LEAST_RTOL / rtol);
        if factor > 0.9 || runs == MAX_RUNS {
            break;
        }
        options = options.tightened(factor);
        (rtol, solution) = match run(&options) {
            // What worked at a looser tolerance has met the limits of the arithmetic or of the steps.
            Err(failure) if failure.error.cause().is_some_and(|cause| !cause.is_fatal()) => break,
            outcome => outcome?,
        };
    }
    let cause = Cause::Inaccurate { estimated: solution.estimated_error.unwrap_or(0.0) };
    let t = solution.times.last().copied().unwrap_or(span[0]);
    Err(Unfinished { error: Error::at(t, cause), solution: Box::new(solution) })
}
