//! Counters of the work done.

use std::fmt;

use serde::{Deserialize, Serialize};

/// The work done since the solver was built or reset.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Stats {
    /// Accepted steps.
    pub steps: u64,
    /// Rejected attempts.
    pub rejections: Rejections,
    /// Calls of `f`, those for differences included.
    pub rhs_evals: u64,
    /// The calls of `f` that went into Jacobian matrices by differences.
    pub jacobian_rhs_evals: u64,
    /// Jacobian matrices formed.
    pub jacobian_evals: u64,
    /// Products with the Jacobian.
    pub jacobian_products: u64,
    /// Linear systems solved.
    pub linear_solves: u64,
    /// Krylov iterations, each with one product.
    pub linear_iterations: u64,
    /// Factorisations, and set-ups of a preconditioner or shifted solver.
    pub factorizations: Factorizations,
    /// The linear solves that corrected a step's defect.
    pub corrections: u64,
    /// The first start, and one for each discontinuity or change of state.
    pub starts: u64,
    /// Norms and inner products, counted as the messages that they need across ranks.
    pub reductions: u64,
    /// The latest cause that was found to slow the run down. It is also logged as a warning.
    pub hindrance: Option<Hindrance>,
}

/// Why a run is slow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Hindrance {
    /// `f` is noisy at the scale of the tolerance.
    Noise,
    /// `f` has kinks or jumps, which keep failing the steps.
    Kink,
    /// The steps keep leaving the domain of `f`.
    Domain,
    /// The linear solver fails or takes hundreds of iterations.
    LinearSolver,
    /// A derivative was wrong, and differences have taken its place. The
    /// [report](crate::Report::mismatch) names the entry.
    Derivative,
}

impl Hindrance {
    pub(crate) fn cause(self) -> &'static str {
        match self {
            Self::Noise => "f is noisy",
            Self::Kink => "f has kinks or jumps",
            Self::Domain => "the steps keep leaving the domain of f",
            Self::LinearSolver => "the linear solver does not suit the problem",
            Self::Derivative => "a derivative is wrong, and differences stand in for it",
        }
    }

    /// One that holds whatever options are in use.
    pub(crate) fn remedy(self) -> &'static str {
        match self {
            Self::Noise => "evaluate it to more digits, or loosen the tolerances",
            Self::Kink => "smooth them, or declare any that are not declared yet",
            Self::Domain => "extend f beyond it",
            Self::LinearSolver => "try another one, or a better preconditioner",
            Self::Derivative => "test it with check_derivatives",
        }
    }
}

impl fmt::Display for Hindrance {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}; {}", self.cause(), self.remedy())
    }
}

impl Stats {
    /// Adds the work of another run.
    pub(crate) fn add(&mut self, other: &Self) {
        self.steps += other.steps;
        self.rejections.error_test += other.rejections.error_test;
        self.rejections.correction += other.rejections.correction;
        self.rejections.linear_solver += other.rejections.linear_solver;
        self.rejections.domain += other.rejections.domain;
        self.rhs_evals += other.rhs_evals;
        self.jacobian_rhs_evals += other.jacobian_rhs_evals;
        self.jacobian_evals += other.jacobian_evals;
        self.jacobian_products += other.jacobian_products;
        self.linear_solves += other.linear_solves;
        self.linear_iterations += other.linear_iterations;
        self.factorizations.first += other.factorizations.first;
        self.factorizations.new_matrix += other.factorizations.new_matrix;
        self.factorizations.slow_convergence += other.factorizations.slow_convergence;
        self.corrections += other.corrections;
        self.starts += other.starts;
        self.reductions += other.reductions;
        self.hindrance = other.hindrance.or(self.hindrance);
    }
}

/// Rejected attempts by cause.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Rejections {
    /// The local error was too large.
    pub error_test: u64,
    /// The defect correction did not converge.
    pub correction: u64,
    /// The matrix was singular, or the Krylov solver did not converge.
    pub linear_solver: u64,
    /// A callback asked for a retry or gave NaN, or a component broke its constraint.
    pub domain: u64,
}

impl Rejections {
    /// The sum over all causes.
    pub fn total(&self) -> u64 {
        self.error_test + self.correction + self.linear_solver + self.domain
    }
}

/// Factorisations by cause.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Factorizations {
    /// There was none of this kind: at a start, after a checkpoint, or on a change of solver.
    pub first: u64,
    /// The matrix changed, and it is solved exactly or cheap to follow.
    pub new_matrix: u64,
    /// The old one had cost more in extra iterations than a new one does.
    pub slow_convergence: u64,
}

impl Factorizations {
    /// The sum over all causes.
    pub fn total(&self) -> u64 {
        self.first + self.new_matrix + self.slow_convergence
    }
}
