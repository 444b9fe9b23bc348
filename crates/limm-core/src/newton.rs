//! Newton's iteration on the equation of a step, for the state and for its sensitivities.
//!
//! It damps its steps and renews its matrix only where it has to. Its decisions see norms alone, in
//! units of the tolerance, and the vectors stay behind a [`Residual`].

use crate::Cause;
use crate::error::tolerate;

/// The error that corrections may leave. It tends to repeat from step to step.
const SMALL_ERROR: f64 = 0.1;

/// The same in algebraic equations. It is stricter, since that error does not shrink with the next
/// step, and must leave room for it to pass.
const SMALL_ALGEBRAIC_ERROR: f64 = 0.03;

/// The share of that error that the first solve from the predictor may leave, in an ODE.
const FIRST_SHARE: f64 = 0.5;

/// A correction this small ends the iteration even if the defect stays large.
const NEGLIGIBLE: f64 = 1e-3;

/// Corrections that shrink more slowly than this are not converging.
const MAX_RATE: f64 = 0.9;

/// Corrections that shrink more slowly than this call for the Jacobian at the trial state.
const SLOW_RATE: f64 = 0.4;

/// The rate that is assumed of a small first correction in algebraic equations.
const ASSUMED_RATE: f64 = 0.5;

/// The error that a correction may be expected to leave, if no defect is formed after it.
const SMALL_UNCHECKED_ERROR: f64 = 0.03;

/// A correction of a larger defect is always checked. That much would be left if the stiffness had vanished.
const LARGEST_UNCHECKED_DEFECT: f64 = 50.0;

/// The share of a small defect that is taken to be error, since stiffness magnifies the rest.
pub(crate) const LEFTOVER_SHARE: f64 = 0.2;

/// A trial state this many tolerances from the predictor fails the error test, converged or not.
const HOPELESS_DISTANCE: f64 = 100.0;

const MAX_ITERATIONS: u32 = 14;
const MAX_RENEWALS: u32 = 6;

/// The norms of one Newton step, and of the trial point's distance from the predictor after it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Correction {
    pub(crate) size: f64,
    pub(crate) distance: f64,
}

/// An equation at a trial point.
pub(crate) trait Residual {
    /// Forms the defect at the trial point, and returns its norm.
    fn defect(&mut self) -> Result<f64, Cause>;

    /// Solves for that defect, and moves the trial point by the result.
    fn correct(&mut self) -> Result<Correction, Cause>;

    /// Whether the matrix fails to explain what the latest correction has done to some row of the defect.
    fn has_wrong_row(&mut self) -> Result<bool, Cause> {
        Ok(false)
    }

    /// Whether the trial point may stand without its defect being formed.
    fn can_stand_unchecked(&mut self) -> bool {
        false
    }

    /// Whether a matrix at the trial point could be better than the present one.
    fn can_relinearize(&self) -> bool;

    /// Takes such a matrix after a correction that took the defect from `before` to `after`, and may
    /// shorten that correction first. Returns the defect that then holds.
    fn relinearize(&mut self, before: f64, after: f64) -> Result<f64, Cause>;

    /// Fails unless a move of one tolerance along the latest correction, whose norm is `size`, changes
    /// the defect by `needed`.
    fn confirm_stiffness(&mut self, size: f64, needed: f64) -> Result<(), Cause>;

    /// Notes that the iteration has failed, and names the component that it failed in.
    fn give_up(&mut self) -> usize;
}

/// What an iteration must reach.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Criteria {
    pub(crate) is_algebraic: bool,
    /// Whether a small defect implies a small error.
    pub(crate) defect_bounds_error: bool,
    /// The rate at which the last step's corrections were seen to shrink, if that may be relied on.
    pub(crate) known_rate: Option<f64>,
    /// Whether the first solve is the step itself, and no correction of it.
    pub(crate) starts_at_predictor: bool,
    /// How many times the usual iterations it may take.
    pub(crate) persistence: u32,
    /// The defect that this first solve may leave.
    pub(crate) small_defect: f64,
    /// The norm of the state, whose rounding error no correction can get below.
    pub(crate) state: f64,
}

