//! A system whose state is split over the ranks of an MPI communicator.

use mpi::collective::SystemOperation;
use mpi::traits::{Communicator, CommunicatorCollectives};

use super::forward::Layer;
use super::{Description, Ranks, System};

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

/// The communicator that a state is split over.
pub struct Across<'a, C>(pub(super) &'a C);

impl<S: System, C: Communicator> Layer<S> for Across<'_, C> {
    fn describe(&self, description: &mut Description) {
        description.ranks = Some(Ranks::of(self.0));
    }

    fn sum_across(&mut self, _: &mut S, sums: &mut [f64]) {
        sum_across(self.0, sums);
    }

    fn communicator<'a>(&'a self, _: &'a S) -> Option<&'a dyn Communicator> {
        Some(self.0)
    }
}
