//! The Laplacian on the slab of a grid that this process holds.

use limm_linalg::kernels::apply;

use crate::slab::Slab;
use crate::{Face, Grid, Side};

const SIDES: [Side; 2] = [Side::Low, Side::High];

/// The points that one turn of a vectorised loop covers.
const BLOCK: usize = 8;

/// Where the value of a neighbour comes from.
#[derive(Clone, Copy, Debug)]
enum Link {
    /// This index along the same axis.
    Local(usize),
    /// The plane that another process has sent.
    #[cfg_attr(not(feature = "mpi"), allow(dead_code))]
    Halo(Side),
    /// A Dirichlet boundary, whose value is added as a source.
    Wall,
}

/// One axis of the slab.
#[derive(Clone, Debug)]
struct Line {
    coordinates: Vec<f64>,
    /// The distance between neighbours in a field.
    stride: usize,
    /// One over the squared spacing.
    weight: f64,
    /// The neighbours beyond the first and the last point.
    ends: [Link; 2],
}

impl Line {
    #[inline(always)]
    fn link(&self, index: usize, side: Side) -> Link {
        match side {
            Side::Low if index > 0 => Link::Local(index - 1),
            Side::High if index + 1 < self.coordinates.len() => Link::Local(index + 1),
            _ => self.ends[side as usize],
        }
    }
}

/// One species' values, with the planes on either side of the slab.
#[derive(Clone, Copy)]
pub(super) struct Field<'a> {
    pub(super) values: &'a [f64],
    pub(super) halos: [&'a [f64]; 2],
}

#[derive(Clone, Debug)]
pub(super) struct Stencil {
    pub(super) grid: Grid,
    /// The planes along the last axis that this process holds.
    pub(super) slab: Slab,
    lines: Vec<Line>,
    zeros: Vec<f64>,
}

impl Stencil {
    pub(super) fn new(grid: Grid, slab: Slab) -> Self {
        let (last, mut stride) = (grid.axes().len() - 1, 1);
        let mut lines = Vec::new();
        for (number, axis) in grid.axes().iter().enumerate() {
            let held = if number == last { slab.planes.clone() } else { 0..axis.points() };
            let ends = SIDES.map(|side| {
                let edge = if side == Side::Low { held.start } else { held.end.saturating_sub(1) };
                let inside = if side == Side::Low { Side::High } else { Side::Low };
                let on_wall = axis.ends.is_some()
                    && edge == if side == Side::Low { 0 } else { axis.points() - 1 };
                match axis.neighbour(edge, side) {
                    None => Link::Wall,
                    Some(index) if held.contains(&index) => Link::Local(index - held.start),
                    // The mirror image of a slab of one plane lies with the neighbour on the inside.
                    Some(_) => Link::Halo(if on_wall { inside } else { side }),
                }
            });
            let coordinates: Vec<f64> = held.map(|index| axis.coordinate(index)).collect();
            let next_stride = stride * coordinates.len();
            lines.push(Line { coordinates, stride, weight: axis.spacing().powi(-2), ends });
            stride = next_stride;
        }
        let zeros = vec![0.0; if last == 0 { 0 } else { lines[0].coordinates.len() }];
        Self { grid, slab, lines, zeros }
    }

    /// The points in one plane across the last axis.
    pub(super) fn plane(&self) -> usize {
        self.slab.plane
    }

    pub(super) fn points(&self) -> usize {
        self.slab.points()
    }

    /// The x coordinates of a row.
    #[inline(always)]
    pub(super) fn xs(&self) -> &[f64] {
        &self.lines[0].coordinates
    }

    /// The y and z indices of a row.
    #[inline(always)]
    fn indices(&self, row: usize) -> [usize; 2] {
        match &self.lines[..] {
            [_, y, _] => [row % y.coordinates.len(), row / y.coordinates.len()],
            _ => [row, 0],
        }
    }

    /// The y and z coordinates of a row.
    #[inline(always)]
    pub(super) fn row_position(&self, row: usize) -> [f64; 2] {
        let [j, k] = self.indices(row);
        let coordinate = |axis: usize, index: usize| {
            self.lines.get(axis).map_or(0.0, |line| line.coordinates[index])
        };
        [coordinate(1, j), coordinate(2, k)]
    }

    pub(super) fn position(&self, point: usize) -> [f64; 3] {
        let [y, z] = self.row_position(point / self.xs().len());
        [self.xs()[point % self.xs().len()], y, z]
    }

