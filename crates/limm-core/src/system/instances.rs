//! The systems that have been built for different parameters.

use std::ops::{Deref, DerefMut};

/// The most instances that are kept. Differences by more parameters than half of this build anew.
const MAX_INSTANCES: usize = 132;

/// It stands for the current one.
pub(crate) struct Instances<S> {
    kept: Vec<Instance<S>>,
    current: usize,
    clock: u64,
}

struct Instance<S> {
    values: Vec<f64>,
    system: S,
    /// When it was last the current one.
    used: u64,
}

impl<S> Instances<S> {
    pub(super) fn new(values: &[f64], system: S) -> Self {
        let instance = Instance { values: values.to_vec(), system, used: 0 };
        Self { kept: vec![instance], current: 0, clock: 0 }
    }

    /// Makes the system for these values the current one, and builds it if it is not kept.
    pub(super) fn select(&mut self, values: &[f64], build: impl FnOnce() -> S) {
        self.clock += 1;
        self.kept[self.current].used = self.clock;
        if let Some(known) = self.kept.iter().position(|instance| instance.values == values) {
            self.current = known;
            return;
        }
        if self.kept.len() >= MAX_INSTANCES.min(2 * values.len() + 4) {
            let least_recent = (0..self.kept.len()).min_by_key(|&i| self.kept[i].used);
            self.kept.swap_remove(least_recent.unwrap_or(0));
        }
        self.kept.push(Instance { values: values.to_vec(), system: build(), used: self.clock });
        self.current = self.kept.len() - 1;
    }
}

impl<S> Deref for Instances<S> {
    type Target = S;

    fn deref(&self) -> &S {
        &self.kept[self.current].system
    }
}

impl<S> DerefMut for Instances<S> {
    fn deref_mut(&mut self) -> &mut S {
        &mut self.kept[self.current].system
    }
}
