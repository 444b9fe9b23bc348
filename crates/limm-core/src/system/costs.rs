//! What a system's callbacks cost.

use serde::{Deserialize, Serialize};

use crate::InputError;

/// The seconds that one call of each callback takes. Rough figures are enough.
///
/// The automatic solver weighs them against its own linear algebra. Where none is given, it assumes
/// a cheap compiled stencil. [`measure_costs`](crate::measure_costs) fills them in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Costs {
    /// `f`.
    pub rhs: Option<f64>,
    /// The Jacobian matrix.
    pub jacobian: Option<f64>,
    /// A product with the Jacobian.
    pub jacobian_product: Option<f64>,
    /// The set-up of the preconditioner or shifted solver.
    pub prepare_shifted: Option<f64>,
    /// One of its solves.
    pub solve_shifted: Option<f64>,
}

impl Costs {
    /// The costs of a system of which only that of `f` is known.
    pub fn of_rhs(seconds: f64) -> Self {
        Self { rhs: Some(seconds), ..Self::default() }
    }

    pub(crate) fn each(&mut self) -> [&mut Option<f64>; 5] {
        let Self { rhs, jacobian, jacobian_product, prepare_shifted, solve_shifted } = self;
        [rhs, jacobian, jacobian_product, prepare_shifted, solve_shifted]
    }

    pub(crate) fn check(mut self) -> Result<(), InputError> {
        let mut stated = self.each().into_iter().filter_map(|cost| *cost);
        stated.find(|seconds| !(0.0..=1e9).contains(seconds)).map_or(Ok(()), |value| {
            Err(InputError::Range { name: "a cost", value, requirement: "from 0 to 1e9 seconds" })
        })
    }
}
