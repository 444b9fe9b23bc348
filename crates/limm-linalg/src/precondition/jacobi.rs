//! Point-block Jacobi.

use std::array::from_fn;
use std::ops::Range;

use super::blocks::{Layout, MOST_SPECIES, invert};
use crate::factorization::beyond_cache;
use crate::kernels::{Real, in_lanes, sweep_in, thread_count, worth_threads};
use crate::lanes::unrolled;
use crate::matrix::{Shape, largest_magnitude};
use crate::precision::{Copies, Precision, single_unit};
use crate::sharing::both;
use crate::strips::{self, Shifted, Values};
use crate::{Cost, FactorError, Factorization, SparseMatrix, check_memory};

/// The exact inverse of the coupling between the species at each grid point.
///
/// Up to 256 species, interleaved or one after the other, are recognised from the pattern. With
/// no such structure this is the inverse of the diagonal.
pub struct BlockJacobi {
    shape: Shape,
    layout: Layout,
    /// Built by the first factorisation.
    inverse: Option<Inverse>,
    copies: Copies,
    factored: bool,
}

/// The inverse is a matrix of a few diagonals, and is applied as such.
struct Inverse {
    matrix: SparseMatrix,
    /// For each of its entries, one more than the position in its row of the entry that it
    /// replaces, or zero if that is not stored.
    sources: Vec<u32>,
    strips: strips::Layout,
    single: Values<f32>,
    double: Values<f64>,
    /// The largest entry, if the rows fit single precision.
    unit: Option<f64>,
    /// A block and its inverse, for each thread.
    work: Vec<f64>,
}

impl BlockJacobi {
    /// Finds the blocks of this pattern.
    pub fn new(pattern: &SparseMatrix) -> Self {
        let (layout, copies) = (Layout::detect(pattern), Copies::default());
        Self { shape: pattern.shape(), layout, inverse: None, copies, factored: false }
    }
}

impl Inverse {
    fn new(pattern: &SparseMatrix, layout: Layout) -> Result<Self, FactorError> {
        let (size, n) = (pattern.size(), layout.species);
        check_memory(48.0 * (size * n) as f64).or(Err(FactorError::OutOfMemory))?;
        let (mut columns, mut sources) =
            (Vec::with_capacity(size * n), Vec::with_capacity(size * n));
        for row in 0..size {
            let (point, stored, mut next) = (layout.locate(row).0, pattern.columns_of(row), 0);
            for column in (0..n).map(|t| layout.index(point, t) as u32) {
                next += stored[next..].iter().take_while(|&&j| j < column).count();
                sources.push(if stored.get(next) == Some(&column) { next as u32 + 1 } else { 0 });
                columns.push(column);
            }
        }
        let starts: Vec<_> = (0..=size).map(|row| row * n).collect();
        let matrix = SparseMatrix::from_unsorted_rows(&starts, &mut columns);
        let strips = strips::Layout::new(&matrix);
        let (single, double) = (Values::new(&strips), Values::new(&strips));
        let threads = if worth_threads(size * n) { thread_count() } else { 1 };
        let work = vec![0.0; threads * 2 * n * n];
        Ok(Self { matrix, sources, strips, single, double, unit: None, work })
    }

    fn invert_blocks(
        &mut self,
        layout: Layout,
        matrix: &SparseMatrix,
        shift: [f64; 2],
    ) -> Result<(), FactorError> {
        let Layout { points, species: n, .. } = layout;
        let (blocks, values) =
            (Blocks { layout, matrix, shift, sources: &self.sources }, self.matrix.values_mut());
        if layout.is_interleaved() {
            blocks.invert(0..points, &mut [values], &mut self.work)?;
        } else {
            let mut all = values.chunks_exact_mut(n * points);
            let mut fields: Fields<'_> = from_fn(|_| all.next().unwrap_or_default());
            blocks.invert(0..points, &mut fields[..n], &mut self.work)?;
        }
        self.unit = single_unit(self.matrix.values().chunks_exact(n).map(largest_magnitude));
        Ok(())
    }
}

/// The inverse's values for some points: all together, or one slice for each species.
type Fields<'a> = [&'a mut [f64]; MOST_SPECIES];

/// The blocks of a matrix.
#[derive(Clone, Copy)]
struct Blocks<'a> {
    layout: Layout,
    matrix: &'a SparseMatrix,
    shift: [f64; 2],
    sources: &'a [u32],
}

