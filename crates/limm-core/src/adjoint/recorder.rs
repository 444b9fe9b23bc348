//! Keeping the latest steps of one pass, and checkpoints before them, within a limit on the memory.

use std::collections::VecDeque;

use super::trajectory::{Node, Stored, Window};
use crate::driver::Driver;
use crate::host::Calls;
use crate::model::Transition;
use crate::{Error, InputError, Reached};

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
    nodes: VecDeque<Node>,
    /// The event that has ended the run, if one has.
    ending: Option<Transition>,
    /// The transitions of the whole run so far.
    transitions: usize,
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
    pub(super) fn new(host: &mut Calls<'_>, run: &Driver, room: usize, transitions: usize) -> Self {
        let stride = (STRIDE_SHARE * room as f64) as usize;
        let mut recorder = Self {
            nodes: VecDeque::new(),
            ending: None,
            transitions,
            checkpoints: Vec::new(),
            room,
            held: 0,
            dropped: 0,
            due: stride,
            stride,
        };
        recorder.keep_present(host, run);
        recorder
    }

    pub(super) fn transitions(&self) -> usize {
        self.transitions
    }

    pub(super) fn observe(&mut self, host: &mut Calls<'_>, run: &Driver, reached: Reached) {
        let is_transition = match reached {
            Reached::Event(event) => host.description().events[event].resets,
            _ => reached == Reached::Discontinuity,
        };
        if let Some(passage) = run.passage().filter(|_| is_transition) {
            let t = run.t();
            let mut transition = passage.before.clone();
            let before = Stored::Double(std::mem::take(&mut transition.y));
            if !self.has_reached(t) {
                self.keep(t, before, run.position().order(), None);
            }
            self.transitions += 1;
            self.keep(t, Stored::Double(passage.y.clone()), 1, Some(Box::new(transition)));
        } else if ends_step(run) {
            self.keep_present(host, run);
        }
    }

    /// A reset at the very end changes nothing that counts.
    pub(super) fn end_at_event(
        &mut self,
        host: &mut Calls<'_>,
        run: &mut Driver,
        event: usize,
    ) -> Result<(), Error> {
        if host.description().events[event].resets {
            self.nodes.pop_back();
            self.ending = run.passage().map(|passage| passage.before.clone());
        } else {
            self.ending = Some(run.transition_at(host, event).map_err(|cause| run.failure(cause))?);
        }
        Ok(())
    }

    /// Ends the pass, which began at the last of the `checkpoints`, and brings those up to date.
    pub(super) fn finish(
        mut self,
        host: &mut Calls<'_>,
        run: &Driver,
        checkpoints: &mut Vec<Node>,
    ) -> Result<Window, InputError> {
        self.keep_present(host, run);
        if self.dropped == 0 {
            checkpoints.pop();
        } else {
            while !self.begins_smoothly() {
                self.nodes.pop_front().ok_or(TOO_LITTLE_MEMORY)?;
            }
            checkpoints.append(&mut self.checkpoints);
        }
        Ok(Window::new(self.nodes, self.ending))
    }

    fn has_reached(&self, t: f64) -> bool {
        self.nodes.back().is_some_and(|last| last.t == t)
    }

    fn keep_present(&mut self, host: &mut Calls<'_>, run: &Driver) {
        if self.has_reached(run.t()) {
            return;
        }
        let y = run.view().y();
        // Between two close nodes, a polynomial would magnify the rounding.
        let stored = if ends_step(run) && fits_single_precision(host, y, run.norm().weights()) {
            Stored::Single(y.iter().map(|&y| y as f32).collect())
        } else {
            Stored::Double(y.to_vec())
        };
        self.keep(run.t(), stored, run.position().order(), None);
    }

    fn keep(&mut self, t: f64, y: Stored, order: usize, opening: Option<Box<Transition>>) {
        let node = Node { t, y, order, transitions: self.transitions, opening };
        self.held += node.weight();
        self.nodes.push_back(node);
        while self.held > self.room && self.nodes.len() > 1 {
            self.drop_first();
        }
    }

    /// Whether a pass may begin or end at the first node: no transition may be in doubt there.
    fn begins_smoothly(&self) -> bool {
        self.nodes.len() >= 2 && self.nodes.range(..2).all(|node| node.opening.is_none())
    }

    /// Drops the first node, or makes it a checkpoint.
    fn drop_first(&mut self) {
        let most = self.room.saturating_sub(MIN_WINDOW) / 4;
        let is_due = self.dropped >= self.due && most > 0 && self.begins_smoothly();
        let Some(node) = self.nodes.pop_front() else { return };
        self.dropped += node.weight();
        if !is_due {
            self.held -= node.weight();
            return;
        }
        self.checkpoints.push(node);
        if self.checkpoints.len() > most {
            self.thin_checkpoints();
        }
        self.due = self.dropped.saturating_add(self.stride);
    }

    /// Drops every second checkpoint, counted from the newest, which stays.
    fn thin_checkpoints(&mut self) {
        let mut later = self.checkpoints.len();
        self.checkpoints.retain(|node| {
            later -= 1;
            let is_kept = later.is_multiple_of(2);
            if !is_kept {
                self.held -= node.weight();
            }
            is_kept
        });
        self.stride = self.stride.saturating_mul(2);
    }
}

fn ends_step(run: &Driver) -> bool {
    run.t() == run.position().last_step()[1]
}

/// Whether rounding changes no component on any rank by more than its share of the tolerance.
fn fits_single_precision(host: &mut Calls<'_>, y: &[f64], weights: &[f64]) -> bool {
    let limit = ROUNDING / (host.global_size() as f64).sqrt();
    let fits = |(&y, w): (&f64, &f64)| (y - f64::from(y as f32)).abs() * w <= limit;
    // Without an early exit, the loop is vectorised.
    let all_fit = y.iter().zip(weights).map(fits).fold(true, |all, fits| all & fits);
    !host.any(!all_fit)
}
