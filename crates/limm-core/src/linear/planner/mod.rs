//! Which matrix, which solver, and when to renew them, for the least work for each unit of `t`.
//!
//! Like the controller, the planner sees numbers only, and all of them are the same on every rank.

mod renewal;
mod selection;
#[cfg(test)]
mod tests;

use renewal::Renewal;
pub(super) use renewal::{Due, Reason, sweeps};
pub(super) use selection::Proposal;
use selection::{Observed, Selection};
use serde::{Deserialize, Serialize};

use super::plan::{Demand, Plan};
use super::prices::{Price, Prices, SECONDS};
use crate::{SolverKind, Work};

/// The plans are reviewed once the steps have cost this much, so that reviews cost next to nothing.
const REVIEW_WORK: f64 = 40_000.0;

/// The share of a step's work that is lost, through the error estimate, for each tolerance of error
/// that the step leaves in its equation.
const LEFTOVER_LOSS: f64 = 2.0;

/// Without any `A`, a correction contracts by `gamma` times the eigenvalue behind the defect. From
/// this on, stability begins to hold explicit steps back.
const STIFF_CONTRACTION: f64 = 0.25;

/// The iterations after which the plan is reviewed within a solve.
const ROUND: f64 = 100.0;

/// The steps over which a longer step must repay the set-up that it causes.
const GROWTH_HORIZON: f64 = 25.0;

/// The most growth of the step that a costly set-up can hold back.
const MAX_HELD_GROWTH: f64 = 2.0;

/// What an attempt at a step has shown.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Evidence {
    /// The calls of `f` beside products and Jacobians.
    pub(crate) evaluations: u32,
    pub(crate) corrections: u32,
    /// The error that is left in the step's equation, in tolerances.
    pub(crate) leftover: f64,
    /// The share of the defect that the last correction left.
    pub(crate) contraction: f64,
    /// Whether the right-hand side came from the history of `f`, and not from a call at the predictor.
    pub(crate) extrapolated: bool,
    /// Whether the system may have been linearised at a trial state.
    pub(crate) left_start: bool,
    pub(crate) end: End,
}

/// How an attempt ended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum End {
    #[default]
    Accepted,
    /// Accepted, with an error that is too rough to be that of a resolved solution.
    Rough,
    /// The error test failed.
    Rejected,
    /// No error could be estimated.
    Failed,
}

/// What a checkpoint keeps of the planner.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Memory {
    prices: Prices,
    selection: Selection,
    /// In units of work.
    work: Work,
    /// The share of steps from an extrapolated `f` that needed a correction.
    corrected: f64,
}

/// Sums over the steps since the last review.
#[derive(Clone, Copy, Debug, Default)]
struct Tally {
    steps: u32,
    work: f64,
    evaluations: f64,
    solves: f64,
    iterations: f64,
    trouble: f64,
    /// Whether the step in progress has gone badly.
    troubled: bool,
}

pub(super) struct Planner {
    memory: Memory,
    /// What the prices were before the run.
    first_prices: Prices,
    first_iterations: f64,
    demand: Demand,
    /// The plan in use, with its price.
    plan: Plan,
    price: Price,
    gamma: f64,
    renewal: Renewal,
    tally: Tally,
    /// The work of the latest solve.
    solve: f64,
    /// Whether anything has happened that could lead to another plan.
    unsettled: bool,
}

impl Planner {
    /// Chooses among `plans`. A solve without a preconditioner is expected to take `iterations`.
    pub(super) fn new(plans: &[Plan], prices: Prices, demand: Demand, iterations: f64) -> Self {
        let selection = Selection::new(plans);
        let mut planner = Self {
            memory: Memory { prices, selection, work: Work::default(), corrected: 0.0 },
            first_prices: prices,
            first_iterations: iterations,
            demand,
            plan: plans[0],
            price: Price::default(),
            gamma: 0.0,
            renewal: Renewal::default(),
            tally: Tally::default(),
            solve: 0.0,
            unsettled: true,
        };
        planner.start_over();
        planner
    }

    pub(super) fn start_over(&mut self) {
        let memory = &mut self.memory;
        (memory.prices, memory.work, memory.corrected) = (self.first_prices, Work::default(), 0.0);
        memory.selection.start_over(self.first_iterations);
        self.forget_setups();
    }

    /// Gives way to a planner of other plans, and hands it the account of the work.
    pub(super) fn replace_with(&mut self, mut other: Self) {
        other.memory.work = self.memory.work;
        *self = other;
    }

    /// Takes back all that was learnt of a matrix whose pattern is about to change.
    pub(super) fn forget_matrix(&mut self) {
        self.memory.prices = self.first_prices;
    }

    /// Notes that the Jacobian is not that of the next point, and is too poor to keep.
    pub(super) fn outdate(&mut self) {
        self.age();
        self.renewal.drop_old_jacobian();
    }

    fn age(&mut self) {
        if !(self.memory.prices.is_constant && self.plan.needs_matrix()) {
            self.renewal.moved();
        }
    }

