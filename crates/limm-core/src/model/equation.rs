//! The kind of equation, which alone knows how `M` enters a step.
//!
//! A step of the implicit method corrects a base state by `z`. With `known` the part that the history
//! gives, its defect is
//!
//! ```text
//! y' = f           known - z + gamma f
//! M y' = f         known - M z + gamma f
//! M(t, y) y' = f   gamma f - M (z - known)
//! ```

use limm_linalg::kernels::{apply, parts, squares, sweep, update};
use limm_linalg::{Pattern, SparseMatrix};

use super::mass::MassMatrix;
use super::parameters::Parameters;
use super::structure::{Derivatives, Distrust, Structure};
use super::variation::{Direction, Variation};
use crate::constraints::Constraints;
use crate::host::Calls;
use crate::point::Place;
use crate::{Cause, Error, InputError, Mass, Tolerance};

#[derive(Debug)]
enum Kind {
    Ode,
    ConstantMass(MassMatrix),
    VaryingMass(MassMatrix),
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
}

/// The equation of one step, at one trial state.
#[derive(Clone, Copy, Debug)]
pub(crate) struct StepEquation<'a> {
    pub(crate) gamma: f64,
    pub(crate) known: &'a [f64],
    pub(crate) z: &'a [f64],
}

/// What a run has learnt about its system.
#[derive(Clone, Debug, Default)]
pub(crate) struct ModelMemory {
    pub(crate) distrust: Option<Distrust>,
    /// The detected pattern of a varying mass operator.
    pub(crate) mass_pattern: Option<Pattern>,
}

