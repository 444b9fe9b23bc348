//! The stored steps of a run, and the polynomials through them.

use std::collections::VecDeque;
use std::ops::Range;

use limm_linalg::kernels::sweep;

use crate::model::Transition;
use crate::step::{NODES, lagrange};

/// A stored state. Single precision halves the memory, where the tolerances cannot tell.
#[derive(Debug)]
pub(super) enum Stored {
    Single(Vec<f32>),
    Double(Vec<f64>),
}

impl Stored {
    pub(super) fn to_vec(&self) -> Vec<f64> {
        match self {
            Self::Single(y) => y.iter().map(|&y| y.into()).collect(),
            Self::Double(y) => y.clone(),
        }
    }

    /// Adds a multiple of the part from `start` on to `out`.
    #[inline(always)]
    fn add_to(&self, weight: f64, start: usize, out: &mut [f64]) {
        match self {
            Self::Single(y) => {
                out.iter_mut().zip(&y[start..]).for_each(|(out, &y)| *out += weight * f64::from(y))
            }
            Self::Double(y) => {
                out.iter_mut().zip(&y[start..]).for_each(|(out, &y)| *out += weight * y)
            }
        }
    }
}

/// The solution at the end of a step, or just after a transition.
#[derive(Debug)]
pub(super) struct Node {
    pub(super) t: f64,
    pub(super) y: Stored,
    /// That of the step which ends here.
    pub(super) order: usize,
    /// The transitions of the whole run up to here.
    pub(super) transitions: usize,
    /// The transition that leads to this node. Its state is not kept, since it is the last node's.
    pub(super) opening: Option<Box<Transition>>,
}

impl Node {
    /// Its memory, in halves of a state.
    pub(super) fn weight(&self) -> usize {
        let state = match self.y {
            Stored::Single(_) => 1,
            Stored::Double(_) => 2,
        };
        if self.opening.is_some() { state + 2 } else { state }
    }
}

/// Successive nodes of a run.
#[derive(Debug)]
pub(super) struct Window {
    nodes: VecDeque<Node>,
    /// The event that has ended the run at the last node, if one has.
    ending: Option<Transition>,
}

/// The nodes between two transitions.
pub(super) type Piece = Range<usize>;

impl Window {
    /// There must be at least one node.
    pub(super) fn new(nodes: VecDeque<Node>, ending: Option<Transition>) -> Self {
        Self { nodes, ending }
    }

    pub(super) fn nodes(&self) -> &VecDeque<Node> {
        &self.nodes
    }

    pub(super) fn ending(&self) -> Option<&Transition> {
        self.ending.as_ref()
    }

    pub(super) fn start(&self) -> f64 {
        self.nodes[0].t
    }

    pub(super) fn end(&self) -> f64 {
        self.nodes[self.nodes.len() - 1].t
    }

    pub(super) fn last_piece(&self) -> Piece {
        self.piece_before(self.nodes.len())
    }

    /// The piece that ends just before this node.
    pub(super) fn piece_before(&self, end: usize) -> Piece {
        (0..end).rev().find(|&i| self.nodes[i].opening.is_some()).unwrap_or(0)..end
    }

    /// The node that ends the step in which `t` lies.
    fn step_end(&self, piece: &Piece, t: f64) -> usize {
        let forward = self.nodes[piece.start].t < self.nodes[piece.end - 1].t;
        let passed = |node: &Node| if forward { node.t < t } else { node.t > t };
        self.nodes.partition_point(passed).max(piece.start + 1).min(piece.end - 1)
    }

    pub(super) fn order_at(&self, piece: &Piece, t: f64) -> usize {
        self.nodes[self.step_end(piece, t)].order
    }

    /// Writes the state at `t`, to the order of the step there.
    pub(super) fn interpolate(&self, piece: &Piece, t: f64, out: &mut [f64]) {
        let end = self.step_end(piece, t);
        let count = (self.nodes[end].order + 1).min(piece.len());
        let first = (end + 1).saturating_sub(count).max(piece.start);
        let nodes = self.nodes.range(first..first + count);
        let origin = self.nodes[end].t;
        let unit = self.nodes[first + count - 1].t - self.nodes[first].t;
        let mut times = [0.0; NODES];
        times
            .iter_mut()
            .zip(nodes.clone())
            .for_each(|(time, node)| *time = (node.t - origin) / unit);
        let weights =
            if count > 1 { lagrange(&times[..count], (t - origin) / unit) } else { [1.0; NODES] };
        sweep(
            out.len(),
            [out],
            #[inline(always)]
            |range, [out]| {
                out.fill(0.0);
                for (node, weight) in nodes.clone().zip(weights) {
                    node.y.add_to(weight, range.start, out);
                }
                []
            },
        );
    }

    /// The time that this many steps take on the way back from `t`. Near the start of the piece, they
    /// are counted from there.
    pub(super) fn pace(&self, piece: &Piece, t: f64, steps: usize) -> f64 {
        let end = self.step_end(piece, t);
        let first = end.saturating_sub(steps).max(piece.start);
        let last = (first + steps).min(piece.end - 1);
        (self.nodes[last].t - self.nodes[first].t).abs()
    }
}
