//! The cells, faces and walls of a slab, gathered into strips that one loop evaluates.
//!
//! Each strip adds only to the equations of its own tile, so threads need no locks. A face between
//! two tiles is in both. The tiles do not depend on the number of threads, and so no bit does.

use std::ops::Range;

use crate::slab::{Slab, Stored};
use crate::{Mesh, Side};

/// The longest strip.
pub(super) const BATCH: usize = 128;

pub(super) static ONES: [f64; BATCH] = [1.0; BATCH];

/// The cells in a tile, about. Its part of the state and of `f` stays in the cache.
const TILE: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Source,
    Storage,
    Faces { axis: usize },
    Wall { axis: usize, side: Side, beyond: Beyond },
}

/// What lies behind a wall.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Beyond {
    Outside,
    Hole,
    /// The other end of an axis that is periodic for some species only.
    OtherEnd,
}

/// Items of one kind that follow each other along the first axis.
#[derive(Clone, Copy, Debug)]
pub(super) struct Strip {
    pub(super) kind: Kind,
    pub(super) len: usize,
    /// The place in the mesh of the first cell. For a face that is the cell below it.
    pub(super) index: [usize; 3],
    /// The cells in a line through the first face, which lies between slots 1 and 2. A missing cell
    /// is replaced by the nearest. A strip of cells has its own in every slot.
    pub(super) cells: [Stored; 4],
    /// Whether the results enter the equations of the cells in slots 1 and 2.
    receives: [bool; 2],
}

impl Strip {
    /// The slots whose equations receive the results, each with its first cell.
    pub(super) fn receivers(&self) -> impl Iterator<Item = (usize, usize)> {
        (1..3).filter_map(|slot| match self.cells[slot] {
            Stored::Own(cell) if self.receives[slot - 1] => Some((slot, cell)),
            _ => None,
        })
    }

    /// The slots that the results depend on, where a flux sees `width` cells.
    pub(super) fn slots(&self, width: usize) -> Range<usize> {
        match self.kind {
            Kind::Source | Kind::Storage => 1..2,
            Kind::Faces { .. } => 2 - width / 2..2 + width / 2,
            Kind::Wall { beyond: Beyond::OtherEnd, .. } => 0..4,
            Kind::Wall { side: Side::High, .. } => 0..2,
            Kind::Wall { side: Side::Low, .. } => 2..4,
        }
    }

    fn is_continued_by(&self, next: &Self, width: usize) -> bool {
        let [i, j, k] = self.index;
        (self.kind, self.receives, [i + self.len, j, k]) == (next.kind, next.receives, next.index)
            && self.len < BATCH
            && !matches!(self.kind, Kind::Wall { .. })
            && self.slots(width).all(|slot| self.cells[slot].ahead(self.len) == next.cells[slot])
    }
}

/// What decides the strips.
pub(super) struct Topology<'a> {
    pub(super) mesh: &'a Mesh,
    pub(super) slab: &'a Slab,
    /// The cells that a flux sees.
    pub(super) width: usize,
    pub(super) has_source: bool,
    pub(super) has_storage: bool,
    /// Whether anything can cross a wall.
    pub(super) has_boundary: bool,
    /// The periodic axes on which some species has walls.
    pub(super) cut: [bool; 3],
}

/// The strips of each tile.
#[derive(Debug)]
pub(super) struct Tiles {
    /// The cells in each but the last.
    pub(super) size: usize,
    pub(super) strips: Vec<Vec<Strip>>,
}

/// A cell's place along each axis.
type Index = [usize; 3];

