//! One contender's runs, and its time to reach an error.

use serde::Serialize;

use crate::Result;
use crate::measure::Contender;
use crate::measure::trial::{Arena, Outcome};

const TOLERANCE_RANGE: [f64; 2] = [1e-14, 1e-1];

/// A run aims this factor beyond the target error, so that it is likely to get past it.
const OVERSHOOT: f64 = 3.0;

/// The most runs that are spent on one target.
const MAX_RUNS: usize = 8;

/// A run may take this multiple of the time that would still matter. That allows for noise, and
/// for a tolerance that is tighter than needed.
pub(super) const HOPELESS: f64 = 2.0;

/// Around runs of fewer seconds, a bracket is narrowed to [`NARROW`] in the tolerance.
const CHEAP: f64 = 0.05;
const NARROW: f64 = 4.0;

/// A run that has had this many seconds is not repeated.
const QUICK: f64 = 2.0;

/// What a tenfold tighter tolerance costs at order 5. A run that was stopped may have been that
/// much tighter than needed, so its bound is lowered by this factor.
const DECADE_COST: f64 = 1.5;

/// What is known of the time to reach an error.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(tag = "status", content = "seconds", rename_all = "kebab-case")]
pub(super) enum Time {
    Reached(f64),
    /// It was stopped, and needs more than this.
    Above(f64),
    /// No tolerance gave that error.
    Failed,
    /// It was not run, since preconditioning from the other side had proved faster.
    OtherSide,
}

impl Time {
    /// The least that it can be.
    pub(super) fn least(self) -> f64 {
        match self {
            Self::Reached(seconds) | Self::Above(seconds) => seconds,
            Self::Failed | Self::OtherSide => f64::INFINITY,
        }
    }

    pub(super) fn reached(self) -> Option<f64> {
        if let Self::Reached(seconds) = self { Some(seconds) } else { None }
    }
}

/// The work that reaches an error, interpolated like the time.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub(super) struct Work {
    pub(super) tolerance: f64,
    pub(super) steps: u64,
    pub(super) rhs_evals: u64,
}

#[derive(Serialize)]
pub(super) struct Run {
    tolerance: f64,
    /// Its time is the least of the repeats, since other work on the machine can only add to it.
    #[serde(flatten)]
    pub(super) outcome: Outcome,
    repeats: Vec<f64>,
}

/// A run that finished.
#[derive(Clone, Copy)]
struct Point {
    index: usize,
    tolerance: f64,
    seconds: f64,
    steps: u64,
    rhs_evals: u64,
    error: f64,
}

pub(super) struct Sweep {
    pub(super) contender: Contender,
    /// From loose to tight.
    pub(super) runs: Vec<Run>,
    /// The targets that were given up as too slow.
    abandoned: Vec<f64>,
    /// The smallest target that it takes part in.
    pub(super) last_target: f64,
}

impl Sweep {
    pub(super) fn new(contender: Contender) -> Self {
        Self { contender, runs: Vec::new(), abandoned: Vec::new(), last_target: 0.0 }
    }

    /// Runs until `target` is bracketed, or until it is plain that it takes over half of `limit`
    /// seconds. No run goes on beyond `limit`. A sweep without a result starts at tolerance `guess`.
    pub(super) fn pursue(
        &mut self,
        arena: &Arena,
        target: f64,
        guess: f64,
        limit: f64,
    ) -> Result<()> {
        self.abandoned.retain(|&other| other != target);
        for _ in 0..MAX_RUNS {
            let (miss, hit) = self.bracket(target);
            let bound = self.bound(miss);
            // A solver that crawls at a loose tolerance may be quick at a tighter one.
            let is_untried = miss.is_none() && self.runs.iter().all(|run| run.tolerance > guess);
            if hit.is_none() && !is_untried && bound > CHEAP && HOPELESS * bound >= limit {
                self.abandoned.push(target);
                break;
            }
            let Some(tolerance) = self.next_tolerance(target, guess) else { break };
            let outcome = arena.time(self.contender, tolerance, limit)?;
            let stopped = matches!(outcome, Outcome::TimedOut { .. });
            let repeats = match outcome {
                Outcome::Finished { seconds, .. } => vec![seconds],
                _ => Vec::new(),
            };
            // A run that was stopped gives way to a longer attempt at it.
            self.runs.retain(|run| run.tolerance != tolerance);
            let place = self.runs.partition_point(|run| run.tolerance > tolerance);
            self.runs.insert(place, Run { tolerance, outcome, repeats });
            if stopped {
                self.abandoned.push(target);
                break;
            }
        }
        Ok(())
    }

