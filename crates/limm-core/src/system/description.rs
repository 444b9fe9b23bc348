//! What a system announces about itself.

use std::ops::Range;

use limm_linalg::{Pattern, Species};
use sprs::CsMat;

use super::Costs;

/// What a [`System`](crate::System) offers beside `f`. Start from the default and set fields.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Description {
    /// The number of unknowns, if the system fixes it. A state of another length is refused.
    pub size: Option<usize>,
    /// What is known of the Jacobian matrix.
    pub jacobian: Jacobian,
    /// Whether [`System::jacobian_product`](crate::System::jacobian_product) is implemented.
    pub jacobian_product: bool,
    /// How `f` depends on time.
    pub time: TimeDependence,
    /// The matrix `M`.
    pub mass: Mass,
    /// What [`System::solve_shifted`](crate::System::solve_shifted) is, if it is implemented.
    pub shifted: Option<ShiftedRole>,
    /// The events, numbered from zero.
    pub events: Vec<Event>,
    /// Times at which `f` jumps. The solver stops there and starts afresh, and calls `f` only one
    /// floating-point number to either side.
    pub discontinuities: Vec<f64>,
    /// Components that must not fall below zero.
    pub non_negative: Vec<usize>,
    /// The processes that share the state, if there are several.
    pub ranks: Option<Ranks>,
    /// Whether the Jacobian matrix never changes. It is then formed once for each start.
    pub jacobian_constant: bool,
    /// Whether the Jacobian matrix, or its pattern, leaves out or simplifies some terms.
    pub jacobian_approximate: bool,
    /// What the callbacks cost.
    pub costs: Costs,
    /// Components that must keep a sign, beside the [non-negative](Self::non_negative) ones.
    pub constraints: Vec<(usize, Constraint)>,
    /// The present values of the parameters that
    /// [`System::set_parameters`](crate::System::set_parameters) sets. Every rank has them all.
    pub parameters: Vec<f64>,
    /// The typical size of each parameter. If empty, it is the parameter's magnitude, or 1 for zero.
    pub parameter_scales: Vec<f64>,
    /// Whether [`System::parameter_derivative`](crate::System::parameter_derivative) is implemented.
    pub parameter_derivative: bool,
    /// Whether [`System::transposed_product`](crate::System::transposed_product) is implemented.
    pub transposed_product: bool,
    /// Whether [`System::transposed_parameter_product`](crate::System::transposed_parameter_product)
    /// is implemented.
    pub transposed_parameter_product: bool,
    /// The number of values that [`System::integrands`](crate::System::integrands) writes.
    pub integrals: usize,
    /// The species at each grid point, for hypre. If absent, they are recognised from the pattern.
    pub species: Option<Species>,
    /// Where this rank's unknowns lie, in their order, in the state of a run on one process. A
    /// checkpoint needs it to resume on other ranks. If absent, the ranks' slices follow each other.
    pub placement: Option<Vec<Range<usize>>>,
    /// Times at which `f` is continuous but `df/dt` jumps, as at the samples of an input that is
    /// interpolated linearly. A step ends on each, and the next is shortened as far as the jump needs.
    pub kinks: Vec<f64>,
    /// How the equations are written.
    pub form: EquationForm,
    /// Unknowns of index 2, such as the pressure in an incompressible flow. If no rank names any, the
    /// solver looks for them itself.
    pub index_two: Vec<usize>,
}

/// The ways to write a system of equations.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum EquationForm {
    /// `M y' = f(t, y)`, where `M` is the [mass matrix](Description::mass).
    #[default]
    Mass,
    /// `d/dt q(t, y) = f(t, y)`, where `q` is [`System::storage`](crate::System::storage). The mass
    /// matrix is `dq/dy`. If it is left as the identity, it comes from differences.
    Conservative,
    /// `F(t, y, y') = 0`, where `F` is [`System::residual`](crate::System::residual). The Jacobian, its
    /// product and the derivatives by time and by parameters are then those of `F` at a fixed `y'`. The
    /// mass matrix is `dF/dy'`. If it is left as the identity, it comes from differences.
    Implicit,
}

