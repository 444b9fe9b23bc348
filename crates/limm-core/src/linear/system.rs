//! Carrying the planner's orders to the solvers, and their counts back.

use limm_linalg::kernels::update;
use limm_linalg::{FactorError, Pattern, Status, Vector};

use super::cache::SolverCache;
use super::frame::Freedom;
use super::guard::{self, Corrected};
use super::layout::{Built, Layout, Needs};
use super::local::{LocalBlock, Measure};
use super::matrices::Matrices;
use super::operator::{Operator, Shifted};
use super::plan::{self, Demand, Plan};
use super::planner::{Evidence, Fallback, Planner, PlannerMemory, Reason};
use super::prices::Stage;
use super::quotes::{
    first_iterations, first_prices, new_planner, price_matrix, price_packed, price_solver,
};
use super::rows::{Amplification, RowScales, Rows};
use super::secant::Secant;
use super::solvers::{Residual, Target};
use crate::derivatives::{Accuracy, DenseRows, DifferenceProducts, JacobianMatrix, ProductTuning};
use crate::error::tolerate;
use crate::host::Calls;
use crate::model::{AlgebraicPart, Model};
use crate::norm::Norm;
use crate::point::Point;
use crate::{Cause, Choice, LinearSolver, Products, SolverKind, Work};

/// The residual at which a solve stops. More disturbs the error estimate, which costs steps. It is
/// always cut to a share of the first: otherwise a good predictor would pass unchanged, and its error
/// estimate would be zero.
const RESIDUAL: Residual = Residual::Below { norm: 0.05, progress: 0.25 };

/// Near an infinite slope, an error far below the tolerance changes `f` a lot.
const CAREFUL_RESIDUAL: Residual = Residual::Below { norm: 1e-4, progress: 1e-3 };
const CAREFUL_STEPS: u32 = 20;

/// Where the amplification of algebraic equations is not known, only the condition number bounds the
/// error. Where each step is corrected until its defect is small, the corrections make up the digits.
const ALGEBRAIC_RESIDUAL: Residual = Residual::Relative(1e-7);
const CORRECTED_ALGEBRAIC_RESIDUAL: Residual = Residual::Relative(1e-4);

/// A mass matrix counts as regular only if it can be solved this far.
const SLOPE_RESIDUAL: Residual = Residual::Relative(1e-8);

/// This tells an undamped mode from one that a high order damps.
const PROBE_RESIDUAL: Residual = Residual::Relative(1e-3);

/// The steps after which the amplification is measured again, with direct solves and with iterative ones.
const AMPLIFICATION_LIFETIME: [u32; 2] = [24, 96];

/// That which is assumed if it cannot be measured.
const UNKNOWN_AMPLIFICATION: f64 = 1e4;

/// Up to this one, no algebraic unknown magnifies the errors of the differential ones either.
const MILD_AMPLIFICATION: f64 = 3.0;

/// From this one on, an algebraic unknown is only weakly determined.
const STRONG_AMPLIFICATION: f64 = 1e3;

/// A Jacobian that is wrong within this many steps has met a kink.
const YOUNG: u32 = 2;

/// The products after which a shorter step is the better way.
const MAX_ITERATIONS: usize = 1000;

/// A solver that is not in use keeps its factors if they take at most this many bytes.
const IDLE_BYTES: f64 = 8e6;

/// The choices that a report keeps.
const KEPT_CHOICES: usize = 64;

/// What becomes of a solve's result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Solves {
    /// It is used as it is.
    Final,
    /// It is divided by a tiny `gamma` to give a slope, so only its relative error counts.
    Slope,
    /// A defect correction follows.
    Corrected,
    /// An eigenvalue is estimated from it.
    Probe,
}

/// What a run has learnt about solving its systems, apart from values of matrices.
#[derive(Clone, Debug, Default)]
pub(crate) struct LinearMemory {
    pub(crate) planner: Option<PlannerMemory>,
    pub(crate) layout: Layout,
    pub(crate) products: ProductTuning,
    pub(crate) careful_steps: u32,
}

