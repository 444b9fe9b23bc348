//! Keeping the latest steps of one pass, and checkpoints before them, within a limit on the memory.

use std::ops::ControlFlow;

use super::trajectory::{Node, Stored, Window};
use crate::sensitivity::Transition;
use crate::{InputError, Reached, Solver, System};

/// The room that is always left to the latest steps, in halves of a state.
const MIN_WINDOW: usize = 20;

/// The steps between checkpoints at first, as a share of the free room. The rest is for the checkpoints
/// themselves, and for the short steps with which a repeat starts.
const STRIDE_SHARE: f64 = 0.65;

/// The share of its tolerance by which rounding may change a stored component.
const ROUNDING: f64 = 0.06;

pub(super) const TOO_LITTLE_MEMORY: InputError = InputError::Unsupported {
    what: "the run cannot be repeated from its checkpoints, since events lie too close to them",
    remedy: "raise Objective::memory, or tighten the tolerances",
};

/// All amounts are [weights](Node::weight).
pub(super) struct Recorder {
    pub(super) window: Window,
    /// The transitions of the whole run so far.
    pub(super) transitions: usize,
    checkpoints: Vec<Node>,
    /// What it may hold, and what it does.
    room: usize,
    held: usize,
    /// What has left the window, and the amount at which the next node becomes a checkpoint.
    dropped: usize,
    due: usize,
    stride: usize,
}

impl Recorder {
    /// Begins with the present state of `run`, which lies after this many transitions.
    pub(super) fn new(run: &mut Solver<impl System>, room: usize, transitions: usize) -> Self {
        let stride = (STRIDE_SHARE * room as f64) as usize;
        let (window, checkpoints) = Default::default();
        let mut recorder = Self {
            window,
            transitions,
            checkpoints,
            room,
            held: 0,
            dropped: 0,
            due: stride,
            stride,
        };
        recorder.keep_present(run);
        recorder
    }

    pub(super) fn observe(
        &mut self,
        run: &mut Solver<impl System>,
        reached: Reached,
    ) -> ControlFlow<()> {
        let is_transition = match reached {
            Reached::Event(event) => run.event(event).resets,
            _ => reached == Reached::Discontinuity,
        };
        if let Some(passage) = run.passage().filter(|_| is_transition) {
            let (t, mut transition) = (run.t(), passage.before.clone());
            let before = Stored::Double(std::mem::take(&mut transition.y));
            if !self.has_reached(t) {
                self.keep(t, before, run.order(), None);
            }
            self.transitions += 1;
            self.keep(t, Stored::Double(passage.y.clone()), 1, Some(Box::new(transition)));
        } else if run.t() == run.last_step()[1] {
            self.keep_present(run);
        }
        ControlFlow::Continue(())
    }

    /// A reset at the very end changes nothing that counts.
    pub(super) fn end_at_event(&mut self, run: &Solver<impl System>, event: usize) {
        if run.event(event).resets {
            self.window.nodes.pop_back();
            self.window.ending = run.passage().map(|passage| passage.before.clone());
        } else {
            self.window.ending = Some(run.transition_at(event));
        }
    }

    /// Ends the pass, which began at the last of the `checkpoints`, and brings those up to date.
    pub(super) fn finish(
        mut self,
        run: &mut Solver<impl System>,
        checkpoints: &mut Vec<Node>,
    ) -> Result<Window, InputError> {
        self.keep_present(run);
        if self.dropped == 0 {
            checkpoints.pop();
            return Ok(self.window);
        }
        while !self.begins_smoothly() {
            self.window.nodes.pop_front().ok_or(TOO_LITTLE_MEMORY)?;
        }
        checkpoints.append(&mut self.checkpoints);
        Ok(self.window)
    }

    fn has_reached(&self, t: f64) -> bool {
        self.window.nodes.back().is_some_and(|last| last.t == t)
    }

    fn keep_present(&mut self, run: &mut Solver<impl System>) {
        if self.has_reached(run.t()) {
            return;
        }
        // Between two close nodes, a polynomial would magnify the rounding.
        let ends_step = run.t() == run.last_step()[1];
        let y = match ends_step && run.rounds_within(ROUNDING) {
            true => Stored::Single(run.y().iter().map(|&y| y as f32).collect()),
            false => Stored::Double(run.y().to_vec()),
        };
        self.keep(run.t(), y, run.order(), None);
    }

    fn keep(&mut self, t: f64, y: Stored, order: usize, opening: Option<Box<Transition>>) {
        let node = Node { t, y, order, transitions: self.transitions, opening };
        self.held += node.weight();
        self.window.nodes.push_back(node);
        while self.held > self.room && self.window.nodes.len() > 1 {
            self.drop_first();
        }
    }

    /// Whether a pass may begin or end at the first node: no transition may be in doubt there.
    fn begins_smoothly(&self) -> bool {
        let nodes = &self.window.nodes;
        nodes.len() >= 2 && nodes.range(..2).all(|node| node.opening.is_none())
    }

    /// Drops the first node, or makes it a checkpoint.
    fn drop_first(&mut self) {
        let most = self.room.saturating_sub(MIN_WINDOW) / 4;
        let is_due = self.dropped >= self.due && most > 0 && self.begins_smoothly();
        let Some(node) = self.window.nodes.pop_front() else { return };
        self.dropped += node.weight();
        if !is_due {
            self.held -= node.weight();
            return;
        }
        self.checkpoints.push(node);
        if self.checkpoints.len() > most {
            let mut is_kept = self.checkpoints.len().is_multiple_of(2);
            self.checkpoints.retain(|node| {
                self.held -= usize::from(is_kept) * node.weight();
                is_kept = !is_kept;
                is_kept
            });
            self.stride = self.stride.saturating_mul(2);
        }
        self.due = self.dropped.saturating_add(self.stride);
    }
}
