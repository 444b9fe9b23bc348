//! The right-hand side of the sensitivities' equation: the derivative of `f - M y'` in a direction.

use limm_linalg::kernels::{dot, update};

use super::equation::{Amounts, Kind, Model, Slopes, StepEquation};
use super::variation::{Direction, Variation};
use super::verify::{Verification, trial_change};
use crate::derivatives::{JacobianMatrix, Source, scatter};
use crate::host::Calls;
use crate::point::Point;
use crate::{Callback, Cause};

/// Where exact products with the Jacobian come from. The matrix of the solves may be too old for that.
#[derive(Debug)]
enum Products {
    Callback,
    Matrix(Box<JacobianMatrix>),
    Differences,
}

/// The linearisation of a system at one point.
#[derive(Debug)]
pub(crate) struct Tangent {
    variation: Variation,
    products: Products,
    /// `y'` at the point, and near it. They are empty unless a history holds `y'`.
    derivative: Vec<f64>,
    slope: Vec<f64>,
    spare: Vec<f64>,
}

impl Tangent {
    pub(crate) fn new(host: &Calls<'_>, model: &Model) -> Result<Self, Cause> {
        let offered = model.derivatives();
        let is_exact = offered.jacobian.has_values()
            && !host.description().jacobian_approximate
            && !host.is_distributed();
        let products = match model.structure().pattern().filter(|_| is_exact) {
            _ if offered.has_product => Products::Callback,
            Some(pattern) => Products::Matrix(Box::new(JacobianMatrix::new(
                host,
                pattern,
                None,
                Source::Values,
            )?)),
            None => Products::Differences,
        };
        let length = if model.slopes() == Slopes::OfState { host.size() } else { 0 };
        Ok(Self {
            variation: Variation::new(host),
            products,
            derivative: vec![0.0; length],
            slope: vec![0.0; length],
            spare: vec![0.0; host.size()],
        })
    }

    pub(crate) fn variation(&self) -> &Variation {
        &self.variation
    }

    pub(crate) fn variation_mut(&mut self) -> &mut Variation {
        &mut self.variation
    }

    /// Linearises at `point`. Where the model needs `y'` there, `write_slope` gives it.
    pub(crate) fn move_to(
        &mut self,
        host: &mut Calls<'_>,
        model: &Model,
        point: &Point<'_>,
        write_slope: impl FnOnce(&mut [f64]),
    ) -> Result<(), Cause> {
        write_slope(&mut self.derivative);
        self.variation.measure(model.constraints(), point.norm, point.y);
        match &mut self.products {
            Products::Matrix(matrix) => matrix.evaluate(host, model.constraints(), point, 0.0),
            Products::Callback | Products::Differences => Ok(()),
        }
    }

    /// Writes the derivative in a direction.
    pub(crate) fn derive(
        &mut self,
        host: &mut Calls<'_>,
        model: &mut Model,
        point: &Point<'_>,
        direction: Direction<'_>,
        out: &mut [f64],
    ) {
        let mut differenced = direction;
        if direction.state.is_some_and(|v| self.given_product(host, point, v, out)) {
            differenced.state = None;
        } else {
            out.fill(0.0);
        }
        let parameters = model.parameters();
        if let Some(j) = differenced.parameter.take_if(|_| host.description().parameter_derivative)
        {
            host.parameter_derivative(point.t, point.y, j, &mut self.spare);
            let scale = parameters.scales()[j];
            update(out, [&self.spare], |out, [derivative]| out + scale * derivative);
        }
        let Self { variation, derivative, .. } = self;
        variation.add(host, parameters, &mut Calls::rhs, point.place(), differenced, out);
        model.subtract_mass_variation(host, variation, point.place(), derivative, direction, out);
    }

    /// The same for a change of the state that is so small that a one-sided difference will do.
    pub(crate) fn derive_small(
        &mut self,
        host: &mut Calls<'_>,
        model: &mut Model,
        point: &Point<'_>,
        v: &[f64],
        out: &mut [f64],
    ) {
        if matches!(self.products, Products::Differences) && !model.is_algebraic() {
            out.fill(0.0);
            self.variation.add_rough_product(host, point, v, out);
        } else {
            self.derive(host, model, point, Direction { state: Some(v), parameter: None }, out);
        }
    }