/// Prepares and solves the systems with `M - gamma A`.
pub struct LinearSystem {
    choice: LinearSolver,
    demand: Demand,
    planner: Planner,
    operator: Operator,
    rows: RowScales,
    /// The steps for which their amplification still stands.
    amplification_steps: u32,
    secant: Secant,
    /// What explicit steps of a DAE solve with.
    local: LocalBlock,
    /// Whether a row of the matrix has been seen to change abruptly.
    has_met_kink: bool,
    solvers: SolverCache,
    layout: Layout,
    /// Whether all that the plan in use needs has been built.
    is_ready: bool,
    solves: Solves,
    /// The steps for which the solves still run to more digits.
    careful_steps: u32,
    /// The solution of a solve's later rounds.
    spare: Vector,
    choices: Vec<Choice>,
}

impl LinearSystem {
    /// About how many vectors of the state's size the solves will fill.
    pub(crate) fn vectors(host: &Calls<'_>, choice: LinearSolver) -> usize {
        match choice {
            LinearSolver::Gmres { restart } if host.description().shifted.is_none() => {
                restart.min(host.global_size()).min(MAX_ITERATIONS)
            }
            _ => 6,
        }
    }

    /// Sets up for a model, and a method that makes this demand of `A`.
    pub fn new(host: &mut Calls<'_>, model: &Model, choice: LinearSolver, demand: Demand) -> Self {
        let mut operator = Operator::new(host.size(), model.may_be_algebraic());
        operator.differences_mut().set_algebraic(model.may_be_algebraic());
        Self {
            choice,
            demand,
            planner: new_planner(host, model, choice, demand),
            operator,
            rows: RowScales::new(model, host.size()),
            amplification_steps: 0,
            secant: Secant::default(),
            local: LocalBlock::default(),
            has_met_kink: false,
            solvers: SolverCache::default(),
            layout: Layout::default(),
            is_ready: false,
            solves: Solves::Final,
            careful_steps: 0,
            spare: Vector::zeros(host.size()),
            choices: Vec::with_capacity(KEPT_CHOICES),
        }
    }

    /// What the user has asked for.
    pub(crate) fn choice(&self) -> LinearSolver {
        self.choice
    }

    pub(crate) fn demand(&self) -> Demand {
        self.demand
    }

    /// The plan in use.
    pub(crate) fn plan(&self) -> Plan {
        self.planner.plan()
    }

    /// The solver that has been prepared.
    pub(crate) fn solver(&self) -> SolverKind {
        self.plan().solver
    }

    /// Whether the prepared solve is exact, and so gains nothing from a good guess.
    pub fn is_direct(&self) -> bool {
        !self.plan().is_iterative()
    }

    /// Whether `A` is zero, and so does not depend on the point.
    pub(crate) fn is_explicit(&self) -> bool {
        self.solver() == SolverKind::Explicit
    }

    /// Whether all that the plan in use needs has been built.
    pub(crate) fn is_ready(&self) -> bool {
        self.is_ready
    }

    pub(crate) fn planner(&self) -> &Planner {
        &self.planner
    }

    /// The `gamma` that was last prepared for.
    pub(crate) fn gamma(&self) -> f64 {
        self.operator.gamma()
    }

    /// A `gamma` near that, for which a solve needs no new set-up and is not approximated by sweeps.
    pub(crate) fn exact_gamma(&self) -> f64 {
        let factorized = self.planner.setup_gamma().filter(|_| self.solver() == SolverKind::Lu);
        factorized.map_or(self.gamma(), |size| size.copysign(self.gamma()))
    }

    pub(crate) fn choices(&self) -> &[Choice] {
        &self.choices
    }

    pub(crate) fn work(&self) -> Work {
        self.planner.work()
    }

    /// The weights under which a residual of norm 1 means an error of about the tolerance.
    pub(crate) fn residual_weights<'a>(&'a self, norm: &'a Norm) -> &'a [f64] {
        self.rows.weights(norm)
    }

    /// What turns each row of a residual into the units of the state. It is empty for an ODE.
    pub(crate) fn row_scales(&self) -> &[f64] {
        self.rows.scales()
    }

    /// Whether a residual that is small in those weights implies a small error.
    pub(crate) fn defect_bounds_error(&self, model: &Model) -> bool {
        model.defect_bounds_error() && !self.rows.is_capped()
    }

    /// Turns a residual into the error of the state that it stands for.
    pub(crate) fn scale_residual(&self, residual: &mut [f64]) {
        if !self.rows.factors().is_empty() {
            update(residual, [self.rows.factors()], |residual, [scale]| residual * scale);
        }
    }

    /// Products by differences, which serve whatever the plan.
    pub(crate) fn differences(&mut self) -> &mut DifferenceProducts {
        self.operator.differences_mut()
    }

