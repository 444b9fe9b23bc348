//! The stored Jacobian, `M - gamma J`, and its factorisation.

use limm_linalg::kernels::update;
use limm_linalg::{
    BandedLu, BlockJacobi, DenseLu, FactorError, Factorization, Ilu, Multigrid, Pattern, SparseLu,
    SparseMatrix, check_memory,
};

use super::Point;
use super::policy::{Price, iteration_work};
use crate::derivatives::JacobianMatrix;
use crate::host::Calls;
use crate::{Cause, Preconditioner};

/// Up to this size a matrix is factorised as dense, and an unknown pattern is taken as dense.
pub(super) const SMALL: usize = 40;

/// A band or a full matrix that stores at most this many times the entries beats a sparse LU.
const MAX_PADDING: usize = 4;

/// The work of assembling one entry, the user's evaluation included.
const ASSEMBLY_WORK: f64 = 4.0;

pub(super) struct Matrices {
    pub(super) jacobian: JacobianMatrix,
    /// Whether the Jacobian is that of the current point.
    pub(super) current: bool,
    shifted: SparseMatrix,
    /// The position in `shifted` and the value of each entry of `M`.
    mass_entries: Vec<(usize, f64)>,
    /// By kind; each is analysed when it is first asked for.
    inverses: [Option<Box<dyn Factorization>>; 5],
}

impl Matrices {
    pub(super) fn new(
        host: &Calls<'_>,
        pattern: &Pattern,
        mass: Option<&SparseMatrix>,
    ) -> Result<Self, Cause> {
        let jacobian = JacobianMatrix::new(host, pattern, mass)?;
        let shifted = jacobian.matrix.clone();
        let locate = |((i, j), value)| Some((shifted.position(i, j)?, value));
        let mass_entries = match mass {
            Some(mass) => {
                mass.entries().zip(mass.values().iter().copied()).filter_map(locate).collect()
            }
            None => (0..host.size).map(|i| ((i, i), 1.0)).filter_map(locate).collect(),
        };
        Ok(Self { jacobian, current: false, shifted, mass_entries, inverses: Default::default() })
    }

    /// Drops what was learnt from values, and keeps the storage.
    pub(super) fn forget(&mut self) {
        self.jacobian.forget();
        self.inverses.iter_mut().flatten().for_each(|inverse| inverse.forget());
    }

    /// Brings the Jacobian up to `point`.
    pub(super) fn linearize(
        &mut self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        gamma: f64,
    ) -> Result<(), Cause> {
        if !self.current {
            self.jacobian.evaluate(host, point, gamma)?;
            self.current = true;
        }
        Ok(())
    }

    fn inverse(&mut self, kind: Preconditioner) -> (&mut dyn Factorization, &SparseMatrix) {
        let pattern = &self.shifted;
        let inverse = self.inverses[kind as usize].get_or_insert_with(|| match kind {
            Preconditioner::None | Preconditioner::BlockJacobi => {
                Box::new(BlockJacobi::new(pattern))
            }
            Preconditioner::Ilu => Box::new(Ilu::new(pattern)),
            Preconditioner::Multigrid => Box::new(Multigrid::new(pattern)),
            Preconditioner::Lu => {
                match Storage::choose(pattern.size(), pattern.values().len(), pattern.entries()) {
                    Storage::Banded => Box::new(BandedLu::new(pattern)),
                    Storage::Dense => Box::new(DenseLu::new(pattern)),
                    Storage::Sparse => Box::new(SparseLu::new(pattern)),
                }
            }
        });
        (inverse.as_mut(), pattern)
    }

    /// What `kind` costs over all ranks, unless its factors would not fit in memory.
    pub(super) fn price(&mut self, host: &mut Calls<'_>, kind: Preconditioner) -> Option<Price> {
        let assembly = ASSEMBLY_WORK * self.shifted.values().len() as f64
            + 0.5 * self.jacobian.probes() as f64 * iteration_work(host.size);
        let first = self.inverses[kind as usize].is_none();
        let cost = self.inverse(kind).0.cost();
        let too_large = f64::from(first && check_memory(cost.bytes).is_err());
        let [setup, solve, too_large] = host.total([cost.factor + assembly, cost.solve, too_large]);
        let unit = iteration_work(host.global_size);
        (too_large == 0.0).then_some(Price { setup: setup / unit, iteration: 1.0 + solve / unit })
    }

    /// Factorises `M - gamma J` at `point`, and frees the factors of other kinds.
    pub(super) fn factor(
        &mut self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        gamma: f64,
        kind: Preconditioner,
    ) -> Result<(), Cause> {
        self.linearize(host, point, gamma)?;
        let values = self.shifted.values_mut();
        update(values, [self.jacobian.matrix.values()], |_, [j]| -gamma * j);
        for &(position, value) in &self.mass_entries {
            values[position] += value;
        }
        for (other, inverse) in self.inverses.iter_mut().enumerate() {
            inverse.take_if(|_| other != kind as usize);
        }
        let (inverse, shifted) = self.inverse(kind);
        let factored = inverse.factor(shifted);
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

    pub(super) fn solve(&mut self, kind: Preconditioner, rhs: &[f64], x: &mut [f64]) {
        self.inverse(kind).0.solve(rhs, x);
    }
}

/// How an LU keeps its factors.
#[derive(PartialEq, Eq)]
enum Storage {
    Banded,
    Dense,
    Sparse,
}

impl Storage {
    fn choose(size: usize, count: usize, entries: impl Iterator<Item = (usize, usize)>) -> Self {
        let room_in_row = MAX_PADDING.saturating_mul(count) / size.max(1);
        let widen = |(lower, upper): (usize, usize), (i, j): (usize, usize)| {
            (lower.max(i.saturating_sub(j)), upper.max(j.saturating_sub(i)))
        };
        // A dense pattern may have too many entries to visit.
        let full = count / size.max(1) >= size;
        let (lower, upper) = if full { (size, size) } else { entries.fold((0, 0), widen) };
        let band = lower + upper + 1;
        if 2 * band < size && band <= room_in_row {
            Self::Banded
        } else if size <= SMALL || size <= room_in_row {
            Self::Dense
        } else {
            Self::Sparse
        }
    }
}

/// Whether an LU of this pattern costs only a few products.
pub(super) fn is_cheap_to_factor(pattern: &Pattern) -> bool {
    Storage::choose(pattern.size(), pattern.count(), pattern.entries()) != Storage::Sparse
}
