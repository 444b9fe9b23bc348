//! The choice of step size and order, from numbers alone.

mod controller;
mod landing;

pub(crate) use controller::{A_STABLE_ORDER, ControllerState, growth_for};
pub use controller::{Controller, Estimates, Setback};
pub(crate) use landing::{Approach, PlannedStep, rounding};
