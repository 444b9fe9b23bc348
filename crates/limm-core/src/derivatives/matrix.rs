//! The Jacobian as a matrix, from the user's values or one colour of columns at a time.

use limm_linalg::{Pattern, SparseMatrix, check_memory};

use super::colored::{Colored, DenseRows};
use crate::host::Calls;
use crate::point::Point;
use crate::state::first_non_finite;
use crate::{Callback, Cause};

/// The storage that one entry needs across the Jacobian, the shifted matrix and their maps.
const BYTES_PER_ENTRY: f64 = 48.0;

/// `df/dy`, stored on a pattern that also has room for the mass matrix.
#[derive(Debug)]
pub(crate) struct JacobianMatrix {
    /// The values of the latest evaluation.
    pub(crate) matrix: SparseMatrix,
    source: Source,
}

#[derive(Debug)]
enum Source {
    /// The user's values are in the matrix's order.
    InPlace,
    /// The user's `values[i]` adds to the matrix's `positions[i]`.
    Scattered {
        values: Vec<f64>,
        positions: Vec<usize>,
    },
    Colored(Box<Colored>),
}

impl JacobianMatrix {
    /// Prepares for a Jacobian of this pattern.
    pub(crate) fn new(
        host: &Calls<'_>,
        pattern: &Pattern,
        mass: Option<&SparseMatrix>,
        dense_rows: DenseRows,
    ) -> Result<Self, Cause> {
        check_memory(BYTES_PER_ENTRY * pattern.count() as f64).or(Err(Cause::MatrixTooLarge))?;
        let entries = pattern.entries().chain(mass.into_iter().flat_map(SparseMatrix::entries));
        let matrix = SparseMatrix::zeros(host.size, entries).or(Err(Cause::MatrixTooLarge))?;
        let source = if !host.description.jacobian.has_values() {
            Source::Colored(Box::new(Colored::new(&matrix, mass, dense_rows)))
        } else if pattern.entries().eq(matrix.entries()) {
            Source::InPlace
        } else {
            let positions: Vec<_> =
                pattern.entries().filter_map(|(i, j)| matrix.position(i, j)).collect();
            Source::Scattered { values: vec![0.0; positions.len()], positions }
        };
        Ok(Self { matrix, source })
    }

    /// The calls of `f`, or products, that one evaluation takes.
    pub(crate) fn probes(&self) -> usize {
        match &self.source {
            Source::Colored(colored) => colored.colors(),
            _ => 0,
        }
    }

    /// Makes the next evaluation independent of earlier ones.
    pub(crate) fn forget(&mut self) {
        if let Source::Colored(colored) = &mut self.source {
            colored.forget();
        }
    }

    /// Whether this row is only an average over the columns of each colour.
    pub(crate) fn is_averaged(&self, row: usize) -> bool {
        matches!(&self.source, Source::Colored(colored) if colored.is_averaged(row))
    }

    /// Finds for each column the increments at which its differences are sound.
    pub(crate) fn calibrate(&mut self, host: &mut Calls<'_>, point: &Point<'_>) {
        if let Source::Colored(colored) = &mut self.source {
            colored.calibrate(host, point, &mut self.matrix);
        }
    }

    /// Evaluates the Jacobian at `point`, for use in `M - gamma J`.
    pub(crate) fn evaluate(
        &mut self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        gamma: f64,
    ) -> Result<(), Cause> {
        host.stats.jacobian_evals += 1;
        let mut ask = |values: &mut [f64]| host.jacobian(point.t, point.y, point.f, values);
        match &mut self.source {
            Source::InPlace => ask(self.matrix.values_mut()),
            Source::Scattered { values, positions } => {
                ask(values);
                let stored = self.matrix.values_mut();
                stored.fill(0.0);
                values.iter().zip(positions).for_each(|(value, at)| stored[*at] += value);
            }
            Source::Colored(colored) => colored.evaluate(host, point, gamma, &mut self.matrix),
        }
        let values = self.matrix.values();
        if first_non_finite(values).is_some() {
            let broken = |&row: &usize| first_non_finite(&values[self.matrix.row(row)]).is_some();
            let row = (0..host.size).find(broken).unwrap_or(0);
            host.blame(Callback::Jacobian, host.offset + row);
            self.matrix.values_mut().fill(0.0);
        }
        host.checked([0.0]).map(drop)
    }
}
