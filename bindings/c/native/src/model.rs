//! The caller's callbacks as a [`System`].

use std::ffi::{c_int, c_void};

use limm_core::{At, CallbackError, CallbackResult, Description, Pattern, Shift, System};

use crate::callbacks::*;

/// How the Jacobian's callback stores its entries.
#[derive(Clone, Copy, Default)]
pub(crate) enum Storage {
    #[default]
    InPatternOrder,
    DenseColumns,
    /// LAPACK's band storage.
    Band {
        lower: usize,
        upper: usize,
    },
}

#[derive(Clone, Default)]
pub(crate) struct Model {
    pub(crate) user: *mut c_void,
    pub(crate) description: Description,
    pub(crate) pattern: Option<Pattern>,
    pub(crate) storage: Storage,
    pub(crate) rhs: FieldFn,
    pub(crate) jacobian: JacobianFn,
    pub(crate) product: ProductFn,
    pub(crate) time_derivative: FieldFn,
    pub(crate) mass_values: FieldFn,
    pub(crate) mass_product: MassProductFn,
    pub(crate) prepare: PrepareFn,
    pub(crate) solve: SolveFn,
    pub(crate) events: Vec<(EventFn, ResetFn)>,
    pub(crate) sum: SumFn,
    /// Whether a sum has failed. Every later `f` then fails too, so that the run ends.
    pub(crate) sum_has_failed: bool,
    pub(crate) band: Vec<f64>,
    /// The caller's array, which outlives the solver.
    pub(crate) parameters: Option<*mut [f64]>,
    /// The parameters that are the times of discontinuities.
    pub(crate) timed_parameters: Vec<usize>,
    pub(crate) parameter_derivative: ParameterFn,
    /// The products with the transposes of `df/dy` and `df/dp`.
    pub(crate) transposed: [TransposedFn; 2],
    pub(crate) integrands: FieldFn,
}

/// Reads the return code of a callback, which is absent only if it is optional.
pub(crate) fn verdict(code: Option<c_int>) -> CallbackResult {
    match code.unwrap_or(0) {
        0 => Ok(()),
        1.. => Err(CallbackError::Retry),
        code => Err(CallbackError::fatal(format!("it returned {code}"))),
    }
}

impl Model {
    pub(crate) fn parameter_count(&self) -> usize {
        self.parameters.map_or(0, |values| values.len())
    }

    fn transposed(
        &self,
        function: TransposedFn,
        t: f64,
        [y, w]: [&[f64]; 2],
        out: &mut [f64],
    ) -> CallbackResult {
        verdict(function.map(|call| call(t, y.as_ptr(), w.as_ptr(), out.as_mut_ptr(), self.user)))
    }

    fn field(&self, function: FieldFn, t: f64, y: &[f64], out: &mut [f64]) -> CallbackResult {
        verdict(function.map(|call| call(t, y.as_ptr(), out.as_mut_ptr(), self.user)))
    }
}

impl System for Model {
    fn rhs(&mut self, t: f64, y: &[f64], f: &mut [f64]) -> CallbackResult {
        if self.sum_has_failed {
            return Err(CallbackError::fatal("a sum across ranks has failed"));
        }
        self.field(self.rhs, t, y, f)
    }

    fn describe(&self) -> Description {
        let mut description = self.description.clone();
        // SAFETY: the array is valid, and no callback is running.
        description.parameters =
            self.parameters.map_or(Vec::new(), |own| unsafe { &*own }.to_vec());
        let times = self.timed_parameters.iter().map(|&j| description.parameters[j]);
        description.discontinuities.extend(times);
        description
    }

    fn set_parameters(&mut self, values: &[f64]) -> CallbackResult {
        // SAFETY: the array is valid and writable, and no callback is running.
        self.parameters.inspect(|&own| unsafe { &mut *own }.copy_from_slice(values));
        Ok(())
    }

    fn parameter_derivative(
        &mut self,
        t: f64,
        y: &[f64],
        parameter: usize,
        out: &mut [f64],
    ) -> CallbackResult {
        let (y, parameter, out) = (y.as_ptr(), parameter as c_int, out.as_mut_ptr());
        verdict(self.parameter_derivative.map(|call| call(t, y, parameter, out, self.user)))
    }

    fn transposed_product(
        &mut self,
        t: f64,
        y: &[f64],
        w: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        self.transposed(self.transposed[0], t, [y, w], out)
    }

