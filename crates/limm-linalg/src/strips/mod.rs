//! A matrix as short pieces of diagonals and columns, which need one index for many entries.
//!
//! The rows are cut into slices. Within a slice, each diagonal that holds a few entries is stored
//! whole as a strip, which suits grids. The dense blocks of many species are stored as strips down
//! their columns instead. The entries that remain are kept in compressed rows.

mod layout;

use std::ops::Range;

use bytemuck::bytes_of;

use crate::SparseMatrix;
use crate::kernels::{CHUNK, Real, in_lanes};
use crate::lanes::Lanes;
use layout::GROUP;
pub use layout::{HEIGHT, Layout};

/// In single precision, entries below this share of the largest are dropped.
pub const LEAST_ENTRY: f32 = 1e-25;

/// The number of earlier strips that a new one is compared with, through a hash.
const REMEMBERED: usize = 256;

/// The values of a matrix in one precision.
pub struct Values<T: Real> {
    /// The distinct strips. Constant coefficients need only a few, which stay in the cache.
    pool: Vec<Lanes<T>>,
    /// The position of each strip in the pool.
    sources: Vec<u32>,
    remainder: Vec<T>,
    /// The strips of the slice that is being loaded.
    slice: Vec<[T; HEIGHT]>,
}

impl<T: Real> Values<T> {
    /// The registers in a strip.
    const PARTS: usize = HEIGHT / Lanes::<T>::COUNT;

    /// Reserves all that [`load`](Self::load) can need, without touching it.
    pub fn new(layout: &Layout) -> Self {
        let widest = (0..layout.starts.len() - 1).map(|slice| layout.strips_of(slice)).max();
        Self {
            pool: Vec::with_capacity(Self::PARTS * layout.strips()),
            sources: Vec::with_capacity(layout.strips()),
            remainder: Vec::with_capacity(layout.remaining().1),
            slice: Vec::with_capacity(1 + widest.unwrap_or(0)),
        }
    }

    #[inline(always)]
    fn strips(&self) -> &[[T; HEIGHT]] {
        Lanes::flatten(&self.pool).as_chunks().0
    }

    /// The number of distinct strips.
    pub fn distinct(&self) -> usize {
        self.strips().len()
    }

    /// Takes `scale` times the matrix.
    pub fn load(&mut self, layout: &Layout, matrix: &SparseMatrix, scale: f64) {
        let convert = |value: f64| T::flushed(scale * value, LEAST_ENTRY);
        self.remainder.clear();
        self.remainder.extend(layout.remainder.values.iter().map(|&k| convert(matrix.values()[k])));
        self.pool.clear();
        self.sources.clear();
        let mut remembered = [0; REMEMBERED];
        for slice in 0..matrix.size() / HEIGHT {
            let entries =
                matrix.row(slice * HEIGHT).start..matrix.row((slice + 1) * HEIGHT - 1).end;
            let (values, places) = (&matrix.values()[entries], layout.places.get(slice));
            self.slice.clear();
            self.slice.resize(1 + layout.strips_of(slice), [T::default(); HEIGHT]);
            let numbers = self.slice.as_flattened_mut();
            values.iter().zip(places).for_each(|(v, &k)| numbers[k as usize] = T::of(scale * v));
            in_lanes(
                #[inline(always)]
                || self.keep_slice(&mut remembered),
            );
        }
    }

    #[inline(always)]
    fn keep_slice(&mut self, remembered: &mut [u32; REMEMBERED]) {
        for k in 1..self.slice.len() {
            let (mut strip, mut hash) = (self.slice[k], 0u32);
            for (lane, value) in strip.iter_mut().enumerate() {
                *value = T::flushed(value.widen(), LEAST_ENTRY);
                hash = hash.wrapping_add(value.digest().rotate_left(lane as u32));
            }
            let source = &mut remembered[(hash.wrapping_mul(0x9e37_79b9) >> 24) as usize];
            let known = self.strips().get(*source as usize);
            if known.is_none_or(|known| bytes_of(known) != bytes_of(&strip)) {
                *source = self.distinct() as u32;
                self.pool.extend(strip.chunks_exact(Lanes::<T>::COUNT).map(Lanes::load));
            }
            self.sources.push(*source);
        }
    }
}

