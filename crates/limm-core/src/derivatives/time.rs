//! The derivative of `f` by time.

use super::difference::{INCREMENT, Sides};
use crate::host::Calls;
use crate::point::Point;
use crate::{Callback, TimeDependence};

/// Writes `df/dt` for a step of size `h`, unless the system is autonomous. Tells whether it did.
pub fn time_derivative(host: &mut Calls<'_>, point: &Point<'_>, h: f64, out: &mut [f64]) -> bool {
    match host.description().time {
        TimeDependence::Autonomous => return false,
        TimeDependence::Derivative => host.call(Callback::TimeDerivative, point.t, |system, t| {
            system.time_derivative(t, point.y, out)
        }),
        TimeDependence::Unknown => {
            // f varies on a scale of tens of steps, and sees t only to its rounding.
            let scale = 30.0 * h.abs();
            let increment = INCREMENT * scale.sqrt() * (point.t.abs() + scale).sqrt();
            let later = point.t + increment.min(h.abs()).copysign(h);
            host.rhs(later, point.y, out);
            let elapsed = later - point.t;
            let rate = if elapsed == 0.0 { 0.0 } else { elapsed.recip() };
            Sides { ahead: out, behind: point.f, rate }.into_quotient();
        }
    }
    true
}
