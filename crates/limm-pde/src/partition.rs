//! A grid that is cut into slabs over MPI ranks, and the messages between them.

use std::ops::Range;

use limm_core::mpi::datatype::PartitionMut;
use limm_core::mpi::point_to_point::send_receive_into;
use limm_core::mpi::topology::SimpleCommunicator;
use limm_core::mpi::traits::{Communicator, Destination, Root, Source};
use limm_core::{Description, Ranks, Species, sum_across};

use crate::Side;
use crate::error::{ModelError, check_lengths};
use crate::slab::{Halos, Slab, Stored};

pub(crate) struct Partition {
    /// A duplicate, so that no message can be mistaken for one of the caller's.
    pub(crate) communicator: SimpleCommunicator,
    pub(crate) slab: Slab,
    /// The ranks that hold planes. Each has enough to fill its neighbours' halos.
    active: usize,
    /// The ranks below and above.
    neighbours: [Option<i32>; 2],
    /// The fields of a state.
    fields: usize,
    /// A halo of the first fields, which are all that neighbours need.
    outgoing: Vec<f64>,
}

impl Partition {
    /// Cuts `whole`, with halos that hold `depth` planes of the first `species` of `fields` fields.
    pub(crate) fn new(
        communicator: &impl Communicator,
        whole: Slab,
        periodic: bool,
        depth: usize,
        [species, fields]: [usize; 2],
    ) -> Self {
        let rank = communicator.rank();
        let active = (whole.all_planes() / depth).clamp(1, communicator.size() as usize);
        let neighbours = [rank - 1, rank + 1].map(|other| {
            let active = active as i32;
            let exists = periodic || (0..active).contains(&other);
            (exists && rank < active && active > 1).then_some(other.rem_euclid(active))
        });
        let (communicator, outgoing) =
            (communicator.duplicate(), vec![0.0; species * depth * whole.plane]);
        let mut partition =
            Self { communicator, slab: whole, active, neighbours, fields, outgoing };
        (partition.slab.planes, partition.slab.depth) = (partition.planes_of(rank), depth);
        partition
    }

    fn planes_of(&self, rank: i32) -> Range<usize> {
        let planes = self.slab.all_planes();
        let (each, extra) = (planes / self.active, planes % self.active);
        let start = |rank: usize| planes.min(rank * each + rank.min(extra));
        start(rank as usize)..start(rank as usize + 1)
    }

    /// The numbers in the whole grid of a rank's points.
    fn points_of(&self, rank: i32) -> Range<usize> {
        let planes = self.planes_of(rank);
        planes.start * self.slab.plane..planes.end * self.slab.plane
    }

    fn all_points(&self) -> usize {
        self.slab.all_planes() * self.slab.plane
    }

    /// Where each of this rank's fields lies in a whole state.
    fn placement(&self) -> impl Iterator<Item = Range<usize>> {
        let starts =
            (0..self.fields).map(|field| field * self.all_points() + self.slab.first_point());
        starts.map(|start| start..start + self.slab.points())
    }

    pub(crate) fn halos(&self) -> Halos {
        [self.outgoing.clone(), self.outgoing.clone()]
    }

    /// Makes the description of a slab that of a rank's share.
    pub(crate) fn describe(&self, mut description: Description) -> Description {
        description.ranks = Some(Ranks::of(&self.communicator));
        description.species = Some(Species::Consecutive(self.fields));
        description.placement = Some(self.placement().collect());
        description
    }

    /// The number of an unknown, counted over all ranks in order.
    pub(crate) fn column(&self, field: usize, point: Stored) -> usize {
        let (start, points, point) = match point {
            Stored::Own(point) => (self.slab.first_point(), self.slab.points(), point),
            Stored::Halo(side, point) => {
                let other = self.points_of(self.neighbours[side as usize].unwrap_or_default());
                let skipped =
                    if side == Side::Low { other.len() - self.slab.halo_points() } else { 0 };
                (other.start, other.len(), skipped + point)
            }
        };
        self.fields * start + field * points + point
    }

    /// Fails on every rank if this is an error on any.
    pub(crate) fn agree<T>(&self, result: Result<T, ModelError>) -> Result<T, ModelError> {
        let mut failures = [f64::from(result.is_err())];
        sum_across(&self.communicator, &mut failures);
        if failures[0] > 0.0 { result.and(Err(ModelError::OtherRank)) } else { result }
    }

    pub(crate) fn part_of(&self, whole: &[f64]) -> Result<Vec<f64>, ModelError> {
        check_lengths(self.fields * self.all_points(), [whole])?;
        Ok(self.placement().flat_map(|range| &whole[range]).copied().collect())
    }

    pub(crate) fn gather(&self, part: &[f64]) -> Result<Option<Vec<f64>>, ModelError> {
        let (world, points, all) = (&self.communicator, self.slab.points(), self.all_points());
        let (expected, found) = (self.fields * points, part.len());
        self.agree(check_lengths(expected, [part]))
            .or(Err(ModelError::Length { expected, found }))?;
        let slabs = (0..world.size()).map(|rank| self.points_of(rank));
        let (starts, counts): (Vec<i32>, Vec<i32>) =
            slabs.map(|slab| (slab.start as i32, slab.len() as i32)).unzip();
        let mut whole = (world.rank() == 0).then(|| vec![0.0; self.fields * all]);
        for field in 0..self.fields {
            let (root, own) = (world.process_at_rank(0), &part[field * points..][..points]);
            match &mut whole {
                Some(whole) => {
                    let target = &mut whole[field * all..][..all];
                    root.gather_varcount_into_root(
                        own,
                        &mut PartitionMut::new(target, &counts[..], &starts[..]),
                    );
                }
                None => root.gather_varcount_into(own),
            }
        }
        Ok(whole)
    }

    /// Sends the first planes down and the last planes up, and receives the neighbours' in turn.
    pub(crate) fn exchange(&mut self, v: &[f64], halos: &mut Halos) -> Result<(), ModelError> {
        let (edge, points) = (self.slab.halo_points(), self.slab.points());
        check_lengths(self.fields * points, [v])?;
        for side in (0..2).filter(|_| self.neighbours != [None; 2]) {
            for (field, outgoing) in v.chunks(points).zip(self.outgoing.chunks_mut(edge)) {
                outgoing.copy_from_slice(&field[side * (points - edge)..][..edge]);
            }
            let [to, from] = [side, 1 - side].map(|side| {
                self.neighbours[side].map(|rank| self.communicator.process_at_rank(rank))
            });
            let (outgoing, halo) = (&self.outgoing[..], &mut halos[1 - side][..]);
            match (to, from) {
                (Some(to), Some(from)) => _ = send_receive_into(outgoing, &to, halo, &from),
                (Some(to), None) => to.send(outgoing),
                (None, Some(from)) => _ = from.receive_into(halo),
                (None, None) => {}
            }
        }
        Ok(())
    }
}
