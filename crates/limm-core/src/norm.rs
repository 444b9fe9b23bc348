//! The weighted norm in which 1 means "at tolerance".

use std::fmt;

use limm_linalg::Vector;
use limm_linalg::kernels::{apply, parts, squares, sweep, weighted_squares};

use crate::host::Calls;
use crate::state::check_length;
use crate::{Callback, CallbackResult, Cause, InputError, Tolerance};

/// Rounding errors of the state may use this share of the tolerance. Error estimates magnify them
/// about tenfold.
const ROUNDING_SHARE: f64 = 0.1;

/// A user's function that writes the reciprocal of each component's tolerance at a state.
pub(crate) type WeightFunction = Box<dyn FnMut(&[f64], &mut [f64]) -> CallbackResult + Send>;

/// Where the weights come from.
pub(crate) enum Rule {
    Tolerances { rtol: Tolerance, atol: Tolerance },
    Function(WeightFunction),
}

/// The root mean square of `x[i] / (atol + rtol |y[i]|)`.
pub struct Norm {
    pub(crate) rule: Rule,
    /// One over the root of the global size. It is part of the weights.
    mean_factor: f64,
    /// The norm is the Euclidean one of `weights[i] * x[i]`.
    pub weights: Vector,
    /// The norm of the state that set the weights.
    pub state: f64,
}

impl fmt::Debug for Norm {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Norm").field("state", &self.state).finish_non_exhaustive()
    }
}

impl Tolerance {
    pub(crate) fn at(&self, component: usize) -> f64 {
        match self {
            Self::All(value) => *value,
            Self::Each(values) => values[component],
        }
    }
}

impl Rule {
    /// Checks the tolerances against the number of unknowns.
    pub(crate) fn new(size: usize, rtol: Tolerance, atol: Tolerance) -> Result<Self, InputError> {
        let mut distinct = size.min(1);
        for (what, tolerance) in [("rtol", &rtol), ("atol", &atol)] {
            if let Tolerance::Each(values) = tolerance {
                check_length(what, values.len(), size)?;
                distinct = size;
            }
        }
        for component in 0..distinct {
            let (rtol, atol) = (rtol.at(component), atol.at(component));
            if !((0.0..1.0).contains(&rtol)
                && (0.0..f64::INFINITY).contains(&atol)
                && rtol + atol > 0.0)
            {
                return Err(InputError::Tolerance { component, rtol, atol });
            }
        }
        Ok(Self::Tolerances { rtol, atol })
    }

    /// A digest of the tolerances, which a checkpoint must match. It is zero for a function.
    pub(crate) fn digest(&self, size: usize) -> u32 {
        let Self::Tolerances { rtol, atol } = self else { return 0 };
        digest(size, rtol, atol)
    }
}

/// A digest of checked tolerances.
pub(crate) fn digest(size: usize, rtol: &Tolerance, atol: &Tolerance) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    for i in 0..size {
        hasher.update(&rtol.at(i).to_le_bytes());
        hasher.update(&atol.at(i).to_le_bytes());
    }
    hasher.finalize()
}

impl Norm {
    /// Checks the tolerances against the host's size.
    pub fn new(host: &Calls<'_>, rtol: Tolerance, atol: Tolerance) -> Result<Self, InputError> {
        let rule = Rule::new(host.size, rtol, atol)?;
        let mean_factor = (host.global_size as f64).sqrt().recip();
        Ok(Self { rule, mean_factor, weights: Vector::zeros(host.size), state: 0.0 })
    }

    /// Sets the weights for the state `y`.
    pub fn weigh(&mut self, host: &mut Calls<'_>, y: &[f64]) -> Result<(), Cause> {
        let mean_factor = self.mean_factor;
        let tolerances = match &mut self.rule {
            Rule::Tolerances { rtol, atol } => Some((&*rtol, &*atol)),
            Rule::Function(function) => {
                host.call(Callback::ErrorWeights, 0.0, |_, _| function(y, &mut self.weights));
                if let Some(i) = self.weights.iter().position(|&w| !(w > 0.0 && w.is_finite())) {
                    host.blame(Callback::ErrorWeights, host.offset + i);
                }
                host.checked([0.0])?;
                None
            }
        };
        let sums = sweep(
            y.len(),
            [&mut self.weights],
            #[inline(always)]
            |range, [w]| {
                match tolerances {
                    Some((&Tolerance::All(rtol), &Tolerance::All(atol))) => {
                        apply(w, parts([y], &range), |_, [y]| {
                            mean_factor / (atol + rtol * y.abs())
                        });
                    }
                    Some((rtol, atol)) => {
                        for (w, i) in w.iter_mut().zip(range.clone()) {
                            *w = mean_factor / (atol.at(i) + rtol.at(i) * y[i].abs());
                        }
                    }
                    None => apply(w, [], |w, []| mean_factor * w),
                }
                [squares(&y[range], w)]
            },
        );
        self.state = host.total(sums)[0].sqrt();
        if self.state * f64::EPSILON <= ROUNDING_SHARE {
            return Ok(());
        }
        Err(Cause::ToleranceTooSmall { component: self.largest_in(host, y) })
    }

    /// The norm of `x`, which must be finite.
    pub fn of(&self, host: &mut Calls<'_>, x: &[f64]) -> Result<f64, Cause> {
        Ok(host.checked([weighted_squares(x, &self.weights)])?[0].sqrt())
    }

    /// The component that adds most to the norm of `x`.
    pub fn largest_in(&self, host: &mut Calls<'_>, x: &[f64]) -> usize {
        host.worst_component(|i| x[i] * self.weights[i])
    }

    /// `atol + rtol |y[i]|`.
    pub(crate) fn tolerance(&self, component: usize) -> f64 {
        self.mean_factor / self.weights[component]
    }
}
