//! Who is compared with whom.

use limm_core::Jacobian;
use serde::Serialize;

use crate::measure::{Contender, Supply, Task};
use crate::peers::{DiffsolSolver, KrylovSolver, Peer, Side, SundialsSolver, bandwidths};
use crate::setup::{MethodName, SolverName};

/// Up to this many unknowns, the peers also try dense matrices for a sparse Jacobian.
const DENSE_SIZE: usize = 300;

/// The same without a Jacobian, when they have no sparse LU to turn to.
const DIFFERENCED_DENSE_SIZE: usize = 2000;

/// A matrix is banded if its band holds at most this share of its entries, and at most so many.
const BAND_SHARE: f64 = 0.25;
const BAND_ENTRIES: f64 = 2e7;

/// One line of the result: our default against the peers' best of some kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Matchup {
    /// Products only: against CVODE's unpreconditioned Krylov solvers
    Products,
    /// A Jacobian, `auto`: against the LU solvers of SUNDIALS and diffsol
    JacobianDirect,
    /// A Jacobian, `auto`: against all of SUNDIALS without a user's preconditioner
    JacobianSundials,
    /// A Jacobian, `auto`: against diffsol
    JacobianDiffsol,
    /// A sparse Jacobian, `lu`: against diffsol
    JacobianLu,
    /// The transform: against CVODE without it
    TransformPlain,
    /// The transform: against CVODE with it, as the preconditioner or as the whole solver
    TransformSame,
    /// `f` alone: against all of SUNDIALS, and diffsol too if there is a mass matrix
    Rhs,
    /// A Jacobian: against the same peers, with it or without
    JacobianBest,
    /// A sparse Jacobian, `auto`: against CVODE with hypre's BoomerAMG as its preconditioner
    JacobianHypre,
}

use Matchup::*;

/// The comparisons on which the claims of speed rest, beside those of the field and the classics.
pub(super) const HEADLINE: [(&str, &[Matchup]); 6] = [
    ("gray-scott:128", &[Products, JacobianSundials, TransformSame]),
    ("qg:127", &[Products, TransformSame]),
    ("qg-long:127", &[TransformSame]),
    ("brusselator:128", &[JacobianSundials]),
    ("diurnal:100", &[JacobianSundials]),
    ("brusselator-3d:32", &[JacobianSundials]),
];

impl Matchup {
    pub(super) fn supply(self) -> Supply {
        match self {
            Rhs => Supply::Rhs,
            Products => Supply::Products,
            JacobianDirect | JacobianSundials | JacobianDiffsol | JacobianLu | JacobianBest
            | JacobianHypre => Supply::Jacobian,
            TransformPlain | TransformSame => Supply::Transform,
        }
    }

    pub(super) fn title(self) -> &'static str {
        match self {
            Products => "products only | CVODE's best Krylov solver",
            JacobianDirect => "Jacobian, auto | best LU of SUNDIALS and diffsol",
            JacobianSundials => "Jacobian, auto | best of SUNDIALS",
            JacobianDiffsol => "Jacobian, auto | best of diffsol",
            JacobianLu => "Jacobian, lu | best of diffsol",
            TransformPlain => "transform | CVODE's best without it",
            TransformSame => "transform | CVODE's best with it",
            Rhs => "f alone | best peer",
            JacobianBest => "Jacobian | best peer",
            JacobianHypre => "Jacobian, auto | CVODE with BoomerAMG",
        }
    }

    /// The ratio that limm aims for. A peer is given long enough to show whether it is met.
    pub(super) fn aim(self) -> f64 {
        match self {
            Products | JacobianSundials | TransformSame | Rhs | JacobianBest | JacobianHypre => 2.0,
            JacobianLu => 3.0,
            JacobianDirect | JacobianDiffsol => 10.0,
            TransformPlain => 15.0,
        }
    }

    pub(super) fn applies_to(self, task: &Task) -> bool {
        task.offers(self.supply())
            && (!matches!(self, JacobianLu | JacobianHypre)
                || task.description.jacobian == Jacobian::Sparse)
            && !(self == JacobianHypre && task.is_dae())
    }

    /// Whether it is run when it is not asked for by name.
    pub(super) fn is_usual_for(self, task: &Task) -> bool {
        matches!(self, Rhs | JacobianBest) == task.field().is_some()
            && (self != JacobianHypre || cfg!(feature = "hypre"))
    }

    pub(super) fn ours(self) -> Contender {
        let solver = match self {
            JacobianLu => SolverName::Lu,
            TransformPlain | TransformSame => SolverName::Spectral,
            _ => SolverName::Auto,
        };
        Contender::Ours(MethodName::Auto, solver, self.supply())
    }

    /// Every family with every solver that a user could name in place of the default.
    pub(super) fn fixed_choices(self) -> Vec<Contender> {
        use SolverName::{BlockJacobi, DirectLu, Gmres, Ilu, Krylov, Lu, Multigrid, Spectral};
        let solvers: &[_] = match self {
            JacobianLu => &[Lu],
            TransformPlain | TransformSame => &[Spectral],
            _ => &[Lu, Krylov, Ilu, Gmres, DirectLu, BlockJacobi, Multigrid],
        };
        let families = |&solver| {
            [MethodName::LimmW, MethodName::Limm]
                .map(|method| Contender::Ours(method, solver, self.supply()))
        };
        solvers.iter().flat_map(families).collect()
    }

    /// RKC2, in the rows without a matrix.
    pub(super) fn explicit(self, task: &Task) -> Vec<Contender> {
        let applies = matches!(self, Rhs | Products) && task.has_explicit_form() && !is_small(task);
        Vec::from_iter(applies.then_some(Contender::Ours(
            MethodName::Rkc2,
            SolverName::Auto,
            Supply::Rhs,
        )))
    }

    /// The likely best comes first, so that the others can be cut short.
    pub(super) fn peers(self, task: &Task) -> Vec<Contender> {
        let products = if task.offers(Supply::Products) { Supply::Products } else { Supply::Rhs };
        let (direct, iterative) = (sundials_direct(task, Supply::Jacobian), krylov(task, products));
        let if_dae = |supply| if task.is_dae() { diffsol(task, supply) } else { Vec::new() };
        let differenced = sundials_direct(task, Supply::Rhs);
        match self {
            Products => iterative,
            JacobianDirect => [diffsol(task, Supply::Jacobian), direct].concat(),
            JacobianSundials | TransformPlain => [iterative, direct].concat(),
            JacobianDiffsol | JacobianLu => diffsol(task, Supply::Jacobian),
            TransformSame => with_transform(),
            JacobianHypre => with_boomer_amg(),
            Rhs => [krylov(task, Supply::Rhs), differenced, if_dae(Supply::Rhs)].concat(),
            JacobianBest => [iterative, direct, differenced, if_dae(Supply::Jacobian)].concat(),
        }
    }
}

