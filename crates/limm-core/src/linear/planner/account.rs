//! The account of the work, from which the plan and its renewals are decided.

use super::super::plan::{Demand, Plan};
use super::super::prices::{Price, Prices, SECONDS, Stage};
use super::renewal::{Due, Reason, Renewal};
use super::selection::{Observed, Proposal, REVIEW_WORK, Selection};
use crate::{SolverKind, Work};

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

/// Where a shorter step would also do, a failure is answered with a plan that costs at most this many
/// times the run so far.
const MEANS: f64 = 30.0;

/// What is left to a run whose plan has failed, short of a stronger one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fallback {
    ShorterStep,
    None,
}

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

/// All that a planner has learnt. It lends this only for reading.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct PlannerMemory {
    pub(crate) prices: Prices,
    pub(crate) selection: Selection,
    /// In units of work.
    pub(crate) work: Work,
    /// The share of steps from an extrapolated `f` that needed a correction.
    pub(crate) corrected: f64,
    pub(crate) tally: Tally,
    /// The work of the latest solve.
    pub(crate) solve: f64,
}

/// Sums over the steps since the last review.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Tally {
    pub(crate) steps: u32,
    pub(crate) work: f64,
    pub(crate) evaluations: f64,
    pub(crate) solves: f64,
    pub(crate) iterations: f64,
    /// The steps that went badly, and whether the one in progress has.
    pub(crate) trouble: f64,
    pub(crate) troubled: bool,
}

impl Tally {
    fn count_trouble(&mut self) {
        if std::mem::take(&mut self.troubled) {
            self.trouble += 1.0;
        }
    }
}

pub(crate) struct Planner {
    memory: PlannerMemory,
    /// What the prices were before the run.
    first_prices: Prices,
    first_iterations: f64,
    demand: Demand,
    /// The plan in use, with its price.
    plan: Plan,
    price: Price,
    gamma: f64,
    renewal: Renewal,
    /// Whether anything has happened that could lead to another plan.
    unsettled: bool,
}

impl Planner {
    /// Chooses among `plans`. A solve without a preconditioner is expected to take `iterations`.
    pub(in crate::linear) fn new(
        plans: &[Plan],
        prices: Prices,
        demand: Demand,
        iterations: f64,
    ) -> Self {
        let memory = PlannerMemory {
            prices,
            selection: Selection::new(plans),
            work: Work::default(),
            corrected: 0.0,
            tally: Tally::default(),
            solve: 0.0,
        };
        let mut planner = Self {
            memory,
            first_prices: prices,
            first_iterations: iterations,
            demand,
            plan: plans[0],
            price: Price::default(),
            gamma: 0.0,
            renewal: Renewal::default(),
            unsettled: true,
        };
        planner.start_over();
        planner
    }

    /// Forgets the run.
    pub(in crate::linear) fn start_over(&mut self) {
        self.memory.prices = self.first_prices;
        self.memory.selection.start_over(self.first_iterations);
        self.memory.work = Work::default();
        self.memory.corrected = 0.0;
        self.memory.tally = Tally::default();
        self.memory.solve = 0.0;
        self.drop_setups();
    }

    pub(in crate::linear) fn memory(&self) -> &PlannerMemory {
        &self.memory
    }

    /// Goes on from this memory if it is about the same plans, and else starts over.
    pub(in crate::linear) fn recall(&mut self, memory: Option<PlannerMemory>) {
        self.start_over();
        if let Some(memory) = memory.filter(|other| self.memory.selection.fits(&other.selection)) {
            self.memory = memory;
            self.memory.prices.restate(&self.first_prices);
            self.drop_setups();
        }
    }

    /// Leaves nothing but its memory to decide what comes next.
    pub(in crate::linear) fn drop_setups(&mut self) {
        let selection = &self.memory.selection;
        self.plan = selection.plan().or(selection.plans().next()).unwrap_or(self.plan);
        self.price = self.memory.prices.of(self.plan);
        self.renewal = Renewal::default();
        self.gamma = 0.0;
        self.unsettled = true;
    }

    /// Takes in what the system states now, which a new run would start from.
    pub(in crate::linear) fn restate(&mut self, prices: Prices, iterations: f64) {
        self.first_prices = prices;
        self.first_iterations = iterations;
        self.reprice(|own| own.restate(&prices));
    }

