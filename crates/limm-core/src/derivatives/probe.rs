//! The fixed pseudo-random states at which a function is probed.

use crate::constraints::Constraints;
use crate::point::Place;

/// A fixed pseudo-random number from 0.5 to 1 in size, of either sign (the SplitMix64 finaliser).
pub(crate) fn scatter(index: usize, stream: u64) -> f64 {
    let mut bits = (index as u64 + 1 + (stream << 48)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    let size = 0.5 + (bits >> 11) as f64 / (1u64 << 54) as f64;
    if (bits >> 10) & 1 == 0 { size } else { -size }
}

/// Two states that differ in every component. A row depends on a column if it changes when the
/// first state takes that component from the second.
pub(crate) struct Probe {
    pub(super) t: f64,
    pub(super) base: Vec<f64>,
    pub(super) other: Vec<f64>,
}

impl Probe {
    /// Draws both states as `law(y[i], u)` with `|u|` from 0.5 to 1.
    fn around(Place { t, y }: Place<'_>, stream: u64, law: impl Fn(f64, f64) -> f64) -> Self {
        let draw = |share: f64, stream| {
            y.iter().enumerate().map(|(i, &y)| law(y, share * scatter(i, stream))).collect()
        };
        Self { t, base: draw(1.0, stream), other: draw(0.4, stream + 1) }
    }

    /// One that serves a linear function of this size.
    pub(crate) fn linear(size: usize) -> Self {
        Self { t: 0.0, base: vec![0.0; size], other: (0..size).map(|i| scatter(i, 0)).collect() }
    }

    /// One probe keeps every component's own scale, and one lifts the zeros to a common scale.
    pub(crate) fn near(constraints: &Constraints, place: Place<'_>) -> [Self; 2] {
        let typical = typical_size(place.y);
        let mut probes = [
            Self::around(place, 0, |y, u| {
                if y == 0.0 { 1e-9 * typical * u.abs() } else { y * (1.0 - 1e-2 * u.abs()) }
            }),
            Self::around(place, 2, |y, u| y + (1e-2 * u * (y.abs() + typical)).copysign(y + 0.0)),
        ];
        for Self { base, other, .. } in &mut probes {
            constraints.reflect(place.y, base);
            constraints.reflect(place.y, other);
        }
        probes
    }

    /// Large states: a positive one, and two of mixed signs.
    pub(crate) fn far(place: Place<'_>) -> [Self; 3] {
        let typical = typical_size(place.y);
        [
            Self::around(place, 4, |y, u| u.abs() * (3.0 * y.abs() + typical)),
            Self::around(place, 6, |y, u| u * (3.0 * y.abs() + typical)),
            Self::around(place, 8, |y, u| -u * (3.0 * y.abs() + typical)),
        ]
    }
}

fn typical_size(y: &[f64]) -> f64 {
    let mean = y.iter().map(|y| y.abs() / 2.0).sum::<f64>() / y.len() as f64 * 2.0;
    if mean > 0.0 { mean } else { 1.0 }
}
