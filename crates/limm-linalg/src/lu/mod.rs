//! Exact factorisations.
//!
//! All of them keep a pivot on the diagonal where that is stable. An exchange of rows mixes
//! equations, so rounding would reach a species that is exactly zero and depends on no other.

mod band;
mod banded;
mod choice;
mod condensed;
mod dense;
mod fallback;
mod fill;
mod fronts;
mod graph;
mod multifrontal;
mod panels;
mod pivoted;
mod segmented;
mod sparse;
mod subtrees;
mod tiny;

pub use banded::BandedLu;
pub use choice::{direct_solver, estimate_dense, estimate_direct};
pub use dense::DenseLu;
pub(crate) use graph::{Graph, Levels, dense_unknowns};
pub use pivoted::PivotedLu;
pub use sparse::SparseLu;

use crate::lanes::Quad;
use crate::{FactorError, check_memory};

/// Factor entries that vanish beside this are dropped. A product of two others is never subnormal.
const NEGLIGIBLE: f64 = 1e-130;

/// The diagonal stays the pivot while it is this share of the best candidate in the scaled rows.
const DIAGONAL_PREFERENCE: f64 = 0.1;

#[inline(always)]
fn drop_tiny(value: f64) -> f64 {
    (value + NEGLIGIBLE) - NEGLIGIBLE
}

/// The reciprocal of the pivot of `row`, if both are finite.
#[inline(always)]
pub(crate) fn invert_pivot(pivot: f64, row: usize) -> Result<f64, FactorError> {
    let usable = (f64::MIN_POSITIVE..=f64::MAX).contains(&pivot.abs());
    if usable { Ok(1.0 / pivot) } else { Err(FactorError::Singular { row }) }
}

/// Sizes `storage` on first use, and reports a lack of memory instead of aborting.
#[inline]
pub(crate) fn reserve<T: Clone + Default>(
    storage: &mut Vec<T>,
    length: usize,
) -> Result<(), FactorError> {
    if storage.len() < length {
        check_memory(length as f64 * size_of::<T>() as f64).or(Err(FactorError::OutOfMemory))?;
        storage.try_reserve_exact(length).map_err(|_| FactorError::OutOfMemory)?;
        storage.resize(length, T::default());
    }
    Ok(())
}

/// The position of the pivot among `candidates`, of which the first lies on the diagonal.
#[inline(always)]
pub(crate) fn choose_pivot(candidates: impl Iterator<Item = f64> + Clone) -> usize {
    let diagonal = candidates.clone().next().unwrap_or(0.0);
    let bound = diagonal.abs() * (1.0 / DIAGONAL_PREFERENCE);
    if !candidates.clone().fold(false, |beaten, value| beaten | (value.abs() > bound)) {
        return 0;
    }
    let (mut best, mut top) = (0, 0.0);
    for (i, value) in candidates.enumerate() {
        if value.abs() > top {
            (best, top) = (i, value.abs());
        }
    }
    best
}

/// `out -= factor * column`, over the shorter of the two.
#[inline(always)]
pub(crate) fn subtract(out: &mut [f64], factor: f64, column: &[f64]) {
    let length = out.len().min(column.len());
    let ((fours, last), column) =
        (out[..length].as_chunks_mut::<4>(), column[..length].as_chunks::<4>());
    for (out, entries) in fours.iter_mut().zip(column.0) {
        (Quad::load(out) - Quad::splat(factor) * Quad::load(entries)).store(out);
    }
    last.iter_mut().zip(column.1).for_each(|(out, entry)| *out -= factor * entry);
}
