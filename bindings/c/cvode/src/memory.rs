//! What `cvode_mem` points at, and the guard around every exported function.

use std::cell::{Cell, RefCell, RefMut};
use std::ffi::{c_int, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;

use crate::error_output::ErrorOutput;
use crate::flags::*;
use crate::integrator::Integrator;
use crate::settings::Settings;
use crate::shared::Shared;

/// The object behind `cvode_mem`.
pub struct Memory {
    context: *mut c_void,
    shared: Rc<Shared>,
    integrator: Integrator,
    /// A refused request, without which the answer would be another.
    refusal: RefCell<Option<Failure>>,
    error_output: Cell<ErrorOutput>,
}

impl Memory {
    pub fn new(context: *mut c_void, order_limit: usize) -> Self {
        let shared = Rc::new(Shared::new(order_limit));
        Self {
            context,
            integrator: Integrator::new(Rc::clone(&shared)),
            shared,
            refusal: RefCell::default(),
            error_output: Cell::default(),
        }
    }

    /// The program's `SUNContext`.
    pub fn context(&self) -> *mut c_void {
        self.context
    }

    pub fn shared(&self) -> &Shared {
        &self.shared
    }

    pub fn settings(&self) -> RefMut<'_, Settings> {
        self.shared.settings_mut()
    }

    pub fn integrator(&self) -> &Integrator {
        &self.integrator
    }

    pub fn error_output(&self) -> ErrorOutput {
        self.error_output.get()
    }

    pub fn set_error_output(&self, output: ErrorOutput) {
        self.error_output.set(output);
    }

    /// Refuses a request, and with it every later `CVode`, lest the program overlook the code.
    pub fn refuse(&self, what: &str) -> Outcome {
        let message = format!("limm does not serve {what}; link this program with CVODE itself");
        let failure = Failure::new(CV_ILL_INPUT, message);
        self.refusal.borrow_mut().get_or_insert_with(|| failure.clone());
        Err(failure)
    }

    pub fn require_nothing_refused(&self) -> Outcome {
        self.refusal.borrow().clone().map_or(Ok(()), Err)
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
        memory.refusal.replace(Some(failure.clone()));
        Err(failure)
    });
    outcome.unwrap_or_else(|failure| {
        memory.error_output().report(function, &failure);
        failure.flag
    })
}
