//! One attempt at a step.

use limm_linalg::Vector;
use limm_linalg::kernels::{apply, parts, squares, sum, sweep, update};

use super::companions::Companions;
use super::controller::{Controller, Estimates};
use super::formula::{Base, Formula, Inertia, Lead, Terms};
use super::history::{History, UNIFORM};
use super::oscillation::Oscillation;
use super::suspicion::Suspicion;
use crate::derivatives::time_derivative;
use crate::host::Calls;
use crate::linear::{Demand, End, Evidence, Finding, LinearSystem, Memory};
use crate::method::StepCoefficients;
use crate::norm::Norm;
use crate::point::Point;
use crate::{Callback, Cause, Family, Form, MethodSet, SolverKind, Stats, TimeDependence};

/// A step that grows by more than this is a leap.
const LEAP: f64 = 3.0;

/// Attempts steps, and owns every vector that takes.
pub(crate) struct Stepper {
    pub(crate) history: History,
    pub(crate) linear: LinearSystem,
    pub(crate) norm: Norm,
    pub(crate) methods: MethodSet,
    pub(crate) form: Form,
    /// That of the latest attempt.
    pub(super) formula: Formula,
    /// Whether it is the one for an even grid.
    even: bool,
    /// Whether `lead` holds the last step's `z`, so that the next step need not form it.
    pub(super) lead_carried: bool,
    pub(super) work: Work,
    pub(crate) max_order: usize,
    /// The base of the latest attempt, what that attempt has shown, and the norm of its last defect.
    pub(super) base: Base,
    pub(super) evidence: Evidence,
    pub(super) defect: f64,
    /// Whether the vectors still hold the local error of the latest step.
    pub(super) has_error: bool,
    pub(super) suspicion: Suspicion,
    pub(super) oscillation: Oscillation,
    pub(crate) companions: Option<Box<Companions>>,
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
pub(super) enum Change {
    /// Nowhere: the base is the state for which the term with `A` vanishes.
    Cancelled,
    /// From a product with `A`.
    Product,
    /// From the history of `f`.
    Extrapolated,
    /// From a call of `f` at the predictor.
    Evaluated,
}

impl Change {
    pub(super) fn base(self) -> Base {
        if self == Self::Cancelled { Base::Neutral } else { Base::Predictor }
    }
}

/// The times that a step spans, and its signed size, which they may be too coarse to show.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Interval {
    pub(crate) t: f64,
    pub(crate) t_new: f64,
    pub(crate) h: f64,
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
    pub(super) change: Change,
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
        let formula =
            Formula::new(1, methods.uniform(1), &UNIFORM, methods.uniform(1).error_constant);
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
            max_order,
            evidence: Evidence::default(),
            defect: 0.0,
            has_error: false,
            suspicion: Suspicion::new(&Stats::default()),
            oscillation: Oscillation::default(),
            companions: None,
        }
    }

    /// Goes on with other methods, and the linear system that suits them.
    pub(crate) fn take_methods(&mut self, methods: MethodSet, linear: LinearSystem) {
        (self.methods, self.linear, self.even) = (methods, linear, false);
        self.linear.expect_corrections(self.form == Form::Robust);
    }

    pub(crate) fn limit_order(&mut self, order: usize) {
        self.each_history(|history| history.reserve(order));
        self.max_order = order;
    }

    /// Makes the same change to the state's history and to those of the companions.
    fn each_history(&mut self, change: impl Fn(&mut History)) {
        change(&mut self.history);
        if let Some(companions) = &mut self.companions {
            companions.tracks_mut().for_each(|track| change(&mut track.history));
        }
    }

    /// The order of the latest attempt.
    pub(crate) fn order(&self) -> usize {
        self.formula.order
    }

    /// Tries a step at the controller's order, and returns the norm of its local error.
    pub(crate) fn attempt(
        &mut self,
        host: &mut Calls<'_>,
        controller: &Controller,
        Interval { t, t_new, h }: Interval,
    ) -> Result<f64, Cause> {
        (self.evidence, self.defect, self.has_error) = (Evidence::default(), 0.0, false);
        let growth = h / self.history.h;
        self.fit_history(controller.order, h)?;
        let gamma = self.formula.gamma(h);
        let change = self.prepare(host, t, gamma, growth)?;
        (self.base, self.evidence.extrapolated) = (change.base(), change == Change::Extrapolated);
        let attempt = Attempt { t, t_new, gamma, change, wary: controller.is_wary() };

        self.form_system(host, &attempt);
        let gap = if change == Change::Evaluated {
            self.work.z.fill(0.0);
            0.0
        } else {
            let point = self.history.point(t, &self.norm);
            self.linear.solve(host, &point, &mut self.work.rhs, &mut self.work.z)?;
            self.advance_trial(host, &attempt)?
        };
        let gap = self.settle(host, &attempt)?.unwrap_or(gap);
        let mut error = self.formula.error_factor * gap;
        if self.companions.is_some() {
            error = self.advance_companions(host, &attempt, error)?;
        }
        if host.description.mass.varies() {
            let Work { z, known_defect, .. } = &self.work;
            update(&mut self.history.trial_f, [z, known_defect], |_, [z, known]| {
                (z - known) / gamma
            });
        }
        Ok(error)
    }

    /// Chooses the form of the step, and prepares its solve unless that waits for the predictor.
    ///
    /// A W method with a checked defect needs no product: `f` itself says how it changes.
    fn prepare(
        &mut self,
        host: &mut Calls<'_>,
        t: f64,
        gamma: f64,
        growth: f64,
    ) -> Result<Change, Cause> {
        let follows_f = |stepper: &Self| {
            let fixed =
                matches!(stepper.linear.solver(), SolverKind::Explicit | SolverKind::UserSolver);
            !fixed && demand(&stepper.methods, stepper.form) == Demand::Any
        };
        // Over a leap, the predictor would magnify the errors of the last step.
        let stays = self.formula.order == 1 && growth > LEAP && self.form == Form::Robust;
        // The extrapolation reaches one point further back, which must be real.
        let reaches = self.history.known > self.formula.order;
        let evaluates = !reaches || self.linear.is_algebraic() || self.linear.prefers_evaluation();
        if host.description.mass.varies() || (evaluates && follows_f(self) && !stays) {
            return Ok(Change::Evaluated);
        }
        self.linear.prepare(host, &self.history.point(t, &self.norm), gamma)?;
        Ok(match (follows_f(self), self.linear.is_direct()) {
            _ if stays => Change::Cancelled,
            (true, _) if reaches => Change::Extrapolated,
            (true, _) => Change::Evaluated,
            (false, true) => Change::Cancelled,
            (false, false) => Change::Product,
        })
    }

    /// With algebraic equations every step is corrected until it is that of the implicit method. The
    /// larger constant of a W method would then only magnify their rounding errors.
    fn error_constant(&self, coefficients: &StepCoefficients) -> f64 {
        let converged =
            self.linear.is_algebraic() && demand(&self.methods, self.form) == Demand::Any;
        if converged { coefficients.implicit_error_constant } else { coefficients.error_constant }
    }

    /// Makes the history serve a step of `h`, and the formula fit its grid.
    fn fit_history(&mut self, order: usize, h: f64) -> Result<(), Cause> {
        self.lead_carried &= h == self.history.h && order == self.formula.order;
        if h != self.history.h {
            if self.form == Form::Robust || self.history.known == 1 {
                self.each_history(|history| history.resample(order, h));
            } else {
                self.each_history(|history| history.rescale(h));
            }
        }
        let history = &self.history;
        let even = history.nodes[..=order] == UNIFORM[..=order];
        if !even {
            let coefficients =
                self.methods.on_grid(order, &history.nodes[1..order]).ok_or(Cause::Overflow)?;
            self.formula = Formula::new(
                order,
                &coefficients,
                &self.history.nodes,
                self.error_constant(&coefficients),
            );
        } else if !self.even || order != self.formula.order {
            let coefficients = self.methods.uniform(order);
            self.formula =
                Formula::new(order, coefficients, &UNIFORM, self.error_constant(coefficients));
        }
        self.even = even;
        Ok(())
    }

    /// Leaves the base in the trial state, and the right-hand side for `z` in `rhs`.
    fn form_system(&mut self, host: &mut Calls<'_>, attempt: &Attempt) {
        let (change, base) = (attempt.change, attempt.change.base());
        let Self { history, linear, norm, formula, work, .. } = self;
        let Work { lead, rhs, known_defect, z, spare } = work;
        let constant_mass = linear.mass().filter(|_| !host.description.mass.varies());
        let inertia = if constant_mass.is_none() { Inertia::Included } else { Inertia::LeftOut };
        let carried = std::mem::take(&mut self.lead_carried) && base == Base::Neutral;
        let wanted = match change {
            Change::Extrapolated | Change::Evaluated => Lead::FromSlopes,
            _ if carried => Lead::Known,
            _ => Lead::Formed(lead),
        };
        let terms = Terms { lead: wanted, rhs, known_defect };
        formula.expand(history, base, inertia, terms);
        if let Some(mass) = constant_mass {
            history.combination(0.0, &formula.inertia(base)[..formula.order], spare);
            mass.apply(host, spare, z);
            update(rhs, [z], |rhs, [inertia]| rhs - inertia);
            update(known_defect, [z], |defect, [inertia]| defect - inertia);
        }
        let (point, h) = (history.point(attempt.t, norm), history.h);
        let is_limm = self.methods.family() == Family::Limm && change != Change::Evaluated;
        if is_limm && time_derivative(host, &point, h, z) {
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
                [gap_squares(attempt.change.base(), z, lead, w)]
            },
        );
        let [squares] = host.total(sums);
        if squares.is_finite() {
            return Ok(squares.sqrt());
        }
        Err(self.explain_non_finite(host, attempt))
    }

    /// Finds what made a solution not finite.
    pub(super) fn explain_non_finite(&mut self, host: &mut Calls<'_>, attempt: &Attempt) -> Cause {
        let point = self.history.point(attempt.t, &self.norm);
        self.linear.explain_non_finite(host, &point, [&mut self.work.rhs, &mut self.work.z])
    }

    /// The errors that the neighbouring orders would have made on the latest attempt.
    pub(crate) fn estimates(&self, host: &mut Calls<'_>, order: usize, error: f64) -> Estimates {
        let constant = |k| self.error_constant(self.methods.uniform(k));
        let own = self.companions.as_ref().map_or(error, |companions| companions.state_error);
        let mut estimates = self.history.estimates(host, &self.norm, order, own, constant);
        for (track, error) in self.companions.iter().flat_map(|companions| companions.controlled())
        {
            estimates =
                estimates.with(track.history.estimates(host, &track.norm, order, error, constant));
        }
        Estimates { higher: estimates.higher.filter(|_| order < self.max_order), ..estimates }
    }

    /// Writes the local error of the latest step, or zeros if that is no longer known.
    pub(crate) fn local_error(&self, out: &mut [f64]) {
        let (Work { z, lead, .. }, factor) = (&self.work, self.formula.error_factor);
        match (self.has_error, self.base) {
            (false, _) => out.fill(0.0),
            (true, Base::Predictor) => update(out, [z], |_, [z]| factor * z),
            (true, Base::Neutral) => {
                let [z, lead] = if self.lead_carried { [lead, z] } else { [z, lead] };
                update(out, [z, lead], |_, [z, lead]| factor * (z - lead));
            }
        }
    }

    /// The component with the largest error in the latest attempt.
    pub(crate) fn worst_component(&self, host: &mut Calls<'_>) -> usize {
        let lead = |i: usize| if self.base == Base::Neutral { self.work.lead[i] } else { 0.0 };
        host.worst_component(|i| (self.work.z[i] - lead(i)) * self.norm.weights[i])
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

    /// Tells the linear layer what the latest attempt from `t` has shown.
    pub(crate) fn conclude(
        &mut self,
        host: &mut Calls<'_>,
        t: f64,
        end: End,
    ) -> Result<Finding, Cause> {
        self.linear.record(Evidence { end, ..self.evidence });
        if self.form == Form::Robust {
            self.watch_derivatives(host, t, end)
        } else {
            Ok(Finding::Nothing)
        }
    }

    /// Makes the latest attempt part of the solution.
    pub(crate) fn accept(&mut self) {
        self.each_history(History::accept);
        self.linear.moved();
        self.has_error = true;
        // From LIMM-W's neutral state, `z` is the difference of order k that the next predictor adds.
        if self.even && self.base == Base::Neutral && self.methods.family() == Family::LimmW {
            std::mem::swap(&mut self.work.z, &mut self.work.lead);
            self.lead_carried = true;
        }
    }

    /// Forgets all that a checkpoint does not hold, and goes on from what it does.
    pub(crate) fn resume(&mut self, host: &mut Calls<'_>, memory: Option<Memory>) {
        self.forget_steps(&host.stats);
        self.linear.resume(host, memory);
        let sensitivities = self.companions.iter_mut().flat_map(|it| &mut it.sensitivities);
        sensitivities.for_each(|it| it.tangent.variation.forget(host));
    }

    /// Forgets what was learnt from the run so far, but keeps the storage.
    pub(crate) fn start_over(&mut self, host: &mut Calls<'_>) {
        self.forget_steps(&host.stats);
        self.linear.start_over(host);
    }

    fn forget_steps(&mut self, stats: &Stats) {
        (self.lead_carried, self.has_error) = (false, false);
        (self.suspicion, self.oscillation) = (Suspicion::new(stats), Oscillation::default());
    }
}

impl History {
    /// The newest point, whose time is `t`.
    pub(crate) fn point<'a>(&'a self, t: f64, norm: &'a Norm) -> Point<'a> {
        Point { t, y: &self.y[0], f: &self.f[0], norm }
    }

    /// The trial point, whose time is `t`.
    pub(super) fn trial<'a>(&'a self, t: f64, norm: &'a Norm) -> Point<'a> {
        Point { t, y: &self.trial_y, f: &self.trial_f, norm }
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