    /// The stored Jacobian, if there is one.
    pub(crate) fn jacobian(&self) -> Option<&JacobianMatrix> {
        self.operator.matrices().map(Matrices::jacobian)
    }

    /// Notes that a step is done, so that the next [`Point`] differs from the last.
    pub fn moved(&mut self) {
        self.planner.moved();
        self.careful_steps = self.careful_steps.saturating_sub(1);
        self.rows.count_step();
        self.amplification_steps = self.amplification_steps.saturating_sub(1);
    }

    /// Notes what an attempt at a step has shown.
    pub(crate) fn record(&mut self, evidence: Evidence) {
        self.planner.record_attempt(evidence);
    }

    /// Notes that each step solves for this many sensitivities too.
    pub(crate) fn record_sensitivities(&mut self, count: usize) {
        self.planner.record_sensitivities(count);
    }

    pub(crate) fn set_solves(&mut self, solves: Solves) {
        self.solves = solves;
    }

    /// Has the solves run to more digits for a while, since corrections have gone badly.
    pub(crate) fn tighten_solves(&mut self) {
        self.careful_steps = CAREFUL_STEPS;
    }

    /// Has the next [`prepare`](Self::prepare) take the Jacobian at its point, within the same step.
    pub(crate) fn outdate_jacobian(&mut self) {
        self.planner.outdate_jacobian();
    }

    /// Has it renew the Jacobian, the set-up and the rows' scales, since the point has jumped.
    pub(crate) fn outdate_setup(&mut self) {
        self.planner.outdate_setup();
        self.rows.outdate();
    }

    /// Notes that the point has jumped. The Jacobian stays if the steps would show that it has grown poor.
    pub(crate) fn start_again(&mut self) {
        self.planner.start_again();
        self.rows.forget_amplification();
        self.amplification_steps = 0;
    }

    /// Counts the work and the choices from zero, for another run.
    pub(crate) fn clear_report(&mut self) {
        self.planner.clear_work();
        self.choices.clear();
        self.is_ready = false;
    }

    /// All that a run needs to go on as this one will after [`drop_values`](Self::drop_values).
    pub(crate) fn memory(&self) -> LinearMemory {
        LinearMemory {
            planner: Some(self.planner.memory().clone()),
            layout: self.layout.with_findings_of(self.operator.matrices()),
            products: self.operator.differences().tuning(),
            careful_steps: self.careful_steps,
        }
    }

    /// Drops the values of the Jacobian and all that was made from them. The pattern, its analyses
    /// and the plan stay.
    pub(crate) fn drop_values(&mut self) {
        self.is_ready = false;
        self.operator.set_gamma(0.0);
        self.operator.matrices_mut().into_iter().for_each(Matrices::drop_values);
        self.rows.forget_amplification();
        self.amplification_steps = 0;
        self.has_met_kink = false;
        self.local.forget();
        self.solvers.forget_values();
        self.planner.drop_setups();
    }

    /// Goes on from this memory in place of its own. Without a planner's, it chooses anew.
    pub(crate) fn recall(
        &mut self,
        host: &mut Calls<'_>,
        model: &Model,
        demand: Demand,
        memory: LinearMemory,
    ) {
        self.replan(host, model, demand);
        self.drop_values();
        self.planner.recall(memory.planner);
        self.layout = memory.layout;
        self.operator.differences_mut().set_tuning(memory.products);
        self.careful_steps = memory.careful_steps.min(CAREFUL_STEPS);
    }

    /// Forgets the run, and keeps only such storage as leaves the next one the bits of a new solver.
    pub(crate) fn start_over(&mut self, model: &Model) {
        let has_findings = self.layout.dense_rows.is_some()
            || self.operator.matrices().is_some_and(Matrices::has_findings)
            || model.mass().is_some_and(|mass| mass.has_changing_pattern());
        if has_findings {
            self.operator.set_matrices(None);
            self.solvers.drop_analyses();
        }
        self.drop_values();
        self.layout = Layout::default();
        self.operator.differences_mut().set_tuning(ProductTuning::default());
        self.careful_steps = 0;
        self.planner.start_over();
        self.choices.clear();
    }

    /// Takes in a model that has been read again, whose `M` may be new.
    pub(crate) fn follow_model(&mut self, host: &mut Calls<'_>, model: &Model, has_new_mass: bool) {
        let prices = first_prices(host, model, self.choice, self.demand);
        self.planner.restate(prices, first_iterations(host, model));
        self.operator.differences_mut().set_algebraic(model.may_be_algebraic());
        if has_new_mass {
            self.drop_matrices();
        }
    }

