//! Bending the state's history onto a solution that has changed at one time, in place of a new start.
//!
//! The change `d` of the solution obeys `M d' = J d` plus what has changed in `f`. With `P` the inverse of
//! `M - gamma J`, solves give the first terms of `d` in a form that also holds for stiff and algebraic
//! components. They are added to the past points. What they leave out shows when `f` is called a little
//! way on, and says how long the next step may be.

use limm_linalg::kernels::update;

use super::grid::Grid;
use super::history::History;
use crate::Cause;
use crate::linear::Context;
use crate::norm::Norm;
use crate::point::Point;

/// The error that the next step may have from a transient that a kink sets off.
const TRANSIENT_ERROR: f64 = 0.3;

/// The share of a step to either side of a kink over which the slopes of `f` are measured.
const BESIDE_KINK: f64 = 1e-3;

/// The shares of a step at which `f` is called after a kink, and after a new state. The nearest is for a
/// brief forcing that the user may have switched on.
const AHEAD_OF_KINK: f64 = 0.5;
const AHEAD_OF_STATE: [f64; 2] = [0.125, 0.002];

/// If less than this share of the step is left, a new start gets back to it sooner.
const LEAST_SHARE: f64 = 0.1;

/// The sizes of step that are tried.
const TRIES: usize = 3;

/// The history of the state at time `t`, and the signed step and the order that it is wanted for.
pub(super) struct Shift<'s, 'a, 'h> {
    pub(super) context: &'s mut Context<'a, 'h>,
    pub(super) history: &'s mut History,
    pub(super) grid: &'s Grid,
    pub(super) norm: &'s Norm,
    pub(super) t: f64,
    pub(super) h: f64,
    pub(super) order: usize,
}

/// What is added to a history: Taylor coefficients of the state and of `f`, with time in units of `h`.
struct Bend {
    y: [Vec<f64>; 3],
    f: [Vec<f64>; 2],
}

impl Bend {
    fn zero(size: usize) -> Self {
        Self { y: [(); 3].map(|()| vec![0.0; size]), f: [(); 2].map(|()| vec![0.0; size]) }
    }

    fn add_to_state(&self, time: f64, y: &mut [f64]) {
        let [value, slope, curvature] = &self.y;
        update(y, [value, slope, curvature], |y, [value, slope, curvature]| {
            y + value + time * (slope + 0.5 * time * curvature)
        });
    }

    fn add_to_f(&self, time: f64, f: &mut [f64]) {
        update(f, [&self.f[0], &self.f[1]], |f, [value, slope]| f + value + time * slope);
    }
}

