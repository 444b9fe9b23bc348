//! The calls of the callbacks, as a [`System`].

use std::ffi::c_int;

use limm_core::{At, CallbackError, CallbackResult, Description, Pattern, Shift, System};

use super::{Model, Packing};
use crate::callbacks::{FieldFn, TransposedFn, verdict};

impl Model {
    fn require_sums(&self) -> CallbackResult {
        if self.sum_has_failed {
            return Err(CallbackError::fatal("a sum across ranks has failed"));
        }
        Ok(())
    }

    /// The argument `f` of a callback, which lasts until the next one. In the implicit form the core
    /// holds `-F`, and C gets what the residual wrote.
    fn as_written(&mut self, f: &[f64]) -> *const f64 {
        if !self.is_implicit() {
            return f.as_ptr();
        }
        self.residual_values.clear();
        self.residual_values.extend(f.iter().map(|value| -value));
        self.residual_values.as_ptr()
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
        self.require_sums()?;
        self.field(self.rhs, t, y, f)
    }

    fn residual(&mut self, t: f64, y: &[f64], slope: &[f64], out: &mut [f64]) -> CallbackResult {
        self.require_sums()?;
        let out = out.as_mut_ptr();
        verdict(self.residual.map(|call| call(t, y.as_ptr(), slope.as_ptr(), out, self.user)))
    }

    fn storage(&mut self, t: f64, y: &[f64], q: &mut [f64]) -> CallbackResult {
        self.field(self.storage, t, y, q)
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
        let Some(call) = self.parameter_derivative else { return Ok(()) };
        verdict(Some(call(t, y.as_ptr(), parameter as c_int, out.as_mut_ptr(), self.user)))
    }

    fn transposed_product(
        &mut self,
        t: f64,
        y: &[f64],
        w: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        self.transposed(self.transposed_product, t, [y, w], out)
    }

    fn transposed_parameter_product(
        &mut self,
        t: f64,
        y: &[f64],
        w: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        self.transposed(self.transposed_parameter_product, t, [y, w], out)
    }

    fn integrands(&mut self, t: f64, y: &[f64], out: &mut [f64]) -> CallbackResult {
        self.field(self.integrands, t, y, out)
    }

    fn jacobian_pattern(&self) -> Option<Pattern> {
        self.pattern.clone()
    }

    fn jacobian_at(&mut self, at: &At<'_>, values: &mut [f64]) -> CallbackResult {
        let Self { jacobian, user, .. } = *self;
        let size = at.y.len();
        let y = at.y.as_ptr();
        let f = self.as_written(at.f);
        let fill = |out: &mut [f64]| {
            let out = out.as_mut_ptr();
            self.slope.lend(at.slope, || verdict(jacobian.map(|call| call(at.t, y, f, out, user))))
        };
        match self.packing {
            Packing::InPatternOrder => fill(values)?,
            Packing::DenseColumns => {
                fill(values)?;
                (0..size)
                    .for_each(|i| (0..i).for_each(|j| values.swap(i * size + j, j * size + i)));
            }
            Packing::Band { lower, upper } => {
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
        let y = at.y.as_ptr();
        let f = self.as_written(at.f);
        let v = v.as_ptr();
        let out = out.as_mut_ptr();
        self.slope.lend(at.slope, || {
            verdict(self.product.map(|call| call(at.t, y, f, v, out, self.user)))
        })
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
        let y = shift.y.as_ptr();
        let f = shift.f.map_or(std::ptr::null(), |f| self.as_written(f));
        let refresh = c_int::from(shift.refresh);
        self.slope.lend(shift.slope, || {
            verdict(self.prepare.map(|call| call(shift.t, y, f, shift.gamma, refresh, self.user)))
        })
    }

    fn solve_shifted_at(
        &mut self,
        shift: &Shift<'_>,
        rhs: &[f64],
        x: &mut [f64],
    ) -> CallbackResult {
        let y = shift.y.as_ptr();
        let rhs = rhs.as_ptr();
        let x = x.as_mut_ptr();
        self.slope.lend(shift.slope, || {
            verdict(self.solve.map(|call| call(shift.t, y, shift.gamma, rhs, x, self.user)))
        })
    }

    fn event_value(&mut self, event: usize, t: f64, y: &[f64]) -> Result<f64, CallbackError> {
        let (function, _) = self.events[event];
        let mut value = f64::NAN;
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
