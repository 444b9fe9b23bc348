//! The action of `M - gamma A`, and of whatever preconditions it.

use limm_linalg::Operator;
use limm_linalg::kernels::update;

use super::Point;
use super::mass::MassMatrix;
use super::matrices::Matrices;
use crate::derivatives::{Accuracy, Differences};
use crate::host::Calls;
use crate::{Callback, Preconditioner};

/// Where products with `A` come from.
pub(super) enum Products {
    Callback,
    Matrix,
    Differences(Differences),
}

/// What stands for the inverse of `M - gamma A`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Inverse {
    User,
    Built(Preconditioner),
}

/// The operands of the shifted system.
pub(super) struct Operands {
    pub(super) gamma: f64,
    pub(super) products: Products,
    pub(super) inverse: Inverse,
    pub(super) matrices: Option<Matrices>,
    pub(super) mass: Option<MassMatrix>,
    /// Holds `M x`; empty for the identity.
    pub(super) scratch: Vec<f64>,
    /// Turns a residual into the units of the state, where nothing better preconditions. It is empty
    /// for the identity.
    pub(super) row_scaling: Vec<f64>,
}

impl Operands {
    /// Writes `A v`.
    pub(super) fn product(
        &mut self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        v: &[f64],
        out: &mut [f64],
        accuracy: Accuracy,
    ) {
        host.stats.jacobian_products += 1;
        match (&mut self.products, &self.matrices) {
            (Products::Differences(differences), _) => {
                differences.product(host, point, v, out, accuracy)
            }
            (Products::Matrix, Some(matrices)) => matrices.jacobian.matrix.multiply(v, out),
            _ => host.call(Callback::JacobianProduct, point.t, |system, t| {
                system.jacobian_product(t, point.y, v, out)
            }),
        }
    }

    pub(super) fn invert(&mut self, host: &mut Calls<'_>, rhs: &[f64], x: &mut [f64]) {
        match (self.inverse, &mut self.matrices) {
            (Inverse::User, _) => {
                host.call(Callback::ShiftedSolver, 0.0, |system, _| system.solve_shifted(rhs, x));
            }
            (Inverse::Built(Preconditioner::None), _) | (_, None) => {
                update(x, [rhs, &self.row_scaling], |_, [r, scale]| r * scale)
            }
            (Inverse::Built(kind), Some(matrices)) => matrices.solve(kind, rhs, x),
        }
    }

    /// After a NaN, tries each callback on a harmless vector to find the one that gave it.
    pub(super) fn find_non_finite(
        &mut self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        scratch: [&mut [f64]; 2],
    ) {
        let [v, out] = scratch;
        update(v, [&point.norm.weights], |_, [w]| w.recip());
        if self.inverse == Inverse::User {
            self.invert(host, v, out);
            host.inspect(Callback::ShiftedSolver, out);
        }
        match &mut self.products {
            Products::Callback => {
                self.product(host, point, v, out, Accuracy::Plain);
                host.inspect(Callback::JacobianProduct, out);
            }
            Products::Differences(differences) => differences.evade(),
            Products::Matrix => {}
        }
    }
}

/// The shifted system at one point, as a Krylov solver sees it.
pub(super) struct Shifted<'a, 'b> {
    pub(super) operands: &'a mut Operands,
    pub(super) host: &'a mut Calls<'b>,
    pub(super) point: &'a Point<'a>,
}

impl Operator for Shifted<'_, '_> {
    fn apply(&mut self, x: &[f64], out: &mut [f64]) {
        self.operands.product(self.host, self.point, x, out, Accuracy::Plain);
        let Operands { gamma, mass, scratch, .. } = self.operands;
        if let (Some(mass), gamma) = (mass, *gamma) {
            mass.apply(self.host, x, scratch);
            update(out, [scratch], |ax, [mx]| mx - gamma * ax);
        }
    }

    fn shift(&self) -> Option<f64> {
        self.operands.mass.is_none().then_some(self.operands.gamma)
    }

    fn is_preconditioned(&self) -> bool {
        self.operands.inverse != Inverse::Built(Preconditioner::None)
            || self.operands.mass.is_some()
    }

    fn precondition(&mut self, rhs: &[f64], out: &mut [f64]) {
        self.operands.invert(self.host, rhs, out);
    }

    fn sum_across(&mut self, sums: &mut [f64]) {
        self.host.sum_across(sums);
    }
}
