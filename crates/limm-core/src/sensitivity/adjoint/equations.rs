//! The adjoint equations as a system, over one window of the run.

use limm_linalg::Pattern;
use limm_linalg::kernels::{dot, update};

use super::Model;
use super::objective::Objective;
use super::trajectory::{Piece, Window};
use super::transposed::{Transposed, given_pattern};
use crate::host::Calls;
use crate::point::Point;
use crate::sensitivity::verify::{Expected, trial_change};
use crate::sensitivity::{Direction, Parameters};
use crate::{
    Callback, CallbackError, CallbackResult, Cause, Costs, Description, Jacobian, Mass, System,
};

/// What the equations keep from one window to the next.
pub(super) struct Linearization {
    /// The transpose of `M`.
    pub(super) mass: Mass,
    pub(super) matrix: Option<Transposed>,
    /// The time of the state, and whether `f` and the matrix are those of that time.
    t: f64,
    has_f: bool,
    has_matrix: bool,
    pub(super) y: Vec<f64>,
    f: Vec<f64>,
    spare: Vec<f64>,
    /// Why a callback of the equations has failed.
    pub(super) fault: Option<Cause>,
}

impl Linearization {
    pub(super) fn new(size: usize, mass: Mass) -> Self {
        let [y, f, spare] = [(); 3].map(|()| vec![0.0; size]);
        Self {
            mass,
            matrix: None,
            t: f64::NAN,
            has_f: false,
            has_matrix: false,
            y,
            f,
            spare,
            fault: None,
        }
    }
}

/// `M' lambda' = -J' lambda - dL/dy`, with the integrands `-(df/dp)' lambda`, each times its scale.
pub(super) struct Equations<'a, 'm, 'o> {
    pub(super) model: &'a mut Model<'m>,
    pub(super) objective: &'a mut Objective<'o>,
    pub(super) window: &'a Window,
    pub(super) piece: Piece,
    pub(super) at: &'a mut Linearization,
}

