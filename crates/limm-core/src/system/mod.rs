//! The user's side of a problem.

#[cfg(feature = "mpi")]
mod across;
mod callback;
mod costs;
mod description;
#[cfg(feature = "dual")]
pub(crate) mod dual;
mod ext;
mod forms;
pub(crate) mod forward;
mod instances;
mod interface;
pub mod layer;
pub(crate) mod parametric;
mod sensitive;
mod shifted;
mod with;

#[cfg(feature = "mpi")]
pub use across::sum_across;
pub use callback::{CallbackError, CallbackResult, Outcome};
pub use costs::Costs;
pub use description::{
    Constraint, Crossing, Description, EquationForm, Event, Jacobian, Mass, Ranks, ShiftedRole,
    TimeDependence,
};
pub use ext::{SystemExt, implicit, ode};
pub use interface::{At, System};
pub use shifted::{Shift, ShiftedSolver, shifted_solver};
