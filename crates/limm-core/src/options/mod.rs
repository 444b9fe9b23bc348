//! What the user chooses about a run.

mod builder;
mod choices;
mod sensitivity;
mod settings;
mod tolerance;

pub use builder::Options;
pub use choices::{Form, InitialValues, LinearSolver, Output, Preconditioner};
pub use sensitivity::{ErrorControl, Sensitivity};
pub(crate) use settings::Settings;
pub use tolerance::Tolerance;