impl Equations<'_, '_, '_> {
    /// Goes on in this piece. Callbacks keep to its side of the discontinuities at its ends.
    pub(super) fn enter(&mut self, piece: Piece) {
        let [a, b] = [piece.start, piece.end - 1].map(|i| self.window.nodes[i].t);
        let host: &mut Calls<'_> = &mut self.model.host;
        let inside = |edge: f64, toward: f64| match host.description.discontinuities.contains(&edge)
        {
            true if toward > edge => edge.next_up(),
            true if toward < edge => edge.next_down(),
            _ => edge,
        };
        host.confine(inside(a, b), inside(b, a));
        (self.piece, self.at.t) = (piece, f64::NAN);
    }

    pub(super) fn move_to(&mut self, t: f64) {
        if t != self.at.t {
            self.window.interpolate(&self.piece, t, &mut self.at.y);
            self.model.host.constraints.enforce(&mut self.at.y);
            (self.at.t, self.at.has_f, self.at.has_matrix) = (t, false, false);
        }
    }

    /// Brings the typical sizes of the components to the present state.
    pub(super) fn measure(&mut self) -> Result<(), Cause> {
        let Model { host, norm, variation } = self.model;
        norm.weigh(host, &self.at.y)?;
        variation.measure(norm, &self.at.y);
        Ok(())
    }

    /// `f` at the present state.
    pub(super) fn slope(&mut self) -> &[f64] {
        if !std::mem::replace(&mut self.at.has_f, true) {
            Calls::rhs(&mut self.model.host, self.at.t, &self.at.y, &mut self.at.f);
        }
        &self.at.f
    }

    fn matrix(&mut self) -> Result<Option<&Transposed>, Cause> {
        if self.at.matrix.is_some() && !self.at.has_matrix {
            self.measure()?;
            self.slope();
            let (Model { host, variation, .. }, at) = (&mut *self.model, &mut *self.at);
            for matrix in at.matrix.iter_mut() {
                matrix.evaluate(host, at.t, [&at.y, &at.f, &variation.sizes]);
            }
            Calls::checked(host, [0.0])?;
            at.has_matrix = true;
        }
        Ok(self.at.matrix.as_ref())
    }

    /// Writes `J' w`.
    fn product(&mut self, w: &[f64], out: &mut [f64]) -> Result<(), Cause> {
        let host: &mut Calls<'_> = &mut self.model.host;
        if host.description.transposed_product {
            host.call(Callback::TransposedProduct, self.at.t, |system, t| {
                system.transposed_product(t, &self.at.y, w, out)
            });
        } else if let Some(transposed) = self.matrix()? {
            transposed.matrix.multiply(w, out);
        }
        Ok(())
    }

    /// Writes this rank's share of `(df/dp)' w`, each times its scale.
    pub(super) fn parameter_product(&mut self, w: &[f64], out: &mut [f64]) {
        let (Model { host, variation, .. }, Linearization { t, y, spare, .. }) =
            (&mut *self.model, &mut *self.at);
        let host: &mut Calls<'_> = host;
        if host.description.transposed_parameter_product {
            host.call(Callback::TransposedParameterProduct, *t, |system, t| {
                system.transposed_parameter_product(t, y, w, out)
            });
            host.inspect(Callback::TransposedParameterProduct, out);
            update(out, [&variation.parameters.scales], |product, [scale]| scale * product);
            return;
        }
        for (j, out) in out.iter_mut().enumerate() {
            *out = if host.description.parameter_derivative {
                host.parameter_derivative(*t, y, j, spare);
                variation.parameters.scales[j] * dot(spare, w)
            } else {
                spare.fill(0.0);
                variation.add(
                    host,
                    (*t, y),
                    Direction { state: None, parameter: Some(j) },
                    &mut Calls::rhs,
                    spare,
                );
                dot(spare, w)
            };
        }
    }

    /// The objective's integrand. Its gradient is left in the spare vector.
    pub(super) fn integrand(&mut self) -> f64 {
        let (host, Linearization { t, y, spare, .. }): (&mut Calls<'_>, _) =
            (&mut self.model.host, &mut *self.at);
        let mut value = 0.0;
        if self.objective.has_integral() {
            host.call(Callback::Objective, *t, |_, t| {
                self.objective.integrand_at(t, y, spare).map(|found| value = found)
            });
            host.inspect(Callback::Objective, spare);
        }
        value
    }

    /// Compares the products with `w` with differences of `f`.
    pub(super) fn verify(&mut self, t: f64, w: &[f64]) -> Result<(), Cause> {
        self.move_to(t);
        self.measure()?;
        self.slope();
        let count = self.model.variation.parameters.count();
        let (mut by_state, mut by_parameters) = (vec![0.0; w.len()], vec![0.0; count]);
        self.product(w, &mut by_state)?;
        let Description { parameter_derivative, transposed_parameter_product, .. } =
            self.model.host.description;
        let given = match (transposed_parameter_product, parameter_derivative) {
            (true, _) => Some(Callback::TransposedParameterProduct),
            (_, given) => given.then_some(Callback::ParameterDerivative),
        };
        let given = given.filter(|_| count > 0);
        if given.is_some() {
            self.parameter_product(w, &mut by_parameters);
        }
        let (Model { host, norm, variation }, at) = (&mut *self.model, &mut *self.at);
        let (host, point): (&mut Calls<'_>, _) = (host, Point { t, y: &at.y, f: &at.f, norm });
        host.checked([0.0])?;
        trial_change(host, point.y, &mut at.spare);
        let Some(along) = Expected::along(variation, host, &point, [w, &at.spare])? else {
            return Ok(());
        };
        let matrix = at.matrix.as_ref().filter(|_| !host.description.transposed_product);
        let origin = matrix.map_or(Callback::TransposedProduct, |matrix| matrix.origin(host));
        along.confirm(host, dot(&by_state, &at.spare), origin)?;
        let Some(callback) = given else { return Ok(()) };
        let all = 0..count;
        let sum = all.clone().map(|j| Parameters::share(&all, j) * by_parameters[j]).sum();
        let expected = along.by_parameters(variation, host, &point, w, &all)?;
        expected.map_or(Ok(()), |expected| expected.confirm(host, sum, callback))
    }

    /// Runs a callback of these equations. Any failure is final, since no step changes the stored run.
    fn answer(
        &mut self,
        t: f64,
        work: impl FnOnce(&mut Self) -> Result<(), Cause>,
    ) -> CallbackResult {
        self.move_to(t);
        let outcome = work(self).and_then(|()| Calls::checked(&mut self.model.host, [0.0]));
        outcome.map(drop).map_err(|cause| {
            let error = CallbackError::fatal(cause.to_string());
            self.at.fault.get_or_insert(cause);
            error
        })
    }
}

impl System for Equations<'_, '_, '_> {
    fn rhs(&mut self, t: f64, lambda: &[f64], out: &mut [f64]) -> CallbackResult {
        self.answer(t, |own| {
            own.product(lambda, out)?;
            if own.objective.has_integral() {
                own.integrand();
                update(out, [&own.at.spare], |product, [forcing]| -product - forcing);
            } else {
                update(out, [], |product, []| -product);
            }
            Ok(())
        })
    }

    fn describe(&self) -> Description {
        let (own, host): (_, &Calls<'_>) = (&self.model.host.description, &self.model.host);
        let has_pattern =
            host.pattern.is_some() && !own.jacobian_approximate && !host.is_distributed();
        // With a matrix at hand, a product costs what the planner assumes.
        let product =
            own.costs.jacobian_product.or(own.costs.rhs).filter(|_| own.transposed_product);
        Description {
            jacobian: match (&self.at.matrix, has_pattern) {
                (Some(_), _) => Jacobian::Sparse,
                (None, true) => Jacobian::Pattern,
                (None, false) => Jacobian::Unknown,
            },
            jacobian_product: true,
            mass: self.at.mass.clone(),
            ranks: own.ranks,
            species: own.species,
            costs: Costs { rhs: product, jacobian_product: product, ..Costs::default() },
            integrals: self.model.variation.parameters.count(),
            ..Description::default()
        }
    }

    fn jacobian_pattern(&self) -> Option<Pattern> {
        let laid_out =
            |it: &Transposed| Pattern::from_entries(it.matrix.size(), it.matrix.entries());
        self.at.matrix.as_ref().map(laid_out).or_else(|| given_pattern(&self.model.host))
    }

    fn jacobian(&mut self, t: f64, _: &[f64], values: &mut [f64]) -> CallbackResult {
        self.answer(t, |own| {
            let matrix = own.matrix()?.into_iter();
            matrix.for_each(|it| update(values, [it.matrix.values()], |_, [value]| -value));
            Ok(())
        })
    }

    fn jacobian_product(
        &mut self,
        t: f64,
        _: &[f64],
        v: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        self.answer(t, |own| own.product(v, out).map(|()| update(out, [], |product, []| -product)))
    }

    fn integrands(&mut self, t: f64, lambda: &[f64], out: &mut [f64]) -> CallbackResult {
        self.answer(t, |own| {
            own.parameter_product(lambda, out);
            update(out, [], |product, []| -product);
            Ok(())
        })
    }

    fn sum_across(&mut self, sums: &mut [f64]) {
        self.model.host.system.sum_across(sums);
    }
}
