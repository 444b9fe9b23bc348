//! The V-cycle with point-block Gauss-Seidel by colours, in either precision.

use std::array::from_fn;

use super::level::{Block, Level};
use super::stencils::Part;
use crate::kernels::{Real, apply};
use crate::lanes::Lanes;
use crate::precision::LEAST_ELEMENT;
use crate::sharing::for_shares;

/// One species at a point takes about as long as a pass over this many numbers.
pub const CYCLE_WORK: usize = 2;

/// What a cycle needs on one level. The memory of a precision that is not used is never touched.
pub struct Vectors<T, const B: usize> {
    inverses: Vec<Block<B, T>>,
    pub rhs: Vec<[T; B]>,
    pub x: Vec<[T; B]>,
    residual: Vec<[T; B]>,
}

impl<T: Real, const B: usize> Vectors<T, B> {
    /// Reserves the memory.
    pub fn new(level: &Level<B>) -> Self {
        let n = level.blocks.len();
        let [rhs, x, residual] = [n; 3].map(Vec::with_capacity);
        Self { inverses: Vec::with_capacity(n), rhs, x, residual }
    }

    /// Takes the memory into use, and returns the inverses to be written.
    pub fn open(&mut self, level: &Level<B>) -> &mut [Block<B, T>] {
        let (n, zero) = (level.blocks.len(), [T::default(); B]);
        self.rhs.resize(n, zero);
        self.x.resize(n, zero);
        self.inverses.resize(n, [zero; B]);
        &mut self.inverses
    }

    /// Relaxes each colour in turn: upward from zero, or downward from `x`.
    fn smooth(&mut self, level: &Level<B>, is_downward: bool) {
        let Self { inverses, rhs, x, .. } = self;
        let mut colors = level.order.colors();
        while let Some(color) = if is_downward { colors.next_back() } else { colors.next() } {
            let (rest, later) = x.split_at_mut(color.end);
            let (earlier, own) = rest.split_at_mut(color.start);
            for_shares(
                own,
                CYCLE_WORK * B,
                #[inline(always)]
                |first, own| {
                    let first = color.start + first;
                    let rhs = &rhs[first..][..own.len()];
                    if is_downward && level.raised {
                        for ((x, rhs), raise) in own.iter_mut().zip(rhs).zip(&level.raises[first..])
                        {
                            *x = from_fn(|s| rhs[s] + T::of(raise[s]) * x[s]);
                        }
                    } else {
                        // Adding zero keeps this from becoming a call of `memcpy`, which is slower.
                        apply(own.as_flattened_mut(), [rhs.as_flattened()], |_, [r]| {
                            r + T::default()
                        });
                    }
                    let transport = &level.transport;
                    if !earlier.is_empty() {
                        transport.accumulate::<T, B, true>(
                            Part::Earlier,
                            (earlier, 0),
                            (own, first),
                        );
                    }
                    if is_downward && !later.is_empty() {
                        transport.accumulate::<T, B, true>(
                            Part::Later,
                            (later, color.end),
                            (own, first),
                        );
                    }
                    solve_blocks(own, &inverses[first..]);
                },
            );
        }
    }

    /// The residual of the upward sweep lies in the entries that it skipped.
    fn find_residual(&mut self, level: &Level<B>, unsettled: usize) {
        self.residual.resize(unsettled, [T::default(); B]);
        for_shares(
            &mut self.residual,
            CYCLE_WORK * B,
            #[inline(always)]
            |first, residual| {
                residual.fill([T::default(); B]);
                if level.raised {
                    for (i, residual) in (first..).zip(&mut *residual) {
                        *residual = from_fn(|s| T::of(level.raises[i][s]) * self.x[i][s]);
                    }
                }
                level.transport.accumulate::<T, B, true>(
                    Part::Later,
                    (&self.x, 0),
                    (residual, first),
                );
            },
        );
    }
}

