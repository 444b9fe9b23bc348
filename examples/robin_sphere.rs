//! Diffusion into a sphere through a surface that resists it, against the exact series.

use std::f64::consts::PI;

use limm_core::{Options, Solver};
use limm_pde::{Cells, Condition, FiniteVolume, Mesh};

/// The series for a Biot number of 1, whose eigenvalues are the odd multiples of pi / 2.
fn series(t: f64, r: f64) -> f64 {
    let term = |n: i32| {
        let k = (f64::from(n) + 0.5) * PI;
        2.0 * k.sin() / (k * k) * (k * r).sin() / r * (-k * k * t).exp()
    };
    1.0 - (0..50).map(term).sum::<f64>()
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mesh = Mesh::spherical([Cells::uniform(100, [0.0, 1.0])])?;
    let model = FiniteVolume::new(mesh, |_, [u]| [u.diffusion(1.0)])
        .with_boundary(|_, _| [Condition::Robin { transfer: 1.0, ambient: 1.0 }]);

    let y0 = model.state(|_| [0.0])?;
    let mut solver = Solver::new(model, [0.0, 1.0], &y0, Options::new())?;
    for t in [0.05, 0.2, 1.0] {
        solver.advance_to(t)?;
        let exact = solver.system().state(|[r, ..]| [series(t, r)])?;
        let errors = solver.y().iter().zip(exact).map(|(u, exact)| (u - exact).abs());
        let error = errors.fold(0.0, f64::max);
        println!("t = {t}: the centre is at {:.5}; the error is {error:.1e}", solver.y()[0]);
        assert!(error < 1e-4);
    }
    Ok(())
}
