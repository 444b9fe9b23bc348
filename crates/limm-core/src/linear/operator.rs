//! The parts of `M - gamma A`, and its action at one point.

use limm_linalg::kernels::update;
use limm_linalg::{FactorError, Factorization, Krylov, Report};

use super::matrices::{Iteration, Matrices};
use crate::derivatives::{Accuracy, DifferenceProducts, JacobianMatrix, scatter};
use crate::host::Calls;
use crate::model::Model;
use crate::norm::Norm;
use crate::point::Point;
use crate::{Callback, Cause, Products, Shift};

/// `gamma`, and what `A` is made of. All solvers share it.
pub(super) struct Operator {
    gamma: f64,
    products: Products,
    differences: DifferenceProducts,
    matrices: Option<Matrices>,
    /// The work space of Krylov solves that do not run on the packed matrix.
    krylov: Option<Krylov>,
    /// Whether the algebraic unknowns are differenced apart from the others, and work space for that.
    splits: bool,
    parts: [Vec<f64>; 2],
}

impl Operator {
    pub(super) fn new(size: usize, may_split: bool) -> Self {
        Self {
            gamma: 0.0,
            products: Products::None,
            differences: DifferenceProducts::new(size),
            matrices: None,
            krylov: None,
            splits: false,
            parts: [(); 2].map(|()| vec![0.0; if may_split { size } else { 0 }]),
        }
    }

    pub(super) fn gamma(&self) -> f64 {
        self.gamma
    }

    pub(super) fn set_gamma(&mut self, gamma: f64) {
        self.gamma = gamma;
    }

    /// An unknown of index 2 can dwarf the others in a Krylov vector, whose difference would then lose them.
    pub(super) fn set_splits(&mut self, splits: bool) {
        self.splits = splits;
    }

    pub(super) fn set_products(&mut self, products: Products) {
        self.products = products;
    }

    pub(super) fn differences(&self) -> &DifferenceProducts {
        &self.differences
    }

    pub(super) fn differences_mut(&mut self) -> &mut DifferenceProducts {
        &mut self.differences
    }

    pub(super) fn matrices(&self) -> Option<&Matrices> {
        self.matrices.as_ref()
    }

    pub(super) fn matrices_mut(&mut self) -> Option<&mut Matrices> {
        self.matrices.as_mut()
    }

    pub(super) fn set_matrices(&mut self, matrices: Option<Matrices>) {
        self.matrices = matrices;
    }

    /// Frees what the products in use do not need, if it has more than `bytes`.
    pub(super) fn release_idle(&mut self, size: usize, bytes: f64) {
        self.matrices.iter_mut().for_each(|matrices| matrices.drop_shifted(bytes));
        if self.products == Products::Matrix && 8.0 * size as f64 > bytes {
            self.krylov = None;
        }
    }
}

/// The shifted system at one point.
pub(super) struct Shifted<'a, 'b> {
    host: &'a mut Calls<'b>,
    model: &'a mut Model,
    point: &'a Point<'a>,
    operator: &'a mut Operator,
}

impl<'a, 'b> Shifted<'a, 'b> {
    pub(super) fn new(
        host: &'a mut Calls<'b>,
        model: &'a mut Model,
        point: &'a Point<'a>,
        operator: &'a mut Operator,
    ) -> Self {
        Self { host, model, point, operator }
    }

