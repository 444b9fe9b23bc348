//! Linearly implicit multistep methods for large stiff systems `M y' = f(t, y)`.
//!
//! A step takes one linear solve where BDF takes a Newton loop. Step size and order are chosen
//! automatically, and only `f` is required:
//!
//! ```
//! use limm_core::{Options, ode, solve};
//!
//! let system = ode(|t, y, f| f[0] = -1e6 * (y[0] - t.sin()) + t.cos());
//! let solution = solve(system, [0.0, 2.0], &[0.0], Options::new())?;
//! assert!((solution.last()[0] - 2f64.sin()).abs() < 1e-5);
//! # Ok::<(), limm_core::Error>(())
//! ```
//!
//! - [`ode`], [`implicit`] and [`SystemExt`] describe a system by closures; [`System`] does so by a type.
//! - [`Options`] sets tolerances, limits, the method and the linear solver.
//! - [`solve`] does a whole run in one call. [`Solver`] steps, advances, interpolates and checkpoints.
//! - [`sensitivity`] has the derivatives of the solution by parameters and initial values.
//! - [`method`] analyses and designs methods, and [`FixedStep`] runs them on a given grid.

mod adjoint;
mod checkpoint;
mod constraints;
mod control;
mod derivatives;
mod draft;
mod driver;
mod error;
mod estimate;
mod fixed;
mod host;
mod inspect;
mod integrator;
mod linear;
pub mod method;
mod model;
mod monitor;
mod newton;
mod norm;
mod options;
mod point;
mod report;
pub mod sensitivity;
mod solution;
mod solver;
mod start;
mod state;
mod stats;
mod step;
mod system;
mod validate;

pub use driver::Reached;
pub use error::{Callback, Cause, CheckpointError, Error, InputError};
pub use estimate::ErrorEstimate;
pub use fixed::FixedStep;
pub use inspect::{check_derivatives, detect_pattern, measure_costs};
pub use limm_linalg::{FactorError, OutOfMemory, Pattern, PatternError, Species};
pub use method::{Family, MethodSet};
#[cfg(feature = "dual")]
pub use num_dual;
pub use options::{Form, InitialValues, LinearSolver, Options, Output, Preconditioner, Tolerance};
pub use report::{Choice, Mismatch, Products, Report, SolverKind, Work};
pub use solution::{Occurrence, Solution, Unfinished, solve};
pub use solver::Solver;
pub use start::InitialCorrection;
pub use state::State;
pub use stats::{Factorizations, Hindrance, Rejections, Stats};
pub use step::Polynomial;
pub use system::{
    At, CallbackError, CallbackResult, Constraint, Costs, Crossing, Description, EquationForm,
    Event, Jacobian, Mass, Outcome, Ranks, Shift, ShiftedRole, ShiftedSolver, System, SystemExt,
    TimeDependence, implicit, layer, ode, shifted_solver,
};
#[cfg(feature = "mpi")]
pub use {mpi, system::sum_across};
pub use {ndarray, sprs};

/// The stepper's parts, from which `limm-bench` builds its comparison methods. They may change in
/// any release.
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals {
    pub use crate::control::{Controller, Estimates, Setback};
    pub use crate::derivatives::time_derivative;
    pub use crate::host::{Calls, Host};
    pub use crate::integrator::settle;
    pub use crate::linear::{Context, Demand, LinearSystem};
    pub use crate::model::Model;
    pub use crate::norm::Norm;
    pub use crate::point::Point;
    pub use crate::start::Start;
    pub use crate::step::{Grid, History, Weights};
    pub use crate::system::forward::{Layer, layered};
}
