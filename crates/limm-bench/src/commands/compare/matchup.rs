//! Who is compared with whom.

use limm_core::Jacobian;
use serde::Serialize;

use crate::measure::{Contender, Supply, Task};
use crate::peers::{CvodeSolver, DiffsolSolver, KrylovSolver, Peer, Side};
use crate::setup::{MethodName, SolverName};

/// Up to this many unknowns, the peers also try dense matrices for a sparse Jacobian.
const DENSE_SIZE: usize = 300;

/// One line of the result: our best configuration of some kind against the peers' best of some kind.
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
    /// The transform: against CVODE with it as the preconditioner
    TransformSame,
}

use Matchup::*;

/// The comparisons on which the claims of speed rest.
pub(super) const HEADLINE: [(&str, &[Matchup]); 6] = [
    (
        "gray-scott:128",
        &[Products, JacobianDirect, JacobianSundials, JacobianLu, TransformPlain, TransformSame],
    ),
    ("qg:127", &[Products, TransformSame]),
    ("qg-long:127", &[TransformSame]),
    ("brusselator:128", &[JacobianDirect, JacobianSundials]),
    ("diurnal:100", &[JacobianDirect, JacobianSundials]),
    ("brusselator-3d:32", &[JacobianSundials]),
];

impl Matchup {
    pub(super) fn supply(self) -> Supply {
        match self {
            Products => Supply::Products,
            JacobianDirect | JacobianSundials | JacobianDiffsol | JacobianLu => Supply::Jacobian,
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
        }
    }

    /// The ratio that limm aims for. A peer is given long enough to show whether it is met.
    pub(super) fn aim(self) -> f64 {
        match self {
            Products | JacobianSundials | TransformSame => 2.0,
            JacobianLu => 3.0,
            JacobianDirect | JacobianDiffsol => 10.0,
            TransformPlain => 15.0,
        }
    }

    pub(super) fn applies_to(self, task: &Task) -> bool {
        task.offers(self.supply())
            && (self != JacobianLu || task.description.jacobian == Jacobian::Sparse)
    }

    pub(super) fn ours(self) -> Vec<Contender> {
        let solvers: &[_] = match self {
            Products => &[SolverName::Krylov, SolverName::Auto, SolverName::Gmres],
            JacobianDirect | JacobianSundials | JacobianDiffsol => &[SolverName::Auto],
            JacobianLu => &[SolverName::Lu],
            TransformPlain | TransformSame => &[SolverName::Spectral],
        };
        let families = |&solver| {
            [MethodName::Limm, MethodName::LimmW]
                .map(|method| Contender::Ours(method, solver, self.supply()))
        };
        solvers.iter().flat_map(families).collect()
    }

    /// The likely best comes first, so that the others can be cut short.
    pub(super) fn peers(self, task: &Task) -> Vec<Contender> {
        let krylov = |side| {
            let solvers = KrylovSolver::ALL.into_iter().filter(|_| task.offers(Supply::Products));
            solvers.map(|solver| Peer::Cvode(CvodeSolver::Krylov(solver, side))).collect::<Vec<_>>()
        };
        let (mut sundials, mut diffsol) = (Vec::new(), Vec::new());
        if task.offers(Supply::Jacobian) && task.y0.len() <= DENSE_SIZE {
            sundials.push(if task.is_dae() { Peer::Ida } else { Peer::Cvode(CvodeSolver::Dense) });
            diffsol.extend([DiffsolSolver::Nalgebra, DiffsolSolver::FaerDense].map(Peer::Diffsol));
        }
        if task.offers(Supply::Jacobian) && !task.is_dae() {
            sundials.push(Peer::Cvode(CvodeSolver::Klu));
            diffsol.push(Peer::Diffsol(DiffsolSolver::FaerSparse));
        }
        let peers = match self {
            Products => krylov(None),
            JacobianDirect => [diffsol, sundials].concat(),
            JacobianSundials | TransformPlain => [krylov(None), sundials].concat(),
            JacobianDiffsol | JacobianLu => diffsol,
            TransformSame => [krylov(Some(Side::Left)), krylov(Some(Side::Right))].concat(),
        };
        peers.into_iter().map(Contender::Peer).collect()
    }
}
