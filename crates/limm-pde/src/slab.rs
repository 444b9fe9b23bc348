//! The planes of a grid that one process holds, and those that it borrows from its neighbours.

use std::ops::Range;

use limm_linalg::check_memory;
use ndarray::ArrayViewD;

use crate::Side;
use crate::error::{ModelError, check_lengths};

/// Some planes across the last axis. A state holds one field after the other on them.
#[derive(Clone, Debug)]
pub(crate) struct Slab {
    /// The points along each axis of the whole grid.
    counts: Vec<usize>,
    /// The points in a plane.
    pub(crate) plane: usize,
    pub(crate) planes: Range<usize>,
    /// The planes in each halo.
    pub(crate) depth: usize,
}

/// Where the values at a point are kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stored {
    Own(usize),
    Halo(Side, usize),
}

impl Stored {
    #[inline]
    pub(crate) fn ahead(self, count: usize) -> Self {
        match self {
            Self::Own(point) => Self::Own(point + count),
            Self::Halo(side, point) => Self::Halo(side, point + count),
        }
    }
}

/// The planes below and above a slab, one species after the other.
pub(crate) type Halos = [Vec<f64>; 2];

/// A state with its halos.
#[derive(Clone, Copy)]
pub(crate) struct Fields<'a> {
    pub(crate) slab: &'a Slab,
    pub(crate) own: &'a [f64],
    pub(crate) halos: &'a Halos,
}

impl<'a> Fields<'a> {
    /// The values of one species from a point on.
    #[inline(always)]
    pub(crate) fn starting_at(self, species: usize, point: Stored) -> &'a [f64] {
        match point {
            Stored::Own(point) => &self.own[species * self.slab.points() + point..],
            Stored::Halo(side, point) => {
                &self.halos[side as usize][species * self.slab.halo_points() + point..]
            }
        }
    }
}

impl Slab {
    /// All planes of a grid with this many points along each axis.
    pub(crate) fn whole(counts: impl IntoIterator<Item = usize>) -> Self {
        let counts: Vec<usize> = counts.into_iter().collect();
        let (plane, planes) = (counts.iter().rev().skip(1).product(), 0..counts[counts.len() - 1]);
        Self { counts, plane, planes, depth: 0 }
    }

    /// The planes of the whole grid.
    pub(crate) fn all_planes(&self) -> usize {
        self.counts[self.counts.len() - 1]
    }

    #[inline(always)]
    pub(crate) fn points(&self) -> usize {
        self.plane * (self.planes.end - self.planes.start)
    }

    #[inline(always)]
    pub(crate) fn halo_points(&self) -> usize {
        self.plane * self.depth
    }

    /// The number in the whole grid of the slab's first point.
    #[inline]
    pub(crate) fn first_point(&self) -> usize {
        self.plane * self.planes.start
    }

    /// Finds a point of the whole grid that is in the slab or a halo.
    #[inline]
    pub(crate) fn locate(&self, point: usize) -> Stored {
        let (first, points) = (self.first_point(), self.points());
        if (first..first + points).contains(&point) {
            return Stored::Own(point - first);
        }
        let (all, end, halo) = (self.plane * self.all_planes(), first + points, self.halo_points());
        // Beside the slab first, and only then around the ends of a periodic axis.
        match point {
            _ if (end..end + halo).contains(&point) => Stored::Halo(Side::High, point - end),
            _ if point < first && first - point <= halo => {
                Stored::Halo(Side::Low, point + halo - first)
            }
            _ if point < first => Stored::Halo(Side::High, point + all - end),
            _ => Stored::Halo(Side::Low, point + halo - first - all),
        }
    }

    /// A model's constructor cannot ask this, since the grid may yet be split over many machines.
    pub(crate) fn check_room(&self, fields: usize) -> Result<(), ModelError> {
        Ok(check_memory(8.0 * fields as f64 * self.points() as f64)?)
    }

    /// A state of `fields` fields, whose first `S` are `profile(point)` at each point of the slab.
    pub(crate) fn state<const S: usize>(
        &self,
        fields: usize,
        mut profile: impl FnMut(usize) -> [f64; S],
    ) -> Result<Vec<f64>, ModelError> {
        self.check_room(fields)?;
        let points = self.points();
        let mut state = vec![0.0; fields * points];
        for point in 0..points {
            for (s, value) in profile(point).into_iter().enumerate() {
                state[s * points + point] = value;
            }
        }
        Ok(state)
    }

    /// `fields` fields as an array that is indexed `[field, z, y, x]`, without the absent axes.
    pub(crate) fn view<'a>(
        &self,
        fields: usize,
        state: &'a [f64],
    ) -> Result<ArrayViewD<'a, f64>, ModelError> {
        let across = self.counts.iter().rev().skip(1).copied();
        let shape: Vec<usize> = [fields, self.planes.len()].into_iter().chain(across).collect();
        let expected = fields * self.points();
        let wrong = ModelError::Length { expected, found: state.len() };
        check_lengths(expected, [state]).and(ArrayViewD::from_shape(shape, state).or(Err(wrong)))
    }
}
