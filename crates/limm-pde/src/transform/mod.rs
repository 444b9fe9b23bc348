//! Fast solves with functions of the Laplacian.

mod helmholtz;
mod line;

pub(crate) use helmholtz::{Helmholtz, Screening};
pub(crate) use line::{Direction, LineTransform};

/// Whether a transform of this many numbers is worth threads. It does several times the work of a
/// plain pass over them.
fn worth_threads(length: usize) -> bool {
    limm_linalg::kernels::worth_threads(2 * length)
}
