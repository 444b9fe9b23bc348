//! The past values and slopes of one vector.

use std::array::from_fn;

use limm_linalg::Vector;
use limm_linalg::kernels::{parts, squares, sweep, update};

use super::blocks::{combine, for_blocks, load, slices, store};
use super::grid::{Grid, NODES, Resampling, Weights};
use crate::control::Estimates;
use crate::host::Calls;
use crate::method::MAX_ORDER;
use crate::model::Amounts;
use crate::norm::Norm;
use crate::point::Point;

const BATCH: usize = 64;

/// A vector at the points of a [`Grid`], newest first, and the trial point that may join them.
#[derive(Debug)]
pub struct History {
    values: Vec<Vector>,
    /// What these are depends on the model.
    slopes: Vec<Vector>,
    /// The stored amounts of a conservative form. Another has none.
    amounts: Vec<Vector>,
    trial_value: Vector,
    trial_slope: Vector,
    trial_amounts: Vector,
}

/// The point that the current attempt proposes.
pub struct Trial<'a> {
    /// Its value.
    pub y: &'a mut [f64],
    /// The right-hand side there.
    pub f: &'a mut [f64],
    /// The newest value before it.
    pub previous: &'a [f64],
    pub(super) amounts: Amounts<'a>,
}

impl History {
    /// Room for methods up to `max_order`.
    pub fn new(size: usize, max_order: usize) -> Self {
        let vectors = || (0..=max_order).map(|_| Vector::zeros(size)).collect();
        Self {
            values: vectors(),
            slopes: vectors(),
            trial_value: Vector::zeros(size),
            trial_slope: Vector::zeros(size),
            amounts: Vec::new(),
            trial_amounts: Vector::zeros(0),
        }
    }

    /// The same for a conservative form.
    pub(super) fn with_amounts(size: usize, max_order: usize) -> Self {
        let amounts = (0..=max_order).map(|_| Vector::zeros(size)).collect();
        Self { amounts, trial_amounts: Vector::zeros(size), ..Self::new(size, max_order) }
    }

    /// The same for a method that needs no past slopes.
    #[cfg(feature = "internals")]
    pub fn without_slopes(size: usize, max_order: usize) -> Self {
        Self { slopes: Vec::new(), ..Self::new(size, max_order) }
    }

    /// Makes room for methods up to `max_order`, if there is none.
    pub(super) fn reserve(&mut self, max_order: usize) {
        let size = self.trial_value.len();
        let all = [&mut self.values, &mut self.slopes, &mut self.amounts];
        for past in all.into_iter().filter(|past| !past.is_empty()) {
            past.resize_with(past.len().max(max_order + 1), || Vector::zeros(size));
        }
    }

    /// The newest value.
    pub fn newest(&self) -> &[f64] {
        &self.values[0]
    }

    pub(crate) fn newest_slope(&self) -> &[f64] {
        &self.slopes[0]
    }

    /// The newest value and its slope, if it has one, to be overwritten for a start.
    pub fn newest_mut(&mut self) -> (&mut [f64], &mut [f64]) {
        (&mut self.values[0], self.slopes.first_mut().map_or(&mut [], |slope| slope))
    }

    /// The value that the current attempt proposes.
    pub fn trial(&self) -> &[f64] {
        &self.trial_value
    }

