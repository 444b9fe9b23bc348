//! Derivatives of `f`, from the user or by differences.

mod check;
mod colored;
mod couplings;
mod detect;
mod matrix;
mod plateau;
mod product;
mod scattered;
mod stencil;

pub use check::{Mismatch, check_derivatives};
pub(crate) use colored::DenseRows;
pub use detect::detect_pattern;
pub(crate) use detect::{Budget, Probe, detect_by_halving, detect_near, find_pattern};
use limm_linalg::kernels::update;
pub(crate) use matrix::JacobianMatrix;
pub(crate) use plateau::{Plateau, direction};
pub(crate) use product::{Accuracy, Differences};

use crate::host::Calls;
use crate::point::Point;
use crate::{Callback, TimeDependence};

/// The relative increment of a one-sided difference: the root of the rounding unit.
const INCREMENT: f64 = 1.490_116_119_384_765_6e-8;

/// Writes `df/dt` for a step of size `h`, unless the system is autonomous. Tells whether it did.
pub fn time_derivative(host: &mut Calls<'_>, point: &Point<'_>, h: f64, out: &mut [f64]) -> bool {
    match host.description.time {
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
            update(out, [point.f], |later, [now]| (later - now) * rate);
        }
    }
    true
}

/// A fixed pseudo-random number from 0.5 to 1 in size, of either sign (the SplitMix64 finaliser).
pub(crate) fn scatter(index: usize, stream: u64) -> f64 {
    let mut bits = (index as u64 + 1 + (stream << 48)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    let size = 0.5 + (bits >> 11) as f64 / (1u64 << 54) as f64;
    if (bits >> 10) & 1 == 0 { size } else { -size }
}
