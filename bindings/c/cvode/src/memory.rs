//! What `cvode_mem` points at, and the guard around every exported function.

use std::cell::{Cell, RefCell};
use std::ffi::{CString, c_int, c_void};
use std::io::Write;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;

use crate::callbacks::{Data, ErrorHandler, Rhs, strict};
use crate::counters::Counters;
use crate::flags::*;
use crate::matrix::SeenEntries;
use crate::run::Run;
use crate::settings::{Settings, Tolerances};
use crate::vector::{NVector, Space};

/// The object behind `cvode_mem`.
pub struct Memory {
    pub shared: Rc<Shared>,
    /// Borrowed for as long as limm steps, and so while any callback but the monitor runs.
    pub run: RefCell<Option<Run>>,
    /// Whether a call of `CVode` is under way.
    pub is_integrating: Cell<bool>,
}

/// All that may be read or set from within a callback. No borrow of it lasts through one.
#[derive(Default)]
pub struct Shared {
    pub context: *mut c_void,
    /// The highest order of the method that the program chose. It may size its arrays by that.
    pub order_limit: usize,
    pub user_data: Cell<Data>,
    pub problem: RefCell<Option<Problem>>,
    pub settings: RefCell<Settings>,
    /// The initial time, until the first call of `CVode` has started from it.
    pub start: Cell<Option<f64>>,
    pub position: Cell<Position>,
    /// The arguments of the callback that is running.
    pub point: Cell<Option<Point>>,
    pub counters: Counters,
    pub roots_found: RefCell<Vec<c_int>>,
    pub sparse_entries: RefCell<Rc<SeenEntries>>,
    /// The time and step of the Jacobian that the attached matrix holds.
    pub jacobian_origin: Cell<Option<(f64, i64)>>,
    /// A refused request, without which the answer would be another.
    pub refusal: RefCell<Option<Failure>>,
    pub error_output: Cell<ErrorOutput>,
}

/// What `CVodeInit` was given.
#[derive(Clone)]
pub struct Problem {
    pub rhs: Rhs,
    pub space: Rc<Space>,
}

/// Where the latest step has left the run. Step sizes have the sign of time's direction.
#[derive(Clone, Copy, Default)]
pub struct Position {
    pub t: f64,
    pub first_step: f64,
    pub last_step: f64,
    pub next_step: f64,
    pub last_order: c_int,
    pub next_order: c_int,
    pub gamma: f64,
    /// By how much to loosen tolerances that were too tight.
    pub tolerance_factor: f64,
}

#[derive(Clone, Copy)]
pub struct Point {
    pub t: f64,
    pub y: NVector,
    /// Null where `f` is not known.
    pub f: NVector,
}

#[derive(Clone, Copy, Default)]
pub enum ErrorOutput {
    #[default]
    StandardError,
    /// Null for silence.
    File(*mut libc::FILE),
    Handler(ErrorHandler, Data),
}

impl ErrorOutput {
    pub fn report(self, function: &str, failure: &Failure) {
        let line = || format!("[limm_cvode] {function}: {failure}\n");
        match self {
            Self::StandardError => drop(std::io::stderr().write_all(line().as_bytes())),
            Self::File(file) => print(file, &line()),
            Self::Handler(handler, data) => {
                let function = CString::new(function).unwrap_or_default();
                let mut message = format!("{failure}\0").into_bytes();
                let message = message.as_mut_ptr().cast();
                handler(failure.flag, c"CVODE".as_ptr(), function.as_ptr(), message, data);
            }
        }
    }
}

/// Writes to a stream of the program's, unless it is null.
pub fn print(file: *mut libc::FILE, text: &str) {
    if !file.is_null() {
        // SAFETY: the program gave this open stream, and the text has this length.
        unsafe { libc::fwrite(text.as_ptr().cast(), 1, text.len(), file) };
    }
}

impl Shared {
    pub fn problem(&self) -> Outcome<Problem> {
        let missing =
            || Failure::new(CV_NO_MALLOC, "there is no problem yet; call CVodeInit first");
        self.problem.borrow().clone().ok_or_else(missing)
    }

    pub fn space(&self) -> Outcome<Rc<Space>> {
        Ok(self.problem()?.space)
    }

    pub fn tolerances(&self) -> Outcome<Tolerances> {
        let missing = "no tolerances are set; call CVodeSStolerances or its like first";
        self.settings.borrow().tolerances.clone().ok_or_else(|| Failure::new(CV_ILL_INPUT, missing))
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
                strict(function(y, weights, self.user_data.get()), CV_ILL_INPUT)
            }
        }
    }

    /// Runs a callback, during which the getters see `point`.
    pub fn at<T>(&self, point: Point, callback: impl FnOnce(Data) -> T) -> T {
        let outer = self.point.replace(Some(point));
        let result = callback(self.user_data.get());
        self.point.set(outer);
        result
    }
}

impl Memory {
    pub fn settings(&self) -> std::cell::RefMut<'_, Settings> {
        self.shared.settings.borrow_mut()
    }

    pub fn require_idle(&self) -> Outcome {
        let message = "a callback cannot make this call; make it after CVode returns";
        require(!self.is_integrating.get(), CV_ILL_INPUT, message)
    }

    /// Lends the run, if one has started since the latest initialisation.
    pub fn with_run<T>(&self, action: impl FnOnce(Option<&Run>) -> Outcome<T>) -> Outcome<T> {
        let busy = "limm cannot tell this during a step; ask after CVode returns, or in a monitor";
        let run = self.run.try_borrow().map_err(|_| Failure::new(CV_ILL_INPUT, busy))?;
        action(run.as_ref().filter(|_| self.shared.start.get().is_none()))
    }

    /// Refuses a request, and with it every later `CVode`, lest the program overlook the code.
    pub fn refuse(&self, what: &str) -> Outcome {
        let message = format!("limm does not serve {what}; link this program with CVODE itself");
        let failure = Failure::new(CV_ILL_INPUT, message);
        self.shared.refusal.borrow_mut().get_or_insert_with(|| failure.clone());
        Err(failure)
    }
}

/// Runs an exported function, reports its failure, and keeps any panic from reaching C.
pub fn enter(
    function: &str,
    null_flag: c_int,
    memory: Option<&Memory>,
    body: impl FnOnce(&Memory) -> Outcome<c_int>,
) -> c_int {
    let Some(memory) = memory else {
        let failure = Failure::new(null_flag, "cvode_mem is NULL; give what CVodeCreate returned");
        ErrorOutput::StandardError.report(function, &failure);
        return null_flag;
    };
    let outcome = catch_unwind(AssertUnwindSafe(|| body(memory))).unwrap_or_else(|_| {
        let failure = Failure::new(CV_UNRECOGNIZED_ERR, "limm has a bug; please report it");
        memory.shared.refusal.replace(Some(failure.clone()));
        Err(failure)
    });
    outcome.unwrap_or_else(|failure| {
        memory.shared.error_output.get().report(function, &failure);
        failure.flag
    })
}
