//! The times on which a step must end.

use super::reached::Reached;
use crate::host::Calls;

/// A run without an end goes on as far as `t` can.
pub(super) fn finite(t: f64) -> f64 {
    t.clamp(f64::MIN, f64::MAX)
}

/// The stops, discontinuities, kinks and end of a run, in the order in which they are reached.
#[derive(Debug, Default)]
pub(crate) struct Stops {
    direction: f64,
    start: f64,
    end: f64,
    marks: Vec<Mark>,
    /// How many marks have been reported.
    passed: usize,
    /// How many stop times have been given.
    given: usize,
    /// The discontinuities as the system has described them.
    discontinuities: Vec<f64>,
    /// The kinks in rising order. They are not reported.
    kinks: Vec<f64>,
}

#[derive(Clone, Copy, Debug)]
struct Mark {
    t: f64,
    /// The number of a stop; `None` for a discontinuity.
    stop: Option<usize>,
}

impl Stops {
    pub(super) fn lay_out(
        &mut self,
        [start, end]: [f64; 2],
        stops: &[f64],
        discontinuities: &[f64],
    ) {
        self.direction = if end < start { -1.0 } else { 1.0 };
        self.start = start;
        self.end = finite(end);
        self.given = stops.len();
        discontinuities.clone_into(&mut self.discontinuities);
        self.marks.clear();
        self.marks.extend(stops.iter().enumerate().map(|(i, &t)| Mark { t, stop: Some(i) }));
        self.marks.extend(discontinuities.iter().map(|&t| Mark { t, stop: None }));
        self.sort();
        self.seek(start, 0);
    }

    /// At one time the stops come first, by their numbers.
    fn sort(&mut self) {
        let key = |mark: &Mark| self.direction * mark.t + 0.0;
        let rank = |mark: &Mark| mark.stop.unwrap_or(usize::MAX);
        self.marks.sort_unstable_by(|a, b| key(a).total_cmp(&key(b)).then(rank(a).cmp(&rank(b))));
    }

    /// Takes other discontinuities at time `t`.
    pub(super) fn set_discontinuities(&mut self, t: f64, times: &[f64]) {
        if self.discontinuities == times {
            return;
        }
        let reported = &self.marks[self.before(t).min(self.passed)..self.passed];
        let stops_reported = reported.iter().filter(|mark| mark.stop.is_some()).count();
        let has_crossed = stops_reported < reported.len();
        times.clone_into(&mut self.discontinuities);
        self.marks.retain(|mark| mark.stop.is_some());
        self.marks.extend(times.iter().map(|&t| Mark { t, stop: None }));
        self.sort();
        self.seek(t, if has_crossed { usize::MAX } else { stops_reported });
    }

    /// Takes these kinks in place of the old ones.
    pub(super) fn set_kinks(&mut self, times: &[f64]) {
        times.clone_into(&mut self.kinks);
        self.kinks.sort_unstable_by(f64::total_cmp);
    }

    pub(super) fn has_kink_at(&self, t: f64) -> bool {
        self.kinks.get(self.kinks.partition_point(|&kink| kink < t)) == Some(&t)
    }

    pub(super) fn has_discontinuity_at(&self, t: f64) -> bool {
        self.marks[self.before(t)..self.through(t)].iter().any(|mark| mark.stop.is_none())
    }

    fn kink_after(&self, t: f64) -> Option<f64> {
        if self.direction > 0.0 {
            self.kinks.get(self.kinks.partition_point(|&kink| kink <= t)).copied()
        } else {
            self.kinks[..self.kinks.partition_point(|&kink| kink < t)].last().copied()
        }
    }

    /// 1 forward in time, -1 backward.
    pub(crate) fn direction(&self) -> f64 {
        self.direction
    }

    pub(super) fn start(&self) -> f64 {
        self.start
    }

    pub(crate) fn end(&self) -> f64 {
        self.end
    }

