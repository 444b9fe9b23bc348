//! What kind of equation a system is, and all that is derived from what it describes.

mod equation;
mod mass;
mod parameters;
mod structure;
mod tangent;
mod transition;
mod variation;
mod verify;

pub use equation::Model;
pub(crate) use equation::{Amounts, IndexTwo, Kind, ModelMemory, Slopes, StepEquation};
pub(crate) use mass::AlgebraicPart;
pub(crate) use parameters::Parameters;
pub(crate) use structure::{Distrust, SMALL, Structure};
pub(crate) use tangent::Tangent;
pub(crate) use transition::{Carried, Transition, Trigger};
pub(crate) use variation::{Direction, Variation};
pub(crate) use verify::{Verification, trial_change};
