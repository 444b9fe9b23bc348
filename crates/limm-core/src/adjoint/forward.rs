//! Running forward, and keeping as much of the run as the memory allows.
//!
//! A pass keeps its latest steps, and every so many of the earlier ones as checkpoints. Once the
//! adjoint has crossed those steps, another pass goes from the last checkpoint up to them.

use super::objective::{Objective, accept};
use super::recorder::{Recorder, TOO_LITTLE_MEMORY};
use super::trajectory::{Node, Stored, Window};
use crate::constraints::Constraints;
use crate::driver::Driver;
use crate::host::{Calls, Host};
use crate::monitor::Sighting;
use crate::system::forward::Layer;
use crate::system::layer::With;
use crate::{CallbackResult, Description, Error, InputError, Options, Reached, Stats, System};

/// The fewest states that serve.
const MIN_CAPACITY: usize = 16;

/// What the first pass has found out about the objective.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Totals {
    /// This rank's share of the terms at given times.
    pub(super) data: f64,
    pub(super) integral: f64,
    /// This rank's share of the change that one term makes if each component changes by its own size.
    pub(super) scale: f64,
}

/// The passes over one run.
pub(super) struct Forward {
    options: Options,
    /// Rounding may have taken a checkpoint across these.
    constraints: Constraints,
    end: f64,
    capacity: usize,
    checkpoints: Vec<Node>,
    /// The time at which the last window began, and the transitions before it.
    covered_from: f64,
    transitions_before: usize,
    stats: Stats,
    /// What the passes so far have seen of a dependence on time.
    forcing: Option<Sighting>,
}

/// Makes the objective's integrand the system's only one.
struct Integrand<'a, 'b> {
    objective: &'a mut Objective<'b>,
    /// That of the latest call.
    gradient: Vec<f64>,
}

impl<S: System> Layer<S> for Integrand<'_, '_> {
    fn describe(&self, description: &mut Description) {
        description.integrals = if self.objective.has_integral() { 1 } else { 0 };
    }

    fn integrands(&mut self, _: &mut S, t: f64, y: &[f64], out: &mut [f64]) -> CallbackResult {
        self.objective.integrand_at(t, y, &mut self.gradient).map(|value| out[0] = value)
    }
}

/// One pass, and what it has kept.
struct Pass<'a, 'b> {
    host: Host<With<&'a mut dyn System, Integrand<'a, 'b>>>,
    driver: Driver,
    recorder: Recorder,
}

impl Pass<'_, '_> {
    /// Goes on to `t` or to a terminal event, and shows `observer` all that it records.
    fn advance_to(&mut self, t: f64, mut observer: impl FnMut(&Self)) -> Result<Reached, Error> {
        let target = self.driver.aim(self.host.calls(), t)?;
        loop {
            let reached = self.driver.advance(self.host.calls(), &target)?;
            if let Reached::Time | Reached::End = reached {
                return Ok(reached);
            }
            observer(self);
            self.recorder.observe(self.host.calls(), &self.driver, reached);
            if reached.is_terminal(&self.host.description().events) {
                return Ok(reached);
            }
        }
    }

    /// This rank's share of the objective's term of this number, which lies at the present time.
    fn datum(&mut self, index: usize, gradient: &mut [f64]) -> Result<f64, Error> {
        let (_, integrand) = self.host.system_mut().parts_mut();
        let outcome = integrand.objective.datum_at(index, self.driver.view().y(), gradient);
        accept(self.host.calls(), outcome, gradient)
            .map_err(|cause| Error::at(self.driver.t(), cause))
    }

    /// Whether a term with this gradient reads an unknown of index 2 on this rank.
    fn reads_index_two(&self, gradient: &[f64]) -> bool {
        let components = &self.driver.integrator().model().index_two().components;
        components.iter().any(|&i| gradient[i as usize] != 0.0)
    }

    /// This rank's share of the change of a term with this gradient, if each component changes by its
    /// own size. `sizes` is work space.
    fn scale_of(&self, gradient: &[f64], sizes: &mut [f64]) -> f64 {
        self.driver.norm().typical_sizes(self.driver.view().y(), sizes);
        gradient.iter().zip(&*sizes).map(|(slope, size)| slope.abs() * size).sum()
    }
}

impl Forward {
    pub(super) fn new(
        host: &mut Calls<'_>,
        [start, end]: [f64; 2],
        y0: &[f64],
        options: &Options,
        objective: &Objective<'_>,
    ) -> Result<Self, Error> {
        let capacity = host.least(objective.capacity(host.size()) as f64);
        if capacity < MIN_CAPACITY as f64 {
            return Err(Error::from(InputError::Range {
                name: "the number of states that the memory holds",
                value: capacity,
                requirement: "at least 16",
            }));
        }
        // Without an end, nothing beyond the last datum counts.
        let last_datum =
            objective.times().last().filter(|_| end.is_infinite() && !objective.has_integral());
        Ok(Self {
            options: options.clone().for_state_alone(),
            end: last_datum.copied().unwrap_or(end).clamp(f64::MIN, f64::MAX),
            constraints: Constraints::new(host),
            capacity: capacity as usize,
            checkpoints: vec![Node {
                t: start,
                y: Stored::Double(y0.to_vec()),
                order: 1,
                transitions: 0,
                opening: None,
            }],
            covered_from: end,
            transitions_before: 0,
            stats: Stats::default(),
            forcing: None,
        })
    }