/// A solved equation.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Converged {
    /// The norm of the trial point's distance from the predictor.
    pub(crate) distance: f64,
    pub(crate) defect: f64,
    /// The error that is left, unless a correction has made it too small to count.
    pub(crate) leftover: f64,
    /// Whether the defect was formed at the final point.
    pub(crate) is_checked: bool,
}

/// The norms around one iteration.
#[derive(Clone, Copy, Debug)]
struct Progress {
    correction: Correction,
    defect_before: f64,
    /// Infinite if the trial point has left the domain of the equation.
    defect: f64,
}

/// What follows an iteration.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Verdict {
    Converged {
        leftover: f64,
    },
    Continue,
    /// It would take a better matrix. `is_converging` tells whether it may go on without.
    Slow {
        is_converging: bool,
    },
}

/// One run of the iteration.
#[derive(Debug)]
pub(crate) struct Newton {
    criteria: Criteria,
    solves: u32,
    renewals: u32,
    /// The norm of the last correction with the present matrix.
    previous_size: Option<f64>,
    contraction: f64,
    /// The rate of the latest two corrections, or a bound on it.
    seen_rate: Option<f64>,
    has_found_wrong_row: bool,
    /// Whether the latest solve has only confirmed that the one before was enough.
    has_confirmed: bool,
}

impl Newton {
    pub(crate) fn new(criteria: Criteria) -> Self {
        Self {
            criteria,
            solves: 0,
            renewals: 0,
            previous_size: None,
            contraction: 0.0,
            seen_rate: None,
            has_found_wrong_row: false,
            has_confirmed: false,
        }
    }

    /// Corrects the trial point, whose defect has been formed and has this norm, until it converges.
    pub(crate) fn solve(
        &mut self,
        residual: &mut impl Residual,
        mut defect: f64,
    ) -> Result<Converged, Cause> {
        while self.solves < self.criteria.persistence * MAX_ITERATIONS {
            self.solves += 1;
            let correction = residual.correct()?;
            if let Some(leftover) = self.expected_error(correction, defect)
                && residual.can_stand_unchecked()
            {
                let distance = correction.distance;
                return Ok(Converged { distance, defect: 0.0, leftover, is_checked: false });
            }
            let progress = self.check(residual, correction, defect)?;
            let Progress { correction: Correction { size, distance }, defect_before, .. } =
                progress;
            defect = progress.defect;
            let verdict = self.judge(progress);
            match self.unless_row_is_wrong(residual, progress, verdict)? {
                Verdict::Converged { leftover } => {
                    if self.has_stalled(progress) {
                        let needed = defect_before / (2.0 * self.small_error().max(size));
                        residual.confirm_stiffness(size, needed)?;
                    }
                    return Ok(Converged { distance, defect, leftover, is_checked: true });
                }
                Verdict::Continue => {}
                Verdict::Slow { .. } if self.may_renew(distance) && residual.can_relinearize() => {
                    defect = residual.relinearize(defect_before, defect)?;
                    self.previous_size = None;
                    self.seen_rate = None;
                    self.renewals += 1;
                }
                Verdict::Slow { is_converging: true } if self.solves <= MAX_RENEWALS => {}
                Verdict::Slow { .. } => break,
            }
        }
        Err(Cause::Correction { component: residual.give_up() })
    }

    /// The solves so far that have corrected a step.
    pub(crate) fn corrections(&self) -> u32 {
        let others = u32::from(self.criteria.starts_at_predictor) + u32::from(self.has_confirmed);
        self.solves.saturating_sub(others)
    }

    /// The rate that the next step may rely on, if one was seen.
    pub(crate) fn seen_rate(&self) -> Option<f64> {
        self.seen_rate.filter(|_| !self.has_found_wrong_row)
    }

