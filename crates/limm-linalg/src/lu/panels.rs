//! Elimination in a dense block, and substitution with its factors, four pivots at a time.

use std::array::from_fn;
use std::ops::Range;

use super::{choose_pivot, drop_tiny, invert_pivot, reserve};
use crate::FactorError;
use crate::kernels::{in_lanes, join, worth_threads};
use crate::lanes::Quad;

/// The pivots of a panel. Only the last panel of a block has fewer.
pub const PANEL: usize = 4;

/// Pivots that are applied to a later column together, while it is in the cache.
const GROUP: usize = 8 * PANEL;

/// From this many pivots on, a matrix product is faster than their panels in turn.
const LEAST_DEPTH: usize = 2 * PANEL;

/// Evaluates `$body` with the constant `$q` set to the width of a panel.
macro_rules! with_width {
    ($q:ident = $width:expr, $body:expr) => {
        match $width {
            1 => {
                const $q: usize = 1;
                $body
            }
            2 => {
                const $q: usize = 2;
                $body
            }
            3 => {
                const $q: usize = 3;
                $body
            }
            _ => {
                const $q: usize = PANEL;
                $body
            }
        }
    };
}

/// A square block, stored by columns, of which the first unknowns are eliminated.
#[derive(Clone, Copy)]
pub struct Block {
    pub size: usize,
    pub pivots: usize,
}

/// A place in [`Panels`], or the room that blocks take there.
#[derive(Clone, Copy, Default)]
pub struct Extent {
    pub triangles: usize,
    pub vectors: usize,
}

impl Block {
    /// The length of a column. It ends in zeros, so that a vector may start at any row.
    #[inline(always)]
    pub fn stride(self) -> usize {
        (self.size + 3).next_multiple_of(4)
    }

    /// The first pivot and the width of each panel.
    #[inline(always)]
    fn panels(self) -> impl DoubleEndedIterator<Item = (usize, usize)> {
        (0..self.pivots.div_ceil(PANEL))
            .map(move |k| (PANEL * k, PANEL.min(self.pivots - PANEL * k)))
    }

    /// The vectors that cover the rows from `start` on.
    #[inline(always)]
    fn vectors_from(self, start: usize) -> usize {
        (self.size - start).div_ceil(4)
    }

    pub fn extent(self) -> Extent {
        self.panels().fold(Extent::default(), |sum, (k, width)| Extent {
            triangles: sum.triangles + width * width,
            vectors: sum.vectors + width * self.vectors_from(k + width),
        })
    }
}

/// Eliminates the pivots in place and leaves their reciprocals on the diagonal. Rows are exchanged
/// among the pivot rows only. Tells whether any were.
#[inline(always)]
pub fn eliminate(
    block: Block,
    columns: &mut [f64],
    exchanges: &mut [u32],
) -> Result<bool, FactorError> {
    let (stride, mut exchanged) = (block.stride(), false);
    let columns = &mut columns[..stride * block.size];
    for start in (0..block.pivots).step_by(GROUP) {
        let end = block.pivots.min(start + GROUP);
        for k in (start..end).step_by(PANEL) {
            let next = end.min(k + PANEL);
            exchanged |= eliminate_panel(block, columns, k..next, exchanges)?;
            let (done, later) = columns.split_at_mut(next * stride);
            apply_panels(stride, block.size, done, k..next, &mut later[..(end - next) * stride]);
        }
        let (done, later) = columns.split_at_mut(end * stride);
        apply_group(block, done, start..end, later);
    }
    Ok(exchanged)
}

/// Applies a group of finished pivots to `later` columns, none of which depends on another.
#[inline(always)]
fn apply_group(block: Block, done: &[f64], pivots: Range<usize>, later: &mut [f64]) {
    let (stride, Range { start, end }) = (block.stride(), pivots);
    if worth_threads(later.len() / stride * (block.size - end) * (end - start) / 8)
        && later.len() > 8 * stride
    {
        return share_group(block, done, start..end, later);
    }
    let deep = end - start >= LEAST_DEPTH && block.size - end >= 2 * LEAST_DEPTH;
    let whole = if deep { end - end % PANEL } else { start };
    if deep {
        apply_panels(stride, whole, done, start..whole, later);
        in_lanes(
            #[inline(always)]
            || subtract_product(block, done, start..whole, later),
        );
    }
    apply_panels(stride, block.size, done, whole..end, later);
}

