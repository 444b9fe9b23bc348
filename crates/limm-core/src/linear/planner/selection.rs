//! Which plan does the least work for each unit of `t`.
//!
//! Each plan has a `forecast` of the work of one step, which rests on what it was seen to do or else
//! on a hopeful guess. With `steps_for_one` its steps for one of the present plan's, it would give
//!
//! ```text
//! saving = margin * forecast(present) - steps_for_one * forecast(plan)
//! ```
//!
//! on each step. Its `savings` are the sum of those over the steps so far. It is taken up once
//!
//! ```text
//! savings + horizon * saving > switch_cost + FRICTION * forecast(present)
//! ```
//!
//! Poor solves can also shorten the steps, which only a trial of a stronger plan can show. So a small
//! share of all work is added to the savings of such a plan, and a large share while steps go badly.

use std::cmp::Ordering;

use super::super::plan::{Demand, Plan};
use super::super::prices::{Price, Prices};
use crate::SolverKind;

/// The plans are reviewed once the steps have cost this much, so that reviews cost next to nothing.
pub(super) const REVIEW_WORK: f64 = 40_000.0;

/// The steps for which a saving is expected to last.
const HORIZON: f64 = 20.0;

/// A plan must promise to cost less than this share of the present one, and a weaker plan less than
/// the second, since its errors may shorten the steps.
const MARGIN: f64 = 0.9;
const WEAKER_MARGIN: f64 = 0.75;

/// Any change disturbs the history about as much as this many steps are worth.
const FRICTION: f64 = 2.0;

/// The share of its saving on each step that goes toward retrying a plan which once held steps back.
const RETRY_SHARE: f64 = 0.25;

/// The steps in which a trial can show that it allows longer ones.
const TRIAL_STEPS: u32 = 14;

/// The share of the work that goes toward a trial while steps go well, and while all go badly.
const TRIAL_SHARES: [f64; 2] = [0.01, 0.3];

/// The same share while explicit steps go badly, which is the first sign of stiffness.
const STIFFNESS_SHARE: f64 = 2.0;

/// A plan that is soon left is not tried again before it would have saved this many times its work.
const PENALTY: f64 = 3.0;

/// A trial is forgotten once the present plan has cost this many times as much as another would.
const MEMORY: f64 = 8.0;

/// The weight of the latest step in a running mean.
const SMOOTHING: f64 = 0.25;

/// The steps that a set-up is guessed to serve, and the steps that the guess counts for.
const LIFETIME: f64 = 15.0;

/// The steps that a Jacobian is guessed to serve. A new size of step does not age it.
const JACOBIAN_LIFETIME: f64 = 40.0;

/// An LU serves this many times as long if it only preconditions fresh products.
const LONGER_AS_PRECONDITIONER: f64 = 3.0;

/// Where more than this share of the steps went badly, the plan may have held them back.
const TROUBLED: f64 = 0.3;

/// Below this bound on `gamma` times the spectral radius, explicit steps may do.
const NOT_STIFF: f64 = 0.25;

/// They surely do if a solve takes at most the first number of iterations, and not beyond the second.
const IDLE_ITERATIONS: f64 = 1.25;
const STIFF_ITERATIONS: f64 = 2.5;

/// A solve without a preconditioner takes about this many iterations for the root of its condition number.
const ITERATIONS_BY_STIFFNESS: f64 = 0.7;

/// A multigrid that takes more iterations than this does not suit the matrix.
const POOR_MULTIGRID: f64 = 8.0;

/// The most that `gamma` is expected to grow within the horizon.
const MAX_EXPECTED_GROWTH: f64 = 16.0;

/// What the steps since the last review did, for each step.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Observed {
    pub(super) steps: u32,
    pub(super) gamma: f64,
    pub(super) work: f64,
    pub(super) evaluations: f64,
    pub(super) solves: f64,
    pub(super) iterations: f64,
    /// The share of steps that were corrected or retried, or whose error was rough.
    pub(super) trouble: f64,
}

