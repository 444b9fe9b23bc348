//! A sparse matrix as runs of rows, each of which is the row before it moved on by one column.
//!
//! A run stores its columns once. Where its rows have equal values too, it stores those once, and
//! its product is a few passes over contiguous numbers. On a mesh every row is a run of its own.

use std::array::from_fn;
use std::ops::Range;

use crate::kernels::{Real, in_lanes};
use crate::lanes::Lanes;
use crate::sharing::both;

/// Shorter runs are no faster than their rows one by one, and longer ones are seldom all equal.
const RUN_LENGTHS: Range<usize> = 4..257;

/// Values this close count as equal. So they do even if they come from differences of `f`.
const EQUALITY: f64 = 1e-6;

/// The most threads that fill one matrix.
pub const MOST_PARTS: usize = 16;

/// The rows for which one byte tells the runs apart.
const PAGE: usize = 256;

/// Filling an entry takes about as long as a pass over this many numbers.
const FILL_WORK: usize = 4;

#[derive(Clone, Copy)]
struct Run {
    first: u32,
    /// The entries of a row that are [`Part::Earlier`].
    earlier: u32,
    /// Where its first row lies in [`Shape::columns`] and [`Values::shared`].
    start: usize,
}

/// Some of the entries of each row.
#[derive(Clone, Copy)]
pub enum Part {
    /// Those left of the row's divide.
    Earlier,
    /// Those right of the entry at the divide, which in a square matrix is the diagonal.
    Later,
    All,
}

/// The entries of the first of two runs.
fn entries_in(pair: &[Run]) -> usize {
    (pair[1].first - pair[0].first) as usize * (pair[1].start - pair[0].start)
}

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

/// Where the entries lie.
pub struct Shape {
    /// One more marks the ends.
    runs: Vec<Run>,
    columns: Vec<u32>,
    /// The run of the first row of each page, and how many runs later that of each row is.
    pages: Vec<u32>,
    steps: Vec<u8>,
    widest: usize,
}

/// The sorted columns of one row.
#[derive(Clone, Copy)]
pub struct Columns<'a> {
    of_first: &'a [u32],
    shift: u32,
    pub earlier: usize,
}

impl Columns<'_> {
    #[inline(always)]
    pub fn iter(self) -> impl Iterator<Item = usize> + Clone {
        self.of_first.iter().map(move |&column| (column + self.shift) as usize)
    }

    #[inline(always)]
    pub fn position(self, column: usize) -> Option<usize> {
        self.of_first.binary_search(&(column as u32).checked_sub(self.shift)?).ok()
    }
}

impl Shape {
    /// `row(i, columns)` lists a row's distinct columns, and returns the column of its divide.
    pub fn new(count: usize, mut row: impl FnMut(usize, &mut Vec<u32>) -> usize) -> Self {
        let origin = Run { first: 0, earlier: 0, start: 0 };
        let (columns, pages, steps) = (Vec::new(), Vec::new(), Vec::with_capacity(count));
        let mut shape = Self { runs: vec![origin], columns, pages, steps, widest: 0 };
        let (mut open, mut next, mut length, mut earlier) = (Vec::<u32>::new(), Vec::new(), 0, 0);
        for i in 0..count {
            next.clear();
            let divide = row(i, &mut next);
            next.sort_unstable();
            let before = next.iter().filter(|&&column| (column as usize) < divide).count();
            let moved = open.iter().map(|column| column + length as u32);
            if !(length + 1 < RUN_LENGTHS.end
                && before == earlier
                && moved.eq(next.iter().copied()))
            {
                shape.push(&open, length, earlier);
                std::mem::swap(&mut open, &mut next);
                (length, earlier) = (0, before);
            }
            length += 1;
        }
        shape.push(&open, length, earlier);
        shape.runs.shrink_to_fit();
        shape.columns.shrink_to_fit();
        shape
    }

    fn push(&mut self, columns: &[u32], rows: usize, earlier: usize) {
        let length = if RUN_LENGTHS.contains(&rows) { rows } else { 1 };
        self.widest = self.widest.max(columns.len());
        for shift in (0..rows).step_by(length) {
            let number = self.runs.len() - 1;
            self.runs[number].earlier = earlier as u32;
            self.columns.extend(columns.iter().map(|column| column + shift as u32));
            for _ in 0..length {
                if self.steps.len().is_multiple_of(PAGE) {
                    self.pages.push(number as u32);
                }
                self.steps.push((number as u32 - self.pages[self.pages.len() - 1]) as u8);
            }
            let (first, start) = (self.steps.len() as u32, self.columns.len());
            self.runs.push(Run { first, earlier: 0, start });
        }
    }

