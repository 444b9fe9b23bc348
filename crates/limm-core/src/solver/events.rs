//! Finding the sign changes of the event functions.
//!
//! Ranks may see different values. Every decision is taken on sums over ranks, and a crossing on one
//! rank counts for all.

use serde::{Deserialize, Serialize};

use crate::host::Calls;
use crate::{Callback, Cause, Crossing};

/// More than enough halvings to narrow any step to rounding.
const MAX_ITERATIONS: usize = 200;

/// A function that is this share of its largest value from zero at its event has jumped over zero.
const JUMP: f64 = 1e-2;

/// One event function at the time up to which the solution has been searched.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Watcher {
    value: f64,
    /// The largest magnitude that it has had.
    #[serde(default)]
    scale: f64,
    /// The side that the function is on; zero if unknown.
    sign: f64,
    /// Set while the function is still leaving a root at which the run started.
    departure: Option<Departure>,
    /// The side that it came from if it has crossed at the searched time, and else zero.
    crossed_from: f64,
    /// Whether that crossing is still to be reported.
    unreported: bool,
}

/// A start on a root. The value there is rounding error, so the slope tells the side.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Departure {
    value: f64,
    /// Whether this very event caused the start.
    after_event: bool,
}

impl Watcher {
    fn crosses(&self, crossing: Crossing, value: f64) -> bool {
        self.watches(crossing) && self.departure.is_none() && self.sign * value <= 0.0
    }

    fn watches(&self, crossing: Crossing) -> bool {
        match crossing {
            Crossing::Rising => self.sign < 0.0,
            Crossing::Falling => self.sign > 0.0,
            Crossing::Either => self.sign != 0.0,
        }
    }

    /// Whether it lies behind its starting root, seen from the side that it set out for.
    fn has_turned_back(&self, value: f64) -> bool {
        self.departure.is_some_and(|departure| self.sign * (value - departure.value) < 0.0)
    }

    fn move_to(&mut self, value: f64) {
        (self.value, self.scale) = (value, self.scale.max(self.value.abs()));
        self.departure.take_if(|_| self.sign * value > 0.0);
        if self.departure.is_none() {
            self.sign = sign(value);
        }
    }
}

fn sign(value: f64) -> f64 {
    if value == 0.0 { 0.0 } else { value.signum() }
}

