//! The kind of equation, which alone knows how `M` enters a step.
//!
//! A step of the implicit method corrects a base state by `z`. With `known` the part that the history
//! gives, its defect is
//!
//! ```text
//! y' = f           known - z + gamma f
//! M y' = f         known - M z + gamma f
//! M(t, y) y' = f   gamma f - M (z - known)
//! q(t, y)' = f     known - (q - q_n) + gamma f
//! F(t, y, y') = 0  gamma f,  where f = -F(t, y, (z - known) / gamma)
//! ```
//!
//! In the last two, `M` is `dq/dy` or `dF/dy'`. It is no part of the defect, and only serves the solves.

use limm_linalg::kernels::{apply, parts, squares, sweep, update};
use limm_linalg::{Pattern, SparseMatrix};

use super::mass::{AlgebraicPart, MassMatrix};
use super::parameters::Parameters;
use super::structure::{Derivatives, Distrust, Structure};
use super::variation::{Direction, Variation};
use crate::constraints::Constraints;
use crate::derivatives::rate_of;
use crate::host::Calls;
use crate::point::{Place, Point};
use crate::{Cause, EquationForm, Error, InputError, Mass, TimeDependence, Tolerance};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Ode,
    ConstantMass,
    VaryingMass,
    Conservative,
    Implicit,
}

/// What a history holds beside the states.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Slopes {
    /// `y'`, which is `f`.
    OfOde,
    /// `f`, which is `M y'`. So `M` must multiply the terms with past states.
    TimesMass,
    /// `y'`. Past values of `f` would each belong to another `M`.
    OfState,
    /// `f`, which is `q'`. The history holds `q` too.
    OfStorage,
}

/// The equation of one step, at one trial state.
#[derive(Clone, Copy, Debug)]
pub(crate) struct StepEquation<'a> {
    pub(crate) gamma: f64,
    pub(crate) known: &'a [f64],
    pub(crate) z: &'a [f64],
}

/// The stored amounts at a trial state, and at the point before. They are empty unless the form is
/// conservative.
#[derive(Debug)]
pub(crate) struct Amounts<'a> {
    pub(crate) trial: &'a mut [f64],
    pub(crate) previous: &'a [f64],
}

/// The unknowns of index 2.
#[derive(Clone, Debug, Default)]
pub(crate) struct IndexTwo {
    pub(crate) components: Vec<u32>,
    /// Whether any rank has some.
    pub(crate) exists: bool,
}

/// What a run has learnt about its system.
#[derive(Clone, Debug, Default)]
pub(crate) struct ModelMemory {
    pub(crate) distrust: Option<Distrust>,
    /// The detected pattern of a varying mass matrix.
    pub(crate) mass_pattern: Option<Pattern>,
    pub(crate) index_two: IndexTwo,
}

/// A system's equation, and all else that is derived from its description.
#[derive(Debug)]
pub struct Model {
    kind: Kind,
    /// Absent for an ODE.
    mass: Option<MassMatrix>,
    index_two: IndexTwo,
    structure: Structure,
    /// Present if anything is differentiated by them.
    parameters: Option<Parameters>,
    /// What shows the units of the unknowns to the analysis of `M`.
    atol: Tolerance,
    /// Whether the system may have changed since it was read.
    is_stale: bool,
    /// Empty for an ODE.
    spare: Vec<f64>,
}

impl Model {
    /// Reads the host's system, for a run that starts at `t`.
    pub fn new(host: &mut Calls<'_>, t: f64) -> Result<Self, Error> {
        Self::in_units(host, t, &Tolerance::All(1.0))
    }

    /// The same, where these absolute tolerances show the units of the unknowns.
    pub(crate) fn in_units(host: &mut Calls<'_>, t: f64, atol: &Tolerance) -> Result<Self, Error> {
        let has_mass = !matches!(host.description().mass, Mass::Identity)
            || host.description().form != EquationForm::Mass;
        let is_usable = match atol {
            Tolerance::Each(values) => has_mass && values.len() == host.size(),
            Tolerance::All(_) => true,
        };
        let structure = Structure::new(host)?;
        let mut model = Self {
            kind: Kind::Ode,
            mass: None,
            index_two: IndexTwo::default(),
            structure,
            parameters: None,
            atol: if is_usable { atol.clone() } else { Tolerance::All(1.0) },
            is_stale: false,
            spare: Vec::new(),
        };
        model.read_mass(host).map_err(|cause| Error::at(t, cause))?;
        Ok(model)
    }

