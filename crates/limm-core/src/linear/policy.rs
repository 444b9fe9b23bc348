//! When to refresh a preconditioner, and when to take up another. Both weigh counted work only.
//!
//! Both follow the rule for renting skis: buy once the rent paid equals the price.

use serde::{Deserialize, Serialize};

use crate::Preconditioner;

/// The work of one Krylov iteration for each unknown, in the unit of [`limm_linalg::Cost`].
const ITERATION_WORK: f64 = 4.0;

/// The work of an iteration that does not depend on the size.
const ITERATION_OVERHEAD: f64 = 300.0;

/// The solves that a set-up is expected to serve.
const SOLVES_PER_SETUP: f64 = 15.0;

/// The work of an iteration without a preconditioner.
pub(super) fn iteration_work(size: usize) -> f64 {
    ITERATION_WORK * size as f64 + ITERATION_OVERHEAD
}

/// What a preconditioner costs, in iterations without one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Price {
    pub(super) setup: f64,
    /// One iteration, the product included.
    pub(super) iteration: f64,
}

/// Tracks how far a preconditioner has decayed since its set-up.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Reuse {
    /// The iterations that a set-up is worth.
    allowance: f64,
    /// The iterations of the first solve after the set-up.
    fresh: Option<f64>,
    extra: f64,
}

impl Reuse {
    pub(super) fn after_setup(price: Price) -> Self {
        Self { allowance: price.setup / price.iteration, fresh: None, extra: 0.0 }
    }

    pub(super) fn record(&mut self, iterations: usize) {
        let iterations = iterations as f64;
        let fresh = *self.fresh.get_or_insert(iterations.max(1.0));
        self.extra = (self.extra + iterations - fresh).max(0.0);
    }

    pub(super) fn is_due(&self) -> bool {
        self.extra > self.allowance
    }

    /// The iterations after which one solve alone would make a set-up due.
    pub(super) fn patience(&self) -> usize {
        (self.fresh.unwrap_or(1.0) + self.allowance - self.extra).max(0.0) as usize + 2
    }
}

/// The preconditioners from weakest to strongest.
const RUNGS: [Preconditioner; 5] = [
    Preconditioner::None,
    Preconditioner::BlockJacobi,
    Preconditioner::Ilu,
    Preconditioner::Multigrid,
    Preconditioner::Lu,
];

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Rung {
    price: Price,
    /// Whether the price comes from an analysis of the pattern, or is still a guess.
    analysed: bool,
    barred: bool,
    /// The work that this rung would have saved so far.
    regret: f64,
    /// The smoothed iterations of a solve, while this rung was in use.
    iterations: Option<f64>,
}

/// The automatic choice among preconditioners.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Ladder {
    pub(super) current: Preconditioner,
    rungs: [Rung; 5],
    /// Work that is still to be paid before any matrix exists.
    pub(super) entry_fee: f64,
}

impl Ladder {
    /// Starts without a preconditioner, with guessed prices for a matrix of `density` entries a row.
    pub(super) fn new(density: f64, entry_fee: f64) -> Self {
        let unit = density / ITERATION_WORK;
        let guesses = [[0.0, 0.0], [8.0, 0.6], [15.0, 2.0], [80.0, 5.0], [300.0, 12.0]];
        let rungs = guesses.map(|[setup, solve]| Rung {
            price: Price { setup: setup * unit, iteration: 1.0 + solve * unit },
            ..Rung::default()
        });
        Self { current: Preconditioner::None, rungs, entry_fee }
    }

    pub(super) fn is_analysed(&self, kind: Preconditioner) -> bool {
        kind == Preconditioner::None || self.rungs[kind as usize].analysed
    }

    pub(super) fn set_price(&mut self, kind: Preconditioner, price: Price) {
        let rung = &mut self.rungs[kind as usize];
        (rung.price, rung.analysed) = (price, true);
    }

