//! The guarded defect correction.
//!
//! A linearly implicit step is one Newton iteration on an implicit multistep method. Where the stiff
//! terms are nonlinear or depend on time, what that iteration leaves over is an order larger than
//! the local error, and the error estimate does not see it. The implicit method's defect does.

use limm_linalg::kernels::{apply, parts, squares, sweep, update, weighted_squares};

use super::attempt::{Attempt, Change, Stepper, Work, gap_squares};
use crate::host::Calls;
use crate::{Callback, Cause, Family, Form, SolverKind};

/// A step whose defect has at most this norm stands as it is.
const SMALL_DEFECT: f64 = 0.5;

/// The same where `A` may be an old Jacobian, whose error a high order magnifies from step to step.
const SMALL_LAGGED_DEFECT: f64 = 0.25;

/// The same where `A` leaves terms out on purpose. Their defect is of the order of the local error,
/// whose estimate allows for it.
const SMALL_PARTIAL_DEFECT: f64 = 0.7;

/// The same without any `A`. A correction then costs only a call of `f`, and gains more than that in
/// accuracy and stability.
const SMALL_EXPLICIT_DEFECT: f64 = 0.1;

/// The same after a failure. Steps that a poor `A` keeps short are so many that their defects,
/// which the error estimate does not see, would add up.
const WARY_DEFECT: f64 = 0.02;

/// The error that corrections may leave. It is stricter, since it tends to repeat from step to step.
const SMALL_ERROR: f64 = 0.1;

/// The same in algebraic equations. Stricter again, since that error does not
/// shrink with the next step, and must leave room for it to pass.
const SMALL_ALGEBRAIC_ERROR: f64 = 0.03;

/// The share of that error that the first solve from the predictor may leave, in an ODE.
const FIRST_SHARE: f64 = 0.5;

/// A correction this small ends the iteration even if the defect stays large.
const NEGLIGIBLE: f64 = 1e-3;

/// Corrections that shrink more slowly than this are not converging.
const MAX_RATE: f64 = 0.9;

/// Corrections that shrink more slowly than this call for the Jacobian at the trial state.
const SLOW_RATE: f64 = 0.4;

/// The share of a small defect that is taken to be error, since stiffness magnifies the rest.
const LEFTOVER_SHARE: f64 = 0.2;

const MAX_ITERATIONS: usize = 14;
const MAX_RENEWALS: usize = 6;

/// The shares of a correction that are tried in turn if all of it makes the defect worse.
const DAMPING: [f64; 4] = [0.5, 0.125, 0.015, 0.0];

/// The defect is a poor measure of distance in a stiff system, so it may grow this much undamped.
const UNDAMPED_GROWTH: f64 = 10.0;

/// A trial state this many tolerances from the predictor fails the error test, converged or not.
const HOPELESS_GAP: f64 = 100.0;

/// A constrained component may be moved to its bound from this share of its tolerance beyond it.
const CONSTRAINT_ALLOWANCE: f64 = 0.1;

impl Stepper {
    /// Evaluates `f` at the trial state, and corrects the state until its defect is small. If it
    /// moved, returns its new distance from the predictor.
    pub(super) fn settle(
        &mut self,
        host: &mut Calls<'_>,
        attempt: &Attempt,
    ) -> Result<Option<f64>, Cause> {
        let small_defect = match (attempt.wary, self.linear.solver()) {
            (true, _) => WARY_DEFECT,
            (false, SolverKind::Explicit) => SMALL_EXPLICIT_DEFECT,
            (false, SolverKind::UserSolver) => SMALL_PARTIAL_DEFECT,
            (false, _) if self.methods.family() == Family::LimmW => SMALL_LAGGED_DEFECT,
            (false, _) => SMALL_DEFECT,
        };

        let mut defect = self.assess(host, attempt)?;
        let stands = !self.linear.is_algebraic() && defect <= small_defect;
        if attempt.change == Change::Evaluated {
            defect = self.linearize_at_trial(host, attempt, defect)?;
        } else if self.form == Form::AsPublished || stands {
            (self.evidence.leftover, self.defect) = (LEFTOVER_SHARE * defect, defect);
            return Ok(None);
        }
        self.iterate(host, attempt, defect, small_defect).map(Some)
    }

