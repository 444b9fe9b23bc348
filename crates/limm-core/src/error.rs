//! Every way to fail, each with its cause and a remedy. A message is complete in itself, so no error
//! repeats its parts as a `source`.
#![allow(missing_docs, reason = "each message explains its variant and fields")]

use std::fmt;
use std::path::PathBuf;

use limm_linalg::{FactorError, OutOfMemory, PatternError};

use crate::Hindrance;

/// Why a call failed. The solver keeps its last good time and state.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An argument or option was refused.
    #[error(transparent)]
    Input(#[from] InputError),
    /// The integration cannot go on from `t`.
    #[error("at t = {t:?} with step size {step_size:.2e}, {cause}")]
    #[non_exhaustive]
    Integration { t: f64, step_size: f64, cause: Cause },
    /// A checkpoint could not be written or was refused.
    #[error("checkpoint {}: {reason}", path.display())]
    #[non_exhaustive]
    Checkpoint { path: PathBuf, reason: CheckpointError },
}

impl Error {
    /// Why the integration stopped, if that is what failed.
    pub fn cause(&self) -> Option<&Cause> {
        match self {
            Self::Integration { cause, .. } => Some(cause),
            _ => None,
        }
    }

    /// A failure at `t` that belongs to no step.
    pub(crate) fn at(t: f64, cause: Cause) -> Self {
        Self::Integration { t, step_size: 0.0, cause }
    }
}

/// What is wrong with an argument or option.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum InputError {
    /// A number is NaN or infinite.
    #[error("element {index} of {what} is NaN or infinite; give finite values")]
    #[non_exhaustive]
    NonFinite { what: &'static str, index: usize },
    /// Sizes disagree.
    #[error("{what} has length {found}; give it length {expected}")]
    #[non_exhaustive]
    Length { what: &'static str, expected: usize, found: usize },
    /// There are no unknowns.
    #[error("empty state; give at least one unknown")]
    EmptyState,
    /// A tolerance is negative or NaN, both are zero, or no component is left to test.
    #[error(
        "invalid tolerances rtol = {rtol:?} and atol = {atol:?} for component {component}; use \
         0 <= rtol < 1 and atol >= 0, not both zero, and a finite atol for at least one component"
    )]
    #[non_exhaustive]
    Tolerance { component: usize, rtol: f64, atol: f64 },
    /// An option or argument is out of its range.
    #[error("{name} is {value:?}; it must be {requirement}")]
    #[non_exhaustive]
    Range { name: &'static str, value: f64, requirement: &'static str },
    /// A time lies outside the interval that the call can serve.
    #[error("{what} {t:?} is out of reach; give a time from {from:?} to {to:?}")]
    #[non_exhaustive]
    Time { what: &'static str, t: f64, from: f64, to: f64 },
    /// A component starts on the wrong side of its constraint.
    #[error(
        "component {component} is {value:?}, which breaks its constraint; start it on the side of zero that is declared"
    )]
    #[non_exhaustive]
    Negative { component: usize, value: f64 },
    /// The pattern of the Jacobian or the mass matrix is faulty.
    #[error("in a matrix's pattern, {0}")]
    Pattern(PatternError),
    /// Two choices do not go together.
    #[error("{what}; {remedy}")]
    #[non_exhaustive]
    Unsupported { what: &'static str, remedy: &'static str },
    /// The system does not fit in memory.
    #[error(transparent)]
    Memory(#[from] OutOfMemory),
    /// Another process refused its input.
    #[error("another rank refused its input; see the error there")]
    OtherRank,
}

