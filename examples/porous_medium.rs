//! Nonlinear diffusion: the porous-medium equation `u_t = Laplacian(u^2)` in a plane, against
//! Barenblatt's solution. Its front moves at a finite speed.

use limm_core::{Options, Solver};
use limm_pde::{Cells, FiniteVolume, Mesh};

fn barenblatt(t: f64, [x, y, _]: [f64; 3]) -> f64 {
    (0.05 / t.sqrt() - (x * x + y * y) / (16.0 * t)).max(0.0)
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let axis = Cells::uniform(80, [-1.0, 1.0]);
    let mesh = Mesh::cartesian([axis.clone(), axis])?;
    let model = FiniteVolume::new(mesh, |_, [u]| [u.map(|u| u * u.abs()).diffusion(1.0)]);

    let y0 = model.state(|x| [barenblatt(0.1, x)])?;
    let mut solver = Solver::new(model, [0.1, 1.0], &y0, Options::new())?;
    solver.solve()?;

    let (model, y) = (solver.system(), solver.y());
    let [mass] = model.totals(y)?;
    let error = model.integral(y, |x, [u]| (u - barenblatt(1.0, x)).abs())? / mass;
    println!("{} steps; {error:.1e} of the mass is misplaced", solver.stats().steps);
    assert!(error < 2e-3);
    Ok(())
}
