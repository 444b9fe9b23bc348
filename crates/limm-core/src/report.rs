//! What a run chose, when, and where its work went.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Callback, Family};

/// An account of a run so far. It prints as a short table.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The family of the methods.
    pub family: Family,
    /// The linear solvers that were taken up, oldest first. Of over 64, the middle ones are left out.
    pub choices: Vec<Choice>,
    /// Where the work went.
    pub work: Work,
    /// An entry of the system's derivatives that was found wrong. Differences took their place.
    pub mismatch: Option<Mismatch>,
}

/// A derivative that disagrees with differences of `f`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Mismatch {
    /// The callback at fault. A missing entry of a pattern counts against the Jacobian, and a
    /// system wrongly declared autonomous against the time derivative.
    pub callback: Callback,
    /// The component of `f`.
    pub row: usize,
    /// The component of `y`; `None` for the time derivative.
    pub column: Option<usize>,
    /// The callback's value.
    pub given: f64,
    /// The value from differences.
    pub expected: f64,
}

impl Mismatch {
    /// The same with both values multiplied by a sign.
    pub(crate) fn times(self, sign: f64) -> Self {
        Self { given: sign * self.given + 0.0, expected: sign * self.expected + 0.0, ..self }
    }
}

impl fmt::Display for Mismatch {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { callback, row, column, given, expected } = self;
        let variable = column.map_or("t".into(), |column| format!("y[{column}]"));
        write!(
            formatter,
            "the {callback} has df[{row}]/d{variable} = {given:e}; differences give {expected:.6e}"
        )
    }
}

/// A way to solve the linear systems, and when it was taken up.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Choice {
    /// The time.
    pub t: f64,
    /// The steps taken by then.
    pub step: u64,
    /// The solver.
    pub solver: SolverKind,
    /// Where it takes products with the Jacobian from.
    pub products: Products,
}

/// A solver for `M - gamma A`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum SolverKind {
    /// None: `A` is zero, so the step is explicit.
    Explicit,
    /// The system's own shifted solver, as the whole solve.
    UserSolver,
    /// A Krylov solver without a preconditioner.
    Krylov,
    /// A Krylov solver with block Jacobi.
    BlockJacobi,
    /// A Krylov solver with incomplete LU.
    Ilu,
    /// A Krylov solver with the system's own preconditioner or shifted solver.
    UserPreconditioner,
    /// A Krylov solver with algebraic multigrid.
    Multigrid,
    /// A Krylov solver with the LU of an earlier matrix.
    LuPreconditioner,
    /// LU.
    Lu,
    /// A Krylov solver with hypre's BoomerAMG.
    Hypre,
}

impl SolverKind {
    pub(crate) const COUNT: usize = Self::Hypre as usize + 1;

    /// Higher for one whose solves are likely to leave less error.
    pub(crate) fn strength(self) -> usize {
        match self {
            Self::Hypre => Self::LuPreconditioner as usize * 2 + 1,
            _ => self as usize * 2,
        }
    }

    /// Whether it is set up from the stored Jacobian.
    pub(crate) fn is_built(self) -> bool {
        use SolverKind::*;
        matches!(self, BlockJacobi | Ilu | Multigrid | LuPreconditioner | Lu | Hypre)
    }

    pub(crate) fn is_lu(self) -> bool {
        matches!(self, Self::Lu | Self::LuPreconditioner)
    }

    pub(crate) fn has_setup(self) -> bool {
        !matches!(self, Self::Explicit | Self::Krylov)
    }
}

impl fmt::Display for SolverKind {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(match self {
            Self::Explicit => "explicit steps",
            Self::UserSolver => "the system's shifted solver",
            Self::Krylov => "Krylov",
            Self::BlockJacobi => "Krylov with block Jacobi",
            Self::Ilu => "Krylov with ILU",
            Self::UserPreconditioner => "Krylov with the system's preconditioner",
            Self::Multigrid => "Krylov with multigrid",
            Self::LuPreconditioner => "Krylov with an old LU",
            Self::Lu => "LU",
            Self::Hypre => "Krylov with hypre's BoomerAMG",
        })
    }
}

/// The source of products with the Jacobian.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Products {
    /// The solver needs none.
    None,
    /// The stored matrix.
    Matrix,
    /// The system's own product.
    Callback,
    /// Differences of `f`.
    Differences,
}

/// The work of a run in seconds, as estimated from counts and [costs](crate::Costs), not by a clock.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Work {
    /// The calls of `f` in steps and their corrections.
    pub rhs: f64,
    /// Jacobian matrices, with finding their pattern.
    pub jacobians: f64,
    /// Factorisations and other set-ups, with their analysis.
    pub setups: f64,
    /// Linear solves, with their products.
    pub solves: f64,
    /// The stepper's own passes over the state.
    pub stepping: f64,
}

impl Work {
    /// The sum of the parts.
    pub fn total(&self) -> f64 {
        self.rhs + self.jacobians + self.setups + self.solves + self.stepping
    }
}

impl fmt::Display for Report {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(formatter, "family: {}", self.family)?;
        for Choice { t, step, solver, products } in &self.choices {
            let products = match products {
                Products::None => "",
                Products::Matrix => ", products from the matrix",
                Products::Callback => ", products from the system",
                Products::Differences => ", products by differences",
            };
            writeln!(formatter, "from step {step} (t = {t:.3e}): {solver}{products}")?;
        }
        if let Some(mismatch) = self.mismatch {
            writeln!(formatter, "{mismatch}")?;
        }
        let Work { rhs, jacobians, setups, solves, stepping } = self.work;
        let total = self.work.total().max(f64::MIN_POSITIVE);
        let [rhs, jacobians, setups, solves, stepping] =
            [rhs, jacobians, setups, solves, stepping].map(|part| 100.0 * part / total);
        write!(
            formatter,
            "estimated work: f {rhs:.0}%, Jacobians {jacobians:.0}%, set-ups {setups:.0}%, \
             solves {solves:.0}%, stepping {stepping:.0}%"
        )
    }
}
