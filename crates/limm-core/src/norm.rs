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
    /// The weights in solves and in the error test. Each is empty if it is the same as the one before.
    solved: Vec<f64>,
    tested: Vec<f64>,
    /// What stands for an infinite `atol` outside the error test, if there is one.
    stand_in: Option<f64>,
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
        let tests_any = (0..distinct).any(|i| atol.at(i).is_finite());
        for component in 0..distinct {
            let rtol = rtol.at(component);
            let atol = atol.at(component);
            if !((0.0..1.0).contains(&rtol)
                && atol >= 0.0
                && rtol + atol > 0.0
                && (atol.is_finite() || tests_any))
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

    /// The largest finite `atol`, if another is infinite.
    fn stand_in(&self) -> Option<f64> {
        let (_, Tolerance::Each(atol)) = self.tolerances()? else { return None };
        let finite = atol.iter().copied().filter(|atol| atol.is_finite());
        let largest = finite.fold(0.0, f64::max);
        atol.contains(&f64::INFINITY).then_some(if largest > 0.0 { largest } else { 1e-9 })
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
        Ok(Self::by_rule(rule, host.size(), mean_factor))
    }

    fn by_rule(rule: Rule, length: usize, mean_factor: f64) -> Self {
        let stand_in = rule.stand_in();
        let weights = Vector::zeros(length);
        Self {
            rule,
            mean_factor,
            weights,
            solved: Vec::new(),
            tested: Vec::new(),
            stand_in,
            state: 0.0,
        }
    }

    /// The norm of a vector of this length that every rank has whole.
    pub(crate) fn shared(
        host: &Calls<'_>,
        length: usize,
        rtol: Tolerance,
        atol: Tolerance,
    ) -> Result<Self, InputError> {
        let mean_factor = ((length * host.ranks()) as f64).sqrt().recip();
        Ok(Self::by_rule(Rule::new(length, rtol, atol)?, length, mean_factor))
    }

    /// One for a derivative of the same vector, which takes its weights from this one.
    pub(crate) fn for_derivative(&self) -> Self {
        let rule = Rule::Tolerances { rtol: Tolerance::All(0.0), atol: Tolerance::All(1.0) };
        Self::by_rule(rule, self.weights.len(), self.mean_factor)
    }

    /// The norm is the Euclidean one of `weights[i] * x[i]`.
    pub fn weights(&self) -> &[f64] {
        &self.weights
    }

    /// The same for the errors of solves. They are less where a component is left out of the error test, or
    /// cannot be known as well.
    pub(crate) fn solved(&self) -> &[f64] {
        if self.solved.is_empty() { &self.weights } else { &self.solved }
    }

    /// The same for the error test, which may be more lenient still.
    pub(crate) fn tested(&self) -> &[f64] {
        if self.tested.is_empty() { self.solved() } else { &self.tested }
    }

    /// Has every error count in full, but for those with an infinite `atol`.
    pub(crate) fn count_in_full(&mut self) {
        self.solved.clear();
        self.tested.clear();
        if let Some((_, atol)) = self.rule.tolerances().filter(|_| self.stand_in.is_some()) {
            let counted = |(i, &w): (usize, &f64)| if atol.at(i).is_finite() { w } else { 0.0 };
            self.solved.extend(self.weights.iter().enumerate().map(counted));
        }
    }

    /// Has only this share of a component's errors count.
    pub(crate) fn relax(&mut self, component: usize, share: f64) {
        if self.solved.is_empty() {
            self.solved.extend_from_slice(&self.weights);
        }
        self.solved[component] *= share;
        self.tested.get_mut(component).into_iter().for_each(|tested| *tested *= share);
    }

    /// The same in the error test alone.
    pub(crate) fn relax_test(&mut self, component: usize, share: f64) {
        if self.tested.is_empty() {
            let solved = if self.solved.is_empty() { &self.weights[..] } else { &self.solved };
            self.tested.extend_from_slice(solved);
        }
        self.tested[component] *= share;
    }

    /// Divides a component's tolerance by a factor.
    pub(crate) fn tighten(&mut self, component: usize, factor: f64) {
        let all = [&mut self.weights[..], &mut self.solved, &mut self.tested];
        all.into_iter().filter_map(|it| it.get_mut(component)).for_each(|w| *w *= factor);
    }

    /// A component's `rtol`, or zero if a function gives the weights.
    pub(crate) fn rtol(&self, component: usize) -> f64 {
        self.rule.tolerances().map_or(0.0, |(rtol, _)| rtol.at(component))
    }

    /// Whether the tolerance of a component with this value is so large that it is meant to pass always.
    pub(crate) fn leaves_out(&self, component: usize, value: f64) -> bool {
        self.tested()[component] == 0.0 || self.tolerance(component) > 1e8 * value.abs().max(1.0)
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
        self.stand_in = rule.stand_in();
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
        self.weigh(host, y).inspect_err(|_| _ = self.replace_rule(old))?;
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
        self.stand_in = self.rule.stand_in();
    }

    /// Sets the weights for a scaled derivative `s` of `y`, whose own norm is `of`.
    pub(crate) fn weigh_derivative(&mut self, of: &Self, y: &[f64], s: &[f64]) {
        let mean_factor = self.mean_factor;
        let weight = |rtol: f64, atol: f64, y: f64, s: f64| {
            mean_factor / (atol + rtol * s.abs() + DERIVATIVE_FLOOR * y.abs())
        };
        let finite = |atol: f64| of.stand_in.map_or(atol, |largest| atol.min(largest));
        match &of.rule {
            &Rule::Tolerances { rtol: Tolerance::All(rtol), atol: Tolerance::All(atol) } => {
                update(&mut self.weights, [y, s], |_, [y, s]| weight(rtol, atol, y, s));
            }
            Rule::Tolerances { rtol, atol } => {
                let each = self.weights.iter_mut().enumerate();
                each.for_each(|(i, w)| *w = weight(rtol.at(i), finite(atol.at(i)), y[i], s[i]));
            }
            Rule::Function(_) => self.weights.copy_from_slice(&of.weights),
        }
        for (own, other) in [(&mut self.solved, &of.solved), (&mut self.tested, &of.tested)] {
            // What magnifies rounding in the state magnifies the far larger noise of differences here.
            let shares = other.iter().zip(&*of.weights).map(|(relaxed, w)| {
                if relaxed == w { 1.0 } else { (relaxed / w).min(0.3).powi(2) }
            });
            own.clear();
            own.extend(shares.zip(&*self.weights).map(|(share, weight)| share * weight));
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
        let stand_in = self.stand_in.unwrap_or(0.0);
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
                            let tolerance = match atol.at(i) {
                                f64::INFINITY => stand_in + rtol.at(i).max(1e-8) * y[i].abs(),
                                atol => atol + rtol.at(i) * y[i].abs(),
                            };
                            *w = mean_factor / tolerance;
                        }
                    }
                    None => apply(w, [], |w, []| mean_factor * w),
                }
                [squares(&y[range], w)]
            },
        );
        self.count_in_full();
        self.state = host.total(sums)[0].sqrt();
        if self.state * f64::EPSILON <= ROUNDING_SHARE {
            return Ok(());
        }
        host.check()?;
        Err(Cause::ToleranceTooSmall { component: self.largest_in(host, y) })
    }

    /// The norm of `x`, which must be finite.
    pub fn of(&self, host: &mut Calls<'_>, x: &[f64]) -> Result<f64, Cause> {
        Ok(host.checked([weighted_squares(x, &self.weights)])?[0].sqrt())
    }

    /// The same for an error.
    pub(crate) fn of_error(&self, host: &mut Calls<'_>, x: &[f64]) -> Result<f64, Cause> {
        Ok(host.checked([weighted_squares(x, self.solved())])?[0].sqrt())
    }

    /// The component that adds most to the norm of an error.
    pub fn largest_in(&self, host: &mut Calls<'_>, x: &[f64]) -> usize {
        host.worst_component(|i| x[i] * self.tested()[i])
    }

    /// `atol + rtol |y[i]|`.
    pub(crate) fn tolerance(&self, component: usize) -> f64 {
        self.mean_factor / self.weights[component]
    }
}
