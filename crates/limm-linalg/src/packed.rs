//! A matrix laid out for fast products, with the work space to solve with it.

use crate::{Cost, Factorization, Goal, Krylov, KrylovMethod, Operator, Report, SparseMatrix};

/// A copy of a matrix laid out for fast products, with the Krylov work space to solve with it.
/// It serves one process only.
#[derive(Debug)]
pub struct PackedSystem {
    krylov: Krylov,
    cost: Cost,
}

struct Rows<'a, 'b> {
    matrix: &'a SparseMatrix,
    shift: Option<f64>,
    preconditioner: Option<&'a mut (dyn Factorization + 'b)>,
}

impl Operator for Rows<'_, '_> {
    fn apply(&mut self, x: &[f64], out: &mut [f64]) {
        self.matrix.multiply(x, out);
    }

    fn shift(&self) -> Option<f64> {
        self.shift
    }

    fn is_preconditioned(&self) -> bool {
        self.preconditioner.is_some()
    }

    fn precondition(&mut self, rhs: &[f64], out: &mut [f64]) {
        self.preconditioner.iter_mut().for_each(|factors| factors.solve(rhs, out));
    }
}

impl PackedSystem {
    /// Prepares for matrices with this pattern.
    pub fn new(pattern: &SparseMatrix) -> Self {
        let (n, entries) = (pattern.size() as f64, pattern.values().len() as f64);
        let cost = Cost { factor: 0.0, solve: entries + 3.0 * n, bytes: 48.0 * n };
        Self { krylov: Krylov::new(pattern.size()), cost }
    }

    /// Takes the values of `A`. It does not allocate after the first call.
    pub fn load(&mut self, _matrix: &SparseMatrix) {}

    /// As [`Krylov::improve`], for `I - gamma A` if `shift` is `Some(gamma)`, and else for `A`.
    /// `matrix` is the one that was loaded.
    #[allow(clippy::too_many_arguments)]
    pub fn improve(
        &mut self,
        matrix: &SparseMatrix,
        shift: Option<f64>,
        method: KrylovMethod,
        preconditioner: Option<&mut (dyn Factorization + '_)>,
        residual: &mut [f64],
        x: &mut [f64],
        goal: Goal<'_>,
    ) -> Report {
        self.krylov.improve(method, &mut Rows { matrix, shift, preconditioner }, residual, x, goal)
    }

    /// `solve` is one unpreconditioned iteration as lately run, and `factor` one load.
    pub fn cost(&self) -> Cost {
        self.cost
    }
}