/// The iterations of a solve at some `gamma`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Sample {
    pub(crate) iterations: f64,
    pub(crate) gamma: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Candidate {
    pub(crate) plan: Plan,
    /// False if it cannot be had at all.
    pub(crate) available: bool,
    /// The work that it would have saved, or that was put by to try it.
    pub(crate) savings: f64,
    /// The savings that it needs beyond its set-up, for having been left soon.
    pub(crate) penalty: f64,
    /// The `gamma` at which it was last left with its steps going badly.
    pub(crate) limit: Option<f64>,
    /// The `gamma` at which it was left, if that was for the present plan.
    pub(crate) reached: Option<f64>,
    /// The calls of `f` and the solves of a step, while it was in use.
    pub(crate) evaluations: Option<f64>,
    pub(crate) solves: Option<f64>,
    /// Its steps, and the work of their Jacobians and set-ups.
    pub(crate) steps: f64,
    pub(crate) renewal_work: f64,
}

impl Candidate {
    fn new(plan: Plan) -> Self {
        Self {
            plan,
            available: true,
            savings: 0.0,
            penalty: 0.0,
            limit: None,
            reached: None,
            evaluations: None,
            solves: None,
            steps: 0.0,
            renewal_work: 0.0,
        }
    }
}

/// A plan that has earned its set-up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::linear) struct Proposal {
    plan: Plan,
    /// Whether it is only hoped to allow longer steps.
    is_trial: bool,
}

impl Proposal {
    pub(in crate::linear) fn plan(self) -> Plan {
        self.plan
    }
}

/// What is known of the plans that a run may choose from.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Selection {
    pub(crate) candidates: Vec<Candidate>,
    pub(crate) now: Standing,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Standing {
    pub(crate) current: Option<usize>,
    /// The steps and the work since it was taken up.
    pub(crate) steps_in_use: u32,
    pub(crate) work: f64,
    pub(crate) on_trial: bool,
    /// A plan that has failed, so that the next must be stronger.
    pub(crate) failed: Option<Plan>,
    pub(crate) gamma: f64,
    pub(crate) trouble: f64,
    /// A lower bound on the spectral radius of the stored Jacobian.
    pub(crate) radius: f64,
    /// The sensitivities, each of which takes the solves of the state again.
    pub(crate) sensitivities: f64,
    pub(crate) samples: [Option<Sample>; SolverKind::COUNT],
}

impl Selection {
    pub(super) fn new(plans: &[Plan]) -> Self {
        let candidates = plans.iter().map(|&plan| Candidate::new(plan)).collect();
        Self { candidates, now: Standing::default() }
    }

    /// Forgets the run, and expects an unpreconditioned solve to take this many iterations.
    pub(super) fn start_over(&mut self, iterations: f64) {
        self.candidates.iter_mut().for_each(|old| *old = Candidate::new(old.plan));
        self.now = Standing::default();
        self.now.samples[SolverKind::Krylov as usize] = Some(Sample { iterations, gamma: 0.0 });
    }

    /// Takes up the plan that is nearest to that of an `earlier` selection, if any has the same solver.
    pub(super) fn go_on_from(&mut self, earlier: &Self) {
        let Some(plan) = earlier.plan() else { return };
        let same = self.plans().position(|own| own == plan);
        self.now.current = same.or_else(|| self.plans().position(|own| own.solver == plan.solver));
        self.now.gamma = earlier.now.gamma;
    }

    /// Whether `other`, which was read from a file, chooses among the same plans.
    pub(super) fn fits(&self, other: &Self) -> bool {
        self.plans().eq(other.plans())
            && other.now.current.is_none_or(|current| current < self.candidates.len())
    }

    pub(super) fn plans(&self) -> impl Iterator<Item = Plan> {
        self.candidates.iter().map(|candidate| candidate.plan)
    }

