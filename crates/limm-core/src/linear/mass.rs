//! The mass matrix: its action, its entries, and whether it is safely invertible.

use limm_linalg::kernels::update;
use limm_linalg::{Coloring, Goal, Krylov, KrylovMethod, Operator, Pattern, SparseMatrix, Status};

use super::plan::SMALL;
use super::prices::ASSUMED_DENSITY;
use crate::derivatives::{Budget, Probe, find_pattern, scatter};
use crate::host::Calls;
use crate::state::first_non_finite;
use crate::{Callback, Cause, Mass};

/// The products in which a well-conditioned mass matrix, scaled by rows, is solved to eight digits.
const TRIAL_ITERATIONS: usize = 150;

/// A matrix whose scaled inverse magnifies more than this is treated as singular.
const MAX_MAGNIFICATION: f64 = 100.0;

/// A mass matrix other than the identity. A varying one is that of the latest [`move_to`](Self::move_to).
#[derive(Debug)]
pub(crate) struct MassMatrix {
    /// Absent for an operator, until a factorisation needs its entries.
    entries: Option<SparseMatrix>,
    variation: Variation,
    /// Present once an operator has been probed.
    probing: Option<Probing>,
    /// The size of each row; zero in an algebraic one.
    pub(crate) row_sizes: Vec<f64>,
    /// About how much `M^-1` magnifies a vector that is divided by the row sizes. Absent if `M` is
    /// singular, or too near it for a small residual to imply a small error, or may become so.
    pub(crate) magnification: Option<f64>,
}

#[derive(Debug)]
enum Variation {
    Constant,
    /// The user's `values[i]` adds to the matrix's `positions[i]`.
    Values {
        values: Vec<f64>,
        positions: Vec<usize>,
    },
    Operator {
        t: f64,
        y: Vec<f64>,
    },
}

/// The colours of an operator's columns, and work space.
#[derive(Debug)]
struct Probing {
    coloring: Coloring,
    seed: Vec<f64>,
    response: Vec<f64>,
}

impl MassMatrix {
    /// The host's mass matrix, unless that is the identity.
    pub(crate) fn new(host: &mut Calls<'_>) -> Result<Option<Self>, Cause> {
        let (size, mut variation) = (host.size, Variation::Constant);
        let entries = match &host.description.mass {
            Mass::Identity => return Ok(None),
            Mass::Operator => None,
            Mass::Sparse(matrix) => Some(SparseMatrix::from_sprs(matrix.view())),
            Mass::Diagonal(diagonal) => {
                Some(SparseMatrix::zeros(size, std::iter::empty()).map(|mut matrix| {
                    matrix.values_mut().copy_from_slice(diagonal);
                    matrix
                }))
            }
            Mass::Varying(pattern) => Some(pattern.to_matrix().inspect(|matrix| {
                let positions: Vec<_> =
                    pattern.entries().filter_map(|(i, j)| matrix.position(i, j)).collect();
                variation = Variation::Values { values: vec![0.0; positions.len()], positions };
            })),
            Mass::VaryingOperator => {
                variation = Variation::Operator { t: 0.0, y: vec![0.0; size] };
                None
            }
        };
        let entries = entries.transpose().or(Err(Cause::MatrixTooLarge))?;
        let mut mass = Self {
            entries,
            variation,
            probing: None,
            row_sizes: vec![0.0; size],
            magnification: None,
        };
        if !host.description.mass.varies() {
            let (mut v, mut out) = (vec![0.0; size], vec![0.0; size]);
            mass.measure_rows(host, [&mut v, &mut out]);
            host.checked([0.0])?;
            if !host.any(mass.row_sizes.contains(&0.0)) {
                mass.magnification = mass.try_solving(host, &v)?;
            }
        }
        Ok(Some(mass))
    }

    /// Takes the rows' sizes from products with random vectors, the last of which is left in `v`.
    pub(super) fn measure_rows(&mut self, host: &mut Calls<'_>, [v, out]: [&mut [f64]; 2]) {
        self.row_sizes.fill(0.0);
        for stream in 0..3 {
            v.iter_mut().enumerate().for_each(|(i, v)| *v = scatter(host.offset + i, stream));
            self.apply(host, v, out);
            host.inspect(Callback::MassProduct, out);
            update(&mut self.row_sizes, [out], |size, [out]| size.max(out.abs()));
        }
    }

    /// Drops the detected pattern of a varying operator, which held where it was detected.
    pub(super) fn forget(&mut self) {
        if matches!(self.variation, Variation::Operator { .. }) && self.row_sizes.len() > SMALL {
            (self.entries, self.probing) = (None, None);
        }
    }

    /// Whether a varying operator has gained entries since its pattern was detected. The pattern is
    /// then forgotten.
    pub(super) fn has_outgrown_pattern(
        &mut self,
        host: &mut Calls<'_>,
        [v, stored, real]: [&mut [f64]; 3],
    ) -> bool {
        if !matches!(self.variation, Variation::Operator { .. }) || self.entries.is_none() {
            return false;
        }
        v.iter_mut().enumerate().for_each(|(i, v)| *v = scatter(i, 0));
        self.apply(host, v, real);
        let Ok(entries) = self.entries(host) else { return false };
        entries.multiply(v, stored);
        let differs =
            |((real, stored), size): ((&f64, &f64), &f64)| (real - stored).abs() > 1e-6 * size;
        let outgrown = real.iter().zip(&*stored).zip(&self.row_sizes).any(differs);
        if outgrown {
            self.forget();
        }
        outgrown
    }

