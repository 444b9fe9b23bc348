//! The stored steps of a run, and the polynomials through them.

use std::collections::VecDeque;
use std::ops::Range;

use crate::sensitivity::Transition;
use crate::step::{NODES, combine_states, lagrange};

/// The solution at the end of a step, or just after a transition.
#[derive(Debug)]
pub(super) struct Node {
    pub(super) t: f64,
    pub(super) y: Vec<f64>,
    /// That of the step which ends here.
    pub(super) order: usize,
    /// The transitions of the whole run up to here.
    pub(super) transitions: usize,
    /// The transition that leads to this node. Its state is not kept, since it is the last node's.
    pub(super) opening: Option<Box<Transition>>,
}

impl Node {
    /// The vectors that it holds.
    pub(super) fn weight(&self) -> usize {
        1 + usize::from(self.opening.is_some())
    }
}

/// Successive nodes of a run.
#[derive(Debug, Default)]
pub(super) struct Window {
    pub(super) nodes: VecDeque<Node>,
    /// The event that has ended the run at the last node, if one has.
    pub(super) ending: Option<Transition>,
}

/// The nodes between two transitions.
pub(super) type Piece = Range<usize>;

impl Window {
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

    /// Writes the state at `t`, to the order of the step there.
    pub(super) fn interpolate(&self, piece: &Piece, t: f64, out: &mut [f64]) {
        let end = self.step_end(piece, t);
        if piece.len() == 1 {
            return out.copy_from_slice(&self.nodes[end].y);
        }
        let count = (self.nodes[end].order + 1).min(piece.len());
        let first = (end + 1).saturating_sub(count).max(piece.start);
        let origin = &self.nodes[end];
        let (mut times, mut states) = ([0.0; NODES], [&origin.y[..]; NODES]);
        let unit = origin.t - self.nodes[end - 1].t;
        let others = (first..first + count).filter(|&i| i != end).map(|i| &self.nodes[i]);
        for (slot, node) in (1..).zip(others) {
            (times[slot], states[slot]) = ((node.t - origin.t) / unit, &node.y);
        }
        let weights = lagrange(&times[..count], (t - origin.t) / unit);
        combine_states(&states, 1.0, &weights[1..count], out);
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
