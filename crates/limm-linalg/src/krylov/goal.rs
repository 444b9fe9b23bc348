//! When a solve stops, and how far it has come.

/// When to stop. The norm of a residual `r` is the Euclidean norm of `weights[i] * r[i]`.
#[derive(Clone, Copy, Debug)]
pub struct Goal<'a> {
    pub(crate) weights: &'a [f64],
    absolute: f64,
    relative: f64,
    progress: f64,
    pub(crate) max_iterations: usize,
}

impl<'a> Goal<'a> {
    /// Stops at a residual norm of `tolerance`, or after 1000 products.
    pub fn new(weights: &'a [f64], tolerance: f64) -> Self {
        Self {
            weights,
            absolute: tolerance,
            relative: 0.0,
            progress: f64::INFINITY,
            max_iterations: 1000,
        }
    }

    /// Also stops once the residual norm is `fraction` of the first one.
    pub fn relative(self, fraction: f64) -> Self {
        Self { relative: fraction, ..self }
    }

    /// Never stops above `fraction` of the first residual norm, however small that is.
    #[doc(hidden)]
    pub fn progress(self, fraction: f64) -> Self {
        Self { progress: fraction, ..self }
    }

    /// Gives up after this many products.
    pub fn max_iterations(self, max_iterations: usize) -> Self {
        Self { max_iterations, ..self }
    }

    pub(crate) fn fits(&self, size: usize, residual: &[f64], x: &[f64]) -> bool {
        [residual.len(), x.len(), self.weights.len()] == [size; 3]
    }

    /// The state of a solve that starts from a residual of norm `first`.
    pub(crate) fn begin(&self, first: f64) -> Report {
        let target = self.absolute.max(self.relative * first).min(self.progress * first);
        Report { status: Status::IterationLimit, iterations: 0, residual: first, target }
    }
}

/// How a solve ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// The residual meets the goal.
    Converged,
    /// The iterations ran out; allow more, or precondition.
    IterationLimit,
    /// The method stopped making progress; restart less often, or precondition.
    Stalled,
    /// The input, a product or the preconditioner gave NaN or infinity.
    NonFinite,
    /// A vector's length differs from the solver's size.
    WrongLength,
}

/// What a solve achieved.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
#[must_use = "the solve may not have converged"]
pub struct Report {
    /// How it ended.
    pub status: Status,
    /// The products that the iteration took.
    pub iterations: usize,
    /// The norm of the last residual.
    pub residual: f64,
    /// The norm that was to be reached.
    pub target: f64,
}

impl Report {
    /// Sets the status from a new residual norm, and tells whether the solve is over.
    pub(crate) fn settles(&mut self, residual: f64, max_iterations: usize) -> bool {
        self.residual = residual;
        self.status = if !residual.is_finite() {
            Status::NonFinite
        } else if residual <= self.target {
            Status::Converged
        } else {
            Status::IterationLimit
        };
        self.status != Status::IterationLimit || self.iterations >= max_iterations
    }
}

pub(crate) const WRONG_LENGTH: Report =
    Report { status: Status::WrongLength, iterations: 0, residual: f64::NAN, target: f64::NAN };

/// A solve in progress.
pub(crate) struct Iterate<'a, T> {
    pub residual: &'a mut [T],
    pub x: &'a mut [T],
    pub weights: &'a [T],
    pub max_iterations: usize,
    pub report: Report,
}