    pub(super) fn set_end(&mut self, end: f64) {
        self.end = finite(end);
    }

    /// How many stop times have been given. They are numbered in that order.
    pub(crate) fn count(&self) -> usize {
        self.given
    }

    pub(super) fn clamp_to_span(&self, t: f64) -> f64 {
        t.clamp(self.start.min(self.end), self.start.max(self.end))
    }

    /// The signed time that is left after `t`. With none left, any scale of time serves to find a slope.
    pub(super) fn way_from(&self, t: f64) -> f64 {
        let way = (self.end - t).abs().min(f64::MAX);
        self.direction * if way > 0.0 { way.max(1e-12 * t.abs()) } else { t.abs().max(1.0) }
    }

    /// Whether `a` comes strictly before `b`.
    pub(crate) fn precedes(&self, a: f64, b: f64) -> bool {
        self.direction * a < self.direction * b
    }

    pub(crate) fn earlier(&self, a: f64, b: f64) -> f64 {
        if self.precedes(b, a) { b } else { a }
    }

    fn before(&self, t: f64) -> usize {
        self.marks.partition_point(|mark| self.precedes(mark.t, t))
    }

    fn through(&self, t: f64) -> usize {
        self.marks.partition_point(|mark| !self.precedes(t, mark.t))
    }

    /// Moves to `t`, where `reported` marks are already done with.
    pub(super) fn seek(&mut self, t: f64, reported: usize) {
        self.passed = self.before(t).saturating_add(reported).min(self.through(t));
    }

    /// How many marks at `t` have been reported.
    pub(super) fn reported_at(&self, t: f64) -> usize {
        self.passed.saturating_sub(self.before(t))
    }

    /// Adds a stop that is still to come.
    pub(super) fn add(&mut self, t: f64) {
        self.marks.insert(self.through(t), Mark { t, stop: Some(self.given) });
        self.given += 1;
    }

    /// The stop times.
    pub(crate) fn times(&self) -> impl Iterator<Item = f64> {
        self.marks.iter().filter(|mark| mark.stop.is_some()).map(|mark| mark.t)
    }

    /// The next unreported mark, if it lies at `t`.
    pub(super) fn report(&mut self, t: f64) -> Option<Reached> {
        let mark = self.marks.get(self.passed).filter(|mark| !self.precedes(t, mark.t))?;
        self.passed += 1;
        Some(mark.stop.map_or(Reached::Discontinuity, Reached::Stop))
    }

    /// The first time after `t` on which a step must end.
    pub(super) fn next_after(&self, t: f64) -> f64 {
        let mark = self.marks.get(self.through(t)).map(|mark| mark.t);
        mark.into_iter().chain(self.kink_after(t)).fold(self.end, |a, b| self.earlier(a, b))
    }

    /// Keeps the callbacks to the way from `t` to the next stop.
    pub(super) fn confine_after(&self, host: &mut Calls<'_>, t: f64) {
        let [from, to] = self.window(t);
        host.confine(from, to);
    }

    /// Keeps them to the times that a step from `start` to `end` saw, which may be of another run.
    pub(crate) fn confine_to_step(&self, host: &mut Calls<'_>, start: f64, end: f64) {
        if start != end && self.precedes(self.next_after(start), end) {
            host.confine(start, end);
        } else {
            self.confine_after(host, start);
        }
    }

    /// The times that callbacks may see on the way from `t` to the next stop. They keep to this
    /// side of a discontinuity at either end.
    fn window(&self, t: f64) -> [f64; 2] {
        let next = self.next_after(t);
        if self.marks.is_empty() {
            return [t, next];
        }
        let inside = |edge: f64, toward: f64| match (
            self.has_discontinuity_at(edge) && edge != toward,
            toward > edge,
        ) {
            (false, _) => edge,
            (true, true) => edge.next_up(),
            (true, false) => edge.next_down(),
        };
        [inside(t, next), inside(next, t)]
    }
}
