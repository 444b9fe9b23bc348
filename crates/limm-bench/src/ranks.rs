//! Running one problem across MPI ranks.

use limm_core::System;
use limm_pde::{Distributed, ModelError, Reaction};

/// Starts MPI unless it is running, for hypre on one process. It ends with the process.
#[cfg(feature = "hypre")]
#[allow(unsafe_code, reason = "MPI is a C library, and is set up by its environment")]
pub fn start_alone() {
    use limm_core::mpi::{Threading, environment, ffi, initialize_with_threading};

    extern "C" fn finish() {
        // SAFETY: MPI was started, and nothing else ends it.
        unsafe { ffi::MPI_Finalize() };
    }
    static START: std::sync::Once = std::sync::Once::new();
    START.call_once(|| {
        if environment::is_initialized() {
            return;
        }
        // Otherwise Open MPI starts a daemon and opens the network, for nothing.
        let alone = [("ess_singleton_isolated", "1"), ("pml", "ob1"), ("btl", "self")];
        for (name, value) in alone {
            // SAFETY: this program's other threads read the environment only through `std`.
            unsafe { std::env::set_var(format!("OMPI_MCA_{name}"), value) };
        }
        if let Some(started) = initialize_with_threading(Threading::Serialized) {
            std::mem::forget(started);
            // SAFETY: the function does not unwind.
            unsafe { libc::atexit(finish) };
        }
    });
}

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
