//! Derivatives of any function of the state and the parameters, to the ten digits that derivatives of
//! the solution need. Each component moves in proportion to its typical size.

use std::ops::Range;

use limm_linalg::kernels::{parts, sum, sweep};

use super::parameters::{INCREMENT, Parameters};
use crate::constraints::Constraints;
use crate::derivatives::{Difference, Differencer, Function, Sides, Stencil, scatter};
use crate::host::Calls;
use crate::norm::Norm;
use crate::point::{Place, Point};

/// The share of the increment that a one-sided difference takes.
const ONE_SIDED_SHARE: f64 = 1e-2;

/// A change of the state, of one parameter by its scale, or of both.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Direction<'a> {
    pub(crate) state: Option<&'a [f64]>,
    pub(crate) parameter: Option<usize>,
}

/// The gradients of one number.
pub(super) struct Gradients {
    pub(super) by_state: Vec<f64>,
    pub(super) by_parameters: Vec<f64>,
}

/// Chooses the increments of such differences, and holds their work space.
#[derive(Debug)]
pub(crate) struct Variation {
    differencer: Differencer,
    ahead: Vec<f64>,
    moved_parameters: Vec<f64>,
    /// The typical size of each component.
    sizes: Vec<f64>,
    /// Whether no component may be moved across zero. That costs digits in those that are near it.
    keeps_signs: bool,
}

impl Variation {
    pub(crate) fn new(host: &Calls<'_>) -> Self {
        let values = host.size().max(host.description().integrals).max(1);
        Self {
            differencer: Differencer::new(host.size(), values),
            ahead: vec![0.0; values],
            moved_parameters: Vec::new(),
            sizes: vec![0.0; host.size()],
            keeps_signs: false,
        }
    }

    /// Sizes the increments for this state.
    pub(crate) fn measure(&mut self, constraints: &Constraints, norm: &Norm, y: &[f64]) {
        norm.typical_sizes(y, &mut self.sizes);
        self.keeps_signs |= constraints.exist_anywhere();
    }

    /// The typical size of each component of the state that was measured.
    pub(crate) fn sizes(&self) -> &[f64] {
        &self.sizes
    }

    /// Whether no component is moved across zero.
    pub(crate) fn keeps_signs(&self) -> bool {
        self.keeps_signs
    }

    pub(crate) fn set_keeps_signs(&mut self, keeps_signs: bool) {
        self.keeps_signs = keeps_signs;
    }

    /// Adds the derivative of `function` in a direction to `sum`.
    pub(crate) fn add<'a>(
        &mut self,
        host: &mut Calls<'a>,
        parameters: &Parameters,
        function: Function<'_, 'a>,
        place: Place<'_>,
        direction: Direction<'_>,
        sum: &mut [f64],
    ) {
        if let Some(v) = direction.state {
            self.add_by_state(host, function, place, v, sum);
        }
        if let Some(j) = direction.parameter {
            self.by_parameters(host, parameters, function, place, &(j..j + 1), sum.len())
                .add_quotient_to(sum);
        }
    }

    /// The same for a change `v` of the state alone.
    pub(super) fn add_by_state<'a>(
        &mut self,
        host: &mut Calls<'a>,
        function: Function<'_, 'a>,
        place: Place<'_>,
        v: &[f64],
        sum: &mut [f64],
    ) {
        if let Some(sides) = self.by_state(host, function, place, v, sum.len()) {
            sides.add_quotient_to(sum);
        }
    }

    /// Adds the product of the Jacobian with `v` to `sum`, to seven digits and if it can for one call of `f`.
    pub(super) fn add_rough_product(
        &mut self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        v: &[f64],
        sum: &mut [f64],
    ) {
        if self.keeps_signs {
            return self.add_by_state(host, &mut Calls::rhs, point.place(), v, sum);
        }
        let Some(increment) = self.increment_along(host, v) else { return };
        let stencil = Stencil::Forward(point.f);
        let difference = Difference { direction: v, width: ONE_SIDED_SHARE * increment, stencil };
        let ahead = &mut self.ahead[..sum.len()];
        self.differencer
            .in_state(host, &mut Calls::rhs, point.place(), difference, ahead)
            .add_quotient_to(sum);
    }

    /// The multiple of `v` that moves the state by one increment, unless `v` is zero.
    fn increment_along(&self, host: &mut Calls<'_>, v: &[f64]) -> Option<f64> {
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
        let mean_square = if fourths.is_normal() { fourths / squares } else { squares };
        (squares != 0.0).then(|| INCREMENT / mean_square.sqrt())
    }

    /// A central difference along `v` of a function with so many `values`, unless `v` is zero.
    pub(super) fn by_state<'s, 'a>(
        &'s mut self,
        host: &mut Calls<'a>,
        function: Function<'_, 'a>,
        place: Place<'_>,
        v: &'s [f64],
        values: usize,
    ) -> Option<Sides<'s>> {
        let width = 2.0 * self.increment_along(host, v)?;
        let stencil = if self.keeps_signs { Stencil::CentralClearOfZero } else { Stencil::Central };
        let difference = Difference { direction: v, width, stencil };
        Some(self.differencer.in_state(
            host,
            function,
            place,
            difference,
            &mut self.ahead[..values],
        ))
    }

    /// The same for a move of some parameters, each by its [share](Parameters::share).
    pub(super) fn by_parameters<'a>(
        &mut self,
        host: &mut Calls<'a>,
        parameters: &Parameters,
        function: Function<'_, 'a>,
        place: Place<'_>,
        range: &Range<usize>,
        values: usize,
    ) -> Sides<'_> {
        let t = parameters.clear_of_switches(host.confined(place.t));
        self.differencer.central(2.0 * INCREMENT, &mut self.ahead[..values], |increment, out| {
            parameters.with_moved(host, &mut self.moved_parameters, range, increment, |host| {
                function(host, t, place.y, out);
            });
        })
    }

    /// The gradients of a function whose one value is the same on every rank. Ranges that it does
    /// not depend on are skipped whole.
    pub(super) fn gradients<'a>(
        &mut self,
        host: &mut Calls<'a>,
        parameters: &Parameters,
        function: Function<'_, 'a>,
        place: Place<'_>,
    ) -> Gradients {
        let slope_of = |sides: Sides<'_>| (sides.ahead[0] - sides.behind[0]) * sides.rate;
        let own = host.offset()..host.offset() + host.size();
        let mut by_state = vec![0.0; host.size()];
        let mut v = vec![0.0; host.size()];
        bisect(0..host.global_size(), &mut |range| {
            for ((v, size), i) in v.iter_mut().zip(&self.sizes).zip(own.clone()) {
                *v = if range.contains(&i) { size * scatter(i, 0) } else { 0.0 };
            }
            let slope = self.by_state(host, function, place, &v, 1).map_or(0.0, slope_of);
            if range.len() == 1 && own.contains(&range.start) {
                by_state[range.start - own.start] = slope / v[range.start - own.start];
            }
            slope
        });
        let mut by_parameters = vec![0.0; parameters.count()];
        bisect(0..parameters.count(), &mut |range| {
            let slope = slope_of(self.by_parameters(host, parameters, function, place, range, 1));
            if range.len() == 1 {
                by_parameters[range.start] = slope;
            }
            slope
        });
        Gradients { by_state, by_parameters }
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
