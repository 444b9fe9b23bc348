//! Holding a given `dq/dy` or `dF/dy'` against the function that it is the derivative of.
//!
//! It says which equations are algebraic, and weighs every defect. So it may be rough, as a lumped matrix
//! is, but one that is far off would give a wrong solution.

use limm_linalg::kernels::update;

use crate::derivatives::scatter;
use crate::linear::Context;
use crate::model::Kind;
use crate::point::Point;
use crate::{Cause, Mass};

/// A row may be this many times too large or too small.
const ROUGHNESS: f64 = 4.0;

/// The moves that are tried, in tolerances. Beside a kink or in rounding, any one of them may mislead.
const WIDTHS: [f64; 10] = [1.0, -1.0, 1e-3, -1e-3, 1e3, -1e3, 1e-6, -1e-6, 1e6, -1e6];

/// A gap that has faded to this share of the first difference was curvature, as of a cube at zero.
const FADED: f64 = 0.1;

/// A change of the function is sure if it is this many times the rounding of its value.
const CLEAR_OF_ROUNDING: f64 = 1e3;

/// Fails if a row of the matrix, which has been measured at `point`, disagrees with every difference.
#[cold]
pub(super) fn check_given_mass(
    Context { host, model, .. }: &mut Context<'_, '_>,
    point: &Point<'_>,
    time_scale: f64,
) -> Result<(), Cause> {
    if !model.mass_is_derivative() || matches!(host.description().mass, Mass::Identity) {
        return Ok(());
    }
    let Point { t, y, norm, .. } = *point;
    let [mut value, mut moved, mut given, mut found] = [(); 4].map(|()| vec![0.0; y.len()]);
    let is_conservative = model.kind() == Kind::Conservative;
    let (centre, unit) = if is_conservative {
        host.storage(t, y, &mut value);
        (y.to_vec(), 1.0)
    } else {
        update(&mut value, [point.f], |_, [f]| -f);
        (host.slope().to_vec(), time_scale.abs().recip())
    };
    let share = |i: usize| unit * norm.tolerance(i) * scatter(host.offset() + i, 0).abs();
    let direction: Vec<_> = (0..y.len()).map(share).collect();
    model.mass_product(host, &direction, &mut given);
    host.check()?;

    let mut suspects: Vec<_> = (0..y.len()).collect();
    let mut is_refuted = vec![false; y.len()];
    let mut first_slopes = vec![0.0; y.len()];
    for width in WIDTHS {
        update(&mut moved, [&centre, &direction], |_, [centre, way]| centre + width * way);
        if is_conservative {
            model.constraints().enforce(&mut moved);
            host.storage(t, &moved, &mut found);
        } else {
            host.residual(t, y, &moved, &mut found);
        }
        if !host.forgive() {
            suspects.retain(|&i| {
                let [real, claimed] = [found[i] - value[i], width * given[i]];
                let rounding = CLEAR_OF_ROUNDING * f64::EPSILON * value[i].abs();
                is_refuted[i] |= (real - claimed).abs() > rounding;
                if first_slopes[i] == 0.0 {
                    first_slopes[i] = real / width;
                }
                let is_curvature =
                    (real - claimed).abs() <= FADED * (width * first_slopes[i]).abs();
                !is_curvature && !(ROUGHNESS.recip()..=ROUGHNESS).contains(&(real / claimed))
            });
        }
        if !host.any(!suspects.is_empty()) {
            break;
        }
    }
    host.check()?;
    let wrong = suspects.into_iter().find(|&i| is_refuted[i]);
    match host.any(wrong.is_some()) {
        true => Err(Cause::WrongMass { row: host.first_named(wrong) }),
        false => Ok(()),
    }
}
