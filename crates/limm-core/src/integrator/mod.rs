//! The model, the linear solver, the stepper, the controller and the monitor together: it starts, takes
//! steps, and discards what a change outdates. It knows nothing of stops, events or outputs.

mod audit;
mod forcing;
mod kept;
mod march;
mod modes;
mod probes;

use audit::audit;
pub(crate) use kept::{EstimateIs, HistoryIs, Kept, ModelIs, MonitorIs, SolverIs};
use march::March;
pub(crate) use march::{Leg, Piece, Stepped};

use crate::control::{Controller, ControllerState};
use crate::error::tolerate;
use crate::host::Calls;
use crate::linear::{Context, End, LinearMemory, LinearSystem, check_solver};
use crate::model::{Carried, Model, ModelMemory, Transition};
use crate::monitor::{Monitor, MonitorMemory, Sighting};
use crate::norm::{Norm, Rule};
use crate::options::Settings;
use crate::point::{Place, Point};
use crate::start::{Response, impulse_response};
use crate::step::{Departure, Grid, Started, Stepper, StepperMemory, Tracks, Weights};
use crate::{Cause, Error, Form, InputError, MethodSet, Report};

/// Where the state is replaced again and again, a step is at most this many times the time in between.
const STEPS_TO_STARTS: f64 = 1.5;

/// That does not cut a step to less than this share of the last, since the next start may be far off.
const MOST_SHORTENING: f64 = 0.2;

/// Where a run stood when its state was replaced.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Interruption {
    pub(crate) t: f64,
    /// The latest step, within which that time lies, and its end.
    pub(crate) piece: Piece,
    pub(crate) head: f64,
    /// The time since the last start, and the signed way to the next stop.
    pub(crate) since_start: f64,
    pub(crate) room: f64,
}

/// All that an integrator holds beside its tracks' vectors and the values of its matrices.
#[derive(Clone, Debug)]
pub(crate) struct Memory {
    pub(crate) stepper: StepperMemory,
    pub(crate) controller: ControllerState,
    /// Without it, the monitor learns anew.
    pub(crate) monitor: Option<MonitorMemory>,
    pub(crate) model: ModelMemory,
    pub(crate) linear: LinearMemory,
}

/// The owner of every part of a run that a change can outdate.
pub(crate) struct Integrator {
    model: Model,
    linear: LinearSystem,
    stepper: Stepper,
    controller: Controller,
    monitor: Monitor,
    /// The methods of the settings, while a checkpoint's are in use.
    own_methods: Option<MethodSet>,
}

impl Integrator {
    /// For settings that are sound in themselves, and a run that starts at `t`.
    pub(crate) fn new(host: &mut Calls<'_>, settings: &Settings, t: f64) -> Result<Self, Error> {
        let mut model = Model::in_units(host, t, &settings.atol)?;
        let checked = Self::check(host, &model, settings);
        let vectors = host.agree(checked, InputError::OtherRank)?;
        let fits = host.check_memory(8.0 * vectors as f64 * host.size() as f64);
        host.agree(fits.map_err(InputError::from), InputError::OtherRank)?;
        if settings.sensitivities.iter().any(|it| it.parameter_number().is_some()) {
            model.read_parameters(host, t)?;
        }
        let stepper = Stepper::new(host, &model, settings, t)?;
        Ok(Self {
            linear: LinearSystem::new(host, &model, settings.linear_solver, stepper.demand()),
            model,
            stepper,
            controller: Controller::new(0.0, settings.form),
            monitor: Monitor::new(),
            own_methods: None,
        })
    }

    /// Returns about how many vectors of the state's size the run will fill.
    fn check(host: &Calls<'_>, model: &Model, settings: &Settings) -> Result<usize, InputError> {
        if settings.form == Form::AsPublished {
            let what = "the published form needs M y' = f with a constant mass matrix";
            model.require_constant_mass(what, "use Form::Robust")?;
        }
        check_solver(host, model, settings.linear_solver)?;
        Ok(Stepper::check(host, settings)? + LinearSystem::vectors(host, settings.linear_solver))
    }

    pub(crate) fn model(&self) -> &Model {
        &self.model
    }

    pub(crate) fn stepper(&self) -> &Stepper {
        &self.stepper
    }

    pub(crate) fn controller(&self) -> &Controller {
        &self.controller
    }

    /// The model, the grid and the tracks, and a vector that is free between steps.
    pub(crate) fn with_spare(&mut self) -> (&Model, &Grid, &Tracks, &mut [f64]) {
        let (grid, tracks, spare) = self.stepper.with_spare();
        (&self.model, grid, tracks, spare)
    }

    /// The model, for calls that are no part of a step.
    pub(crate) fn model_mut(&mut self) -> &mut Model {
        &mut self.model
    }

