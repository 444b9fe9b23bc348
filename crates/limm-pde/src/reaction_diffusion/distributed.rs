//! A reaction-diffusion model split over MPI ranks.

use std::fmt;
use std::ops::Range;

use limm_core::mpi::point_to_point::send_receive_into;
use limm_core::mpi::topology::SimpleCommunicator;
use limm_core::mpi::traits::{Communicator, CommunicatorCollectives, Destination, Root, Source};
use limm_core::mpi::{self, collective::SystemOperation};
use limm_core::{CallbackResult, Description, Pattern, Ranks, Species, System};

use super::stencil::Stencil;
use super::{Homogeneous, Reaction, ReactionDiffusion};
use crate::error::{ModelError, check_lengths};
use crate::{Face, Side};

/// One rank's slab of a [`ReactionDiffusion`] model, cut across the last axis. Its Jacobian has
/// the slab's rows, with global columns. It is made by [`ReactionDiffusion::distribute`].
#[must_use]
pub struct Distributed<const S: usize, R, B = Homogeneous<S>> {
    local: ReactionDiffusion<S, R, B>,
    /// A duplicate, so that no message can be mistaken for one of the caller's.
    communicator: SimpleCommunicator,
    /// The ranks below and above.
    neighbours: [Option<i32>; 2],
    outgoing: Vec<f64>,
}

/// The planes of one rank. With more ranks than planes, the last ranks get none.
fn slab(planes: usize, rank: i32, ranks: i32) -> Range<usize> {
    let (each, extra) = (planes / ranks as usize, planes % ranks as usize);
    let start = |rank: usize| rank * each + rank.min(extra);
    start(rank as usize)..start(rank as usize + 1)
}

impl<const S: usize, R: Reaction<S>, B> ReactionDiffusion<S, R, B> {
    /// Keeps this rank's share of the grid. Every rank of the communicator must call it.
    pub fn distribute(mut self, communicator: &impl Communicator) -> Distributed<S, R, B> {
        let (rank, axis) = (communicator.rank(), self.grid().axes()[self.grid().axes().len() - 1]);
        self.stencil =
            Stencil::new(self.grid().clone(), slab(axis.points(), rank, communicator.size()));
        let outgoing = vec![0.0; S * self.stencil.plane()];
        self.halos = [outgoing.clone(), outgoing.clone()];
        let active = axis.points().min(communicator.size() as usize) as i32;
        let neighbours = [rank - 1, rank + 1].map(|other| {
            let exists = axis.ends.is_none() || (0..active).contains(&other);
            (exists && rank < active && active > 1).then_some(other.rem_euclid(active))
        });
        Distributed { local: self, communicator: communicator.duplicate(), neighbours, outgoing }
    }
}

impl<const S: usize, R: Reaction<S>, B> Distributed<S, R, B> {
    /// This rank's part of the state whose values at each position `x` are `profile(x)`.
    ///
    /// # Errors
    /// If it does not fit in memory.
    pub fn state(&self, profile: impl FnMut([f64; 3]) -> [f64; S]) -> Result<Vec<f64>, ModelError> {
        self.local.state(profile)
    }

    /// This rank's part of a whole state.
    ///
    /// # Errors
    /// If the state has the wrong length.
    pub fn part_of(&self, whole: &[f64]) -> Result<Vec<f64>, ModelError> {
        let Stencil { grid, slab, .. } = &self.local.stencil;
        check_lengths(S * grid.points(), [whole])?;
        let plane = self.local.stencil.plane();
        Ok(whole
            .chunks(grid.points())
            .flat_map(|field| &field[slab.start * plane..slab.end * plane])
            .copied()
            .collect())
    }

    /// The whole state on rank 0, and `None` on the others. Every rank must call it.
    ///
    /// # Errors
    /// On every rank, if a part has the wrong length.
    pub fn gather(&self, part: &[f64]) -> Result<Option<Vec<f64>>, ModelError> {
        let (world, stencil) = (&self.communicator, &self.local.stencil);
        let mut wrong = 0;
        world.all_reduce_into(
            &i32::from(part.len() != self.local.size()),
            &mut wrong,
            SystemOperation::sum(),
        );
        if wrong > 0 {
            return Err(ModelError::Length { expected: self.local.size(), found: part.len() });
        }
        let planes = stencil.grid.points() / stencil.plane();
        let slabs = (0..world.size()).map(|rank| slab(planes, rank, world.size()));
        let (starts, counts): (Vec<i32>, Vec<i32>) = slabs
            .map(|slab| {
                ((slab.start * stencil.plane()) as i32, (slab.len() * stencil.plane()) as i32)
            })
            .unzip();
        let mut whole = (world.rank() == 0).then(|| vec![0.0; S * stencil.grid.points()]);
        for s in 0..S {
            let (root, field) =
                (world.process_at_rank(0), &part[s * stencil.points()..][..stencil.points()]);
            match &mut whole {
                Some(whole) => {
                    let target = &mut whole[s * stencil.grid.points()..][..stencil.grid.points()];
                    root.gather_varcount_into_root(
                        field,
                        &mut mpi::datatype::PartitionMut::new(target, &counts[..], &starts[..]),
                    );
                }
                None => root.gather_varcount_into(field),
            }
        }
        Ok(whole)
    }

