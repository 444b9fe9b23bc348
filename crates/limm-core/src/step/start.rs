//! Starting from one state: making it consistent, finding its slope, and sizing the first step.

use limm_linalg::kernels::{update, weighted_squares};

use super::attempt::{Stepper, Work};
use crate::derivatives::time_derivative;
use crate::host::Calls;
use crate::linear::{End, Finding, LinearSystem};
use crate::norm::Norm;
use crate::point::Point;
use crate::{Callback, Cause, Form, InitialValues};

/// The local error that the first step aims for.
const FIRST_ERROR: f64 = 0.1;

/// The largest first step, as a share of the scale of time. A quiet start says little of what follows.
const MAX_FIRST_SHARE: f64 = 1e-2;

/// A state that is within this many tolerances of the algebraic equations counts as consistent.
const CONSISTENT: f64 = 10.0;

/// A Newton step of this norm ends the search for a consistent state.
const SETTLED: f64 = 0.01;

/// An exponential comes down by one e-fold in a Newton step, and the range of `f64` has 1400.
const MAX_NEWTON_STEPS: usize = 1500;

/// The times that the instant of a start may be shortened or lengthened, a hundredfold each.
const MAX_RESCALINGS: usize = 30;

/// One audit each for a product, a matrix, its pattern and its increments.
const MAX_AUDITS: usize = 4;

/// A Newton step that leaves more than this share of the next is tried at twice the length.
const SLOW_DESCENT: f64 = 0.2;

/// How far the state had to be moved to satisfy the algebraic equations.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct InitialCorrection {
    /// The time of the state.
    pub t: f64,
    /// The component that moved most, relative to its tolerance.
    pub component: usize,
    /// The norm of the change, in units of the tolerance.
    pub norm: f64,
}

/// A state to start from, and room for what is found out about it.
pub struct Start<'a> {
    /// The time.
    pub t: f64,
    /// The signed scale of time, where the system shows none of its own.
    pub reach: f64,
    /// The state; corrected if it breaks algebraic equations.
    pub y: &'a mut [f64],
    /// Receives `f(t, y)`.
    pub f: &'a mut [f64],
    /// Receives `y'`.
    pub slope: &'a mut [f64],
    /// Work space.
    pub scratch: [&'a mut [f64]; 3],
}

