//! Sums of sparse rows, for the Galerkin product of restriction, operator and interpolation.

/// A sparse row under summation, with `B` numbers in each entry. It touches little of the memory
/// that it reserves, so each thread can have its own.
pub struct Accumulator<const B: usize> {
    /// The place of each column in the other two, or zero.
    slots: Vec<u32>,
    columns: Vec<u32>,
    sums: Vec<[f64; B]>,
    count: u32,
}

impl<const B: usize> Accumulator<B> {
    pub fn new(width: usize) -> Self {
        let (columns, sums) = (Vec::with_capacity(width + 1), Vec::with_capacity(width + 1));
        Self { slots: vec![0; width], columns, sums, count: 0 }
    }

    #[cold]
    fn grow(&mut self, entries: usize) {
        let length = 1 + entries.min(self.slots.len());
        self.columns.resize(length, 0);
        self.sums.resize(length, [0.0; B]);
    }

    /// Adds terms, each a column and two factors.
    #[inline(always)]
    pub fn add(&mut self, terms: impl Iterator<Item = (usize, f64, [f64; B])>) {
        let most =
            terms.size_hint().1.map_or(self.slots.len(), |added| self.count as usize + added);
        if self.sums.len() <= most {
            self.grow(most);
        }
        let (slots, sums, mut count) = (&mut self.slots[..], &mut self.sums[..], self.count);
        let columns = &mut self.columns[..sums.len()];
        for (column, weight, value) in terms {
            // Written without a branch, which would be mispredicted.
            let is_new = u32::from(slots[column] == 0);
            count += is_new;
            slots[column] += is_new * count;
            let slot = slots[column] as usize;
            add_scaled(&mut sums[slot], weight, value);
            columns[slot] = column as u32;
        }
        self.count = count;
    }

    /// Hands out the entries and leaves the row empty.
    #[inline(always)]
    pub fn drain(&mut self, mut take: impl FnMut(usize, [f64; B])) {
        let count = std::mem::take(&mut self.count) as usize;
        for (&column, sum) in self.columns.iter().zip(&mut self.sums).skip(1).take(count) {
            self.slots[column as usize] = 0;
            take(column as usize, std::mem::replace(sum, [0.0; B]));
        }
    }
}

#[inline(always)]
pub fn add_scaled<const B: usize>(sum: &mut [f64; B], weight: f64, value: [f64; B]) {
    for s in 0..B {
        sum[s] += weight * value[s];
    }
}
