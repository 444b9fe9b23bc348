//! The shifted solve: everything between the stepper and `M - gamma A`.
//!
//! The [`planner`] decides from the [`prices`], the [`solvers`] do the work, and [`LinearSystem`]
//! carries orders and counts between them.

mod audit;
mod equipment;
mod mass;
mod matrices;
mod operands;
mod plan;
mod planner;
mod prices;
mod solvers;

pub(crate) use audit::Finding;
use equipment::{Equipment, first_prices, price_packed};
use limm_linalg::kernels::update;
use limm_linalg::{Status, Vector};
pub(crate) use mass::MassMatrix;
use operands::{Operands, Shifted};
pub use plan::Demand;
use plan::{Plan, SMALL};
pub(crate) use planner::{End, Evidence, Memory};
use planner::{Planner, Reason};
use solvers::{Residual, Target};

use crate::derivatives::Accuracy;
use crate::host::Calls;
use crate::norm::Norm;
use crate::point::Point;
use crate::{Cause, Choice, InputError, LinearSolver, Mass, Mismatch, Products, SolverKind, Work};

/// The residual at which a solve stops. More disturbs the error estimate, which costs steps. It is
/// always cut to a share of the first: otherwise a good predictor would pass unchanged, and its error
/// estimate would be zero.
const RESIDUAL: Residual = Residual::Below { norm: 0.05, progress: 0.25 };

/// Near an infinite slope, an error far below the tolerance changes `f` a lot.
const CAREFUL_RESIDUAL: Residual = Residual::Below { norm: 1e-4, progress: 1e-3 };
const CAREFUL_STEPS: u32 = 20;

/// For algebraic equations only the condition number bounds the error. Where each step is corrected
/// until its defect is small, the corrections make up the digits.
const ALGEBRAIC_RESIDUAL: Residual = Residual::Relative(1e-7);
const CHECKED_ALGEBRAIC_RESIDUAL: Residual = Residual::Relative(1e-4);

/// The products after which a shorter step is the better way.
const MAX_ITERATIONS: usize = 1000;

/// The steps for which the rows keep their scales.
const SCALE_LIFETIME: u32 = 8;

/// The choices that a report keeps.
const KEPT_CHOICES: usize = 64;

/// Prepares and solves the systems with `M - gamma A`.
pub struct LinearSystem {
    demand: Demand,
    planner: Planner,
    equipment: Equipment,
    operands: Operands,
    residual: Residual,
    /// Whether the plan in use lacks nothing.
    is_equipped: bool,
    /// The steps for which the rows' scales still stand.
    scales_left: u32,
    /// The solution of a solve's later rounds.
    spare: Vector,
    choices: Vec<Choice>,
    /// The steps for which the solves still run to more digits.
    careful_steps: u32,
    audits: u64,
    mismatch: Option<Mismatch>,
}

fn new_planner(
    host: &mut Calls<'_>,
    operands: &Operands,
    choice: LinearSolver,
    demand: Demand,
) -> Planner {
    let prices = first_prices(host, operands);
    // Algebraic equations are ill-conditioned however short the step.
    let algebraic = operands.mass.as_ref().is_some_and(MassMatrix::is_singular);
    let iterations = if algebraic { 5.0 * prices.size.sqrt() + 20.0 } else { 2.0 };
    let renewal = if choice == LinearSolver::DirectLu { Demand::Jacobian } else { demand };
    Planner::new(&plan::allowed(host, choice, demand), prices, renewal, iterations)
}

impl LinearSystem {
    /// Refuses a choice that cannot work with this system.
    pub fn check(host: &Calls<'_>, choice: LinearSolver) -> Result<(), InputError> {
        plan::check(host, choice)
    }

    /// About how many vectors of the state's size the solves will fill.
    pub(crate) fn vectors(host: &Calls<'_>, choice: LinearSolver) -> usize {
        match choice {
            LinearSolver::Gmres { restart } if host.description.shifted.is_none() => {
                restart.min(host.global_size).min(MAX_ITERATIONS)
            }
            _ => 6,
        }
    }

    /// Sets up for the host's system, and a method that makes this demand of `A`.
    pub fn new(host: &mut Calls<'_>, choice: LinearSolver, demand: Demand) -> Result<Self, Cause> {
        let operands = Operands::new(host)?;
        let algebraic = operands.mass.as_ref().is_some_and(MassMatrix::is_singular);
        let planner = new_planner(host, &operands, choice, demand);
        if !planner.may_use(Plan::needs_matrix) && !host.description.jacobian.has_values() {
            host.pattern = None;
        }
        Ok(Self {
            demand,
            planner,
            equipment: Equipment::new(choice, demand),
            operands,
            residual: if algebraic { ALGEBRAIC_RESIDUAL } else { RESIDUAL },
            is_equipped: false,
            scales_left: 0,
            spare: Vector::zeros(host.size),
            choices: Vec::with_capacity(KEPT_CHOICES),
            careful_steps: 0,
            audits: 0,
            mismatch: None,
        })
    }

