//! Starting and stepping the sensitivities.
//!
//! Each obeys a linear equation whose matrix is the state's, so the solver that the step has prepared
//! corrects it. Its defect always comes from exact derivatives, whatever that solver's `A` is.

use limm_linalg::kernels::{apply, parts, squares, sweep, update, weighted_squares};

use super::attempt::{Attempt, Stepper};
use super::companions::{Column, Companions, Sensitivities, Track, Work};
use super::formula::{Base, Formula, Inertia};
use crate::host::Calls;
use crate::linear::{Evidence, LinearSystem};
use crate::point::Point;
use crate::sensitivity::{Direction, Tangent};
use crate::{Callback, Cause, SolverKind};

/// A step whose defect has at most this norm stands. The second is for a step without any `A`.
const SMALL_DEFECT: [f64; 2] = [0.25, 0.1];

/// The error that the corrections may leave, and a correction that ends them in any case.
const SMALL_ERROR: f64 = 0.03;
const NEGLIGIBLE: f64 = 1e-3;

/// Corrections that shrink more slowly than the first call for a new Jacobian; than the second, fail.
const SLOW_RATE: f64 = 0.4;
const MAX_RATE: f64 = 0.9;

const MAX_ITERATIONS: usize = 10;

/// The Newton steps toward the algebraic equations at a start. They are linear, but the solves are not exact.
const PROJECTIONS: usize = 3;

/// What the columns share at one point.
struct Linearized<'a, 'b> {
    host: &'a mut Calls<'b>,
    linear: &'a mut LinearSystem,
    tangent: &'a mut Tangent,
    work: &'a mut Work,
    point: &'a Point<'a>,
    gamma: f64,
}

impl Stepper {
    /// Takes the companions' step after the state's, whose error is given. Returns the largest error.
    pub(super) fn advance_companions(
        &mut self,
        host: &mut Calls<'_>,
        attempt: &Attempt,
        error: f64,
    ) -> Result<f64, Cause> {
        let Self { history, norm, linear, formula, evidence, work: own, companions, .. } = self;
        let Some(companions) = companions else { return Ok(error) };
        companions.state_error = error;
        companions.tracks_mut().for_each(|track| track.error = None);
        if !(error <= 1.0) {
            return Ok(error);
        }
        let (point, gamma) = (&history.trial(attempt.t_new, norm), attempt.gamma);
        companions.evading(|companions| {
            if let Some(Sensitivities { columns, tangent, work }) = &mut companions.sensitivities {
                if host.description.mass.varies() {
                    let vectors = [&own.z[..], &own.known_defect];
                    update(&mut tangent.lag, vectors, |_, [z, known]| (known - z) / gamma);
                }
                linear.record_sensitivities(columns.len());
                tangent.move_to(host, point)?;
                let parameters = columns.iter().filter_map(|column| column.sensitivity.parameter);
                tangent.verify(
                    host,
                    point,
                    parameters,
                    [&mut work.rhs, &mut work.z, &mut work.change],
                )?;
                let mut at = Linearized { host, linear, tangent, work, point, gamma };
                for Column { sensitivity, state, .. } in columns {
                    state.norm.weigh_derivative(norm, &history.y[0], &state.history.y[0]);
                    at.step(state, sensitivity.parameter, formula, evidence)?;
                }
            }
            companions.advance_integrals(host, formula, point)
        })?;
        Ok(companions.controlled().fold(error, |largest, (_, error)| largest.max(error)))
    }

    /// Starts the companions from what they hold. The state's slope is in `z`, and its first step is `h`.
    pub(super) fn start_companions(
        &mut self,
        host: &mut Calls<'_>,
        t: f64,
        h: f64,
    ) -> Result<(), Cause> {
        let Self { history, norm, linear, work: own, companions, .. } = self;
        let Some(companions) = companions else { return Ok(()) };
        let (point, slope, gamma) = (&history.point(t, norm), &own.z[..], linear.gamma());
        companions.evading(|companions| {
            if let Some(Sensitivities { columns, tangent, work }) = &mut companions.sensitivities {
                tangent.variation.parameters.read_again(host);
                tangent.lag.iter_mut().zip(slope).for_each(|(lag, slope)| *lag = -slope);
                tangent.move_to(host, point)?;
                if linear.mass().is_some() {
                    linear.prepare(host, point, gamma)?;
                }
                let mut at = Linearized { host, linear, tangent, work, point, gamma };
                for Column { sensitivity, state, .. } in columns {
                    state.history.y[0].copy_from_slice(&state.held);
                    at.start(state, sensitivity.parameter, h)?;
                }
                linear.jumped();
            }
            companions.start_integrals(host, point, h)
        })
    }
}

