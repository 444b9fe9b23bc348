//! Comparing a given derivative with differences.
//!
//! A difference comes with a doubt, which is how far rounding, curvature or a kink may have moved
//! it. A derivative is wrong only if it lies well beyond that doubt.

use std::ops::Range;

use super::difference::Sides;
use super::probe::scatter;
use crate::constraints::Constraints;
use crate::error::tolerate;
use crate::host::Calls;
use crate::point::Point;
use crate::{Callback, Cause, Mismatch};

/// The widths that serve a function of unknown scales, in tolerances, from the widest.
pub(crate) const WIDTHS: [f64; 10] = [1e2, 1e1, 1.0, 1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7];

/// A wrong derivative is off by more than this many doubts.
const DOUBTS: f64 = 4.0;

/// Products whose differences are off by less than this share serve as well as exact ones.
const SOUND: f64 = 1e-3;

/// A derivative of one number by differences.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Slope {
    pub(crate) value: f64,
    pub(crate) doubt: f64,
}

impl Slope {
    /// The gap to `given`, in units of what can be let pass. `allowance` is the gap that would not matter.
    pub(crate) fn excess(self, given: f64, allowance: f64) -> f64 {
        (given - self.value).abs() / (allowance + DOUBTS * self.doubt + f64::MIN_POSITIVE)
    }

    /// The slope of `w' g` from a central difference of `g`, which is `here` at the centre, and the root
    /// of the sum of the squares of its terms. There is none if `g` could not be evaluated.
    pub(crate) fn of_sum(
        host: &mut Calls<'_>,
        w: &[f64],
        here: &[f64],
        Sides { ahead, behind, rate }: Sides<'_>,
    ) -> Result<Option<(Self, f64)>, Cause> {
        let mut sums = [0.0; 4];
        for i in 0..w.len() {
            let slope = w[i] * (ahead[i] - behind[i]) * rate;
            let bend = w[i] * (ahead[i] - 2.0 * here[i] + behind[i]) * rate;
            for (sum, term) in sums.iter_mut().zip([slope, slope * slope, bend, bend * bend]) {
                *sum += term;
            }
        }
        Ok(tolerate(host.checked(sums))?.map(|[value, squares, bend, bend_squares]| {
            (Self { value, doubt: 0.5 * bend.abs() + bend_squares.sqrt() }, squares.sqrt())
        }))
    }
}

/// Writes a fixed random direction of about one tolerance in each component, which none of the
/// [`WIDTHS`] takes across a constraint.
pub(crate) fn tolerance_direction(
    host: &Calls<'_>,
    constraints: &Constraints,
    point: &Point<'_>,
    stream: u64,
    v: &mut [f64],
) {
    for (i, v) in v.iter_mut().enumerate() {
        *v = scatter(host.offset() + i, stream) * point.norm.tolerance(i);
    }
    for i in constraints.components() {
        let room = 0.5 * point.y[i].abs() / WIDTHS[0];
        v[i] = v[i].clamp(-room, room);
    }
}

/// The derivative of each row along one direction, from differences of several widths.
///
/// Narrow ones are spoilt by rounding or noise, and wide ones by curvature. Between them lies a
/// plateau, and how flat it is says how far to trust it.
pub(crate) struct Plateau {
    rows: Vec<Row>,
    /// Each width but the first, with the relative error of a one-sided difference over it.
    errors: Vec<(f64, f64)>,
}

#[derive(Clone, Copy)]
struct Row {
    best: Slope,
    /// The width that gave it.
    width: f64,
    /// At the width before: the mean of the two one-sided differences, and their gap over the width.
    wider_mean: f64,
    wider_curvature: f64,
    has_responded: bool,
}

impl Row {
    const UNKNOWN: Self = Self {
        best: Slope { value: 0.0, doubt: f64::INFINITY },
        width: 0.0,
        wider_mean: f64::NAN,
        wider_curvature: f64::NAN,
        has_responded: false,
    };

    /// Takes in the one-sided differences of the next width, and returns how far they may be off.
    fn take_in(&mut self, width: f64, ahead: f64, behind: f64) -> f64 {
        let mean = 0.5 * (ahead + behind);
        let bend = ahead - behind;
        let drift = (mean - self.wider_mean).abs();
        // The mean cancels a curvature, but not a kink.
        let kink = (bend - width * self.wider_curvature).abs();
        self.wider_mean = mean;
        self.wider_curvature = bend / width;
        let responds = ahead != 0.0 || behind != 0.0;
        if self.has_responded && !responds {
            return self.best.value.abs();
        }
        self.has_responded |= responds;
        if drift + kink < self.best.doubt {
            self.best = Slope { value: mean, doubt: drift + kink };
            self.width = width;
        }
        drift + bend.abs()
    }
}

