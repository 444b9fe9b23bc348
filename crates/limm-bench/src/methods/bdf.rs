//! Backward differentiation formulas of variable step and order, on LIMM's history and controller.

use limm_core::Form;
use limm_core::internals::{Controller, Estimates, Grid, History, Setback, Weights};
use limm_linalg::kernels::sum;

use super::method::{Failure, Interpolant, Method, Tools};
use super::newton::{Equation, Newton};

const MAX_ORDER: usize = 5;

/// The share of the error test that Newton's iteration may use up.
const NEWTON_SHARE: f64 = 0.1;

const MAX_NEWTON_ITERATIONS: usize = 4;

/// For each order `beta`, and the weights of `y[i] - y[0]` for `i` from 1, in
/// `y_new = y[0] + sum + beta h f(y_new)`.
const FORMULAS: [(f64, &[f64]); MAX_ORDER] = [
    (1.0, &[]),
    (2.0 / 3.0, &[-1.0 / 3.0]),
    (6.0 / 11.0, &[-9.0 / 11.0, 2.0 / 11.0]),
    (12.0 / 25.0, &[-36.0 / 25.0, 16.0 / 25.0, -3.0 / 25.0]),
    (60.0 / 137.0, &[-300.0 / 137.0, 200.0 / 137.0, -75.0 / 137.0, 12.0 / 137.0]),
];

/// The local error over `h^(order + 1) y^(order + 1)`.
fn error_constant(order: usize) -> f64 {
    FORMULAS[order - 1].0 / (order + 1) as f64
}

pub(super) struct Bdf {
    grid: Grid,
    history: History,
    controller: Controller,
    newton: Newton,
}

impl Bdf {
    pub(super) fn new(size: usize, max_order: Option<usize>) -> crate::Result<Self> {
        let max_order = max_order.unwrap_or(MAX_ORDER);
        if !(1..=MAX_ORDER).contains(&max_order) {
            return Err(format!("bdf has no order {max_order}; give 1 to {MAX_ORDER}").into());
        }
        Ok(Self {
            grid: Grid::new(max_order),
            history: History::without_slopes(size, max_order),
            controller: Controller::new(0.0, Form::Robust),
            newton: Newton::new(size, MAX_NEWTON_ITERATIONS),
        })
    }

    fn estimates(&self, tools: &mut Tools<'_, '_>, error: f64) -> Estimates {
        self.history.estimates(
            tools.context.host,
            &self.grid,
            &tools.norm,
            self.controller.order(),
            error,
            error_constant,
        )
    }
}

impl Method for Bdf {
    fn start(&mut self, y: &[f64], slope: &[f64], size: f64) {
        self.history.newest_mut().0.copy_from_slice(y);
        self.grid.start(size);
        self.history.start(slope, size);
        self.controller = Controller::new(size, Form::Robust);
        self.newton.forget();
    }

    fn y(&self) -> &[f64] {
        self.history.newest()
    }

    fn proposal(&self) -> (f64, usize) {
        (self.controller.size(), self.controller.order())
    }

    fn attempt(&mut self, tools: &mut Tools<'_, '_>, t: f64, h: f64) -> Result<f64, Failure> {
        let Self { grid, history, controller, newton, .. } = self;
        controller.impose(h);
        let order = controller.order();
        if h != grid.h() {
            history.resample(&grid.resample(order, h));
        }
        let (beta, weights) = FORMULAS[order - 1];
        let constant = error_constant(order);
        history.combine(&grid.value_at(order, 1.0), &mut newton.guess);
        history.combine(&Weights::new(1.0, weights), &mut newton.base);
        let equation = Equation { t: t + h, gamma: beta * h, tolerance: NEWTON_SHARE / constant };
        newton.solve(tools, equation, history.trial_mut().y)?;
        let vectors = [history.trial(), &newton.guess, tools.norm.weights()];
        Ok(constant * sum(vectors, |[y, guess, w]| ((y - guess) * w).powi(2)).sqrt())
    }

    fn accept(&mut self, tools: &mut Tools<'_, '_>, error: f64) {
        if self.controller.wants_review(error) {
            self.controller.review(self.estimates(tools, error), 1.0);
        } else {
            self.controller.accept();
        }
        self.grid.accept();
        self.history.accept();
    }

    fn reject(&mut self, tools: &mut Tools<'_, '_>, error: Option<f64>) {
        let estimates = error.map(|error| self.estimates(tools, error));
        self.controller.reject(estimates.map_or(Setback::Failure, Setback::Error));
    }

    fn interpolant(&self) -> Option<&dyn Interpolant> {
        Some(self)
    }
}

impl Interpolant for Bdf {
    fn interpolate(&self, order: usize, offset: f64, out: &mut [f64]) {
        self.history.combine(&self.grid.value_at(order, offset / self.grid.h()), out);
    }
}
