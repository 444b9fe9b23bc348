//! A method-of-lines code of one's own, from `f` alone: Burgers' equation `u_t + u u_x = nu u_xx`
//! with a travelling front, whose boundary values change in time.

use limm_core::{Error, Options, Solver, ode};

const POINTS: usize = 2000;
const VISCOSITY: f64 = 0.01;
const SPACING: f64 = 1.0 / (POINTS + 1) as f64;

fn front(t: f64, x: f64) -> f64 {
    0.5 - 0.5 * ((x - 0.5 * t - 0.1) / (4.0 * VISCOSITY)).tanh()
}

fn main() -> Result<(), Error> {
    let burgers = ode(|t, u, f| {
        for i in 0..POINTS {
            let west = if i == 0 { front(t, 0.0) } else { u[i - 1] };
            let east = if i + 1 == POINTS { front(t, 1.0) } else { u[i + 1] };
            let flux = (east * east - west * west) / (4.0 * SPACING);
            f[i] = VISCOSITY * (west - 2.0 * u[i] + east) / (SPACING * SPACING) - flux;
        }
    });
    let exact = |t: f64| (1..=POINTS).map(move |i| front(t, i as f64 * SPACING));

    let u0: Vec<f64> = exact(0.0).collect();
    let mut solver = Solver::new(burgers, [0.0, 1.5], &u0, Options::new().tolerances(1e-7, 1e-7))?;
    for t in [0.5, 1.0, 1.5] {
        solver.advance_to(t)?;
        let error =
            solver.y().iter().zip(exact(t)).map(|(u, exact)| (u - exact).abs()).fold(0.0, f64::max);
        println!("t = {t}: {} steps, {error:.1e} from the exact front", solver.stats().steps);
    }
    Ok(())
}