/// Why the integration stopped. Components count from zero, over all ranks in order.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Cause {
    /// The error test fails even at the smallest step.
    #[error(
        "step underflow: component {component} fails the error test at the smallest step that \
         min_step and the resolution of t allow; check for a blow-up or a tolerance below the \
         rounding error of f, and declare any discontinuity, after which steps can be far smaller"
    )]
    #[non_exhaustive]
    StepUnderflow { component: usize },
    /// A callback wrote NaN or infinity, also on shorter steps.
    #[error("non-finite {callback} in component {component}; check it for this time and state")]
    #[non_exhaustive]
    NonFinite { callback: Callback, component: usize },
    /// The new state or its norm overflows.
    #[error("the solution overflows; check for a blow-up, or for a tolerance near zero")]
    Overflow,
    /// A callback kept asking for a shorter step.
    #[error("the {callback} rejects the state and no shorter step helps; check its domain")]
    #[non_exhaustive]
    Rejected { callback: Callback },
    /// A callback failed for good. `error` is its own, and can be downcast.
    #[error("the {callback} failed: {error}")]
    #[non_exhaustive]
    Callback { callback: Callback, error: Box<dyn std::error::Error + Send + Sync> },
    /// `M - gamma J` has no factorisation, also on shorter steps.
    #[error(
        "M - gamma J cannot be factorised (in a DAE, an equation must determine each unknown): {0}"
    )]
    Factorization(FactorError),
    /// The Krylov solver does not converge, also on shorter steps.
    #[error(
        "the linear solver did not converge (residual {residual:.1e} after {iterations} \
         iterations); it needs a better preconditioner, or an LU"
    )]
    #[non_exhaustive]
    LinearSolver { iterations: usize, residual: f64 },
    /// The defect correction does not converge, also on shorter steps.
    #[error(
        "the correction of component {component} does not converge; check for a blow-up, or test \
         the Jacobian with check_derivatives"
    )]
    #[non_exhaustive]
    Correction { component: usize },
    /// A component cannot keep to its constraint.
    #[error(
        "the equations drive component {component} across zero; check them, or drop its constraint"
    )]
    #[non_exhaustive]
    Negative { component: usize },
    /// One call took the most steps allowed.
    #[error(
        "the limit of {limit} steps is reached; call again to go on, or raise max_steps{}",
        hindrance.map_or(String::new(), |hindrance| format!(". The run is slow because {hindrance}"))
    )]
    #[non_exhaustive]
    StepLimit { limit: u64, hindrance: Option<Hindrance> },
    /// The tolerances ask for more than the arithmetic has.
    #[error(
        "the tolerance of component {component} is zero or below rounding error; raise rtol, or \
         give a positive atol"
    )]
    #[non_exhaustive]
    ToleranceTooSmall { component: usize },
    /// An event recurs faster than the solution can be resolved.
    #[error(
        "events accumulate: event {event} recurs without a measurable pause; stop or change the model here"
    )]
    #[non_exhaustive]
    EventsAccumulate { event: usize },
    /// The state breaks the algebraic equations, and was not or could not be corrected.
    #[error(
        "inconsistent initial values, most of all in component {component}; start closer to the \
         algebraic equations, or to the slope of an implicit form"
    )]
    #[non_exhaustive]
    Inconsistent { component: usize },
    /// A matrix is needed, and it is too dense or large to store.
    #[error("the matrix is too dense or large to store; choose an iterative linear solver")]
    MatrixTooLarge,
    /// The steps that are asked for, or needed, are lost in the rounding of `t`.
    #[error(
        "t is resolved only to {resolution:.1e} here, which is too coarse for the steps; raise \
         max_step, or measure time from a nearer origin"
    )]
    #[non_exhaustive]
    TimeResolution { resolution: f64 },
    /// A derivative that sensitivities rest on disagrees with differences of `f`.
    #[error(
        "the {callback} disagrees with differences of f, so the derivatives of the solution would be \
         wrong; correct it or its pattern, or leave it out"
    )]
    #[non_exhaustive]
    WrongDerivative { callback: Callback },
    /// An event function touches zero without a slope.
    #[error(
        "the function of event {event} has no slope at its root, so the solution has no derivative; \
         change the parameters, or end the run before it"
    )]
    #[non_exhaustive]
    Grazing { event: usize },
    /// A reset changes more than the state, so it cannot be differentiated or repeated.
    #[error(
        "the reset of event {event} changes what the callbacks read, so it cannot be differentiated \
         or repeated; keep the mode in a component of the state"
    )]
    #[non_exhaustive]
    SideEffect { event: usize },
    /// No tolerance brings the estimated error down to its target.
    #[error(
        "the estimated error stays at {estimated:.1e} at the tightest tolerance; ask for less, or \
         shorten the span if the system is chaotic"
    )]
    #[non_exhaustive]
    Inaccurate { estimated: f64 },
    /// The algebraic equations determine an unknown only through their second derivative, or a higher one.
    #[error(
        "component {component} has index 3 or more; replace the constraint behind it by its \
         derivative in time, which lowers the index by one"
    )]
    #[non_exhaustive]
    HighIndex { component: usize },
    /// The equations hold for any value of some unknowns, but for rounding.
    #[error(
        "the equations do not determine component {component}; add one that does, as by fixing \
         one value of a pressure or a potential"
    )]
    #[non_exhaustive]
    Undetermined { component: usize },
    /// The mass matrix of a conservative or implicit system is not the derivative that it stands for.
    #[error(
        "row {row} of the mass matrix is far from dq/dy, or from dF/dy' in the implicit form; \
         correct it, or leave it out"
    )]
    #[non_exhaustive]
    WrongMass { row: usize },
}

