//! The components that must keep to one side of zero.

use crate::host::Calls;
use crate::{Cause, Constraint};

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
pub(crate) struct Constraints {
    bounds: Vec<Bound>,
    exist_anywhere: bool,
}

impl Constraints {
    pub(crate) fn new(host: &mut Calls<'_>) -> Self {
        let description = host.description();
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
        let all = non_negative.chain(description.constraints.iter().copied());
        let bounds: Vec<_> = all.map(bound).collect();
        Self { exist_anywhere: host.any(!bounds.is_empty()), bounds }
    }

    /// Whether any rank has one.
    pub(crate) fn exist_anywhere(&self) -> bool {
        self.exist_anywhere
    }

    pub(crate) fn components(&self) -> impl Iterator<Item = usize> {
        self.bounds.iter().map(|bound| bound.component)
    }

    /// The components that must keep below zero.
    pub(crate) fn negative(&self) -> impl Iterator<Item = usize> {
        self.bounds.iter().filter(|bound| bound.sign < 0.0).map(|bound| bound.component)
    }

    /// A component that is on the wrong side by more than its `allowance`.
    pub(crate) fn broken(&self, y: &[f64], allowance: impl Fn(usize) -> f64) -> Option<usize> {
        let holds = |&Bound { component, sign, margin }: &Bound| {
            let inside = sign * y[component] + allowance(component);
            inside > 0.0 || (inside == 0.0 && margin == 0.0)
        };
        self.bounds.iter().find(|bound| !holds(bound)).map(|bound| bound.component)
    }

    /// Fails on every rank if `y` breaks a constraint by more than that component's `allowance`.
    pub(crate) fn require(
        &self,
        host: &mut Calls<'_>,
        y: &[f64],
        allowance: impl Fn(usize) -> f64,
    ) -> Result<(), Cause> {
        let broken = self.broken(y, allowance);
        if self.exist_anywhere && host.any(broken.is_some()) {
            return Err(Cause::Negative { component: host.first_named(broken) });
        }
        Ok(())
    }

    /// Moves each component on the wrong side to its bound, and tells `moved` by how much.
    pub(crate) fn enforce_with(&self, y: &mut [f64], mut moved: impl FnMut(usize, f64)) {
        for &Bound { component, sign, margin } in &self.bounds {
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
        for &Bound { component: i, sign, margin } in &self.bounds {
            if sign * moved[i] < margin {
                moved[i] = 2.0 * y[i] - moved[i];
            }
        }
    }
}
