//! The slope with which a solution arrives at a transition, from which a start follows.
//!
//! If the state is off by `e`, the derivative of its polynomial is off by about `e / h`, and `f` by `J e`.
//! Adding `(M - h J)^-1 (f - M y')` to the first gives each component the better of the two.

use limm_linalg::kernels::update;

use crate::linear::{Context, Solves};
use crate::norm::Norm;
use crate::point::{Place, Point};
use crate::{Callback, Cause};

/// Improves the `slope` that the polynomial of a step of `h` has at `place`. A failure leaves it as it was.
pub(crate) fn refine_slope(
    context: &mut Context<'_, '_>,
    place: Place<'_>,
    norm: &mut Norm,
    h: f64,
    slope: &mut [f64],
) -> Result<(), Cause> {
    let [mut f, mut defect, mut change] = [(); 3].map(|()| vec![0.0; slope.len()]);
    norm.weigh(context.host, place.y)?;
    context.model.evaluate_at_slope(context.host, place, slope, &mut f);
    context.host.inspect(Callback::Rhs, &f);
    context.host.check()?;
    let point = Point { t: place.t, y: place.y, f: &f, norm };
    context.model.measure_mass(context.host, &point, h)?;
    context.linear.set_solves(Solves::Slope);
    context.prepare(&point, h)?;
    context.mass_product(slope, &mut defect);
    context.model.write_rate(context.host, &point, -10.0 * h, &mut change);
    update(&mut defect, [&change], |inertia, [rate]| h * (rate - inertia));
    context.solve(&point, &mut defect, &mut change)?;
    norm.of(context.host, &change)?;
    update(slope, [&change], |slope, [change]| slope + change / h);
    Ok(())
}
