//! LU of a narrow band, cut into four segments that are solved side by side in vector lanes.
//!
//! Substitution in a band waits for each unknown in turn, so four segments take the time of one.
//! The unknowns at the cuts join the border, which is solved through its Schur complement. A
//! periodic band needs only one cut more.

use std::array::from_fn;

use super::band::Band;
use super::fallback::{FixedOrder, TOLERATED_GROWTH};
use super::{DenseLu, dense, drop_tiny, reserve};
use crate::factorization::beyond_cache;
use crate::kernels::in_lanes;
use crate::lanes::{Quad, unrolled};
use crate::rows::Rows;
use crate::{Cost, Factorization, SparseMatrix};

const SEGMENTS: usize = 4;

/// A spike decays along its segment. Adding this keeps it out of the slow subnormal numbers, and
/// is dropped again afterwards.
const SPIKE_FLOOR: f64 = 1e-200;

pub struct SegmentedLu {
    width: usize,
    /// The unknown of each segment at each step along it.
    steps: Vec<[u32; SEGMENTS]>,
    border: Vec<u32>,
    /// For each spike, the border unknown whose column it holds in each segment.
    spike_columns: Vec<[u32; SEGMENTS]>,
    /// Where each entry of the segments' rows goes in `numbers`, counting single lanes.
    places: Vec<usize>,
    /// The unit lower factor with `width` numbers a step; the reciprocal pivots and the unit upper
    /// factor with one more; and the spikes, which are the segments' solutions for border columns.
    numbers: Vec<Quad>,
    /// The entries of the border's rows in the segments, by step and lane.
    border_rows: Rows<f64>,
    /// For each entry of the border's rows, its column in the border if it has one.
    corner_columns: Vec<Option<u32>>,
    schur: SparseMatrix,
    schur_factors: DenseLu,
    solution: Vec<Quad>,
    border_rhs: Vec<f64>,
    border_solution: Vec<f64>,
    spike_weights: Vec<Quad>,
    cost: Cost,
}

#[derive(Clone, Copy)]
enum Home {
    Segment { lane: u32, step: u32 },
    Border(u32),
}

/// The number of cuts, and the length of a segment if the band is long enough for them.
fn divide(band: &Band) -> Option<(usize, usize)> {
    let cuts = SEGMENTS - usize::from(!band.periodic);
    let length = band.order.len().checked_sub(cuts * band.width)? / SEGMENTS;
    (length > band.width).then_some((cuts, length))
}

/// `None` if the band is too short for its width.
pub fn cost(band: &Band) -> Option<Cost> {
    let inner = SEGMENTS * divide(band)?.1;
    let corner = dense::cost(band.order.len() + band.border.len() - inner);
    let (n, width, border) = (inner as f64, band.width as f64, band.border.len() as f64);
    let spikes = 2.0 * width + border;
    Some(Cost {
        factor: 2.0 * corner.factor + n * (6.0 + spikes * (3.0 + 0.5 * width + 3.0 * border)),
        solve: corner.solve
            + 20.0
            + n * (1.6 + width * (0.35 + 0.025 * width).min(0.9) + 0.9 * border)
            + 4.0 * width * width
            + beyond_cache(16.0 * n * (spikes + 1.0)),
        bytes: 2.0 * corner.bytes + 8.0 * n * (3.0 * spikes + 4.0),
    })
}

