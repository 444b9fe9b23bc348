//! The weighted norm in which 1 means "at tolerance".

use limm_linalg::Vector;
use limm_linalg::kernels::{apply, parts, squares, sweep, weighted_squares};

use crate::host::Calls;
use crate::state::check_length;
use crate::{Cause, InputError, Tolerance};

/// Rounding errors of the state may use this share of the tolerance. Error estimates magnify them
/// about tenfold.
const ROUNDING_SHARE: f64 = 0.1;

/// The root mean square of `x[i] / (atol + rtol |y[i]|)`.
#[derive(Debug)]
pub struct Norm {
    rtol: Tolerance,
    atol: Tolerance,
    /// One over the root of the global size. It is part of the weights.
    mean_factor: f64,
    /// The norm is the Euclidean one of `weights[i] * x[i]`.
    pub weights: Vector,
    /// The norm of the state that set the weights.
    pub state: f64,
}

impl Tolerance {
    pub(crate) fn at(&self, component: usize) -> f64 {
        match self {
            Self::All(value) => *value,
            Self::Each(values) => values[component],
        }
    }
}

impl Norm {
    /// Checks the tolerances against the host's size.
    pub fn new(host: &Calls<'_>, rtol: Tolerance, atol: Tolerance) -> Result<Self, InputError> {
        let mut distinct = host.size.min(1);
        for (what, tolerance) in [("rtol", &rtol), ("atol", &atol)] {
            if let Tolerance::Each(values) = tolerance {
                check_length(what, values.len(), host.size)?;
                distinct = host.size;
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
        let mean_factor = (host.global_size as f64).sqrt().recip();
        Ok(Self { rtol, atol, mean_factor, weights: Vector::zeros(host.size), state: 0.0 })
    }

    /// Sets the weights for the state `y`.
    pub fn weigh(&mut self, host: &mut Calls<'_>, y: &[f64]) -> Result<(), Cause> {
        let Self { rtol, atol, mean_factor, weights, .. } = self;
        let (rtol, atol, mean_factor) = (&*rtol, &*atol, *mean_factor);
        let sums = sweep(
            y.len(),
            [weights],
            #[inline(always)]
            |range, [w]| {
                if let (&Tolerance::All(rtol), &Tolerance::All(atol)) = (rtol, atol) {
                    apply(w, parts([y], &range), |_, [y]| mean_factor / (atol + rtol * y.abs()));
                } else {
                    for (w, i) in w.iter_mut().zip(range.clone()) {
                        *w = mean_factor / (atol.at(i) + rtol.at(i) * y[i].abs());
                    }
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

    /// A digest of the tolerances, which a checkpoint must match.
    pub(crate) fn digest(&self) -> u32 {
        let mut hasher = crc32fast::Hasher::new();
        for i in 0..self.weights.len() {
            hasher.update(&self.rtol.at(i).to_le_bytes());
            hasher.update(&self.atol.at(i).to_le_bytes());
        }
        hasher.finalize()
    }
}
