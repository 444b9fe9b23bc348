//! What `f`, a product, a Jacobian, a set-up and a solve cost.
//!
//! The unit is that of [`limm_linalg::Cost`]: one entry of a row-by-row product. A price is the
//! user's figure, or a solver's own count, or until that is known a guess from the size of the matrix.

use limm_linalg::{Cost, estimate_dense};

use super::plan::Plan;
use crate::derivatives::Effort;
use crate::host::Calls;
use crate::model::Model;
use crate::{Costs, Products, SolverKind};

/// The seconds that a unit of work is taken to last.
pub(super) const SECONDS: f64 = 0.75e-9;

/// The entries in a row of a matrix whose pattern is not yet known.
const ASSUMED_DENSITY: f64 = 7.0;

/// The work of any call or pass, however short.
const CALL: f64 = 25.0;

/// The work for each unknown of a pass over a few vectors.
const PASS: f64 = 0.7;

/// The passes of a step beside its solves, of a correction, of a Krylov iteration, and around a
/// differenced product.
const STEP_PASSES: f64 = 12.0;
const CORRECTION_PASSES: f64 = 3.0;
const ITERATION_PASSES: f64 = 4.0;
const DIFFERENCE_PASSES: f64 = 2.5;

/// The work for each entry of evaluating or differencing a Jacobian, and of laying it out.
const EVALUATION: f64 = 3.0;
const LAYOUT: f64 = 25.0;

/// Up to this many entries in a row, `f` is taken to touch each.
const STENCIL_DENSITY: f64 = 14.0;

/// The same up to this many entries in all, which are too few to be worth a faster way.
const FEW_ENTRIES: f64 = 1e4;

/// The work of one plan.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Price {
    /// What is still to be paid, once, before it can be used.
    pub(super) entry: f64,
    pub(super) jacobian: f64,
    pub(super) setup: f64,
    /// One Krylov iteration with its product, or one direct solve.
    pub(super) iteration: f64,
}

/// The work of one solver, or of the packed matrix, by its own count.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Quote {
    /// Zero once it has been built.
    pub(crate) analysis: f64,
    pub(crate) setup: f64,
    pub(crate) solve: f64,
}

impl From<Cost> for Quote {
    fn from(cost: Cost) -> Self {
        Self { analysis: 0.0, setup: cost.factor, solve: cost.solve }
    }
}

/// How the values of the Jacobian are found.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Values {
    Given,
    /// From this many products.
    Colored(f64),
}

/// How much of the matrix exists.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stage {
    Unknown,
    Pattern,
    LaidOut,
}

/// All that is known of the costs of one system, summed over ranks.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Prices {
    pub(crate) size: f64,
    pub(crate) stated: Costs,
    pub(crate) has_product: bool,
    /// Whether the Jacobian never changes.
    pub(crate) is_constant: bool,
    /// The work of a product with `M`; zero for the identity or a regular diagonal.
    pub(crate) mass: f64,
    pub(crate) stage: Stage,
    pub(crate) entries: f64,
    /// The calls of `f` that finding the pattern is expected to take.
    pub(crate) search_calls: f64,
    pub(crate) values: Values,
    pub(crate) packed: Option<Quote>,
    pub(crate) solvers: [Option<Quote>; SolverKind::COUNT],
}

