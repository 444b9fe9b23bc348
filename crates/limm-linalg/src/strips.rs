//! A matrix as short pieces of diagonals, which need one index for many entries.
//!
//! The rows are cut into slices. Within a slice, each diagonal that holds a few entries is stored
//! whole as a strip. That suits grids, wrap-around and the dense blocks of many species alike. The
//! entries that remain are kept in compressed rows.

use std::ops::Range;

use bytemuck::bytes_of;

use crate::SparseMatrix;
use crate::kernels::{CHUNK, Real, in_lanes};
use crate::lanes::Lanes;
use crate::rows::Rows;

/// The rows of a slice.
pub const HEIGHT: usize = 32;
const _: () = assert!(CHUNK.is_multiple_of(HEIGHT));

/// A strip takes about as long as this many entries of compressed rows.
const LEAST_ENTRIES: u32 = 4;

/// In single precision, entries below this share of the largest are dropped.
pub const LEAST_ENTRY: f32 = 1e-25;

/// The number of earlier strips that a new one is compared with, through a hash.
const REMEMBERED: usize = 256;

/// Where the entries of a pattern go.
pub struct Layout {
    /// For each slice, the first column of each of its strips.
    strips: Rows<()>,
    /// For each entry in a whole slice, its place in the slice's strips, counted from the second.
    /// The first takes the entries that remain.
    places: Vec<u32>,
    /// For each row that has remaining entries, their columns and their indices in the matrix.
    remainder: Rows<usize>,
    remainder_rows: Vec<u32>,
    /// Where each chunk starts in `remainder_rows`.
    remainder_starts: Vec<usize>,
}

impl Layout {
    pub fn new(pattern: &SparseMatrix) -> Self {
        let n = pattern.size();
        let mut places = vec![0; pattern.columns().len()];
        let (mut remainder, mut remainder_rows) = (Rows::build(0, |_, _| {}), Vec::new());
        // For each diagonal of the current slice, first its entries and then its strip.
        let (mut marks, mut diagonals) = (vec![0; 2 * n], Vec::new());
        let strips = Rows::build(n.div_ceil(HEIGHT), |slice, strips| {
            let rows = slice * HEIGHT..n.min((slice + 1) * HEIGHT);
            for row in rows.clone() {
                for &column in pattern.columns_of(row) {
                    let diagonal = n + column as usize - row;
                    if marks[diagonal] == 0 {
                        diagonals.push(diagonal);
                    }
                    marks[diagonal] += 1;
                }
            }
            for &diagonal in &diagonals {
                let inside = (n..=2 * n - HEIGHT.min(n)).contains(&(rows.start + diagonal));
                let stored = inside && rows.len() == HEIGHT && marks[diagonal] >= LEAST_ENTRIES;
                strips.extend(stored.then(|| (rows.start + diagonal - n, ())));
                marks[diagonal] = if stored { strips.len() as u32 } else { 0 };
            }
            for (lane, row) in rows.enumerate() {
                let places = places[pattern.row(row)].iter_mut().zip(pattern.row(row));
                for ((place, entry), &column) in places.zip(pattern.columns_of(row)) {
                    let strip = marks[n + column as usize - row];
                    *place = strip * HEIGHT as u32 + lane as u32;
                    if strip == 0 {
                        remainder.columns.push(column);
                        remainder.values.push(entry);
                    }
                }
                if remainder.starts.last() < Some(&remainder.columns.len()) {
                    remainder.starts.push(remainder.columns.len());
                    remainder_rows.push(row as u32);
                }
            }
            diagonals.drain(..).for_each(|diagonal| marks[diagonal] = 0);
        });
        let start = |chunk| remainder_rows.partition_point(|&row| (row as usize) < chunk * CHUNK);
        let remainder_starts = (0..=n.div_ceil(CHUNK).max(1)).map(start).collect();
        Self { strips, places, remainder, remainder_rows, remainder_starts }
    }

    pub fn strips(&self) -> usize {
        self.strips.columns.len()
    }

    /// The rows with remaining entries, and those entries.
    pub fn remaining(&self) -> (usize, usize) {
        (self.remainder_rows.len(), self.remainder.columns.len())
    }
}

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
        let widest = (0..layout.strips.count()).map(|slice| layout.strips.span(slice).len()).max();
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
            let (values, places) = (&matrix.values()[entries.clone()], &layout.places[entries]);
            self.slice.clear();
            self.slice.resize(1 + layout.strips.span(slice).len(), [T::default(); HEIGHT]);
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
        let starts = layout.strips.starts[rows.start / HEIGHT..].windows(2);
        for ((out, own), span) in whole.iter_mut().zip(own).zip(starts) {
            let (span, mut sums) = (span[0]..span[1], [Lanes::<T>::default(); HEIGHT / 4]);
            for (&column, &source) in
                layout.strips.columns[span.clone()].iter().zip(&values.sources[span])
            {
                let (strip, x) =
                    (&pool[source as usize], &x[column as usize..column as usize + HEIGHT]);
                for part in 0..Values::<T>::PARTS {
                    let entries = Lanes::load(&strip[part * width..]);
                    sums[part] = sums[part] + entries.zip(Lanes::load(&x[part * width..]), &term);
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
