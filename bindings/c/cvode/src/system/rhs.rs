//! The program's `f`.

use std::rc::Rc;

use limm_core::CallbackResult;

use crate::callbacks::recoverable;
use crate::counters::Count;
use crate::flags::{CV_RHSFUNC_FAIL, Outcome};
use crate::memory::{Point, Problem, Shared};
use crate::vector::{NVector, View};

/// Calls `f`, and remembers where. CVODE promises that `f` has last been called at the point of a
/// set-up, and programs keep what `f` computed there.
pub struct RightHandSide {
    shared: Rc<Shared>,
    pub problem: Problem,
    views: [View; 2],
    last_t: f64,
    /// Kept only from the first set-up on.
    last_y: Option<Vec<f64>>,
}

impl RightHandSide {
    pub fn new(shared: &Rc<Shared>) -> Outcome<Self> {
        let problem = shared.problem()?;
        let views = [problem.space.view()?, problem.space.view()?];
        Ok(Self { shared: Rc::clone(shared), problem, views, last_t: f64::NAN, last_y: None })
    }

    pub fn call(&mut self, t: f64, y: &[f64], f: &mut [f64]) -> CallbackResult {
        self.last_t = t;
        self.last_y.iter_mut().for_each(|last| last.copy_from_slice(y));
        self.shared.counters.add(Count::Rhs, 1);
        let (y, f) = (self.views[0].of(y), self.views[1].of_mut(f));
        let call = |data| (self.problem.rhs)(t, y, f, data);
        recoverable(self.shared.at(Point { t, y, f: NVector::NULL }, call), CV_RHSFUNC_FAIL)
    }

    /// Calls `f` at this point, unless its latest call was there.
    pub fn revisit(&mut self, t: f64, y: &[f64], spare: &mut [f64]) -> CallbackResult {
        let elsewhere = self.last_t != t || self.last_y.as_deref() != Some(y);
        if self.problem.space.total(f64::from(elsewhere)) == 0.0 {
            return Ok(());
        }
        self.last_y.get_or_insert_with(|| y.to_vec());
        self.call(t, y, spare)
    }
}
