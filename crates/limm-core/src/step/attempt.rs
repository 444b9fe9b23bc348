//! One attempt at a step.

use limm_linalg::Vector;
use limm_linalg::kernels::{apply, parts, squares, sum, sweep, update};

use super::controller::{Controller, Estimates};
use super::correction::Iteration;
use super::formula::{Base, Formula, Inertia, Lead, Terms};
use super::history::{History, UNIFORM};
use crate::derivatives::time_derivative;
use crate::host::Calls;
use crate::linear::{Demand, End, Evidence, LinearSystem, Memory};
use crate::norm::Norm;
use crate::point::Point;
use crate::{Callback, Cause, Family, Form, MethodSet, SolverKind, TimeDependence};

/// A non-negative component may be lifted to zero from this share of its tolerance below it.
const NEGATIVE_ALLOWANCE: f64 = 0.1;

/// Attempts steps, and owns every vector that takes.
pub(crate) struct Stepper {
    pub(crate) history: History,
    pub(crate) linear: LinearSystem,
    pub(crate) norm: Norm,
    pub(crate) methods: MethodSet,
    pub(crate) form: Form,
    /// That of the latest attempt.
    formula: Formula,
    /// Whether it is the one for an even grid.
    even: bool,
    /// Whether `lead` holds the last step's `z`, so that the next step need not form it.
    pub(super) lead_carried: bool,
    pub(super) work: Work,
    /// The base of the latest attempt, and what that attempt has shown.
    base: Base,
    pub(super) evidence: Evidence,
}

/// What these methods ask of the matrix `A`.
pub(crate) fn demand(methods: &MethodSet, form: Form) -> Demand {
    match (methods.family(), form) {
        (Family::Limm, _) => Demand::Jacobian,
        (Family::LimmW, Form::AsPublished) => Demand::Fixed,
        (Family::LimmW, Form::Robust) => Demand::Any,
    }
}

/// Where the right-hand side takes the change of `f` over the step from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Change {
    /// Nowhere: the base is the state for which the term with `A` vanishes.
    Cancelled,
    /// From a product with `A`.
    Product,
    /// From the history of `f`.
    Extrapolated,
    /// From a call of `f` at the predictor.
    Evaluated,
}

/// The vectors of an attempt; the formula's module defines them.
pub(super) struct Work {
    pub(super) lead: Vector,
    pub(super) rhs: Vector,
    pub(super) known_defect: Vector,
    pub(super) z: Vector,
    pub(super) spare: Vector,
}

/// What the phases of one attempt share.
pub(super) struct Attempt {
    pub(super) t: f64,
    pub(super) t_new: f64,
    pub(super) gamma: f64,
    pub(super) base: Base,
    pub(super) wary: bool,
}

impl Stepper {
    /// The vectors of the state's size that a stepper holds.
    pub(crate) fn vectors(max_order: usize) -> usize {
        2 * (max_order + 2) + 6
    }

    pub(crate) fn new(
        linear: LinearSystem,
        norm: Norm,
        methods: MethodSet,
        form: Form,
        max_order: usize,
    ) -> Self {
        let size = norm.weights.len();
        let formula = Formula::new(1, methods.uniform(1), &UNIFORM);
        let [lead, rhs, known_defect, z, spare] = [(); 5].map(|()| Vector::zeros(size));
        let work = Work { lead, rhs, known_defect, z, spare };
        Self {
            history: History::new(size, max_order),
            linear,
            norm,
            methods,
            form,
            formula,
            even: true,
            lead_carried: false,
            work,
            base: Base::Neutral,
            evidence: Evidence::default(),
        }
    }

    /// Goes on with other methods, and the linear system that suits them.
    pub(crate) fn take_methods(&mut self, methods: MethodSet, linear: LinearSystem) {
        (self.methods, self.linear, self.even) = (methods, linear, false);
    }