    /// The share of the defect that the latest solve has left.
    pub(crate) fn contraction(&self) -> f64 {
        self.contraction
    }

    /// The error that this correction of a `defect` is expected to leave, if that is small.
    fn expected_error(&mut self, Correction { size, .. }: Correction, defect: f64) -> Option<f64> {
        let seen = self.previous_size.map(|previous| size / previous);
        let known = self
            .criteria
            .known_rate
            .filter(|_| self.is_step_itself() && defect <= LARGEST_UNCHECKED_DEFECT);
        let rate =
            seen.or(known).filter(|&rate| self.criteria.is_algebraic && rate <= SLOW_RATE)?;
        self.seen_rate = seen;
        self.has_confirmed =
            self.criteria.starts_at_predictor && self.solves == 2 && size <= SMALL_UNCHECKED_ERROR;
        Some(size * rate / (1.0 - rate)).filter(|&error| error <= SMALL_UNCHECKED_ERROR)
    }

    /// One wrong row calls for a new matrix, whatever the norms say. That is tried once.
    fn unless_row_is_wrong(
        &mut self,
        residual: &mut impl Residual,
        progress: Progress,
        verdict: Verdict,
    ) -> Result<Verdict, Cause> {
        let may_matter = self.criteria.is_algebraic
            && !self.has_found_wrong_row
            && !matches!(verdict, Verdict::Slow { .. })
            && self.may_renew(progress.correction.distance);
        if may_matter && residual.has_wrong_row()? {
            self.has_found_wrong_row = true;
            return Ok(Verdict::Slow { is_converging: true });
        }
        Ok(verdict)
    }

    /// Forms the defect after a correction.
    fn check(
        &mut self,
        residual: &mut impl Residual,
        correction: Correction,
        defect_before: f64,
    ) -> Result<Progress, Cause> {
        self.has_confirmed = false;
        // Damping may bring a point back into the domain, but only the first renewal tries that.
        let may_recover = self.renewals == 0 && correction.distance <= HOPELESS_DISTANCE;
        let defect = match residual.defect() {
            outcome if may_recover => tolerate(outcome)?.unwrap_or(f64::INFINITY),
            outcome => outcome?,
        };
        self.contraction = defect / defect_before;
        Ok(Progress { correction, defect_before, defect })
    }

    fn judge(&mut self, progress: Progress) -> Verdict {
        let Progress { correction: Correction { size, .. }, defect, .. } = progress;
        let rate = self.rate(progress);
        let by_defect = Some(defect / size).filter(|_| self.criteria.defect_bounds_error);
        self.seen_rate = self.previous_size.map(|_| rate).or(by_defect);
        self.previous_size = Some(size);
        if !defect.is_finite() {
            return Verdict::Slow { is_converging: false };
        }
        let error = if rate < MAX_RATE { size * rate / (1.0 - rate) } else { f64::INFINITY };
        let negligible = NEGLIGIBLE.max(4.0 * f64::EPSILON * self.criteria.state);
        if error <= self.allowed_error() || size <= negligible || self.is_small_defect(defect) {
            let leftover =
                if self.is_step_itself() { error.min(LEFTOVER_SHARE * defect) } else { 0.0 };
            return Verdict::Converged { leftover };
        }
        // In algebraic equations the defect is no sure guide, but the next correction is.
        let is_undecided = self.criteria.is_algebraic && self.solves == 1;
        if rate <= SLOW_RATE || is_undecided {
            return Verdict::Continue;
        }
        Verdict::Slow { is_converging: rate < MAX_RATE }
    }

    /// A small correction alone proves nothing: too large an `A` gives one too.
    fn rate(&self, Progress { correction, defect_before, defect }: Progress) -> f64 {
        match self.previous_size {
            Some(previous) => correction.size / previous,
            None if self.criteria.is_algebraic && correction.size <= self.small_error() => {
                ASSUMED_RATE
            }
            None => defect / defect_before,
        }
    }