    pub(super) fn memory(&self) -> &Memory {
        &self.memory
    }

    /// Goes on from what a checkpoint kept, if that is about the same plans.
    pub(super) fn resume(&mut self, memory: Option<Memory>) {
        self.start_over();
        if let Some(mut memory) = memory.filter(|kept| self.memory.selection.fits(&kept.selection))
        {
            let Prices { stated, is_constant, .. } = self.first_prices;
            memory.prices = Prices { stated, is_constant, ..memory.prices };
            self.plan = memory.selection.plan().unwrap_or(self.plan);
            self.memory = memory;
        }
        self.price = self.memory.prices.of(self.plan);
    }

    fn forget_setups(&mut self) {
        (self.renewal, self.tally) = Default::default();
        (self.gamma, self.solve, self.unsettled) = (0.0, 0.0, true);
    }

    pub(super) fn plan(&self) -> Plan {
        self.plan
    }

    pub(super) fn is_between_plans(&self) -> bool {
        self.memory.selection.plan().is_none()
    }

    pub(super) fn prices(&self) -> &Prices {
        &self.memory.prices
    }

    /// Whether any of the plans is of this kind.
    pub(super) fn may_use(&self, kind: impl Fn(Plan) -> bool) -> bool {
        self.memory.selection.plans().any(kind)
    }

    /// Takes in real prices, and counts what it cost to learn them.
    pub(super) fn reprice(&mut self, learn: impl FnOnce(&mut Prices)) {
        let Memory { prices, work, .. } = &mut self.memory;
        let layout = prices.layout();
        learn(prices);
        work.jacobians += (layout - prices.layout()).max(0.0);
        self.price = prices.of(self.plan);
    }

    pub(super) fn work(&self) -> Work {
        let Work { rhs, jacobians, setups, solves, stepping } = self.memory.work;
        let [rhs, jacobians, setups, solves, stepping] =
            [rhs, jacobians, setups, solves, stepping].map(|work| work * SECONDS);
        Work { rhs, jacobians, setups, solves, stepping }
    }

    /// The plan to change to, if there is one. It is asked again after each change of the prices.
    pub(super) fn proposal(&mut self) -> Option<Proposal> {
        let Memory { prices, selection, .. } = &self.memory;
        let proposal = self.unsettled.then(|| selection.proposal(prices, self.demand)).flatten();
        self.unsettled = proposal.is_some();
        proposal
    }

    pub(super) fn adopt(&mut self, proposal: Proposal) {
        if proposal.plan.solver != self.plan.solver {
            self.renewal.drop_setup();
        }
        if !self.plan.solves_with_matrix() {
            self.renewal.drop_old_jacobian();
        }
        self.memory.selection.adopt(proposal);
        (self.plan, self.price) = (proposal.plan, self.memory.prices.of(proposal.plan));
        (self.tally, self.unsettled) = (Tally::default(), false);
    }

    /// Rules out the plans that cannot be had. Tells whether any is left.
    pub(super) fn rule_out(&mut self, impossible: impl Fn(Plan) -> bool) -> bool {
        self.unsettled = true;
        self.memory.selection.rule_out(impossible)
    }

    /// Leaves a plan whose set-up or solve has failed. Tells whether there is a stronger one.
    pub(super) fn abandon(&mut self) -> bool {
        self.renewal.drop_setup();
        self.unsettled = true;
        let Price { jacobian, setup, .. } = self.price;
        let Memory { prices, selection, .. } = &mut self.memory;
        let attempt = self.tally.work.max(prices.step() + prices.rhs());
        selection.abandon(jacobian + setup + attempt + self.solve)
    }

    /// What to renew before solving with this `gamma`.
    pub(super) fn renew(&mut self, gamma: f64) -> Due {
        self.gamma = gamma.abs();
        let due = self.renewal.renew(self.plan, self.price, self.demand, self.gamma);
        if due != Due::default() {
            let jacobian = f64::from(due.jacobian) * self.price.jacobian;
            let setup = f64::from(due.setup.is_some()) * self.price.setup;
            self.memory.work.jacobians += jacobian;
            self.memory.work.setups += setup;
            self.tally.work += jacobian + setup;
            if due.setup != Some(Reason::First) {
                self.memory.selection.record_upkeep(jacobian + setup);
            }
        }
        due
    }

    /// Notes that each step solves for this many sensitivities too.
    pub(super) fn record_sensitivities(&mut self, count: usize) {
        self.memory.selection.record_sensitivities(count);
    }

    /// Takes in a lower bound on the spectral radius of a new Jacobian.
    pub(super) fn record_radius(&mut self, radius: f64) {
        self.memory.selection.record_radius(radius);
    }

    /// Notes that neither the Jacobian nor the set-up is worth keeping.
    pub(super) fn discard(&mut self) {
        self.renewal = Renewal::default();
    }