impl Cause {
    /// Whether no shorter step can help.
    pub(crate) fn is_fatal(&self) -> bool {
        matches!(self, Self::Callback { .. } | Self::MatrixTooLarge | Self::WrongDerivative { .. })
    }
}

/// For a caller that has another way: a failure that is not fatal becomes `None`.
pub(crate) fn tolerate<T>(result: Result<T, Cause>) -> Result<Option<T>, Cause> {
    match result {
        Err(cause) if cause.is_fatal() => Err(cause),
        result => Ok(result.ok()),
    }
}

/// One of the user's functions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Callback {
    /// [`System::rhs`](crate::System::rhs), or [`System::residual`](crate::System::residual) in its place.
    Rhs,
    /// [`System::jacobian`](crate::System::jacobian).
    Jacobian,
    /// [`System::jacobian_product`](crate::System::jacobian_product).
    JacobianProduct,
    /// [`System::time_derivative`](crate::System::time_derivative).
    TimeDerivative,
    /// [`System::mass_product`](crate::System::mass_product).
    MassProduct,
    /// Either half of a [`ShiftedSolver`](crate::ShiftedSolver).
    ShiftedSolver,
    /// [`System::event_value`](crate::System::event_value); the component is the event's number.
    Event,
    /// [`System::event_reset`](crate::System::event_reset).
    Reset,
    /// [`System::varying_mass`](crate::System::varying_mass).
    Mass,
    /// The function of [`Solver::set_error_weights`](crate::Solver::set_error_weights).
    ErrorWeights,
    /// [`System::set_parameters`](crate::System::set_parameters).
    Parameters,
    /// [`System::parameter_derivative`](crate::System::parameter_derivative).
    ParameterDerivative,
    /// [`System::transposed_product`](crate::System::transposed_product).
    TransposedProduct,
    /// [`System::transposed_parameter_product`](crate::System::transposed_parameter_product).
    TransposedParameterProduct,
    /// [`System::integrands`](crate::System::integrands).
    Integrand,
    /// A function of an [`Objective`](crate::sensitivity::Objective).
    Objective,
    /// [`System::storage`](crate::System::storage).
    Storage,
}

impl Callback {
    /// In the order of their discriminants.
    pub(crate) const ALL: [(Self, &str); 17] = [
        (Self::Rhs, "rhs"),
        (Self::Jacobian, "Jacobian"),
        (Self::JacobianProduct, "Jacobian product"),
        (Self::TimeDerivative, "time derivative"),
        (Self::MassProduct, "mass product"),
        (Self::ShiftedSolver, "preconditioner or shifted solver"),
        (Self::Event, "event function"),
        (Self::Reset, "event reset"),
        (Self::Mass, "mass matrix"),
        (Self::ErrorWeights, "error weights"),
        (Self::Parameters, "setting of the parameters"),
        (Self::ParameterDerivative, "parameter derivative"),
        (Self::TransposedProduct, "transposed product"),
        (Self::TransposedParameterProduct, "transposed parameter product"),
        (Self::Integrand, "integrand"),
        (Self::Objective, "objective"),
        (Self::Storage, "storage"),
    ];
}

impl fmt::Display for Callback {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(Self::ALL[*self as usize].1)
    }
}

/// Why a checkpoint could not be written or was refused.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum CheckpointError {
    /// The file system refused.
    #[error("{0}; check the path, its permissions and the free space")]
    Io(std::io::Error),
    /// The file is something else.
    #[error(
        "this is not a limm checkpoint; give a file that save_checkpoint or --checkpoint wrote"
    )]
    NotACheckpoint,
    /// The file comes from a later release.
    #[error("format version {found} is unknown to this release; upgrade limm")]
    #[non_exhaustive]
    Version { found: u32 },
    /// The file ends early.
    #[error("the file is truncated; copy it again, or use an earlier checkpoint")]
    Truncated,
    /// The checksum or the content is wrong.
    #[error("the file is corrupted; copy it again, or use an earlier checkpoint")]
    Corrupted,
    /// The file belongs to another run.
    #[error(
        "it is from a run that differs in its {what}; resume with that run's system and options"
    )]
    #[non_exhaustive]
    Mismatch { what: &'static str },
    /// Another process failed with its file.
    #[error("another rank failed with its file; see the error there")]
    OtherRank,
}

impl From<std::io::Error> for CheckpointError {
    fn from(error: std::io::Error) -> Self {
        Self::Io(error)
    }
}
