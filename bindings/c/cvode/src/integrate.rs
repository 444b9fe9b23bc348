//! One call of `CVode`: steps until an output time, a root, a stop time or a failure.

use std::ffi::c_int;

use crate::counters::Count;
use crate::flags::*;
use crate::memory::{Memory, Position, Shared};
use crate::run::{Run, Task};
use crate::vector::NVector;

/// limm needs tolerances of ten rounding errors. The factor that is suggested gives twice that.
const ROUNDING_MARGIN: f64 = 20.0;

/// After a failure, too, `y_out` and `t_reached` hold the last good state.
pub fn integrate(
    memory: &Memory,
    t_out: f64,
    y_out: NVector,
    t_reached: &mut f64,
    task: Task,
) -> Outcome<c_int> {
    let (shared, space) = (&memory.shared, memory.shared.space()?);
    space.with_values("yout", y_out, |_| Ok(()))?;
    if let Some(t) = shared.start.get() {
        *t_reached = t;
        let started = Run::start(memory.run.take(), shared, t, t_out).map_err(|failure| {
            let is_first = failure.flag == CV_REPTD_RHSFUNC_ERR;
            let flag = if is_first { CV_FIRST_RHSFUNC_ERR } else { failure.flag };
            explain(shared, space.state.raw, failure.with_flag(flag))
        });
        memory.run.replace(Some(started?));
        shared.start.set(None);
    }
    if task == Task::Normal && with_run(memory, |run| Ok(!run.lies_ahead(t_out)))? {
        let interpolate = |y: &mut [f64]| with_run(memory, |run| run.interpolate(t_out, 0, y));
        space.with_values("yout", y_out, interpolate).map_err(|own| own.with_flag(CV_ILL_INPUT))?;
        *t_reached = t_out;
        return Ok(CV_SUCCESS);
    }
    with_run(memory, |run| {
        // The program may have changed what its root functions read, as with the next threshold.
        if run.roots.read(shared, run.solver.t(), run.solver.y())? {
            run.solver.system_mut();
        }
        Ok(())
    })?;
    let outcome = march(memory, t_out, task);
    with_run(memory, |run| {
        *t_reached = run.solver.t();
        if *t_reached == t_out {
            run.roots.note_output(t_out);
        }
        run.roots.read(shared, run.solver.t(), run.solver.y())?;
        space.write("yout", y_out, run.solver.y())
    })?;
    outcome.map_err(|failure| explain(shared, y_out, failure))
}

fn with_run<T>(memory: &Memory, action: impl FnOnce(&mut Run) -> Outcome<T>) -> Outcome<T> {
    let missing = || Failure::new(CV_NO_MALLOC, "there is no run; call CVodeReInit");
    action(memory.run.borrow_mut().as_mut().ok_or_else(missing)?)
}

fn march(memory: &Memory, t_out: f64, task: Task) -> Outcome<c_int> {
    let shared = &memory.shared;
    let steps = || shared.counters.get(Count::Steps) as u64;
    let before = steps();
    loop {
        let mut settings = shared.settings.borrow().clone();
        let (flag, has_stepped) = with_run(memory, |run| {
            if task == Task::Normal && !settings.root_directions.is_empty() {
                let limits = &mut settings.limits;
                let longest = run.roots.longest_step(t_out).max(limits.min_step);
                limits.max_step = limits.max_step.min(longest);
            }
            run.follow(shared, &settings)?;
            run.record(shared);
            let t = run.solver.t();
            if steps() - before >= settings.max_steps && t == run.solver.last_step()[1] {
                let message = format!(
                    "at t = {t:?}, mxstep steps were taken before reaching tout; call again, or \
                     raise it with CVodeSetMaxNumSteps"
                );
                return Err(Failure::new(CV_TOO_MUCH_WORK, message));
            }
            let flag = run.advance(shared, &settings, t_out, task);
            let has_stepped = run.record(shared);
            Ok((flag?, has_stepped))
        })?;
        if let Some(monitor) = settings.monitor
            && has_stepped
            && steps().is_multiple_of(settings.monitor_frequency)
        {
            monitor(std::ptr::from_ref(memory).cast(), shared.user_data.get());
        }
        if let Some(flag) = flag {
            return Ok(flag);
        }
    }
}

/// Works out by how much tolerances are too tight at `y`. For CVODE a zero one is illegal input.
fn explain(shared: &Shared, y: NVector, failure: Failure) -> Failure {
    let factor = || {
        let space = shared.space()?;
        let weights = space.vector()?;
        shared.weigh(y, weights.raw)?;
        let (y, weights) = (space.read("y", y)?, space.read("the weights", weights.raw)?);
        let squares = y.iter().zip(&weights).map(|(y, weight)| (y * weight).powi(2)).sum();
        let norm = (space.total(squares) / space.global_length).sqrt();
        Outcome::Ok(ROUNDING_MARGIN * f64::EPSILON * norm)
    };
    if failure.flag != CV_TOO_MUCH_ACC {
        return failure;
    }
    match factor() {
        Ok(factor) if factor.is_finite() => {
            let tolerance_factor = factor.max(2.0);
            shared.position.set(Position { tolerance_factor, ..shared.position.get() });
            failure
        }
        _ => failure.with_flag(CV_ILL_INPUT),
    }
}
