//! The model as the solver sees it.

use limm_core::{CallbackResult, Description, Jacobian, Mass, Pattern, System};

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

    /// Visits the row, and the field and cell of the column, of each entry of the Jacobian.
    pub(super) fn for_each_entry(&self, mut visit: impl FnMut(usize, usize, Stored)) {
        for tile in 0..self.tiles().strips.len() {
            self.for_entries(self.sparsity(), tile, |entries| {
                for k in 0..entries.len {
                    visit(entries.first_row + k, entries.field, entries.first_cell.ahead(k));
                }
            });
        }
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
        description
    }

    fn jacobian_pattern(&self) -> Option<Pattern> {
        let (mut entries, cells) =
            (Vec::with_capacity(self.sparsity().count()), self.slab.points());
        self.for_each_entry(|row, field, cell| {
            if let Stored::Own(cell) = cell {
                entries.push([row as u32, (field * cells + cell) as u32]);
            }
        });
        let entries = entries.into_iter().map(|[i, j]| (i as usize, j as usize));
        Some(Pattern::from_entries(self.size(), entries))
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
