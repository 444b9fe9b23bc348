//! The parts of `M - gamma A`, and its action at one point.

use limm_linalg::kernels::update;
use limm_linalg::{FactorError, Factorization, Krylov};

use super::mass::MassMatrix;
use super::matrices::Matrices;
use crate::derivatives::{Accuracy, Differences, scatter};
use crate::host::Calls;
use crate::point::Point;
use crate::{Callback, Cause, Products, Shift};

/// What all solvers share.
pub(super) struct Operands {
    pub(super) gamma: f64,
    pub(super) products: Products,
    pub(super) differences: Differences,
    pub(super) matrices: Option<Matrices>,
    pub(super) mass: Option<MassMatrix>,
    pub(super) rows: Rows,
    pub(super) krylov: Option<Krylov>,
    /// Holds `M x`; empty for the identity.
    mass_x: Vec<f64>,
}

/// How to weigh residuals, which have the units of `M y`. All are empty for the identity.
#[derive(Debug, Default)]
pub(super) struct Rows {
    pub(super) weights: Vec<f64>,
    /// Those weights over the state's.
    pub(super) scaling: Vec<f64>,
    pub(super) probes: [Vec<f64>; 2],
}

impl Operands {
    pub(super) fn new(host: &mut Calls<'_>) -> Result<Self, Cause> {
        let mass = MassMatrix::new(host)?;
        let algebraic = mass.as_ref().is_some_and(MassMatrix::is_singular);
        let vector = || vec![0.0; if mass.is_some() { host.size } else { 0 }];
        Ok(Self {
            gamma: 0.0,
            products: Products::None,
            differences: Differences::new(host, algebraic),
            matrices: None,
            rows: Rows { weights: vector(), scaling: vector(), probes: [vector(), vector()] },
            krylov: None,
            mass_x: vector(),
            mass,
        })
    }
}

/// The shifted system at one point.
pub(super) struct Shifted<'a, 'b> {
    pub(super) host: &'a mut Calls<'b>,
    pub(super) point: &'a Point<'a>,
    pub(super) operands: &'a mut Operands,
}

impl<'a> Shifted<'a, '_> {
    /// The same for the system's own solver.
    pub(super) fn shift(&self) -> Shift<'a> {
        let Point { t, y, f, .. } = *self.point;
        Shift { t, y, gamma: self.operands.gamma, refresh: false, f: Some(f) }
    }

    /// Writes `A v`.
    pub(super) fn product(&mut self, v: &[f64], out: &mut [f64], accuracy: Accuracy) {
        let Self { host, point, operands } = self;
        host.stats.jacobian_products += 1;
        match (operands.products, &operands.matrices) {
            (Products::Callback, _) => host.jacobian_product(point.t, point.y, point.f, v, out),
            (Products::Matrix | Products::None, Some(matrices)) => {
                matrices.jacobian.matrix.multiply(v, out);
            }
            _ => operands.differences.product(host, point, v, out, accuracy),
        }
    }

    /// Writes `(M - gamma A) x`.
    pub(super) fn apply(&mut self, x: &[f64], out: &mut [f64]) {
        self.product(x, out, Accuracy::Plain);
        let Operands { gamma, mass, mass_x, .. } = self.operands;
        let mass_x = mass.as_ref().map_or(x, |mass| {
            mass.apply(self.host, x, mass_x);
            mass_x
        });
        update(out, [mass_x], |ax, [mx]| mx - *gamma * ax);
    }

    /// Factorises the stored matrix, and fails on every rank if that fails on one.
    pub(super) fn factor(&mut self, factors: &mut dyn Factorization) -> Result<(), Cause> {
        let Self { host, operands, .. } = self;
        let matrices = operands.matrices.as_mut().ok_or(Cause::MatrixTooLarge)?;
        let factored = matrices.factor(operands.gamma, factors);
        if !host.any(factored.is_err()) {
            return Ok(());
        }
        let failed_row = match factored {
            Err(FactorError::Singular { row } | FactorError::NonFinite { row }) => Some(row),
            _ => None,
        };
        Err(Cause::Factorization(match factored {
            Err(error) if !host.is_distributed() => error,
            _ => FactorError::Singular {
                row: host.worst_component(|i| f64::from(Some(i) == failed_row)),
            },
        }))
    }

    /// Finds each row's scale, such that a residual of norm 1 means an error of about the tolerance.
    pub(super) fn scale_rows(&mut self) {
        let mut rows = std::mem::take(&mut self.operands.rows);
        let (Rows { scaling, probes: [v, response], .. }, w) =
            (&mut rows, &self.point.norm.weights);
        let regular =
            self.operands.mass.as_ref().and_then(|mass| Some((mass, mass.magnification?)));
        if let Some((mass, magnification)) = regular {
            // A row answers for every component that it holds, which need not include its own.
            mass.apply(self.host, w, scaling);
            update(scaling, [w, &mass.row_sizes], |held, [w, size]| {
                magnification * w.max(held.abs() / size) / (size * w)
            });
        } else {
            // Each row is scaled by its response to errors of the size of the tolerance.
            scaling.fill(0.0);
            let stored = matches!(self.operands.products, Products::Matrix | Products::None);
            match self.operands.matrices.as_mut().filter(|_| stored) {
                Some(matrices) => matrices.row_responses(self.operands.gamma, w, scaling),
                None if stored => {}
                None => (0..3).for_each(|stream| {
                    for (i, v) in v.iter_mut().enumerate() {
                        *v = scatter(self.host.offset + i, stream) / w[i];
                    }
                    self.apply(v, response);
                    update(scaling, [response], |size, [response]| size.max(response.abs()));
                }),
            }
            update(scaling, [w], |size, [w]| if size > 0.0 { (size * w).recip() } else { 1.0 });
        }
        self.operands.rows = rows;
    }

    /// After a NaN, tries each callback on a harmless vector to find the one that gave it.
    pub(super) fn find_non_finite(&mut self, uses_own_solver: bool, [v, out]: [&mut [f64]; 2]) {
        update(v, [&self.point.norm.weights], |_, [w]| w.recip());
        if uses_own_solver {
            self.host.solve_shifted(self.shift(), v, out);
            self.host.inspect(Callback::ShiftedSolver, out);
        }
        match self.operands.products {
            Products::Callback => {
                self.product(v, out, Accuracy::Plain);
                self.host.inspect(Callback::JacobianProduct, out);
            }
            Products::Differences => self.operands.differences.evade(),
            Products::Matrix | Products::None => {}
        }
    }
}
