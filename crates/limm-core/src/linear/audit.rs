//! Checking the derivatives in use against `f` itself, and replacing those that are wrong.

use std::ops::Range;

use limm_linalg::kernels::update;

use super::operands::Shifted;
use super::plan::{Demand, Plan};
use super::{End, LinearSystem};
use crate::derivatives::{Accuracy, DenseRows, Plateau, direction};
use crate::host::Calls;
use crate::point::Point;
use crate::{Callback, Cause, Hindrance, Jacobian, Mismatch, Products, SolverKind};

/// The share of a row's derivative that rounding and curvature may put it off.
const AGREEMENT: f64 = 1e-4;

/// A wrong entry matters once an error of one tolerance, passed through it, changes a step by this
/// many. LIMM loses its order through any, and LIMM-W only its stability.
const MATTERS_TO_LIMM: f64 = 1e-4;
const MATTERS_TO_LIMM_W: f64 = 0.02;

/// A solve that returns less than this share of an error has an `A` that is far too large.
const BLIND: f64 = 0.2;

/// What an audit has found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Finding {
    Nothing,
    /// Something was wrong, and has been replaced.
    Mended,
}

/// A source of products with the Jacobian.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Suspect {
    Callback,
    Matrix,
    Differences,
}

impl LinearSystem {
    /// Audits what the present plan relies on. The first vector holds the defect of an attempt
    /// that has come to this `end`. It allocates
    /// only if a quick comparison fails.
    pub(crate) fn audit(
        &mut self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        end: End,
        [v, given, expected]: [&mut [f64]; 3],
    ) -> Result<Finding, Cause> {
        if !self.is_equipped {
            return Ok(Finding::Nothing);
        }
        let scratch = [&mut *given, &mut *expected, &mut *self.spare];
        if self.operands.mass.as_mut().is_some_and(|mass| mass.has_outgrown_pattern(host, scratch))
        {
            self.replan(host);
            return Ok(Finding::Mended);
        }
        let (plan, description) = (self.planner.plan(), &host.description);
        let approximate = description.jacobian_approximate;
        let uses_matrix = plan.needs_matrix() && !host.is_distributed();
        let from_products = uses_matrix && !description.jacobian.has_values();
        let suspects = [
            (
                Suspect::Callback,
                description.jacobian_product
                    && (plan.products == Products::Callback || from_products),
            ),
            (Suspect::Differences, plan.products == Products::Differences),
            (Suspect::Matrix, uses_matrix && !approximate),
        ];
        if plan.solver == SolverKind::UserSolver || (approximate && plan.solves_with_matrix()) {
            return self.audit_solve(host, point, [v, given, expected]);
        }
        self.audits += 1;
        direction(host, point, self.audits % 64, v);
        for (suspect, _) in suspects.into_iter().filter(|(_, used)| *used) {
            let varies = suspect == Suspect::Matrix && !host.description.jacobian_constant;
            if let Some(matrices) = self.operands.matrices.as_mut().filter(|_| varies) {
                matrices.linearize(
                    host,
                    point,
                    self.operands.gamma,
                    self.operands.mass.as_mut(),
                )?;
            }
            self.multiply(host, point, suspect, v, given);
            let refused = host.forgive();
            if host.any(refused) {
                continue;
            }
            self.operands.differences.product(host, point, v, expected, Accuracy::High);
            host.forgive();
            // Differences that are both lost in noise agree on zero.
            let lost = suspect != Suspect::Callback
                && expected.iter().zip(&*v).any(|(slope, v)| *slope == 0.0 && *v != 0.0);
            let differs =
                (0..v.len()).any(|i| !(self.excess(point, i, given[i], expected[i], 0.0) <= 1.0));
            if host.any(differs || (lost && end == End::Failed))
                && self.examine(host, point, suspect, v, given)? == Finding::Mended
            {
                self.planner.discard();
                return Ok(Finding::Mended);
            }
        }
        host.checked([0.0]).map(|_| Finding::Nothing)
    }