#[inline(never)]
fn share_group(block: Block, done: &[f64], pivots: Range<usize>, later: &mut [f64]) {
    let (left, right) = later.split_at_mut(later.len() / (8 * block.stride()) * 4 * block.stride());
    let apply = |columns| apply_group(block, done, pivots.clone(), columns);
    join(|| apply(left), || apply(right));
}

#[inline(always)]
fn eliminate_panel(
    block: Block,
    columns: &mut [f64],
    pivots: Range<usize>,
    exchanges: &mut [u32],
) -> Result<bool, FactorError> {
    let (stride, mut exchanged) = (block.stride(), false);
    for k in pivots.clone() {
        let best = k + choose_pivot(columns[k * stride..][k..block.pivots].iter().copied());
        exchanges[k] = best as u32;
        if best != k {
            exchanged = true;
            columns.chunks_exact_mut(stride).for_each(|column| column.swap(k, best));
        }
        let (pivot, later) = columns[k * stride..].split_at_mut(stride);
        let inverse = invert_pivot(pivot[k], k)?;
        pivot[k] = inverse;
        let below = pivot[k + 1..][..4 * block.vectors_from(k + 1)].as_chunks_mut::<4>().0;
        for part in below.iter_mut() {
            (Quad::load(part) * Quad::splat(inverse)).map(drop_tiny).store(part);
        }
        for j in 0..pivots.end - k - 1 {
            let column = &mut later[j * stride + k..];
            column[0] = drop_tiny(column[0]);
            let factor = Quad::splat(column[0]);
            for (part, lower) in column[1..].as_chunks_mut::<4>().0.iter_mut().zip(&*below) {
                (Quad::load(part) - factor * Quad::load(lower)).store(part);
            }
        }
    }
    Ok(exchanged)
}

/// Applies finished pivots to the rows below them in `later` columns, whose own entries in the
/// pivots' rows are final. The sums stay in registers over all the pivots.
#[inline(always)]
fn subtract_product(block: Block, done: &[f64], pivots: Range<usize>, later: &mut [f64]) {
    let stride = block.stride();
    let lower = &done[pivots.start * stride..pivots.end * stride];
    let mut fours = later.chunks_exact_mut(4 * stride);
    for columns in &mut fours {
        subtract_from_columns::<4>(block, lower, pivots.clone(), columns);
    }
    for column in fours.into_remainder().chunks_exact_mut(stride) {
        subtract_from_columns::<1>(block, lower, pivots.clone(), column);
    }
}

#[inline(always)]
fn subtract_from_columns<const C: usize>(
    block: Block,
    lower: &[f64],
    pivots: Range<usize>,
    columns: &mut [f64],
) {
    let (stride, mut upper) = (block.stride(), [[0.0; C]; GROUP]);
    for c in 0..C {
        upper
            .iter_mut()
            .zip(&columns[c * stride..][pivots.clone()])
            .for_each(|(to, from)| to[c] = *from);
    }
    let (upper, mut row) = (&upper[..pivots.len()], pivots.end);
    while row + 4 < block.size {
        subtract_tile::<2, C>(stride, row, lower, upper, columns);
        row += 8;
    }
    if row < block.size {
        subtract_tile::<1, C>(stride, row, lower, upper, columns);
    }
}

