//! Uniform grids in one, two and three dimensions.

use crate::error::{ModelError, require};

/// The kind of condition at one end of an axis.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Boundary {
    /// The value is given. The boundary point is not an unknown.
    Dirichlet,
    /// The outward normal derivative is given. The boundary point is an unknown.
    Neumann,
}

/// An end of an axis.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    /// The smallest coordinate.
    Low,
    /// The largest coordinate.
    High,
}

/// A face of the domain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Face {
    /// 0 for x, 1 for y, 2 for z.
    pub axis: usize,
    /// Which end of that axis.
    pub side: Side,
}

/// Evenly spaced points along one direction.
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct Axis {
    points: usize,
    origin: f64,
    length: f64,
    /// `None` if the axis is periodic.
    pub(crate) ends: Option<[Boundary; 2]>,
}

impl Axis {
    /// `points` unknowns on a period of `length`, the first at 0.
    pub fn periodic(points: usize, length: f64) -> Self {
        Self { points, origin: 0.0, length, ends: None }
    }

    /// `points` unknowns between boundaries at 0 and `length`.
    pub fn bounded(points: usize, length: f64, low: Boundary, high: Boundary) -> Self {
        Self { points, origin: 0.0, length, ends: Some([low, high]) }
    }

    /// Moves the start of the axis from 0 to `origin`.
    pub fn starting_at(self, origin: f64) -> Self {
        Self { origin, ..self }
    }

    /// The number of unknowns.
    pub fn points(&self) -> usize {
        self.points
    }

    /// The distance between neighbours.
    pub fn spacing(&self) -> f64 {
        self.length / self.intervals() as f64
    }

    /// The coordinate of unknown number `index`.
    pub fn coordinate(&self, index: usize) -> f64 {
        self.origin
            + self.length * (index + self.skipped(Side::Low)) as f64 / self.intervals() as f64
    }

    pub(crate) fn edge(&self, side: Side) -> f64 {
        self.origin + if side == Side::Low { 0.0 } else { self.length }
    }

    /// 1 if the boundary point on this side is no unknown.
    pub(crate) fn skipped(&self, side: Side) -> usize {
        usize::from(self.ends.is_some_and(|ends| ends[side as usize] == Boundary::Dirichlet))
    }

    pub(crate) fn intervals(&self) -> usize {
        let gaps = self.points.saturating_sub(usize::from(self.ends.is_some()));
        gaps.saturating_add(self.skipped(Side::Low) + self.skipped(Side::High))
    }

    /// The unknown that stands for the neighbour of `index`: wrapped around, or mirrored at a
    /// Neumann end. Beyond a Dirichlet end there is none.
    pub(crate) fn neighbour(&self, index: usize, side: Side) -> Option<usize> {
        let last = self.points - 1;
        match (side, self.ends) {
            (Side::Low, _) if index > 0 => Some(index - 1),
            (Side::High, _) if index < last => Some(index + 1),
            (_, None) => Some(last - index),
            _ if self.skipped(side) == 1 => None,
            (Side::Low, _) => Some(1),
            (Side::High, _) => Some(last - 1),
        }
    }
}

/// A box of points, numbered with x running fastest.
#[derive(Clone, Debug, PartialEq)]
pub struct Grid {
    axes: Vec<Axis>,
}

impl Grid {
    /// The grid with these one, two or three axes.
    ///
    /// # Errors
    /// If an axis has too few points or no finite length, or the grid would fit in no memory.
    pub fn new(axes: impl IntoIterator<Item = Axis>) -> Result<Self, ModelError> {
        let axes: Vec<Axis> = axes.into_iter().collect();
        for axis in &axes {
            let mirrors = axis.ends.is_some_and(|ends| ends.contains(&Boundary::Neumann));
            let enough = axis.points > usize::from(mirrors);
            require(
                enough,
                "the number of points on an axis",
                axis.points as f64,
                "at least 1, or 2 with a Neumann end",
            )?;
            let usable = axis.length > 0.0 && axis.spacing().powi(-2).is_normal();
            require(usable, "the length of an axis", axis.length, "positive and finite")?;
            require(axis.origin.is_finite(), "the start of an axis", axis.origin, "finite")?;
        }
        check_extent(axes.len(), axes.iter().map(Axis::points))?;
        Ok(Self { axes })
    }

    /// The axes, x first.
    pub fn axes(&self) -> &[Axis] {
        &self.axes
    }

    /// The number of points.
    pub fn points(&self) -> usize {
        self.axes.iter().map(Axis::points).product()
    }

    /// The coordinates of point number `point`; those of absent axes are 0.
    pub fn position(&self, mut point: usize) -> [f64; 3] {
        let mut position = [0.0; 3];
        for (coordinate, axis) in position.iter_mut().zip(&self.axes) {
            *coordinate = axis.coordinate(point % axis.points);
            point /= axis.points;
        }
        position
    }
}

/// Refuses a number of axes, or of points along each, that no grid can have.
pub(crate) fn check_extent(
    axes: usize,
    counts: impl Iterator<Item = usize>,
) -> Result<(), ModelError> {
    require((1..=3).contains(&axes), "the number of axes", axes as f64, "1, 2 or 3")?;
    let points: f64 = counts.map(|count| count as f64).product();
    require(points < 1e15, "the number of grid points", points, "small enough to fit in memory")
}
