//! The program's `f`.

use std::rc::Rc;

use limm_core::CallbackResult;

use crate::callbacks::recoverable;
use crate::caller::Point;
use crate::counters::Count;
use crate::flags::{CV_RHSFUNC_FAIL, Outcome};
use crate::shared::{Problem, Shared};
use crate::vector::View;

/// Calls `f`, and remembers where. CVODE promises that `f` has last been called at the point of a
/// set-up, and programs keep what `f` computed there.
pub struct RightHandSide {
    shared: Rc<Shared>,
    problem: Problem,
    y: View,
    f: View,
    last_t: f64,
    /// Kept only from the first set-up on.
    last_y: Option<Vec<f64>>,
}

impl RightHandSide {
    pub fn new(shared: &Rc<Shared>) -> Outcome<Self> {
        let problem = shared.problem()?;
        Ok(Self {
            shared: Rc::clone(shared),
            y: problem.space.view()?,
            f: problem.space.view()?,
            problem,
            last_t: f64::NAN,
            last_y: None,
        })
    }

    pub fn call(&mut self, t: f64, y: &[f64], f: &mut [f64]) -> CallbackResult {
        self.last_t = t;
        if let Some(last_y) = &mut self.last_y {
            last_y.copy_from_slice(y);
        }
        self.shared.counters().add(Count::Rhs, 1);
        let y = self.y.of(y);
        let f = self.f.of_mut(f);
        let call = |data| (self.problem.rhs)(t, y, f, data);
        recoverable(self.shared.caller().at(Point::without_f(t, y), call), CV_RHSFUNC_FAIL)
    }

    /// Calls `f` at this point, unless its latest call was there.
    pub fn revisit(&mut self, t: f64, y: &[f64], spare: &mut [f64]) -> CallbackResult {
        let was_elsewhere = self.last_t != t || self.last_y.as_deref() != Some(y);
        if self.problem.space.count_ranks(was_elsewhere) == 0.0 {
            return Ok(());
        }
        self.last_y.get_or_insert_with(|| y.to_vec());
        self.call(t, y, spare)
    }
}