impl Companions {
    /// Runs `work`, and once more with other differences if it has left the domain of a function.
    fn evading(
        &mut self,
        mut work: impl FnMut(&mut Self) -> Result<(), Cause>,
    ) -> Result<(), Cause> {
        match work(self) {
            Err(Cause::NonFinite { .. } | Cause::Rejected { .. })
                if self.sensitivities.as_mut().is_some_and(|it| it.tangent.variation.evade()) =>
            {
                work(self)
            }
            outcome => outcome,
        }
    }
}

impl Linearized<'_, '_> {
    /// Makes the newest point consistent and finds its slope, as the state's start does.
    fn start(&mut self, track: &mut Track, parameter: Option<usize>, h: f64) -> Result<(), Cause> {
        let (Self { host, linear, tangent, work, point, gamma }, history) =
            (self, &mut track.history);
        let Work { rhs, z: slope, change, .. } = work;
        let rounds = if linear.is_algebraic() { PROJECTIONS } else { 0 };
        for round in 0..=rounds {
            let direction = Direction { state: Some(&history.y[0]), parameter };
            tangent.derive(host, linear, point, direction, &mut history.f[0]);
            host.inspect(Callback::Rhs, &history.f[0]);
            host.checked([0.0])?;
            if linear.mass().is_none() {
                slope.copy_from_slice(&history.f[0]);
                break;
            }
            update(rhs, [&history.f[0]], |_, [f]| *gamma * f);
            linear.solve(host, point, rhs, change)?;
            linear.mass_product(host, change, rhs);
            linear.solve(host, point, rhs, slope)?;
            if round < rounds {
                update(&mut history.y[0], [change, slope], |s, [step, motion]| s + (step - motion));
            }
            update(slope, [], |motion, []| motion / *gamma);
        }
        if host.description.mass.varies() {
            history.f[0].copy_from_slice(slope);
        }
        history.start(slope, h);
        point.norm.of(host, slope).map(drop)
    }

    fn step(
        &mut self,
        track: &mut Track,
        parameter: Option<usize>,
        formula: &Formula,
        evidence: &mut Evidence,
    ) -> Result<(), Cause> {
        let (gamma, Self { host, linear, tangent, work, point, .. }) = (self.gamma, &mut *self);
        let varies = host.description.mass.varies();
        if let Some(mass) = linear.mass().filter(|_| !varies) {
            track.predict(formula, Inertia::LeftOut, [&mut work.rhs, &mut work.known_defect]);
            let weights = &formula.inertia(Base::Predictor)[..formula.order];
            track.history.combination(0.0, weights, &mut work.change);
            mass.apply(host, &work.change, &mut work.rhs);
            update(&mut work.known_defect, [&work.rhs], |known, [inertia]| known - inertia);
        } else {
            track.predict(formula, Inertia::Included, [&mut work.rhs, &mut work.known_defect]);
        }
        let direction = Direction { state: Some(&track.history.trial_y), parameter };
        tangent.derive(host, linear, point, direction, &mut track.history.trial_f);
        work.z.fill(0.0);
        track.error = Some(formula.error_factor * self.iterate(track, evidence)?);
        let Work { z, known_defect, .. } = &*self.work;
        if varies {
            update(&mut track.history.trial_f, [z, known_defect], |_, [z, known]| {
                (z - known) / gamma
            });
        }
        Ok(())
    }

