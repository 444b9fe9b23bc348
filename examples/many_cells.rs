//! Robertson's kinetics in 100,000 cells, as in the chemistry step of a flow solver.
//!
//! Each of rayon's jobs builds one solver and reuses it, which allocates nothing.

use limm_core::{Error, Options, Solver, System, SystemExt, ode};
use rayon::prelude::*;

const SPAN: [f64; 2] = [0.0, 1.0];

fn solver() -> Result<Solver<impl System>, Error> {
    let kinetics = ode(|_, y, f| {
        let (slow, fast) = (0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] * y[1]);
        f.copy_from_slice(&[-slow, slow - fast, fast]);
    });
    Solver::new(
        kinetics.autonomous(),
        SPAN,
        &[1.0, 0.0, 0.0],
        Options::new().tolerances(1e-4, 1e-9),
    )
}

fn main() -> Result<(), Error> {
    let fuel = |cell: usize| 1.0 - 0.5 * cell as f64 / 100_000.0;
    let mut cells: Vec<[f64; 3]> = (0..100_000).map(|cell| [fuel(cell), 0.0, 0.0]).collect();
    cells.par_chunks_mut(1000).try_for_each(|cells| {
        let mut solver = solver()?;
        for cell in cells {
            solver.reset(SPAN, cell)?;
            solver.solve()?;
            cell.copy_from_slice(solver.y());
        }
        Ok::<(), Error>(())
    })?;

    assert!((cells[0][0] - 0.966_459_7).abs() < 1e-3);
    assert!(cells.iter().enumerate().all(|(i, y)| (y.iter().sum::<f64>() - fuel(i)).abs() < 1e-6));
    println!("the first cell ends at {:?}, and the last at {:?}", cells[0], cells[99_999]);
    Ok(())
}
