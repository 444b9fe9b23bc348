//! Taking steps: the history, the formula of one attempt, and the choice of the next.

mod attempt;
mod blocks;
mod companions;
mod controller;
mod correction;
mod diagnosis;
mod formula;
mod history;
mod oscillation;
mod polynomial;
mod sensitivities;
mod start;
mod suspicion;
mod taylor;

pub(crate) use attempt::{Interval, Stepper, demand};
pub(crate) use companions::{Column, Companions, Sensitivities, Track};
#[cfg(feature = "internals")]
pub use controller::Estimates;
pub use controller::{Controller, Setback};
pub use history::History;
pub(crate) use history::{NODES, lagrange};
pub use polynomial::Polynomial;
pub use start::InitialCorrection;
#[cfg(feature = "internals")]
pub use start::Start;
