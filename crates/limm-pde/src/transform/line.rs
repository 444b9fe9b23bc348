//! The real transform that diagonalises the second difference along one axis.
//!
//! A bounded line is reflected into a periodic one, oddly at a Dirichlet end and evenly at a Neumann
//! end. Two lines share each complex FFT, as its real and imaginary part; that halves the work of
//! the sine and cosine transforms of `rustdct`, which take an FFT of the same length for each line.

use std::f64::consts::PI;
use std::fmt;
use std::sync::Arc;

use limm_linalg::kernels::vectorized;
use rayon::prelude::*;
use rustfft::num_complex::Complex64;
use rustfft::{Fft, FftPlanner};

use super::worth_threads;
use crate::{Axis, Side};

/// Lines across the rows are gathered this many at a time: one cache line of each row.
const PANEL: usize = 8;

/// Into the modes, or back. There and back multiplies by the [period](LineTransform::period).
#[derive(Clone, Copy, Debug)]
pub(crate) enum Direction {
    Forward,
    Backward,
}

/// Evenly spaced places in the period, one for each element of a line.
#[derive(Clone, Copy)]
struct Places {
    first: usize,
    step: usize,
}

/// One image of a line in the period.
struct Image {
    places: Places,
    reversed: bool,
    sign: f64,
}

/// How a bounded line fills the period, and where its result is found.
struct Reflection {
    images: Vec<Image>,
    result: Places,
    odd: bool,
}

struct Plan {
    points: usize,
    fft: Arc<dyn Fft<f64>>,
    /// By direction; absent on a periodic axis.
    reflections: Option<[Reflection; 2]>,
}

/// The work space of one thread.
struct Scratch {
    line: Vec<Complex64>,
    spectrum: Vec<Complex64>,
    fft: Vec<Complex64>,
    panel: Vec<f64>,
    spare: Vec<f64>,
}

pub(crate) struct LineTransform {
    plan: Plan,
    scratch: Vec<Scratch>,
    /// The eigenvalue of the negative second difference for each mode.
    pub(crate) eigenvalues: Vec<f64>,
}

impl LineTransform {
    pub(crate) fn new(axis: &Axis) -> Self {
        let (points, intervals) = (axis.points(), axis.intervals());
        let [low, high] = [Side::Low, Side::High].map(|side| axis.skipped(side));
        let (period, first, step) = match axis.ends {
            None => (points, 0, 1),
            Some(_) if low == high => (2 * intervals, low, 1),
            Some(_) => (4 * intervals, 1, 2),
        };
        let reflections = axis.ends.map(|_| {
            let [low_sign, high_sign] = [low, high].map(|odd| if odd == 1 { -1.0 } else { 1.0 });
            let (values, modes) = (Places { first: low, step: 1 }, Places { first, step });
            let upright = |places, sign| Image { places, reversed: false, sign };
            let mirrored = |Places { first, step }, about: usize, sign| Image {
                places: Places { first: about - first - step * (points - 1), step },
                reversed: true,
                sign,
            };
            let mut images = vec![upright(values, 1.0), mirrored(values, period, low_sign)];
            if low != high {
                images.push(mirrored(values, 2 * intervals, high_sign));
                images.push(upright(
                    Places { first: 2 * intervals + low, step: 1 },
                    low_sign * high_sign,
                ));
            }
            let back = vec![upright(modes, 1.0), mirrored(modes, period, low_sign)];
            let odd = low == 1;
            [
                Reflection { images, result: modes, odd },
                Reflection { images: back, result: values, odd },
            ]
        });
        let eigenvalue = |i: usize| {
            (2.0 * (PI * (first + step * i) as f64 / period as f64).sin() / axis.spacing()).powi(2)
        };
        let fft = FftPlanner::new().plan_fft_forward(period);
        // Not `thread_count`, which would make a small problem wait for the pool to answer.
        let scratch = (0..rayon::current_num_threads()).map(|_| Scratch {
            // The image of place 0 falls just beyond the period.
            line: vec![Complex64::ZERO; period + 1],
            spectrum: vec![Complex64::ZERO; period],
            fft: vec![Complex64::ZERO; fft.get_outofplace_scratch_len()],
            panel: vec![0.0; PANEL * points],
            spare: vec![0.0; points],
        });
        Self {
            scratch: scratch.collect(),
            eigenvalues: (0..points).map(eigenvalue).collect(),
            plan: Plan { points, fft, reflections },
        }
    }

