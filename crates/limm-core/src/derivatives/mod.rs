//! Derivatives of any function of the state: differences, assembled matrices, patterns, and the
//! comparison of a given derivative with differences.

mod compare;
mod couplings;
mod detect;
mod difference;
mod groups;
mod halving;
mod increments;
mod matrix;
mod probe;
mod prober;
mod product;
mod residues;
mod scattered;
mod stencil;
mod time;

pub(crate) use compare::{Entry, Plateau, Slope, WIDTHS, tolerance_direction, worst_entry};
pub(crate) use detect::{Detection, Effort, detect};
pub(crate) use difference::{Difference, Differencer, Function, Sides, Stencil};
pub(crate) use groups::{ColumnGroups, DenseRows};
pub(crate) use halving::{Budget, find_pattern};
pub(crate) use increments::IncrementLimit;
pub(crate) use matrix::{JacobianMatrix, Source};
pub(crate) use probe::{Probe, scatter, typical_size};
pub(crate) use product::{Accuracy, DifferenceProducts, Freedom, ProductTuning};
pub(crate) use scattered::Scattered;
pub(crate) use time::rate_of;
pub use time::time_derivative;
