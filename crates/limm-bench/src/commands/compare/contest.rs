//! Spending machine time on one problem where it decides a ratio.

use std::collections::BTreeSet;

use indicatif::ProgressBar;

use super::matchup::Matchup;
use super::sweep::{HOPELESS, Sweep, Time};
use crate::Result;
use crate::measure::Contender;
use crate::measure::trial::Arena;
use crate::peers::{Peer, SundialsSolver};

/// Times that differ by less than this factor may well change places when they are repeated.
const MARGIN: f64 = 1.1;

/// The best few of a side are timed repeatedly, if they are within this factor of the best.
const FINALISTS: usize = 2;
const CLOSE: f64 = 1.4;

/// Until someone on a side has reached the target, its runs are stopped after this many seconds,
/// and then tried again for so many times as long. So a hopeless first contender costs little.
const FIRST_PATIENCE: f64 = 0.5;
const PATIENCE_GROWTH: f64 = 4.0;

/// We are stopped at this multiple of the peers' time, but not before so many seconds.
const STALLED: f64 = 8.0;
const LEAST_STALL: f64 = 1.0;

/// The seconds after which a run is stopped.
#[derive(Clone, Copy)]
pub(super) enum Timeout {
    Strict(f64),
    /// Or later, if a peer needs longer to show whether the matchup's aim is met.
    AtLeast(f64),
}

/// A matchup, with each of its sides as indices of sweeps.
pub(super) struct Pairing {
    pub(super) matchup: Matchup,
    pub(super) ours: Vec<usize>,
    pub(super) peers: Vec<usize>,
    pub(super) fixed: Vec<usize>,
    pub(super) explicit: Vec<usize>,
}

impl Pairing {
    pub(super) fn sides(&self) -> [&[usize]; 4] {
        [&self.ours, &self.peers, &self.fixed, &self.explicit]
    }
}

pub(super) struct Contest {
    pub(super) arena: Arena,
    pub(super) sweeps: Vec<Sweep>,
    pub(super) pairings: Vec<Pairing>,
}

