//! What each rank runs: rank 1 misbehaves, rank 2 holds nothing, and all must end alike.

use std::cell::Cell;
use std::ops::ControlFlow::{Break, Continue};

use limm_core::mpi::topology::{Color, SimpleCommunicator};
use limm_core::mpi::traits::{Communicator, CommunicatorCollectives};
use limm_core::mpi::{Threading, initialize_with_threading};
use limm_core::{
    Callback, CallbackError, CallbackResult, Cause, Crossing, Error, Event, LinearSolver, Mass,
    Options, Preconditioner, Reached, Solver, System, SystemExt, ode, sum_across,
};
use limm_pde::Boundary::{Dirichlet, Neumann};
use limm_pde::{Axis, Grid, ReactionDiffusion};

use crate::support::*;

pub const DONE: &str = "all scenarios returned";

#[test]
#[ignore = "it is launched by mpirun"]
fn on_each_rank() {
    let (universe, _) = initialize_with_threading(Threading::Serialized).unwrap();
    std::panic::set_hook(Box::new(|panic| {
        eprintln!("{panic}");
        std::process::exit(1);
    }));
    let world = universe.world();
    for family in FAMILIES {
        let options = Options::new().tolerances(1e-8, 1e-10).family(family);
        faults(&world, &options);
        events_and_observers(&world, &options);
        events_in_turn(&world, &options);
        checkpoints(&world, &options);
        algebraic_equations(&world, &options);
    }
    split_grids(&world);
    split_grids(&world.split_by_color(Color::with_value(world.rank() % 2)).unwrap());
    crate::rows::scenarios(&world);
    crate::derivatives::scenarios(&world);
    crate::forms::scenarios(&world);
    crate::resuming::scenarios(&world);
    crate::volumes::scenarios(&world);
    under_a_pool(&world);
    println!("{DONE}");
}

fn ones(world: &SimpleCommunicator) -> Vec<f64> {
    vec![1.0; [3, 5, 0, 1][world.rank() as usize]]
}

/// `y' = -y`, with a message in every call, so that a rank out of step would hang. `twist` acts on rank 1.
fn decay(
    world: &SimpleCommunicator,
    mut twist: impl FnMut(f64, &mut [f64]) -> CallbackResult,
) -> impl System {
    ode(move |t, y, f| {
        sum_across(world, &mut [0.0; 7]);
        f.iter_mut().zip(y).for_each(|(f, y)| *f = -y);
        if world.rank() == 1 { twist(t, f) } else { Ok(()) }
    })
    .across(world)
}

#[track_caller]
fn assert_decayed(world: &SimpleCommunicator, solver: &Solver<impl System>) {
    let mut times = vec![0.0; world.size() as usize];
    world.all_gather_into(&solver.t(), &mut times[..]);
    assert!(times.iter().all(|&t| t == solver.t()), "{times:?}");
    assert_close(solver.y(), &vec![(-solver.t()).exp(); ones(world).len()]);
}

/// Callbacks and sums, and so all of MPI, stay on the worker that calls the solver.
fn under_a_pool(world: &SimpleCommunicator) {
    struct Watched(SimpleCommunicator, std::thread::ThreadId);

    impl System for Watched {
        fn rhs(&mut self, _: f64, y: &[f64], f: &mut [f64]) -> CallbackResult {
            assert_eq!(std::thread::current().id(), self.1);
            f.iter_mut().zip(y).for_each(|(f, y)| *f = -y);
            Ok(())
        }

        fn describe(&self) -> limm_core::Description {
            ode(|_, _, _| ()).across(&self.0).describe()
        }

        fn sum_across(&mut self, sums: &mut [f64]) {
            assert_eq!(std::thread::current().id(), self.1);
            sum_across(&self.0, sums);
        }
    }
    // Long enough for the pool to share the passes.
    let y0 = vec![1.0; if world.rank() == 0 { 1 << 17 } else { 1 }];
    rayon::ThreadPoolBuilder::new().num_threads(2).build().unwrap().install(|| {
        let system = Watched(SimpleCommunicator::world(), std::thread::current().id());
        let solver = solved(system, [0.0, 0.1], &y0, Options::new());
        assert_within(&solver.y()[..1], &[(-0.1f64).exp()], 1e-5, 0.0);
    });
}

fn faults(world: &SimpleCommunicator, options: &Options) {
    let fail = |twist: &dyn Fn(&mut [f64]) -> CallbackResult| {
        let system = decay(world, |t, f| if t > 0.5 { twist(f) } else { Ok(()) });
        let mut solver = Solver::new(system, [0.0, 1.0], &ones(world), options.clone()).unwrap();
        let cause = cause(solver.solve());
        assert_decayed(world, &solver);
        cause
    };
    let poison = |f: &mut [f64]| {
        f[2] = f64::NAN;
        Ok(())
    };
    assert!(matches!(
        fail(&poison),
        Cause::NonFinite { callback: Callback::Rhs, component: 5, .. }
    ));
    assert!(matches!(
        fail(&|_| Err(CallbackError::Retry)),
        Cause::Rejected { callback: Callback::Rhs, .. }
    ));
    assert!(matches!(
        fail(&|_| Err(CallbackError::fatal("no"))),
        Cause::Callback { callback: Callback::Rhs, .. }
    ));

    let once = Cell::new(true);
    let hiccup = decay(world, |t, _| {
        if t > 0.5 && once.replace(false) { Err(CallbackError::Retry) } else { Ok(()) }
    });
    assert_decayed(world, &solved(hiccup, [0.0, 1.0], &ones(world), options.clone()));

    let failing_product =
        decay(world, |_, _| Ok(())).with_jacobian_product(|_, _, _, _| match world.rank() {
            2 => Err(CallbackError::fatal("on the empty rank")),
            _ => Ok(()),
        });
    // The default would take explicit steps here, and so ask for no product.
    let krylov = options.clone().linear_solver(LinearSolver::Gmres { restart: 30 });
    let result = Solver::new(failing_product, [0.0, 1.0], &ones(world), krylov).unwrap().solve();
    assert!(matches!(cause(result), Cause::Callback { callback: Callback::JacobianProduct, .. }));

    let bad_start: Vec<f64> = ones(world).iter().map(|y| y / f64::from(world.rank())).collect();
    for (y0, options) in [
        (bad_start, options.clone()),
        (ones(world), options.clone().linear_solver(LinearSolver::Lu)),
    ] {
        assert!(matches!(
            Solver::new(decay(world, |_, _| Ok(())), [0.0, 1.0], &y0, options),
            Err(Error::Input(_))
        ));
    }
}

