//! The choice of step size and order, from numbers alone.

use serde::{Deserialize, Serialize};

use crate::Form;

/// The local error that a new step size aims for. Work at equal global error is flat from 0.1 to 0.3.
const TARGET: f64 = 0.15;

/// An accepted step with a larger error shortens the next, which is cheaper than a rejection.
const WARNING: f64 = 0.5;

/// Each change disturbs the history and ages a factorisation, so a smaller growth is not taken.
const MIN_GROWTH: f64 = 1.2;

/// The most that the step may grow, since the history is extrapolated that far.
const MAX_GROWTH: f64 = 10.0;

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
        self.hold == 0 || (self.form == Form::Robust && error > WARNING && self.hold < self.order)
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
            MAX_GROWTH
        };
        if growth >= MIN_GROWTH || estimates.current > WARNING {
            self.change(order, self.size * growth.min(limit));
        } else if order != self.order {
            self.change(order, self.size);
        } else {
            // A review costs a pass over the history, so every other step is enough.
            self.hold = 1;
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
        (self.order, self.size, self.hold) = (order, size, order);
    }

    fn best(&self, estimates: Estimates) -> (usize, f64) {
        let growth =
            |order: usize, error: f64| (order, (TARGET / error).powf(1.0 / (order + 1) as f64));
        let lower = estimates.lower.map(|error| growth(self.order - 1, error));
        let higher = estimates.higher.map(|error| growth(self.order + 1, error));
        let current = growth(self.order, estimates.current);
        [lower, higher]
            .into_iter()
            .flatten()
            .fold(current, |best, other| if other.1 > best.1 { other } else { best })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at_order(order: usize) -> Controller {
        Controller { order, hold: order, ..Controller::new(1.0, Form::Robust) }
    }

    #[test]
    fn growth_waits_for_equal_steps_and_follows_the_best_order() {
        let mut controller = at_order(3);
        for _ in 0..3 {
            assert!(!controller.wants_review(1e-9));
            controller.accept();
        }
        assert!(controller.wants_review(TARGET));
        controller.review(Estimates { lower: Some(1.0), current: TARGET, higher: Some(TARGET / 32.0) });
        assert_eq!(controller.order, 4);
        assert!((controller.size - 2.0).abs() < 1e-12);
    }

    #[test]
    fn repeated_rejection_reaches_order_one_and_a_vanishing_step() {
        let stubborn = |current| Setback::Error(Estimates { lower: None, current, higher: None });
        for setback in [Setback::Failure, stubborn(1.01), stubborn(f64::NAN)] {
            let mut controller = at_order(6);
            (0..30).for_each(|_| controller.reject(setback));
            assert!(controller.order == 1 && controller.size > 0.0 && controller.size < 1e-16);
        }
    }
}
