//! A right-hand side in machine code, which runs without the interpreter.

use std::ffi::{c_int, c_void};
use std::time::{Duration, Instant};

use limm_core::{CallbackError, CallbackResult};
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::errors::callback;

/// How long Ctrl-C may go unnoticed. Looking for it takes the interpreter lock.
const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);

type Function<R> = unsafe extern "C" fn(f64, *const f64, *mut f64, *mut c_void) -> R;

enum Entry {
    WithStatus(Function<c_int>),
    Void(Function<()>),
}

pub(crate) struct Compiled {
    entry: Entry,
    /// The address of the user's data, or zero.
    data: usize,
    signals_checked: Instant,
}

/// The package's account of a function whose signature it has checked, and which it keeps alive.
#[derive(FromPyObject)]
pub(crate) struct Declaration<'py> {
    capsule: Bound<'py, PyCapsule>,
    has_status: bool,
}

impl Compiled {
    pub(crate) fn new(Declaration { capsule, has_status }: Declaration<'_>) -> PyResult<Self> {
        let name = capsule.name()?;
        // SAFETY: the capsule outlives this use of its name.
        let name = name.map(|name| unsafe { name.as_cstr() });
        let address = capsule.pointer_checked(name)?.as_ptr();
        // SAFETY: the capsule's name is the function's signature, which the package has checked.
        let entry = unsafe {
            if has_status {
                Entry::WithStatus(std::mem::transmute::<*mut c_void, Function<c_int>>(address))
            } else {
                Entry::Void(std::mem::transmute::<*mut c_void, Function<()>>(address))
            }
        };
        Ok(Self { entry, data: capsule.context()? as usize, signals_checked: Instant::now() })
    }

    /// The function's last argument points to the parameters if there are any, and else to its data.
    pub(crate) fn call(
        &mut self,
        t: f64,
        y: &[f64],
        parameters: &mut [f64],
        f: &mut [f64],
    ) -> CallbackResult {
        if self.signals_checked.elapsed() > SIGNAL_INTERVAL {
            callback(|py| py.check_signals())?;
            self.signals_checked = Instant::now();
        }
        let data = match parameters {
            [] => self.data as *mut c_void,
            parameters => parameters.as_mut_ptr().cast(),
        };
        // SAFETY: the user vouches that the function keeps within vectors of the state's length.
        let status = unsafe {
            match self.entry {
                Entry::WithStatus(function) => function(t, y.as_ptr(), f.as_mut_ptr(), data),
                Entry::Void(function) => {
                    function(t, y.as_ptr(), f.as_mut_ptr(), data);
                    0
                }
            }
        };
        match status {
            0 => Ok(()),
            1.. => Err(CallbackError::Retry),
            _ => Err(CallbackError::fatal(format!("it returned {status}"))),
        }
    }
}
