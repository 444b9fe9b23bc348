//! Which exact solver suits a pattern, and what it will cost.

use super::band::Band;
use super::condensed::{Condensation, CondensedLu};
use super::fallback::{TOLERATED_GROWTH, WithFallback};
use super::fill::Fill;
use super::graph::{Graph, Levels, dense_unknowns};
use super::segmented::{self, SegmentedLu};
use super::{BandedLu, DenseLu, SparseLu, banded, dense, tiny};
use crate::{Cost, Factorization, SparseMatrix};

/// What an integrator typically asks of one analysis.
const FACTORIZATIONS: f64 = 30.0;
const SOLVES: f64 = 500.0;

/// No reordering improves much on a band this narrow, so none is sought.
const SURELY_NARROW: usize = 4;

/// Each unknown of a border costs a pass over all the others, so there may be only a few.
const LARGEST_BORDER: usize = 16;

/// The exact solver that suits this pattern best. Choosing takes a few passes over the pattern.
pub fn direct_solver(pattern: &SparseMatrix) -> Box<dyn Factorization> {
    best_plan(pattern).method.build(pattern)
}

/// What [`direct_solver`] would cost, to within a factor of about two, and the work of building
/// it. This takes a few passes over the pattern.
pub fn estimate_direct(pattern: &SparseMatrix) -> (Cost, f64) {
    let plan = best_plan(pattern);
    (plan.cost, plan.analysis)
}

/// What a dense LU of this size costs, which [`direct_solver`] never much exceeds.
pub fn estimate_dense(size: usize) -> Cost {
    dense::cost(size)
}

/// The best of the solvers that exchange rows.
fn pivoting_solver(pattern: &SparseMatrix) -> Box<dyn Factorization> {
    let border = find_border(pattern);
    let (fill, _) = survey(pattern, &mut Graph::new(pattern, &border), &border);
    dense_or_banded(pattern).or(sparse(pattern, fill)).method.build(pattern)
}

enum Method {
    Dense,
    Banded,
    Segmented(Band),
    Condensed(Box<(Condensation, Method)>),
    Sparse,
}

struct Plan {
    method: Method,
    cost: Cost,
    analysis: f64,
}

impl Plan {
    fn or(self, other: impl Into<Option<Self>>) -> Self {
        let work = |plan: &Self| {
            plan.analysis + FACTORIZATIONS * plan.cost.factor + SOLVES * plan.cost.solve
        };
        other.into().filter(|other| work(other) < work(&self)).unwrap_or(self)
    }
}

fn best_plan(pattern: &SparseMatrix) -> Plan {
    let (n, entries) = (pattern.size(), pattern.columns().len());
    let plan = dense_or_banded(pattern);
    if n <= tiny::LARGEST || entries / n > n / 2 {
        return plan;
    }
    let border = find_border(pattern);
    let band = Band::natural(pattern, &border);
    let narrow = band.width <= SURELY_NARROW;
    let plan = plan.or(segmented(pattern, band));
    if narrow {
        return plan;
    }
    let mut graph = Graph::new(pattern, &border);
    let (fill, order) = survey(pattern, &mut graph, &border);
    let plan = plan.or(segmented(pattern, Band::new(pattern, order, &border)));
    let condensed = Condensation::find(pattern, &graph).map(|split| {
        let inner = best_plan(&split.schur);
        let (cost, analysis) = (split.cost(inner.cost), inner.analysis + 40.0 * entries as f64);
        Plan { method: Method::Condensed(Box::new((split, inner.method))), cost, analysis }
    });
    plan.or(sparse(pattern, fill)).or(condensed)
}

fn find_border(pattern: &SparseMatrix) -> Vec<u32> {
    Some(dense_unknowns(pattern)).filter(|dense| dense.len() <= LARGEST_BORDER).unwrap_or_default()
}

fn dense_or_banded(pattern: &SparseMatrix) -> Plan {
    let (n, analysis) = (pattern.size(), 150.0 + 10.0 * pattern.size() as f64);
    let banded = banded::cost(n, banded::bandwidths(pattern));
    let banded = Plan { method: Method::Banded, cost: banded, analysis };
    Plan { method: Method::Dense, cost: dense::cost(n), analysis }.or(banded)
}

fn segmented(pattern: &SparseMatrix, band: Band) -> Option<Plan> {
    let analysis = 3000.0 + 12.0 * pattern.columns().len() as f64;
    Some(Plan { cost: segmented::cost(&band)?, method: Method::Segmented(band), analysis })
}

fn sparse(pattern: &SparseMatrix, fill: Fill) -> Plan {
    let analysis =
        700.0 * fill.unknowns + 60.0 * pattern.columns().len() as f64 + 6.0 * fill.entries;
    Plan { method: Method::Sparse, cost: fill.cost(), analysis }
}

/// An estimate of the fill, and Cuthill and McKee's order, which gives a chain a narrow band.
fn survey(pattern: &SparseMatrix, graph: &mut Graph<'_>, border: &[u32]) -> (Fill, Vec<u32>) {
    let (n, dense) = (pattern.size(), border.len() as f64);
    let mut fill = Fill { unknowns: dense, entries: 2.0 * dense * n as f64, products: 0.0 };
    let (mut order, mut levels) = (Vec::with_capacity(n), Levels::default());
    for root in 0..n {
        if graph.is_new(root) {
            graph.search(root as u32, &mut levels);
            graph.search(levels.unknowns[levels.unknowns.len() - 1], &mut levels);
            order.extend(&levels.unknowns);
            fill.add_estimate(&levels, pattern.columns().len() as f64 / n as f64);
        }
    }
    (fill, order)
}

impl Method {
    fn build(self, pattern: &SparseMatrix) -> Box<dyn Factorization> {
        match self {
            Self::Dense => Box::new(DenseLu::new(pattern)),
            Self::Banded => Box::new(BandedLu::new(pattern)),
            Self::Sparse => Box::new(SparseLu::with_growth_limit(pattern, TOLERATED_GROWTH)),
            Self::Segmented(band) => match SegmentedLu::new(pattern, &band) {
                Some(segmented) => Box::new(WithFallback::new(pattern, segmented, pivoting_solver)),
                None => pivoting_solver(pattern),
            },
            Self::Condensed(parts) => {
                let (split, inner) = *parts;
                let inner = inner.build(&split.schur);
                let condensed = CondensedLu::new(pattern, split, inner);
                Box::new(WithFallback::new(pattern, condensed, pivoting_solver))
            }
        }
    }
}
