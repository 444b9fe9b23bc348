//! Bending the state's history onto a solution that has changed at one time, in place of a new start.
//!
//! The change `d` of the solution obeys `M d' = J d` plus what has changed in `f`. With `P` the inverse of
//! `M - gamma J`, a solve gives the first terms of `d` in a form that also holds for stiff and algebraic
//! components. They are added to the past points. What they leave out says how long the next step may be.

use limm_linalg::kernels::update;

use super::grid::Grid;
use super::history::{History, Past};
use crate::Cause;
use crate::linear::Context;
use crate::norm::Norm;
use crate::point::Point;

/// What the terms that are left out may add to the next step, after a kink and after a new state.
const KINK_ERROR: f64 = 0.3;
const STATE_ERROR: f64 = 1.0;

/// The shares of a step over which the slopes of `f` are measured in those two cases.
const BESIDE_KINK: f64 = 1e-3;
const AHEAD_OF_STATE: f64 = 0.125;

/// If less than this share of the step is left, a new start gets back to it sooner.
const LEAST_SHARE: f64 = 0.1;

/// The sizes of step that are tried.
const TRIES: usize = 3;

/// The history of the state, and the signed step that it is wanted for.
pub(super) struct Shift<'s, 'a, 'h> {
    pub(super) context: &'s mut Context<'a, 'h>,
    pub(super) history: &'s mut History,
    pub(super) grid: &'s Grid,
    pub(super) norm: &'s Norm,
    pub(super) t: f64,
    pub(super) h: f64,
}