    pub(super) fn plan(&self) -> Option<Plan> {
        self.now.current.map(|current| self.candidates[current].plan)
    }

    pub(super) fn record_renewal(&mut self, work: f64) {
        if let Some(current) = self.now.current {
            self.candidates[current].renewal_work += work;
        }
    }

    pub(super) fn record_sensitivities(&mut self, count: usize) {
        self.now.sensitivities = count as f64;
    }

    pub(super) fn record_radius(&mut self, radius: f64) {
        self.now.radius = radius.min(f64::MAX);
    }

    /// Rules out the plans that cannot be had. Tells whether any is left.
    pub(super) fn rule_out(&mut self, impossible: impl Fn(Plan) -> bool) -> bool {
        if self.candidates.iter().all(|other| !other.available || impossible(other.plan)) {
            return false;
        }
        self.candidates.iter_mut().for_each(|other| other.available &= !impossible(other.plan));
        self.now.current.take_if(|current| !self.candidates[*current].available);
        true
    }

    /// Forgets how the plans with a matrix have fared, since that was faulty.
    pub(super) fn forgive_matrix(&mut self) {
        for other in self.candidates.iter_mut().filter(|other| other.plan.needs_matrix()) {
            let Candidate { available, savings, .. } = *other;
            *other = Candidate { available, savings, ..Candidate::new(other.plan) };
        }
    }

    /// Has the present plan compete with the others as a new one, if it is of this kind.
    pub(super) fn reopen_if(&mut self, kind: impl Fn(Plan) -> bool) {
        self.now.current.take_if(|current| kind(self.candidates[*current].plan));
    }

    /// Leaves the present plan, which has failed at the cost of `work`, if there is a stronger one that
    /// can be taken up within these `means`.
    pub(super) fn abandon(&mut self, work: f64, prices: &Prices, means: f64) -> bool {
        let Some(plan) = self.plan() else { return false };
        let is_remedy = |other: &Candidate| {
            let Price { entry, jacobian, setup, .. } = prices.of(other.plan);
            other.available
                && other.plan.is_stronger_than(plan)
                && entry + jacobian + setup <= means
        };
        if !self.candidates.iter().any(is_remedy) {
            return false;
        }
        for other in self.candidates.iter_mut().filter(|other| other.plan.solver == plan.solver) {
            other.penalty = (2.0 * other.penalty + HORIZON * work).min(1e300);
        }
        if let Some(current) = self.now.current {
            self.candidates[current].limit = Some(0.5 * self.now.gamma);
        }
        self.now.current = None;
        self.now.failed = Some(plan);
        true
    }

    pub(super) fn adopt(&mut self, proposal: Proposal) {
        let now = self.now;
        let steps = self.steps();
        let left = self.plan();
        for other in &mut self.candidates {
            // Changes among weak plans must not put off a strong one for ever.
            let is_still_ahead = other.plan.is_stronger_than(proposal.plan)
                && !proposal.plan.solver.is_lu()
                && left.is_none_or(|left| other.plan.is_stronger_than(left));
            if !is_still_ahead {
                other.savings = 0.0;
            }
            other.reached = None;
        }
        if let Some(left) = now.current.map(|current| &mut self.candidates[current]) {
            let soon = now.steps_in_use < 2 * TRIAL_STEPS && f64::from(now.steps_in_use) < steps;
            left.penalty =
                if soon { (2.0 * left.penalty + PENALTY * now.work).min(1e300) } else { 0.0 };
            let held_back = now.trouble > TROUBLED || left.plan.solver == SolverKind::Explicit;
            left.limit = held_back.then_some(now.gamma);
            left.reached = Some(now.gamma);
        }
        let current = self.plans().position(|plan| plan == proposal.plan);
        let on_trial = proposal.is_trial;
        self.now = Standing {
            current,
            steps_in_use: 0,
            work: 0.0,
            on_trial,
            failed: None,
            trouble: 0.0,
            ..now
        };
    }

