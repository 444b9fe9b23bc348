//! Starting and stepping the sensitivities.
//!
//! Each obeys a linear equation whose matrix is the state's, so the solver that the step has prepared
//! corrects it. Its defect always comes from exact derivatives, whatever that solver's `A` is. It is
//! kept times a scale, which gives it the units of the state.

use limm_linalg::kernels::{apply, parts, squares, sweep, update};

use super::attempt::{Request, Work};
use super::correction::{SMALL_EXPLICIT_DEFECT, SMALL_LAGGED_DEFECT};
use super::formula::Formula;
use super::grid::Grid;
use super::history::{History, Trial};
use super::prediction::{self, ChangeOfF};
use super::tracks::{Split, Track, TrackParts};
use crate::host::Calls;
use crate::linear::{Context, Evidence};
use crate::model::{Carried, Direction, Model, StepEquation, Tangent, Transition, Variation};
use crate::newton::{Correction, Criteria, Newton, Residual};
use crate::norm::Norm;
use crate::options::Sensitivity;
use crate::point::Point;
use crate::start::settle_linear;
use crate::validate::{check_finite, check_length};
use crate::{Callback, Cause, InputError};

/// What one sensitivity is a derivative by.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Column {
    pub(crate) parameter: Option<usize>,
    /// Its tracks hold the derivatives times this.
    pub(crate) scale: f64,
}

impl Column {
    /// The direction in which this sensitivity, at this value, changes the state and the parameters.
    pub(super) fn direction(self, value: &[f64]) -> Direction<'_> {
        Direction { state: Some(value), parameter: self.parameter }
    }
}

/// What the sensitivities share.
#[derive(Debug)]
pub(super) struct Sensitivities {
    columns: Vec<Column>,
    tangent: Tangent,
    work: Work,
}

impl Sensitivities {
    /// Refuses requests that do not fit the system.
    pub(super) fn check(host: &Calls<'_>, requests: &[Sensitivity]) -> Result<(), InputError> {
        let count = host.description().parameters.len();
        for request in requests {
            if let Some(j) = request.parameter_number().filter(|&j| j >= count) {
                return Err(InputError::Range {
                    name: "the parameter of a sensitivity",
                    value: j as f64,
                    requirement: "below the number of the system's parameters, which `parametric` gives it",
                });
            }
            if let Some(initial) = request.initial_change() {
                check_length("the initial value of a sensitivity", initial.len(), host.size())?;
                check_finite("the initial value of a sensitivity", initial)?;
            }
        }
        Ok(())
    }

    pub(super) fn new(
        host: &Calls<'_>,
        model: &Model,
        requests: &[Sensitivity],
    ) -> Result<Self, Cause> {
        let column = |it: &Sensitivity| Column { parameter: it.parameter_number(), scale: 1.0 };
        Ok(Self {
            columns: requests.iter().map(column).collect(),
            tangent: Tangent::new(host, model)?,
            work: Work::new(host.size()),
        })
    }

    pub(super) fn columns(&self) -> &[Column] {
        &self.columns
    }

    pub(super) fn variation(&self) -> &Variation {
        self.tangent.variation()
    }

    pub(super) fn variation_mut(&mut self) -> &mut Variation {
        self.tangent.variation_mut()
    }

    /// The columns, and the differences by which other functions are differentiated along them.
    pub(super) fn columns_and_variation(&mut self) -> (&[Column], &mut Variation) {
        (&self.columns, self.tangent.variation_mut())
    }

    /// Sets the scales and the present values for a new run. The state's norm has been weighed.
    pub(super) fn begin_run(
        &mut self,
        host: &mut Calls<'_>,
        model: &Model,
        requests: &[Sensitivity],
        Split { state, sensitivities, .. }: Split<'_>,
    ) {
        self.variation_mut().set_keeps_signs(false);
        let sizes = &mut self.work.rhs;
        state.norm().typical_sizes(state.present(), sizes);
        for ((column, request), track) in self.columns.iter_mut().zip(requests).zip(sensitivities) {
            let initial = request.initial_change().unwrap_or_default();
            let shares = initial.iter().zip(&**sizes).map(|(change, size)| change.abs() / size);
            let largest = host.largest(shares.fold(0.0, f64::max));
            column.scale = match column.parameter {
                Some(j) => model.parameters().scales()[j],
                None if largest.is_normal() => largest.recip(),
                None => 1.0,
            };
            let present = track.parts().present;
            present.fill(0.0);
            present
                .iter_mut()
                .zip(initial)
                .for_each(|(value, change)| *value = column.scale * change);
        }
    }

