//! The state's step, with its guarded defect correction.
//!
//! A linearly implicit step is one Newton iteration on an implicit multistep method. Where the stiff
//! terms are nonlinear or depend on time, what that iteration leaves over is an order larger than
//! the local error, and the error estimate does not see it. The implicit method's defect does.

use limm_linalg::kernels::{apply, parts, squares, sum, sweep, update, weighted_squares};

use super::attempt::{Attempt, Convergence, Request, Work};
use super::bracket::Bracket;
use super::formula::Base;
use super::history::{History, Trial};
use super::prediction::ChangeOfF;
use crate::error::tolerate;
use crate::linear::{Context, Corrected, Demand};
use crate::model::{Amounts, Kind, StepEquation};
use crate::newton::{Correction, Criteria, LEFTOVER_SHARE, Newton, Residual};
use crate::norm::Norm;
use crate::point::Place;
use crate::{Callback, Cause, Form, SolverKind};

/// A step whose defect has at most this norm is accepted as it is.
const SMALL_DEFECT: f64 = 0.5;

/// The same where `A` may be an old Jacobian, whose error a high order magnifies from step to step.
pub(super) const SMALL_LAGGED_DEFECT: f64 = 0.25;

/// The same where `A` leaves terms out on purpose. Their defect is of the order of the local error,
/// whose estimate allows for it.
const SMALL_PARTIAL_DEFECT: f64 = 0.7;

/// The same without any `A`. A correction then costs only a call of `f`, and gains more than that in
/// accuracy and stability.
pub(super) const SMALL_EXPLICIT_DEFECT: f64 = 0.1;

/// The same after a failure. Steps that a poor `A` keeps short are so many that their defects,
/// which the error estimate does not see, would add up.
const CAUTIOUS_DEFECT: f64 = 0.02;

/// The shares of a correction that are tried in turn if all of it makes the defect worse.
const DAMPING: [f64; 3] = [0.5, 0.125, 0.015];

/// The defect is a poor measure of distance in a stiff system, so it may grow this much undamped.
const UNDAMPED_GROWTH: f64 = 10.0;

/// A defect that has risen more than this since the last step may be that of a kink, and is checked.
const USUAL_RISE: f64 = 20.0;

/// Where only more iterations can help, there are this many times the usual ones.
const PERSISTENCE: u32 = 10;

/// A correction that leaves more than this share of the defect may have overshot.
const OVERSHOT: f64 = 0.7;

/// A row that has this share of the whole defect may have been overshot.
const SUSPECT_SHARE: f64 = 0.03;

/// Enough to find a range that is a billionth of the correction.
const MAX_BISECTIONS: usize = 40;

/// A constrained component may be moved to its bound from this share of its tolerance beyond it.
const CONSTRAINT_ALLOWANCE: f64 = 0.1;

/// What a step of a DAE may rely on, to leave the check of its last correction to the next step.
#[derive(Clone, Copy, Debug)]
pub(super) struct Shortcut {
    pub(super) last: Option<Convergence>,
}

/// The state's equation in one attempt, whose base and right-hand side have been formed.
pub(super) struct StateStep<'s, 'a, 'h> {
    pub(super) context: &'s mut Context<'a, 'h>,
    pub(super) history: &'s mut History,
    pub(super) norm: &'s Norm,
    pub(super) work: &'s mut Work,
    pub(super) request: Request,
    pub(super) gamma: f64,
    pub(super) change: ChangeOfF,
    /// Present if `f` need not be called at the final state.
    pub(super) shortcut: Option<Shortcut>,
    /// Receives what the attempt shows.
    pub(super) attempt: &'s mut Attempt,
}

