//! The times on which a step must end.

use super::Reached;

/// The stops, discontinuities and end of a run, in the order in which they are reached.
#[derive(Debug, Default)]
pub(super) struct Stops {
    /// 1 forward in time, -1 backward.
    pub(super) direction: f64,
    pub(super) start: f64,
    pub(super) end: f64,
    marks: Vec<Mark>,
    /// How many marks have been reported.
    passed: usize,
    /// How many stop times have been given.
    given: usize,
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
        (self.direction, self.end, self.given) =
            (if end < start { -1.0 } else { 1.0 }, end, stops.len());
        self.start = start;
        self.marks.clear();
        self.marks.extend(stops.iter().enumerate().map(|(i, &t)| Mark { t, stop: Some(i) }));
        self.marks.extend(discontinuities.iter().map(|&t| Mark { t, stop: None }));
        let key = |mark: &Mark| self.direction * mark.t + 0.0;
        let rank = |mark: &Mark| mark.stop.unwrap_or(usize::MAX);
        self.marks.sort_unstable_by(|a, b| key(a).total_cmp(&key(b)).then(rank(a).cmp(&rank(b))));
        self.seek(start, 0);
    }

    /// Whether `a` comes strictly before `b`.
    pub(super) fn precedes(&self, a: f64, b: f64) -> bool {
        self.direction * a < self.direction * b
    }

    pub(super) fn earlier(&self, a: f64, b: f64) -> f64 {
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

    /// Adds a stop that is still to come, and returns its number.
    pub(super) fn add(&mut self, t: f64) -> usize {
        self.marks.insert(self.through(t), Mark { t, stop: Some(self.given) });
        self.given += 1;
        self.given - 1
    }

    /// The stop times.
    pub(super) fn times(&self) -> impl Iterator<Item = f64> {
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
        self.marks.get(self.through(t)).map_or(self.end, |mark| self.earlier(mark.t, self.end))
    }

    /// The times that callbacks may see on the way from `t` to the next stop. They keep to this
    /// side of a discontinuity at either end.
    pub(super) fn window(&self, t: f64) -> [f64; 2] {
        let next = self.next_after(t);
        if self.marks.is_empty() {
            return [t, next];
        }
        let inside = |edge: f64, toward: f64| {
            let jumps = self.marks[self.before(edge)..self.through(edge)]
                .iter()
                .any(|mark| mark.stop.is_none());
            match (jumps && edge != toward, toward > edge) {
                (false, _) => edge,
                (true, true) => edge.next_up(),
                (true, false) => edge.next_down(),
            }
        };
        [inside(t, next), inside(next, t)]
    }
}
