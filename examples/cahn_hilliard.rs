//! Phase separation: `c_t = Laplacian(mu)` with `mu = c^3 - c - kappa Laplacian(c)`. The chemical
//! potential `mu` has no storage, so its equation is algebraic. The free energy must fall.

use limm_core::{Options, Solver};
use limm_pde::{Cells, FiniteVolume, Mesh};

const KAPPA: f64 = 1.0;

/// The well `(c^2 - 1)^2 / 4`, plus `kappa |grad c|^2 / 2` after an integration by parts.
fn energy_density(_: [f64; 3], [c, mu]: [f64; 2]) -> f64 {
    0.25 * (c * c - 1.0).powi(2) + 0.5 * c * (mu - (c * c * c - c))
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let axis = Cells::uniform(48, [0.0, 48.0]);
    let mesh = Mesh::cartesian([axis.clone(), axis])?;
    let model = FiniteVolume::new(mesh, |_, [c, mu]| [mu.diffusion(1.0), KAPPA * c.gradient()])
        .with_source(|_, _, [c, mu]| [0.0.into(), c * c * c - c - mu])
        .with_capacity(|_| [1.0, 0.0]);

    let y0 = model.state(|[x, y, _]| [0.1 * (0.02 * x * y + 0.5 * x).cos(), 0.0])?;
    let mut solver = Solver::new(model, [0.0, 100.0], &y0, Options::new().tolerances(1e-4, 1e-4))?;
    let first = solver.system().integral(solver.y(), energy_density)?;
    let mut energy = first;
    for frame in 1..=10 {
        solver.advance_to(10.0 * f64::from(frame))?;
        let before = energy;
        energy = solver.system().integral(solver.y(), energy_density)?;
        println!("t = {:3}: the free energy is {energy:.2}", solver.t());
        assert!(energy < before);
    }
    assert!(energy < 0.8 * first);
    Ok(())
}
