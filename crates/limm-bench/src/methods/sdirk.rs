//! The L-stable, five-stage SDIRK method of order 4 (Hairer and Wanner, Solving Ordinary
//! Differential Equations II, table IV.6.5).

use std::array::from_fn;

use limm_linalg::kernels::update;

use super::method::{Failure, Tools, add_combination};
use super::newton::{Equation, Newton};
use super::one_step::{Scheme, Span};

const STAGES: usize = 5;
const GAMMA: f64 = 0.25;
const C: [f64; STAGES] = [0.25, 0.75, 0.55, 0.5, 1.0];

/// The tableau below its diagonal. With the diagonal, the last row is the weights.
const A: [[f64; STAGES - 1]; STAGES] = [
    [0.0; 4],
    [0.5, 0.0, 0.0, 0.0],
    [17.0 / 50.0, -1.0 / 25.0, 0.0, 0.0],
    [371.0 / 1360.0, -137.0 / 2720.0, 15.0 / 544.0, 0.0],
    [25.0 / 24.0, -49.0 / 48.0, 125.0 / 16.0, -85.0 / 12.0],
];

/// The weights less those of order 3.
const ERROR: [f64; STAGES] = [-3.0 / 16.0, -27.0 / 32.0, 25.0 / 32.0, 0.0, 0.25];

/// Each stage's slope is guessed from earlier ones: by interpolation, and for the last stage from
/// the solution of order 3.
const GUESS: [&[f64]; STAGES] =
    [&[], &[1.0], &[0.4, 0.6], &[1.0 / 6.0, 0.0, 5.0 / 6.0], &[0.75, 27.0 / 8.0, -25.0 / 8.0]];

/// Far tighter than for BDF: the last stage magnifies the errors of the others thirtyfold, and the
/// true local error is well below the estimate.
const NEWTON_TOLERANCE: f64 = 3e-4;

const MAX_NEWTON_ITERATIONS: usize = 7;

pub(super) struct Sdirk {
    newton: Newton,
    /// `GAMMA h` times the slope of each stage. They never come from `f`, so `M` may be singular.
    increments: [Vec<f64>; STAGES],
    /// The derivative at the start of the step.
    slope: Vec<f64>,
    error: Vec<f64>,
}

impl Sdirk {
    pub(super) fn new(size: usize) -> Self {
        Self {
            newton: Newton::new(size, MAX_NEWTON_ITERATIONS),
            increments: from_fn(|_| vec![0.0; size]),
            slope: vec![0.0; size],
            error: vec![0.0; size],
        }
    }
}

impl Scheme for Sdirk {
    fn start(&mut self, slope: &[f64]) {
        self.slope.copy_from_slice(slope);
        self.newton.forget();
    }

    fn step(
        &mut self,
        tools: &mut Tools<'_, '_>,
        Span { t, h }: Span,
        y: &[f64],
        stage: &mut [f64],
    ) -> Result<f64, Failure> {
        let (Self { newton, increments, slope, error }, gamma) = (self, GAMMA * h);
        for i in 0..STAGES {
            newton.base.copy_from_slice(y);
            add_combination(&mut newton.base, &A[i].map(|a| a / GAMMA)[..i], increments);
            if i == 0 {
                update(&mut newton.guess, [y, slope], |_, [y, slope]| y + gamma * slope);
            } else {
                newton.guess.copy_from_slice(&newton.base);
                add_combination(&mut newton.guess, GUESS[i], increments);
            }
            let equation = Equation { t: t + C[i] * h, gamma, tolerance: NEWTON_TOLERANCE };
            newton.solve(tools, equation, stage)?;
            update(&mut increments[i], [stage, &newton.base], |_, [stage, base]| stage - base);
        }
        error.fill(0.0);
        add_combination(error, &ERROR.map(|weight| weight / GAMMA), increments);
        // The solution of order 3 is not L-stable, so its stiff components must be damped.
        newton.filtered_norm(tools, t + h, error)
    }

    fn accept(&mut self, h: f64) {
        update(&mut self.slope, [&self.increments[STAGES - 1]], |_, [last]| last / (GAMMA * h));
    }
}
