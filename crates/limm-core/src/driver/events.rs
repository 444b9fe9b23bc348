//! Finding the sign changes of the event functions.
//!
//! Ranks may see different values. Every decision is taken on sums over ranks, and a crossing on one
//! rank counts for all.

use super::watcher::{Root, StartOnRoot, Watcher, sign};
use crate::host::Calls;
use crate::validate::first_non_finite;
use crate::{Callback, Cause, Crossing, Event};

/// More than enough halvings to narrow any step to rounding.
const MAX_ITERATIONS: usize = 200;

/// A function that is this share of its largest value from zero at its event has jumped over zero.
const JUMP: f64 = 1e-2;

/// Writes the state at a time into the vector.
pub(super) type Path<'a> = &'a dyn Fn(f64, &mut [f64]);

/// The search for events along the solution.
#[derive(Debug, Default)]
pub(super) struct Events {
    watchers: Vec<Watcher>,
    /// Every root before this time has been located.
    searched: f64,
    /// The times and numbers of the unreported events, with the next one last.
    pending: Vec<(f64, usize)>,
    /// The values at the far end of the bracket, and at the latest trial time.
    far: Vec<f64>,
    trial: Vec<f64>,
}

impl Events {
    pub(super) fn new(count: usize) -> Self {
        Self {
            watchers: vec![Watcher::default(); count],
            searched: 0.0,
            pending: Vec::with_capacity(count),
            far: vec![0.0; count],
            trial: vec![0.0; count],
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.watchers.is_empty()
    }

    pub(super) fn watchers(&self) -> &[Watcher] {
        &self.watchers
    }

    pub(super) fn searched(&self) -> f64 {
        self.searched
    }

    pub(super) fn clear(&mut self) {
        self.watchers.fill(Watcher::default());
        self.pending.clear();
    }

    /// Goes on from stored watchers. `direction` is that of time.
    pub(super) fn restore(&mut self, watchers: Vec<Watcher>, searched: f64, direction: f64) {
        self.watchers = watchers;
        self.searched = searched;
        self.pending.clear();
        for (event, watcher) in self.watchers.iter().enumerate() {
            self.pending
                .extend(watcher.root.filter(|_| watcher.unreported).map(|root| (root.t, event)));
        }
        self.sort_pending(direction);
    }

    fn sort_pending(&mut self, direction: f64) {
        self.pending.sort_unstable_by(|a, b| {
            (direction * b.0).total_cmp(&(direction * a.0)).then(b.1.cmp(&a.1))
        });
    }

    /// The time of the next unreported event.
    pub(super) fn next_time(&self) -> Option<f64> {
        self.pending.last().map(|&(t, _)| t)
    }

    /// Moves to `t` the next events, if they are within `resolution` of it.
    pub(super) fn draw_to(&mut self, t: f64, resolution: f64) {
        for (at, event) in
            self.pending.iter_mut().rev().take_while(|(at, _)| (*at - t).abs() <= resolution)
        {
            *at = t;
            self.watchers[*event].root.iter_mut().for_each(|root| root.t = t);
        }
    }

    /// The next event at `t` to report.
    pub(super) fn report(&mut self, t: f64) -> Option<usize> {
        let (_, event) = self.pending.pop_if(|(at, _)| *at == t)?;
        self.watchers[event].unreported = false;
        Some(event)
    }

    /// The way in which `event` has crossed at `t`, if it has.
    pub(super) fn crossing(&self, event: usize, t: f64) -> Option<Crossing> {
        let from = self.watchers.get(event).filter(|watcher| watcher.has_root_at(t))?.crossed_from;
        Some(if from < 0.0 { Crossing::Rising } else { Crossing::Falling })
    }

    /// Fills `trial` with the values at `t`.
    fn evaluate(
        &mut self,
        host: &mut Calls<'_>,
        t: f64,
        path: Path<'_>,
        y: &mut [f64],
    ) -> Result<(), Cause> {
        path(t, y);
        host.call(Callback::Event, t, |system, _| system.event_values(t, y, &mut self.trial));
        if let Some(event) = first_non_finite(&self.trial) {
            host.blame(Callback::Event, event);
        }
        host.check()
    }

    /// Takes back the report of an event whose reset failed.
    pub(super) fn postpone(&mut self, event: usize, t: f64) {
        self.pending.push((t, event));
        self.watchers[event].unreported = true;
    }

    /// Begins a search at `t`, where `given` is the state before its algebraic part was polished.
    /// `path` is the tangent, and `ahead` are ever later times on it.
    pub(super) fn start(
        &mut self,
        host: &mut Calls<'_>,
        t: f64,
        ahead: [f64; 3],
        given: Path<'_>,
        path: Path<'_>,
        y: &mut [f64],
    ) -> Result<(), Cause> {
        self.pending.retain(|&(at, _)| at == t);
        self.evaluate(host, t, given, y)?;
        self.far.copy_from_slice(&self.trial);
        self.evaluate(host, ahead[0], given, y)?;
        for (watcher, (&value, &later)) in
            self.watchers.iter_mut().zip(self.far.iter().zip(&self.trial))
        {
            watcher.root.take_if(|root| root.t != t);
            let Some(root) = watcher.root else {
                let start_on_root =
                    (value == 0.0).then_some(StartOnRoot { value, after_event: false });
                *watcher = Watcher { scale: watcher.scale, start_on_root, ..Watcher::default() };
                continue;
            };
            let jumped = root.value.abs() > JUMP * watcher.scale;
            let left_over = if jumped { 0.0 } else { root.value.abs() };
            let noise = (later - value).abs().max(4.0 * left_over);
            let after_event = watcher.crossed_from != 0.0;
            let on_root = value == 0.0 || (after_event && value.abs() <= noise);
            watcher.start_on_root = on_root.then_some(StartOnRoot { value, after_event });
            if !on_root {
                watcher.crossed_from = 0.0;
            }
        }
        self.searched = t;

        self.evaluate(host, t, path, y)?;
        for (watcher, &value) in self.watchers.iter_mut().zip(&self.trial) {
            watcher.start_on_root.iter_mut().for_each(|start_on_root| start_on_root.value = value);
            watcher.root.iter_mut().for_each(|root| root.value = value);
            watcher.value = value;
            watcher.sign = if watcher.start_on_root.is_some() { 0.0 } else { sign(value) };
        }
        for later in ahead {
            self.evaluate(host, later, path, y)?;
            for (watcher, &later) in
                self.watchers.iter_mut().zip(&self.trial).filter(|(watcher, _)| watcher.sign == 0.0)
            {
                watcher.sign = sign(later - watcher.value);
            }
        }
        // A reset that leaves a function at rest on its root was meant to turn it back.
        for (watcher, event) in self.watchers.iter_mut().zip(&host.description().events) {
            if watcher.sign == 0.0 && event.resets {
                watcher.sign = watcher.crossed_from;
            }
            watcher.start_on_root.take_if(|_| watcher.sign == 0.0);
        }
        Ok(())
    }

    /// Searches on toward `end`, until there is an event to report.
    pub(super) fn search_for_next(
        &mut self,
        host: &mut Calls<'_>,
        end: f64,
        path: Path<'_>,
        y: &mut [f64],
    ) -> Result<(), Cause> {
        while self.pending.is_empty() && self.searched != end {
            self.search(host, end, path, y)?;
        }
        Ok(())
    }

    /// Moves the searched time toward `end`, and locates every root on the way. Each root takes only
    /// its own function, so the work is linear in their number.
    fn search(
        &mut self,
        host: &mut Calls<'_>,
        end: f64,
        path: Path<'_>,
        y: &mut [f64],
    ) -> Result<(), Cause> {
        self.evaluate(host, end, path, y)?;
        let mut far = self.clear_of_start(host, end, path, y)?;
        let resolution = 2.0 * f64::EPSILON * (far.abs() + (far - self.searched).abs());
        self.mark_crossings(host);
        let first_cut = self.first_cut(host, [far, resolution], path, y)?;
        if first_cut != far {
            far = first_cut;
            self.evaluate(host, far, path, y)?;
            self.mark_crossings(host);
        }
        for event in 0..self.watchers.len() {
            if self.trial[event] > 0.0 {
                let root = self
                    .narrow(host, event, [far, resolution], path, y)
                    .inspect_err(|_| self.clear())?;
                let watcher = &mut self.watchers[event];
                let crosses =
                    watcher.crosses(host.description().events[event].crossing, root.value);
                watcher.crossed_from = if crosses { watcher.sign } else { 0.0 };
                watcher.root = Some(root);
                watcher.unreported = true;
                self.pending.push((root.t, event));
            }
        }
        // Roots that rounding cannot tell apart are one, at the time by which all have crossed.
        let direction = (far - self.searched).signum();
        self.sort_pending(direction);
        let mut shared = f64::INFINITY;
        for (t, event) in &mut self.pending {
            shared = if (*t - shared).abs() <= 4.0 * resolution { shared } else { *t };
            *t = shared;
            self.watchers[*event].root.iter_mut().for_each(|root| root.t = shared);
        }
        self.sort_pending(direction);
        self.watchers
            .iter_mut()
            .zip(&self.far)
            .for_each(|(watcher, &value)| watcher.move_to(value));
        self.searched = far;
        Ok(())
    }

    /// Moves the values in `trial` to `far`, and leaves there the count of ranks on which each crosses.
    fn mark_crossings(&mut self, host: &mut Calls<'_>) {
        self.far.copy_from_slice(&self.trial);
        for (event, crosses) in self.trial.iter_mut().enumerate() {
            let crossing = host.description().events[event].crossing;
            *crosses =
                if self.watchers[event].crosses(crossing, self.far[event]) { 1.0 } else { 0.0 };
        }
        host.sum_across(&mut self.trial);
    }

    /// The time just past the first root at which the run may leave this step, or else `far`. What the
    /// other functions do beyond it must not count.
    fn first_cut(
        &mut self,
        host: &mut Calls<'_>,
        [far, resolution]: [f64; 2],
        path: Path<'_>,
        y: &mut [f64],
    ) -> Result<f64, Cause> {
        let direction = (far - self.searched).signum();
        let mut first = far;
        for event in 0..self.watchers.len() {
            let Event { terminal, resets, .. } = host.description().events[event];
            if self.trial[event] > 0.0 && (terminal || resets) {
                let t = self.narrow(host, event, [far, resolution], path, y)?.t
                    + direction * 2.0 * resolution;
                first = if direction * t < direction * first { t } else { first };
            }
        }
        Ok(first)
    }

    /// If a function that started on a root has already turned back at `end`, finds a time at which
    /// it was on the side that it set out for. Leaves the values at the returned time in `trial`.
    fn clear_of_start(
        &mut self,
        host: &mut Calls<'_>,
        end: f64,
        path: Path<'_>,
        y: &mut [f64],
    ) -> Result<f64, Cause> {
        self.far.copy_from_slice(&self.trial);
        let lost = |events: &Self, i: usize| {
            let watcher = &events.watchers[i];
            watcher.has_turned_back(events.far[i]) && watcher.sign * events.trial[i] <= 0.0
        };
        let count = self.watchers.len();
        let mut t = end;
        for _ in 0..f64::MANTISSA_DIGITS {
            if !host.any((0..count).any(|i| lost(self, i))) {
                return Ok(t);
            }
            t = self.searched + 0.5 * (t - self.searched);
            self.evaluate(host, t, path, y)?;
        }
        for event in 0..count {
            let turned_back = lost(self, event);
            let watcher = &mut self.watchers[event];
            let recurs = turned_back
                && watcher.start_on_root.is_some_and(|start_on_root| start_on_root.after_event)
                && watcher.watches(host.description().events[event].crossing);
            if host.any(recurs) {
                return Err(Cause::EventsAccumulate { event });
            }
            if turned_back {
                watcher.sign = 0.0;
                watcher.start_on_root = None;
            }
        }
        self.trial.copy_from_slice(&self.far);
        Ok(end)
    }

    /// Narrows the bracket to rounding by the Illinois method, and returns its far end, where the
    /// sign has changed. So a run that starts again from there does not meet the root twice.
    fn narrow(
        &mut self,
        host: &mut Calls<'_>,
        event: usize,
        [far, resolution]: [f64; 2],
        path: Path<'_>,
        y: &mut [f64],
    ) -> Result<Root, Cause> {
        let watcher = &mut self.watchers[event];
        let crossing = host.description().events[event].crossing;
        let mut near = Root { t: self.searched, value: watcher.value };
        let mut far = Root { t: far, value: self.far[event] };
        watcher.scale = watcher.scale.max(near.value.abs());
        let mut far_weight = 1.0;
        let mut last_side = None;
        for iteration in 0..MAX_ITERATIONS {
            let width = far.t - near.t;
            if width.abs() <= 2.0 * resolution {
                break;
            }
            let own = watcher
                .crosses(crossing, far.value)
                .then(|| 1.0 / (1.0 + far_weight * (far.value / near.value).abs()));
            let [sum, count] = host.total(own.map_or([0.0; 2], |share| [share, 1.0]));
            let margin = resolution / width.abs();
            let share = if iteration % 3 == 2 || !(sum >= 0.0) {
                0.5
            } else {
                (sum / count).clamp(margin, 1.0 - margin)
            };
            let mut trial = Root { t: near.t + share * width, value: 0.0 };
            path(trial.t, y);
            host.call(Callback::Event, trial.t, |system, _| {
                system.event_value(event, trial.t, y).map(|value| trial.value = value)
            });
            if !trial.value.is_finite() {
                host.blame(Callback::Event, event);
            }
            let vote = if watcher.crosses(crossing, trial.value) { 1.0 } else { 0.0 };
            let beyond = host.checked([vote])?[0] > 0.0;
            let repeated = last_side.replace(beyond) == Some(beyond);
            far_weight = if !repeated {
                1.0
            } else if beyond {
                2.0 * far_weight
            } else {
                0.5 * far_weight
            };
            if beyond {
                far = trial;
            } else {
                near = trial;
            }
        }
        Ok(far)
    }
}