impl Shift<'_, '_, '_> {
    /// Follows a jump of `df/dt` at the newest point. Returns the size of the step that may follow, or
    /// nothing, and then leaves the history alone.
    pub(super) fn over_kink(mut self) -> Result<Option<f64>, Cause> {
        let Self { t, h, norm, .. } = self;
        let [y, f] = self.newest();
        let point = Point { t, y: &y, f: &f, norm };
        let jump = self.jump_of_slope(&point)?;
        self.context.host.confine(t, t + h);
        let mut bend = Bend::zero(y.len());
        let [mut rhs, mut transient] = [(); 2].map(|()| vec![0.0; y.len()]);

        // With g the jump, d'' is P M P g, and d' is gamma (P g - d''). M d' should be zero.
        let share = share_within(3.0, |share| {
            let gamma = self.prepare(&point, share)? / h;
            let [_, slope, curvature] = &mut bend.y;
            update(&mut rhs, [&jump], |_, [jump]| h * jump);
            self.context.solve(&point, &mut rhs, slope)?;
            self.context.mass_product(slope, &mut rhs);
            self.context.solve(&point, &mut rhs, curvature)?;
            update(slope, [curvature], |whole, [curvature]| gamma * (whole - curvature));
            self.context.mass_product(slope, &mut rhs);
            self.context.solve(&point, &mut rhs, &mut transient)?;
            self.context.mass_product(curvature, &mut bend.f[1]);
            update(&mut bend.f[1], [], |inertia, []| inertia / h);
            let transient = share * share / gamma * norm.of(self.context.host, &transient)?;
            let misfit = self.misfit(&point, &bend, share, AHEAD_OF_KINK)?;
            Ok(misfit.max(transient / TRANSIENT_ERROR))
        })?;
        Ok(share.map(|share| self.apply(&bend, share)))
    }

    /// Follows a change of the newest point to the state `y`, and any change of `f` with it. Returns the
    /// size of the step that may follow, if any may.
    pub(super) fn onto_state(mut self, y: &[f64]) -> Result<Option<f64>, Cause> {
        let Self { t, h, norm, .. } = self;
        let [mut f, mut rhs] = [(); 2].map(|()| vec![0.0; y.len()]);
        self.context.host.rhs(t, y, &mut f);
        let point = Point { t, y, f: &f, norm };
        let mut bend = Bend::zero(y.len());
        let old = self.history.newest_point(t, norm);
        update(&mut bend.y[0], [y, old.y], |_, [new, old]| new - old);
        update(&mut bend.f[0], [&f, old.f], |_, [new, old]| new - old);
        norm.of(self.context.host, &bend.f[0])?;

        let share = share_within(2.0, |share| {
            self.prepare(&point, share)?;
            update(&mut rhs, [&bend.f[0]], |_, [change]| h * change);
            self.context.solve(&point, &mut rhs, &mut bend.y[1])?;
            let [far, near] = AHEAD_OF_STATE;
            match self.misfit(&point, &bend, share, far)? {
                ..=1.0 => self.misfit(&point, &bend, share, near),
                misfit => Ok(misfit),
            }
        })?;
        let Some(share) = share else { return Ok(None) };
        let (newest, newest_f) = self.history.newest_mut();
        newest.copy_from_slice(y);
        newest_f.copy_from_slice(&f);
        Ok(Some(self.apply(&bend, share)))
    }

    /// The newest state, and `f` there.
    fn newest(&self) -> [Vec<f64>; 2] {
        let Point { y, f, .. } = self.history.newest_point(self.t, self.norm);
        [y.to_vec(), f.to_vec()]
    }

    /// The jump of `df/dt` at the point, times `h`.
    fn jump_of_slope(&mut self, point: &Point<'_>) -> Result<Vec<f64>, Cause> {
        let [mut jump, mut behind] = [(); 2].map(|()| vec![0.0; point.y.len()]);
        let aside = BESIDE_KINK * self.h.abs().min(self.grid.h().abs());
        let [earlier, later] = [self.t - aside, self.t + aside];
        let host = &mut *self.context.host;
        host.confine(earlier, later);
        host.rhs(later, point.y, &mut jump);
        host.rhs(earlier, point.y, &mut behind);
        let [before, after] = [self.t - earlier, later - self.t].map(|way| self.h.abs() / way);
        update(&mut jump, [&behind, point.f], |later, [earlier, now]| {
            (later - now) * after - (now - earlier) * before
        });
        self.norm.of(host, &jump).map(|_| jump)
    }

    /// Prepares the solves for this share of the step, with the factors at hand if they suit it. Returns
    /// their `gamma`.
    fn prepare(&mut self, point: &Point<'_>, share: f64) -> Result<f64, Cause> {
        let step = share * self.h;
        let at_hand = self.context.linear.exact_gamma();
        let gamma = if (0.25..=1.0).contains(&(at_hand / step)) { at_hand } else { 0.5 * step };
        self.context.prepare(point, gamma).map(|()| gamma)
    }

    /// Compares `f` with what the bent history makes of it, after the part `ahead` of a share of the step.
    /// Returns the norm of what their difference would do to that step, if it grew steadily.
    fn misfit(
        &mut self,
        point: &Point<'_>,
        bend: &Bend,
        share: f64,
        ahead: f64,
    ) -> Result<f64, Cause> {
        let [mut spare, mut defect] = [(); 2].map(|()| vec![0.0; point.y.len()]);
        let time = ahead * share;
        let weights = self.grid.value_at(self.order, time * self.h / self.grid.h());
        self.history.combine(&weights, &mut spare);
        bend.add_to_state(time, &mut spare);
        self.context.model.constraints().enforce(&mut spare);
        self.context.host.rhs(self.t + time * self.h, &spare, &mut defect);
        self.history.combine_slopes(&weights, &mut spare);
        bend.add_to_f(time, &mut spare);
        let factor = share * self.h / ahead;
        update(&mut defect, [&spare], |f, [expected]| factor * (f - expected));
        self.norm.of(self.context.host, &defect)?;
        self.context.solve(point, &mut defect, &mut spare)?;
        self.norm.of(self.context.host, &spare)
    }

    /// Bends the older points, and returns the size of this share of the step.
    fn apply(&mut self, bend: &Bend, share: f64) -> f64 {
        for point in 1..self.grid.known() {
            let time = -self.grid.nodes()[point] * self.grid.h() / self.h;
            let (y, f) = self.history.point_mut(point);
            bend.add_to_state(time, y);
            bend.add_to_f(time, f);
        }
        share * self.h.abs()
    }
}

/// A share of the step at which `error` is at most 1, where it falls with about this `power`. The latest
/// call of `error` is for that share.
fn share_within(
    power: f64,
    mut error: impl FnMut(f64) -> Result<f64, Cause>,
) -> Result<Option<f64>, Cause> {
    let mut share = 1.0;
    for _ in 0..TRIES {
        let found = error(share)?;
        if found <= 1.0 {
            return Ok(Some(share));
        }
        share *= 0.7 * found.powf(-power.recip());
        if !(share >= LEAST_SHARE) {
            break;
        }
    }
    Ok(None)
}
