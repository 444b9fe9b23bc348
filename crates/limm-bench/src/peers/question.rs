//! A gradient that is asked of CVODES, and the choices with which it answers.

use std::fmt;

use super::{KrylovSolver, SundialsSolver};

/// The gradient of a function of the final state, by all of a system's parameters.
#[derive(Clone, Copy, Debug)]
pub struct Question<'a> {
    /// The state at `t = 0`.
    pub y0: &'a [f64],
    /// The final time.
    pub end: f64,
    /// Returns the function, and writes its gradient by the state.
    pub objective: fn(&[f64], &mut [f64]) -> f64,
    /// Both tolerances of the state.
    pub tolerance: f64,
}

/// CVODES with one set of choices. It is given every derivative that the system has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cvodes {
    /// How it differentiates.
    pub mode: Mode,
    /// Its linear solver, forward and backward.
    pub solver: KrylovSolver,
    /// Whether the sensitivities, or the adjoint's integrals, are in its error test.
    pub tested: bool,
    /// The factor by which the tolerance of the run backward is tighter than that of the run forward.
    pub tightening: u16,
}

/// A method of CVODES for derivatives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// Forward, corrected together with the state.
    Simultaneous,
    /// Forward, corrected after the state.
    Staggered,
    /// The adjoint, over every stored step with cubic interpolation.
    Hermite,
    /// The same with interpolation to the order of each step.
    Polynomial,
}

impl fmt::Display for Cvodes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (mode, solver) =
            (format!("{:?}", self.mode), SundialsSolver::Krylov(self.solver, None));
        write!(f, "cvodes/{}/{solver}", mode.to_lowercase())?;
        self.tested.then(|| f.write_str("+tested")).transpose()?;
        (self.tightening > 1)
            .then(|| write!(f, "+tighter{}", self.tightening))
            .transpose()
            .map(drop)
    }
}