    /// Newton's iteration, which damps its steps and renews its matrix only where it has to.
    fn iterate(
        &mut self,
        host: &mut Calls<'_>,
        attempt: &Attempt,
        mut defect: f64,
        small_defect: f64,
    ) -> Result<f64, Cause> {
        let algebraic = self.linear.is_algebraic();
        let small = if algebraic { SMALL_ALGEBRAIC_ERROR } else { SMALL_ERROR };
        let negligible = NEGLIGIBLE.max(4.0 * f64::EPSILON * self.norm.state);
        let (mut previous_size, mut renewals) = (None, 0);
        self.evidence.left_start = true;
        for iteration in 0..MAX_ITERATIONS {
            let is_first = iteration == 0 && attempt.change == Change::Evaluated;
            let [size, gap] = self.correct(host, attempt, is_first)?;
            let (before, outcome) = (defect, self.assess(host, attempt));
            defect = match outcome {
                Err(cause) if cause.is_fatal() || renewals > 0 || gap > HOPELESS_GAP => {
                    return Err(cause);
                }
                outcome => outcome.unwrap_or(f64::INFINITY),
            };
            self.evidence.contraction = defect / before;
            // A small correction alone proves nothing: too large an A gives one too.
            let rate = match previous_size.replace(size) {
                Some(previous) => size / previous,
                None if algebraic && size <= small => 0.5,
                None => defect / before,
            };
            let leftover = if rate < MAX_RATE { size * rate / (1.0 - rate) } else { f64::INFINITY };
            let (allowed, stands) = if is_first {
                (f64::from(!algebraic) * FIRST_SHARE * small, small_defect)
            } else {
                (small, small)
            };
            let has_converged =
                leftover <= allowed || size <= negligible || (!algebraic && defect <= stands);
            if has_converged && defect.is_finite() {
                if defect >= MAX_RATE * before && size > 0.0 && (algebraic || defect > stands) {
                    self.confirm_stiffness(host, attempt, size, before / (2.0 * small.max(size)))?;
                }
                self.evidence.leftover =
                    if is_first { leftover.min(LEFTOVER_SHARE * defect) } else { 0.0 };
                self.defect = defect;
                return Ok(gap);
            }
            // In algebraic equations the defect is no sure guide, but the next correction is.
            let undecided = algebraic && iteration == 0 && defect.is_finite();
            if (rate <= SLOW_RATE && defect.is_finite()) || undecided {
                continue;
            }
            if renewals == MAX_RENEWALS || gap > HOPELESS_GAP || !self.linear.can_relinearize() {
                if rate < MAX_RATE && defect.is_finite() && iteration < MAX_RENEWALS {
                    continue;
                }
                break;
            }
            defect = self.damp(host, attempt, [before, defect])?;
            self.linear.relinearize();
            defect = self.linearize_at_trial(host, attempt, defect)?;
            (previous_size, renewals) = (None, renewals + 1);
        }
        self.linear.take_care();
        Err(Cause::Correction { component: self.norm.largest_in(host, &self.work.spare) })
    }

