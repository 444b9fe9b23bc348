//! Starting from one state: making it consistent, finding its slope, and sizing the first step.

mod consistent;
mod given_mass;
mod implicit;
mod index;
mod instant;
mod linear;
mod projection;
mod slope;

pub(crate) use consistent::{Auditor, time_scale};
pub use consistent::{InitialCorrection, Settled, Start};
pub(crate) use linear::{Response, impulse_response, settle_linear};
pub(crate) use slope::refine_slope;
