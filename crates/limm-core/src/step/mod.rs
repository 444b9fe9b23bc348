//! Taking steps: the history, the formula of one attempt, and the choice of the next.

mod attempt;
mod blocks;
mod controller;
mod correction;
mod diagnosis;
mod formula;
mod history;
mod oscillation;
mod polynomial;
mod start;
mod suspicion;

pub(crate) use attempt::{Interval, Stepper, demand};
#[cfg(feature = "internals")]
pub use controller::Estimates;
pub use controller::{Controller, Setback};
pub use history::History;
pub(crate) use history::NODES;
pub use polynomial::Polynomial;
pub use start::InitialCorrection;
#[cfg(feature = "internals")]
pub use start::Start;
