//! `limm-bench work-precision`.

mod report;

use std::io::Write;

use indicatif::{ProgressBar, ProgressFinish};
use limm_core::Jacobian;
use report::{Curve, Point, Study};

use super::timing::{Timing, expand};
use crate::console::Console;
use crate::measure::trial::{Arena, Outcome};
use crate::measure::{Contender, Supply, Task};
use crate::peers::{DiffsolSolver, KrylovSolver, Peer, Side, SundialsSolver};
use crate::setup::{MethodName, SolverName};
use crate::{Result, files};

const TOLERANCES: [f64; 9] = [1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10];

/// The options of `work-precision`.
#[derive(clap::Args)]
#[command(after_help = "\
For each problem this writes NAME-N-SOLVER.csv, .json and .png to the results folder. The time-out \
is 30 s unless it is given; once a solver has met it, its tighter tolerances are not run.")]
pub struct Args {
    /// NAME or NAME:N from `limm-bench list`; `classics`; or `daes` [default: the paper's two]
    #[arg(value_name = "PROBLEM")]
    problems: Vec<String>,
    /// The linear solver [default: as in the paper, lu if there is a Jacobian and else gmres]
    #[arg(long, value_enum)]
    solver: Option<SolverName>,
    #[command(flatten)]
    timing: Timing,
    /// Every second tolerance, a time-out of 2 s, and the paper's problems on coarse grids
    #[arg(long)]
    quick: bool,
}

pub(super) fn execute(args: Args) -> Result<()> {
    let (timing, mut out) = (&args.timing, Console::new(true));
    timing.begin()?;
    let names = match (args.problems.is_empty(), args.quick && timing.n.is_none()) {
        (true, false) => vec!["gray-scott", "qg"],
        (true, true) => vec!["gray-scott:32", "qg:31"],
        (false, _) => args.problems.iter().flat_map(|name| expand(name)).collect(),
    };
    let plan: Vec<_> = names.iter().map(|name| args.plan(name)).collect::<Result<_>>()?;
    let mut studies = Vec::new();
    for (task, solver, contenders) in plan {
        let arena = timing.arena(task)?;
        files::check_writable(&timing.results.join(format!("{}.csv", arena.task.name)))?;
        let study = Study::new(&arena, solver, args.sweep(&arena, &contenders)?);
        let paths = study.save(&timing.results)?;
        if !timing.json {
            study.print(&mut out)?;
            paths.iter().try_for_each(|path| writeln!(out, "wrote {}", path.display()))?;
        }
        studies.push(study);
    }
    if timing.json {
        writeln!(out, "{}", serde_json::json!({ "problems": studies }))?;
    }
    Ok(())
}

impl Args {
    fn plan(&self, name: &str) -> Result<(Task, SolverName, Vec<Contender>)> {
        let task = Task::new(name, self.timing.n)?;
        let papers = if task.offers(Supply::Jacobian) { SolverName::Lu } else { SolverName::Gmres };
        let solver = self.solver.unwrap_or(papers);
        if solver == SolverName::Spectral && !task.offers(Supply::Transform) {
            return Err(format!("{name} has no fast transform; choose another --solver").into());
        }
        let mut contenders = contenders(&task, solver);
        contenders.retain(|one| one.is_built() && one.matches(&self.timing.only));
        if contenders.is_empty() {
            return Err(format!("no solver for {name} matches --only; try --only limm").into());
        }
        Ok((task, solver, contenders))
    }

    /// Goes tolerance by tolerance, so that a drift in the machine's speed hits all alike.
    fn sweep(&self, arena: &Arena, contenders: &[Contender]) -> Result<Vec<Curve>> {
        let (stride, timeout) = if self.quick { (2, 2.0) } else { (1, 30.0) };
        let (tolerances, limit) =
            (TOLERANCES.into_iter().step_by(stride), self.timing.timeout.unwrap_or(timeout));
        let progress = ProgressBar::new((tolerances.len() * contenders.len()) as u64)
            .with_finish(ProgressFinish::AndClear);
        let mut curves: Vec<_> = contenders.iter().map(|&one| Curve::new(one)).collect();
        for tolerance in tolerances {
            for (curve, &contender) in curves.iter_mut().zip(contenders) {
                // The loosest tolerance may be slow only because it is too loose.
                let last = curve.points[curve.points.len().min(1)..].last();
                let outcome = match last.map(|point| &point.outcome) {
                    Some(None | Some(Outcome::TimedOut { .. })) => None,
                    _ => Some(arena.time(contender, tolerance, limit)?),
                };
                curve.points.push(Point { tolerance, outcome });
                progress.inc(1);
            }
        }
        Ok(curves)
    }
}

/// Every method with `solver`, and the peers with the nearest thing to it.
fn contenders(task: &Task, solver: SolverName) -> Vec<Contender> {
    use MethodName::{Bdf, Limm, LimmW, Rodas4, Sdirk4};
    let supply = match solver {
        SolverName::Spectral => Supply::Transform,
        SolverName::Gmres | SolverName::Krylov if task.offers(Supply::Products) => Supply::Products,
        _ if task.offers(Supply::Jacobian) => Supply::Jacobian,
        _ => Supply::Products,
    };
    let gmres = |side| vec![Peer::Cvode(SundialsSolver::Krylov(KrylovSolver::Gmres(30), side))];
    let nalgebra = Peer::Diffsol(DiffsolSolver::Nalgebra);
    let peers = match supply {
        Supply::Rhs | Supply::Products => gmres(None),
        Supply::Transform => gmres(Some(Side::Left)),
        Supply::Jacobian if task.is_dae() && task.pattern.is_some() => {
            vec![Peer::Ida(SundialsSolver::Klu), Peer::Diffsol(DiffsolSolver::FaerSparse)]
        }
        Supply::Jacobian if task.is_dae() => vec![Peer::Ida(SundialsSolver::Dense), nalgebra],
        Supply::Jacobian if task.description.jacobian == Jacobian::Dense => {
            vec![Peer::Cvode(SundialsSolver::Dense), nalgebra]
        }
        Supply::Jacobian => {
            vec![Peer::Cvode(SundialsSolver::Klu), Peer::Diffsol(DiffsolSolver::FaerSparse)]
        }
    };
    let ours = [Limm, LimmW, Bdf, Sdirk4, Rodas4].map(|one| Contender::Ours(one, solver, supply));
    let published = [Limm, LimmW].map(|one| Contender::Published(one, solver, supply));
    ours.into_iter()
        .chain(published)
        .chain(peers.into_iter().map(|peer| Contender::Peer(peer, supply)))
        .collect()
}
