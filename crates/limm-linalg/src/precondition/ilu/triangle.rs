//! Substitution with a sparse triangular factor, one vector register of rows at a time.
//!
//! The rows of a block wait for each other, so the block's own triangle is inverted beforehand.
//! Entries far from the diagonal are stored as pieces of diagonals. The few near ones outside the
//! block are stored as columns, already multiplied by that inverse, which shortens the wait for the
//! block before.

use std::ops::Range;

use crate::SparseMatrix;
use crate::kernels::Real;
use crate::lanes::Lanes;
use crate::precision::LEAST_ELEMENT;

#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    Lower,
    Upper,
}

/// The factors as elimination leaves them, on the pattern of the matrix.
#[derive(Clone, Copy)]
pub struct Factors<'a> {
    /// Where each row starts, and where its diagonal entry lies.
    pub rows: &'a [[usize; 2]],
    /// The unit lower factor, and the upper one with its pivots inverted.
    pub values: &'a [f64],
}

impl Factors<'_> {
    #[inline(always)]
    pub fn span(self, side: Side, row: usize) -> Range<usize> {
        let [start, diagonal] = self.rows[row];
        if side == Side::Lower { start..diagonal } else { diagonal + 1..self.rows[row + 1][0] }
    }
}

/// One factor. A vector for it has one block of zeros before and after the unknowns.
pub struct Triangle<T: Real> {
    side: Side,
    /// For each block in the order of substitution, how many diagonals and columns it has.
    counts: Vec<[u32; 2]>,
    /// Where each of those starts in the vector.
    sources: Vec<u32>,
    /// For each block its inverse by columns, and then its diagonals and columns.
    numbers: Vec<Lanes<T>>,
    /// For each entry, block by block, the register among those of its block that it goes to.
    targets: Vec<u32>,
}

impl<T: Real> Triangle<T> {
    const HEIGHT: usize = Lanes::<T>::COUNT;

    /// The rows of the block that is substituted after `done` others.
    #[inline(always)]
    fn rows(side: Side, size: usize, done: usize) -> Range<usize> {
        let block = if side == Side::Lower { done } else { size.div_ceil(Self::HEIGHT) - 1 - done };
        block * Self::HEIGHT..size.min((block + 1) * Self::HEIGHT)
    }

    pub fn new(side: Side, pattern: &SparseMatrix, factors: Factors<'_>) -> Self {
        let (n, height) = (pattern.size(), Self::HEIGHT);
        let (mut counts, mut sources, mut targets) = (Vec::new(), Vec::new(), Vec::new());
        // The register of the diagonal that starts at each place in the vector.
        let mut diagonals = vec![0; n + 2 * height];
        for done in 0..n.div_ceil(height) {
            let (rows, first_source) = (Self::rows(side, n, done), sources.len());
            let (first_target, mut near) = (targets.len(), [false; 8]);
            // Near columns are counted from the farthest, which is also the first to be known.
            let far_end =
                if side == Side::Lower { rows.start } else { rows.start + 3 * height - 1 };
            for (lane, row) in rows.clone().enumerate() {
                for &column in &pattern.columns()[factors.span(side, row)] {
                    let (column, place) = (column as usize, column as usize + height);
                    targets.push(if rows.contains(&column) {
                        (column - rows.start) as u32
                    } else if column.abs_diff(row) < height {
                        near[place.abs_diff(far_end)] = true;
                        u32::MAX - place.abs_diff(far_end) as u32
                    } else {
                        if diagonals[place - lane] == 0 {
                            diagonals[place - lane] =
                                (height + sources.len() - first_source) as u32;
                            sources.push((place - lane) as u32);
                        }
                        diagonals[place - lane]
                    });
                }
            }
            sources[first_source..].iter().for_each(|&start| diagonals[start as usize] = 0);
            let (far, mut registers) = (sources.len() - first_source, [0; 8]);
            for k in (0..height).filter(|&k| near[k]) {
                registers[k] = (height + sources.len() - first_source) as u32;
                sources.push(if side == Side::Lower { far_end + k } else { far_end - k } as u32);
            }
            for target in &mut targets[first_target..] {
                *target = *registers.get((u32::MAX - *target) as usize).unwrap_or(target);
            }
            counts.push([far as u32, (sources.len() - first_source - far) as u32]);
        }
        let numbers = Vec::with_capacity(counts.len() * height + sources.len());
        Self { side, counts, sources, numbers, targets }
    }