#[inline(always)]
fn subtract_tile<const R: usize, const C: usize>(
    stride: usize,
    row: usize,
    lower: &[f64],
    upper: &[[f64; C]],
    columns: &mut [f64],
) {
    let (mut sums, mut at) = ([[Quad::default(); R]; C], row);
    for upper in upper {
        let lower = &lower[at..at + 4 * R];
        for c in 0..C {
            for r in 0..R {
                sums[c][r] = sums[c][r] + Quad::load(&lower[4 * r..]) * Quad::splat(upper[c]);
            }
        }
        at += stride;
    }
    for c in 0..C {
        let tile = &mut columns[c * stride + row..][..4 * R];
        for r in 0..R {
            (Quad::load(&tile[4 * r..]) - sums[c][r]).store(&mut tile[4 * r..]);
        }
    }
}

/// Applies finished pivots to the first `height` rows of `later` columns, two columns at a time.
fn apply_panels(
    stride: usize,
    height: usize,
    done: &[f64],
    pivots: Range<usize>,
    later: &mut [f64],
) {
    if !later.is_empty() && !pivots.is_empty() {
        in_lanes(
            #[inline(always)]
            || apply_to_pairs(stride, height, done, pivots, later),
        );
    }
}

#[inline(always)]
fn apply_to_pairs(
    stride: usize,
    height: usize,
    done: &[f64],
    pivots: Range<usize>,
    mut later: &mut [f64],
) {
    while !later.is_empty() {
        let pair;
        (pair, later) = later.split_at_mut(later.len().min(2 * stride));
        let (first, second) = pair.split_at_mut(stride);
        let mut k = pivots.start;
        while k < pivots.end {
            let panel = &done[k * stride..];
            with_width!(Q = pivots.end - k, {
                if second.is_empty() {
                    apply_panel::<Q, 1>(stride, height, panel, k, [first]);
                } else {
                    apply_panel::<Q, 2>(stride, height, panel, k, [first, second]);
                }
            });
            k += PANEL;
        }
    }
}

#[inline(always)]
fn apply_panel<const Q: usize, const C: usize>(
    stride: usize,
    height: usize,
    panel: &[f64],
    k: usize,
    columns: [&mut [f64]; C],
) {
    let count = (height - k - Q).div_ceil(4);
    let (mut triangle, mut lower) = ([&[0.0; Q]; Q], [&[[0.0; 4]][..]; Q]);
    for q in 0..Q {
        let (top, rest) = panel[q * stride + k..].split_at(Q);
        (triangle[q], lower[q]) = (&top.as_chunks().0[0], &rest.as_chunks().0[..count]);
    }
    let mut upper = [[0.0; Q]; C];
    let mut below: [&mut [[f64; 4]]; C] = from_fn(|_| Default::default());
    for (c, column) in columns.into_iter().enumerate() {
        let (top, rest) = column[k..].split_at_mut(Q);
        for q in 0..Q {
            upper[c][q] =
                drop_tiny((0..q).fold(top[q], |sum, j| sum - triangle[j][q] * upper[c][j]));
            top[q] = upper[c][q];
        }
        below[c] = &mut rest.as_chunks_mut().0[..count];
    }
    for i in 0..count {
        let lower: [Quad; Q] = from_fn(|q| Quad::load(&lower[q][i]));
        for c in 0..C {
            (Quad::load(&below[c][i]) - combine(&lower, &upper[c])).store(&mut below[c][i]);
        }
    }
}

#[inline(always)]
fn combine<const Q: usize>(vectors: &[Quad; Q], by: &[f64; Q]) -> Quad {
    let mut sum = vectors[0] * Quad::splat(by[0]);
    for q in 1..Q {
        sum = sum + vectors[q] * Quad::splat(by[q]);
    }
    sum
}

/// The factors of a sequence of blocks, in the order in which a solve reads them.
#[derive(Default)]
pub struct Panels {
    /// The diagonal block of each panel, by columns.
    triangles: Vec<f64>,
    /// For every four rows below a panel, one vector from each of its columns.
    lower: Vec<Quad>,
    /// For every four columns beyond a panel, one vector from each of its rows.
    upper: Vec<Quad>,
}

