//! The matrix on one grid, and its point-block Gauss-Seidel smoother.

use std::array::from_fn;
use std::ops::Range;

use super::grids::Grid;
use super::product::{Accumulator, Operator, add_scaled};
use super::sharing::{Relaxation, independent_runs, relax_all, share_out};
use crate::precondition::blocks::invert;
use crate::rows::Rows;

/// The smoother raises a diagonal entry to this share of the rest of its row, so that strong
/// advection or growth cannot make it blow up.
const LEAST_DIAGONAL: f64 = 0.7;

type Block<const B: usize> = [[f64; B]; B];

/// The matrix is the sum of transport, which keeps the species apart, and a block at each point.
pub struct Level<const B: usize> {
    pub transport: Operator<B>,
    pub blocks: Vec<Block<B>>,
    pub interpolation: Rows<f64>,
    /// The transpose of the finer level's interpolation.
    restriction: Rows<f64>,
    /// How many of its neighbours come before each point.
    earlier: Vec<u32>,
    /// Long runs of points, no two of which are neighbours.
    runs: Vec<Range<usize>>,
    /// No two points from this one on are neighbours.
    independent: usize,
    /// By columns, so that their products vectorise.
    inverses: Vec<Block<B>>,
    /// What the smoother adds to the diagonal, if `raised`. Otherwise its memory is never touched.
    raises: Vec<[f64; B]>,
    raised: bool,
    pub rhs: Vec<[f64; B]>,
    pub x: Vec<[f64; B]>,
    residual: Vec<[f64; B]>,
}

impl<const B: usize> Level<B> {
    pub fn new(grid: Grid, finer: Option<&Self>) -> Self {
        let Grid { neighbours, interpolation } = grid;
        let n = neighbours.count();
        let earlier = |i| neighbours.row(i).filter(|&(j, ())| j < i).count() as u32;
        let (earlier, (runs, independent)) =
            ((0..n).map(earlier).collect(), independent_runs(&neighbours));
        let Rows { starts, columns, .. } = neighbours;
        let neighbours = Rows { starts, values: vec![[0.0; B]; columns.len()], columns };
        let (vector, blocks) = (|| vec![[0.0; B]; n], || vec![[[0.0; B]; B]; n]);
        Self {
            transport: Operator { diagonal: vector(), neighbours },
            blocks: blocks(),
            interpolation,
            restriction: finer.map_or_else(Rows::default, |finer| finer.interpolation.transpose(n)),
            earlier,
            runs,
            independent,
            inverses: blocks(),
            raises: vector(),
            raised: false,
            rhs: vector(),
            x: vector(),
            residual: vector(),
        }
    }

    /// Takes the Galerkin product of the finer transport. The blocks are lumped instead, which
    /// keeps the species apart between points.
    pub fn project(&mut self, finer: &Self, work: &mut Accumulator<B>) {
        let sums = &mut self.x[..];
        sums.fill([0.0; B]);
        for i in 0..sums.len() {
            let restriction = self.restriction.row(i);
            finer.transport.coarse_row(restriction, &finer.interpolation, work, |j, w, value| {
                add_scaled(&mut sums[j], w, value);
            });
            self.transport.diagonal[i] = std::mem::replace(&mut sums[i], [0.0; B]);
            for (j, entry) in self.transport.neighbours.row_mut(i) {
                *entry = std::mem::replace(&mut sums[j], [0.0; B]);
            }
        }
        self.blocks.fill([[0.0; B]; B]);
        for (i, block) in finer.blocks.iter().enumerate() {
            let reach: f64 = finer.interpolation.row(i).map(|(_, weight)| weight).sum();
            for (j, weight) in finer.interpolation.row(i) {
                (0..B).for_each(|s| add_scaled(&mut self.blocks[j][s], weight * reach, block[s]));
            }
        }
    }

    /// Returns the most that a point depends on its neighbours, from 0 to about 1, or else the
    /// point whose block is singular.
    pub fn prepare_smoother(&mut self) -> Result<f64, usize> {
        let dependence = self.invert_blocks()?;
        if !self.raised {
            return Ok(dependence);
        }
        self.upwind();
        self.invert_blocks()
    }

    /// Adds just the diffusion that removes connections of the wrong sign. Central differences of
    /// strong advection have them, and neither smoothing nor coarse grids can cope.
    fn upwind(&mut self) {
        let Operator { diagonal, neighbours } = &mut self.transport;
        for i in 0..diagonal.len() {
            let signs: [f64; B] = from_fn(|s| (self.blocks[i][s][s] + diagonal[i][s]).signum());
            for there in neighbours.span(i) {
                let (j, value) = (neighbours.columns[there] as usize, neighbours.values[there]);
                let Some(back) = neighbours.position(j, i) else { continue };
                // Diffusion pulls both ways with one sign, and is left alone.
                let opposite = neighbours.values[back];
                let wrong = |s: usize| value[s] * signs[s] > 0.0 && opposite[s] * signs[s] < 0.0;
                let excess = from_fn(|s| if wrong(s) { value[s] } else { 0.0 });
                for (row, entry) in [(i, there), (j, back)] {
                    add_scaled(&mut neighbours.values[entry], -1.0, excess);
                    add_scaled(&mut diagonal[row], 1.0, excess);
                }
            }
        }
    }

