//! Probes for the cause of a slow run. Each is made after an attempt, and before that is accepted.

use limm_linalg::kernels::{parts, sum, sweep, update, weighted_squares};
use num_complex::Complex64;

use crate::derivatives::{Accuracy, scatter, tolerance_direction};
use crate::error::tolerate;
use crate::host::Calls;
use crate::linear::Context;
use crate::monitor::Symptom;
use crate::step::Probing;
use crate::{Cause, Hindrance};

/// The powers of ten of the relative widths at which noise is sought.
const NOISE_WIDTHS: std::ops::RangeInclusive<i32> = -12..=-3;

/// Noise that is worth this share of the tolerance disturbs the error estimate.
const NOTICEABLE_NOISE: f64 = 0.01;

/// A residual that is this many times larger than the solves allow is resolved by them.
const MAGNIFICATION: f64 = 1e3;

/// A residual that stands for this many times its own norm in error is no measure of it.
const AMPLIFYING: f64 = 4.0;

/// The share of `J^2 u` that may lie outside the plane of `u` and `J u`.
const MAX_RESIDUAL: f64 = 0.25;

/// Finds what is behind a symptom, if it is worth a warning.
#[cold]
pub(super) fn diagnose(
    context: &mut Context<'_, '_>,
    probing: &mut Probing<'_>,
    symptom: Symptom,
) -> Result<Option<Hindrance>, Cause> {
    Ok(match symptom {
        Symptom::Explained(hindrance) => Some(hindrance),
        _ if finds_noise(context.host, probing)? => Some(Hindrance::Noise),
        Symptom::Unsteady => None,
        Symptom::Struggling { solver_fails }
            if solver_fails || solves_loosely(context, probing)? =>
        {
            Some(Hindrance::LinearSolver)
        }
        Symptom::Struggling { .. } => Some(Hindrance::Kink),
    })
}

/// Whether `f` has noise that matters at this tolerance. Over a tenfold width, the second difference
/// grows a hundredfold by curvature and tenfold by a kink, and not at all by noise.
fn finds_noise(host: &mut Calls<'_>, probing: &mut Probing<'_>) -> Result<bool, Cause> {
    let Probing { point, scratch: [moved, ahead, behind] } = probing;
    let mut narrower = [0.0; 2];
    for width in NOISE_WIDTHS.map(|power| 10f64.powi(power)) {
        for (sign, f) in [(1.0, &mut **ahead), (-1.0, &mut **behind)] {
            for (i, moved) in moved.iter_mut().enumerate() {
                *moved = point.y[i] * (1.0 + sign * width * scatter(host.offset() + i, 0));
            }
            host.rhs(point.t, moved, f);
        }
        update(moved, [ahead, behind], |_, [ahead, behind]| ahead - behind);
        update(ahead, [behind, point.f], |ahead, [behind, f]| (ahead - f) + (behind - f));
        let squares = [&**moved, &**ahead].map(|v| weighted_squares(v, point.norm.weights()));
        let Some(squares) = tolerate(host.checked(squares))? else { return Ok(false) };
        let [first, second] = squares.map(f64::sqrt);
        let is_flat = first > 5.0 * narrower[0] && second < 2.0 * narrower[1];
        let as_state = width * point.norm.state() * second / first;
        if is_flat && as_state > NOTICEABLE_NOISE {
            return Ok(true);
        }
        narrower = [first, second];
    }
    Ok(false)
}

/// Whether the solves are iterative, and a small residual leaves a large error.
fn solves_loosely(context: &mut Context<'_, '_>, probing: &mut Probing<'_>) -> Result<bool, Cause> {
    if context.linear.is_direct() || !context.model.is_ode() {
        return Ok(false);
    }
    let Probing { point, scratch: [residual, _, error] } = probing;
    tolerance_direction(context.host, context.model.constraints(), point, 0, residual);
    update(residual, [], |residual, []| MAGNIFICATION * residual);
    match context.solve(point, residual, error).and_then(|()| point.norm.of(context.host, error)) {
        Err(Cause::LinearSolver { .. }) => Ok(true),
        size => Ok(tolerate(size)?.is_some_and(|size| size > AMPLIFYING * MAGNIFICATION)),
    }
}

/// The eigenvalue of the Jacobian whose plane holds the first vector, if it is one complex pair.
#[cold]
pub(super) fn dominant_mode(
    Context { host, model, linear }: &mut Context<'_, '_>,
    Probing { point, scratch: [u, ju, jju] }: Probing<'_>,
) -> Result<Option<Complex64>, Cause> {
    let differences = linear.differences();
    differences.multiply(host, model.constraints(), &point, u, ju, Accuracy::Plain);
    differences.multiply(host, model.constraints(), &point, ju, jju, Accuracy::Plain);
    let vectors = [&u[..], ju, jju, point.norm.weights()];
    let sums = sweep(
        u.len(),
        [],
        #[inline(always)]
        |range, []| {
            let v = parts(vectors, &range);
            let dot =
                |(a, b): (usize, usize)| sum([v[a], v[b], v[3]], |[a, b, w]| (a * w) * (b * w));
            [(0, 0), (0, 1), (1, 1), (0, 2), (1, 2), (2, 2)].map(dot)
        },
    );
    // The least-squares fit of J^2 u = a u + b J u, whose roots are the eigenvalues.
    let Some([g00, g01, g11, g02, g12, g22]) = tolerate(host.checked(sums))? else {
        return Ok(None);
    };
    let determinant = g00 * g11 - g01 * g01;
    let a = (g02 * g11 - g12 * g01) / determinant;
    let b = (g12 * g00 - g02 * g01) / determinant;
    let spans_a_plane = determinant > 1e-8 * g00 * g11;
    let fits = g22 - a * g02 - b * g12 <= MAX_RESIDUAL.powi(2) * g22;
    let frequency = (-a - 0.25 * b * b).sqrt();
    Ok((spans_a_plane && fits && frequency > 0.0).then(|| Complex64::new(0.5 * b, frequency)))
}