impl SegmentedLu {
    /// `None` if the band is too short for its width.
    pub fn new(pattern: &SparseMatrix, band: &Band) -> Option<Self> {
        let ((cuts, length), width) = (divide(band)?, band.width);
        let spacing = length + (band.order.len() - SEGMENTS * length) / cuts;
        let steps: Vec<[u32; SEGMENTS]> =
            (0..length).map(|step| from_fn(|lane| band.order[lane * spacing + step])).collect();
        let gaps = (0..SEGMENTS).flat_map(|lane| {
            let end = if lane + 1 < SEGMENTS { (lane + 1) * spacing } else { band.order.len() };
            &band.order[lane * spacing + length..end]
        });
        let border: Vec<u32> = gaps.chain(&band.border).copied().collect();
        let mut homes = vec![Home::Border(0); pattern.size()];
        for (k, &i) in steps.as_flattened().iter().enumerate() {
            let (lane, step) = ((k % SEGMENTS) as u32, (k / SEGMENTS) as u32);
            homes[i as usize] = Home::Segment { lane, step };
        }
        border.iter().enumerate().for_each(|(k, &i)| homes[i as usize] = Home::Border(k as u32));

        let (upper, spikes) = (length * width, length * (2 * width + 1));
        let mut touched: [Vec<u32>; SEGMENTS] = Default::default();
        let mut places = Vec::with_capacity(pattern.columns().len());
        for (k, &row) in steps.as_flattened().iter().enumerate() {
            let (lane, here) = (k % SEGMENTS, k / SEGMENTS);
            places.extend(pattern.columns_of(row as usize).iter().map(|&column| {
                let place = match homes[column as usize] {
                    Home::Segment { step, .. } => match (step as usize).checked_sub(here) {
                        Some(ahead) => upper + here * (width + 1) + ahead,
                        None => here * width + width + step as usize - here,
                    },
                    Home::Border(column) => {
                        let known = &mut touched[lane];
                        let spike = known.iter().position(|&c| c == column).unwrap_or_else(|| {
                            known.push(column);
                            known.len() - 1
                        });
                        spikes + spike * length + here
                    }
                };
                SEGMENTS * place + lane
            }));
        }
        let spike_columns: Vec<_> = (0..touched.iter().map(Vec::len).max()?)
            .map(|spike| from_fn(|lane| touched[lane].get(spike).copied().unwrap_or(0)))
            .collect();

        let (size, mut corner_columns) = (border.len(), Vec::new());
        let border_rows = Rows::build(size, |k, entries| {
            for &column in pattern.columns_of(border[k] as usize) {
                corner_columns.push(match homes[column as usize] {
                    Home::Border(column) => Some(column),
                    Home::Segment { lane, step } => {
                        entries.push((SEGMENTS * step as usize + lane as usize, 0.0));
                        None
                    }
                });
            }
        });
        let schur = crate::Pattern::dense(size).to_matrix().ok()?;
        Some(Self {
            width,
            places,
            numbers: Vec::new(),
            border_rows,
            corner_columns,
            schur_factors: DenseLu::new(&schur),
            schur,
            solution: vec![Quad::default(); length],
            border_rhs: vec![0.0; size],
            border_solution: vec![0.0; size],
            spike_weights: vec![Quad::default(); spike_columns.len()],
            cost: cost(band)?,
            steps,
            border,
            spike_columns,
        })
    }

    fn load(&mut self, matrix: &SparseMatrix) {
        self.numbers.fill(Quad::default());
        let (numbers, mut places) = (Quad::flatten_mut(&mut self.numbers), &self.places[..]);
        for &row in self.steps.as_flattened() {
            let (values, here) = (&matrix.values()[matrix.row(row as usize)], places);
            places = &places[values.len()..];
            values.iter().zip(here).for_each(|(value, &place)| numbers[place] = *value);
        }
    }

    #[inline(always)]
    fn factor_segments(&mut self, width: usize) -> Option<()> {
        let length = self.steps.len();
        let (lower, rest) = self.numbers.split_at_mut(length * width);
        let (upper, spikes) = rest.split_at_mut(length * (width + 1));
        eliminate(width, lower, upper)?;
        for spike in spikes.chunks_exact_mut(length) {
            substitute(width, lower, upper, spike, |_, entry| entry + Quad::splat(SPIKE_FLOOR));
            Quad::flatten_mut(spike).iter_mut().for_each(|entry| *entry = drop_tiny(*entry));
        }
        Some(())
    }

    fn factor_border(&mut self, matrix: &SparseMatrix) -> Option<()> {
        let (length, size) = (self.steps.len(), self.border.len());
        let spikes = &self.numbers[length * (2 * self.width + 1)..];
        let mut corner_columns = self.corner_columns.iter();
        for (k, schur) in self.schur.values_mut().chunks_exact_mut(size).enumerate() {
            schur.fill(0.0);
            let mut inner = self.border_rows.row_mut(k);
            let values = &matrix.values()[matrix.row(self.border[k] as usize)];
            for (&value, column) in values.iter().zip(&mut corner_columns) {
                match column {
                    Some(column) => schur[*column as usize] = value,
                    None => *inner.next()?.1 = value,
                }
            }
            drop(inner);
            let (diagonal, mut growth) = (schur[k], 0.0);
            for (spike, columns) in spikes.chunks_exact(length).zip(&self.spike_columns) {
                let mut sums = [0.0; SEGMENTS];
                for (place, value) in self.border_rows.row(k) {
                    sums[place % SEGMENTS] += value * Quad::flatten(spike)[place];
                }
                for (sum, &column) in sums.iter().zip(columns) {
                    schur[column as usize] -= sum;
                    growth += if column as usize == k { sum.abs() } else { 0.0 };
                }
            }
            (growth <= TOLERATED_GROWTH * diagonal.abs()).then_some(())?;
        }
        self.schur_factors.factor(&self.schur).ok()
    }

    #[inline(always)]
    fn solve_segments(&mut self, width: usize, rhs: &[f64]) {
        let (lower, upper) = self.numbers.split_at(self.steps.len() * width);
        let (steps, solution) = (&self.steps[..], &mut self.solution[..self.steps.len()]);
        substitute(width, lower, upper, solution, |i, _| Quad::gather(rhs, &steps[i]));
    }

