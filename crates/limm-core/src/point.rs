//! The place at which a system is linearised.

use crate::norm::Norm;

/// Where the system is linearised.
#[derive(Clone, Copy, Debug)]
pub struct Point<'a> {
    /// The time.
    pub t: f64,
    /// The state.
    pub y: &'a [f64],
    /// `f(t, y)`.
    pub f: &'a [f64],
    /// The norm of the error test there.
    pub norm: &'a Norm,
}