    /// Reads the parameters too, from now on.
    pub(crate) fn read_parameters(&mut self, host: &mut Calls<'_>, t: f64) -> Result<(), Error> {
        if !self.parameters.as_ref().is_some_and(|own| own.are_current(host)) {
            let parameters = Parameters::new(host)?;
            host.check().map_err(|cause| Error::at(t, cause))?;
            self.parameters = Some(parameters);
        }
        Ok(())
    }

    /// Tells whether the matrix has changed on any rank.
    fn read_mass(&mut self, host: &mut Calls<'_>) -> Result<bool, Cause> {
        let Some(mut mass) = MassMatrix::read(host)? else { return Ok(false) };
        let is_same = self.mass().is_some_and(|old| mass.is_same_as(old));
        if !host.any(!is_same) {
            return Ok(false);
        }
        mass.analyse(host, &self.atol)?;
        self.kind = match host.description().form {
            EquationForm::Conservative => Kind::Conservative,
            EquationForm::Implicit => Kind::Implicit,
            EquationForm::Mass if mass.varies() => Kind::VaryingMass,
            EquationForm::Mass => Kind::ConstantMass,
        };
        self.mass = Some(mass);
        self.spare.resize(host.size(), 0.0);
        Ok(true)
    }

    /// Notes that the system may change before it is next used.
    pub(crate) fn mark_stale(&mut self) {
        self.is_stale = true;
    }

    pub(crate) fn is_stale(&self) -> bool {
        self.is_stale
    }

    /// Reads again all that the system can change. Tells whether `M` is another. After a failure at
    /// time `t` the model is still stale.
    pub(crate) fn refresh(&mut self, host: &mut Calls<'_>, t: f64) -> Result<bool, Error> {
        self.is_stale = true;
        host.reread_description()?;
        self.structure.reread_constraints(host);
        if self.parameters.is_some() {
            self.read_parameters(host, t)?;
        }
        let has_new_mass = self.read_mass(host).map_err(|cause| Error::at(t, cause))?;
        self.is_stale = false;
        Ok(has_new_mass)
    }

    /// Takes the pattern that the system has now, and trusts all its derivatives anew.
    pub(crate) fn reread_pattern(&mut self, host: &Calls<'_>) -> Result<(), InputError> {
        self.structure.reread_pattern(host)
    }

    pub(crate) fn memory(&self) -> ModelMemory {
        ModelMemory {
            distrust: self.structure.distrust(),
            mass_pattern: self.mass().and_then(MassMatrix::detected_pattern),
            index_two: self.index_two.clone(),
        }
    }

    /// Goes on from this memory in place of its own.
    pub(crate) fn recall(&mut self, memory: &ModelMemory) {
        self.structure.set_distrust(memory.distrust);
        self.index_two = memory.index_two.clone();
        self.index_two.components.retain(|&i| (i as usize) < self.spare.len());
        self.mass.iter_mut().for_each(|it| it.set_detected_pattern(memory.mass_pattern.as_ref()));
        self.forget_values();
    }

    /// Has what follows depend on no earlier value of a varying `M`.
    pub(crate) fn forget_values(&mut self) {
        self.mass.iter_mut().for_each(MassMatrix::forget_values);
    }

    /// Adds to what has been found wrong.
    pub(crate) fn add_distrust(&mut self, found: Distrust) {
        let known = self.structure.distrust().unwrap_or_default();
        self.structure.set_distrust(Some(Distrust {
            values: known.values || found.values,
            pattern: known.pattern || found.pattern,
            product: known.product || found.product,
            mismatch: known.mismatch.or(found.mismatch),
        }));
    }

    pub(crate) fn structure(&self) -> &Structure {
        &self.structure
    }

    /// The derivatives that are trusted.
    pub(crate) fn derivatives(&self) -> Derivatives {
        self.structure.derivatives()
    }

    pub(crate) fn constraints(&self) -> &Constraints {
        self.structure.constraints()
    }

    /// There are none unless they have been [read](Self::read_parameters).
    pub(crate) fn parameters(&self) -> &Parameters {
        self.parameters.as_ref().unwrap_or(Parameters::none())
    }

    pub(crate) fn kind(&self) -> Kind {
        self.kind
    }

    /// `M`, unless it is the identity.
    pub(crate) fn mass(&self) -> Option<&MassMatrix> {
        self.mass.as_ref()
    }

