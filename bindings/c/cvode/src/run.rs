//! A solver that follows the program's settings, and steps as CVODE would.

use std::ffi::c_int;
use std::ops::ControlFlow;
use std::rc::Rc;
use std::sync::LazyLock;

use limm_core::{
    CallbackResult, Crossing, Family, LinearSolver, MethodSet, Options, Reached, Solver, Stats,
    Tolerance,
};

use crate::counters::Count;
use crate::flags::*;
use crate::roots::RootWatch;
use crate::settings::{Limits, Settings, Tolerances};
use crate::shared::Shared;
use crate::structure::Shape;
use crate::system::Program;
use crate::vector::View;

static HIGHEST_ORDER: LazyLock<usize> =
    LazyLock::new(|| MethodSet::recommended(Family::LimmW).max_order());

/// GMRES's restart length with the program's preconditioner.
const RESTART: usize = 30;

/// By how many rounding errors a time may lie outside the latest step.
const TIME_FUZZ: f64 = 100.0;

#[derive(Clone, Copy, PartialEq)]
pub enum Task {
    Normal,
    OneStep,
}

/// A solver, and the settings that it has been given.
pub struct Run {
    shared: Rc<Shared>,
    solver: Solver<Program>,
    roots: RootWatch,
    /// 1 forward in time, -1 backward.
    direction: f64,
    shape: Shape,
    tolerances: Tolerances,
    limits: Limits,
    first_step: f64,
    stop: Option<f64>,
    /// The statistics that the counters already hold.
    counted: Stats,
    /// limm reports simultaneous roots one by one, and CVODE at once.
    latest_root: Option<f64>,
}

/// The program's weight function.
struct Weigher {
    shared: Rc<Shared>,
    y: View,
    weights: View,
}

// SAFETY: every clone of the `Rc` lives in one `Memory`, which one thread uses at a time.
unsafe impl Send for Weigher {}

impl Weigher {
    fn weigh(&self, y: &[f64], weights: &mut [f64]) -> CallbackResult {
        Ok(self.shared.weigh(self.y.of(y), self.weights.of_mut(weights))?)
    }
}

impl Run {
    /// A `first_step` of zero leaves its size to the solver.
    fn new(
        shared: &Rc<Shared>,
        t: f64,
        y: &[f64],
        direction: f64,
        first_step: f64,
    ) -> Outcome<Self> {
        let settings = shared.settings().clone();
        let tolerances = shared.tolerances()?;
        let limits = settings.limits;
        // An empty span would not tell the direction of time.
        let stop = settings.stop.filter(|&stop| stop != t);
        let (rtol, atol) = match &tolerances {
            Tolerances::Scalar { rtol, atol } => (*rtol, Tolerance::from(*atol)),
            Tolerances::Vector { rtol, atol } => (*rtol, Tolerance::from(&atol[..])),
            // These serve only until the function is set below.
            Tolerances::Function(_) => (1e-3, Tolerance::from(1.0)),
        };
        let mut options = Options::new()
            .tolerances(rtol, atol)
            .min_step(limits.min_step)
            .max_step(limits.max_step)
            .max_order(max_order(shared, limits));
        if first_step != 0.0 {
            options = options.first_step(first_step.abs());
        }
        let program = Program::new(shared, &settings.structure, t, y)?;
        // Such a program has declared itself stiff, so explicit steps are not worth trying.
        if program.is_preconditioned() {
            options = options.linear_solver(LinearSolver::Gmres { restart: RESTART });
        }
        let solver = Solver::new(program, [t, end(stop, direction)], y, options)?;
        let mut run = Self {
            shared: Rc::clone(shared),
            solver,
            roots: RootWatch::new(t),
            direction,
            shape: settings.structure.shape(),
            tolerances,
            limits,
            first_step,
            stop,
            counted: Stats::default(),
            latest_root: None,
        };
        if let Tolerances::Function(_) = run.tolerances {
            run.set_tolerances(run.tolerances.clone())?;
        }
        Ok(run)
    }

