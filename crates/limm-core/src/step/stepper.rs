//! The owner of the grid, the tracks, and every vector that a step takes.

use limm_linalg::kernels::update;

use super::allowance::StepSizes;
use super::amounts::{self, Stored};
use super::attempt::{Attempt, Convergence, Interval, Request, Stride, Work, demand};
use super::correction::{Shortcut, StateStep};
use super::formula::{Base, Formula};
use super::further::{FurtherErrors, Taken};
use super::grid::{Grid, Weights};
use super::integrals::{Arguments, Integrals};
use super::prediction::{self, ChangeOfF, Reach};
use super::rounding::Rounding;
use super::sensitivities::{Column, Sensitivities, SolvedStep, apply_jumps};
use super::shift::Shift;
use super::taylor::Expansion;
use super::tracks::{Split, TrackParts, Tracks};
use crate::control::Estimates;
use crate::error::tolerate;
use crate::host::Calls;
use crate::linear::{Context, Demand, Solves};
use crate::method::StepCoefficients;
use crate::model::{Carried, Kind, Model, Slopes, StepEquation, Transition};
use crate::norm::{Norm, Rule};
use crate::options::Settings;
use crate::point::{Place, Point};
use crate::start::{Auditor, InitialCorrection, Start, refine_slope, time_scale};
use crate::{Callback, Cause, Error, Family, Form, InitialValues, InputError, MethodSet};

/// A step that grows by more than this is a leap.
const LEAP: f64 = 3.0;

/// Where and how a history starts.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Departure {
    pub(crate) t: f64,
    /// The signed time that is left to go.
    pub(crate) way: f64,
    pub(crate) policy: InitialValues,
    /// The size of the first step, if it is not to be estimated.
    pub(crate) first_step: Option<f64>,
}

/// What a start found.
pub(crate) struct Started {
    pub(crate) first_step: f64,
    /// The norm of the slope.
    pub(crate) speed: f64,
    pub(crate) correction: Option<InitialCorrection>,
}

/// The newest point, and three vectors that are free once an attempt is over. The first holds that
/// attempt's last defect.
pub(crate) struct Probing<'a> {
    pub(crate) point: Point<'a>,
    pub(crate) scratch: [&'a mut [f64]; 3],
}

/// What a stepper holds beside its tracks' vectors.
#[derive(Clone, Debug)]
pub(crate) struct StepperMemory {
    pub(crate) grid: Grid,
    /// That of each sensitivity.
    pub(crate) scales: Vec<f64>,
    /// Whether the sensitivities' differences have had to keep the signs of the state.
    pub(crate) keeps_signs: bool,
    pub(crate) sizes: StepSizes,
}

/// What the work vectors hold of the step that was accepted last.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Leftovers {
    Nothing,
    /// The step from this base.
    Step(Base),
    /// The same from the neutral state, with `z` and the offset swapped. From LIMM-W's neutral state
    /// on an even grid, `z` is the offset of the next step, which then need not form it.
    NextOffset,
}

/// Starts histories and attempts steps.
pub(crate) struct Stepper {
    methods: MethodSet,
    form: Form,
    max_order: usize,
    grid: Grid,
    tracks: Tracks,
    /// That of the latest attempt, and whether it is known to be the one for an even grid.
    formula: Formula,
    is_even: bool,
    work: Work,
    /// For the rare probe that needs a fourth vector. Until then the system lends it no memory.
    spare: Vec<f64>,
    leftovers: Leftovers,
    /// Whether the newest point's `f` comes from a call there, and not from the equation of its step.
    is_newest_checked: bool,
    /// That of the latest attempt, if it has passed.
    convergence: Option<Convergence>,
    sizes: StepSizes,
    further: FurtherErrors,
    rounding: Rounding,
    sensitivities: Option<Box<Sensitivities>>,
    integrals: Integrals,
}

impl Stepper {
    /// Refuses settings that do not fit the system, and returns the vectors of the state's size that
    /// a stepper would hold.
    pub(crate) fn check(host: &Calls<'_>, settings: &Settings) -> Result<usize, InputError> {
        Sensitivities::check(host, &settings.sensitivities)?;
        Tracks::check(host, settings)?;
        Ok((1 + settings.sensitivities.len()) * Tracks::vectors_each(settings) + 6)
    }

