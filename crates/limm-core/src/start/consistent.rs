//! The start of the state, whose algebraic equations may be nonlinear.

use limm_linalg::kernels::{update, weighted_squares};

use super::projection::project;
use crate::derivatives::time_derivative;
use crate::error::tolerate;
use crate::linear::Context;
use crate::norm::Norm;
use crate::point::{Place, Point};
use crate::{Callback, Cause, InitialValues};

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
const MAX_DOUBLINGS: usize = 5;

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

/// Audits the derivatives at a point where a solve has failed, and tells whether it has mended one.
pub type Auditor<'a> =
    &'a mut dyn FnMut(&mut Context<'_, '_>, &Point<'_>, [&mut [f64]; 3]) -> Result<bool, Cause>;

/// The signed scale of time for a start at `t`, with this `way` to go. A near end bounds it, but a far
/// one must not stretch it.
pub(crate) fn time_scale(t: f64, way: f64) -> f64 {
    way.abs().min((1e-6 * t.abs()).max(1.0)).copysign(way)
}

/// A state to start from, and room for what is found out about it.
pub struct Start<'a> {
    /// The time.
    pub t: f64,
    /// The signed scale of time, where the system shows none of its own.
    pub time_scale: f64,
    /// The state; corrected if it breaks algebraic equations.
    pub y: &'a mut [f64],
    /// Receives `f(t, y)`.
    pub f: &'a mut [f64],
    /// Receives `y'`.
    pub slope: &'a mut [f64],
    /// Its norm, which is weighed there.
    pub norm: &'a mut Norm,
    /// Work space.
    pub scratch: [&'a mut [f64]; 3],
}

