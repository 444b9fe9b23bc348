//! Which matrix, which solver, and when to renew them, for the least work for each unit of `t`.
//!
//! Like the controller, the planner sees numbers only, and all of them are the same on every rank.

mod account;
mod renewal;
mod selection;
#[cfg(test)]
mod tests;

pub(crate) use account::{End, Evidence, Fallback, Planner, PlannerMemory, Tally};
pub(super) use renewal::{Reason, sweeps};
pub(crate) use selection::{Candidate, Sample, Selection, Standing};
