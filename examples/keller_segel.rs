//! Chemotaxis in a closed box: cells `u` climb the gradient of a signal `c` that they emit.
//! `u_t = div(grad u - chi u grad c)` and `c_t = Laplacian(c) + u - c`.

use limm_core::{Options, Solver};
use limm_pde::{Cells, FiniteVolume, Mesh};

const CHI: f64 = 3.0;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mesh = Mesh::cartesian([Cells::uniform(60, [0.0, 3.0]), Cells::uniform(10, [0.0, 0.5])])?;
    let model = FiniteVolume::new(mesh, |_, [u, c]| {
        [u.drift_diffusion(CHI * c.gradient(), 1.0), c.diffusion(1.0)]
    })
    .with_source(|_, _, [u, c]| [0.0.into(), u - c]);

    let y0 = model.state(|[x, y, _]| [1.0 + 0.1 * (-x * x - y * y).exp(), 1.0])?;
    let [mass, _] = model.totals(&y0)?;
    let mut solver = Solver::new(model, [0.0, 200.0], &y0, Options::new())?;
    solver.solve()?;

    // The cells gather, and come to rest at Boltzmann's distribution in their own signal.
    let (model, y) = (solver.system(), solver.y());
    let scale = mass / model.integral(y, |_, [_, c]| (CHI * c).exp())?;
    let error = model.integral(y, |_, [u, c]| (u - scale * (CHI * c).exp()).abs())? / mass;
    let peak = model.fields(y)?[[0, 0, 0]];
    println!("the peak is {peak:.2}, and {error:.1e} of the cells are out of place");
    assert!(peak > 2.0 && error < 1e-4);
    Ok(())
}