    pub(crate) fn report(&self) -> Report {
        Report {
            family: self.stepper.methods().family(),
            choices: self.linear.choices().to_vec(),
            work: self.linear.work(),
            mismatch: self.model.structure().distrust().and_then(|distrust| distrust.mismatch),
        }
    }

    /// Discards what a change outdates. What it loads or replaces is left to the change itself.
    pub(crate) fn discard(&mut self, host: &mut Calls<'_>, kept: Kept) {
        match kept.model {
            ModelIs::Kept | ModelIs::Reread => {}
            ModelIs::RereadOnNextUse => self.model.mark_stale(),
        }
        match kept.solver {
            SolverIs::Kept | SolverIs::Loaded => {}
            SolverIs::KeptButForValues => {
                self.stepper.forget_last_step();
                self.model.forget_values();
                self.linear.drop_values();
            }
            SolverIs::Rebuilt => {
                let planner = self.linear.memory().planner;
                self.stepper.forget_last_step();
                self.linear.recall(
                    host,
                    &self.model,
                    self.stepper.demand(),
                    LinearMemory { planner, ..LinearMemory::default() },
                );
            }
            SolverIs::Cleared => self.start_over(host),
        }
        match kept.monitor {
            MonitorIs::Kept | MonitorIs::Loaded => {}
            MonitorIs::Cleared => self.monitor = Monitor::new(),
        }
    }

    fn start_over(&mut self, host: &mut Calls<'_>) {
        let has_other_plans =
            self.own_methods.is_some() || self.model.structure().distrust().is_some();
        if let Some(methods) = self.own_methods.take() {
            self.stepper.set_methods(methods);
        }
        self.model.recall(&ModelMemory::default());
        if has_other_plans {
            self.linear.replan(host, &self.model, self.stepper.demand());
        }
        self.linear.start_over(&self.model);
    }

    /// Reads again all that the system can change, at time `t`, and brings the other parts in line.
    /// Tells whether `M` is another.
    pub(crate) fn reread(&mut self, host: &mut Calls<'_>, t: f64) -> Result<bool, Error> {
        let has_new_mass = self.model.refresh(host, t)?;
        self.linear.follow_model(host, &self.model, has_new_mass);
        self.stepper.follow_model(&self.model);
        Ok(has_new_mass)
    }

    /// Reads the Jacobian's pattern again, and trusts the system's derivatives anew.
    pub(crate) fn reread_pattern(&mut self, host: &Calls<'_>) -> Result<(), InputError> {
        let own = host.description();
        if !(self.stepper.columns().is_empty() || own.jacobian_product || own.jacobian_approximate)
        {
            let what = "the sensitivities rest on the old pattern";
            return Err(InputError::Unsupported { what, remedy: "give a product" });
        }
        self.model.reread_pattern(host)
    }

    pub(crate) fn memory(&self) -> Memory {
        Memory {
            stepper: self.stepper.memory(),
            controller: self.controller.state(),
            monitor: Some(self.monitor.memory()),
            model: self.model.memory(),
            linear: self.linear.memory(),
        }
    }

    /// Goes on with these methods from this memory, and from the vectors of so many `points` of each
    /// track in turn.
    pub(crate) fn recall(
        &mut self,
        host: &mut Calls<'_>,
        methods: MethodSet,
        memory: Memory,
        points: usize,
        numbers: &mut dyn Iterator<Item = f64>,
    ) {
        if methods != *self.stepper.methods() {
            self.own_methods.get_or_insert_with(|| self.stepper.methods().clone());
        }
        self.stepper.set_methods(methods);
        self.model.recall(&memory.model);
        self.linear.recall(host, &self.model, self.stepper.demand(), memory.linear);
        let context = &mut Context { host, model: &mut self.model, linear: &mut self.linear };
        self.stepper.recall(context, &memory.stepper, points, numbers);
        self.controller = Controller::from_state(memory.controller);
        self.monitor = memory.monitor.map_or_else(Monitor::new, Monitor::from_memory);
    }

    /// Gives all tracks the tolerances that follow from this rule for the state.
    pub(crate) fn set_rule(&mut self, settings: &Settings, rule: Rule) {
        self.stepper.set_rule(settings, rule);
    }

    /// The same, but weighs the present values, and returns how much tighter they are held.
    pub(crate) fn change_rule(
        &mut self,
        host: &mut Calls<'_>,
        settings: &Settings,
        rule: Rule,
    ) -> Result<f64, Cause> {
        self.stepper.change_rule(host, settings, rule)
    }

    /// Overwrites the state's absolute tolerances, if there is one for each component.
    pub(crate) fn set_each_atol(&mut self, atol: &[f64]) {
        self.stepper.set_each_atol(atol);
    }