    /// Plans anew, since the trusted derivatives or the method's demand are not what they were.
    pub(crate) fn replan(&mut self, host: &mut Calls<'_>, model: &Model, demand: Demand) {
        self.demand = demand;
        self.planner.replace_with(new_planner(host, model, self.choice, demand));
        self.drop_matrices();
        self.solvers = SolverCache::default();
    }

    /// Drops the matrices and their analyses, but not what it took to lay them out.
    fn drop_matrices(&mut self) {
        self.layout = self.layout.with_findings_of(self.operator.matrices());
        self.operator.set_matrices(None);
        self.solvers.drop_analyses();
        self.is_ready = false;
        self.outdate_setup();
    }

    /// Has the pattern detected again, and added to the present one and this entry.
    pub(crate) fn widen_pattern(&mut self, row: usize, column: usize) {
        self.drop_matrices();
        self.planner.forget_prices();
        self.layout.missed = Some([row, column]);
    }

    /// Adds this entry to the pattern, which lacks no other.
    pub(crate) fn add_entry(&mut self, row: usize, column: usize) {
        self.drop_matrices();
        self.planner.forget_prices();
        let with_entry =
            |it: &Pattern| Pattern::from_entries(it.size(), it.entries().chain([(row, column)]));
        self.layout.detected = self.layout.detected.as_ref().map(with_entry);
    }

    /// Has the long rows differenced exactly from now on, at a colour for each of their columns.
    pub(crate) fn stop_averaging(&mut self) {
        self.drop_matrices();
        self.planner.forget_prices();
        self.layout.dense_rows = Some(DenseRows::Exact);
    }

    /// Finds for each column of the stored Jacobian the increments at which its differences are sound.
    pub(crate) fn calibrate(&mut self, host: &mut Calls<'_>, model: &Model, point: &Point<'_>) {
        if let Some(matrices) = self.operator.matrices_mut() {
            matrices.calibrate(host, model, point);
        }
    }

    /// Evaluates the stored Jacobian at `point` out of turn.
    pub(crate) fn evaluate_jacobian(
        &mut self,
        host: &mut Calls<'_>,
        model: &mut Model,
        point: &Point<'_>,
    ) -> Result<(), Cause> {
        let gamma = self.gamma();
        if model.mass_is_derivative() && self.solves == Solves::Corrected {
            model.measure_mass(host, point, gamma)?;
            self.rows.outdate();
        }
        let matrices = self.operator.matrices_mut();
        matrices.map_or(Ok(()), |matrices| matrices.linearize(host, model, point, gamma))
    }

    /// Rules out the plans that cannot be had. Tells whether any is left.
    pub(crate) fn rule_out(&mut self, impossible: impl Fn(Plan) -> bool) -> bool {
        self.planner.rule_out(impossible)
    }

    pub(super) fn prepare(
        &mut self,
        host: &mut Calls<'_>,
        model: &mut Model,
        point: &Point<'_>,
        gamma: f64,
    ) -> Result<(), Cause> {
        self.operator.set_gamma(gamma);
        if model.is_ode() {
            return self.follow_planner(host, model, point);
        }
        self.follow_mass(host, model, point)?;
        let is_starting = matches!(self.solves, Solves::Final | Solves::Slope);
        let has_zero_rows = model.algebraic_part() == AlgebraicPart::ZeroRows;
        self.operator.set_splits(has_zero_rows && (is_starting || model.index_two().exists));
        self.follow_planner(host, model, point)?;
        self.follow_local_block(host, model, point)?;
        if self.rows.is_outdated() || model.mass_varies() {
            self.secant.choose_rows(model);
        }
        self.rows.renew(&mut Shifted::new(host, model, point, &mut self.operator));
        let has_zero_rows = model.algebraic_part() == AlgebraicPart::ZeroRows;
        if has_zero_rows && self.solves == Solves::Corrected && self.amplification_steps == 0 {
            self.measure_amplification(host, model, point)?;
        }
        Ok(())
    }

    /// Sets the solver up for the `gamma` that has been prepared, if it still has factors of another.
    pub(crate) fn refactor(
        &mut self,
        host: &mut Calls<'_>,
        model: &mut Model,
        point: &Point<'_>,
    ) -> Result<(), Cause> {
        if self.planner.setup_gamma().is_some_and(|old| old != self.gamma().abs()) {
            self.planner.outdate_factors();
            self.follow_planner(host, model, point)?;
        }
        Ok(())
    }