    /// Takes these scales for values that have been loaded.
    pub(super) fn set_scales(&mut self, scales: &[f64]) {
        self.columns.iter_mut().zip(scales).for_each(|(column, scale)| column.scale = *scale);
    }

    /// Brings each derivative by a parameter to the scale that the parameter has now.
    pub(super) fn follow_scales(&mut self, model: &Model, points: usize, tracks: Split<'_>) {
        for (k, column) in self.columns.iter_mut().enumerate() {
            let scale = column.parameter.map_or(column.scale, |j| model.parameters().scales()[j]);
            if scale != column.scale {
                let factor = scale / column.scale;
                tracks.sensitivities[k].scale(points, factor);
                if let Some(of_integrals) = tracks.integrals.get_mut(1 + k) {
                    of_integrals.scale(points, factor);
                }
                column.scale = scale;
            }
        }
    }

    /// Starts from the present values, at the `point` where the state has started with this
    /// `derivative`, a step of `h` and this scale of time.
    pub(super) fn start(
        &mut self,
        context: &mut Context<'_, '_>,
        point: &Point<'_>,
        derivative: &[f64],
        [h, time_scale]: [f64; 2],
        tracks: &mut [Track],
    ) -> Result<(), Cause> {
        let Self { columns, tangent, work: Work { rhs, z: slope, correction, .. } } = self;
        let model = &*context.model;
        tangent.move_to(context.host, model, point, |out| model.slope_at_start(derivative, out))?;
        if !context.model.has_explicit_form() {
            context.prepare(point, context.linear.gamma())?;
        }
        for (column, track) in columns.iter().zip(tracks) {
            let TrackParts { history, present, .. } = track.parts();
            let (value, f) = history.newest_mut();
            value.copy_from_slice(present);
            let evaluate = |context: &mut Context<'_, '_>, value: &[f64], f: &mut [f64]| {
                tangent.derive(context.host, context.model, point, column.direction(value), f);
            };
            settle_linear(context, point, evaluate, [value, f, slope], [rhs, correction])?;
            if context.model.index_two().exists {
                let start = LinearStart { point, derivative, time_scale, column: *column };
                start.meet_hidden_constraints(context, tangent, [value, f, slope])?;
            }
            context.model.slope_at_start(slope, f);
            let (value, amounts) = history.newest_amounts_mut();
            let direction = column.direction(value);
            tangent.derive_amounts(context.host, context.model, point, direction, amounts);
            history.start(slope, h);
        }
        Ok(())
    }

    /// Takes the step that the state has just taken.
    pub(super) fn advance(
        &mut self,
        context: &mut Context<'_, '_>,
        step: &SolvedStep<'_>,
        tracks: &mut [Track],
        evidence: &mut Evidence,
    ) -> Result<(), Cause> {
        let Self { columns, tangent, work } = self;
        let SolvedStep { request, formula, grid, state, equation } = *step;
        let point = &state.trial_point(request.interval.t_new);
        let model = &*context.model;
        context.linear.record_sensitivities(columns.len());
        tangent.move_to(context.host, model, point, |out| model.slope_after_step(equation, out))?;
        if request.verifies {
            let numbers = columns.iter().filter_map(|column| column.parameter);
            let scratch = [&mut work.rhs[..], &mut work.z, &mut work.correction];
            tangent.verify(context.host, model, point, numbers, scratch)?;
        }
        for (column, track) in columns.iter().zip(tracks) {
            let TrackParts { history, norm, .. } = track.parts();
            norm.weigh_derivative(state.norm(), state.history().newest(), history.newest());
            prediction::expand(context, formula, grid, history, work, ChangeOfF::Evaluated, false);
            let Trial { y: value, f, .. } = history.trial_mut();
            tangent.derive(context.host, context.model, point, column.direction(value), f);
            let mut step = SensitivityStep {
                context,
                tangent,
                point,
                history,
                norm,
                work,
                column: *column,
                gamma: equation.gamma,
                has_relinearized: false,
            };
            let distance = step.solve(evidence)?;
            track.set_error(formula.error_factor() * distance);
        }
        Ok(())
    }