    /// For checked settings, and a run that starts at `t`.
    pub(crate) fn new(
        host: &Calls<'_>,
        model: &Model,
        settings: &Settings,
        t: f64,
    ) -> Result<Self, Error> {
        let methods = settings.method_set();
        let max_order = settings.highest_order();
        let grid = Grid::new(max_order);
        let first = methods.uniform(1);
        let mut sensitivities = None;
        if !settings.sensitivities.is_empty() {
            let built = Sensitivities::new(host, model, &settings.sensitivities);
            sensitivities = Some(Box::new(built.map_err(|cause| Error::at(t, cause))?));
        }
        Ok(Self {
            formula: Formula::new(1, first, grid.nodes(), first.error_constant),
            methods,
            form: settings.form,
            max_order,
            grid,
            tracks: Tracks::new(host, settings)?,
            is_even: false,
            work: Work::new(host.size()),
            spare: vec![0.0; host.size()],
            leftovers: Leftovers::Nothing,
            is_newest_checked: true,
            convergence: None,
            sizes: StepSizes::default(),
            further: FurtherErrors::new(model, host.size()),
            rounding: Rounding::default(),
            sensitivities,
            integrals: Integrals::new(host.description().integrals),
        })
    }

    pub(crate) fn methods(&self) -> &MethodSet {
        &self.methods
    }

    pub(crate) fn form(&self) -> Form {
        self.form
    }

    /// What the methods ask of the matrix `A`.
    pub(crate) fn demand(&self) -> Demand {
        demand(&self.methods, self.form)
    }

    pub(crate) fn max_order(&self) -> usize {
        self.max_order
    }

    pub(crate) fn grid(&self) -> &Grid {
        &self.grid
    }

    pub(crate) fn tracks(&self) -> &Tracks {
        &self.tracks
    }

    pub(crate) fn columns(&self) -> &[Column] {
        self.sensitivities.as_ref().map_or(&[], |sensitivities| sensitivities.columns())
    }

    /// The grid and the tracks, and a vector that is free between attempts.
    pub(crate) fn with_spare(&mut self) -> (&Grid, &Tracks, &mut [f64]) {
        (&self.grid, &self.tracks, &mut self.work.rhs)
    }

    /// Goes on with other methods of the same highest order.
    pub(crate) fn set_methods(&mut self, methods: MethodSet) {
        self.methods = methods;
        self.forget_last_step();
    }

    pub(crate) fn set_max_order(&mut self, order: usize) {
        self.reserve(order);
        self.max_order = order;
    }

    fn reserve(&mut self, order: usize) {
        self.grid.reserve(order);
        self.tracks.histories().for_each(|history| history.reserve(order));
    }

    /// Has the next step rest on the grid and the tracks alone.
    pub(crate) fn forget_last_step(&mut self) {
        self.leftovers = Leftovers::Nothing;
        self.is_even = false;
        self.convergence = None;
        self.rounding.forget();
        self.further.forget();
    }

    /// Calls `f` at the newest point, whose time is `t`, if its step has not. A failure leaves it as it is.
    pub(crate) fn check_newest(&mut self, host: &mut Calls<'_>, t: f64) -> Result<(), Cause> {
        if self.is_newest_checked {
            return Ok(());
        }
        let (y, f) = self.tracks.state_mut().history.newest_mut();
        host.rhs(t, y, &mut self.spare);
        host.inspect(Callback::Rhs, &self.spare);
        host.check()?;
        f.copy_from_slice(&self.spare);
        self.is_newest_checked = true;
        Ok(())
    }

    /// Takes in a model that has been read again.
    pub(crate) fn follow_model(&mut self, model: &Model) {
        self.is_even = false;
        if let Some(sensitivities) = &mut self.sensitivities {
            sensitivities.follow_scales(model, self.grid.points(), self.tracks.split());
        }
    }

    pub(crate) fn memory(&self) -> StepperMemory {
        let variation = self.sensitivities.as_ref().map(|it| it.variation());
        StepperMemory {
            grid: self.grid.clone(),
            scales: self.columns().iter().map(|column| column.scale).collect(),
            keeps_signs: variation.is_some_and(|variation| variation.keeps_signs()),
            sizes: self.sizes,
        }
    }

    /// Goes on from this memory, and from the vectors of so many `points` of each track in turn.
    pub(crate) fn recall(
        &mut self,
        context: &mut Context<'_, '_>,
        memory: &StepperMemory,
        points: usize,
        numbers: &mut dyn Iterator<Item = f64>,
    ) {
        self.reserve(points.saturating_sub(1));
        self.grid.take_points_of(&memory.grid);
        self.tracks.load(points, numbers);
        self.is_newest_checked = true;
        self.sizes = memory.sizes;
        if let Some(sensitivities) = &mut self.sensitivities {
            sensitivities.set_scales(&memory.scales);
            sensitivities.variation_mut().set_keeps_signs(memory.keeps_signs);
        }
        self.follow_model(context.model);
        context.linear.set_solves(solves(self.form));
    }

