//! Probing `f` in time, for a forcing that a step would pass over.

use limm_linalg::kernels::{update, weighted_squares};

use crate::Cause;
use crate::error::tolerate;
use crate::linear::Context;
use crate::monitor::Monitor;
use crate::step::{Interval, Probing};

/// A step is sampled if it is this many times longer than the samples may be apart.
const LEAP: f64 = 2.0;

/// The most samples in one step.
const MAX_SAMPLES: f64 = 4096.0;

/// A step that has just been attempted.
#[derive(Clone, Copy, Debug)]
pub(super) struct Attempted {
    pub(super) interval: Interval,
    pub(super) has_passed: bool,
    /// How far apart the outputs are.
    pub(super) outputs: f64,
}

impl Attempted {
    /// Whether it is about to be accepted, though it is long enough to pass over a forcing.
    pub(super) fn is_leap(&self, monitor: &Monitor) -> bool {
        let Interval { t, h, .. } = self.interval;
        self.has_passed && h.abs() > LEAP * monitor.sample_spacing(t, self.outputs)
    }
}

/// Looks whether `f` changes with time over a step. Returns the size of a step to the first change, if
/// there is one in between and none at the end.
#[cold]
pub(super) fn seek_forcing(
    context: &mut Context<'_, '_>,
    monitor: &mut Monitor,
    probing: &mut Probing<'_>,
    attempted: Attempted,
) -> Result<Option<f64>, Cause> {
    let Interval { t, t_new, h } = attempted.interval;
    let size = h.abs();
    let is_leap = attempted.is_leap(monitor);
    if has_changed(context, probing, t_new, size)? {
        monitor.record_forcing(t, size, attempted.has_passed);
        return Ok(None);
    }
    monitor.record_lull();
    if !is_leap {
        return Ok(None);
    }
    let mut way = 0.0;
    loop {
        let spacing = monitor.sample_spacing(t + f64::copysign(way, h), attempted.outputs);
        let spacing = spacing.max(size / MAX_SAMPLES);
        way += spacing;
        if way + 0.5 * spacing >= size {
            return Ok(None);
        }
        if has_changed(context, probing, t + way.copysign(h), spacing)? {
            return Ok(Some(way));
        }
    }
}

/// Whether `f` at another time differs enough to move the state by its tolerance within `duration`.
fn has_changed(
    Context { host, linear, .. }: &mut Context<'_, '_>,
    Probing { point, scratch: [_, change, _] }: &mut Probing<'_>,
    t: f64,
    duration: f64,
) -> Result<bool, Cause> {
    host.rhs(t, point.y, change);
    update(change, [point.f], |later, [now]| duration * (later - now));
    let squares = weighted_squares(change, linear.residual_weights(point.norm));
    Ok(tolerate(host.checked([squares]))?.is_none_or(|[squares]| squares > 1.0))
}
