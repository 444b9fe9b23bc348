//! The model as the solver sees it.

use limm_core::{CallbackResult, Description, Jacobian, Mass, Pattern, Species, System};

use super::FiniteVolume;
use crate::error::check_lengths;
use crate::slab::{Fields, Stored};

impl<const S: usize> FiniteVolume<'_, S> {
    fn mass(&self) -> Mass {
        let is_plain = self.capacity.is_none() && self.storage.is_none();
        // The solver refuses a size that does not fit before it looks at the mass.
        if is_plain || self.slab.check_room(self.field_count()).is_err() {
            return Mass::Identity;
        }
        let (cells, offset) = (self.slab.points(), self.balance_offset());
        let mut diagonal = vec![1.0; self.size()];
        for (own, cell) in self.active_cells() {
            let capacities = self.capacities(cell);
            for s in 0..S {
                diagonal[s * cells + own] = 0.0;
                // The first call of `f` says what is wrong with a capacity.
                let capacity = if capacities[s].is_finite() { capacities[s] } else { 1.0 };
                diagonal[offset + s * cells + own] = capacity;
            }
        }
        Mass::Diagonal(diagonal)
    }

    /// The row and the column of each entry of the Jacobian. `column` numbers a field in a cell.
    pub(super) fn entries(
        &self,
        column: impl Fn(usize, Stored) -> usize,
    ) -> impl Iterator<Item = (usize, usize)> {
        let mut runs = Vec::new();
        for tile in 0..self.tiles().strips.len() {
            self.for_entries(self.sparsity(), tile, |run| {
                runs.push((run.first_row, column(run.field, run.first_cell), run.len));
            });
        }
        runs.into_iter().flat_map(|(row, column, len)| (0..len).map(move |k| (row + k, column + k)))
    }
}

impl<const S: usize> System for FiniteVolume<'_, S> {
    fn rhs(&mut self, t: f64, y: &[f64], f: &mut [f64]) -> CallbackResult {
        check_lengths(self.size(), [y, f])?;
        if !self.has_started {
            self.check()?;
        }
        let y = Fields { slab: &self.slab, own: y, halos: &self.halos };
        if !self.balance(t, y, None, f)
            && let Some(fault) = self.find_fault(t, y)
        {
            // Later on a shorter step may stay inside the closures' domain, so the solver decides.
            if !self.has_started {
                return Err(fault.into());
            }
            self.fault = Some(fault);
        }
        self.has_started = true;
        Ok(())
    }

    fn describe(&self) -> Description {
        let mut description = Description::default();
        (description.size, description.mass) = (Some(self.size()), self.mass());
        (description.jacobian, description.jacobian_product) = (Jacobian::Sparse, true);
        description.species = Some(Species::Consecutive(self.field_count().max(1)));
        description
    }

    fn jacobian_pattern(&self) -> Option<Pattern> {
        let column =
            |field, (Stored::Own(cell) | Stored::Halo(_, cell))| field * self.slab.points() + cell;
        Some(Pattern::from_entries(self.size(), self.entries(column)))
    }

    fn jacobian(&mut self, t: f64, y: &[f64], values: &mut [f64]) -> CallbackResult {
        check_lengths(self.size(), [y])?;
        Ok(self.fill_jacobian(
            t,
            Fields { slab: &self.slab, own: y, halos: &self.halos },
            values,
        )?)
    }

    fn jacobian_product(
        &mut self,
        t: f64,
        y: &[f64],
        v: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        check_lengths(self.size(), [y, v, out])?;
        let y = Fields { slab: &self.slab, own: y, halos: &self.halos };
        let v = Fields { slab: &self.slab, own: v, halos: &self.direction_halos };
        self.balance(t, y, Some(v), out);
        Ok(())
    }
}