    fn points(&self) -> impl DoubleEndedIterator<Item = Point> {
        self.runs.iter().enumerate().filter_map(|(index, run)| match run.outcome {
            Outcome::Finished { seconds, steps, rhs_evals, error } => {
                Some(Point { index, tolerance: run.tolerance, seconds, steps, rhs_evals, error })
            }
            _ => None,
        })
    }

    /// The loosest run that reaches `target`, and before it the tightest that misses it.
    fn bracket(&self, target: f64) -> (Option<Point>, Option<Point>) {
        let hit = self.points().find(|point| point.error <= target);
        (self.points().rfind(|point| hit.is_none_or(|hit| point.index < hit.index)), hit)
    }

    fn next_tolerance(&self, target: f64, guess: f64) -> Option<f64> {
        let aim = |from: Point, error: f64| from.tolerance * (error / from.error).clamp(1e-3, 1e2);
        let (miss, hit) = self.bracket(target);
        let mut tolerance = match (miss, hit) {
            (None, None) => guess,
            (Some(miss), None) => aim(miss, target / OVERSHOOT),
            (None, Some(hit)) if hit.index == 0 => aim(hit, target * OVERSHOOT),
            (Some(miss), Some(hit)) if hit.index == miss.index + 1 => {
                let is_far = miss.error > 10.0 * target && hit.error < 0.1 * target;
                let affordable = if is_far { QUICK } else { CHEAP };
                return (hit.seconds < affordable && miss.tolerance > NARROW * hit.tolerance)
                    .then(|| (miss.tolerance * hit.tolerance).sqrt());
            }
            _ => return None,
        };
        // A solver that fails at one tolerance may well succeed at a tighter one.
        let failed = |run: &&Run| matches!(run.outcome, Outcome::Failed { .. });
        for run in self.runs.iter().filter(failed).filter(|_| hit.is_none()) {
            if (0.5..2.0).contains(&(run.tolerance / tolerance)) {
                tolerance = run.tolerance / 5.0;
            }
        }
        let tolerance = tolerance.clamp(TOLERANCE_RANGE[0], TOLERANCE_RANGE[1]);
        let is_known = |run: &Run| {
            run.tolerance == tolerance && !matches!(run.outcome, Outcome::TimedOut { .. })
        };
        (!self.runs.iter().any(is_known)).then_some(tolerance)
    }

    /// Interpolates in the logarithms, unless a run that is accurate enough is faster still.
    fn point_at(&self, target: f64) -> Option<Point> {
        let (miss, hit) = self.bracket(target);
        let hit = hit?;
        let between = miss.map_or(hit, |miss| {
            let mix = |from: f64, to: f64| from * (to / from).powf(weight(miss, hit, target));
            let count = |from: u64, to: u64| mix(from as f64, to as f64).round() as u64;
            Point {
                tolerance: mix(miss.tolerance, hit.tolerance),
                seconds: mix(miss.seconds, hit.seconds),
                steps: count(miss.steps, hit.steps),
                rhs_evals: count(miss.rhs_evals, hit.rhs_evals),
                ..hit
            }
        });
        let accurate = self.points().filter(|point| point.error <= target);
        accurate.chain([between]).min_by(|a, b| a.seconds.total_cmp(&b.seconds))
    }

    pub(super) fn time_to(&self, target: f64) -> Time {
        match self.point_at(target) {
            _ if target < self.last_target => Time::OtherSide,
            Some(point) => Time::Reached(point.seconds),
            None if self.abandoned.contains(&target) => {
                Time::Above(self.bound(self.bracket(target).0))
            }
            None => Time::Failed,
        }
    }

    pub(super) fn was_stopped(&self, target: f64) -> bool {
        matches!(self.time_to(target), Time::Above(_))
    }