impl Prices {
    /// The prices before anything is built, and whether an unknown pattern is taken as dense.
    pub(super) fn before_run(host: &mut Calls<'_>, model: &Model, is_dense: bool) -> Self {
        let size = host.global_size() as f64;
        let own_size = host.size() as f64;
        let mut stated = host.description().costs;
        for cost in stated.each() {
            let [sum, count] = host.total(cost.map_or([0.0; 2], |cost| [cost, 1.0]));
            *cost = (count > 0.0).then_some(sum);
        }
        let given = model.structure().pattern().map(|pattern| pattern.count() as f64);
        let known = given.or(is_dense.then_some(size * own_size));
        let assumed = ASSUMED_DENSITY * own_size;
        let mass = model.mass().filter(|_| !model.may_have_explicit_form());
        let mass = mass.map_or(0.0, |mass| mass.expected_entries().map_or(assumed, |n| n as f64));
        let [entries, mass] = host.total([known.unwrap_or(assumed), mass]);
        let offered = model.derivatives();
        Self {
            size,
            stated,
            has_product: offered.has_product,
            is_constant: model.has_constant_matrices(),
            mass,
            stage: if known.is_some() { Stage::Pattern } else { Stage::Unknown },
            entries,
            search_calls: Effort::usual(size).calls,
            values: if offered.jacobian.has_values() {
                Values::Given
            } else {
                Values::Colored(usual_colors(size, entries))
            },
            packed: None,
            solvers: Default::default(),
        }
    }

    /// Takes from `described` the prices that a system states, and keeps those that were counted.
    pub(super) fn restate(&mut self, described: &Self) {
        self.stated = described.stated;
        self.is_constant = described.is_constant;
        self.mass = described.mass;
    }

    /// What finding the pattern is expected to take.
    pub(super) fn search(&self) -> Effort {
        Effort { calls: self.search_calls, entries: self.entries }
    }

    /// Takes in what a search that has given up would take.
    pub(super) fn expect(&mut self, Effort { calls, entries }: Effort) {
        self.stage = Stage::Unknown;
        self.search_calls = calls;
        self.entries = entries;
        if let Values::Colored(colors) = &mut self.values {
            *colors = usual_colors(self.size, entries);
        }
    }

    /// Takes in a matrix that has been laid out, and the estimate for its LU.
    pub(super) fn record_matrix(&mut self, entries: f64, colors: usize, lu: Quote) {
        self.stage = Stage::LaidOut;
        self.entries = entries;
        if let Values::Colored(count) = &mut self.values {
            *count = colors as f64;
        }
        self.solvers[SolverKind::Lu as usize] = Some(lu);
        self.solvers[SolverKind::LuPreconditioner as usize] = Some(lu);
    }

    /// Whether this solver's price is not yet its own count.
    pub(super) fn is_guess(&self, solver: SolverKind) -> bool {
        self.solvers[solver as usize].is_none_or(|quote| quote.analysis > 0.0)
    }

    fn passes(&self, count: f64) -> f64 {
        count * (PASS * self.size + CALL)
    }

    pub(super) fn rhs(&self) -> f64 {
        // Fuller rows may come from a sum or a fast transform, unless the user writes them all out.
        let at_least = self.entries.min(FEW_ENTRIES.max(STENCIL_DENSITY * self.size));
        let touched = match self.values {
            Values::Given => self.entries,
            Values::Colored(_) => (at_least * self.entries).sqrt(),
        };
        stated(self.stated.rhs).unwrap_or(CALL + 1.5 * self.size + 0.4 * touched)
    }

    /// The stepper's own work in one attempt.
    pub(super) fn step(&self) -> f64 {
        self.passes(STEP_PASSES) + 2.0 * self.mass
    }

    /// The stepper's own work in one correction.
    pub(super) fn correction(&self) -> f64 {
        self.passes(CORRECTION_PASSES) + self.mass
    }

    /// A product at the present point, from the system or by differences.
    pub(super) fn product(&self) -> f64 {
        if self.has_product {
            stated(self.stated.jacobian_product).unwrap_or(self.rhs())
        } else {
            self.rhs() + self.passes(DIFFERENCE_PASSES)
        }
    }

    fn jacobian(&self) -> f64 {
        let entries = EVALUATION * self.entries;
        match self.values {
            Values::Given => stated(self.stated.jacobian).unwrap_or(self.rhs() + entries),
            Values::Colored(colors) => {
                let probe = if self.has_product { self.product() } else { self.rhs() };
                colors * (probe + self.passes(1.0)) + entries + self.passes(4.0)
            }
        }
    }

