//! The time loop: starts, stops, rejections and outputs.

use limm_core::Cause;
use limm_core::internals::{Start, settle};

use super::method::{Failure, Method, Step, Tools};
use crate::Result;
use crate::course::{Course, Leg, Samples};

/// A step may be stretched this much to save a short one before a stop.
const STRETCH: f64 = 1.05;

/// Rejections in a row after which the step has shrunk by over 30 digits.
const MAX_FAILURES: usize = 60;

pub(super) fn run(
    method: &mut dyn Method,
    tools: &mut Tools<'_, '_>,
    course: &Course<'_>,
    max_steps: u64,
    observer: &mut dyn FnMut(Step<'_>),
) -> Result<Samples> {
    let mut samples = Samples::for_course(course);
    let mut y = course.y0.to_vec();
    for leg in course.legs(&tools.context.host.description().discontinuities) {
        let mut t = leg.start;
        let mut times = leg.times;
        let at = |t: f64| move |error| format!("at t = {t:?}, {error}");
        start(method, tools, &leg, &mut y).map_err(Into::into).map_err(at(t))?;
        let mut order = 1;
        loop {
            while let Some(&time) = times.first().filter(|&&time| time <= t) {
                match method.interpolant().filter(|_| time < t) {
                    Some(step) => step.interpolate(order, time - t, &mut y),
                    None => y.copy_from_slice(method.y()),
                }
                samples.states.extend_from_slice(&y);
                times = &times[1..];
            }
            if t == leg.end {
                break;
            }
            if tools.context.host.stats().steps >= max_steps {
                return Err(at(t)("the step limit is reached; raise --max-steps".into()).into());
            }
            let stop = times.first().filter(|_| method.interpolant().is_none()).unwrap_or(&leg.end);
            let from = t;
            (t, order) = march(method, tools, t, *stop).map_err(at(t))?;
            observer(Step { t, size: t - from, order, y: method.y() });
        }
        y.copy_from_slice(method.y());
    }
    Ok(Samples { steps: tools.context.host.stats().steps, ..samples })
}

fn start(
    method: &mut dyn Method,
    Tools { context, norm }: &mut Tools<'_, '_>,
    leg: &Leg<'_>,
    y: &mut [f64],
) -> std::result::Result<(), Failure> {
    context.host.stats_mut().starts += 1;
    context.host.confine(leg.window[0], leg.window[1]);
    context.linear.moved();
    let [f, slope, a, b, c] = &mut std::array::from_fn(|_| vec![0.0; y.len()]);
    let time_scale = if leg.end > leg.start { leg.end - leg.start } else { 1.0 };
    let mut start = Start { t: leg.start, time_scale, y, f, slope, norm, scratch: [a, b, c] };
    settle(&mut start, context)?;
    let size = start.first_step(context)?;
    method.start(y, slope, size);
    Ok(())
}

/// Takes one step toward `stop`, and returns its end and its order.
fn march(
    method: &mut dyn Method,
    tools: &mut Tools<'_, '_>,
    t: f64,
    stop: f64,
) -> Result<(f64, usize)> {
    tools.norm.weigh(tools.context.host, method.y()).map_err(Failure::from)?;
    let mut last_failure = None;
    for failures in 0..MAX_FAILURES {
        let (size, order) = method.proposal();
        let lands = stop - t <= if failures == 0 { STRETCH * size } else { size };
        let (h, end) = if lands { (stop - t, stop) } else { (size, t + size) };
        if !lands && !(h > 4.0 * f64::EPSILON * t) {
            break;
        }
        let attempt = method.attempt(tools, t, h);
        let counts = &mut tools.context.host.stats_mut().rejections;
        *match attempt {
            Ok(error) if error <= 1.0 => {
                method.accept(tools, error);
                tools.context.host.stats_mut().steps += 1;
                return Ok((end, order));
            }
            Ok(_) => &mut counts.error_test,
            Err(fatal @ Failure::Core(Cause::Callback { .. } | Cause::MatrixTooLarge)) => {
                return Err(fatal.into());
            }
            Err(Failure::Newton) => &mut counts.correction,
            Err(Failure::Core(Cause::Factorization(_) | Cause::LinearSolver { .. })) => {
                &mut counts.linear_solver
            }
            Err(Failure::Core(_)) => &mut counts.domain,
        } += 1;
        method.reject(tools, attempt.as_ref().ok().copied());
        last_failure = attempt.err();
    }
    let underflow = "the step size has vanished; check whether the solution blows up there";
    Err(last_failure.map_or(underflow.into(), Into::into))
}