    /// Gives way to a planner of other plans, and hands it the account of the work. That goes on with the
    /// same solver if it can, since a first guess would suit the start of a run.
    pub(in crate::linear) fn replace_with(&mut self, mut other: Self) {
        other.memory.work = self.memory.work;
        other.memory.selection.go_on_from(&self.memory.selection);
        other.drop_setups();
        *self = other;
    }

    /// Takes back all that was counted of a matrix whose layout is about to change.
    pub(in crate::linear) fn forget_prices(&mut self) {
        self.memory.prices = self.first_prices;
        self.memory.selection.forgive_matrix();
    }

    /// Notes that the Jacobian is not that of the next point, and is too poor to keep.
    pub(in crate::linear) fn outdate_jacobian(&mut self) {
        self.age();
        // A preconditioner for fresh products is renewed when its iterations say so.
        if self.plan.solves_with_matrix() || !self.plan.solver.is_built() {
            self.renewal.drop_old_jacobian();
        }
    }

    /// Notes that neither the Jacobian nor the set-up is worth keeping.
    pub(in crate::linear) fn outdate_setup(&mut self) {
        self.renewal = Renewal::default();
    }

    /// Notes that the set-up is not worth keeping, though the Jacobian may be.
    pub(in crate::linear) fn outdate_factors(&mut self) {
        self.renewal.drop_setup();
    }

    /// Notes that the point has jumped.
    pub(in crate::linear) fn start_again(&mut self) {
        // A constant Jacobian never ages, so a start is the one time at which it may change.
        let is_watched = self.demand == Demand::Any
            && self.plan.needs_matrix()
            && !self.memory.prices.is_constant;
        if is_watched { self.age() } else { self.outdate_setup() }
    }

    /// The size of the `gamma` of the set-up, if there is one.
    pub(in crate::linear) fn setup_gamma(&self) -> Option<f64> {
        self.renewal.setup_gamma()
    }

    /// The steps since the Jacobian was evaluated, if there is one.
    pub(in crate::linear) fn jacobian_age(&self) -> Option<u32> {
        self.renewal.jacobian_age()
    }

    fn age(&mut self) {
        if !(self.memory.prices.is_constant && self.plan.needs_matrix()) {
            self.renewal.moved();
        }
    }

    pub(in crate::linear) fn plan(&self) -> Plan {
        self.plan
    }

    /// Whether the plan in use has failed, so that the next solve gets a stronger one.
    pub(crate) fn is_between_plans(&self) -> bool {
        self.memory.selection.plan().is_none()
    }

    pub(in crate::linear) fn prices(&self) -> &Prices {
        &self.memory.prices
    }

    /// Whether any of the plans is of this kind.
    pub(in crate::linear) fn may_use(&self, kind: impl Fn(Plan) -> bool) -> bool {
        self.memory.selection.plans().any(kind)
    }

    /// Takes in real prices, and counts what it cost to learn them.
    pub(in crate::linear) fn reprice(&mut self, learn: impl FnOnce(&mut Prices)) {
        let PlannerMemory { prices, work, .. } = &mut self.memory;
        let stage = prices.stage;
        learn(prices);
        if stage != Stage::LaidOut && prices.stage == Stage::LaidOut {
            work.jacobians += prices.layout();
        }
        self.price = prices.of(self.plan);
    }

    /// The same for prices that make the present plan a new choice, since it is still to be built.
    pub(in crate::linear) fn reconsider(&mut self, learn: impl FnOnce(&mut Prices)) {
        self.reprice(learn);
        self.memory.selection.reopen_if(Plan::needs_matrix);
        self.unsettled = true;
    }

    /// Counts the calls of `f` in a search for the pattern.
    pub(in crate::linear) fn record_search(&mut self, calls: f64) {
        self.memory.work.jacobians += calls * self.memory.prices.probe();
    }

    pub(in crate::linear) fn clear_work(&mut self) {
        self.memory.work = Work::default();
    }

    pub(in crate::linear) fn work(&self) -> Work {
        let Work { rhs, jacobians, setups, solves, stepping } = self.memory.work;
        let [rhs, jacobians, setups, solves, stepping] =
            [rhs, jacobians, setups, solves, stepping].map(|work| work * SECONDS);
        Work { rhs, jacobians, setups, solves, stepping }
    }