impl Shift<'_, '_, '_> {
    /// Follows a jump of `df/dt` at the newest point. Returns the size of the step that may follow, or
    /// nothing, and then leaves the history alone.
    pub(super) fn over_kink(mut self) -> Result<Option<f64>, Cause> {
        let [mut jump, mut rhs, mut slope, mut curvature, mut left_out] = self.vectors();
        let point = self.history.newest_point(self.t, self.norm);
        let aside = BESIDE_KINK * self.h.abs().min(self.grid.h().abs());
        let [earlier, later] = [self.t - aside, self.t + aside];
        let host = &mut *self.context.host;
        host.confine(earlier, later);
        host.rhs(later, point.y, &mut jump);
        host.rhs(earlier, point.y, &mut rhs);
        let [before, after] = [self.t - earlier, later - self.t].map(|way| self.h.abs() / way);
        update(&mut jump, [&rhs, point.f], |later, [earlier, now]| {
            (later - now) * after - (now - earlier) * before
        });
        self.norm.of(host, &jump)?;

        // Times are in units of h. With g the jump, d'' is P M P g, and d' is gamma (P g - d'').
        let context = &mut *self.context;
        let h = self.h;
        let share = share_within(KINK_ERROR, 3.0, |share| {
            let gamma = prepare(context, &point, share * h)? / h;
            update(&mut rhs, [&jump], |_, [jump]| h * jump);
            context.solve(&point, &mut rhs, &mut slope)?;
            context.mass_product(&slope, &mut rhs);
            context.solve(&point, &mut rhs, &mut curvature)?;
            update(&mut slope, [&curvature], |whole, [curvature]| gamma * (whole - curvature));
            context.mass_product(&slope, &mut rhs);
            context.solve(&point, &mut rhs, &mut left_out)?;
            Ok(share * share / gamma * point.norm.of(context.host, &left_out)?)
        })?;
        let Some(share) = share else { return Ok(None) };
        self.context.mass_product(&curvature, &mut rhs);
        self.add(Past::Values, &slope, |s| s);
        self.add(Past::Values, &curvature, |s| 0.5 * s * s);
        self.add(Past::Slopes, &rhs, |s| s / h);
        Ok(Some(share * h.abs()))
    }

    /// Follows a change of the newest point to the state `y`, and any change of `f` with it. Returns the
    /// size of the step that may follow at this `order`, if any may.
    pub(super) fn onto_state(mut self, y: &[f64], order: usize) -> Result<Option<f64>, Cause> {
        let [mut f, mut change, mut change_of_f, mut slope, mut rhs, mut ahead, mut left_out] =
            self.vectors();
        let old = self.history.newest_point(self.t, self.norm);
        self.context.host.rhs(self.t, y, &mut f);
        update(&mut change, [y, old.y], |_, [new, old]| new - old);
        update(&mut change_of_f, [&f, old.f], |_, [new, old]| new - old);
        self.norm.of(self.context.host, &change_of_f)?;
        let point = Point { y, f: &f, ..old };

        let Self { grid, h, .. } = self;
        let context = &mut *self.context;
        let history = &*self.history;
        let share = share_within(STATE_ERROR, 2.0, |share| {
            let step = share * h;
            prepare(context, &point, step)?;
            update(&mut rhs, [&change_of_f], |_, [change]| h * change);
            context.solve(&point, &mut rhs, &mut slope)?;
            // A little way on, f is compared with what the bent history would make of it.
            let way = AHEAD_OF_STATE * share;
            let weights = grid.value_at(order, way * h / grid.h());
            history.combine(&weights, &mut ahead);
            update(&mut ahead, [&change, &slope], |y, [change, slope]| y + change + way * slope);
            context.model.constraints().enforce(&mut ahead);
            context.host.rhs(point.t + way * h, &ahead, &mut rhs);
            history.combine_slopes(&weights, &mut ahead);
            update(&mut rhs, [&ahead, &change_of_f], |f, [old, change]| {
                step / AHEAD_OF_STATE * (f - old - change)
            });
            point.norm.of(context.host, &rhs)?;
            context.solve(&point, &mut rhs, &mut left_out)?;
            point.norm.of(context.host, &left_out)
        })?;
        let Some(share) = share else { return Ok(None) };
        self.add(Past::Values, &change, |_| 1.0);
        self.add(Past::Values, &slope, |s| s);
        self.add(Past::Slopes, &change_of_f, |_| 1.0);
        let (newest, newest_f) = self.history.newest_mut();
        newest.copy_from_slice(y);
        newest_f.copy_from_slice(&f);
        Ok(Some(share * self.h.abs()))
    }

    fn vectors<const N: usize>(&self) -> [Vec<f64>; N] {
        [(); N].map(|()| vec![0.0; self.norm.weights().len()])
    }

    /// Adds to each older point a multiple of `term`, which depends on its time in units of `h`.
    fn add(&mut self, past: Past, term: &[f64], factor: impl Fn(f64) -> f64) {
        for point in 1..self.grid.known() {
            let factor = factor(-self.grid.nodes()[point] * self.grid.h() / self.h);
            update(self.history.older_mut(past, point), [term], |old, [term]| old + factor * term);
        }
    }
}

/// Prepares the solves for a step of `h`, with the factors at hand if they suit it. Returns their `gamma`.
fn prepare(context: &mut Context<'_, '_>, point: &Point<'_>, h: f64) -> Result<f64, Cause> {
    let at_hand = context.linear.exact_gamma();
    let gamma = if (0.25..=1.0).contains(&(at_hand / h)) { at_hand } else { 0.5 * h };
    context.prepare(point, gamma).map(|()| gamma)
}

/// A share of the step at which `error` is at most `allowed`, where it falls with about this `power`.
/// The latest call of `error` is for that share.
fn share_within(
    allowed: f64,
    power: f64,
    mut error: impl FnMut(f64) -> Result<f64, Cause>,
) -> Result<Option<f64>, Cause> {
    let mut share = 1.0;
    for _ in 0..TRIES {
        let found = error(share)?;
        if found <= allowed {
            return Ok(Some(share));
        }
        share *= 0.7 * (allowed / found).powf(power.recip());
        if !(share >= LEAST_SHARE) {
            break;
        }
    }
    Ok(None)
}
