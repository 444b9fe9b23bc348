//! The user's system, linearised about a stored run: the transposed products that the adjoint needs.

use limm_linalg::Pattern;
use limm_linalg::kernels::{dot, update};
use sprs::TriMat;

use super::objective::{Objective, accept};
use super::trajectory::{Piece, Window};
use crate::derivatives::{Budget, DenseRows, JacobianMatrix, Probe, Source, find_pattern};
use crate::host::{Calls, Host};
use crate::model::{
    Direction, Model, Parameters, SMALL, Transition, Variation, Verification, trial_change,
};
use crate::norm::Norm;
use crate::options::Settings;
use crate::point::{Place, Point};
use crate::{Callback, Cause, Description, Error, InputError, Jacobian, Mass, System};

/// The system at one time of the stored run.
pub(super) struct Linearization<'a> {
    host: Host<&'a mut dyn System>,
    model: Model,
    norm: Norm,
    variation: Variation,
    transposed_mass: Mass,
    /// The size that each row of `M` counts as having. There are none for the identity.
    row_sizes: Vec<f64>,
    /// Present once the run backward has begun, unless the system has a transposed product.
    matrix: Option<Matrix>,
    t: f64,
    y: Vec<f64>,
    f: Vec<f64>,
    /// Whether `f` is that of `t`.
    has_f: bool,
    spare: Vec<f64>,
}

struct Matrix {
    jacobian: JacobianMatrix,
    /// The callback that a wrong matrix is put down to.
    origin: Callback,
    /// Whether its values are those of the present state.
    is_current: bool,
}

impl<'a> Linearization<'a> {
    /// Reads a system of `size` unknowns, whose run begins at `t`.
    pub(super) fn new(
        system: &'a mut dyn System,
        t: f64,
        size: usize,
        settings: &Settings,
    ) -> Result<Self, Error> {
        let mut own = Host::new(system, size)?;
        let host = own.calls();
        let mut model = Model::new(host, t)?;
        model.require_constant_mass(
            "the adjoint needs a constant mass matrix",
            "use forward sensitivities, or make the stored amounts unknowns of a DAE",
        )?;
        let norm = check_transposes(host)
            .and_then(|()| Norm::new(host, settings.rtol.clone(), settings.atol.clone()));
        let norm = host.agree(norm, InputError::OtherRank)?;
        model.read_parameters(host, t)?;
        Ok(Self {
            variation: Variation::new(host),
            row_sizes: row_sizes(host, &model),
            transposed_mass: transposed_mass(host, &mut model)
                .map_err(|cause| Error::at(t, cause))?,
            host: own,
            model,
            norm,
            matrix: None,
            t: f64::NAN,
            y: vec![0.0; size],
            f: vec![0.0; size],
            has_f: false,
            spare: vec![0.0; size],
        })
    }