    /// The run from the initial values, with what the old solver has learnt if that still fits.
    pub fn start(old: Option<Self>, shared: &Rc<Shared>, t: f64, t_out: f64) -> Outcome<Self> {
        let direction = (t_out - t).signum();
        let space = shared.space()?;
        let settings = shared.settings().clone();
        let apart =
            t_out != t && (t_out - t).abs() >= 2.0 * f64::EPSILON * t.abs().max(t_out.abs());
        require(apart, CV_TOO_CLOSE, "tout is too close to t0 to tell the direction of time")?;
        let ahead = settings.stop.is_none_or(|stop| direction * (stop - t) > 0.0);
        require(ahead, CV_ILL_INPUT, "the stop time does not lie ahead of t0; set a later one")?;
        let agrees = direction * settings.first_step >= 0.0;
        require(agrees, CV_ILL_INPUT, "the initial step leads away from tout; change its sign")?;
        let y = space.read("y0", space.state())?;
        let Some(mut run) = old.filter(|run| run.can_start_again(&settings)) else {
            return Self::new(shared, t, &y, direction, settings.first_step);
        };
        run.set_limits(settings.limits)?;
        run.solver.restart([t, end(settings.stop, direction)], &y)?;
        Ok(Self {
            roots: RootWatch::new(t),
            direction,
            stop: settings.stop,
            counted: Stats::default(),
            latest_root: None,
            ..run
        })
    }

    pub fn solver(&self) -> &Solver<Program> {
        &self.solver
    }

    fn has_same_system(&self, settings: &Settings) -> bool {
        self.shape == settings.structure.shape() && !self.solver.system().is_outgrown()
    }

    fn can_start_again(&self, settings: &Settings) -> bool {
        self.has_same_system(settings)
            && self.first_step == settings.first_step
            && Some(&self.tolerances) == settings.tolerances.as_ref()
    }

    fn set_tolerances(&mut self, tolerances: Tolerances) -> Outcome {
        match &tolerances {
            Tolerances::Scalar { rtol, atol } => self.solver.set_tolerances(*rtol, *atol)?,
            Tolerances::Vector { rtol, atol } => self.solver.set_tolerances(*rtol, &atol[..])?,
            Tolerances::Function(_) => {
                let shared = Rc::clone(&self.shared);
                let space = shared.space()?;
                let weigher = Weigher { shared, y: space.view()?, weights: space.view()? };
                self.solver.set_error_weights(move |y, weights| weigher.weigh(y, weights))?;
            }
        }
        self.tolerances = tolerances;
        Ok(())
    }

    fn set_limits(&mut self, limits: Limits) -> Outcome {
        if limits != self.limits {
            self.solver.set_step_limits(limits.min_step, limits.max_step)?;
            self.solver.set_max_order(max_order(&self.shared, limits))?;
            self.limits = limits;
        }
        Ok(())
    }

    /// Starts afresh if the program has changed what its root functions read since `CVode` last
    /// returned, as with the next threshold.
    pub fn begin_call(&mut self) -> Outcome {
        if self.roots.read(&self.shared, self.solver.t(), self.solver.y())? {
            self.solver.system_mut();
        }
        Ok(())
    }

    /// Notes what the next call compares with.
    pub fn end_call(&mut self, t_out: f64) -> Outcome {
        if self.solver.t() == t_out {
            self.roots.note_output(t_out);
        }
        self.roots.read(&self.shared, self.solver.t(), self.solver.y())?;
        Ok(())
    }

    /// The program's limits, with steps short enough to find the roots that CVODE would.
    fn limits_towards(&self, settings: &Settings, t_out: f64, task: Task) -> Limits {
        let mut limits = settings.limits;
        if task == Task::Normal && settings.structure.root_count() > 0 {
            let longest = self.roots.longest_step(t_out).max(limits.min_step);
            limits.max_step = limits.max_step.min(longest);
        }
        limits
    }

    /// Takes up whatever the program has set since the last step.
    pub fn follow(&mut self, settings: &Settings, t_out: f64, task: Task) -> Outcome {
        let t = self.solver.t();
        let limits = self.limits_towards(settings, t_out, task);
        let stop = settings.stop;
        let ahead = stop.is_none_or(|stop| self.direction * (stop - t) >= 0.0);
        require(ahead, CV_ILL_INPUT, "the stop time lies behind the solution; set a later one")?;
        if !self.has_same_system(settings) {
            *self = Self::new(&self.shared, t, self.solver.y(), self.direction, 0.0)?;
        }
        if let Some(tolerances) = &settings.tolerances
            && *tolerances != self.tolerances
        {
            self.set_tolerances(tolerances.clone())?;
        }
        self.set_limits(limits)?;
        if stop != self.stop {
            self.solver.set_end(end(stop, self.direction))?;
            self.stop = stop;
        }
        Ok(())
    }