impl Contest {
    /// Enters the contenders of `matchups` that are built and that `only` names.
    pub(super) fn new(
        arena: Arena,
        matchups: &[Matchup],
        only: &[String],
        with_fixed: bool,
    ) -> Self {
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
            ours: enter(vec![matchup.ours()]),
            peers: enter(matchup.peers(&arena.task)),
            fixed: enter(if with_fixed { matchup.fixed_choices() } else { Vec::new() }),
            explicit: enter(matchup.explicit(&arena.task)),
        };
        let pairings = matchups.iter().map(pair).collect();
        Self { arena, sweeps, pairings }
    }

    pub(super) fn run(&mut self, targets: &[f64], timeout: Timeout, repeats: u32) -> Result<()> {
        let progress = ProgressBar::new_spinner().with_finish(indicatif::ProgressFinish::AndClear);
        let mut order: Vec<usize> = (0..self.sweeps.len()).collect();
        for &target in targets {
            // The time-outs of the others depend on our times.
            let is_ours = |i| self.pairings.iter().any(|pairing| pairing.ours.contains(&i));
            sort_sweeps(&mut order, &|i| f64::from(!is_ours(i)));
            self.settle(&order, target, timeout, &progress)?;
            self.keep_better_sides(target);
            order.retain(|&i| self.sweeps[i].last_target < target);
            let time = |i: usize| self.sweeps[i].time_to(target).reached().unwrap_or(f64::INFINITY);
            sort_sweeps(&mut order, &time);
        }
        for round in 1..repeats {
            progress.set_message(format!("round {} of {repeats}", round + 1));
            for (run, i) in self.deciding_runs(targets) {
                self.sweeps[i].repeat(&self.arena, run)?;
            }
        }
        // A repeat can lift the best time above the bound of someone who was stopped.
        for &target in targets {
            let undercuts = |&i: &usize| {
                let (sweep, sides) =
                    (&self.sweeps[i], self.pairings.iter().flat_map(Pairing::sides));
                let mut records = sides
                    .filter(|side| side.contains(&i))
                    .filter_map(|side| self.record(side, target));
                sweep.was_stopped(target)
                    && records.any(|record| sweep.time_to(target).least() < record)
            };
            order = (0..self.sweeps.len()).filter(undercuts).collect();
            self.settle(&order, target, timeout, &progress)?;
        }
        Ok(())
    }

    /// Pursues `target` with the sweeps of `order`, and again with any that deserves more time.
    fn settle(
        &mut self,
        order: &[usize],
        target: f64,
        timeout: Timeout,
        progress: &ProgressBar,
    ) -> Result<()> {
        let (mut patience, mut granted) = (FIRST_PATIENCE, vec![0.0; self.sweeps.len()]);
        loop {
            let mut is_settled = true;
            for &i in order {
                let limit = self.limit(i, target, timeout, patience);
                if granted[i] == 0.0
                    || self.sweeps[i].was_stopped(target) && limit > MARGIN * granted[i]
                {
                    progress.set_message(format!("{} to {target:e}", self.sweeps[i].contender));
                    let guess = self.guess(i, target);
                    self.sweeps[i].pursue(&self.arena, target, guess, limit)?;
                    (granted[i], is_settled) = (limit, false);
                }
            }
            if is_settled {
                return Ok(());
            }
            patience *= PATIENCE_GROWTH;
        }
    }

    /// Of each preconditioned Krylov solver, drops the side that is clearly slower at `target`.
    fn keep_better_sides(&mut self, target: f64) {
        let entry = |sweep: &Sweep| match sweep.contender {
            Contender::Peer(Peer::Cvode(SundialsSolver::Krylov(solver, Some(_))), _) => {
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

    /// The fastest of `side` among those that have reached `target`.
    pub(super) fn fastest(&self, side: &[usize], target: f64) -> Option<&Sweep> {
        let mut reached = side.to_vec();
        reached.retain(|&i| self.sweeps[i].time_to(target).reached().is_some());
        self.best(&reached, target)
    }

    /// The one of `side` that may be the fastest, though it may have been stopped.
    pub(super) fn best(&self, side: &[usize], target: f64) -> Option<&Sweep> {
        let least = |sweep: &Sweep| sweep.time_to(target).least();
        side.iter().map(|&i| &self.sweeps[i]).min_by(|a, b| least(a).total_cmp(&least(b)))
    }

    /// The shortest time in which anyone on `side` has reached `target`.
    fn record(&self, side: &[usize], target: f64) -> Option<f64> {
        self.fastest(side, target).map(|sweep| sweep.time_to(target).least())
    }

    /// The tolerance with which the best on the side of sweep `i` has reached `target`.
    fn guess(&self, i: usize, target: f64) -> f64 {
        let mut sides =
            self.pairings.iter().flat_map(Pairing::sides).filter(|side| side.contains(&i));
        let work = sides.find_map(|side| self.fastest(side, target)?.work_to(target));
        work.map_or(target, |work| work.tolerance)
    }

    /// How long a run of sweep `i` can still matter to some matchup.
    fn limit(&self, i: usize, target: f64, timeout: Timeout, patience: f64) -> f64 {
        let allowance = |pairing: &Pairing| {
            let side = pairing.sides().into_iter().find(|side| side.contains(&i))?;
            let [ours, peers, ..] = pairing.sides().map(|side| self.record(side, target));
            let (Timeout::Strict(seconds) | Timeout::AtLeast(seconds)) = timeout;
            let longest = match (timeout, ours, peers) {
                (Timeout::AtLeast(_), Some(ours), _) if pairing.peers.contains(&i) => {
                    seconds.max(MARGIN * HOPELESS * pairing.matchup.aim() * ours)
                }
                _ if pairing.peers.contains(&i) => seconds,
                (_, Some(ours), _) if pairing.fixed.contains(&i) => seconds.min(HOPELESS * ours),
                (_, Some(ours), _) if pairing.explicit.contains(&i) => {
                    seconds.min(2.0 * HOPELESS * ours.max(peers.unwrap_or(0.0)))
                }
                (Timeout::AtLeast(_), _, Some(peers)) => {
                    seconds.min(LEAST_STALL.max(STALLED * peers))
                }
                _ => seconds,
            };
            Some(longest.min(self.record(side, target).map_or(patience, |best| HOPELESS * best)))
        };
        self.pairings.iter().filter_map(allowance).fold(0.0, f64::max)
    }

    /// The run and sweep of all that is worth repeating, in an order that mixes the contenders.
    fn deciding_runs(&self, targets: &[f64]) -> BTreeSet<(usize, usize)> {
        let mut runs = BTreeSet::new();
        for side in self.pairings.iter().flat_map(Pairing::sides) {
            for &target in targets {
                let close = CLOSE * self.record(side, target).unwrap_or(0.0);
                let (mut ranked, time) = (side.to_vec(), |i: usize| self.sweeps[i].time_to(target));
                ranked.retain(|&i| time(i).reached().is_some_and(|seconds| seconds <= close));
                sort_sweeps(&mut ranked, &|i| time(i).least());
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

/// A stable sort by rising `key`. Behind a pointer, the key is not compiled into every comparison.
fn sort_sweeps(sweeps: &mut [usize], key: &dyn Fn(usize) -> f64) {
    sweeps.sort_by(|&a, &b| key(a).total_cmp(&key(b)));
}
