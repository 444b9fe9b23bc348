//! What the tests share.

use limm_core::ndarray::Array1;
use limm_core::sensitivity::{Gradient, Objective, Sensitivity, gradient, parametric};
use limm_core::{Options, Output, Solution, System, SystemExt, ode, solve};

pub fn at(rtol: f64, atol: f64) -> Options {
    Options::new().tolerances(rtol, atol)
}

pub fn by_parameters(count: usize) -> impl Iterator<Item = Sensitivity> {
    (0..count).map(Sensitivity::parameter)
}

pub fn unit(size: usize, component: usize) -> Vec<f64> {
    (0..size).map(|i| f64::from(i == component)).collect()
}

/// Asserts that each value is within this share of the expected one, and prints the worst share.
#[track_caller]
pub fn assert_within<'a>(share: f64, found: impl IntoIterator<Item = &'a f64>, expected: &[f64]) {
    let found: Vec<f64> = found.into_iter().copied().collect();
    assert_eq!(found.len(), expected.len());
    let gaps = found.iter().zip(expected).map(|(found, expected)| (found / expected - 1.0).abs());
    println!("  off by {:.1e} of {share:.0e}", gaps.clone().fold(0.0, f64::max));
    assert!(
        gaps.into_iter().all(|gap| gap <= share),
        "{found:?} is not within {share:e} of {expected:?}"
    );
}

/// Asserts agreement to this share of the largest expected value.
#[track_caller]
pub fn assert_near<'a>(share: f64, found: impl IntoIterator<Item = &'a f64>, expected: &[f64]) {
    let found: Vec<f64> = found.into_iter().copied().collect();
    assert_eq!(found.len(), expected.len());
    let allowed = share * expected.iter().fold(0.0, |top, value| value.abs().max(top));
    let agree =
        found.iter().zip(expected).all(|(found, expected)| (found - expected).abs() <= allowed);
    assert!(agree, "{found:?} is not within {allowed:e} of {expected:?}");
}

pub const LOTKA_VOLTERRA: [f64; 4] = [1.5, 1.0, 3.0, 1.0];

pub fn lotka_volterra(p: [f64; 4]) -> impl System {
    ode(move |_, y, f| {
        f[0] = p[0] * y[0] - p[1] * y[0] * y[1];
        f[1] = -p[2] * y[1] + p[3] * y[0] * y[1];
    })
}

/// The sum of `weights . y` at some times, and the integral of `y[0]^2`, for a family of systems.
pub struct Case<'a, const M: usize, B> {
    pub build: B,
    pub parameters: [f64; M],
    pub span: [f64; 2],
    pub y0: &'a [f64],
    pub times: &'a [f64],
    pub weights: &'a [f64],
}

impl<const M: usize, S: System, B: Fn([f64; M]) -> S> Case<'_, M, B> {
    fn run(&self, parameters: [f64; M], y0: &[f64], options: Options) -> Solution {
        let system =
            parametric(parameters, &self.build).with_integrals(1, |_, y, out| out[0] = y[0] * y[0]);
        let times = self.times.iter().copied().chain([self.span[1]]).collect();
        solve(system, self.span, y0, options.output(Output::Times(times))).unwrap()
    }

    /// The derivatives by the parameters, then by the initial values, from runs at a tight tolerance.
    pub fn differences(&self) -> Vec<f64> {
        let value = |direction: usize, change: f64| {
            let (mut parameters, mut y0) = (self.parameters, self.y0.to_vec());
            *parameters.iter_mut().chain(&mut y0).nth(direction).unwrap() += change;
            let solution = self.run(parameters, &y0, at(1e-12, 1e-13));
            let data = solution.states.dot(&Array1::from(self.weights.to_vec()));
            data.iter().take(self.times.len()).sum::<f64>()
                + solution.integrals[[self.times.len(), 0]]
        };
        (0..M + self.y0.len()).map(|j| (value(j, 5e-5) - value(j, -5e-5)) / 1e-4).collect()
    }

    pub fn forward(&self, options: Options) -> Vec<f64> {
        let initial = (0..self.y0.len()).map(|i| Sensitivity::initial(&unit(self.y0.len(), i)));
        let solution = self.run(
            self.parameters,
            self.y0,
            options.sensitivities(by_parameters(M).chain(initial)),
        );
        let mut sums =
            solution.integral_sensitivities.slice(limm_core::ndarray::s![-1, .., 0]).to_owned();
        for rows in solution.sensitivities.outer_iter().take(self.times.len()) {
            sums += &rows.dot(&Array1::from(self.weights.to_vec()));
        }
        sums.to_vec()
    }

    pub fn objective(&self) -> Objective<'_> {
        let datum = |_, y: &[f64], gradient: &mut [f64]| {
            gradient.copy_from_slice(self.weights);
            y.iter().zip(self.weights).map(|(y, weight)| y * weight).sum::<f64>()
        };
        Objective::new().data(self.times.to_vec(), datum).integral(|_, y, gradient| {
            gradient[0] = 2.0 * y[0];
            y[0] * y[0]
        })
    }

    pub fn adjoint(&self, options: Options, objective: Objective<'_>) -> Gradient {
        gradient(parametric(self.parameters, &self.build), self.span, self.y0, options, objective)
            .unwrap()
    }

    /// Asserts that forward, adjoint and differences agree, the adjoint also with the least memory.
    #[track_caller]
    pub fn assert_agreement(&self, options: Options) {
        let (expected, options) = (self.differences(), options.tolerances(1e-8, 1e-10));
        println!("forward");
        assert_near(3e-6, &self.forward(options.clone()), &expected);
        for objective in [self.objective(), self.objective().memory(24 * 8 * self.y0.len())] {
            let found = self.adjoint(options.clone(), objective);
            println!(
                "adjoint: {} steps forward, {} back",
                found.forward.steps, found.backward.steps
            );
            assert_near(3e-6, found.parameters.iter().chain(&found.initial), &expected);
        }
    }
}
