//! The shifted solve: everything between a step and `M - gamma A`.
//!
//! The [`planner`] decides from the [`prices`], the [`solvers`] do the work, and [`LinearSystem`]
//! carries orders and counts between them.

mod cache;
mod context;
mod frame;
mod guard;
mod layout;
mod local;
mod matrices;
mod operator;
mod plan;
pub(crate) mod planner;
pub(crate) mod prices;
mod quotes;
mod rows;
mod secant;
mod solvers;
mod system;

pub use context::Context;
pub(crate) use guard::Corrected;
pub(crate) use layout::Layout;
pub use plan::Demand;
pub(crate) use plan::{Plan, check as check_solver};
pub(crate) use planner::{End, Evidence};
pub use system::LinearSystem;
pub(crate) use system::{LinearMemory, Solves};
