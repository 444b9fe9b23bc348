//! The additions to a system that serve integrals, sensitivities and gradients.

use super::forward::Layer;
use super::{CallbackResult, Description, Outcome, System};

/// Some integrands, and their number.
#[derive(Clone)]
pub struct Integrands<F>(pub(super) usize, pub(super) F);

impl<S: System, R: Outcome, F: FnMut(f64, &[f64], &mut [f64]) -> R> Layer<S> for Integrands<F> {
    fn describe(&self, description: &mut Description) {
        description.integrals = self.0;
    }

    fn integrands(&mut self, _: &mut S, t: f64, y: &[f64], out: &mut [f64]) -> CallbackResult {
        (self.1)(t, y, out).into_result()
    }
}

/// The derivative of `f` by each parameter.
#[derive(Clone)]
pub struct ParameterDerivative<F>(pub(super) F);

impl<S: System, R: Outcome, F> Layer<S> for ParameterDerivative<F>
where
    F: FnMut(f64, &[f64], usize, &mut [f64]) -> R,
{
    fn describe(&self, description: &mut Description) {
        description.parameter_derivative = true;
    }

    fn parameter_derivative(
        &mut self,
        _: &mut S,
        t: f64,
        y: &[f64],
        parameter: usize,
        out: &mut [f64],
    ) -> CallbackResult {
        (self.0)(t, y, parameter, out).into_result()
    }
}

/// A product with the transpose of `df/dy`.
#[derive(Clone)]
pub struct TransposedProduct<F>(pub(super) F);

impl<S: System, R: Outcome, F> Layer<S> for TransposedProduct<F>
where
    F: FnMut(f64, &[f64], &[f64], &mut [f64]) -> R,
{
    fn describe(&self, description: &mut Description) {
        description.transposed_product = true;
    }

    fn transposed_product(
        &mut self,
        _: &mut S,
        t: f64,
        y: &[f64],
        w: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        (self.0)(t, y, w, out).into_result()
    }
}

/// A product with the transpose of `df/dp`.
#[derive(Clone)]
pub struct TransposedParameterProduct<F>(pub(super) F);

impl<S: System, R: Outcome, F> Layer<S> for TransposedParameterProduct<F>
where
    F: FnMut(f64, &[f64], &[f64], &mut [f64]) -> R,
{
    fn describe(&self, description: &mut Description) {
        description.transposed_parameter_product = true;
    }

    fn transposed_parameter_product(
        &mut self,
        _: &mut S,
        t: f64,
        y: &[f64],
        w: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        (self.0)(t, y, w, out).into_result()
    }
}