    /// The plan to change to, if there is one. It is asked again after each change of the prices.
    pub(in crate::linear) fn proposal(&mut self) -> Option<Proposal> {
        let PlannerMemory { prices, selection, .. } = &self.memory;
        let proposal = self.unsettled.then(|| selection.proposal(prices, self.demand)).flatten();
        self.unsettled = proposal.is_some();
        proposal
    }

    pub(in crate::linear) fn adopt(&mut self, proposal: Proposal) {
        if proposal.plan().solver != self.plan.solver {
            self.renewal.drop_setup();
        }
        if !self.plan.solves_with_matrix() {
            self.renewal.drop_old_jacobian();
        }
        self.memory.selection.adopt(proposal);
        self.plan = proposal.plan();
        self.price = self.memory.prices.of(self.plan);
        self.memory.tally = Tally::default();
        self.unsettled = false;
    }

    /// Rules out the plans that cannot be had. Tells whether any is left.
    pub(in crate::linear) fn rule_out(&mut self, impossible: impl Fn(Plan) -> bool) -> bool {
        self.unsettled = true;
        self.memory.selection.rule_out(impossible)
    }

    /// Leaves a plan whose set-up or solve has failed. Tells whether a stronger one is worth its price.
    pub(in crate::linear) fn abandon(&mut self, fallback: Fallback) -> bool {
        self.renewal.drop_setup();
        self.unsettled = true;
        let Price { jacobian, setup, .. } = self.price;
        let PlannerMemory { prices, selection, tally, solve, work, .. } = &mut self.memory;
        let means = match fallback {
            Fallback::ShorterStep => MEANS * work.total(),
            Fallback::None => f64::INFINITY,
        };
        let attempt = tally.work.max(prices.step() + prices.rhs());
        selection.abandon(jacobian + setup + attempt + *solve, prices, means)
    }

    /// What to renew before solving with this `gamma`.
    pub(in crate::linear) fn renew(&mut self, gamma: f64) -> Due {
        self.gamma = gamma.abs();
        let due = self.renewal.renew(self.plan, self.price, self.demand, self.gamma);
        if due != Due::default() {
            let jacobian = if due.jacobian { self.price.jacobian } else { 0.0 };
            let setup = if due.setup.is_some() { self.price.setup } else { 0.0 };
            self.memory.work.jacobians += jacobian;
            self.memory.work.setups += setup;
            self.memory.tally.work += jacobian + setup;
            if due.setup != Some(Reason::First) {
                self.memory.selection.record_renewal(jacobian + setup);
            }
        }
        due
    }

    /// Notes that each step solves for this many sensitivities too.
    pub(in crate::linear) fn record_sensitivities(&mut self, count: usize) {
        self.memory.selection.record_sensitivities(count);
    }

    /// Takes in a lower bound on the spectral radius of a new Jacobian.
    pub(in crate::linear) fn record_radius(&mut self, radius: f64) {
        self.memory.selection.record_radius(radius);
    }

    /// The iterations after which a solve should pause, since something better may be due.
    pub(in crate::linear) fn patience(&self) -> usize {
        let renewable = self.plan.solver.has_setup();
        let patience = self.renewal.patience(self.price, self.gamma).filter(|_| renewable);
        patience.map_or(ROUND, |patience| patience.min(ROUND)) as usize
    }

    /// Counts the iterations of a solve, or of one of its rounds.
    pub(in crate::linear) fn record_iterations(&mut self, iterations: usize) {
        let iterations = iterations as f64;
        self.memory.solve = iterations * self.price.iteration;
        self.memory.work.solves += self.memory.solve;
        self.renewal.record_solve(self.plan, self.price, iterations);
        self.memory.tally.work += self.memory.solve;
        self.memory.tally.iterations += iterations;
    }

    /// Counts products that the plan needs beside its solves.
    pub(in crate::linear) fn record_products(&mut self, count: u64) {
        if count == 0 {
            return;
        }
        let work = count as f64 * self.memory.prices.product();
        self.memory.work.solves += work;
        self.memory.tally.work += work;
        self.memory.tally.evaluations += count as f64;
    }

    pub(in crate::linear) fn record_solve(&mut self) {
        self.memory.tally.solves += 1.0;
    }