    fn multiply(
        &mut self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        suspect: Suspect,
        v: &[f64],
        out: &mut [f64],
    ) {
        match (suspect, &self.operands.matrices) {
            (Suspect::Callback, _) => host.jacobian_product(point.t, point.y, point.f, v, out),
            (Suspect::Matrix, Some(matrices)) => matrices.jacobian.matrix.multiply(v, out),
            _ => self.operands.differences.product(host, point, v, out, Accuracy::Plain),
        }
    }

    /// The gap between two derivatives of a row, in units of what can be let pass.
    fn excess(&self, point: &Point<'_>, row: usize, given: f64, expected: f64, doubt: f64) -> f64 {
        let matters = if self.demand == Demand::Any { MATTERS_TO_LIMM_W } else { MATTERS_TO_LIMM };
        let inertia = self.mass().map_or(1.0, |mass| mass.row_sizes[row]);
        let unnoticed = matters * inertia * point.norm.tolerance(row) / self.operands.gamma.abs();
        (given - expected).abs()
            / (unnoticed + AGREEMENT * expected.abs() + 4.0 * doubt + f64::MIN_POSITIVE)
    }

    /// Compares with differences that are sure to be sound, and mends what is wrong.
    fn examine(
        &mut self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        suspect: Suspect,
        v: &[f64],
        given: &[f64],
    ) -> Result<Finding, Cause> {
        let plateau = Plateau::along(host, point, v)?;
        let width = plateau.better_width(self.operands.differences.width(point));
        width.into_iter().for_each(|width| self.operands.differences.set_width(width));
        if suspect == Suspect::Differences {
            return Ok(if width.is_some() { Finding::Mended } else { Finding::Nothing });
        }
        let excess = |i: usize| self.excess(point, i, given[i], plateau.slope[i], plateau.doubt[i]);
        let worst = (0..v.len())
            .filter(|&i| excess(i) > 1.0)
            .max_by(|&a, &b| excess(a).total_cmp(&excess(b)));
        if !host.any(worst.is_some()) {
            return Ok(Finding::Nothing);
        }
        let (offered, has_product) = (host.description.jacobian, host.description.jacobian_product);
        let is_constant = host.description.jacobian_constant;
        let Some(row) = worst.filter(|_| !host.is_distributed()) else {
            // The columns of other ranks cannot be searched, so only the row is named.
            let row = host.worst_component(|i| if excess(i) > 1.0 { excess(i) } else { 0.0 });
            log::warn!("the Jacobian product is wrong in row {row}; differences take its place");
            return self.replace(host, None, offered, false);
        };
        let mut entry = |linear: &mut Self, v: &[f64]| {
            linear.find_entry(host, point, suspect, &plateau, v, row)
        };
        let Some(matrices) = self.operands.matrices.as_ref().filter(|_| suspect == Suspect::Matrix)
        else {
            let mismatch = entry(self, v);
            return self.replace(host, Some(mismatch), offered, false);
        };
        let (matrix, averaged) = (&matrices.jacobian.matrix, matrices.jacobian.is_averaged(row));
        let mut outside = v.to_vec();
        matrix.columns()[matrix.row(row)].iter().for_each(|&j| outside[j as usize] = 0.0);
        let missing = entry(self, &outside);
        let is_missing = missing.expected != 0.0 && missing.expected.is_finite();
        match offered {
            Jacobian::Sparse | Jacobian::Dense if !is_missing => {
                let mismatch = entry(self, v);
                return self.replace(host, Some(mismatch), Jacobian::Pattern, has_product);
            }
            Jacobian::Sparse | Jacobian::Pattern if is_missing => {
                return self.replace(host, Some(missing), Jacobian::Unknown, has_product);
            }
            _ if is_constant => {
                let mismatch = entry(self, v);
                return self.replace(host, Some(mismatch), offered, has_product);
            }
            _ if is_missing => self.equipment.widen_pattern(&mut self.operands, missing),
            _ if averaged => self.equipment.set_dense_rows(&mut self.operands, DenseRows::Exact),
            _ => {
                self.operands
                    .matrices
                    .iter_mut()
                    .for_each(|stored| stored.jacobian.calibrate(host, point));
                return host.checked([0.0]).map(|_| Finding::Mended);
            }
        }
        self.planner.forget_matrix();
        self.is_equipped = false;
        Ok(Finding::Mended)
    }

