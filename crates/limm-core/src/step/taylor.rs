//! Starting at a high order.
//!
//! Picard's iteration gains one degree of the solution's Taylor polynomial in each sweep. That
//! polynomial is then the history. It takes 15 calls of `f` for order 6, and no solve.

use limm_linalg::kernels::update;

use super::grid::{Grid, NODES, Weights};
use super::history::History;
use crate::Cause;
use crate::control::growth_for;
use crate::host::Calls;
use crate::norm::Norm;

/// The step is cut until each term of the polynomial is at most this share of the one before.
const DECAY: f64 = 0.5;

/// The distance between the points at which the slopes are taken, in steps.
const SPACING: f64 = 0.5;

/// Histories of an ODE that have just been started at `t`, on their way to this order.
pub(super) struct Expansion<'a> {
    pub(super) t: f64,
    pub(super) order: usize,
    /// That of the method of this order.
    pub(super) error_constant: f64,
    pub(super) grid: &'a mut Grid,
    pub(super) history: &'a mut History,
    pub(super) integrals: Option<&'a mut History>,
    pub(super) norm: &'a Norm,
    pub(super) spare: &'a mut [f64],
}

impl Expansion<'_> {
    /// Returns the size of the step. That is at most `longest`, and no callback sees a time more than
    /// `room` ahead.
    pub(super) fn run(
        mut self,
        host: &mut Calls<'_>,
        longest: f64,
        room: f64,
    ) -> Result<f64, Cause> {
        let order = self.order;
        let h = longest.min(room / (SPACING * order as f64)).copysign(self.grid.h());
        self.history.resample(&self.grid.resample(1, h));
        let mut term = self.highest_difference(host, 1)?;
        let mut decay = 0.0;
        // The integrands are evaluated only in the last sweep, and stay on its grid.
        let mut last_grid = self.grid.clone();
        for degree in 2..=order {
            self.evaluate_slopes(host, degree);
            integrate_slopes(self.history, self.grid.h(), degree);
            self.grid.make_even(degree + 1);
            last_grid = self.grid.clone();
            let next = self.highest_difference(host, degree)?;
            // Terms below the tolerance are free to grow.
            decay = next / term.max(1.0);
            let cut = (DECAY / decay).clamp(1e-6, 1.0);
            if cut < 1.0 {
                self.history.resample(&self.grid.resample(degree, cut * self.grid.h()));
            }
            term = next * cut.powi(degree as i32);
            decay *= cut;
        }
        let h = self.grid.h() * growth_for(order, self.error_constant * term * decay).min(1.0);
        finish(self.history, self.grid, order, h);
        if let Some(integrals) = self.integrals {
            integrate_slopes(integrals, last_grid.h(), order);
            finish(integrals, &mut last_grid, order, h);
        }
        Ok(h.abs())
    }

    /// Evaluates the slopes at the nodes ahead, on the polynomial of one degree less.
    fn evaluate_slopes(&mut self, host: &mut Calls<'_>, degree: usize) {
        for node in 1..degree {
            let steps = SPACING * node as f64;
            let t = self.t + steps * self.grid.h();
            self.history.combine(&self.grid.value_at(degree - 1, steps), self.spare);
            host.rhs(t, self.spare, &mut self.history.past_mut().1[node]);
            if let Some(integrals) = self.integrals.as_mut().filter(|_| degree == self.order) {
                host.integrands(t, self.spare, &mut integrals.past_mut().1[node]);
            }
        }
    }

    /// The norm of the difference of this order, which is about `h^order` times that derivative.
    fn highest_difference(&mut self, host: &mut Calls<'_>, order: usize) -> Result<f64, Cause> {
        let mut weights = [0.0; NODES];
        let mut binomial = 1.0;
        for i in 0..order {
            binomial *= -((order - i) as f64) / (i + 1) as f64;
            weights[i] = binomial;
        }
        self.history.combine(&Weights::new(0.0, &weights[..order]), self.spare);
        self.norm.of(host, self.spare)
    }
}

/// Makes the values those of the polynomial whose slopes at `degree` nodes ahead are in the history.
fn integrate_slopes(history: &mut History, h: f64, degree: usize) {
    let (values, slopes) = history.past_mut();
    let (newest, older) = values.split_at_mut(1);
    for (back, y) in (1..=degree).zip(older) {
        let way = -(back as f64) * h;
        update(y, [&newest[0], &slopes[0]], |_, [y, f]| y + way * f);
        for node in 1..degree {
            let weight = h * SPACING * basis_integral(degree, node, -(back as f64) / SPACING);
            update(y, [&slopes[node], &slopes[0]], |y, [f, first]| y + weight * (f - first));
        }
    }
}

/// Moves the points to a spacing of `h`, and gives them the slopes of their own polynomial.
fn finish(history: &mut History, grid: &mut Grid, order: usize, h: f64) {
    history.resample(&grid.resample(order, h));
    for back in 1..=order {
        history.set_slope(back, &grid.derivative_at(order, -(back as f64)));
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
