//! The solvers for `M - gamma A`. They hold matrices and vectors, and no policy.

mod build;
mod direct;
mod interface;
mod iterative;

pub(super) use build::build;
pub(super) use interface::{Residual, Solver, Target};
