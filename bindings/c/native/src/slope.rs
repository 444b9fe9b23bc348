//! The `y'` of the callback that is running.

use std::cell::Cell;
use std::ptr::NonNull;
use std::rc::Rc;

use crate::arrays::Array;
use crate::status::{Failure, LIMM_OUT_OF_ORDER, Outcome};

/// A place that a model and its handle share. It holds a slope only during [`lend`](Self::lend).
#[derive(Clone, Default)]
pub(crate) struct LentSlope {
    slope: Rc<Cell<Option<NonNull<[f64]>>>>,
    /// An empty slope does not tell the form, since a rank may have no unknowns.
    is_offered: bool,
}

impl LentSlope {
    /// That of the implicit form. The default refuses to be read.
    pub(crate) fn offered() -> Self {
        Self { slope: Rc::default(), is_offered: true }
    }

    /// Shows `slope` while `callback` runs. That is C code, so it does not unwind.
    pub(crate) fn lend<T>(&self, slope: &[f64], callback: impl FnOnce() -> T) -> T {
        self.slope.set(Some(slope.into()));
        let result = callback();
        self.slope.set(None);
        result
    }

    pub(crate) fn copy_to(&self, out: &mut Array<f64>) -> Outcome {
        if !self.is_offered {
            let message = "only the implicit form has a slope to ask for; use limm_interpolate";
            return Err(Failure::input(message));
        }
        let message = "only the Jacobian, its product and the preconditioner can ask for the slope; \
                       leave out any other derivative that needs it, and use limm_interpolate between calls";
        let slope = self.slope.get().ok_or_else(|| Failure::new(LIMM_OUT_OF_ORDER, message))?;
        // SAFETY: `lend` is still running, and holds the borrow.
        out.fill_from(unsafe { slope.as_ref() }.iter())
    }
}
