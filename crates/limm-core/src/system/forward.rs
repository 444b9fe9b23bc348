//! The one list of [`System`]'s methods from which every forwarding implementation is made.

use limm_linalg::Pattern;
#[cfg(feature = "mpi")]
use mpi::traits::Communicator;

use super::instances::Instances;
use super::with::With;
use super::{At, CallbackError, CallbackResult, Description, Shift, System};

macro_rules! forward {
    ($(fn $method:ident($($name:ident: $kind:ty),*) -> $result:ty;)*) => {
        /// One addition to a system `S`. What it does not replace goes to `inner`. It is not
        /// part of the stable interface.
        #[allow(missing_docs, reason = "the methods are those of `System`")]
        pub trait Layer<S: System> {
            fn describe(&self, _description: &mut Description) {}

            fn jacobian_pattern(&self, inner: &S) -> Option<Pattern> {
                inner.jacobian_pattern()
            }

            #[cfg(feature = "mpi")]
            fn communicator<'a>(&'a self, inner: &'a S) -> Option<&'a dyn Communicator> {
                inner.communicator()
            }

            $(fn $method(&mut self, inner: &mut S, $($name: $kind),*) -> $result {
                inner.$method($($name),*)
            })*
        }

        impl<S: System, L: Layer<S>> System for With<S, L> {
            fn describe(&self) -> Description {
                let mut description = (**self).describe();
                self.layer().describe(&mut description);
                description
            }

            fn jacobian_pattern(&self) -> Option<Pattern> {
                self.layer().jacobian_pattern(self)
            }

            #[cfg(feature = "mpi")]
            fn communicator(&self) -> Option<&dyn Communicator> {
                self.layer().communicator(self)
            }

            $(fn $method(&mut self, $($name: $kind),*) -> $result {
                let (inner, layer) = self.parts_mut();
                layer.$method(inner, $($name),*)
            })*
        }

        forward!(@pointer &mut S, (?Sized); $($method($($name: $kind),*) -> $result;)*);
        forward!(@pointer Instances<S>, (Sized); $($method($($name: $kind),*) -> $result;)*);
        forward!(@pointer Box<S>, (?Sized); $($method($($name: $kind),*) -> $result;)*);
    };
    (@pointer $pointer:ty, ($($size:tt)*); $($method:ident($($name:ident: $kind:ty),*) -> $result:ty;)*) => {
        impl<S: System + $($size)*> System for $pointer {
            fn describe(&self) -> Description {
                (**self).describe()
            }

            fn jacobian_pattern(&self) -> Option<Pattern> {
                (**self).jacobian_pattern()
            }

            #[cfg(feature = "mpi")]
            fn communicator(&self) -> Option<&dyn Communicator> {
                (**self).communicator()
            }

            $(fn $method(&mut self, $($name: $kind),*) -> $result {
                (**self).$method($($name),*)
            })*
        }
    };
}

/// The system `inner` with this addition.
#[cfg(feature = "internals")]
pub fn layered<S: System, L: Layer<S>>(inner: S, layer: L) -> With<S, L> {
    With::new(inner, layer)
}

forward! {
    fn rhs(t: f64, y: &[f64], f: &mut [f64]) -> CallbackResult;
    fn jacobian(t: f64, y: &[f64], values: &mut [f64]) -> CallbackResult;
    fn jacobian_at(at: &At<'_>, values: &mut [f64]) -> CallbackResult;
    fn jacobian_product(t: f64, y: &[f64], v: &[f64], out: &mut [f64]) -> CallbackResult;
    fn jacobian_product_at(at: &At<'_>, v: &[f64], out: &mut [f64]) -> CallbackResult;
    fn time_derivative(t: f64, y: &[f64], out: &mut [f64]) -> CallbackResult;
    fn mass_product(v: &[f64], out: &mut [f64]) -> CallbackResult;
    fn varying_mass(t: f64, y: &[f64], values: &mut [f64]) -> CallbackResult;
    fn varying_mass_product(t: f64, y: &[f64], v: &[f64], out: &mut [f64]) -> CallbackResult;
    fn prepare_shifted(shift: &Shift<'_>) -> CallbackResult;
    fn solve_shifted(rhs: &[f64], x: &mut [f64]) -> CallbackResult;
    fn solve_shifted_at(shift: &Shift<'_>, rhs: &[f64], x: &mut [f64]) -> CallbackResult;
    fn event_value(event: usize, t: f64, y: &[f64]) -> Result<f64, CallbackError>;
    fn event_values(t: f64, y: &[f64], values: &mut [f64]) -> CallbackResult;
    fn event_reset(event: usize, t: f64, y: &mut [f64]) -> CallbackResult;
    fn sum_across(sums: &mut [f64]) -> ();
    fn set_parameters(values: &[f64]) -> CallbackResult;
    fn parameter_derivative(t: f64, y: &[f64], parameter: usize, out: &mut [f64]) -> CallbackResult;
    fn transposed_product(t: f64, y: &[f64], w: &[f64], out: &mut [f64]) -> CallbackResult;
    fn transposed_parameter_product(t: f64, y: &[f64], w: &[f64], out: &mut [f64]) -> CallbackResult;
    fn integrands(t: f64, y: &[f64], out: &mut [f64]) -> CallbackResult;
    fn storage(t: f64, y: &[f64], q: &mut [f64]) -> CallbackResult;
    fn residual(t: f64, y: &[f64], slope: &[f64], out: &mut [f64]) -> CallbackResult;
}