impl StateStep<'_, '_, '_> {
    /// Solves for the trial state, evaluates `f` there, and corrects it until its defect is small.
    /// Returns its distance from the predictor.
    pub(super) fn solve(&mut self, form: Form) -> Result<f64, Cause> {
        let small_defect = self.small_defect();
        if self.change == ChangeOfF::Evaluated {
            self.work.z.fill(0.0);
            let defect = self.defect()?;
            let defect = self.linearize_at_trial(defect)?;
            return self.iterate(defect, small_defect);
        }
        let distance = self.solve_linearly()?;
        let defect = self.defect()?;
        if form == Form::Robust && !(defect <= small_defect && self.can_trust_defect()?) {
            return self.iterate(defect, small_defect);
        }
        self.attempt.defect = defect;
        self.attempt.evidence.leftover = LEFTOVER_SHARE * defect;
        Ok(distance)
    }

    /// Whether the defect after the linearly implicit step says what its error is.
    fn can_trust_defect(&mut self) -> Result<bool, Cause> {
        let Context { host, model, linear } = self.context;
        let point = self.history.trial_point(self.request.interval.t_new, self.norm);
        if !model.is_algebraic() {
            return Ok(true);
        }
        // In an explicit step only a correction shows how the algebraic rows respond.
        Ok(linear.defect_bounds_error(model)
            && !linear.is_explicit()
            && linear.explains(
                host,
                model,
                &point,
                Corrected { correction: &self.work.z, defect: &self.work.rhs },
            )?)
    }

    fn small_defect(&self) -> f64 {
        match self.context.linear.solver() {
            _ if self.request.has_failed_lately => CAUTIOUS_DEFECT,
            SolverKind::Explicit => SMALL_EXPLICIT_DEFECT,
            SolverKind::UserSolver => SMALL_PARTIAL_DEFECT,
            _ if self.context.linear.demand() == Demand::Jacobian => SMALL_DEFECT,
            _ => SMALL_LAGGED_DEFECT,
        }
    }

    /// Takes the linearly implicit step, and returns its distance from the predictor.
    fn solve_linearly(&mut self) -> Result<f64, Cause> {
        let Work { offset, rhs, z, .. } = self.work;
        self.context.solve(
            &self.history.newest_point(self.request.interval.t, self.norm),
            rhs,
            z,
        )?;
        let vectors = [&z[..], offset, self.norm.tested()];
        let base = self.change.base();
        let sums = sweep(
            z.len(),
            [self.history.trial_mut().y],
            #[inline(always)]
            |range, [y]| {
                let [z, offset, w] = parts(vectors, &range);
                apply(y, [z], |y, [z]| y + z);
                [distance_squares(base, z, offset, w)]
            },
        );
        self.norms(sums).map(|[distance]| distance)
    }

    fn iterate(&mut self, defect: f64, small_defect: f64) -> Result<f64, Cause> {
        let unguarded_defect = match self.shortcut {
            Some(_) => {
                self.context.linear.unguarded_defect(self.context.host, self.norm, &self.work.rhs)
            }
            None => 0.0,
        };
        let last = self.shortcut.and_then(|shortcut| shortcut.last);
        let alike = last.filter(|last| unguarded_defect <= USUAL_RISE * last.unguarded_defect);
        let mut newton = Newton::new(Criteria {
            is_algebraic: self.context.model.may_be_algebraic(),
            defect_bounds_error: self.context.linear.defect_bounds_error(self.context.model),
            known_rate: alike.map(|last| last.rate),
            persistence: if self.is_beyond_shortening() { PERSISTENCE } else { 1 },
            starts_at_predictor: self.change == ChangeOfF::Evaluated,
            small_defect,
            state: self.norm.state(),
        });
        let outcome = newton.solve(self, defect);
        self.context.host.stats_mut().corrections += u64::from(newton.corrections());
        let evidence = &mut self.attempt.evidence;
        evidence.corrections = newton.corrections();
        evidence.contraction = newton.contraction();
        evidence.left_start = true;
        let converged = outcome?;
        evidence.leftover = converged.leftover;
        self.attempt.defect = converged.defect;
        self.attempt.is_checked = converged.is_checked;
        self.attempt.convergence =
            newton.seen_rate().map(|rate| Convergence { rate, unguarded_defect });
        if !converged.is_checked {
            let equation =
                StepEquation { gamma: self.gamma, known: &self.work.known_defect, z: &self.work.z };
            self.context.model.infer_f(self.context.host, equation, self.history.trial_mut().f);
        }
        // An unknown of index 2 would magnify any gap between the amounts and the state.
        if self.context.model.kind() == Kind::Conservative && !self.context.model.index_two().exists
        {
            self.balance_amounts(
                converged.defect <= small_defect || !self.context.linear.is_direct(),
            );
        }
        Ok(converged.distance)
    }

    /// Whether a shorter step is unlikely to help, since algebraic equations have failed down to order 1.
    fn is_beyond_shortening(&self) -> bool {
        self.context.model.is_algebraic()
            && self.request.has_failed_lately
            && self.request.order == 1
    }

    /// Gives the history amounts that balance the fluxes, so that no error in a total adds up. A small
    /// defect is simply added. One that is large after an exact solve is of the fluxes and cancels in a total,
    /// so the amounts are then those that the solve has balanced.
    fn balance_amounts(&mut self, adds_defect: bool) {
        let Work { offset: solved_amounts, known_defect: known, .. } = self.work;
        let Trial { f, amounts: Amounts { trial, previous }, .. } = self.history.trial_mut();
        let gamma = self.gamma;
        let model = &*self.context.model;
        match model.mass().filter(|_| adds_defect && model.defect_bounds_error()) {
            // A row without capacity could never pay a defect back.
            Some(mass) => update(
                trial,
                [previous, known, f, mass.row_sizes()],
                |q, [previous, known, f, size]| {
                    if size > 0.0 { previous + (known + gamma * f) } else { q }
                },
            ),
            None => trial.copy_from_slice(solved_amounts),
        }
    }

    /// Prepares the solves at the trial state, and returns its defect in the weights that then hold.
    fn linearize_at_trial(&mut self, defect: f64) -> Result<f64, Cause> {
        self.attempt.evidence.left_start = true;
        let point = self.history.trial_point(self.request.interval.t_new, self.norm);
        self.context.prepare(&point, self.gamma)?;
        if self.context.model.is_ode() {
            return Ok(defect);
        }
        let weights = self.context.linear.residual_weights(self.norm);
        Ok(self.context.host.checked([weighted_squares(&self.work.rhs, weights)])?[0].sqrt())
    }

    /// Shortens the latest correction, which took the defect from `before` to `defect`, and returns
    /// the new defect.
    ///
    /// Kinks and infinite slopes mostly lie at zero, and Newton's method cycles across them. So no
    /// component goes further than zero. Then more and more of the rest is taken back, until the defect
    /// has fallen.
    fn damp(&mut self, before: f64, mut defect: f64) -> Result<f64, Cause> {
        let may_have_overshot = defect > OVERSHOT * before
            || self.request.has_failed_lately
            || self.context.linear.has_met_kink();
        let is_bracketed =
            self.context.model.is_algebraic() && defect.is_finite() && may_have_overshot;
        if let Some(shortened) = is_bracketed.then(|| self.bracket(defect)).transpose()?.flatten() {
            return Ok(shortened);
        }
        if self.undo_crossings_of_zero() {
            self.context.linear.tighten_solves();
            defect = tolerate(self.defect())?.unwrap_or(f64::INFINITY);
        }
        if defect <= UNDAMPED_GROWTH * before {
            return Ok(defect);
        }
        let mut taken = 1.0;
        for share in DAMPING {
            self.move_trial(share - taken)?;
            taken = share;
            if let Some(defect) = tolerate(self.defect())?.filter(|&defect| defect < before) {
                return Ok(defect);
            }
        }
        // The defect of algebraic equations may have to rise on the way, and the same point would give the same step.
        let goes_on = self.context.model.is_algebraic() && defect.is_finite();
        self.move_trial(if goes_on { DAMPING[1] } else { 0.0 } - taken)?;
        self.defect()
    }

    /// Where the latest correction has taken a component past the root of its own equation, bisects for
    /// that root. Newton's method alone cycles across a steep range, such as a latent heat. Returns the new
    /// defect, unless there were none and this `defect` stands.
    #[cold]
    fn bracket(&mut self, defect: f64) -> Result<Option<f64>, Cause> {
        let weights = self.context.linear.residual_weights(self.norm);
        let is_suspect = |&i: &usize| {
            (self.work.rhs[i] * weights[i]).abs() > SUSPECT_SHARE * defect
                && self.work.correction[i] != 0.0
        };
        let suspects = (0..weights.len()).filter(is_suspect);
        let mut brackets: Vec<_> = suspects.map(|i| Bracket::new(i, self.work.rhs[i])).collect();
        let mut found = self.defect_at(&mut brackets)?;
        brackets.iter_mut().for_each(|it| it.begin(self.work.rhs[it.component()]));
        if found.is_none() || !self.context.host.any(brackets.iter().any(Bracket::is_open)) {
            brackets.iter_mut().for_each(Bracket::give_up);
            return self.defect_at(&mut brackets).map(|_| None);
        }
        for _ in 0..MAX_BISECTIONS {
            found = self.defect_at(&mut brackets)?;
            brackets.iter_mut().for_each(|it| it.narrow(self.work.rhs[it.component()]));
            if found.is_none() || !self.context.host.any(brackets.iter().any(Bracket::is_open)) {
                break;
            }
        }
        found.map_or_else(|| self.defect(), Ok).map(Some)
    }

    /// Moves each component to the share of its correction that is to be tried, and forms the defect.
    fn defect_at(&mut self, brackets: &mut [Bracket]) -> Result<Option<f64>, Cause> {
        for bracket in brackets {
            let i = bracket.component();
            let change = bracket.take_move() * self.work.correction[i];
            self.history.trial_mut().y[i] += change;
            self.work.z[i] += change;
        }
        tolerate(self.defect())
    }

    /// Stops at zero each component that the latest correction took across. Tells whether there were any.
    fn undo_crossings_of_zero(&mut self) -> bool {
        let Work { z, correction, .. } = self.work;
        let mut found = false;
        for (i, y) in self.history.trial_mut().y.iter_mut().enumerate() {
            if *y * (*y - correction[i]) < 0.0 {
                z[i] -= *y;
                correction[i] -= *y;
                *y = 0.0;
                found = true;
            }
        }
        self.context.host.any(found)
    }

    /// Many functions are defined on one side of zero only. So the components that the step has taken
    /// across by less than their tolerance are put on it. Tells whether there were any.
    fn stop_at_zero(&mut self) -> bool {
        let Trial { y, previous, .. } = self.history.trial_mut();
        let mut found = false;
        for (i, (y, old)) in y.iter_mut().zip(previous).enumerate() {
            if (*y < 0.0) != (*old < 0.0) && *y != 0.0 && y.abs() <= self.norm.tolerance(i) {
                self.work.z[i] -= *y;
                *y = 0.0;
                found = true;
            }
        }
        self.context.host.any(found)
    }

    fn keep_to_constraints(&mut self) -> Result<(), Cause> {
        let constraints = self.context.model.constraints();
        let y = self.history.trial_mut().y;
        // The predictor is only a guess, and may be moved any way.
        let is_guess =
            self.change == ChangeOfF::Evaluated && self.attempt.evidence.evaluations == 0;
        if !is_guess {
            let allowance = |i| CONSTRAINT_ALLOWANCE * self.norm.tolerance(i);
            constraints.require(self.context.host, y, allowance)?;
        }
        constraints.enforce_with(y, |i, change| self.work.z[i] += change);
        Ok(())
    }

    /// Evaluates `f` at the trial state, leaves the defect in `rhs`, and returns its norm.
    fn evaluate(&mut self) -> Result<f64, Cause> {
        let Context { host, model, linear } = self.context;
        let Work { rhs, known_defect, z, .. } = self.work;
        let Trial { y, f, amounts, .. } = self.history.trial_mut();
        self.attempt.evidence.evaluations += 1;
        let place = Place { t: self.request.interval.t_new, y };
        let equation = StepEquation { gamma: self.gamma, known: known_defect, z };
        model.evaluate_trial(host, place, equation, f, amounts.trial);
        model.inertia(host, equation, amounts, rhs);
        let squares = model.defect(equation, f, linear.residual_weights(self.norm), rhs);
        host.norm_involving(squares, Callback::Rhs, f)
    }

    /// Adds a share of the correction to the trial state.
    fn move_trial(&mut self, share: f64) -> Result<Correction, Cause> {
        let Work { offset, z, correction, .. } = self.work;
        let vectors = [&correction[..], offset, self.norm.solved(), self.norm.tested()];
        let base = self.change.base();
        let sums = sweep(
            z.len(),
            [self.history.trial_mut().y, z],
            #[inline(always)]
            |range, [y, z]| {
                let [correction, offset, solved, tested] = parts(vectors, &range);
                apply(y, [correction], |y, [correction]| y + share * correction);
                apply(z, [correction], |z, [correction]| z + share * correction);
                [squares(correction, solved), distance_squares(base, z, offset, tested)]
            },
        );
        self.norms(sums).map(|[size, distance]| Correction { size, distance })
    }

    /// The global norms from sums of squares over a solution, or what has made that not finite.
    fn norms<const N: usize>(&mut self, squares: [f64; N]) -> Result<[f64; N], Cause> {
        let Context { host, model, linear } = self.context;
        let squares = host.total(squares);
        if squares.iter().all(|sum| sum.is_finite()) {
            return Ok(squares.map(f64::sqrt));
        }
        let point = self.history.newest_point(self.request.interval.t, self.norm);
        Err(linear.explain_non_finite(host, model, &point, [&mut self.work.rhs, &mut self.work.z]))
    }
}

