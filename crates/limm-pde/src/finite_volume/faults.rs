//! Finding what is wrong with a model, and where.

use super::FiniteVolume;
use super::kernels::Inputs;
use super::strips::{BATCH, Kind};
use crate::error::{ModelError, require};
use crate::slab::Fields;

impl<const S: usize> FiniteVolume<'_, S> {
    /// Checks what depends on neither time nor state.
    pub(super) fn check(&self) -> Result<(), ModelError> {
        require(S > 0, "the number of species", 0.0, "at least 1")?;
        if let Some(axis) = self.misplaced_period {
            let requirement = "an axis whose cells are periodic";
            return require(false, "the axis of with_periodic_species", axis as f64, requirement);
        }
        self.slab.check_room(self.field_count())?;
        let Some(capacity) = &self.capacity else { return Ok(()) };
        for (_, cell) in self.active_cells() {
            let x = self.mesh().centre(cell);
            for (species, value) in capacity(x).into_iter().enumerate() {
                if !(value >= 0.0 && value.is_finite()) {
                    let (name, requirement) = ("capacity", "finite and not negative");
                    return Err(ModelError::Local { name, species, x, value, requirement });
                }
            }
        }
        Ok(())
    }

    /// The first source, flux or storage that is not finite.
    pub(super) fn find_fault(&self, t: f64, y: Fields<'_>) -> Option<ModelError> {
        let mut batch = [[0.0; BATCH]; S];
        self.tiles().strips.iter().flatten().find_map(|strip| {
            let inputs = Inputs { values: self.slots(strip, y), direction: None };
            self.evaluate(t, strip, &inputs, &mut batch);
            let mut results = (0..S).flat_map(|s| (0..strip.len).map(move |item| (s, item)));
            let (species, item) = results.find(|&(s, item)| !batch[s][item].is_finite())?;
            let (geometry, index, len) = (&self.geometry, strip.index, strip.len);
            let (term, x) = match strip.kind {
                Kind::Source => ("source", geometry.cells(t, index, len).x(item)),
                Kind::Storage => ("storage", geometry.cells(t, index, len).x(item)),
                Kind::Faces { axis } => ("flux", geometry.faces(t, axis, index, len).0.x(item)),
                Kind::Wall { axis, side, .. } => {
                    ("boundary flux", geometry.end(axis, side, index).x)
                }
            };
            Some(ModelError::NotFinite { term, species, t, x })
        })
    }
}