/// Whether it is one of the small systems, for which only dense or sparse LU makes sense.
fn is_small(task: &Task) -> bool {
    task.description.jacobian == Jacobian::Dense
}

/// CVODE is given `M^-1 f` if there is a mass matrix, and IDA the system as it stands.
fn krylov(task: &Task, supply: Supply) -> Vec<Contender> {
    let solvers = KrylovSolver::ALL.map(|solver| SundialsSolver::Krylov(solver, None));
    let cvode = solvers.map(Peer::Cvode).into_iter().filter(|_| task.has_explicit_form());
    let ida = solvers.map(Peer::Ida).into_iter().filter(|_| task.is_dae());
    cvode.chain(ida).filter(|_| !is_small(task)).map(|peer| Contender::Peer(peer, supply)).collect()
}

fn with_transform() -> Vec<Contender> {
    let preconditioned = [Side::Left, Side::Right].into_iter().flat_map(|side| {
        KrylovSolver::ALL.map(|solver| SundialsSolver::Krylov(solver, Some(side)))
    });
    let solvers = [SundialsSolver::Transform].into_iter().chain(preconditioned);
    solvers.map(|solver| Contender::Peer(Peer::Cvode(solver), Supply::Transform)).collect()
}

/// Solves take so few iterations that the length of GMRES's basis does not matter.
fn with_boomer_amg() -> Vec<Contender> {
    use KrylovSolver::{BiCgStab, Gmres};
    let solvers = [(Gmres(15), Side::Left), (Gmres(15), Side::Right), (BiCgStab(100), Side::Left)];
    let peer = |(solver, side)| Peer::Cvode(SundialsSolver::BoomerAmg(solver, side));
    solvers.map(|solver| Contender::Peer(peer(solver), Supply::Jacobian)).into()
}

fn sundials_direct(task: &Task, supply: Supply) -> Vec<Contender> {
    let (size, has_jacobian) = (task.y0.len(), supply == Supply::Jacobian);
    let is_banded = task.pattern.as_ref().map(bandwidths).is_some_and(|[lower, upper]| {
        let (width, size) = ((lower + upper + 1) as f64, size as f64);
        width <= BAND_SHARE * size && width * size <= BAND_ENTRIES
    });
    let dense_size = if has_jacobian { DENSE_SIZE } else { DIFFERENCED_DENSE_SIZE };
    let package = if task.is_dae() { Peer::Ida } else { Peer::Cvode };
    [
        (SundialsSolver::Band, is_banded),
        (SundialsSolver::Dense, size <= dense_size),
        (SundialsSolver::Klu, has_jacobian && !(task.is_dae() && is_small(task))),
    ]
    .into_iter()
    .filter(|&(_, applies)| applies && task.offers(supply))
    .map(|(solver, _)| Contender::Peer(package(solver), supply))
    .collect()
}

/// From `f` alone it has its sparse LU, on coloured differences with the pattern for free.
fn diffsol(task: &Task, supply: Supply) -> Vec<Contender> {
    let dense = supply == Supply::Jacobian && task.y0.len() <= DENSE_SIZE;
    [
        (DiffsolSolver::Nalgebra, dense),
        (DiffsolSolver::FaerDense, dense),
        (DiffsolSolver::FaerSparse, !(task.is_dae() && is_small(task))),
    ]
    .into_iter()
    .filter(|&(_, applies)| applies && task.offers(supply))
    .map(|(solver, _)| Contender::Peer(Peer::Diffsol(solver), supply))
    .collect()
}
