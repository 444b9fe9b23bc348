//! The numbers of the multifrontal LU.

use super::fronts::{Assembly, Front, Fronts};
use super::panels::{self, Extent, PANEL, Panels, Room};
use super::reserve;
use super::subtrees::{self, Progress};
use crate::kernels::in_lanes;
use crate::lanes::Quad;
use crate::sharing::both;
use crate::{FactorError, SparseMatrix};

/// The factors, and the space to compute them.
pub struct Multifrontal {
    assembly: Assembly,
    panels: Panels,
    /// The position in its front of the row exchanged with each pivot row, front by front.
    exchanges: Vec<u32>,
    /// Whether each front has any exchanges.
    exchanged: Vec<bool>,
    scales: Vec<f64>,
    scaled: Vec<f64>,
    /// For the fronts outside the subtrees.
    space: Space,
    subtrees: Vec<Subtree>,
    /// It ends in four zeros, for the filling of [`Fronts::unknowns`].
    solution: Vec<f64>,
}

/// What one thread works in.
#[derive(Default)]
struct Space {
    /// The current front by columns; in a solve, its part of the solution.
    front: Vec<Quad>,
    /// The blocks that wait for their parents.
    stack: Vec<Quad>,
    top: usize,
}

struct Subtree {
    start: Progress,
    end: Progress,
    space: Space,
}

/// What a factorisation reads.
#[derive(Clone, Copy)]
struct Input<'a> {
    fronts: &'a Fronts,
    assembly: &'a Assembly,
    scaled: &'a [f64],
    growth_limit: f64,
}

/// What it writes, from `start` on.
struct Output<'a> {
    start: Progress,
    panels: Room<'a>,
    exchanges: &'a mut [u32],
    exchanged: &'a mut [bool],
}

impl Output<'_> {
    fn split(&mut self, at: Progress) -> (Output<'_>, Output<'_>) {
        let panels = self.panels.split(at.panels_since(self.start));
        let exchanges = self.exchanges.split_at_mut(at.pivots - self.start.pivots);
        let exchanged = self.exchanged.split_at_mut(at.fronts - self.start.fronts);
        (
            Output {
                start: self.start,
                panels: panels.0,
                exchanges: exchanges.0,
                exchanged: exchanged.0,
            },
            Output { start: at, panels: panels.1, exchanges: exchanges.1, exchanged: exchanged.1 },
        )
    }
}

impl Space {
    /// For the fronts of `list`, the first of which has `children` at its start.
    fn new(list: &[Front], mut children: &[Front]) -> Result<Self, FactorError> {
        let (mut space, mut widest, mut height, mut highest) = (Self::default(), 0, 0, 0);
        for front in list {
            let own;
            (own, children) = children.split_at(front.children as usize);
            height =
                height + front.leftover() - own.iter().map(|child| child.leftover()).sum::<usize>();
            highest = highest.max(height);
            widest = widest.max(front.size() * front.block().stride() / 4);
        }
        reserve(&mut space.front, widest)?;
        reserve(&mut space.stack, highest)?;
        Ok(space)
    }

    /// Factorises the fronts from the start of `output` up to number `end`.
    fn factor(&mut self, input: Input<'_>, mut output: Output<'_>, end: usize) -> Option<()> {
        let Assembly { entries, entry_columns, children, in_parent } = input.assembly;
        let (mut at, mut pivots, mut assembled) = (Extent::default(), 0, output.start.children);
        for (index, exchanged) in (output.start.fronts..end).zip(output.exchanged) {
            let (front, block) = (input.fronts.list[index], input.fronts.list[index].block());
            let columns = Quad::flatten_mut(&mut self.front);
            let columns = &mut columns[..block.size * block.stride()];
            columns.fill(0.0);
            for ((i, entry), &j) in entries.row(index).zip(&entry_columns[entries.span(index)]) {
                columns[j as usize * block.stride() + i] = input.scaled[entry];
            }
            for child in &children[assembled..][..front.children as usize] {
                self.top -= child.leftover();
                let (places, leftover) = (&in_parent[child.span()], &self.stack[self.top..]);
                in_lanes(
                    #[inline(always)]
                    || extend_add(columns, block.stride(), *child, places, leftover),
                );
            }
            let exchanges = &mut output.exchanges[pivots..];
            (pivots, assembled) = (pivots + block.pivots, assembled + front.children as usize);
            *exchanged = in_lanes(
                #[inline(always)]
                || panels::eliminate(block, columns, exchanges).ok(),
            )?;
            let growth = in_lanes(
                #[inline(always)]
                || {
                    copy_leftover(front, columns, &mut self.stack[self.top..]);
                    output.panels.store(block, columns, &mut at)
                },
            );
            self.top += front.leftover();
            (growth <= input.growth_limit).then_some(())?;
        }
        Some(())
    }
}

