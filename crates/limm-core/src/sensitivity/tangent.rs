//! The right-hand side of the sensitivities' equation: the derivative of `f - M y'` in a direction.

use limm_linalg::kernels::{dot, update};

use super::variation::{Direction, Variation};
use super::verify::{self, Expected};
use crate::derivatives::{DenseRows, JacobianMatrix, scatter};
use crate::host::Calls;
use crate::linear::LinearSystem;
use crate::point::Point;
use crate::{Callback, Cause};

/// Where exact products with the Jacobian come from. The matrix of the solves may be too old for that.
#[derive(Debug)]
enum Source {
    Callback,
    Matrix(Box<JacobianMatrix>),
    Differences,
}

/// The linearisation of a system at one point.
#[derive(Debug)]
pub(crate) struct Tangent {
    pub(crate) variation: Variation,
    source: Source,
    /// Minus `y'` at the point, if `M` varies.
    pub(crate) lag: Vec<f64>,
    spare: Vec<f64>,
}

impl Tangent {
    pub(crate) fn new(host: &Calls<'_>, variation: Variation) -> Result<Self, Cause> {
        let description = &host.description;
        let is_exact = description.jacobian.has_values()
            && !description.jacobian_approximate
            && !host.is_distributed();
        let source = match host.pattern.as_ref().filter(|_| is_exact) {
            _ if description.jacobian_product => Source::Callback,
            Some(pattern) => {
                Source::Matrix(JacobianMatrix::new(host, pattern, None, DenseRows::Exact)?.into())
            }
            None => Source::Differences,
        };
        let lag = vec![0.0; if description.mass.varies() { host.size } else { 0 }];
        Ok(Self { variation, source, lag, spare: vec![0.0; host.size] })
    }

    pub(crate) fn move_to(&mut self, host: &mut Calls<'_>, point: &Point<'_>) -> Result<(), Cause> {
        self.variation.measure(point.norm, point.y);
        match &mut self.source {
            Source::Matrix(matrix) => matrix.evaluate(host, point, 0.0),
            _ => Ok(()),
        }
    }

    /// Writes the derivative in a direction.
    pub(crate) fn derive(
        &mut self,
        host: &mut Calls<'_>,
        linear: &mut LinearSystem,
        point: &Point<'_>,
        direction: Direction<'_>,
        out: &mut [f64],
    ) {
        let mut left = direction;
        if direction.state.is_some_and(|v| self.given_product(host, point, v, out)) {
            left.state = None;
        } else {
            out.fill(0.0);
        }
        if let Some(j) = left.parameter.take_if(|_| host.description.parameter_derivative) {
            host.parameter_derivative(point.t, point.y, j, &mut self.spare);
            let scale = self.variation.parameters.scales[j];
            update(out, [&self.spare], |out, [derivative]| out + scale * derivative);
        }
        self.variation.add(host, (point.t, point.y), left, &mut Calls::rhs, out);
        self.add_inertia(host, linear, point, direction, out);
    }

    /// The same for a change of the state that is so small that a one-sided difference will do.
    pub(crate) fn derive_small(
        &mut self,
        host: &mut Calls<'_>,
        linear: &mut LinearSystem,
        point: &Point<'_>,
        v: &[f64],
        out: &mut [f64],
    ) {
        let direction = Direction { state: Some(v), parameter: None };
        if !matches!(self.source, Source::Differences) || linear.is_algebraic() {
            return self.derive(host, linear, point, direction, out);
        }
        out.fill(0.0);
        self.variation.add_one_sided(host, point, v, out);
        self.add_inertia(host, linear, point, direction, out);
    }

    /// Writes the system's own product with `v`. Tells whether it has one.
    fn given_product(
        &self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        v: &[f64],
        out: &mut [f64],
    ) -> bool {
        host.stats.jacobian_products += 1;
        match &self.source {
            Source::Callback => host.jacobian_product(point.t, point.y, point.f, v, out),
            Source::Matrix(matrix) => matrix.matrix.multiply(v, out),
            Source::Differences => return false,
        }
        true
    }

    fn add_inertia(
        &mut self,
        host: &mut Calls<'_>,
        linear: &mut LinearSystem,
        point: &Point<'_>,
        direction: Direction<'_>,
        out: &mut [f64],
    ) {
        if !host.description.mass.varies() {
            return;
        }
        let inertia = &mut |host: &mut Calls<'_>, t, y: &[f64], out: &mut [f64]| {
            linear.move_mass(host, t, y);
            linear.mass_product(host, &self.lag, out);
        };
        self.variation.add(host, (point.t, point.y), direction, inertia, out);
        linear.move_mass(host, point.t, point.y);
    }

    /// Now and then, compares the system's derivatives by the state and these parameters with `f`.
    pub(crate) fn verify(
        &mut self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        parameters: impl Iterator<Item = usize>,
        [w, v, given]: [&mut [f64]; 3],
    ) -> Result<(), Cause> {
        let has_derivative = host.description.parameter_derivative;
        let callback = match self.source {
            Source::Callback => Some(Callback::JacobianProduct),
            Source::Matrix(_) => Some(Callback::Jacobian),
            Source::Differences => None,
        };
        if !verify::is_due(host.stats.steps + 1) || (callback.is_none() && !has_derivative) {
            return Ok(());
        }
        verify::trial_change(host, point.y, v);
        for (i, w) in w.iter_mut().enumerate() {
            *w = scatter(host.offset + i, 1) / self.variation.sizes[i];
        }
        let Some(along) = Expected::along(&mut self.variation, host, point, [w, v])? else {
            return Ok(());
        };
        if let Some(callback) = callback {
            self.given_product(host, point, v, given);
            along.confirm(host, dot(w, given), callback)?;
        }
        for j in parameters.filter(|_| has_derivative) {
            let expected = along.by_parameters(&mut self.variation, host, point, w, &(j..j + 1))?;
            host.parameter_derivative(point.t, point.y, j, given);
            let given = self.variation.parameters.scales[j] * dot(w, given);
            expected.map_or(Ok(()), |it| it.confirm(host, given, Callback::ParameterDerivative))?;
        }
        Ok(())
    }
}
