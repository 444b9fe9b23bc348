//! The size of a sparse LU's factors, the work that follows from it, and a quick estimate.

use super::graph::Levels;
use crate::Cost;

#[derive(Clone, Copy, Default)]
pub struct Fill {
    pub unknowns: f64,
    /// The entries of both factors.
    pub entries: f64,
    /// The multiply-adds of a factorisation.
    pub products: f64,
}

impl Fill {
    /// Adds an estimate for a connected part, given the levels around an unknown deep inside it.
    ///
    /// A good ordering cuts the part into pieces of every size, and each piece leaves a dense
    /// front as large as its surface. The levels show how the surface grows with the volume.
    pub fn add_estimate(&mut self, levels: &Levels) {
        let unknowns = levels.unknowns.len() as f64;
        self.unknowns += unknowns;
        self.entries += unknowns;
        for (inner, ends) in levels.ends.windows(2).enumerate() {
            let (surface, volume) = ((ends[1] - ends[0]) as f64, ends[1] as f64);
            let pieces = unknowns / volume / (inner + 1) as f64;
            self.entries += 1.5 * pieces * surface * surface;
            self.products += 1.0 * pieces * surface.powi(3);
        }
    }

    pub fn cost(self) -> Cost {
        let Self { unknowns, entries, products } = self;
        Cost {
            factor: 250.0 * unknowns + 12.0 * entries + 0.17 * products,
            solve: 16.0 * unknowns + 0.55 * entries,
            bytes: 12.0 * entries + 100.0 * unknowns,
        }
    }
}
