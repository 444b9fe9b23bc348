//! Step size control for a one-step method of order 4 with an estimate of order 3.
//!
//! It takes the smaller of the classical and Gustafsson's predictive step (Hairer and Wanner,
//! Solving Ordinary Differential Equations II, section IV.8).

use super::method::{Failure, Method, Tools};

const ORDER: usize = 4;
const SAFETY: f64 = 0.9;

/// The limits on the factor between two steps.
const GROWTH_RANGE: [f64; 2] = [0.2, 6.0];

/// The factor of a step that failed without an error estimate.
const FAILURE_CUT: f64 = 0.3;

/// A smaller error says nothing about the trend.
const LEAST_ERROR: f64 = 1e-2;

pub(super) trait Scheme {
    /// Notes that a run starts with this derivative.
    fn start(&mut self, slope: &[f64]);

    /// Writes the state a step of `h` after `(t, y)`, and returns the norm of its error.
    fn step(
        &mut self,
        tools: &mut Tools<'_, '_>,
        span: Span,
        y: &[f64],
        y_new: &mut [f64],
    ) -> Result<f64, Failure>;

    /// Notes that the next step starts where this one ended.
    fn accept(&mut self, h: f64);
}

/// The start and the size of a step.
#[derive(Clone, Copy)]
pub(super) struct Span {
    pub(super) t: f64,
    pub(super) h: f64,
}

struct Adaptive<S> {
    scheme: S,
    y: Vec<f64>,
    trial: Vec<f64>,
    /// The size that is proposed, and the one that was tried.
    size: f64,
    tried: f64,
    /// The size and error of the latest accepted step.
    previous: Option<(f64, f64)>,
    was_rejected: bool,
}

pub(super) fn adaptive(scheme: impl Scheme + 'static, size: usize) -> Box<dyn Method> {
    let (y, trial) = (vec![0.0; size], vec![0.0; size]);
    Box::new(Adaptive {
        scheme,
        y,
        trial,
        size: 0.0,
        tried: 0.0,
        previous: None,
        was_rejected: false,
    })
}

fn growth(error: f64) -> f64 {
    (SAFETY * error.powf(-1.0 / ORDER as f64)).clamp(GROWTH_RANGE[0], GROWTH_RANGE[1])
}

impl<S: Scheme> Method for Adaptive<S> {
    fn start(&mut self, y: &[f64], slope: &[f64], size: f64) {
        self.y.copy_from_slice(y);
        self.scheme.start(slope);
        (self.size, self.previous, self.was_rejected) = (size, None, false);
    }

    fn y(&self) -> &[f64] {
        &self.y
    }

    fn proposal(&self) -> (f64, usize) {
        (self.size, ORDER)
    }

    fn attempt(&mut self, tools: &mut Tools<'_, '_>, t: f64, h: f64) -> Result<f64, Failure> {
        self.tried = h;
        self.scheme.step(tools, Span { t, h }, &self.y, &mut self.trial)
    }

    fn accept(&mut self, _: &mut Tools<'_, '_>, error: f64) {
        let h = self.tried;
        std::mem::swap(&mut self.y, &mut self.trial);
        self.scheme.accept(h);
        // A step that an output cut short says little about the next.
        if h < self.size {
            self.previous = None;
            return;
        }
        let predicted = self.previous.map_or(0.0, |(old_h, old_error)| {
            error * (error / old_error) * (old_h / h).powi(ORDER as i32)
        });
        let factor = growth(error.max(predicted));
        self.size =
            h * if std::mem::take(&mut self.was_rejected) { factor.min(1.0) } else { factor };
        self.previous = Some((h, error.max(LEAST_ERROR)));
    }

    fn reject(&mut self, _: &mut Tools<'_, '_>, error: Option<f64>) {
        (self.size, self.was_rejected) = (self.tried * error.map_or(FAILURE_CUT, growth), true);
    }
}
