//! Comparing a user's derivatives with differences of `f`.

use std::fmt;

use super::{DenseRows, JacobianMatrix, scatter};
use crate::host::{Calls, Host};
use crate::norm::Norm;
use crate::point::Point;
use crate::state::check_finite;
use crate::{Callback, Cause, Error, Jacobian, State, System, TimeDependence};

/// The most mismatches reported for one callback.
const MAX_REPORTED: usize = 20;

/// The relative increment of the central differences, which are then extrapolated.
const INCREMENT: f64 = 1e-4;

/// The share of a row's terms by which a derivative may be off.
const AGREEMENT: f64 = 1e-6;

/// A derivative that disagrees with differences of `f`.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct Mismatch {
    /// The callback at fault. A missing entry of a pattern counts against the Jacobian, and a
    /// system wrongly declared autonomous against the time derivative.
    pub callback: Callback,
    /// The component of `f`.
    pub row: usize,
    /// The component of `y`; `None` for the time derivative.
    pub column: Option<usize>,
    /// The callback's value.
    pub given: f64,
    /// The value from differences.
    pub expected: f64,
}

impl fmt::Display for Mismatch {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { callback, row, column, given, expected } = self;
        let variable = column.map_or("t".into(), |column| format!("y[{column}]"));
        write!(
            formatter,
            "the {callback} has df[{row}]/d{variable} = {given:e}; differences give {expected:.6e}"
        )
    }
}

/// Checks the system's Jacobian, pattern, product and time derivative at `(t, y)`, and names up to
/// 20 wrong entries of each. A correct system costs a few dozen calls of `f`, whatever its size.
///
/// Choose a state at which `f` is smooth and its terms do not vanish.
///
/// # Errors
/// If the input is refused, or a callback fails near this state.
pub fn check_derivatives(
    system: impl System,
    t: f64,
    y: &(impl State + ?Sized),
) -> Result<Vec<Mismatch>, Error> {
    let y = y.values();
    check_finite("the state", &y)?;
    check_finite("the time", &[t])?;
    let host: &mut Calls<'_> = &mut Host::new(system, y.len())?;
    host.require_one_rank("derivatives cannot be checked across ranks")?;
    let smallest = y.iter().map(|y| y.abs()).filter(|&y| y > 0.0).fold(1.0, f64::min);
    let mut norm = Norm::new(host, 1e-6.into(), (1e-6 * smallest).max(1e-100).into())?;
    check_all(host, t, &y, &mut norm).map_err(|cause| Error::Integration {
        t,
        step_size: 0.0,
        cause,
    })
}

/// A derivative along one direction, with how far rounding and curvature may have moved it.
struct Slope {
    value: Vec<f64>,
    doubt: Vec<f64>,
}

impl Slope {
    /// Differences `evaluate(s)` about `s = 0` at two widths.
    fn of(size: usize, mut evaluate: impl FnMut(f64, &mut [f64])) -> Self {
        let [a, b, c, d] = [-1.0, -0.5, 0.5, 1.0].map(|s| {
            let mut f = vec![0.0; size];
            evaluate(s * INCREMENT, &mut f);
            f
        });
        let (value, doubt) = (0..size)
            .map(|i| {
                let (wide, narrow) = ((d[i] - a[i]) / (2.0 * INCREMENT), (c[i] - b[i]) / INCREMENT);
                let rounding = 100.0 * f64::EPSILON * (a[i].abs() + d[i].abs()) / INCREMENT;
                (narrow + (narrow - wide) / 3.0, 4.0 * (narrow - wide).abs() + rounding)
            })
            .unzip();
        Self { value, doubt }
    }

    fn along(host: &mut Calls<'_>, t: f64, y: &[f64], v: &[f64]) -> Result<Self, Cause> {
        let slope = Self::of(y.len(), |s, f| {
            let moved: Vec<f64> = y.iter().zip(v).map(|(y, v)| y + s * v).collect();
            host.rhs(t, &moved, f);
            host.inspect(Callback::Rhs, f);
        });
        host.checked([0.0]).map(|_| slope)
    }

    /// The gap to `given` in one row, in units of what is allowed for terms of this size.
    fn excess(&self, row: usize, given: f64, terms: f64) -> f64 {
        let allowed = self.doubt[row] + AGREEMENT * terms + f64::MIN_POSITIVE;
        ((given - self.value[row]).abs() / allowed).min(f64::MAX)
    }
}