    /// Gives all tracks the tolerances that follow from this rule for the state.
    pub(crate) fn set_rule(&mut self, settings: &Settings, rule: Rule) {
        self.tracks.set_rule(settings, rule);
    }

    /// The same, but weighs the present values, and returns how much tighter they are held.
    pub(crate) fn change_rule(
        &mut self,
        host: &mut Calls<'_>,
        settings: &Settings,
        rule: Rule,
    ) -> Result<f64, Cause> {
        self.tracks.change_rule(host, settings, rule)
    }

    /// Overwrites the state's absolute tolerances, if there is one for each component.
    pub(crate) fn set_each_atol(&mut self, atol: &[f64]) {
        self.tracks.state_mut().norm.set_each_atol(atol);
    }

    /// Makes the state's present value that of a polynomial, or the newest if there is none.
    pub(crate) fn hold_state(&mut self, model: &Model, polynomial: Option<&Weights>) {
        self.tracks.hold_state(polynomial, model.constraints());
    }

    /// The same for every track.
    pub(crate) fn hold(&mut self, model: &Model, polynomial: Option<&Weights>) {
        self.tracks.hold(polynomial, model.constraints());
    }

    /// Overwrites the present state.
    pub(crate) fn set_state(&mut self, y: &[f64]) {
        self.tracks.state_mut().present.copy_from_slice(y);
    }

    /// Overwrites the present integrals.
    pub(crate) fn set_integrals(&mut self, values: &[f64]) {
        if let [track, ..] = self.tracks.split().integrals {
            track.parts().present.copy_from_slice(values);
        }
    }

    /// Gives every track the present value that a run from this place begins with.
    pub(crate) fn begin_run(
        &mut self,
        host: &mut Calls<'_>,
        model: &Model,
        settings: &Settings,
        Place { t, y }: Place<'_>,
    ) {
        self.set_state(y);
        self.sizes = StepSizes::default();
        match self.tracks.state_mut().kept {
            [slope] if settings.initial_slope.is_empty() => slope.fill(0.0),
            [slope] => slope.copy_from_slice(&settings.initial_slope),
            [first, amounts] => {
                first.copy_from_slice(y);
                host.confine(t, t);
                host.storage(t, y, amounts);
            }
            _ => {}
        }
        self.tracks.split().integrals.iter_mut().for_each(|track| track.parts().present.fill(0.0));
        if let Some(sensitivities) = &mut self.sensitivities {
            // The start meets any failure again, and reports it.
            _ = self.tracks.state_mut().norm.weigh(host, y);
            sensitivities.begin_run(host, model, &settings.sensitivities, self.tracks.split());
        }
    }

    /// Starts every history at order 1 from the present values, which are left alone.
    pub(crate) fn start(
        &mut self,
        context: &mut Context<'_, '_>,
        Departure { t, way, policy, first_step }: Departure,
        audit: Auditor<'_>,
    ) -> Result<Started, Cause> {
        self.forget_last_step();
        context.linear.start_again();
        let TrackParts { history, norm, present, kept } = self.tracks.state_mut();
        if let [guess] = kept {
            context.host.slope_mut().copy_from_slice(guess);
        }
        let time_scale = time_scale(t, way);
        let Work { offset, rhs, known_defect, z: slope, .. } = &mut self.work;
        let (y, f) = history.newest_mut();
        y.copy_from_slice(present);
        let scratch = [&mut offset[..], rhs, known_defect];
        let mut start = Start { t, time_scale, y, f, slope, norm, scratch };
        context.linear.set_solves(Solves::Final);
        let settled = start.settle(context, audit)?;
        let correction = start.correction(context, present, policy)?;
        let speed = start.speed(context)?;
        let first_step = first_step.map_or_else(|| start.first_step(context), Ok)?;
        let h = first_step.min(way.abs()).copysign(way);
        self.keeping_signs_if_need_be(|stepper| {
            stepper.start_dependents(context, t, [h, time_scale])
        })?;
        context.linear.set_solves(solves(self.form));
        let history = self.tracks.state_mut().history;
        if context.model.kind() == Kind::Conservative {
            let (y, amounts) = history.newest_amounts_mut();
            context.host.storage(t, y, amounts);
            context.host.check()?;
        }
        context.model.slope_at_start(&self.work.z, history.newest_mut().1);
        history.start(&self.work.z, h);
        self.grid.start(h);
        self.is_newest_checked = true;
        self.sizes.start(time_scale, settled);
        Ok(Started { first_step, speed, correction })
    }

