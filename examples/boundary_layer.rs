//! A boundary layer: `u_t + u_x = nu u_xx` between `u(0) = 0` and `u(1) = 1`. A stretched grid
//! resolves it, and a uniform grid of as many cells does not.

use limm_core::{Options, Solver};
use limm_pde::{Cells, Condition, FiniteVolume, Mesh};

const VISCOSITY: f64 = 1e-3;

/// The largest distance from the steady solution, long after the start.
fn error(cells: Cells) -> Result<f64, Box<dyn std::error::Error>> {
    let mesh = Mesh::cartesian([cells])?;
    let model = FiniteVolume::wide(mesh, |_, [u]| [u.limited(1.0) + u.diffusion(VISCOSITY)])
        .with_boundary(|wall, _| [Condition::Value(wall.x[0])]);

    let y0 = model.state(|[x, ..]| [x])?;
    let steady = model.state(|[x, ..]| [((x - 1.0) / VISCOSITY).exp()])?;
    let mut solver = Solver::new(model, [0.0, 5.0], &y0, Options::new())?;
    solver.solve()?;
    Ok(solver.y().iter().zip(steady).map(|(u, steady)| (u - steady).abs()).fold(0.0, f64::max))
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let uniform = error(Cells::uniform(200, [0.0, 1.0]))?;
    let stretched = error(Cells::stretched(200, [0.0, 1.0], 1e-4))?;
    println!("the error is {uniform:.1e} on a uniform grid and {stretched:.1e} on a stretched one");
    assert!(stretched < 1e-3 && uniform > 1e-2);
    Ok(())
}
