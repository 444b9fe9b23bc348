//! The types that [`ode`](crate::ode) and [`SystemExt`](crate::SystemExt) return. There is no need
//! to name them: write `impl System`.

use std::fmt;
use std::ops::{Deref, DerefMut};

use limm_linalg::Pattern;
use ndarray::ArrayViewMut2;

#[cfg(feature = "mpi")]
pub use super::across::Across;
use super::{
    CallbackError, CallbackResult, Costs, Description, Event, Jacobian, Mass, Outcome, Shift,
    ShiftedRole, ShiftedSolver, System, TimeDependence, forward,
};

/// A system that is only its `f`.
#[must_use]
#[derive(Clone)]
pub struct Ode<F>(pub(super) F);

impl<R: Outcome, F: FnMut(f64, &[f64], &mut [f64]) -> R> System for Ode<F> {
    fn rhs(&mut self, t: f64, y: &[f64], f: &mut [f64]) -> CallbackResult {
        (self.0)(t, y, f).into_result()
    }
}

impl<F> fmt::Debug for Ode<F> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Ode").finish_non_exhaustive()
    }
}

/// The system `S` with one addition. It dereferences to `S`, whose parameters so stay in reach.
#[must_use]
#[derive(Clone)]
pub struct With<S, L> {
    pub(crate) inner: S,
    pub(crate) layer: L,
}

impl<S, L> Deref for With<S, L> {
    type Target = S;

    fn deref(&self) -> &S {
        &self.inner
    }
}

impl<S, L> DerefMut for With<S, L> {
    fn deref_mut(&mut self) -> &mut S {
        &mut self.inner
    }
}

impl<S: fmt::Debug, L> fmt::Debug for With<S, L> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("With").field("inner", &self.inner).finish_non_exhaustive()
    }
}

/// A dense Jacobian.
#[derive(Clone)]
pub struct DenseJacobian<F>(pub(super) F);