    /// Starts the other tracks where the state has, whose slope is in `z`.
    fn start_dependents(
        &mut self,
        context: &mut Context<'_, '_>,
        t: f64,
        [h, time_scale]: [f64; 2],
    ) -> Result<(), Cause> {
        let Split { state, sensitivities: tracks, integrals } = self.tracks.split();
        let point = state.newest_point(t);
        let mut sensitivities = self.sensitivities.as_deref_mut();
        if let Some(sensitivities) = &mut sensitivities {
            sensitivities.start(context, &point, &self.work.z, [h, time_scale], tracks)?;
        }
        let arguments = Arguments { model: context.model, place: point.place(), sensitivities };
        self.integrals.start(context.host, arguments, h, tracks, integrals)
    }

    /// Runs `work`, and once more with differences that keep the signs of the state if it has left the
    /// domain of a function.
    fn keeping_signs_if_need_be(
        &mut self,
        mut work: impl FnMut(&mut Self) -> Result<(), Cause>,
    ) -> Result<(), Cause> {
        let outcome = work(self);
        let has_left_domain =
            matches!(outcome, Err(Cause::NonFinite { .. } | Cause::Rejected { .. }));
        match self.sensitivities.as_mut().map(|it| it.variation_mut()) {
            Some(variation) if has_left_domain && !variation.keeps_signs() => {
                variation.set_keeps_signs(true);
                work(self)
            }
            _ => outcome,
        }
    }

    /// Turns histories of an ODE that have just been started at `t` into ones of this order, and returns
    /// the size of their step. That is at most `longest`, and no callback sees a time more than `room`
    /// ahead. There must be no sensitivities.
    pub(crate) fn raise_order(
        &mut self,
        host: &mut Calls<'_>,
        t: f64,
        order: usize,
        longest: f64,
        room: f64,
    ) -> Result<f64, Cause> {
        let Split { state, integrals, .. } = self.tracks.split();
        let TrackParts { history, norm, .. } = state.parts();
        let integrals = integrals.first_mut().map(|track| track.parts().history);
        let error_constant = self.methods.uniform(order).error_constant;
        let spare = &mut self.work.rhs;
        Expansion {
            t,
            order,
            error_constant,
            grid: &mut self.grid,
            history,
            integrals,
            norm,
            spare,
        }
        .run(host, longest, room)
    }

    /// Whether the history can be bent onto a changed solution, for a step of this order. Only the
    /// state's can.
    pub(crate) fn can_shift(&self, model: &Model, order: usize) -> bool {
        self.form == Form::Robust
            && self.grid.known() > order
            && matches!(model.slopes(), Slopes::OfOde | Slopes::TimesMass)
            && !model.index_two().exists
            && !self.tracks.has_more_than_state()
    }

    /// Bends it over a kink of `f` at the newest point, whose time is `t`. Returns the size that a step
    /// of `h` must then be cut to, unless a new start is better.
    pub(crate) fn shift_over_kink(
        &mut self,
        context: &mut Context<'_, '_>,
        t: f64,
        h: f64,
        order: usize,
    ) -> Result<Option<f64>, Cause> {
        self.forget_last_step();
        self.weigh(context.host, context.model)?;
        self.check_newest(context.host, t)?;
        let TrackParts { history, norm, .. } = self.tracks.state_mut();
        Shift { context, history, grid: &self.grid, norm, t, h, order }.over_kink()
    }

    /// The same for the present state, whose time `t` lies this signed time `behind` the newest point.
    /// If it returns nothing, the history is spoilt.
    pub(crate) fn shift_onto_state(
        &mut self,
        context: &mut Context<'_, '_>,
        t: f64,
        h: f64,
        behind: f64,
        order: usize,
    ) -> Result<Option<f64>, Cause> {
        self.forget_last_step();
        let TrackParts { history, norm, present, .. } = self.tracks.state_mut();
        if behind != 0.0 {
            let back = behind / self.grid.h();
            let newest = self.grid.value_at(order, -back);
            history.move_back(&newest, &self.grid.resample_behind(order, self.grid.h(), back));
        }
        norm.weigh(context.host, present)?;
        context.linear.start_again();
        Shift { context, history, grid: &self.grid, norm, t, h, order }.onto_state(present)
    }