    /// Whether the latest solve was the step from the predictor.
    fn is_step_itself(&self) -> bool {
        self.criteria.starts_at_predictor && self.solves == 1
    }

    fn small_error(&self) -> f64 {
        if self.criteria.is_algebraic { SMALL_ALGEBRAIC_ERROR } else { SMALL_ERROR }
    }

    fn allowed_error(&self) -> f64 {
        match (self.is_step_itself(), self.criteria.is_algebraic) {
            (true, true) if !self.criteria.defect_bounds_error => 0.0,
            (true, true) => SMALL_ALGEBRAIC_ERROR,
            (true, false) => FIRST_SHARE * SMALL_ERROR,
            (false, _) => self.small_error(),
        }
    }

    /// Whether this defect by itself shows that the error is small.
    fn is_small_defect(&self, defect: f64) -> bool {
        let small = if self.is_step_itself() { self.criteria.small_defect } else { SMALL_ERROR };
        self.criteria.defect_bounds_error && defect <= small
    }

    /// A defect that a small correction does not lower is rounding error magnified by the stiffness,
    /// unless the stiffness has vanished within the step and `A` only remembers it.
    fn has_stalled(&self, Progress { correction, defect_before, defect }: Progress) -> bool {
        defect >= MAX_RATE * defect_before && correction.size > 0.0 && !self.is_small_defect(defect)
    }

    fn may_renew(&self, distance: f64) -> bool {
        // A correction across a steep range of an algebraic equation goes far, and can be shortened.
        let may_overshoot =
            self.criteria.is_algebraic && (self.renewals == 0 || self.criteria.persistence > 1);
        self.renewals < self.criteria.persistence * MAX_RENEWALS
            && (distance <= HOPELESS_DISTANCE || may_overshoot)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `x^3 = 1000`, solved with the slope at the latest linearisation.
    struct Cube {
        x: f64,
        slope: f64,
        is_fixed: bool,
    }

    impl Residual for Cube {
        fn defect(&mut self) -> Result<f64, Cause> {
            Ok((1000.0 - self.x.powi(3)).abs())
        }

        fn correct(&mut self) -> Result<Correction, Cause> {
            let step = (1000.0 - self.x.powi(3)) / self.slope;
            self.x += step;
            Ok(Correction { size: step.abs(), distance: 1.0 })
        }

        fn can_relinearize(&self) -> bool {
            !self.is_fixed
        }

        fn relinearize(&mut self, _: f64, _: f64) -> Result<f64, Cause> {
            self.slope = 3.0 * self.x * self.x;
            self.defect()
        }

        fn confirm_stiffness(&mut self, _: f64, needed: f64) -> Result<(), Cause> {
            let is_stiff = 3.0 * self.x * self.x >= needed;
            is_stiff.then_some(()).ok_or(Cause::Correction { component: 0 })
        }

        fn give_up(&mut self) -> usize {
            0
        }
    }

    fn root(slope: f64, is_fixed: bool) -> Result<f64, Cause> {
        let mut cube = Cube { x: 12.0, slope, is_fixed };
        let criteria = Criteria {
            is_algebraic: false,
            defect_bounds_error: true,
            known_rate: None,
            persistence: 1,
            starts_at_predictor: true,
            small_defect: 0.25,
            state: 1.0,
        };
        Newton::new(criteria).solve(&mut cube, 728.0).map(|_| cube.x)
    }

    #[test]
    fn a_poor_matrix_is_renewed_and_never_gives_a_false_root() {
        for slope in [100.0, 432.0, 5e3] {
            assert!((root(slope, false).unwrap() - 10.0).abs() < SMALL_ERROR, "{slope}");
        }
        for slope in [50.0, 1e5, 1e9] {
            assert!(matches!(root(slope, true), Err(Cause::Correction { .. })), "{slope}");
        }
    }
}