    /// What a transition does to each sensitivity at its present value. The state's norm has been
    /// weighed just before it.
    pub(super) fn carry(
        &mut self,
        host: &mut Calls<'_>,
        model: &Model,
        transition: &Transition,
        Split { state, sensitivities, .. }: Split<'_>,
    ) -> Result<Vec<Carried>, Cause> {
        let variation = self.tangent.variation_mut();
        variation.measure(model.constraints(), state.norm(), &transition.y);
        let directions = self.columns.iter().zip(&*sensitivities);
        let directions = directions.map(|(column, track)| column.direction(track.present()));
        transition.carry_forward(host, model.parameters(), variation, directions)
    }
}

/// One sensitivity at the point where the state has started, with this derivative in time.
struct LinearStart<'a> {
    point: &'a Point<'a>,
    derivative: &'a [f64],
    time_scale: f64,
    column: Column,
}

impl LinearStart<'_> {
    /// Sets the components of index 2, which follow from how the constraints change along the solution.
    #[cold]
    fn meet_hidden_constraints(
        &self,
        context: &mut Context<'_, '_>,
        tangent: &mut Tangent,
        [value, f, slope]: [&mut [f64]; 3],
    ) -> Result<(), Cause> {
        let Self { point, derivative, time_scale, column } = *self;
        let [mut y, mut later_f, mut rate, mut forced] = [(); 4].map(|()| vec![0.0; f.len()]);
        let Context { host, model, .. } = context;
        let way = host.confined(point.t + 1e-5 * time_scale) - point.t;
        update(&mut y, [point.y, derivative], |_, [y, derivative]| y + way * derivative);
        model.constraints().enforce(&mut y);
        host.rhs(point.t + way, &y, &mut later_f);
        let later = Point { t: point.t + way, y: &y, f: &later_f, norm: point.norm };
        tangent.move_to(host, model, &later, |out| model.slope_at_start(derivative, out))?;
        tangent.derive(host, model, &later, column.direction(value), &mut rate);
        model.evaluate(host, point.place(), &mut later_f);
        tangent.move_to(host, model, point, |out| model.slope_at_start(derivative, out))?;
        let gamma = context.linear.gamma();
        let factor = if way == 0.0 { 0.0 } else { gamma / way };
        update(&mut rate, [f], |later, [now]| factor * (later - now));
        context.solve(point, &mut rate, &mut forced)?;
        update(slope, [&forced], |slope, [forced]| slope + forced);
        for i in context.model.index_two().components.iter().map(|&i| i as usize) {
            value[i] += gamma * std::mem::take(&mut slope[i]);
        }
        tangent.derive(context.host, context.model, point, column.direction(value), f);
        context.host.check()
    }
}

/// The state's part of an attempt, which the other tracks follow.
#[derive(Clone, Copy)]
pub(super) struct SolvedStep<'a> {
    pub(super) request: Request,
    pub(super) formula: &'a Formula,
    pub(super) grid: &'a Grid,
    pub(super) state: &'a Track,
    pub(super) equation: StepEquation<'a>,
}

/// One sensitivity's equation in one attempt, whose predictor and right-hand side have been formed.
struct SensitivityStep<'s, 'a, 'h> {
    context: &'s mut Context<'a, 'h>,
    tangent: &'s mut Tangent,
    /// The state's trial point.
    point: &'s Point<'s>,
    history: &'s mut History,
    norm: &'s Norm,
    work: &'s mut Work,
    column: Column,
    gamma: f64,
    has_relinearized: bool,
}

