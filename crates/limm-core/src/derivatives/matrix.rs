//! The Jacobian as a matrix, from the user's values or one colour of columns at a time.

use limm_linalg::kernels::are_finite;
use limm_linalg::{Pattern, SparseMatrix, check_memory};

use super::colored::{Colored, DenseRows};
use super::couplings::{Couplings, SharedColoring};
use super::scattered::Scattered;
use crate::host::Calls;
use crate::point::Point;
use crate::{Callback, Cause};

/// The storage that one entry needs across the Jacobian, the shifted matrix and their maps.
const BYTES_PER_ENTRY: f64 = 48.0;

/// `df/dy`, stored on a pattern that also has room for the mass matrix.
#[derive(Debug)]
pub(crate) struct JacobianMatrix {
    /// The values of the latest evaluation, in this rank's own columns.
    pub(crate) matrix: SparseMatrix,
    pub(crate) couplings: Couplings,
    source: Source,
}

#[derive(Debug)]
enum Source {
    /// The user's values are in the matrix's order.
    InPlace,
    Scattered(Box<Scattered>),
    Colored(Box<Colored>),
}

impl JacobianMatrix {
    /// Prepares for a Jacobian of this pattern. It sends no message.
    pub(crate) fn new(
        host: &Calls<'_>,
        pattern: &Pattern,
        mass: Option<&SparseMatrix>,
        dense_rows: DenseRows,
    ) -> Result<Self, Cause> {
        check_memory(BYTES_PER_ENTRY * pattern.count() as f64).or(Err(Cause::MatrixTooLarge))?;
        let (size, first) = (host.size, if pattern.has_global_columns() { host.offset } else { 0 });
        let local = move |(i, j): (usize, usize)| {
            Some((i, j.wrapping_sub(first))).filter(|&(_, j)| j < size)
        };
        let block = pattern.entries().filter_map(local);
        let entries = block.chain(mass.into_iter().flat_map(SparseMatrix::entries));
        let matrix = SparseMatrix::zeros(size, entries).or(Err(Cause::MatrixTooLarge))?;
        let couplings = match pattern.has_global_columns() {
            true => Couplings::new(pattern.entries().filter(|&entry| local(entry).is_none())),
            false => Couplings::default(),
        };
        let source = if !host.description.jacobian.has_values() {
            Source::Colored(Box::new(Colored::new(&matrix, mass, dense_rows)))
        } else if pattern.entries().map(local).eq(matrix.entries().map(Some)) {
            Source::InPlace
        } else {
            let position = |entry| match local(entry) {
                Some((i, j)) => matrix.position(i, j),
                None => Some(matrix.values().len() + couplings.entries.binary_search(&entry).ok()?),
            };
            let positions = pattern.entries().filter_map(position);
            Source::Scattered(Box::new(Scattered::new(matrix.values().len(), positions)))
        };
        Ok(Self { matrix, couplings, source })
    }

    /// The same on all ranks together, which gives them common colours. It fails on all or on none.
    pub(crate) fn on_all_ranks(
        host: &mut Calls<'_>,
        pattern: &Pattern,
        mass: Option<&SparseMatrix>,
        dense_rows: DenseRows,
    ) -> Result<Self, Cause> {
        let fits = host.check_memory(BYTES_PER_ENTRY * pattern.count() as f64);
        let own = fits
            .or(Err(Cause::MatrixTooLarge))
            .and_then(|()| Self::new(host, pattern, mass, dense_rows));
        let mut own = host.agree(own, Cause::MatrixTooLarge)?;
        if let (Source::Colored(colored), true) = (&mut own.source, host.is_distributed()) {
            colored.share(
                SharedColoring::new(host, &own.matrix, &own.couplings),
                &own.matrix,
                &own.couplings,
            );
        }
        Ok(own)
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
            colored.calibrate(host, point, &mut self.matrix, &mut self.couplings);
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
            Source::Scattered(scattered) => {
                ask(&mut scattered.values);
                scattered.read(self.matrix.values_mut(), &mut self.couplings.values);
            }
            Source::Colored(colored) => {
                colored.evaluate(host, point, gamma, &mut self.matrix, &mut self.couplings);
            }
        }
        if !(are_finite(self.matrix.values()) && are_finite(&self.couplings.values)) {
            let entries = self.matrix.entries().chain(self.couplings.entries.iter().copied());
            let mut values = entries.zip(self.matrix.values().iter().chain(&self.couplings.values));
            let row = values.find(|(_, value)| !value.is_finite()).map_or(0, |((row, _), _)| row);
            drop(values);
            host.blame(Callback::Jacobian, host.offset + row);
            self.matrix.values_mut().fill(0.0);
        }
        host.checked([0.0]).map(drop)
    }
}
