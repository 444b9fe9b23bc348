//! When to evaluate the Jacobian again, and when to set the solver up again.
//!
//! Each is renewed once the work that its age has caused equals its price.

use super::super::plan::{Demand, Plan};
use super::super::prices::Price;
use crate::SolverKind;

/// The error that the sweeps of an LU of another `gamma` may leave, relative to the solution.
const SWEEP_ERROR: f64 = 0.03;

/// Factors that need more sweeps than this are of no use.
const MAX_SWEEPS: usize = 6;

/// Factors that would need more sweeps than this are of a `gamma` that slows a Krylov solver too.
const STALE_SWEEPS: usize = 2;

/// The solves for which a new `gamma` is expected to stand.
const SOLVES_AHEAD: f64 = 5.0;

/// With a set-up due anyway, the Jacobian is renewed at this share of its price.
const ALONG_WITH_SETUP: f64 = 0.3;

/// Why a solver is set up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::linear) enum Reason {
    First,
    NewMatrix,
    SlowConvergence,
}

/// What to renew before the next solve.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(in crate::linear) struct Due {
    /// For the system's own solver, this stands for whatever Jacobian data it keeps.
    pub(in crate::linear) jacobian: bool,
    pub(in crate::linear) setup: Option<Reason>,
}

/// The age of the Jacobian and of the set-up, and what each has cost.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Renewal {
    /// The steps since the Jacobian was evaluated, if there is one.
    age: Option<u32>,
    /// The work that is put down to the Jacobian's age.
    jacobian_loss: f64,
    /// The extra work of a step that even a new Jacobian does not spare.
    unavoidable: f64,
    /// The `gamma` of the set-up, if there is one.
    gamma: Option<f64>,
    /// Whether the point has moved since the set-up.
    moved: bool,
    /// The iterations of the first solve after the set-up.
    fresh_iterations: Option<f64>,
    setup_loss: f64,
}

/// The solves with factors of `ratio` times less `gamma` that make one accurate solve.
pub(in crate::linear) fn sweeps(ratio: f64) -> usize {
    let contraction = ((1.0 - ratio) / (1.0 + ratio)).abs();
    let mut error = (1.0 - ratio).abs();
    let mut count = 1;
    while !(error <= SWEEP_ERROR) && count <= MAX_SWEEPS {
        error *= contraction;
        count += 1;
    }
    count
}

impl Renewal {
    pub(super) fn has_fresh_jacobian(&self) -> bool {
        self.age == Some(0)
    }

    pub(super) fn jacobian_age(&self) -> Option<u32> {
        self.age
    }

    pub(super) fn setup_gamma(&self) -> Option<f64> {
        self.gamma
    }

    pub(super) fn moved(&mut self) {
        self.age = self.age.map(|age| age.saturating_add(1));
        self.moved = true;
    }

    pub(super) fn drop_setup(&mut self) {
        self.gamma = None;
    }

    /// Has the next solve take a new Jacobian, unless the present one is new.
    pub(super) fn drop_old_jacobian(&mut self) {
        self.age.take_if(|age| *age > 0);
    }

    /// Notes what an attempt cost beyond a step with a perfect matrix.
    pub(super) fn record_attempt(&mut self, extra: f64) {
        if self.has_fresh_jacobian() {
            self.unavoidable += 0.3 * (extra - self.unavoidable);
        } else {
            self.jacobian_loss += (extra - self.unavoidable).max(0.0);
        }
    }

    pub(super) fn record_solve(&mut self, plan: Plan, price: Price, iterations: f64) {
        let fresh = if plan.is_iterative() {
            *self.fresh_iterations.get_or_insert(iterations.max(1.0))
        } else {
            1.0
        };
        self.setup_loss = (self.setup_loss + (iterations - fresh) * price.iteration).max(0.0);
    }

    /// The iterations after which one solve alone would make a set-up due, if one could help.
    pub(super) fn patience(&self, price: Price, gamma: f64) -> Option<f64> {
        let allowance = (price.setup + price.jacobian - self.setup_loss) / price.iteration;
        (self.moved || self.gamma != Some(gamma))
            .then(|| self.fresh_iterations.unwrap_or(1.0) + allowance.max(0.0) + 2.0)
    }

    /// Decides, and takes it that what is due will be done.
    pub(super) fn renew(&mut self, plan: Plan, price: Price, demand: Demand, gamma: f64) -> Due {
        let due = self.due(plan, price, demand, gamma);
        if due.jacobian {
            self.age = Some(0);
            self.jacobian_loss = 0.0;
        }
        if due.setup.is_some() {
            self.gamma = Some(gamma);
            let keeps_old_jacobian = !due.jacobian && plan.solver == SolverKind::LuPreconditioner;
            if keeps_old_jacobian && due.setup == Some(Reason::NewMatrix) {
                self.setup_loss -= price.setup;
            } else if due.jacobian || plan.solver.is_built() {
                self.moved = false;
                self.fresh_iterations = None;
                self.setup_loss = 0.0;
            }
        }
        due
    }