    pub(crate) fn period(&self) -> f64 {
        self.plan.fft.len() as f64
    }

    /// Transforms each row of `source`, or else of `data` itself, into `data`.
    pub(crate) fn along_rows(
        &mut self,
        direction: Direction,
        source: Option<&[f64]>,
        data: &mut [f64],
    ) {
        let pair = 2 * self.plan.points;
        self.share_out(data, pair, |plan, scratch, start, data| {
            plan.rows(direction, source.map(|source| &source[start..]), data, scratch);
        });
    }

    /// Transforms each column of each plane of `data`, whose rows have `width` numbers.
    pub(crate) fn along_columns(&mut self, direction: Direction, data: &mut [f64], width: usize) {
        let plane = width * self.plan.points;
        self.share_out(data, plane, |plan, scratch, _, data| {
            data.chunks_mut(plane).for_each(|plane| plan.columns(direction, plane, width, scratch));
        });
    }

    /// Gives each thread a whole number of `unit`s, so that the pairing of lines never varies.
    fn share_out(
        &mut self,
        data: &mut [f64],
        unit: usize,
        work: impl Fn(&Plan, &mut Scratch, usize, &mut [f64]) + Sync,
    ) {
        if !worth_threads(data.len()) {
            return work(&self.plan, &mut self.scratch[0], 0, data);
        }
        let share = data.len().div_ceil(unit).div_ceil(self.scratch.len()) * unit;
        let shares = data.par_chunks_mut(share).zip(&mut self.scratch).enumerate();
        shares.for_each(|(i, (data, scratch))| work(&self.plan, scratch, i * share, data));
    }
}

impl Plan {
    fn rows(
        &self,
        direction: Direction,
        source: Option<&[f64]>,
        data: &mut [f64],
        scratch: &mut Scratch,
    ) {
        let n = self.points;
        let reflection = self.reflections.as_ref().map(|both| &both[direction as usize]);
        vectorized(
            #[inline(always)]
            || {
                for (index, pair) in data.chunks_mut(2 * n).enumerate() {
                    let input =
                        source.map_or(&*pair, |source| &source[2 * n * index..][..pair.len()]);
                    // A last line without a partner is paired with itself.
                    pack(reflection, &input[..n], &input[input.len() - n..], &mut scratch.line);
                    self.fft.process_outofplace_with_scratch(
                        &mut scratch.line[..self.fft.len()],
                        &mut scratch.spectrum,
                        &mut scratch.fft,
                    );
                    let (a, b) = pair.split_at_mut(n);
                    // The missing partner's result goes nowhere.
                    let b = if b.is_empty() { &mut scratch.spare[..] } else { b };
                    unpack(reflection, &scratch.spectrum, a, b);
                }
            },
        );
    }

    fn columns(
        &self,
        direction: Direction,
        plane: &mut [f64],
        width: usize,
        scratch: &mut Scratch,
    ) {
        let (n, mut panel) = (self.points, std::mem::take(&mut scratch.panel));
        for first in (0..width).step_by(PANEL) {
            let count = PANEL.min(width - first);
            for (j, row) in plane.chunks(width).enumerate() {
                row[first..first + count]
                    .iter()
                    .enumerate()
                    .for_each(|(c, value)| panel[c * n + j] = *value);
            }
            self.rows(direction, None, &mut panel[..count * n], scratch);
            for (j, row) in plane.chunks_mut(width).enumerate() {
                row[first..first + count]
                    .iter_mut()
                    .enumerate()
                    .for_each(|(c, value)| *value = panel[c * n + j]);
            }
        }
        scratch.panel = panel;
    }
}

