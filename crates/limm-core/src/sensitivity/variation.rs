//! Central differences of any function of the state and the parameters.

use std::ops::Range;

use limm_linalg::kernels::{parts, sum, sweep, update};

use super::parameters::{INCREMENT, Parameters};
use crate::derivatives::scatter;
use crate::host::Calls;
use crate::norm::Norm;
use crate::point::Point;

/// The share of the increment that a one-sided difference takes.
const ONE_SIDED_SHARE: f64 = 1e-2;

/// A change of the state, of one parameter by its scale, or of both.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Direction<'a> {
    pub(crate) state: Option<&'a [f64]>,
    pub(crate) parameter: Option<usize>,
}

/// Writes a function of the time and the state, which may also read the parameters.
pub(crate) type Function<'f, 'a> = &'f mut dyn FnMut(&mut Calls<'a>, f64, &[f64], &mut [f64]);

/// The work space of the differences.
#[derive(Debug)]
pub(crate) struct Variation {
    pub(crate) parameters: Parameters,
    /// The typical size of each component.
    pub(super) sizes: Vec<f64>,
    moved: Vec<f64>,
    /// The function on either side.
    pub(super) sides: [Vec<f64>; 2],
    /// Whether no component may be moved across zero. That costs digits in those that are near it.
    keeps_signs: bool,
}

impl Variation {
    pub(crate) fn new(host: &Calls<'_>, parameters: Parameters) -> Self {
        let length = host.size.max(host.description.integrals).max(1);
        Self {
            parameters,
            sizes: vec![0.0; host.size],
            moved: vec![0.0; host.size],
            sides: [vec![0.0; length], vec![0.0; length]],
            keeps_signs: host.constrained,
        }
    }

    /// Sizes the increments for this state.
    pub(crate) fn measure(&mut self, norm: &Norm, y: &[f64]) {
        norm.typical_sizes(y, &mut self.sizes);
    }

    /// Keeps the signs from now on, since a move may have left a function's domain. Tells whether
    /// that is a change.
    pub(crate) fn evade(&mut self) -> bool {
        !std::mem::replace(&mut self.keeps_signs, true)
    }

    /// Forgets what a checkpoint does not hold.
    pub(crate) fn forget(&mut self, host: &Calls<'_>) {
        self.keeps_signs = host.constrained;
    }

