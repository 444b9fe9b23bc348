//! One step: the grid of past times, a track on it for each vector that is integrated, and the
//! formula that extends them.

mod allowance;
mod amounts;
mod attempt;
mod blocks;
mod bracket;
mod correction;
mod formula;
mod further;
mod grid;
mod history;
mod integrals;
mod polynomial;
mod prediction;
mod rounding;
mod sensitivities;
mod shift;
mod stepper;
mod taylor;
mod tracks;

pub(crate) use allowance::StepSizes;
pub(crate) use attempt::{Attempt, Interval, Request, Stride};
pub use grid::{Grid, Weights};
pub(crate) use grid::{NODES, lagrange};
#[cfg(feature = "internals")]
pub use history::History;
pub use polynomial::Polynomial;
pub(crate) use sensitivities::Column;
pub(crate) use stepper::{Departure, Probing, Started, Stepper, StepperMemory};
pub(crate) use tracks::{Track, Tracks};