    /// Rules a preconditioner out, and leaves it if it is in use.
    pub(super) fn bar(&mut self, kind: Preconditioner) {
        self.rungs[kind as usize].barred = kind != Preconditioner::None;
        if kind == self.current {
            self.move_to(Preconditioner::None);
        }
    }

    pub(super) fn bar_all(&mut self) {
        RUNGS.into_iter().for_each(|kind| self.bar(kind));
    }

    /// Whether any preconditioner is left to move to.
    pub(super) fn is_open(&self) -> bool {
        self.rungs[1..].iter().any(|rung| !rung.barred)
    }

    pub(super) fn move_to(&mut self, kind: Preconditioner) {
        self.current = kind;
        self.rungs[kind as usize].iterations = None;
        self.rungs.iter_mut().for_each(|rung| rung.regret = 0.0);
    }

    pub(super) fn record(&mut self, iterations: usize) {
        let iterations = iterations as f64;
        let smoothed = &mut self.rungs[self.current as usize].iterations;
        *smoothed = Some(smoothed.map_or(iterations, |old| 0.7 * old + 0.3 * iterations));
        let paid = self.work(self.current, iterations);
        for kind in RUNGS {
            let saving = paid - self.expected_work(kind, iterations);
            let regret = &mut self.rungs[kind as usize].regret;
            *regret = (*regret + saving).max(0.0);
        }
    }

    /// The cheapest rung whose set-up has been paid for in lost savings.
    pub(super) fn better(&self) -> Option<Preconditioner> {
        let iterations = self.rungs[self.current as usize].iterations?;
        let earned = RUNGS.into_iter().filter(|&kind| {
            let rung = &self.rungs[kind as usize];
            kind != self.current
                && !rung.barred
                && rung.regret > rung.price.setup + self.entry_fee + 1.0
        });
        earned.min_by(|&a, &b| {
            self.expected_work(a, iterations).total_cmp(&self.expected_work(b, iterations))
        })
    }

    fn work(&self, kind: Preconditioner, iterations: f64) -> f64 {
        let price = self.rungs[kind as usize].price;
        iterations * price.iteration + price.setup / SOLVES_PER_SETUP
    }

    /// The work of `kind` on a solve that took the current rung `iterations`.
    fn expected_work(&self, kind: Preconditioner, iterations: f64) -> f64 {
        // The iterations that a rung typically saves on diffusion, as a divisor.
        let strength = |kind| [1.0, 1.3, 3.0, 3.0, 3.0][kind as usize];
        let by_strength = iterations * strength(self.current) / strength(kind);
        let stronger = kind as usize > self.current as usize;
        let expected = match (kind, self.rungs[kind as usize].iterations) {
            // A rung that was left is given another try only when it looks twice as good.
            (_, Some(seen)) => 2.0 * if stronger { seen } else { seen.max(iterations) },
            (_, None) if !stronger => return f64::MAX,
            (Preconditioner::Multigrid, None) => iterations.min(2.5),
            (Preconditioner::Lu, None) => iterations.min(2.0),
            (_, None) => by_strength.max(1.0),
        };
        self.work(kind, expected)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_set_up_falls_due_when_extra_iterations_have_paid_for_it() {
        let mut reuse = Reuse::after_setup(Price { setup: 20.0, iteration: 2.0 });
        for iterations in [2, 2, 2, 5, 5, 5] {
            reuse.record(iterations);
            assert!(!reuse.is_due());
        }
        reuse.record(5);
        assert!(reuse.is_due());
    }

    #[test]
    fn the_ladder_stays_put_on_easy_solves_and_climbs_on_hard_ones() {
        let mut ladder = Ladder::new(6.0, 0.0);
        (0..1000).for_each(|_| ladder.record(3));
        assert_eq!(ladder.better(), None);
        ladder.record(300);
        assert_eq!(ladder.better(), Some(Preconditioner::Multigrid));
        ladder.bar_all();
        assert_eq!(ladder.better(), None);
    }
}
