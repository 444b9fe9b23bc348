//! A mass matrix that is the derivative of the user's function: `dq/dy`, or `dF/dy'`.
//!
//! It serves Newton's iteration alone, so it need not be exact. Most are diagonal, and take one call.

use std::cell::RefCell;

use limm_linalg::kernels::update;
use limm_linalg::{Pattern, SparseMatrix};

use super::probed::Probed;
use crate::derivatives::{Budget, Probe, find_pattern, scatter};
use crate::host::Calls;
use crate::model::structure::SMALL;
use crate::point::{Place, Point};
use crate::{Callback, Cause};

/// An increment of the slope moves a step by this share of the tolerance.
const SLOPE_SHARE: f64 = 1e-2;

/// It is at least this share of the slope.
const LEAST_SLOPE_SHARE: f64 = 1e-6;

/// An increment of the slope is too wide if half of it gives a difference that is off by this share. It is
/// then cut by the second number, at most so many times.
const CURVED: f64 = 0.05;
const NARROWING: f64 = 1e-2;
const MAX_NARROWINGS: usize = 12;

/// Increments up to this many times the widest that has been tested need no test.
const TESTED_REACH: f64 = 4.0;

/// The widest increment of the state, as a share of it. It is taken where the amount hardly changes, and
/// where combinations of amounts may be constant and must stay so to many digits.
const WIDE: f64 = 1e-4;

/// The same where a change has been seen, and is all but lost in rounding.
const WIDEST_FOR_ROUNDING: f64 = 0.1;

/// An increment changes a stored amount by at least this many times its rounding error.
const CLEAR_OF_ROUNDING: f64 = 1e5;

/// Differences along two directions that disagree by more than this share show a missing entry.
const AGREEMENT: f64 = 1e-3;

/// What the function is differentiated by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Variable {
    /// The function is `q`.
    State,
    /// It is `F`.
    Slope,
}

/// The function near one point.
#[derive(Debug)]
struct Neighbourhood {
    variable: Variable,
    t: f64,
    y: Vec<f64>,
    /// The variable and the function at the point.
    centre: Vec<f64>,
    value: Vec<f64>,
    /// The signed increment of each component.
    increments: Vec<f64>,
    moved: RefCell<Vec<f64>>,
}

impl Neighbourhood {
    fn call(&self, host: &mut Calls<'_>, argument: &[f64], out: &mut [f64]) {
        match self.variable {
            Variable::State => host.storage(self.t, argument, out),
            Variable::Slope => {
                host.stats_mut().jacobian_rhs_evals += 1;
                host.residual(self.t, &self.y, argument, out);
                host.inspect(Callback::Rhs, out);
            }
        }
    }

    /// Writes the change of the function from `factor` times `change` of the variable, over that factor.
    fn difference(&self, host: &mut Calls<'_>, change: &[f64], factor: f64, out: &mut [f64]) {
        let moved = &mut *self.moved.borrow_mut();
        update(moved, [&self.centre, change], |_, [centre, change]| centre + factor * change);
        self.call(host, moved, out);
        update(out, [&self.value], |moved, [value]| (moved - value) / factor);
    }

    /// Rounds each increment to one that its component can take exactly.
    fn round_increments(&mut self) {
        update(&mut self.increments, [&self.centre], |step, [centre]| (centre + step) - centre);
    }
}

#[derive(Debug)]
pub(super) struct Differenced {
    near: Neighbourhood,
    /// Absent until the pattern is known.
    entries: Option<Box<Probed>>,
    /// Whether the entries hold values of an earlier point.
    has_values: bool,
    /// Whether algebraic equations may hide in combinations of its rows.
    may_hide: bool,
    /// Across ranks the entries are a diagonal. If that is not all, it only preconditions.
    is_lumped: Option<bool>,
    /// For each component of the slope, the widest increment over which `F` was seen to be linear.
    linear_reach: Vec<f64>,
    spare: [Vec<f64>; 2],
}

impl Differenced {
    pub(super) fn new(variable: Variable, size: usize) -> Self {
        let [y, centre, value, increments, moved, linear_reach] = [(); 6].map(|()| vec![0.0; size]);
        let moved = RefCell::new(moved);
        let spare = [(); 2].map(|()| vec![0.0; if variable == Variable::Slope { size } else { 0 }]);
        let near = Neighbourhood { variable, t: 0.0, y, centre, value, increments, moved };
        Self {
            near,
            entries: None,
            has_values: false,
            may_hide: false,
            is_lumped: None,
            linear_reach,
            spare,
        }
    }

