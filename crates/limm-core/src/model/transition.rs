//! What an event or a discontinuity does to the derivatives of the solution.
//!
//! A change of the parameters delays the transition by `-(dg) / (dg/dt)`. The state before it changes
//! by the sensitivity plus the delay times `y'`. The reset maps that change, and the delay times the
//! new `y'` is taken off again. The adjoint goes through the transposes of the same steps.

use limm_linalg::kernels::{dot, update};

use super::parameters::Parameters;
use super::variation::{Direction, Gradients, Variation};
use crate::derivatives::{Function, Sides};
use crate::host::Calls;
use crate::point::Place;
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
            Trigger::Event { event, .. } if host.description().events[event].resets => Some(event),
            _ => None,
        }
    }

    /// Writes what the reset adds to the state.
    fn state_jump(&self, host: &mut Calls<'_>, t: f64, y: &[f64], out: &mut [f64]) {
        out.copy_from_slice(y);
        if let Some(event) = self.resetting(host) {
            host.call(Callback::Reset, t, |system, _| system.event_reset(event, t, out));
        }
        update(out, [y], |new, [old]| new - old);
    }

    fn place(&self) -> Place<'_> {
        Place { t: self.t, y: &self.y }
    }

    /// The derivative of a function with so many `values` along the solution.
    fn rate<'a>(
        &self,
        host: &mut Calls<'a>,
        variation: &mut Variation,
        function: Function<'_, 'a>,
        values: usize,
    ) -> Vec<f64> {
        let mut rate = vec![0.0; values];
        let mut earlier = vec![0.0; values];
        function(host, self.nearby[0], &self.y, &mut rate);
        function(host, self.nearby[1], &self.y, &mut earlier);
        let elapsed = self.nearby[0] - self.nearby[1];
        Sides { ahead: &mut rate, behind: &earlier, rate: elapsed.recip() }.into_quotient();
        variation.add_by_state(host, function, self.place(), &self.slope, &mut rate);
        rate
    }

    /// The rate at which the event function crosses zero. A discontinuity has none.
    fn crossing_rate(
        &self,
        host: &mut Calls<'_>,
        variation: &mut Variation,
    ) -> Result<Option<f64>, Cause> {
        let Trigger::Event { event, .. } = self.trigger else { return Ok(None) };
        let rate = self.rate(host, variation, &mut self.trigger_function(), 1)[0];
        host.check()?;
        rate.recip().is_finite().then_some(Some(rate)).ok_or(Cause::Grazing { event })
    }

    fn trigger_function(&self) -> impl FnMut(&mut Calls<'_>, f64, &[f64], &mut [f64]) {
        |host, t, y, out| self.trigger_value(host, t, y, out)
    }

    fn jump_function(&self) -> impl FnMut(&mut Calls<'_>, f64, &[f64], &mut [f64]) {
        |host, t, y, out| self.state_jump(host, t, y, out)
    }

    /// The derivative of the state just after the reset by the time of the transition.
    fn state_rate(&self, host: &mut Calls<'_>, variation: &mut Variation) -> Vec<f64> {
        let mut rate = self.rate(host, variation, &mut self.jump_function(), self.y.len());
        update(&mut rate, [&self.slope], |of_jump, [slope]| of_jump + slope);
        rate
    }

    /// Takes changes just before the transition through it.
    pub(crate) fn carry_forward<'a>(
        &self,
        host: &mut Calls<'_>,
        parameters: &Parameters,
        variation: &mut Variation,
        directions: impl Iterator<Item = Direction<'a>>,
    ) -> Result<Vec<Carried>, Cause> {
        let place = self.place();
        let crossing_rate = self.crossing_rate(host, variation)?;
        let state_rate = self.state_rate(host, variation);
        let mut carried = Vec::new();
        for direction in directions {
            let delay = if let Some(rate) = crossing_rate {
                let mut change = [0.0];
                let trigger = &mut self.trigger_function();
                variation.add(host, parameters, trigger, place, direction, &mut change);
                -change[0] / rate
            } else {
                let mut rates = parameters.switch_rates(self.t).iter();
                rates.find(|(j, _)| Some(*j) == direction.parameter).map_or(0.0, |&(_, rate)| rate)
            };
            let mut change: Vec<_> = state_rate.iter().map(|rate| delay * rate).collect();
            if let Some(before) = direction.state {
                update(&mut change, [before], |change, [before]| change + before);
            }
            variation.add(
                host,
                parameters,
                &mut self.jump_function(),
                place,
                direction,
                &mut change,
            );
            host.inspect(Callback::Reset, &change);
            carried.push(Carried { change, delay });
        }
        host.check().map(|()| carried)
    }

    /// Turns the gradient by the state after the transition into that by the state before it, and adds
    /// to the gradient by the parameters. `by_delay` is the objective's derivative by the time of the
    /// transition, with the state after it held fixed.
    pub(crate) fn carry_back(
        &self,
        host: &mut Calls<'_>,
        parameters: &Parameters,
        variation: &mut Variation,
        by_delay: f64,
        by_state: &mut [f64],
        by_parameters: &mut [f64],
    ) -> Result<(), Cause> {
        let after = by_state.to_vec();
        let state_rate = self.state_rate(host, variation);
        let by_time = by_delay + host.checked([dot(&after, &state_rate)])?[0];
        let mut add = |factor: f64, gradients: Gradients| {
            update(by_state, [&gradients.by_state], |sum, [term]| sum + factor * term);
            update(by_parameters, [&gradients.by_parameters], |sum, [term]| sum + factor * term);
        };
        if self.resetting(host).is_some() {
            let mut jump = vec![0.0; self.y.len()];
            let effect = &mut |host: &mut Calls<'_>, t, y: &[f64], out: &mut [f64]| {
                self.state_jump(host, t, y, &mut jump);
                out[0] = host.total([dot(&after, &jump)])[0];
            };
            add(1.0, variation.gradients(host, parameters, effect, self.place()));
        }
        if let Some(rate) = self.crossing_rate(host, variation)? {
            let trigger = &mut self.trigger_function();
            add(-by_time / rate, variation.gradients(host, parameters, trigger, self.place()));
        } else {
            for &(j, rate) in parameters.switch_rates(self.t) {
                by_parameters[j] += by_time * rate;
            }
        }
        host.inspect(Callback::Reset, by_state);
        host.checked([by_parameters.iter().sum()]).map(drop)
    }
}