    /// The same point, to be overwritten.
    #[inline(always)]
    pub fn trial_mut(&mut self) -> Trial<'_> {
        let previous = self.amounts.first().map_or(&[][..], |amounts| amounts);
        let amounts = Amounts { trial: &mut self.trial_amounts, previous };
        let previous = &self.values[0];
        Trial { y: &mut self.trial_value, f: &mut self.trial_slope, previous, amounts }
    }

    pub(super) fn has_amounts(&self) -> bool {
        !self.amounts.is_empty()
    }

    /// The newest stored amounts. They are empty unless the form is conservative.
    pub(super) fn newest_amounts(&self) -> &[f64] {
        self.amounts.first().map_or(&[], |amounts| amounts)
    }

    /// The newest value, and its stored amounts to be overwritten for a start.
    pub(super) fn newest_amounts_mut(&mut self) -> (&[f64], &mut [f64]) {
        (&self.values[0], self.amounts.first_mut().map_or(&mut [], |amounts| amounts))
    }

    /// The newest point, whose time is `t`.
    #[inline(always)]
    pub(super) fn newest_point<'a>(&'a self, t: f64, norm: &'a Norm) -> Point<'a> {
        Point { t, y: &self.values[0], f: &self.slopes[0], norm }
    }

    /// The trial point, whose time is `t`.
    pub(super) fn trial_point<'a>(&'a self, t: f64, norm: &'a Norm) -> Point<'a> {
        Point { t, y: &self.trial_value, f: &self.trial_slope, norm }
    }

    pub(super) fn values(&self) -> &[Vector] {
        &self.values
    }

    /// The past values and slopes, from which the trial value is to be written.
    pub(super) fn past_and_trial(&mut self) -> (&[Vector], &[Vector], &mut [f64]) {
        (&self.values, &self.slopes, &mut self.trial_value)
    }

    /// The past values and slopes, to be overwritten for a start at a high order.
    pub(super) fn past_mut(&mut self) -> (&mut [Vector], &mut [Vector]) {
        (&mut self.values, &mut self.slopes)
    }

    /// The value and the slope of the point with this number, to be overwritten.
    pub(super) fn point_mut(&mut self, point: usize) -> (&mut [f64], &mut [f64]) {
        (&mut self.values[point], &mut self.slopes[point])
    }

    /// So many values, as many slopes, and as many stored amounts if there are any, newest first.
    pub(super) fn vectors(&self, points: usize) -> impl Iterator<Item = &[f64]> {
        let all = [&self.values, &self.slopes, &self.amounts].into_iter();
        all.flat_map(move |past| past.iter().take(points)).map(|vector| &vector[..])
    }

    pub(super) fn vectors_mut(&mut self, points: usize) -> impl Iterator<Item = &mut [f64]> {
        let all = [&mut self.values, &mut self.slopes, &mut self.amounts].into_iter();
        all.flat_map(move |past| past.iter_mut().take(points)).map(|vector| &mut vector[..])
    }

    /// Starts afresh from the newest point, whose derivative is given, with a step of `h`.
    pub fn start(&mut self, derivative: &[f64], h: f64) {
        if let [y, tangent, ..] = &mut self.values[..] {
            update(tangent, [y, derivative], |_, [y, derivative]| y - h * derivative);
        }
        if let [slope, copy, ..] = &mut self.slopes[..] {
            copy.copy_from_slice(slope);
        }
        if let [q, tangent, ..] = &mut self.amounts[..] {
            update(tangent, [q, &self.slopes[0]], |_, [q, f]| q - h * f);
        }
    }

    /// Makes the trial point the newest.
    pub fn accept(&mut self) {
        let Self { values, slopes, amounts, trial_value, trial_slope, trial_amounts } = self;
        for (past, trial) in
            [(values, trial_value), (slopes, trial_slope), (amounts, trial_amounts)]
        {
            if let Some(oldest) = past.last_mut() {
                std::mem::swap(oldest, trial);
                past.rotate_right(1);
            }
        }
    }

    /// Puts the trial point in place of the newest.
    pub(super) fn replace_newest(&mut self) {
        std::mem::swap(&mut self.values[0], &mut self.trial_value);
        std::mem::swap(&mut self.slopes[0], &mut self.trial_slope);
        if let Some(amounts) = self.amounts.first_mut() {
            std::mem::swap(amounts, &mut self.trial_amounts);
        }
    }

    /// Follows the grid to a new spacing. Values and slopes get the same weights, which keeps `f = J y`
    /// true in the stiff components.
    pub fn resample(&mut self, Resampling { order, weights }: &Resampling) {
        for vectors in [&mut self.values, &mut self.slopes, &mut self.amounts] {
            let Some((newest, older)) = vectors.split_first_mut() else { continue };
            let resample = [
                resample::<1>,
                resample::<2>,
                resample::<3>,
                resample::<4>,
                resample::<5>,
                resample::<6>,
            ];
            resample[order - 1](newest, older, weights);
        }
    }

    /// Writes a combination of the values.
    pub fn combine(&self, weights: &Weights, out: &mut [f64]) {
        combine_values(&self.values, weights, out);
    }

    /// Writes a combination of the slopes.
    pub(super) fn combine_slopes(&self, weights: &Weights, out: &mut [f64]) {
        combine_values(&self.slopes, weights, out);
    }

    /// Writes how far the trial amounts lie from their extrapolation at this order.
    pub(super) fn write_surplus(&self, grid: &Grid, order: usize, out: &mut [f64]) {
        self.combine_amounts(&grid.value_at(order, 1.0), out);
        update(out, [&self.trial_amounts], |predicted, [q]| q - predicted);
    }

    /// Writes a combination of the stored amounts.
    pub(super) fn combine_amounts(&self, weights: &Weights, out: &mut [f64]) {
        combine_values(&self.amounts, weights, out);
    }

    /// Moves the newest point to this combination, and the others as the grid has moved.
    pub(super) fn move_back(&mut self, newest: &Weights, resampling: &Resampling) {
        combine_values(&self.values, newest, &mut self.trial_value);
        combine_values(&self.slopes, newest, &mut self.trial_slope);
        self.resample(resampling);
        self.replace_newest();
    }

    /// A combination of the values, or the newest value if there are no weights.
    pub(crate) fn evaluate(&self, weights: Option<&Weights>, out: &mut [f64]) {
        match weights {
            Some(weights) => self.combine(weights, out),
            None => out.copy_from_slice(self.newest()),
        }
    }

    /// Overwrites the slope of one point by a combination of the values.
    pub(super) fn set_slope(&mut self, point: usize, weights: &Weights) {
        combine_values(&self.values, weights, &mut self.slopes[point]);
    }

    /// What the neighbouring orders would have made of the trial point, whose own error is `error`.
    /// `constant(k)` is the error constant of order `k`.
    pub fn estimates(
        &self,
        host: &mut Calls<'_>,
        grid: &Grid,
        norm: &Norm,
        order: usize,
        error: f64,
        constant: impl Fn(usize) -> f64,
    ) -> Estimates {
        self.estimates_in(host, grid, norm.tested(), order, error, constant)
    }

    /// The same in these weights.
    pub(super) fn estimates_in(
        &self,
        host: &mut Calls<'_>,
        grid: &Grid,
        weights: &[f64],
        order: usize,
        error: f64,
        constant: impl Fn(usize) -> f64,
    ) -> Estimates {
        let squares = neighbouring_differences(&self.values, self.trial(), grid, order, weights);
        Self::estimates_from(host, grid, squares, order, error, constant)
    }

    /// The same for the stored amounts, which have these weights.
    pub(super) fn estimates_of_amounts(
        &self,
        host: &mut Calls<'_>,
        grid: &Grid,
        weights: &[f64],
        order: usize,
        error: f64,
        constant: impl Fn(usize) -> f64,
    ) -> Estimates {
        let squares =
            neighbouring_differences(&self.amounts, &self.trial_amounts, grid, order, weights);
        Self::estimates_from(host, grid, squares, order, error, constant)
    }

    fn estimates_from(
        host: &mut Calls<'_>,
        grid: &Grid,
        squares: [f64; 2],
        order: usize,
        error: f64,
        constant: impl Fn(usize) -> f64,
    ) -> Estimates {
        let [lower, higher] = host.total(squares).map(f64::sqrt);
        let own = error / constant(order);
        Estimates {
            lower: (order > 1).then(|| constant(order - 1) * lower),
            current: error,
            higher: (grid.known() >= order + 2).then(|| constant(order + 1) * higher),
            roughness: own / lower,
            higher_roughness: higher / own,
            is_unstable: false,
        }
    }
}

