//! A sparse matrix as runs of rows, each of which is the row before it moved on by one column.
//!
//! A run stores its columns once. Where its rows have equal values too, it stores those once, and
//! its product is a few passes over contiguous numbers. On a mesh every row is a run of its own.

mod fill;
mod multiply;

use std::array::from_fn;
use std::ops::Range;

/// Shorter runs are no faster than their rows one by one, and longer ones are seldom all equal.
const RUN_LENGTHS: Range<usize> = 4..257;

/// Values this close count as equal. So they do even if they come from differences of `f`.
const EQUALITY: f64 = 1e-6;

/// The most threads that fill one matrix.
pub const MOST_PARTS: usize = 16;

/// The rows for which one byte tells the runs apart.
const PAGE: usize = 256;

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
}
