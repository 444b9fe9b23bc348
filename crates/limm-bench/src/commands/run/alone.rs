//! `run` in one process.

use std::time::Instant;

use super::integrate::Job;
use super::results::publish;
use super::{Args, checkpoints};
use crate::Result;
use crate::setup::use_threads;

pub(super) fn execute(args: Args) -> Result<()> {
    use_threads(args.threads)?;
    let (mut setup, mut problem) = args.prepare()?;
    if let Some(path) = args.resume.as_ref().filter(|_| args.atol.or(args.tol).is_none()) {
        checkpoints::adopt_plain_atol(&mut setup, &mut problem, path);
    }
    let layout = problem.layout_or_line()?;
    let (y0, started) = (std::mem::take(&mut problem.y0), Instant::now());
    let job = Job {
        args: &args,
        setup: &setup,
        t_end: problem.t_end,
        started,
        is_lead: true,
        on_any_rank: &|holds| holds,
        layout: &layout,
    };
    let finished = job.integrate(setup.system(&mut problem)?, y0, |_, y| Ok(Some(y.to_vec())))?;
    publish(&args, &setup, problem.layout.as_ref(), &finished)
}
