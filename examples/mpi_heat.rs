//! An MPI code of one's own: the heat equation on a ring, of which each rank holds a slice.
//!
//! ```text
//! cargo build --release --features mpi --example mpi_heat
//! mpirun -np 2 target/release/examples/mpi_heat
//! ```

use std::f64::consts::TAU;

use limm_core::mpi::point_to_point::send_receive_into;
use limm_core::mpi::traits::Communicator;
use limm_core::{Options, Solver, SystemExt, mpi, ode};

const POINTS: usize = 1000;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let universe = mpi::initialize().ok_or("MPI cannot be started")?;
    let world = universe.world();
    let (rank, ranks) = (world.rank(), world.size());
    let slice =
        POINTS * rank as usize / ranks as usize..POINTS * (rank as usize + 1) / ranks as usize;
    let [below, above] =
        [rank - 1, rank + 1].map(|other| world.process_at_rank(other.rem_euclid(ranks)));

    // The solver calls this on all ranks together, so it may exchange halos.
    let laplacian = |u: &[f64], out: &mut [f64]| {
        let (mut west, mut east, last) = (0.0, 0.0, u.len() - 1);
        send_receive_into(&u[last], &above, &mut west, &below);
        send_receive_into(&u[0], &below, &mut east, &above);
        for i in 0..=last {
            let around =
                if i == 0 { west } else { u[i - 1] } + if i == last { east } else { u[i + 1] };
            out[i] = (around - 2.0 * u[i]) * (POINTS * POINTS) as f64;
        }
    };
    let system = ode(|_, u, f| laplacian(u, f))
        .with_jacobian_product(|_, _, v, out| laplacian(v, out))
        .autonomous()
        .across(&world);

    let u0: Vec<f64> = slice.map(|i| (TAU * i as f64 / POINTS as f64).cos()).collect();
    let mut solver = Solver::new(system, [0.0, 0.02], &u0, Options::new())?;
    solver.solve()?;
    if rank == 0 {
        println!(
            "u(0) = {:.5}; the exact value is {:.5}",
            solver.y()[0],
            (-TAU * TAU * 0.02).exp()
        );
    }
    Ok(())
}