    /// Tries the step from `t` to `t_new` at the controller's order, and returns the norm of its local error.
    pub(crate) fn attempt(
        &mut self,
        host: &mut Calls<'_>,
        controller: &Controller,
        t: f64,
        t_new: f64,
        h: f64,
    ) -> Result<f64, Cause> {
        self.evidence = Evidence::default();
        self.fit_history(controller.order, h)?;
        let gamma = self.formula.gamma(h);
        self.linear.prepare(host, &self.history.point(t, &self.norm), gamma)?;
        let change = self.change();
        self.base = if change == Change::Cancelled { Base::Neutral } else { Base::Predictor };
        self.evidence.extrapolated = change == Change::Extrapolated;
        let attempt = Attempt { t, t_new, gamma, base: self.base, wary: controller.is_wary() };

        self.form_system(host, &attempt, change);
        let first_defect = (change == Change::Evaluated)
            .then(|| self.defect_at_predictor(host, &attempt))
            .transpose()?;
        self.linear.solve(
            host,
            &self.history.point(t, &self.norm),
            &mut self.work.rhs,
            &mut self.work.z,
        )?;
        let gap = self.advance_trial(host, &attempt)?;
        let first = first_defect.map(|defect| Iteration { defect, size: gap });
        let gap = self.settle(host, &attempt, first)?.unwrap_or(gap);
        Ok(self.formula.error_factor * gap)
    }

    /// A W method with a checked defect needs no product: `f` itself says how it changes.
    fn change(&self) -> Change {
        let fixed = matches!(self.linear.solver(), SolverKind::Explicit | SolverKind::UserSolver);
        if fixed || demand(&self.methods, self.form) != Demand::Any {
            return if self.linear.is_direct() { Change::Cancelled } else { Change::Product };
        }
        // The extrapolation reaches one point further back, which must be real.
        let reaches = self.history.known > self.formula.order;
        if reaches && !self.linear.is_algebraic() && !self.linear.prefers_evaluation() {
            Change::Extrapolated
        } else {
            Change::Evaluated
        }
    }

    /// Makes the history serve a step of `h`, and the formula fit its grid.
    fn fit_history(&mut self, order: usize, h: f64) -> Result<(), Cause> {
        let history = &mut self.history;
        self.lead_carried &= h == history.h && order == self.formula.order;
        if h != history.h {
            if self.form == Form::Robust || history.known == 1 {
                history.resample(order, h);
            } else {
                history.rescale(h);
            }
        }
        let even = history.nodes[..=order] == UNIFORM[..=order];
        if !even {
            let coefficients =
                self.methods.on_grid(order, &history.nodes[1..order]).ok_or(Cause::Overflow)?;
            self.formula = Formula::new(order, &coefficients, &history.nodes);
        } else if !self.even || order != self.formula.order {
            self.formula = Formula::new(order, self.methods.uniform(order), &UNIFORM);
        }
        self.even = even;
        Ok(())
    }

    /// Leaves the base in the trial state, and the right-hand side for `z` in `rhs`.
    fn form_system(&mut self, host: &mut Calls<'_>, attempt: &Attempt, change: Change) {
        let Self { history, linear, norm, formula, work, .. } = self;
        let Work { lead, rhs, known_defect, z, spare } = work;
        let inertia = if linear.mass().is_none() { Inertia::Included } else { Inertia::LeftOut };
        let carried = std::mem::take(&mut self.lead_carried) && attempt.base == Base::Neutral;
        let wanted = match change {
            Change::Extrapolated | Change::Evaluated => Lead::FromSlopes,
            _ if carried => Lead::Known,
            _ => Lead::Formed(lead),
        };
        let terms = Terms { lead: wanted, rhs, known_defect };
        formula.expand(history, attempt.base, inertia, terms);
        if let Some(mass) = linear.mass() {
            history.combination(0.0, &formula.inertia(attempt.base)[..formula.order], spare);
            mass.apply(host, spare, z);
            update(rhs, [z], |rhs, [inertia]| rhs - inertia);
            update(known_defect, [z], |defect, [inertia]| defect - inertia);
        }
        let (point, h) = (history.point(attempt.t, norm), history.h);
        if self.methods.family() == Family::Limm && time_derivative(host, &point, h, z) {
            let weight = formula.time_weight * h;
            update(rhs, [z], |rhs, [rate]| rhs + weight * (h * rate));
            let given = host.description.time == TimeDependence::Derivative;
            host.inspect(if given { Callback::TimeDerivative } else { Callback::Rhs }, z);
        }
        if change == Change::Product {
            linear.add_product(host, &point, attempt.gamma, lead, [rhs, z]);
        }
    }