/// Leaves the block of each subtree's root on its own stack.
fn factor_subtrees(
    subtrees: &mut [Subtree],
    input: Input<'_>,
    mut output: Output<'_>,
) -> Option<()> {
    match subtrees {
        [] => Some(()),
        [Subtree { start, end, space }] => {
            space.top = 0;
            space.factor(input, output.split(*start).1, end.fronts)
        }
        _ => {
            let (early, late) = subtrees.split_at_mut(subtrees.len() / 2);
            let (front, back) = output.split(late[0].start);
            let (early, late) = both(
                usize::MAX,
                || factor_subtrees(early, input, front),
                || factor_subtrees(late, input, back),
            );
            early.and(late)
        }
    }
}

impl Multifrontal {
    pub fn new(fronts: &Fronts, pattern: &SparseMatrix) -> Result<Self, FactorError> {
        let (n, assembly, mut panels) =
            (pattern.size(), fronts.assembly(pattern), Panels::default());
        panels.reserve(
            fronts.list.iter().copied().fold(Progress::default(), Progress::after).panels,
        )?;
        let subtree = |[start, end]: [Progress; 2]| {
            let space = Space::new(
                &fronts.list[start.fronts..end.fronts],
                &assembly.children[start.children..],
            )?;
            Ok(Subtree { start, end, space })
        };
        Ok(Self {
            subtrees: subtrees::choose(fronts)
                .into_iter()
                .map(subtree)
                .collect::<Result<_, _>>()?,
            space: Space::new(&fronts.list, &assembly.children)?,
            assembly,
            panels,
            exchanges: vec![0; n],
            exchanged: vec![false; fronts.list.len()],
            scales: vec![0.0; n],
            scaled: vec![0.0; pattern.values().len()],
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
        let Self { assembly, scaled, panels, exchanges, exchanged, space, subtrees, .. } = self;
        let (input, mut at) =
            (Input { fronts, assembly, scaled, growth_limit }, Progress::default());
        let mut output = Output { start: at, panels: panels.room(), exchanges, exchanged };
        factor_subtrees(subtrees, input, output.split(at).1)?;
        space.top = 0;
        for Subtree { start, end, space: own } in subtrees {
            space.factor(input, output.split(at).1, start.fronts)?;
            space.stack[space.top..][..own.top].copy_from_slice(&own.stack[..own.top]);
            (space.top, at) = (space.top + own.top, *end);
        }
        space.factor(input, output.split(at).1, fronts.list.len())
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
        let (mut at, mut done, x) = (Extent::default(), 0, &mut self.solution[..]);
        for (&front, &exchanged) in fronts.list.iter().zip(&self.exchanged) {
            let (first, pivots) = (front.first as usize, front.pivots as usize);
            if exchanged {
                (0..pivots)
                    .for_each(|k| x.swap(first + k, first + self.exchanges[done + k] as usize));
            }
            done += pivots;
            let rest = &fronts.unknowns[front.span()];
            if pivots <= PANEL {
                self.panels.forward_scattered(pivots, x, first, rest, &mut at);
                continue;
            }
            let part = gather(&mut self.space.front, front, x, rest);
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
            let part = gather(&mut self.space.front, front, x, rest);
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
