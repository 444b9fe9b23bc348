//! Derivatives by time.

use limm_linalg::kernels::update;

use super::difference::{Function, INCREMENT, Sides};
use crate::TimeDependence;
use crate::host::Calls;
use crate::point::{Place, Point};

/// Writes `df/dt` for a step of size `h`, unless the system is autonomous. Tells whether it did.
pub fn time_derivative(host: &mut Calls<'_>, point: &Point<'_>, h: f64, out: &mut [f64]) -> bool {
    match host.description().time {
        TimeDependence::Autonomous => return false,
        TimeDependence::Derivative => host.time_derivative(point.t, point.y, out),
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

/// Writes the derivative by time of a function that has this `value` at `place`, to about ten digits.
/// It is called within a small share of the signed `scale` of time.
pub(crate) fn rate_of<'a>(
    host: &mut Calls<'a>,
    function: Function<'_, 'a>,
    Place { t, y }: Place<'_>,
    value: &[f64],
    scale: f64,
    [out, spare]: [&mut [f64]; 2],
) {
    let far = host.confined(t + 1e-5 * scale) - t;
    let near = (t + 0.5 * far) - t;
    if near == 0.0 || near == far {
        return out.fill(0.0);
    }
    function(host, t + near, y, out);
    function(host, t + far, y, spare);
    update(out, [spare, value], |first, [second, value]| {
        ((first - value) * (far / near) - (second - value) * (near / far)) / (far - near)
    });
}