/// The local sums of squares of the weighted differences of orders `order` and `order + 2`
/// through the trial point, scaled like `h^m y^(m)`. The second needs `order + 2` known points.
fn neighbouring_differences(
    past: &[Vector],
    trial: &[f64],
    grid: &Grid,
    order: usize,
    norm_weights: &[f64],
) -> [f64; 2] {
    let count = if grid.known() >= order + 2 { order + 2 } else { order };
    let [lower, higher] = [order, count].map(|m| grid.difference_weights(m));
    let weights: [_; NODES] = from_fn(|i| [lower[i], if count > order { higher[i] } else { 0.0 }]);
    let y = slices::<NODES>(past);
    sweep(
        norm_weights.len(),
        [],
        #[inline(always)]
        |range, []| {
            // Summing in the same loop defeats the vectoriser, so the differences rest here first.
            let mut batches = [[0.0; BATCH]; 2];
            let mut sums = [0.0; 2];
            for start in range.clone().step_by(BATCH) {
                let batch = start..range.end.min(start + BATCH);
                for_blocks!(i in batch.len() => {
                    let [lower, higher] = combine(&y, &weights[..count], load::<L>(trial, start + i), start + i);
                    store::<L>(&mut batches[0], i, |lane| lower[lane]);
                    store::<L>(&mut batches[1], i, |lane| higher[lane]);
                });
                let [w] = parts([norm_weights], &batch);
                for (sum, differences) in sums.iter_mut().zip(&batches) {
                    *sum += squares(&differences[..w.len()], w);
                }
            }
            sums
        },
    )
}

fn combine_values(values: &[Vector], weights: &Weights, out: &mut [f64]) {
    let y = slices::<NODES>(values);
    let newest = weights.newest();
    let older = weights.older().as_chunks::<1>().0;
    sweep(
        out.len(),
        [out],
        #[inline(always)]
        |range, [out]| {
            for_blocks!(i in range.len() => {
                let origin = load::<L>(y[0], range.start + i);
                let [sum] = combine(&y[1..], older, origin, range.start + i);
                store::<L>(out, i, |lane| newest * origin[lane] + sum[lane]);
            });
            []
        },
    );
}

fn resample<const K: usize>(
    newest: &[f64],
    older: &mut [Vector],
    weights: &[[f64; NODES]; MAX_ORDER],
) {
    let Some(older) = older.first_chunk_mut::<K>() else { return };
    sweep(
        newest.len(),
        older.each_mut().map(|vector| &mut vector[..]),
        #[inline(always)]
        |range, older| {
            for_blocks!(i in range.len() => {
                let origin = load::<L>(newest, range.start + i);
                let mut gaps = [[0.0; L]; K];
                for m in 0..K {
                    let old = load::<L>(older[m], i);
                    gaps[m] = from_fn(|lane| old[lane] - origin[lane]);
                }
                for j in 0..K {
                    let mut sum = [0.0; L];
                    for m in 0..K {
                        for lane in 0..L {
                            sum[lane] += weights[j][m + 1] * gaps[m][lane];
                        }
                    }
                    store::<L>(older[j], i, |lane| origin[lane] + sum[lane]);
                }
            });
            []
        },
    );
}
