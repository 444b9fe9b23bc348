//! The matrix on one grid, and the inverse blocks of its smoother.

use std::array::from_fn;

use super::grids::{Grid, Order, Transfer};
use super::product::{Accumulator, add_scaled};
use super::stencils::{MOST_PARTS, Stencils, Values};
use crate::kernels::{Real, in_lanes};
use crate::matrix::largest_magnitude;
use crate::precision::LEAST_ELEMENT;
use crate::precondition::blocks::invert;
use crate::sharing::{fill_shared, fold_shares};

/// The smoother raises a diagonal entry to this share of the rest of its row, so that strong
/// advection or growth cannot make it blow up.
const LEAST_DIAGONAL: f64 = 0.7;

/// Setting up one species at a point takes about as long as a pass over this many numbers.
pub const SETUP_WORK: usize = 8;

pub type Block<const B: usize, T = f64> = [[T; B]; B];

/// The matrix is the sum of transport, which keeps the species apart, and a block at each point.
/// All is stored by rank.
pub struct Level<const B: usize> {
    pub order: Order,
    pub transfer: Option<Transfer>,
    pub transport: Stencils<B>,
    pub blocks: Vec<Block<B>>,
    /// What the smoother adds to the diagonal, if `raised`.
    pub raises: Vec<[f64; B]>,
    pub raised: bool,
    /// Room for the transport with added diffusion. Like `raises`, it is seldom touched.
    spare: Values<B>,
}

/// What the inversion of the blocks has shown.
#[derive(Clone, Copy, Default)]
pub struct Survey {
    /// The most that a point depends on its neighbours, from 0 to about 1.
    pub dependence: f64,
    /// The largest entry of an inverse.
    pub largest: f64,
    /// Whether any diagonal had to be raised.
    pub raised: bool,
    /// The first rank whose block is singular.
    pub singular: Option<usize>,
}

impl Survey {
    fn and(self, later: Self) -> Self {
        Self {
            dependence: self.dependence.max(later.dependence),
            largest: self.largest.max(later.largest),
            raised: self.raised || later.raised,
            singular: self.singular.or(later.singular),
        }
    }
}

impl<const B: usize> Level<B> {
    pub fn new(Grid { order, shape, transfer }: Grid) -> Self {
        let (n, spare) = (shape.rows(), Values::new(&shape));
        let (blocks, raises) = (vec![[[0.0; B]; B]; n], Vec::with_capacity(n));
        Self {
            order,
            transfer,
            transport: Stencils::new(shape),
            blocks,
            raises,
            raised: false,
            spare,
        }
    }

    /// Takes the Galerkin product of the finer transport.
    pub fn project(&mut self, finer: &Self, scratch: &mut [Accumulator<B>]) {
        let Some(Transfer { interpolation, restriction, .. }) = &finer.transfer else { return };
        let (Stencils { shape, values }, Order { points, ranks, .. }) =
            (&mut self.transport, &self.order);
        shape.fill(values, scratch.as_chunks_mut().0, |[fine, coarse], rank, columns, values| {
            for (i, [weight]) in restriction.row(points[rank] as usize) {
                fine.add(finer.transport.row(i).map(|(j, value)| (j, weight, value)));
            }
            // Entered first, the row's own columns come out in their order.
            coarse.add(columns.iter().map(|j| (j, 0.0, [0.0; B])));
            fine.drain(
                #[inline(always)]
                |j, value| {
                    coarse.add(
                        interpolation
                            .row(j)
                            .map(|(k, [weight])| (ranks[k] as usize, weight, value)),
                    );
                },
            );
            let mut values = values.iter_mut();
            coarse.drain(|_, sum| values.next().into_iter().for_each(|value| *value = sum));
        });
    }

    /// Lumps the finer blocks, which keeps the species apart between points.
    pub fn lump(&mut self, finer: &Self) {
        let Some(Transfer { restriction, reach, .. }) = &finer.transfer else { return };
        fill_shared(
            &mut self.blocks,
            SETUP_WORK * B,
            #[inline(always)]
            |rank| {
                let mut sum = [[0.0; B]; B];
                for (i, [weight]) in restriction.row(self.order.points[rank] as usize) {
                    let weight = weight * f64::from(reach[i]);
                    (0..B).for_each(|s| add_scaled(&mut sum[s], weight, finer.blocks[i][s]));
                }
                sum
            },
        );
    }

    /// Writes the smoother's inverses. Tells also whether it had to change the transport.
    pub fn prepare_smoother<T: Real>(&mut self, inverses: &mut [Block<B, T>]) -> (Survey, bool) {
        let mut survey = self.invert_blocks(inverses);
        let is_upwinded = survey.raised && survey.singular.is_none();
        if is_upwinded {
            self.upwind();
            survey = self.invert_blocks(inverses);
        }
        self.raised = survey.raised;
        if self.raised {
            let mut raises = std::mem::take(&mut self.raises);
            raises.resize(self.blocks.len(), [0.0; B]);
            fill_shared(&mut raises, SETUP_WORK * B, |i| {
                let (entries, pull) = self.diagonal(i);
                from_fn(|s| raise(entries[s], pull[s]) - entries[s])
            });
            self.raises = raises;
        }
        (survey, is_upwinded)
    }

