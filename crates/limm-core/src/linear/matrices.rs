//! The stored Jacobian, and the forms of `M - gamma J` that are made from it.

use limm_linalg::kernels::update;
use limm_linalg::{
    Cost, FactorError, Factorization, Goal, KrylovMethod, PackedSystem, Pattern, Report,
    SparseMatrix,
};

use super::mass::MassMatrix;
use crate::Cause;
use crate::derivatives::{DenseRows, JacobianMatrix};
use crate::host::Calls;
use crate::point::Point;

pub(super) struct Matrices {
    pub(super) jacobian: JacobianMatrix,
    /// Where each diagonal entry lies in its row.
    diagonal: Vec<u32>,
    /// The position and the value of each entry of `M`, unless that is the identity.
    mass_entries: Option<Vec<(usize, f64)>>,
    /// `M - gamma J`, laid out when it is first needed, and the `gamma` that it holds.
    shifted: Option<SparseMatrix>,
    shifted_gamma: Option<f64>,
    /// The copy for fast Krylov solves, and the `gamma` that it holds; zero if it holds `J` alone.
    packed: Option<PackedSystem>,
    packed_gamma: Option<f64>,
}

fn diagonal_of(matrix: &SparseMatrix, in_rows: &[u32]) -> impl Iterator<Item = usize> {
    in_rows.iter().enumerate().map(|(row, &at)| matrix.row(row).start + at as usize)
}

impl Matrices {
    pub(super) fn new(
        host: &mut Calls<'_>,
        pattern: &Pattern,
        mass: Option<&SparseMatrix>,
        dense_rows: DenseRows,
    ) -> Result<Self, Cause> {
        let jacobian = JacobianMatrix::on_all_ranks(host, pattern, mass, dense_rows)?;
        let locate = |(i, j)| jacobian.matrix.position(i, j);
        let mass_entries = mass.map(|mass| {
            mass.entries().filter_map(locate).zip(mass.values().iter().copied()).collect()
        });
        let in_row = |i| Some((locate((i, i))? - jacobian.matrix.row(i).start) as u32);
        let diagonal = (0..host.size).filter_map(in_row).collect();
        Ok(Self {
            jacobian,
            diagonal,
            mass_entries,
            shifted: None,
            shifted_gamma: None,
            packed: None,
            packed_gamma: None,
        })
    }

    /// Evaluates the Jacobian, takes a varying `M` as it is now, and returns the size of its largest diagonal entry.
    pub(super) fn linearize(
        &mut self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        gamma: f64,
        mass: Option<&mut MassMatrix>,
    ) -> Result<f64, Cause> {
        (self.shifted_gamma, self.packed_gamma) = (None, None);
        if let (Some(mass), Some(stored)) =
            (mass.filter(|_| host.description.mass.varies()), &mut self.mass_entries)
        {
            let values = mass.entries(host)?.values();
            stored.iter_mut().zip(values).for_each(|((_, stored), value)| *stored = *value);
        }
        self.jacobian.evaluate(host, point, gamma)?;
        let matrix = &self.jacobian.matrix;
        Ok(diagonal_of(matrix, &self.diagonal)
            .fold(0.0, |largest, at| matrix.values()[at].abs().max(largest)))
    }

    /// `M - gamma J`.
    pub(super) fn shifted(&mut self, gamma: f64) -> &SparseMatrix {
        let jacobian = &self.jacobian.matrix;
        let shifted = self.shifted.get_or_insert_with(|| jacobian.clone());
        if self.shifted_gamma.replace(gamma) != Some(gamma) {
            let values = shifted.values_mut();
            update(values, [jacobian.values()], |_, [j]| -gamma * j);
            match &self.mass_entries {
                Some(entries) => entries.iter().for_each(|&(at, value)| values[at] += value),
                None => diagonal_of(jacobian, &self.diagonal).for_each(|at| values[at] += 1.0),
            }
        }
        shifted
    }

    /// Frees the copy of `M - gamma J` if it has more than `bytes`. Whoever needs it lays it out again.
    pub(super) fn drop_shifted(&mut self, bytes: f64) {
        if self.shifted.take_if(|shifted| 12.0 * shifted.values().len() as f64 > bytes).is_some() {
            self.shifted_gamma = None;
        }
    }

    /// Factorises `M - gamma J`.
    pub(super) fn factor(
        &mut self,
        gamma: f64,
        factors: &mut dyn Factorization,
    ) -> Result<(), FactorError> {
        factors.couple(-gamma, &self.jacobian.couplings.values);
        if self.mass_entries.is_none()
            && let Some(result) = factors.factor_shifted(&self.jacobian.matrix, gamma)
        {
            return result;
        }
        factors.factor(self.shifted(gamma))
    }

    /// Writes the largest change in each row of `M - gamma J` from one component moving by `1 / weight`.
    pub(super) fn row_responses(&mut self, gamma: f64, weights: &[f64], out: &mut [f64]) {
        let matrix = self.shifted(gamma);
        for (row, out) in out.iter_mut().enumerate() {
            let entries = matrix.values()[matrix.row(row)].iter();
            let terms = entries.zip(&matrix.columns()[matrix.row(row)]);
            *out = terms.fold(0.0, |top, (value, &j)| (value / weights[j as usize]).abs().max(top));
        }
    }

    /// What the packed copy costs, once it is laid out.
    pub(super) fn packed_cost(&mut self) -> Cost {
        self.packed.get_or_insert_with(|| PackedSystem::new(&self.jacobian.matrix)).cost()
    }

    /// Improves the solution `x` of `M - gamma J`, whose residual is given.
    pub(super) fn improve(
        &mut self,
        gamma: f64,
        method: KrylovMethod,
        preconditioner: Option<&mut dyn Factorization>,
        [residual, x]: [&mut [f64]; 2],
        goal: Goal<'_>,
    ) -> Report {
        // Without a mass matrix the shift is applied on the fly, so a new gamma needs no new copy.
        let shift = self.mass_entries.is_none().then_some(gamma);
        let held = if shift.is_some() { 0.0 } else { gamma };
        if shift.is_none() {
            self.shifted(gamma);
        }
        let matrix = self.shifted.as_ref().filter(|_| shift.is_none());
        let matrix = matrix.unwrap_or(&self.jacobian.matrix);
        let packed = self.packed.get_or_insert_with(|| PackedSystem::new(matrix));
        if self.packed_gamma.replace(held) != Some(held) {
            packed.load(matrix);
        }
        packed.improve(matrix, shift, method, preconditioner, residual, x, goal)
    }
}
