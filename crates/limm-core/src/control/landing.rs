//! Fitting a step to the way that is left before a stop.

/// A step of fewer units in the last place of the time than this is lost in rounding.
const ROUNDING_ULPS: f64 = 4.0;

/// A step may be stretched this much to save a short one before a stop.
const STRETCH: f64 = 1.05;

/// The way to a stop is cut into equal steps once it takes at most this many.
const EVEN_STEPS: f64 = 4.0;

/// The shortest step that is not lost in the rounding of `t`.
pub(crate) fn rounding(t: f64) -> f64 {
    (ROUNDING_ULPS * f64::EPSILON * t.abs()).max(f64::MIN_POSITIVE / f64::EPSILON)
}

/// The way from `t` to a stop, and the limits on the steps.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Approach {
    pub(crate) t: f64,
    pub(crate) stop: f64,
    pub(crate) smallest: f64,
    pub(crate) largest: f64,
    /// The signed size of the step before.
    pub(crate) previous: f64,
}

/// The signed size of a step, and its end.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PlannedStep {
    pub(crate) h: f64,
    pub(crate) end: f64,
}

impl Approach {
    /// The next step, if one of the `wanted` size would pass the error test.
    pub(super) fn next_step(self, wanted: f64, may_stretch: bool) -> PlannedStep {
        let Self { t, stop, smallest, previous, .. } = self;
        let remaining = (stop - t).abs();
        let largest = self.largest.max(smallest);
        let size = wanted.clamp(smallest, largest).min(f64::MAX / 8.0);
        let longest = if may_stretch { (STRETCH * size).min(largest) } else { size };
        let way = remaining - rounding(t).min(longest);
        let is_near = way <= EVEN_STEPS * longest;
        let steps_left = is_near.then(|| (way / longest).ceil().max(1.0));
        let size = steps_left.map_or(size, |steps| remaining / steps);
        let end = if steps_left == Some(1.0) { stop } else { t + size.copysign(previous) };
        // The step is what the clock really advances by, but rounding alone is no change of step.
        let slack = rounding(t).min(if is_near { 1e-3 * size } else { 1e-11 * size });
        let h = if (end - t - previous).abs() <= slack { previous } else { end - t };
        PlannedStep { h, end }
    }
}
