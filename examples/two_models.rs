//! What generality costs: Gray-Scott in `FiniteVolume` and in `ReactionDiffusion`.
//!
//! Run it with `--release`. An argument sets the points along each axis.

use std::error::Error;
use std::time::Instant;

use limm_core::{LinearSolver, Options, Solver, System, SystemExt};
use limm_pde::{Axis, Cells, FiniteVolume, GrayScott, Grid, Mesh, ReactionDiffusion};

type Outcome<T> = Result<T, Box<dyn Error>>;

fn spot([x, y, _]: [f64; 3]) -> [f64; 2] {
    let (x, y) = (x - 0.5, y - 0.5);
    [1.0 - (-150.0 * (x * x + y * y)).exp(), (-150.0 * (x * x + 2.0 * y * y)).exp()]
}

fn special(n: usize, diffusion: [f64; 2]) -> Outcome<(impl System, Vec<f64>)> {
    let (grid, reaction) =
        (Grid::new([Axis::periodic(n, 1.0); 2])?, GrayScott { feed: 0.04, kill: 0.06 });
    let model = ReactionDiffusion::from_reaction(grid, diffusion, reaction)?;
    let y0 = model.state(spot)?;
    Ok((model, y0))
}

fn general(n: usize, [a, b]: [f64; 2]) -> Outcome<(impl System, Vec<f64>)> {
    // The cells are centred on the other model's points.
    let axis = Cells::uniform(n, [0.0, 1.0].map(|x| x - 0.5 / n as f64)).periodic();
    let mesh = Mesh::cartesian([axis.clone(), axis])?;
    let model = FiniteVolume::new(mesh, move |_, [u, v]| [u.diffusion(a), v.diffusion(b)])
        .with_source(|_, _, [u, v]| [0.04 * (1.0 - u) - u * v * v, u * v * v - 0.1 * v]);
    let y0 = model.state(spot)?;
    Ok((model.autonomous(), y0))
}

/// The seconds of a run with its set-up, and its final state.
fn timed<S: System>(
    build: impl Fn() -> Outcome<(S, Vec<f64>)>,
    end: f64,
    solver: LinearSolver,
) -> Outcome<(f64, Vec<f64>)> {
    let started = Instant::now();
    let (system, y0) = build()?;
    let mut solver = Solver::new(
        system,
        [0.0, end],
        &y0,
        Options::new().tolerances(1e-6, 1e-6).linear_solver(solver),
    )?;
    solver.solve()?;
    Ok((started.elapsed().as_secs_f64(), solver.y().to_vec()))
}

fn main() -> Outcome<()> {
    let n = std::env::args().nth(1).map_or(Ok(128), |n| n.parse())?;
    for (name, diffusion, end, solver) in [
        ("gray-scott", [0.2, 0.1], 2.0, LinearSolver::Auto),
        ("gray-scott, GMRES", [0.2, 0.1], 2.0, LinearSolver::Gmres { restart: 20 }),
        ("gray-scott-patterns", [2e-5, 1e-5], 2000.0, LinearSolver::Auto),
    ] {
        let (mut best, mut gap) = ([f64::INFINITY; 2], 0.0);
        for _ in 0..5 {
            let (fast, y) = timed(|| special(n, diffusion), end, solver)?;
            let (slow, z) = timed(|| general(n, diffusion), end, solver)?;
            best = [best[0].min(fast), best[1].min(slow)];
            gap = y.iter().zip(z).map(|(y, z)| (y - z).abs()).fold(0.0, f64::max);
        }
        let [fast, slow] = best;
        println!(
            "{name}: {slow:.3} s against {fast:.3} s, or {:.2} times; {gap:.0e} apart",
            slow / fast
        );
    }
    Ok(())
}
