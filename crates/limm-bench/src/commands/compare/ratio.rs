//! The ratio of two times, either of which may be only a bound.

use std::fmt;

use serde::Serialize;

use super::sweep::Time;

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(tag = "kind", content = "value", rename_all = "kebab-case")]
pub(super) enum Ratio {
    Measured(f64),
    AtLeast(f64),
    AtMost(f64),
    Unknown,
}

use Ratio::*;

impl Ratio {
    pub(super) fn of(above: Time, below: Time) -> Self {
        match (above, below) {
            (Time::Reached(above), Time::Reached(below)) => Measured(above / below),
            (Time::Above(above), Time::Reached(below)) => AtLeast(above / below),
            (Time::Reached(above), Time::Above(below)) => AtMost(above / below),
            _ => Unknown,
        }
    }

    /// The least and the most that it can be.
    fn range(self) -> [f64; 2] {
        match self {
            Measured(ratio) => [ratio; 2],
            AtLeast(ratio) => [ratio, f64::INFINITY],
            AtMost(ratio) => [0.0, ratio],
            Unknown => [0.0, f64::INFINITY],
        }
    }

    /// Applies a function that rises with each of `ratios` to both ends of their ranges.
    fn combine(ratios: &[Self], function: impl Fn(&mut dyn Iterator<Item = f64>) -> f64) -> Self {
        match [0, 1].map(|end| function(&mut ratios.iter().map(|ratio| ratio.range()[end]))) {
            [low, high] if low == high => Measured(low),
            [low, _] if low > 0.0 => AtLeast(low),
            [_, high] if high.is_finite() => AtMost(high),
            _ => Unknown,
        }
    }

    pub(super) fn geometric_mean(ratios: &[Self]) -> Self {
        Self::combine(ratios, |ends| (ends.map(f64::ln).sum::<f64>() / ratios.len() as f64).exp())
    }

    pub(super) fn least(ratios: &[Self]) -> Self {
        Self::combine(ratios, |ends| ends.fold(f64::INFINITY, f64::min))
    }

    pub(super) fn greatest(ratios: &[Self]) -> Self {
        Self::combine(ratios, |ends| ends.fold(0.0, f64::max))
    }
}

impl fmt::Display for Ratio {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Measured(ratio) => write!(f, "{ratio:.2}x"),
            AtLeast(ratio) => write!(f, "> {ratio:.2}x"),
            AtMost(ratio) => write!(f, "< {ratio:.2}x"),
            Unknown => f.write_str("-"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bound_carries_over_to_the_mean_and_the_extremes() {
        assert_eq!(Ratio::geometric_mean(&[Measured(4.0), Measured(0.25)]), Measured(1.0));
        assert_eq!(Ratio::geometric_mean(&[Measured(4.0), AtMost(0.25)]), AtMost(1.0));
        assert_eq!(Ratio::geometric_mean(&[AtLeast(4.0), AtMost(0.25)]), Unknown);
        assert_eq!(Ratio::least(&[Measured(2.0), AtLeast(3.0)]), Measured(2.0));
        assert_eq!(Ratio::least(&[Measured(2.0), AtLeast(1.5)]), AtLeast(1.5));
        assert_eq!(Ratio::least(&[Measured(2.0), Unknown]), AtMost(2.0));
        assert_eq!(Ratio::greatest(&[Measured(2.0), AtMost(1.5)]), Measured(2.0));
    }
}
