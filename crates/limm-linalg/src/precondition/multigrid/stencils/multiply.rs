//! Products with a vector of points.

use std::array::from_fn;
use std::ops::Range;

use super::{Part, Run, Shape, Stencils};
use crate::kernels::{Real, in_lanes};
use crate::lanes::Lanes;

/// Up to this many species, each kind of run gets a copy of the kernel of its own.
const FEW_SPECIES: usize = 4;

impl Part {
    /// Where it lies for the first row of `run`.
    #[inline(always)]
    fn of(self, run: Run, next: Run) -> Range<usize> {
        match self {
            Self::Earlier => run.start..run.start + run.earlier as usize,
            Self::Later => run.start + run.earlier as usize + 1..next.start,
            Self::All => run.start..next.start,
        }
    }
}

impl<const W: usize> Stencils<W> {
    /// Adds to `out`, or subtracts from it, a part of the product with `x`. `out` starts at
    /// `first_row` and `x` at `first_column`. One number in an entry serves all species.
    #[inline(never)]
    pub fn accumulate<T: Real, const B: usize, const SUBTRACT: bool>(
        &self,
        part: Part,
        (x, first_column): (&[[T; B]], usize),
        (mut out, first_row): (&mut [[T; B]], usize),
    ) {
        if out.is_empty() {
            return;
        }
        let (Shape { runs, columns, .. }, values) = (&self.shape, &self.values);
        let (mut row, mut number) = (first_row, self.shape.run_of(first_row));
        let (shared, varying) = (&values.shared[..columns.len()], &values.varying[..]);
        in_lanes(
            #[inline(always)]
            move || {
                while !out.is_empty() {
                    let (run, next) = (runs[number], runs[number + 1]);
                    if next.first == run.first + 1 {
                        let count = match part {
                            // With many species, a loop of its own for each part gains nothing.
                            _ if const { B > FEW_SPECIES } => add_rows::<T, B, W, SUBTRACT>(
                                out,
                                &runs[number..],
                                part,
                                (columns, shared),
                                (x, first_column),
                            ),
                            Part::Earlier => add_rows::<T, B, W, SUBTRACT>(
                                out,
                                &runs[number..],
                                Part::Earlier,
                                (columns, shared),
                                (x, first_column),
                            ),
                            Part::Later => add_rows::<T, B, W, SUBTRACT>(
                                out,
                                &runs[number..],
                                Part::Later,
                                (columns, shared),
                                (x, first_column),
                            ),
                            Part::All => add_rows::<T, B, W, SUBTRACT>(
                                out,
                                &runs[number..],
                                Part::All,
                                (columns, shared),
                                (x, first_column),
                            ),
                        };
                        (out, row, number) = (&mut out[count..], row + count, number + count);
                        continue;
                    }
                    let (span, done) = (part.of(run, next), row - run.first as usize);
                    let count = out.len().min(next.first as usize - row);
                    let (sums, shift) = (&mut out[..count], done.wrapping_sub(first_column));
                    if values.uniform[number] {
                        for (&column, value) in columns[span.clone()].iter().zip(&shared[span]) {
                            let x = &x[(column as usize).wrapping_add(shift)..][..count];
                            add_terms::<T, B, SUBTRACT>(sums, from_fn(|s| T::of(value[s % W])), x);
                        }
                    } else {
                        let (width, columns) = (next.start - run.start, &columns[span.clone()]);
                        let first = values.offsets[number] + done * width + span.start - run.start;
                        for (k, sum) in sums.iter_mut().enumerate() {
                            let values = &varying[first + k * width..][..columns.len()];
                            add_row::<T, B, W, SUBTRACT>(
                                sum,
                                (columns, values),
                                x,
                                shift.wrapping_add(k),
                            );
                        }
                    }
                    (out, row, number) = (&mut out[count..], row + count, number + 1);
                }
            },
        );
    }
}

/// Adds the product of each run, for as long as they are single rows. Returns how many were.
#[inline(always)]
fn add_rows<T: Real, const B: usize, const W: usize, const SUBTRACT: bool>(
    sums: &mut [[T; B]],
    runs: &[Run],
    part: Part,
    (columns, values): (&[u32], &[[f64; W]]),
    (x, first_column): (&[[T; B]], usize),
) -> usize {
    let mut count = 0;
    for (sum, pair) in sums.iter_mut().zip(runs.windows(2)) {
        if pair[1].first != pair[0].first + 1 {
            break;
        }
        let span = part.of(pair[0], pair[1]);
        let entries = (&columns[span.clone()], &values[span]);
        add_row::<T, B, W, SUBTRACT>(sum, entries, x, first_column.wrapping_neg());
        count += 1;
    }
    count
}

/// It sums in double precision, to which one instruction converts all species of a point.
#[inline(always)]
fn add_row<T: Real, const B: usize, const W: usize, const SUBTRACT: bool>(
    out: &mut [T; B],
    (columns, values): (&[u32], &[[f64; W]]),
    x: &[[T; B]],
    shift: usize,
) {
    let mut sum = [0.0; B];
    for (&column, value) in columns.iter().zip(values) {
        let x = &x[(column as usize).wrapping_add(shift)];
        for s in 0..B {
            sum[s] += value[s % W] * x[s].widen();
        }
    }
    for s in 0..B {
        out[s] = if SUBTRACT { out[s] - T::of(sum[s]) } else { out[s] + T::of(sum[s]) };
    }
}

#[inline(always)]
fn add_terms<T: Real, const B: usize, const SUBTRACT: bool>(
    sums: &mut [[T; B]],
    value: [T; B],
    x: &[[T; B]],
) {
    let (width, mut done) = (Lanes::<T>::COUNT, 0);
    if width.is_multiple_of(B) {
        let values = Lanes::from_fn(|lane| value[lane % B]);
        let registers = sums.as_flattened_mut().chunks_exact_mut(width);
        for (sums, x) in registers.zip(x.as_flattened().chunks_exact(width)) {
            let (old, term) = (Lanes::load(sums), values * Lanes::load(x));
            (if SUBTRACT { old - term } else { old + term }).store(sums);
        }
        done = x.len() - x.len() % (width / B);
    }
    for (sum, x) in sums[done..].iter_mut().zip(&x[done..]) {
        for s in 0..B {
            sum[s] = if SUBTRACT { sum[s] - value[s] * x[s] } else { sum[s] + value[s] * x[s] };
        }
    }
}
