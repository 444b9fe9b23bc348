//! Right-preconditioned Krylov solvers in a weighted norm.

mod bicgstab;
mod conjugate;
mod gmres;
mod goal;
mod system;

use crate::kernels::{Real, update, weighted_squares};
use crate::vector::Staggered;
pub use goal::{Goal, Report, Status};
pub(crate) use goal::{Iterate, WRONG_LENGTH};
pub use system::Operator;
pub(crate) use system::System;
use system::{Applied, total};

/// A longer basis costs more to keep orthogonal than any product does.
const MAX_RESTART: usize = 1000;

/// Which Krylov method to run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum KrylovMethod {
    /// Restarted GMRES. The residual never grows, but an iteration costs more as the basis does.
    Gmres {
        /// The most iterations between restarts. It is brought into the range from 1 to 1000.
        restart: usize,
    },
    /// BiCGStab. The cost of an iteration is constant, but it can break down.
    BiCgStab,
    /// Conjugate gradients, without the preconditioner. It is the cheapest, and stalls within a few
    /// iterations unless the matrix is nearly symmetric and positive definite.
    ConjugateGradients,
}

impl KrylovMethod {
    /// How many vectors of work space the method needs with a preconditioner; GMRES needs half as
    /// many without.
    fn vectors(self) -> usize {
        match self {
            Self::Gmres { restart } => restart.max(1).saturating_mul(2).saturating_add(1),
            Self::BiCgStab => 6,
            Self::ConjugateGradients => 2,
        }
    }
}

/// The work space of the Krylov methods for systems of one size.
///
/// ```
/// use limm_linalg::{Goal, Krylov, KrylovMethod, Status};
///
/// let mut matrix = |x: &[f64], out: &mut [f64]| {
///     out[0] = 4.0 * x[0] + x[1];
///     out[1] = -x[0] + 2.0 * x[1];
/// };
/// let (gmres, goal) = (KrylovMethod::Gmres { restart: 10 }, Goal::new(&[1.0, 1.0], 1e-12));
/// let mut x = [0.0; 2];
/// let report = Krylov::new(2).solve(gmres, &mut matrix, &[6.0, 3.0], &mut x, goal);
/// assert_eq!(report.status, Status::Converged);
/// assert!((x[0] - 1.0).abs() < 1e-11 && (x[1] - 2.0).abs() < 1e-11);
/// ```
#[derive(Debug)]
pub struct Krylov {
    size: usize,
    space: WorkSpace<f64>,
    /// The residual of [`Krylov::solve`].
    residual: Vec<f64>,
}

impl Krylov {
    /// Work space for systems of `size` unknowns. It grows when a method first needs it.
    pub fn new(size: usize) -> Self {
        Self { size, space: WorkSpace::default(), residual: Vec::new() }
    }

    /// Allocates now what `method` would allocate in its first solve.
    #[doc(hidden)]
    pub fn reserve(&mut self, method: KrylovMethod) {
        self.space.reserve(self.size, method);
    }

    /// Solves for `rhs`, starting from `x`. The reported residual is recomputed from the result.
    pub fn solve(
        &mut self,
        method: KrylovMethod,
        operator: &mut impl Operator,
        rhs: &[f64],
        x: &mut [f64],
        mut goal: Goal<'_>,
    ) -> Report {
        if rhs.len() != self.size || x.len() != self.size {
            return WRONG_LENGTH;
        }
        let mut residual = std::mem::take(&mut self.residual);
        residual.resize(self.size, 0.0);
        let mut iterations = 0;
        let mut stalled = false;
        let report = loop {
            operator.apply(x, &mut residual);
            match operator.shift() {
                Some(gamma) => update(&mut residual, [rhs, x], |ax, [b, x]| b - x + gamma * ax),
                None => update(&mut residual, [rhs], |ax, [b]| b - ax),
            }
            let round = self.improve(method, operator, &mut residual, x, goal);
            iterations += round.iterations;
            // A round without iterations has only measured the true residual.
            if round.iterations == 0 || round.status == Status::NonFinite {
                let stalled = stalled && round.status == Status::IterationLimit;
                let status = if stalled { Status::Stalled } else { round.status };
                break Report { status, iterations, ..round };
            }
            stalled = round.status == Status::Stalled;
            let left =
                if stalled { 0 } else { goal.max_iterations.saturating_sub(round.iterations) };
            goal = Goal::new(goal.weights, round.target).max_iterations(left);
        };
        self.residual = residual;
        report
    }

    /// Improves `x`, whose residual the caller knows, and updates that residual by recurrence.
    /// This saves the two products that [`solve`](Self::solve) spends on true residuals.
    #[doc(hidden)]
    pub fn improve(
        &mut self,
        method: KrylovMethod,
        operator: &mut impl Operator,
        residual: &mut [f64],
        x: &mut [f64],
        goal: Goal<'_>,
    ) -> Report {
        self.improve_erased(method, operator, residual, x, goal)
    }

    /// The methods are large, and are compiled once for all operators.
    fn improve_erased(
        &mut self,
        method: KrylovMethod,
        operator: &mut dyn Operator,
        residual: &mut [f64],
        x: &mut [f64],
        goal: Goal<'_>,
    ) -> Report {
        if !goal.fits(self.size, residual, x) {
            return WRONG_LENGTH;
        }
        let mut system = Applied(operator);
        let [squares] = total(&mut system, [weighted_squares(residual, goal.weights)]);
        let (Goal { weights, max_iterations, .. }, report) = (goal, goal.begin(squares.sqrt()));
        self.space.run(
            method,
            &mut system,
            Iterate { residual, x, weights, max_iterations, report },
        )
    }
}

/// The vectors of the Krylov methods in one precision.
#[derive(Debug, Default)]
pub(crate) struct WorkSpace<T> {
    vectors: Vec<Staggered<T>>,
    least_squares: gmres::LeastSquares,
}

impl<T: Real> WorkSpace<T> {
    fn reserve(&mut self, size: usize, method: KrylovMethod) {
        while self.vectors.len() < method.vectors() {
            self.vectors.push(Staggered::zeros(size));
        }
        if let KrylovMethod::Gmres { restart } = method {
            self.least_squares.reserve(restart.max(1));
        }
    }

    pub fn run(
        &mut self,
        method: KrylovMethod,
        system: &mut impl System<T>,
        mut iterate: Iterate<'_, T>,
    ) -> Report {
        let (size, most) = (iterate.x.len(), iterate.max_iterations);
        if iterate.report.settles(iterate.report.residual, most) {
            return iterate.report;
        }
        match method {
            KrylovMethod::Gmres { restart } => {
                let restart = restart.clamp(1, most.min(MAX_RESTART));
                self.reserve(size, KrylovMethod::Gmres { restart });
                gmres::run(system, iterate, restart, &mut self.vectors, &mut self.least_squares)
            }
            KrylovMethod::ConjugateGradients => {
                self.reserve(size, method);
                conjugate::run(system, iterate, &mut self.vectors)
            }
            KrylovMethod::BiCgStab => {
                self.reserve(size, method);
                bicgstab::run(system, iterate, &mut self.vectors)
            }
        }
    }
}