    /// Shortens the latest correction, which took the defect from `before` to `defect`, and returns
    /// the new defect.
    ///
    /// Kinks and infinite slopes mostly lie at zero, and Newton's method cycles across them. So no
    /// component goes further than zero. Then more and more of the rest is taken back, until the defect
    /// has fallen.
    fn damp(
        &mut self,
        host: &mut Calls<'_>,
        attempt: &Attempt,
        [before, mut defect]: [f64; 2],
    ) -> Result<f64, Cause> {
        let (Work { z, spare: change, .. }, mut crossed) = (&mut self.work, false);
        for (i, y) in self.history.trial_y.iter_mut().enumerate() {
            if *y * (*y - change[i]) < 0.0 {
                (z[i], change[i], *y, crossed) = (z[i] - *y, change[i] - *y, 0.0, true);
            }
        }
        if host.any(crossed) {
            self.linear.take_care();
            defect = match self.assess(host, attempt) {
                Err(cause) if cause.is_fatal() => return Err(cause),
                outcome => outcome.unwrap_or(f64::INFINITY),
            };
        }
        if defect <= UNDAMPED_GROWTH * before {
            return Ok(defect);
        }
        let mut taken = 1.0;
        for share in DAMPING {
            self.move_trial(host, attempt, share - std::mem::replace(&mut taken, share))?;
            match self.assess(host, attempt) {
                Ok(defect) if defect < before || share == 0.0 => return Ok(defect),
                Err(cause) if cause.is_fatal() || share == 0.0 => return Err(cause),
                _ => {}
            }
        }
        Ok(before)
    }

    /// Prepares the solves at the trial state, and returns its defect in the weights that then hold.
    fn linearize_at_trial(
        &mut self,
        host: &mut Calls<'_>,
        attempt: &Attempt,
        defect: f64,
    ) -> Result<f64, Cause> {
        self.evidence.left_start = true;
        self.linear.prepare(host, &self.history.trial(attempt.t_new, &self.norm), attempt.gamma)?;
        if self.linear.mass().is_none() {
            return Ok(defect);
        }
        let weights = self.linear.residual_weights(&self.norm);
        Ok(host.checked([weighted_squares(&self.work.rhs, weights)])?[0].sqrt())
    }

    /// Evaluates `f` at the trial state, leaves the defect in `rhs`, and returns its norm.
    fn assess(&mut self, host: &mut Calls<'_>, attempt: &Attempt) -> Result<f64, Cause> {
        if host.constrained {
            let (y, z) = (&mut self.history.trial_y, &mut self.work.z);
            // The predictor is only a guess, and may be moved any way.
            let is_guess = attempt.change == Change::Evaluated && self.evidence.evaluations == 0;
            if !is_guess {
                host.require_constraints(y, |i| CONSTRAINT_ALLOWANCE * self.norm.tolerance(i))?;
            }
            host.constraints.enforce_with(y, |i, change| z[i] += change);
        }
        match self.defect(host, attempt) {
            Err(
                Cause::NonFinite { callback: Callback::Rhs, .. }
                | Cause::Rejected { callback: Callback::Rhs },
            ) if self.stop_at_zero(host) => self.defect(host, attempt),
            outcome => outcome,
        }
    }

    /// Many functions are defined on one side of zero only. So the components that have crossed it by
    /// less than their tolerance are put on it. Tells whether there were any.
    fn stop_at_zero(&mut self, host: &mut Calls<'_>) -> bool {
        let mut found = false;
        for (i, (y, old)) in self.history.trial_y.iter_mut().zip(&*self.history.y[0]).enumerate() {
            if (*y < 0.0) != (*old < 0.0) && *y != 0.0 && y.abs() <= self.norm.tolerance(i) {
                self.work.z[i] -= std::mem::take(y);
                found = true;
            }
        }
        host.any(found)
    }

