//! Distances and ratios of area to volume, tabulated for each axis.

use std::array::from_fn;

use super::strips::{Kind, ONES, Strip};
use crate::Side;
use crate::mesh::{Line, Mesh};

/// The tables of one axis, by cell. A gap lies between a cell and the next, or the first.
#[derive(Debug)]
struct Tables {
    centres: Vec<f64>,
    next_centres: Vec<f64>,
    high_edges: Vec<f64>,
    low_shares: Vec<f64>,
    inverse_gaps: Vec<f64>,
    /// The area of the face in a gap over the volume of the cell below, and of that above.
    weights: [Vec<f64>; 2],
    /// The factors that this axis adds to `inverse_gaps` and `weights` of a later angle.
    inverse_arcs: Vec<f64>,
    side_weights: Vec<f64>,
}

impl Tables {
    fn new(line: &Line) -> Self {
        let table = |entry: &dyn Fn(usize) -> f64| (0..line.count()).map(entry).collect::<Vec<_>>();
        let (next, coordinate) = (|i: usize| (i + 1) % line.count(), line.coordinate);
        let gap = |i| 0.5 * (line.width(i) + line.width(next(i)));
        let area = |i: usize| coordinate.area(line.edges[i + 1]);
        Self {
            centres: table(&|i| line.centre(i)),
            next_centres: table(&|i| line.centre(next(i))),
            high_edges: line.edges[1..].to_vec(),
            low_shares: table(&|i| 0.5 * line.width(i) / gap(i)),
            inverse_gaps: table(&|i| gap(i).recip()),
            weights: [
                table(&|i| area(i) / line.measure(i)),
                table(&|i| area(i) / line.measure(next(i))),
            ],
            inverse_arcs: table(&|i| coordinate.arc(line.centre(i)).recip()),
            side_weights: table(&|i| {
                coordinate.mean_side_area(line.centre(i)) * line.width(i) / line.measure(i)
            }),
        }
    }
}

/// A factor for each item of a strip: an entry of `table`, times `scale`.
#[derive(Clone, Copy)]
pub(super) struct Factors<'a> {
    pub(super) table: &'a [f64],
    pub(super) scale: f64,
}

/// The time, and the positions of a strip's items.
#[derive(Clone, Copy)]
pub(super) struct Place<'a> {
    pub(super) t: f64,
    pub(super) first: [f64; 3],
    /// The first coordinate of each.
    pub(super) xs: &'a [f64],
}

impl Place<'_> {
    #[inline(always)]
    pub(super) fn x(&self, item: usize) -> [f64; 3] {
        [self.xs[item], self.first[1], self.first[2]]
    }
}

/// The gaps that a strip of faces lies in. Off the first axis, all share the first entry of
/// `centres` and `low_shares`.
#[derive(Clone, Copy)]
pub(super) struct Gaps<'a> {
    pub(super) axis: usize,
    pub(super) centres: [&'a [f64]; 2],
    pub(super) low_shares: &'a [f64],
    pub(super) inverse_distances: Factors<'a>,
}

/// A cell's wall, and what extrapolation to it needs.
pub(super) struct End {
    /// The wall's position.
    pub(super) x: [f64; 3],
    /// The cell's coordinate along the axis.
    pub(super) centre: f64,
    /// The length from the cell's centre to the wall.
    pub(super) distance: f64,
    /// That over the distance to the next centre inward.
    pub(super) reach: f64,
}

#[derive(Debug)]
pub(super) struct Geometry {
    pub(super) mesh: Mesh,
    tables: Vec<Tables>,
}

impl Geometry {
    pub(super) fn new(mesh: Mesh) -> Self {
        Self { tables: mesh.lines().iter().map(Tables::new).collect(), mesh }
    }

    fn centre(&self, index: [usize; 3]) -> [f64; 3] {
        from_fn(|axis| self.tables.get(axis).map_or(0.0, |tables| tables.centres[index[axis]]))
    }

    /// `scale`, times the factors that the earlier axes add if `axis` is an angle.
    fn curved(
        &self,
        axis: usize,
        [i, j, _]: [usize; 3],
        scale: f64,
        factors: impl Fn(&Tables) -> &[f64],
    ) -> Factors<'_> {
        if !self.mesh.lines()[axis].coordinate.is_angle() {
            return Factors { table: &ONES, scale };
        }
        let second = if axis == 2 { factors(&self.tables[1])[j] } else { 1.0 };
        Factors { table: &factors(&self.tables[0])[i..], scale: scale * second }
    }

    /// Where the cells that start at `index` lie.
    pub(super) fn cells(&self, t: f64, index: [usize; 3], len: usize) -> Place<'_> {
        Place { t, first: self.centre(index), xs: &self.tables[0].centres[index[0]..][..len] }
    }

    /// Where the faces above the cells that start at `index` lie.
    pub(super) fn faces(
        &self,
        t: f64,
        axis: usize,
        index: [usize; 3],
        len: usize,
    ) -> (Place<'_>, Gaps<'_>) {
        let (tables, i, mut place) = (&self.tables[axis], index[axis], self.cells(t, index, len));
        place.first[axis] = tables.high_edges[i];
        let inverse_distances = if axis == 0 {
            place.xs = &tables.high_edges[i..][..len];
            Factors { table: &tables.inverse_gaps[i..], scale: 1.0 }
        } else {
            self.curved(axis, index, tables.inverse_gaps[i], |tables| &tables.inverse_arcs)
        };
        let centres = [&tables.centres[i..], &tables.next_centres[i..]];
        (place, Gaps { axis, centres, low_shares: &tables.low_shares[i..], inverse_distances })
    }

    /// The wall on one side of the cell at `index`.
    pub(super) fn end(&self, axis: usize, side: Side, index: [usize; 3]) -> End {
        let (line, i, mut x) = (&self.mesh.lines()[axis], index[axis], self.centre(index));
        let centre = std::mem::replace(&mut x[axis], line.edges[i + side as usize]);
        let inner_gap =
            if side == Side::Low { i } else { i.checked_sub(1).unwrap_or(line.count() - 1) };
        let (half, arc) =
            (0.5 * line.width(i), self.curved(axis, index, 1.0, |tables| &tables.inverse_arcs));
        End {
            x,
            centre,
            distance: half / (arc.table[0] * arc.scale),
            reach: half * self.tables[axis].inverse_gaps[inner_gap],
        }
    }

    /// The weights with which a strip's results enter the equations of the cells in `slot`.
    pub(super) fn weights(&self, strip: &Strip, slot: usize) -> Factors<'_> {
        let sign = if slot == 1 { -1.0 } else { 1.0 };
        let (axis, ratio) = match strip.kind {
            Kind::Source => return Factors { table: &ONES, scale: 1.0 },
            Kind::Storage => return Factors { table: &ONES, scale: -1.0 },
            Kind::Faces { axis } => {
                let table = &self.tables[axis].weights[slot - 1][strip.index[axis]..];
                if axis == 0 {
                    return Factors { table, scale: sign };
                }
                (axis, table[0])
            }
            Kind::Wall { axis, side, .. } => {
                let (line, i) = (&self.mesh.lines()[axis], strip.index[axis]);
                (axis, line.coordinate.area(line.edges[i + side as usize]) / line.measure(i))
            }
        };
        self.curved(axis, strip.index, sign * ratio, |tables| &tables.side_weights)
    }
}
