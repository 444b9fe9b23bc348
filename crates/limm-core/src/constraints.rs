//! The components that must keep to one side of zero.

use crate::{Constraint, Description};

/// How far from zero a strict constraint holds its component: a size whose reciprocal can be squared.
const STRICT_MARGIN: f64 = 1e-150;

#[derive(Clone, Copy, Debug)]
struct Bound {
    component: usize,
    /// 1 or -1.
    sign: f64,
    /// The least value of `sign * y`.
    margin: f64,
}

/// This process's constraints.
#[derive(Clone, Debug, Default)]
pub(crate) struct Constraints(Vec<Bound>);

impl Constraints {
    pub(crate) fn new(description: &Description) -> Self {
        let non_negative = description.non_negative.iter().map(|&i| (i, Constraint::NonNegative));
        let bound = |(component, constraint)| {
            let (sign, margin) = match constraint {
                Constraint::NonNegative => (1.0, 0.0),
                Constraint::Positive => (1.0, STRICT_MARGIN),
                Constraint::NonPositive => (-1.0, 0.0),
                Constraint::Negative => (-1.0, STRICT_MARGIN),
            };
            Bound { component, sign, margin }
        };
        Self(non_negative.chain(description.constraints.iter().copied()).map(bound).collect())
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn components(&self) -> impl Iterator<Item = usize> {
        self.0.iter().map(|bound| bound.component)
    }

    /// The components that must keep below zero.
    pub(crate) fn negative(&self) -> impl Iterator<Item = usize> {
        self.0.iter().filter(|bound| bound.sign < 0.0).map(|bound| bound.component)
    }

    /// A component that is on the wrong side by more than its `allowance`.
    pub(crate) fn broken(&self, y: &[f64], allowance: impl Fn(usize) -> f64) -> Option<usize> {
        let holds = |&Bound { component, sign, margin }: &Bound| {
            let inside = sign * y[component] + allowance(component);
            inside > 0.0 || (inside == 0.0 && margin == 0.0)
        };
        self.0.iter().find(|bound| !holds(bound)).map(|bound| bound.component)
    }

    /// Moves each component on the wrong side to its bound, and tells `moved` by how much.
    pub(crate) fn enforce_with(&self, y: &mut [f64], mut moved: impl FnMut(usize, f64)) {
        for &Bound { component, sign, margin } in &self.0 {
            if sign * y[component] < margin {
                moved(component, sign * margin - y[component]);
                y[component] = sign * margin + 0.0;
            }
        }
    }

    /// Moves each component on the wrong side to its bound.
    pub(crate) fn enforce(&self, y: &mut [f64]) {
        self.enforce_with(y, |_, _| ());
    }

    /// Turns round the move from `y` of each component that it has taken to the wrong side.
    pub(crate) fn reflect(&self, y: &[f64], moved: &mut [f64]) {
        for &Bound { component: i, sign, margin } in &self.0 {
            if sign * moved[i] < margin {
                moved[i] = 2.0 * y[i] - moved[i];
            }
        }
    }
}