    /// Writes the derivative of the stored amounts in a direction, if there are any.
    pub(crate) fn derive_amounts(
        &mut self,
        host: &mut Calls<'_>,
        model: &Model,
        point: &Point<'_>,
        direction: Direction<'_>,
        out: &mut [f64],
    ) {
        if model.kind() == Kind::Conservative {
            out.fill(0.0);
            let parameters = model.parameters();
            self.variation.add(
                host,
                parameters,
                &mut Calls::storage,
                point.place(),
                direction,
                out,
            );
        }
    }

    /// As [`Model::inertia`], for a derivative of the state. An `M` that only serves the solves is too
    /// rough for that.
    pub(crate) fn inertia(
        &mut self,
        host: &mut Calls<'_>,
        model: &mut Model,
        point: &Point<'_>,
        equation: StepEquation<'_>,
        amounts: Amounts<'_>,
        out: &mut [f64],
    ) {
        model.inertia(host, equation, amounts, out);
        if model.kind() != Kind::Implicit {
            return;
        }
        let Self { variation, derivative, spare, slope, .. } = self;
        let StepEquation { gamma, known, z } = equation;
        update(spare, [z, known], |_, [z, known]| z - known);
        // The slope is moved as a step would move it, so that the state's sizes set the increment.
        let by_slope = &mut |host: &mut Calls<'_>, t, moved: &[f64], out: &mut [f64]| {
            update(slope, [derivative, moved, point.y], |_, [slope, moved, y]| {
                slope + (moved - y) / gamma
            });
            host.residual(t, point.y, slope, out);
        };
        variation.add_by_state(host, by_slope, point.place(), spare, out);
        update(out, [], |change, []| gamma * change);
    }

    /// Writes the system's own product with `v`. Tells whether it has one.
    fn given_product(
        &self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        v: &[f64],
        out: &mut [f64],
    ) -> bool {
        host.stats_mut().jacobian_products += 1;
        match &self.products {
            Products::Callback => host.jacobian_product(point.t, point.y, point.f, v, out),
            Products::Matrix(matrix) => matrix.block().multiply(v, out),
            Products::Differences => return false,
        }
        true
    }

    /// Compares the system's derivatives by the state and by these parameters with `f`.
    pub(crate) fn verify(
        &mut self,
        host: &mut Calls<'_>,
        model: &Model,
        point: &Point<'_>,
        numbers: impl Iterator<Item = usize>,
        [w, v, given]: [&mut [f64]; 3],
    ) -> Result<(), Cause> {
        let has_derivative = host.description().parameter_derivative;
        let callback = match self.products {
            Products::Callback => Some(Callback::JacobianProduct),
            Products::Matrix(_) => Some(Callback::Jacobian),
            Products::Differences => None,
        };
        if callback.is_none() && !has_derivative {
            return Ok(());
        }
        trial_change(host, point.y, v);
        for (i, (w, size)) in w.iter_mut().zip(self.variation.sizes()).enumerate() {
            *w = scatter(host.offset() + i, 1) / size;
        }
        let Some(by_state) = Verification::by_state(host, &mut self.variation, point, w, v)? else {
            return Ok(());
        };
        if let Some(callback) = callback {
            self.given_product(host, point, v, given);
            by_state.confirm(host, dot(w, given), callback)?;
        }
        let parameters = model.parameters();
        for j in numbers.filter(|_| has_derivative) {
            let variation = &mut self.variation;
            let found =
                by_state.by_parameters(host, parameters, variation, point, w, &(j..j + 1))?;
            host.parameter_derivative(point.t, point.y, j, given);
            if let Some(by_parameter) = found {
                let given = parameters.scales()[j] * dot(w, given);
                by_parameter.confirm(host, given, Callback::ParameterDerivative)?;
            }
        }
        Ok(())
    }
}