    /// Takes in the latest steps, and adds to the other plans' savings.
    pub(super) fn review(&mut self, seen: Observed, prices: &Prices, demand: Demand) {
        let Some(current) = self.now.current else { return };
        let steps = f64::from(seen.steps.max(1));
        let now = &mut self.now;
        let weight = 1.0 - (1.0 - SMOOTHING).powi(seen.steps.max(1) as i32);
        let blend = |old: Option<f64>, new: f64| old.map_or(new, |old| old + weight * (new - old));
        let own = &mut self.candidates[current];
        let sample = &mut now.samples[own.plan.solver as usize];
        if seen.solves > 0.0 {
            let old =
                sample.filter(|_| now.steps_in_use > 0).map(|old| old.at(own.plan, seen.gamma));
            let iterations = blend(old, seen.iterations / seen.solves);
            *sample = Some(Sample { iterations, gamma: seen.gamma });
        }
        own.solves = Some(blend(own.solves, seen.solves));
        own.evaluations = Some(blend(own.evaluations, seen.evaluations));
        own.steps += steps;
        now.trouble = blend(Some(now.trouble), seen.trouble);
        now.work += steps * seen.work;
        now.steps_in_use = now.steps_in_use.saturating_add(seen.steps);
        now.gamma = seen.gamma;

        let plan = self.candidates[current].plan;
        let present = self.forecast(current, prices, demand);
        for index in (0..self.candidates.len()).filter(|&other| other != current) {
            let other = self.candidates[index].plan;
            let work = self.forecast(index, prices, demand);
            // What a preconditioner was seen to do is forgotten in time, so that it is tried again.
            let is_old = self.now.work
                > MEMORY * (self.switch_cost(index, prices) + f64::from(TRIAL_STEPS) * work);
            if is_old
                && other.is_iterative()
                && other.solver.is_built()
                && other.is_stronger_than(plan)
            {
                self.now.samples[other.solver as usize] = None;
            }
            let threshold = margin(other, plan) * present;
            let retry =
                if self.is_too_stiff(other) { 0.0 } else { RETRY_SHARE * (threshold - work) };
            let saving = (threshold - work * self.steps_for_one(index)).max(retry);
            self.candidates[index].savings += steps * saving.max(0.0);
        }
        if let Some(next) = self.next_trial(prices, demand) {
            let [calm, troubled] = TRIAL_SHARES;
            let share =
                if plan.solver == SolverKind::Explicit { STIFFNESS_SHARE } else { troubled };
            self.candidates[next].savings += steps * seen.work * (calm + share * self.now.trouble);
        }
    }