    /// Brings the counters and the position up to date. Tells whether a step has been taken.
    pub fn record(&mut self) -> bool {
        let stats = *self.solver.stats();
        let has_stepped = stats.steps > self.counted.steps;
        self.shared.counters().add_between(&self.counted, &stats);
        self.counted = stats;
        let [from, to] = self.solver.last_step();
        let progress = self.shared.progress();
        if has_stepped {
            progress.note_last_step(to - from, self.solver.order());
        }
        let next_step = self.direction * self.solver.next_step_size();
        progress.note_next_step(to, next_step, self.solver.next_order());
        has_stepped
    }

    /// Goes on by at most one step. Gives the flag for the program, if `CVode` is to return.
    pub fn advance(
        &mut self,
        settings: &Settings,
        t_out: f64,
        task: Task,
    ) -> Outcome<Option<c_int>> {
        let limit = end(self.stop, self.direction);
        let target = if self.direction * (t_out - limit) > 0.0 { limit } else { t_out };
        // As in CVODE, a single step heeds the output time only as the scale of the first.
        let is_first = self.shared.counters().get(Count::Steps) == 0 && self.lies_ahead(target);
        let reached = if task == Task::Normal || is_first {
            self.solver.advance_observed(target, |_, _| ControlFlow::Break(()))?
        } else {
            self.solver.step()?
        };
        let t = self.solver.t();
        Ok(match reached {
            Reached::Event(_) => self.note_roots(settings).then_some(CV_ROOT_RETURN),
            _ if Some(t) == self.stop => {
                self.shared.settings_mut().stop = None;
                Some(CV_TSTOP_RETURN)
            }
            Reached::Time if task == Task::OneStep => None,
            Reached::Time | Reached::End => Some(CV_SUCCESS),
            _ => (task == Task::OneStep || t == t_out).then_some(CV_SUCCESS),
        })
    }

    pub fn is_at_end_of_step(&self) -> bool {
        self.solver.t() == self.solver.last_step()[1]
    }

    pub fn lies_ahead(&self, t: f64) -> bool {
        self.direction * (t - self.solver.t()) > 0.0
    }

    /// Notes the roots at the present time. Tells whether one is new, and in a direction that counts.
    fn note_roots(&mut self, settings: &Settings) -> bool {
        if self.latest_root.replace(self.solver.t()) == Some(self.solver.t()) {
            return false;
        }
        for (root, wanted) in settings.structure.root_directions().iter().enumerate() {
            let sign = match self.solver.crossing(root) {
                Some(Crossing::Rising) => 1,
                Some(_) => -1,
                None => 0,
            };
            let is_unwanted = sign * wanted.signum() < 0;
            self.shared.note_root(root, if is_unwanted { 0 } else { sign });
        }
        self.shared.roots_found().iter().any(|&sign| sign != 0)
    }

    /// Writes a derivative of the solution at a time within the latest step.
    pub fn interpolate(&self, t: f64, derivative: usize, out: &mut [f64]) -> Outcome {
        let [from, to] = self.solver.last_step();
        let inside = t.clamp(from.min(to), from.max(to));
        if !((t - inside).abs() <= TIME_FUZZ * f64::EPSILON * (to.abs() + (to - from).abs())) {
            let message = format!("t = {t:?} is outside the latest step, from {from:?} to {to:?}");
            return Err(Failure::new(CV_BAD_T, message));
        }
        match derivative {
            0 => self.solver.interpolate(inside, out)?,
            1 => self.solver.interpolate_derivative(inside, out)?,
            _ => self.solver.polynomial()?.derivative(derivative, inside, out)?,
        }
        Ok(())
    }
}

fn max_order(shared: &Shared, limits: Limits) -> usize {
    limits.max_order.min(shared.order_limit()).min(*HIGHEST_ORDER)
}

fn end(stop: Option<f64>, direction: f64) -> f64 {
    stop.unwrap_or(direction * f64::INFINITY)
}