    /// One call of `f` in the search for a pattern.
    pub(super) fn probe(&self) -> f64 {
        self.rhs() + self.passes(1.0)
    }

    /// Laying a matrix out on a pattern that is known.
    pub(super) fn layout(&self) -> f64 {
        LAYOUT * self.entries
    }

    /// What is still to be paid before there is a matrix.
    fn before_matrix(&self) -> f64 {
        match self.stage {
            Stage::Unknown => self.search_calls * self.probe() + 1.5 * self.layout(),
            Stage::Pattern => self.layout(),
            Stage::LaidOut => 0.0,
        }
    }

    pub(super) fn packed(&self) -> Quote {
        self.packed.unwrap_or(Quote {
            analysis: 5.0 * self.entries,
            setup: 1.5 * self.entries,
            solve: 0.17 * self.entries + self.passes(0.25 * ITERATION_PASSES),
        })
    }

    /// The guesses are those of diffusion on a grid in two dimensions.
    pub(super) fn solver(&self, solver: SolverKind) -> Quote {
        let quote = |[analysis, setup, solve]: [f64; 3]| Quote { analysis, setup, solve };
        let by_entry = |work: [f64; 3]| quote(work.map(|work| work * self.entries + CALL));
        self.solvers[solver as usize].unwrap_or(match solver {
            SolverKind::Explicit | SolverKind::Krylov => Quote::default(),
            SolverKind::UserSolver | SolverKind::UserPreconditioner => {
                let solve = stated(self.stated.solve_shifted).unwrap_or(2.0 * self.rhs());
                quote([0.0, stated(self.stated.prepare_shifted).unwrap_or(20.0 * solve), solve])
            }
            SolverKind::BlockJacobi => by_entry([10.0, 4.0, 0.2]),
            SolverKind::Ilu => by_entry([10.0, 6.0, 0.5]),
            SolverKind::Multigrid => by_entry([150.0, 60.0, 4.0]),
            SolverKind::Hypre => by_entry([10.0, 150.0, 12.0]),
            SolverKind::LuPreconditioner | SolverKind::Lu => {
                let sparse = by_entry([100.0, self.size.sqrt(), 0.3 * self.size.log2()]);
                let dense =
                    Quote { analysis: self.size, ..estimate_dense(self.size as usize).into() };
                if dense.setup < sparse.setup + 0.1 * sparse.analysis { dense } else { sparse }
            }
        })
    }

    pub(super) fn of(&self, plan: Plan) -> Price {
        let solver = self.solver(plan.solver);
        let mut price = Price {
            entry: solver.analysis,
            jacobian: 0.0,
            setup: solver.setup,
            iteration: solver.solve,
        };
        if plan.needs_matrix() {
            price.entry += self.before_matrix();
            price.jacobian = self.jacobian();
        }
        if plan.solver.is_built() {
            price.setup += self.entries;
        }
        match plan.products {
            Products::None => {}
            // Only a preconditioner that is built from the matrix, or none, runs on the packed copy.
            Products::Matrix
                if !plan.solver.is_built() && (self.mass > 0.0 || plan.solver.has_setup()) =>
            {
                price.iteration += self.entries + self.mass + self.passes(ITERATION_PASSES + 1.0);
            }
            Products::Matrix => {
                let packed = self.packed();
                price.entry += packed.analysis;
                price.jacobian += packed.setup;
                price.iteration += packed.solve;
            }
            Products::Callback | Products::Differences => {
                price.iteration += self.product() + self.mass + self.passes(ITERATION_PASSES);
            }
        }
        if self.is_constant {
            price.entry += std::mem::take(&mut price.jacobian);
        }
        price
    }
}

fn usual_colors(size: f64, entries: f64) -> f64 {
    (1.7 * entries / size).min(size)
}

fn stated(seconds: Option<f64>) -> Option<f64> {
    seconds.map(|seconds| seconds / SECONDS + CALL)
}