/// The side of zero that a component must keep to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Constraint {
    /// Zero or above.
    NonNegative,
    /// Above zero.
    Positive,
    /// Zero or below.
    NonPositive,
    /// Below zero.
    Negative,
}

/// What is known of `df/dy`. For LIMM-W the matrix may be an approximation.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Jacobian {
    /// Nothing. Where a matrix is needed, its pattern is detected from `f`.
    #[default]
    Unknown,
    /// Its pattern. The values come from coloured differences.
    Pattern,
    /// Its pattern and values.
    Sparse,
    /// All its values.
    Dense,
}

impl Jacobian {
    pub(crate) fn has_values(self) -> bool {
        matches!(self, Self::Sparse | Self::Dense)
    }
}

/// How `f` depends on time, apart from through `y`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum TimeDependence {
    /// In an unknown way. LIMM then takes `df/dt` from one more call of `f` a step.
    #[default]
    Unknown,
    /// Not at all, except at declared discontinuities.
    Autonomous,
    /// As [`System::time_derivative`](crate::System::time_derivative) says.
    Derivative,
}

/// The matrix `M` of `M y' = f`. It may be singular if the DAE has index 1 or 2.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub enum Mass {
    /// An ordinary differential equation.
    #[default]
    Identity,
    /// A diagonal. A zero marks an algebraic equation.
    Diagonal(Vec<f64>),
    /// A sparse matrix, in either storage order.
    Sparse(CsMat<f64>),
    /// The action [`System::mass_product`](crate::System::mass_product).
    Operator,
    /// A matrix of this pattern that depends on time and state, with the values of
    /// [`System::varying_mass`](crate::System::varying_mass). Its null space must be constant.
    Varying(Pattern),
    /// The same as the action [`System::varying_mass_product`](crate::System::varying_mass_product).
    VaryingOperator,
}

impl Mass {
    pub(crate) fn varies(&self) -> bool {
        matches!(self, Self::Varying(_) | Self::VaryingOperator)
    }

    pub(crate) fn is_operator(&self) -> bool {
        matches!(self, Self::Operator | Self::VaryingOperator)
    }
}

/// What a user's solver for `M - gamma A` is good for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ShiftedRole {
    /// It is approximate, and preconditions a Krylov solver.
    Preconditioner,
    /// It is exact for some `A` that holds all the stiffness. LIMM-W takes it as its only solve;
    /// LIMM preconditions with it.
    Exact,
}

/// The sign changes that count as an event, in the direction of integration.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Crossing {
    /// From negative to positive.
    Rising,
    /// From positive to negative.
    Falling,
    /// Both.
    Either,
}

/// When an event happens and what follows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
#[non_exhaustive]
pub struct Event {
    /// The sign changes that count.
    pub crossing: Crossing,
    /// Whether the call that advances the solver returns there.
    pub terminal: bool,
    /// Whether the state is reset there.
    pub resets: bool,
}

impl Event {
    /// An event that is reported, and lets the run go on.
    pub fn on(crossing: Crossing) -> Self {
        Self { crossing, terminal: false, resets: false }
    }

    /// Makes the call that advances the solver return at the event.
    pub fn terminal(self) -> Self {
        Self { terminal: true, ..self }
    }

    /// Has [`System::event_reset`](crate::System::event_reset) called at the event. With closures,
    /// [`with_reset_event`](crate::SystemExt::with_reset_event) sets this itself.
    pub fn resetting(self) -> Self {
        Self { resets: true, ..self }
    }
}

/// This process's place among those that each hold a slice of the state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Ranks {
    /// This process's number.
    pub rank: usize,
    /// The number of processes.
    pub count: usize,
}

impl Ranks {
    /// Process number `rank`, counted from zero, of `count`.
    pub fn new(rank: usize, count: usize) -> Self {
        Self { rank, count }
    }

    /// This process's place in a communicator.
    #[cfg(feature = "mpi")]
    pub fn of(communicator: &impl mpi::traits::Communicator) -> Self {
        Self::new(communicator.rank() as usize, communicator.size() as usize)
    }
}
