//! Probes for the cause of a slow run. Each is made after an attempt, and before it is accepted.

use limm_linalg::kernels::{update, weighted_squares};

use super::attempt::{Stepper, Work};
use crate::Cause;
use crate::derivatives::{direction, scatter};
use crate::host::Calls;
use crate::linear::LinearSystem;
use crate::point::Point;

/// The powers of ten of the relative widths at which noise is sought.
const NOISE_WIDTHS: std::ops::RangeInclusive<i32> = -12..=-3;

/// Noise that is worth this share of the tolerance disturbs the error estimate.
const NOTICEABLE_NOISE: f64 = 0.01;

/// A residual that is this many times larger than the solves allow is resolved by them.
const MAGNIFICATION: f64 = 1e3;

/// A residual that stands for this many times its own norm in error is no measure of it.
const AMPLIFYING: f64 = 4.0;

impl Stepper {
    /// The newest point, whose time is `t`, and the vectors that are free once an attempt is over.
    pub(super) fn probing_point(
        &mut self,
        host: &mut Calls<'_>,
        t: f64,
    ) -> (Point<'_>, [&mut [f64]; 3], &mut LinearSystem) {
        let (Work { lead, rhs, known_defect, spare, .. }, y) = (&mut self.work, &self.history.y[0]);
        // With a varying mass matrix the history holds y' in place of f.
        let f = if host.description.mass.varies() {
            host.rhs(t, y, lead);
            self.linear.measure_mass(host, t, y);
            lead
        } else {
            &self.history.f[0]
        };
        (Point { t, y, f, norm: &self.norm }, [rhs, known_defect, spare], &mut self.linear)
    }

    /// Whether `f` has noise that matters at this tolerance. Over a tenfold width, the second difference
    /// grows a hundredfold by curvature and tenfold by a kink, and not at all by noise.
    pub(crate) fn finds_noise(&mut self, host: &mut Calls<'_>, t: f64) -> Result<bool, Cause> {
        let (point, [moved, ahead, behind], _) = self.probing_point(host, t);
        let mut narrower = [0.0; 2];
        for width in NOISE_WIDTHS.map(|power| 10f64.powi(power)) {
            for (sign, f) in [(1.0, &mut *ahead), (-1.0, &mut *behind)] {
                for (i, moved) in moved.iter_mut().enumerate() {
                    *moved = point.y[i] * (1.0 + sign * width * scatter(host.offset + i, 0));
                }
                host.rhs(t, moved, f);
            }
            update(moved, [ahead, behind], |_, [ahead, behind]| ahead - behind);
            update(ahead, [behind, point.f], |ahead, [behind, f]| (ahead - f) + (behind - f));
            let sums =
                host.probed([&*moved, &*ahead].map(|v| weighted_squares(v, &point.norm.weights)))?;
            let Some([first, second]) = sums.map(|sums| sums.map(f64::sqrt)) else {
                return Ok(false);
            };
            let as_state = width * point.norm.state * second / first;
            if first > 5.0 * narrower[0]
                && second < 2.0 * narrower[1]
                && as_state > NOTICEABLE_NOISE
            {
                return Ok(true);
            }
            narrower = [first, second];
        }
        Ok(false)
    }

    /// Whether the solves are iterative, and a small residual leaves a large error.
    pub(crate) fn solves_loosely(&mut self, host: &mut Calls<'_>, t: f64) -> Result<bool, Cause> {
        if self.linear.is_direct() || self.linear.mass().is_some() {
            return Ok(false);
        }
        let (Work { rhs: residual, spare: error, .. }, point) =
            (&mut self.work, self.history.point(t, &self.norm));
        direction(host, &point, 0, residual);
        update(residual, [], |residual, []| MAGNIFICATION * residual);
        match self
            .linear
            .solve(host, &point, residual, error)
            .and_then(|()| self.norm.of(host, error))
        {
            Err(Cause::LinearSolver { .. }) => Ok(true),
            Err(cause) if cause.is_fatal() => Err(cause),
            size => Ok(size.is_ok_and(|size| size > AMPLIFYING * MAGNIFICATION)),
        }
    }
}
