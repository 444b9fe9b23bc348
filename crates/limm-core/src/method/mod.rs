//! Methods as values: their coefficients, order, error and stability.
//!
//! A [`Method`] is one formula in the general form of Glandon, Narayanamurthi and Sandu, "Linearly
//! implicit multistep methods for time integration". A [`MethodSet`] holds one method per order
//! for the adaptive integrator, and can be kept in a file. With the `design` feature, `Design`
//! searches for new methods.
//!
//! ```
//! use limm_core::method::{Family, MethodSet};
//!
//! let method = MethodSet::published(Family::Limm).method(3).unwrap();
//! assert_eq!(method.order(Family::Limm), 3);
//! assert_eq!(method.order(Family::LimmW), 1);
//! assert!(method.stability().angle().unwrap() > 87.0);
//! ```

mod classical;
mod coefficients;
mod conditions;
#[cfg(feature = "design")]
mod design;
mod error;
mod file;
mod general;
mod mismatch;
mod number;
mod polynomial;
mod set;
mod shipped;
mod stability;
mod uneven;

pub use classical::ClassicalMethod;
pub(crate) use coefficients::StepCoefficients;
pub use conditions::Residuals;
#[cfg(feature = "design")]
pub use design::{Design, DesignError};
pub use error::{MethodError, MethodFileError};
pub use general::Method;
pub use num_complex::Complex64;
pub use number::{Coefficient, Rational};
pub use set::{Family, MethodSet};
pub use stability::Stability;

/// The highest order of a [`MethodSet`].
pub(crate) const MAX_ORDER: usize = 6;

/// The most steps of a single [`Method`]. Beyond it, floats cannot tell the order reliably.
const MAX_STEPS: usize = 12;
