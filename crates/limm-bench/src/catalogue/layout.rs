//! How a state lies on a grid.

use limm_pde::{Axis, Grid};

use crate::Result;

/// How a state lies on a grid.
#[derive(Clone, Debug)]
pub struct Layout {
    /// The grid.
    pub grid: Grid,
    /// The names of the fields.
    pub fields: &'static [&'static str],
    /// Whether the fields alternate point by point, or else follow each other whole.
    pub interleaved: bool,
}

impl Layout {
    /// Whole fields on `counts` points along each axis, which start at `first` and lie `spacing` apart.
    pub fn lattice(
        counts: &[usize],
        first: f64,
        spacing: f64,
        fields: &'static [&'static str],
    ) -> Result<Self> {
        let axes = counts.iter().map(|&n| Axis::periodic(n, n as f64 * spacing).starting_at(first));
        Ok(Self { grid: Grid::new(axes)?, fields, interleaved: false })
    }

    /// The same with fields that alternate point by point.
    pub(super) fn interleaved(self) -> Self {
        Self { interleaved: true, ..self }
    }

    /// The state's shape as a C-ordered array.
    pub fn shape(&self) -> Vec<usize> {
        let mut shape: Vec<usize> =
            self.grid.axes().iter().rev().map(|axis| axis.points()).collect();
        shape.insert(if self.interleaved { shape.len() } else { 0 }, self.fields.len());
        shape
    }

    /// Where one field's value at one point lies in the state.
    pub fn index(&self, field: usize, point: usize) -> usize {
        if self.interleaved {
            point * self.fields.len() + field
        } else {
            field * self.grid.points() + point
        }
    }
}
