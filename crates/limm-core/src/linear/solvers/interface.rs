//! What every solver offers.

use limm_linalg::Cost;

use super::super::operator::Shifted;
use super::super::rows::RowScales;
use crate::Cause;

/// When an iterative solve may stop.
#[derive(Clone, Copy, Debug)]
pub(in crate::linear) struct Target<'a> {
    pub(in crate::linear) residual: Residual,
    /// How the residual is weighed.
    pub(in crate::linear) rows: &'a RowScales,
    /// The iterations after which it pauses.
    pub(in crate::linear) patience: usize,
}

/// The residual that is small enough.
#[derive(Clone, Copy, Debug)]
pub(in crate::linear) enum Residual {
    /// This norm, and at most `progress` times the first.
    Below { norm: f64, progress: f64 },
    /// This share of the first.
    Relative(f64),
}

/// How far a solve has come.
#[derive(Clone, Copy, Debug)]
pub(in crate::linear) struct Progress {
    /// Krylov iterations, or direct solves.
    pub(in crate::linear) iterations: usize,
    pub(in crate::linear) shortfall: Option<Shortfall>,
}

/// A solve that has not met its target. It leaves its residual in the right-hand side.
#[derive(Clone, Copy, Debug)]
pub(in crate::linear) struct Shortfall {
    pub(in crate::linear) status: limm_linalg::Status,
    pub(in crate::linear) residual: f64,
    pub(in crate::linear) target: f64,
}

impl Progress {
    pub(super) fn direct(solves: usize) -> Self {
        Self { iterations: solves, shortfall: None }
    }
}

/// A way to solve with `M - gamma A`.
pub(in crate::linear) trait Solver: Send {
    /// Sets up for the present matrix. `refresh` tells whether its Jacobian is new.
    fn set_up(&mut self, _system: &mut Shifted<'_, '_>, _refresh: bool) -> Result<(), Cause> {
        Ok(())
    }

    /// Writes the solution for `rhs`, which is used up. A direct solver leaves any NaN in `x`.
    fn solve(
        &mut self,
        system: &mut Shifted<'_, '_>,
        target: Target<'_>,
        rhs: &mut [f64],
        x: &mut [f64],
    ) -> Progress;

    /// The counted work of its factors, if it has any.
    fn cost(&self) -> Option<Cost> {
        None
    }

    /// Drops what it has learnt from values, and keeps its storage.
    fn forget(&mut self) {}
}