/// Writes the state at a time into the vector.
pub(super) type Path<'a> = &'a dyn Fn(&Calls<'_>, f64, &mut [f64]);

/// The search for events along the solution.
#[derive(Debug, Default)]
pub(super) struct Events {
    pub(super) watchers: Vec<Watcher>,
    /// No unreported event lies before this time.
    pub(super) searched: f64,
    /// The values at the far end of the bracket, and at the latest trial time.
    far: Vec<f64>,
    trial: Vec<f64>,
}

impl Events {
    pub(super) fn new(count: usize) -> Self {
        Self {
            watchers: vec![Watcher::default(); count],
            searched: 0.0,
            far: vec![0.0; count],
            trial: vec![0.0; count],
        }
    }

    pub(super) fn forget(&mut self) {
        self.watchers.fill(Watcher::default());
    }

    /// Whether events have been found at the searched time, and not all reported.
    pub(super) fn is_pending(&self) -> bool {
        self.watchers.iter().any(|watcher| watcher.unreported)
    }

    /// The next event at `t` to report.
    pub(super) fn report(&mut self, t: f64) -> Option<usize> {
        let event = self
            .watchers
            .iter()
            .position(|watcher| watcher.unreported)
            .filter(|_| t == self.searched)?;
        self.watchers[event].unreported = false;
        Some(event)
    }

    /// The way in which `event` has crossed at `t`, if it has.
    pub(super) fn crossing(&self, event: usize, t: f64) -> Option<Crossing> {
        let from = self.watchers.get(event).filter(|_| t == self.searched)?.crossed_from;
        (from != 0.0).then_some(if from < 0.0 { Crossing::Rising } else { Crossing::Falling })
    }

    /// Fills `trial` with the values at `t`.
    fn evaluate(
        &mut self,
        host: &mut Calls<'_>,
        t: f64,
        path: Path<'_>,
        y: &mut [f64],
    ) -> Result<(), Cause> {
        path(host, t, y);
        for (event, value) in self.trial.iter_mut().enumerate() {
            host.call(Callback::Event, t, |system, _| {
                system.event_value(event, t, y).map(|found| *value = found)
            });
            if !value.is_finite() {
                host.blame(Callback::Event, event);
            }
        }
        host.checked([0.0]).map(drop)
    }

    /// Takes back the report of an event whose reset failed.
    pub(super) fn postpone(&mut self, event: usize) {
        self.watchers[event].unreported = true;
    }

    /// Begins a search at `t`, where `given` is the state before its algebraic part was polished.
    /// `path` is the tangent, and `ahead` are ever later times on it.
    pub(super) fn start(
        &mut self,
        host: &mut Calls<'_>,
        t: f64,
        ahead: [f64; 3],
        [given, path]: [Path<'_>; 2],
        y: &mut [f64],
    ) -> Result<(), Cause> {
        self.evaluate(host, t, given, y)?;
        self.far.copy_from_slice(&self.trial);
        self.evaluate(host, ahead[0], given, y)?;
        for (watcher, (&value, &later)) in
            self.watchers.iter_mut().zip(self.far.iter().zip(&self.trial))
        {
            if self.searched != t {
                *watcher = Watcher::default();
            }
            let jumped = watcher.value.abs() > JUMP * watcher.scale;
            let left_over = if jumped { 0.0 } else { watcher.value.abs() };
            let noise = (later - value).abs().max(4.0 * left_over);
            let after_event = watcher.crossed_from != 0.0;
            let on_root = value == 0.0 || (after_event && value.abs() <= noise);
            watcher.departure = on_root.then_some(Departure { value, after_event });
            if !on_root {
                watcher.crossed_from = 0.0;
            }
        }
        self.searched = t;

        self.evaluate(host, t, path, y)?;
        for (watcher, &value) in self.watchers.iter_mut().zip(&self.trial) {
            watcher.departure.iter_mut().for_each(|departure| departure.value = value);
            (watcher.value, watcher.sign) =
                (value, if watcher.departure.is_some() { 0.0 } else { sign(value) });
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
        for (watcher, event) in self.watchers.iter_mut().zip(&host.description.events) {
            if watcher.sign == 0.0 && event.resets {
                watcher.sign = watcher.crossed_from;
            }
            watcher.departure.take_if(|_| watcher.sign == 0.0);
        }
        Ok(())
    }

    /// Moves the searched time to the first event before `end`, or toward `end` if there is none.
    pub(super) fn search(
        &mut self,
        host: &mut Calls<'_>,
        end: f64,
        path: Path<'_>,
        y: &mut [f64],
    ) -> Result<(), Cause> {
        self.evaluate(host, end, path, y)?;
        let mut far = self.clear_of_start(host, end, path, y)?;
        self.far.copy_from_slice(&self.trial);
        let found = self.any_crossing(host, &self.far);
        if found {
            far = self.narrow(host, far, path, y)?;
        }
        for (event, watcher) in self.watchers.iter_mut().enumerate() {
            let crosses = watcher.crosses(host.description.events[event].crossing, self.far[event]);
            watcher.unreported = found && host.any(crosses);
            watcher.crossed_from = if crosses { watcher.sign } else { 0.0 };
            watcher.move_to(self.far[event]);
        }
        self.searched = far;
        Ok(())
    }

    fn any_crossing(&self, host: &mut Calls<'_>, values: &[f64]) -> bool {
        let own = self.crossings(host, values).next().is_some();
        host.any(own)
    }

    fn crossings<'a>(
        &'a self,
        host: &'a Calls<'_>,
        values: &'a [f64],
    ) -> impl Iterator<Item = usize> + 'a {
        let events = &host.description.events;
        (0..values.len()).filter(move |&i| self.watchers[i].crosses(events[i].crossing, values[i]))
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
        let (count, mut t) = (self.watchers.len(), end);
        for _ in 0..f64::MANTISSA_DIGITS {
            if !host.any((0..count).any(|i| lost(self, i))) {
                return Ok(t);
            }
            t = self.searched + 0.5 * (t - self.searched);
            self.evaluate(host, t, path, y)?;
        }
        for event in 0..count {
            let (turned_back, watcher) = (lost(self, event), &mut self.watchers[event]);
            let recurs = turned_back
                && watcher.departure.is_some_and(|departure| departure.after_event)
                && watcher.watches(host.description.events[event].crossing);
            if host.any(recurs) {
                return Err(Cause::EventsAccumulate { event });
            }
            if turned_back {
                (watcher.sign, watcher.departure) = (0.0, None);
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
        mut far: f64,
        path: Path<'_>,
        y: &mut [f64],
    ) -> Result<f64, Cause> {
        let resolution = 2.0 * f64::EPSILON * (far.abs() + (far - self.searched).abs());
        let (mut far_weight, mut last_side) = (1.0, None);
        for iteration in 0..MAX_ITERATIONS {
            let width = far - self.searched;
            if width.abs() <= 2.0 * resolution {
                break;
            }
            let secant =
                |i: usize| 1.0 / (1.0 + far_weight * (self.far[i] / self.watchers[i].value).abs());
            let own = self.crossings(host, &self.far).map(secant).reduce(f64::min);
            let [sum, count] = host.total([own.unwrap_or(0.0), f64::from(own.is_some())]);
            let margin = resolution / width.abs();
            let share = if iteration % 3 == 2 || !(sum >= 0.0) {
                0.5
            } else {
                (sum / count).clamp(margin, 1.0 - margin)
            };
            let t = self.searched + share * width;
            self.evaluate(host, t, path, y)?;
            let beyond = self.any_crossing(host, &self.trial);
            let repeated = last_side.replace(beyond) == Some(beyond);
            far_weight = if !repeated {
                1.0
            } else if beyond {
                2.0 * far_weight
            } else {
                0.5 * far_weight
            };
            if beyond {
                far = t;
                self.far.copy_from_slice(&self.trial);
            } else {
                self.searched = t;
                self.watchers
                    .iter_mut()
                    .zip(&self.trial)
                    .for_each(|(watcher, &value)| watcher.move_to(value));
            }
        }
        Ok(far)
    }
}