impl Residual for StateStep<'_, '_, '_> {
    fn defect(&mut self) -> Result<f64, Cause> {
        if self.context.model.constraints().exist_anywhere() {
            self.keep_to_constraints()?;
        }
        match self.evaluate() {
            Err(
                Cause::NonFinite { callback: Callback::Rhs, .. }
                | Cause::Rejected { callback: Callback::Rhs },
            ) if self.stop_at_zero() => self.evaluate(),
            outcome => outcome,
        }
    }

    fn correct(&mut self) -> Result<Correction, Cause> {
        let point = self.history.trial_point(self.request.interval.t_new, self.norm);
        self.context.solve(&point, &mut self.work.rhs, &mut self.work.correction)?;
        if self.context.model.kind() == Kind::Conservative {
            let Work { offset: solved_amounts, correction, .. } = self.work;
            self.context.mass_product(correction, solved_amounts);
            update(solved_amounts, [self.history.trial_mut().amounts.trial], |change, [q]| {
                q + change
            });
        }
        self.move_trial(1.0)
    }

    fn has_wrong_row(&mut self) -> Result<bool, Cause> {
        let Context { host, model, linear } = self.context;
        let point = self.history.trial_point(self.request.interval.t_new, self.norm);
        let is_wrong = !linear.explains(
            host,
            model,
            &point,
            Corrected { correction: &self.work.correction, defect: &self.work.rhs },
        )?;
        if is_wrong {
            linear.record_wrong_row();
        }
        Ok(is_wrong)
    }

    /// Many functions are defined on one side of zero only.
    fn can_stand_unchecked(&mut self) -> bool {
        let mut moves = self.history.trial().iter().zip(&*self.work.correction);
        self.shortcut.is_some()
            && !self.context.host.any(moves.any(|(y, change)| (*y < 0.0) != (y - change < 0.0)))
    }

    fn can_relinearize(&self) -> bool {
        !self.context.linear.is_explicit()
    }

    fn relinearize(&mut self, before: f64, after: f64) -> Result<f64, Cause> {
        let defect = self.damp(before, after)?;
        self.context.linear.outdate_jacobian();
        self.linearize_at_trial(defect)
    }

    fn confirm_stiffness(&mut self, size: f64, needed: f64) -> Result<(), Cause> {
        let Context { host, model, linear } = self.context;
        let Work { rhs: response, correction: moved, .. } = self.work;
        let Trial { y, f, .. } = self.history.trial_mut();
        let weights = linear.residual_weights(self.norm);
        let gamma = self.gamma;
        update(moved, [], |correction, []| correction / size);
        model.mass_product(host, moved, response);
        let by_mass = host.checked([weighted_squares(response, weights)])?[0].sqrt();
        if by_mass >= needed {
            return Ok(());
        }
        update(moved, [y], |change, [y]| y + change);
        model.constraints().reflect(y, moved);
        host.rhs(self.request.interval.t_new, moved, response);
        update(response, [f], |moved, [f]| gamma * (moved - f));
        let by_f =
            host.norm_involving(weighted_squares(response, weights), Callback::Rhs, response)?;
        if by_mass + by_f >= needed {
            return Ok(());
        }
        update(moved, [y], |moved, [y]| moved - y);
        Err(Cause::Correction { component: self.norm.largest_in(host, moved) })
    }

    fn give_up(&mut self) -> usize {
        self.context.linear.tighten_solves();
        self.norm.largest_in(self.context.host, &self.work.correction)
    }
}

/// The weighted squares of a chunk of `base + z - predictor`.
#[inline(always)]
fn distance_squares(base: Base, z: &[f64], offset: &[f64], weights: &[f64]) -> f64 {
    match base {
        Base::Predictor => squares(z, weights),
        Base::Neutral => sum([z, offset, weights], |[z, offset, w]| ((z - offset) * w).powi(2)),
    }
}