    fn invert_blocks(&mut self) -> Result<f64, usize> {
        let mut dependence = 0.0;
        if std::mem::take(&mut self.raised) {
            self.raises.fill([0.0; B]);
        }
        for (i, inverse) in self.inverses.iter_mut().enumerate() {
            let mut pull = [0.0; B];
            for (_, value) in self.transport.neighbours.row(i) {
                add_scaled(&mut pull, 1.0, value.map(f64::abs));
            }
            let mut block = self.blocks[i];
            for s in 0..B {
                let (entry, least) =
                    (block[s][s] + self.transport.diagonal[i][s], LEAST_DIAGONAL * pull[s]);
                block[s][s] = entry;
                if entry.abs() < least {
                    block[s][s] = least.copysign(entry);
                    (self.raises[i][s], self.raised) = (block[s][s] - entry, true);
                }
            }
            let mut rows = [[0.0; B]; B];
            invert(B, block.as_flattened_mut(), rows.as_flattened_mut()).ok_or(i)?;
            *inverse = from_fn(|t| from_fn(|s| rows[s][t]));
            for s in (0..B).filter(|&s| inverse[s][s] != 0.0) {
                // Species in fast equilibrium move as one, so their dependences add up.
                let shared: f64 =
                    (0..B).map(|t| (inverse[s][t] * inverse[t][s]).abs() * pull[t]).sum();
                dependence = (shared / inverse[s][s].abs()).max(dependence);
            }
        }
        Ok(dependence)
    }

    /// The points that have a residual after the forward sweep, and whose values the backward
    /// sweep reads before it writes them.
    pub fn unsettled(&self) -> usize {
        if self.raised { self.x.len() } else { self.independent }
    }

    /// Where a row of the transport crosses the diagonal.
    #[inline(always)]
    fn middle(&self, i: usize) -> usize {
        self.transport.neighbours.starts[i] + self.earlier[i] as usize
    }

    /// `start` less the product of some transport entries with `x`.
    #[inline(always)]
    fn remainder(
        &self,
        mut start: [f64; B],
        span: Range<usize>,
        x: impl Fn(usize) -> [f64; B],
    ) -> [f64; B] {
        for (j, value) in self.transport.neighbours.entries(span) {
            let x = x(j);
            (0..B).for_each(|s| start[s] -= value[s] * x[s]);
        }
        start
    }

    #[inline(always)]
    fn raise(&self, start: [f64; B], i: usize, x: [f64; B]) -> [f64; B] {
        if self.raised { from_fn(|s| start[s] + self.raises[i][s] * x[s]) } else { start }
    }

    #[inline(always)]
    fn solve_block(&self, i: usize, rest: [f64; B]) -> [f64; B] {
        let inverse = &self.inverses[i];
        let mut x = from_fn(|s| inverse[0][s] * rest[0]);
        (1..B).for_each(|t| add_scaled(&mut x, rest[t], inverse[t]));
        x
    }

    /// A forward sweep that starts from zero.
    pub fn smooth_forward(&mut self) {
        let mut x = std::mem::take(&mut self.x);
        relax_all(Forward(self), &mut x, &self.runs);
        self.x = x;
    }

    /// Restricts the residual of the forward sweep, which lies in the entries that it skipped.
    pub fn restrict(&mut self, coarser: &mut Self) {
        let mut residual = std::mem::take(&mut self.residual);
        let unsettled = &mut residual[..self.unsettled()];
        share_out(
            unsettled,
            0,
            #[inline(always)]
            |i, residual| {
                let skipped = self.middle(i)..self.transport.neighbours.starts[i + 1];
                *residual =
                    self.remainder(self.raise([0.0; B], i, self.x[i]), skipped, |j| self.x[j]);
            },
        );
        share_out(
            &mut coarser.rhs,
            0,
            #[inline(always)]
            |i, rhs| {
                let mut sum = [0.0; B];
                for (j, weight) in coarser.restriction.row(i) {
                    let Some(&residual) = unsettled.get(j) else { break };
                    add_scaled(&mut sum, weight, residual);
                }
                *rhs = sum;
            },
        );
        self.residual = residual;
    }

    pub fn correct(&mut self, coarse_x: &[[f64; B]]) {
        let unsettled = self.unsettled();
        share_out(
            &mut self.x[..unsettled],
            0,
            #[inline(always)]
            |i, x| {
                let mut sum = *x;
                self.interpolation.row(i).for_each(|(j, w)| add_scaled(&mut sum, w, coarse_x[j]));
                *x = sum;
            },
        );
    }

    pub fn smooth_backward(&mut self) {
        let mut x = std::mem::take(&mut self.x);
        relax_all(Backward(self), &mut x, &self.runs);
        self.x = x;
    }
}

struct Forward<'a, const B: usize>(&'a Level<B>);

impl<const B: usize> Relaxation<[f64; B]> for Forward<'_, B> {
    const BACKWARD: bool = false;

    #[inline(always)]
    fn relax(&self, i: usize, _: [f64; B], x: impl Fn(usize) -> [f64; B]) -> [f64; B] {
        let Self(level) = self;
        let known = level.transport.neighbours.starts[i]..level.middle(i);
        level.solve_block(i, level.remainder(level.rhs[i], known, x))
    }
}

struct Backward<'a, const B: usize>(&'a Level<B>);

impl<const B: usize> Relaxation<[f64; B]> for Backward<'_, B> {
    const BACKWARD: bool = true;

    #[inline(always)]
    fn relax(&self, i: usize, own: [f64; B], x: impl Fn(usize) -> [f64; B]) -> [f64; B] {
        let Self(level) = self;
        let start = level.raise(level.rhs[i], i, own);
        level.solve_block(i, level.remainder(start, level.transport.neighbours.span(i), x))
    }
}