    #[inline(always)]
    fn subtract_spikes(&mut self) {
        let length = self.steps.len();
        let spikes = &self.numbers[length * (2 * self.width + 1)..];
        for (weights, columns) in self.spike_weights.iter_mut().zip(&self.spike_columns) {
            *weights = Quad::gather(&self.border_solution, columns);
        }
        for (pair, weights) in spikes.chunks(2 * length).zip(self.spike_weights.chunks(2)) {
            let ((first, second), solution) = (pair.split_at(length), self.solution.iter_mut());
            match *weights {
                [a, b] => (solution.zip(first).zip(second))
                    .for_each(|((x, &first), &second)| *x = *x - a * first - b * second),
                _ => solution.zip(first).for_each(|(x, &first)| *x = *x - weights[0] * first),
            }
        }
    }
}

/// Factorises the segments in place. `None` if a pivot is unusable.
#[inline(always)]
fn eliminate(width: usize, lower: &mut [Quad], upper: &mut [Quad]) -> Option<()> {
    let mut faults = Quad::default();
    for (i, left) in lower.chunks_exact_mut(width).enumerate() {
        let (earlier, right) = upper.split_at_mut(i * (width + 1));
        let right = &mut right[..=width];
        let (limit, mut growth) = (right[0].map(|a| TOLERATED_GROWTH * a.abs()), Quad::default());
        for k in 0..width {
            let Some(step) = (i + k).checked_sub(width) else { continue };
            let (entry, pivot_row) = (left[k], &earlier[step * (width + 1)..][..=width]);
            for j in k + 1..width {
                left[j] = left[j] - entry * pivot_row[j - k];
            }
            for j in 0..=k {
                right[j] = right[j] - entry * pivot_row[width - k + j];
            }
            growth = growth + (entry * pivot_row[width - k]).map(f64::abs);
            left[k] = (entry * pivot_row[0]).map(drop_tiny);
        }
        let inverse = right[0].map(f64::recip);
        right[0] = inverse;
        right[1..].iter_mut().for_each(|entry| *entry = (*entry * inverse).map(drop_tiny));
        let excess = growth.zip(limit, |growth, limit| if growth <= limit { 0.0 } else { 1.0 });
        // Zero times an infinite reciprocal is NaN.
        faults = faults + excess + Quad::default() * inverse;
    }
    (faults.total() == 0.0).then_some(())
}

/// Solves with the segments. `rhs` is given the step and the old `x`. The two latest results stay in
/// registers, since the next one waits for them.
#[inline(always)]
fn substitute(
    width: usize,
    lower: &[Quad],
    upper: &[Quad],
    x: &mut [Quad],
    rhs: impl Fn(usize, Quad) -> Quad,
) {
    let length = x.len();
    let (lower, upper) = (&lower[..length * width], &upper[..length * (width + 1)]);
    let (mut latest, mut before) = (Quad::default(), Quad::default());
    for (i, row) in (0..length).zip(lower.chunks_exact(width)) {
        let mut sum = rhs(i, x[i]);
        for distance in (3..width + 1).rev() {
            sum = sum - row[width - distance] * x[i.saturating_sub(distance)];
        }
        if width > 1 {
            sum = sum - row[width - 2] * before;
        }
        (before, latest) = (latest, sum - row[width - 1] * latest);
        x[i] = latest;
    }
    (latest, before) = (Quad::default(), Quad::default());
    for (i, row) in (0..length).rev().zip(upper.rchunks_exact(width + 1)) {
        let mut sum = row[0] * x[i];
        for distance in (3..width + 1).rev() {
            sum = sum - row[distance] * x[(i + distance).min(length - 1)];
        }
        if width > 1 {
            sum = sum - row[2] * before;
        }
        (before, latest) = (latest, sum - row[1] * latest);
        x[i] = latest;
    }
}

impl FixedOrder for SegmentedLu {
    fn factor(&mut self, matrix: &SparseMatrix) -> Option<()> {
        let width = self.width;
        let per_step = 2 * width + 1 + self.spike_columns.len();
        reserve(&mut self.numbers, self.steps.len() * per_step).ok()?;
        self.load(matrix);
        in_lanes(
            #[inline(always)]
            || unrolled!(width in [1, 2, 3, 4], self.factor_segments(width)),
        )?;
        self.factor_border(matrix)
    }

    fn solve(&mut self, rhs: &[f64], x: &mut [f64]) {
        let width = self.width;
        in_lanes(
            #[inline(always)]
            || unrolled!(width in [1, 2, 3, 4], self.solve_segments(width, rhs)),
        );
        for (k, (value, &row)) in self.border_rhs.iter_mut().zip(&self.border).enumerate() {
            *value = rhs[row as usize] - self.border_rows.product(k, Quad::flatten(&self.solution));
        }
        self.schur_factors.solve(&self.border_rhs, &mut self.border_solution);
        in_lanes(
            #[inline(always)]
            || self.subtract_spikes(),
        );
        for (values, unknowns) in self.solution.iter().zip(&self.steps) {
            (0..SEGMENTS).for_each(|lane| x[unknowns[lane] as usize] = values.lane(lane));
        }
        self.border.iter().zip(&self.border_solution).for_each(|(&i, v)| x[i as usize] = *v);
    }

    fn cost(&self) -> Cost {
        self.cost
    }
}