    fn due(&self, plan: Plan, price: Price, demand: Demand, gamma: f64) -> Due {
        let solver = plan.solver;
        let is_old = !self.has_fresh_jacobian();
        let is_lu = solver == SolverKind::Lu;
        let is_users = solver.has_setup() && !solver.is_built();
        let renewal =
            price.jacobian + if plan.is_iterative() && !is_users { 0.0 } else { price.setup };
        let stale = |price: f64| self.age.is_none() || (is_old && self.jacobian_loss >= price);
        let jacobian = match demand {
            _ if !plan.solves_with_matrix() && solver != SolverKind::UserSolver => false,
            Demand::Any => stale(renewal),
            _ => self.age.is_none() || (is_old && plan.solves_with_matrix()),
        };
        if !solver.has_setup() {
            return Due { jacobian, setup: None };
        }
        let Some(old_gamma) = self.gamma.filter(|_| self.age.is_some() || jacobian) else {
            // A Jacobian that has just begun to serve the products is good enough for a preconditioner.
            let is_young = self.age == Some(1) && plan.solves_with_matrix() && plan.is_iterative();
            return Due { jacobian: jacobian || (is_old && !is_young), setup: Some(Reason::First) };
        };
        let new_gamma = old_gamma != gamma;
        if is_lu {
            let sweeps = if new_gamma { sweeps(gamma / old_gamma) } else { 1 };
            let ahead = SOLVES_AHEAD * (sweeps - 1) as f64 * price.iteration;
            let worn = demand != Demand::Any
                || sweeps > MAX_SWEEPS
                || self.setup_loss + ahead > price.setup;
            let setup = (jacobian || (new_gamma && worn)).then_some(Reason::NewMatrix);
            let along = setup.is_some() && stale(ALONG_WITH_SETUP * price.jacobian);
            return Due { jacobian: jacobian || along, setup };
        }
        let with_jacobian = if jacobian || !is_old { 0.0 } else { price.jacobian };
        if (self.moved || new_gamma) && self.setup_loss > price.setup + with_jacobian {
            return Due { jacobian: is_old, setup: Some(Reason::SlowConvergence) };
        }
        let follows = match solver {
            // Where Jacobians are dear, new factors of the old one may do.
            SolverKind::LuPreconditioner => {
                sweeps(gamma / old_gamma) > STALE_SWEEPS && self.setup_loss > price.setup
            }
            _ => is_users && (new_gamma || jacobian),
        };
        Due { jacobian, setup: follows.then_some(Reason::NewMatrix) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Products;

    const LU: Plan = Plan { solver: SolverKind::Lu, products: Products::None };
    const PRICE: Price = Price { entry: 0.0, jacobian: 10.0, setup: 20.0, iteration: 2.0 };

    #[test]
    fn a_preconditioner_falls_due_when_extra_iterations_have_paid_for_it() {
        let plan = Plan { solver: SolverKind::Ilu, products: Products::Differences };
        let mut renewal = Renewal::default();
        assert_eq!(renewal.renew(plan, PRICE, Demand::Any, 1.0).setup, Some(Reason::First));
        for iterations in [2.0, 2.0, 7.0, 7.0, 7.0] {
            renewal.record_solve(plan, PRICE, iterations);
            renewal.moved();
            assert_eq!(renewal.renew(plan, PRICE, Demand::Any, 1.0), Due::default());
        }
        renewal.record_solve(plan, PRICE, 3.0);
        let due = Due { jacobian: true, setup: Some(Reason::SlowConvergence) };
        assert_eq!(renewal.renew(plan, PRICE, Demand::Any, 1.0), due);
    }

    #[test]
    fn only_a_w_method_keeps_a_jacobian_and_only_until_its_age_has_cost_as_much() {
        for (demand, lifetime) in [(Demand::Jacobian, 1), (Demand::Any, 6)] {
            let mut renewal = Renewal::default();
            assert!(renewal.renew(LU, PRICE, demand, 1.0).jacobian);
            let steps = (1..100).find(|_| {
                renewal.record_attempt(if renewal.has_fresh_jacobian() { 0.0 } else { 6.0 });
                renewal.moved();
                renewal.renew(LU, PRICE, demand, 1.0).jacobian
            });
            assert_eq!(steps, Some(lifetime));
        }
    }

    #[test]
    fn costly_factors_outlive_a_small_change_of_gamma() {
        let mut renewal = Renewal::default();
        let setups = [1.0, 1.2, 10.0].map(|gamma| renewal.renew(LU, PRICE, Demand::Any, gamma));
        assert_eq!(setups.map(|due| due.setup.is_some()), [true, false, true]);
    }
}
