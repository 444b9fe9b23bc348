//! The way from the user's values of a matrix, in their own order, into the stored matrix.

use limm_linalg::Lists;
use limm_linalg::kernels::{CHUNK, sweep};

/// Stands for an entry that gets no value.
const NONE: u32 = u32::MAX;

/// Positions count the matrix's entries, and then the couplings.
#[derive(Debug)]
pub(crate) struct Scattered {
    values: Vec<f64>,
    /// For each chunk of the matrix's entries, the number of each one's first value, counted from
    /// the chunk's origin.
    sources: Lists,
    origins: Vec<usize>,
    /// The position and the number of each other value.
    others: Vec<(usize, usize)>,
}

impl Scattered {
    /// For a matrix of so many `entries`, and the position of each value.
    pub(crate) fn new(entries: usize, positions: impl Iterator<Item = usize>) -> Self {
        let mut sources = vec![NONE; entries];
        let mut others = Vec::new();
        let mut count = 0;
        let mut origins = vec![usize::MAX; entries.div_ceil(CHUNK)];
        positions.for_each(|position| {
            let vacant = sources.get_mut(position).filter(|source| **source == NONE);
            let is_first = vacant.is_some_and(|source| {
                let origin = &mut origins[position / CHUNK];
                *origin = count.min(*origin);
                *source = u32::try_from(count - *origin).unwrap_or(NONE);
                *source != NONE
            });
            others.extend((!is_first).then_some((position, count)));
            count += 1;
        });
        Self {
            values: vec![0.0; count],
            sources: Lists::new(sources.chunks(CHUNK)),
            origins,
            others,
        }
    }

    /// Has `write` give the values, and puts each in its place.
    pub(crate) fn fill(
        &mut self,
        entries: &mut [f64],
        couplings: &mut [f64],
        write: impl FnOnce(&mut [f64]),
    ) {
        write(&mut self.values);
        self.read(entries, couplings);
    }

    fn read(&self, entries: &mut [f64], couplings: &mut [f64]) {
        sweep(entries.len(), [&mut *entries], |chunk, [entries]| {
            let Some(&origin) = self.origins.get(chunk.start / CHUNK) else { return [] };
            let values = self.values.get(origin..).unwrap_or_default();
            let values = &values[..values.len().min(NONE as usize)];
            for (entry, &source) in entries.iter_mut().zip(self.sources.get(chunk.start / CHUNK)) {
                *entry = values.get(source as usize).copied().unwrap_or(0.0);
            }
            []
        });
        couplings.fill(0.0);
        for &(position, number) in &self.others {
            match position.checked_sub(entries.len()) {
                None => entries[position] += self.values[number],
                Some(position) => couplings[position] += self.values[number],
            }
        }
    }
}