    /// What a transition does to each sensitivity. This changes none.
    pub(crate) fn carry(
        &mut self,
        host: &mut Calls<'_>,
        model: &Model,
        transition: &Transition,
    ) -> Result<Vec<Carried>, Cause> {
        let Some(sensitivities) = &mut self.sensitivities else { return Ok(Vec::new()) };
        self.tracks.state_mut().norm.weigh(host, &transition.y)?;
        sensitivities.carry(host, model, transition, self.tracks.split())
    }

    /// Takes the present sensitivities over that transition, after which the state has this `slope`,
    /// and over which the integrands fall by `integrand_drop`.
    pub(crate) fn apply_jumps(
        &mut self,
        carried: &[Carried],
        slope: &[f64],
        integrand_drop: &[f64],
    ) {
        apply_jumps(carried, slope, integrand_drop, self.tracks.split());
    }

    /// Improves the slope that the latest step's polynomial has given to a transition, if that can be done.
    pub(crate) fn refine_slope(
        &mut self,
        context: &mut Context<'_, '_>,
        transition: &mut Transition,
    ) -> Result<(), Cause> {
        let place = Place { t: transition.t, y: &transition.y };
        let norm = self.tracks.state_mut().norm;
        let refined = refine_slope(context, place, norm, self.grid.h(), &mut transition.slope);
        context.linear.set_solves(solves(self.form));
        tolerate(refined).map(drop)
    }

    /// Makes `y` consistent and returns its slope, as a start would but to more digits. The histories are left alone.
    pub(crate) fn slope_from(
        &mut self,
        context: &mut Context<'_, '_>,
        Departure { t, way, .. }: Departure,
        y: &mut [f64],
        audit: Auditor<'_>,
    ) -> Result<Vec<f64>, Cause> {
        let [mut f, mut slope, mut scratch @ ..] = [(); 5].map(|()| vec![0.0; y.len()]);
        let scratch = scratch.each_mut().map(|vector| &mut vector[..]);
        let TrackParts { norm, kept, .. } = self.tracks.state_mut();
        if let [guess] = kept {
            context.host.slope_mut().copy_from_slice(guess);
        }
        context.linear.set_solves(Solves::Slope);
        Start { t, time_scale: time_scale(t, way), y, f: &mut f, slope: &mut slope, norm, scratch }
            .settle(context, audit)?;
        Ok(slope)
    }

    /// Sets the weights of the error test for the step from the newest point.
    pub(crate) fn weigh(&mut self, host: &mut Calls<'_>, model: &Model) -> Result<(), Cause> {
        let TrackParts { history, norm, kept, .. } = self.tracks.state_mut();
        norm.weigh(host, history.newest())?;
        if let [y, q] = kept {
            let now = Stored { y: history.newest(), q: history.newest_amounts() };
            amounts::weigh(norm, model, Stored { y, q }, now, self.further.amount_weights_mut());
        }
        Ok(())
    }

    /// Measures a varying `M` at the newest point, whose time is `t`, for a run that has none to go on with.
    #[cold]
    pub(crate) fn measure_mass(
        &mut self,
        host: &mut Calls<'_>,
        model: &mut Model,
        t: f64,
    ) -> Result<(), Cause> {
        let h = self.grid.h();
        let point = self.probing(host, model, t).point;
        model.measure_mass(host, &point, h)?;
        self.weigh(host, model)
    }

    /// The same for another state.
    pub(crate) fn weigh_at(&mut self, host: &mut Calls<'_>, y: &[f64]) -> Result<&Norm, Cause> {
        let norm = self.tracks.state_mut().norm;
        norm.weigh(host, y).map(|()| &*norm)
    }

    /// Whether a step of this size is so short that algebraic unknowns may jump in it.
    pub(crate) fn may_jump(&self, context: &Context<'_, '_>, size: f64) -> bool {
        size < self.sizes.instant(context)
    }

    /// Tries a step of every track. Returns the largest norm of a local error that counts, or why
    /// there is none, and all else that the attempt has shown.
    pub(crate) fn attempt(
        &mut self,
        context: &mut Context<'_, '_>,
        request: Request,
    ) -> (Result<f64, Cause>, Attempt) {
        let mut attempt = Attempt::new();
        if request.stride == Stride::Full {
            let error = self.advance(context, request, &mut attempt);
            self.convergence =
                attempt.convergence.filter(|_| error.as_ref().is_ok_and(|&error| error <= 1.0));
            return (error, attempt);
        }
        let spacing = self.grid.clone();
        self.forget_last_step();
        let error = self.advance(context, request, &mut attempt);
        self.grid = spacing;
        self.forget_last_step();
        (error, attempt)
    }

