//! The levels together: loading a matrix into them, and applying them to a vector.

use std::array::from_fn;

use super::cycle::{CYCLE_WORK, Vectors, gather, has_second_sweep, permute, v_cycle};
use super::grids;
use super::level::{Block, Level, SETUP_WORK};
use super::model::Model;
use super::product::Accumulator;
use super::shifted::Shifted;
use super::stencils::{Census, MOST_PARTS, Stencils, are_equal};
use crate::kernels::{Real, thread_count, worth_threads};
use crate::matrix::scale_of;
use crate::memory::return_freed_memory;
use crate::precision::{Copies, Precision, SINGLE_RANGE};
use crate::precondition::blocks::Layout;
use crate::sharing::{fill_shared, fold_shares};
use crate::{Cost, FactorError};

/// Where no point depends on its neighbours more than this, smoothing needs no coarser level.
const SMOOTHER_SUFFICES: f64 = 0.4;

/// About what the choice of the grids takes and frees again, for each point.
const SCRATCH_BYTES: f64 = 300.0;

/// A [`Hierarchy`] for any number of species.
pub trait Cycle: Send {
    fn update(&mut self, matrix: Shifted<'_>) -> Result<(), FactorError>;
    fn apply(&mut self, rhs: &[f64], x: &mut [f64]);
    fn apply_single(&mut self, rhs: &[f32], x: &mut [f32]) -> bool;
    fn cost(&self) -> Cost;
}

/// The levels for up to `B` species, with their vectors in both precisions.
pub struct Hierarchy<const B: usize> {
    levels: Levels<B>,
    single: Vec<Vectors<f32, B>>,
    double: Vec<Vectors<f64, B>>,
    copies: Copies,
    /// Whether the latest matrix fits single precision.
    fits_single: bool,
    /// The counted work in single and in double precision.
    costs: [Cost; 2],
}

/// Spare species have the identity as their matrix.
struct Levels<const B: usize> {
    layout: Layout,
    /// The factor on the equations of each point. Empty if all are one.
    volumes: Vec<f32>,
    /// The factor on all equations, which brings the largest entry near one.
    scale: f64,
    all: Vec<Level<B>>,
    /// How many levels the latest matrix needs.
    depth: usize,
    /// How many hold the plain Galerkin products of its transport.
    projected: usize,
    /// Whether its transport was a multiple of the one before, and so needed no new products.
    was_rescaled: bool,
    /// Two for each thread.
    scratch: Vec<Accumulator<B>>,
}

impl<const B: usize> Hierarchy<B> {
    pub fn new(matrix: Shifted<'_>, layout: Layout) -> Self {
        let mut model = Model::of_transport(matrix, layout);
        let volumes = model.symmetrize();
        let grids = grids::build(model);
        return_freed_memory(SCRATCH_BYTES * layout.points as f64);
        let all: Vec<_> = grids.into_iter().map(Level::new).collect();
        let threads =
            if worth_threads(SETUP_WORK * B * layout.points) { thread_count() } else { 1 };
        let scratch =
            (0..2 * threads.min(MOST_PARTS)).map(|_| Accumulator::new(layout.points)).collect();
        let levels = Levels {
            layout,
            volumes,
            scale: 1.0,
            all,
            depth: 1,
            projected: 0,
            was_rescaled: true,
            scratch,
        };
        Self {
            single: levels.all.iter().map(Vectors::new).collect(),
            double: levels.all.iter().map(Vectors::new).collect(),
            copies: Copies::default(),
            fits_single: false,
            costs: levels.count(),
            levels,
        }
    }
}

/// The rows of a matrix by point.
#[derive(Clone, Copy)]
struct Points<'a> {
    matrix: Shifted<'a>,
    layout: Layout,
    volumes: &'a [f32],
    scale: f64,
}

impl Points<'_> {
    /// Hands `take` each entry of a point's transport, with its other point and its species. Returns
    /// the diagonal that makes those rows sum to zero, and the block that is left.
    #[inline(always)]
    fn split<const B: usize>(
        self,
        point: usize,
        mut take: impl FnMut(usize, usize, f64),
    ) -> ([f64; B], Block<B>) {
        let (mut outflow, mut block) = ([0.0; B], [[0.0; B]; B]);
        let (factor, species) = (
            self.scale * self.volumes.get(point).map_or(1.0, |&volume| volume.into()),
            B.min(self.layout.species),
        );
        for s in 0..species {
            for (column, value) in self.matrix.row(self.layout.index(point, s)) {
                let ((other, t), value) = (self.layout.locate(column), factor * value);
                if t == s && other != point {
                    take(other, s, value);
                    outflow[s] -= value;
                } else {
                    block[s][t] += value;
                }
            }
            block[s][s] -= outflow[s];
        }
        (species..B).for_each(|s| block[s][s] = 1.0);
        (outflow, block)
    }
}

