//! Turning the norms of the local errors into the next step size and order.

use super::landing::{Approach, PlannedStep};
use crate::Form;
use crate::method::MAX_ORDER;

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

/// The most that it may grow at each order where there are unknowns of index 2.
const GENTLE_GROWTH: [f64; MAX_ORDER] = [MAX_FIRST_ORDER_GROWTH, 4.0, 2.0, 1.6, 1.4, 1.3];

/// The limits on the factor of a step that failed the error test.
const CUT_RANGE: [f64; 2] = [0.1, 0.85];

/// The factor of a step that failed for another reason.
const SETBACK_CUT: f64 = 0.25;

/// A resolved solution is smoother than this. A rougher error is a stiff oscillation that the method
/// only just damps, and that holds the step at the edge of the stability region.
const ROUGH: f64 = 0.5;

/// The reviews in a row that must find it so, since a difference also passes through zero.
const ROUGH_REVIEWS: u32 = 4;

/// The steps for which a failure is remembered.
const CAUTIOUS_STEPS: u32 = 10;

/// Methods up to this order are stable for every damped oscillation.
pub(crate) const A_STABLE_ORDER: usize = 2;

/// The norms of the local error at the order in use and its neighbours.
#[derive(Clone, Copy, Debug)]
pub struct Estimates {
    /// One order lower, if there is one.
    pub lower: Option<f64>,
    /// The order in use.
    pub current: f64,
    /// One order higher, if the history allows it.
    pub higher: Option<f64>,
    /// The difference of order `k + 1` over that of order `k`: about `h` times the frequency of
    /// whatever dominates the error.
    pub roughness: f64,
    /// The same one order higher.
    pub higher_roughness: f64,
    /// Whether the order in use is known to be unstable at the step that its error allows.
    pub is_unstable: bool,
}

impl Estimates {
    /// Those of two vectors that must both pass the error test.
    pub(crate) fn with(self, other: Self) -> Self {
        let larger = |a: Option<f64>, b: Option<f64>| Some(a?.max(b?));
        Self {
            lower: larger(self.lower, other.lower),
            higher: larger(self.higher, other.higher),
            ..if other.current > self.current { other } else { self }
        }
    }

    /// The same, all raised in proportion if the current one is below this.
    pub(crate) fn at_least(self, least: f64) -> Self {
        if !(least > self.current) {
            return self;
        }
        let factor = least / self.current;
        let raised = |error: f64| if factor.is_finite() { factor * error } else { least };
        Self {
            lower: self.lower.map(raised),
            current: least,
            higher: self.higher.map(raised),
            ..self
        }
    }
}

/// Why an attempt was rejected.
#[derive(Clone, Copy, Debug)]
pub enum Setback {
    /// The error test failed.
    Error(Estimates),
    /// No error could be estimated.
    Failure,
}

/// The state of a controller, which hands out only copies of it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct ControllerState {
    pub(crate) order: usize,
    /// The size of the step, which is positive.
    pub(crate) size: f64,
    /// Rejections since the last accepted step.
    pub(crate) failures: u32,
    /// Steps to accept before the next review.
    pub(crate) hold: usize,
    /// Reviews in a row that found the error rough, and no room to grow.
    pub(crate) rough_reviews: u32,
    /// Steps for which a failure is still remembered.
    pub(crate) cautious_steps: u32,
    pub(crate) form: Form,
    /// Whether no step since the start has moved the solution, so that errors say nothing.
    pub(crate) quiet: bool,
}

/// The step size and order to try next.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Controller {
    now: ControllerState,
}

impl Controller {
    /// Starts at order 1.
    pub fn new(size: f64, form: Form) -> Self {
        Self::at_order(1, size, form)
    }

    /// The same for a run that may not be moving yet.
    pub(crate) fn quiet(size: f64, form: Form) -> Self {
        Self::from_state(ControllerState { quiet: true, ..Self::new(size, form).now })
    }

    /// Starts with a history that serves this order.
    pub(crate) fn at_order(order: usize, size: f64, form: Form) -> Self {
        Self::from_state(ControllerState {
            order,
            size,
            failures: 0,
            hold: order,
            rough_reviews: 0,
            cautious_steps: 0,
            form,
            quiet: false,
        })
    }