    /// Makes a varying matrix that of this time and state.
    pub(super) fn move_to(&mut self, host: &mut Calls<'_>, t: f64, y: &[f64]) {
        match (&mut self.variation, &mut self.entries) {
            (Variation::Values { values, positions }, Some(matrix)) => {
                values.fill(0.0);
                host.call(Callback::Mass, t, |system, t| system.varying_mass(t, y, values));
                let stored = matrix.values_mut();
                stored.fill(0.0);
                values.iter().zip(positions).for_each(|(value, at)| stored[*at] += value);
                if let Some((row, _)) =
                    first_non_finite(stored).and_then(|at| matrix.entries().nth(at))
                {
                    host.blame(Callback::Mass, host.offset + row);
                }
            }
            (Variation::Operator { t: own_t, y: own_y }, _) => {
                *own_t = t;
                own_y.copy_from_slice(y);
            }
            _ => {}
        }
    }

    /// A singular matrix cannot be solved for a random right-hand side.
    fn try_solving(&self, host: &mut Calls<'_>, rhs: &[f64]) -> Result<Option<f64>, Cause> {
        let (ones, mut x) = (vec![1.0; rhs.len()], vec![0.0; rhs.len()]);
        let goal = Goal::new(&ones, 0.0).relative(1e-8).max_iterations(TRIAL_ITERATIONS);
        let mut scaled = RowScaled { mass: self, host };
        let report = Krylov::new(rhs.len()).solve(
            KrylovMethod::Gmres { restart: 20 },
            &mut scaled,
            rhs,
            &mut x,
            goal,
        );
        host.checked([0.0])?;
        let [x, rhs] = host.total([&x, rhs].map(|v| v.iter().map(|v| v * v).sum()));
        let magnification = (x / rhs).sqrt();
        Ok((report.status == Status::Converged && magnification <= MAX_MAGNIFICATION)
            .then_some(magnification))
    }

    /// Whether a small residual fails to imply a small error.
    pub(crate) fn is_singular(&self) -> bool {
        self.magnification.is_none()
    }

    /// The work of a product, in entries of a sparse one.
    pub(super) fn work(&self, size: usize) -> f64 {
        self.entries.as_ref().map_or(ASSUMED_DENSITY * size as f64, |m| m.values().len() as f64)
    }

    /// Writes `M v`.
    pub(crate) fn apply(&self, host: &mut Calls<'_>, v: &[f64], out: &mut [f64]) {
        match (&host.description.mass, &self.variation, &self.entries) {
            (_, Variation::Operator { t, y }, _) => {
                host.call(Callback::MassProduct, *t, |system, t| {
                    system.varying_mass_product(t, y, v, out)
                });
            }
            (Mass::Operator, ..) | (.., None) => {
                host.call(Callback::MassProduct, 0.0, |system, _| system.mass_product(v, out));
            }
            (Mass::Diagonal(diagonal), ..) => update(out, [diagonal, v], |_, [m, v]| m * v),
            (.., Some(matrix)) => matrix.multiply(v, out),
        }
    }

    /// The entries, which an operator gives up to a few coloured products.
    pub(crate) fn entries(&mut self, host: &mut Calls<'_>) -> Result<&SparseMatrix, Cause> {
        let known = self.entries.is_some() && !matches!(self.variation, Variation::Operator { .. });
        let mut matrix = match self.entries.take() {
            Some(matrix) => matrix,
            None => self.detect(host)?,
        };
        if !known {
            self.probe(host, &mut matrix);
            host.checked([0.0])?;
        }
        Ok(self.entries.insert(matrix))
    }

    fn detect(&self, host: &mut Calls<'_>) -> Result<SparseMatrix, Cause> {
        let size = host.size;
        if size <= SMALL && host.description.mass.varies() {
            return Pattern::dense(size).to_matrix().or(Err(Cause::MatrixTooLarge));
        }
        let probe = Probe {
            t: 0.0,
            base: vec![0.0; size],
            other: (0..size).map(|i| scatter(i, 0)).collect(),
        };
        let pattern = find_pattern(host, &[probe], Budget::generous(size), |host, _, v, out| {
            self.apply(host, v, out)
        })?;
        pattern.to_matrix().or(Err(Cause::MatrixTooLarge))
    }

    fn probe(&mut self, host: &mut Calls<'_>, matrix: &mut SparseMatrix) {
        let size = host.size;
        let mut probing = self.probing.take().unwrap_or_else(|| Probing {
            coloring: Coloring::new(size, size, |i| &matrix.columns()[matrix.row(i)]),
            seed: vec![0.0; size],
            response: vec![0.0; size],
        });
        let Probing { coloring, seed, response } = &mut probing;
        for color in 0..coloring.count() as u32 {
            seed.iter_mut()
                .zip(coloring.colors())
                .for_each(|(seed, &own)| *seed = f64::from(own == color));
            self.apply(host, seed, response);
            for (row, &response) in response.iter().enumerate() {
                let has_color =
                    |&at: &usize| coloring.colors()[matrix.columns()[at] as usize] == color;
                if let Some(at) = matrix.row(row).find(has_color) {
                    matrix.values_mut()[at] = response;
                }
            }
        }
        self.probing = Some(probing);
    }
}

struct RowScaled<'a, 'b> {
    mass: &'a MassMatrix,
    host: &'a mut Calls<'b>,
}

impl Operator for RowScaled<'_, '_> {
    fn apply(&mut self, x: &[f64], out: &mut [f64]) {
        self.mass.apply(self.host, x, out);
        update(out, [&self.mass.row_sizes], |out, [size]| out / size);
    }

    fn sum_across(&mut self, sums: &mut [f64]) {
        self.host.sum_across(sums);
    }
}