    pub(crate) fn set_max_order(&mut self, order: usize) {
        self.stepper.set_max_order(order);
        self.controller.limit_order(order);
    }

    /// Cuts the next step to half of `longest` if it would be longer. A step that is cut at all is cut
    /// well, since each change costs a set-up.
    pub(crate) fn limit_next_step(&mut self, longest: f64) {
        if self.controller.size() > longest {
            self.controller.impose(0.5 * longest);
        }
    }

    /// Has the next solve set its solver up again, since another run has used the system's own.
    pub(crate) fn outdate_setup(&mut self) {
        self.linear.outdate_setup();
    }

    /// The state's norm, weighed at `y`. The next step weighs it again.
    pub(crate) fn weigh(&mut self, host: &mut Calls<'_>, y: &[f64]) -> Result<&Norm, Cause> {
        self.stepper.weigh_at(host, y)
    }

    /// Makes the state's present value that of a polynomial, or the newest if there is none.
    pub(crate) fn hold_state(&mut self, polynomial: Option<&Weights>) {
        self.stepper.hold_state(&self.model, polynomial);
    }

    /// The same for every track.
    pub(crate) fn hold(&mut self, polynomial: Option<&Weights>) {
        self.stepper.hold(&self.model, polynomial);
    }

    /// Overwrites the present state.
    pub(crate) fn set_state(&mut self, y: &[f64]) {
        self.stepper.set_state(y);
    }

    /// Overwrites the present integrals.
    pub(crate) fn set_integrals(&mut self, values: &[f64]) {
        self.stepper.set_integrals(values);
    }

    /// Gives every track the present value that a run from this place begins with.
    pub(crate) fn begin_run(
        &mut self,
        host: &mut Calls<'_>,
        settings: &Settings,
        place: Place<'_>,
    ) {
        self.stepper.begin_run(host, &self.model, settings, place);
    }

    /// Starts at order 1 from the present values.
    pub(crate) fn start(
        &mut self,
        host: &mut Calls<'_>,
        departure: Departure,
    ) -> Result<Started, Cause> {
        let context = &mut Context { host, model: &mut self.model, linear: &mut self.linear };
        let started = self.stepper.start(context, departure, &mut auditor(&mut self.monitor))?;
        self.controller = Controller::quiet(started.first_step, self.stepper.form());
        Ok(started)
    }

    /// Turns the start of an ODE at `t` into one of this order, with a step of at most `longest`. No
    /// callback sees a time more than `room` ahead. Returns the size of the step.
    pub(crate) fn raise_order(
        &mut self,
        host: &mut Calls<'_>,
        t: f64,
        order: usize,
        longest: f64,
        room: f64,
    ) -> Result<f64, Cause> {
        let size = self.stepper.raise_order(host, t, order, longest, room)?;
        self.controller = Controller::at_order(order, size, self.stepper.form());
        Ok(size)
    }

    /// Moves the newest point on by one step.
    pub(crate) fn step(&mut self, host: &mut Calls<'_>, leg: Leg) -> Result<Stepped, Cause> {
        let Self { model, linear, stepper, controller, monitor, .. } = self;
        March { context: Context { host, model, linear }, stepper, controller, monitor }.step(leg)
    }

    /// Whether the history is worth bending onto a changed solution, and can be.
    fn can_shift(&self, order: usize) -> bool {
        !self.controller.is_quiet() && self.stepper.can_shift(&self.model, order)
    }

    /// The next step, where `room` is the signed way to the next stop.
    fn next_step(&self, room: f64) -> f64 {
        self.controller.size().min(room.abs()).copysign(room)
    }

    /// Takes the history over a kink of `f` at its newest point, whose time is `t`. Tells whether it can
    /// serve the next step, which has this signed `room`.
    #[cold]
    pub(crate) fn cross_kink(
        &mut self,
        host: &mut Calls<'_>,
        t: f64,
        room: f64,
    ) -> Result<bool, Cause> {
        let order = self.controller.order();
        if !self.can_shift(order) {
            return Ok(false);
        }
        let h = self.next_step(room);
        let context = &mut Context { host, model: &mut self.model, linear: &mut self.linear };
        let size = tolerate(self.stepper.shift_over_kink(context, t, h, order))?.flatten();
        size.filter(|&size| size < h.abs()).inspect(|&size| self.controller.hold_at(size));
        Ok(size.is_some())
    }

