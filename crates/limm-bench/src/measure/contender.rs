//! The solvers that can be timed, and what each is told about a problem.

use std::fmt;

use clap::ValueEnum;
use limm_core::internals::{Layer, layered};
use limm_core::{CallbackResult, Description, Jacobian, Pattern, Shift, ShiftedRole};
use limm_core::{ShiftedSolver, System, TimeDependence};
use serde::{Deserialize, Serialize};

use crate::Result;
use crate::catalogue::Problem;
use crate::peers::{Peer, SundialsSolver};
use crate::setup::{MethodName, SolverName};

/// What a user supplies. All but the first include the Jacobian's product, if the problem has one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Supply {
    /// `f` alone
    Rhs,
    /// The product of the Jacobian with a vector
    Products,
    /// The Jacobian as a sparse or dense matrix
    Jacobian,
    /// The fast-transform operator
    Transform,
}

/// A solver in one configuration.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Contender {
    /// A method of this workspace in its default form.
    Ours(MethodName, SolverName, Supply),
    /// LIMM or LIMM-W as the paper has it.
    Published(MethodName, SolverName, Supply),
    /// Another library.
    Peer(Peer, Supply),
}

impl Contender {
    /// What it is given.
    pub fn supply(self) -> Supply {
        let (Self::Ours(.., supply) | Self::Published(.., supply) | Self::Peer(_, supply)) = self;
        supply
    }

    /// Whether it solves `M y' = f` as it stands. The others are given `y' = M^-1 f`.
    pub(super) fn takes_mass(self) -> bool {
        !matches!(self, Self::Ours(MethodName::Rkc2, ..) | Self::Peer(Peer::Cvode(_), _))
    }

    /// Whether this build has it.
    pub fn is_built(self) -> bool {
        !matches!(self, Self::Peer(peer, _) if !peer.is_built())
            && (cfg!(feature = "hypre") || !self.uses_hypre())
    }

    pub(super) fn uses_hypre(self) -> bool {
        match self {
            Self::Ours(_, solver, _) | Self::Published(_, solver, _) => solver == SolverName::Hypre,
            Self::Peer(peer, _) => matches!(peer, Peer::Cvode(SundialsSolver::BoomerAmg(..))),
        }
    }

    /// Whether its name contains one of `parts`, or there are none.
    pub fn matches(self, parts: &[String]) -> bool {
        parts.is_empty() || parts.iter().any(|part| self.to_string().contains(part))
    }
}

impl fmt::Display for Contender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let suffix = match self.supply() {
            Supply::Rhs => "-rhs",
            Supply::Products => "-products",
            Supply::Jacobian => "",
            Supply::Transform => "-transform",
        };
        let (method, solver, form) = match *self {
            Self::Peer(peer, Supply::Rhs) => return write!(f, "{peer}{suffix}"),
            Self::Peer(peer, _) => return peer.fmt(f),
            Self::Ours(MethodName::Rkc2, ..) => return f.write_str("rkc2"),
            Self::Ours(MethodName::Auto, SolverName::Auto | SolverName::Spectral, _) => {
                return write!(f, "limm/default{suffix}");
            }
            Self::Ours(MethodName::Auto, solver, _) => {
                return write!(f, "limm/default+{}{suffix}", name_of(&solver));
            }
            Self::Ours(method, solver, _) => (method, solver, ""),
            Self::Published(method, solver, _) => (method, solver, "-published"),
        };
        // Other solvers imply what they are given, unless it is `f` alone.
        let is_implied = solver != SolverName::Auto && self.supply() != Supply::Rhs;
        let suffix = if is_implied { "" } else { suffix };
        write!(f, "{}{form}/{}{suffix}", name_of(&method), name_of(&solver))
    }
}

/// A choice as it is spelt on the command line.
pub fn name_of(choice: &impl ValueEnum) -> String {
    choice.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
}

/// A problem's system, showing only what the user supplies. Every contender calls through it.
/// `rhs_evals` counts the calls of `f`, those for differences included.
pub fn supplied<'a>(
    problem: &'a mut Problem,
    supply: Supply,
    rhs_evals: &'a mut u64,
) -> Result<impl System + 'a> {
    let transform = match (supply, &problem.transform) {
        (Supply::Transform, Some(build)) => Some(build()?),
        (Supply::Transform, None) => {
            return Err("this problem has no fast transform; choose another solver".into());
        }
        _ => None,
    };
    let discontinuities = &problem.discontinuities;
    Ok(layered(&mut *problem.model, Supplied { discontinuities, supply, transform, rhs_evals }))
}

struct Supplied<'a> {
    discontinuities: &'a [f64],
    supply: Supply,
    transform: Option<Box<dyn ShiftedSolver>>,
    rhs_evals: &'a mut u64,
}

impl<S: System> Layer<S> for Supplied<'_> {
    fn rhs(&mut self, model: &mut S, t: f64, y: &[f64], f: &mut [f64]) -> CallbackResult {
        *self.rhs_evals += 1;
        model.rhs(t, y, f)
    }

    fn describe(&self, description: &mut Description) {
        description.discontinuities.extend(self.discontinuities);
        description.shifted = self.transform.as_ref().map(|_| ShiftedRole::Exact);
        if self.supply == Supply::Rhs {
            description.jacobian_product = false;
            if description.time == TimeDependence::Derivative {
                description.time = TimeDependence::Unknown;
            }
        }
        if self.supply != Supply::Jacobian {
            description.jacobian = Jacobian::Unknown;
        }
    }

    fn jacobian_pattern(&self, model: &S) -> Option<Pattern> {
        (self.supply == Supply::Jacobian).then(|| model.jacobian_pattern())?
    }

    fn prepare_shifted(&mut self, _: &mut S, shift: &Shift<'_>) -> CallbackResult {
        self.transform.iter_mut().try_for_each(|transform| transform.prepare(shift))
    }

    fn solve_shifted(&mut self, _: &mut S, rhs: &[f64], x: &mut [f64]) -> CallbackResult {
        self.transform.iter_mut().try_for_each(|transform| transform.solve(rhs, x))
    }

    fn solve_shifted_at(
        &mut self,
        model: &mut S,
        _: &Shift<'_>,
        rhs: &[f64],
        x: &mut [f64],
    ) -> CallbackResult {
        self.solve_shifted(model, rhs, x)
    }
}
