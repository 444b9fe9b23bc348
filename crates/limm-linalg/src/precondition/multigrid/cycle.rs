//! The levels together: loading a matrix into them, and the V-cycle.

use super::grids;
use super::level::Level;
use super::model::{symmetrize, transport_model};
use super::product::Accumulator;
use super::sharing::share_out;
use crate::precondition::blocks::Layout;
use crate::{Cost, FactorError, SparseMatrix};

/// Where no point depends on its neighbours more than this, smoothing needs no coarser level.
const SMOOTHER_SUFFICES: f64 = 0.4;

/// A [`Hierarchy`] for any number of species.
pub trait Cycle: Send {
    fn update(&mut self, matrix: &SparseMatrix) -> Result<(), FactorError>;
    fn apply(&mut self, rhs: &[f64], x: &mut [f64]);
    fn cost(&self) -> Cost;
}

/// The levels for up to `B` species. Spare species have the identity as their matrix.
pub struct Hierarchy<const B: usize> {
    layout: Layout,
    /// The point of the layout behind each point of the first level.
    points: Vec<u32>,
    /// The inverse of `points`.
    ranks: Vec<u32>,
    /// The factor on the equations of each of those points.
    volumes: Vec<f64>,
    /// For each matrix entry in the order of loading: its species if it goes to the point's block
    /// alone, or else `B` plus its position among the point's neighbours.
    places: Vec<u32>,
    levels: Vec<Level<B>>,
    /// How many levels the latest matrix needs.
    depth: usize,
    work: Accumulator<B>,
}

impl<const B: usize> Hierarchy<B> {
    pub fn new(matrix: &SparseMatrix, layout: Layout) -> Self {
        let mut model = transport_model(matrix, layout);
        let volumes = symmetrize(&mut model);
        let (grids, points) = grids::build(model);
        let volumes = points.iter().map(|&point| volumes[point]).collect();
        let rank = grids::ranks(&points);
        let (mut places, mut position) = (Vec::new(), vec![0; points.len()]);
        for (i, &point) in points.iter().enumerate() {
            grids[0].neighbours.row(i).enumerate().for_each(|(k, (j, ()))| position[j] = k);
            for s in 0..layout.species {
                places.extend(matrix.row_entries(layout.index(point, s)).map(|(column, _)| {
                    let (other, t) = layout.locate(column);
                    (if t == s && other != point { B + position[rank[other]] } else { t }) as u32
                }));
            }
        }
        let mut levels = Vec::new();
        for grid in grids {
            levels.push(Level::new(grid, levels.last()));
        }
        Self {
            layout,
            work: Accumulator::new(points.len()),
            points: points.iter().map(|&point| point as u32).collect(),
            ranks: rank.iter().map(|&rank| rank as u32).collect(),
            volumes,
            places,
            levels,
            depth: 1,
        }
    }

    fn singular(&self, point: usize) -> FactorError {
        FactorError::Singular { row: self.layout.index(self.points[point] as usize, 0) }
    }

    /// Splits the matrix so that the rows of the transport sum to zero.
    fn load(&mut self, matrix: &SparseMatrix) {
        let Level { transport, blocks, .. } = &mut self.levels[0];
        let mut places = self.places.iter();
        for (i, &point) in self.points.iter().enumerate() {
            let span = transport.neighbours.span(i);
            let neighbours = &mut transport.neighbours.values[span];
            neighbours.fill([0.0; B]);
            for s in 0..B {
                let (row, mut outflow) = (&mut blocks[i][s], 0.0);
                *row = [0.0; B];
                if s >= self.layout.species {
                    row[s] = 1.0;
                    continue;
                }
                let values = &matrix.values()[matrix.row(self.layout.index(point as usize, s))];
                for (&value, &place) in values.iter().zip(&mut places) {
                    let value = value * self.volumes[i];
                    if (place as usize) < B {
                        row[place as usize] += value;
                    } else {
                        neighbours[place as usize - B][s] = value;
                        outflow -= value;
                    }
                }
                row[s] -= outflow;
                transport.diagonal[i][s] = outflow;
            }
        }
    }
}

