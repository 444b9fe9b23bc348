//! Bisecting for the share of one component's correction at which its own row of the defect vanishes.

/// The search ends at this share of the smaller of the defects at the two ends.
const ENOUGH: f64 = 0.3;

#[derive(Clone, Copy, Debug)]
pub(super) struct Bracket {
    component: usize,
    /// The shares between which the root lies.
    ends: [f64; 2],
    /// The defect after the whole correction, and the size of one that is small enough.
    whole: f64,
    goal: f64,
    /// The share that the component stands at, and the one to try next.
    taken: f64,
    next: f64,
}

impl Bracket {
    /// For a row that the whole correction has left with this defect. None of it is tried first.
    pub(super) fn new(component: usize, whole: f64) -> Self {
        Self { component, ends: [0.0, 1.0], whole, goal: 0.0, taken: 1.0, next: 0.0 }
    }

    pub(super) fn component(&self) -> usize {
        self.component
    }

    /// Takes in the defect without the correction.
    pub(super) fn begin(&mut self, defect: f64) {
        self.goal = ENOUGH * defect.abs().min(self.whole.abs());
        let has_root = self.goal > 0.0 && (defect < 0.0) != (self.whole < 0.0);
        self.next = if has_root { 0.5 } else { 1.0 };
    }

    /// Takes in the defect at the share that was tried.
    pub(super) fn narrow(&mut self, defect: f64) {
        if self.taken < 1.0 && defect.abs() > self.goal {
            self.ends[usize::from((defect < 0.0) == (self.whole < 0.0))] = self.taken;
            self.next = 0.5 * (self.ends[0] + self.ends[1]);
        }
    }

    pub(super) fn give_up(&mut self) {
        self.next = 1.0;
    }

    /// Whether another share is still to be tried.
    pub(super) fn is_open(&self) -> bool {
        self.next != self.taken && self.next < 1.0
    }

    /// The change of the share that this takes.
    pub(super) fn take_move(&mut self) -> f64 {
        self.next - std::mem::replace(&mut self.taken, self.next)
    }
}
