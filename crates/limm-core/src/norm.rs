//! The weighted norm in which 1 means "at tolerance".

use std::fmt;

use limm_linalg::Vector;
use limm_linalg::kernels::{apply, parts, squares, sweep, update, weighted_squares};

use crate::host::Calls;
use crate::validate::check_length;
use crate::{Callback, CallbackResult, Cause, InputError, Tolerance};

/// Rounding errors of the state may use this share of the tolerance. Error estimates magnify them
/// about tenfold.
const ROUNDING_SHARE: f64 = 0.1;

/// A sensitivity need not be known better than this share of the state, which is about the noise that
/// differences leave in a step.
const DERIVATIVE_FLOOR: f64 = 1e-12;

/// A component counts as no smaller than `atol / rtol`, or this many times its tolerance if that is less.
const MAX_TYPICAL_SIZE: f64 = 1e6;

/// A user's function that writes the reciprocal of each component's tolerance at a state.
pub(crate) type WeightFunction = Box<dyn FnMut(&[f64], &mut [f64]) -> CallbackResult + Send>;

/// Where the weights come from.
pub(crate) enum Rule {
    Tolerances { rtol: Tolerance, atol: Tolerance },
    Function(WeightFunction),
}

/// The root mean square of `x[i] / (atol + rtol |y[i]|)`.
pub struct Norm {
    rule: Rule,
    /// One over the root of the global size. It is part of the weights.
    mean_factor: f64,
    weights: Vector,
    state: f64,
}

impl fmt::Debug for Norm {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Norm").field("state", &self.state).finish_non_exhaustive()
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
            let rtol = rtol.at(component);
            let atol = atol.at(component);
            if !((0.0..1.0).contains(&rtol)
                && (0.0..f64::INFINITY).contains(&atol)
                && rtol + atol > 0.0)
            {
                return Err(InputError::Tolerance { component, rtol, atol });
            }
        }
        Ok(Self::Tolerances { rtol, atol })
    }

    /// `|error| / (atol / rtol + |y|)`. Where `rtol` is zero, it is the error itself.
    pub(crate) fn relative_error(&self, component: usize, error: f64, y: f64) -> f64 {
        match self {
            Self::Tolerances { rtol, atol } if error != 0.0 && rtol.at(component) > 0.0 => {
                error.abs() / (atol.at(component) / rtol.at(component) + y.abs())
            }
            _ => error.abs(),
        }
    }

    /// `rtol` and `atol`, unless a function gives the weights.
    pub(crate) fn tolerances(&self) -> Option<(&Tolerance, &Tolerance)> {
        match self {
            Self::Tolerances { rtol, atol } => Some((rtol, atol)),
            Self::Function(_) => None,
        }
    }
}

impl Norm {
    /// Checks the tolerances against the host's size.
    pub fn new(host: &Calls<'_>, rtol: Tolerance, atol: Tolerance) -> Result<Self, InputError> {
        let rule = Rule::new(host.size(), rtol, atol)?;
        let mean_factor = (host.global_size() as f64).sqrt().recip();
        Ok(Self { rule, mean_factor, weights: Vector::zeros(host.size()), state: 0.0 })
    }

    /// The norm of a vector of this length that every rank has whole.
    pub(crate) fn shared(
        host: &Calls<'_>,
        length: usize,
        rtol: Tolerance,
        atol: Tolerance,
    ) -> Result<Self, InputError> {
        let mean_factor = ((length * host.ranks()) as f64).sqrt().recip();
        Ok(Self {
            rule: Rule::new(length, rtol, atol)?,
            mean_factor,
            weights: Vector::zeros(length),
            state: 0.0,
        })
    }

    /// One for a derivative of the same vector, which takes its weights from this one.
    pub(crate) fn for_derivative(&self) -> Self {
        Self {
            rule: Rule::Tolerances { rtol: Tolerance::All(0.0), atol: Tolerance::All(1.0) },
            mean_factor: self.mean_factor,
            weights: Vector::zeros(self.weights.len()),
            state: 0.0,
        }
    }

