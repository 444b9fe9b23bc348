//! What an event or a discontinuity does to the derivatives of the solution.
//!
//! A change of the parameters delays the transition by `-(dg) / (dg/dt)`. The state before it changes
//! by the sensitivity plus the delay times `y'`. The reset maps that change, and the delay times the
//! new `y'` is taken off again. The adjoint goes through the transposes of the same steps.

use limm_linalg::kernels::{dot, update};

use super::variation::{Direction, Function, Variation};
use crate::host::Calls;
use crate::{Callback, Cause};

/// What sets the time of a transition.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Trigger {
    Discontinuity,
    /// `sign` is that of the function's slope, or zero on a rank where it has not crossed.
    Event {
        event: usize,
        sign: f64,
    },
}

/// The solution just before an event or a discontinuity.
#[derive(Clone, Debug)]
pub(crate) struct Transition {
    pub(crate) trigger: Trigger,
    pub(crate) t: f64,
    /// Two times close to `t`, for derivatives in time.
    pub(crate) nearby: [f64; 2],
    pub(crate) y: Vec<f64>,
    pub(crate) slope: Vec<f64>,
}

/// What a change in one direction does to a transition.
pub(crate) struct Carried {
    /// The change of the state just after the reset, at the moving time of the transition.
    pub(crate) change: Vec<f64>,
    /// The change of that time.
    pub(crate) delay: f64,
}

impl Transition {
    /// Writes the event function, summed over the ranks on which it has crossed.
    fn trigger_value(&self, host: &mut Calls<'_>, t: f64, y: &[f64], out: &mut [f64]) {
        out[0] = 0.0;
        if let Trigger::Event { event, sign } = self.trigger {
            host.call(Callback::Event, t, |system, _| {
                system.event_value(event, t, y).map(|value| out[0] = sign * value)
            });
        }
        host.sum_across(out);
    }

    /// The event whose reset changes the state, if there is one.
    fn resetting(&self, host: &Calls<'_>) -> Option<usize> {
        match self.trigger {
            Trigger::Event { event, .. } if host.description.events[event].resets => Some(event),
            _ => None,
        }
    }

    /// Writes what the reset adds to the state.
    fn kick(&self, host: &mut Calls<'_>, t: f64, y: &[f64], out: &mut [f64]) {
        out.copy_from_slice(y);
        if let Some(event) = self.resetting(host) {
            host.call(Callback::Reset, t, |system, _| system.event_reset(event, t, out));
        }
        update(out, [y], |new, [old]| new - old);
    }

    /// The derivative of a function along the solution.
    fn rate<'a>(
        &self,
        host: &mut Calls<'a>,
        variation: &mut Variation,
        function: Function<'_, 'a>,
        length: usize,
    ) -> Vec<f64> {
        let [mut rate, earlier] = self.nearby.map(|t| {
            let mut value = vec![0.0; length];
            function(host, t, &self.y, &mut value);
            value
        });
        let elapsed = self.nearby[0] - self.nearby[1];
        update(&mut rate, [&earlier], |later, [earlier]| (later - earlier) / elapsed);
        let motion = Direction { state: Some(&self.slope), parameter: None };
        variation.add(host, (self.t, &self.y), motion, function, &mut rate);
        rate
    }

    /// The rate at which the event function crosses zero. A discontinuity has none.
    fn crossing_rate(
        &self,
        host: &mut Calls<'_>,
        variation: &mut Variation,
    ) -> Result<Option<f64>, Cause> {
        let Trigger::Event { event, .. } = self.trigger else { return Ok(None) };
        let rate =
            self.rate(host, variation, &mut |h, t, y, g| self.trigger_value(h, t, y, g), 1)[0];
        host.checked([0.0])?;
        rate.recip().is_finite().then_some(Some(rate)).ok_or(Cause::Grazing { event })
    }

    /// The derivative of the state just after the reset by the time of the transition.
    fn drift(&self, host: &mut Calls<'_>, variation: &mut Variation) -> Vec<f64> {
        let kick =
            &mut |host: &mut Calls<'_>, t, y: &[f64], out: &mut [f64]| self.kick(host, t, y, out);
        let mut drift = self.rate(host, variation, kick, self.y.len());
        update(&mut drift, [&self.slope], |kick, [slope]| kick + slope);
        drift
    }

    /// Takes changes just before the transition through it.
    pub(crate) fn carry_forward<'a>(
        &self,
        host: &mut Calls<'_>,
        variation: &mut Variation,
        directions: impl Iterator<Item = Direction<'a>>,
    ) -> Result<Vec<Carried>, Cause> {
        let (at, crossing_rate) = ((self.t, &self.y[..]), self.crossing_rate(host, variation)?);
        let (drift, mut carried) = (self.drift(host, variation), Vec::new());
        for direction in directions {
            let delay = if let Some(rate) = crossing_rate {
                let mut change = [0.0];
                variation.add(
                    host,
                    at,
                    direction,
                    &mut |h, t, y, g| self.trigger_value(h, t, y, g),
                    &mut change,
                );
                -change[0] / rate
            } else {
                let mut rates = variation.parameters.switch_rates(self.t).iter();
                rates.find(|(j, _)| Some(*j) == direction.parameter).map_or(0.0, |&(_, rate)| rate)
            };
            let mut change: Vec<_> = drift.iter().map(|drift| delay * drift).collect();
            direction.state.inspect(|s| update(&mut change, [s], |change, [s]| change + s));
            variation.add(
                host,
                at,
                direction,
                &mut |h, t, y, out| self.kick(h, t, y, out),
                &mut change,
            );
            host.inspect(Callback::Reset, &change);
            carried.push(Carried { change, delay });
        }
        host.checked([0.0]).map(|_| carried)
    }

    /// Turns the gradient by the state after the transition into that by the state before it, and adds
    /// to the gradient by the parameters. `urgency` is the objective's derivative by the time of the
    /// transition, with the state after it held fixed.
    pub(super) fn carry_back(
        &self,
        host: &mut Calls<'_>,
        variation: &mut Variation,
        urgency: f64,
        [by_state, by_parameters]: [&mut [f64]; 2],
    ) -> Result<(), Cause> {
        let (at, after) = ((self.t, &self.y[..]), by_state.to_vec());
        let drift = self.drift(host, variation);
        let by_time = urgency + host.checked([dot(&after, &drift)])?[0];
        let mut add = |factor: f64, [state, parameters]: [Vec<f64>; 2]| {
            update(by_state, [&state], |sum, [term]| sum + factor * term);
            update(by_parameters, [&parameters], |sum, [term]| sum + factor * term);
        };
        if self.resetting(host).is_some() {
            let mut kick = vec![0.0; self.y.len()];
            let effect = &mut |host: &mut Calls<'_>, t, y: &[f64], out: &mut [f64]| {
                self.kick(host, t, y, &mut kick);
                out[0] = host.total([dot(&after, &kick)])[0];
            };
            add(1.0, variation.gradients(host, at, effect));
        }
        if let Some(rate) = self.crossing_rate(host, variation)? {
            let gradients =
                variation.gradients(host, at, &mut |h, t, y, g| self.trigger_value(h, t, y, g));
            add(-by_time / rate, gradients);
        } else {
            for &(j, rate) in variation.parameters.switch_rates(self.t) {
                by_parameters[j] += by_time * rate;
            }
        }
        host.inspect(Callback::Reset, by_state);
        host.checked([by_parameters.iter().sum()]).map(drop)
    }
}
