//! Telling the planner what things cost: guesses before a run, and counts once they have been built.

use limm_linalg::Cost;

use super::matrices::Matrices;
use super::operator::Operator;
use super::plan::{self, Demand};
use super::planner::Planner;
use super::prices::{Prices, Quote};
use crate::host::Calls;
use crate::model::{AlgebraicPart, Model};
use crate::{LinearSolver, SolverKind};

pub(super) fn new_planner(
    host: &mut Calls<'_>,
    model: &Model,
    choice: LinearSolver,
    demand: Demand,
) -> Planner {
    let prices = first_prices(host, model, choice, demand);
    let plans = plan::allowed(host, model, choice, demand);
    let renewal = if choice == LinearSolver::DirectLu { Demand::Jacobian } else { demand };
    Planner::new(&plans, prices, renewal, first_iterations(host, model))
}

pub(super) fn first_prices(
    host: &mut Calls<'_>,
    model: &Model,
    choice: LinearSolver,
    demand: Demand,
) -> Prices {
    let is_dense = !host.is_distributed() && plan::is_small(host, choice, demand);
    Prices::before_run(host, model, is_dense)
}

/// The iterations that a solve without a preconditioner is expected to take at first.
pub(super) fn first_iterations(host: &Calls<'_>, model: &Model) -> f64 {
    let algebraic_rows = match model.algebraic_part() {
        _ if model.mass_varies() => 0,
        AlgebraicPart::Hidden => host.global_size(),
        _ => model.mass().map_or(0, |mass| mass.zero_rows()),
    } as f64;
    // Algebraic equations may be ill-conditioned however short the step.
    2.0 + algebraic_rows.min(5.0 * algebraic_rows.sqrt() + 18.0)
}

/// Gives the planner the counts of a matrix that has been laid out.
pub(super) fn price_matrix(planner: &mut Planner, host: &mut Calls<'_>, operator: &mut Operator) {
    let Some(matrices) = operator.matrices_mut() else { return };
    let lu = match planner.may_use(|plan| plan.solver.is_lu()) {
        true => matrices.lu_estimate(),
        false => Quote::default(),
    };
    let entries = matrices.jacobian().block().values().len() as f64;
    let [entries, analysis, setup, solve] = host.total([entries, lu.analysis, lu.setup, lu.solve]);
    let colors = matrices.jacobian().colors();
    let lu = Quote { analysis, setup, solve };
    log::debug!("the Jacobian has {entries} entries and {colors} colours");
    planner.reprice(|prices| prices.record_matrix(entries, colors, lu));
}

/// Gives it a solver's own count, which its first set-up may sharpen.
#[cold]
pub(super) fn price_solver(
    planner: &mut Planner,
    host: &mut Calls<'_>,
    kind: SolverKind,
    cost: Option<Cost>,
) {
    let Some(cost) = cost else { return };
    let [setup, solve] = host.total([cost.factor, cost.solve]);
    let quote = Some(Quote { analysis: 0.0, setup, solve });
    if quote != planner.prices().solvers[kind as usize] {
        planner.reprice(|prices| prices.solvers[kind as usize] = quote);
    }
}

/// Gives it the packed matrix's own count, which depends on the precision that it runs in.
pub(super) fn price_packed(planner: &mut Planner, operator: &mut Operator) {
    let packed = operator.matrices_mut().map(Matrices::packed_quote);
    if packed != planner.prices().packed {
        planner.reprice(|prices| prices.packed = packed);
    }
}
