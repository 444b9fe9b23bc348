//! The cells along one axis.

use limm_linalg::check_memory;

use super::Coordinate;
use crate::error::{ModelError, require_on_axis};

/// How one axis of a [`Mesh`](crate::Mesh) is cut into cells. The mesh checks it.
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Cells {
    edges: Edges,
    periodic: bool,
}

#[derive(Clone, Debug, PartialEq)]
enum Edges {
    Geometric { count: usize, span: [f64; 2], ratio: f64 },
    Listed(Vec<f64>),
}

impl Cells {
    /// `count` equal cells from `span[0]` to `span[1]`.
    pub fn uniform(count: usize, span: [f64; 2]) -> Self {
        Self::stretched(count, span, 1.0)
    }

    /// `count` cells whose widths change by a constant factor. The spacing at `span[1]` is `ratio`
    /// times that at `span[0]`.
    pub fn stretched(count: usize, span: [f64; 2], ratio: f64) -> Self {
        Self { edges: Edges::Geometric { count, span, ratio }, periodic: false }
    }

    /// The cells between these rising edges.
    pub fn from_edges(edges: impl IntoIterator<Item = f64>) -> Self {
        Self { edges: Edges::Listed(edges.into_iter().collect()), periodic: false }
    }

    /// Joins the last cell to the first.
    pub fn periodic(self) -> Self {
        Self { periodic: true, ..self }
    }

    /// Lays the cells out as axis number `axis`.
    pub(super) fn lay_out(self, axis: usize, coordinate: Coordinate) -> Result<Line, ModelError> {
        let edges = match self.edges {
            Edges::Listed(edges) => edges,
            Edges::Geometric { count, span, ratio } => geometric(axis, count, span, ratio)?,
        };
        let count = edges.len().saturating_sub(1);
        require_on_axis(axis, count > 0, "the number of cells", 0.0, "at least 1")?;
        for &edge in &edges {
            require_on_axis(axis, edge.is_finite(), "an edge", edge, "finite")?;
        }
        let line = Line { edges, coordinate, periodic: self.periodic };
        for cell in 0..count {
            let (width, edge) = (line.width(cell), line.edges[cell + 1]);
            require_on_axis(axis, width > 0.0, "an edge", edge, "above the edge before it")?;
            let usable = width.powi(-2).is_normal();
            require_on_axis(axis, usable, "a cell's width", width, "from 1e-150 to 1e150")?;
        }
        coordinate.check(axis, [line.edges[0], line.edges[count]], self.periodic)?;
        Ok(line)
    }
}

fn geometric(
    axis: usize,
    count: usize,
    [start, end]: [f64; 2],
    ratio: f64,
) -> Result<Vec<f64>, ModelError> {
    let usable = ratio > 0.0 && ratio.is_finite();
    require_on_axis(axis, usable, "the stretching ratio", ratio, "positive and finite")?;
    require_on_axis(axis, start.is_finite(), "the start", start, "finite")?;
    require_on_axis(
        axis,
        end > start && end.is_finite(),
        "the end",
        end,
        "finite and above the start",
    )?;
    check_memory(8.0 * count as f64)?;
    let rate = ratio.ln();
    let share = |s: f64| if rate == 0.0 { s } else { (rate * s).exp_m1() / rate.exp_m1() };
    let inner = (0..count).map(|i| start + (end - start) * share(i as f64 / count as f64));
    Ok(inner.chain([end]).collect())
}

/// The checked cells of one axis.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Line {
    pub(crate) edges: Vec<f64>,
    pub(crate) coordinate: Coordinate,
    pub(crate) periodic: bool,
}

impl Line {
    pub(crate) fn count(&self) -> usize {
        self.edges.len() - 1
    }

    pub(crate) fn centre(&self, cell: usize) -> f64 {
        0.5 * (self.edges[cell] + self.edges[cell + 1])
    }

    pub(crate) fn width(&self, cell: usize) -> f64 {
        self.edges[cell + 1] - self.edges[cell]
    }

    /// This axis's factor in the volume of a cell.
    pub(crate) fn measure(&self, cell: usize) -> f64 {
        self.coordinate.mean_area(self.centre(cell), self.width(cell)) * self.width(cell)
    }
}
