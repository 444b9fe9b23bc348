//! Classical algebraic multigrid on the grid points, with all species of a point kept together.
//!
//! One scalar model of the transport between points fixes the coarse grids and the interpolation.
//! It leaves out mass and reactions, so it serves `M - gamma J` for every `gamma`.

mod coarsen;
mod cycle;
mod grids;
mod hierarchy;
mod hubs;
mod level;
mod model;
mod product;
mod shifted;
mod stencils;

use super::blocks::Layout;
use crate::matrix::Shape;
use crate::{Cost, FactorError, Factorization, SparseMatrix};
use hierarchy::{Cycle, Hierarchy};
use hubs::WithoutHubs;
use shifted::Shifted;

/// With more species than this, the unknowns are treated one by one.
const MOST_SPECIES: usize = 32;

/// One V-cycle of algebraic multigrid: a fixed linear preconditioner for reaction and diffusion.
///
/// The first [`factor`](Factorization::factor) chooses the coarse grids, and later ones reuse them
/// without allocating. Call [`forget`](Factorization::forget) if the directions or places of
/// strong diffusion have changed. Species are recognised as by [`BlockJacobi`](crate::BlockJacobi).
pub struct Multigrid {
    shape: Shape,
    layout: Layout,
    without_hubs: Option<WithoutHubs>,
    hierarchy: Option<Box<dyn Cycle>>,
    factored: bool,
}

impl Multigrid {
    /// Prepares for matrices with this pattern.
    pub fn new(pattern: &SparseMatrix) -> Self {
        let without_hubs = WithoutHubs::new(pattern);
        let mut layout =
            Layout::detect(without_hubs.as_ref().map_or(pattern, WithoutHubs::pattern));
        if layout.species > MOST_SPECIES {
            layout = Layout::scalar(pattern.size());
        }
        Self { shape: pattern.shape(), layout, without_hubs, hierarchy: None, factored: false }
    }

    fn update(&mut self, matrix: Shifted<'_>) -> Result<(), FactorError> {
        let rest = self.without_hubs.as_mut().map(|rest| rest.load(matrix.matrix));
        let matrix = Shifted { matrix: rest.unwrap_or(matrix.matrix), ..matrix };
        let layout = self.layout;
        let hierarchy = self.hierarchy.get_or_insert_with(|| match layout.species {
            1 => Box::new(Hierarchy::<1>::new(matrix, layout)),
            2 => Box::new(Hierarchy::<2>::new(matrix, layout)),
            3 => Box::new(Hierarchy::<3>::new(matrix, layout)),
            4 => Box::new(Hierarchy::<4>::new(matrix, layout)),
            5..=8 => Box::new(Hierarchy::<8>::new(matrix, layout)),
            9..=16 => Box::new(Hierarchy::<16>::new(matrix, layout)),
            _ => Box::new(Hierarchy::<MOST_SPECIES>::new(matrix, layout)),
        });
        hierarchy.update(matrix)?;
        self.factored = true;
        Ok(())
    }
}

impl Factorization for Multigrid {
    fn factor(&mut self, matrix: &SparseMatrix) -> Result<(), FactorError> {
        self.factored = false;
        self.shape.check(matrix)?;
        Shifted::new(matrix, 0.0, 1.0).map_or_else(|| matrix.check_finite(), |all| self.update(all))
    }

    fn factor_shifted(
        &mut self,
        matrix: &SparseMatrix,
        gamma: f64,
    ) -> Option<Result<(), FactorError>> {
        self.factored = false;
        (self.without_hubs.is_none() && self.shape.check(matrix).is_ok()).then_some(())?;
        Shifted::new(matrix, 1.0, -gamma).map(|shifted| self.update(shifted))
    }

    fn solve_single(&mut self, rhs: &[f32], x: &mut [f32]) -> bool {
        let fits = self.factored && [rhs.len(), x.len()] == [self.shape.size; 2];
        fits && self.hierarchy.as_mut().is_some_and(|hierarchy| hierarchy.apply_single(rhs, x))
    }

    fn solve(&mut self, rhs: &[f64], x: &mut [f64]) {
        if self.shape.admits(self.factored, rhs, x)
            && let Some(hierarchy) = &mut self.hierarchy
        {
            hierarchy.apply(rhs, x);
        }
    }

    fn cost(&self) -> Cost {
        let (entries, species) = (self.shape.entries as f64, self.layout.species as f64);
        let estimate = Cost {
            factor: entries * (100.0 + 200.0 / species),
            solve: entries * (1.5 + 3.5 / species + 0.2 * species),
            bytes: entries * (30.0 + 45.0 / species),
        };
        self.hierarchy.as_ref().map_or(estimate, |hierarchy| hierarchy.cost())
    }

    fn forget(&mut self) {
        self.hierarchy = None;
        self.factored = false;
    }
}