    pub(crate) fn from_state(now: ControllerState) -> Self {
        Self { now }
    }

    pub(crate) fn state(&self) -> ControllerState {
        self.now
    }

    /// The order.
    pub fn order(&self) -> usize {
        self.now.order
    }

    /// The size of the step, which is positive.
    pub fn size(&self) -> f64 {
        self.now.size
    }

    /// The rejections since the last accepted step.
    pub(crate) fn failures(&self) -> u32 {
        self.now.failures
    }

    pub(crate) fn is_quiet(&self) -> bool {
        self.now.quiet
    }

    /// Notes that the solution has begun to move.
    pub(crate) fn wake(&mut self) {
        self.now.quiet = false;
    }

    pub(crate) fn limit_order(&mut self, order: usize) {
        if self.order() > order {
            self.change(order, self.size());
        }
    }

    /// Whether failures, and not the local error, have lately set the step size.
    pub(crate) fn has_failed_lately(&self) -> bool {
        self.now.cautious_steps > 0
    }

    /// Whether the latest review found the step held back by an error that is not resolved.
    pub(crate) fn is_rough(&self) -> bool {
        self.now.rough_reviews > 0
    }

    /// Whether a step with this error, if accepted, needs [`review`](Self::review).
    pub fn wants_review(&self, error: f64) -> bool {
        let ControllerState { order, hold, form, .. } = self.now;
        hold == 0 || (form == Form::Robust && error > WARNING && hold < order)
    }

    /// Counts an accepted step that needed no review.
    pub fn accept(&mut self) {
        self.now.failures = 0;
        self.now.hold = self.now.hold.saturating_sub(1);
        self.now.cautious_steps = self.now.cautious_steps.saturating_sub(1);
    }

    /// Counts an accepted step, and takes the order that allows the longest next one. The step does
    /// not grow by less than `worthwhile`.
    pub fn review(&mut self, estimates: Estimates, worthwhile: f64) {
        let ControllerState { order: present, size, hold, quiet, rough_reviews, .. } = self.now;
        let is_early = hold > 0;
        self.accept();
        let is_stuck = self.is_held_back(present, estimates.roughness, estimates);
        self.now.rough_reviews = if is_stuck { rough_reviews.saturating_add(1) } else { 0 };
        if self.now.rough_reviews >= ROUGH_REVIEWS || estimates.is_unstable {
            self.now.rough_reviews = 0;
            let growth = estimates.lower.map_or(1.0, |error| growth_for(present - 1, error));
            return self.change(present - 1, size * growth.clamp(CUT_RANGE[0], 1.0));
        }
        let may_rise =
            !(is_early || self.is_held_back(present + 1, estimates.higher_roughness, estimates));
        let (order, growth) =
            self.best(Estimates { higher: estimates.higher.filter(|_| may_rise), ..estimates });
        let limit = if is_early {
            1.0
        } else if order == 1 && !quiet {
            MAX_FIRST_ORDER_GROWTH
        } else {
            MAX_GROWTH
        };
        if growth >= MIN_GROWTH.max(worthwhile) || estimates.current > WARNING {
            self.change(order, size * growth.min(limit));
        } else if order != present && growth < MIN_GROWTH {
            self.change(order, size);
        } else {
            // A review costs a pass over the history, so every other step is enough.
            self.now.hold = 1;
        }
    }

    /// Takes back growth beyond what unknowns of index 2 can bear, after a step of this size. A longer step
    /// extrapolates the history, and they inherit the error of its derivative.
    pub(crate) fn grow_gently(&mut self, size: f64) {
        self.now.size = self.size().min(GENTLE_GROWTH[self.order() - 1] * size);
    }

    /// Whether `order` would be limited by its stability, and not by its accuracy.
    fn is_held_back(&self, order: usize, roughness: f64, estimates: Estimates) -> bool {
        let rough = self.now.form == Form::Robust && order > A_STABLE_ORDER && roughness > ROUGH;
        rough && growth_for(self.order(), estimates.current) < MIN_GROWTH
    }