    /// Notes a solve that has paused short of its goal.
    pub(in crate::linear) fn record_pause(&mut self) {
        self.memory.tally.troubled = true;
        self.memory.tally.solves = self.memory.tally.solves.max(1.0);
        // As much again is likely to be left.
        self.memory.tally.iterations *= 2.0;
        self.review();
    }

    /// Answers a solve that has broken down with a new set-up, or else with a stronger plan. Tells
    /// whether there is either.
    pub(in crate::linear) fn recover(&mut self, fallback: Fallback) -> bool {
        if self.plan.solver.has_setup() && self.renewal.patience(self.price, self.gamma).is_some() {
            self.renewal.drop_setup();
            return true;
        }
        self.abandon(fallback)
    }

    pub(in crate::linear) fn record_attempt(&mut self, evidence: Evidence) {
        let PlannerMemory { prices, work, corrected, tally, solve, .. } = &mut self.memory;
        let rhs = prices.rhs();
        let evaluations = f64::from(evidence.evaluations);
        let corrections = f64::from(evidence.corrections);
        let stepping = prices.step() + corrections * prices.correction();
        work.rhs += evaluations * rhs;
        work.stepping += stepping;
        tally.work += evaluations * rhs + stepping;
        tally.evaluations += evaluations;
        tally.troubled |= match self.plan.solver {
            SolverKind::Explicit => evidence.contraction > STIFF_CONTRACTION,
            _ => corrections > 1.0 || evidence.end != End::Accepted,
        };
        // An extrapolation is tried again once the memory of its corrections has faded.
        if evidence.extrapolated {
            *corrected += 0.25 * (corrections.min(1.0) - *corrected);
        } else {
            *corrected -= 0.02 * *corrected;
        }
        let lost_share = match evidence.end {
            End::Accepted | End::Rough => (LEFTOVER_LOSS * evidence.leftover).min(0.5),
            End::Rejected | End::Failed => 0.5,
        };
        let plain_step = prices.step() + rhs + *solve;
        let repairs = corrections * (prices.correction() + rhs + *solve);
        self.renewal.record_attempt(repairs + lost_share * plain_step);

        if matches!(evidence.end, End::Failed | End::Rejected) && evidence.left_start {
            self.age();
        }
        if evidence.end == End::Failed {
            self.renewal.drop_old_jacobian();
            self.review();
            if self.plan.solver == SolverKind::Explicit && corrections > 0.0 {
                self.abandon(Fallback::ShorterStep);
            }
        }
    }

    /// Notes that the point has moved on by a step.
    pub(in crate::linear) fn moved(&mut self) {
        self.age();
        let tally = &mut self.memory.tally;
        tally.steps = tally.steps.saturating_add(1);
        tally.count_trouble();
        let explicit = self.plan.solver == SolverKind::Explicit;
        if tally.work >= REVIEW_WORK || (explicit && tally.trouble > 0.0) {
            self.review();
        }
    }

    fn review(&mut self) {
        let mut tally = std::mem::take(&mut self.memory.tally);
        tally.count_trouble();
        let steps = f64::from(tally.steps.max(1));
        let seen = Observed {
            steps: tally.steps,
            gamma: self.gamma,
            work: tally.work / steps,
            evaluations: tally.evaluations / steps,
            solves: tally.solves / steps,
            iterations: tally.iterations / steps,
            trouble: (tally.trouble / steps).min(1.0),
        };
        self.memory.selection.review(seen, &self.memory.prices, self.demand);
        self.unsettled = true;
    }

    /// Whether a call of `f` at the predictor costs less than the corrections that it spares.
    pub(crate) fn prefers_evaluation(&self) -> bool {
        let PlannerMemory { prices, corrected, .. } = &self.memory;
        corrected * (prices.rhs() + prices.correction() + self.memory.solve) > prices.rhs()
    }

    /// The least growth of the step that repays the new factors which it calls for.
    pub(crate) fn worthwhile_growth(&self) -> f64 {
        if self.plan.solver != SolverKind::Lu || self.demand != Demand::Any {
            return 1.0;
        }
        let step = self.memory.prices.step() + self.memory.prices.rhs() + self.price.iteration;
        (1.0 + self.price.setup / (GROWTH_HORIZON * step)).min(MAX_HELD_GROWTH)
    }
}