fn events_and_observers(world: &SimpleCommunicator, options: &Options) {
    let seen_on_one = |_, y: &[f64]| if world.rank() == 1 { y[0] - 0.5 } else { 1.0 };
    let system = decay(world, |_, _| Ok(())).with_reset_event(
        Event::on(Crossing::Falling).terminal(),
        seen_on_one,
        |_, _| (),
    );
    let mut solver =
        Solver::new(system, [0.0, 3.0], &ones(world), options.clone().stops([2.0])).unwrap();
    assert_eq!(solver.solve().unwrap(), Reached::Event(0));
    assert_close(&[solver.t()], &[2f64.ln()]);
    assert_decayed(world, &solver);
    let reached = solver.advance_observed(3.0, |_, at| {
        if world.rank() == 1 && at == Reached::Stop(0) { Break(()) } else { Continue(()) }
    });
    assert_eq!((reached.unwrap(), solver.t()), (Reached::Interrupted, 2.0));
    solver.advance_to(2.345).unwrap();
    assert_decayed(world, &solver);
}

fn events_in_turn(world: &SimpleCommunicator, options: &Options) {
    let level = if world.rank() == 0 { 0.5 } else { 0.499 };
    let system = decay(world, |_, _| Ok(())).with_reset_event(
        Event::on(Crossing::Falling).terminal(),
        |_, y| y.first().map_or(1.0, |y| y - level),
        |_, _| (),
    );
    let mut solver = Solver::new(system, [0.0, 3.0], &ones(world), options.clone()).unwrap();
    for level in [0.5, 0.499] {
        assert_eq!(solver.solve().unwrap(), Reached::Event(0));
        assert_close(&[solver.t()], &[-f64::ln(level)]);
    }
}

fn checkpoints(world: &SimpleCommunicator, options: &Options) {
    let start = || {
        Solver::new(decay(world, |_, _| Ok(())), [0.0, 2.0], &ones(world), options.clone()).unwrap()
    };
    let (mut first, mut second) = (start(), start());
    first.advance_to(1.0).unwrap();
    first.save_checkpoint("scenarios/run").unwrap();
    second.restore_checkpoint("scenarios/run").unwrap();
    first.solve().unwrap();
    second.solve().unwrap();
    assert_eq!(first.y(), second.y());
    if world.rank() == 1 {
        std::fs::write("scenarios/run.1", "LIMM").unwrap();
    }
    assert!(matches!(start().restore_checkpoint("scenarios/run"), Err(Error::Checkpoint { .. })));
}

fn algebraic_equations(world: &SimpleCommunicator, options: &Options) {
    let algebraic = world.rank() == 1;
    let system = ode(|t, y, f| {
        f.iter_mut().zip(y).for_each(|(f, y)| *f = f64::from(algebraic) * (-t).exp() - y)
    })
    .with_mass(Mass::Diagonal(vec![f64::from(!algebraic); ones(world).len()]))
    .across(world);
    let guess = vec![if algebraic { 4.0 } else { 1.0 }; ones(world).len()];
    let solver = solved(system, [0.0, 1.0], &guess, options.clone());
    assert!(solver.initial_correction().is_some());
    assert_decayed(world, &solver);
}

/// Slabs of one plane and of none, at each kind of boundary, against the unsplit model.
fn split_grids(world: &SimpleCommunicator) {
    let lasts = [
        Axis::periodic(2, 1.0),
        Axis::periodic(7, 1.0),
        Axis::bounded(3, 1.0, Neumann, Neumann),
        Axis::bounded(5, 1.0, Dirichlet, Neumann),
    ];
    for (last, dimensions) in
        lasts.into_iter().flat_map(|last| (1..=3).map(move |dimensions| (last, dimensions)))
    {
        let across = std::iter::repeat_n(Axis::bounded(4, 1.0, Neumann, Dirichlet), dimensions - 1);
        let model = ReactionDiffusion::new(
            Grid::new(across.chain([last])).unwrap(),
            [1.0, 0.3],
            |_, [x, y, z], [u, v]| [x + y * z - u * v, u - v],
        )
        .unwrap()
        .with_boundary_values(|_, t, [x, y, z]| [t + x + z, y]);
        let profile = |[x, y, z]: [f64; 3]| [(3.0 * x + y).cos(), z * x];
        let options = Options::new().tolerances(1e-8, 1e-9);
        let whole =
            solved(model.clone(), [0.0, 0.1], &model.state(profile).unwrap(), options.clone());
        let share = model.distribute(world);
        let y0 = share.state(profile).unwrap();
        let split = solved(
            share,
            [0.0, 0.1],
            &y0,
            options.linear_solver(LinearSolver::Iterative(Preconditioner::Lu)),
        );
        if let Some(gathered) = split.system().gather(split.y()).unwrap() {
            assert_within(&gathered, whole.y(), 1e-6, 1e-7);
        }
    }
}