    /// Whether `M` is the identity.
    pub fn is_ode(&self) -> bool {
        self.kind == Kind::Ode
    }

    pub(crate) fn mass_varies(&self) -> bool {
        self.mass().is_some_and(MassMatrix::varies)
    }

    /// Whether `M` is a derivative of the equations, which like the Jacobian need not be up to date.
    pub(crate) fn mass_is_derivative(&self) -> bool {
        matches!(self.kind, Kind::Conservative | Kind::Implicit)
    }

    /// The reciprocals of the entries of `M`, if that is regular and diagonal.
    fn inverse_mass(&self) -> Option<&[f64]> {
        self.mass().filter(|_| !self.mass_is_derivative())?.inverse()
    }

    /// The same, if it is also constant.
    pub(crate) fn constant_inverse_mass(&self) -> Option<&[f64]> {
        self.inverse_mass().filter(|_| self.kind == Kind::ConstantMass)
    }

    /// Whether `y'` follows from `f` without a solve, since `M` is the identity or such a diagonal.
    pub(crate) fn has_explicit_form(&self) -> bool {
        self.is_ode() || self.inverse_mass().is_some()
    }

    /// Whether that holds, or will unless an entry of a varying diagonal is zero.
    pub(crate) fn may_have_explicit_form(&self) -> bool {
        match self.kind {
            Kind::VaryingMass => self.mass().is_some_and(MassMatrix::is_given_as_diagonal),
            _ => self.has_explicit_form(),
        }
    }

    /// Whether `M` is a constant diagonal with zeros.
    pub(crate) fn is_semi_explicit(&self) -> bool {
        self.kind == Kind::ConstantMass
            && self.mass().is_some_and(|mass| mass.is_diagonal() && mass.zero_rows() > 0)
    }

    /// Multiplies by the inverse of `M`, for an equation that has an explicit form.
    pub(crate) fn divide_by_mass(&self, v: &mut [f64]) {
        if let Some(inverse) = self.inverse_mass() {
            update(v, [inverse], |v, [inverse]| v * inverse);
        }
    }

    /// Undoes that.
    pub(crate) fn multiply_by_mass(&self, v: &mut [f64]) {
        if let Some(inverse) = self.inverse_mass() {
            update(v, [inverse], |v, [inverse]| v / inverse);
        }
    }

    /// Where the algebraic equations are, as of the latest measure of `M`.
    pub(crate) fn algebraic_part(&self) -> AlgebraicPart {
        self.mass().map_or(AlgebraicPart::None, MassMatrix::algebraic_part)
    }

    /// Whether there are algebraic equations, or an equation may turn into one at any step.
    pub fn is_algebraic(&self) -> bool {
        self.mass_is_derivative() || self.algebraic_part() != AlgebraicPart::None
    }

    /// The same at any time of a run.
    pub(crate) fn may_be_algebraic(&self) -> bool {
        self.mass_varies() || self.is_algebraic()
    }

    /// Whether a small defect, once its rows are weighed, implies a small error.
    pub(crate) fn defect_bounds_error(&self) -> bool {
        self.algebraic_part() != AlgebraicPart::Hidden
    }

    pub(crate) fn index_two(&self) -> &IndexTwo {
        &self.index_two
    }

    pub(crate) fn set_index_two(&mut self, index_two: IndexTwo) {
        self.index_two = index_two;
    }

    pub(crate) fn slopes(&self) -> Slopes {
        match self.kind {
            Kind::Ode => Slopes::OfOde,
            Kind::ConstantMass => Slopes::TimesMass,
            Kind::VaryingMass | Kind::Implicit => Slopes::OfState,
            Kind::Conservative => Slopes::OfStorage,
        }
    }

    /// Refuses any equation but `M y' = f` with a constant `M`, for a method that rests on that.
    pub(crate) fn require_constant_mass(
        &self,
        what: &'static str,
        remedy: &'static str,
    ) -> Result<(), InputError> {
        match self.kind {
            Kind::Ode | Kind::ConstantMass => Ok(()),
            _ => Err(InputError::Unsupported { what, remedy }),
        }
    }

    /// Whether `M - gamma J` changes only with `gamma`.
    pub(crate) fn has_constant_matrices(&self) -> bool {
        self.derivatives().is_constant && !self.mass_varies()
    }

    /// The entries of `M`, unless it is the identity.
    pub(crate) fn mass_entries(
        &mut self,
        host: &mut Calls<'_>,
    ) -> Result<Option<&SparseMatrix>, Cause> {
        self.mass.as_mut().map(|mass| mass.entries(host)).transpose()
    }

