//! Building what a plan needs, and telling the planner what it really costs.

use limm_linalg::{Cost, Pattern, estimate_direct};

use super::matrices::Matrices;
use super::operands::Operands;
use super::plan::{Demand, Plan, SMALL};
use super::planner::Planner;
use super::prices::{ASSUMED_DENSITY, Prices, Quote, Stage, Values};
use super::solvers::{self, Solver};
use crate::derivatives::{Budget, DenseRows, detect_by_halving, detect_near};
use crate::host::Calls;
use crate::point::Point;
use crate::{Cause, LinearSolver, Mismatch, Products, SolverKind};

/// A solver that is not in use keeps its factors if they take at most this many bytes.
const IDLE_BYTES: f64 = 8e6;

const LU: [SolverKind; 2] = [SolverKind::Lu, SolverKind::LuPreconditioner];

/// The solvers that have been built, by kind.
pub(super) struct Equipment {
    pub(super) choice: LinearSolver,
    demand: Demand,
    /// What an audit has demanded of the next matrix.
    dense_rows: Option<DenseRows>,
    known_entries: Option<Pattern>,
    solvers: [Option<Box<dyn Solver>>; SolverKind::COUNT],
    /// What an LU is estimated to cost, once the matrix is laid out.
    lu_estimate: Option<Quote>,
}

/// The prices before anything is built.
pub(super) fn first_prices(host: &mut Calls<'_>, operands: &Operands) -> Prices {
    let size = host.global_size as f64;
    let mut stated = host.description.costs;
    for cost in stated.each() {
        let [sum, count] = host.total([cost.unwrap_or(0.0), f64::from(cost.is_some())]);
        *cost = (count > 0.0).then_some(sum);
    }
    let known = host.pattern.as_ref().map(|pattern| pattern.count() as f64);
    let known = known.or((size <= SMALL as f64).then_some(size * host.size as f64));
    let mass = operands.mass.as_ref().map_or(0.0, |mass| mass.work(host.size));
    let [entries, mass] = host.total([known.unwrap_or(ASSUMED_DENSITY * host.size as f64), mass]);
    let given = host.description.jacobian.has_values();
    Prices {
        size,
        stated,
        has_product: host.description.jacobian_product,
        is_constant: host.description.jacobian_constant && !host.description.mass.varies(),
        mass,
        stage: if known.is_some() { Stage::Pattern } else { Stage::Unknown },
        entries,
        values: if given {
            Values::Given
        } else {
            Values::Colored((1.7 * entries / size).min(size))
        },
        packed: None,
        solvers: Default::default(),
    }
}

impl Equipment {
    pub(super) fn new(choice: LinearSolver, demand: Demand) -> Self {
        Self {
            choice,
            demand,
            dense_rows: None,
            known_entries: None,
            solvers: Default::default(),
            lu_estimate: None,
        }
    }

    pub(super) fn solver(&mut self, kind: SolverKind) -> Result<&mut dyn Solver, Cause> {
        Ok(self.solvers[kind as usize].as_mut().ok_or(Cause::MatrixTooLarge)?.as_mut())
    }

    /// Drops what the solvers have learnt from values.
    pub(super) fn forget(&mut self) {
        self.solvers.iter_mut().flatten().for_each(|solver| solver.forget());
    }

    /// Drops the matrices, and all that depends on their pattern.
    pub(super) fn clear(&mut self, operands: &mut Operands) {
        (*self, operands.matrices) = (Self::new(self.choice, self.demand), None);
    }

    /// The same, but keeps the solvers that need no matrix.
    pub(super) fn drop_matrices(&mut self, operands: &mut Operands) {
        let mut solvers = std::mem::take(&mut self.solvers);
        solvers
            .iter_mut()
            .for_each(|solver| drop(solver.take_if(|solver| solver.cost().is_some())));
        self.clear(operands);
        self.solvers = solvers;
    }

    pub(super) fn was_audited(&self) -> bool {
        self.dense_rows.is_some() || self.known_entries.is_some()
    }

    /// Has the pattern detected again with care, and added to the present one and the missing entry.
    pub(super) fn widen_pattern(&mut self, operands: &mut Operands, missing: Mismatch) {
        let known_entries = operands.matrices.as_ref().map(|matrices| {
            let matrix = &matrices.jacobian.matrix;
            let missing = missing.column.map(|column| (missing.row, column));
            Pattern::from_entries(matrix.size(), matrix.entries().chain(missing))
        });
        let dense_rows = self.dense_rows;
        self.clear(operands);
        (self.dense_rows, self.known_entries) = (dense_rows, known_entries);
    }

    pub(super) fn set_dense_rows(&mut self, operands: &mut Operands, dense_rows: DenseRows) {
        self.clear(operands);
        self.dense_rows = Some(dense_rows);
    }

    /// Frees the large factors of all solvers but this plan's, and large work space that they left.
    pub(super) fn keep_only(&mut self, plan: Plan, operands: &mut Operands, host: &mut Calls<'_>) {
        let kind = plan.solver;
        operands.matrices.iter_mut().for_each(|matrices| matrices.drop_shifted(IDLE_BYTES));
        operands
            .krylov
            .take_if(|_| plan.products == Products::Matrix && 8.0 * host.size as f64 > IDLE_BYTES);
        for (_, solver) in
            self.solvers.iter_mut().enumerate().filter(|(other, _)| *other != kind as usize)
        {
            solver.take_if(|solver| {
                solver.cost().is_some_and(|cost| host.any(cost.bytes > IDLE_BYTES))
            });
        }
    }

