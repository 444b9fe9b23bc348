//! Timing solvers against reference solutions.

mod contender;
mod inverse_mass;
mod reference;
mod statement;
mod task;
pub mod trial;

pub use contender::{Contender, Supply, name_of, supplied};
pub use reference::Reference;
pub use statement::{Restated, Statement};
pub use task::{Solved, Task};

/// The middle value, or the mean of the middle two. There must be at least one.
pub fn median(values: &[f64]) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    0.5 * (sorted[(sorted.len() - 1) / 2] + sorted[sorted.len() / 2])
}