    /// Measures what rounding does after an attempt that has come to this distance, if it matters or may be
    /// behind a failure.
    fn watch_rounding(
        &mut self,
        context: &mut Context<'_, '_>,
        request: Request,
        attempt: &Attempt,
        distance: Option<f64>,
    ) -> Result<(), Cause> {
        let has_passed = distance.is_some_and(|it| self.formula.error_factor() * it <= 1.0);
        let is_due = self.rounding.matters() || (!has_passed && request.order <= 2);
        let has_f = distance.is_some() && attempt.is_checked;
        let can_solve =
            context.linear.is_ready() && (has_f || context.linear.plan().solves_with_matrix());
        if !(is_due && can_solve && request.stride == Stride::Full) {
            return Ok(());
        }
        let Interval { t_new, h, .. } = request.interval;
        let state = self.tracks.state();
        let amounts = state.history().newest_amounts();
        let scratch = [&mut self.spare[..], &mut self.work.correction];
        tolerate(self.rounding.measure(
            context,
            &state.trial_point(t_new),
            amounts,
            h.abs(),
            scratch,
        ))
        .map(drop)
    }

    fn advance(
        &mut self,
        context: &mut Context<'_, '_>,
        request: Request,
        attempt: &mut Attempt,
    ) -> Result<f64, Cause> {
        let distance = self.advance_state(context, request, attempt);
        if context.model.is_algebraic() && !distance.as_ref().is_err_and(Cause::is_fatal) {
            self.watch_rounding(context, request, attempt, distance.as_ref().ok().copied())?;
        }
        let mut error = self.formula.error_factor() * distance?;
        self.tracks.begin_errors(error);
        if FurtherErrors::exist_in(context.model) {
            let Self { grid, formula, methods, form, work, spare, further, .. } = self;
            let constant =
                |k| error_constant(context.model, demand(methods, *form), methods.uniform(k));
            let constants = std::array::from_fn(|k| constant(k.clamp(1, methods.max_order())));
            write_distance(attempt.base, &work.z, &work.offset, spare);
            let step = Taken {
                request,
                grid,
                state: self.tracks.state(),
                error_factor: formula.error_factor(),
                constants,
                share: self.sizes.inherited_share(context, request.interval.h.abs()),
            };
            error = error.max(further.measure(
                context,
                &step,
                [spare, &mut work.rhs, &mut work.correction],
            )?);
        }
        if self.tracks.has_more_than_state() && error <= 1.0 {
            self.keeping_signs_if_need_be(|stepper| {
                stepper.advance_dependents(context, request, attempt)
            })?;
            error = error.max(self.tracks.largest_error());
        }
        let gamma = self.formula.gamma(request.interval.h);
        let equation = StepEquation { gamma, known: &self.work.known_defect, z: &self.work.z };
        context.model.slope_after_step(equation, self.tracks.state_mut().history.trial_mut().f);
        Ok(error)
    }

    /// Takes the state's step, and returns its distance from the predictor.
    fn advance_state(
        &mut self,
        context: &mut Context<'_, '_>,
        request: Request,
        attempt: &mut Attempt,
    ) -> Result<f64, Cause> {
        let Request { interval, order, .. } = request;
        let is_same_step = interval.h == self.grid.h() && order == self.formula.order();
        let has_offset = is_same_step && self.leftovers == Leftovers::NextOffset;
        let is_leap = order == 1 && interval.h / self.grid.h() > LEAP && self.form == Form::Robust;
        self.leftovers = Leftovers::Nothing;
        self.fit_grid(request);
        self.fit_formula(context.model, order)?;
        let reach = Reach { is_leap, can_extrapolate: self.grid.known() > order };
        if !self.is_newest_checked && !prediction::starts_with_evaluation(context, reach) {
            self.check_newest(context.host, interval.t)?;
        }
        let shortcut = self.shortcut(context, request);

        let Self { grid, formula, work, .. } = self;
        let TrackParts { history, norm, .. } = self.tracks.state_mut();
        if context.model.may_be_algebraic() {
            self.sizes.relax(norm, context, interval.h.abs());
            self.rounding.relax(norm, interval.h.abs());
        }
        let gamma = formula.gamma(interval.h);
        let change =
            prediction::prepare(context, &history.newest_point(interval.t, norm), gamma, reach)?;
        attempt.base = change.base();
        attempt.evidence.extrapolated = change == ChangeOfF::Extrapolated;
        prediction::expand(context, formula, grid, history, work, change, has_offset);
        let point = history.newest_point(interval.t, norm);
        prediction::add_derivative_terms(context, formula, &point, interval.h, change, work);
        StateStep { context, history, norm, work, request, gamma, change, shortcut, attempt }
            .solve(self.form)
    }

