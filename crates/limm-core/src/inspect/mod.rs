//! Looking at a system outside a run: its derivatives, its pattern and its costs.

mod check;
mod costs;
mod pattern;

pub use check::check_derivatives;
pub use costs::measure_costs;
pub use pattern::detect_pattern;
