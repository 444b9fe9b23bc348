//! The size of a sparse LU's factors, the work that follows from it, and a quick estimate.

use super::graph::Levels;
use crate::Cost;
use crate::factorization::beyond_cache;

#[derive(Clone, Copy, Default)]
pub struct Fill {
    pub unknowns: f64,
    /// The entries of both factors.
    pub entries: f64,
    /// The multiply-adds of a factorisation.
    pub products: f64,
}

impl Fill {
    /// Adds an estimate for a connected part, given the levels from an unknown on its rim, and the
    /// mean number of entries in a row.
    ///
    /// The widest level is about the largest front. A long part counts as a row of compact pieces,
    /// each as large as it takes the levels to grow wide. The constants fit minimum degree on grids
    /// and meshes in two and three dimensions to within a factor of 1.7.
    pub fn add_estimate(&mut self, levels: &Levels, row_length: f64) {
        let unknowns = levels.unknowns.len() as f64;
        let widths = levels.ends.windows(2).map(|ends| (ends[1] - ends[0], ends[1]));
        let widest = widths.clone().map(|level| level.0).max().unwrap_or(1);
        let grown =
            widths.clone().find(|level| 4 * level.0 >= 3 * widest).map_or(1, |level| level.1);
        let (front, piece) = (widest as f64, unknowns.min(5.0 * grown as f64));
        self.unknowns += unknowns;
        if 4.0 * front > unknowns {
            // The levels of a network say nothing. Minimum degree leaves a dense core of it.
            let core = unknowns * row_length / (row_length + 25.0);
            self.entries += 2.0 * row_length * unknowns + core * core;
            self.products += core.powi(3) / 3.0;
            return;
        }
        // This is one for a five-point square, and grows with the stencil and the dimension.
        let thickness = front * front / piece;
        self.entries += unknowns * (1.0 + 5.5 * (piece / front).log2() * thickness.powf(0.8));
        self.products += 7.5 * unknowns * thickness * front;
    }

    pub fn cost(self) -> Cost {
        let Self { unknowns, entries, products } = self;
        Cost {
            factor: 130.0 * unknowns + 4.5 * entries + 0.15 * products,
            solve: 13.0 * unknowns + 0.23 * entries + beyond_cache(8.0 * entries),
            bytes: 12.0 * entries + 100.0 * unknowns,
        }
    }
}
