//! The work done since `CVodeInit` or `CVodeReInit`, which may span several of limm's solvers.

use std::cell::Cell;
use std::ffi::c_long;

use limm_core::Stats;

#[derive(Clone, Copy)]
pub enum Count {
    Steps,
    ErrorTestFailures,
    ConvergenceFailures,
    LinearFailures,
    DomainFailures,
    /// All calls of `f`.
    Rhs,
    /// Those for Jacobian matrices by differences.
    JacobianRhs,
    Jacobians,
    Setups,
    Solves,
    LinearIterations,
    Products,
    ProductSetups,
    PreconditionerEvaluations,
    PreconditionerSolves,
    LocalRhs,
    Roots,
}

#[derive(Default)]
pub struct Counters([Cell<u64>; Count::Roots as usize + 1]);

impl Counters {
    pub fn get(&self, count: Count) -> c_long {
        self.0[count as usize].get() as c_long
    }

    /// The calls of `f` that CVODE does not charge to the linear solver.
    pub fn integrator_rhs(&self) -> c_long {
        self.get(Count::Rhs) - self.get(Count::JacobianRhs)
    }

    pub fn add(&self, count: Count, amount: u64) {
        self.0[count as usize].update(|total| total + amount);
    }

    pub fn clear(&self) {
        self.0.iter().for_each(|total| total.set(0));
    }

    /// Adds what a solver has done between two readings of its statistics.
    pub fn add_between(&self, before: &Stats, after: &Stats) {
        for ((count, before), (_, after)) in counts(before).into_iter().zip(counts(after)) {
            self.add(count, after - before);
        }
    }
}

fn counts(stats: &Stats) -> [(Count, u64); 11] {
    let rejections = stats.rejections;
    [
        (Count::Steps, stats.steps),
        (Count::ErrorTestFailures, rejections.error_test),
        (Count::ConvergenceFailures, rejections.total() - rejections.error_test),
        (Count::LinearFailures, rejections.linear_solver),
        (Count::DomainFailures, rejections.domain),
        (Count::JacobianRhs, stats.jacobian_rhs_evals),
        (Count::Jacobians, stats.jacobian_evals),
        (Count::Setups, stats.factorizations.total()),
        (Count::Solves, stats.linear_solves),
        (Count::LinearIterations, stats.linear_iterations),
        (Count::Products, stats.jacobian_products),
    ]
}
