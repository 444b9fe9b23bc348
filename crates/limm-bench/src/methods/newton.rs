//! The simplified Newton iteration for `M (y - base) = gamma f(t, y)`.
//!
//! Its tests and its reuse of a direct solver's Jacobian and factors are those of CVODE
//! (Hindmarsh et al., ACM TOMS 31, 2005). A Krylov solver always sees the present Jacobian.

use limm_core::Callback;
use limm_core::internals::Point;
use limm_linalg::kernels::{update, weighted_squares};

use super::method::{Failure, Tools};

/// The steps after which the factors are renewed, and those after which the Jacobian is.
const FACTOR_LIFE: u64 = 20;
const JACOBIAN_LIFE: u64 = 50;

/// The relative change of `gamma` that calls for new factors.
const GAMMA_DRIFT: f64 = 0.3;

/// The estimated rate of convergence falls at most by this factor in an iteration.
const RATE_MEMORY: f64 = 0.3;

/// A correction that grows by this factor means divergence.
const DIVERGENCE: f64 = 2.0;

/// No shorter step mends an error that is left in an algebraic equation. So a DAE gets this share
/// of the tolerance, a new Jacobian with all new factors, and no rate that is taken on trust.
const ALGEBRAIC_SHARE: f64 = 0.1;

/// An algebraic equation can magnify rounding beyond that share. Corrections of at most this norm
/// that have stopped shrinking are taken for such noise.
const ROUNDING_NOISE: f64 = 0.3;

/// About the error that a Krylov solve leaves. For a smaller one, the right-hand side is scaled up.
const KRYLOV_ACCURACY: f64 = 0.01;

/// One implicit equation.
#[derive(Clone, Copy)]
pub(super) struct Equation {
    pub(super) t: f64,
    pub(super) gamma: f64,
    /// The norm of the error that may be left.
    pub(super) tolerance: f64,
}

/// What the linear solver was last set up with.
#[derive(Clone, Copy)]
struct Factors {
    gamma: f64,
    step: u64,
    jacobian_step: u64,
}

pub(super) struct Newton {
    /// The known part of the equation.
    pub(super) base: Vec<f64>,
    /// Where the iteration starts, and the system is linearised.
    pub(super) guess: Vec<f64>,
    max_iterations: usize,
    factors: Option<Factors>,
    rate: f64,
    guess_f: Vec<f64>,
    f: Vec<f64>,
    residual: Vec<f64>,
    correction: Vec<f64>,
}

impl Newton {
    pub(super) fn new(size: usize, max_iterations: usize) -> Self {
        let [base, guess, guess_f, f, residual, correction] =
            std::array::from_fn(|_| vec![0.0; size]);
        Self {
            base,
            guess,
            max_iterations,
            factors: None,
            rate: 1.0,
            guess_f,
            f,
            residual,
            correction,
        }
    }

    /// Has the next solve take a new Jacobian.
    pub(super) fn forget(&mut self) {
        self.factors = None;
    }

    /// Writes the solution to `y`. If an old Jacobian fails, a new one is tried.
    pub(super) fn solve(
        &mut self,
        tools: &mut Tools<'_, '_>,
        equation: Equation,
        y: &mut [f64],
    ) -> Result<(), Failure> {
        tools.context.host.rhs(equation.t, &self.guess, &mut self.guess_f);
        let squares = weighted_squares(&self.guess_f, tools.norm.weights());
        tools.context.host.norm_involving(squares, Callback::Rhs, &self.guess_f)?;
        loop {
            let is_fresh = self.prepare(tools, equation)?;
            let result = self.iterate(tools, equation, y);
            if result.is_err() {
                self.forget();
            }
            if is_fresh || !matches!(result, Err(Failure::Newton)) {
                return result;
            }
        }
    }