    /// Adds `z` to the trial state, and returns its distance from the predictor.
    fn advance_trial(&mut self, host: &mut Calls<'_>, attempt: &Attempt) -> Result<f64, Cause> {
        let (work, weights) = (&self.work, &self.norm.weights);
        let sums = sweep(
            weights.len(),
            [&mut self.history.trial_y],
            #[inline(always)]
            |range, [y]| {
                let [z, lead, w] = parts([&work.z, &work.lead, weights], &range);
                apply(y, [z], |y, [z]| y + z);
                [gap_squares(attempt.base, z, lead, w)]
            },
        );
        let [squares] = host.total(sums);
        if squares.is_finite() {
            return Ok(squares.sqrt());
        }
        let point = self.history.point(attempt.t, &self.norm);
        Err(self.linear.explain_non_finite(host, &point, [&mut self.work.rhs, &mut self.work.z]))
    }

    /// Evaluates `f` at the trial state, after lifting non-negative components to zero.
    pub(super) fn evaluate_trial(
        &mut self,
        host: &mut Calls<'_>,
        attempt: &Attempt,
    ) -> Result<(), Cause> {
        let y = &mut self.history.trial_y;
        host.require_non_negative(|i| y[i] >= -NEGATIVE_ALLOWANCE * self.norm.tolerance(i))?;
        for &i in &host.description.non_negative {
            self.work.z[i] -= y[i].min(0.0);
            y[i] = y[i].max(0.0);
        }
        self.evidence.evaluations += 1;
        host.rhs(attempt.t_new, y, &mut self.history.trial_f);
        Ok(())
    }

    /// The errors that the neighbouring orders would have made on the latest attempt.
    pub(crate) fn estimates(&self, host: &mut Calls<'_>, order: usize, error: f64) -> Estimates {
        self.history
            .estimates(host, &self.norm, order, error, |k| self.methods.uniform(k).error_constant)
    }

    /// The component with the largest error in the latest attempt.
    pub(crate) fn worst_component(&self, host: &mut Calls<'_>) -> usize {
        let lead = f64::from(self.base == Base::Neutral);
        host.worst_component(|i| (self.work.z[i] - lead * self.work.lead[i]) * self.norm.weights[i])
    }

    /// The norm of the solution's slope over the latest step.
    pub(crate) fn speed(&mut self, host: &mut Calls<'_>) -> f64 {
        self.history.combination(
            0.0,
            &[(self.history.nodes[1] * self.history.h).recip()],
            &mut self.work.rhs,
        );
        self.norm.of(host, &self.work.rhs).unwrap_or(f64::INFINITY)
    }

    /// A vector that is free between attempts.
    pub(crate) fn history_and_spare(&mut self) -> (&History, &mut [f64]) {
        (&self.history, &mut self.work.rhs)
    }

    /// Tells the linear layer what the latest attempt has shown.
    pub(crate) fn conclude(&mut self, end: End) {
        self.linear.record(Evidence { end, ..self.evidence });
    }

    /// Makes the latest attempt part of the solution.
    pub(crate) fn accept(&mut self) {
        self.history.accept();
        self.linear.moved();
        // From LIMM-W's neutral state, `z` is the difference of order k that the next predictor adds.
        if self.even && self.base == Base::Neutral && self.methods.family() == Family::LimmW {
            std::mem::swap(&mut self.work.z, &mut self.work.lead);
            self.lead_carried = true;
        }
    }

    /// Forgets all that a checkpoint does not hold, and goes on from what it does.
    pub(crate) fn resume(&mut self, memory: Option<Memory>) {
        self.lead_carried = false;
        self.linear.resume(memory);
    }
}

impl History {
    /// The newest point, whose time is `t`.
    pub(crate) fn point<'a>(&'a self, t: f64, norm: &'a Norm) -> Point<'a> {
        Point { t, y: &self.y[0], f: &self.f[0], norm }
    }
}

/// The weighted squares of a chunk of `base + z - predictor`.
#[inline(always)]
pub(super) fn gap_squares(base: Base, z: &[f64], lead: &[f64], weights: &[f64]) -> f64 {
    match base {
        Base::Predictor => squares(z, weights),
        Base::Neutral => sum([z, lead, weights], |[z, lead, w]| ((z - lead) * w).powi(2)),
    }
}