    /// Has the failure of a singular matrix name the unknown that is most free to move, where the
    /// factorisation has named only a pivot.
    #[cold]
    pub(crate) fn name_undetermined(&mut self, cause: Cause, norm: &Norm) -> Cause {
        let gamma = self.gamma();
        let is_singular = matches!(cause, Cause::Factorization(FactorError::Singular { .. }));
        let is_whole = self.solver() == SolverKind::Lu;
        let matrices = self.operator.matrices_mut().filter(|_| is_singular && is_whole);
        match matrices.and_then(|matrices| matrices.freest_unknown(gamma, norm.weights())) {
            Some(row) => Cause::Factorization(FactorError::Singular { row }),
            None => cause,
        }
    }

    /// Measures a varying `M` if that is due. A start has done so itself.
    fn follow_mass(
        &mut self,
        host: &mut Calls<'_>,
        model: &mut Model,
        point: &Point<'_>,
    ) -> Result<(), Cause> {
        let is_due = match model.mass_is_derivative() {
            // It stays that of the stored Jacobian.
            true => !self.plan().solves_with_matrix(),
            false => model.may_have_explicit_form() || self.rows.is_outdated(),
        };
        if is_due && model.mass_varies() && self.solves == Solves::Corrected {
            let calls_before = host.stats().rhs_evals;
            model.measure_mass(host, point, self.gamma())?;
            self.planner.record_products(host.stats().rhs_evals - calls_before);
            if model.mass_is_derivative() {
                self.rows.outdate_scales();
            }
        }
        if model.may_have_explicit_form() && !model.has_explicit_form() {
            self.rule_out(|plan| plan.solver == SolverKind::Explicit);
        }
        Ok(())
    }

    /// Measures what explicit steps of a DAE solve with, or rules them out if it is no diagonal.
    fn follow_local_block(
        &mut self,
        host: &mut Calls<'_>,
        model: &mut Model,
        point: &Point<'_>,
    ) -> Result<(), Cause> {
        if !(self.is_explicit() && model.is_semi_explicit()) {
            self.local.forget();
            return Ok(());
        }
        if self.local.is_measured() && !self.rows.is_outdated() {
            return Ok(());
        }
        let system = &mut Shifted::new(host, model, point, &mut self.operator);
        if guard::measure_local_block(&mut self.local, &mut self.rows, system)?
            == Measure::NoDiagonal
        {
            self.rule_out(|plan| plan.solver == SolverKind::Explicit);
            self.follow_planner(host, model, point)?;
        }
        Ok(())
    }

    /// Finds out how large a correction a residual in each kind of row calls for.
    #[cold]
    fn measure_amplification(
        &mut self,
        host: &mut Calls<'_>,
        model: &mut Model,
        point: &Point<'_>,
    ) -> Result<(), Cause> {
        self.rows.set_amplification(model, point.norm, Amplification::NONE);
        let algebraic = self.amplification(host, model, point, Rows::Algebraic)?;
        let differential = match algebraic > MILD_AMPLIFICATION || model.index_two().exists {
            true => self.amplification(host, model, point, Rows::Differential)?,
            false => 1.0,
        };
        log::debug!("residuals are amplified {differential:.1} and {algebraic:.1} times");
        self.rows.set_amplification(model, point.norm, Amplification { differential, algebraic });
        self.amplification_steps = AMPLIFICATION_LIFETIME[usize::from(!self.is_direct())];
        Ok(())
    }

    fn amplification(
        &mut self,
        host: &mut Calls<'_>,
        model: &mut Model,
        point: &Point<'_>,
        rows: Rows,
    ) -> Result<f64, Cause> {
        let [mut residual, mut correction] = self.rows.take_probes();
        let squares = self.rows.write_probe(model, point.norm, host.offset(), rows, &mut residual);
        let size = host.total([squares])[0].sqrt();
        self.solves = Solves::Probe;
        let solved = self.solve(host, model, point, &mut residual, &mut correction);
        self.solves = Solves::Corrected;
        let found = solved.and_then(|()| point.norm.of_error(host, &correction));
        self.rows.return_probes([residual, correction]);
        Ok(tolerate(found)?.map_or(UNKNOWN_AMPLIFICATION, |found| (found / size).max(1.0)))
    }