impl Panels {
    pub fn reserve(&mut self, extent: Extent) -> Result<(), FactorError> {
        reserve(&mut self.triangles, extent.triangles)?;
        reserve(&mut self.lower, extent.vectors)?;
        reserve(&mut self.upper, extent.vectors)
    }

    /// All of its room, for writing.
    #[inline(always)]
    pub fn room(&mut self) -> Room<'_> {
        Room { triangles: &mut self.triangles, lower: &mut self.lower, upper: &mut self.upper }
    }

    /// Solves with the lower factor of the block at `at`, and moves past it. `part` holds the
    /// block's unknowns and then zeros, up to the stride.
    #[inline(always)]
    pub fn forward(&self, block: Block, part: &mut [f64], at: &mut Extent) {
        for (k, width) in block.panels() {
            with_width!(Q = width, {
                let (known, lower) =
                    self.forward_panel::<Q>(&mut part[k..], block.vectors_from(k + Q), at);
                for (x, lower) in part[k + Q..].as_chunks_mut::<4>().0.iter_mut().zip(lower) {
                    (Quad::load(x) - combine(lower, &known)).store(x);
                }
            });
        }
    }

    /// [`forward`](Self::forward) for a block of one panel, in place: its pivots lie in `x` from
    /// `first` on, and its other unknowns at `rest`.
    #[inline(always)]
    pub fn forward_scattered(
        &self,
        pivots: usize,
        x: &mut [f64],
        first: usize,
        rest: &[[u32; 4]],
        at: &mut Extent,
    ) {
        with_width!(Q = pivots, {
            let (known, lower) = self.forward_panel::<Q>(&mut x[first..], rest.len(), at);
            for (indices, lower) in rest.iter().zip(lower) {
                let sums = combine(lower, &known);
                (0..4).for_each(|lane| x[indices[lane] as usize] -= sums.lane(lane));
            }
        });
    }

    #[inline(always)]
    fn forward_panel<const Q: usize>(
        &self,
        x: &mut [f64],
        count: usize,
        at: &mut Extent,
    ) -> ([f64; Q], &[[Quad; Q]]) {
        let (triangle, x) = (&self.triangles[at.triangles..][..Q * Q], &mut x[..Q]);
        let lower = self.lower[at.vectors..][..Q * count].as_chunks().0;
        (at.triangles, at.vectors) = (at.triangles + Q * Q, at.vectors + Q * count);
        let mut known = [0.0; Q];
        for q in 0..Q {
            known[q] = (0..q).fold(x[q], |sum, j| sum - triangle[j * Q + q] * known[j]);
            x[q] = known[q];
        }
        (known, lower)
    }

    /// Solves with the upper factor of the block that ends at `at`, and moves to its start.
    #[inline(always)]
    pub fn backward(&self, block: Block, part: &mut [f64], at: &mut Extent) {
        for (k, width) in block.panels().rev() {
            with_width!(Q = width, {
                let later = &part[k + Q..].as_chunks::<4>().0[..block.vectors_from(k + Q)];
                let x = self.backward_panel::<Q>(&part[k..], later.iter().copied(), at);
                part[k..][..Q].copy_from_slice(&x);
            });
        }
    }

    /// The counterpart of [`forward_scattered`](Self::forward_scattered).
    #[inline(always)]
    pub fn backward_scattered(
        &self,
        pivots: usize,
        x: &mut [f64],
        first: usize,
        rest: &[[u32; 4]],
        at: &mut Extent,
    ) {
        with_width!(Q = pivots, {
            let later = rest.iter().map(|indices| Quad::gather(x, indices).array());
            let found = self.backward_panel::<Q>(&x[first..], later, at);
            x[first..][..Q].copy_from_slice(&found);
        });
    }

    #[inline(always)]
    fn backward_panel<const Q: usize>(
        &self,
        rhs: &[f64],
        later: impl DoubleEndedIterator<Item = [f64; 4]> + ExactSizeIterator,
        at: &mut Extent,
    ) -> [f64; Q] {
        (at.triangles, at.vectors) = (at.triangles - Q * Q, at.vectors - Q * later.len());
        let (triangle, rhs) = (&self.triangles[at.triangles..][..Q * Q], &rhs[..Q]);
        let upper = self.upper[at.vectors..][..Q * later.len()].as_chunks::<Q>().0;
        let mut sums = [Quad::default(); Q];
        // The unknowns found last come last, so the rest need not wait for them.
        for (upper, later) in upper.iter().rev().zip(later.rev()) {
            for q in 0..Q {
                sums[q] = sums[q] + upper[q] * Quad::load(&later);
            }
        }
        let mut x = [0.0; Q];
        for q in (0..Q).rev() {
            let start = rhs[q] - sums[q].total();
            let sum = (q + 1..Q).rev().fold(start, |sum, j| sum - triangle[j * Q + q] * x[j]);
            x[q] = sum * triangle[q * Q + q];
        }
        x
    }
}

