//! Exact derivatives of a generic `f`, by dual numbers.

use num_dual::{Dual64, DualNum};

use super::parametric::copy_parameters;
use super::{CallbackResult, Description, System};

/// An `f` that is written once for plain and for dual numbers.
pub trait Equations {
    /// Writes `f(t, y)` for the parameters `p`.
    fn rhs<T: DualNum<Primitive = f64> + Copy>(&self, t: f64, y: &[T], p: &[T], f: &mut [T]);
}

/// The system of these equations, with exact Jacobian products and parameter derivatives.
///
/// Any Jacobian matrix that the solver needs is formed from those products, so it is exact too.
/// [`with_pattern`](crate::SystemExt::with_pattern) saves the search for its entries.
///
/// ```
/// use limm_core::num_dual::DualNum;
/// use limm_core::sensitivity::{Equations, Sensitivity, differentiated};
/// use limm_core::{Options, solve};
///
/// struct Logistic;
///
/// impl Equations for Logistic {
///     fn rhs<T: DualNum<Primitive = f64> + Copy>(&self, _: f64, y: &[T], p: &[T], f: &mut [T]) {
///         f[0] = p[0] * y[0] * (-y[0] + 1.0);
///     }
/// }
///
/// let options = Options::new().sensitivities([Sensitivity::parameter(0)]);
/// let solution = solve(differentiated(Logistic, [2.0]), [0.0, 1.0], &[0.1], options)?;
/// let y = solution.last()[0];
/// assert!((solution.sensitivities[[1, 0, 0]] - y * (1.0 - y)).abs() < 1e-5);
/// # Ok::<(), limm_core::Error>(())
/// ```
pub fn differentiated(equations: impl Equations, parameters: impl Into<Vec<f64>>) -> impl System {
    let values = parameters.into();
    let p = vec![Dual64::from(0.0); values.len()];
    Differentiated { equations, values, p, y: Vec::new(), f: Vec::new() }
}

struct Differentiated<E> {
    equations: E,
    values: Vec<f64>,
    p: Vec<Dual64>,
    y: Vec<Dual64>,
    f: Vec<Dual64>,
}

impl<E: Equations> Differentiated<E> {
    /// Writes the derivative along a direction, given by the changes of the state and the parameters.
    fn derive(
        &mut self,
        t: f64,
        y: &[f64],
        state: impl Fn(usize) -> f64,
        parameter: Option<usize>,
        out: &mut [f64],
    ) -> CallbackResult {
        self.y.clear();
        self.y.extend(y.iter().enumerate().map(|(i, &y)| Dual64::new(y, state(i))));
        for (j, (p, &value)) in self.p.iter_mut().zip(&self.values).enumerate() {
            *p = Dual64::new(value, if parameter == Some(j) { 1.0 } else { 0.0 });
        }
        self.f.resize(y.len(), Dual64::from(0.0));
        self.equations.rhs(t, &self.y, &self.p, &mut self.f);
        out.iter_mut().zip(&self.f).for_each(|(out, f)| *out = f.eps);
        Ok(())
    }
}

impl<E: Equations> System for Differentiated<E> {
    fn rhs(&mut self, t: f64, y: &[f64], f: &mut [f64]) -> CallbackResult {
        self.equations.rhs(t, y, &self.values, f);
        Ok(())
    }

    fn describe(&self) -> Description {
        Description {
            jacobian_product: true,
            parameters: self.values.clone(),
            parameter_derivative: true,
            ..Description::default()
        }
    }

    fn jacobian_product(
        &mut self,
        t: f64,
        y: &[f64],
        v: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        self.derive(t, y, |i| v[i], None, out)
    }

    fn set_parameters(&mut self, values: &[f64]) -> CallbackResult {
        copy_parameters(values, &mut self.values)
    }

    fn parameter_derivative(
        &mut self,
        t: f64,
        y: &[f64],
        parameter: usize,
        out: &mut [f64],
    ) -> CallbackResult {
        self.derive(t, y, |_| 0.0, Some(parameter), out)
    }
}