    pub(super) fn stats(&self) -> &Stats {
        &self.stats
    }

    /// Goes over the whole run, and evaluates the objective.
    pub(super) fn first_pass(
        &mut self,
        system: &mut dyn System,
        objective: &mut Objective<'_>,
    ) -> Result<(Window, Totals), Error> {
        let times = objective.times().to_vec();
        let mut pass = self.start(system, objective)?;
        let mut gradient = vec![0.0; pass.host.size()];
        let mut sizes = vec![0.0; pass.host.size()];
        let mut totals = Totals::default();
        let mut integral_scale = 0.0;
        let mut reads_index_two = false;
        let mut measured = pass.driver.t();
        for (index, &t) in times.iter().chain([&self.end]).enumerate() {
            let reached = pass.advance_to(t, |pass| {
                let integrand = pass.host.system().layer();
                if integrand.objective.has_integral() {
                    let elapsed = (pass.driver.t() - measured).abs();
                    integral_scale += elapsed * pass.scale_of(&integrand.gradient, &mut sizes);
                    measured = pass.driver.t();
                    reads_index_two |= pass.reads_index_two(&integrand.gradient);
                }
            })?;
            let is_datum = index < times.len();
            match reached {
                Reached::Event(_) if is_datum => {
                    let what = "after a terminal event, the time of a datum";
                    let from = self.checkpoints[0].t;
                    return Err(InputError::Time { what, t, from, to: pass.driver.t() }.into());
                }
                Reached::Event(event) => {
                    pass.recorder.end_at_event(pass.host.calls(), &mut pass.driver, event)?;
                }
                _ if is_datum => {
                    totals.data += pass.datum(index, &mut gradient)?;
                    reads_index_two |= pass.reads_index_two(&gradient);
                    totals.scale = totals.scale.max(pass.scale_of(&gradient, &mut sizes));
                }
                _ => {}
            }
        }
        if reads_index_two {
            log::warn!(
                "the objective reads an unknown of index 2, so its gradient is wrong if the derivatives \
                 of the constraints change with time; use forward sensitivities"
            );
        }
        totals.integral = pass.driver.view().integrals().sum();
        let window = self.finish(pass)?;
        // An integral that an event ends depends on the state even if its integrand does not.
        let by_ending = window.ending().map_or(0.0, |_| totals.integral.abs().max(1e-100));
        totals.scale += integral_scale + by_ending;
        Ok((window, totals))
    }

    /// Goes from the last checkpoint to where the last window began, unless that was the start.
    pub(super) fn repeat(
        &mut self,
        system: &mut dyn System,
        objective: &mut Objective<'_>,
    ) -> Result<Option<Window>, Error> {
        let Some(from) = self.checkpoints.last().map(|checkpoint| checkpoint.t) else {
            return Ok(None);
        };
        let to = self.covered_from;
        // A solution at rest takes no longer steps than the data are apart, so they are passed again.
        let between = |t: &f64| (from.min(to)..from.max(to)).contains(t);
        let times: Vec<_> = objective.times().iter().copied().filter(between).chain([to]).collect();
        let mut pass = self.start(system, objective)?;
        for t in times {
            pass.advance_to(t, |_| {})?;
        }
        if pass.driver.t() != to || pass.recorder.transitions() != self.transitions_before {
            return Err(TOO_LITTLE_MEMORY.into());
        }
        self.finish(pass).map(Some)
    }

    /// Begins a pass at the last checkpoint.
    fn start<'a, 'b>(
        &self,
        system: &'a mut dyn System,
        objective: &'a mut Objective<'b>,
    ) -> Result<Pass<'a, 'b>, Error> {
        let from = &self.checkpoints[self.checkpoints.len() - 1];
        let mut options = self.options.clone();
        let mut y = from.y.to_vec();
        if self.checkpoints.len() > 1 {
            self.constraints.enforce(&mut y);
            options = options.without_first_step();
        }
        let integrand = Integrand { objective, gradient: vec![0.0; y.len()] };
        let mut host = Host::new(With::new(system, integrand), y.len())?;
        let mut driver = Driver::for_adjoint(host.calls(), [from.t, self.end], &y, options)?;
        driver.expect_forcing(self.forcing);
        let room = 2 * self.capacity - self.checkpoints.iter().map(Node::weight).sum::<usize>();
        let recorder = Recorder::new(host.calls(), &driver, room, from.transitions);
        Ok(Pass { host, driver, recorder })
    }

    fn finish(&mut self, mut pass: Pass<'_, '_>) -> Result<Window, Error> {
        self.stats.add(pass.host.stats());
        self.forcing = pass.driver.integrator().forcing();
        let window =
            pass.recorder.finish(pass.host.calls(), &pass.driver, &mut self.checkpoints)?;
        self.covered_from = window.start();
        self.transitions_before = window.nodes()[0].transitions;
        Ok(window)
    }
}
