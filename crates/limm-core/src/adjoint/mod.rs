//! Gradients by the continuous adjoint.
//!
//! The run is recorded, and `M' lambda' = -J' lambda - dL/dy` is integrated back over it. The gradient by
//! the parameters is the integral of `(df/dp)' lambda`, and that by the initial state is `M' lambda`.

mod backward;
mod equations;
mod forward;
mod gradient;
mod linearization;
mod objective;
mod recorder;
mod sweep;
mod trajectory;

pub use gradient::{Gradient, gradient};
pub use objective::Objective;