    /// Whether `A` and the weights of the rows still hold at `point`, to which the latest solve has led.
    pub(crate) fn explains(
        &mut self,
        host: &mut Calls<'_>,
        model: &mut Model,
        point: &Point<'_>,
        corrected: Corrected<'_>,
    ) -> Result<bool, Cause> {
        let plan = self.plan();
        let is_algebraic = model.is_algebraic();
        let products_before = host.stats().jacobian_products;
        let Self { local, rows, secant, operator, spare, .. } = self;
        let system = &mut Shifted::new(host, model, point, operator);
        let holds = match plan.products {
            _ if !is_algebraic => true,
            _ if local.is_measured() => guard::local_block_holds(local, rows, system, corrected)?,
            _ if plan.solves_with_matrix() => {
                guard::matrix_holds(secant, rows, system, corrected, spare)
            }
            Products::None => true,
            products => guard::responses_hold(rows, system, products, corrected.defect),
        };
        self.planner.record_products(host.stats().jacobian_products - products_before);
        Ok(holds)
    }

    /// The norm of a `defect` in the rows that no exact `M` guards.
    pub(crate) fn unguarded_defect(
        &self,
        host: &mut Calls<'_>,
        norm: &Norm,
        defect: &[f64],
    ) -> f64 {
        host.total([self.secant.squares(defect, self.rows.weights(norm))])[0].sqrt()
    }

    /// Whether some algebraic unknown answers a residual almost as one of index 2 would.
    pub(crate) fn is_weakly_determined(&self) -> bool {
        self.rows.amplification().algebraic > STRONG_AMPLIFICATION
    }

    /// Notes that they have not held between two calls of `f`.
    pub(crate) fn record_wrong_row(&mut self) {
        self.has_met_kink |= self.planner.jacobian_age().is_some_and(|age| age <= YOUNG);
    }

    /// Whether a row of the matrix has been seen to change abruptly, so that it may do so again.
    pub(crate) fn has_met_kink(&self) -> bool {
        self.has_met_kink
    }

    /// Whether a change of the matrix is likely, or would show in no norm of the defect.
    pub(crate) fn may_hide_change(&self) -> bool {
        self.has_met_kink || self.rows.is_capped()
    }

    /// Changes the plan, and renews the Jacobian and the set-up, as far as the planner says.
    fn follow_planner(
        &mut self,
        host: &mut Calls<'_>,
        model: &mut Model,
        point: &Point<'_>,
    ) -> Result<(), Cause> {
        // Each failure of a preconditioner doubles what it must earn to be tried again.
        for _ in 0..4 * SolverKind::COUNT {
            self.change_plan(host, model, point)?;
            match self.renew(host, model, point) {
                Err(Cause::Factorization(_))
                    if !self.is_direct() && self.planner.abandon(fallback(model)) => {}
                Err(cause) => {
                    self.planner.outdate_setup();
                    return Err(cause);
                }
                Ok(()) => return Ok(()),
            }
        }
        Err(Cause::LinearSolver { iterations: 0, residual: f64::NAN })
    }

    /// Beside a kink or an unknown of index 2, a small residual says little of the error. An iterative
    /// solve would look cheaper than it is.
    fn must_keep_lu(&self, model: &Model) -> bool {
        let has_lu = self.is_ready && self.solver() == SolverKind::Lu;
        has_lu
            && !self.planner.is_between_plans()
            && (self.has_met_kink || model.index_two().exists)
    }

    fn change_plan(
        &mut self,
        host: &mut Calls<'_>,
        model: &mut Model,
        point: &Point<'_>,
    ) -> Result<(), Cause> {
        if self.must_keep_lu(model) {
            return Ok(());
        }
        loop {
            let proposal = self.planner.proposal();
            if proposal.is_none() && self.is_ready {
                return Ok(());
            }
            let plan = proposal.map_or(self.plan(), |proposal| proposal.plan());
            if self.build_next(host, model, point, plan)? {
                continue;
            }
            proposal.into_iter().for_each(|proposal| self.planner.adopt(proposal));
            let probes_algebraic_rows = plan.solver == SolverKind::Explicit && model.is_algebraic();
            self.operator.set_products(match probes_algebraic_rows {
                true => plan::fresh_products(model),
                false => plan.products,
            });
            self.rows.outdate();
            self.operator.release_idle(host.size(), IDLE_BYTES);
            self.solvers.release_idle(host, plan.solver, IDLE_BYTES);
            self.is_ready = true;
            self.note_choice(plan, point.t, host.stats().steps);
        }
    }