    /// Takes the history onto the present state. If it can serve the next step, this returns its new piece.
    #[cold]
    pub(crate) fn follow_state(
        &mut self,
        host: &mut Calls<'_>,
        Interruption { t, head, piece, since_start, room }: Interruption,
    ) -> Result<Option<(Piece, Started)>, Cause> {
        let order = piece.order.max(self.controller.order());
        // Algebraic equations need the state to be made consistent.
        if !self.can_shift(order) || self.model.is_algebraic() || room == 0.0 {
            return Ok(None);
        }
        // A history that is moved on by many small parts of a step gathers errors that no step sees.
        let least = MOST_SHORTENING * self.stepper.grid().h().abs();
        if since_start > 0.0 {
            self.controller.hold_at(least.max(STEPS_TO_STARTS * since_start));
        }
        let h = self.next_step(room);
        let context = &mut Context { host, model: &mut self.model, linear: &mut self.linear };
        let shifted = self.stepper.shift_onto_state(context, t, h, head - t, order);
        let Some(size) = tolerate(shifted)?.flatten() else { return Ok(None) };
        if size < h.abs() {
            self.controller.hold_at(size);
        }
        let started =
            Started { first_step: size, speed: self.stepper.speed(host), correction: None };
        Ok(Some((Piece { start: t, order }, started)))
    }

    /// Calls `f` at the newest point, whose time is `t`, if its step has not.
    pub(crate) fn check_newest(&mut self, host: &mut Calls<'_>, t: f64) -> Result<(), Cause> {
        self.stepper.check_newest(host, t)
    }

    /// The latest step that was seen to change `f`.
    pub(crate) fn forcing(&self) -> Option<Sighting> {
        self.monitor.forcing()
    }

    /// Takes over from another run of the same system that `f` changes with time.
    pub(crate) fn expect_forcing(&mut self, sighting: Option<Sighting>) {
        self.monitor.expect_forcing(sighting);
    }

    /// Counts the work and the choices from zero, for another run.
    pub(crate) fn clear_report(&mut self) {
        self.linear.clear_report();
    }

    /// Improves the slope that the latest step's polynomial has given to a transition.
    pub(crate) fn refine_slope(
        &mut self,
        host: &mut Calls<'_>,
        transition: &mut Transition,
    ) -> Result<(), Cause> {
        let context = &mut Context { host, model: &mut self.model, linear: &mut self.linear };
        self.stepper.refine_slope(context, transition)
    }

    /// What a transition does to each sensitivity. This changes none.
    pub(crate) fn carry(
        &mut self,
        host: &mut Calls<'_>,
        transition: &Transition,
    ) -> Result<Vec<Carried>, Cause> {
        self.stepper.carry(host, &self.model, transition)
    }

    /// Takes the present sensitivities over that transition, after which the state has this `slope`,
    /// and over which the integrands fall by `integrand_drop`.
    pub(crate) fn apply_jumps(
        &mut self,
        carried: &[Carried],
        slope: &[f64],
        integrand_drop: &[f64],
    ) {
        self.stepper.apply_jumps(carried, slope, integrand_drop);
    }

    /// Makes `y` consistent and returns its slope, as a start would. The histories are left alone.
    pub(crate) fn slope_from(
        &mut self,
        host: &mut Calls<'_>,
        departure: Departure,
        y: &mut [f64],
    ) -> Result<Vec<f64>, Cause> {
        let context = &mut Context { host, model: &mut self.model, linear: &mut self.linear };
        self.stepper.slope_from(context, departure, y, &mut auditor(&mut self.monitor))
    }

    /// The response of a linear system at its present state to a jump of `M y` by `change`, over the tiny
    /// signed `instant` from `t`.
    pub(crate) fn respond(
        &mut self,
        host: &mut Calls<'_>,
        t: f64,
        change: &[f64],
        instant: f64,
    ) -> Result<Response, Cause> {
        self.stepper.weigh(host, &self.model)?;
        let state = self.stepper.tracks().state();
        let mut f = vec![0.0; change.len()];
        host.rhs(t, state.present(), &mut f);
        let point = Point { t, y: state.present(), f: &f, norm: state.norm() };
        let context = &mut Context { host, model: &mut self.model, linear: &mut self.linear };
        impulse_response(context, &point, change, instant)
    }
}

/// The audit of a start whose solve has failed.
fn auditor(
    monitor: &mut Monitor,
) -> impl FnMut(&mut Context<'_, '_>, &Point<'_>, [&mut [f64]; 3]) -> Result<bool, Cause> {
    |context, point, scratch| audit(context, monitor, point, End::Failed, scratch)
}

/// Makes a start consistent, for a method that has no monitor of its own.
#[cfg(feature = "internals")]
pub fn settle(
    start: &mut crate::start::Start<'_>,
    context: &mut Context<'_, '_>,
) -> Result<(), Cause> {
    context.linear.set_solves(crate::linear::Solves::Final);
    start.settle(context, &mut auditor(&mut Monitor::new())).map(drop)
}