    /// The plan to change to, if any has earned it.
    pub(super) fn proposal(&self, prices: &Prices, demand: Demand) -> Option<Proposal> {
        let open = (0..self.candidates.len())
            .filter(|&other| Some(other) != self.now.current && self.candidates[other].available);
        let Some(current) = self.now.current else {
            let expected_work = |index: usize| {
                let plan = self.candidates[index].plan;
                let too_weak = self.now.failed.is_some_and(|failed| !plan.is_stronger_than(failed));
                let margin = if plan.solver == SolverKind::Explicit { WEAKER_MARGIN } else { 1.0 };
                let work = HORIZON * self.forecast(index, prices, demand) / margin;
                (too_weak, work + self.switch_cost(index, prices))
            };
            let best = open.min_by(|&a, &b| {
                expected_work(a).partial_cmp(&expected_work(b)).unwrap_or(Ordering::Equal)
            })?;
            return Some(Proposal { plan: self.candidates[best].plan, is_trial: false });
        };
        let own = self.candidates[current].plan;
        let present = self.forecast(current, prices, demand);
        let mut best: Option<(f64, Proposal)> = None;
        for index in open.filter(|&index| self.candidates[index].savings > 0.0) {
            let Candidate { plan, savings, .. } = self.candidates[index];
            let step = self.forecast(index, prices, demand);
            let work = step * self.steps_for_one(index);
            let saving = (margin(plan, own) * present - work).max(0.0);
            let is_trial = saving == 0.0 && plan.is_stronger_than(own);
            // Explicit steps would only get worse while a trial is saved up for.
            let pays_for_trial = is_trial && own.solver != SolverKind::Explicit;
            let trial_steps = if pays_for_trial { f64::from(TRIAL_STEPS) } else { 0.0 };
            let cost = self.switch_cost(index, prices)
                + FRICTION * present
                + trial_steps * (step - present).max(0.0);
            // No plan is left for a weaker one before it could show the steps that it allows, unless it
            // was taken up as the cheaper one and has turned out far dearer.
            let has_disappointed = !self.now.on_trial
                && own.is_iterative()
                && plan.solver.is_built()
                && work < 0.5 * present;
            let waits = self.now.steps_in_use < TRIAL_STEPS
                && !has_disappointed
                && (own.is_stronger_than(plan)
                    || (self.now.on_trial
                        && (saving < 0.5 * present || !plan.is_stronger_than(own))));
            let earned = savings + self.horizon() * saving > cost;
            if earned && !waits && best.is_none_or(|(least, _)| work < least) {
                best = Some((work, Proposal { plan, is_trial }));
            }
        }
        best.map(|(_, proposal)| proposal)
    }

    /// A run that has been long is expected to go on for long.
    fn horizon(&self) -> f64 {
        HORIZON + 0.5 * self.steps()
    }

    fn steps(&self) -> f64 {
        self.candidates.iter().map(|candidate| candidate.steps).sum()
    }

    /// The plan whose trial would best show whether the present one holds the steps back: an LU if
    /// the solves are iterative, and else the cheapest that is stronger.
    fn next_trial(&self, prices: &Prices, demand: Demand) -> Option<usize> {
        // Solves with an LU leave no error that another plan could spare the steps.
        let plan = self.plan().filter(|plan| !plan.solver.is_lu())?;
        let stronger = (self.candidates.iter().enumerate())
            .filter(|(_, other)| other.available && other.plan.is_stronger_than(plan));
        let works = stronger.map(|(index, other)| {
            let inexact = plan.is_iterative() && other.plan.solver != SolverKind::Lu;
            let work = (f64::from(TRIAL_STEPS) + HORIZON) * self.forecast(index, prices, demand);
            (index, (inexact, prices.of(other.plan).entry + work))
        });
        works.min_by(|a, b| a.1.partial_cmp(&b.1).unwrap_or(Ordering::Equal)).map(|best| best.0)
    }

    /// What it costs to take a plan up. An iterative one may turn out poor, and then loses all its work
    /// until the next review.
    fn switch_cost(&self, index: usize, prices: &Prices) -> f64 {
        let Candidate { plan, penalty, .. } = self.candidates[index];
        let Price { entry, jacobian, setup, .. } = prices.of(plan);
        let risk = if plan.is_iterative() { REVIEW_WORK } else { 0.0 };
        entry + jacobian + setup + risk + penalty
    }

    fn is_too_stiff(&self, plan: Plan) -> bool {
        let Some(current) = self.plan().filter(|_| plan.solver == SolverKind::Explicit) else {
            return false;
        };
        let by_matrix = current.needs_matrix() && self.now.gamma * self.now.radius > NOT_STIFF;
        by_matrix || (current.is_iterative() && self.iterations(current) > STIFF_ITERATIONS)
    }