    /// What a step of a DAE may rely on, if the next step can check it. Derivatives are taken at the
    /// final state, and near a kink or the edge of `f`'s domain a rate says little.
    fn shortcut(
        &self,
        Context { host, model, linear }: &Context<'_, '_>,
        request: Request,
    ) -> Option<Shortcut> {
        let is_safe = model.may_be_algebraic()
            && model.kind() != Kind::Conservative
            && self.demand() == Demand::Any
            && !linear.is_explicit()
            && self.sensitivities.is_none()
            && !model.constraints().exist_anywhere()
            && host.stats().rejections.domain == 0
            && !request.has_failed_lately
            && (!model.index_two().exists || linear.plan().solves_with_matrix());
        let may_go_unseen = !(request.is_last || linear.may_hide_change());
        is_safe.then_some(Shortcut { last: self.convergence.filter(|_| may_go_unseen) })
    }

    /// Takes the other tracks along the step that the state has just taken.
    #[inline(never)]
    fn advance_dependents(
        &mut self,
        context: &mut Context<'_, '_>,
        request: Request,
        attempt: &mut Attempt,
    ) -> Result<(), Cause> {
        let Split { state, sensitivities: tracks, integrals } = self.tracks.split();
        let gamma = self.formula.gamma(request.interval.h);
        let equation = StepEquation { gamma, known: &self.work.known_defect, z: &self.work.z };
        let step =
            SolvedStep { request, formula: &self.formula, grid: &self.grid, state, equation };
        let mut sensitivities = self.sensitivities.as_deref_mut();
        if let Some(sensitivities) = &mut sensitivities {
            sensitivities.advance(context, &step, tracks, &mut attempt.evidence)?;
        }
        let place = Place { t: request.interval.t_new, y: state.history().trial() };
        let arguments = Arguments { model: context.model, place, sensitivities };
        self.integrals.advance(context.host, arguments, &step, tracks, integrals)
    }

    /// Makes the histories serve a step.
    fn fit_grid(&mut self, Request { interval: Interval { h, .. }, order, stride, .. }: Request) {
        let must_be_even = self.form == Form::Robust && stride == Stride::Full;
        if h == self.grid.h() && (!must_be_even || self.grid.is_even(1)) {
            return;
        }
        if must_be_even || self.grid.known() == 1 {
            let resampling = self.grid.resample(order, h);
            self.tracks.histories().for_each(|history| history.resample(&resampling));
        } else {
            self.grid.rescale(h);
        }
    }

    /// Makes the formula that of this order on the grid.
    fn fit_formula(&mut self, model: &Model, order: usize) -> Result<(), Cause> {
        let is_even = self.grid.is_even(order);
        if is_even && self.is_even && order == self.formula.order() && !model.mass_varies() {
            return Ok(());
        }
        let nodes = self.grid.nodes();
        let coefficients = match is_even {
            true => *self.methods.uniform(order),
            false => self.methods.on_grid(order, &nodes[1..order]).ok_or(Cause::Overflow)?,
        };
        self.formula = Formula::new(
            order,
            &coefficients,
            nodes,
            error_constant(model, self.demand(), &coefficients),
        );
        self.is_even = is_even;
        Ok(())
    }

    /// The errors that the neighbouring orders would have made on the latest attempt.
    pub(crate) fn estimates(&self, host: &mut Calls<'_>, model: &Model) -> Estimates {
        let order = self.formula.order();
        let constant = |k| error_constant(model, self.demand(), self.methods.uniform(k));
        let history = self.tracks.state().history();
        let of_amounts =
            self.further.estimates_of_amounts(host, &self.grid, history, order, constant);
        let of_state = |own: Estimates| self.further.amend(own, of_amounts);
        let estimates = self.tracks.estimates(host, &self.grid, order, constant, of_state);
        Estimates { higher: estimates.higher.filter(|_| order < self.max_order), ..estimates }
    }

    /// Makes the latest attempt part of the solution.
    pub(crate) fn accept(&mut self, model: &Model, attempt: &Attempt) {
        self.is_newest_checked = attempt.is_checked || model.slopes() == Slopes::OfState;
        self.sizes.count(self.grid.h().abs());
        self.grid.accept();
        self.tracks.histories().for_each(|history| history.accept());
        self.leftovers = Leftovers::Step(attempt.base);
        if self.is_even && attempt.base == Base::Neutral && self.methods.family() == Family::LimmW {
            std::mem::swap(&mut self.work.z, &mut self.work.offset);
            self.leftovers = Leftovers::NextOffset;
        }
    }

