//! The solution on both sides of an event's reset or a discontinuity.

use super::stops::Stops;
use super::view::View;
use crate::host::Calls;
use crate::model::{Transition, Trigger};
use crate::{Callback, Cause};

/// The share of a step, and the least share of `t`, by which time is moved for a difference.
const STEP_INCREMENT: f64 = 1e-4;
const TIME_INCREMENT: f64 = 1e-9;

/// A callback whose value changes by this share has been changed by a reset.
const SIDE_EFFECT: f64 = 1e-9;

/// A transition that a run has gone through.
#[derive(Clone, Debug)]
pub(crate) struct Passage {
    pub(crate) before: Transition,
    /// The consistent state after it, and its slope.
    pub(crate) y: Vec<f64>,
    pub(super) slope: Vec<f64>,
}

/// The solution at the present time, as the latest step or an `earlier` transition there has left it.
pub(super) fn transition(
    view: View<'_>,
    stops: &Stops,
    earlier: Option<&Passage>,
    trigger: Trigger,
) -> Transition {
    let t = view.position.t;
    let increment = STEP_INCREMENT * view.grid.h().abs() + TIME_INCREMENT * t.abs();
    let nearby = [t + increment, t - increment].map(|t| stops.clamp_to_span(t));
    if let Some(Passage { y, slope, .. }) = earlier {
        return Transition { trigger, t, nearby, y: y.clone(), slope: slope.clone() };
    }
    let mut slope = vec![0.0; view.y().len()];
    view.differentiate(t, &mut slope);
    Transition { trigger, t, nearby, y: view.y().to_vec(), slope }
}

/// The state that an event's reset makes of the present one. A reset that `is_repeated` must change
/// nothing else.
pub(super) fn reset(
    host: &mut Calls<'_>,
    view: View<'_>,
    event: usize,
    is_repeated: bool,
) -> Result<Vec<f64>, Cause> {
    let t = view.position.t;
    let before = is_repeated.then(|| sample_callbacks(host, t, view.y()));
    let mut y = view.y().to_vec();
    host.call(Callback::Reset, t, |system, _| system.event_reset(event, t, &mut y));
    host.inspect(Callback::Reset, &y);
    host.check()?;
    view.constraints.require(host, &y, |_| 0.0)?;
    if let Some(before) = before {
        let differs = |(a, b): (&f64, f64)| (a - b).abs() > SIDE_EFFECT * a.abs();
        let has_changed = before.iter().zip(sample_callbacks(host, t, view.y())).any(differs);
        host.check()?;
        if host.any(has_changed) {
            return Err(Cause::SideEffect { event });
        }
    }
    Ok(y)
}

/// `f` and the event functions.
fn sample_callbacks(host: &mut Calls<'_>, t: f64, y: &[f64]) -> Vec<f64> {
    let mut sample = vec![0.0; y.len() + host.description().events.len()];
    let (f, values) = sample.split_at_mut(y.len());
    host.rhs(t, y, f);
    host.call(Callback::Event, t, |system, _| system.event_values(t, y, values));
    sample
}

pub(super) fn integrands(host: &mut Calls<'_>, t: f64, y: &[f64]) -> Vec<f64> {
    let mut values = vec![0.0; host.description().integrals];
    if !values.is_empty() {
        host.integrands(t, y, &mut values);
    }
    values
}