    pub fn rows(&self) -> usize {
        self.steps.len()
    }

    pub fn entries(&self) -> usize {
        self.runs.windows(2).map(entries_in).sum()
    }

    #[inline(always)]
    fn run_of(&self, row: usize) -> usize {
        self.pages[row / PAGE] as usize + usize::from(self.steps[row])
    }

    #[inline(always)]
    fn columns_in(&self, run: usize, row: usize) -> Columns<'_> {
        let (Run { first, earlier, start, .. }, end) = (self.runs[run], self.runs[run + 1].start);
        Columns {
            of_first: &self.columns[start..end],
            shift: row as u32 - first,
            earlier: earlier as usize,
        }
    }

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

#[inline(always)]
pub fn are_equal(a: f64, b: f64) -> bool {
    (a - b).abs() <= EQUALITY * a.abs()
}

/// `W` numbers for each entry of a [`Shape`].
pub struct Values<const W: usize> {
    /// Whether the rows of each run are equal.
    uniform: Vec<bool>,
    /// The first row of each run.
    shared: Vec<[f64; W]>,
    /// Where each run's room starts in `varying`. Only one that has ever varied has any.
    offsets: Vec<usize>,
    /// All rows of the runs that are not uniform. It grows within memory that is reserved.
    varying: Vec<[f64; W]>,
    /// A row for each thread that fills.
    spare: Vec<[f64; W]>,
}

impl<const W: usize> Values<W> {
    pub fn new(shape: &Shape) -> Self {
        let long = shape.runs.windows(2).filter(|pair| pair[1].first > pair[0].first + 1);
        Self {
            uniform: vec![true; shape.runs.len() - 1],
            shared: vec![[0.0; W]; shape.columns.len()],
            offsets: vec![0; shape.runs.len()],
            varying: Vec::with_capacity(long.map(entries_in).sum()),
            spare: vec![[0.0; W]; MOST_PARTS * shape.widest],
        }
    }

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

/// The work of a product with some matrix.
#[derive(Clone, Copy, Default)]
pub struct Census {
    /// The entries of uniform runs of several rows, which are multiplied in vector registers.
    pub streamed: f64,
    /// The entries that are stored one by one.
    pub stored: f64,
    pub runs: f64,
}

pub struct Stencils<const W: usize> {
    pub shape: Shape,
    pub values: Values<W>,
}

impl<const W: usize> Stencils<W> {
    pub fn new(shape: Shape) -> Self {
        Self { values: Values::new(&shape), shape }
    }

    #[inline(always)]
    pub fn parts_of(&self, row: usize) -> (Columns<'_>, &[[f64; W]]) {
        let run = self.shape.run_of(row);
        let (columns, own) = (self.shape.columns_in(run, row), self.shape.runs[run]);
        let width = columns.of_first.len();
        let values = match self.values.uniform[run] {
            true => &self.values.shared[own.start..],
            false => {
                &self.values.varying[self.values.offsets[run] + columns.shift as usize * width..]
            }
        };
        (columns, &values[..width])
    }

    #[inline(always)]
    pub fn row(&self, row: usize) -> impl Iterator<Item = (usize, [f64; W])> + Clone {
        let (columns, values) = self.parts_of(row);
        columns.iter().zip(values.iter().copied())
    }

    pub fn scale(&mut self, factors: [f64; W]) {
        let Values { shared, varying, .. } = &mut self.values;
        shared
            .iter_mut()
            .chain(varying)
            .for_each(|value| *value = from_fn(|s| factors[s] * value[s]));
    }

    pub fn census(&self) -> Census {
        let mut census = Census { runs: self.values.uniform.len() as f64, ..Census::default() };
        for (pair, &uniform) in self.shape.runs.windows(2).zip(&self.values.uniform) {
            let (width, all) = (pair[1].start - pair[0].start, entries_in(pair));
            census.stored += (if uniform { width } else { all }) as f64;
            census.streamed += if uniform && all > width { all as f64 } else { 0.0 };
        }
        census
    }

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