impl Plateau {
    /// `one_sided(host, width, out)` writes the difference quotient over a signed width, or NaN outside
    /// the function's domain. The rows count by these `weights`.
    pub(crate) fn new<'a>(
        host: &mut Calls<'a>,
        widths: &[f64],
        weights: &[f64],
        mut one_sided: impl FnMut(&mut Calls<'a>, f64, &mut [f64]),
    ) -> Result<Self, Cause> {
        let mut rows = vec![Row::UNKNOWN; weights.len()];
        let mut ahead = vec![0.0; weights.len()];
        let mut behind = vec![0.0; weights.len()];
        let mut errors = Vec::new();
        for (level, &width) in widths.iter().enumerate() {
            one_sided(host, width, &mut ahead);
            one_sided(host, -width, &mut behind);
            let mut sums = [0.0; 2];
            for (i, row) in rows.iter_mut().enumerate() {
                let error = row.take_in(width, ahead[i], behind[i]);
                if error.is_finite() {
                    let size = row.wider_mean.abs().max(row.best.value.abs());
                    sums[0] += (error * weights[i]).powi(2);
                    sums[1] += (size * weights[i]).powi(2);
                }
            }
            let [error, size] = host.checked(sums.map(|sum| sum.min(1e300)))?;
            if level > 0 {
                errors.push((width, if size > 0.0 { (error / size).sqrt() } else { 1.0 }));
            }
        }
        Ok(Self { rows, errors })
    }

    pub(crate) fn slope(&self, row: usize) -> Slope {
        self.rows[row].best
    }

    /// The width at which this row's differences are soundest.
    pub(crate) fn width(&self, row: usize) -> f64 {
        self.rows[row].width
    }

    /// A width that gives far better one-sided differences than `usual`, if there is one.
    pub(crate) fn better_width(&self, usual: f64) -> Option<f64> {
        let distance = |width: f64| (width / usual).ln().abs();
        let levels = || self.errors.iter().copied();
        let (_, usual_error) = levels().min_by(|a, b| distance(a.0).total_cmp(&distance(b.0)))?;
        let least = levels().map(|(_, error)| error).min_by(f64::total_cmp)?;
        // Narrow differences also agree once some terms of a row are lost in rounding altogether.
        let (width, _) = levels().find(|&(_, error)| error <= least.max(0.1 * SOUND))?;
        (usual_error > SOUND.max(10.0 * least)).then_some(width)
    }
}

/// What one row of a derivative makes of some components of a direction.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Entry {
    pub(crate) given: f64,
    pub(crate) expected: Slope,
}

impl Entry {
    fn gap(self) -> f64 {
        if self.given.is_nan() { f64::MAX } else { (self.given - self.expected.value).abs() }
    }

    /// The entry of a callback's matrix, where this is for a direction whose only component is `v`.
    pub(crate) fn mismatch(
        self,
        callback: Callback,
        row: usize,
        column: usize,
        v: f64,
    ) -> Mismatch {
        // Adding zero turns a negative zero into a plain one.
        let [given, expected] = [self.given, self.expected.value].map(|term| term / v + 0.0);
        Mismatch { callback, row, column: Some(column), given, expected }
    }
}

/// The component of `v` in which one row's derivative is furthest off, and its term. It halves the
/// components again and again, and `compare` gets `v` with all but one half set to zero.
pub(crate) fn worst_entry(
    v: &[f64],
    mut compare: impl FnMut(&[f64]) -> Result<Entry, Cause>,
) -> Result<(usize, Entry), Cause> {
    let mut part = vec![0.0; v.len()];
    let mut compare_on = |columns: &Range<usize>| {
        part.fill(0.0);
        part[columns.clone()].copy_from_slice(&v[columns.clone()]);
        compare(&part)
    };
    let mut columns = 0..v.len();
    let mut entry = compare_on(&columns)?;
    while columns.len() > 1 && entry.gap() > 0.0 {
        let middle = columns.start + columns.len() / 2;
        let low = compare_on(&(columns.start..middle))?;
        let high = compare_on(&(middle..columns.end))?;
        if low.gap() >= high.gap() {
            entry = low;
            columns.end = middle;
        } else {
            entry = high;
            columns.start = middle;
        }
    }
    Ok((columns.start, entry))
}