    pub(super) fn host(&self) -> &Host<&'a mut dyn System> {
        &self.host
    }

    pub(super) fn host_mut(&mut self) -> &mut Host<&'a mut dyn System> {
        &mut self.host
    }

    pub(super) fn parameters(&self) -> &Parameters {
        self.model.parameters()
    }

    pub(super) fn transposed_mass(&self) -> &Mass {
        &self.transposed_mass
    }

    /// `M' v`.
    pub(super) fn times_transposed_mass(&self, v: &[f64]) -> Vec<f64> {
        match &self.transposed_mass {
            Mass::Diagonal(diagonal) => diagonal.iter().zip(v).map(|(m, v)| m * v).collect(),
            Mass::Sparse(matrix) => {
                matrix.outer_iterator().map(|row| row.iter().map(|(j, m)| m * v[j]).sum()).collect()
            }
            _ => v.to_vec(),
        }
    }

    /// The system's own pattern, unless it is only that of an approximation.
    fn exact_pattern(&self) -> Option<&Pattern> {
        self.model.structure().pattern().filter(|_| !self.host.description().jacobian_approximate)
    }

    /// What is known of the transposed Jacobian.
    pub(super) fn transposed_jacobian(&self) -> Jacobian {
        if self.matrix.is_some() {
            Jacobian::Sparse
        } else if self.exact_pattern().is_some() && !self.host.is_distributed() {
            Jacobian::Pattern
        } else {
            Jacobian::Unknown
        }
    }

    /// Its pattern, in the order of [`negated_values`](Self::negated_values).
    pub(super) fn transposed_pattern(&self) -> Option<Pattern> {
        if let Some(matrix) = &self.matrix {
            return Some(matrix.jacobian.transposed_pattern());
        }
        let pattern = self.exact_pattern()?;
        Some(Pattern::from_entries(pattern.size(), pattern.entries().map(|(i, j)| (j, i))))
    }

    /// Lays out the Jacobian as a matrix, if the transposed products need one and there is none yet.
    pub(super) fn lay_out_matrix(&mut self, window: &Window) -> Result<(), Cause> {
        if self.matrix.is_some() || self.host.description().transposed_product {
            return Ok(());
        }
        let Description { jacobian, jacobian_product, .. } = *self.host.description();
        let given = self.exact_pattern().cloned();
        let (source, origin) = if given.is_some() && jacobian.has_values() {
            (Source::Values, Callback::Jacobian)
        } else if jacobian_product {
            (Source::Products(DenseRows::Exact), Callback::JacobianProduct)
        } else {
            (Source::AccurateDifferences, Callback::Jacobian)
        };
        let pattern = match given {
            Some(pattern) => pattern,
            None if self.host.size() <= SMALL => Pattern::dense(self.host.size()),
            None => self.detect_pattern(window)?,
        };
        let jacobian = JacobianMatrix::new(self.host.calls(), &pattern, None, source)?;
        self.matrix = Some(Matrix { jacobian, origin, is_current: false });
        Ok(())
    }

    /// The entries that show at the start, the middle or the end of a window.
    fn detect_pattern(&mut self, window: &Window) -> Result<Pattern, Cause> {
        let host = self.host.calls();
        let nodes = window.nodes();
        let budget = Budget::generous(host.size());
        host.confine(nodes[0].t, nodes[nodes.len() - 1].t);
        let mut entries = Vec::new();
        for node in [0, nodes.len() / 2, nodes.len() - 1].map(|i| &nodes[i]) {
            let place = Place { t: node.t, y: &node.y.to_vec() };
            self.norm.weigh(host, place.y)?;
            self.norm.typical_sizes(place.y, &mut self.spare);
            let probes = Probe::near(self.model.constraints(), place, |i| 1e-2 * self.spare[i]);
            entries.extend(find_pattern(host, &probes, budget, &mut Calls::rhs)?.entries());
        }
        Ok(Pattern::from_entries(host.size(), entries))
    }

    /// Keeps the callbacks to this piece's side of the discontinuities at its ends.
    pub(super) fn enter(&mut self, window: &Window, piece: &Piece) {
        let [first, last] = [piece.start, piece.end - 1].map(|i| window.nodes()[i].t);
        let discontinuities = &self.host.description().discontinuities;
        let inside = |edge: f64, toward: f64| match discontinuities.contains(&edge) {
            true if toward > edge => edge.next_up(),
            true if toward < edge => edge.next_down(),
            _ => edge,
        };
        let [first, last] = [inside(first, last), inside(last, first)];
        self.host.calls().confine(first, last);
        self.t = f64::NAN;
    }

    /// Goes to time `t` of the piece that has been entered.
    pub(super) fn move_to(&mut self, window: &Window, piece: &Piece, t: f64) {
        if t == self.t {
            return;
        }
        window.interpolate(piece, t, &mut self.y);
        self.model.constraints().enforce(&mut self.y);
        self.t = t;
        self.has_f = false;
        if let Some(matrix) = &mut self.matrix {
            matrix.is_current = false;
        }
    }

    /// Brings the typical sizes of the components to the present state.
    fn measure(&mut self) -> Result<(), Cause> {
        self.norm.weigh(self.host.calls(), &self.y)?;
        self.variation.measure(self.model.constraints(), &self.norm, &self.y);
        Ok(())
    }

    /// Writes absolute tolerances for the adjoint. Its error counts in proportion to the component
    /// that it multiplies, so each is `floor` over the size of that and of its row of `M`.
    pub(super) fn tolerances(&mut self, floor: f64, atol: &mut [f64]) -> Result<(), Cause> {
        self.measure()?;
        update(atol, [self.variation.sizes()], |_, [size]| floor / size);
        atol.iter_mut().zip(&self.row_sizes).for_each(|(atol, row)| *atol /= row);
        Ok(())
    }

    /// `f` at the present state.
    pub(super) fn f(&mut self) -> &[f64] {
        if !self.has_f {
            self.host.calls().rhs(self.t, &self.y, &mut self.f);
            self.has_f = true;
        }
        &self.f
    }

    /// The Jacobian at the present state, if it is kept as a matrix.
    fn jacobian(&mut self) -> Result<Option<&JacobianMatrix>, Cause> {
        if self.matrix.as_ref().is_some_and(|matrix| !matrix.is_current) {
            self.measure()?;
            self.f();
        }
        let Some(matrix) = &mut self.matrix else { return Ok(None) };
        if !matrix.is_current {
            let point = Point { t: self.t, y: &self.y, f: &self.f, norm: &self.norm };
            matrix.jacobian.evaluate(self.host.calls(), self.model.constraints(), &point, 0.0)?;
            matrix.is_current = true;
        }
        Ok(Some(&matrix.jacobian))
    }

    /// Writes the values of `-J'`.
    pub(super) fn negated_values(&mut self, values: &mut [f64]) -> Result<(), Cause> {
        if let Some(jacobian) = self.jacobian()? {
            update(values, [jacobian.block().values()], |_, [value]| -value);
        }
        Ok(())
    }

    /// Writes `J' w`.
    pub(super) fn product(&mut self, w: &[f64], out: &mut [f64]) -> Result<(), Cause> {
        match self.jacobian()? {
            Some(jacobian) => jacobian.multiply_transposed(w, out),
            None => self.host.calls().call(Callback::TransposedProduct, self.t, |system, t| {
                system.transposed_product(t, &self.y, w, out)
            }),
        }
        Ok(())
    }

    /// Writes this rank's share of `(df/dp)' w`, each times its scale.
    pub(super) fn parameter_product(&mut self, w: &[f64], out: &mut [f64]) {
        let host = self.host.calls();
        let parameters = self.model.parameters();
        let place = Place { t: self.t, y: &self.y };
        if host.description().transposed_parameter_product {
            host.call(Callback::TransposedParameterProduct, place.t, |system, t| {
                system.transposed_parameter_product(t, place.y, w, out)
            });
            host.inspect(Callback::TransposedParameterProduct, out);
            update(out, [parameters.scales()], |product, [scale]| scale * product);
            return;
        }
        for (j, out) in out.iter_mut().enumerate() {
            if host.description().parameter_derivative {
                host.parameter_derivative(place.t, place.y, j, &mut self.spare);
                *out = parameters.scales()[j] * dot(&self.spare, w);
            } else {
                let direction = Direction { state: None, parameter: Some(j) };
                self.spare.fill(0.0);
                self.variation.add(
                    host,
                    parameters,
                    &mut Calls::rhs,
                    place,
                    direction,
                    &mut self.spare,
                );
                *out = dot(&self.spare, w);
            }
        }
    }

    /// The objective's integrand and its gradient, if it has one.
    pub(super) fn integrand(&mut self, objective: &mut Objective<'_>) -> Option<(f64, &[f64])> {
        if !objective.has_integral() {
            return None;
        }
        let host = self.host.calls();
        let mut value = 0.0;
        host.call(Callback::Objective, self.t, |_, t| {
            objective.integrand_at(t, &self.y, &mut self.spare).map(|found| value = found)
        });
        host.inspect(Callback::Objective, &self.spare);
        Some((value, &self.spare))
    }

    /// The gradient of the objective's term of this number, which lies at the present time.
    pub(super) fn datum_gradient(
        &mut self,
        objective: &mut Objective<'_>,
        index: usize,
    ) -> Result<Vec<f64>, Cause> {
        let mut gradient = vec![0.0; self.y.len()];
        let outcome = objective.datum_at(index, &self.y, &mut gradient);
        accept(self.host.calls(), outcome, &gradient).map(|_| gradient)
    }

    /// Takes the objective's derivatives back over a transition at the present time. `by_delay` is
    /// this rank's share of that by the transition's time.
    pub(super) fn carry_back(
        &mut self,
        transition: &Transition,
        by_delay: f64,
        by_state: &mut [f64],
        by_parameters: &mut [f64],
    ) -> Result<(), Cause> {
        self.measure()?;
        let host = self.host.calls();
        let [by_delay] = host.checked([by_delay])?;
        let parameters = self.model.parameters();
        transition.carry_back(
            host,
            parameters,
            &mut self.variation,
            by_delay,
            by_state,
            by_parameters,
        )
    }

    /// The callback that gives the derivatives by the parameters, unless differences do.
    fn parameter_callback(&self) -> Option<Callback> {
        let description = self.host.description();
        if self.parameters().count() == 0 {
            None
        } else if description.transposed_parameter_product {
            Some(Callback::TransposedParameterProduct)
        } else {
            description.parameter_derivative.then_some(Callback::ParameterDerivative)
        }
    }

    /// Compares the products with `w` with differences of `f`.
    pub(super) fn verify(&mut self, w: &[f64]) -> Result<(), Cause> {
        self.measure()?;
        self.f();
        let all = 0..self.parameters().count();
        let mut by_state = vec![0.0; w.len()];
        let mut by_parameters = vec![0.0; all.len()];
        self.product(w, &mut by_state)?;
        let parameter_callback = self.parameter_callback();
        if parameter_callback.is_some() {
            self.parameter_product(w, &mut by_parameters);
        }
        let host = self.host.calls();
        host.check()?;
        let point = Point { t: self.t, y: &self.y, f: &self.f, norm: &self.norm };
        let variation = &mut self.variation;
        trial_change(host, point.y, &mut self.spare);
        let Some(of_state) = Verification::by_state(host, variation, &point, w, &self.spare)?
        else {
            return Ok(());
        };
        let origin =
            self.matrix.as_ref().map_or(Callback::TransposedProduct, |matrix| matrix.origin);
        of_state.confirm(host, dot(&by_state, &self.spare), origin)?;
        let Some(callback) = parameter_callback else { return Ok(()) };
        let given = all.clone().map(|j| Parameters::share(&all, j) * by_parameters[j]).sum();
        let expected =
            of_state.by_parameters(host, self.model.parameters(), variation, &point, w, &all)?;
        expected.map_or(Ok(()), |expected| expected.confirm(host, given, callback))
    }
}

