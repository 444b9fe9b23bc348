//! Probes for the cause of a slow run. Each is made after an attempt, and before that is accepted.

use limm_linalg::kernels::{update, weighted_squares};

use crate::derivatives::{scatter, tolerance_direction};
use crate::error::tolerate;
use crate::host::Calls;
use crate::linear::Context;
use crate::monitor::Symptom;
use crate::step::Probing;
use crate::{Cause, Hindrance, LinearSolver};

/// The powers of ten of the relative widths at which noise is sought.
const NOISE_WIDTHS: std::ops::RangeInclusive<i32> = -12..=-3;

/// Noise that is worth this share of the tolerance disturbs the error estimate.
const NOTICEABLE_NOISE: f64 = 0.01;

/// A residual that is this many times larger than the solves allow is resolved by them.
const MAGNIFICATION: f64 = 1e3;

/// A residual that stands for this many times its own norm in error is no measure of it.
const AMPLIFYING: f64 = 4.0;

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

/// What to do about a hindrance, leaving out what this run does already.
pub(super) fn advice(context: &Context<'_, '_>, hindrance: Hindrance) -> &'static str {
    let Context { host, model, linear } = context;
    let description = host.description();
    let has_declared = !(description.kinks.is_empty() && description.discontinuities.is_empty());
    match (hindrance, linear.choice()) {
        (Hindrance::LinearSolver, LinearSolver::Auto) if description.shifted.is_some() => {
            "improve the system's own solver, or leave it out"
        }
        (Hindrance::LinearSolver, LinearSolver::Auto) => "give a preconditioner",
        (Hindrance::LinearSolver, _) => "leave the choice of the linear solver to the default",
        (Hindrance::Domain, _) if !model.constraints().exist_anywhere() => {
            "constrain the components, or extend f beyond its domain"
        }
        (Hindrance::Kink, _) if !has_declared && description.events.is_empty() => {
            "smooth them, or declare them as kinks, discontinuities or events"
        }
        _ => hindrance.remedy(),
    }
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
    if context.linear.is_direct() || !context.model.has_explicit_form() {
        return Ok(false);
    }
    let Probing { point, scratch: [residual, _, error] } = probing;
    tolerance_direction(context.host, context.model.constraints(), point, 0, residual);
    update(residual, [], |residual, []| MAGNIFICATION * residual);
    context.model.multiply_by_mass(residual);
    match context.solve(point, residual, error).and_then(|()| point.norm.of(context.host, error)) {
        Err(Cause::LinearSolver { .. }) => Ok(true),
        size => Ok(tolerate(size)?.is_some_and(|size| size > AMPLIFYING * MAGNIFICATION)),
    }
}
