//! Spending machine time on one problem where it decides a ratio.

use std::collections::BTreeSet;

use indicatif::ProgressBar;

use super::matchup::Matchup;
use super::sweep::{DECADE_COST, Sweep, Time};
use crate::Result;
use crate::measure::Contender;
use crate::measure::trial::Arena;

/// A run is stopped at this multiple of the best time on its side. That allows for noise, and for
/// a tolerance that is tighter than needed.
const HOPELESS: f64 = 2.0;

/// Contenders within this factor of the best on their side are timed repeatedly.
const CLOSE: f64 = 1.4;

/// The seconds after which a run is stopped.
#[derive(Clone, Copy)]
pub(super) enum Timeout {
    Strict(f64),
    /// Or later, if a peer needs longer to show whether the matchup's aim is met.
    AtLeast(f64),
}

/// A matchup, with its two sides as indices of sweeps.
pub(super) struct Pairing {
    pub(super) matchup: Matchup,
    pub(super) ours: Vec<usize>,
    pub(super) peers: Vec<usize>,
}

pub(super) struct Contest {
    pub(super) arena: Arena,
    pub(super) sweeps: Vec<Sweep>,
    pub(super) pairings: Vec<Pairing>,
}

impl Contest {
    /// Enters the contenders of `matchups` that are built and that `only` names.
    pub(super) fn new(arena: Arena, matchups: &[Matchup], only: &[String]) -> Self {
        let mut sweeps: Vec<Sweep> = Vec::new();
        let mut enter = |side: Vec<Contender>| {
            let chosen = side.into_iter().filter(|one| one.is_built() && one.matches(only));
            let index = |contender| {
                sweeps.iter().position(|sweep| sweep.contender == contender).unwrap_or_else(|| {
                    sweeps.push(Sweep::new(contender));
                    sweeps.len() - 1
                })
            };
            chosen.map(index).collect()
        };
        let pair = |&matchup: &Matchup| Pairing {
            matchup,
            ours: enter(matchup.ours()),
            peers: enter(matchup.peers(&arena.task)),
        };
        let pairings = matchups.iter().map(pair).collect();
        Self { arena, sweeps, pairings }
    }

    pub(super) fn run(&mut self, targets: &[f64], timeout: Timeout, repeats: u32) -> Result<()> {
        let progress = ProgressBar::new_spinner().with_finish(indicatif::ProgressFinish::AndClear);
        let mut order: Vec<usize> = (0..self.sweeps.len()).collect();
        for &target in targets {
            // The peers' time-outs depend on our times.
            order.sort_by_key(|&i| matches!(self.sweeps[i].contender, Contender::Peer(_)));
            for &i in &order {
                progress.set_message(format!("{} to {target:e}", self.sweeps[i].contender));
                let limit = self.limit(i, target, timeout);
                self.sweeps[i].pursue(&self.arena, target, limit)?;
            }
            let time = |i: usize| self.sweeps[i].time_to(target).reached().unwrap_or(f64::INFINITY);
            order.sort_by(|&a, &b| time(a).total_cmp(&time(b)));
        }
        for round in 1..repeats {
            progress.set_message(format!("round {} of {repeats}", round + 1));
            for (run, i) in self.deciding_runs(targets) {
                self.sweeps[i].repeat(&self.arena, run)?;
            }
        }
        Ok(())
    }

    /// The contender of `side` that may be the fastest, and its time.
    pub(super) fn best(&self, side: &[usize], target: f64) -> Option<(Contender, Time)> {
        let times =
            side.iter().map(|&i| (self.sweeps[i].contender, self.sweeps[i].time_to(target)));
        times.min_by(|a, b| a.1.least().total_cmp(&b.1.least()))
    }

    /// The shortest time in which anyone on `side` has reached `target`.
    fn record(&self, side: &[usize], target: f64) -> Option<f64> {
        side.iter().filter_map(|&i| self.sweeps[i].time_to(target).reached()).reduce(f64::min)
    }

    /// How long a run of sweep `i` can still matter to some matchup.
    fn limit(&self, i: usize, target: f64, timeout: Timeout) -> f64 {
        let allowance = |pairing: &Pairing| {
            let is_peer = pairing.peers.contains(&i);
            let side =
                [&pairing.ours, &pairing.peers].into_iter().find(|side| side.contains(&i))?;
            let timeout = match (timeout, self.record(&pairing.ours, target)) {
                (Timeout::AtLeast(seconds), Some(ours)) if is_peer => {
                    seconds.max(CLOSE * DECADE_COST * pairing.matchup.aim() * ours)
                }
                (Timeout::Strict(seconds) | Timeout::AtLeast(seconds), _) => seconds,
            };
            Some(self.record(side, target).map_or(timeout, |best| timeout.min(HOPELESS * best)))
        };
        self.pairings.iter().filter_map(allowance).fold(0.0, f64::max)
    }

    /// The run and sweep of all that is worth repeating, in an order that mixes the contenders.
    fn deciding_runs(&self, targets: &[f64]) -> BTreeSet<(usize, usize)> {
        let mut runs = BTreeSet::new();
        for side in self.pairings.iter().flat_map(|pairing| [&pairing.ours, &pairing.peers]) {
            for &target in targets {
                let close = CLOSE * self.record(side, target).unwrap_or(0.0);
                for &i in side.iter().filter(|&&i| self.sweeps[i].time_to(target).least() <= close)
                {
                    runs.extend(
                        self.sweeps[i].worth_repeating(target).into_iter().map(|run| (run, i)),
                    );
                }
            }
        }
        runs
    }
}
