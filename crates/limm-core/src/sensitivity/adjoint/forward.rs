//! Running forward, and keeping as much of the run as the memory allows.
//!
//! A pass keeps its latest steps, and every so many of the earlier ones as checkpoints. Once the
//! adjoint has crossed those steps, another pass goes from the last checkpoint up to them.

use std::ops::ControlFlow;

use super::failure;
use super::objective::Objective;
use super::trajectory::{Node, Window};
use crate::host::Calls;
use crate::sensitivity::Transition;
use crate::system::forward::Layer;
use crate::system::layer::With;
use crate::{
    Callback, CallbackResult, Description, Error, InputError, Options, Reached, Solver, Stats,
    System,
};

/// The fewest states that serve, and the fewest of them that are left to the latest steps.
const MIN_CAPACITY: usize = 16;
const MIN_WINDOW: usize = 10;

/// The steps between checkpoints at first, as a share of the free room. The rest is for the checkpoints
/// themselves, and for the short steps with which a repeat starts.
const STRIDE_SHARE: f64 = 0.6;

const TOO_LITTLE_MEMORY: InputError = InputError::Unsupported {
    what: "the run cannot be repeated from its checkpoints, since events lie too close to them",
    remedy: "raise Objective::memory, or tighten the tolerances",
};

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
            capacity: capacity as usize,
            checkpoints: vec![Node {
                t: start,
                y: y0.to_vec(),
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
            let reached = run.advance_observed(t, |run, reached| {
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
        Ok((self.finish(&run, recorder)?, totals))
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
            run.advance_observed(t, |run, reached| recorder.observe(run, reached))?;
        }
        if run.t() != to || recorder.transitions != transitions {
            return Err(TOO_LITTLE_MEMORY.into());
        }
        self.finish(&run, recorder).map(Some)
    }

    fn start<'a, 'b>(
        &self,
        system: &'a mut dyn System,
        objective: &'a mut Objective<'b>,
    ) -> Result<(Run<'a, 'b>, Recorder), Error> {
        let (from, mut options) =
            (&self.checkpoints[self.checkpoints.len() - 1], self.options.clone());
        options.first_step.take_if(|_| self.checkpoints.len() > 1);
        let layer = Integrand { objective, gradient: vec![0.0; from.y.len()] };
        let mut run =
            Solver::new(With { inner: system, layer }, [from.t, self.end], &from.y, options)?;
        run.record_transitions();
        let mut recorder = Recorder::new(self.capacity - self.checkpoints.len(), from.transitions);
        recorder.keep(from.t, run.y(), 1, None);
        Ok((run, recorder))
    }

    fn finish(&mut self, run: &Run<'_, '_>, mut recorder: Recorder) -> Result<Window, Error> {
        self.stats.add(run.stats());
        recorder.keep_present(run);
        if recorder.dropped == 0 {
            self.checkpoints.pop();
        } else {
            recorder.trim()?;
            self.checkpoints.append(&mut recorder.checkpoints);
        }
        let first = &recorder.window.nodes[0];
        self.covered = (first.t, first.transitions);
        Ok(recorder.window)
    }
}

/// Keeps the nodes of one pass within its room.
struct Recorder {
    window: Window,
    checkpoints: Vec<Node>,
    /// The vectors that it may hold, and those that the window does.
    room: usize,
    weight: usize,
    /// The nodes that have left the window, and the count at which the next becomes a checkpoint.
    dropped: usize,
    due: usize,
    stride: usize,
    transitions: usize,
}

impl Recorder {
    fn new(room: usize, transitions: usize) -> Self {
        let stride = (STRIDE_SHARE * room as f64) as usize;
        let (window, checkpoints) = Default::default();
        Self { window, checkpoints, room, weight: 0, dropped: 0, due: stride, stride, transitions }
    }

    fn observe(&mut self, run: &Run<'_, '_>, reached: Reached) -> ControlFlow<()> {
        let is_transition = match reached {
            Reached::Event(event) => run.event(event).resets,
            _ => reached == Reached::Discontinuity,
        };
        if let Some(passage) = run.passage().filter(|_| is_transition) {
            let mut transition = passage.before.clone();
            self.keep(run.t(), &std::mem::take(&mut transition.y), run.order(), None);
            self.transitions += 1;
            self.keep(run.t(), &passage.y, 1, Some(Box::new(transition)));
        } else if reached == Reached::Step || run.t() == run.last_step()[1] {
            self.keep_present(run);
        }
        ControlFlow::Continue(())
    }

    fn keep_present(&mut self, run: &Run<'_, '_>) {
        self.keep(run.t(), run.y(), run.order(), None);
    }

    /// A reset at the very end changes nothing that counts.
    fn end_at_event(&mut self, run: &Run<'_, '_>, event: usize) {
        if run.event(event).resets {
            self.window.nodes.pop_back();
            self.window.ending = run.passage().map(|passage| passage.before.clone());
        } else {
            self.window.ending = Some(run.transition_at(event));
        }
    }

    fn keep(&mut self, t: f64, y: &[f64], order: usize, opening: Option<Box<Transition>>) {
        if opening.is_none() && self.window.nodes.back().is_some_and(|last| last.t == t) {
            return;
        }
        let mut node = Node { t, y: Vec::new(), order, transitions: self.transitions, opening };
        self.weight += node.weight();
        while self.weight + self.checkpoints.len() > self.room && !self.window.nodes.is_empty() {
            node.y = self.drop_first().unwrap_or(node.y);
        }
        y.clone_into(&mut node.y);
        self.window.nodes.push_back(node);
    }

    /// Whether a pass may begin or end at the first node: no transition may be in doubt there.
    fn begins_smoothly(&self) -> bool {
        let nodes = &self.window.nodes;
        nodes.len() >= 2 && nodes.range(..2).all(|node| node.opening.is_none())
    }

    /// Drops the first node, or makes it a checkpoint. Returns its storage if that is free.
    fn drop_first(&mut self) -> Option<Vec<f64>> {
        let most = self.room.saturating_sub(MIN_WINDOW) / 2;
        let is_due = self.dropped >= self.due && most > 0 && self.begins_smoothly();
        let node = self.window.nodes.pop_front()?;
        (self.weight, self.dropped) = (self.weight - node.weight(), self.dropped + 1);
        if !is_due {
            return Some(node.y);
        }
        self.checkpoints.push(node);
        if self.checkpoints.len() > most {
            let mut is_kept = self.checkpoints.len().is_multiple_of(2);
            self.checkpoints.retain(|_| {
                is_kept = !is_kept;
                is_kept
            });
            self.stride = self.stride.saturating_mul(2);
        }
        self.due = self.dropped.saturating_add(self.stride);
        None
    }

    fn trim(&mut self) -> Result<(), InputError> {
        while !self.begins_smoothly() {
            self.window.nodes.pop_front().ok_or(TOO_LITTLE_MEMORY)?;
        }
        Ok(())
    }
}