    /// Plans anew, since the system's derivatives are not what they were.
    fn replan(&mut self, host: &mut Calls<'_>) {
        let planner = new_planner(host, &self.operands, self.equipment.choice, self.demand);
        self.planner.replace_with(planner);
        self.equipment.clear(&mut self.operands);
        self.is_equipped = false;
    }

    /// Notes that a step is done, so that the next [`Point`] differs from the last.
    pub fn moved(&mut self) {
        self.planner.moved();
        self.careful_steps = self.careful_steps.saturating_sub(1);
        self.scales_left = self.scales_left.saturating_sub(1);
    }

    /// Notes what an attempt at a step has shown.
    pub(crate) fn record(&mut self, evidence: Evidence) {
        self.planner.record_attempt(evidence);
    }

    /// Notes that each step solves for this many sensitivities too.
    pub(crate) fn record_sensitivities(&mut self, count: usize) {
        self.planner.record_sensitivities(count);
    }

    /// Notes that the system or its state has jumped, so that no old set-up is worth keeping.
    pub(crate) fn jumped(&mut self) {
        self.planner.discard();
        self.scales_left = 0;
    }

    /// Has the solves run to more digits for a while, since corrections have gone badly.
    pub(crate) fn take_care(&mut self) {
        self.careful_steps = CAREFUL_STEPS;
    }

    /// Whether the plan in use has failed, so that the next solve gets a stronger one.
    pub(crate) fn is_between_plans(&self) -> bool {
        self.planner.is_between_plans()
    }

    /// Whether `A` depends on the point at all.
    pub(crate) fn can_relinearize(&self) -> bool {
        self.solver() != SolverKind::Explicit
    }

    /// Has the next [`prepare`](Self::prepare) take the Jacobian at its point, within the same step.
    pub(crate) fn relinearize(&mut self) {
        self.planner.outdate();
    }

    /// Tells whether a defect correction will follow each solve.
    pub(crate) fn expect_corrections(&mut self, follow: bool) {
        if self.is_algebraic() {
            self.residual = if follow { CHECKED_ALGEBRAIC_RESIDUAL } else { ALGEBRAIC_RESIDUAL };
        }
    }

    /// Forgets all that a checkpoint does not hold, and goes on from what it does.
    pub(crate) fn resume(&mut self, host: &mut Calls<'_>, memory: Option<Memory>) {
        self.forget_values(host);
        self.equipment.clear(&mut self.operands);
        self.planner.resume(memory);
    }

    /// Forgets what was learnt from the run so far, but keeps the storage.
    pub(crate) fn start_over(&mut self, host: &mut Calls<'_>) {
        self.forget_values(host);
        self.mismatch = None;
        // A pattern that was detected is that of one run.
        let detected = host.pattern.is_none() && host.size > SMALL;
        if detected
            || self.equipment.was_audited()
            || (matches!(host.description.mass, Mass::VaryingOperator) && host.size > SMALL)
        {
            self.equipment.drop_matrices(&mut self.operands);
        }
        self.planner.start_over();
        self.choices.clear();
    }

    fn forget_values(&mut self, host: &mut Calls<'_>) {
        if host.trust_again() {
            self.replan(host);
        }
        (self.is_equipped, self.scales_left, self.audits, self.operands.gamma) = (false, 0, 0, 0.0);
        self.operands.mass.iter_mut().for_each(MassMatrix::forget);
        self.equipment.forget();
        self.careful_steps = 0;
        self.operands.differences.forget();
        if let Some(matrices) = &mut self.operands.matrices {
            matrices.jacobian.forget();
        }
    }

    pub(crate) fn memory(&self) -> &Memory {
        self.planner.memory()
    }

    pub(crate) fn choices(&self) -> &[Choice] {
        &self.choices
    }

    pub(crate) fn mismatch(&self) -> Option<Mismatch> {
        self.mismatch
    }

    pub(crate) fn work(&self) -> Work {
        self.planner.work()
    }

    /// The `gamma` that was last prepared for.
    pub(crate) fn gamma(&self) -> f64 {
        self.operands.gamma
    }

    /// The solver that has been prepared.
    pub(crate) fn solver(&self) -> SolverKind {
        self.planner.plan().solver
    }

