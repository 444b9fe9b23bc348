//! hypre's BoomerAMG, whose coarse grids span all ranks.

#[allow(unsafe_code, reason = "hypre is a C library")]
mod ffi;

use std::ffi::c_int;
use std::mem::ManuallyDrop;

use ffi::{Duplicate, Hierarchy};
use mpi::collective::SystemOperation;
use mpi::traits::{Communicator, CommunicatorCollectives};

use super::blocks::{Layout, Species};
use crate::matrix::Shape;
use crate::{Cost, FactorError, Factorization, SparseMatrix};

/// One rank's rows of a matrix.
#[derive(Clone, Copy, Debug)]
pub struct RankRows<'a> {
    /// The global number of the first.
    pub offset: usize,
    /// The entries in this rank's own columns.
    pub block: &'a SparseMatrix,
    /// The other entries, sorted and distinct: each is a row of the block and a global column.
    pub couplings: &'a [(usize, usize)],
    /// If absent, the species are recognised from the block.
    pub species: Option<Species>,
}

/// One V-cycle of BoomerAMG. All ranks must call each of its methods together.
pub struct BoomerAmg {
    block: Shape,
    rows: ffi::Shape,
    coupled_columns: Vec<c_int>,
    coupled_values: Vec<f64>,
    hierarchy: Option<Hierarchy>,
    communicator: Duplicate,
}

impl BoomerAmg {
    /// The most unknowns of all ranks, and the most entries of one, that hypre can number.
    pub const LARGEST: usize = c_int::MAX as usize;

    /// Prepares for matrices with this pattern. `None` on every rank if one is too large.
    pub fn new(communicator: &dyn Communicator, rows: RankRows<'_>) -> Option<Self> {
        let RankRows { offset, block, couplings, species } = rows;
        let (size, communicator) =
            (block.size(), Duplicate(ManuallyDrop::new(communicator.duplicate())));
        let entries = block.columns().len() + couplings.len();
        if largest(&communicator, (offset + size).max(entries) as i64) > Self::LARGEST as i64 {
            return None;
        }
        let mut layout =
            species.map_or_else(|| Layout::detect(block), |given| Layout::declared(size, given));
        let mut count = largest(&communicator, layout.species as i64);
        if largest(&communicator, i64::from(size > 0 && count != layout.species as i64)) > 0 {
            (layout, count) = (Layout::scalar(size), 1);
        }
        let mut coupled = vec![0; size];
        couplings.iter().for_each(|&(row, _)| coupled[row] += 1);
        Some(Self {
            block: block.shape(),
            rows: ffi::Shape {
                rows: offset as c_int..(offset + size) as c_int,
                lengths: [(0..size).map(|row| block.row(row).len() as c_int).collect(), coupled],
                species: (count as c_int, (0..size).map(|i| layout.locate(i).1 as c_int).collect()),
            },
            coupled_columns: couplings.iter().map(|&(_, column)| column as c_int).collect(),
            coupled_values: vec![0.0; couplings.len()],
            hierarchy: None,
            communicator,
        })
    }

    /// The smoother divides by the diagonal.
    fn check(&self, matrix: &SparseMatrix) -> Result<(), FactorError> {
        self.block.check(matrix)?;
        matrix.check_finite()?;
        let is_zero = |&i: &usize| matrix.row_entries(i).any(|entry| entry == (i, 0.0));
        (0..matrix.size()).find(is_zero).map_or(Ok(()), |row| Err(FactorError::Singular { row }))
    }

    /// Fails on every rank if `result` is an error on any.
    fn agree(&self, result: Result<(), FactorError>) -> Result<(), FactorError> {
        match largest(&self.communicator, i64::from(result.is_err())) {
            0 => Ok(()),
            _ => result.and(Err(ELSEWHERE)),
        }
    }
}

/// A failure that belongs to no row of this rank.
const ELSEWHERE: FactorError = FactorError::Singular { row: usize::MAX };

fn largest(communicator: &Duplicate, own: i64) -> i64 {
    let mut largest = 0;
    communicator.0.all_reduce_into(&own, &mut largest, SystemOperation::max());
    largest
}

impl Factorization for BoomerAmg {
    fn couple(&mut self, factor: f64, values: &[f64]) {
        self.coupled_values.iter_mut().zip(values).for_each(|(own, value)| *own = factor * value);
    }

    fn factor(&mut self, matrix: &SparseMatrix) -> Result<(), FactorError> {
        self.hierarchy = None;
        self.agree(self.check(matrix))?;
        let (offset, mut coupled) = (self.rows.rows.start, 0..0);
        let (hierarchy, is_sound) =
            Hierarchy::new(&self.communicator, &self.rows, |row, columns, values| {
                coupled = coupled.end..coupled.end + self.rows.lengths[1][row] as usize;
                columns.extend(matrix.columns_of(row).iter().map(|&j| offset + j as c_int));
                columns.extend(&self.coupled_columns[coupled.clone()]);
                values.extend(&matrix.values()[matrix.row(row)]);
                values.extend(&self.coupled_values[coupled.clone()]);
            });
        self.agree(if is_sound { Ok(()) } else { Err(FactorError::Singular { row: 0 }) })?;
        self.hierarchy = Some(hierarchy);
        Ok(())
    }

    fn solve(&mut self, rhs: &[f64], x: &mut [f64]) {
        if self.block.admits(self.hierarchy.is_some(), rhs, x)
            && let Some(hierarchy) = &mut self.hierarchy
        {
            hierarchy.cycle(rhs, x);
        }
    }

    /// hypre does not tell the size of its grids, so these are the figures of diffusion.
    fn cost(&self) -> Cost {
        let entries = (self.block.entries + self.coupled_values.len()) as f64;
        Cost { factor: 150.0 * entries, solve: 12.0 * entries, bytes: 80.0 * entries }
    }
}

impl std::fmt::Debug for BoomerAmg {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("BoomerAmg").field("cost", &self.cost()).finish_non_exhaustive()
    }
}