fn v_cycle<const B: usize>(levels: &mut [Level<B>]) {
    let Some((level, coarser)) = levels.split_first_mut() else { return };
    level.smooth_forward();
    if !coarser.is_empty() {
        level.restrict(&mut coarser[0]);
        v_cycle(coarser);
        level.correct(&coarser[0].x);
    }
    level.smooth_backward();
}

impl<const B: usize> Cycle for Hierarchy<B> {
    fn update(&mut self, matrix: &SparseMatrix) -> Result<(), FactorError> {
        self.load(matrix);
        self.depth = 1;
        let mut dependence = self.levels[0].prepare_smoother().map_err(|i| self.singular(i))?;
        while dependence > SMOOTHER_SUFFICES
            && let [finer, level, ..] = &mut self.levels[self.depth - 1..]
        {
            level.project(finer, &mut self.work);
            // A singular coarse level says nothing of the matrix; the cycle does without it.
            let Ok(next) = level.prepare_smoother() else { break };
            dependence = next;
            self.depth += 1;
        }
        // Smoothing can overflow on a matrix that is nothing like diffusion.
        self.levels[0].rhs.fill([1.0; B]);
        v_cycle(&mut self.levels[..self.depth]);
        let broken = self.levels[0].x.iter().position(|x| !x.iter().all(|x| x.is_finite()));
        broken.map_or(Ok(()), |i| Err(self.singular(i)))
    }

    fn apply(&mut self, rhs: &[f64], x: &mut [f64]) {
        let Self { layout, points, ranks, volumes, levels, depth, .. } = self;
        let (layout, species) = (*layout, B.min(layout.species));
        share_out(
            &mut levels[0].rhs,
            0,
            #[inline(always)]
            |i, value| {
                let scaled = |s| volumes[i] * rhs[layout.index(points[i] as usize, s)];
                *value = std::array::from_fn(|s| if s < species { scaled(s) } else { 0.0 });
            },
        );
        v_cycle(&mut levels[..*depth]);
        let found = |point: usize| &levels[0].x[ranks[point] as usize];
        if layout.is_interleaved() && species == B {
            share_out(x.as_chunks_mut().0, 0, |point, value| *value = *found(point));
        } else if layout.is_interleaved() {
            let values = x.chunks_exact_mut(species).enumerate();
            values.for_each(|(point, value)| value.copy_from_slice(&found(point)[..species]));
        } else {
            for (s, part) in x.chunks_exact_mut(layout.points).enumerate() {
                share_out(part, 0, |point, value| *value = found(point)[s]);
            }
        }
    }

    fn cost(&self) -> Cost {
        let (lanes, entries) = (B as f64, self.places.len() as f64);
        let transfer = 2.0 * self.layout.species as f64 * self.points.len() as f64;
        let mut cost = Cost { factor: 4.0 * entries, solve: transfer, bytes: 4.0 * entries };
        let per_entry = 1.05 + 0.3 * lanes;
        for (index, level) in self.levels.iter().enumerate() {
            let points = level.x.len() as f64;
            let links = level.transport.neighbours.columns.len() as f64;
            let weights = level.interpolation.columns.len() as f64;
            cost.bytes += (4.0 + 8.0 * lanes) * links + 24.0 * weights;
            cost.bytes += 16.0 * (lanes * (lanes + 2.0) + 2.0) * points;
            if index < self.depth {
                cost.solve += 2.0 * per_entry * links + (5.0 + lanes * lanes) * points;
                cost.factor += per_entry * links + (20.0 + 0.35 * lanes.powi(3)) * points;
            }
            if index + 1 < self.depth {
                cost.solve += per_entry * weights;
                cost.factor += 3.8 * per_entry * weights * (3.0 + links / points);
            }
        }
        cost.factor += cost.solve;
        cost
    }
}
