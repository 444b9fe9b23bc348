//! The guarded defect correction.
//!
//! A linearly implicit step is one Newton iteration on an implicit multistep method. Where the stiff
//! terms are nonlinear or depend on time, what that iteration leaves over is an order larger than
//! the local error, and the error estimate does not see it. The implicit method's defect does.

use limm_linalg::kernels::{apply, parts, squares, sum, sweep, update, weighted_squares};

use super::attempt::{Attempt, Stepper, Work, gap_squares};
use super::history::History;
use crate::host::Calls;
use crate::{Callback, Cause, Form};

/// A step whose defect has at most this norm stands as it is.
const SMALL_DEFECT: f64 = 0.25;

/// The same after a failure. Steps that a poor `A` keeps short are so many that their defects,
/// which the error estimate does not see, would add up.
const WARY_DEFECT: f64 = 0.02;

/// The error that corrections may leave. It is stricter, since it tends to repeat from step to step.
const SMALL_ERROR: f64 = 0.1;

/// The same in algebraic equations. Stricter again, since that error does not
/// shrink with the next step, and must leave room for it to pass.
const SMALL_ALGEBRAIC_ERROR: f64 = 0.03;

/// A correction this small ends the iteration even if the defect stays large.
const NEGLIGIBLE: f64 = 1e-3;

/// Corrections that shrink more slowly than this are not converging.
const MAX_RATE: f64 = 0.9;

/// A step from `f` at the predictor stands if its solve cut the defect to this share, and so left an
/// error of at most the second number.
const FIRST_RATE: f64 = 0.3;
const SMALL_FIRST_ERROR: f64 = 0.05;

/// The share of a small defect that is taken to be error, since stiffness magnifies the rest.
const LEFTOVER_SHARE: f64 = 0.2;

const MAX_CORRECTIONS: usize = 4;

/// A solve for the implicit method's own defect.
#[derive(Clone, Copy, Debug)]
pub(super) struct Iteration {
    /// The norms of the defect before it, and of its solution.
    pub(super) defect: f64,
    pub(super) size: f64,
}

impl Stepper {
    /// Evaluates `f` at the predictor, leaves its defect in `rhs`, and returns that defect's norm.
    pub(super) fn defect_at_predictor(
        &mut self,
        host: &mut Calls<'_>,
        attempt: &Attempt,
    ) -> Result<f64, Cause> {
        let History { trial_y: y, trial_f: f, .. } = &mut self.history;
        let Work { rhs, known_defect, spare, .. } = &mut self.work;
        let at = if host.constrained {
            spare.copy_from_slice(y);
            host.description.non_negative.iter().for_each(|&i| spare[i] = spare[i].max(0.0));
            spare
        } else {
            y
        };
        self.evidence.evaluations += 1;
        host.rhs(attempt.t_new, at, f);
        let (vectors, gamma) =
            ([&known_defect[..], f, self.linear.residual_weights(&self.norm)], attempt.gamma);
        let [squares] = sweep(
            f.len(),
            [rhs],
            #[inline(always)]
            |range, [rhs]| {
                let [known, f, w] = parts(vectors, &range);
                apply(rhs, [known, f], |_, [known, f]| known + gamma * f);
                [squares(rhs, w)]
            },
        );
        host.norm_involving(squares, Callback::Rhs, f)
    }