impl<const B: usize> Levels<B> {
    fn singular(&self, rank: usize) -> FactorError {
        FactorError::Singular { row: self.layout.index(self.all[0].order.points[rank] as usize, 0) }
    }

    /// Splits the matrix into the first level. Where only `gamma` and the reactions have changed,
    /// the transport of each species is a multiple of the old one, and so are its Galerkin products.
    fn load(&mut self, matrix: Shifted<'_>) {
        self.scale = scale_of(&[matrix.largest], 0).unwrap_or(1.0);
        let rows =
            Points { matrix, layout: self.layout, volumes: &self.volumes, scale: self.scale };
        let Level { order, transport, blocks, .. } = &mut self.all[0];
        let (point, rank) =
            (|rank: usize| order.points[rank] as usize, |point: usize| order.ranks[point] as usize);
        let Some(middle) = blocks.len().checked_sub(1).map(|last| last / 2) else { return };
        let ((columns, old), (new, _)) =
            (transport.parts_of(middle), rows.split::<B>(point(middle), |_, _, _| ()));
        let ratios: [f64; B] = from_fn(|s| {
            Some(new[s] / old[columns.earlier][s]).filter(|r| r.is_finite()).unwrap_or(1.0)
        });
        let is_multiple = fold_shares(
            blocks,
            SETUP_WORK * B,
            #[inline(always)]
            |first, blocks| {
                let mut is_multiple = self.projected > 0;
                for (i, block) in (first..).zip(blocks) {
                    let (columns, old) = transport.parts_of(i);
                    (_, *block) = rows.split(point(i), |other, s, value| {
                        let fits = |at: usize| are_equal(value, ratios[s] * old[at][s]);
                        is_multiple =
                            is_multiple && columns.position(rank(other)).is_some_and(fits);
                    });
                }
                is_multiple
            },
            |a, b| a && b,
        );
        if is_multiple {
            self.was_rescaled = true;
            return self.all[..self.projected]
                .iter_mut()
                .for_each(|level| level.transport.scale(ratios));
        }
        let Stencils { shape, values } = transport;
        shape.fill(values, &mut [(); MOST_PARTS], |(), i, columns, values| {
            values.fill([0.0; B]);
            (values[columns.earlier], _) = rows.split(point(i), |other, s, value| {
                columns.position(rank(other)).into_iter().for_each(|at| values[at][s] = value);
            });
        });
        // The first matrix says nothing of the next.
        self.was_rescaled &= self.projected == 0;
        self.projected = 1;
    }

    /// Sets up as many levels as the loaded matrix needs. Returns the largest entry of an inverse.
    fn descend<T: Real>(&mut self, vectors: &mut [Vectors<T, B>]) -> Result<f64, FactorError> {
        let mut largest = 0f64;
        for index in 0..self.all.len() {
            if let [.., finer, level] = &mut self.all[..=index] {
                if index >= self.projected {
                    level.project(finer, &mut self.scratch);
                    self.projected += usize::from(index == self.projected);
                }
                level.lump(finer);
            }
            let inverses = vectors[index].open(&self.all[index]);
            let (survey, is_upwinded) = self.all[index].prepare_smoother(inverses);
            if is_upwinded {
                (self.projected, self.was_rescaled) =
                    (self.projected.min(index), self.was_rescaled && index > 1);
            }
            match survey.singular {
                Some(rank) if index == 0 => return Err(self.singular(rank)),
                // A singular coarse level says nothing of the matrix; the cycle does without it.
                Some(_) => break,
                None => (self.depth, largest) = (index + 1, largest.max(survey.largest)),
            }
            if survey.dependence <= SMOOTHER_SUFFICES {
                break;
            }
        }
        Ok(largest)
    }

    fn invert<T: Real>(&self, vectors: &mut [Vectors<T, B>]) {
        for (level, vectors) in self.all[..self.depth].iter().zip(vectors) {
            level.invert_blocks(vectors.open(level));
        }
    }

    /// Smoothing can overflow on a matrix that is nothing like diffusion.
    fn probe<T: Real>(&self, vectors: &mut [Vectors<T, B>]) -> Result<(), FactorError> {
        fill_shared(&mut vectors[0].rhs, B, |_| [T::of(1.0); B]);
        v_cycle(&self.all[..self.depth], vectors);
        let broken = vectors[0].x.iter().position(|x| !x.iter().all(|x| x.widen().is_finite()));
        broken.map_or(Ok(()), |rank| Err(self.singular(rank)))
    }

