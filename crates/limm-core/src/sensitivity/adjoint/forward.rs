//! Running forward, and keeping as much of the run as the memory allows.
//!
//! A pass keeps its latest steps, and every so many of the earlier ones as checkpoints. Once the
//! adjoint has crossed those steps, another pass goes from the last checkpoint up to them.

use super::failure;
use super::objective::Objective;
use super::recorder::{Recorder, TOO_LITTLE_MEMORY};
use super::trajectory::{Node, Stored, Window};
use crate::constraints::Constraints;
use crate::host::Calls;
use crate::system::forward::Layer;
use crate::system::layer::With;
use crate::{
    Callback, CallbackResult, Description, Error, InputError, Options, Reached, Solver, Stats,
    System,
};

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
    covered: (f64, usize),
    pub(super) stats: Stats,
}

/// Makes the objective's integrand the system's only one.
struct Integrand<'a, 'b> {
    objective: &'a mut Objective<'b>,
    /// That of the latest call.
    gradient: Vec<f64>,
}

impl<S: System> Layer<S> for Integrand<'_, '_> {
    fn describe(&self, description: &mut Description) {
        description.integrals = usize::from(self.objective.has_integral());
    }

    fn integrands(&mut self, _: &mut S, t: f64, y: &[f64], out: &mut [f64]) -> CallbackResult {
        self.objective.integrand_at(t, y, &mut self.gradient).map(|value| out[0] = value)
    }
}

type Run<'a, 'b> = Solver<With<&'a mut dyn System, Integrand<'a, 'b>>>;

impl Forward {
    pub(super) fn new(
        host: &mut Calls<'_>,
        [start, end]: [f64; 2],
        y0: &[f64],
        options: &Options,
        objective: &Objective<'_>,
    ) -> Result<Self, Error> {
        let capacity = -host.largest(-(objective.capacity(host.size) as f64));
        if capacity < MIN_CAPACITY as f64 {
            let (name, requirement) = ("the number of states that the memory holds", "at least 16");
            return Err(InputError::Range { name, value: capacity, requirement }.into());
        }
        // Without an end, nothing beyond the last datum counts.
        let last_datum =
            objective.times.last().filter(|_| end.is_infinite() && !objective.has_integral());
        Ok(Self {
            options: Options { estimates_error: false, ..options.clone() }.sensitivities([]),
            end: last_datum.copied().unwrap_or(end).clamp(f64::MIN, f64::MAX),
            constraints: host.constraints.clone(),
            capacity: capacity as usize,
            checkpoints: vec![Node {
                t: start,
                y: Stored::Double(y0.to_vec()),
                order: 1,
                transitions: 0,
                opening: None,
            }],
            covered: (end, 0),
            stats: Stats::default(),
        })
    }

    /// Goes over the whole run, and evaluates the objective.
    pub(super) fn first_pass(
        &mut self,
        system: &mut dyn System,
        objective: &mut Objective<'_>,
    ) -> Result<(Window, Totals), Error> {
        let (times, mut totals) = (objective.times.clone(), Totals::default());
        let (mut run, mut recorder) = self.start(system, objective)?;
        let [mut gradient, mut sizes] = [(); 2].map(|()| vec![0.0; run.y().len()]);
        let mut measure = |run: &Run<'_, '_>, gradient: &[f64]| {
            run.typical_sizes(&mut sizes);
            gradient.iter().zip(&sizes).map(|(slope, size)| slope.abs() * size).sum::<f64>()
        };
        let (mut integral_scale, mut measured) = (0.0, run.t());
        for (index, &t) in times.iter().chain([&self.end]).enumerate() {
            let reached = run.advance_with(t, |run, reached| {
                let Integrand { objective, gradient } = &run.system().layer;
                if objective.has_integral() {
                    integral_scale += (run.t() - measured).abs() * measure(run, gradient);
                    measured = run.t();
                }
                recorder.observe(run, reached)
            })?;
            if let Reached::Event(event) = reached {
                times.get(index).map_or(Ok(()), |&t| {
                    let (from, to) = (self.checkpoints[0].t, run.t());
                    Err(InputError::Time {
                        what: "after a terminal event, the time of a datum",
                        t,
                        from,
                        to,
                    })
                })?;
                recorder.end_at_event(&run, event);
            } else if index < times.len() {
                let value = run.call(Callback::Objective, &mut gradient, |system, y, gradient| {
                    system.layer.objective.datum_at(index, y, gradient)
                });
                totals.data += value.map_err(|cause| failure(t, cause))?;
                totals.scale = totals.scale.max(measure(&run, &gradient));
            }
        }
        totals.integral = run.integrals().sum();
        // An integral that an event ends depends on the state even if its integrand does not.
        let by_ending = recorder.window.ending.as_ref().map(|_| totals.integral.abs().max(1e-100));
        totals.scale += integral_scale + by_ending.unwrap_or(0.0);
        Ok((self.finish(&mut run, recorder)?, totals))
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
        let (to, transitions) = self.covered;
        // A solution at rest takes no longer steps than the data are apart, so they are passed again.
        let between = |t: &f64| (from.min(to)..from.max(to)).contains(t);
        let times: Vec<_> = objective.times.iter().copied().filter(between).chain([to]).collect();
        let (mut run, mut recorder) = self.start(system, objective)?;
        for t in times {
            run.advance_with(t, |run, reached| recorder.observe(run, reached))?;
        }
        if run.t() != to || recorder.transitions != transitions {
            return Err(TOO_LITTLE_MEMORY.into());
        }
        self.finish(&mut run, recorder).map(Some)
    }

    fn start<'a, 'b>(
        &self,
        system: &'a mut dyn System,
        objective: &'a mut Objective<'b>,
    ) -> Result<(Run<'a, 'b>, Recorder), Error> {
        let (from, mut options) =
            (&self.checkpoints[self.checkpoints.len() - 1], self.options.clone());
        let mut y = from.y.to_vec();
        if self.checkpoints.len() > 1 {
            self.constraints.enforce(&mut y);
            options.first_step = None;
        }
        let layer = Integrand { objective, gradient: vec![0.0; y.len()] };
        let mut run = Solver::new(With { inner: system, layer }, [from.t, self.end], &y, options)?;
        run.record_transitions();
        let room = 2 * self.capacity - self.checkpoints.iter().map(Node::weight).sum::<usize>();
        let recorder = Recorder::new(&mut run, room, from.transitions);
        Ok((run, recorder))
    }

    fn finish(&mut self, run: &mut Run<'_, '_>, recorder: Recorder) -> Result<Window, Error> {
        self.stats.add(run.stats());
        let window = recorder.finish(run, &mut self.checkpoints)?;
        self.covered = (window.nodes[0].t, window.nodes[0].transitions);
        Ok(window)
    }
}
