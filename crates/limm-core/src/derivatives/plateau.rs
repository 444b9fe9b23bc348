//! The derivative of `f` along one direction, found with no assumption about its scales.
//!
//! Differences are taken over nine decades of width. Narrow ones are spoilt by rounding or noise, and
//! wide ones by curvature. Between them lies a plateau, and how flat it is says how far to trust it.

use super::scatter;
use crate::Cause;
use crate::host::Calls;
use crate::point::Point;

/// The widths, in tolerances, from the widest.
const WIDTHS: [f64; 10] = [1e2, 1e1, 1.0, 1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7];

/// Products whose differences are off by less than this share serve as well as exact ones.
const SOUND: f64 = 1e-3;

/// Writes a fixed random direction of about one tolerance in each component, which no width takes
/// across a constraint.
pub(crate) fn direction(host: &Calls<'_>, point: &Point<'_>, stream: u64, v: &mut [f64]) {
    for (i, v) in v.iter_mut().enumerate() {
        *v = scatter(host.offset + i, stream) * point.norm.tolerance(i);
    }
    for i in host.constraints.components() {
        let room = 0.5 * point.y[i].abs() / WIDTHS[0];
        v[i] = v[i].clamp(-room, room);
    }
}

/// What the differences along one direction show.
pub(crate) struct Plateau {
    /// For each row: the derivative, how far it may be off, and the width that gave it.
    pub(crate) slope: Vec<f64>,
    pub(crate) doubt: Vec<f64>,
    pub(crate) widths: Vec<f64>,
    /// For each width but the first, the norm of its doubts over that of the derivative.
    spread: [f64; WIDTHS.len() - 1],
}

impl Plateau {
    pub(crate) fn along(host: &mut Calls<'_>, point: &Point<'_>, v: &[f64]) -> Result<Self, Cause> {
        let size = v.len();
        let [slope, widths, mut wider] = [(); 3].map(|()| vec![0.0; size]);
        let mut found =
            Self { slope, doubt: vec![f64::INFINITY; size], widths, spread: Default::default() };
        let mut responds = vec![false; size];
        for (level, width) in WIDTHS.into_iter().enumerate() {
            let [ahead, behind] = [width, -width].map(|width| one_sided(host, point, v, width));
            let mut sums = [0.0; 2];
            for i in 0..size {
                let central = 0.5 * (ahead[i] + behind[i]);
                let drift = (central - std::mem::replace(&mut wider[i], central)).abs();
                let lost = responds[i] && (ahead[i] == 0.0 && behind[i] == 0.0);
                responds[i] |= ahead[i] != 0.0 || behind[i] != 0.0;
                let doubt =
                    if lost { found.slope[i].abs() } else { drift + (ahead[i] - behind[i]).abs() };
                if level > 0 && !lost && doubt < found.doubt[i] {
                    (found.slope[i], found.doubt[i], found.widths[i]) = (central, doubt, width);
                }
                if doubt.is_finite() {
                    sums[0] += (doubt * point.norm.weights[i]).powi(2);
                    sums[1] +=
                        (central.abs().max(found.slope[i].abs()) * point.norm.weights[i]).powi(2);
                }
            }
            let [doubts, slopes] = host.checked(sums.map(|sum| sum.min(1e300)))?;
            if let Some(spread) = level.checked_sub(1).map(|level| &mut found.spread[level]) {
                *spread = if slopes > 0.0 { (doubts / slopes).sqrt() } else { 1.0 };
            }
        }
        Ok(found)
    }

    fn levels(&self) -> impl Iterator<Item = (f64, f64)> {
        WIDTHS[1..].iter().copied().zip(self.spread)
    }

    fn spread_at(&self, width: f64) -> f64 {
        let distance = |level: &(f64, f64)| (level.0 / width).ln().abs();
        self.levels()
            .min_by(|a, b| distance(a).total_cmp(&distance(b)))
            .map_or(0.0, |level| level.1)
    }

    /// A width that gives far better products than `usual`, if there is one.
    pub(crate) fn better_width(&self, usual: f64) -> Option<f64> {
        let (width, least) = self.levels().min_by(|a, b| a.1.total_cmp(&b.1))?;
        (self.spread_at(usual) > SOUND.max(10.0 * least)).then_some(width)
    }

    /// The derivative of one row along another direction, at that row's best width.
    pub(crate) fn row_along(
        &self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        v: &[f64],
        row: usize,
    ) -> f64 {
        let width = self.widths[row];
        let [ahead, behind] = [width, -width].map(|width| one_sided(host, point, v, width)[row]);
        0.5 * (ahead + behind)
    }
}

/// NaN where the move leaves the domain of `f`.
fn one_sided(host: &mut Calls<'_>, point: &Point<'_>, v: &[f64], width: f64) -> Vec<f64> {
    let moved: Vec<f64> = point.y.iter().zip(v).map(|(y, v)| y + width * v).collect();
    let mut slope = vec![0.0; v.len()];
    host.rhs(point.t, &moved, &mut slope);
    let rate = if host.forgive() { f64::NAN } else { width.recip() };
    slope.iter_mut().zip(point.f).for_each(|(slope, f)| *slope = (*slope - f) * rate);
    slope
}
