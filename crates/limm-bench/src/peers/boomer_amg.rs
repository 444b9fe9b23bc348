//! BoomerAMG as a user of CVODE would wire it in: built from `I - gamma J` whenever CVODE asks for a
//! set-up, with the Jacobian kept unless CVODE finds it old.

use limm_core::mpi::topology::SimpleCommunicator;
use limm_core::{CallbackError, CallbackResult, Pattern, System};
use limm_linalg::{BoomerAmg, Factorization, RankRows, SparseMatrix};

use crate::Result;

pub(super) struct Preconditioner {
    cycle: BoomerAmg,
    shifted: SparseMatrix,
    /// The system's values of the Jacobian, and where each goes in `shifted`.
    values: Vec<f64>,
    positions: Vec<usize>,
    diagonal: Vec<usize>,
}

impl Preconditioner {
    pub(super) fn new(system: &dyn System, pattern: Option<&Pattern>) -> Result<Self> {
        let pattern = pattern.ok_or("BoomerAMG needs a sparse Jacobian; choose another solver")?;
        crate::ranks::start_alone();
        let (shifted, species) = (pattern.to_matrix()?, system.describe().species);
        let rows = RankRows { offset: 0, block: &shifted, couplings: &[], species };
        let cycle = BoomerAmg::new(&SimpleCommunicator::self_comm(), rows);
        Ok(Self {
            cycle: cycle.ok_or("the matrix is too large for hypre; choose another solver")?,
            values: vec![0.0; pattern.count()],
            positions: pattern.entries().filter_map(|(i, j)| shifted.position(i, j)).collect(),
            diagonal: (0..shifted.size()).filter_map(|i| shifted.position(i, i)).collect(),
            shifted,
        })
    }

    pub(super) fn linearize(
        &mut self,
        system: &mut dyn System,
        t: f64,
        y: &[f64],
    ) -> CallbackResult {
        self.values.fill(0.0);
        system.jacobian(t, y, &mut self.values)
    }

    pub(super) fn set_up(&mut self, gamma: f64) -> CallbackResult {
        let entries = self.shifted.values_mut();
        entries.fill(0.0);
        self.diagonal.iter().for_each(|&at| entries[at] = 1.0);
        self.positions.iter().zip(&self.values).for_each(|(&at, j)| entries[at] -= gamma * j);
        self.cycle.factor(&self.shifted).or(Err(CallbackError::Retry))
    }

    pub(super) fn apply(&mut self, rhs: &[f64], x: &mut [f64]) {
        self.cycle.solve(rhs, x);
    }
}
