//! DAEs in each form across ranks, of which one holds nothing and the others different kinds of unknowns.

use limm_core::mpi::topology::SimpleCommunicator;
use limm_core::mpi::traits::Communicator;
use limm_core::{Cause, Mass, Options, Solver, System, SystemExt, implicit, ode, sum_across};

use crate::support::*;

const END: f64 = 2.0;

#[derive(Clone, Copy, Debug)]
enum Index {
    One,
    Two,
    Three,
}

/// The three unknowns lie on ranks 0, 0 and 1.
fn own(world: &SimpleCommunicator) -> std::ops::Range<usize> {
    [0..2, 2..3].get(world.rank() as usize).cloned().unwrap_or(3..3)
}

fn whole(world: &SimpleCommunicator, part: &[f64]) -> [f64; 3] {
    let mut all = [0.0; 3];
    all[own(world)].copy_from_slice(part);
    sum_across(world, &mut all);
    all
}

/// A position, its speed and the force on it.
fn exact(t: f64) -> [f64; 3] {
    [t.sin(), t.cos(), -t.sin()]
}

fn rates(index: Index, t: f64, [position, speed, force]: [f64; 3]) -> [f64; 3] {
    let constraint = match index {
        Index::One => force + force.powi(3) + position + position.powi(3),
        Index::Two => speed - t.cos(),
        Index::Three => position - t.sin(),
    };
    [speed, force, constraint]
}

fn forms(world: &SimpleCommunicator, index: Index) -> [Box<dyn System + '_>; 3] {
    let inertia = move |i: usize| f64::from(own(world).start + i < 2);
    let explicit =
        || ode(move |t, y, f| f.copy_from_slice(&rates(index, t, whole(world, y))[own(world)]));
    let mass = Mass::Diagonal((0..own(world).len()).map(inertia).collect());
    let stored = explicit().with_storage(move |_, y, q| {
        (0..y.len()).for_each(|i| q[i] = inertia(i) * y[i]);
    });
    let residual = implicit(move |t, y, slope, out| {
        let f = &rates(index, t, whole(world, y))[own(world)];
        (0..y.len()).for_each(|i| out[i] = inertia(i) * slope[i] - f[i]);
    });
    [
        Box::new(explicit().with_mass(mass).across(world)),
        Box::new(stored.across(world)),
        Box::new(residual.across(world)),
    ]
}

pub fn scenarios(world: &SimpleCommunicator) {
    let options = || Options::new().tolerances(1e-7, 1e-7);
    let y0 = &exact(0.0)[own(world)];
    for system in [Index::One, Index::Two].into_iter().flat_map(|index| forms(world, index)) {
        let solver = solved(system, [0.0, END], y0, options());
        assert_within(solver.y(), &exact(END)[own(world)], 2e-6, 2e-6);
        assert!(solver.stats().steps <= 400, "{:?}", solver.stats());
    }
    for system in forms(world, Index::Three) {
        let outcome = Solver::new(system, [0.0, END], y0, options()).map(drop);
        assert!(matches!(cause(outcome), Cause::HighIndex { component: 2, .. }));
    }
}
