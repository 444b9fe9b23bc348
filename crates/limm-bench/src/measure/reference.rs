//! Reference solutions: tight runs that two methods agree on, kept on disk.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};

use super::{Contender, Supply, Task};
use crate::catalogue::FieldEntry;
use crate::console::note;
use crate::peers::{KrylovSolver, Peer, Side, SundialsSolver};
use crate::setup::{MethodName, SolverName};
use crate::{Result, files, npy};

/// The tolerances that are tried in turn until the two methods agree.
const TOLERANCES: [f64; 3] = [1e-12, 1e-13, 1e-14];

/// The same for a DAE, whose algebraic equations magnify rounding.
const DAE_TOLERANCES: [f64; 3] = [1e-9, 1e-10, 1e-11];

/// A disagreement that is a tenth of the smallest error that is compared.
const AGREEMENT: f64 = 1e-9;

/// Beyond this disagreement one of the methods is wrong, and there is no reference.
const DISCORD: f64 = 1e-6;

/// For a problem of the field, the same three as multiples of its smaller error. They start loose
/// because on a fine grid the rounding in `f` makes a tighter run crawl.
const FIELD_TOLERANCES: [f64; 3] = [1e-4, 1e-5, 1e-7];
const FIELD_AGREEMENT: f64 = 0.1;
const FIELD_DISCORD: f64 = 1.0;

/// The states of a task at its output times.
pub struct Reference {
    /// The file that holds them.
    pub path: PathBuf,
    /// The states, one after the other.
    pub states: Vec<f64>,
    /// The error of the second method against them.
    pub uncertainty: f64,
}

impl Reference {
    /// Reads the reference from `folder`, or computes it and leaves it there.
    pub fn obtain(task: &mut Task, folder: &Path) -> Result<Self> {
        let folder = folder.join("references");
        let key = fingerprint(task);
        let path = folder.join(format!("{}-{}-{key:016x}.npy", task.name, task.n));
        if let Ok(reference) = Self::read(task, &path) {
            return Ok(reference);
        }
        std::fs::create_dir_all(&folder).map_err(|error| {
            format!("cannot create {} ({error}); choose another --results", folder.display())
        })?;
        files::check_writable(&path)?;
        let (mut values, uncertainty) = compute(task)?;
        values.push(uncertainty);
        npy::write(&path, &values)?;
        Self::read(task, &path)
    }

    /// Reads a file of the states followed by their uncertainty.
    pub(super) fn read(task: &Task, path: &Path) -> Result<Self> {
        let mut states = npy::read(path, &[task.times.len() * task.y0.len() + 1])?;
        let uncertainty = states.pop().unwrap_or(f64::INFINITY);
        Ok(Self { path: path.to_owned(), states, uncertainty })
    }
}

fn compute(task: &mut Task) -> Result<(Vec<f64>, f64)> {
    let [first, second] = witnesses(task);
    let (name, mut best) = (task.full_name(), None::<(Vec<f64>, f64)>);
    let (tolerances, agreement, discord) = match task.field() {
        Some(&FieldEntry { errors: [_, error], .. }) => (
            FIELD_TOLERANCES.map(|share| share * error),
            FIELD_AGREEMENT * error,
            FIELD_DISCORD * error,
        ),
        None => (if task.is_dae() { DAE_TOLERANCES } else { TOLERANCES }, AGREEMENT, DISCORD),
    };
    for tolerance in tolerances {
        note(format_args!(
            "computing the reference of {name} with {first} and {second} at {tolerance:.0e}"
        ));
        let runs =
            task.solve(first, tolerance).and_then(|a| Ok((a, task.solve(second, tolerance)?)));
        match runs {
            Ok((a, b)) => {
                let gap = task.error(&b.states, &a.states);
                best = best.filter(|best| best.1 <= gap).or(Some((a.states, gap)));
                if gap <= agreement {
                    break;
                }
            }
            Err(error) => note(format_args!("  that failed: {error}")),
        }
    }
    best.filter(|best| best.1 <= discord).ok_or_else(|| {
        format!("{first} and {second} do not agree on {name}; check them with `run`").into()
    })
}

/// Two methods that suit the task. For an ODE the second is CVODE, if it is built.
fn witnesses(task: &Task) -> [Contender; 2] {
    let krylov = |side| SundialsSolver::Krylov(KrylovSolver::Gmres(30), side);
    let (solver, supply, theirs) = match task.field().map(|field| field.reference_solver) {
        Some(SolverName::Lu) => (SolverName::Lu, Supply::Jacobian, SundialsSolver::Klu),
        Some(solver) => (solver, Supply::Rhs, krylov(None)),
        None if task.offers(Supply::Transform) => {
            (SolverName::Spectral, Supply::Transform, krylov(Some(Side::Right)))
        }
        None if task.offers(Supply::Products) => (SolverName::Auto, Supply::Jacobian, krylov(None)),
        None => (SolverName::Auto, Supply::Jacobian, SundialsSolver::Dense),
    };
    let ours = |method| Contender::Ours(method, solver, supply);
    let cvode = Contender::Peer(Peer::Cvode(theirs), supply);
    let second = match (task.is_dae(), task.field()) {
        // IDA stalls at these tolerances, and on a large DAE RODAS4 factorises too often.
        (true, None) => ours(MethodName::Rodas4),
        // On a refined grid, the rounding in `f` makes CVODE crawl at these tolerances.
        (_, Some(field)) if task.n > field.entry.default_n && solver == SolverName::Lu => {
            ours(MethodName::Bdf)
        }
        (false, _) if cvode.is_built() => cvode,
        _ => ours(MethodName::Bdf),
    };
    [ours(MethodName::Limm), second]
}

/// A digest of all that defines the solution. It samples `f`, so a changed equation changes it.
fn fingerprint(task: &mut Task) -> u64 {
    let mut hasher = DefaultHasher::new();
    format!("{:?}", task.description.mass).hash(&mut hasher);
    let mut absorb = |values: &[f64]| values.iter().for_each(|x| x.to_bits().hash(&mut hasher));
    let (problem, mut f) = (&mut task.problem, vec![0.0; task.y0.len()]);
    for values in [&task.y0, &task.times, &problem.discontinuities] {
        absorb(values);
    }
    absorb(&[problem.atol_ratio, AGREEMENT]);
    for (k, &t) in task.times.iter().enumerate() {
        // No component is zero or equal to its neighbour, so that every term of f shows.
        let nudge =
            |(i, y): (usize, &f64)| y + 1e-3 * (1.0 + ((i + k) % 7) as f64) * (1.0 + y.abs());
        let y: Vec<f64> = task.y0.iter().enumerate().map(nudge).collect();
        if problem.model.rhs(t, &y, &mut f).is_ok() {
            absorb(&f);
        }
    }
    hasher.finish()
}