    /// The iterations after which a solve should pause, since something better may be due.
    pub(super) fn patience(&self) -> usize {
        let renewable = self.plan.solver.has_setup();
        let patience = self.renewal.patience(self.price, self.gamma).filter(|_| renewable);
        patience.map_or(ROUND, |patience| patience.min(ROUND)) as usize
    }

    /// Counts the iterations of a solve, or of one of its rounds.
    pub(super) fn record_iterations(&mut self, iterations: usize) {
        let iterations = iterations as f64;
        self.solve = iterations * self.price.iteration;
        self.memory.work.solves += self.solve;
        self.renewal.record_solve(self.plan, self.price, iterations);
        self.tally.work += self.solve;
        self.tally.iterations += iterations;
    }

    pub(super) fn record_solve(&mut self) {
        self.tally.solves += 1.0;
    }

    /// Notes a solve that has paused short of its goal.
    pub(super) fn record_pause(&mut self) {
        (self.tally.troubled, self.tally.solves) = (true, self.tally.solves.max(1.0));
        // As much again is likely to be left.
        self.tally.iterations *= 2.0;
        self.review();
    }

    /// Answers a solve that has broken down with a new set-up, or else with a stronger plan. Tells
    /// whether there is either.
    pub(super) fn recover(&mut self) -> bool {
        if self.plan.solver.has_setup() && self.renewal.patience(self.price, self.gamma).is_some() {
            self.renewal.drop_setup();
            return true;
        }
        self.abandon()
    }

    pub(super) fn record_attempt(&mut self, evidence: Evidence) {
        let Evidence {
            evaluations,
            corrections,
            leftover,
            contraction,
            extrapolated,
            left_start,
            end,
        } = evidence;
        let Memory { prices, work, corrected, .. } = &mut self.memory;
        let (rhs, corrections) = (prices.rhs(), f64::from(corrections));
        let stepping = prices.step() + corrections * prices.correction();
        work.rhs += f64::from(evaluations) * rhs;
        work.stepping += stepping;
        self.tally.work += f64::from(evaluations) * rhs + stepping;

        // An extrapolation is tried again once the memory of its corrections has faded.
        let needed = if extrapolated { corrections.min(1.0) } else { 0.0 };
        *corrected += if extrapolated { 0.25 } else { 0.02 } * (needed - *corrected);
        let plain = prices.step() + rhs + self.solve;
        let lost = match end {
            End::Accepted | End::Rough => (LEFTOVER_LOSS * leftover).min(0.5),
            End::Rejected | End::Failed => 0.5,
        };
        let repairs = corrections * (prices.correction() + rhs + self.solve);
        self.renewal.record_attempt(repairs + lost * plain);
        self.tally.evaluations += f64::from(evaluations);
        self.tally.troubled |= match self.plan.solver {
            SolverKind::Explicit => contraction > STIFF_CONTRACTION,
            _ => corrections > 1.0 || end != End::Accepted,
        };
        if matches!(end, End::Failed | End::Rejected) && left_start {
            self.age();
        }
        if end == End::Failed {
            self.renewal.drop_old_jacobian();
            self.review();
            if self.plan.solver == SolverKind::Explicit && corrections > 0.0 {
                self.abandon();
            }
        }
    }

    /// Notes that the point has moved on by a step.
    pub(super) fn moved(&mut self) {
        self.age();
        let tally = &mut self.tally;
        tally.steps += 1;
        tally.trouble += f64::from(std::mem::take(&mut tally.troubled));
        let explicit = self.plan.solver == SolverKind::Explicit;
        if tally.work >= REVIEW_WORK || (explicit && tally.trouble > 0.0) {
            self.review();
        }
    }

    fn review(&mut self) {
        let tally = std::mem::take(&mut self.tally);
        let steps = f64::from(tally.steps.max(1));
        let seen = Observed {
            steps: tally.steps,
            gamma: self.gamma,
            work: tally.work / steps,
            evaluations: tally.evaluations / steps,
            solves: tally.solves / steps,
            iterations: tally.iterations / steps,
            trouble: ((tally.trouble + f64::from(tally.troubled)) / steps).min(1.0),
        };
        self.memory.selection.review(seen, &self.memory.prices, self.demand);
        self.unsettled = true;
    }

    /// Whether a call of `f` at the predictor costs less than the corrections that it spares.
    pub(super) fn prefers_evaluation(&self) -> bool {
        let Memory { prices, corrected, .. } = &self.memory;
        corrected * (prices.rhs() + prices.correction() + self.solve) > prices.rhs()
    }

    /// The least growth of the step that repays the new factors which it calls for.
    pub(super) fn worthwhile_growth(&self) -> f64 {
        if self.plan.solver != SolverKind::Lu || self.demand != Demand::Any {
            return 1.0;
        }
        let step = self.memory.prices.step() + self.memory.prices.rhs() + self.price.iteration;
        (1.0 + self.price.setup / (GROWTH_HORIZON * step)).min(MAX_HELD_GROWTH)
    }
}
