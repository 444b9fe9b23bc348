//! The start of the state, whose algebraic equations may be nonlinear.

use limm_linalg::kernels::{update, weighted_squares};

use super::given_mass::check_given_mass;
use super::implicit::{Found, SlopeSearch};
use super::index::classify;
use super::instant::Instant;
use super::projection::{
    differential_norm, differential_unit, drop_impulses, newton_step, slope_at_rest, weigh_rows,
};
use crate::derivatives::rate_of;
use crate::error::tolerate;
use crate::host::Calls;
use crate::linear::Context;
use crate::model::{AlgebraicPart, IndexTwo, Kind};
use crate::norm::Norm;
use crate::point::{Place, Point};
use crate::{Callback, Cause, InitialValues, TimeDependence};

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

/// With rows of zeros, rounding beside `M` is no concern, and the instant is this much shorter.
const BRIEFER: f64 = 1e-4;

/// The most passes over the unknowns of index 2, where the equations are nonlinear in them.
const MAX_PASSES: usize = 40;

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

/// What has become of a start.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Settled {
    /// The state meets the algebraic equations.
    Consistent,
    /// It could not without changing what is stored, so the first step has to move it.
    Jumping,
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
    ) -> Result<Settled, Cause> {
        context.model.forget_values();
        context.model.set_index_two(IndexTwo::default());
        self.evaluate(context)?;
        if context.model.has_explicit_form() {
            self.slope.copy_from_slice(self.f);
            context.model.divide_by_mass(self.slope);
            return Ok(Settled::Consistent);
        }
        let point = Point { t: self.t, y: self.y, f: self.f, norm: self.norm };
        check_given_mass(context, &point, self.time_scale)?;
        let mut instant = Instant::new(1e-6 * self.time_scale.abs().max(self.t.abs()));
        for pass in 0.. {
            let before = context.model.is_algebraic().then(|| self.y.to_vec());
            let stored = self.stored(context);
            self.meet_constraints(context, audit, &mut instant)?;
            if let Some(before) = &before
                && self.has_spilt(context, &stored)?
            {
                return self.leave_to_first_step(context, before);
            }
            self.find_slope(context)?;
            let before = context.model.index_two().exists.then(|| self.y.to_vec());
            let has_moved = self.move_index_two(context)?;
            if let Some(before) = before.filter(|_| has_moved && pass == 0)
                && self.has_left_flat_range(context)?
            {
                return self.leave_to_first_step(context, &before);
            }
            let has_slope = self.adopt_slope(context)?;
            if has_slope && (!has_moved || pass >= MAX_PASSES) {
                break;
            }
            if pass >= MAX_NEWTON_STEPS {
                return Err(self.lacks_slope(context));
            }
        }
        context.linear.outdate_setup();
        self.norm.of(context.host, self.slope).map(|_| Settled::Consistent)
    }

    /// The stored amounts, if the form is conservative.
    fn stored(&self, context: &mut Context<'_, '_>) -> Vec<f64> {
        let is_conservative = context.model.kind() == Kind::Conservative;
        let mut amounts = vec![0.0; if is_conservative { self.y.len() } else { 0 }];
        if is_conservative {
            context.host.storage(self.t, self.y, &mut amounts);
        }
        amounts
    }

    /// Whether meeting the algebraic equations has changed these amounts, since it has led out of a range in
    /// which they are flat.
    fn has_spilt(&self, context: &mut Context<'_, '_>, before: &[f64]) -> Result<bool, Cause> {
        let is_at_risk =
            context.model.kind() == Kind::Conservative && !context.model.index_two().exists;
        if !is_at_risk {
            return Ok(false);
        }
        let mut change = self.stored(context);
        update(&mut change, [before], |now, [before]| now - before);
        let moved = differential_norm(context, self.norm, &change);
        context.host.check().map(|()| moved > CONSISTENT)
    }

    /// Whether moving the unknowns of index 2 has broken the algebraic equations, which then held them only
    /// as long as they were flat.
    fn has_left_flat_range(&mut self, context: &mut Context<'_, '_>) -> Result<bool, Cause> {
        let point = Point { t: self.t, y: self.y, f: self.f, norm: self.norm };
        let [step, rhs, spare] = &mut self.scratch;
        rhs.copy_from_slice(self.f);
        newton_step(context, &point, rhs, [step, spare])?;
        context.mass_product(step, rhs);
        Ok(context.model.defect_bounds_error()
            && differential_norm(context, self.norm, rhs) > CONSISTENT)
    }

    /// Goes back to this state, at rest. The first step keeps what is stored, and lets the rest jump.
    fn leave_to_first_step(
        &mut self,
        context: &mut Context<'_, '_>,
        y: &[f64],
    ) -> Result<Settled, Cause> {
        self.y.copy_from_slice(y);
        self.slope.fill(0.0);
        context.model.set_index_two(IndexTwo::default());
        context.linear.outdate_setup();
        self.evaluate(context).map(|()| Settled::Jumping)
    }

    /// Moves the state onto the algebraic equations, and leaves the solves prepared there.
    fn meet_constraints(
        &mut self,
        context: &mut Context<'_, '_>,
        audit: Auditor<'_>,
        instant: &mut Instant,
    ) -> Result<(), Cause> {
        let mut last_size = f64::INFINITY;
        let mut audits = 0;
        for _ in 0..MAX_NEWTON_STEPS {
            let brief = self.brief_enough(context);
            let factor = match context.model.algebraic_part() {
                AlgebraicPart::ZeroRows => BRIEFER,
                AlgebraicPart::None | AlgebraicPart::Hidden => 1.0,
            };
            let gamma = (factor * instant.length(brief)).copysign(self.time_scale);
            let outcome = self.newton_step(context, gamma, last_size).and_then(|size| {
                // Close to the equations, only rounding keeps a step from shrinking.
                if self.is_settled(size) || (size <= 1.0 && size > 0.9 * last_size) {
                    return self.polish(context).map(|()| true);
                }
                let may_be_rounding =
                    last_size == f64::INFINITY && !context.model.defect_bounds_error();
                if (may_be_rounding && instant.lengthens(size, brief))
                    || instant.adapts_to(self.drift(context)?, brief)
                {
                    return Ok(false);
                }
                last_size = size;
                match self.search_line(context, size) {
                    Err(Cause::Inconsistent { .. }) if size <= CONSISTENT => Ok(true),
                    outcome => outcome.map(|()| false),
                }
            });
            match outcome {
                Ok(true) => return Ok(()),
                Ok(false) => {}
                // In a slow system, gamma J may have been lost in rounding beside M.
                Err(Cause::Factorization(_))
                    if context.model.algebraic_part() == AlgebraicPart::Hidden
                        && instant.lengthens_once(brief) => {}
                Err(cause) if !cause.is_fatal() && audits < MAX_AUDITS => {
                    if !self.mends_derivatives(context, audit)? {
                        return Err(context.linear.name_undetermined(cause, self.norm));
                    }
                    *instant = instant.anew();
                    audits += 1;
                    last_size = f64::INFINITY;
                    self.evaluate(context)?;
                }
                Err(cause) => return Err(cause),
            }
        }
        Err(self.inconsistent(context))
    }

    /// The time in which the differential part moves by a share of its tolerance.
    fn brief_enough(&mut self, context: &mut Context<'_, '_>) -> f64 {
        let point = Point { t: self.t, y: self.y, f: self.f, norm: self.norm };
        context.model.write_rate(context.host, &point, self.time_scale, self.scratch[1]);
        0.3 / differential_norm(context, self.norm, self.scratch[1])
    }

    fn is_settled(&self, step_size: f64) -> bool {
        step_size <= SETTLED.max(100.0 * f64::EPSILON * self.norm.state())
    }

    fn inconsistent(&self, context: &mut Context<'_, '_>) -> Cause {
        Cause::Inconsistent { component: self.norm.largest_in(context.host, self.scratch[0]) }
    }

    fn evaluate(&mut self, Context { host, model, .. }: &mut Context<'_, '_>) -> Result<(), Cause> {
        self.norm.weigh(host, self.y)?;
        model.evaluate(host, Place { t: self.t, y: self.y }, self.f);
        host.inspect(Callback::Rhs, self.f);
        host.check()?;
        let point = Point { t: self.t, y: self.y, f: self.f, norm: self.norm };
        // Hidden equations need `M` to more digits, so its differences are taken for a shorter step.
        let share = if model.defect_bounds_error() { 1e-2 } else { 1e-6 };
        model.measure_mass(host, &point, share * self.time_scale)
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

    /// Leaves the Newton step toward the algebraic equations in `scratch[0]`, and returns its norm.
    fn newton_step(
        &mut self,
        context: &mut Context<'_, '_>,
        gamma: f64,
        last_size: f64,
    ) -> Result<f64, Cause> {
        let point = Point { t: self.t, y: self.y, f: self.f, norm: self.norm };
        let [step, rhs, spare] = &mut self.scratch;
        context.linear.outdate_setup();
        context.prepare(&point, gamma)?;
        // At a poor guess, an equation may have no slope by chance.
        if last_size == f64::INFINITY || context.model.index_two().exists {
            let index_two = classify(context, &point)?;
            context.model.set_index_two(index_two);
        }
        rhs.copy_from_slice(self.f);
        newton_step(context, &point, rhs, [step, spare])?;
        drop_impulses(context, step);
        self.norm.of(context.host, step)
    }

    /// Takes a last, small Newton step if there are unknowns of index 2, in which the first step would
    /// magnify what is left.
    fn polish(&mut self, context: &mut Context<'_, '_>) -> Result<(), Cause> {
        if !context.model.index_two().exists {
            return Ok(());
        }
        update(self.y, [self.scratch[0]], |y, [step]| y + step);
        context.model.constraints().enforce(self.y);
        self.evaluate(context)
    }

    /// How far the Newton step would move `M y`, which it should leave alone. A constraint of index 2
    /// can be met in no other way.
    fn drift(&mut self, context: &mut Context<'_, '_>) -> Result<f64, Cause> {
        if context.model.index_two().exists {
            return Ok(0.0);
        }
        let [step, moved, _] = &mut self.scratch;
        context.mass_product(step, moved);
        let drift = differential_norm(context, self.norm, moved);
        context.host.check().map(|()| drift)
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
            .and_then(|_| newton_step(context, &point, f, [next, self.slope]))
            .and_then(|()| {
                drop_impulses(context, next);
                point.norm.of(context.host, next)
            });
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

    /// Writes the slope at a state that meets the algebraic equations.
    fn find_slope(&mut self, context: &mut Context<'_, '_>) -> Result<(), Cause> {
        let point = Point { t: self.t, y: self.y, f: self.f, norm: self.norm };
        let [forced, rhs, spare] = &mut self.scratch;
        let part = context.model.algebraic_part();
        match context.host.description().time {
            _ if part == AlgebraicPart::None => forced.fill(0.0),
            TimeDependence::Autonomous => forced.fill(0.0),
            TimeDependence::Derivative => context.host.time_derivative(point.t, point.y, forced),
            TimeDependence::Unknown => {
                let f = &mut Calls::rhs;
                rate_of(context.host, f, point.place(), point.f, self.time_scale, [forced, spare]);
            }
        }
        let gamma = context.linear.gamma();
        update(forced, [], |rate, []| gamma * rate);
        context.model.write_rate(context.host, &point, self.time_scale, rhs);
        if part != AlgebraicPart::Hidden {
            // In one solve, what the two do to an unknown of index 2 cancels exactly.
            weigh_rows(context, rhs, [1.0, 0.0]);
            update(rhs, [forced], |rate, [forced]| rate + forced);
            return context.solve(&point, rhs, self.slope);
        }
        slope_at_rest(context, &point, rhs, [self.slope, spare])?;
        context.solve(&point, forced, spare)?;
        update(self.slope, [spare], |slope, [forced]| slope + forced);
        Ok(())
    }

    /// Sets the unknowns of index 2 so that the slope keeps to the constraints. Tells whether that has
    /// moved them so far that it must be found again.
    fn move_index_two(&mut self, context: &mut Context<'_, '_>) -> Result<bool, Cause> {
        if !context.model.index_two().exists {
            return Ok(false);
        }
        let before = self.f.to_vec();
        let change = &mut *self.scratch[0];
        change.fill(0.0);
        for i in context.model.index_two().components.iter().map(|&i| i as usize) {
            let off = context.linear.gamma() * std::mem::take(&mut self.slope[i]);
            change[i] = if self.norm.leaves_out(i, self.y[i]) { 0.0 } else { off };
        }
        let size = self.norm.of(context.host, change)?;
        update(self.y, [change], |y, [change]| y + change);
        context.model.constraints().enforce(self.y);
        self.evaluate(context)?;
        let has_effect = context.host.any(before != self.f);
        Ok(has_effect && size > 1.0f64.max(1e-6 * self.norm.state()))
    }

    /// Has an implicit system called at the slope, or as far toward it as lowers the residual. Tells whether
    /// no further pass could do better.
    fn adopt_slope(&mut self, context: &mut Context<'_, '_>) -> Result<bool, Cause> {
        if context.model.kind() != Kind::Implicit {
            return Ok(true);
        }
        let point = Point { t: self.t, y: self.y, f: self.f, norm: self.norm };
        let search =
            SlopeSearch::new(context, &point, self.slope, self.time_scale, self.scratch[0]);
        let found = search.run(context, &point, self.slope, self.scratch[0])?;
        self.slope.copy_from_slice(context.host.slope());
        self.evaluate(context)?;
        match found {
            Found::Lower => Ok(search.is_met(differential_norm(context, self.norm, self.f))),
            Found::Rounding => Ok(true),
            Found::NoRoot => Err(self.lacks_slope(context)),
        }
    }

    fn lacks_slope(&self, Context { host, .. }: &mut Context<'_, '_>) -> Cause {
        Cause::Inconsistent { component: self.norm.largest_in(host, self.f) }
    }

    /// How far the settled state lies from the `given` one, unless that was consistent.
    pub(crate) fn correction(
        &mut self,
        Context { host, model, .. }: &mut Context<'_, '_>,
        given: &[f64],
        policy: InitialValues,
    ) -> Result<Option<InitialCorrection>, Cause> {
        if model.algebraic_part() == AlgebraicPart::None {
            return Ok(None);
        }
        let change = &mut *self.scratch[0];
        update(change, [self.y, given], |_, [new, old]| new - old);
        // Those of index 2 rest on a difference in time, which has about six digits.
        for i in model.index_two().components.iter().map(|&i| i as usize) {
            let doubt = 1e-6 * self.norm.state().max(1e6) * self.norm.tolerance(i);
            change[i] -= change[i].clamp(-doubt, doubt);
        }
        let norm = self.norm.of_error(host, change)?;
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
