//! Running one problem across MPI ranks.

use limm_core::System;
use limm_pde::{Distributed, ModelError, Reaction};

/// One rank's share of a problem of the catalogue.
pub trait Share: System {
    /// As [`Distributed::part_of`].
    fn part_of(&self, whole: &[f64]) -> Result<Vec<f64>, ModelError>;

    /// As [`Distributed::gather`].
    fn gather(&self, part: &[f64]) -> Result<Option<Vec<f64>>, ModelError>;
}

impl<const S: usize, R: Reaction<S>> Share for Distributed<S, R> {
    fn part_of(&self, whole: &[f64]) -> Result<Vec<f64>, ModelError> {
        self.part_of(whole)
    }

    fn gather(&self, part: &[f64]) -> Result<Option<Vec<f64>>, ModelError> {
        self.gather(part)
    }
}