fn check_all(
    host: &mut Calls<'_>,
    t: f64,
    y: &[f64],
    norm: &mut Norm,
) -> Result<Vec<Mismatch>, Cause> {
    let mut found = Vec::new();
    let mut f = vec![0.0; y.len()];
    host.rhs(t, y, &mut f);
    host.inspect(Callback::Rhs, &f);
    host.checked([0.0])?;
    norm.weigh(host, y)?;
    if let Some(pattern) = host.pattern.clone() {
        let mut jacobian = JacobianMatrix::new(host, &pattern, None, DenseRows::Exact)?;
        jacobian.evaluate(host, &Point { t, y, f: &f, norm }, 1.0)?;
        let exact = host.description.jacobian != Jacobian::Pattern;
        let mut wrong = check_action(host, Callback::Jacobian, t, y, |_, v, out| {
            jacobian.matrix.multiply(v, out)
        })?;
        // Coloured differences blame a neighbour too when an entry is missing from the pattern.
        wrong.retain(|m| {
            exact || m.column.is_some_and(|j| jacobian.matrix.position(m.row, j).is_none())
        });
        found.extend(wrong);
    }
    if host.description.jacobian_product {
        found.extend(check_action(host, Callback::JacobianProduct, t, y, |host, v, out| {
            host.jacobian_product(t, y, &f, v, out);
        })?);
    }
    if host.description.time != TimeDependence::Unknown {
        found.extend(check_time(host, t, y));
    }
    host.checked([0.0]).map(|_| found)
}

fn check_time(host: &mut Calls<'_>, t: f64, y: &[f64]) -> Vec<Mismatch> {
    let (callback, scale) = (Callback::TimeDerivative, if t == 0.0 { 1.0 } else { t.abs() });
    let mut given = vec![0.0; y.len()];
    if host.description.time == TimeDependence::Derivative {
        host.call(callback, t, |system, t| system.time_derivative(t, y, &mut given));
    }
    let slope = Slope::of(y.len(), |s, f| host.rhs(t + s * scale, y, f));
    let wrong =
        |&row: &usize| slope.excess(row, given[row] * scale, 10.0 * slope.value[row].abs()) > 1.0;
    let mismatch = |row: usize| Mismatch {
        callback,
        row,
        column: None,
        given: given[row],
        expected: slope.value[row] / scale,
    };
    (0..y.len()).filter(wrong).take(MAX_REPORTED).map(mismatch).collect()
}

/// Finds wrong rows with a random direction, then each one's wrong columns by halving it.
fn check_action<'a>(
    host: &mut Calls<'a>,
    callback: Callback,
    t: f64,
    y: &[f64],
    mut action: impl FnMut(&mut Calls<'a>, &[f64], &mut [f64]),
) -> Result<Vec<Mismatch>, Cause> {
    let size = y.len();
    let mean = y.iter().map(|y| y.abs()).sum::<f64>() / size as f64;
    let fallback = if mean > 0.0 { mean.min(1.0) } else { 1.0 };
    // Values that are zero but for rounding are moved like exact zeros.
    let scale = |j: usize| if y[j].abs() > 1e-14 * fallback { y[j].abs() } else { fallback };
    let mut compare = |columns: std::ops::Range<usize>, stream: u64| {
        let entry = |j| if columns.contains(&j) { scale(j) * scatter(j, stream) } else { 0.0 };
        let v: Vec<f64> = (0..size).map(entry).collect();
        let mut given = vec![0.0; size];
        action(host, &v, &mut given);
        Slope::along(host, t, y, &v).map(|slope| (given, slope))
    };
    let (given, whole) = compare(0..size, 0)?;
    let mut terms: Vec<f64> = whole.value.iter().map(|value| value.abs()).collect();
    for stream in 1..3 {
        let (_, other) = compare(0..size, stream)?;
        terms.iter_mut().zip(other.value).for_each(|(terms, value)| *terms += value.abs());
    }
    let mut found = Vec::new();
    for row in
        (0..size).filter(|&row| whole.excess(row, given[row], terms[row]) > 1.0).take(MAX_REPORTED)
    {
        let mut suspects = Vec::new();
        suspects.push(0..size);
        while let Some(columns) = suspects.pop().filter(|_| found.len() < MAX_REPORTED) {
            let (given, slope) = compare(columns.clone(), 0)?;
            if slope.excess(row, given[row], terms[row]) <= 0.5 {
                continue;
            }
            let (first, middle) = (columns.start, columns.start + columns.len() / 2);
            if columns.len() > 1 {
                suspects.extend([middle..columns.end, first..middle]);
            } else {
                let unit = scale(first) * scatter(first, 0);
                let (given, expected) = (given[row] / unit + 0.0, slope.value[row] / unit);
                found.push(Mismatch { callback, row, column: Some(first), given, expected });
            }
        }
    }
    Ok(found)
}
