//! The explicit Runge-Kutta-Chebyshev method of order 2, after B. P. Sommeijer, L. F. Shampine and
//! J. G. Verwer, *RKC: an explicit solver for parabolic PDEs* (1997).
//!
//! With `s` stages it is stable on the negative real axis out to `0.653 s^2`. It needs no linear
//! algebra, only the spectral radius of the Jacobian, which it estimates from `f`.

use limm_core::{CallbackError, Mass, Stats, System};
use limm_linalg::kernels::{parts, sum, sweep, update};

use super::method::Step;
use crate::Result;
use crate::course::{Course, Leg, Samples};

const DAMPING: f64 = 2.0 / 13.0;

/// A step of size `h` needs `s^2 - 1` to reach this multiple of `h` times the spectral radius.
const STAGE_DEMAND: f64 = 1.54;

/// The radius is estimated anew after this many steps, and after a rejected one.
const RADIUS_AGE: u32 = 25;

/// The power iteration approaches the radius from below.
const RADIUS_MARGIN: f64 = 1.2;
const MAX_POWER_ITERATIONS: usize = 50;

const SAFETY: f64 = 0.8;
const STEP_RATIOS: [f64; 2] = [0.1, 10.0];

/// A step may be stretched this much to land on the end.
const STRETCH: f64 = 1.1;

pub(super) fn solve(
    system: &mut dyn System,
    course: &Course<'_>,
    max_steps: u64,
    observer: &mut dyn FnMut(Step<'_>),
) -> Result<(Samples, Stats)> {
    let description = system.describe();
    if !matches!(description.mass, Mass::Identity) {
        return Err("rkc2 takes no mass matrix; choose another --method".into());
    }
    let tolerances = [course.rtol, course.atol];
    if !(tolerances.iter().all(|tolerance| tolerance.is_finite() && *tolerance > 0.0)) {
        return Err("rkc2 needs both tolerances positive and finite; change them".into());
    }
    let zeros = || vec![0.0; course.y0.len()];
    let mut rkc = Rkc {
        rhs: Rhs { system, window: [0.0; 2], stats: Stats::default() },
        tolerances,
        y: course.y0.to_vec(),
        f: zeros(),
        y_new: zeros(),
        f_new: zeros(),
        y_before: zeros(),
        mode: (0..course.y0.len()).map(|i| (i as f64).powi(2).cos()).collect(),
    };
    let mut samples = Samples::for_course(course);
    for leg in course.legs(&description.discontinuities) {
        rkc.cross(&leg, max_steps, &mut samples.states, observer)?;
    }
    Ok((Samples { steps: rkc.rhs.stats.steps, ..samples }, rkc.rhs.stats))
}

struct Rhs<'a> {
    system: &'a mut dyn System,
    window: [f64; 2],
    stats: Stats,
}

impl Rhs<'_> {
    /// A state outside the domain gives NaN, which fails the error test.
    fn call(&mut self, t: f64, y: &[f64], f: &mut [f64]) -> Result<()> {
        self.stats.rhs_evals += 1;
        match self.system.rhs(t.max(self.window[0]).min(self.window[1]), y, f) {
            Ok(()) => {}
            Err(CallbackError::Retry) => f.fill(f64::NAN),
            Err(error) => return Err(format!("at t = {t:?}, f failed: {error}").into()),
        }
        Ok(())
    }
}

struct Rkc<'a> {
    rhs: Rhs<'a>,
    tolerances: [f64; 2],
    y: Vec<f64>,
    f: Vec<f64>,
    /// The latest stage and its slope. After an attempt, the step's end.
    y_new: Vec<f64>,
    f_new: Vec<f64>,
    /// The stage before the latest.
    y_before: Vec<f64>,
    /// The latest estimate of the dominant eigenvector.
    mode: Vec<f64>,
}

/// A Chebyshev polynomial and its first two derivatives at one point.
#[derive(Clone, Copy)]
struct Chebyshev([f64; 3]);