#[inline(always)]
fn pack(reflection: Option<&Reflection>, a: &[f64], b: &[f64], line: &mut [Complex64]) {
    #[inline(always)]
    fn place<'a>(
        places: impl Iterator<Item = &'a mut Complex64>,
        values: impl Iterator<Item = (&'a f64, &'a f64)>,
        sign: f64,
    ) {
        for (z, (a, b)) in places.zip(values) {
            *z = Complex64::new(sign * a, sign * b);
        }
    }
    let values = a.iter().zip(b);
    let Some(reflection) = reflection else { return place(line.iter_mut(), values, 1.0) };
    line.fill(Complex64::ZERO);
    for &Image { places: Places { first, step }, reversed, sign } in &reflection.images {
        let (places, values) = (line[first..].iter_mut(), values.clone());
        // A step of 1 is spelt out, so that it is vectorised.
        match (step, reversed) {
            (1, false) => place(places, values, sign),
            (1, true) => place(places, values.rev(), sign),
            (_, false) => place(places.step_by(step), values, sign),
            (_, true) => place(places.step_by(step), values.rev(), sign),
        }
    }
}

/// Writes the Hartley transforms of both lines of the pair.
#[inline(always)]
fn unpack(reflection: Option<&Reflection>, spectrum: &[Complex64], a: &mut [f64], b: &mut [f64]) {
    if let Some(&Reflection { result: Places { first, step }, odd, .. }) = reflection {
        let lines = a.iter_mut().zip(b);
        let pick = |((a, b), z): ((&mut f64, &mut f64), &Complex64)| {
            (*a, *b) = if odd { (-z.im, z.re) } else { (z.re, z.im) };
        };
        if step == 1 {
            lines.zip(&spectrum[first..]).for_each(pick);
        } else {
            lines.zip(spectrum[first..].iter().step_by(step)).for_each(pick);
        }
        return;
    }
    let n = a.len();
    (a[0], b[0]) = (spectrum[0].re, spectrum[0].im);
    // Modes k and n - k are made of the same two numbers. The middle one is its own partner.
    let (half, middle) = ((n - 1) / 2, n / 2);
    if middle > half {
        (a[middle], b[middle]) = (spectrum[middle].re, spectrum[middle].im);
    }
    let ((a_low, a_high), (b_low, b_high)) = (a.split_at_mut(n - half), b.split_at_mut(n - half));
    let spectra = [&spectrum[1..], &spectrum[n - half..]];
    separate(half, spectra, &mut a_low[1..], a_high, &mut b_low[1..], b_high);
}

/// The outputs are separate arguments, so that the compiler knows that they do not overlap.
#[inline(always)]
fn separate(
    count: usize,
    [low, high]: [&[Complex64]; 2],
    a_low: &mut [f64],
    a_high: &mut [f64],
    b_low: &mut [f64],
    b_high: &mut [f64],
) {
    let (low, high) = (&low[..count], &high[..count]);
    let (a_low, a_high) = (&mut a_low[..count], &mut a_high[..count]);
    let (b_low, b_high) = (&mut b_low[..count], &mut b_high[..count]);
    for k in 0..count {
        let m = count - 1 - k;
        let (sum, gap) = (0.5 * (low[k] + high[m]), 0.5 * (low[k] - high[m]));
        (a_low[k], a_high[m]) = (sum.re - gap.im, sum.re + gap.im);
        (b_low[k], b_high[m]) = (sum.im + gap.re, sum.im - gap.re);
    }
}

impl fmt::Debug for LineTransform {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("LineTransform")
            .field("points", &self.plan.points)
            .finish_non_exhaustive()
    }
}
