//! A matrix-free solve: the Allen-Cahn equation `u_t = div(k grad u) + u - u^3` on a periodic square,
//! with a product closure and a preconditioner that borrow the caller's coefficient field.

use limm_core::{Error, Options, Solver, SystemExt, ode, shifted_solver};

const N: usize = 128;

/// The four neighbours of a point, each with the conductance of the edge to it.
fn edges(k: &[f64], point: usize) -> [(usize, f64); 4] {
    let (i, j) = (point % N, point / N);
    let neighbours = [
        (i + 1) % N + N * j,
        (i + N - 1) % N + N * j,
        i + N * ((j + 1) % N),
        i + N * ((j + N - 1) % N),
    ];
    neighbours.map(|other| (other, 0.5 * (k[point] + k[other]) * (N * N) as f64))
}

fn diffusion(k: &[f64], u: &[f64], point: usize) -> f64 {
    edges(k, point).iter().map(|&(other, conductance)| conductance * (u[other] - u[point])).sum()
}

fn main() -> Result<(), Error> {
    let wave = |index: usize| (std::f64::consts::TAU * index as f64 / N as f64).sin();
    let k: Vec<f64> = (0..N * N).map(|point| 1e-3 * (2.0 * wave(point % N)).exp()).collect();
    let u0: Vec<f64> =
        (0..N * N).map(|point| 0.1 * wave(2 * (point % N)) * wave(point / N) + 0.01).collect();

    let jacobi = shifted_solver(
        vec![0.0; N * N],
        |diagonal, shift| {
            for (point, diagonal) in diagonal.iter_mut().enumerate() {
                let outflow: f64 = edges(&k, point).iter().map(|edge| edge.1).sum();
                *diagonal = 1.0 + shift.gamma * (outflow + 3.0 * shift.y[point].powi(2));
            }
        },
        |diagonal, rhs, x| (0..N * N).for_each(|point| x[point] = rhs[point] / diagonal[point]),
    );
    let system =
        ode(|_, u, f| (0..N * N).for_each(|p| f[p] = diffusion(&k, u, p) + u[p] - u[p].powi(3)))
            .with_jacobian_product(|_, u, v, out| {
                (0..N * N)
                    .for_each(|p| out[p] = diffusion(&k, v, p) + (1.0 - 3.0 * u[p] * u[p]) * v[p]);
            })
            .with_preconditioner(jacobi)
            .autonomous();

    let mut solver = Solver::new(system, [0.0, 20.0], &u0, Options::new().tolerances(1e-5, 1e-5))?;
    solver.solve()?;
    let (stats, mean) = (solver.stats(), solver.view().sum() / (N * N) as f64);
    println!(
        "mean {mean:.4} after {} steps and {} iterations",
        stats.steps, stats.linear_iterations
    );
    Ok(())
}