    /// Corrects the trial point until it satisfies the implicit method, and returns its distance from the
    /// predictor.
    fn iterate(&mut self, track: &mut Track, evidence: &mut Evidence) -> Result<f64, Cause> {
        let (algebraic, explicit) =
            (self.linear.is_algebraic(), self.linear.solver() == SolverKind::Explicit);
        let (mut defect, mut previous_size, mut renewed) = (self.defect(track)?, None, false);
        if defect == 0.0 {
            return Ok(0.0);
        }
        for iteration in 0..MAX_ITERATIONS {
            evidence.corrections = evidence.corrections.max(iteration as u32);
            let [size, gap] = self.correct(track)?;
            let before = std::mem::replace(&mut defect, self.defect(track)?);
            if explicit {
                evidence.contraction = evidence.contraction.max(defect / before);
            }
            // In algebraic equations the defect is no sure guide, but the next correction is.
            let rate = match previous_size.replace(size) {
                Some(previous) => size / previous,
                None if algebraic => SLOW_RATE,
                None => defect / before,
            };
            if (!algebraic && defect <= SMALL_DEFECT[usize::from(explicit)])
                || (rate < MAX_RATE && size * rate / (1.0 - rate) <= SMALL_ERROR)
                || size <= NEGLIGIBLE
                || defect == 0.0
            {
                return Ok(gap);
            }
            if rate > SLOW_RATE && !renewed && self.linear.can_relinearize() {
                (evidence.left_start, renewed, previous_size) = (true, true, None);
                self.linear.relinearize();
                self.linear.prepare(self.host, self.point, self.gamma)?;
                defect = self.defect(track)?;
            } else if rate >= MAX_RATE {
                break;
            }
        }
        evidence.corrections = evidence.corrections.max(1);
        Err(Cause::Correction { component: track.norm.largest_in(self.host, &self.work.change) })
    }

    /// Solves for the defect, moves the trial point by that, and returns the norms of the move and of
    /// the distance from the predictor.
    fn correct(&mut self, track: &mut Track) -> Result<[f64; 2], Cause> {
        let (Self { host, linear, tangent, work, point, .. }, history) = (self, &mut track.history);
        let Work { rhs, z, change, .. } = work;
        linear.solve(host, &Point { norm: &track.norm, ..**point }, rhs, change)?;
        tangent.derive_small(host, linear, point, change, rhs);
        let inputs = [&change[..], rhs, &track.norm.weights];
        let sums = sweep(
            z.len(),
            [&mut history.trial_y, z, &mut history.trial_f],
            #[inline(always)]
            |range, [y, z, f]| {
                let [change, response, w] = parts(inputs, &range);
                apply(y, [change], |y, [change]| y + change);
                apply(z, [change], |z, [change]| z + change);
                apply(f, [response], |f, [response]| f + response);
                [squares(change, w), squares(z, w)]
            },
        );
        Ok(host.checked(sums)?.map(f64::sqrt))
    }

    /// Leaves the implicit method's defect in `rhs`, and returns its norm.
    fn defect(&mut self, track: &Track) -> Result<f64, Cause> {
        let (gamma, Self { host, linear, work, point, .. }) = (self.gamma, self);
        let (Work { rhs, known_defect: known, z, change }, f) = (work, &track.history.trial_f);
        let squares = match linear.mass() {
            None => {
                let inputs = [&known[..], z, f, &track.norm.weights];
                sweep(
                    f.len(),
                    [rhs],
                    #[inline(always)]
                    |range, [defect]| {
                        let [known, z, f, w] = parts(inputs, &range);
                        apply(defect, [known, z, f], |_, [known, z, f]| known - z + gamma * f);
                        [squares(defect, w)]
                    },
                )[0]
            }
            Some(mass) => {
                if host.description.mass.varies() {
                    update(change, [z, known], |_, [z, known]| z - known);
                    mass.apply(host, change, rhs);
                    update(rhs, [f], |inertia, [f]| gamma * f - inertia);
                } else {
                    mass.apply(host, z, rhs);
                    update(rhs, [known, f], |inertia, [known, f]| known - inertia + gamma * f);
                }
                let weights =
                    [linear.residual_weights(point.norm), &point.norm.weights, &track.norm.weights];
                update(change, weights, |_, [row, state, own]| row / state * own);
                weighted_squares(rhs, change)
            }
        };
        host.norm_involving(squares, Callback::Rhs, f)
    }
}
