//! Solves with `I - b Laplacian`: transforms along all axes but the last, and a tridiagonal solve
//! along that one. The latter runs across all modes at once, so it vectorises and transposes nothing.

use std::array::from_fn;

use limm_linalg::kernels::{apply, join_if, vectorized};
use ndarray::{ArrayViewMut2, Axis as ArrayAxis};

use super::{Direction, LineTransform, worth_threads};
use crate::{Axis, Side};

/// The most modes that are swept together.
const STRIP: usize = 256;

#[derive(Debug)]
pub(crate) struct Helmholtz {
    transforms: Vec<LineTransform>,
    last: Axis,
    /// For each mode of a plane, the eigenvalue of the negative Laplacian across the plane.
    eigenvalues: Vec<f64>,
}

/// The factors for one value of `b`.
#[derive(Debug)]
pub(crate) struct Screening {
    /// The size of the tridiagonal matrices' off-diagonal entries.
    coupling: f64,
    /// Bounded: the inverse pivots of each plane. Periodic: the three planes of [`Circulant`].
    factors: Vec<f64>,
}

/// A periodic tridiagonal matrix is `(1 - decay S)(1 - decay / S) / gain`, with `S` the shift.
struct Circulant<'a> {
    decay: &'a [f64],
    /// `1 / (1 - decay^n)`, which sums a recurrence over all turns around the period.
    turns: &'a [f64],
    gain: &'a [f64],
}

impl Helmholtz {
    pub(crate) fn new(axes: &[Axis]) -> Self {
        let transforms: Vec<_> = axes[..axes.len() - 1].iter().map(LineTransform::new).collect();
        let eigenvalues = transforms.iter().fold(vec![0.0], |faster, transform| {
            transform
                .eigenvalues
                .iter()
                .flat_map(|slow| faster.iter().map(move |fast| fast + slow))
                .collect()
        });
        Self { transforms, last: axes[axes.len() - 1], eigenvalues }
    }

    pub(crate) fn screening(&self, b: f64) -> Screening {
        let planes = if self.last.ends.is_some() { self.last.points() } else { 3 };
        let mut screening =
            Screening { coupling: 0.0, factors: vec![0.0; planes * self.eigenvalues.len()] };
        self.factor(b, &mut screening);
        screening
    }

    /// What a round trip through the transforms multiplies by. The matrices are scaled to undo it.
    fn round_trip(&self) -> f64 {
        self.transforms.iter().map(LineTransform::period).product()
    }

    pub(crate) fn factor(&self, b: f64, screening: &mut Screening) {
        let (modes, n, scale) = (self.eigenvalues.len(), self.last.points(), self.round_trip());
        let coupling = scale * b * self.last.spacing().powi(-2);
        let excess = |mode: usize| scale * (1.0 + b * self.eigenvalues[mode]);
        let factors = &mut screening.factors;
        screening.coupling = coupling;
        if self.last.ends.is_none() {
            for mode in 0..modes {
                let root = (excess(mode) * (excess(mode) + 4.0 * coupling)).sqrt();
                let gain = 2.0 / (excess(mode) + 2.0 * coupling + root);
                let decay = coupling * gain;
                let turns = -(n as f64 * decay.ln()).exp_m1().recip();
                (factors[mode], factors[modes + mode], factors[2 * modes + mode]) =
                    (decay, turns, gain);
            }
            return;
        }
        for j in 0..n {
            let (done, pivots) = factors.split_at_mut(j * modes);
            let fill = if j == 0 {
                0.0
            } else {
                coupling * coupling * self.reach(j, Side::Low) * self.reach(j - 1, Side::High)
            };
            let previous = &done[j.saturating_sub(1) * modes..];
            for mode in 0..modes {
                pivots[mode] = (excess(mode) + 2.0 * coupling
                    - fill * previous.get(mode).unwrap_or(&0.0))
                .recip();
            }
        }
    }

    /// How often plane `j` counts its neighbour on `side`: twice if a mirror is on its other side.
    fn reach(&self, j: usize, side: Side) -> f64 {
        if self.last.neighbour(j, Side::Low) == self.last.neighbour(j, Side::High)
            && self.last.neighbour(j, side).is_some()
        {
            2.0
        } else {
            1.0
        }
    }

