//! Exact factorisations. Each scales the rows first, so that pivots compare fairly.

mod banded;
mod choice;
mod dense;
mod fronts;
mod multifrontal;
mod pivoted;
mod sparse;

pub use banded::BandedLu;
pub use choice::{direct_solver, estimate_direct};
pub use dense::DenseLu;
pub use pivoted::PivotedLu;
pub use sparse::SparseLu;

use faer::dyn_stack::{MemBuffer, StackReq};

use crate::FactorError;

/// Factor entries below this are dropped. A product of two larger ones is never subnormal.
const NEGLIGIBLE: f64 = 1e-140;

#[inline(always)]
fn drop_tiny(value: f64) -> f64 {
    if value.abs() < NEGLIGIBLE { 0.0 } else { value }
}

/// The reciprocal of the pivot of `row`, if both are finite.
#[inline(always)]
pub(crate) fn invert_pivot(pivot: f64, row: usize) -> Result<f64, FactorError> {
    let usable = (f64::MIN_POSITIVE..=f64::MAX).contains(&pivot.abs());
    if usable { Ok(1.0 / pivot) } else { Err(FactorError::Singular { row }) }
}

/// Sizes `storage` on first use, and reports a lack of memory instead of aborting.
#[inline]
pub(crate) fn reserve(storage: &mut Vec<f64>, length: usize) -> Result<(), FactorError> {
    if storage.len() < length {
        storage.try_reserve_exact(length).map_err(|_| FactorError::OutOfMemory)?;
        storage.resize(length, 0.0);
    }
    Ok(())
}

fn scratch(requirement: StackReq) -> Result<MemBuffer, FactorError> {
    MemBuffer::try_new(requirement).map_err(|_| FactorError::OutOfMemory)
}

/// The position of the first entry of largest magnitude.
#[inline(always)]
fn largest(values: &[f64]) -> usize {
    let (mut best, mut top) = (0, 0.0);
    for (i, value) in values.iter().enumerate() {
        if value.abs() > top {
            (best, top) = (i, value.abs());
        }
    }
    best
}

/// `out -= factor * column`, over the shorter of the two.
#[inline(always)]
fn subtract(out: &mut [f64], factor: f64, column: &[f64]) {
    for (out, entry) in out.iter_mut().zip(column) {
        *out -= factor * entry;
    }
}