    /// The norm is the Euclidean one of `weights[i] * x[i]`.
    pub fn weights(&self) -> &[f64] {
        &self.weights
    }

    /// The norm of the state that set the weights.
    pub fn state(&self) -> f64 {
        self.state
    }

    pub(crate) fn rule(&self) -> &Rule {
        &self.rule
    }

    /// Takes another rule, without weighing by it yet. Returns the old one.
    pub(crate) fn replace_rule(&mut self, rule: Rule) -> Rule {
        std::mem::replace(&mut self.rule, rule)
    }

    /// Weighs `y` by another rule, and returns the largest factor by which a tolerance of this
    /// process shrinks. If that fails, the old rule stands.
    pub(crate) fn change_rule(
        &mut self,
        host: &mut Calls<'_>,
        rule: Rule,
        y: &[f64],
    ) -> Result<f64, Cause> {
        let before = self.weigh(host, y).map(|()| self.weights.to_vec());
        let old = self.replace_rule(rule);
        self.weigh(host, y).inspect_err(|_| self.rule = old)?;
        // If the old rule fails here, any new one counts as tighter.
        let Ok(before) = before else { return Ok(f64::INFINITY) };
        Ok(self.weights.iter().zip(before).map(|(new, old)| new / old).fold(0.0, f64::max))
    }

    /// Gives each component its own absolute tolerance, unless a function gives the weights.
    pub(crate) fn set_each_atol(&mut self, values: &[f64]) {
        match &mut self.rule {
            Rule::Tolerances { atol: Tolerance::Each(atol), .. } => atol.copy_from_slice(values),
            Rule::Tolerances { atol, .. } => *atol = values.to_vec().into(),
            Rule::Function(_) => {}
        }
    }

    /// Sets the weights for a scaled derivative `s` of `y`, whose own norm is `of`.
    pub(crate) fn weigh_derivative(&mut self, of: &Self, y: &[f64], s: &[f64]) {
        let mean_factor = self.mean_factor;
        let weight = |rtol: f64, atol: f64, y: f64, s: f64| {
            mean_factor / (atol + rtol * s.abs() + DERIVATIVE_FLOOR * y.abs())
        };
        match &of.rule {
            &Rule::Tolerances { rtol: Tolerance::All(rtol), atol: Tolerance::All(atol) } => {
                update(&mut self.weights, [y, s], |_, [y, s]| weight(rtol, atol, y, s));
            }
            Rule::Tolerances { rtol, atol } => {
                let each = self.weights.iter_mut().enumerate();
                each.for_each(|(i, w)| *w = weight(rtol.at(i), atol.at(i), y[i], s[i]));
            }
            Rule::Function(_) => self.weights.copy_from_slice(&of.weights),
        }
        // Differenced products take their increment from this, and need no second message for it.
        self.state = of.state;
    }

    /// Writes the size that each component of `y` counts as having, when it is moved for a difference.
    pub(crate) fn typical_sizes(&self, y: &[f64], out: &mut [f64]) {
        let rtol = match &self.rule {
            Rule::Tolerances { rtol: Tolerance::All(rtol), .. } => *rtol,
            _ => self.state.recip(),
        };
        let factor = self.mean_factor * rtol.recip().clamp(1e2, MAX_TYPICAL_SIZE);
        update(out, [y, &self.weights], |_, [y, w]| y.abs().max(factor / w));
    }

    /// Sets the weights for the state `y`.
    pub fn weigh(&mut self, host: &mut Calls<'_>, y: &[f64]) -> Result<(), Cause> {
        let mean_factor = self.mean_factor;
        let tolerances = match &mut self.rule {
            Rule::Tolerances { rtol, atol } => Some((&*rtol, &*atol)),
            Rule::Function(function) => {
                host.call(Callback::ErrorWeights, 0.0, |_, _| function(y, &mut self.weights));
                if let Some(i) = self.weights.iter().position(|&w| !(w > 0.0 && w.is_finite())) {
                    host.blame(Callback::ErrorWeights, host.offset() + i);
                }
                host.check()?;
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