impl Start<'_> {
    /// Fills in `f` and the slope, sets the norm, and corrects the state if need be.
    pub fn settle(
        &mut self,
        host: &mut Calls<'_>,
        linear: &mut LinearSystem,
        norm: &mut Norm,
    ) -> Result<(), Cause> {
        self.evaluate(host, linear, norm)?;
        if linear.mass().is_none() {
            self.slope.copy_from_slice(self.f);
            return Ok(());
        }
        let first_longest = 1e-6 * self.reach.abs().max(self.t.abs());
        let (mut longest, mut rescalings, mut audits) = (first_longest, 0, 0);
        for _ in 0..MAX_NEWTON_STEPS {
            let instant = 0.3 / Self::differential_norm(host, linear, norm, self.f);
            let gamma = instant.min(longest).copysign(self.reach);
            let size = match self.newton_step(host, linear, norm, gamma) {
                // In a slow system, gamma J may have been lost in rounding beside M.
                Err(Cause::Factorization(_))
                    if longest < instant && rescalings < MAX_RESCALINGS =>
                {
                    (longest, rescalings) = (1e2 * longest, rescalings + 1);
                    continue;
                }
                Err(cause @ (Cause::Factorization(_) | Cause::LinearSolver { .. }))
                    if audits < MAX_AUDITS =>
                {
                    self.mend_derivatives(host, linear, norm, cause)?;
                    (longest, rescalings, audits) = (first_longest, 0, audits + 1);
                    continue;
                }
                size => size?,
            };
            if self.drift(host, linear, norm)? > 1.0 {
                (longest, rescalings) = (1e-2 * gamma.abs(), rescalings + 1);
                if rescalings > 2 * MAX_RESCALINGS {
                    break;
                }
            } else if !linear.is_algebraic()
                || size <= SETTLED.max(100.0 * f64::EPSILON * norm.state)
            {
                return self.complete_slope(host, linear, norm, gamma);
            } else {
                self.search_line(host, linear, norm, gamma, size)?;
            }
        }
        Err(Cause::Inconsistent { component: norm.largest_in(host, self.scratch[0]) })
    }

    fn evaluate(
        &mut self,
        host: &mut Calls<'_>,
        linear: &mut LinearSystem,
        norm: &mut Norm,
    ) -> Result<(), Cause> {
        norm.weigh(host, self.y)?;
        linear.measure_mass(host, self.t, self.y);
        host.rhs(self.t, self.y, self.f);
        host.inspect(Callback::Rhs, self.f);
        host.checked([0.0]).map(drop)
    }

    /// The norm of the change that `v`, which has the units of `M y`, means for the differential
    /// part. Its unit is the tolerance or 1e-8 of the state, whichever is more, so that the steps
    /// below never get so short that `gamma J` is lost in rounding beside `M`.
    fn differential_norm(
        host: &mut Calls<'_>,
        linear: &LinearSystem,
        norm: &Norm,
        v: &[f64],
    ) -> f64 {
        let sizes = linear.mass().map_or(&[][..], |mass| &mass.row_sizes);
        let rows = sizes.iter().zip(v).zip(&*norm.weights).filter(|((size, _), _)| **size > 0.0);
        let squares = rows.map(|((size, v), w)| (v * w / size).powi(2)).sum();
        host.total([squares])[0].sqrt() / (1e-8 * norm.state).max(1.0)
    }

    /// Fails with `cause`, unless a derivative that can be replaced is behind it.
    fn mend_derivatives(
        &mut self,
        host: &mut Calls<'_>,
        linear: &mut LinearSystem,
        norm: &Norm,
        cause: Cause,
    ) -> Result<(), Cause> {
        let scratch = self.scratch.each_mut().map(|vector| &mut **vector);
        match linear.audit(
            host,
            &Point { t: self.t, y: self.y, f: self.f, norm },
            End::Failed,
            scratch,
        ) {
            Ok(Finding::Mended) => Ok(()),
            Err(fatal) if fatal.is_fatal() => Err(fatal),
            _ => Err(cause),
        }
    }

    /// Leaves in `scratch[0]` the Newton step toward the algebraic equations, and returns its norm.
    ///
    /// An implicit Euler step of a tiny `gamma` is that Newton step plus `gamma y'`. Solving again
    /// for `M` times it leaves only `gamma y'`, which goes to `slope`. So no null space is needed.
    fn newton_step(
        &mut self,
        host: &mut Calls<'_>,
        linear: &mut LinearSystem,
        norm: &Norm,
        gamma: f64,
    ) -> Result<f64, Cause> {
        linear.jumped();
        linear.prepare(host, &Point { t: self.t, y: self.y, f: self.f, norm }, gamma)?;
        self.scratch[1].copy_from_slice(self.f);
        self.project(host, linear, norm, gamma, 0)
    }

    /// Turns the value of `f` in `scratch[1]` into a Newton step in `scratch[into]`.
    fn project(
        &mut self,
        host: &mut Calls<'_>,
        linear: &mut LinearSystem,
        norm: &Norm,
        gamma: f64,
        into: usize,
    ) -> Result<f64, Cause> {
        let point = Point { t: self.t, y: self.y, f: self.f, norm };
        let [first, rhs, last] = &mut self.scratch;
        let step = if into == 0 { first } else { last };
        update(rhs, [], |f, []| gamma * f);
        linear.solve(host, &point, rhs, step)?;
        linear.mass_product(host, step, rhs);
        linear.solve(host, &point, rhs, self.slope)?;
        update(step, [self.slope], |step, [motion]| step - motion);
        norm.of(host, step)
    }

    /// How far the Newton step would move `M y`, which it should leave alone.
    fn drift(
        &mut self,
        host: &mut Calls<'_>,
        linear: &LinearSystem,
        norm: &Norm,
    ) -> Result<f64, Cause> {
        let [step, moved, _] = &mut self.scratch;
        linear.mass_product(host, step, moved);
        let drift = Self::differential_norm(host, linear, norm, moved);
        host.checked([0.0]).map(|_| drift)
    }

    /// Takes as much of the Newton step as makes the next one shorter, and more while that helps.
    fn search_line(
        &mut self,
        host: &mut Calls<'_>,
        linear: &mut LinearSystem,
        norm: &mut Norm,
        gamma: f64,
        size: f64,
    ) -> Result<(), Cause> {
        let mut next_size = |start: &mut Self, share: f64| {
            let [step, f, moved] = &mut start.scratch;
            update(moved, [start.y, step], |_, [y, step]| y + share * step);
            host.constraints.enforce(moved);
            host.rhs(start.t, moved, f);
            let finite = host.checked([weighted_squares(f, &norm.weights)]);
            match finite.and_then(|_| start.project(host, linear, norm, gamma, 2)) {
                Err(cause) if cause.is_fatal() => Err(cause),
                next => Ok(next.unwrap_or(f64::INFINITY)),
            }
        };
        let (mut share, mut next) = (1.0, next_size(self, 1.0)?);
        while !(next < size || (size <= 1.0 && next.is_finite())) && share * size > SETTLED {
            share *= 0.5;
            next = next_size(self, share)?;
        }
        if !(next < size || (size <= 1.0 && next.is_finite())) {
            return Err(Cause::Inconsistent { component: norm.largest_in(host, self.scratch[0]) });
        }
        if share == 1.0 && size > 1.0 && next > SLOW_DESCENT * size {
            for _ in 0..5 {
                let further = next_size(self, 2.0 * share)?;
                if !(further < 0.5 * next) {
                    break;
                }
                (share, next) = (2.0 * share, further);
            }
        }
        update(self.y, [self.scratch[0]], |y, [step]| y + share * step);
        host.constraints.enforce(self.y);
        self.evaluate(host, linear, norm)
    }

    /// Turns `gamma y'` into `y'`, and adds what `df/dt` does to the algebraic part.
    fn complete_slope(
        &mut self,
        host: &mut Calls<'_>,
        linear: &mut LinearSystem,
        norm: &Norm,
        gamma: f64,
    ) -> Result<(), Cause> {
        let point = Point { t: self.t, y: self.y, f: self.f, norm };
        let [forced, rhs, _] = &mut self.scratch;
        forced.fill(0.0);
        if linear.is_algebraic() && time_derivative(host, &point, 1e-4 * self.reach, rhs) {
            update(rhs, [], |rate, []| gamma * rate);
            linear.solve(host, &point, rhs, forced)?;
        }
        update(self.slope, [forced], |motion, [forced]| motion / gamma + forced);
        linear.jumped();
        norm.of(host, self.slope).map(drop)
    }

    /// A size for the first step, from the change of `f` along the tangent.
    pub fn first_step(
        &mut self,
        host: &mut Calls<'_>,
        linear: &LinearSystem,
        norm: &Norm,
    ) -> Result<f64, Cause> {
        let (speed, largest) = (norm.of(host, self.slope)?, MAX_FIRST_SHARE * self.reach.abs());
        let probe = (0.01 * norm.state.max(100.0) / speed).min(1e-2 * largest);
        let h = probe.copysign(self.reach);
        let [y, f, _] = &mut self.scratch;
        update(y, [self.y, self.slope], |_, [y, slope]| y + h * slope);
        host.constraints.enforce(y);
        host.rhs(self.t + h, y, f);
        update(f, [self.f], |later, [now]| later - now);
        let change = match linear.mass() {
            Some(_) => {
                Self::differential_norm(host, linear, norm, f) * (1e-8 * norm.state).max(1.0)
            }
            None => host.total([weighted_squares(f, &norm.weights)])[0].sqrt(),
        };
        if change.is_finite() {
            return Ok((4.0 * FIRST_ERROR * probe / change).sqrt().min(100.0 * probe));
        }
        Some(host.verdict()).filter(Cause::is_fatal).map_or(Ok(0.01 * probe), Err)
    }
}

