//! The right-hand side, and its derivative along a direction.

use std::sync::atomic::{AtomicBool, Ordering};

use limm_linalg::kernels::{apply, sum, worth_threads};

use super::FiniteVolume;
use super::geometry::Factors;
use super::kernels::{Batch, Inputs, Slots};
use super::strips::{BATCH, Kind, ONES, Strip};
use crate::rows::{fields_mut, for_blocks};
use crate::slab::Fields;

/// The work for each unknown, in plain passes over a vector.
const WORK: usize = 4;

impl<const S: usize> FiniteVolume<'_, S> {
    /// The numbers of `fields` in the slots that a strip reads.
    #[inline(always)]
    pub(super) fn slots<'v>(&self, strip: &Strip, fields: Fields<'v>) -> Slots<'v, S> {
        let mut slots = [[&ONES[..]; S]; 4];
        for slot in strip.slots(self.width) {
            for s in 0..S {
                slots[slot][s] = fields.starting_at(s, strip.cells[slot]);
            }
        }
        slots
    }

    /// Writes the sources, the fluxes or the storages of a strip.
    pub(super) fn evaluate(
        &self,
        t: f64,
        strip: &Strip,
        inputs: &Inputs<'_, S>,
        out: &mut Batch<S>,
    ) {
        let Strip { index, len, .. } = *strip;
        match strip.kind {
            Kind::Source | Kind::Storage => {
                let kernel = if strip.kind == Kind::Source { &self.source } else { &self.storage };
                if let Some(kernel) = kernel {
                    kernel.on_strip(self.geometry.cells(t, index, len), inputs, out);
                }
            }
            Kind::Faces { axis } => {
                self.flux.on_strip(self.geometry.faces(t, axis, index, len), inputs, out);
            }
            Kind::Wall { axis, side, beyond } => {
                inputs.map(0, 1, out, |_, u| self.wall_flux(t, (axis, side, beyond), index, u));
            }
        }
    }

    /// Writes `f`, or its derivative along a direction. Tells whether all of it is finite.
    pub(super) fn balance(
        &self,
        t: f64,
        y: Fields<'_>,
        direction: Option<Fields<'_>>,
        out: &mut [f64],
    ) -> bool {
        let (tiles, cells) = (self.tiles(), self.slab.points());
        let (is_finite, threaded) = (AtomicBool::new(true), worth_threads(WORK * out.len()));
        let (definitions, balances) = out.split_at_mut(self.balance_offset());
        for (out, is_storage) in [(balances, false), (definitions, true)] {
            for_blocks(
                fields_mut::<S>(out),
                tiles.size,
                threaded,
                #[inline(always)]
                |tile, mut out| {
                    let (first, mut batch) = (tile * tiles.size, [[0.0; BATCH]; S]);
                    for s in 0..S {
                        if is_storage {
                            let amounts = &direction.unwrap_or(y).own[(S + s) * cells + first..];
                            apply(out[s], [amounts], |_, [amount]| amount);
                        } else {
                            out[s].fill(0.0);
                        }
                    }
                    let strips = tiles.strips[tile].iter();
                    for strip in strips.filter(|strip| (strip.kind == Kind::Storage) == is_storage)
                    {
                        let direction = direction.map(|direction| self.slots(strip, direction));
                        let inputs = Inputs { values: self.slots(strip, y), direction };
                        self.evaluate(t, strip, &inputs, &mut batch);
                        self.add(strip, &batch, first, &mut out);
                    }
                    if out.iter().any(|out| sum([&**out], |[rate]| 0.0 * rate) != 0.0) {
                        is_finite.store(false, Ordering::Relaxed);
                    }
                },
            );
        }
        is_finite.into_inner()
    }

    /// Adds a strip's results to the equations of its tile, which starts at cell `first`.
    #[inline(always)]
    fn add(&self, strip: &Strip, batch: &Batch<S>, first: usize, out: &mut [&mut [f64]; S]) {
        for (slot, cell) in strip.receivers() {
            let Factors { table, scale } = self.geometry.weights(strip, slot);
            for s in 0..S {
                let out = &mut out[s][cell - first..][..strip.len];
                apply(out, [table, &batch[s]], |sum, [weight, term]| sum + weight * scale * term);
            }
        }
    }
}
