//! The life of a run, and one call of `CVode`: steps until an output time, a root, a stop time or a
//! failure.

use std::cell::{Cell, RefCell};
use std::ffi::{c_int, c_void};
use std::rc::Rc;

use limm_core::Report;

use crate::counters::Count;
use crate::flags::*;
use crate::run::{Run, Task};
use crate::shared::{Problem, Shared};
use crate::vector::NVector;

/// limm needs tolerances of ten rounding errors. The factor that is suggested gives twice that.
const ROUNDING_MARGIN: f64 = 20.0;

pub struct Integrator {
    shared: Rc<Shared>,
    /// Borrowed for as long as limm steps, and so while any callback but the monitor runs.
    run: RefCell<Option<Run>>,
    /// The initial time, until the first call of `CVode` has started from it.
    initial_time: Cell<Option<f64>>,
    is_integrating: Cell<bool>,
}

/// Marks a call of `CVode` as under way, until it returns or panics.
struct UnderWay<'a>(&'a Cell<bool>);

impl<'a> UnderWay<'a> {
    fn mark(is_integrating: &'a Cell<bool>) -> Self {
        is_integrating.set(true);
        Self(is_integrating)
    }
}

impl Drop for UnderWay<'_> {
    fn drop(&mut self) {
        self.0.set(false);
    }
}

impl Integrator {
    pub fn new(shared: Rc<Shared>) -> Self {
        Self {
            shared,
            run: RefCell::default(),
            initial_time: Cell::default(),
            is_integrating: Cell::default(),
        }
    }

    pub fn require_idle(&self) -> Outcome {
        let message = "a callback cannot make this call; make it after CVode returns";
        require(!self.is_integrating.get(), CV_ILL_INPUT, message)
    }

    /// Takes a new problem, for which the old solver is of no use.
    pub fn set_problem(&self, problem: Problem) {
        self.run.take();
        self.shared.set_problem(problem);
    }

    /// Has the next call of `CVode` start from these initial values.
    pub fn restart(&self, t: f64, y: NVector) -> Outcome {
        self.require_idle()?;
        require(t.is_finite(), CV_ILL_INPUT, "t0 is not finite; give a time")?;
        self.shared.space()?.store_state(y)?;
        self.initial_time.set(Some(t));
        self.shared.progress().restart(t);
        self.shared.counters().clear();
        Ok(())
    }

    /// Lends the run, if one has started since the latest initialisation.
    pub fn with_run<T>(&self, action: impl FnOnce(Option<&Run>) -> Outcome<T>) -> Outcome<T> {
        let busy = "limm cannot tell this during a step; ask after CVode returns, or in a monitor";
        let run = self.run.try_borrow().map_err(|_| Failure::new(CV_ILL_INPUT, busy))?;
        action(run.as_ref().filter(|_| self.initial_time.get().is_none()))
    }

    fn with_run_mut<T>(&self, action: impl FnOnce(&mut Run) -> Outcome<T>) -> Outcome<T> {
        let missing = || Failure::new(CV_NO_MALLOC, "there is no run; call CVodeReInit");
        action(self.run.borrow_mut().as_mut().ok_or_else(missing)?)
    }

    /// What the latest solver has chosen.
    pub fn report(&self) -> Option<Report> {
        self.run.borrow().as_ref().map(|run| run.solver().report())
    }

    /// After a failure, too, `y_out` and `t_reached` hold the last good state. A monitor is given
    /// `cvode_mem`.
    pub fn integrate(
        &self,
        cvode_mem: *const c_void,
        t_out: f64,
        y_out: NVector,
        t_reached: &mut f64,
        task: Task,
    ) -> Outcome<c_int> {
        let _under_way = UnderWay::mark(&self.is_integrating);
        let space = self.shared.space()?;
        space.with_values("yout", y_out, |_| Ok(()))?;
        if let Some(t) = self.initial_time.get() {
            *t_reached = t;
            self.start(t, t_out).map_err(|failure| self.explain(space.state(), failure))?;
        }
        if task == Task::Normal && self.with_run_mut(|run| Ok(!run.lies_ahead(t_out)))? {
            let interpolate = |y: &mut [f64]| self.with_run_mut(|run| run.interpolate(t_out, 0, y));
            space
                .with_values("yout", y_out, interpolate)
                .map_err(|own| own.with_flag(CV_ILL_INPUT))?;
            *t_reached = t_out;
            return Ok(CV_SUCCESS);
        }
        self.with_run_mut(Run::begin_call)?;
        let outcome = self.march(cvode_mem, t_out, task);
        self.with_run_mut(|run| {
            *t_reached = run.solver().t();
            run.end_call(t_out)?;
            space.write("yout", y_out, run.solver().y())
        })?;
        outcome.map_err(|failure| self.explain(y_out, failure))
    }

    fn start(&self, t: f64, t_out: f64) -> Outcome {
        let run =
            Run::start(self.run.take(), &self.shared, t, t_out).map_err(|failure| match failure
                .flag
            {
                CV_REPTD_RHSFUNC_ERR => failure.with_flag(CV_FIRST_RHSFUNC_ERR),
                _ => failure,
            })?;
        self.run.replace(Some(run));
        self.initial_time.set(None);
        Ok(())
    }

    fn march(&self, cvode_mem: *const c_void, t_out: f64, task: Task) -> Outcome<c_int> {
        let steps = || self.shared.counters().get(Count::Steps) as u64;
        let before = steps();
        loop {
            let settings = self.shared.settings().clone();
            let (flag, has_stepped) = self.with_run_mut(|run| {
                run.follow(&settings, t_out, task)?;
                run.record();
                if steps() - before >= settings.max_steps && run.is_at_end_of_step() {
                    return Err(too_much_work(run.solver().t()));
                }
                let flag = run.advance(&settings, t_out, task);
                let has_stepped = run.record();
                Ok((flag?, has_stepped))
            })?;
            if let Some(monitor) = settings.monitor
                && has_stepped
                && steps().is_multiple_of(settings.monitor_frequency)
            {
                monitor(cvode_mem, self.shared.caller().user_data());
            }
            if let Some(flag) = flag {
                return Ok(flag);
            }
        }
    }

    /// Notes by how much tolerances are too tight at `y`. For CVODE a zero one is illegal input.
    fn explain(&self, y: NVector, failure: Failure) -> Failure {
        if failure.flag != CV_TOO_MUCH_ACC {
            return failure;
        }
        match self.tolerance_factor(y) {
            Ok(factor) if factor.is_finite() => {
                self.shared.progress().note_tolerance_factor(factor.max(2.0));
                failure
            }
            _ => failure.with_flag(CV_ILL_INPUT),
        }
    }

    fn tolerance_factor(&self, y: NVector) -> Outcome<f64> {
        let space = self.shared.space()?;
        let weights = space.vector()?;
        self.shared.weigh(y, weights.raw())?;
        let y = space.read("y", y)?;
        let weights = space.read("the weights", weights.raw())?;
        let squares = y.iter().zip(&weights).map(|(y, weight)| (y * weight).powi(2)).sum();
        let norm = (space.total(squares) / space.global_length()).sqrt();
        Ok(ROUNDING_MARGIN * f64::EPSILON * norm)
    }
}

fn too_much_work(t: f64) -> Failure {
    let message = format!(
        "at t = {t:?}, mxstep steps were taken before reaching tout; call again, or raise it with \
         CVodeSetMaxNumSteps"
    );
    Failure::new(CV_TOO_MUCH_WORK, message)
}