impl Blocks<'_> {
    /// Takes a thread for each two blocks of `work`.
    fn invert(
        self,
        points: Range<usize>,
        fields: &mut [&mut [f64]],
        work: &mut [f64],
    ) -> Result<(), FactorError> {
        let (n, threads) = (self.layout.species, work.len() / (2 * self.layout.species.pow(2)));
        if threads == 1 {
            return in_lanes(
                #[inline(always)]
                || unrolled!(n in [1, 2, 3], self.invert_in_turn(n, points, fields, work)),
            );
        }
        let (count, share) = (fields.len(), points.len() * (threads / 2) / threads);
        let mut fronts: Fields<'_> = from_fn(|s| {
            let front =
                fields.get_mut(s).and_then(|field| field.split_off_mut(..share * n * n / count));
            front.unwrap_or_default()
        });
        let (middle, work) = (points.start + share, work.split_at_mut(threads / 2 * 2 * n * n));
        let (early, late) = both(
            n * n * self.layout.points,
            || self.invert(points.start..middle, &mut fronts[..count], work.0),
            || self.invert(middle..points.end, fields, work.1),
        );
        early.and(late)
    }

    #[inline(always)]
    fn invert_in_turn(
        self,
        n: usize,
        points: Range<usize>,
        fields: &mut [&mut [f64]],
        work: &mut [f64],
    ) -> Result<(), FactorError> {
        let Self { layout, matrix, shift: [identity, factor], sources } = self;
        let (block, inverse) = work[..2 * n * n].split_at_mut(n * n);
        for (k, point) in points.enumerate() {
            for s in 0..n {
                let row = layout.index(point, s);
                let (values, sources) =
                    (&matrix.values()[matrix.row(row)], &sources[row * n..][..n]);
                for t in 0..n {
                    block[s * n + t] =
                        factor * values.get((sources[t] as usize).wrapping_sub(1)).unwrap_or(&0.0);
                }
                block[s * n + s] += identity;
            }
            invert(n, block, inverse)
                .ok_or(FactorError::Singular { row: layout.index(point, 0) })?;
            for s in 0..n {
                let (field, row) = if layout.is_interleaved() { (0, k * n + s) } else { (s, k) };
                fields[field][row * n..][..n].copy_from_slice(&inverse[s * n..][..n]);
            }
        }
        Ok(())
    }
}

fn multiply<T: Real>(layout: &strips::Layout, values: &Values<T>, rhs: &[T], x: &mut [T]) {
    let matrix = Shifted { layout, values, identity: T::default(), factor: T::of(1.0) };
    sweep_in(x.len(), [x], |rows, [x]| {
        matrix.multiply(rows, rhs, x);
        []
    });
}

impl BlockJacobi {
    /// Factorises `shift[0] * I + shift[1] * matrix`.
    fn update(&mut self, matrix: &SparseMatrix, shift: [f64; 2]) -> Result<(), FactorError> {
        self.factored = false;
        self.shape.check(matrix)?;
        matrix.check_finite()?;
        let inverse = match &mut self.inverse {
            Some(inverse) => inverse,
            empty => empty.insert(Inverse::new(matrix, self.layout)?),
        };
        inverse.invert_blocks(self.layout, matrix, shift)?;
        self.copies.outdate();
        self.factored = true;
        Ok(())
    }
}

impl Factorization for BlockJacobi {
    fn factor(&mut self, matrix: &SparseMatrix) -> Result<(), FactorError> {
        self.update(matrix, [0.0, 1.0])
    }

    fn factor_shifted(
        &mut self,
        matrix: &SparseMatrix,
        gamma: f64,
    ) -> Option<Result<(), FactorError>> {
        Some(self.update(matrix, [1.0, -gamma]))
    }

    fn solve(&mut self, rhs: &[f64], x: &mut [f64]) {
        if self.shape.admits(self.factored, rhs, x)
            && let Some(Inverse { matrix, strips, double, .. }) = &mut self.inverse
        {
            if self.copies.must_renew(Precision::Double) {
                double.load(strips, matrix, 1.0);
            }
            multiply(strips, double, rhs, x);
        }
    }

    fn solve_single(&mut self, rhs: &[f32], x: &mut [f32]) -> bool {
        let fits = self.factored && [rhs.len(), x.len()] == [self.shape.size; 2];
        let (true, Some(Inverse { matrix, strips, single, unit: Some(unit), .. })) =
            (fits, &mut self.inverse)
        else {
            return false;
        };
        if self.copies.must_renew(Precision::Single) {
            single.load(strips, matrix, unit.recip());
        }
        multiply(strips, single, rhs, x);
        true
    }

    fn forget(&mut self) {
        self.copies = Copies::default();
        self.factored = false;
    }

    fn cost(&self) -> Cost {
        let (size, species) = (self.shape.size as f64, self.layout.species as f64);
        let strips = self.inverse.as_ref().filter(|_| self.factored).map(|it| it.strips.strips());
        let stored =
            strips.map_or(size * self.layout.diagonals() as f64, |s| (strips::HEIGHT * s) as f64);
        let width = self.copies.width();
        let inversion = if self.layout.species <= 2 {
            1.5 * species * species
        } else {
            20.0 + species * (8.0 + 0.3 * species)
        };
        Cost {
            factor: 100.0
                + 0.3 * self.shape.entries as f64
                + size * (inversion + 3.0 * species)
                + 0.4 * width * stored,
            solve: 20.0
                + width * (0.14 * size + 0.105 * stored)
                + beyond_cache(4.0 * width * (stored + 2.0 * size)),
            bytes: 20.0 * size * species + 4.0 * width * stored,
        }
    }
}