    /// The same, if they may differ from those of an earlier call.
    pub(crate) fn changed_mass_entries(
        &mut self,
        host: &mut Calls<'_>,
    ) -> Result<Option<&SparseMatrix>, Cause> {
        if self.mass_varies() { self.mass_entries(host) } else { Ok(None) }
    }

    /// Whether `M` has gained entries since its pattern was detected. The pattern then changes.
    pub(crate) fn mass_has_outgrown_pattern(
        &mut self,
        host: &mut Calls<'_>,
        [first, second]: [&mut [f64]; 2],
    ) -> bool {
        let Some(mass) = &mut self.mass else { return false };
        mass.has_outgrown_pattern(host, [first, second, &mut self.spare])
    }

    /// Writes `f` at a place, to which an `M` that is part of the equation moves too.
    pub(crate) fn evaluate(&mut self, host: &mut Calls<'_>, place: Place<'_>, f: &mut [f64]) {
        host.rhs(place.t, place.y, f);
        if let (Kind::VaryingMass, Some(mass)) = (self.kind, &mut self.mass) {
            mass.move_to(host, place);
        }
    }

    /// The same where the state has this derivative in time.
    pub(crate) fn evaluate_at_slope(
        &mut self,
        host: &mut Calls<'_>,
        place: Place<'_>,
        slope: &[f64],
        f: &mut [f64],
    ) {
        if self.kind == Kind::Implicit {
            host.slope_mut().copy_from_slice(slope);
        }
        self.evaluate(host, place, f);
    }

    /// The same at the trial state of a step. It also writes the stored amounts, if there are any.
    pub(crate) fn evaluate_trial(
        &mut self,
        host: &mut Calls<'_>,
        place: Place<'_>,
        equation: StepEquation<'_>,
        f: &mut [f64],
        amounts: &mut [f64],
    ) {
        match self.kind {
            Kind::Implicit => self.slope_after_step(equation, host.slope_mut()),
            Kind::Conservative => host.storage(place.t, place.y, amounts),
            Kind::Ode | Kind::ConstantMass | Kind::VaryingMass => {}
        }
        self.evaluate(host, place, f);
    }

    /// Takes a varying `M` at the point that was evaluated last, for steps of about this `gamma`, and
    /// finds out where it is singular.
    pub(crate) fn measure_mass(
        &mut self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        gamma: f64,
    ) -> Result<(), Cause> {
        let is_derivative = self.mass_is_derivative();
        let Some(mass) = self.mass.as_mut().filter(|mass| mass.varies()) else { return Ok(()) };
        if is_derivative {
            mass.move_to(host, point.place());
        }
        mass.measure(host, point, gamma, &self.atol, &mut self.spare)
    }

    /// Whether `M` must be measured before a step can be taken.
    pub(crate) fn awaits_measure(&self) -> bool {
        self.mass().is_some_and(|mass| !mass.is_measured())
    }

    /// Writes what `M y'` must be at a point, where the scale of time is this.
    pub(crate) fn write_rate(
        &mut self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        time_scale: f64,
        out: &mut [f64],
    ) {
        match self.kind {
            Kind::Implicit => {
                self.spare.copy_from_slice(host.slope());
                self.mass_product(host, &self.spare, out);
                update(out, [point.f], |inertia, [f]| f + inertia);
            }
            Kind::Conservative if host.description().time != TimeDependence::Autonomous => {
                let mut q = vec![0.0; out.len()];
                host.storage(point.t, point.y, &mut q);
                let function = &mut Calls::storage;
                rate_of(host, function, point.place(), &q, time_scale, [out, &mut self.spare]);
                update(out, [point.f], |by_time, [f]| f - by_time);
            }
            _ => out.copy_from_slice(point.f),
        }
    }