    /// The number of this slab's first unknown, counted over all ranks in order.
    fn offset(&self) -> usize {
        S * self.local.stencil.slab.start * self.local.stencil.plane()
    }

    /// The row, global column and value of each entry of the Jacobian that lies in another slab.
    fn couplings(&self) -> impl Iterator<Item = (usize, usize, f64)> + '_ {
        let Stencil { grid, slab: own, .. } = &self.local.stencil;
        let (axis, plane) = (grid.axes()[grid.axes().len() - 1], self.local.stencil.plane());
        let edges = [own.clone().next(), own.clone().next_back()];
        let links =
            edges.into_iter().zip([Side::Low, Side::High]).filter_map(move |(edge, side)| {
                let beyond = axis.neighbour(edge?, side).filter(|beyond| !own.contains(beyond))?;
                let slabs = self.neighbours.into_iter().flatten();
                let mut slabs =
                    slabs.map(|rank| slab(axis.points(), rank, self.communicator.size()));
                Some((edge?, beyond, slabs.find(|other| other.contains(&beyond))?))
            });
        links.flat_map(move |(edge, beyond, other)| {
            (0..S).filter(|&s| self.local.diffusion[s] > 0.0).flat_map(move |s| {
                let row = (s * own.len() + edge - own.start) * plane;
                let column = (S * other.start + s * other.len() + beyond - other.start) * plane;
                let value = self.local.diffusion[s] * axis.spacing().powi(-2);
                (0..plane).map(move |point| (row + point, column + point, value))
            })
        })
    }

    /// Sends the first plane down and the last plane up, and receives the neighbours' in turn.
    fn exchange(&mut self, v: &[f64]) -> CallbackResult {
        check_lengths(self.local.size(), [v])?;
        let (plane, points) = (self.local.stencil.plane(), self.local.stencil.points());
        for side in (0..2).filter(|_| points > 0) {
            for (field, outgoing) in v.chunks(points).zip(self.outgoing.chunks_mut(plane)) {
                outgoing.copy_from_slice(&field[side * (points - plane)..][..plane]);
            }
            let [to, from] = [side, 1 - side].map(|side| {
                self.neighbours[side].map(|rank| self.communicator.process_at_rank(rank))
            });
            let (outgoing, halo) = (&self.outgoing[..], &mut self.local.halos[1 - side][..]);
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

impl<const S: usize, R: Reaction<S>, B> System for Distributed<S, R, B>
where
    B: FnMut(Face, f64, [f64; 3]) -> [f64; S],
{
    fn rhs(&mut self, t: f64, y: &[f64], f: &mut [f64]) -> CallbackResult {
        self.exchange(y)?;
        self.local.rhs(t, y, f)
    }

    fn describe(&self) -> Description {
        let mut description = self.local.describe();
        description.ranks = Some(Ranks::of(&self.communicator));
        description.species = Some(Species::Consecutive(S));
        let (Stencil { grid, slab, .. }, plane) = (&self.local.stencil, self.local.stencil.plane());
        let field =
            |s| s * grid.points() + slab.start * plane..s * grid.points() + slab.end * plane;
        description.placement = Some((0..S).map(field).collect());
        description
    }

    fn jacobian_pattern(&self) -> Option<Pattern> {
        let block = self.local.jacobian_pattern()?;
        let block = block.entries().map(|(row, column)| (row, self.offset() + column));
        let couplings = self.couplings().map(|(row, column, _)| (row, column));
        Some(Pattern::with_global_columns(self.local.size(), block.chain(couplings)))
    }

    fn jacobian(&mut self, t: f64, y: &[f64], values: &mut [f64]) -> CallbackResult {
        let block = values.len().saturating_sub(self.couplings().count());
        let (block, coupled) = values.split_at_mut(block);
        coupled.iter_mut().zip(self.couplings()).for_each(|(slot, (.., value))| *slot = value);
        self.local.jacobian(t, y, block)
    }

    fn jacobian_product(
        &mut self,
        t: f64,
        y: &[f64],
        v: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        self.exchange(v)?;
        self.local.jacobian_product(t, y, v, out)
    }

    fn sum_across(&mut self, sums: &mut [f64]) {
        limm_core::sum_across(&self.communicator, sums);
    }

    fn communicator(&self) -> Option<&dyn Communicator> {
        Some(&self.communicator)
    }
}

impl<const S: usize, R, B> fmt::Debug for Distributed<S, R, B> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Distributed")
            .field("slab", &self.local.stencil.slab)
            .finish_non_exhaustive()
    }
}
