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

mod adjoint;
mod parameters;
mod tangent;
mod transition;
mod variation;
mod verify;

pub use adjoint::{Gradient, Objective, gradient};
pub(crate) use parameters::Parameters;
pub(crate) use tangent::Tangent;
pub(crate) use transition::{Carried, Transition, Trigger};
pub(crate) use variation::{Direction, Variation};

use crate::State;
#[cfg(feature = "dual")]
pub use crate::system::dual::{Equations, differentiated};
pub use crate::system::parametric::parametric;

/// One derivative of the state to carry along.
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Sensitivity {
    pub(crate) parameter: Option<usize>,
    pub(crate) initial: Option<Vec<f64>>,
}

impl Sensitivity {
    /// The derivative by the parameter of this number.
    pub fn parameter(number: usize) -> Self {
        Self { parameter: Some(number), initial: None }
    }

    /// The derivative along this change of the initial state. A unit vector gives that by one component.
    pub fn initial(change: &(impl State + ?Sized)) -> Self {
        Self { parameter: None, initial: Some(change.values().into_owned()) }
    }

    /// Gives the derivative of the initial state, where that depends on the parameter.
    pub fn with_initial(self, change: &(impl State + ?Sized)) -> Self {
        Self { parameter: self.parameter, ..Self::initial(change) }
    }
}

/// Which errors the steps are sized for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorControl {
    /// Those of the state, the integrals and the sensitivities.
    #[default]
    All,
    /// Those of the state alone. The rest is then wrong wherever it changes faster than the state does,
    /// as it does near an equilibrium.
    State,
}
