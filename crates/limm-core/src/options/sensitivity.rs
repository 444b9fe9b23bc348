//! Asking for derivatives of the state.

use crate::State;

/// One derivative of the state to carry along.
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Sensitivity {
    parameter: Option<usize>,
    initial: Option<Vec<f64>>,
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

    pub(crate) fn parameter_number(&self) -> Option<usize> {
        self.parameter
    }

    pub(crate) fn initial_change(&self) -> Option<&[f64]> {
        self.initial.as_deref()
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