    /// The same for a [short](Stride::Short) step of `h`.
    pub(crate) fn accept_short(&mut self, model: &Model, attempt: &Attempt, h: f64) {
        self.is_newest_checked = attempt.is_checked || model.slopes() == Slopes::OfState;
        self.grid.move_newest(h / self.grid.h());
        self.tracks.histories().for_each(|history| history.replace_newest());
    }

    /// Writes the local error of the latest step, or zeros if that is no longer known.
    pub(crate) fn local_error(&self, out: &mut [f64]) {
        let Work { z, offset, .. } = &self.work;
        match self.leftovers {
            Leftovers::Nothing => out.fill(0.0),
            Leftovers::Step(base) => write_distance(base, z, offset, out),
            Leftovers::NextOffset => write_distance(Base::Neutral, offset, z, out),
        }
        let factor = self.formula.error_factor();
        update(out, [], |distance, []| factor * distance);
    }

    /// The norm of the solution's slope over the latest step.
    pub(crate) fn speed(&mut self, host: &mut Calls<'_>) -> f64 {
        let state = self.tracks.state();
        state.history().combine(&self.grid.secant(), &mut self.work.rhs);
        state.norm().of(host, &self.work.rhs).unwrap_or(f64::INFINITY)
    }

    /// The newest point, whose time is `t`, to probe after an attempt and before that is accepted.
    pub(crate) fn probing(
        &mut self,
        host: &mut Calls<'_>,
        model: &mut Model,
        t: f64,
    ) -> Probing<'_> {
        self.check_newest_for_probes(host, t);
        probing(host, model, self.tracks.state().newest_point(t), &mut self.work)
    }

    /// The same, with the direction of the attempt's local error in the first vector, and a fourth.
    pub(crate) fn probing_along_error(
        &mut self,
        host: &mut Calls<'_>,
        model: &mut Model,
        t: f64,
        attempt: &Attempt,
    ) -> (Probing<'_>, &mut [f64]) {
        self.check_newest_for_probes(host, t);
        write_distance(attempt.base, &self.work.z, &self.work.offset, &mut self.work.rhs);
        (probing(host, model, self.tracks.state().newest_point(t), &mut self.work), &mut self.spare)
    }

    /// Leaves any failure of `f` to the probe, which then meets it too.
    fn check_newest_for_probes(&mut self, host: &mut Calls<'_>, t: f64) {
        if !std::mem::replace(&mut self.is_newest_checked, true) {
            let (y, f) = self.tracks.state_mut().history.newest_mut();
            host.rhs(t, y, f);
        }
    }

    /// The component with the largest error in this attempt, which is the latest.
    pub(crate) fn worst_component(&mut self, host: &mut Calls<'_>, attempt: &Attempt) -> usize {
        write_distance(attempt.base, &self.work.z, &self.work.offset, &mut self.work.rhs);
        self.tracks.state().norm().largest_in(host, &self.work.rhs)
    }
}

fn probing<'a>(
    host: &mut Calls<'_>,
    model: &mut Model,
    newest: Point<'a>,
    Work { offset, rhs, known_defect, correction, .. }: &'a mut Work,
) -> Probing<'a> {
    // Only a step that does not use the offset needs room for f.
    let f = model.f_at_past_point(host, newest.place(), newest.f, offset);
    Probing { point: Point { f, ..newest }, scratch: [rhs, known_defect, correction] }
}

/// With algebraic equations or a varying mass most steps are corrected until they are those of the implicit method, and
/// where those are hidden all are. The larger constant of a W method would only magnify their noise.
fn error_constant(model: &Model, demand: Demand, coefficients: &StepCoefficients) -> f64 {
    let &StepCoefficients { error_constant, implicit_error_constant, .. } = coefficients;
    match model.may_be_algebraic() && demand == Demand::Any {
        false => error_constant,
        true if model.defect_bounds_error() || model.index_two().exists => {
            (error_constant * implicit_error_constant).sqrt()
        }
        true => implicit_error_constant,
    }
}

/// What becomes of the solves of a step in this form.
fn solves(form: Form) -> Solves {
    if form == Form::Robust { Solves::Corrected } else { Solves::Final }
}

/// Writes `base + z - predictor`.
fn write_distance(base: Base, z: &[f64], offset: &[f64], out: &mut [f64]) {
    match base {
        Base::Predictor => out.copy_from_slice(z),
        Base::Neutral => update(out, [z, offset], |_, [z, offset]| z - offset),
    }
}
