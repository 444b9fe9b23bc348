//! Grids of cells for finite volumes: stretched, curved and with holes.

mod cells;
mod coordinate;

use std::array::from_fn;

pub use cells::Cells;
pub(crate) use cells::Line;
pub(crate) use coordinate::Coordinate;
use coordinate::Coordinate::{Azimuth, CylinderRadius, Polar, SphereRadius, Straight};
use limm_linalg::check_memory;

use crate::error::{ModelError, require};
use crate::grid::check_extent;

/// A box of cells in one, two or three coordinates, numbered with the first running fastest.
///
/// A position is always three coordinates, with 0 for an absent axis.
#[derive(Clone, Debug, PartialEq)]
pub struct Mesh {
    lines: Vec<Line>,
    /// The factor of the absent axes in every volume.
    absent_measure: f64,
    /// Whether each cell is a hole. Empty if none is.
    holes: Vec<bool>,
}

impl Mesh {
    /// The axes are `x`, `y` and `z`.
    ///
    /// # Errors
    /// If there are not one to three axes, or an axis has no cells, or edges that do not rise.
    pub fn cartesian(axes: impl IntoIterator<Item = Cells>) -> Result<Self, ModelError> {
        Self::new(axes, [Straight; 3])
    }

    /// The axes are the radius, the height and the angle around the axis. Without the last, the
    /// solution is symmetric about the axis.
    ///
    /// # Errors
    /// As [`cartesian`](Self::cartesian), and if the radius is negative or periodic, or the angle
    /// spans more than a turn.
    pub fn cylindrical(axes: impl IntoIterator<Item = Cells>) -> Result<Self, ModelError> {
        Self::new(axes, [CylinderRadius, Straight, Azimuth])
    }

    /// The axes are the radius, the angle from the pole and the angle around it. The solution does
    /// not vary along an absent one.
    ///
    /// # Errors
    /// As [`cylindrical`](Self::cylindrical), and if the polar angle is periodic or leaves 0 to pi.
    pub fn spherical(axes: impl IntoIterator<Item = Cells>) -> Result<Self, ModelError> {
        Self::new(axes, [SphereRadius, Polar, Azimuth])
    }

    fn new(
        axes: impl IntoIterator<Item = Cells>,
        coordinates: [Coordinate; 3],
    ) -> Result<Self, ModelError> {
        let axes: Vec<Cells> = axes.into_iter().collect();
        let dimensions = axes.len();
        let lines = axes.into_iter().zip(coordinates).enumerate();
        let lines: Vec<Line> = lines
            .map(|(axis, (cells, coordinate))| cells.lay_out(axis, coordinate))
            .collect::<Result<_, _>>()?;
        check_extent(dimensions, lines.iter().map(Line::count))?;
        let absent_measure = coordinates[dimensions..].iter().map(|axis| axis.whole()).product();
        Ok(Self { lines, absent_measure, holes: Vec::new() })
    }

    /// Takes out the cells at whose centre `is_hole` holds. Their faces become walls.
    ///
    /// # Errors
    /// If no cell is left, or the mask does not fit in memory.
    pub fn with_holes(self, mut is_hole: impl FnMut([f64; 3]) -> bool) -> Result<Self, ModelError> {
        check_memory(self.cells() as f64)?;
        let holes: Vec<bool> = (0..self.cells())
            .map(|cell| is_hole(self.centre(cell)) || self.is_hole(cell))
            .collect();
        require(
            holes.contains(&false),
            "the number of cells outside the holes",
            0.0,
            "at least 1",
        )?;
        Ok(Self { holes, ..self })
    }

    /// The number of cells, holes included.
    pub fn cells(&self) -> usize {
        self.lines.iter().map(Line::count).product()
    }

    /// The edges of the cells along an axis. An absent axis has none.
    pub fn edges(&self, axis: usize) -> &[f64] {
        self.lines.get(axis).map_or(&[], |line| &line.edges)
    }

    /// The position of the centre of cell number `cell`.
    pub fn centre(&self, cell: usize) -> [f64; 3] {
        let index = self.index(cell);
        from_fn(|axis| self.lines.get(axis).map_or(0.0, |line| line.centre(index[axis])))
    }

    /// The volume of a cell. An absent angle counts in full, and an absent length as 1.
    pub fn volume(&self, cell: usize) -> f64 {
        let measures = self.lines.iter().zip(self.index(cell)).map(|(line, i)| line.measure(i));
        self.absent_measure * measures.product::<f64>()
    }

    /// Whether a cell has been taken out.
    #[inline]
    pub fn is_hole(&self, cell: usize) -> bool {
        self.holes.get(cell) == Some(&true)
    }

    pub(crate) fn lines(&self) -> &[Line] {
        &self.lines
    }

    /// The cells along each axis; an absent one has 1.
    pub(crate) fn counts(&self) -> [usize; 3] {
        from_fn(|axis| self.lines.get(axis).map_or(1, Line::count))
    }

    /// A cell's place along each axis.
    pub(crate) fn index(&self, cell: usize) -> [usize; 3] {
        let [x, y, z] = self.counts();
        [cell % x, cell / x % y, cell / x / y % z]
    }
}
