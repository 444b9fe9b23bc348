//! The kinds of coordinate, and their factors in areas and lengths.

use std::f64::consts::{PI, TAU};

use crate::error::{ModelError, require_on_axis};

/// An angle may pass its limit by this share, which rounding explains.
const ROUNDING: f64 = 1e-14;

/// What an axis measures. Areas and volumes are products of one factor from each axis.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Coordinate {
    Straight,
    CylinderRadius,
    SphereRadius,
    /// The angle from the pole of a sphere.
    Polar,
    /// The angle around the axis.
    Azimuth,
}

impl Coordinate {
    pub(crate) fn is_angle(self) -> bool {
        matches!(self, Self::Polar | Self::Azimuth)
    }

    /// The factor in the area of a face that lies across this axis at `x`.
    pub(crate) fn area(self, x: f64) -> f64 {
        match self {
            Self::Straight | Self::Azimuth => 1.0,
            Self::CylinderRadius => x,
            Self::SphereRadius => x * x,
            Self::Polar if x >= PI * (1.0 - ROUNDING) => 0.0,
            Self::Polar => x.sin(),
        }
    }

    /// The mean of [`area`](Self::area) over a cell.
    pub(crate) fn mean_area(self, centre: f64, width: f64) -> f64 {
        match self {
            Self::SphereRadius => centre * centre + width * width / 12.0,
            Self::Polar => centre.sin() * (0.5 * width).sin() / (0.5 * width),
            _ => self.area(centre),
        }
    }

    /// The factor at `x` in the length of an arc along a later axis that is an angle.
    pub(crate) fn arc(self, x: f64) -> f64 {
        if self == Self::SphereRadius { x } else { self.area(x) }
    }

    /// The mean over a cell of the factor in the area of a face across such a later axis.
    pub(crate) fn mean_side_area(self, centre: f64) -> f64 {
        if self == Self::SphereRadius { centre } else { 1.0 }
    }

    /// The factor in every volume if the mesh leaves this axis out.
    pub(super) fn whole(self) -> f64 {
        match self {
            Self::Polar => 2.0,
            Self::Azimuth => TAU,
            _ => 1.0,
        }
    }

    pub(super) fn check(
        self,
        axis: usize,
        [start, end]: [f64; 2],
        periodic: bool,
    ) -> Result<(), ModelError> {
        let within = |angle: f64, limit: f64| angle <= limit * (1.0 + ROUNDING);
        match self {
            Self::Straight => return Ok(()),
            Self::Azimuth => {
                let span = end - start;
                return require_on_axis(
                    axis,
                    within(span, TAU),
                    "the span of the angle",
                    span,
                    "at most 2 pi",
                );
            }
            Self::Polar => {
                for angle in [start, end] {
                    let inside = angle >= 0.0 && within(angle, PI);
                    require_on_axis(axis, inside, "the polar angle", angle, "from 0 to pi")?;
                }
            }
            Self::CylinderRadius | Self::SphereRadius => {
                require_on_axis(axis, start >= 0.0, "the inner radius", start, "at least 0")?;
            }
        }
        if periodic { Err(ModelError::Periodic { axis }) } else { Ok(()) }
    }
}
