//! A system whose state is split over the ranks of an MPI communicator.

use limm_linalg::Pattern;
use mpi::collective::SystemOperation;
use mpi::traits::{Communicator, CommunicatorCollectives};

use super::layer::With;
use super::{CallbackError, CallbackResult, Description, Ranks, Shift, System, forward};

/// More sums than any reduction in a step has, so that one message serves and nothing is allocated.
const MESSAGE: usize = 64;

/// [`System::sum_across`] for an MPI communicator.
pub fn sum_across(communicator: &impl Communicator, sums: &mut [f64]) {
    for sums in sums.chunks_mut(MESSAGE) {
        let own = &mut [0.0; MESSAGE][..sums.len()];
        own.copy_from_slice(sums);
        communicator.all_reduce_into(own, sums, SystemOperation::sum());
    }
}

impl Ranks {
    /// This process's place in a communicator.
    pub fn of(communicator: &impl Communicator) -> Self {
        Self::new(communicator.rank() as usize, communicator.size() as usize)
    }
}

/// The communicator that a state is split over.
pub struct Across<'a, C>(pub(super) &'a C);

impl<S: System, C: Communicator> System for With<S, Across<'_, C>> {
    forward!(rhs, jacobian, product, time, mass, shifted, events);

    fn describe(&self) -> Description {
        Description { ranks: Some(Ranks::of(self.layer.0)), ..self.inner.describe() }
    }

    fn sum_across(&mut self, sums: &mut [f64]) {
        sum_across(self.layer.0, sums);
    }
}
