//! The Jacobian as a matrix, from the user's values or one colour of columns at a time.

use limm_linalg::kernels::are_finite;
use limm_linalg::{Pattern, SparseMatrix, check_memory};

use super::difference::{Difference, Differencer, Stencil};
use super::groups::{ColumnGroups, DenseRows};
use super::increments::{IncrementLimit, Increments, LEVELS};
use super::scattered::Scattered;
use crate::constraints::Constraints;
use crate::host::Calls;
use crate::point::Point;
use crate::{Callback, Cause};

/// The storage that one entry needs across the Jacobian, the shifted matrix and their maps.
const BYTES_PER_ENTRY: f64 = 48.0;

/// The relative increment of a one-sided difference of second order.
const SECOND_ORDER_INCREMENT: f64 = 2e-5;

/// Where the values of a Jacobian come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Source {
    /// The system's own.
    Values,
    /// The system's products.
    Products(DenseRows),
    /// Differences of `f`, to the eight digits that a solve needs.
    Differences(DenseRows),
    /// Differences of `f`, to the ten digits that a derivative of the solution needs.
    AccurateDifferences,
}

/// `df/dy`, stored on a pattern that also has room for the mass matrix.
#[derive(Debug)]
pub(crate) struct JacobianMatrix {
    /// The values of the latest evaluation, in this rank's own columns.
    block: SparseMatrix,
    /// The row and the global column of each entry in other ranks' columns, sorted and distinct.
    couplings: Vec<(usize, usize)>,
    coupled: Vec<f64>,
    filler: Filler,
}

#[derive(Debug)]
enum Filler {
    /// The user's values are in the matrix's order.
    InPlace,
    Scattered(Box<Scattered>),
    Products(Box<ColumnGroups>),
    Differences(Box<ColumnGroups>, Increments),
    AccurateDifferences(Box<ColumnGroups>, Differencer, Vec<f64>),
}

impl JacobianMatrix {
    /// Prepares for a Jacobian of this pattern. It sends no message.
    pub(crate) fn new(
        host: &Calls<'_>,
        pattern: &Pattern,
        mass: Option<&SparseMatrix>,
        source: Source,
    ) -> Result<Self, Cause> {
        check_memory(BYTES_PER_ENTRY * pattern.count() as f64).or(Err(Cause::MatrixTooLarge))?;
        let size = host.size();
        let first = if pattern.has_global_columns() { host.offset() } else { 0 };
        let local = move |(i, j): (usize, usize)| {
            Some((i, j.wrapping_sub(first))).filter(|&(_, j)| j < size)
        };
        let own = pattern.entries().filter_map(local);
        let entries = own.chain(mass.into_iter().flat_map(SparseMatrix::entries));
        let block = SparseMatrix::zeros(size, entries).or(Err(Cause::MatrixTooLarge))?;
        let mut couplings = Vec::new();
        if pattern.has_global_columns() {
            couplings.extend(pattern.entries().filter(|&entry| local(entry).is_none()));
            couplings.sort_unstable();
            couplings.dedup();
        }
        let groups = |rows| Box::new(ColumnGroups::new(&block, rows));
        let filler = match source {
            Source::Values if pattern.entries().map(local).eq(block.entries().map(Some)) => {
                Filler::InPlace
            }
            Source::Values => {
                let position = |entry| match local(entry) {
                    Some((i, j)) => block.position(i, j),
                    None => Some(block.values().len() + couplings.binary_search(&entry).ok()?),
                };
                let positions = pattern.entries().filter_map(position);
                Filler::Scattered(Box::new(Scattered::new(block.values().len(), positions)))
            }
            Source::Products(rows) => Filler::Products(groups(rows)),
            Source::Differences(rows) => Filler::Differences(groups(rows), Increments::new(size)),
            Source::AccurateDifferences => Filler::AccurateDifferences(
                groups(DenseRows::Exact),
                Differencer::new(size, size),
                vec![0.0; size],
            ),
        };
        let mut matrix = Self { block, coupled: vec![0.0; couplings.len()], couplings, filler };
        mass.into_iter().for_each(|mass| matrix.set_mass(mass));
        Ok(matrix)
    }

    /// The same on all ranks together, which gives them common colours. It fails on all or on none.
    pub(crate) fn on_all_ranks(
        host: &mut Calls<'_>,
        pattern: &Pattern,
        mass: Option<&SparseMatrix>,
        source: Source,
    ) -> Result<Self, Cause> {
        let fits = host.check_memory(BYTES_PER_ENTRY * pattern.count() as f64);
        let own = fits
            .or(Err(Cause::MatrixTooLarge))
            .and_then(|()| Self::new(host, pattern, mass, source));
        let mut own = host.agree(own, Cause::MatrixTooLarge)?;
        if let Filler::Products(groups) | Filler::Differences(groups, _) = &mut own.filler
            && host.is_distributed()
        {
            groups.share(host, &own.block, &own.couplings);
        }
        Ok(own)
    }

    /// The entries in this rank's own columns.
    pub(crate) fn block(&self) -> &SparseMatrix {
        &self.block
    }

    /// The row and the global column of each entry in other ranks' columns.
    #[cfg(feature = "hypre")]
    pub(crate) fn couplings(&self) -> &[(usize, usize)] {
        &self.couplings
    }

    /// The values of those entries.
    pub(crate) fn coupled_values(&self) -> &[f64] {
        &self.coupled
    }