    fn note_choice(&mut self, plan: Plan, t: f64, step: u64) {
        let Plan { solver, products } = plan;
        if self.choices.last().is_some_and(|old| old.solver == solver && old.products == products) {
            return;
        }
        log::debug!("at t = {t:e} the linear solver becomes {plan:?}");
        if self.choices.len() == KEPT_CHOICES {
            self.choices.remove(KEPT_CHOICES / 2);
        }
        self.choices.push(Choice { t, step, solver, products });
    }

    /// Builds the next thing that `plan` lacks, or whose price was a guess. Tells whether there was
    /// one, since the planner may think again on learning its price.
    #[cold]
    fn build_next(
        &mut self,
        host: &mut Calls<'_>,
        model: &mut Model,
        point: &Point<'_>,
        plan: Plan,
    ) -> Result<bool, Cause> {
        if plan.needs_matrix() && self.operator.matrices().is_none() {
            let needs = self.needs(host);
            let calls_before = host.stats().rhs_evals;
            let built = self.layout.build(host, model, point, needs);
            self.planner.record_search((host.stats().rhs_evals - calls_before) as f64);
            match built {
                Ok(Built::Matrices(matrices)) => self.operator.set_matrices(Some(*matrices)),
                Ok(Built::NotYet(effort)) => {
                    self.planner.reconsider(|prices| prices.expect(effort));
                    return Ok(true);
                }
                Err(Cause::MatrixTooLarge) if self.rule_out(Plan::needs_matrix) => return Ok(true),
                Err(cause) => return Err(cause),
            }
        }
        if plan.needs_matrix() && self.planner.prices().stage != Stage::LaidOut {
            price_matrix(&mut self.planner, host, &mut self.operator);
            return Ok(true);
        }
        let restart = match self.choice {
            LinearSolver::Gmres { restart } => Some(restart),
            _ => None,
        };
        if !self.solvers.provide(host, plan.solver, self.operator.matrices(), restart) {
            let others_left = self.rule_out(|other| other.solver == plan.solver);
            return if others_left { Ok(true) } else { Err(Cause::MatrixTooLarge) };
        }
        if plan.solver.is_built() && self.planner.prices().is_guess(plan.solver) {
            price_solver(
                &mut self.planner,
                host,
                plan.solver,
                self.solvers.get(plan.solver)?.cost(),
            );
            return Ok(true);
        }
        if plan.products == Products::Matrix && self.planner.prices().packed.is_none() {
            price_packed(&mut self.planner, &mut self.operator);
            return Ok(true);
        }
        Ok(false)
    }

    fn needs(&self, host: &Calls<'_>) -> Needs {
        // hypre is told the system's own order of the species, and an LU finds its own order.
        let gains_by_order = self.planner.may_use(Plan::is_iterative)
            && !self.planner.may_use(|plan| plan.solver == SolverKind::Hypre);
        let freedom = match (host.is_distributed(), gains_by_order) {
            (true, _) => Freedom::None,
            (false, false) => Freedom::Units,
            (false, true) => Freedom::UnitsAndOrder,
        };
        let expected = self.planner.prices().search();
        Needs { choice: self.choice, demand: self.demand, expected, freedom }
    }

    fn renew(
        &mut self,
        host: &mut Calls<'_>,
        model: &mut Model,
        point: &Point<'_>,
    ) -> Result<(), Cause> {
        let plan = self.plan();
        let due = self.planner.renew(self.gamma());
        if due.jacobian && plan.needs_matrix() {
            self.evaluate_jacobian(host, model, point)?;
            let radius = self.operator.matrices().map_or(0.0, Matrices::largest_diagonal);
            self.planner.record_radius(host.largest(radius));
        }
        let Some(reason) = due.setup else { return Ok(()) };
        let counts = &mut host.stats_mut().factorizations;
        match reason {
            Reason::First => counts.first += 1,
            Reason::NewMatrix => counts.new_matrix += 1,
            Reason::SlowConvergence => counts.slow_convergence += 1,
        }
        let refresh = due.jacobian || reason != Reason::NewMatrix;
        let system = &mut Shifted::new(host, model, point, &mut self.operator);
        self.solvers.get(plan.solver)?.set_up(system, refresh)?;
        if reason != Reason::NewMatrix {
            price_solver(
                &mut self.planner,
                host,
                plan.solver,
                self.solvers.get(plan.solver)?.cost(),
            );
        }
        Ok(())
    }