    pub(super) fn work_to(&self, target: f64) -> Option<Work> {
        let Point { tolerance, steps, rhs_evals, .. } = self.point_at(target)?;
        Some(Work { tolerance, steps, rhs_evals })
    }

    /// The least time in which it can be more accurate than `miss`.
    fn bound(&self, miss: Option<Point>) -> f64 {
        let tighter = &self.runs[miss.map_or(0, |miss| miss.index)..];
        let limits = tighter.iter().filter_map(|run| match run.outcome {
            Outcome::TimedOut { seconds } => Some(seconds / DECADE_COST),
            _ => None,
        });
        limits.fold(miss.map_or(0.0, |miss| miss.seconds), f64::max)
    }

    /// The runs on which the time to `target` mostly rests, unless they have had enough time.
    pub(super) fn worth_repeating(&self, target: f64) -> Vec<usize> {
        let mut deciding = Vec::new();
        if let (Some(miss), Some(hit)) = self.bracket(target) {
            let share = weight(miss, hit, target);
            let matters = |&(point, share): &(Point, f64)| share > 0.25 || point.seconds < CHEAP;
            let pair = [(miss, 1.0 - share), (hit, share)];
            deciding.extend(pair.into_iter().filter(matters).map(|(point, _)| point.index));
        }
        let time = self.time_to(target).least();
        let undercuts = |point: &Point| point.error <= target && point.seconds <= time;
        deciding.extend(self.points().filter(undercuts).map(|point| point.index));
        deciding.retain(|&index| self.runs[index].repeats.iter().sum::<f64>() < QUICK);
        deciding
    }

    /// Times run number `index` once more.
    pub(super) fn repeat(&mut self, arena: &Arena, index: usize) -> Result<()> {
        let run = &mut self.runs[index];
        let again = arena.time(self.contender, run.tolerance, 5.0 * QUICK)?;
        if let (Outcome::Finished { seconds, .. }, Outcome::Finished { seconds: new, .. }) =
            (&mut run.outcome, again)
        {
            run.repeats.push(new);
            *seconds = seconds.min(new);
        }
        Ok(())
    }
}

/// How far `target` lies on the way from `miss` to `hit`.
fn weight(miss: Point, hit: Point, target: f64) -> f64 {
    (miss.error / target).ln() / (miss.error / hit.error.max(f64::MIN_POSITIVE)).ln()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::measure::Supply;
    use crate::peers::{Peer, SundialsSolver};

    fn sweep(outcomes: impl IntoIterator<Item = (f64, Outcome)>) -> Sweep {
        let run = |(tolerance, outcome)| Run { tolerance, outcome, repeats: Vec::new() };
        let runs = outcomes.into_iter().map(run).collect();
        Sweep {
            runs,
            abandoned: vec![1e-4],
            ..Sweep::new(Contender::Peer(Peer::Ida(SundialsSolver::Dense), Supply::Jacobian))
        }
    }

    fn finished(seconds: f64, error: f64) -> Outcome {
        Outcome::Finished { seconds, steps: 1, rhs_evals: (100.0 * seconds) as u64, error }
    }

    #[test]
    fn interpolates_a_power_law_exactly() {
        let sweep = sweep([(1e-4, finished(3.0, 1e-3)), (1e-6, finished(12.0, 1e-5))]);
        assert!((sweep.time_to(1e-4).least() - 6.0).abs() < 1e-12);
        assert_eq!(sweep.next_tolerance(1e-4, 1e-4), None);
        assert_eq!(sweep.work_to(1e-4).map(|work| work.rhs_evals), Some(600));
        assert_eq!(sweep.time_to(1e-6), Time::Failed);
    }

    #[test]
    fn a_time_out_gives_only_a_bound() {
        let stopped = Outcome::TimedOut { seconds: 15.0 };
        let sweep = sweep([(1e-4, finished(3.0, 1e-3)), (1e-6, stopped)]);
        assert_eq!(sweep.time_to(1e-4), Time::Above(10.0));
    }

    #[test]
    fn a_failure_leads_to_a_tighter_tolerance() {
        let sweep = sweep([(1e-4, Outcome::Failed { reason: String::new() })]);
        assert!(sweep.next_tolerance(1e-4, 1e-4).is_some_and(|tolerance| tolerance < 5e-5));
    }
}