    /// `f` at a point of a history, which holds this `slope` there. It may be written to `spare`.
    pub(crate) fn f_at_past_point<'a>(
        &mut self,
        host: &mut Calls<'_>,
        place: Place<'_>,
        slope: &'a [f64],
        spare: &'a mut [f64],
    ) -> &'a [f64] {
        if self.slopes() != Slopes::OfState {
            return slope;
        }
        self.evaluate_at_slope(host, place, slope, spare);
        spare
    }

    /// Turns `f` at a start, where the state has this derivative, into what the history holds.
    pub(crate) fn slope_at_start(&self, derivative: &[f64], f: &mut [f64]) {
        if self.slopes() == Slopes::OfState {
            f.copy_from_slice(derivative);
        }
    }

    /// The same at the end of a step, whose equation has been solved.
    pub(crate) fn slope_after_step(&self, equation: StepEquation<'_>, f: &mut [f64]) {
        if self.slopes() == Slopes::OfState {
            let StepEquation { gamma, known, z } = equation;
            update(f, [z, known], |_, [z, known]| (z - known) / gamma);
        }
    }

    /// Writes the `f` that solves the equation of a step, at whose end `f` has not been called.
    pub(crate) fn infer_f(&self, host: &mut Calls<'_>, equation: StepEquation<'_>, f: &mut [f64]) {
        if self.slopes() == Slopes::TimesMass {
            self.mass_product(host, equation.z, f);
            update(f, [equation.known], |inertia, [known]| (inertia - known) / equation.gamma);
        }
    }

    /// Writes the term of a step's defect that holds `M` or `q`. An ODE has none.
    pub(crate) fn inertia(
        &mut self,
        host: &mut Calls<'_>,
        StepEquation { known, z, .. }: StepEquation<'_>,
        Amounts { trial, previous }: Amounts<'_>,
        out: &mut [f64],
    ) {
        match self.kind {
            Kind::Ode => {}
            Kind::ConstantMass => self.mass_product(host, z, out),
            Kind::VaryingMass => {
                update(&mut self.spare, [z, known], |_, [z, known]| z - known);
                self.mass_product(host, &self.spare, out);
            }
            Kind::Conservative => update(out, [trial, previous], |_, [q, earlier]| q - earlier),
            Kind::Implicit => out.fill(0.0),
        }
    }

    /// Turns that term into the defect, where the right-hand side at the trial state is `f`. Returns this
    /// rank's sum of its weighted squares.
    pub(crate) fn defect(
        &self,
        StepEquation { gamma, known, z }: StepEquation<'_>,
        f: &[f64],
        weights: &[f64],
        out: &mut [f64],
    ) -> f64 {
        let slopes = self.slopes();
        let [sum] = sweep(
            f.len(),
            [out],
            #[inline(always)]
            |range, [defect]| {
                let [known, z, f, w] = parts([known, z, f, weights], &range);
                match slopes {
                    Slopes::OfOde => {
                        apply(defect, [known, z, f], |_, [known, z, f]| known - z + gamma * f);
                    }
                    Slopes::TimesMass | Slopes::OfStorage => {
                        apply(defect, [known, f], |inertia, [known, f]| {
                            known - inertia + gamma * f
                        });
                    }
                    Slopes::OfState => apply(defect, [f], |inertia, [f]| gamma * f - inertia),
                }
                [squares(defect, w)]
            },
        );
        sum
    }

    /// Writes `M v`.
    pub fn mass_product(&self, host: &mut Calls<'_>, v: &[f64], out: &mut [f64]) {
        match self.mass() {
            Some(mass) => mass.apply(host, v, out),
            None => out.copy_from_slice(v),
        }
    }

    /// Turns the product `A x` into `(M - gamma A) x`.
    pub(crate) fn shift_product(
        &mut self,
        host: &mut Calls<'_>,
        gamma: f64,
        x: &[f64],
        product: &mut [f64],
    ) {
        let mass_x = match &self.mass {
            None => x,
            Some(mass) => {
                mass.apply(host, x, &mut self.spare);
                &self.spare
            }
        };
        update(product, [mass_x], |ax, [mx]| mx - gamma * ax);
    }

    /// Takes off `sum` the derivative of `M` in a direction, times the state's `derivative` in time.
    pub(super) fn subtract_mass_variation(
        &mut self,
        host: &mut Calls<'_>,
        variation: &mut Variation,
        place: Place<'_>,
        derivative: &[f64],
        direction: Direction<'_>,
        sum: &mut [f64],
    ) {
        let (Kind::VaryingMass, Some(mass)) = (self.kind, &mut self.mass) else { return };
        let parameters = self.parameters.as_ref().unwrap_or(Parameters::none());
        let minus_inertia = &mut |host: &mut Calls<'_>, t, y: &[f64], out: &mut [f64]| {
            mass.move_to(host, Place { t, y });
            mass.apply(host, derivative, out);
            update(out, [], |inertia, []| -inertia);
        };
        variation.add(host, parameters, minus_inertia, place, direction, sum);
        mass.move_to(host, place);
    }
}
