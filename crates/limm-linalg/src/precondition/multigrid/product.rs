//! The Galerkin product of restriction, operator and interpolation.

use crate::rows::Rows;

/// A sparse row under summation, with `B` numbers in each entry.
pub struct Accumulator<const B: usize> {
    sums: Vec<[f64; B]>,
    seen: Vec<bool>,
    touched: Vec<u32>,
    count: usize,
}

impl<const B: usize> Accumulator<B> {
    pub fn new(width: usize) -> Self {
        let touched = vec![0; width + 1];
        Self { sums: vec![[0.0; B]; width], seen: vec![false; width], touched, count: 0 }
    }

    /// Adds terms, each a column and two factors.
    #[inline(always)]
    pub fn add(&mut self, terms: impl Iterator<Item = (usize, f64, [f64; B])>) {
        let (sums, touched, mut count) = (&mut self.sums[..], &mut self.touched[..], self.count);
        let seen = &mut self.seen[..sums.len()];
        for (column, weight, value) in terms {
            add_scaled(&mut sums[column], weight, value);
            // Written without a branch, which would be mispredicted.
            touched[count] = column as u32;
            count += usize::from(!std::mem::replace(&mut seen[column], true));
        }
        self.count = count;
    }

    /// Hands out the entries and leaves the row empty.
    #[inline(always)]
    pub fn drain(&mut self, mut take: impl FnMut(usize, [f64; B])) {
        for &column in &self.touched[..std::mem::take(&mut self.count)] {
            let column = column as usize;
            self.seen[column] = false;
            take(column, std::mem::replace(&mut self.sums[column], [0.0; B]));
        }
    }
}

#[inline(always)]
pub fn add_scaled<const B: usize>(sum: &mut [f64; B], weight: f64, value: [f64; B]) {
    for s in 0..B {
        sum[s] += weight * value[s];
    }
}

/// A matrix with `B` numbers in each entry, and the diagonal kept apart.
pub struct Operator<const B: usize> {
    pub diagonal: Vec<[f64; B]>,
    pub neighbours: Rows<[f64; B]>,
}

impl<const B: usize> Operator<B> {
    /// Hands out the terms of one row of the product, given that row of the restriction.
    #[inline(always)]
    pub fn coarse_row(
        &self,
        restriction: impl Iterator<Item = (usize, f64)> + Clone,
        interpolation: &Rows<f64>,
        work: &mut Accumulator<B>,
        mut take: impl FnMut(usize, f64, [f64; B]),
    ) {
        work.add(restriction.clone().map(|(i, weight)| (i, weight, self.diagonal[i])));
        for (i, weight) in restriction {
            work.add(self.neighbours.row(i).map(|(j, value)| (j, weight, value)));
        }
        work.drain(
            #[inline(always)]
            |j, value| interpolation.row(j).for_each(|(k, weight)| take(k, weight, value)),
        );
    }
}
