//! The stored Jacobian, and the forms of `M - gamma J` that are made from it.

use limm_linalg::kernels::update;
use limm_linalg::{
    FactorError, Factorization, Goal, KrylovMethod, PackedSystem, Pattern, Report, SparseMatrix,
    estimate_direct,
};

use super::prices::Quote;
use crate::Cause;
use crate::derivatives::{IncrementLimit, JacobianMatrix, Source};
use crate::host::Calls;
use crate::model::Model;
use crate::point::Point;

/// Where a pattern comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum PatternOrigin {
    /// It holds for every run of the system.
    Known,
    /// It is what `f` has shown in this run.
    Detected,
}

pub(super) struct Matrices {
    jacobian: JacobianMatrix,
    origin: PatternOrigin,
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
    lu_estimate: Option<Quote>,
}

fn diagonal_of(matrix: &SparseMatrix, in_rows: &[u32]) -> impl Iterator<Item = usize> {
    in_rows.iter().enumerate().map(|(row, &at)| matrix.row(row).start + at as usize)
}

impl Matrices {
    pub(super) fn new(
        host: &mut Calls<'_>,
        pattern: &Pattern,
        origin: PatternOrigin,
        mass: Option<&SparseMatrix>,
        source: Source,
    ) -> Result<Self, Cause> {
        let jacobian = JacobianMatrix::on_all_ranks(host, pattern, mass, source)?;
        let locate = |(i, j)| jacobian.block().position(i, j);
        let mass_entries = mass.map(|mass| {
            mass.entries().filter_map(locate).zip(mass.values().iter().copied()).collect()
        });
        let in_row = |i| Some((locate((i, i))? - jacobian.block().row(i).start) as u32);
        let diagonal = (0..host.size()).filter_map(in_row).collect();
        Ok(Self {
            jacobian,
            origin,
            diagonal,
            mass_entries,
            shifted: None,
            shifted_gamma: None,
            packed: None,
            packed_gamma: None,
            lu_estimate: None,
        })
    }

    pub(super) fn jacobian(&self) -> &JacobianMatrix {
        &self.jacobian
    }

    pub(super) fn detected_pattern(&self) -> Option<Pattern> {
        let block = self.jacobian.block();
        let is_detected = self.origin == PatternOrigin::Detected;
        is_detected.then(|| Pattern::from_entries(block.size(), block.entries()))
    }

    /// Whether anything but its values comes from the run so far.
    pub(super) fn has_findings(&self) -> bool {
        self.origin == PatternOrigin::Detected || !self.jacobian.increment_limits().is_empty()
    }

    /// Makes the next Jacobian depend on nothing earlier but these limits.
    pub(super) fn start_from(&mut self, limits: Vec<IncrementLimit>) {
        self.jacobian.start_from(limits);
    }

    /// Leaves them as if they had just been laid out.
    pub(super) fn drop_values(&mut self) {
        self.start_from(self.jacobian.increment_limits().to_vec());
        self.shifted_gamma = None;
        // Its price depends on its latest solves.
        self.packed = None;
        self.packed_gamma = None;
    }

    pub(super) fn calibrate(&mut self, host: &mut Calls<'_>, model: &Model, point: &Point<'_>) {
        self.jacobian.calibrate(host, model.constraints(), point);
    }

    /// Evaluates the Jacobian, and takes `M` as it is now.
    pub(super) fn linearize(
        &mut self,
        host: &mut Calls<'_>,
        model: &mut Model,
        point: &Point<'_>,
        gamma: f64,
    ) -> Result<(), Cause> {
        self.shifted_gamma = None;
        self.packed_gamma = None;
        if let Some(mass) = model.changed_mass_entries(host)? {
            for ((_, stored), value) in self.mass_entries.iter_mut().flatten().zip(mass.values()) {
                *stored = *value;
            }
            self.jacobian.set_mass(mass);
        }
        self.jacobian.evaluate(host, model.constraints(), point, gamma)
    }

    /// The size of the Jacobian's largest diagonal entry.
    pub(super) fn largest_diagonal(&self) -> f64 {
        let block = self.jacobian.block();
        diagonal_of(block, &self.diagonal).fold(0.0, |top, at| block.values()[at].abs().max(top))
    }

    /// What an LU of this pattern is estimated to cost.
    pub(super) fn lu_estimate(&mut self) -> Quote {
        *self.lu_estimate.get_or_insert_with(|| {
            let (cost, analysis) = estimate_direct(self.jacobian.block());
            Quote { analysis: analysis.max(1.0), ..cost.into() }
        })
    }

    /// `M - gamma J`.
    fn shifted(&mut self, gamma: f64) -> &SparseMatrix {
        let jacobian = self.jacobian.block();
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
        factors.couple(-gamma, self.jacobian.coupled_values());
        if self.mass_entries.is_none()
            && let Some(result) = factors.factor_shifted(self.jacobian.block(), gamma)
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
    pub(super) fn packed_quote(&mut self) -> Quote {
        self.packed.get_or_insert_with(|| PackedSystem::new(self.jacobian.block())).cost().into()
    }

    /// Improves the solution `x` of `M - gamma J`, whose residual is given.
    pub(super) fn improve(
        &mut self,
        gamma: f64,
        method: KrylovMethod,
        preconditioner: Option<&mut dyn Factorization>,
        residual: &mut [f64],
        x: &mut [f64],
        goal: Goal<'_>,
    ) -> Report {
        // Without a mass matrix the shift is applied on the fly, so a new gamma needs no new copy.
        let shift = self.mass_entries.is_none().then_some(gamma);
        let held = if shift.is_some() { 0.0 } else { gamma };
        if shift.is_none() {
            self.shifted(gamma);
        }
        let matrix = self.shifted.as_ref().filter(|_| shift.is_none());
        let matrix = matrix.unwrap_or(self.jacobian.block());
        let packed = self.packed.get_or_insert_with(|| PackedSystem::new(matrix));
        if self.packed_gamma.replace(held) != Some(held) {
            packed.load(matrix);
        }
        packed.improve(matrix, shift, method, preconditioner, residual, x, goal)
    }
}
