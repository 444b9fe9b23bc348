//! Writing the values, and finding the runs whose rows are equal.

use super::{Columns, MOST_PARTS, Shape, Values, are_equal, entries_in};
use crate::sharing::both;

/// Filling an entry takes about as long as a pass over this many numbers.
const FILL_WORK: usize = 4;

impl Shape {
    /// Has `row(scratch, i, columns, values)` write each row. There is at most one thread for each
    /// item of `scratch`.
    pub fn fill<const W: usize, S: Send>(
        &self,
        values: &mut Values<W>,
        scratch: &mut [S],
        row: impl Fn(&mut S, usize, Columns<'_>, &mut [[f64; W]]) + Sync,
    ) {
        let parts = scratch.len().min(MOST_PARTS);
        loop {
            let Values { uniform, shared, offsets, varying, spare } = &mut *values;
            let numbers = [shared, varying, spare].map(|numbers| &mut numbers[..]);
            self.fill_runs((0, offsets), uniform, numbers, &mut scratch[..parts], &row);
            if !values.make_room(self) {
                return;
            }
        }
    }

    /// A run that is not uniform, and has no room for its rows, is only marked.
    fn fill_runs<const W: usize, S: Send>(
        &self,
        (first, offsets): (usize, &[usize]),
        uniform: &mut [bool],
        [mut shared, mut varying, spare]: [&mut [[f64; W]]; 3],
        scratch: &mut [S],
        row: &(impl Fn(&mut S, usize, Columns<'_>, &mut [[f64; W]]) + Sync),
    ) {
        let (from, to) = (self.runs[first], self.runs[first + uniform.len()]);
        let rows = (to.first - from.first) as usize;
        if scratch.len() > 1 && uniform.len() > 1 {
            let middle =
                self.run_of(from.first as usize + rows * (scratch.len() / 2) / scratch.len());
            let (early, late) = scratch.split_at_mut(scratch.len() / 2);
            let uniform = uniform.split_at_mut(middle - first);
            let shared = shared.split_at_mut(self.runs[middle].start - from.start);
            let varying = varying.split_at_mut(offsets[middle] - offsets[first]);
            let spare = spare.split_at_mut(early.len() * self.widest);
            both(
                FILL_WORK * rows * self.widest,
                || {
                    self.fill_runs(
                        (first, offsets),
                        uniform.0,
                        [shared.0, varying.0, spare.0],
                        early,
                        row,
                    )
                },
                || {
                    self.fill_runs(
                        (middle, offsets),
                        uniform.1,
                        [shared.1, varying.1, spare.1],
                        late,
                        row,
                    )
                },
            );
            return;
        }
        for (run, uniform) in (first..).zip(uniform) {
            let (own, next) = (self.runs[run], self.runs[run + 1]);
            let (width, model, rows);
            width = next.start - own.start;
            (model, shared) = shared.split_at_mut(width);
            (rows, varying) = varying.split_at_mut(offsets[run + 1] - offsets[run]);
            *uniform = true;
            for (k, i) in (own.first as usize..next.first as usize).enumerate() {
                let out = match k {
                    0 => &mut *model,
                    _ if *uniform => &mut spare[..width],
                    _ => &mut rows[k * width..][..width],
                };
                row(&mut scratch[0], i, self.columns_in(run, i), out);
                let mut pairs = model.as_flattened().iter().zip(spare.as_flattened());
                if k > 0 && *uniform && !pairs.all(|(&a, &b)| are_equal(a, b)) {
                    *uniform = false;
                    if rows.is_empty() {
                        break;
                    }
                    rows.chunks_exact_mut(width).take(k).for_each(|row| row.copy_from_slice(model));
                    rows[k * width..][..width].copy_from_slice(&spare[..width]);
                }
            }
        }
    }
}

impl<const W: usize> Values<W> {
    /// Gives room to the runs that lack it, and tells whether there were any. The rows must then be
    /// written again.
    fn make_room(&mut self, shape: &Shape) -> bool {
        let (mut old, mut new) = (0, 0);
        for ((pair, &uniform), end) in
            shape.runs.windows(2).zip(&self.uniform).zip(&mut self.offsets[1..])
        {
            new += if uniform && *end == old { 0 } else { entries_in(pair) };
            old = std::mem::replace(end, new);
        }
        self.varying.resize(new, [0.0; W]);
        new > old
    }
}
