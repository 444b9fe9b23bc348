//! Solving by an LU, which may be that of another `gamma`.

use limm_linalg::kernels::update;
use limm_linalg::{Cost, Factorization, SparseMatrix, direct_solver};

use super::super::operator::Shifted;
use super::super::planner::sweeps;
use super::interface::{Progress, Solver, Target};
use crate::Cause;

pub(super) struct Direct {
    factors: Box<dyn Factorization>,
    gamma: f64,
    /// The first sweep's solution, and work space.
    first: Vec<f64>,
    spare: Vec<f64>,
}

impl Direct {
    pub(super) fn new(pattern: &SparseMatrix) -> Self {
        let [first, spare] = [(); 2].map(|()| vec![0.0; pattern.size()]);
        Self { factors: direct_solver(pattern), gamma: 0.0, first, spare }
    }
}

impl Solver for Direct {
    fn set_up(&mut self, system: &mut Shifted<'_, '_>, _: bool) -> Result<(), Cause> {
        self.gamma = system.gamma();
        system.factor(self.factors.as_mut())
    }

    /// With `P` the factorised matrix and `r` the ratio of the gammas, `M - gamma A = r P + (1 - r) M`.
    /// Richardson's iteration on it contracts by `|1 - r| / (1 + r)` for every damped mode, and
    /// needs no product with `A`. The first sweep has full weight, which keeps conserved sums exact.
    fn solve(
        &mut self,
        system: &mut Shifted<'_, '_>,
        _: Target<'_>,
        rhs: &mut [f64],
        x: &mut [f64],
    ) -> Progress {
        system.solve_factored(self.factors.as_mut(), rhs, x);
        if system.gamma() == self.gamma {
            return Progress::direct(1);
        }
        let ratio = system.gamma() / self.gamma;
        let weight = 2.0 / (1.0 + ratio);
        let count = sweeps(ratio);
        self.first.copy_from_slice(x);
        for _ in 1..count {
            let mass_x = if system.model().is_ode() {
                &*x
            } else {
                system.mass_product(x, rhs);
                &*rhs
            };
            system.solve_factored(self.factors.as_mut(), mass_x, &mut self.spare);
            update(x, [&self.first, &self.spare], |x, [first, inertia]| {
                x + weight * (first - ratio * x - (1.0 - ratio) * inertia)
            });
        }
        Progress::direct(count)
    }

    fn cost(&self) -> Option<Cost> {
        Some(self.factors.cost())
    }

    fn forget(&mut self) {
        self.factors.forget();
    }
}
