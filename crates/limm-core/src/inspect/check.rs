//! Comparing a user's derivatives with differences of `f`, and naming the wrong entries.

use crate::derivatives::{
    DenseRows, Difference, Differencer, Entry, JacobianMatrix, Plateau, Sides, Slope, Stencil,
    scatter, worst_entry,
};
use crate::host::{Calls, Host};
use crate::model::Structure;
use crate::norm::Norm;
use crate::point::{Place, Point};
use crate::validate::check_finite;
use crate::{Callback, Cause, Error, Jacobian, Mismatch, State, System, TimeDependence};

/// The most mismatches reported for one callback.
const MAX_REPORTED: usize = 20;

/// The relative widths of the differences. The narrower gives the derivative, and the wider its doubt.
const WIDTHS: [f64; 2] = [1e-4, 5e-5];

/// The share of a row's terms by which a derivative may be off.
const AGREEMENT: f64 = 1e-6;

/// The share of `f` that rounding may leave in a difference of these widths.
const ROUNDING: f64 = 200.0 * f64::EPSILON / WIDTHS[0];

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
    check_system(Host::new(system, y.values().len())?.calls(), t, &y.values())
}

fn check_system(host: &mut Calls<'_>, t: f64, y: &[f64]) -> Result<Vec<Mismatch>, Error> {
    check_finite("the state", y)?;
    check_finite("the time", &[t])?;
    let structure = Structure::new(host)?;
    host.require_one_rank("derivatives cannot be checked across ranks")?;
    let smallest = y.iter().map(|y| y.abs()).filter(|&y| y > 0.0).fold(1.0, f64::min);
    let mut norm = Norm::new(host, 1e-6.into(), (1e-6 * smallest).max(1e-100).into())?;
    check_all(host, &structure, Place { t, y }, &mut norm).map_err(|cause| Error::at(t, cause))
}

fn check_all(
    host: &mut Calls<'_>,
    structure: &Structure,
    Place { t, y }: Place<'_>,
    norm: &mut Norm,
) -> Result<Vec<Mismatch>, Cause> {
    let mut f = vec![0.0; y.len()];
    host.rhs(t, y, &mut f);
    host.inspect(Callback::Rhs, &f);
    host.check()?;
    norm.weigh(host, y)?;
    let point = &Point { t, y, f: &f, norm };
    let offered = structure.derivatives();
    let mut found = Vec::new();
    if let Some(pattern) = structure.pattern() {
        let mut jacobian =
            JacobianMatrix::new(host, pattern, None, offered.source(DenseRows::Exact))?;
        jacobian.evaluate(host, structure.constraints(), point, 1.0)?;
        let matrix = jacobian.block();
        let wrong = check_action(host, Callback::Jacobian, point, &mut |_, v, out| {
            matrix.multiply(v, out)
        })?;
        // Coloured differences blame a neighbour too when an entry is missing from the pattern.
        let is_missing =
            |it: &Mismatch| it.column.is_some_and(|j| matrix.position(it.row, j).is_none());
        found.extend(
            wrong.into_iter().filter(|it| offered.jacobian != Jacobian::Pattern || is_missing(it)),
        );
    }
    if offered.has_product {
        found.extend(check_action(host, Callback::JacobianProduct, point, &mut |host, v, out| {
            host.jacobian_product(t, y, &f, v, out);
        })?);
    }
    if host.description().time != TimeDependence::Unknown {
        found.extend(check_time(host, point)?);
    }
    found.iter_mut().for_each(|mismatch| *mismatch = mismatch.times(host.sign()));
    host.check().map(|()| found)
}

/// The gap to `given` in a row whose value is `f`, in units of what is allowed for terms of this size.
fn excess(slope: Slope, given: f64, f: f64, terms: f64) -> f64 {
    slope.excess(given, AGREEMENT * terms + ROUNDING * f.abs()).min(f64::MAX)
}

