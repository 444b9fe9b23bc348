//! Spending machine time on one problem where it decides a ratio.

use std::collections::BTreeSet;

use indicatif::ProgressBar;

use super::matchup::Matchup;
use super::sweep::{HOPELESS, Sweep, Time};
use crate::Result;
use crate::measure::Contender;
use crate::measure::trial::Arena;
use crate::peers::{CvodeSolver, Peer};

/// Times that differ by less than this factor may well change places when they are repeated.
const MARGIN: f64 = 1.1;

/// The best few of a side are timed repeatedly, if they are within this factor of the best.
const FINALISTS: usize = 2;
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
            self.keep_better_sides(target);
            order.retain(|&i| self.sweeps[i].last_target < target);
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

    /// Of each preconditioned Krylov solver, drops the side that is clearly slower at `target`.
    fn keep_better_sides(&mut self, target: f64) {
        let entry = |sweep: &Sweep| match sweep.contender {
            Contender::Peer(Peer::Cvode(CvodeSolver::Krylov(solver, Some(_)))) => {
                Some((solver, sweep.time_to(target)))
            }
            _ => None,
        };
        let entries: Vec<_> = self.sweeps.iter().filter_map(entry).collect();
        for sweep in &mut self.sweeps {
            let Some((solver, own)) = entry(sweep) else { continue };
            let beats = |time: Time| time.reached().is_some_and(|time| MARGIN * time < own.least());
            if entries.iter().any(|&(other, time)| other == solver && beats(time)) {
                sweep.last_target = sweep.last_target.max(target);
            }
        }
    }

    /// The fastest contender of `side` among those that have reached `target`, and its time.
    pub(super) fn fastest(&self, side: &[usize], target: f64) -> Option<(Contender, Time)> {
        let mut reached = side.to_vec();
        reached.retain(|&i| self.sweeps[i].time_to(target).reached().is_some());
        self.best(&reached, target)
    }

    /// The contender of `side` that may be the fastest, and its time or the bound on it.
    pub(super) fn best(&self, side: &[usize], target: f64) -> Option<(Contender, Time)> {
        let times =
            side.iter().map(|&i| (self.sweeps[i].contender, self.sweeps[i].time_to(target)));
        times.min_by(|a, b| a.1.least().total_cmp(&b.1.least()))
    }

    /// The shortest time in which anyone on `side` has reached `target`.
    fn record(&self, side: &[usize], target: f64) -> Option<f64> {
        self.fastest(side, target).map(|(_, time)| time.least())
    }

    /// How long a run of sweep `i` can still matter to some matchup.
    fn limit(&self, i: usize, target: f64, timeout: Timeout) -> f64 {
        let allowance = |pairing: &Pairing| {
            let is_peer = pairing.peers.contains(&i);
            let side =
                [&pairing.ours, &pairing.peers].into_iter().find(|side| side.contains(&i))?;
            let timeout = match (timeout, self.record(&pairing.ours, target)) {
                (Timeout::AtLeast(seconds), Some(ours)) if is_peer => {
                    seconds.max(MARGIN * HOPELESS * pairing.matchup.aim() * ours)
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
                let (mut ranked, time) = (side.clone(), |i: usize| self.sweeps[i].time_to(target));
                ranked.retain(|&i| time(i).reached().is_some_and(|seconds| seconds <= close));
                ranked.sort_by(|&a, &b| time(a).least().total_cmp(&time(b).least()));
                for i in ranked.into_iter().take(FINALISTS) {
                    runs.extend(
                        self.sweeps[i].worth_repeating(target).into_iter().map(|run| (run, i)),
                    );
                }
            }
        }
        runs
    }
}
