//! Which exact solver suits a pattern, and what it will cost.

use super::{BandedLu, DenseLu, SparseLu};
use crate::{Cost, Factorization, SparseMatrix};

/// The exact solver that suits this pattern best.
pub fn direct_solver(pattern: &SparseMatrix) -> Box<dyn Factorization> {
    let (dense, banded) = (DenseLu::new(pattern), BandedLu::new(pattern));
    let work = |cost: Cost| cost.factor + 10.0 * cost.solve;
    let sparse = work(estimate_sparse(pattern));
    if work(dense.cost()) <= work(banded.cost()).min(sparse) {
        Box::new(dense)
    } else if work(banded.cost()) <= sparse {
        Box::new(banded)
    } else {
        Box::new(SparseLu::new(pattern))
    }
}

/// What [`direct_solver`] would cost, and the work of its one-time analysis.
pub fn estimate_direct(pattern: &SparseMatrix) -> (Cost, f64) {
    let entries = pattern.values().len() as f64;
    let work = |cost: &Cost| cost.factor + 10.0 * cost.solve;
    let simple = [DenseLu::new(pattern).cost(), BandedLu::new(pattern).cost()];
    let candidates = simple.map(|cost| (cost, entries)).into_iter();
    candidates.fold((estimate_sparse(pattern), 150.0 * entries), |best, next| {
        if work(&next.0) <= work(&best.0) { next } else { best }
    })
}

/// The growth measured on two-dimensional grids.
fn estimate_sparse(pattern: &SparseMatrix) -> Cost {
    let (n, entries) = (pattern.size() as f64, pattern.values().len() as f64);
    let fill = entries * (1.0 + n).log2();
    Cost { factor: 100.0 * n + 3.0 * entries * n.sqrt(), solve: 10.0 * n + fill, bytes: 8.0 * fill }
}