    /// The pattern of the block's transpose, in the order of the block's values.
    pub(crate) fn transposed_pattern(&self) -> Pattern {
        Pattern::from_entries(self.block.size(), self.block.entries().map(|(i, j)| (j, i)))
    }

    /// Writes the product of the block's transpose with `w`.
    pub(crate) fn multiply_transposed(&self, w: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        for (row, w) in w.iter().enumerate() {
            let range = self.block.row(row);
            let columns = &self.block.columns()[range.clone()];
            for (value, &column) in self.block.values()[range].iter().zip(columns) {
                out[column as usize] += value * w;
            }
        }
    }

    fn groups(&self) -> Option<&ColumnGroups> {
        match &self.filler {
            Filler::InPlace | Filler::Scattered(_) => None,
            Filler::Products(groups)
            | Filler::Differences(groups, _)
            | Filler::AccurateDifferences(groups, ..) => Some(groups),
        }
    }

    /// The groups of columns, each of which takes a product or a difference.
    pub(crate) fn colors(&self) -> usize {
        self.groups().map_or(0, ColumnGroups::count)
    }

    /// Whether this row is only an average over the columns of each colour.
    pub(crate) fn is_averaged(&self, row: usize) -> bool {
        self.groups().is_some_and(|groups| groups.is_averaged(row))
    }

    /// Tells the differences the mass matrix, by which they size their increments.
    pub(crate) fn set_mass(&mut self, mass: &SparseMatrix) {
        if let Filler::Differences(_, increments) = &mut self.filler {
            increments.set_mass(mass);
        }
    }

    /// What [`calibrate`](Self::calibrate) has found.
    pub(crate) fn increment_limits(&self) -> &[IncrementLimit] {
        match &self.filler {
            Filler::Differences(_, increments) => increments.limits(),
            _ => &[],
        }
    }

    /// Makes the next evaluation depend on nothing earlier but these limits.
    pub(crate) fn start_from(&mut self, limits: Vec<IncrementLimit>) {
        if let Filler::Differences(_, increments) = &mut self.filler {
            increments.start_from(limits);
        }
    }

    /// The calls of `f` that [`calibrate`](Self::calibrate) takes.
    pub(crate) fn calibration_calls(&self) -> usize {
        LEVELS * self.colors()
    }

    /// Finds for each column the increments at which its differences are sound.
    pub(crate) fn calibrate(
        &mut self,
        host: &mut Calls<'_>,
        constraints: &Constraints,
        point: &Point<'_>,
    ) {
        let Self { block, coupled, filler: Filler::Differences(groups, increments), .. } = self
        else {
            return;
        };
        increments.calibrate(point, block, &mut |increments, block| {
            let values = block.values_mut();
            groups.fill_from_differences(host, constraints, point, increments, values, coupled);
            host.forgive();
        });
    }

    /// Evaluates the Jacobian at `point`, for use in `M - gamma J`.
    pub(crate) fn evaluate(
        &mut self,
        host: &mut Calls<'_>,
        constraints: &Constraints,
        point: &Point<'_>,
        gamma: f64,
    ) -> Result<(), Cause> {
        let Self { block, coupled, filler, .. } = self;
        let Point { t, y, f, .. } = *point;
        host.stats_mut().jacobian_evals += 1;
        let mut origin = Callback::Jacobian;
        match filler {
            Filler::InPlace => host.jacobian(t, y, f, block.values_mut()),
            Filler::Scattered(scattered) => {
                scattered
                    .fill(block.values_mut(), coupled, |values| host.jacobian(t, y, f, values));
            }
            Filler::Products(groups) => {
                let product = |v: &[f64], out: &mut [f64]| {
                    host.stats_mut().jacobian_products += 1;
                    host.jacobian_product(t, y, f, v, out);
                };
                groups.fill_from_products(block.values_mut(), coupled, |_| 1.0, product);
            }
            Filler::Differences(groups, increments) => {
                let took_two =
                    increments.evaluate(point, gamma, block, &mut |increments, block| {
                        let values = block.values_mut();
                        groups.fill_from_differences(
                            host,
                            constraints,
                            point,
                            increments,
                            values,
                            coupled,
                        );
                    });
                if took_two {
                    host.stats_mut().jacobian_evals += 1;
                }
            }
            Filler::AccurateDifferences(groups, differencer, sizes) => {
                origin = Callback::Rhs;
                point.norm.typical_sizes(y, sizes);
                // Each component moves away from zero, and so stays in the domain of `f`.
                let seed =
                    |j: usize| (y[j] + (SECOND_ORDER_INCREMENT * sizes[j]).copysign(y[j])) - y[j];
                groups.fill_from_products(block.values_mut(), coupled, seed, |direction, out| {
                    let stencil = Stencil::SecondOrderForward(f);
                    let difference = Difference { direction, width: 1.0, stencil };
                    differencer
                        .in_state(host, &mut Calls::rhs, point.place(), difference, out)
                        .into_quotient();
                });
            }
        }
        if let Some(row) = self.non_finite_row() {
            host.blame(origin, host.offset() + row);
            self.block.values_mut().fill(0.0);
        }
        host.check()
    }

    fn non_finite_row(&self) -> Option<usize> {
        if are_finite(self.block.values()) && are_finite(&self.coupled) {
            return None;
        }
        let entries = self.block.entries().chain(self.couplings.iter().copied());
        let mut values = entries.zip(self.block.values().iter().chain(&self.coupled));
        values.find(|(_, value)| !value.is_finite()).map(|((row, _), _)| row)
    }
}
