//! The matrix on one grid, and its point-block Gauss-Seidel smoother.

use std::array::from_fn;
use std::ops::Range;

use super::grids::Grid;
use super::product::{Accumulator, Operator, add_scaled};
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
    /// Where each row of the transport crosses the diagonal.
    middles: Vec<usize>,
    /// No two points from this one on are neighbours.
    independent: usize,
    inverses: Vec<Block<B>>,
    /// What the smoother adds to the diagonal, if `raised`.
    raises: Vec<[f64; B]>,
    raised: bool,
    pub rhs: Vec<[f64; B]>,
    pub x: Vec<[f64; B]>,
}

impl<const B: usize> Level<B> {
    pub fn new(grid: Grid, finer: Option<&Self>) -> Self {
        let Grid { neighbours, interpolation } = grid;
        let n = neighbours.count();
        let lower = |i| neighbours.row(i).filter(|&(j, ())| j < i).count();
        let middles = (0..n).map(|i| neighbours.starts[i] + lower(i)).collect();
        let pairs = (0..n).flat_map(|i| neighbours.row(i).map(move |(j, ())| i.min(j) + 1));
        let independent = pairs.max().unwrap_or(0);
        let Rows { starts, columns, .. } = neighbours;
        let neighbours = Rows { starts, values: vec![[0.0; B]; columns.len()], columns };
        let (vector, blocks) = (|| vec![[0.0; B]; n], || vec![[[0.0; B]; B]; n]);
        Self {
            transport: Operator { diagonal: vector(), neighbours },
            blocks: blocks(),
            interpolation,
            restriction: finer.map_or_else(Rows::default, |finer| finer.interpolation.transpose(n)),
            middles,
            independent,
            inverses: blocks(),
            raises: vector(),
            raised: false,
            rhs: vector(),
            x: vector(),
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
        self.raised = false;
        for (i, inverse) in self.inverses.iter_mut().enumerate() {
            let mut pull = [0.0; B];
            for (_, value) in self.transport.neighbours.row(i) {
                add_scaled(&mut pull, 1.0, value.map(f64::abs));
            }
            let mut block = self.blocks[i];
            for s in 0..B {
                let (entry, least) =
                    (block[s][s] + self.transport.diagonal[i][s], LEAST_DIAGONAL * pull[s]);
                block[s][s] = if entry.abs() < least { least.copysign(entry) } else { entry };
                self.raises[i][s] = block[s][s] - entry;
                self.raised |= entry.abs() < least;
            }
            invert(B, block.as_flattened_mut(), inverse.as_flattened_mut()).ok_or(i)?;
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

    /// `start` less the product of some transport entries with `x`.
    #[inline(always)]
    fn remainder(&self, start: [f64; B], span: Range<usize>) -> [f64; B] {
        let x = &self.x[..];
        let entries = self.transport.neighbours.entries(span);
        entries.fold(start, |sum, (j, value)| from_fn(|s| sum[s] - value[s] * x[j][s]))
    }

    #[inline(always)]
    fn raise(&self, start: [f64; B], i: usize) -> [f64; B] {
        if self.raised { from_fn(|s| start[s] + self.raises[i][s] * self.x[i][s]) } else { start }
    }

    #[inline(always)]
    fn relax(&mut self, i: usize, start: [f64; B], span: Range<usize>) {
        let (rest, inverse) = (self.remainder(start, span), &self.inverses[i]);
        self.x[i] = from_fn(|s| (0..B).map(|t| inverse[s][t] * rest[t]).sum());
    }

    /// A forward sweep that starts from zero.
    pub fn smooth_forward(&mut self) {
        for i in 0..self.x.len() {
            self.relax(i, self.rhs[i], self.transport.neighbours.starts[i]..self.middles[i]);
        }
    }

    /// Restricts the residual of the forward sweep, which lies in the entries that it skipped.
    pub fn restrict(&self, coarse_rhs: &mut [[f64; B]]) {
        coarse_rhs.fill([0.0; B]);
        for i in 0..self.unsettled() {
            let skipped = self.middles[i]..self.transport.neighbours.starts[i + 1];
            let residual = self.remainder(self.raise([0.0; B], i), skipped);
            self.interpolation
                .row(i)
                .for_each(|(j, w)| add_scaled(&mut coarse_rhs[j], w, residual));
        }
    }

    pub fn correct(&mut self, coarse_x: &[[f64; B]]) {
        for i in 0..self.unsettled() {
            let mut x = self.x[i];
            self.interpolation.row(i).for_each(|(j, w)| add_scaled(&mut x, w, coarse_x[j]));
            self.x[i] = x;
        }
    }

    pub fn smooth_backward(&mut self) {
        for i in (0..self.x.len()).rev() {
            self.relax(i, self.raise(self.rhs[i], i), self.transport.neighbours.span(i));
        }
    }
}
