//! Leaving out the couplings of unknowns that have very many.
//!
//! One such unknown would make every coarse matrix dense. Its row and column have a rank of two,
//! so a Krylov method makes up for them in a few iterations.

use crate::SparseMatrix;
use crate::lu::dense_unknowns;
use crate::matrix::largest_magnitude;

pub struct WithoutHubs {
    hubs: Vec<u32>,
    matrix: SparseMatrix,
    /// The entry of the whole matrix behind each of `matrix`.
    sources: Vec<usize>,
}

impl WithoutHubs {
    /// `None` if the pattern has no dense row or column.
    pub fn new(pattern: &SparseMatrix) -> Option<Self> {
        let hubs = Some(dense_unknowns(pattern)).filter(|hubs| !hubs.is_empty())?;
        let mut is_hub = vec![false; pattern.size()];
        hubs.iter().for_each(|&hub| is_hub[hub as usize] = true);
        let kept = pattern
            .entries()
            .enumerate()
            .filter(|&(_, (i, j))| i == j || !(is_hub[i] || is_hub[j]));
        let matrix = SparseMatrix::zeros(pattern.size(), kept.clone().map(|entry| entry.1)).ok()?;
        Some(Self { hubs, matrix, sources: kept.map(|entry| entry.0).collect() })
    }

    pub fn pattern(&self) -> &SparseMatrix {
        &self.matrix
    }

    pub fn load(&mut self, whole: &SparseMatrix) -> &SparseMatrix {
        let values = self.matrix.values_mut().iter_mut();
        values.zip(&self.sources).for_each(|(value, &source)| *value = whole.values()[source]);
        for hub in self.hubs.iter().map(|&hub| hub as usize) {
            // A constraint has no diagonal of its own.
            let diagonal = self.matrix.row(hub).start;
            if self.matrix.values()[diagonal] == 0.0 {
                self.matrix.values_mut()[diagonal] =
                    largest_magnitude(&whole.values()[whole.row(hub)]);
            }
        }
        &self.matrix
    }
}
