//! The place at which a system is linearised.

use crate::norm::Norm;

/// A time and a state.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Place<'a> {
    pub(crate) t: f64,
    pub(crate) y: &'a [f64],
}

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

impl<'a> Point<'a> {
    pub(crate) fn place(&self) -> Place<'a> {
        Place { t: self.t, y: self.y }
    }
}
