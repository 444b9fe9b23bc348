//! The general finite-volume model.

mod balance;
mod boundary;
mod conditions;
#[cfg(feature = "mpi")]
mod distributed;
mod faults;
mod flux;
mod geometry;
mod jacobian;
mod kernels;
mod model;
mod sparsity;
mod strips;
mod system;

pub use conditions::{Condition, Wall};
#[cfg(feature = "mpi")]
pub use distributed::DistributedFiniteVolume;
pub use flux::{Across, Interface};
pub use model::FiniteVolume;