    /// Builds the next thing that `plan` lacks, or whose price was a guess. Tells whether there was
    /// one, since the planner may think again on learning its price.
    pub(super) fn extend(
        &mut self,
        plan: Plan,
        planner: &mut Planner,
        operands: &mut Operands,
        host: &mut Calls<'_>,
        point: &Point<'_>,
    ) -> Result<bool, Cause> {
        if plan.needs_matrix() {
            if operands.matrices.is_none() {
                match self.lay_out(operands, host, point) {
                    Err(Cause::MatrixTooLarge) if planner.rule_out(Plan::needs_matrix) => {
                        return Ok(true);
                    }
                    result => operands.matrices = Some(result?),
                }
            }
            if let (Some(matrices), false) =
                (&operands.matrices, planner.prices().stage == Stage::LaidOut)
            {
                self.price_matrix(matrices, planner, host);
                return Ok(true);
            }
        }
        let (kind, guessed) = (plan.solver, planner.prices().solvers[plan.solver as usize]);
        if self.solvers[kind as usize].is_none() {
            let jacobian = operands.matrices.as_ref().map(|matrices| &matrices.jacobian);
            let restart = match self.choice {
                LinearSolver::Gmres { restart } => Some(restart),
                _ => None,
            };
            let solver = solvers::build(kind, host, jacobian, restart);
            let bytes = solver.as_ref().and_then(|solver| solver.cost()).map(|cost| cost.bytes);
            let fits = bytes.is_none_or(|bytes| host.check_memory(bytes).is_ok());
            if host.any(!fits || solver.is_none()) {
                let others_left = planner.rule_out(|other| other.solver == kind);
                return if others_left { Ok(true) } else { Err(Cause::MatrixTooLarge) };
            }
            self.solvers[kind as usize] = solver;
        }
        if kind.is_built() && guessed.is_none_or(|quote| quote.analysis > 0.0) {
            self.price_solver(kind, planner, host);
            return Ok(true);
        }
        if plan.products == Products::Matrix && planner.prices().packed.is_none() {
            price_packed(operands, planner);
            return Ok(true);
        }
        Ok(false)
    }

    fn lay_out(
        &self,
        operands: &mut Operands,
        host: &mut Calls<'_>,
        point: &Point<'_>,
    ) -> Result<Matrices, Cause> {
        let budget =
            if self.choice == LinearSolver::Auto { Budget::thrifty } else { Budget::generous };
        let (size, budget) = (host.size, budget(host.size));
        let pattern = match (&host.pattern, &self.known_entries) {
            (Some(pattern), _) => pattern.clone(),
            (None, _) if size <= SMALL => Pattern::dense(size),
            (None, None) => detect_near(host, point.t, point.y, budget)?,
            (None, Some(known)) => match detect_by_halving(host, point.t, point.y, budget) {
                Ok(found) => Pattern::from_entries(size, known.entries().chain(found.entries())),
                Err(Cause::MatrixTooLarge) => known.clone(),
                Err(cause) => return Err(cause),
            },
        };
        // Where the matrix may stand for the Jacobian itself, it must be exact.
        let exact = self.demand != Demand::Any
            && (host.pattern.is_some() || self.choice == LinearSolver::DirectLu);
        let dense_rows =
            self.dense_rows.unwrap_or(if exact { DenseRows::Exact } else { DenseRows::Averaged });
        let mass = operands.mass.as_mut().map(|mass| mass.entries(host)).transpose()?;
        Matrices::new(host, &pattern, mass, dense_rows)
    }

    fn price_matrix(&mut self, matrices: &Matrices, planner: &mut Planner, host: &mut Calls<'_>) {
        let matrix = &matrices.jacobian.matrix;
        let lu = *self.lu_estimate.get_or_insert_with(|| {
            if !planner.may_use(|plan| LU.contains(&plan.solver)) {
                return Quote::default();
            }
            let (cost, analysis) = estimate_direct(matrix);
            Quote { analysis: analysis.max(1.0), ..quote(cost) }
        });
        let entries = matrix.values().len() as f64;
        let [entries, analysis, setup, solve] =
            host.total([entries, lu.analysis, lu.setup, lu.solve]);
        planner.reprice(|prices| {
            (prices.stage, prices.entries) = (Stage::LaidOut, entries);
            if let Values::Colored(colors) = &mut prices.values {
                *colors = matrices.jacobian.probes() as f64;
            }
            for kind in LU {
                prices.solvers[kind as usize] = Some(Quote { analysis, setup, solve });
            }
        });
    }

    /// Gives the planner a solver's own count, which its first set-up may sharpen.
    pub(super) fn price_solver(
        &mut self,
        kind: SolverKind,
        planner: &mut Planner,
        host: &mut Calls<'_>,
    ) {
        if let Some(cost) = self.solvers[kind as usize].as_ref().and_then(|solver| solver.cost()) {
            let [setup, solve] = host.total([cost.factor, cost.solve]);
            let quote = Some(Quote { analysis: 0.0, setup, solve });
            if quote != planner.prices().solvers[kind as usize] {
                planner.reprice(|prices| prices.solvers[kind as usize] = quote);
            }
        }
    }
}

/// Gives the planner the packed matrix's own count, which depends on the precision that it runs in.
pub(super) fn price_packed(operands: &mut Operands, planner: &mut Planner) {
    let packed = operands.matrices.as_mut().map(|matrices| quote(matrices.packed_cost()));
    if packed != planner.prices().packed {
        planner.reprice(|prices| prices.packed = packed);
    }
}

fn quote(cost: Cost) -> Quote {
    Quote { analysis: 0.0, setup: cost.factor, solve: cost.solve }
}