    /// The registers that a substitution reads.
    pub fn registers(&self) -> usize {
        self.counts.len() * Self::HEIGHT + self.sources.len()
    }

    /// Takes the values, with the upper factor multiplied by `unit`.
    #[inline(always)]
    pub fn load(&mut self, factors: Factors<'_>, unit: f64) {
        let (n, height, side) = (factors.rows.len() - 1, Self::HEIGHT, self.side);
        let (scale, inverse_scale) =
            if side == Side::Lower { (1.0, 1.0) } else { (unit, unit.recip()) };
        let identity: [_; 8] =
            std::array::from_fn(|k| Lanes::from_fn(|lane| T::of(f64::from(lane == k))));
        let mut end = 0;
        self.numbers.clear();
        for (done, &[far, near]) in self.counts.iter().enumerate() {
            let (rows, first) = (Self::rows(side, n, done), self.numbers.len());
            self.numbers.extend_from_slice(&identity[..height]);
            self.numbers.resize(first + height + (far + near) as usize, Lanes::default());
            let block = &mut self.numbers[first..];
            let mut starts = [0; 8];
            for (start, row) in starts.iter_mut().zip(rows.clone()) {
                (*start, end) = (end, end + factors.span(side, row).len());
            }
            // A column of the inverse is final once the rows that depend on it are done.
            for step in 0..rows.len() {
                let lane = if side == Side::Lower { rows.len() - 1 - step } else { step };
                let row = rows.start + lane;
                let pivot =
                    if side == Side::Lower { 1.0 } else { factors.values[factors.rows[row][1]] };
                let inverse = flush(block[lane] * Lanes::splat(T::of(inverse_scale * pivot)));
                block[lane] = inverse;
                for (value, &target) in factors.values[factors.span(side, row)]
                    .iter()
                    .zip(&self.targets[starts[lane]..])
                {
                    let (value, target) =
                        (T::flushed(scale * value, LEAST_ELEMENT), target as usize);
                    if (height..height + far as usize).contains(&target) {
                        Lanes::flatten_mut(block)[target * height + lane] = value;
                    } else {
                        block[target] = block[target] - Lanes::splat(value) * inverse;
                    }
                }
            }
        }
    }

    #[inline(always)]
    pub fn substitute(&self, x: &mut [T]) {
        let (height, blocks) = (Self::HEIGHT, self.counts.len());
        let (mut numbers, mut sources) = (&self.numbers[..], &self.sources[..]);
        for (done, &[far, near]) in self.counts.iter().enumerate() {
            let start = height * if self.side == Side::Lower { done + 1 } else { blocks - done };
            let (inverse, diagonals, columns, diagonal_starts, column_places);
            (inverse, numbers) = numbers.split_at(height);
            (diagonals, numbers) = numbers.split_at(far as usize);
            (columns, numbers) = numbers.split_at(near as usize);
            (diagonal_starts, sources) = sources.split_at(far as usize);
            (column_places, sources) = sources.split_at(near as usize);
            let mut rhs = Lanes::load(&x[start..start + height]);
            for (&diagonal, &from) in diagonals.iter().zip(diagonal_starts) {
                rhs = rhs - diagonal * Lanes::load(&x[from as usize..from as usize + height]);
            }
            let mut sum = combine_four(inverse, rhs, 0);
            if height > 4 {
                sum = sum + combine_four(inverse, rhs, 4);
            }
            for (&column, &place) in columns.iter().zip(column_places) {
                sum = sum + column * Lanes::splat(x[place as usize]);
            }
            flush(sum).store(&mut x[start..start + height]);
        }
    }
}

/// Four of `columns` from `first` on, weighted by those lanes of `by`.
#[inline(always)]
fn combine_four<T: Real>(columns: &[Lanes<T>], by: Lanes<T>, first: usize) -> Lanes<T> {
    // Kept in an array, the terms are vectorised across each other, at the cost of many shuffles.
    let term = |k: usize| columns[first + k] * Lanes::splat(by.lane(first + k));
    (term(0) + term(1)) + (term(2) + term(3))
}

/// A solution decays away from its source, and would end in subnormal numbers.
#[inline(always)]
fn flush<T: Real>(values: Lanes<T>) -> Lanes<T> {
    values.map(|value| T::flushed(value.widen(), LEAST_ELEMENT))
}
