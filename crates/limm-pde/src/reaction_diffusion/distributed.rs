//! A reaction-diffusion model split over MPI ranks.

use std::fmt;

use limm_core::mpi::traits::Communicator;
use limm_core::{CallbackResult, Description, Pattern, System};

use super::stencil::Stencil;
use super::{Homogeneous, Reaction, ReactionDiffusion};
use crate::partition::Partition;
use crate::slab::Stored;
use crate::{Face, ModelError, Side};

/// One rank's slab of a [`ReactionDiffusion`] model, cut across the last axis. Its Jacobian has
/// the slab's rows, with global columns. It is made by [`ReactionDiffusion::distribute`].
#[must_use]
pub struct Distributed<const S: usize, R, B = Homogeneous<S>> {
    local: ReactionDiffusion<S, R, B>,
    partition: Partition,
}

impl<const S: usize, R: Reaction<S>, B> ReactionDiffusion<S, R, B> {
    /// Keeps this rank's share of the grid. Every rank of the communicator must call it.
    pub fn distribute(mut self, communicator: &impl Communicator) -> Distributed<S, R, B> {
        let periodic = self.grid().axes()[self.grid().axes().len() - 1].ends.is_none();
        let partition =
            Partition::new(communicator, self.stencil.slab.clone(), periodic, 1, [S; 2]);
        self.stencil = Stencil::new(self.grid().clone(), partition.slab.clone());
        self.halos = partition.halos();
        Distributed { local: self, partition }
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
        self.partition.part_of(whole)
    }

    /// The whole state on rank 0, and `None` on the others. Every rank must call it.
    ///
    /// # Errors
    /// On every rank, if a part has the wrong length.
    pub fn gather(&self, part: &[f64]) -> Result<Option<Vec<f64>>, ModelError> {
        self.partition.gather(part)
    }

    /// The row, global column and value of each entry of the Jacobian that lies in another slab.
    fn couplings(&self) -> impl Iterator<Item = (usize, usize, f64)> + '_ {
        let Stencil { grid, slab, .. } = &self.local.stencil;
        let (axis, own) = (grid.axes()[grid.axes().len() - 1], &slab.planes);
        let edges = [own.clone().next(), own.clone().next_back()];
        let links =
            edges.into_iter().zip([Side::Low, Side::High]).filter_map(move |(edge, side)| {
                let beyond = axis.neighbour(edge?, side).filter(|beyond| !own.contains(beyond))?;
                Some((edge?, slab.locate(beyond * slab.plane)))
            });
        links.flat_map(move |(edge, beyond)| {
            (0..S).filter(|&s| self.local.diffusion[s] > 0.0).flat_map(move |s| {
                let row = (s * own.len() + edge - own.start) * slab.plane;
                let column = self.partition.column(s, beyond);
                let value = self.local.diffusion[s] * axis.spacing().powi(-2);
                (0..slab.plane).map(move |point| (row + point, column + point, value))
            })
        })
    }
}

impl<const S: usize, R: Reaction<S>, B> System for Distributed<S, R, B>
where
    B: FnMut(Face, f64, [f64; 3]) -> [f64; S],
{
    fn rhs(&mut self, t: f64, y: &[f64], f: &mut [f64]) -> CallbackResult {
        self.partition.exchange(y, &mut self.local.halos)?;
        self.local.rhs(t, y, f)
    }

    fn describe(&self) -> Description {
        self.partition.describe(self.local.describe())
    }

    fn jacobian_pattern(&self) -> Option<Pattern> {
        let (block, offset) =
            (self.local.jacobian_pattern()?, self.partition.column(0, Stored::Own(0)));
        let block = block.entries().map(|(row, column)| (row, offset + column));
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
        self.partition.exchange(v, &mut self.local.halos)?;
        self.local.jacobian_product(t, y, v, out)
    }

    fn sum_across(&mut self, sums: &mut [f64]) {
        limm_core::sum_across(&self.partition.communicator, sums);
    }

    fn communicator(&self) -> Option<&dyn Communicator> {
        Some(&self.partition.communicator)
    }
}

impl<const S: usize, R, B> fmt::Debug for Distributed<S, R, B> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Distributed")
            .field("slab", &self.local.stencil.slab.planes)
            .finish_non_exhaustive()
    }
}