impl Chebyshev {
    /// Those of degree 2, 3 and so on at `x`.
    fn from_degree_two(x: f64) -> impl Iterator<Item = Self> {
        let (mut older, mut old) = ([1.0, 0.0, 0.0], [x, 1.0, 0.0]);
        std::iter::repeat_with(move || {
            let new = [
                2.0 * x * old[0] - older[0],
                2.0 * (x * old[1] + old[0]) - older[1],
                2.0 * (x * old[2] + 2.0 * old[1]) - older[2],
            ];
            (older, old) = (old, new);
            Self(new)
        })
    }

    /// The paper's `b_j`, which gives every stage order 2.
    fn weight(self) -> f64 {
        self.0[2] / (self.0[1] * self.0[1])
    }
}

fn length(x: &[f64]) -> f64 {
    sum([x], |[x]| x * x).sqrt()
}

impl Rkc<'_> {
    fn cross(
        &mut self,
        leg: &Leg<'_>,
        max_steps: u64,
        states: &mut Vec<f64>,
        observer: &mut dyn FnMut(Step<'_>),
    ) -> Result<()> {
        let (mut t, mut times) = (leg.start, leg.times.iter().peekable());
        while times.next_if(|&&time| time <= t).is_some() {
            states.extend_from_slice(&self.y);
        }
        self.rhs.window = leg.window;
        self.rhs.stats.starts += 1;
        self.rhs.call(t, &self.y, &mut self.f)?;
        let (mut radius, mut age) = (self.spectral_radius(t)?, 0);
        let mut h = self.first_step(t, (leg.end - t).min(1.0 / radius))?;
        // Rounding errors grow as the square of the stages.
        let most_stages = (self.tolerances[0] / (10.0 * f64::EPSILON)).sqrt().max(2.0).floor();
        let mut previous = None;
        while t < leg.end {
            if self.rhs.stats.steps >= max_steps {
                return Err(
                    format!("at t = {t:?}, the step limit is reached; raise --max-steps").into()
                );
            }
            if age >= RADIUS_AGE {
                (radius, age) = (self.spectral_radius(t)?, 0);
            }
            h = if STRETCH * h >= leg.end - t { leg.end - t } else { h };
            h = h.min((most_stages.powi(2) - 1.0) / (STAGE_DEMAND * radius));
            let end = if h == leg.end - t { leg.end } else { t + h };
            if !(end > t) {
                let advice = "check whether the solution blows up there";
                return Err(format!("at t = {t:?}, the step size has vanished; {advice}").into());
            }
            let stages = (1.0 + (1.0 + STAGE_DEMAND * h * radius).sqrt().floor()).min(most_stages);
            let error = self.attempt(t, h, stages as usize)?;
            let mut ratio = if error.is_nan() { 0.0 } else { SAFETY / error.cbrt() };
            if error <= 1.0 {
                while let Some(time) = times.next_if(|&&time| time <= end) {
                    self.interpolate(h, (time - t) / h, states);
                }
                std::mem::swap(&mut self.y, &mut self.y_new);
                std::mem::swap(&mut self.f, &mut self.f_new);
                // The controller extrapolates how the error changed over the last step.
                if let Some((old_h, old_error)) = previous.filter(|_| error > 0.0) {
                    ratio *= h / old_h * f64::cbrt(old_error / error);
                }
                (t, age, previous) = (end, age + 1, (error > 0.0).then_some((h, error)));
                self.rhs.stats.steps += 1;
                observer(Step { t, size: h, order: 2, y: &self.y });
            } else {
                self.rhs.stats.rejections.error_test += 1;
                age = if age > 0 { RADIUS_AGE } else { 0 };
            }
            h *= ratio.clamp(STEP_RATIOS[0], STEP_RATIOS[1]);
        }
        Ok(())
    }

    /// A power iteration on differences of `f`, from the mode that it found last.
    fn spectral_radius(&mut self, t: f64) -> Result<f64> {
        let size = length(&self.y);
        let distance = f64::EPSILON.sqrt() * if size > 0.0 { size } else { 1.0 };
        let mut radius = 0.0;
        for _ in 0..MAX_POWER_ITERATIONS {
            let scale = distance / length(&self.mode);
            update(&mut self.y_new, [&self.y, &self.mode], |_, [y, mode]| y + scale * mode);
            self.rhs.call(t, &self.y_new, &mut self.f_new)?;
            update(&mut self.f_new, [&self.f], |moved, [f]| moved - f);
            let old = std::mem::replace(&mut radius, length(&self.f_new) / distance);
            if !radius.is_finite() {
                return Err(
                    format!("at t = {t:?}, f is not finite near the state; check it").into()
                );
            }
            if radius > 0.0 {
                std::mem::swap(&mut self.mode, &mut self.f_new);
            }
            if (radius - old).abs() <= 0.01 * radius {
                break;
            }
        }
        Ok(RADIUS_MARGIN * radius)
    }

    /// Sizes the first step from the error of an Euler step of size `h`.
    fn first_step(&mut self, t: f64, h: f64) -> Result<f64> {
        update(&mut self.y_new, [&self.y, &self.f], |_, [y, f]| y + h * f);
        self.rhs.call(t + h, &self.y_new, &mut self.f_new)?;
        let error = self.error_norm(|[_, _, f, f_new]| h * (f_new - f));
        Ok(0.1 * h / if error.is_finite() { error.sqrt() } else { 1.0 })
    }

    /// Takes a step into `y_new` and `f_new`, and returns the norm of its error.
    fn attempt(&mut self, t: f64, h: f64, stages: usize) -> Result<f64> {
        let w0 = 1.0 + DAMPING / (stages as f64).powi(2);
        let polynomials = || Chebyshev::from_degree_two(w0).take(stages - 1);
        let w1 = polynomials().last().map_or(0.0, |last| last.0[1] / last.0[2]);
        let first = 0.25 / (w0 * w0);
        self.y_before.copy_from_slice(&self.y);
        update(&mut self.y_new, [&self.y, &self.f], |_, [y, f]| y + h * first * w1 * f);
        let (mut b_before, mut b_latest, mut a_latest) = (first, first, 1.0 - first * w0);
        let mut node = first * w1;
        for polynomial in polynomials() {
            self.rhs.call(t + node * h, &self.y_new, &mut self.f_new)?;
            let b = polynomial.weight();
            let (mu, nu, push) =
                (2.0 * w0 * b / b_latest, -b / b_before, 2.0 * h * w1 * b / b_latest);
            let inputs = [&self.y_new, &self.f_new, &self.y, &self.f].map(Vec::as_slice);
            update(&mut self.y_before, inputs, move |before, [latest, slope, y, f]| {
                y + mu * (latest - y) + nu * (before - y) + push * (slope - a_latest * f)
            });
            std::mem::swap(&mut self.y_before, &mut self.y_new);
            (b_before, b_latest, a_latest) = (b_latest, b, 1.0 - b * polynomial.0[0]);
            node = w1 * b * polynomial.0[1];
        }
        self.rhs.call(t + h, &self.y_new, &mut self.f_new)?;
        Ok(self.error_norm(|[y, y_new, f, f_new]| 0.8 * (y - y_new) + 0.4 * h * (f + f_new)))
    }

    /// The weighted root mean square of `error([y, y_new, f, f_new])`.
    fn error_norm(&self, error: impl Fn([f64; 4]) -> f64 + Sync) -> f64 {
        let ([rtol, atol], size) = (self.tolerances, self.y.len());
        let vectors = [&self.y, &self.y_new, &self.f, &self.f_new].map(Vec::as_slice);
        let square = |x: [f64; 4]| (error(x) / (atol + rtol * x[0].abs().max(x[1].abs()))).powi(2);
        let [total] = sweep(
            size,
            [],
            #[inline(always)]
            |range, []| [sum(parts(vectors, &range), square)],
        );
        (total / size as f64).sqrt()
    }

    /// Appends the cubic Hermite interpolant at the share `s` of the step just taken.
    fn interpolate(&self, h: f64, s: f64, states: &mut Vec<f64>) {
        let (rise, by_f, by_f_new) =
            (s * s * (3.0 - 2.0 * s), h * s * (1.0 - s).powi(2), h * s * s * (s - 1.0));
        states.extend((0..self.y.len()).map(|i| {
            self.y[i]
                + rise * (self.y_new[i] - self.y[i])
                + by_f * self.f[i]
                + by_f_new * self.f_new[i]
        }));
    }
}
