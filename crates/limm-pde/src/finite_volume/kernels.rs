//! The loops that run the user's closures over a strip.
//!
//! A closure is inlined into two loops. One keeps only the values of its results, so the compiler
//! drops all work on derivatives there. The model calls a loop through a pointer, once for each strip.

use std::array::from_fn;

use limm_linalg::kernels::vectorized;

use super::flux::{Across, Interface};
use super::geometry::{Factors, Gaps, Place};
use super::strips::BATCH;
use crate::Dual;

/// A strip's results for each species.
pub(super) type Batch<const S: usize> = [[f64; BATCH]; S];

/// Numbers for each slot of a strip, each species and each item.
pub(super) type Slots<'a, const S: usize> = [[&'a [f64]; S]; 4];

/// The values on a strip. With a direction, the results are the derivatives along it.
pub(super) struct Inputs<'a, const S: usize> {
    pub(super) values: Slots<'a, S>,
    pub(super) direction: Option<Slots<'a, S>>,
}

impl<const S: usize> Inputs<'_, S> {
    /// Writes `results(item, u)` for `len` items, where `u` holds the `N` slots from `first` on.
    #[inline(always)]
    pub(super) fn map<const N: usize>(
        &self,
        first: usize,
        len: usize,
        out: &mut Batch<S>,
        results: impl Fn(usize, [[Dual; S]; N]) -> [Dual; S],
    ) {
        let (len, values) = (len.min(BATCH), cut::<S, N>(&self.values, first, len));
        let mut u = [[Dual::from(0.0); S]; N];
        if let Some(direction) = &self.direction {
            let direction = cut::<S, N>(direction, first, len);
            for k in 0..len {
                for slot in 0..N {
                    for s in 0..S {
                        u[slot][s] = Dual::new(values[slot][s][k], direction[slot][s][k]);
                    }
                }
                let results = results(k, u);
                for s in 0..S {
                    out[s][k] = results[s].derivative();
                }
            }
        } else {
            for k in 0..len {
                for slot in 0..N {
                    for s in 0..S {
                        u[slot][s] = values[slot][s][k].into();
                    }
                }
                let results = results(k, u);
                for s in 0..S {
                    out[s][k] = results[s].value();
                }
            }
        }
    }
}

/// Slices of a known length, which need no checks in a loop.
#[inline(always)]
fn cut<'a, const S: usize, const N: usize>(
    slots: &Slots<'a, S>,
    first: usize,
    len: usize,
) -> [[&'a [f64]; S]; N] {
    let mut cut = [[&[][..]; S]; N];
    for slot in 0..N {
        for s in 0..S {
            cut[slot][s] = &slots[first + slot][s][..len];
        }
    }
    cut
}

/// A source or a storage.
pub(super) trait CellKernel<const S: usize>: Send + Sync {
    fn on_strip(&self, place: Place<'_>, inputs: &Inputs<'_, S>, out: &mut Batch<S>);

    fn at(&self, t: f64, x: [f64; 3], u: [Dual; S]) -> [Dual; S];
}

impl<const S: usize, F> CellKernel<S> for F
where
    F: Fn(f64, [f64; 3], [Dual; S]) -> [Dual; S] + Send + Sync,
{
    fn on_strip(&self, place: Place<'_>, inputs: &Inputs<'_, S>, out: &mut Batch<S>) {
        vectorized(
            #[inline(always)]
            move || {
                inputs.map(
                    1,
                    place.xs.len(),
                    out,
                    #[inline(always)]
                    move |k, [u]| self(place.t, place.x(k), u),
                );
            },
        );
    }

    fn at(&self, t: f64, x: [f64; 3], u: [Dual; S]) -> [Dual; S] {
        self(t, x, u)
    }
}

pub(super) trait FluxKernel<const S: usize>: Send + Sync {
    fn on_strip(&self, faces: (Place<'_>, Gaps<'_>), inputs: &Inputs<'_, S>, out: &mut Batch<S>);

    /// The flux through one face, where `distance` separates the two middle slots.
    fn on_face(&self, face: Interface, distance: f64, u: [[Dual; S]; 4]) -> [Dual; S];
}

/// A flux closure that sees `N` cells.
pub(super) struct Flux<F, const N: usize>(pub(super) F);

impl<F, const N: usize> Flux<F, N> {
    #[inline(always)]
    fn at<const S: usize>(
        &self,
        face: Interface,
        inverse_distance: f64,
        u: [[Dual; S]; N],
    ) -> [Dual; S]
    where
        F: Fn(Interface, [Across<N>; S]) -> [Dual; S],
    {
        let mut across = [Across { values: [0.0.into(); N], inverse_distance }; S];
        for s in 0..S {
            for slot in 0..N {
                across[s].values[slot] = u[slot][s];
            }
        }
        (self.0)(face, across)
    }

    /// `ALONG` says whether the faces lie across the first axis, each in a gap of its own.
    #[inline(always)]
    fn run<const S: usize, const ALONG: bool>(
        &self,
        (place, gaps): (Place<'_>, Gaps<'_>),
        inputs: &Inputs<'_, S>,
        out: &mut Batch<S>,
    ) where
        F: Fn(Interface, [Across<N>; S]) -> [Dual; S],
    {
        let (len, Factors { table, scale }) = (place.xs.len(), gaps.inverse_distances);
        let (axis, count) = if ALONG { (0, len) } else { (gaps.axis, 1) };
        let (low, high) = (&gaps.centres[0][..count], &gaps.centres[1][..count]);
        let (low_shares, table) = (&gaps.low_shares[..count], &table[..len]);
        inputs.map(
            2 - N / 2,
            len,
            out,
            #[inline(always)]
            move |k, u| {
                let gap = if ALONG { k } else { 0 };
                let (centres, low_share) = ([low[gap], high[gap]], low_shares[gap]);
                let face = Interface { t: place.t, x: place.x(k), axis, centres, low_share };
                self.at(face, table[k] * scale, u)
            },
        );
    }
}

impl<const S: usize, const N: usize, F> FluxKernel<S> for Flux<F, N>
where
    F: Fn(Interface, [Across<N>; S]) -> [Dual; S] + Send + Sync,
{
    fn on_strip(&self, faces: (Place<'_>, Gaps<'_>), inputs: &Inputs<'_, S>, out: &mut Batch<S>) {
        vectorized(
            #[inline(always)]
            move || match faces.1.axis {
                0 => self.run::<S, true>(faces, inputs, out),
                _ => self.run::<S, false>(faces, inputs, out),
            },
        );
    }

    fn on_face(&self, face: Interface, distance: f64, u: [[Dual; S]; 4]) -> [Dual; S] {
        self.at(face, distance.recip(), from_fn(|slot| u[2 - N / 2 + slot]))
    }
}