    /// Writes `known_defect - M z + gamma f`. With a varying `M` the history holds `y'`, so `M`
    /// multiplies the known part too.
    fn defect(&mut self, host: &mut Calls<'_>, attempt: &Attempt) -> Result<f64, Cause> {
        let (Work { lead, rhs, known_defect, z, .. }, gamma) = (&mut self.work, attempt.gamma);
        let (y, f) = (&self.history.trial_y, &mut self.history.trial_f);
        self.evidence.evaluations += 1;
        host.rhs(attempt.t_new, y, f);
        let varies = host.description.mass.varies();
        if varies {
            self.linear.move_mass(host, attempt.t_new, y);
            update(lead, [z, known_defect], |_, [z, known]| z - known);
        }
        if let Some(mass) = self.linear.mass() {
            mass.apply(host, if varies { lead } else { z }, rhs);
        }
        let identity = self.linear.mass().is_none();
        let vectors = [&known_defect[..], z, f, self.linear.residual_weights(&self.norm)];
        let [squares] = sweep(
            f.len(),
            [rhs],
            #[inline(always)]
            |range, [defect]| {
                let [known, z, f, w] = parts(vectors, &range);
                if identity {
                    apply(defect, [known, z, f], |_, [known, z, f]| known - z + gamma * f);
                } else if varies {
                    apply(defect, [f], |inertia, [f]| gamma * f - inertia);
                } else {
                    apply(defect, [known, f], |mass_z, [known, f]| known - mass_z + gamma * f);
                }
                [squares(defect, w)]
            },
        );
        host.norm_involving(squares, Callback::Rhs, f)
    }

    /// A defect that a small correction does not lower is rounding error magnified by the stiffness,
    /// unless the stiffness has vanished within the step and `A` only remembers it. So a move of one
    /// tolerance along the correction, whose norm is `size`, must change the defect by `needed`.
    fn confirm_stiffness(
        &mut self,
        host: &mut Calls<'_>,
        attempt: &Attempt,
        size: f64,
        needed: f64,
    ) -> Result<(), Cause> {
        let (Work { rhs: response, spare: moved, .. }, y) = (&mut self.work, &self.history.trial_y);
        let weights = self.linear.residual_weights(&self.norm);
        update(moved, [], |change, []| change / size);
        self.linear.mass_product(host, moved, response);
        let inertia = host.checked([weighted_squares(response, weights)])?[0].sqrt();
        if inertia >= needed {
            return Ok(());
        }
        update(moved, [y], |change, [y]| y + change);
        host.constraints.reflect(y, moved);
        host.rhs(attempt.t_new, moved, response);
        update(response, [&self.history.trial_f], |moved, [f]| attempt.gamma * (moved - f));
        let squares = weighted_squares(response, weights);
        if inertia + host.norm_involving(squares, Callback::Rhs, response)? >= needed {
            return Ok(());
        }
        update(moved, [y], |moved, [y]| moved - y);
        Err(Cause::Correction { component: self.norm.largest_in(host, moved) })
    }

    /// Takes one Newton step. Returns its norm, and the trial state's distance from the predictor.
    fn correct(
        &mut self,
        host: &mut Calls<'_>,
        attempt: &Attempt,
        is_first: bool,
    ) -> Result<[f64; 2], Cause> {
        host.stats.corrections += u64::from(!is_first);
        self.evidence.corrections += u32::from(!is_first);
        let point = self.history.trial(attempt.t_new, &self.norm);
        self.linear.solve(host, &point, &mut self.work.rhs, &mut self.work.spare)?;
        self.move_trial(host, attempt, 1.0)
    }

    /// Adds a share of the correction to the trial state. Returns the correction's norm, and the
    /// state's distance from the predictor.
    fn move_trial(
        &mut self,
        host: &mut Calls<'_>,
        attempt: &Attempt,
        share: f64,
    ) -> Result<[f64; 2], Cause> {
        let Work { lead, z, spare, .. } = &mut self.work;
        let vectors = [&spare[..], lead, &self.norm.weights];
        let sums = sweep(
            z.len(),
            [&mut self.history.trial_y, z],
            #[inline(always)]
            |range, [y, z]| {
                let [change, lead, w] = parts(vectors, &range);
                apply(y, [change], |y, [change]| y + share * change);
                apply(z, [change], |z, [change]| z + share * change);
                [squares(change, w), gap_squares(attempt.change.base(), z, lead, w)]
            },
        );
        let sums = host.total(sums);
        if sums.iter().all(|sum| sum.is_finite()) {
            return Ok(sums.map(f64::sqrt));
        }
        Err(self.explain_non_finite(host, attempt))
    }
}
