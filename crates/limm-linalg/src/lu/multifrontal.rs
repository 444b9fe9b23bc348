//! The numbers of the multifrontal LU.

use super::fronts::{Assembly, Front, Fronts};
use super::panels::{self, Extent, PANEL, Panels};
use super::reserve;
use crate::kernels::in_lanes;
use crate::lanes::Quad;
use crate::{FactorError, SparseMatrix};

/// The factors, and the space to compute them.
pub struct Multifrontal {
    assembly: Assembly,
    panels: Panels,
    /// The position in its front of the row exchanged with each pivot row.
    exchanges: Vec<u32>,
    /// Whether each front has any exchanges.
    exchanged: Vec<bool>,
    scales: Vec<f64>,
    scaled: Vec<f64>,
    /// The current front by columns; in a solve, its part of the solution.
    front: Vec<Quad>,
    /// The blocks that wait for their parents.
    stack: Vec<Quad>,
    /// It ends in four zeros, for the filling of [`Fronts::unknowns`].
    solution: Vec<f64>,
}

impl Multifrontal {
    pub fn new(fronts: &Fronts, pattern: &SparseMatrix) -> Result<Self, FactorError> {
        let n = pattern.size();
        let (mut total, mut widest) = (Extent::default(), 0);
        for block in fronts.list.iter().map(|front| front.block()) {
            let extent = block.extent();
            total.triangles += extent.triangles;
            total.vectors += extent.vectors;
            widest = widest.max(block.size * block.stride() / 4);
        }
        let assembly = fronts.assembly(pattern);
        let (mut panels, mut front, mut stack) = (Panels::default(), Vec::new(), Vec::new());
        panels.reserve(total)?;
        reserve(&mut front, widest)?;
        reserve(&mut stack, assembly.stack_length)?;
        Ok(Self {
            assembly,
            panels,
            exchanges: vec![0; n],
            exchanged: vec![false; fronts.list.len()],
            scales: vec![0.0; n],
            scaled: vec![0.0; pattern.values().len()],
            front,
            stack,
            solution: vec![0.0; n + 4],
        })
    }

    /// Takes a scaled copy of the matrix.
    pub fn load(&mut self, matrix: &SparseMatrix) -> Result<(), FactorError> {
        for row in 0..matrix.size() {
            let (scale, entries) = (matrix.row_scale(row)?, matrix.row(row));
            let scaled = self.scaled[entries.clone()].iter_mut();
            scaled.zip(&matrix.values()[entries]).for_each(|(to, from)| *to = scale * from);
            self.scales[row] = scale;
        }
        Ok(())
    }

    /// Factorises the loaded matrix. `None` if that needs a pivot from outside a front.
    pub fn factor(&mut self, fronts: &Fronts, growth_limit: f64) -> Option<()> {
        let (mut at, mut top, mut assembled) = (Extent::default(), 0, 0);
        for (index, &front) in fronts.list.iter().enumerate() {
            let block = front.block();
            let columns = Quad::flatten_mut(&mut self.front);
            let columns = &mut columns[..block.size * block.stride()];
            columns.fill(0.0);
            let Assembly { entries, entry_columns, children, in_parent, .. } = &self.assembly;
            for ((i, entry), &j) in entries.row(index).zip(&entry_columns[entries.span(index)]) {
                columns[j as usize * block.stride() + i] = self.scaled[entry];
            }
            for child in &children[assembled..][..front.children as usize] {
                top -= child.leftover();
                let (places, leftover) = (&in_parent[child.span()], &self.stack[top..]);
                in_lanes(
                    #[inline(always)]
                    || extend_add(columns, block.stride(), *child, places, leftover),
                );
            }
            assembled += front.children as usize;
            let exchanges = &mut self.exchanges[front.first as usize..];
            self.exchanged[index] = in_lanes(
                #[inline(always)]
                || panels::eliminate(block, columns, exchanges).ok(),
            )?;
            let growth = in_lanes(
                #[inline(always)]
                || {
                    copy_leftover(front, columns, &mut self.stack[top..]);
                    self.panels.store(block, columns, &mut at)
                },
            );
            top += front.leftover();
            (growth <= growth_limit).then_some(())?;
        }
        Some(())
    }