    /// Evaluates `f` at the trial state, and corrects the state until its defect is small. If it
    /// moved, returns its new distance from the predictor.
    pub(super) fn settle(
        &mut self,
        host: &mut Calls<'_>,
        attempt: &Attempt,
        first: Option<Iteration>,
    ) -> Result<Option<f64>, Cause> {
        let algebraic = self.linear.is_algebraic();
        let small = if algebraic { SMALL_ALGEBRAIC_ERROR } else { SMALL_ERROR };
        let small_defect = if attempt.wary { WARY_DEFECT } else { SMALL_DEFECT };
        let negligible = NEGLIGIBLE.max(4.0 * f64::EPSILON * self.norm.state);
        self.evaluate_trial(host, attempt)?;
        let mut defect = self.defect(host, attempt)?;
        let leftover = first.map_or(f64::INFINITY, |first| {
            let rate = defect / first.defect;
            if rate < FIRST_RATE { first.size * rate / (1.0 - rate) } else { f64::INFINITY }
        });
        if self.form == Form::AsPublished
            || (!algebraic && (defect <= small_defect || leftover <= SMALL_FIRST_ERROR))
        {
            self.evidence.leftover = leftover.min(LEFTOVER_SHARE * defect);
            return Ok(None);
        }
        let mut previous_size = None;
        for _ in 0..MAX_CORRECTIONS {
            let [size, gap] = self.correct(host, attempt)?;
            self.evaluate_trial(host, attempt)?;
            let previous_defect = std::mem::replace(&mut defect, self.defect(host, attempt)?);
            // A small correction alone proves nothing: too large an A gives one too.
            let rate = match previous_size.replace(size) {
                Some(previous) => size / previous,
                None if algebraic => {
                    if size <= small {
                        0.5
                    } else {
                        1.0
                    }
                }
                None => defect / previous_defect,
            };
            let converged = rate < MAX_RATE && size * rate <= small * (1.0 - rate);
            if converged || size <= negligible || (!algebraic && defect <= small) {
                if defect >= MAX_RATE * previous_defect && size > 0.0 {
                    let needed = previous_defect / (2.0 * small.max(size));
                    self.confirm_stiffness(host, attempt, size, needed)?;
                }
                return Ok(Some(gap));
            }
        }
        Err(Cause::Correction { component: self.norm.largest_in(host, &self.work.spare) })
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
        for &i in &host.description.non_negative {
            moved[i] = if moved[i] < 0.0 { 2.0 * y[i] - moved[i] } else { moved[i] };
        }
        host.rhs(attempt.t_new, moved, response);
        update(response, [&self.history.trial_f], |moved, [f]| attempt.gamma * (moved - f));
        let squares = weighted_squares(response, weights);
        if inertia + host.norm_involving(squares, Callback::Rhs, response)? >= needed {
            return Ok(());
        }
        update(moved, [y], |moved, [y]| moved - y);
        Err(Cause::Correction { component: self.norm.largest_in(host, moved) })
    }

    /// The norm of `known_defect - M z + gamma f`. With a mass matrix, `rhs` is left holding `M z`.
    fn defect(&mut self, host: &mut Calls<'_>, attempt: &Attempt) -> Result<f64, Cause> {
        let (Work { rhs, known_defect, z, .. }, gamma) = (&mut self.work, attempt.gamma);
        let mass_z = self.linear.mass().map_or(&*z, |mass| {
            mass.apply(host, z, rhs);
            rhs
        });
        let (f, weights) = (&self.history.trial_f, self.linear.residual_weights(&self.norm));
        let vectors = [&known_defect[..], mass_z, f, weights];
        let [squares] = sweep(
            f.len(),
            [],
            #[inline(always)]
            |range, []| {
                [sum(parts(vectors, &range), |[known, z, f, w]| {
                    ((known - z + gamma * f) * w).powi(2)
                })]
            },
        );
        host.norm_involving(squares, Callback::Rhs, f)
    }

    /// Takes one Newton step. Returns its norm, and the trial state's distance from the predictor.
    fn correct(&mut self, host: &mut Calls<'_>, attempt: &Attempt) -> Result<[f64; 2], Cause> {
        host.stats.corrections += 1;
        self.evidence.corrections += 1;
        let (Work { lead, rhs, known_defect, z, spare }, gamma) = (&mut self.work, attempt.gamma);
        let identity = self.linear.mass().is_none();
        update(rhs, [known_defect, z, &self.history.trial_f], |mass_z, [known, z, f]| {
            known - if identity { z } else { mass_z } + gamma * f
        });
        self.linear.solve(host, &self.history.point(attempt.t, &self.norm), rhs, spare)?;
        let vectors = [&spare[..], lead, &self.norm.weights];
        let sums = sweep(
            z.len(),
            [&mut self.history.trial_y, z],
            #[inline(always)]
            |range, [y, z]| {
                let [change, lead, w] = parts(vectors, &range);
                apply(y, [change], |y, [change]| y + change);
                apply(z, [change], |z, [change]| z + change);
                [squares(change, w), gap_squares(attempt.base, z, lead, w)]
            },
        );
        Ok(host.checked(sums)?.map(f64::sqrt))
    }
}