fn check_time(host: &mut Calls<'_>, point: &Point<'_>) -> Result<Vec<Mismatch>, Cause> {
    let Point { t, y, f, .. } = *point;
    let callback = Callback::TimeDerivative;
    let scale = if t == 0.0 { 1.0 } else { t.abs() };
    let mut given = vec![0.0; y.len()];
    if host.description().time == TimeDependence::Derivative {
        host.time_derivative(t, y, &mut given);
    }
    let plateau = Plateau::new(host, &WIDTHS, point.norm.weights(), |host, width, out| {
        host.rhs(t + width * scale, y, out);
        Sides { ahead: out, behind: f, rate: width.recip() }.into_quotient();
    })?;
    let is_wrong = |&row: &usize| {
        let slope = plateau.slope(row);
        excess(slope, given[row] * scale, f[row], 10.0 * slope.value.abs()) > 1.0
    };
    let mismatch = |row: usize| {
        let expected = plateau.slope(row).value / scale;
        Mismatch { callback, row, column: None, given: given[row], expected }
    };
    Ok((0..y.len()).filter(is_wrong).take(MAX_REPORTED).map(mismatch).collect())
}

/// Writes the product of a given Jacobian with a vector.
type Action<'f, 'a> = &'f mut dyn FnMut(&mut Calls<'a>, &[f64], &mut [f64]);

/// Finds wrong rows with a random direction, then each one's wrong columns by halving it.
fn check_action<'a>(
    host: &mut Calls<'a>,
    callback: Callback,
    point: &Point<'_>,
    action: Action<'_, 'a>,
) -> Result<Vec<Mismatch>, Cause> {
    let size = point.y.len();
    let differencer = &mut Differencer::new(size, size);
    let mut differences = |host: &mut Calls<'a>, direction: &[f64]| {
        Plateau::new(host, &WIDTHS, point.norm.weights(), |host, width, out| {
            let difference = Difference { direction, width, stencil: Stencil::Forward(point.f) };
            differencer
                .in_state(host, &mut Calls::rhs, point.place(), difference, out)
                .into_quotient();
            host.inspect(Callback::Rhs, out);
        })
    };
    let directions = [0, 1, 2].map(|stream| relative_direction(point.y, stream));
    let plateaus: Vec<_> =
        directions.iter().map(|v| differences(host, v)).collect::<Result<_, _>>()?;
    let terms = |row: usize| plateaus.iter().map(|it| it.slope(row).value.abs()).sum();
    let mut given = vec![0.0; size];
    action(host, &directions[0], &mut given);
    let is_wrong =
        |&row: &usize| excess(plateaus[0].slope(row), given[row], point.f[row], terms(row)) > 1.0;
    let wrong_rows: Vec<_> = (0..size).filter(is_wrong).take(MAX_REPORTED).collect();

    let mut found = Vec::new();
    for row in wrong_rows {
        let mut v = directions[0].clone();
        while found.len() < MAX_REPORTED {
            let (column, entry) = worst_entry(&v, |part| {
                action(host, part, &mut given);
                Ok(Entry { given: given[row], expected: differences(host, part)?.slope(row) })
            })?;
            if excess(entry.expected, entry.given, point.f[row], terms(row)) <= 0.5
                || v[column] == 0.0
            {
                break;
            }
            found.push(entry.mismatch(callback, row, column, v[column]));
            v[column] = 0.0;
        }
    }
    found.sort_by_key(|mismatch| (mismatch.row, mismatch.column));
    Ok(found)
}

/// A fixed random direction that moves each component in proportion to itself.
fn relative_direction(y: &[f64], stream: u64) -> Vec<f64> {
    let mean = y.iter().map(|y| y.abs()).sum::<f64>() / y.len() as f64;
    let fallback = if mean > 0.0 { mean.min(1.0) } else { 1.0 };
    // Values that are zero but for rounding are moved like exact zeros.
    let scale = |y: f64| if y.abs() > 1e-14 * fallback { y.abs() } else { fallback };
    y.iter().enumerate().map(|(j, &y)| scale(y) * scatter(j, stream)).collect()
}