    /// Whether a call of `f` at the predictor costs less than the corrections that it spares.
    pub(crate) fn prefers_evaluation(&self) -> bool {
        self.planner.prefers_evaluation()
    }

    /// The least growth of the step that repays the set-up which it calls for.
    pub(crate) fn worthwhile_growth(&self) -> f64 {
        self.planner.worthwhile_growth()
    }

    pub(crate) fn mass(&self) -> Option<&MassMatrix> {
        self.operands.mass.as_ref()
    }

    /// Makes a varying mass matrix that of this time and state.
    pub(crate) fn move_mass(&mut self, host: &mut Calls<'_>, t: f64, y: &[f64]) {
        self.operands.mass.iter_mut().for_each(|mass| mass.move_to(host, t, y));
    }

    /// The same, and finds the sizes of its rows there.
    pub(crate) fn measure_mass(&mut self, host: &mut Calls<'_>, t: f64, y: &[f64]) {
        let Operands { mass, rows, .. } = &mut self.operands;
        if let Some(mass) = mass.as_mut().filter(|_| host.description.mass.varies()) {
            mass.move_to(host, t, y);
            mass.measure_rows(host, rows.probes.each_mut().map(|probe| &mut probe[..]));
        }
    }

    /// Writes `J v` by differences, whatever the plan.
    pub(crate) fn difference(
        &mut self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        v: &[f64],
        out: &mut [f64],
    ) {
        self.operands.differences.product(host, point, v, out, Accuracy::Plain);
    }

    /// Writes `M v`.
    pub fn mass_product(&self, host: &mut Calls<'_>, v: &[f64], out: &mut [f64]) {
        match self.mass() {
            Some(mass) => mass.apply(host, v, out),
            None => out.copy_from_slice(v),
        }
    }

    /// Whether a small residual fails to imply a small error, as with a singular `M`.
    pub fn is_algebraic(&self) -> bool {
        self.mass().is_some_and(MassMatrix::is_singular)
    }

    /// Whether the prepared solve is exact, and so gains nothing from a good guess.
    pub fn is_direct(&self) -> bool {
        !self.planner.plan().is_iterative()
    }

    /// The weights under which a residual of norm 1 means an error of about the tolerance.
    pub(crate) fn residual_weights<'a>(&'a self, norm: &'a Norm) -> &'a [f64] {
        if self.mass().is_some() { &self.operands.rows.weights } else { &norm.weights }
    }

    /// Gets ready to solve with `M - gamma A`.
    pub fn prepare(
        &mut self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        gamma: f64,
    ) -> Result<(), Cause> {
        if std::mem::replace(&mut self.operands.gamma, gamma) != gamma && self.is_algebraic() {
            self.scales_left = 0;
        }
        self.follow_planner(host, point)?;
        if self.mass().is_some() {
            if self.scales_left == 0 {
                Shifted { host, point, operands: &mut self.operands }.scale_rows();
                self.scales_left = SCALE_LIFETIME;
            }
            let rows = &mut self.operands.rows;
            update(&mut rows.weights, [&rows.scaling, &point.norm.weights], |_, [s, w]| s * w);
        }
        Ok(())
    }

    /// Changes the plan, and renews the Jacobian and the set-up, as far as the planner says.
    fn follow_planner(&mut self, host: &mut Calls<'_>, point: &Point<'_>) -> Result<(), Cause> {
        // Each failure of a preconditioner doubles what it must earn to be tried again.
        for _ in 0..4 * SolverKind::COUNT {
            self.change_plan(host, point)?;
            match self.renew(host, point) {
                Err(Cause::Factorization(_)) if !self.is_direct() && self.planner.abandon() => {}
                Err(cause) => {
                    self.planner.discard();
                    return Err(cause);
                }
                Ok(()) => return Ok(()),
            }
        }
        Err(Cause::LinearSolver { iterations: 0, residual: f64::NAN })
    }

    fn change_plan(&mut self, host: &mut Calls<'_>, point: &Point<'_>) -> Result<(), Cause> {
        let Self { planner, equipment, operands, .. } = self;
        loop {
            let proposal = planner.proposal();
            if proposal.is_none() && self.is_equipped {
                return Ok(());
            }
            let plan = proposal.map_or(planner.plan(), |proposal| proposal.plan);
            if equipment.extend(plan, planner, operands, host, point)? {
                continue;
            }
            proposal.into_iter().for_each(|proposal| planner.adopt(proposal));
            equipment.keep_only(plan, operands, host);
            (operands.products, self.is_equipped) = (plan.products, true);
            let (solver, products) = (plan.solver, plan.products);
            if self
                .choices
                .last()
                .is_none_or(|old| (old.solver, old.products) != (solver, products))
            {
                log::debug!("at t = {:e} the linear solver becomes {plan:?}", point.t);
                if self.choices.len() == KEPT_CHOICES {
                    self.choices.remove(KEPT_CHOICES / 2);
                }
                self.choices.push(Choice { t: point.t, step: host.stats.steps, solver, products });
            }
        }
    }