    /// The row next to the one that starts at `start`, which has `index` along `line`.
    #[inline(always)]
    fn beside<'a>(
        &'a self,
        field: Field<'a>,
        start: usize,
        line: &Line,
        index: usize,
        side: Side,
    ) -> &'a [f64] {
        let in_plane = start - index * line.stride;
        match line.link(index, side) {
            Link::Local(other) => &field.values[in_plane + other * line.stride..],
            Link::Halo(side) => &field.halos[side as usize][in_plane..],
            Link::Wall => &self.zeros,
        }
    }

    /// Writes one row of `coefficient` times the Laplacian, with zero boundary values.
    #[inline(always)]
    pub(super) fn laplacian(
        &self,
        field: Field<'_>,
        row: usize,
        coefficient: f64,
        out: &mut [f64],
    ) {
        let (width, [j, k]) = (out.len(), self.indices(row));
        let (start, along) = (row * width, &self.lines[0]);
        let centre = &field.values[start..start + width];
        let weight = coefficient * along.weight;
        let value = |link| match link {
            Link::Local(index) => centre[index],
            Link::Halo(side) => field.halos[side as usize][0],
            Link::Wall => 0.0,
        };
        // Differences first, so that rounding errors scale with the variation and not the value.
        let second = |low: f64, centre: f64, high: f64| (low - centre) + (high - centre);
        let mut across = self.lines[1..].iter().zip([j, k]).map(|(line, index)| {
            let low = self.beside(field, start, line, index, Side::Low);
            let high = self.beside(field, start, line, index, Side::High);
            (coefficient * line.weight, low, high)
        });
        let (y_weight, south, north) = across.next().unwrap_or((0.0, centre, centre));
        let plane =
            |[w, c, e, s, n]: [f64; 5]| weight * second(w, c, e) + y_weight * second(s, c, n);
        // The last block overlaps the one before it, which spares a scalar remainder.
        let inner = width.saturating_sub(2);
        for from in [1..1 + inner - inner % BLOCK, 1 + inner.saturating_sub(BLOCK)..1 + inner] {
            let i = from.start;
            if !from.is_empty() {
                let rows =
                    [&centre[i - 1..], &centre[i..], &centre[i + 1..], &south[i..], &north[i..]];
                apply(&mut out[from], rows, |_, values| plane(values));
            }
        }
        for i in [0, width - 1] {
            let (west, east) = (value(along.link(i, Side::Low)), value(along.link(i, Side::High)));
            out[i] = plane([west, centre[i], east, south[i], north[i]]);
        }
        if let Some((z_weight, below, above)) = across.next() {
            apply(out, [below, centre, above], |sum, [b, c, a]| sum + z_weight * second(b, c, a));
        }
    }

    /// The Laplacian's diagonal entry.
    pub(super) fn diagonal(&self) -> f64 {
        -2.0 * self.lines.iter().map(|line| line.weight).sum::<f64>()
    }

    /// Visits each point with its position, and its neighbours in the slab with their weights.
    pub(super) fn for_each_point(&self, mut visit: impl FnMut(usize, [f64; 3], &[(usize, f64)])) {
        let width = self.xs().len();
        for row in 0..self.points() / width.max(1) {
            let ([j, k], [y, z]) = (self.indices(row), self.row_position(row));
            for (i, &x) in self.xs().iter().enumerate() {
                let (point, mut neighbours, mut count) = (row * width + i, [(0, 0.0); 6], 0);
                for (line, index) in self.lines.iter().zip([i, j, k]) {
                    for side in SIDES {
                        if let Link::Local(other) = line.link(index, side) {
                            neighbours[count] =
                                (point - index * line.stride + other * line.stride, line.weight);
                            count += 1;
                        }
                    }
                }
                visit(point, [x, y, z], &neighbours[..count]);
            }
        }
    }

    /// Visits each point next to a boundary, with the face, the position on it, and the weight with
    /// which the boundary datum enters the Laplacian.
    pub(super) fn for_each_boundary_point(
        &self,
        mut visit: impl FnMut(usize, Face, [f64; 3], f64),
    ) {
        for (number, (axis, line)) in self.grid.axes().iter().zip(&self.lines).enumerate() {
            let (count, sliced) = (line.coordinates.len(), number + 1 == self.lines.len());
            for (side, held) in SIDES
                .into_iter()
                .zip([self.slab.planes.start == 0, self.slab.planes.end == axis.points()])
            {
                if axis.ends.is_none() || self.slab.planes.is_empty() || (sliced && !held) {
                    continue;
                }
                let weight =
                    if axis.skipped(side) == 1 { line.weight } else { 2.0 / axis.spacing() };
                let first = if side == Side::Low { 0 } else { (count - 1) * line.stride };
                for start in (first..self.points()).step_by(count * line.stride) {
                    for point in start..start + line.stride {
                        let mut position = self.position(point);
                        position[number] = axis.edge(side);
                        visit(point, Face { axis: number, side }, position, weight);
                    }
                }
            }
        }
    }
}