/// The matrix `identity * I + factor * A`.
#[derive(Clone, Copy)]
pub struct Shifted<'a, T: Real> {
    pub layout: &'a Layout,
    pub values: &'a Values<T>,
    pub identity: T,
    pub factor: T,
}

impl<T: Real> Shifted<'_, T> {
    /// Writes one chunk of the product with `x` to `out`.
    #[inline(never)]
    pub fn multiply(&self, rows: Range<usize>, x: &[T], out: &mut [T]) {
        in_lanes(
            #[inline(always)]
            || self.add_up(rows, x, out, |entry, x| entry * x),
        );
    }

    /// [`multiply`](Self::multiply) without cancellation, to which its rounding is proportional. The
    /// entries that were dropped count as rounding too.
    pub fn multiply_magnitudes(&self, rows: Range<usize>, x: &[T], out: &mut [T]) {
        let dropped = T::of(f64::from(LEAST_ENTRY) / T::EPSILON);
        let magnitudes = Self { identity: T::default(), ..*self };
        in_lanes(
            #[inline(always)]
            || magnitudes.add_up(rows, x, out, |entry, x| (entry.abs() + dropped) * x.abs()),
        );
    }

    #[inline(always)]
    fn add_up(&self, rows: Range<usize>, x: &[T], out: &mut [T], term: impl Fn(T, T) -> T) {
        let Self { layout, values, identity, factor } = *self;
        let (whole, last) = out.as_chunks_mut::<HEIGHT>();
        let (own, own_last) = x[rows.clone()].as_chunks::<HEIGHT>();
        let (pool, width) = (values.strips(), Lanes::<T>::COUNT);
        let starts = &layout.starts[rows.start / HEIGHT..];
        let (mut diagonals, mut all_columns) =
            (&layout.diagonals[starts[0][0]..], &layout.columns[starts[0][1]..]);
        let mut sources = &values.sources[starts[0][0] + starts[0][1]..];
        for ((out, own), span) in whole.iter_mut().zip(own).zip(starts.windows(2)) {
            let (along, firsts);
            (firsts, diagonals) = diagonals.split_at(span[1][0] - span[0][0]);
            (along, sources) = sources.split_at(firsts.len());
            let mut sums = [Lanes::<T>::default(); HEIGHT / 4];
            for (&column, &source) in firsts.iter().zip(along) {
                let (strip, x) =
                    (&pool[source as usize], &x[column as usize..column as usize + HEIGHT]);
                for part in 0..Values::<T>::PARTS {
                    let entries = Lanes::load(&strip[part * width..]);
                    sums[part] = sums[part] + entries.zip(Lanes::load(&x[part * width..]), &term);
                }
            }
            for _ in span[0][1]..span[1][1] {
                let (strip, columns) = (&pool[sources[0] as usize], &all_columns[0]);
                (sources, all_columns) = (&sources[1..], &all_columns[1..]);
                for part in 0..Values::<T>::PARTS {
                    let x = Lanes::splat(x[columns[part * width / GROUP] as usize]);
                    sums[part] = sums[part] + Lanes::load(&strip[part * width..]).zip(x, &term);
                }
            }
            for part in 0..Values::<T>::PARTS {
                let own = Lanes::splat(identity) * Lanes::load(&own[part * width..]);
                (own + Lanes::splat(factor) * sums[part]).store(&mut out[part * width..]);
            }
        }
        last.iter_mut().zip(own_last).for_each(|(out, &own)| *out = identity * own);
        let chunk = rows.start / CHUNK;
        for k in layout.remainder_starts[chunk]..layout.remainder_starts[chunk + 1] {
            let entries = layout
                .remainder
                .columns_of(k)
                .iter()
                .zip(&values.remainder[layout.remainder.span(k)]);
            let sum =
                entries.fold(T::default(), |sum, (&j, &entry)| sum + term(entry, x[j as usize]));
            let out = &mut out[layout.remainder_rows[k] as usize - rows.start];
            *out = *out + factor * sum;
        }
    }
}