    /// The entries, or what preconditions in their place.
    pub(super) fn entries(&self) -> Option<&SparseMatrix> {
        self.entries.as_deref().map(Probed::matrix)
    }

    /// The entries, if they are the whole matrix.
    pub(super) fn matrix(&self) -> Option<&SparseMatrix> {
        self.entries().filter(|_| self.is_lumped != Some(true))
    }

    pub(super) fn pattern(&self) -> Option<Pattern> {
        self.entries.as_deref().map(Probed::pattern)
    }

    pub(super) fn set_pattern(&mut self, pattern: Option<&Pattern>) {
        self.entries = pattern.and_then(|pattern| Probed::new(pattern).ok());
        self.forget_values();
    }

    pub(super) fn forget_values(&mut self) {
        self.has_values = false;
        self.is_lumped = None;
        self.linear_reach.fill(0.0);
    }

    pub(super) fn apply(&self, host: &mut Calls<'_>, v: &[f64], out: &mut [f64]) {
        if let Some(matrix) = self.matrix() {
            return matrix.multiply(v, out);
        }
        let shares = v.iter().zip(&self.near.increments).map(|(v, step)| (v / step).abs());
        match host.largest(shares.fold(0.0, f64::max)) {
            0.0 => out.fill(0.0),
            largest => self.near.difference(host, v, largest.recip(), out),
        }
    }

    /// Takes the differences at `point`, for steps of about this `gamma`.
    pub(super) fn move_to(
        &mut self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        gamma: f64,
        may_hide: bool,
    ) -> Result<(), Cause> {
        self.may_hide = may_hide;
        self.centre_on(host, point);
        self.choose_increments(point, gamma);
        if self.near.variable == Variable::Slope {
            self.narrow_where_curved(host);
        }
        if self.entries.is_none() {
            self.detect(host)?;
            self.has_values = false;
            if self.near.variable == Variable::State {
                self.choose_increments(point, gamma);
            }
        }
        self.fill(host);
        // Past a kink, the last slopes were no guide to the increments.
        if self.near.variable == Variable::State && host.any(self.has_unfit_increments(point)) {
            self.choose_increments(point, gamma);
            self.fill(host);
        }
        if host.is_distributed() && self.is_lumped.is_none() {
            self.is_lumped = Some(self.lacks_entries(host));
        }
        host.check().inspect_err(|_| self.has_values = false)
    }

    fn centre_on(&mut self, host: &mut Calls<'_>, point: &Point<'_>) {
        let near = &mut self.near;
        near.t = point.t;
        near.y.copy_from_slice(point.y);
        match near.variable {
            Variable::State => {
                near.centre.copy_from_slice(point.y);
                host.storage(point.t, point.y, &mut near.value);
            }
            Variable::Slope => {
                near.centre.copy_from_slice(host.slope());
                update(&mut near.value, [point.f], |_, [f]| -f);
            }
        }
    }

    fn choose_increments(&mut self, point: &Point<'_>, gamma: f64) {
        for i in 0..point.y.len() {
            self.near.increments[i] = match self.near.variable {
                Variable::State => self.state_increment(point, i).copysign(point.y[i] + 0.0),
                Variable::Slope => {
                    let by_step = SLOPE_SHARE * point.norm.tolerance(i) / gamma.abs();
                    by_step.max(LEAST_SLOPE_SHARE * self.near.centre[i].abs())
                }
            };
        }
        self.near.round_increments();
    }

    /// A short step asks for wide increments of the slope. Over those, an `F` that is not linear in it could
    /// seem far steeper than it is, and every defect would seem small.
    fn narrow_where_curved(&mut self, host: &mut Calls<'_>) {
        let Self { near, linear_reach, spare: [whole, half], .. } = self;
        let size = whole.len();
        let is_tested = |near: &Neighbourhood, i: usize| {
            near.increments[i] <= (TESTED_REACH * linear_reach[i]).max(WIDE * near.centre[i].abs())
        };
        if !host.any((0..size).any(|i| !is_tested(near, i))) {
            return;
        }
        for _ in 0..MAX_NARROWINGS {
            near.difference(host, &near.increments, 1.0, whole);
            near.difference(host, &near.increments, 0.5, half);
            let has_failed = host.forgive();
            // Differences that are lost in rounding vanish, and a narrower one would be no better.
            let is_curved = |i: usize| {
                let rounding = CLEAR_OF_ROUNDING * f64::EPSILON * near.value[i].abs();
                half[i] != 0.0 && (whole[i] - half[i]).abs() > CURVED * half[i].abs() + rounding
            };
            if !host.any(has_failed || (0..size).any(is_curved)) {
                break;
            }
            update(&mut near.increments, [&near.centre], |step, [centre]| {
                (NARROWING * step).max(LEAST_SLOPE_SHARE * centre.abs())
            });
            near.round_increments();
        }
        linear_reach.copy_from_slice(&near.increments);
    }