    /// Solves for `rhs`, or else for what `x` holds.
    pub(crate) fn solve(&mut self, screening: &Screening, rhs: Option<&[f64]>, x: &mut [f64]) {
        match (self.transforms.first_mut(), rhs) {
            (Some(first), _) => first.along_rows(Direction::Forward, rhs, x),
            (None, Some(rhs)) => x.copy_from_slice(rhs),
            (None, None) => {}
        }
        if let [first, second] = &mut self.transforms[..] {
            second.along_columns(Direction::Forward, x, first.eigenvalues.len());
        }
        let threaded = worth_threads(x.len());
        if let Ok(planes) =
            ArrayViewMut2::from_shape((self.last.points(), self.eigenvalues.len()), &mut *x)
        {
            self.solve_modes(screening, 0, planes, threaded);
        }
        if let [first, second] = &mut self.transforms[..] {
            second.along_columns(Direction::Backward, x, first.eigenvalues.len());
        }
        if let Some(first) = self.transforms.first_mut() {
            first.along_rows(Direction::Backward, None, x);
        }
    }

    fn solve_modes(
        &self,
        screening: &Screening,
        first: usize,
        mut planes: ArrayViewMut2<'_, f64>,
        threaded: bool,
    ) {
        let width = planes.ncols();
        if width > STRIP || (threaded && width > STRIP / 2) {
            let (left, right) = planes.split_at(ArrayAxis(1), width / 2);
            let left = || self.solve_modes(screening, first, left, threaded);
            let right = || self.solve_modes(screening, first + width / 2, right, threaded);
            join_if(threaded, left, right);
            return;
        }
        let factors =
            |plane: usize| &screening.factors[plane * self.eigenvalues.len() + first..][..width];
        let carry = &mut [0.0; STRIP][..width];
        vectorized(
            #[inline(always)]
            || {
                if self.last.ends.is_none() {
                    Circulant { decay: factors(0), turns: factors(1), gain: factors(2) }
                        .solve(&mut planes, carry);
                    return;
                }
                for j in 0..planes.nrows() {
                    let (plane, below) =
                        (plane(&mut planes, j), screening.coupling * self.reach(j, Side::Low));
                    apply(carry, [plane, factors(j)], |carry, [rhs, pivot]| {
                        (rhs + below * carry) * pivot
                    });
                    plane.copy_from_slice(carry);
                }
                for j in (0..planes.nrows() - 1).rev() {
                    let (plane, above) =
                        (plane(&mut planes, j), screening.coupling * self.reach(j, Side::High));
                    apply(carry, [plane, factors(j)], |carry, [partial, pivot]| {
                        partial + above * pivot * carry
                    });
                    plane.copy_from_slice(carry);
                }
            },
        );
    }
}

#[inline(always)]
fn plane<'a>(planes: &'a mut ArrayViewMut2<'_, f64>, j: usize) -> &'a mut [f64] {
    planes.row_mut(j).into_slice().unwrap_or_default()
}

impl Circulant<'_> {
    /// Runs one recurrence up the planes and one down. Each takes a first turn to find its start.
    #[inline(always)]
    fn solve(&self, planes: &mut ArrayViewMut2<'_, f64>, carry: &mut [f64]) {
        let (n, width) = planes.dim();
        let (decay, gain, carry) = (&self.decay[..width], &self.gain[..width], &mut carry[..width]);
        for upward in [true, false] {
            let order = (0..n).map(|j| if upward { j } else { n - 1 - j });
            carry.fill(0.0);
            // Four planes at a time, which spares most loads and stores of the carry.
            let mut rest = order.clone();
            for _ in 0..n / 4 {
                let [a, b, c, d] = from_fn(|_| {
                    planes.row(rest.next().unwrap_or(0)).to_slice().unwrap_or_default()
                });
                apply(carry, [a, b, c, d, decay], |carry, [a, b, c, d, decay]| {
                    d + decay * (c + decay * (b + decay * (a + decay * carry)))
                });
            }
            for j in rest {
                apply(carry, [plane(planes, j), decay], |carry, [rhs, decay]| rhs + decay * carry);
            }
            apply(carry, [self.turns], |carry, [turns]| carry * turns);
            for j in order {
                let plane = &mut plane(planes, j)[..width];
                for mode in 0..width {
                    carry[mode] = plane[mode] + decay[mode] * carry[mode];
                    plane[mode] = if upward { carry[mode] } else { gain[mode] * carry[mode] };
                }
            }
        }
    }
}