    /// The steps that a plan would take for one of the present plan's.
    fn steps_for_one(&self, index: usize) -> f64 {
        let Candidate { plan, limit, reached, .. } = self.candidates[index];
        let now = &self.now;
        let lost = now.trouble > TROUBLED
            && now.steps_in_use < 3 * TRIAL_STEPS
            && self.plan().is_some_and(|own| plan.is_stronger_than(own));
        match (reached.filter(|&reached| lost && reached > now.gamma), limit) {
            _ if self.is_too_stiff(plan) => 1e6,
            // Solves that hardly iterate add nothing to an explicit step.
            _ if plan.solver == SolverKind::Explicit
                && self.plan().is_some_and(|own| {
                    own.solver == SolverKind::Krylov && self.iterations(own) <= IDLE_ITERATIONS
                }) =>
            {
                1.0
            }
            (Some(reached), _) => now.gamma / reached,
            (None, Some(limit)) => (now.gamma / limit).clamp(1.0, 1e6),
            (None, None) => 1.0,
        }
    }

    /// The work of one step.
    fn forecast(&self, index: usize, prices: &Prices, demand: Demand) -> f64 {
        let Candidate { plan, evaluations, solves, .. } = self.candidates[index];
        let price = prices.of(plan);
        let present_solves = self.now.current.and_then(|current| self.candidates[current].solves);
        let systems = 1.0 + self.now.sensitivities;
        let usual = present_solves.map(|solves| solves.min(1.2 * systems));
        let solves = solves.or(usual).unwrap_or(systems).max(systems);
        let renewal_work = self.renewal_work(index, prices, demand);
        // Less exact solves with the same matrix spare no calls of `f`.
        let stronger = self
            .now
            .current
            .map(|current| &self.candidates[current])
            .filter(|own| plan.solves_with_matrix() && own.plan.is_stronger_than(plan));
        let least = stronger.and_then(|own| own.evaluations).unwrap_or(1.0);
        let evaluations = evaluations.unwrap_or(solves / systems).max(least).max(1.0);
        let stepping =
            prices.step() + evaluations * prices.rhs() + (evaluations - 1.0) * prices.correction();
        stepping + solves * self.iterations(plan) * price.iteration + renewal_work
    }

    /// The work of Jacobians and set-ups for each step: a guess, which gives way to what has been seen.
    fn renewal_work(&self, index: usize, prices: &Prices, demand: Demand) -> f64 {
        let with_guess = |own: &Candidate, guess: f64| {
            (LIFETIME * guess + own.renewal_work) / (LIFETIME + own.steps)
        };
        let usual = |plan: Plan| {
            let price = prices.of(plan);
            let renewed = |work: f64, lifetime: f64, always: bool| {
                if always && demand != Demand::Any { work } else { work / lifetime }
            };
            renewed(price.jacobian, JACOBIAN_LIFETIME, plan.solves_with_matrix())
                + renewed(price.setup, LIFETIME, plan.solver == SolverKind::Lu)
        };
        let own = &self.candidates[index];
        // The two uses of an LU tell of each other.
        let present = self.now.current.map(|current| &self.candidates[current]);
        let other_use = present.filter(|other| {
            let kinds = [own.plan.solver, other.plan.solver];
            demand == Demand::Any && kinds.iter().all(|kind| kind.is_lu()) && kinds[0] != kinds[1]
        });
        let Some(other) = other_use else { return with_guess(own, usual(own.plan)) };
        let seen = with_guess(other, usual(other.plan));
        let guess = match own.plan.solver {
            SolverKind::Lu => seen * LONGER_AS_PRECONDITIONER,
            // Only renewals that have really been made are a reason to leave an LU.
            _ => seen - with_guess(other, 0.0) * (1.0 - LONGER_AS_PRECONDITIONER.recip()),
        };
        with_guess(own, guess)
    }

    /// The `gamma` at which a plan is judged. Steps that have grown under the present plan are expected to
    /// grow on, which would hurt a weaker one more.
    fn gamma_for(&self, plan: Plan) -> f64 {
        let at_adoption = self.candidates.iter().find_map(|other| other.reached);
        let is_weaker =
            plan.is_iterative() && self.plan().is_some_and(|own| own.is_stronger_than(plan));
        let growth = at_adoption.filter(|_| is_weaker).map_or(1.0, |then| self.now.gamma / then);
        // The growth over as many steps as the present plan has had, brought to the horizon.
        let expected = growth.powf(HORIZON / f64::from(self.now.steps_in_use).max(HORIZON));
        self.now.gamma * if expected > 1.0 { expected.min(MAX_EXPECTED_GROWTH) } else { 1.0 }
    }

