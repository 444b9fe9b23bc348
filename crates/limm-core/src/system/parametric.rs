//! A system that is built anew from each set of parameters.

use super::forward::Layer;
use super::instances::Instances;
use super::with::With;
use super::{CallbackError, CallbackResult, Description, System};

/// The system that `build` makes from these parameters. Anything in it may depend on them: `f`, its
/// derivatives, the integrands, the events and their resets, and the times of discontinuities.
///
/// `values` is an array or a `Vec`. For differences, `build` is also called with values a little to
/// either side, and those systems are kept for the run.
///
/// ```
/// use limm_core::{ode, sensitivity::parametric};
///
/// let decay = parametric([0.5, 2.0], |[rate, source]| {
///     ode(move |_, y, f| f[0] = source - rate * y[0])
/// });
/// ```
pub fn parametric<P, S>(values: P, mut build: impl FnMut(P) -> S) -> impl System
where
    P: AsRef<[f64]> + AsMut<[f64]> + Clone,
    S: System,
{
    let instances = Instances::new(values.as_ref(), build(values.clone()));
    With::new(instances, Builder { values, build })
}

struct Builder<P, B> {
    values: P,
    build: B,
}

impl<P, S, B> Layer<Instances<S>> for Builder<P, B>
where
    P: AsRef<[f64]> + AsMut<[f64]> + Clone,
    S: System,
    B: FnMut(P) -> S,
{
    fn describe(&self, description: &mut Description) {
        description.parameters = self.values.as_ref().to_vec();
    }

    fn set_parameters(&mut self, instances: &mut Instances<S>, values: &[f64]) -> CallbackResult {
        copy_parameters(values, self.values.as_mut())?;
        instances.select(values, || (self.build)(self.values.clone()));
        Ok(())
    }
}

pub(super) fn copy_parameters(values: &[f64], own: &mut [f64]) -> CallbackResult {
    if values.len() != own.len() {
        let found = values.len();
        let expected = own.len();
        return Err(CallbackError::fatal(format!(
            "{found} parameters were given; give {expected}"
        )));
    }
    own.copy_from_slice(values);
    Ok(())
}