/// A system's equation, and all else that is derived from its description.
#[derive(Debug)]
pub struct Model {
    kind: Kind,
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
        let has_mass = !matches!(host.description().mass, Mass::Identity);
        let is_usable = match atol {
            Tolerance::Each(values) => has_mass && values.len() == host.size(),
            Tolerance::All(_) => true,
        };
        let structure = Structure::new(host)?;
        let mut model = Self {
            kind: Kind::Ode,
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
        self.kind = if mass.varies() { Kind::VaryingMass(mass) } else { Kind::ConstantMass(mass) };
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
        }
    }

    /// Goes on from this memory in place of its own.
    pub(crate) fn recall(&mut self, memory: &ModelMemory) {
        self.structure.set_distrust(memory.distrust);
        if let Kind::VaryingMass(mass) = &mut self.kind {
            mass.set_detected_pattern(memory.mass_pattern.as_ref());
        }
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

    /// `M`, unless it is the identity.
    pub(crate) fn mass(&self) -> Option<&MassMatrix> {
        match &self.kind {
            Kind::Ode => None,
            Kind::ConstantMass(mass) | Kind::VaryingMass(mass) => Some(mass),
        }
    }

    /// Whether `M` is the identity.
    pub fn is_ode(&self) -> bool {
        matches!(self.kind, Kind::Ode)
    }

    /// The reciprocals of the entries of `M`, if that is constant, regular and diagonal.
    pub(crate) fn inverse_mass(&self) -> Option<&[f64]> {
        self.mass()?.inverse()
    }

    /// Whether `y'` follows from `f` without a solve, since `M` is the identity or such a diagonal.
    pub(crate) fn has_explicit_form(&self) -> bool {
        self.is_ode() || self.inverse_mass().is_some()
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

    /// Whether a small residual fails to imply a small error, as with a singular `M`.
    pub fn is_algebraic(&self) -> bool {
        self.mass().is_some_and(|mass| mass.magnification().is_none())
    }

    pub(crate) fn slopes(&self) -> Slopes {
        match self.kind {
            Kind::Ode => Slopes::OfOde,
            Kind::ConstantMass(_) => Slopes::TimesMass,
            Kind::VaryingMass(_) => Slopes::OfState,
        }
    }

    /// Refuses an equation whose history holds no values of `f`, for a method that rests on them.
    pub(crate) fn require_constant_mass(
        &self,
        what: &'static str,
        remedy: &'static str,
    ) -> Result<(), InputError> {
        match self.kind {
            Kind::Ode | Kind::ConstantMass(_) => Ok(()),
            Kind::VaryingMass(_) => Err(InputError::Unsupported { what, remedy }),
        }
    }

    /// Whether `M - gamma J` changes only with `gamma`.
    pub(crate) fn has_constant_matrices(&self) -> bool {
        self.derivatives().is_constant && !matches!(self.kind, Kind::VaryingMass(_))
    }

    /// The entries of `M`, unless it is the identity.
    pub(crate) fn mass_entries(
        &mut self,
        host: &mut Calls<'_>,
    ) -> Result<Option<&SparseMatrix>, Cause> {
        match &mut self.kind {
            Kind::Ode => Ok(None),
            Kind::ConstantMass(mass) | Kind::VaryingMass(mass) => mass.entries(host).map(Some),
        }
    }

    /// The same, if they may differ from those of an earlier call.
    pub(crate) fn changed_mass_entries(
        &mut self,
        host: &mut Calls<'_>,
    ) -> Result<Option<&SparseMatrix>, Cause> {
        match &mut self.kind {
            Kind::Ode | Kind::ConstantMass(_) => Ok(None),
            Kind::VaryingMass(mass) => mass.entries(host).map(Some),
        }
    }

    /// Whether `M` has gained entries since its pattern was detected. That is then forgotten.
    pub(crate) fn mass_has_outgrown_pattern(
        &mut self,
        host: &mut Calls<'_>,
        [first, second]: [&mut [f64]; 2],
    ) -> bool {
        let Kind::VaryingMass(mass) = &mut self.kind else { return false };
        mass.has_outgrown_pattern(host, [first, second, &mut self.spare])
    }

    /// Writes `f` at a trial state, and makes `M` that of the same place.
    pub(crate) fn evaluate(&mut self, host: &mut Calls<'_>, place: Place<'_>, f: &mut [f64]) {
        host.rhs(place.t, place.y, f);
        if let Kind::VaryingMass(mass) = &mut self.kind {
            mass.move_to(host, place);
        }
    }

    /// The same, and measures the rows of `M` there.
    pub(crate) fn evaluate_and_measure(
        &mut self,
        host: &mut Calls<'_>,
        place: Place<'_>,
        f: &mut [f64],
    ) {
        self.evaluate(host, place, f);
        if let Kind::VaryingMass(mass) = &mut self.kind {
            mass.measure_rows(host, &mut self.spare);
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
        match self.kind {
            Kind::Ode | Kind::ConstantMass(_) => slope,
            Kind::VaryingMass(_) => {
                self.evaluate_and_measure(host, place, spare);
                spare
            }
        }
    }

    /// Turns `f` at a start, where the state has this derivative, into what the history holds.
    pub(crate) fn slope_at_start(&self, derivative: &[f64], f: &mut [f64]) {
        if let Kind::VaryingMass(_) = self.kind {
            f.copy_from_slice(derivative);
        }
    }

    /// The same at the end of a step, whose equation has been solved.
    pub(crate) fn slope_after_step(&self, equation: StepEquation<'_>, f: &mut [f64]) {
        if let Kind::VaryingMass(_) = self.kind {
            let StepEquation { gamma, known, z } = equation;
            update(f, [z, known], |_, [z, known]| (z - known) / gamma);
        }
    }

    /// Writes the defect of a step at whose trial state the right-hand side is `f`. Returns this
    /// rank's sum of its weighted squares.
    pub(crate) fn defect(
        &mut self,
        host: &mut Calls<'_>,
        StepEquation { gamma, known, z }: StepEquation<'_>,
        f: &[f64],
        weights: &[f64],
        out: &mut [f64],
    ) -> f64 {
        match &self.kind {
            Kind::Ode => {}
            Kind::ConstantMass(mass) => mass.apply(host, z, out),
            Kind::VaryingMass(mass) => {
                update(&mut self.spare, [z, known], |_, [z, known]| z - known);
                mass.apply(host, &self.spare, out);
            }
        }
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
                    Slopes::TimesMass => {
                        apply(defect, [known, f], |mass_z, [known, f]| known - mass_z + gamma * f);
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
        let mass_x = match &self.kind {
            Kind::Ode => x,
            Kind::ConstantMass(mass) | Kind::VaryingMass(mass) => {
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
        let Kind::VaryingMass(mass) = &mut self.kind else { return };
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
