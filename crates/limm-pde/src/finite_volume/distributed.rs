//! A finite-volume model split over MPI ranks.

use std::fmt;

use limm_core::mpi::traits::Communicator;
use limm_core::{CallbackResult, Description, Pattern, System, sum_across};

use super::FiniteVolume;
use crate::ModelError;
use crate::partition::Partition;

/// One rank's slab of a [`FiniteVolume`] model, cut across the last axis. It is made by
/// [`FiniteVolume::distribute`].
#[must_use]
pub struct DistributedFiniteVolume<'a, const S: usize> {
    local: FiniteVolume<'a, S>,
    partition: Partition,
}

impl<'a, const S: usize> FiniteVolume<'a, S> {
    /// Keeps this rank's share of the mesh. Every rank of the communicator must call it.
    pub fn distribute(self, communicator: &impl Communicator) -> DistributedFiniteVolume<'a, S> {
        let last = self.mesh().lines().len() - 1;
        // The walls between the ends of an axis read two cells on each side, as a wide flux does.
        let depth = if self.topology().cut[last] { 2 } else { self.width / 2 };
        let (periodic, fields) = (self.mesh().lines()[last].periodic, [S, self.field_count()]);
        let partition = Partition::new(communicator, self.slab.clone(), periodic, depth, fields);
        let (slab, halos, direction_halos) =
            (partition.slab.clone(), partition.halos(), partition.halos());
        let local = Self { slab, halos, direction_halos, ..self }.changed();
        DistributedFiniteVolume { local, partition }
    }
}

impl<'a, const S: usize> DistributedFiniteVolume<'a, S> {
    /// The model on this rank's slab alone, for its mesh, its fields and its last fault.
    pub fn local(&self) -> &FiniteVolume<'a, S> {
        &self.local
    }

    /// This rank's part of [`FiniteVolume::state`]. Every rank must call it.
    ///
    /// # Errors
    /// On every rank, if that fails on any.
    pub fn state(&self, profile: impl FnMut([f64; 3]) -> [f64; S]) -> Result<Vec<f64>, ModelError> {
        self.partition.agree(self.local.state(profile))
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

    /// [`FiniteVolume::totals`] over all ranks. Every rank must call it.
    ///
    /// # Errors
    /// As [`gather`](Self::gather).
    pub fn totals(&self, part: &[f64]) -> Result<[f64; S], ModelError> {
        self.summed(self.local.totals(part))
    }

    /// [`FiniteVolume::integral`] over all ranks. Every rank must call it.
    ///
    /// # Errors
    /// As [`gather`](Self::gather).
    pub fn integral(
        &self,
        part: &[f64],
        density: impl FnMut([f64; 3], [f64; S]) -> f64,
    ) -> Result<f64, ModelError> {
        Ok(self.summed(self.local.integral(part, density).map(|own| [own]))?[0])
    }

    fn summed<const N: usize>(
        &self,
        own: Result<[f64; N], ModelError>,
    ) -> Result<[f64; N], ModelError> {
        let mut sums = self.partition.agree(own)?;
        sum_across(&self.partition.communicator, &mut sums);
        Ok(sums)
    }
}

impl<const S: usize> System for DistributedFiniteVolume<'_, S> {
    fn rhs(&mut self, t: f64, y: &[f64], f: &mut [f64]) -> CallbackResult {
        self.partition.exchange(y, &mut self.local.halos)?;
        self.local.rhs(t, y, f)
    }

    fn describe(&self) -> Description {
        self.partition.describe(self.local.describe())
    }

    fn jacobian_pattern(&self) -> Option<Pattern> {
        let entries = self.local.entries(|field, cell| self.partition.column(field, cell));
        Some(Pattern::with_global_columns(self.local.size(), entries))
    }

    fn jacobian(&mut self, t: f64, y: &[f64], values: &mut [f64]) -> CallbackResult {
        self.partition.exchange(y, &mut self.local.halos)?;
        self.local.jacobian(t, y, values)
    }

    fn jacobian_product(
        &mut self,
        t: f64,
        y: &[f64],
        v: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        self.partition.exchange(y, &mut self.local.halos)?;
        self.partition.exchange(v, &mut self.local.direction_halos)?;
        self.local.jacobian_product(t, y, v, out)
    }

    fn sum_across(&mut self, sums: &mut [f64]) {
        sum_across(&self.partition.communicator, sums);
    }

    fn communicator(&self) -> Option<&dyn Communicator> {
        Some(&self.partition.communicator)
    }
}

impl<const S: usize> fmt::Debug for DistributedFiniteVolume<'_, S> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("DistributedFiniteVolume").field(&self.local).finish()
    }
}
