//! The Jacobian: which species each flux depends on, the pattern, and the values.

use std::array::from_fn;

use limm_linalg::kernels::{apply, join_if, worth_threads};

use super::FiniteVolume;
use super::geometry::Factors;
use super::kernels::{Inputs, Slots};
use super::sparsity::{Coupling, Sparsity, is_far};
use super::strips::{BATCH, Kind, ONES, Strip};
use crate::ModelError;
use crate::slab::{Fields, Stored};

static ZEROS: [f64; BATCH] = [0.0; BATCH];
static NANS: [f64; BATCH] = [f64::NAN; BATCH];

/// The values across a face with which the couplings are sought: rising, and then falling.
static PROBES: [[f64; BATCH]; 4] = [[0.2; BATCH], [0.3; BATCH], [0.5; BATCH], [0.6; BATCH]];

/// The work for each entry, in plain passes over a vector.
const WORK: usize = 2;

/// The entries that the items of a strip add to one field's equations from one field's values.
pub(super) struct Entries {
    pub(super) len: usize,
    pub(super) first_row: usize,
    pub(super) field: usize,
    pub(super) first_cell: Stored,
}

/// The direction in which `species` moves by `seed` in the slots that are `chosen`.
fn direction<const S: usize>(
    species: usize,
    seed: &'static [f64],
    chosen: impl Fn(usize) -> bool,
) -> Option<Slots<'static, S>> {
    Some(from_fn(|slot| from_fn(|s| if s == species && chosen(slot) { seed } else { &ZEROS[..] })))
}

impl<const S: usize> FiniteVolume<'_, S> {
    pub(super) fn sparsity(&self) -> &Sparsity<S> {
        self.sparsity.get_or_init(|| {
            let coupling = if self.fully_coupled { [[[true; S]; S]; 2] } else { self.coupling() };
            let (mut sparsity, mut count) = (Sparsity { coupling, offsets: vec![0] }, 0);
            for tile in 0..self.tiles().strips.len() {
                self.for_entries(&sparsity, tile, |entries| count += entries.len);
                sparsity.offsets.push(count);
            }
            sparsity
        })
    }

    /// A derivative that is NaN spreads to every result that depends on it, even with a factor of 0.
    fn coupling(&self) -> Coupling<S> {
        let mut coupling = [from_fn(|i| from_fn(|j| i == j)), [[false; S]; S]];
        let (strips, mut batch) = (self.tiles().strips.iter().flatten(), [[0.0; BATCH]; S]);
        for strip in strips.filter(|strip| matches!(strip.kind, Kind::Faces { .. })) {
            for (far, other) in (0..self.width / 2).flat_map(|far| (0..S).map(move |s| (far, s))) {
                for order in [[0, 1, 2, 3], [3, 2, 1, 0]] {
                    let values = order.map(|probe| [&PROBES[probe][..]; S]);
                    let direction = direction(other, &NANS, |slot| is_far(slot) == far);
                    self.evaluate(0.0, strip, &Inputs { values, direction }, &mut batch);
                    for s in 0..S {
                        let spreads =
                            batch[s][..strip.len].iter().fold(false, |any, d| any | d.is_nan());
                        coupling[far][s][other] |= spreads;
                    }
                }
            }
        }
        coupling
    }

    /// Visits a tile's entries in the order of the pattern.
    pub(super) fn for_entries(
        &self,
        sparsity: &Sparsity<S>,
        tile: usize,
        mut visit: impl FnMut(Entries),
    ) {
        let cells = self.slab.points();
        for strip in &self.tiles().strips[tile] {
            let offset = if strip.kind == Kind::Storage { 0 } else { self.balance_offset() };
            for (slot, field) in self.variables(strip) {
                for s in (0..S).filter(|&s| sparsity.couples(strip, slot, s, field)) {
                    for (_, cell) in strip.receivers() {
                        let (first_row, first_cell) =
                            (offset + s * cells + cell, strip.cells[slot]);
                        visit(Entries { len: strip.len, first_row, field, first_cell });
                    }
                }
            }
        }
        let first = tile * self.tiles().size;
        let (len, first_cell) = (self.tiles().size.min(cells - first), Stored::Own(first));
        for field in S..self.field_count() {
            visit(Entries { len, first_row: (field - S) * cells + first, field, first_cell });
        }
    }

    /// Each slot and species that a strip reads.
    fn variables(&self, strip: &Strip) -> impl Iterator<Item = (usize, usize)> + use<S> {
        strip.slots(self.width).flat_map(|slot| (0..S).map(move |species| (slot, species)))
    }

    /// Writes the values of the tiles from `first` on, which `offsets` delimits.
    fn fill_tiles(
        &self,
        (t, y): (f64, Fields<'_>),
        first: usize,
        offsets: &[usize],
        values: &mut [f64],
    ) -> Result<(), ModelError> {
        let half = offsets.len() / 2;
        if offsets.len() <= 2 {
            return (0..half).try_for_each(|_| self.fill_tile(t, y, first, values));
        }
        let threaded = worth_threads(WORK * values.len());
        let (front, back) = values.split_at_mut(offsets[half] - offsets[0]);
        let front = || self.fill_tiles((t, y), first, &offsets[..=half], front);
        let back = || self.fill_tiles((t, y), first + half, &offsets[half..], back);
        let (front, back) = join_if(threaded, front, back);
        front.and(back)
    }

    fn fill_tile(
        &self,
        t: f64,
        y: Fields<'_>,
        tile: usize,
        mut values: &mut [f64],
    ) -> Result<(), ModelError> {
        let (sparsity, mut batch) = (self.sparsity(), [[0.0; BATCH]; S]);
        for strip in &self.tiles().strips[tile] {
            let mut inputs = Inputs { values: self.slots(strip, y), direction: None };
            for (slot, other) in self.variables(strip) {
                inputs.direction = direction(other, &ONES, |seeded| seeded == slot);
                self.evaluate(t, strip, &inputs, &mut batch);
                for (species, slopes) in batch.iter().map(|slopes| &slopes[..strip.len]).enumerate()
                {
                    if !sparsity.couples(strip, slot, species, other) {
                        if slopes.iter().fold(false, |any, slope| any | (slope.abs() > 0.0)) {
                            return Err(ModelError::Coupling { species, other });
                        }
                        continue;
                    }
                    for (receiver, _) in strip.receivers() {
                        let Factors { table, scale } = self.geometry.weights(strip, receiver);
                        let entries;
                        (entries, values) = values.split_at_mut(strip.len);
                        apply(entries, [table, slopes], |_, [weight, slope]| {
                            weight * scale * slope
                        });
                    }
                }
            }
        }
        // What is left are the slopes of the amounts in their own definitions.
        values.fill(1.0);
        Ok(())
    }

    /// Writes the Jacobian in the order of its pattern.
    pub(super) fn fill_jacobian(
        &self,
        t: f64,
        y: Fields<'_>,
        values: &mut [f64],
    ) -> Result<(), ModelError> {
        crate::error::check_lengths(self.sparsity().count(), [values])?;
        self.fill_tiles((t, y), 0, &self.sparsity().offsets, values)
    }
}