impl SensitivityStep<'_, '_, '_> {
    /// Corrects the trial point until it satisfies the implicit method, and returns its distance from the
    /// predictor.
    fn solve(&mut self, evidence: &mut Evidence) -> Result<f64, Cause> {
        let is_explicit = self.context.linear.is_explicit();
        let mut newton = Newton::new(Criteria {
            is_algebraic: self.context.model.is_algebraic(),
            defect_bounds_error: self.context.model.defect_bounds_error(),
            known_rate: None,
            persistence: 1,
            starts_at_predictor: true,
            small_defect: if is_explicit { SMALL_EXPLICIT_DEFECT } else { SMALL_LAGGED_DEFECT },
            state: self.norm.state(),
        });
        self.work.z.fill(0.0);
        let defect = self.defect()?;
        let distance = match defect {
            0.0 => Ok(0.0),
            _ => newton.solve(self, defect).map(|converged| converged.distance),
        };
        let least = if matches!(distance, Err(Cause::Correction { .. })) { 1 } else { 0 };
        evidence.corrections = evidence.corrections.max(newton.corrections()).max(least);
        evidence.left_start |= self.has_relinearized;
        if is_explicit {
            evidence.contraction = evidence.contraction.max(newton.contraction());
        }
        let equation =
            StepEquation { gamma: self.gamma, known: &self.work.known_defect, z: &self.work.z };
        self.context.model.slope_after_step(equation, self.history.trial_mut().f);
        distance
    }
}

impl Residual for SensitivityStep<'_, '_, '_> {
    fn defect(&mut self) -> Result<f64, Cause> {
        let Context { host, model, linear } = self.context;
        let Work { offset: row_weights, rhs, known_defect, z, .. } = self.work;
        let weights = if model.is_ode() {
            self.norm.weights()
        } else {
            row_weights.copy_from_slice(self.norm.weights());
            linear.scale_residual(row_weights);
            row_weights
        };
        let Trial { y: value, f, amounts, .. } = self.history.trial_mut();
        let equation = StepEquation { gamma: self.gamma, known: known_defect, z };
        let direction = self.column.direction(value);
        self.tangent.derive_amounts(host, model, self.point, direction, amounts.trial);
        self.tangent.inertia(host, model, self.point, equation, amounts, rhs);
        let squares = model.defect(equation, f, weights, rhs);
        host.norm_involving(squares, Callback::Rhs, f)
    }

    /// The equation is linear, so its right-hand side moves by the derivative along the correction.
    fn correct(&mut self) -> Result<Correction, Cause> {
        let Work { rhs, z, correction, .. } = self.work;
        self.context.solve(&Point { norm: self.norm, ..*self.point }, rhs, correction)?;
        let Context { host, model, .. } = self.context;
        self.tangent.derive_small(host, model, self.point, correction, rhs);
        let inputs = [&correction[..], rhs, self.norm.solved(), self.norm.tested()];
        let Trial { y, f, .. } = self.history.trial_mut();
        let sums = sweep(
            z.len(),
            [y, z, f],
            #[inline(always)]
            |range, [y, z, f]| {
                let [correction, response, solved, tested] = parts(inputs, &range);
                apply(y, [correction], |y, [correction]| y + correction);
                apply(z, [correction], |z, [correction]| z + correction);
                apply(f, [response], |f, [response]| f + response);
                [squares(correction, solved), squares(z, tested)]
            },
        );
        let [size, distance] = host.checked(sums)?.map(f64::sqrt);
        Ok(Correction { size, distance })
    }

    /// The matrix at the state's trial point is the best there is, so it is taken only once.
    fn can_relinearize(&self) -> bool {
        !self.has_relinearized && !self.context.linear.is_explicit()
    }

    fn relinearize(&mut self, _: f64, _: f64) -> Result<f64, Cause> {
        self.has_relinearized = true;
        self.context.linear.outdate_jacobian();
        self.context.prepare(self.point, self.gamma)?;
        self.defect()
    }

    /// The state's step has had to show that its matrix is not far too large.
    fn confirm_stiffness(&mut self, _: f64, _: f64) -> Result<(), Cause> {
        Ok(())
    }

    fn give_up(&mut self) -> usize {
        self.norm.largest_in(self.context.host, &self.work.correction)
    }
}

/// Takes the present values of the sensitivities over a transition, after which the state has this
/// `slope`, and over which the integrands fall by `integrand_drop`.
pub(super) fn apply_jumps(
    carried: &[Carried],
    slope: &[f64],
    integrand_drop: &[f64],
    tracks: Split<'_>,
) {
    for (k, &Carried { ref change, delay }) in carried.iter().enumerate() {
        let present = tracks.sensitivities[k].parts().present;
        update(present, [change, slope], |_, [change, slope]| change - delay * slope);
        if let Some(of_integrals) = tracks.integrals.get_mut(1 + k) {
            update(of_integrals.parts().present, [integrand_drop], |value, [drop]| {
                value + delay * drop
            });
        }
    }
}