    /// Halves the columns of `v`, and keeps the half in which the row's derivative is further off.
    fn find_entry(
        &mut self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        suspect: Suspect,
        plateau: &Plateau,
        v: &[f64],
        row: usize,
    ) -> Mismatch {
        let mut out = vec![0.0; v.len()];
        let mut compare = |columns: &Range<usize>| {
            let part: Vec<f64> =
                (0..v.len()).map(|j| if columns.contains(&j) { v[j] } else { 0.0 }).collect();
            self.multiply(host, point, suspect, &part, &mut out);
            [out[row], plateau.row_along(host, point, &part, row)]
        };
        let gap = |[given, expected]: [f64; 2]| (given - expected).abs();
        let mut columns = 0..v.len();
        let mut found = compare(&columns);
        while columns.len() > 1 && gap(found) > 0.0 {
            let middle = columns.start + columns.len() / 2;
            let [low, high] =
                [columns.start..middle, middle..columns.end].map(|half| (compare(&half), half));
            (found, columns) = if gap(low.0) >= gap(high.0) { low } else { high };
        }
        let [given, expected] = found.map(|slope| slope / v[columns.start] + 0.0);
        let callback = if suspect == Suspect::Callback {
            Callback::JacobianProduct
        } else {
            Callback::Jacobian
        };
        Mismatch { callback, row, column: Some(columns.start), given, expected }
    }

    /// Goes on as if the system offered only these derivatives.
    fn replace(
        &mut self,
        host: &mut Calls<'_>,
        mismatch: Option<Mismatch>,
        jacobian: Jacobian,
        has_product: bool,
    ) -> Result<Finding, Cause> {
        if let Some(mismatch) = mismatch {
            log::warn!("{mismatch}; differences take its place");
        }
        self.mismatch = self.mismatch.or(mismatch);
        host.stats.hindrance = Some(Hindrance::Derivative);
        host.distrust(jacobian, has_product);
        self.replan(host);
        host.checked([0.0]).map(|_| Finding::Mended)
    }

    /// An `A` that need not be the Jacobian is wrong only if it is so large that the solves ignore a
    /// real error. So an error along the defect is put through `f`, and must come back from a solve.
    fn audit_solve(
        &mut self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        [error, response, found]: [&mut [f64]; 3],
    ) -> Result<Finding, Cause> {
        if self.mass().is_some() {
            update(error, [&self.operands.rows.scaling], |defect, [scale]| defect * scale);
        }
        let size = point.norm.of(host, error)?;
        if size == 0.0 {
            return Ok(Finding::Nothing);
        }
        update(error, [], |error, []| error / size);
        let products = std::mem::replace(&mut self.operands.products, Products::Differences);
        Shifted { host, point, operands: &mut self.operands }.apply(error, response);
        self.operands.products = products;
        self.solve(host, point, response, found)?;
        if !(point.norm.of(host, found)? < BLIND) {
            return Ok(Finding::Nothing);
        }
        log::warn!(
            "the matrix of the solves is far larger than the Jacobian; products with f take its place"
        );
        let relies_on_it =
            |plan: Plan| plan.solver == SolverKind::UserSolver || plan.solves_with_matrix();
        host.stats.hindrance = Some(Hindrance::Derivative);
        if self.planner.rule_out(relies_on_it) {
            return Ok(Finding::Mended);
        }
        let has_product = host.description.jacobian_product;
        self.replace(host, None, Jacobian::Unknown, has_product)
    }
}
