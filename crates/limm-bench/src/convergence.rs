//! Measuring the order of a method on Lorenz-96.

use std::f64::consts::TAU;

use limm_core::method::Method;
use limm_core::{FixedStep, System};
use ndarray::Array2;

use crate::Result;
use crate::catalogue::{Entry, Problem};

/// Classical Runge-Kutta steps within each step of the reference, which make it exact to rounding.
const SUBSTEPS: usize = 32;

/// How the times of a grid are spread.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Spacing {
    /// Evenly.
    Uniform,
    /// With steps that swell and shrink smoothly by 20%.
    Uneven,
}

/// Lorenz-96 with its exact solution on several grids.
pub struct Study {
    /// The problem. Its model may be replaced by one with the same `f`.
    pub problem: Problem,
    grids: Vec<(Vec<f64>, Array2<f64>)>,
}

impl Study {
    /// The numbers of steps.
    pub const STEPS: [usize; 5] = [100, 125, 160, 200, 250];

    /// Computes the references.
    pub fn new(spacing: Spacing) -> Result<Self> {
        let mut problem = Entry::find("lorenz96")?.build(None)?;
        let swell = if spacing == Spacing::Uneven { 0.2 } else { 0.0 };
        let mut grids = Vec::new();
        for steps in Self::STEPS {
            let shares = (0..=steps).map(|i| i as f64 / steps as f64);
            let times: Vec<f64> =
                shares.map(|s| problem.t_end * (s - swell * (TAU * s).sin() / TAU)).collect();
            let exact = runge_kutta(&mut problem.model, &times, &problem.y0)?;
            grids.push((times, exact));
        }
        Ok(Self { problem, grids })
    }

    /// The mean step and the largest error over the run, on each grid.
    pub fn errors(&mut self, method: &Method) -> Result<Vec<(f64, f64)>> {
        let measure = |(times, exact): &(Vec<f64>, Array2<f64>)| {
            let states = FixedStep::new(method.clone()).solve(
                &mut self.problem.model,
                times,
                &self.problem.y0,
            )?;
            let error = (states - exact).fold(0.0, |largest, error| error.abs().max(largest));
            Ok((self.problem.t_end / (times.len() - 1) as f64, error))
        };
        self.grids.iter().map(measure).collect()
    }
}

/// The least-squares slope of the error against the step, on logarithmic scales.
pub fn slope(errors: &[(f64, f64)]) -> f64 {
    let mean = errors.iter().map(|(h, _)| h.ln()).sum::<f64>() / errors.len() as f64;
    let moment = |y: fn(&(f64, f64)) -> f64| {
        errors.iter().map(|point| (point.0.ln() - mean) * y(point).ln()).sum::<f64>()
    };
    moment(|point| point.1) / moment(|point| point.0)
}

/// A reference that shares no code with the methods under test.
fn runge_kutta(system: &mut impl System, times: &[f64], y0: &[f64]) -> Result<Array2<f64>> {
    let mut states = Array2::zeros((0, y0.len()));
    let mut y = ndarray::arr1(y0);
    states.push_row(y.view())?;
    for step in times.windows(2) {
        let h = (step[1] - step[0]) / SUBSTEPS as f64;
        for t in (0..SUBSTEPS).map(|i| step[0] + i as f64 * h) {
            let (mut slope, mut change) = (vec![0.0; y.len()], ndarray::Array1::zeros(y.len()));
            for (share, weight) in [(0.0, 1.0), (0.5, 2.0), (0.5, 2.0), (1.0, 1.0)] {
                let stage: Vec<f64> =
                    y.iter().zip(&slope).map(|(y, slope)| y + share * h * slope).collect();
                system
                    .rhs(t + share * h, &stage, &mut slope)
                    .or(Err("Lorenz-96 cannot be evaluated"))?;
                change.scaled_add(weight * h / 6.0, &ndarray::aview1(&slope));
            }
            y += &change;
        }
        states.push_row(y.view())?;
    }
    Ok(states)
}