    /// The diagonal entries of a point, and the magnitude of its connections to the others.
    #[inline(always)]
    fn diagonal(&self, i: usize) -> ([f64; B], [f64; B]) {
        let ((columns, values), mut pull) = (self.transport.parts_of(i), [0.0; B]);
        for value in values[..columns.earlier].iter().chain(&values[columns.earlier + 1..]) {
            add_scaled(&mut pull, 1.0, value.map(f64::abs));
        }
        (from_fn(|s| self.blocks[i][s][s] + values[columns.earlier][s]), pull)
    }

    /// Adds just the diffusion that removes connections of the wrong sign. Central differences of
    /// strong advection have them, and neither smoothing nor coarse grids can cope.
    fn upwind(&mut self) {
        let (old, blocks) = (&self.transport, &self.blocks);
        // Diffusion pulls both ways with one sign, and is left alone.
        let excess = |i: usize, value: [f64; B], opposite: [f64; B]| -> [f64; B] {
            let (columns, values) = old.parts_of(i);
            from_fn(|s| {
                let sign = (blocks[i][s][s] + values[columns.earlier][s]).signum();
                if value[s] * sign > 0.0 && opposite[s] * sign < 0.0 { value[s] } else { 0.0 }
            })
        };
        old.shape.fill(&mut self.spare, &mut [(); MOST_PARTS], |(), i, columns, new| {
            new.copy_from_slice(old.parts_of(i).1);
            for (k, (j, there)) in old.row(i).enumerate().filter(|(_, entry)| entry.0 != i) {
                let (theirs, values) = old.parts_of(j);
                let Some(back) = theirs.position(i).map(|at| values[at]) else { continue };
                let [own, other] = [excess(i, there, back), excess(j, back, there)];
                let first = |s: usize| {
                    if own[s] != 0.0 && (i < j || other[s] == 0.0) { own[s] } else { other[s] }
                };
                add_scaled(&mut new[k], -1.0, from_fn(first));
                add_scaled(&mut new[columns.earlier], 1.0, from_fn(first));
            }
        });
        std::mem::swap(&mut self.transport.values, &mut self.spare);
    }

    /// Writes the inverses by columns, so that their products vectorise.
    pub fn invert_blocks<T: Real>(&self, inverses: &mut [Block<B, T>]) -> Survey {
        fold_shares(
            inverses,
            SETUP_WORK * B,
            #[inline(always)]
            |first, inverses| {
                let mut survey = Survey::default();
                for (i, inverse) in (first..).zip(inverses) {
                    let ((entries, pull), mut block) = (self.diagonal(i), self.blocks[i]);
                    for s in 0..B {
                        block[s][s] = raise(entries[s], pull[s]);
                        survey.raised |= block[s][s] != entries[s];
                    }
                    let mut rows = [[0.0; B]; B];
                    if invert_block(&mut block, &mut rows).is_none() {
                        return Survey { singular: Some(i), ..survey };
                    }
                    *inverse = from_fn(|t| from_fn(|s| T::flushed(rows[s][t], LEAST_ELEMENT)));
                    survey.largest = survey.largest.max(largest_magnitude(rows.as_flattened()));
                    for s in (0..B).filter(|&s| rows[s][s] != 0.0) {
                        // Species in fast equilibrium move as one, so their dependences add up.
                        let shared: f64 =
                            (0..B).map(|t| (rows[s][t] * rows[t][s]).abs() * pull[t]).sum();
                        survey.dependence = (shared / rows[s][s].abs()).max(survey.dependence);
                    }
                }
                survey
            },
            Survey::and,
        )
    }
}

/// [`invert`], with one copy of the code for both precisions where the block is worth a call.
#[inline(always)]
fn invert_block<const B: usize>(block: &mut Block<B>, inverse: &mut Block<B>) -> Option<()> {
    #[inline(never)]
    fn large<const B: usize>(block: &mut Block<B>, inverse: &mut Block<B>) -> Option<()> {
        in_lanes(
            #[inline(always)]
            || invert(B, block.as_flattened_mut(), inverse.as_flattened_mut()),
        )
    }
    if const { B > 4 } {
        large(block, inverse)
    } else {
        invert(B, block.as_flattened_mut(), inverse.as_flattened_mut())
    }
}

/// The diagonal entry that the smoother uses.
#[inline(always)]
fn raise(entry: f64, pull: f64) -> f64 {
    let least = LEAST_DIAGONAL * pull;
    if entry.abs() < least { least.copysign(entry) } else { entry }
}
