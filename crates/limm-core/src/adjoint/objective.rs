//! The number whose gradient is wanted.

use std::fmt;

use crate::host::Calls;
use crate::validate::check_time;
use crate::{Callback, CallbackError, Cause, InputError, Outcome};

/// The default limit on the bytes of stored states.
const MEMORY: usize = 1 << 30;

type Term<'a, At> = Box<dyn FnMut(At, &[f64], &mut [f64]) -> Result<f64, CallbackError> + 'a>;

/// A sum of terms at given times, and an integral over the run.
///
/// Each function returns its value and writes its gradient by the state, which arrives zeroed. It is
/// called more than once for the same time. Across ranks, each gives its share of the sum. Where a term
/// depends on a parameter directly, add that derivative to the result yourself.
#[must_use]
pub struct Objective<'a> {
    times: Vec<f64>,
    datum: Option<Term<'a, usize>>,
    integrand: Option<Term<'a, f64>>,
    memory: Option<usize>,
}

impl Default for Objective<'_> {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Objective<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Objective").field("times", &self.times).finish_non_exhaustive()
    }
}

impl<'a> Objective<'a> {
    /// An objective with no terms yet.
    pub fn new() -> Self {
        Self { times: Vec::new(), datum: None, integrand: None, memory: None }
    }

    /// Sets the terms `datum(index, y, gradient)` at these times, which must be in the order of the run.
    /// At a discontinuity or a reset, a term sees the state just after it.
    pub fn data<R: Outcome<f64>>(
        self,
        times: impl IntoIterator<Item = f64>,
        mut datum: impl FnMut(usize, &[f64], &mut [f64]) -> R + 'a,
    ) -> Self {
        let datum: Term<'a, usize> =
            Box::new(move |index, y, out| datum(index, y, out).into_result());
        Self { times: times.into_iter().collect(), datum: Some(datum), ..self }
    }

    /// Sets the integral of `integrand(t, y, gradient)` over the run.
    pub fn integral<R: Outcome<f64>>(
        self,
        mut integrand: impl FnMut(f64, &[f64], &mut [f64]) -> R + 'a,
    ) -> Self {
        Self {
            integrand: Some(Box::new(move |t, y, out| integrand(t, y, out).into_result())),
            ..self
        }
    }

    /// Limits the bytes in which this process stores the run. What does not fit is computed again from
    /// checkpoints. The limit must hold 16 states. The default is 1 GiB, or 32 states if that is more.
    pub fn memory(self, bytes: usize) -> Self {
        Self { memory: Some(bytes), ..self }
    }

    /// The states of this length that may be stored.
    pub(super) fn capacity(&self, size: usize) -> usize {
        // The time, the order and the allocator's records weigh as much as a small state.
        let state = 8 * size.max(8);
        self.memory.map_or((MEMORY / state).max(32), |bytes| bytes / (8 * size.max(1)))
    }

    /// The times of the data.
    pub(super) fn times(&self) -> &[f64] {
        &self.times
    }

    pub(super) fn has_integral(&self) -> bool {
        self.integrand.is_some()
    }

    pub(super) fn datum_at(
        &mut self,
        index: usize,
        y: &[f64],
        gradient: &mut [f64],
    ) -> Result<f64, CallbackError> {
        gradient.fill(0.0);
        self.datum.as_mut().map_or(Ok(0.0), |datum| datum(index, y, gradient))
    }

    pub(super) fn integrand_at(
        &mut self,
        t: f64,
        y: &[f64],
        gradient: &mut [f64],
    ) -> Result<f64, CallbackError> {
        gradient.fill(0.0);
        self.integrand.as_mut().map_or(Ok(0.0), |integrand| integrand(t, y, gradient))
    }

    pub(super) fn shared_part(&self) -> String {
        format!("{:?} {}", self.times, self.has_integral())
    }

    pub(super) fn check(&self, [start, end]: [f64; 2]) -> Result<(), InputError> {
        let in_order = |from, &t| check_time("the time of a datum", t, [from, end]).map(|()| t);
        self.times.iter().try_fold(start, in_order).map(drop)
    }
}

/// Checks on every rank what a term has returned.
pub(super) fn accept(
    host: &mut Calls<'_>,
    outcome: Result<f64, CallbackError>,
    gradient: &[f64],
) -> Result<f64, Cause> {
    let mut value = 0.0;
    host.call(Callback::Objective, 0.0, |_, _| outcome.map(|found| value = found));
    host.inspect(Callback::Objective, gradient);
    host.inspect(Callback::Objective, &[value]);
    host.check().map(|()| value)
}