    fn renew(&mut self, host: &mut Calls<'_>, point: &Point<'_>) -> Result<(), Cause> {
        let Self { planner, equipment, operands, .. } = self;
        let (plan, due) = (planner.plan(), planner.renew(operands.gamma));
        let matrices = operands.matrices.as_mut().filter(|_| due.jacobian && plan.needs_matrix());
        if let Some(matrices) = matrices {
            let radius = matrices.linearize(host, point, operands.gamma, operands.mass.as_mut())?;
            planner.record_radius(host.largest(radius));
        }
        let Some(reason) = due.setup else { return Ok(()) };
        let counts = &mut host.stats.factorizations;
        *match reason {
            Reason::First => &mut counts.first,
            Reason::NewMatrix => &mut counts.new_matrix,
            Reason::SlowConvergence => &mut counts.slow_convergence,
        } += 1;
        let refresh = due.jacobian || reason != Reason::NewMatrix;
        equipment.solver(plan.solver)?.set_up(&mut Shifted { host, point, operands }, refresh)?;
        if reason != Reason::NewMatrix {
            equipment.price_solver(plan.solver, planner, host);
        }
        Ok(())
    }

    /// Adds `factor A v` to `sum`, using `scratch`. Only a solve that is not direct has products.
    pub(crate) fn add_product(
        &mut self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        factor: f64,
        v: &[f64],
        [sum, scratch]: [&mut [f64]; 2],
    ) {
        Shifted { host, point, operands: &mut self.operands }.product(v, scratch, Accuracy::High);
        update(sum, [scratch], |sum, [av]| sum + factor * av);
    }

    /// Solves for `rhs`, which is used up. A direct solve leaves any NaN for the caller to find.
    pub fn solve(
        &mut self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        rhs: &mut [f64],
        x: &mut [f64],
    ) -> Result<(), Cause> {
        host.stats.linear_solves += u64::from(self.solver() != SolverKind::Explicit);
        let is_careful = self.careful_steps > 0 && !self.is_algebraic();
        let (mut residual, mut spent) =
            (if is_careful { CAREFUL_RESIDUAL } else { self.residual }, 0);
        loop {
            let Self { planner, equipment, operands, spare, .. } = self;
            let plan = planner.plan();
            let patience = if plan.is_iterative() { planner.patience() } else { 0 };
            let progress = equipment.solver(plan.solver)?.solve(
                &mut Shifted { host, point, operands },
                Target { residual, patience },
                rhs,
                if spent == 0 { x } else { spare },
            );
            if spent > 0 {
                update(x, [spare], |x, [change]| x + change);
            }
            spent += progress.iterations.max(1);
            planner.record_iterations(progress.iterations);
            if plan.products == Products::Matrix {
                price_packed(operands, planner);
            }
            let Some(shortfall) = progress.shortfall else {
                planner.record_solve();
                return Ok(());
            };
            let failure = Cause::LinearSolver { iterations: spent, residual: shortfall.residual };
            if shortfall.status == Status::NonFinite {
                let cause = self.explain_non_finite(host, point, [rhs, x]);
                if !matches!(cause, Cause::Overflow) {
                    return Err(cause);
                }
            }
            let hopeless = shortfall.status != Status::IterationLimit || spent >= MAX_ITERATIONS;
            if !hopeless {
                self.planner.record_pause();
            }
            let stuck = hopeless && !self.planner.recover();
            if stuck || shortfall.status == Status::NonFinite || spent >= MAX_ITERATIONS {
                return Err(failure);
            }
            self.follow_planner(host, point)?;
            residual = Residual::Below { norm: shortfall.target, progress: f64::INFINITY };
        }
    }

    /// Explains a solution that is not finite, using up two vectors.
    pub(crate) fn explain_non_finite(
        &mut self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        scratch: [&mut [f64]; 2],
    ) -> Cause {
        let own = matches!(self.solver(), SolverKind::UserSolver | SolverKind::UserPreconditioner);
        Shifted { host, point, operands: &mut self.operands }.find_non_finite(own, scratch);
        host.verdict()
    }
}