    /// Adds the derivative of `function` in a direction to `out`.
    pub(crate) fn add<'a>(
        &mut self,
        host: &mut Calls<'a>,
        (t, y): (f64, &[f64]),
        direction: Direction<'_>,
        function: Function<'_, 'a>,
        out: &mut [f64],
    ) {
        let length = out.len();
        let mut add = |[ahead, behind]: &[Vec<f64>; 2], rate: f64| {
            update(out, [ahead, behind], |out, [ahead, behind]| out + (ahead - behind) * rate);
        };
        if let Some(rate) =
            direction.state.and_then(|v| self.move_state(host, (t, y), v, function, length))
        {
            add(&self.sides, rate);
        }
        if let Some(j) = direction.parameter {
            let rate = self.move_parameters(host, (t, y), &(j..j + 1), function, length);
            add(&self.sides, rate);
        }
    }

    /// Adds the product of the Jacobian with `v` to `out`, to seven digits and for one call of `f`.
    pub(super) fn add_one_sided(
        &mut self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        v: &[f64],
        out: &mut [f64],
    ) {
        if self.keeps_signs {
            let direction = Direction { state: Some(v), parameter: None };
            return self.add(host, (point.t, point.y), direction, &mut Calls::rhs, out);
        }
        let Some(step) = self.step_along(host, v) else { return };
        let (step, ahead) = (ONE_SIDED_SHARE * step, &mut self.sides[0][..v.len()]);
        update(&mut self.moved, [point.y, v], |_, [y, v]| y + step * v);
        host.rhs(point.t, &self.moved, ahead);
        update(out, [ahead, point.f], |out, [ahead, f]| out + (ahead - f) / step);
    }

    /// The multiple of `v` that moves the state by one increment, unless `v` is zero.
    fn step_along(&self, host: &mut Calls<'_>, v: &[f64]) -> Option<f64> {
        let sums = sweep(
            v.len(),
            [],
            #[inline(always)]
            |range, []| {
                let both = parts([v, &self.sizes], &range);
                let square = |[v, size]: [f64; 2]| (v / size).powi(2);
                [sum(both, square), sum(both, |pair| square(pair).powi(2))]
            },
        );
        // This mean weighs the components that move, however few they are.
        let [squares, fourths] = host.total(sums);
        let reach = if fourths.is_normal() { fourths / squares } else { squares };
        (squares != 0.0).then(|| INCREMENT / reach.sqrt())
    }

    /// Fills the sides for a move along `v`, and returns what turns their difference into the
    /// derivative. There is none if `v` is zero.
    pub(super) fn move_state<'a>(
        &mut self,
        host: &mut Calls<'a>,
        (t, y): (f64, &[f64]),
        v: &[f64],
        function: Function<'_, 'a>,
        length: usize,
    ) -> Option<f64> {
        let (step, keeps_signs) = (self.step_along(host, v)?, self.keeps_signs);
        for (side, step) in self.sides.iter_mut().zip([step, -step]) {
            update(&mut self.moved, [y, v], |_, [y, v]| {
                let clear = if keeps_signs { y.abs().max((step * v).abs()).copysign(y) } else { y };
                clear + step * v
            });
            function(host, t, &self.moved, &mut side[..length]);
        }
        Some(0.5 / step)
    }

    /// The same for a move of some parameters, each by its [share](Parameters::share).
    pub(super) fn move_parameters<'a>(
        &mut self,
        host: &mut Calls<'a>,
        (t, y): (f64, &[f64]),
        range: &Range<usize>,
        function: Function<'_, 'a>,
        length: usize,
    ) -> f64 {
        let t = self.parameters.clear_of_switches(host.confined(t));
        for (side, sign) in self.sides.iter_mut().zip([1.0, -1.0]) {
            self.parameters.with_moved(host, range, sign, |host| {
                function(host, t, y, &mut side[..length]);
            });
        }
        0.5 / INCREMENT
    }

    /// The gradients of a function by the state and by the parameters. Its value must be the same on
    /// every rank. Ranges that it does not depend on are skipped whole.
    pub(super) fn gradients<'a>(
        &mut self,
        host: &mut Calls<'a>,
        at: (f64, &[f64]),
        function: Function<'_, 'a>,
    ) -> [Vec<f64>; 2] {
        let own = host.offset..host.offset + host.size;
        let (mut by_state, mut v) = (vec![0.0; host.size], vec![0.0; host.size]);
        bisect(0..host.global_size, &mut |range| {
            for (v, i) in v.iter_mut().zip(own.clone()) {
                let size = || self.sizes[i - own.start] * scatter(i, 0);
                *v = if range.contains(&i) { size() } else { 0.0 };
            }
            let rate = self.move_state(host, at, &v, function, 1).unwrap_or(0.0);
            let slope = (self.sides[0][0] - self.sides[1][0]) * rate;
            if range.len() == 1 && own.contains(&range.start) {
                by_state[range.start - own.start] = slope / v[range.start - own.start];
            }
            slope
        });
        let mut by_parameters = vec![0.0; self.parameters.count()];
        bisect(0..by_parameters.len(), &mut |range| {
            let rate = self.move_parameters(host, at, range, function, 1);
            let slope = (self.sides[0][0] - self.sides[1][0]) * rate;
            if range.len() == 1 {
                by_parameters[range.start] = slope;
            }
            slope
        });
        [by_state, by_parameters]
    }
}

/// Calls `slope` on a range, and on the halves of each range for which it is not zero.
fn bisect(range: Range<usize>, slope: &mut dyn FnMut(&Range<usize>) -> f64) {
    if !range.is_empty() && slope(&range) != 0.0 && range.len() > 1 {
        let middle = range.start + range.len() / 2;
        bisect(range.start..middle, slope);
        bisect(middle..range.end, slope);
    }
}
