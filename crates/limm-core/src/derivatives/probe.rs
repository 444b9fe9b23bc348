//! The fixed pseudo-random states at which a function is probed.

use crate::constraints::Constraints;
use crate::point::Place;

/// The share of its size by which a probe near a state moves a component.
const NEAR: f64 = 1e-3;

/// A fixed pseudo-random number from 0.5 to 1 in size, of either sign (the SplitMix64 finaliser).
pub(crate) fn scatter(index: usize, stream: u64) -> f64 {
    let mut bits = (index as u64 + 1 + (stream << 48)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    let size = 0.5 + (bits >> 11) as f64 / (1u64 << 54) as f64;
    if (bits >> 10) & 1 == 0 { size } else { -size }
}

/// A fixed pseudo-random one of `size` columns.
pub(super) fn random_column(draw: usize, stream: u64, size: usize) -> usize {
    (((scatter(draw, stream).abs() - 0.5) * 2.0 * size as f64) as usize).min(size - 1)
}

/// Two states that differ in every component. A row depends on a column if it changes when the
/// first state takes that component from the second.
pub(crate) struct Probe {
    pub(super) t: f64,
    pub(super) base: Vec<f64>,
    pub(super) other: Vec<f64>,
}

impl Probe {
    /// Draws both states as `law(i, y[i], u)` with `|u|` from 0.5 to 1.
    fn around(
        Place { t, y }: Place<'_>,
        stream: u64,
        law: impl Fn(usize, f64, f64) -> f64,
    ) -> Self {
        let draw = |share: f64, stream| {
            y.iter().enumerate().map(|(i, &y)| law(i, y, share * scatter(i, stream))).collect()
        };
        Self { t, base: draw(1.0, stream), other: draw(0.4, stream + 1) }
    }

    /// One that serves a linear function of this size.
    pub(crate) fn linear(size: usize) -> Self {
        Self { t: 0.0, base: vec![0.0; size], other: (0..size).map(|i| scatter(i, 0)).collect() }
    }

    /// One that moves each component of `y` by about its increment.
    pub(crate) fn by_increments(Place { t, y }: Place<'_>, increments: &[f64]) -> Self {
        let moved = |i: usize| y[i] + increments[i] * scatter(i, 0).abs();
        Self { t, base: y.to_vec(), other: (0..y.len()).map(moved).collect() }
    }

    /// One probe keeps every component's own scale. The other moves a component by its `reach`, if
    /// that is more. Both go toward zero where there is room, since most domains end the other way or at zero.
    pub(crate) fn near(
        constraints: &Constraints,
        place: Place<'_>,
        reach: impl Fn(usize) -> f64,
    ) -> [Self; 2] {
        let within = |reach: f64, y: f64, u: f64| {
            let inward = (NEAR * y.abs()).max(reach.min(0.5 * y.abs()));
            let distance = if y.abs() > reach { -inward } else { reach };
            y + (u.abs() * distance) * 1f64.copysign(y + 0.0)
        };
        let own_scale = |i, y: f64, u| within(if y == 0.0 { 1e-6 * reach(i) } else { 0.0 }, y, u);
        let mut probes = [
            Self::around(place, 0, own_scale),
            Self::around(place, 2, |i, y, u| within(reach(i), y, u)),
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
            Self::around(place, 4, |_, y, u| u.abs() * (3.0 * y.abs() + typical)),
            Self::around(place, 6, |_, y, u| u * (3.0 * y.abs() + typical)),
            Self::around(place, 8, |_, y, u| -u * (3.0 * y.abs() + typical)),
        ]
    }
}

/// The mean size of the components, or else 1.
pub(crate) fn typical_size(y: &[f64]) -> f64 {
    let mean = y.iter().map(|y| y.abs() / 2.0).sum::<f64>() / y.len() as f64 * 2.0;
    if mean > 0.0 { mean } else { 1.0 }
}
