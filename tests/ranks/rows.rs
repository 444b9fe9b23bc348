//! Ranks that hand over their rows of the Jacobian with global columns, or only the pattern.

use std::ops::Range;

use limm_core::mpi::topology::SimpleCommunicator;
use limm_core::mpi::traits::Communicator;
use limm_core::{
    Error, Family, InputError, LinearSolver, Options, Pattern, Preconditioner, Solver, Species,
    Stats, System, SystemExt, ode, sum_across,
};

use crate::support::*;

const SIZE: usize = 120;

/// Uneven slices, of which rank 2 has an empty one.
pub fn slice(world: &SimpleCommunicator, size: usize) -> Range<usize> {
    let shares = &[3, 5, 0, 2][..world.size() as usize];
    let end =
        |rank: usize| size * shares[..rank].iter().sum::<usize>() / shares.iter().sum::<usize>();
    end(world.rank() as usize)..end(world.rank() as usize + 1)
}

/// Stiff diffusion on a ring, with one-way links across it.
fn row(i: usize) -> [(usize, f64); 4] {
    let (at, [near, far]) = (|step: usize| (i + step) % SIZE, [1e5, 30.0]);
    [(at(1), near), (at(SIZE - 1), near), (at(53), far), (i, -2.0 * near - far - 1.0)]
}

fn entries(own: Range<usize>) -> impl Iterator<Item = (usize, usize, f64)> {
    own.enumerate().flat_map(|(local, i)| row(i).map(|(j, value)| (local, j, value)))
}

/// `y' = A (y - g) + g'`, which `g` solves.
fn exact(t: f64, i: usize) -> [f64; 2] {
    let phase = t + i as f64;
    [2.0 + phase.sin(), phase.cos()]
}

fn ring(world: &SimpleCommunicator) -> impl System {
    let own = slice(world, SIZE);
    ode(move |t, y, f| {
        let mut whole = [0.0; SIZE];
        whole[own.clone()].copy_from_slice(y);
        sum_across(world, &mut whole);
        f.iter_mut().zip(own.clone()).for_each(|(f, i)| *f = exact(t, i)[1]);
        entries(own.clone()).for_each(|(i, j, value)| f[i] += value * (whole[j] - exact(t, j)[0]));
    })
    .across(world)
}

fn run(world: &SimpleCommunicator, system: impl System, kind: Preconditioner) -> Stats {
    let state = |t| slice(world, SIZE).map(|i| exact(t, i)[0]).collect::<Vec<_>>();
    let options = Options::new().family(Family::Limm).linear_solver(LinearSolver::Iterative(kind));
    let solver = solved(system, [0.0, 1.0], &state(0.0), options);
    assert_within(solver.y(), &state(1.0), 1e-5, 0.0);
    *solver.stats()
}

pub fn scenarios(world: &SimpleCommunicator) {
    let own = slice(world, SIZE);
    let pattern = |shift| {
        Pattern::with_global_columns(
            own.len(),
            entries(own.clone()).map(|(i, j, _)| (i, j + shift)),
        )
    };
    let jacobian = |_, _: &[f64], values: &mut [f64]| {
        values.iter_mut().zip(entries(own.clone())).for_each(|(slot, entry)| *slot = entry.2);
    };
    let iterations = |stats: Stats| stats.linear_iterations as f64 / stats.linear_solves as f64;
    let hypre = cfg!(feature = "hypre").then_some(Preconditioner::Hypre);
    for kind in [Preconditioner::Lu].into_iter().chain(hypre) {
        let given = run(world, ring(world).with_sparse_jacobian(pattern(0), jacobian), kind);
        let colored = run(world, ring(world).with_pattern(pattern(0)), kind);
        // A colour that two ranks' columns shared in a row would spoil the preconditioner.
        assert!(iterations(colored) <= 1.2 * iterations(given), "{colored:?} {given:?}");
        assert!(colored.jacobian_rhs_evals <= 14 * colored.jacobian_evals, "{colored:?}");
        assert!(kind == Preconditioner::Lu || iterations(given) < 5.0, "{given:?}");
    }

    let refusal = |system: &mut dyn System| match Solver::new(
        system,
        [0.0, 1.0],
        &vec![1.0; own.len()],
        Options::new(),
    ) {
        Err(Error::Input(InputError::OtherRank)) => String::new(),
        Err(Error::Input(error)) => error.to_string(),
        _ => panic!("it was accepted"),
    };
    let outside =
        refusal(&mut ring(world).with_pattern(pattern(SIZE * usize::from(world.rank() == 1))));
    assert_eq!(outside.contains("outside the 120 x 120"), world.rank() == 1, "{outside}");
    let overlapping = std::iter::once(0..own.len());
    assert!(refusal(&mut ring(world).with_placement(overlapping)).contains("placement"));
    let species = refusal(&mut ring(world).with_species(Species::Interleaved(7)));
    assert_eq!(species.contains("species"), !own.is_empty(), "{species}");
}