    /// Sets the linear solver up if that is due, and tells whether the Jacobian is new.
    fn prepare(&mut self, tools: &mut Tools<'_, '_>, equation: Equation) -> Result<bool, Failure> {
        let Tools { context, norm } = tools;
        let Equation { t, gamma, .. } = equation;
        let step = context.host.stats().steps;
        let old = self.factors.take();
        let fits = |old: &Factors| {
            step < old.step + FACTOR_LIFE && (gamma / old.gamma - 1.0).abs() <= GAMMA_DRIFT
        };
        let kept = old.filter(fits);
        if kept.is_some() && context.linear.is_direct() {
            self.factors = kept;
            return Ok(false);
        }
        let jacobian_step = old.map(|old| old.jacobian_step).filter(|&old| {
            context.linear.is_direct()
                && !context.model.is_algebraic()
                && step < old + JACOBIAN_LIFE
        });
        if jacobian_step.is_none() {
            context.linear.moved();
        }
        context.prepare(&Point { t, y: &self.guess, f: &self.guess_f, norm }, gamma)?;
        if kept.is_none() {
            self.rate = 1.0;
        }
        let renewed = Factors { gamma, step, jacobian_step: jacobian_step.unwrap_or(step) };
        self.factors = kept.or(Some(renewed));
        Ok(jacobian_step.is_none())
    }

    fn iterate(
        &mut self,
        Tools { context, norm }: &mut Tools<'_, '_>,
        Equation { t, gamma, mut tolerance }: Equation,
        y: &mut [f64],
    ) -> Result<(), Failure> {
        let Self { base, guess, guess_f, f, residual, correction, .. } = self;
        let point = Point { t, y: guess, f: guess_f, norm };
        // Factors of another gamma are right for slow components and off by the ratio for stiff ones.
        let old = self.factors.filter(|_| context.linear.is_direct());
        let scale = old.map_or(1.0, |old| 2.0 / (1.0 + gamma / old.gamma));
        let zoom = (KRYLOV_ACCURACY / tolerance).max(1.0);
        if context.model.is_algebraic() {
            self.rate = 1.0;
            tolerance *= ALGEBRAIC_SHARE;
        }
        let tolerance = tolerance.max(4.0 * f64::EPSILON * norm.state());
        let scale = scale / zoom;
        let mut previous = None;
        y.copy_from_slice(guess);
        for _ in 0..self.max_iterations {
            if previous.is_some() {
                context.host.rhs(t, y, f);
            }
            let f = if previous.is_some() { &*f } else { &*guess_f };
            if context.model.is_ode() {
                update(residual, [f, y, base], |_, [f, y, base]| zoom * (gamma * f - (y - base)));
            } else {
                update(correction, [y, base], |_, [y, base]| y - base);
                context.mass_product(correction, residual);
                update(residual, [f], |moved, [f]| zoom * (gamma * f - moved));
            }
            context.solve(&point, residual, correction)?;
            let size = scale * norm.of(context.host, correction)?;
            update(y, [correction], |y, [correction]| y + scale * correction);
            if let Some(previous) = previous {
                self.rate = (RATE_MEMORY * self.rate).max(size / previous);
            }
            let is_noise = context.model.is_algebraic()
                && size <= ROUNDING_NOISE
                && previous.is_some_and(|previous| size > 0.5 * previous);
            if size * self.rate.min(1.0) <= tolerance || is_noise {
                return Ok(());
            }
            if previous.replace(size).is_some_and(|previous| size > DIVERGENCE * previous) {
                break;
            }
        }
        Err(Failure::Newton)
    }

    /// The norm of `(M - gamma J)^-1 M v`, with the matrix of the latest solve, which was at `t`.
    pub(super) fn filtered_norm(
        &mut self,
        Tools { context, norm }: &mut Tools<'_, '_>,
        t: f64,
        v: &[f64],
    ) -> Result<f64, Failure> {
        let point = Point { t, y: &self.guess, f: &self.guess_f, norm };
        context.mass_product(v, &mut self.residual);
        context.solve(&point, &mut self.residual, &mut self.correction)?;
        Ok(norm.of(context.host, &self.correction)?)
    }
}