#[inline(always)]
fn solve_blocks<T: Real, const B: usize>(x: &mut [[T; B]], inverses: &[Block<B, T>]) {
    // A solution decays away from its source, and would end in subnormal numbers.
    let flush = |value: T| T::flushed(value.widen(), LEAST_ELEMENT);
    let (width, mut done) = (Lanes::<T>::COUNT, 0);
    if width.is_multiple_of(B) && B < width {
        let blocks = inverses.as_flattened().as_flattened().chunks_exact(B * width);
        for (x, blocks) in x.as_flattened_mut().chunks_exact_mut(width).zip(blocks) {
            let (old, blocks): (_, [Lanes<T>; B]) =
                (Lanes::load(x), from_fn(|k| Lanes::load(&blocks[k * width..])));
            let mut sum = Lanes::default();
            for t in 0..B {
                let at = |lane: usize| (lane - lane % B + t) * B + lane % B;
                let column = Lanes::from_fn(|lane| blocks[at(lane) / width].lane(at(lane) % width));
                let term = column * Lanes::from_fn(|lane| old.lane(lane - lane % B + t));
                sum = if t == 0 { term } else { sum + term };
            }
            sum.map(flush).store(x);
        }
        done = x.len() - x.len() % (width / B);
    }
    for (x, inverse) in x[done..].iter_mut().zip(&inverses[done..]) {
        let mut sum: [T; B] = from_fn(|s| inverse[0][s] * x[0]);
        for t in 1..B {
            sum = from_fn(|s| sum[s] + inverse[t][s] * x[t]);
        }
        *x = from_fn(|s| flush(sum[s]));
    }
}

/// Sets each item of `to` to `value` of its source. The closure should own copies of what it reads.
#[inline(always)]
pub fn gather<T: Send>(
    to: &mut [T],
    sources: &[u32],
    work: usize,
    value: impl Fn(usize) -> T + Copy + Sync,
) {
    for_shares(
        to,
        work,
        #[inline(always)]
        |first, to| {
            // A copy stays in registers.
            let own = value;
            to.iter_mut()
                .zip(&sources[first..])
                .for_each(|(to, &source)| *to = own(source as usize));
        },
    );
}

pub fn permute<T: Real, const B: usize>(to: &mut [[T; B]], from: &[[T; B]], sources: &[u32]) {
    gather(to, sources, CYCLE_WORK * B, move |source| from[source]);
}

/// On a grid far smaller than the one above, another downward sweep costs little, and saves about
/// one iteration in eight.
pub fn has_second_sweep<const B: usize>(finer: &Level<B>, level: &Level<B>) -> bool {
    3 * level.blocks.len() < finer.blocks.len()
}

/// Finds the first level's `x` from its `rhs`.
pub fn v_cycle<T: Real, const B: usize>(levels: &[Level<B>], vectors: &mut [Vectors<T, B>]) {
    let ([level, coarser @ ..], [own, below @ ..]) = (levels, vectors) else { return };
    own.smooth(level, false);
    if let ([next, ..], Some(transfer)) = (coarser, &level.transfer) {
        // The last colour has no residual, and the downward sweep does not read it, unless a
        // diagonal was raised.
        let (unsettled, part) = match level.raised {
            true => (own.x.len(), Part::All),
            false => (level.order.last_color(), Part::Earlier),
        };
        own.find_residual(level, unsettled);
        // The transfers go by point, through whichever coarse vector is free.
        let Vectors { rhs, x, .. } = &mut below[0];
        for_shares(x, 2 * CYCLE_WORK * B, |first, sums| {
            sums.fill([T::default(); B]);
            transfer.restriction.accumulate::<T, B, false>(part, (&own.residual, 0), (sums, first));
        });
        permute(rhs, x, &next.order.points);
        v_cycle(coarser, below);
        if has_second_sweep(level, next) {
            below[0].smooth(next, true);
        }
        let Vectors { rhs, x, .. } = &mut below[0];
        permute(rhs, x, &next.order.ranks);
        for_shares(&mut own.x[..unsettled], CYCLE_WORK * B, |first, x| {
            transfer.interpolation.accumulate::<T, B, false>(Part::All, (rhs, 0), (x, first));
        });
    }
    own.smooth(level, true);
}