    /// Writes `A v` to the digits that a vector of the size of a step needs. Only a solve that is not
    /// direct has products.
    pub(crate) fn product(
        &mut self,
        host: &mut Calls<'_>,
        model: &mut Model,
        point: &Point<'_>,
        v: &[f64],
        out: &mut [f64],
    ) {
        Shifted::new(host, model, point, &mut self.operator).product(v, out, Accuracy::High);
    }

    fn residual_target(&self, model: &Model) -> Residual {
        match self.solves {
            Solves::Final | Solves::Slope if model.is_algebraic() => ALGEBRAIC_RESIDUAL,
            _ if !model.defect_bounds_error() => CORRECTED_ALGEBRAIC_RESIDUAL,
            Solves::Probe => PROBE_RESIDUAL,
            Solves::Slope => SLOPE_RESIDUAL,
            _ if self.careful_steps > 0 => CAREFUL_RESIDUAL,
            _ => RESIDUAL,
        }
    }

    /// An iterative solve goes in rounds, between which the planner may turn to something better.
    pub(super) fn solve(
        &mut self,
        host: &mut Calls<'_>,
        model: &mut Model,
        point: &Point<'_>,
        rhs: &mut [f64],
        x: &mut [f64],
    ) -> Result<(), Cause> {
        if !self.is_explicit() {
            host.stats_mut().linear_solves += 1;
        } else if model.is_semi_explicit() {
            let system = &mut Shifted::new(host, model, point, &mut self.operator);
            self.local.solve(system, rhs, x);
            // In a step, the corrections do that without a further call of `f`.
            if self.solves != Solves::Corrected {
                self.local.couple(system, rhs, x);
            }
            self.planner.record_iterations(1);
            self.planner.record_solve();
            return Ok(());
        }
        self.secant.remember(rhs);
        let mut residual = self.residual_target(model);
        let mut spent = 0;
        loop {
            let plan = self.plan();
            let patience = if plan.is_iterative() { self.planner.patience() } else { 0 };
            let target = Target { residual, rows: &self.rows, patience };
            let system = &mut Shifted::new(host, model, point, &mut self.operator);
            let solution = if spent == 0 { &mut *x } else { &mut self.spare };
            let progress = self.solvers.get(plan.solver)?.solve(system, target, rhs, solution);
            if spent > 0 {
                update(x, [&self.spare], |x, [change]| x + change);
            }
            spent += progress.iterations.max(1);
            self.planner.record_iterations(progress.iterations);
            if plan.products == Products::Matrix {
                price_packed(&mut self.planner, &mut self.operator);
            }
            let Some(shortfall) = progress.shortfall else {
                self.planner.record_solve();
                return Ok(());
            };
            if shortfall.status == Status::NonFinite {
                let cause = self.explain_non_finite(host, model, point, [rhs, x]);
                if !matches!(cause, Cause::Overflow) {
                    return Err(cause);
                }
            }
            if !self.tries_another_round(model, shortfall.status, spent) {
                return Err(Cause::LinearSolver {
                    iterations: spent,
                    residual: shortfall.residual,
                });
            }
            self.follow_planner(host, model, point)?;
            residual = Residual::Below { norm: shortfall.target, progress: f64::INFINITY };
        }
    }

    /// Tells the planner of a round that fell short, after `spent` iterations in all.
    fn tries_another_round(&mut self, model: &Model, status: Status, spent: usize) -> bool {
        if status == Status::IterationLimit && spent < MAX_ITERATIONS {
            self.planner.record_pause();
            return true;
        }
        let has_remedy = self.planner.recover(fallback(model));
        has_remedy && status != Status::NonFinite && spent < MAX_ITERATIONS
    }

    /// Explains a solution that is not finite, using up two vectors.
    #[cold]
    pub(crate) fn explain_non_finite(
        &mut self,
        host: &mut Calls<'_>,
        model: &mut Model,
        point: &Point<'_>,
        scratch: [&mut [f64]; 2],
    ) -> Cause {
        let own = matches!(self.solver(), SolverKind::UserSolver | SolverKind::UserPreconditioner);
        Shifted::new(host, model, point, &mut self.operator).find_non_finite(own, scratch);
        host.verdict()
    }
}

/// What is left to a run whose plan has failed, short of a stronger one.
fn fallback(model: &Model) -> Fallback {
    if model.is_algebraic() { Fallback::None } else { Fallback::ShorterStep }
}
