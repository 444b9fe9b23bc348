//! A whole run in one call.

mod record;
mod result;
mod run;

pub use result::{Occurrence, Solution, Unfinished};
pub use run::solve;
