//! `run` under a launcher: each rank takes a slab, and rank 0 reports.

use std::time::Instant;

use limm_core::mpi::topology::SimpleCommunicator;
use limm_core::mpi::traits::{Communicator, CommunicatorCollectives};
use limm_core::mpi::{Threading, initialize_with_threading};
use limm_core::{SystemExt, sum_across};

use super::integrate::{Finished, Job};
use super::results::publish;
use super::{Args, alone};
use crate::Result;
use crate::launcher::Launch;
use crate::setup::{SolverName, use_threads};

pub(super) fn execute(args: Args, launch: Launch) -> Result<()> {
    let (universe, _) = initialize_with_threading(Threading::Funneled)
        .ok_or("MPI cannot be started; check the launcher")?;
    let world = universe.world();
    if world.size() == 1 {
        return match launch.ranks {
            None => alone::execute(args),
            Some(ranks) => Err(format!(
                "{} tells of {ranks} ranks, but MPI finds this one alone; start them with mpirun, \
                 or with srun --mpi=pmix",
                launch.variable
            )
            .into()),
        };
    }
    let result = run(&args, &world);
    // One rank speaks for all: the first that failed. Its exit code is the launcher's.
    let mut failed = vec![false; world.size() as usize];
    world.all_gather_into(&result.is_err(), &mut failed[..]);
    if failed[..world.rank() as usize].contains(&true) { Ok(()) } else { result }
}

fn run(args: &Args, world: &SimpleCommunicator) -> Result<()> {
    let on_any_rank = |holds: bool| {
        let mut count = [f64::from(holds)];
        sum_across(world, &mut count);
        count[0] > 0.0
    };
    let loaded = use_threads(args.threads.or(Some(1))).and_then(|()| args.prepare());
    if on_any_rank(loaded.is_err()) {
        return loaded.map(drop);
    }
    let (setup, problem) = loaded?;
    if setup.method.is_comparison() {
        return Err("only limm and limm-w work across ranks; run this one without mpirun".into());
    }
    if setup.solver == SolverName::Spectral {
        return Err("the fast transform cannot work across ranks; choose another --solver".into());
    }
    let layout = problem.layout_or_line()?;
    let mut share = problem.model.split(world).ok_or(
        "only reaction-diffusion problems can be split over ranks; run this one without mpirun",
    )?;
    let y0 = share.part_of(&{ problem.y0 })?;
    let job = Job {
        args,
        setup: &setup,
        t_end: problem.t_end,
        started: Instant::now(),
        is_lead: world.rank() == 0,
        on_any_rank: &on_any_rank,
        layout: &layout,
    };
    let system = (&mut share).with_discontinuities(problem.discontinuities);
    let finished = job.integrate(system, y0, |share, part| Ok(share.gather(part)?))?;
    match share.gather(&finished.y)? {
        Some(y) => publish(args, &setup, problem.layout.as_ref(), &Finished { y, ..finished }),
        None => Ok(()),
    }
}
