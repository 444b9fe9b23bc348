//! The types that [`ode`](crate::ode) and [`SystemExt`](crate::SystemExt) return. There is no need
//! to name them: write `impl System`.

use std::fmt;
use std::ops::Range;

use limm_linalg::{Pattern, Species};
use ndarray::ArrayViewMut2;

#[cfg(feature = "mpi")]
pub use super::across::Across;
pub use super::forms::{Implicit, Storage};
use super::forward::Layer;
pub use super::sensitive::{
    Integrands, ParameterDerivative, TransposedParameterProduct, TransposedProduct,
};
pub use super::with::With;
use super::{
    At, CallbackError, CallbackResult, Constraint, Costs, Description, Event, Jacobian, Mass,
    Outcome, Shift, ShiftedRole, ShiftedSolver, System, TimeDependence,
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

/// A dense Jacobian.
#[derive(Clone)]
pub struct DenseJacobian<F>(pub(super) F);

impl<S: System, R: Outcome, F> Layer<S> for DenseJacobian<F>
where
    F: FnMut(f64, &[f64], ArrayViewMut2<'_, f64>) -> R,
{
    fn describe(&self, description: &mut Description) {
        description.jacobian = Jacobian::Dense;
    }

    fn jacobian(&mut self, _: &mut S, t: f64, y: &[f64], values: &mut [f64]) -> CallbackResult {
        (self.0)(t, y, ArrayViewMut2::from_shape((y.len(), y.len()), values)?).into_result()
    }

    fn jacobian_at(&mut self, inner: &mut S, at: &At<'_>, values: &mut [f64]) -> CallbackResult {
        self.jacobian(inner, at.t, at.y, values)
    }
}

/// A sparse Jacobian.
#[derive(Clone)]
pub struct SparseJacobian<F>(pub(super) Pattern, pub(super) F);

impl<S: System, R: Outcome, F> Layer<S> for SparseJacobian<F>
where
    F: FnMut(f64, &[f64], &mut [f64]) -> R,
{
    fn describe(&self, description: &mut Description) {
        description.jacobian = Jacobian::Sparse;
    }

    fn jacobian_pattern(&self, _: &S) -> Option<Pattern> {
        Some(self.0.clone())
    }

    fn jacobian(&mut self, _: &mut S, t: f64, y: &[f64], values: &mut [f64]) -> CallbackResult {
        (self.1)(t, y, values).into_result()
    }

    fn jacobian_at(&mut self, inner: &mut S, at: &At<'_>, values: &mut [f64]) -> CallbackResult {
        self.jacobian(inner, at.t, at.y, values)
    }
}

/// A Jacobian that uses `f`.
#[derive(Clone)]
pub struct JacobianAt<F>(pub(super) Pattern, pub(super) F);

impl<S: System, R: Outcome, F: FnMut(&At<'_>, &mut [f64]) -> R> Layer<S> for JacobianAt<F> {
    fn describe(&self, description: &mut Description) {
        description.jacobian = Jacobian::Sparse;
    }

    fn jacobian_pattern(&self, _: &S) -> Option<Pattern> {
        Some(self.0.clone())
    }

    fn jacobian(&mut self, inner: &mut S, t: f64, y: &[f64], values: &mut [f64]) -> CallbackResult {
        (self.1)(&At::new(t, y, &rhs_of(inner, t, y)?), values).into_result()
    }

    fn jacobian_at(&mut self, _: &mut S, at: &At<'_>, values: &mut [f64]) -> CallbackResult {
        (self.1)(at, values).into_result()
    }
}

/// `f`, for a caller other than the solver that does not have it at hand.
fn rhs_of(system: &mut impl System, t: f64, y: &[f64]) -> Result<Vec<f64>, CallbackError> {
    let mut f = vec![0.0; y.len()];
    system.rhs(t, y, &mut f).map(|()| f)
}

/// A Jacobian's pattern without values.
#[derive(Clone)]
pub struct KnownPattern(pub(super) Pattern);

impl<S: System> Layer<S> for KnownPattern {
    fn describe(&self, description: &mut Description) {
        description.jacobian = Jacobian::Pattern;
    }

    fn jacobian_pattern(&self, _: &S) -> Option<Pattern> {
        Some(self.0.clone())
    }
}

/// A Jacobian-vector product.
#[derive(Clone)]
pub struct Product<F>(pub(super) F);

impl<S: System, R: Outcome, F> Layer<S> for Product<F>
where
    F: FnMut(f64, &[f64], &[f64], &mut [f64]) -> R,
{
    fn describe(&self, description: &mut Description) {
        description.jacobian_product = true;
    }

    fn jacobian_product(
        &mut self,
        _: &mut S,
        t: f64,
        y: &[f64],
        v: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        (self.0)(t, y, v, out).into_result()
    }

    fn jacobian_product_at(
        &mut self,
        _: &mut S,
        at: &At<'_>,
        v: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        (self.0)(at.t, at.y, v, out).into_result()
    }
}

/// A Jacobian-vector product that uses `f`.
#[derive(Clone)]
pub struct ProductAt<F>(pub(super) F);

impl<S: System, R: Outcome, F: FnMut(&At<'_>, &[f64], &mut [f64]) -> R> Layer<S> for ProductAt<F> {
    fn describe(&self, description: &mut Description) {
        description.jacobian_product = true;
    }

    fn jacobian_product(
        &mut self,
        inner: &mut S,
        t: f64,
        y: &[f64],
        v: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        (self.0)(&At::new(t, y, &rhs_of(inner, t, y)?), v, out).into_result()
    }

    fn jacobian_product_at(
        &mut self,
        _: &mut S,
        at: &At<'_>,
        v: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        (self.0)(at, v, out).into_result()
    }
}

/// The derivative `df/dt`.
#[derive(Clone)]
pub struct TimeDerivative<F>(pub(super) F);

impl<S: System, R: Outcome, F: FnMut(f64, &[f64], &mut [f64]) -> R> Layer<S> for TimeDerivative<F> {
    fn describe(&self, description: &mut Description) {
        description.time = TimeDependence::Derivative;
    }

    fn time_derivative(&mut self, _: &mut S, t: f64, y: &[f64], out: &mut [f64]) -> CallbackResult {
        (self.0)(t, y, out).into_result()
    }
}

/// The action of a mass matrix.
#[derive(Clone)]
pub struct MassProduct<F>(pub(super) F);

impl<S: System, R: Outcome, F: FnMut(&[f64], &mut [f64]) -> R> Layer<S> for MassProduct<F> {
    fn describe(&self, description: &mut Description) {
        description.mass = Mass::Operator;
    }

    fn mass_product(&mut self, _: &mut S, v: &[f64], out: &mut [f64]) -> CallbackResult {
        (self.0)(v, out).into_result()
    }
}

/// A mass matrix that depends on time and state.
#[derive(Clone)]
pub struct VaryingMass<F>(pub(super) Pattern, pub(super) F);

impl<S: System, R: Outcome, F: FnMut(f64, &[f64], &mut [f64]) -> R> Layer<S> for VaryingMass<F> {
    fn describe(&self, description: &mut Description) {
        description.mass = Mass::Varying(self.0.clone());
    }

    fn varying_mass(&mut self, _: &mut S, t: f64, y: &[f64], values: &mut [f64]) -> CallbackResult {
        (self.1)(t, y, values).into_result()
    }
}

/// The action of a mass matrix that depends on time and state.
#[derive(Clone)]
pub struct VaryingMassProduct<F>(pub(super) F);

impl<S: System, R: Outcome, F> Layer<S> for VaryingMassProduct<F>
where
    F: FnMut(f64, &[f64], &[f64], &mut [f64]) -> R,
{
    fn describe(&self, description: &mut Description) {
        description.mass = Mass::VaryingOperator;
    }

    fn varying_mass_product(
        &mut self,
        _: &mut S,
        t: f64,
        y: &[f64],
        v: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        (self.0)(t, y, v, out).into_result()
    }
}

/// A preconditioner or shifted solver.
#[derive(Clone)]
pub struct Shifted<P>(pub(super) ShiftedRole, pub(super) P);

impl<S: System, P: ShiftedSolver> Layer<S> for Shifted<P> {
    fn describe(&self, description: &mut Description) {
        description.shifted = Some(self.0);
    }

    fn prepare_shifted(&mut self, _: &mut S, shift: &Shift<'_>) -> CallbackResult {
        self.1.prepare(shift)
    }

    fn solve_shifted(&mut self, _: &mut S, rhs: &[f64], x: &mut [f64]) -> CallbackResult {
        self.1.solve(rhs, x)
    }

    fn solve_shifted_at(
        &mut self,
        _: &mut S,
        shift: &Shift<'_>,
        rhs: &[f64],
        x: &mut [f64],
    ) -> CallbackResult {
        self.1.solve_at(shift, rhs, x)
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

impl<S: System, A: Outcome<f64>, B: Outcome, G, H> Layer<S> for Watch<G, H>
where
    G: FnMut(f64, &[f64]) -> A,
    H: FnMut(f64, &mut [f64]) -> B,
{
    fn describe(&self, description: &mut Description) {
        description.events.push(self.event);
    }

    fn event_value(
        &mut self,
        inner: &mut S,
        event: usize,
        t: f64,
        y: &[f64],
    ) -> Result<f64, CallbackError> {
        if event == self.number {
            (self.value)(t, y).into_result()
        } else {
            inner.event_value(event, t, y)
        }
    }

    fn event_values(
        &mut self,
        inner: &mut S,
        t: f64,
        y: &[f64],
        values: &mut [f64],
    ) -> CallbackResult {
        let own = earlier_events(inner, self.number, t, y, values)?;
        own.iter_mut()
            .try_for_each(|own| (self.value)(t, y).into_result().map(|value| *own = value))
    }

    fn event_reset(
        &mut self,
        inner: &mut S,
        event: usize,
        t: f64,
        y: &mut [f64],
    ) -> CallbackResult {
        if event == self.number {
            (self.reset)(t, y).into_result()
        } else {
            inner.event_reset(event, t, y)
        }
    }
}

/// Fills in the first `count` values, and returns the rest.
fn earlier_events<'a>(
    inner: &mut impl System,
    count: usize,
    t: f64,
    y: &[f64],
    values: &'a mut [f64],
) -> Result<&'a mut [f64], CallbackError> {
    let (earlier, own) = values.split_at_mut(count.min(values.len()));
    if count > 0 {
        inner.event_values(t, y, earlier)?;
    }
    Ok(own)
}

/// More events, whose functions come from one call.
#[derive(Clone)]
pub struct WatchAll<G> {
    pub(super) first: usize,
    pub(super) events: Vec<Event>,
    pub(super) evaluate: G,
    pub(super) values: Vec<f64>,
}

impl<S: System, R: Outcome, G: FnMut(f64, &[f64], &mut [f64]) -> R> Layer<S> for WatchAll<G> {
    fn describe(&self, description: &mut Description) {
        description.events.extend(&self.events);
    }

    fn event_value(
        &mut self,
        inner: &mut S,
        event: usize,
        t: f64,
        y: &[f64],
    ) -> Result<f64, CallbackError> {
        match event.checked_sub(self.first).filter(|&own| own < self.values.len()) {
            Some(own) => {
                (self.evaluate)(t, y, &mut self.values).into_result().map(|()| self.values[own])
            }
            None => inner.event_value(event, t, y),
        }
    }

    fn event_values(
        &mut self,
        inner: &mut S,
        t: f64,
        y: &[f64],
        values: &mut [f64],
    ) -> CallbackResult {
        (self.evaluate)(t, y, earlier_events(inner, self.first, t, y, values)?).into_result()
    }
}

/// A fact that needs no callback.
#[derive(Clone)]
pub struct Declared(pub(super) Fact);

impl<S: System> Layer<S> for Declared {
    fn describe(&self, description: &mut Description) {
        match &self.0 {
            Fact::Autonomous => description.time = TimeDependence::Autonomous,
            Fact::ConstantJacobian => description.jacobian_constant = true,
            Fact::ApproximateJacobian => description.jacobian_approximate = true,
            Fact::Costs(costs) => description.costs = *costs,
            Fact::Mass(mass) => description.mass = mass.clone(),
            Fact::Discontinuities(times) => description.discontinuities.extend(times),
            Fact::Kinks(times) => description.kinks.extend(times),
            Fact::IndexTwo(components) => description.index_two.extend(components),
            Fact::NonNegative(components) => description.non_negative.extend(components),
            Fact::Constraints(constraints) => description.constraints.extend(constraints),
            Fact::ParameterScales(scales) => description.parameter_scales.clone_from(scales),
            Fact::Species(species) => description.species = Some(*species),
            Fact::Placement(ranges) => description.placement = Some(ranges.clone()),
        }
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
    Kinks(Vec<f64>),
    IndexTwo(Vec<usize>),
    NonNegative(Vec<usize>),
    Constraints(Vec<(usize, Constraint)>),
    ParameterScales(Vec<f64>),
    Species(Species),
    Placement(Vec<Range<usize>>),
}
