//! What every solver is asked for, and what it hands back.

/// The limit on the steps of every timed solver, far above what any sound run needs.
pub const MAX_STEPS: u64 = 1_000_000;

/// A run from `t = 0` through some output times.
#[derive(Clone, Copy, Debug)]
pub struct Course<'a> {
    /// The initial state.
    pub y0: &'a [f64],
    /// The initial derivative, which the peers need for a DAE. Empty for an ODE.
    pub slope: &'a [f64],
    /// The output times, rising. The last is the end.
    pub times: &'a [f64],
    /// The relative tolerance.
    pub rtol: f64,
    /// The absolute tolerance.
    pub atol: f64,
}

/// A stretch of time on which `f` is smooth.
#[derive(Clone, Copy, Debug)]
pub struct Leg<'a> {
    /// Where it starts.
    pub start: f64,
    /// Where it ends.
    pub end: f64,
    /// The times that callbacks may see, which keep to this side of a discontinuity.
    pub window: [f64; 2],
    /// The output times that fall in it.
    pub times: &'a [f64],
}

impl<'a> Course<'a> {
    /// The final time.
    pub fn end(&self) -> f64 {
        self.times.last().copied().unwrap_or(0.0)
    }

    /// The run, cut at these rising discontinuities.
    pub fn legs(&self, discontinuities: &[f64]) -> Vec<Leg<'a>> {
        let (last, mut start, mut rest) = (self.end(), 0.0f64, self.times);
        let cuts = discontinuities.iter().copied().filter(|&t| 0.0 < t && t < last);
        let leg = |end: f64| {
            let inside = |t: f64, moved| if discontinuities.contains(&t) { moved } else { t };
            let window = [inside(start, start.next_up()), inside(end, end.next_down())];
            let times;
            (times, rest) = rest.split_at(rest.partition_point(|&t| t <= end));
            Leg { start: std::mem::replace(&mut start, end), end, window, times }
        };
        cuts.chain([last]).map(leg).collect()
    }
}

/// The result of a run.
#[derive(Clone, Debug)]
pub struct Samples {
    /// The states at the output times, one after the other.
    pub states: Vec<f64>,
    /// Accepted steps.
    pub steps: u64,
}

impl Samples {
    /// Room for the states of `course`.
    pub fn for_course(course: &Course<'_>) -> Self {
        Self { states: Vec::with_capacity(course.times.len() * course.y0.len()), steps: 0 }
    }
}
