//! Recovers the four parameters of Gray-Scott from noisy snapshots, by L-BFGS on adjoint gradients,
//! and draws the fit in `fit_gray_scott.png`.

use std::path::PathBuf;

use argmin::core::{CostFunction, Error, Executor, Gradient, State};
use argmin::solver::linesearch::MoreThuenteLineSearch;
use argmin::solver::quasinewton::LBFGS;
use limm_bench::plot::lines::{self, Chart, Series};
use limm_core::ndarray::Array2;
use limm_core::sensitivity::{self, Objective, parametric};
use limm_core::{Options, Output, System, solve};
use limm_pde::{Axis, GrayScott, Grid, ReactionDiffusion};

const N: usize = 32;
const TIMES: [f64; 4] = [25.0, 50.0, 100.0, 200.0];
const NOISE: f64 = 0.02;

const NAMES: [&str; 4] = ["Du", "Dv", "feed", "kill"];
const TRUTH: [f64; 4] = [2e-4, 1e-4, 0.04, 0.06];
const GUESS: [f64; 4] = [3e-4, 0.7e-4, 0.05, 0.05];

fn model(parameters: [f64; 4]) -> Result<impl System, Error> {
    let grid = Grid::new([Axis::periodic(N, 1.0); 2])?;
    Ok(parametric(parameters, move |[du, dv, feed, kill]| {
        ReactionDiffusion::from_reaction(grid.clone(), [du, dv], GrayScott { feed, kill })
            .expect("the diffusivities are positive")
    }))
}

fn start() -> Vec<f64> {
    let spot = |k: usize| {
        let [x, y] = [k % N, k / N].map(|i| i as f64 / N as f64 - 0.5);
        (-40.0 * (x * x + 2.0 * y * y)).exp()
    };
    (0..N * N).map(|k| 1.0 - 0.5 * spot(k)).chain((0..N * N).map(|k| 0.4 * spot(k))).collect()
}

fn snapshots(parameters: [f64; 4]) -> Result<Array2<f64>, Error> {
    let options = Options::new().output(Output::Times(TIMES.to_vec()));
    Ok(solve(model(parameters)?, [0.0, TIMES[3]], &start(), options)?.states)
}

/// The mean square misfit, as a function of the logarithms of the parameters over the guess.
struct Misfit<'a>(&'a Array2<f64>);

fn parameters(logarithms: &[f64]) -> [f64; 4] {
    std::array::from_fn(|j| GUESS[j] * logarithms[j].exp())
}

impl CostFunction for Misfit<'_> {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, logarithms: &Vec<f64>) -> Result<f64, Error> {
        Ok((snapshots(parameters(logarithms))? - self.0).pow2().sum() / self.0.len() as f64)
    }
}

impl Gradient for Misfit<'_> {
    type Param = Vec<f64>;
    type Gradient = Vec<f64>;

    fn gradient(&self, logarithms: &Vec<f64>) -> Result<Vec<f64>, Error> {
        let (p, weight) = (parameters(logarithms), 1.0 / self.0.len() as f64);
        let objective = Objective::new().data(TIMES, |index, y, gradient| {
            let residuals = y.iter().zip(self.0.row(index)).map(|(y, datum)| y - datum);
            gradient
                .iter_mut()
                .zip(residuals.clone())
                .for_each(|(slope, r)| *slope = 2.0 * weight * r);
            weight * residuals.map(|r| r * r).sum::<f64>()
        });
        let found =
            sensitivity::gradient(model(p)?, [0.0, TIMES[3]], &start(), Options::new(), objective)?;
        Ok(found.parameters.iter().zip(p).map(|(slope, p)| slope * p).collect())
    }
}

/// Draws `v` along the middle row at each time.
fn draw(data: &Array2<f64>, fitted: [f64; 4]) -> Result<(), Error> {
    let (guess, fit) = (snapshots(GUESS)?, snapshots(fitted)?);
    let charts = [0, 1, 2, 3].map(|row| {
        let series = |label: &str, states: &Array2<f64>| {
            Series::new(
                label,
                (0..N).map(|i| (i as f64 / N as f64, states[[row, N * N + N * N / 2 + i]])),
            )
        };
        let series =
            [series("data", data).markers(), series("guess", &guess).dashed(), series("fit", &fit)];
        Chart::new(
            format!("t = {}", TIMES[row]),
            lines::Axis::linear("x"),
            lines::Axis::linear("v"),
            series,
        )
    });
    let folder = if cfg!(test) { std::env::temp_dir() } else { PathBuf::new() };
    lines::save(&folder.join("fit_gray_scott.png"), &charts).map_err(Error::msg)
}

fn main() -> Result<(), Error> {
    // Uniform noise from a fixed seed, with a standard deviation of `NOISE`.
    let mut seed = 1u64;
    let data = snapshots(TRUTH)?.mapv(|value| {
        seed = seed.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        value + NOISE * 12f64.sqrt() * (seed as f64 / u64::MAX as f64 - 0.5)
    });

    let solver = LBFGS::new(MoreThuenteLineSearch::new(), 10).with_tolerance_grad(1e-6)?;
    let run = Executor::new(Misfit(&data), solver)
        .configure(|state| state.param(vec![0.0; 4]).max_iters(60))
        .run()?;
    let fitted =
        parameters(run.state().get_best_param().ok_or(Error::msg("no parameters were tried"))?);

    println!(
        "{} iterations leave a misfit of {:.4}; the noise is {NOISE}",
        run.state().get_iter(),
        run.state().get_best_cost().sqrt()
    );
    for j in 0..4 {
        println!(
            "{:<5} guess {:.3e}, fit {:.3e}, truth {:.3e}",
            NAMES[j], GUESS[j], fitted[j], TRUTH[j]
        );
        assert!((fitted[j] / TRUTH[j] - 1.0).abs() < 0.02);
    }
    draw(&data, fitted)
}