impl<S: System, R: Outcome, F> System for With<S, DenseJacobian<F>>
where
    F: FnMut(f64, &[f64], ArrayViewMut2<'_, f64>) -> R,
{
    forward!(rhs, product, time, mass, shifted, events, ranks);

    fn describe(&self) -> Description {
        Description { jacobian: Jacobian::Dense, ..self.inner.describe() }
    }

    fn jacobian(&mut self, t: f64, y: &[f64], values: &mut [f64]) -> CallbackResult {
        (self.layer.0)(t, y, ArrayViewMut2::from_shape((y.len(), y.len()), values)?).into_result()
    }
}

/// A sparse Jacobian.
#[derive(Clone)]
pub struct SparseJacobian<F>(pub(super) Pattern, pub(super) F);

impl<S: System, R: Outcome, F> System for With<S, SparseJacobian<F>>
where
    F: FnMut(f64, &[f64], &mut [f64]) -> R,
{
    forward!(rhs, product, time, mass, shifted, events, ranks);

    fn describe(&self) -> Description {
        Description { jacobian: Jacobian::Sparse, ..self.inner.describe() }
    }

    fn jacobian_pattern(&self) -> Option<Pattern> {
        Some(self.layer.0.clone())
    }

    fn jacobian(&mut self, t: f64, y: &[f64], values: &mut [f64]) -> CallbackResult {
        (self.layer.1)(t, y, values).into_result()
    }
}

/// A Jacobian's pattern without values.
#[derive(Clone)]
pub struct KnownPattern(pub(super) Pattern);

impl<S: System> System for With<S, KnownPattern> {
    forward!(rhs, product, time, mass, shifted, events, ranks);

    fn describe(&self) -> Description {
        Description { jacobian: Jacobian::Pattern, ..self.inner.describe() }
    }

    fn jacobian_pattern(&self) -> Option<Pattern> {
        Some(self.layer.0.clone())
    }
}

/// A Jacobian-vector product.
#[derive(Clone)]
pub struct Product<F>(pub(super) F);

impl<S: System, R: Outcome, F> System for With<S, Product<F>>
where
    F: FnMut(f64, &[f64], &[f64], &mut [f64]) -> R,
{
    forward!(rhs, jacobian, time, mass, shifted, events, ranks);

    fn describe(&self) -> Description {
        Description { jacobian_product: true, ..self.inner.describe() }
    }

    fn jacobian_product(
        &mut self,
        t: f64,
        y: &[f64],
        v: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        (self.layer.0)(t, y, v, out).into_result()
    }
}

/// The derivative `df/dt`.
#[derive(Clone)]
pub struct TimeDerivative<F>(pub(super) F);

impl<S: System, R: Outcome, F> System for With<S, TimeDerivative<F>>
where
    F: FnMut(f64, &[f64], &mut [f64]) -> R,
{
    forward!(rhs, jacobian, product, mass, shifted, events, ranks);

    fn describe(&self) -> Description {
        Description { time: TimeDependence::Derivative, ..self.inner.describe() }
    }

    fn time_derivative(&mut self, t: f64, y: &[f64], out: &mut [f64]) -> CallbackResult {
        (self.layer.0)(t, y, out).into_result()
    }
}

/// The action of a mass matrix.
#[derive(Clone)]
pub struct MassProduct<F>(pub(super) F);

impl<S: System, R: Outcome, F> System for With<S, MassProduct<F>>
where
    F: FnMut(&[f64], &mut [f64]) -> R,
{
    forward!(rhs, jacobian, product, time, shifted, events, ranks);

    fn describe(&self) -> Description {
        Description { mass: Mass::Operator, ..self.inner.describe() }
    }

    fn mass_product(&mut self, v: &[f64], out: &mut [f64]) -> CallbackResult {
        (self.layer.0)(v, out).into_result()
    }
}

/// A preconditioner or shifted solver.
#[derive(Clone)]
pub struct Shifted<P>(pub(super) ShiftedRole, pub(super) P);

impl<S: System, P: ShiftedSolver> System for With<S, Shifted<P>> {
    forward!(rhs, jacobian, product, time, mass, events, ranks);

    fn describe(&self) -> Description {
        Description { shifted: Some(self.layer.0), ..self.inner.describe() }
    }

    fn prepare_shifted(&mut self, shift: &Shift<'_>) -> CallbackResult {
        self.layer.1.prepare(shift)
    }

    fn solve_shifted(&mut self, rhs: &[f64], x: &mut [f64]) -> CallbackResult {
        self.layer.1.solve(rhs, x)
    }
}

/// One more event.
#[derive(Clone)]
pub struct Watch<G, H> {
    pub(super) number: usize,
    pub(super) event: Event,
    pub(super) value: G,
    pub(super) reset: H,
}

impl<S: System, A: Outcome<f64>, B: Outcome, G, H> System for With<S, Watch<G, H>>
where
    G: FnMut(f64, &[f64]) -> A,
    H: FnMut(f64, &mut [f64]) -> B,
{
    forward!(rhs, jacobian, product, time, mass, shifted, ranks);

    fn describe(&self) -> Description {
        let mut description = self.inner.describe();
        description.events.push(self.layer.event);
        description
    }

    fn event_value(&mut self, event: usize, t: f64, y: &[f64]) -> Result<f64, CallbackError> {
        if event == self.layer.number {
            (self.layer.value)(t, y).into_result()
        } else {
            self.inner.event_value(event, t, y)
        }
    }

    fn event_reset(&mut self, event: usize, t: f64, y: &mut [f64]) -> CallbackResult {
        if event == self.layer.number {
            (self.layer.reset)(t, y).into_result()
        } else {
            self.inner.event_reset(event, t, y)
        }
    }
}

/// A fact that needs no callback.
#[derive(Clone)]
pub struct Declared(pub(super) Fact);

impl<S: System> System for With<S, Declared> {
    forward!(rhs, jacobian, product, time, mass, shifted, events, ranks);

    fn describe(&self) -> Description {
        let mut description = self.inner.describe();
        match &self.layer.0 {
            Fact::Autonomous => description.time = TimeDependence::Autonomous,
            Fact::ConstantJacobian => description.jacobian_constant = true,
            Fact::ApproximateJacobian => description.jacobian_approximate = true,
            Fact::Costs(costs) => description.costs = *costs,
            Fact::Mass(mass) => description.mass = mass.clone(),
            Fact::Discontinuities(times) => description.discontinuities.extend(times),
            Fact::NonNegative(components) => description.non_negative.extend(components),
        }
        description
    }
}

#[derive(Clone)]
pub(super) enum Fact {
    Autonomous,
    ConstantJacobian,
    ApproximateJacobian,
    Costs(Costs),
    Mass(Mass),
    Discontinuities(Vec<f64>),
    NonNegative(Vec<usize>),
}
