//! The caller's terms as an [`Objective`].

use std::ffi::c_void;

use limm_core::sensitivity::Objective;

use crate::callbacks::{DatumFn, IntegrandFn, verdict};
use crate::status::{Outcome, given};

/// The terms of an objective. There is a `datum` if there are times.
#[derive(Default)]
pub(crate) struct Terms {
    times: Vec<f64>,
    datum: DatumFn,
    integrand: IntegrandFn,
}

impl Terms {
    pub(crate) fn new(times: Vec<f64>, datum: DatumFn, integrand: IntegrandFn) -> Outcome<Self> {
        if !times.is_empty() {
            given("datum", datum)?;
        }
        Ok(Self { times, datum, integrand })
    }

    /// The objective whose callbacks get `user`.
    pub(crate) fn objective(&self, user: *mut c_void) -> Objective<'_> {
        let data = Objective::new().data(self.times.clone(), move |index, y, gradient| {
            let mut value = f64::NAN;
            let code = self.datum.map(|call| {
                call(index as i64, y.as_ptr(), &mut value, gradient.as_mut_ptr(), user)
            });
            verdict(code).map(|()| value)
        });
        let Some(call) = self.integrand else { return data };
        data.integral(move |t, y, gradient| {
            let mut value = f64::NAN;
            let code = call(t, y.as_ptr(), &mut value, gradient.as_mut_ptr(), user);
            verdict(Some(code)).map(|()| value)
        })
    }
}