/// What a start found.
pub(crate) struct Started {
    pub(crate) first_step: f64,
    /// The norm of the slope.
    pub(crate) speed: f64,
    pub(crate) correction: Option<InitialCorrection>,
}

/// A near end bounds the scale of time, but a far one must not stretch it.
fn reach(t: f64, way: f64) -> f64 {
    way.abs().min((1e-6 * t.abs()).max(1.0)).copysign(way)
}

impl Stepper {
    /// Makes `y` consistent and returns its slope, as a start would. The history is left alone.
    pub(crate) fn slope_from(
        &mut self,
        host: &mut Calls<'_>,
        [t, way]: [f64; 2],
        y: &mut [f64],
    ) -> Result<Vec<f64>, Cause> {
        let [mut f, mut slope, mut scratch @ ..] = [(); 5].map(|()| vec![0.0; y.len()]);
        let scratch = scratch.each_mut().map(|vector| &mut vector[..]);
        self.linear.expect_corrections(false);
        Start { t, reach: reach(t, way), y, f: &mut f, slope: &mut slope, scratch }.settle(
            host,
            &mut self.linear,
            &mut self.norm,
        )?;
        Ok(slope)
    }

    /// Starts the history from `y`, which is left alone. `way` is the signed time that is left to go.
    pub(crate) fn start(
        &mut self,
        host: &mut Calls<'_>,
        [t, way]: [f64; 2],
        y: &[f64],
        policy: InitialValues,
        given_step: Option<f64>,
    ) -> Result<Started, Cause> {
        (self.lead_carried, self.has_error) = (false, false);
        let Self { history, linear, norm, work: Work { lead, rhs, known_defect, z, .. }, .. } =
            self;
        host.stats.starts += 1;
        let reach = reach(t, way);
        linear.jumped();
        history.y[0].copy_from_slice(y);
        let scratch = [&mut lead[..], rhs, known_defect];
        let mut start =
            Start { t, reach, y: &mut history.y[0], f: &mut history.f[0], slope: z, scratch };
        linear.expect_corrections(false);
        start.settle(host, linear, norm)?;
        linear.expect_corrections(self.form == Form::Robust);

        let mut correction = None;
        if linear.is_algebraic() {
            let change = &mut *start.scratch[0];
            update(change, [start.y, y], |_, [new, old]| new - old);
            let size = norm.of(host, change)?;
            if size > CONSISTENT {
                let component = norm.largest_in(host, change);
                if policy == InitialValues::Refuse {
                    return Err(Cause::Inconsistent { component });
                }
                log::warn!(
                    "at t = {t:e} the state broke the algebraic equations; component {component} was corrected most"
                );
                correction = Some(InitialCorrection { t, component, norm: size });
            }
        }
        let too_fast = |host: &mut Calls<'_>| Cause::ToleranceTooSmall {
            component: norm.largest_in(host, start.slope),
        };
        let speed = norm.of(host, start.slope).map_err(|_| too_fast(host))?;
        let first_step = given_step.map_or_else(|| start.first_step(host, linear, norm), Ok)?;
        let h = first_step.min(way.abs()).copysign(way);
        self.start_companions(host, t, h)?;
        if host.description.mass.varies() {
            self.history.f[0].copy_from_slice(&self.work.z);
        }
        self.history.start(&self.work.z, h);
        Ok(Started { first_step, speed, correction })
    }
}
