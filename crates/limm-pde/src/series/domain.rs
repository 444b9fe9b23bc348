//! The cells or points that a series is written on.

use crate::mesh::Line;
use crate::{Grid, Mesh};

/// Where the values lie.
#[derive(Debug)]
pub(super) enum Domain {
    Cells(Mesh),
    Points(Grid),
}

impl Domain {
    /// The values along each axis.
    pub(super) fn counts(&self) -> Vec<usize> {
        match self {
            Self::Cells(mesh) => mesh.lines().iter().map(Line::count).collect(),
            Self::Points(grid) => grid.axes().iter().map(|axis| axis.points()).collect(),
        }
    }

    pub(super) fn is_hole(&self, cell: usize) -> bool {
        matches!(self, Self::Cells(mesh) if mesh.is_hole(cell))
    }

    /// A field with NaN in the holes.
    pub(super) fn masked(&self, field: &[f64]) -> impl Iterator<Item = f64> {
        field.iter().enumerate().map(|(i, &value)| if self.is_hole(i) { f64::NAN } else { value })
    }
}