fn check_transposes(host: &Calls<'_>) -> Result<(), InputError> {
    let description = host.description();
    if host.is_distributed() && (!description.transposed_product || description.mass.is_operator())
    {
        return Err(InputError::Unsupported {
            what: "the transposes cannot be formed across ranks",
            remedy: "give a transposed product, and any mass matrix by its entries",
        });
    }
    Ok(())
}

/// An algebraic row counts as large as the largest.
fn row_sizes(host: &mut Calls<'_>, model: &Model) -> Vec<f64> {
    let Some(mass) = model.mass() else { return Vec::new() };
    let largest = host.largest(mass.row_sizes().iter().copied().fold(0.0, f64::max));
    let fallback = if largest > 0.0 { largest } else { 1.0 };
    mass.row_sizes().iter().map(|&size| if size > 0.0 { size } else { fallback }).collect()
}

fn transposed_mass(host: &mut Calls<'_>, model: &mut Model) -> Result<Mass, Cause> {
    if let Mass::Diagonal(_) = host.description().mass {
        return Ok(host.description().mass.clone());
    }
    let mut transposed = TriMat::new((host.size(), host.size()));
    let Some(entries) = model.mass_entries(host)? else { return Ok(Mass::Identity) };
    for ((row, column), &value) in entries.entries().zip(entries.values()) {
        transposed.add_triplet(column, row, value);
    }
    Ok(Mass::Sparse(transposed.to_csr()))
}
