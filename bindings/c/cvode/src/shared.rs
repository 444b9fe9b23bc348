//! All that may be read or set from within a callback. No borrow of it lasts through one.

use std::cell::{Ref, RefCell, RefMut};
use std::ffi::c_int;
use std::rc::Rc;

use crate::callbacks::{Rhs, Roots, strict};
use crate::caller::Caller;
use crate::counters::Counters;
use crate::flags::*;
use crate::jacobian_record::JacobianRecord;
use crate::progress::Progress;
use crate::settings::{Settings, Tolerances};
use crate::structure::Linear;
use crate::vector::{NVector, Space};

/// What `CVodeInit` was given.
#[derive(Clone)]
pub struct Problem {
    pub rhs: Rhs,
    pub space: Rc<Space>,
}

/// The exported functions, the run and its system each hold this.
#[derive(Default)]
pub struct Shared {
    order_limit: usize,
    problem: RefCell<Option<Problem>>,
    settings: RefCell<Settings>,
    caller: Caller,
    counters: Counters,
    progress: Progress,
    jacobian_record: JacobianRecord,
    roots_found: RefCell<Vec<c_int>>,
}

impl Shared {
    pub fn new(order_limit: usize) -> Self {
        Self { order_limit, ..Self::default() }
    }

    /// The highest order of the method that the program chose. It may size its arrays by that.
    pub fn order_limit(&self) -> usize {
        self.order_limit
    }

    pub fn caller(&self) -> &Caller {
        &self.caller
    }

    pub fn counters(&self) -> &Counters {
        &self.counters
    }

    pub fn progress(&self) -> &Progress {
        &self.progress
    }

    pub fn jacobian_record(&self) -> &JacobianRecord {
        &self.jacobian_record
    }

    pub fn settings(&self) -> Ref<'_, Settings> {
        self.settings.borrow()
    }

    pub fn settings_mut(&self) -> RefMut<'_, Settings> {
        self.settings.borrow_mut()
    }

    pub fn problem(&self) -> Outcome<Problem> {
        let missing =
            || Failure::new(CV_NO_MALLOC, "there is no problem yet; call CVodeInit first");
        self.problem.borrow().clone().ok_or_else(missing)
    }

    /// Takes a problem, and drops the settings that do not fit its length.
    pub fn set_problem(&self, problem: Problem) {
        let length = problem.space.length();
        let old = self.problem.replace(Some(problem));
        if old.is_some_and(|old| old.space.length() != length) {
            let mut settings = self.settings_mut();
            settings.structure.resize();
            settings.tolerances.take_if(|own| matches!(own, Tolerances::Vector { .. }));
        }
    }

    pub fn space(&self) -> Outcome<Rc<Space>> {
        Ok(self.problem()?.space)
    }

    /// Takes a linear solver, whose matrix holds no Jacobian yet.
    pub fn attach(&self, linear: Linear) {
        self.settings_mut().structure.attach(linear);
        self.jacobian_record.clear();
    }

    pub fn set_roots(&self, count: usize, roots: Option<Roots>) {
        let structure = &mut self.settings_mut().structure;
        if count != structure.root_count() {
            self.roots_found.replace(vec![0; count]);
        }
        structure.set_roots(count, roots);
    }

    /// For each root function, the direction in which it crossed zero at the latest root, or 0.
    pub fn roots_found(&self) -> Ref<'_, Vec<c_int>> {
        self.roots_found.borrow()
    }

    pub fn note_root(&self, root: usize, direction: c_int) {
        self.roots_found.borrow_mut()[root] = direction;
    }

    pub fn tolerances(&self) -> Outcome<Tolerances> {
        let missing = "no tolerances are set; call CVodeSStolerances or its like first";
        self.settings().tolerances.clone().ok_or_else(|| Failure::new(CV_ILL_INPUT, missing))
    }

    /// Writes the error weights of the state `y`.
    pub fn weigh(&self, y: NVector, weights: NVector) -> Outcome {
        let space = self.space()?;
        let fill = |rtol: f64, atol: &dyn Fn(usize) -> f64| {
            let mut values = space.read("y", y)?;
            for (i, value) in values.iter_mut().enumerate() {
                *value = (rtol * value.abs() + atol(i)).recip();
            }
            space.write("eweight", weights, &values)
        };
        match self.tolerances()? {
            Tolerances::Scalar { rtol, atol } => fill(rtol, &|_| atol),
            Tolerances::Vector { rtol, atol } => fill(rtol, &|i| atol[i]),
            Tolerances::Function(function) => {
                space.with_values("eweight", weights, |_| Ok(()))?;
                strict(function(y, weights, self.caller.user_data()), CV_ILL_INPUT)
            }
        }
    }
}