    /// The narrowest increment that rounding allows, so that a steep and short range is resolved.
    fn state_increment(&self, point: &Point<'_>, i: usize) -> f64 {
        let tolerance = point.norm.tolerance(i);
        let size = point.y[i].abs();
        let widest = tolerance.max(WIDE * size);
        let is_diagonal = self.entries().is_none_or(|it| it.values().len() == it.size());
        if self.may_hide && !is_diagonal {
            return widest;
        }
        let known = self.entries().filter(|_| self.has_values);
        let capacity =
            known.and_then(|it| Some(it.values()[it.position(i, i)?].abs())).unwrap_or(0.0);
        if capacity == 0.0 {
            return widest;
        }
        let typical = size.max(tolerance * point.norm.state().clamp(1e2, 1e6));
        let rounding = f64::EPSILON * (self.near.value[i].abs() / capacity + typical);
        (CLEAR_OF_ROUNDING * rounding)
            .max(if is_diagonal { 0.0 } else { 1e-8 * size })
            .min(widest.max(WIDEST_FOR_ROUNDING * size))
    }

    fn has_unfit_increments(&self, point: &Point<'_>) -> bool {
        let ratio = |i: usize| self.state_increment(point, i) / self.near.increments[i].abs();
        (0..point.y.len()).any(|i| !(1e-2..1e2).contains(&ratio(i)))
    }

    fn fill(&mut self, host: &mut Calls<'_>) {
        let Self { near, entries: Some(entries), .. } = self else { return };
        let increments = &near.increments;
        entries.fill(|j| increments[j], |change, out| near.difference(host, change, 1.0, out));
        self.has_values = true;
    }

    fn detect(&mut self, host: &mut Calls<'_>) -> Result<(), Cause> {
        let size = host.size();
        self.entries = Some(Probed::new(&Pattern::from_entries(size, (0..size).map(|i| (i, i))))?);
        if host.is_distributed() {
            return Ok(());
        }
        self.fill(host);
        if self.lacks_entries(host) {
            self.widen(host)?;
        }
        host.check().inspect_err(|_| self.entries = None)
    }

    /// Adds to the pattern all that the function shows at the latest point.
    pub(super) fn widen(&mut self, host: &mut Calls<'_>) -> Result<(), Cause> {
        let Self { near, entries, .. } = self;
        let size = host.size();
        let pattern = if size <= SMALL {
            Pattern::dense(size)
        } else {
            let probe =
                Probe::by_increments(Place { t: near.t, y: &near.centre }, &near.increments);
            let function = &mut |host: &mut Calls<'_>, _, at: &[f64], out: &mut [f64]| {
                near.call(host, at, out);
            };
            let found = find_pattern(host, &[probe], Budget::generous(size), function)?;
            let known = entries.iter().flat_map(|known| known.matrix().entries());
            Pattern::from_entries(size, found.entries().chain(known))
        };
        *entries = Some(Probed::new(&pattern)?);
        self.fill(host);
        Ok(())
    }

    /// Whether the entries fail to explain the change along a random direction.
    pub(super) fn lacks_entries(&self, host: &mut Calls<'_>) -> bool {
        let (near, Some(matrix)) = (&self.near, self.entries()) else { return false };
        let size = matrix.size();
        if !host.is_distributed() && matrix.values().len() == size * size {
            return false;
        }
        let share = |i: usize| near.increments[i] * scatter(host.offset() + i, 0).abs();
        let change: Vec<_> = near
            .centre
            .iter()
            .enumerate()
            .map(|(i, centre)| (centre + share(i)) - centre)
            .collect();
        let mut real = vec![0.0; size];
        near.difference(host, &change, 1.0, &mut real);
        let differs = |row: usize| {
            let columns = &matrix.columns()[matrix.row(row)];
            let entries = matrix.values()[matrix.row(row)].iter().zip(columns);
            let terms = entries.map(|(value, &j)| value * change[j as usize]);
            let [sum, whole] = terms.fold([0.0; 2], |[a, b], term| [a + term, b + term.abs()]);
            let rounding = 16.0 * f64::EPSILON * near.value[row].abs();
            (real[row] - sum).abs() > AGREEMENT * whole + rounding
        };
        host.any((0..size).any(differs))
    }
}
