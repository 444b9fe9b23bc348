//! What every phase of a step works with.

use super::system::LinearSystem;
use crate::Cause;
use crate::host::Calls;
use crate::model::Model;
use crate::point::Point;

/// The user's system, its model and its linear solver, lent together.
pub struct Context<'a, 'h> {
    /// The calls of the system.
    pub host: &'a mut Calls<'h>,
    /// Its equation.
    pub model: &'a mut Model,
    /// The solves with `M - gamma A`.
    pub linear: &'a mut LinearSystem,
}

impl Context<'_, '_> {
    /// Gets ready to solve with `M - gamma A`.
    pub fn prepare(&mut self, point: &Point<'_>, gamma: f64) -> Result<(), Cause> {
        self.linear.prepare(self.host, self.model, point, gamma)
    }

    /// Solves for `rhs`, which is used up. A direct solve leaves any NaN for the caller to find.
    pub fn solve(
        &mut self,
        point: &Point<'_>,
        rhs: &mut [f64],
        x: &mut [f64],
    ) -> Result<(), Cause> {
        self.linear.solve(self.host, self.model, point, rhs, x)
    }

    /// Writes `M v`.
    pub fn mass_product(&mut self, v: &[f64], out: &mut [f64]) {
        self.model.mass_product(self.host, v, out);
    }
}