    /// Shortens the step. Repeated rejections also lower the order, because the local error of
    /// these methods does not vanish with the step while the history stays coarse.
    pub fn reject(&mut self, setback: Setback) {
        self.now.failures += 1;
        let mut order = self.order();
        let mut cut = SETBACK_CUT;
        match setback {
            Setback::Error(estimates) => {
                let (best, growth) = self.best(Estimates { higher: None, ..estimates });
                order = best;
                cut = if growth > CUT_RANGE[0] { growth.min(CUT_RANGE[1]) } else { CUT_RANGE[0] };
            }
            Setback::Failure => self.now.cautious_steps = CAUTIOUS_STEPS,
        }
        if self.failures() > 1 {
            order = self.order().saturating_sub(self.failures() as usize - 1).max(1);
        }
        if self.failures() > 2 {
            cut = cut.min(SETBACK_CUT);
        }
        self.change(order, self.size() * cut);
    }

    /// Drops to order 1 if a step of `size` is a leap over which only a line can be extrapolated.
    pub(crate) fn prepare_for_leap(&mut self, size: f64) {
        if size > MAX_GROWTH * self.size() {
            self.change(1, size);
        }
    }

    /// Fits the next step to the way that is left, and takes that size.
    pub(crate) fn plan(&mut self, approach: Approach) -> PlannedStep {
        let step = approach.next_step(self.size(), self.failures() == 0);
        self.impose(step.h.abs());
        step
    }

    /// Takes a step size that something other than the error dictates.
    pub fn impose(&mut self, size: f64) {
        if size != self.size() && self.now.form == Form::AsPublished {
            self.change(self.order(), size);
        }
        self.now.size = size;
    }

    /// Keeps the step at most this long until the history has been renewed.
    pub(crate) fn hold_at(&mut self, longest: f64) {
        if longest < self.size() {
            self.change(self.order(), longest);
        }
    }

    /// A change is followed by `order + 1` equal steps, which keeps the method stable.
    fn change(&mut self, order: usize, size: f64) {
        self.now.order = order;
        self.now.size = size;
        self.now.hold = order;
    }

    fn best(&self, estimates: Estimates) -> (usize, f64) {
        let growth = |order: usize, error: f64| (order, growth_for(order, error));
        let lower = estimates.lower.map(|error| growth(self.order() - 1, error));
        let higher = estimates.higher.map(|error| growth(self.order() + 1, error));
        let current = growth(self.order(), estimates.current);
        [lower, higher]
            .into_iter()
            .flatten()
            .fold(current, |best, other| if other.1 > best.1 { other } else { best })
    }
}

/// The factor of the step that would bring this error to its target.
pub(crate) fn growth_for(order: usize, error: f64) -> f64 {
    (TARGET / error).powf(1.0 / (order + 1) as f64)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at_order(order: usize) -> Controller {
        Controller::at_order(order, 1.0, Form::Robust)
    }

    #[test]
    fn growth_waits_for_equal_steps_and_follows_the_best_order() {
        let mut controller = at_order(3);
        for _ in 0..3 {
            assert!(!controller.wants_review(1e-9));
            controller.accept();
        }
        assert!(controller.wants_review(TARGET));
        controller.review(
            Estimates {
                lower: Some(1.0),
                current: TARGET,
                higher: Some(TARGET / 32.0),
                roughness: 0.1,
                higher_roughness: 0.1,
                is_unstable: false,
            },
            1.0,
        );
        assert_eq!(controller.order(), 4);
        assert!((controller.size() - 2.0).abs() < 1e-12);
    }

    #[test]
    fn repeated_rejection_reaches_order_one_and_a_vanishing_step() {
        let stubborn = |current| {
            Setback::Error(Estimates {
                lower: None,
                current,
                higher: None,
                roughness: 0.1,
                higher_roughness: 0.1,
                is_unstable: false,
            })
        };
        for setback in [Setback::Failure, stubborn(1.01), stubborn(f64::NAN)] {
            let mut controller = at_order(6);
            (0..30).for_each(|_| controller.reject(setback));
            assert!(
                controller.order() == 1 && controller.size() > 0.0 && controller.size() < 1e-16
            );
        }
    }
}