    fn transposed_parameter_product(
        &mut self,
        t: f64,
        y: &[f64],
        w: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        self.transposed(self.transposed[1], t, [y, w], out)
    }

    fn integrands(&mut self, t: f64, y: &[f64], out: &mut [f64]) -> CallbackResult {
        self.field(self.integrands, t, y, out)
    }

    fn jacobian_pattern(&self) -> Option<Pattern> {
        self.pattern.clone()
    }

    fn jacobian_at(&mut self, at: &At<'_>, values: &mut [f64]) -> CallbackResult {
        let (jacobian, user, size) = (self.jacobian, self.user, at.y.len());
        let fill = |out: &mut [f64]| {
            let (y, f) = (at.y.as_ptr(), at.f.as_ptr());
            verdict(jacobian.map(|call| call(at.t, y, f, out.as_mut_ptr(), user)))
        };
        match self.storage {
            Storage::InPatternOrder => fill(values)?,
            Storage::DenseColumns => {
                fill(values)?;
                (0..size)
                    .for_each(|i| (0..i).for_each(|j| values.swap(i * size + j, j * size + i)));
            }
            Storage::Band { lower, upper } => {
                let height = lower + upper + 1;
                self.band.clear();
                self.band.try_reserve(height.saturating_mul(size))?;
                self.band.resize(height * size, 0.0);
                fill(&mut self.band)?;
                let entries = self.pattern.iter().flat_map(Pattern::entries);
                for (value, (i, j)) in values.iter_mut().zip(entries) {
                    *value = self.band[upper + i - j + j * height];
                }
            }
        }
        Ok(())
    }

    fn jacobian_product_at(&mut self, at: &At<'_>, v: &[f64], out: &mut [f64]) -> CallbackResult {
        let (y, f, v) = (at.y.as_ptr(), at.f.as_ptr(), v.as_ptr());
        verdict(self.product.map(|call| call(at.t, y, f, v, out.as_mut_ptr(), self.user)))
    }

    fn time_derivative(&mut self, t: f64, y: &[f64], out: &mut [f64]) -> CallbackResult {
        self.field(self.time_derivative, t, y, out)
    }

    fn mass_product(&mut self, v: &[f64], out: &mut [f64]) -> CallbackResult {
        verdict(self.mass_product.map(|call| call(v.as_ptr(), out.as_mut_ptr(), self.user)))
    }

    fn varying_mass(&mut self, t: f64, y: &[f64], values: &mut [f64]) -> CallbackResult {
        self.field(self.mass_values, t, y, values)
    }

    fn prepare_shifted(&mut self, shift: &Shift<'_>) -> CallbackResult {
        let (y, f) = (shift.y.as_ptr(), shift.f.map_or(std::ptr::null(), <[f64]>::as_ptr));
        let refresh = c_int::from(shift.refresh);
        verdict(self.prepare.map(|call| call(shift.t, y, f, shift.gamma, refresh, self.user)))
    }

    fn solve_shifted_at(
        &mut self,
        shift: &Shift<'_>,
        rhs: &[f64],
        x: &mut [f64],
    ) -> CallbackResult {
        let (y, rhs, x) = (shift.y.as_ptr(), rhs.as_ptr(), x.as_mut_ptr());
        verdict(self.solve.map(|call| call(shift.t, y, shift.gamma, rhs, x, self.user)))
    }

    fn event_value(&mut self, event: usize, t: f64, y: &[f64]) -> Result<f64, CallbackError> {
        let (mut value, (function, _)) = (f64::NAN, self.events[event]);
        verdict(function.map(|call| call(event as c_int, t, y.as_ptr(), &mut value, self.user)))?;
        Ok(value)
    }

    fn event_reset(&mut self, event: usize, t: f64, y: &mut [f64]) -> CallbackResult {
        let (_, reset) = self.events[event];
        verdict(reset.map(|call| call(event as c_int, t, y.as_mut_ptr(), self.user)))
    }

    fn sum_across(&mut self, sums: &mut [f64]) {
        let count = sums.len() as c_int;
        if self.sum.is_some_and(|call| call(sums.as_mut_ptr(), count, self.user) != 0) {
            self.sum_has_failed = true;
            sums.fill(f64::NAN);
        }
    }
}