    /// Solves with the stored matrix for `factor` times `rhs`.
    fn apply<T: Real>(&self, vectors: &mut [Vectors<T, B>], factor: T, rhs: &[T], x: &mut [T]) {
        let (layout, species, order) =
            (self.layout, B.min(self.layout.species), &self.all[0].order);
        // Unlike the layout's own method, these take no branch for each point.
        let (strides, volumes) = ([layout.index(1, 0), layout.index(0, 1)], &self.volumes[..]);
        gather(
            &mut vectors[0].rhs,
            &order.points,
            CYCLE_WORK * B,
            #[inline(always)]
            move |point| {
                let factor =
                    volumes.get(point).map_or(factor, |&volume| factor * T::of(volume.into()));
                let scaled = |s| factor * rhs[point * strides[0] + s * strides[1]];
                from_fn(|s| if s < species { scaled(s) } else { T::default() })
            },
        );
        v_cycle(&self.all[..self.depth], vectors);
        let (solution, ranks) = (&vectors[0].x[..], &order.ranks[..]);
        if layout.is_interleaved() && species == B {
            permute(x.as_chunks_mut().0, solution, ranks);
        } else if layout.is_interleaved() {
            let values = x.chunks_exact_mut(species).zip(ranks);
            values.for_each(|(value, &rank)| {
                value.copy_from_slice(&solution[rank as usize][..species])
            });
        } else {
            for (s, part) in x.chunks_exact_mut(layout.points).enumerate() {
                gather(part, ranks, CYCLE_WORK, move |rank| solution[rank][s % B]);
            }
        }
    }

    /// The work in single and in double precision.
    fn count(&self) -> [Cost; 2] {
        let (lanes, mut costs) = (B as f64, [Cost::default(); 2]);
        let per_entry = 1.05 + 0.3 * lanes;
        for (index, level) in self.all.iter().enumerate() {
            let (points, transport) = (level.blocks.len() as f64, level.transport.census());
            let weights = level.transfer.as_ref().map(|transfer| transfer.interpolation.census());
            let weights = weights.unwrap_or_default();
            let sweeps =
                if index > 0 && has_second_sweep(&self.all[index - 1], level) { 2.7 } else { 1.7 };
            let links = level.transport.shape.entries() as f64;
            for (cost, width) in costs.iter_mut().zip([1.0, 2.0]) {
                let product = |Census { streamed, stored, runs }| {
                    0.12 * lanes * width * streamed + per_entry * stored + 2.0 * runs
                };
                cost.bytes += (4.0 + 8.0 * lanes) * transport.stored + 24.0 * weights.stored;
                cost.bytes += 72.0 * transport.runs
                    + (20.0 + 8.0 * lanes * lanes + 4.0 * width * lanes * (lanes + 3.0)) * points;
                if index < self.depth {
                    cost.solve += sweeps * product(transport)
                        + (3.0 + 2.0 * lanes + 0.5 * width * lanes * lanes) * points;
                    cost.factor += per_entry * links + (20.0 + 0.35 * lanes.powi(3)) * points;
                }
                if index == 0 {
                    cost.factor += 8.0 * lanes * links;
                }
                if index + 1 < self.depth {
                    let all = weights.streamed + weights.stored;
                    cost.solve += product(weights);
                    let products =
                        if self.was_rescaled { 0.0 } else { 3.8 * (3.0 + links / points) };
                    cost.factor += per_entry * all * (2.0 + products);
                }
            }
        }
        costs.map(|cost| Cost { factor: cost.factor + cost.solve, ..cost })
    }
}

impl<const B: usize> Cycle for Hierarchy<B> {
    /// It prepares the precision that was used last, and leaves the other until it is asked for.
    fn update(&mut self, matrix: Shifted<'_>) -> Result<(), FactorError> {
        let Self { levels, single, double, copies, .. } = self;
        levels.load(matrix);
        copies.outdate();
        let precision = copies.latest;
        let largest = match precision {
            Precision::Single => levels.descend(single),
            Precision::Double => levels.descend(double),
        }?;
        copies.must_renew(precision);
        self.costs = levels.count();
        self.fits_single = largest < SINGLE_RANGE
            && (precision == Precision::Double || levels.probe(single).is_ok());
        if precision == Precision::Single && self.fits_single {
            return Ok(());
        }
        if copies.must_renew(Precision::Double) {
            levels.invert(double);
        }
        levels.probe(double)
    }

    fn apply(&mut self, rhs: &[f64], x: &mut [f64]) {
        if self.copies.must_renew(Precision::Double) {
            self.levels.invert(&mut self.double);
        }
        self.levels.apply(&mut self.double, self.levels.scale, rhs, x);
    }

    fn apply_single(&mut self, rhs: &[f32], x: &mut [f32]) -> bool {
        if self.fits_single {
            if self.copies.must_renew(Precision::Single) {
                self.levels.invert(&mut self.single);
            }
            self.levels.apply(&mut self.single, 1.0, rhs, x);
        }
        self.fits_single
    }

    fn cost(&self) -> Cost {
        self.costs[self.copies.latest as usize]
    }
}
