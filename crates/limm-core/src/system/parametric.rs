//! A system that is built anew from each set of parameters.

use std::ops::{Deref, DerefMut};

use super::forward::Layer;
use super::layer::With;
use super::{CallbackError, CallbackResult, Description, System};

/// The most instances that are kept. Differences by more parameters than half of this build anew.
const MAX_INSTANCES: usize = 132;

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
    let instance =
        Instance { values: values.as_ref().to_vec(), system: build(values.clone()), used: 0 };
    let instances = Instances { kept: vec![instance], current: 0, clock: 0 };
    With { inner: instances, layer: Builder { values, build } }
}

/// The systems that have been built. It stands for the current one.
pub(crate) struct Instances<S> {
    kept: Vec<Instance<S>>,
    current: usize,
    clock: u64,
}

struct Instance<S> {
    values: Vec<f64>,
    system: S,
    /// When it was last the current one.
    used: u64,
}

impl<S> Deref for Instances<S> {
    type Target = S;

    fn deref(&self) -> &S {
        &self.kept[self.current].system
    }
}

impl<S> DerefMut for Instances<S> {
    fn deref_mut(&mut self) -> &mut S {
        &mut self.kept[self.current].system
    }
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
        let Instances { kept, current, clock } = instances;
        *clock += 1;
        kept[*current].used = *clock;
        *current =
            kept.iter().position(|instance| instance.values == values).unwrap_or_else(|| {
                if kept.len() >= MAX_INSTANCES.min(2 * values.len() + 4) {
                    kept.swap_remove((0..kept.len()).min_by_key(|&i| kept[i].used).unwrap_or(0));
                }
                let system = (self.build)(self.values.clone());
                kept.push(Instance { values: values.to_vec(), system, used: *clock });
                kept.len() - 1
            });
        Ok(())
    }
}

pub(super) fn copy_parameters(values: &[f64], own: &mut [f64]) -> CallbackResult {
    if values.len() != own.len() {
        let (found, expected) = (values.len(), own.len());
        return Err(CallbackError::fatal(format!(
            "{found} parameters were given; give {expected}"
        )));
    }
    own.copy_from_slice(values);
    Ok(())
}