    /// The most that this plan's iterations are expected to have grown to. An ILU does about as well as
    /// a poor multigrid.
    fn ceiling(&self, plan: Plan) -> f64 {
        let is_ilu_against_multigrid = plan.solver == SolverKind::Ilu
            && self.plan().is_some_and(|own| own.solver == SolverKind::Multigrid);
        let seen = self.now.samples[SolverKind::Multigrid as usize].map(|it| it.iterations);
        let poor = seen.filter(|&seen| is_ilu_against_multigrid && seen > POOR_MULTIGRID);
        poor.unwrap_or(f64::INFINITY)
    }

    /// The iterations of one solve.
    fn iterations(&self, plan: Plan) -> f64 {
        let gamma = self.gamma_for(plan);
        let sampled = |plan: Plan| {
            let sample = self.now.samples[plan.solver as usize]?;
            // The guess that a run begins with knows nothing of the stiffness.
            let by_stiffness = ITERATIONS_BY_STIFFNESS * (gamma * self.now.radius).sqrt();
            let least = if sample.gamma == 0.0 { by_stiffness.min(1e3) } else { 0.0 };
            Some(sample.at(plan, gamma).min(self.ceiling(plan).max(sample.iterations)).max(least))
        };
        // A strong preconditioner's few iterations say nothing of a weaker one's.
        let known =
            self.plan().filter(|own| own.is_iterative() && gain(own.solver) <= gain(plan.solver));
        let plain = Plan { solver: SolverKind::Krylov, ..plan };
        sampled(plan).unwrap_or_else(|| {
            let reference = known.filter(|&known| sampled(known).is_some()).unwrap_or(plain);
            let plain = sampled(reference).unwrap_or(1.0) * gain(reference.solver);
            let stronger =
                self.plan().filter(|own| own.is_iterative() && own.is_stronger_than(plan));
            let least = stronger.and_then(sampled).unwrap_or(1.0);
            let iterations = (plain / gain(plan.solver)).max(least);
            match plan.solver {
                SolverKind::Multigrid | SolverKind::Hypre => iterations.min(3.0),
                // A matrix that does not suit multigrid may suit an ILU, which costs little to try.
                SolverKind::Ilu if self.ceiling(plan).is_finite() => iterations.min(POOR_MULTIGRID),
                SolverKind::LuPreconditioner => iterations.min(2.5),
                SolverKind::UserPreconditioner => iterations.max(2.5),
                _ if plan.is_iterative() => iterations,
                _ => 1.0,
            }
        })
    }
}

fn margin(plan: Plan, present: Plan) -> f64 {
    if present.is_stronger_than(plan) { WEAKER_MARGIN } else { MARGIN }
}

/// The factor by which a preconditioner is hoped to cut the iterations.
fn gain(solver: SolverKind) -> f64 {
    match solver {
        SolverKind::BlockJacobi => 1.5,
        SolverKind::Ilu | SolverKind::UserPreconditioner => 4.0,
        SolverKind::Multigrid | SolverKind::LuPreconditioner | SolverKind::Hypre => 6.0,
        _ => 1.0,
    }
}

impl Sample {
    /// Without a global preconditioner, iterations go with the root of the condition number.
    fn at(self, plan: Plan, gamma: f64) -> f64 {
        use SolverKind::*;
        let grows = matches!(plan.solver, Krylov | BlockJacobi | Ilu) && self.gamma > 0.0;
        let factor = if grows { (gamma / self.gamma).sqrt().min(1e3) } else { 1.0 };
        (self.iterations * factor).max(1.0)
    }
}
