//! The mass matrix: its action, its entries, and whether it is safely invertible.

use limm_linalg::kernels::update;
use limm_linalg::{Coloring, Goal, Krylov, KrylovMethod, Operator, SparseMatrix, Status};

use super::prices::ASSUMED_DENSITY;
use crate::derivatives::{Budget, Probe, find_pattern, scatter};
use crate::host::Calls;
use crate::{Callback, Cause, Mass};

/// The products in which a well-conditioned mass matrix, scaled by rows, is solved to eight digits.
const TRIAL_ITERATIONS: usize = 150;

/// A matrix whose scaled inverse magnifies more than this is treated as singular.
const MAX_MAGNIFICATION: f64 = 100.0;

/// A mass matrix other than the identity.
#[derive(Debug)]
pub(crate) struct MassMatrix {
    /// Absent for an operator, until a factorisation needs its entries.
    entries: Option<SparseMatrix>,
    /// The size of each row; zero in an algebraic one.
    pub(crate) row_sizes: Vec<f64>,
    /// About how much `M^-1` magnifies a vector that is divided by the row sizes. Absent if `M` is
    /// singular, or too near it for a small residual to imply a small error.
    pub(crate) magnification: Option<f64>,
}

impl MassMatrix {
    /// The host's mass matrix, unless that is the identity.
    pub(crate) fn new(host: &mut Calls<'_>) -> Result<Option<Self>, Cause> {
        let entries = match &host.description.mass {
            Mass::Identity => return Ok(None),
            Mass::Operator => None,
            Mass::Sparse(matrix) => {
                Some(SparseMatrix::from_sprs(matrix.view()).or(Err(Cause::MatrixTooLarge))?)
            }
            Mass::Diagonal(diagonal) => {
                let mut matrix = SparseMatrix::zeros(host.size, std::iter::empty())
                    .or(Err(Cause::MatrixTooLarge))?;
                matrix.values_mut().copy_from_slice(diagonal);
                Some(matrix)
            }
        };
        let mut mass = Self { entries, row_sizes: vec![0.0; host.size], magnification: None };
        let (mut v, mut out) = (vec![0.0; host.size], vec![0.0; host.size]);
        for stream in 0..3 {
            v.iter_mut().enumerate().for_each(|(i, v)| *v = scatter(host.offset + i, stream));
            mass.apply(host, &v, &mut out);
            host.inspect(Callback::MassProduct, &out);
            update(&mut mass.row_sizes, [&out], |size, [out]| size.max(out.abs()));
        }
        host.checked([0.0])?;
        if !host.any(mass.row_sizes.contains(&0.0)) {
            mass.magnification = mass.try_solving(host, &v)?;
        }
        Ok(Some(mass))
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
        match (&host.description.mass, &self.entries) {
            (Mass::Operator, _) | (_, None) => {
                host.call(Callback::MassProduct, 0.0, |system, _| system.mass_product(v, out));
            }
            (Mass::Diagonal(diagonal), _) => update(out, [diagonal, v], |_, [m, v]| m * v),
            (_, Some(matrix)) => matrix.multiply(v, out),
        }
    }

    /// The entries, which an operator gives up to a few coloured products.
    pub(crate) fn entries(&mut self, host: &mut Calls<'_>) -> Result<&SparseMatrix, Cause> {
        let entries = match self.entries.take() {
            Some(entries) => entries,
            None => self.probe(host)?,
        };
        Ok(self.entries.insert(entries))
    }

    fn probe(&self, host: &mut Calls<'_>) -> Result<SparseMatrix, Cause> {
        let size = host.size;
        let probe = Probe {
            t: 0.0,
            base: vec![0.0; size],
            other: (0..size).map(|i| scatter(i, 0)).collect(),
        };
        let pattern = find_pattern(host, &[probe], Budget::generous(size), |host, _, v, out| {
            self.apply(host, v, out)
        })?;
        let mut matrix = pattern.to_matrix().or(Err(Cause::MatrixTooLarge))?;
        let coloring = Coloring::new(size, size, |i| &matrix.columns()[matrix.row(i)]);
        let (entries, colors): (Vec<_>, _) = (matrix.entries().collect(), coloring.colors());
        let mut out = vec![0.0; size];
        for color in 0..coloring.count() as u32 {
            let seed: Vec<f64> = colors.iter().map(|&c| f64::from(c == color)).collect();
            self.apply(host, &seed, &mut out);
            for (value, &(i, j)) in matrix.values_mut().iter_mut().zip(&entries) {
                if colors[j] == color {
                    *value = out[i];
                }
            }
        }
        host.checked([0.0]).map(|_| matrix)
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
