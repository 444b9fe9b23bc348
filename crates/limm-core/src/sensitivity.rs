//! Derivatives of the solution by its parameters and initial values.
//!
//! - [`parametric`] gives a system its parameters.
//! - A [`Sensitivity`] in the [`Options`](crate::Options::sensitivities) has the derivative of the whole
//!   state carried along. Each costs about one plain solve.
//! - [`gradient`] finds the derivatives of one number, an [`Objective`], by all parameters and initial
//!   values at once. It costs about three plain solves.
//!
//! ```
//! use limm_core::sensitivity::{Objective, Sensitivity, gradient, parametric};
//! use limm_core::{Options, Solver, ode};
//!
//! let decay = || parametric([0.5], |[rate]| ode(move |_, y, f| f[0] = -rate * y[0]));
//! let exact = -2.0 * (-1f64).exp();
//!
//! let options = Options::new().sensitivities([Sensitivity::parameter(0)]);
//! let mut solver = Solver::new(decay(), [0.0, 2.0], &[1.0], options)?;
//! solver.solve()?;
//! assert!((solver.sensitivities()[[0, 0]] - exact).abs() < 1e-5);
//!
//! let last = Objective::new().data([2.0], |_, y, gradient| {
//!     gradient[0] = 1.0;
//!     y[0]
//! });
//! let found = gradient(decay(), [0.0, 2.0], &[1.0], Options::new(), last)?;
//! assert!((found.parameters[0] - exact).abs() < 1e-5);
//! # Ok::<(), limm_core::Error>(())
//! ```

pub use crate::adjoint::{Gradient, Objective, gradient};
pub use crate::options::{ErrorControl, Sensitivity};
#[cfg(feature = "dual")]
pub use crate::system::dual::{Equations, differentiated};
pub use crate::system::parametric::parametric;