    pub fn solve(&mut self, fronts: &Fronts, rhs: &[f64], x: &mut [f64]) {
        for (value, &row) in self.solution.iter_mut().zip(&fronts.order) {
            *value = self.scales[row as usize] * rhs[row as usize];
        }
        self.solution[x.len()..].fill(0.0);
        let end = in_lanes(
            #[inline(always)]
            || self.forward(fronts),
        );
        in_lanes(
            #[inline(always)]
            || self.backward(fronts, end),
        );
        for (value, &column) in self.solution.iter().zip(&fronts.order) {
            x[column as usize] = *value;
        }
    }

    #[inline(always)]
    fn forward(&mut self, fronts: &Fronts) -> Extent {
        let (mut at, x) = (Extent::default(), &mut self.solution[..]);
        for (&front, &exchanged) in fronts.list.iter().zip(&self.exchanged) {
            let (first, pivots) = (front.first as usize, front.pivots as usize);
            if exchanged {
                (first..first + pivots).for_each(|k| x.swap(k, first + self.exchanges[k] as usize));
            }
            let rest = &fronts.unknowns[front.span()];
            if pivots <= PANEL {
                self.panels.forward_scattered(pivots, x, first, rest, &mut at);
                continue;
            }
            let part = gather(&mut self.front, front, x, rest);
            self.panels.forward(front.block(), part, &mut at);
            x[first..][..pivots].copy_from_slice(&part[..pivots]);
            for (indices, values) in rest.iter().zip(part[pivots..].as_chunks::<4>().0) {
                (0..4).for_each(|lane| x[indices[lane] as usize] = values[lane]);
            }
        }
        at
    }

    #[inline(always)]
    fn backward(&mut self, fronts: &Fronts, mut at: Extent) {
        let x = &mut self.solution[..];
        for &front in fronts.list.iter().rev() {
            let (first, pivots) = (front.first as usize, front.pivots as usize);
            let rest = &fronts.unknowns[front.span()];
            if pivots <= PANEL {
                self.panels.backward_scattered(pivots, x, first, rest, &mut at);
                continue;
            }
            let part = gather(&mut self.front, front, x, rest);
            self.panels.backward(front.block(), part, &mut at);
            x[first..][..pivots].copy_from_slice(&part[..pivots]);
        }
    }
}

/// Adds what a child has left to its parent's `columns`.
#[inline(always)]
fn extend_add(
    columns: &mut [f64],
    stride: usize,
    child: Front,
    places: &[[u32; 4]],
    mut leftover: &[Quad],
) {
    for &j in &places.as_flattened()[..child.rest as usize] {
        let (column, values);
        column = &mut columns[j as usize * stride..][..stride];
        (values, leftover) = leftover.split_at(places.len());
        for (rows, &values) in places.iter().zip(values) {
            if rows[3] - rows[0] == 3 {
                let run = &mut column[rows[0] as usize..];
                (Quad::load(run) + values).store(run);
            } else {
                (0..4).for_each(|lane| column[rows[lane] as usize] += values.lane(lane));
            }
        }
    }
}

#[inline(always)]
fn copy_leftover(front: Front, columns: &[f64], stack: &mut [Quad]) {
    let (block, height) = (front.block(), front.span().len());
    for j in 0..front.rest as usize {
        let column = &columns[(block.pivots + j) * block.stride() + block.pivots..];
        for (to, from) in stack[j * height..][..height].iter_mut().zip(column.as_chunks::<4>().0) {
            // Adding zero keeps this from becoming a call of `memcpy`, which is slow when short.
            *to = Quad::load(from) + Quad::default();
        }
    }
}

/// Copies the unknowns of a front side by side, with zeros after them.
#[inline(always)]
fn gather<'a>(space: &'a mut [Quad], front: Front, x: &[f64], rest: &[[u32; 4]]) -> &'a mut [f64] {
    let (block, first) = (front.block(), front.first as usize);
    let part = &mut Quad::flatten_mut(space)[..block.size + 4];
    Quad::default().store(&mut part[block.size..]);
    part[..block.pivots].copy_from_slice(&x[first..][..block.pivots]);
    for (values, indices) in part[block.pivots..].as_chunks_mut::<4>().0.iter_mut().zip(rest) {
        *values = Quad::gather(x, indices).array();
    }
    part
}
