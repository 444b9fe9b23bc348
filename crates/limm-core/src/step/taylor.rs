//! Starting at a high order.
//!
//! Picard's iteration gains one degree of the solution's Taylor polynomial in each sweep. That
//! polynomial is then the history. It takes 15 calls of `f` for order 6, and no solve.

use limm_linalg::kernels::update;

use super::attempt::Stepper;
use super::controller::growth_for;
use super::history::{History, NODES, UNIFORM};
use crate::Cause;
use crate::host::Calls;

/// The step is cut until each term of the polynomial is at most this share of the one before.
const DECAY: f64 = 0.5;

/// The distance between the points at which the slopes are taken, in steps.
const SPACING: f64 = 0.5;

impl Stepper {
    /// Whether [`raise_order`](Self::raise_order) can serve this system.
    pub(crate) fn can_raise_order(&self) -> bool {
        self.linear.mass().is_none()
    }

    /// Turns a history that has just been started at `t` into one of this order, and returns the size
    /// of its step. That is at most `longest`, and no callback sees a time more than `room` ahead.
    /// The integrals follow; there must be no sensitivities.
    pub(crate) fn raise_order(
        &mut self,
        host: &mut Calls<'_>,
        t: f64,
        order: usize,
        [longest, room]: [f64; 2],
    ) -> Result<f64, Cause> {
        let Self { history, norm, work, companions, methods, .. } = self;
        let mut integrals = companions
            .iter_mut()
            .flat_map(|it| &mut it.integrals)
            .map(|it| &mut it.track.history)
            .next();
        let h = longest.min(room / (SPACING * order as f64)).copysign(history.h);
        history.resample(1, h);
        let (mut term, mut decay) =
            (history.highest_difference(1, &mut work.rhs, |x| norm.of(host, x))?, 0.0);
        for degree in 2..=order {
            for node in 1..degree {
                let steps = SPACING * node as f64;
                history.interpolate(degree - 1, steps, &mut work.rhs);
                host.rhs(t + steps * history.h, &work.rhs, &mut history.f[node]);
                if let Some(integrals) = integrals.as_mut().filter(|_| degree == order) {
                    host.integrands(t + steps * history.h, &work.rhs, &mut integrals.f[node]);
                    integrals.h = history.h;
                }
            }
            history.integrate_slopes(degree);
            let next = history.highest_difference(degree, &mut work.rhs, |x| norm.of(host, x))?;
            // Terms below the tolerance are free to grow.
            decay = next / term.max(1.0);
            let cut = (DECAY / decay).clamp(1e-6, 1.0);
            if cut < 1.0 {
                history.resample(degree, cut * history.h);
            }
            (term, decay) = (next * cut.powi(degree as i32), decay * cut);
        }
        let error = methods.uniform(order).error_constant * term * decay;
        let h = history.h * growth_for(order, error).min(1.0);
        integrals.iter_mut().for_each(|integrals| integrals.integrate_slopes(order));
        for history in std::iter::once(history).chain(integrals) {
            history.resample(order, h);
            history.take_own_slopes(order);
        }
        Ok(h.abs())
    }
}

impl History {
    /// Makes the points those of the polynomial whose slopes at `degree` nodes ahead are in `f`.
    fn integrate_slopes(&mut self, degree: usize) {
        let (newest, older) = self.y.split_at_mut(1);
        for (back, y) in (1..=degree).zip(older) {
            let way = -(back as f64) * self.h;
            update(y, [&newest[0], &self.f[0]], |_, [y, f]| y + way * f);
            for node in 1..degree {
                let weight =
                    self.h * SPACING * basis_integral(degree, node, -(back as f64) / SPACING);
                update(y, [&self.f[node], &self.f[0]], |y, [f, first]| y + weight * (f - first));
            }
        }
        (self.nodes, self.known) = (UNIFORM, degree + 1);
    }

    /// The norm of the difference of this order, which is about `h^order` times that derivative.
    fn highest_difference(
        &self,
        order: usize,
        spare: &mut [f64],
        norm: impl FnOnce(&[f64]) -> Result<f64, Cause>,
    ) -> Result<f64, Cause> {
        let (mut weights, mut binomial) = ([0.0; NODES], 1.0);
        for i in 0..order {
            binomial *= -((order - i) as f64) / (i + 1) as f64;
            weights[i] = binomial;
        }
        self.combination(0.0, &weights[..order], spare);
        norm(spare)
    }

    /// Gives the past points the slopes of their own polynomial.
    fn take_own_slopes(&mut self, order: usize) {
        let mut slopes = std::mem::take(&mut self.f);
        for back in 1..=order {
            self.differentiate(order, -(back as f64), &mut slopes[back]);
        }
        self.f = slopes;
    }
}

/// The integral from 0 to `end` of the Lagrange polynomial of `node` among `0..count`.
fn basis_integral(count: usize, node: usize, end: f64) -> f64 {
    let mut powers = [0.0; NODES];
    powers[0] = 1.0;
    for root in (0..count).filter(|&root| root != node).map(|root| root as f64) {
        for power in (0..count).rev() {
            let lower = if power > 0 { powers[power - 1] } else { 0.0 };
            powers[power] = (lower - root * powers[power]) / (node as f64 - root);
        }
    }
    (0..count).rev().fold(0.0, |sum, power| (sum + powers[power] / (power + 1) as f64) * end)
}
