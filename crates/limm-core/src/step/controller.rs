//! The choice of step size and order, from numbers alone.

use serde::{Deserialize, Serialize};

use crate::Form;

fn knob(name: &str, default: f64) -> f64 {
    std::env::var(name).map_or(default, |v| v.parse().unwrap())
}
static K: std::sync::LazyLock<[f64; 8]> = std::sync::LazyLock::new(|| {
    [
        knob("TARGET", 0.3),
        knob("MINGROW", 1.2),
        knob("MAXGROW", 10.0),
        knob("UP", 1.0),
        knob("DOWN", 1.0),
        knob("SHRINK", 0.7),
        knob("WAIT", 1.0),
        knob("RECHECK", 2.0),
    ]
});

/// The most that the step may grow at order 1, where nothing is extrapolated but a line.
const MAX_FIRST_ORDER_GROWTH: f64 = 100.0;

/// The limits on the factor of a step that failed the error test.
const CUT_RANGE: [f64; 2] = [0.1, 0.85];

/// The factor of a step that failed for another reason.
const SETBACK_CUT: f64 = 0.25;

/// The norms of the local error at the order in use and its neighbours.
#[derive(Clone, Copy, Debug)]
pub struct Estimates {
    /// One order lower, if there is one.
    pub lower: Option<f64>,
    /// The order in use.
    pub current: f64,
    /// One order higher, if the history allows it.
    pub higher: Option<f64>,
}

/// Why an attempt was rejected.
#[derive(Clone, Copy, Debug)]
pub enum Setback {
    /// The error test failed.
    Error(Estimates),
    /// No error could be estimated.
    Failure,
}

/// The step size and order to try next.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Controller {
    /// The order.
    pub order: usize,
    /// The size of the step, which is positive.
    pub size: f64,
    /// Rejections since the last accepted step.
    pub failures: u32,
    /// Steps to accept before the next review.
    hold: usize,
    form: Form,
}

impl Controller {
    /// Starts at order 1.
    pub fn new(size: f64, form: Form) -> Self {
        Self { order: 1, size, failures: 0, hold: 1, form }
    }

    pub(crate) fn form(&self) -> Form {
        self.form
    }

    /// Whether a step with this error, if accepted, needs [`review`](Self::review).
    pub fn wants_review(&self, error: f64) -> bool {
        self.hold == 0 || (self.form == Form::Robust && error > K[5] && self.hold < self.order)
    }

    /// Counts an accepted step that needed no review.
    pub fn accept(&mut self) {
        (self.failures, self.hold) = (0, self.hold.saturating_sub(1));
    }

    /// Counts an accepted step, and takes the order that allows the longest next one.
    pub fn review(&mut self, estimates: Estimates) {
        let early = self.hold > 0;
        self.accept();
        let (order, growth) =
            self.best(Estimates { higher: estimates.higher.filter(|_| !early), ..estimates });
        let limit = if early {
            1.0
        } else if order == 1 {
            MAX_FIRST_ORDER_GROWTH
        } else {
            K[2]
        };
        // Each change disturbs the history and ages a factorisation, so a small one is not made.
        if growth >= K[1] || estimates.current > K[5] {
            self.change(order, self.size * growth.min(limit));
        } else if order != self.order {
            self.change(order, self.size);
        } else {
            self.hold = K[7] as usize - 1;
        }
    }

    /// Shortens the step. Repeated rejections also lower the order, because the local error of
    /// these methods does not vanish with the step while the history stays coarse.
    pub fn reject(&mut self, setback: Setback) {
        self.failures += 1;
        let (mut order, cut) = match setback {
            Setback::Error(estimates) => {
                let (order, growth) = self.best(Estimates { higher: None, ..estimates });
                (order, if growth > CUT_RANGE[0] { growth.min(CUT_RANGE[1]) } else { CUT_RANGE[0] })
            }
            Setback::Failure => (self.order, SETBACK_CUT),
        };
        if self.failures > 1 {
            order = self.order.saturating_sub(self.failures as usize - 1).max(1);
        }
        self.change(order, self.size * if self.failures > 2 { cut.min(SETBACK_CUT) } else { cut });
    }

    /// Takes a step size that something other than the error dictates.
    pub fn impose(&mut self, size: f64) {
        if size != self.size && self.form == Form::AsPublished {
            self.change(self.order, size);
        }
        self.size = size;
    }

    /// A change is followed by `order + 1` equal steps, which keeps the method stable.
    fn change(&mut self, order: usize, size: f64) {
        (self.order, self.size, self.hold) = (order, size, order + K[6] as usize - 1);
    }

    fn best(&self, estimates: Estimates) -> (usize, f64) {
        let growth =
            |order: usize, error: f64| (order, (K[0] / error).powf(1.0 / (order + 1) as f64));
        let lower = estimates.lower.map(|error| growth(self.order - 1, error * K[4]));
        let higher = estimates.higher.map(|error| growth(self.order + 1, error * K[3]));
        let current = growth(self.order, estimates.current);
        [lower, higher]
            .into_iter()
            .flatten()
            .fold(current, |best, other| if other.1 > best.1 { other } else { best })
    }
}