impl Topology<'_> {
    pub(super) fn tiles(&self) -> Tiles {
        let row = self.mesh.counts()[0];
        let size = if row <= TILE { TILE / row * row } else { TILE };
        let cells = self.slab.points();
        let tile = |start: usize| self.strips(start..cells.min(start + size));
        Tiles { size, strips: (0..cells).step_by(size).map(tile).collect() }
    }

    fn strips(&self, tile: Range<usize>) -> Vec<Strip> {
        let (mesh, first) = (self.mesh, self.slab.first_point());
        let active = tile.clone().filter(|cell| !mesh.is_hole(first + cell));
        let cells: Vec<_> = active.map(|cell| (cell, mesh.index(first + cell))).collect();
        let mut strips: Vec<Strip> = Vec::new();
        let mut add = |strip: Strip| match strips.last_mut() {
            Some(last) if last.is_continued_by(&strip, self.width) => last.len += 1,
            _ => strips.push(strip),
        };
        for (kind, exists) in [(Kind::Storage, self.has_storage), (Kind::Source, self.has_source)] {
            for &(cell, index) in cells.iter().filter(|_| exists) {
                let cells = [Stored::Own(cell); 4];
                add(Strip { kind, len: 1, index, cells, receives: [true, false] });
            }
        }
        for axis in 0..mesh.lines().len() {
            let walker = Walker::new(self, axis);
            for side in [Side::Low, Side::High] {
                cells.iter().filter_map(|cell| walker.face(cell.1, side, &tile)).for_each(&mut add);
            }
        }
        strips
    }
}

/// Finds neighbours along one axis.
struct Walker<'a> {
    topology: &'a Topology<'a>,
    axis: usize,
    counts: [usize; 3],
}

impl<'a> Walker<'a> {
    fn new(topology: &'a Topology<'a>, axis: usize) -> Self {
        Self { topology, axis, counts: topology.mesh.counts() }
    }

    fn number(&self, [i, j, k]: Index) -> usize {
        i + self.counts[0] * (j + self.counts[1] * k)
    }

    fn stored(&self, index: Index) -> Stored {
        self.topology.slab.locate(self.number(index))
    }

    /// The cell next to `index`, and the kind of wall before it if there is one. Where there is no
    /// such cell, `index` stands in for it.
    #[inline]
    fn neighbour(&self, index: Index, side: Side) -> (Index, Option<Beyond>) {
        let (Topology { mesh, cut, .. }, axis) = (self.topology, self.axis);
        let (i, last, mut next) = (index[axis], self.counts[axis] - 1, index);
        let wraps = i == if side == Side::Low { 0 } else { last };
        next[axis] = match side {
            _ if wraps && !mesh.lines()[axis].periodic => return (index, Some(Beyond::Outside)),
            _ if wraps => last - i,
            Side::Low => i - 1,
            Side::High => i + 1,
        };
        if mesh.is_hole(self.number(next)) {
            return (index, Some(Beyond::Hole));
        }
        (next, (wraps && cut[axis]).then_some(Beyond::OtherEnd))
    }

    /// The face on one side of a cell, unless nothing crosses it or a neighbour lists it.
    #[inline]
    fn face(&self, index: Index, side: Side, tile: &Range<usize>) -> Option<Strip> {
        let (axis, (next, wall)) = (self.axis, self.neighbour(index, side));
        let [low, high] = if side == Side::Low { [next, index] } else { [index, next] };
        let (kind, index, receives) = if let Some(beyond) = wall {
            let line = &self.topology.mesh.lines()[axis];
            let has_area = line.coordinate.area(line.edges[index[axis] + side as usize]) > 0.0;
            if !has_area || !(self.topology.has_boundary || beyond == Beyond::OtherEnd) {
                return None;
            }
            (Kind::Wall { axis, side, beyond }, index, [side == Side::High, side == Side::Low])
        } else {
            let is_shared = matches!(self.stored(next), Stored::Own(cell) if tile.contains(&cell));
            if is_shared && side == Side::Low {
                return None;
            }
            (Kind::Faces { axis }, low, [side == Side::High, is_shared || side == Side::Low])
        };
        let further = |index: Index, side| {
            let is_read = wall.is_some() || self.topology.width > 2;
            match is_read.then(|| self.neighbour(index, side)) {
                Some((next, None)) => next,
                _ => index,
            }
        };
        let cells = [further(low, Side::Low), low, high, further(high, Side::High)];
        Some(Strip { kind, len: 1, index, cells: cells.map(|cell| self.stored(cell)), receives })
    }
}