/// A stretch of [`Panels`] that is being written.
pub struct Room<'a> {
    triangles: &'a mut [f64],
    lower: &'a mut [Quad],
    upper: &'a mut [Quad],
}

impl Room<'_> {
    /// The room before `at`, and that from there on.
    pub fn split(&mut self, at: Extent) -> (Room<'_>, Room<'_>) {
        let triangles = self.triangles.split_at_mut(at.triangles);
        let (lower, upper) =
            (self.lower.split_at_mut(at.vectors), self.upper.split_at_mut(at.vectors));
        (
            Room { triangles: triangles.0, lower: lower.0, upper: upper.0 },
            Room { triangles: triangles.1, lower: lower.1, upper: upper.1 },
        )
    }

    /// Takes the factors of an eliminated block, and moves `at` past them. Returns a bound on how
    /// much a pivot magnified the entries.
    #[inline(always)]
    pub fn store(&mut self, block: Block, columns: &[f64], at: &mut Extent) -> f64 {
        let mut growth = 0.0;
        for (k, width) in block.panels() {
            let next = with_width!(Q = width, self.store_panel::<Q>(block, columns, k, at));
            growth = next.max(growth);
        }
        growth
    }

    #[inline(always)]
    fn store_panel<const Q: usize>(
        &mut self,
        block: Block,
        columns: &[f64],
        k: usize,
        at: &mut Extent,
    ) -> f64 {
        let (stride, count) = (block.stride(), block.vectors_from(k + Q));
        let triangle = self.triangles[at.triangles..][..Q * Q].as_chunks_mut::<Q>().0;
        let lower = self.lower[at.vectors..][..Q * count].as_chunks_mut::<Q>().0;
        for q in 0..Q {
            let (top, rest) = columns[(k + q) * stride + k..].split_at(Q);
            triangle[q].copy_from_slice(top);
            lower
                .iter_mut()
                .zip(rest.as_chunks::<4>().0)
                .for_each(|(to, from)| to[q] = Quad::load(from));
        }
        let upper = &mut self.upper[at.vectors..][..Q * count];
        for (part, rows) in upper.as_chunks_mut::<Q>().0.iter_mut().enumerate() {
            let mut entries = [[0.0; Q]; 4];
            for (entries, j) in entries.iter_mut().zip(k + Q + 4 * part..block.size) {
                *entries = columns[j * stride + k..][..Q].as_chunks().0[0];
            }
            (0..Q).for_each(|q| rows[q] = Quad::from_fn(|lane| entries[lane][q]));
        }
        (at.triangles, at.vectors) = (at.triangles + Q * Q, at.vectors + Q * count);
        (1.0 + largest(lower.as_flattened())) * (1.0 + largest(upper))
    }
}

/// The largest magnitude. NaN is left to the pivots that it reaches.
#[inline(always)]
fn largest(vectors: &[Quad]) -> f64 {
    let larger = |top: f64, value: f64| if value.abs() > top { value.abs() } else { top };
    let [a, b, c, d] =
        vectors.iter().fold(Quad::default(), |top, &next| top.zip(next, larger)).array();
    larger(larger(a, c), larger(b, d))
}