impl Start<'_> {
    /// Fills in `f` and the slope, weighs the norm, and corrects the state if need be. The slope is as
    /// accurate as the solves have been set to be.
    pub fn settle(
        &mut self,
        context: &mut Context<'_, '_>,
        audit: Auditor<'_>,
    ) -> Result<(), Cause> {
        self.evaluate(context)?;
        if context.model.has_explicit_form() {
            self.slope.copy_from_slice(self.f);
            context.model.divide_by_mass(self.slope);
            return Ok(());
        }
        let first_longest = 1e-6 * self.time_scale.abs().max(self.t.abs());
        let mut longest = first_longest;
        let mut rescalings = 0;
        let mut audits = 0;
        for _ in 0..MAX_NEWTON_STEPS {
            let instant = 0.3 / differential_norm(context, self.norm, self.f);
            let gamma = instant.min(longest).copysign(self.time_scale);
            let size = match self.newton_step(context, gamma) {
                // In a slow system, gamma J may have been lost in rounding beside M.
                Err(Cause::Factorization(_))
                    if longest < instant && rescalings < MAX_RESCALINGS =>
                {
                    longest *= 1e2;
                    rescalings += 1;
                    continue;
                }
                Err(cause @ (Cause::Factorization(_) | Cause::LinearSolver { .. }))
                    if audits < MAX_AUDITS =>
                {
                    if !self.mends_derivatives(context, audit)? {
                        return Err(cause);
                    }
                    longest = first_longest;
                    rescalings = 0;
                    audits += 1;
                    continue;
                }
                size => size?,
            };
            if self.moves_differential_part(context)? {
                longest = 1e-2 * gamma.abs();
                rescalings += 1;
                if rescalings > 2 * MAX_RESCALINGS {
                    break;
                }
            } else if context.model.is_algebraic() && !self.is_settled(size) {
                self.search_line(context, size)?;
            } else {
                return self.complete_slope(context, gamma);
            }
        }
        Err(self.inconsistent(context))
    }

    fn is_settled(&self, step_size: f64) -> bool {
        step_size <= SETTLED.max(100.0 * f64::EPSILON * self.norm.state())
    }

    fn inconsistent(&self, context: &mut Context<'_, '_>) -> Cause {
        Cause::Inconsistent { component: self.norm.largest_in(context.host, self.scratch[0]) }
    }

    fn evaluate(&mut self, Context { host, model, .. }: &mut Context<'_, '_>) -> Result<(), Cause> {
        self.norm.weigh(host, self.y)?;
        model.evaluate_and_measure(host, Place { t: self.t, y: self.y }, self.f);
        host.inspect(Callback::Rhs, self.f);
        host.check()
    }

    fn mends_derivatives(
        &mut self,
        context: &mut Context<'_, '_>,
        audit: Auditor<'_>,
    ) -> Result<bool, Cause> {
        let point = Point { t: self.t, y: self.y, f: self.f, norm: self.norm };
        let scratch = self.scratch.each_mut().map(|vector| &mut **vector);
        Ok(tolerate(audit(context, &point, scratch))? == Some(true))
    }

    /// Leaves the Newton step toward the algebraic equations in `scratch[0]`, and `gamma y'` in the
    /// slope. Returns the step's norm.
    fn newton_step(&mut self, context: &mut Context<'_, '_>, gamma: f64) -> Result<f64, Cause> {
        let point = Point { t: self.t, y: self.y, f: self.f, norm: self.norm };
        let [step, rhs, _] = &mut self.scratch;
        context.linear.outdate_setup();
        context.prepare(&point, gamma)?;
        rhs.copy_from_slice(self.f);
        project(context, &point, rhs, step, self.slope)?;
        self.norm.of(context.host, step)
    }

    /// Whether the Newton step would move `M y`, which it should leave alone.
    fn moves_differential_part(&mut self, context: &mut Context<'_, '_>) -> Result<bool, Cause> {
        let [step, moved, _] = &mut self.scratch;
        context.mass_product(step, moved);
        let drift = differential_norm(context, self.norm, moved);
        context.host.check().map(|()| drift > 1.0)
    }

    /// The norm of the Newton step that would follow this share of the present one, with the same
    /// matrix. It is infinite outside the domain of `f`.
    fn size_after(&mut self, context: &mut Context<'_, '_>, share: f64) -> Result<f64, Cause> {
        let point = Point { t: self.t, y: self.y, f: self.f, norm: self.norm };
        let [step, f, moved] = &mut self.scratch;
        update(moved, [point.y, step], |_, [y, step]| y + share * step);
        context.model.constraints().enforce(moved);
        context.host.rhs(point.t, moved, f);
        let next = moved;
        let size = (context.host.checked([weighted_squares(f, point.norm.weights())]))
            .and_then(|_| project(context, &point, f, next, self.slope))
            .and_then(|()| point.norm.of(context.host, next));
        Ok(tolerate(size)?.unwrap_or(f64::INFINITY))
    }

    /// Takes as much of the Newton step as makes the next one shorter, and more while that helps.
    fn search_line(&mut self, context: &mut Context<'_, '_>, size: f64) -> Result<(), Cause> {
        let is_progress = |next: f64| next < size || (size <= 1.0 && next.is_finite());
        let mut share = 1.0;
        let mut next = self.size_after(context, share)?;
        while !is_progress(next) && share * size > SETTLED {
            share *= 0.5;
            next = self.size_after(context, share)?;
        }
        if !is_progress(next) {
            return Err(self.inconsistent(context));
        }
        if share == 1.0 && size > 1.0 && next > SLOW_DESCENT * size {
            for _ in 0..MAX_DOUBLINGS {
                let further = self.size_after(context, 2.0 * share)?;
                if !(further < 0.5 * next) {
                    break;
                }
                share *= 2.0;
                next = further;
            }
        }
        update(self.y, [self.scratch[0]], |y, [step]| y + share * step);
        context.model.constraints().enforce(self.y);
        self.evaluate(context)
    }

    /// Turns `gamma y'` into `y'`, and adds what `df/dt` does to the algebraic part.
    fn complete_slope(&mut self, context: &mut Context<'_, '_>, gamma: f64) -> Result<(), Cause> {
        let point = Point { t: self.t, y: self.y, f: self.f, norm: self.norm };
        let [forced, rhs, _] = &mut self.scratch;
        forced.fill(0.0);
        if context.model.is_algebraic()
            && time_derivative(context.host, &point, 1e-4 * self.time_scale, rhs)
        {
            update(rhs, [], |rate, []| gamma * rate);
            context.solve(&point, rhs, forced)?;
        }
        update(self.slope, [forced], |motion, [forced]| motion / gamma + forced);
        context.linear.outdate_setup();
        self.norm.of(context.host, self.slope).map(drop)
    }

    /// How far the settled state lies from the `given` one, unless that was consistent.
    pub(crate) fn correction(
        &mut self,
        Context { host, model, .. }: &mut Context<'_, '_>,
        given: &[f64],
        policy: InitialValues,
    ) -> Result<Option<InitialCorrection>, Cause> {
        if !model.is_algebraic() {
            return Ok(None);
        }
        let change = &mut *self.scratch[0];
        update(change, [self.y, given], |_, [new, old]| new - old);
        let norm = self.norm.of(host, change)?;
        if norm <= CONSISTENT {
            return Ok(None);
        }
        let component = self.norm.largest_in(host, change);
        if policy == InitialValues::Refuse {
            return Err(Cause::Inconsistent { component });
        }
        let t = self.t;
        log::warn!(
            "at t = {t:e} the state broke the algebraic equations; component {component} was corrected most"
        );
        Ok(Some(InitialCorrection { t, component, norm }))
    }

    /// The norm of the slope.
    pub(crate) fn speed(&self, Context { host, .. }: &mut Context<'_, '_>) -> Result<f64, Cause> {
        self.norm.of(host, self.slope).map_err(|_| Cause::ToleranceTooSmall {
            component: self.norm.largest_in(host, self.slope),
        })
    }

    /// A size for the first step, from the change of `f` along the tangent.
    pub fn first_step(&mut self, context: &mut Context<'_, '_>) -> Result<f64, Cause> {
        let speed = self.norm.of(context.host, self.slope)?;
        let largest = MAX_FIRST_SHARE * self.time_scale.abs();
        let probe = (0.01 * self.norm.state().max(100.0) / speed).min(1e-2 * largest);
        let h = probe.copysign(self.time_scale);
        let [y, f, _] = &mut self.scratch;
        update(y, [self.y, self.slope], |_, [y, slope]| y + h * slope);
        context.model.constraints().enforce(y);
        context.host.rhs(self.t + h, y, f);
        update(f, [self.f], |later, [now]| later - now);
        let change = if context.model.has_explicit_form() {
            context.model.divide_by_mass(f);
            context.host.total([weighted_squares(f, self.norm.weights())])[0].sqrt()
        } else {
            differential_norm(context, self.norm, f) * differential_unit(self.norm)
        };
        if change.is_finite() {
            return Ok((4.0 * FIRST_ERROR * probe / change).sqrt().min(100.0 * probe));
        }
        match context.host.verdict() {
            cause if cause.is_fatal() => Err(cause),
            _ => Ok(0.01 * probe),
        }
    }
}

/// The tolerance or 1e-8 of the state, whichever is more. With that unit, the instant of a start
/// never gets so short that `gamma J` is lost in rounding beside `M`.
fn differential_unit(norm: &Norm) -> f64 {
    (1e-8 * norm.state()).max(1.0)
}

/// The norm of the change that `v`, which has the units of `M y`, means for the differential part.
fn differential_norm(context: &mut Context<'_, '_>, norm: &Norm, v: &[f64]) -> f64 {
    let sizes = context.model.mass().map_or(&[][..], |mass| mass.row_sizes());
    let rows = sizes.iter().zip(v).zip(norm.weights()).filter(|((size, _), _)| **size > 0.0);
    let squares = rows.map(|((size, v), w)| (v * w / size).powi(2)).sum();
    context.host.total([squares])[0].sqrt() / differential_unit(norm)
}