    pub(super) fn host(&mut self) -> &mut Calls<'b> {
        self.host
    }

    pub(super) fn model(&self) -> &Model {
        self.model
    }

    pub(super) fn norm(&self) -> &'a Norm {
        self.point.norm
    }

    pub(super) fn state(&self) -> &'a [f64] {
        self.point.y
    }

    pub(super) fn gamma(&self) -> f64 {
        self.operator.gamma
    }

    pub(super) fn jacobian(&self) -> Option<&JacobianMatrix> {
        self.operator.matrices().map(Matrices::jacobian)
    }

    fn shift(&self, refresh: bool) -> Shift<'a> {
        let Point { t, y, f, .. } = *self.point;
        Shift { t, y, gamma: self.operator.gamma, refresh, f: Some(f), slope: &[] }
    }

    /// Sets up the system's own solver. `refresh` tells whether its Jacobian is to be new.
    pub(super) fn prepare_users_solver(&mut self, refresh: bool) -> Result<(), Cause> {
        self.host.prepare_shifted(self.shift(refresh));
        self.host.check()
    }

    /// Applies it.
    pub(super) fn apply_users_solver(&mut self, rhs: &[f64], x: &mut [f64]) {
        self.host.solve_shifted(self.shift(false), rhs, x);
    }

    /// Writes `M v`.
    pub(super) fn mass_product(&mut self, v: &[f64], out: &mut [f64]) {
        self.model.mass_product(self.host, v, out);
    }

    /// Writes for each row of `M` the error weight of the components that it holds, times its size.
    pub(super) fn weigh_mass_rows(&mut self, spare: &mut [f64], out: &mut [f64]) {
        if let Some(mass) = self.model.mass() {
            mass.weigh_rows(self.host, self.point.norm.weights(), spare, out);
        }
    }

    /// Writes `A v`.
    pub(super) fn product(&mut self, v: &[f64], out: &mut [f64], accuracy: Accuracy) {
        let Self { host, point, operator, .. } = self;
        host.stats_mut().jacobian_products += 1;
        match (operator.products, &operator.matrices) {
            (Products::Callback, _) => host.jacobian_product(point.t, point.y, point.f, v, out),
            (Products::Matrix | Products::None, Some(matrices)) => {
                matrices.jacobian().block().multiply(v, out);
            }
            _ => self.difference(v, out, accuracy),
        }
    }

    fn difference(&mut self, v: &[f64], out: &mut [f64], accuracy: Accuracy) {
        let Self { host, model, point, operator } = self;
        let Operator { differences, splits, parts: [part, product], .. } = operator;
        let Some(sizes) = model.mass().filter(|_| *splits).map(|mass| mass.row_sizes()) else {
            return differences.multiply(host, model.constraints(), point, v, out, accuracy);
        };
        part.resize(v.len(), 0.0);
        product.resize(v.len(), 0.0);
        update(part, [v, sizes], |_, [v, size]| if size > 0.0 { v } else { 0.0 });
        differences.multiply(host, model.constraints(), point, part, out, accuracy);
        update(part, [v], |differential, [v]| v - differential);
        differences.multiply(host, model.constraints(), point, part, product, accuracy);
        update(out, [product], |first, [second]| first + second);
    }

    /// Writes `(M - gamma A) x`.
    pub(super) fn apply(&mut self, x: &[f64], out: &mut [f64]) {
        self.product(x, out, Accuracy::Plain);
        self.model.shift_product(self.host, self.operator.gamma, x, out);
    }

    /// Factorises the stored matrix, and fails on every rank if that fails on one.
    pub(super) fn factor(&mut self, factors: &mut dyn Factorization) -> Result<(), Cause> {
        let matrices = self.operator.matrices.as_mut().ok_or(Cause::MatrixTooLarge)?;
        let factored = matrices.factor(self.operator.gamma, factors);
        if !self.host.is_distributed() {
            return factored.map_err(Cause::Factorization);
        }
        if !self.host.any(factored.is_err()) {
            return Ok(());
        }
        let failed_row = match factored {
            Err(FactorError::Singular { row } | FactorError::NonFinite { row }) => Some(row),
            _ => None,
        };
        Err(Cause::Factorization(FactorError::Singular { row: self.host.first_named(failed_row) }))
    }

    /// Solves with factors that [`factor`](Self::factor) has made.
    pub(super) fn solve_factored(
        &mut self,
        factors: &mut dyn Factorization,
        rhs: &[f64],
        x: &mut [f64],
    ) {
        match &mut self.operator.matrices {
            Some(matrices) => matrices.solve(factors, rhs, x),
            None => x.fill(f64::NAN),
        }
    }

    /// Whether `M` is the identity for the packed copy of the stored matrix.
    pub(super) fn has_unit_mass_when_packed(&self) -> bool {
        self.operator.matrices.as_ref().is_some_and(Matrices::has_unit_mass)
    }

    /// Goes on with a solve on the packed copy of the stored matrix. It does nothing unless that is `A`.
    pub(super) fn improve_packed(
        &mut self,
        preconditioner: Option<&mut dyn Factorization>,
        iteration: Iteration<'_>,
    ) -> Option<Report> {
        let Operator { gamma, products, matrices, .. } = self.operator;
        let matrices = matrices.as_mut().filter(|_| *products == Products::Matrix)?;
        let report = matrices.improve(*gamma, preconditioner, iteration);
        self.host.stats_mut().jacobian_products += report.iterations as u64;
        Some(report)
    }

    /// Lends `solve` the Krylov work space beside this system.
    pub(super) fn with_krylov<T>(&mut self, solve: impl FnOnce(&mut Krylov, &mut Self) -> T) -> T {
        let mut krylov =
            self.operator.krylov.take().unwrap_or_else(|| Krylov::new(self.host.size()));
        let result = solve(&mut krylov, self);
        self.operator.krylov = Some(krylov);
        result
    }

    /// Writes the largest response of each row to errors of the size of the tolerance, in units of its own
    /// tolerance. Tells whether `A` is a stored matrix, and else does nothing.
    pub(super) fn stored_responses(&mut self, out: &mut [f64]) -> bool {
        let weights = self.point.norm.weights();
        let is_stored = matches!(self.operator.products, Products::Matrix | Products::None);
        let Some(matrices) = self.operator.matrices.as_mut().filter(|_| is_stored) else {
            return false;
        };
        out.fill(0.0);
        matrices.row_responses(self.operator.gamma, weights, out);
        update(out, [weights], |response, [w]| response * w);
        true
    }

    /// The same for one random error with this `sign`, which is formed in `v`.
    pub(super) fn probe_responses(
        &mut self,
        stream: u64,
        sign: f64,
        v: &mut [f64],
        out: &mut [f64],
    ) {
        let weights = self.point.norm.weights();
        for (i, v) in v.iter_mut().enumerate() {
            *v = sign * scatter(self.host.offset() + i, stream) / weights[i];
        }
        self.apply(v, out);
        update(out, [weights], |response, [w]| response.abs() * w);
    }

    /// After a NaN, tries each callback on a harmless vector to find the one that gave it.
    pub(super) fn find_non_finite(&mut self, uses_own_solver: bool, [v, out]: [&mut [f64]; 2]) {
        update(v, [self.point.norm.weights()], |_, [w]| w.recip());
        if uses_own_solver {
            self.apply_users_solver(v, out);
            self.host.inspect(Callback::ShiftedSolver, out);
        }
        match self.operator.products {
            Products::Callback => {
                self.product(v, out, Accuracy::Plain);
                self.host.inspect(Callback::JacobianProduct, out);
            }
            Products::Differences => self.operator.differences.try_other_side(),
            Products::Matrix | Products::None => {}
        }
    }
}
