//! RODAS4, the stiffly accurate six-stage Rosenbrock method of order 4 (Hairer and Wanner, Solving
//! Ordinary Differential Equations II, section VI.4), in the form that needs no product with `J`.

use std::array::from_fn;

use limm_core::Callback;
use limm_core::internals::{Point, time_derivative};
use limm_linalg::kernels::{update, weighted_squares};

use super::method::{Failure, Tools, add_combination};
use super::one_step::{Scheme, Span};

const STAGES: usize = 6;
const GAMMA: f64 = 0.25;
const TIMES: [f64; STAGES] = [0.0, 0.386, 0.21, 0.63, 1.0, 1.0];

/// The weights of `df/dt`.
const D: [f64; STAGES] = [0.25, -0.1043, 0.1035, -0.0362, 0.0, 0.0];

/// The weights of earlier stages in the argument of `f`.
const A: [&[f64]; STAGES] = [
    &[],
    &[1.544],
    &[0.9466785280815826, 0.2557011698983284],
    &[3.314825187068521, 2.896124015972201, 0.9986419139977817],
    &[1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895],
    &[1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895, 1.0],
];

/// Their weights beside `f`.
const C: [&[f64]; STAGES] = [
    &[],
    &[-5.6688],
    &[-2.430093356833875, -0.2063599157091915],
    &[-0.1073529058151375, -9.594562251023355, -20.47028614809616],
    &[7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616],
    &[
        8.083246795921522,
        -7.981132988064893,
        -31.52159432874371,
        16.31930543123136,
        -6.058818238834054,
    ],
];

/// Later stages magnify a stage's error about this much. A right-hand side is scaled up by it, so
/// that a Krylov solver works that much more accurately.
const MAGNIFICATION: f64 = 16.0;

pub(super) struct Rodas {
    stages: [Vec<f64>; STAGES],
    /// `f` and `df/dt` at the start of the step.
    f: Vec<f64>,
    rate: Vec<f64>,
    /// Whether those are up to date.
    is_linearized: bool,
    rhs: Vec<f64>,
    work: Vec<f64>,
}

impl Rodas {
    pub(super) fn new(size: usize) -> Self {
        let [f, rate, rhs, work] = from_fn(|_| vec![0.0; size]);
        Self { stages: from_fn(|_| vec![0.0; size]), f, rate, is_linearized: false, rhs, work }
    }
}

impl Scheme for Rodas {
    fn start(&mut self, _: &[f64]) {
        self.is_linearized = false;
    }

    fn step(
        &mut self,
        Tools { context, norm }: &mut Tools<'_, '_>,
        Span { t, h }: Span,
        y: &[f64],
        y_new: &mut [f64],
    ) -> Result<f64, Failure> {
        let Self { stages, f, rate, is_linearized, rhs, work } = self;
        if !*is_linearized {
            context.host.rhs(t, y, f);
            context.host.norm_involving(weighted_squares(f, norm.weights()), Callback::Rhs, f)?;
            context.linear.moved();
        }
        let point = Point { t, y, f, norm };
        if !std::mem::replace(is_linearized, true) {
            time_derivative(context.host, &point, h, rate);
        }
        context.prepare(&point, GAMMA * h)?;
        for i in 0..STAGES {
            work.fill(0.0);
            add_combination(work, C[i], stages);
            context.mass_product(work, rhs);
            if i > 0 {
                y_new.copy_from_slice(y);
                add_combination(y_new, A[i], stages);
                context.host.rhs(t + TIMES[i] * h, y_new, work);
            }
            update(rhs, [if i > 0 { work } else { point.f }, rate], |coupling, [f, rate]| {
                MAGNIFICATION * GAMMA * (coupling + h * (f + h * D[i] * rate))
            });
            context.solve(&point, rhs, &mut stages[i])?;
            update(&mut stages[i], [], |scaled, []| scaled / MAGNIFICATION);
        }
        let last = &stages[STAGES - 1];
        update(y_new, [last], |embedded, [last]| embedded + last);
        Ok(norm.of(context.host, last)?)
    }

    fn accept(&mut self, _: f64) {
        self.is_linearized = false;
    }
}
