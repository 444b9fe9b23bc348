//! Which entries the Jacobian has.

use super::strips::{Kind, Strip};

/// Whether the flux of one species depends on another: `[is_far][species][other]`, for the two
/// nearest cells and for those beyond.
pub(super) type Coupling<const S: usize> = [[[bool; S]; S]; 2];

#[derive(Debug)]
pub(super) struct Sparsity<const S: usize> {
    pub(super) coupling: Coupling<S>,
    /// Where the entries of each tile start, and where the last ends.
    pub(super) offsets: Vec<usize>,
}

pub(super) fn is_far(slot: usize) -> usize {
    usize::from(slot == 0 || slot == 3)
}

impl<const S: usize> Sparsity<S> {
    pub(super) fn couples(&self, strip: &Strip, slot: usize, species: usize, other: usize) -> bool {
        !matches!(strip.kind, Kind::Faces { .. }) || self.coupling[is_far(slot)][species][other]
    }

    pub(super) fn count(&self) -> usize {
        self.offsets[self.offsets.len() - 1]
    }
}
