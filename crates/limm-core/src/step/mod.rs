//! Taking steps: the history, the formula of one attempt, and the choice of the next.

mod attempt;
mod blocks;
mod controller;
mod correction;
mod formula;
mod history;
mod start;

pub(crate) use attempt::{Stepper, demand};
pub use controller::{Controller, Estimates, Setback};
pub use history::History;
pub(crate) use history::NODES;
pub use start::InitialCorrection;
#[cfg(feature = "internals")]
pub use start::Start;
