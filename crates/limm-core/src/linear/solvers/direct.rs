//! Solving by an LU, which may be that of another `gamma`.

use limm_linalg::kernels::update;
use limm_linalg::{Cost, Factorization, SparseMatrix, direct_solver};

use super::super::operator::Shifted;
use super::super::planner::sweeps;
use super::interface::{Progress, Solver, Target};
use crate::Cause;
use crate::model::AlgebraicPart;

pub(super) struct Direct {
    factors: Box<dyn Factorization>,
    gamma: f64,
    /// The latest sweep's change of the solution, and its product with `M`.
    change: Vec<f64>,
    inertia: Vec<f64>,
}

impl Direct {
    pub(super) fn new(pattern: &SparseMatrix) -> Self {
        let [change, inertia] = [(); 2].map(|()| vec![0.0; pattern.size()]);
        Self { factors: direct_solver(pattern), gamma: 0.0, change, inertia }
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
    /// A row of zeros in `M` is just `r` times that of `P`, so the first sweep solves it.
    fn solve(
        &mut self,
        system: &mut Shifted<'_, '_>,
        _: Target<'_>,
        rhs: &mut [f64],
        x: &mut [f64],
    ) -> Progress {
        let factors = self.factors.as_mut();
        if system.gamma() == self.gamma {
            system.solve_factored(factors, rhs, x);
            return Progress::direct(1);
        }
        let ratio = system.gamma() / self.gamma;
        let weight = 2.0 / (1.0 + ratio);
        let count = sweeps(ratio);
        let has_zero_rows = system.model().algebraic_part() == AlgebraicPart::ZeroRows;
        let scale_zero_rows = |system: &Shifted<'_, '_>, rhs: &mut [f64], factor: f64| {
            if let Some(mass) = system.model().mass().filter(|_| has_zero_rows) {
                update(
                    rhs,
                    [mass.row_sizes()],
                    |v, [size]| if size > 0.0 { v } else { factor * v },
                );
            }
        };
        scale_zero_rows(system, rhs, ratio.recip());
        system.solve_factored(factors, rhs, x);
        scale_zero_rows(system, rhs, 0.0);
        for sweep in 1..count {
            let (change, taken) = if sweep == 1 { (&*x, 1.0) } else { (&self.change[..], weight) };
            let inertia = if system.model().is_ode() {
                change
            } else {
                system.mass_product(change, &mut self.inertia);
                &self.inertia
            };
            update(rhs, [inertia], |residual, [inertia]| {
                residual - taken * (ratio * residual + (1.0 - ratio) * inertia)
            });
            system.solve_factored(factors, rhs, &mut self.change);
            update(x, [&self.change], |x, [change]| x + weight * change);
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
