//! What the user chooses about a run.

use serde::{Deserialize, Serialize};

use crate::sensitivity::{ErrorControl, Sensitivity};
use crate::{Family, InputError, MethodSet};

/// A tolerance for all components or for each. Made from an `f64`, a `Vec`, an array or a slice.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Tolerance {
    /// One value for all components.
    All(f64),
    /// One value for each component.
    Each(Vec<f64>),
}

impl From<f64> for Tolerance {
    fn from(value: f64) -> Self {
        Self::All(value)
    }
}

impl From<Vec<f64>> for Tolerance {
    fn from(values: Vec<f64>) -> Self {
        Self::Each(values)
    }
}

impl From<&[f64]> for Tolerance {
    fn from(values: &[f64]) -> Self {
        Self::Each(values.to_vec())
    }
}

impl<const N: usize> From<[f64; N]> for Tolerance {
    fn from(values: [f64; N]) -> Self {
        Self::Each(values.to_vec())
    }
}

/// Which algorithm takes the steps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Form {
    /// Resamples the history when the step changes, and corrects a step whose defect is large.
    #[default]
    Robust,
    /// The paper's: variable-step coefficients, one solve an attempt, and by default its methods.
    /// It takes many times the steps when the stiff terms are nonlinear or depend on time. It checks
    /// no defect, so it misses an undeclared jump in `f`. It is for study, not for production.
    AsPublished,
}

/// How the systems with `M - gamma J` are solved.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum LinearSolver {
    /// Whichever solver does the least counted work for each unit of `t`, and none while the problem
    /// is not stiff. If the system has its own preconditioner or shifted solver, no other is built.
    #[default]
    Auto,
    /// Dense, banded or sparse LU. A factorisation is kept for as long as that saves work.
    Lu,
    /// The same LU, factorised anew on every step.
    DirectLu,
    /// Restarted GMRES, with the system's own preconditioner or shifted solver if it has one.
    Gmres {
        /// The most iterations between restarts; 30 is usual.
        restart: usize,
    },
    /// The Krylov solver of [`Auto`](Self::Auto), held to one preconditioner.
    Iterative(Preconditioner),
}

/// A preconditioner that is built from the Jacobian matrix.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Preconditioner {
    /// No preconditioner, and no matrix.
    None,
    /// The couplings at each grid point. Suits stiff chemistry with slow transport.
    BlockJacobi,
    /// Incomplete LU without fill. Suits advection and moderate diffusion.
    Ilu,
    /// Algebraic multigrid. Suits strong diffusion on large grids.
    Multigrid,
    /// A complete LU of an earlier step's matrix.
    Lu,
    /// hypre's BoomerAMG: algebraic multigrid over all ranks together. It needs the feature
    /// `hypre`, and MPI must have been started, also for one process.
    Hypre,
}

/// What to do with a state that breaks the algebraic equations of a DAE.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum InitialValues {
    /// Correct it, keeping `M y` fixed; see [`Solver::initial_correction`](crate::Solver::initial_correction).
    #[default]
    Correct,
    /// Fail with [`Cause::Inconsistent`](crate::Cause::Inconsistent).
    Refuse,
}

/// The states that [`solve`](crate::solve) keeps.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Output {
    /// The first and the last.
    #[default]
    Ends,
    /// The first, and that after every step and event.
    Steps,
    /// Those at these times, which must be in the order of the run.
    Times(Vec<f64>),
}

/// The settings of a [`Solver`](crate::Solver), which checks them when it is built.
#[derive(Clone, Debug)]
#[must_use]
pub struct Options {
    pub(crate) rtol: Tolerance,
    pub(crate) atol: Tolerance,
    pub(crate) family: Option<Family>,
    pub(crate) methods: Option<MethodSet>,
    pub(crate) form: Form,
    pub(crate) linear_solver: LinearSolver,
    pub(crate) max_order: Option<usize>,
    pub(crate) first_step: Option<f64>,
    pub(crate) min_step: f64,
    pub(crate) max_step: f64,
    pub(crate) max_steps: u64,
    pub(crate) stops: Vec<f64>,
    pub(crate) initial_values: InitialValues,
    pub(crate) output: Output,
    pub(crate) dense_output: bool,
    pub(crate) sensitivities: Vec<Sensitivity>,
    pub(crate) error_control: ErrorControl,
    pub(crate) integral_tolerances: Option<(Tolerance, Tolerance)>,
    pub(crate) estimates_error: bool,
    pub(crate) error_target: Option<f64>,
}

impl Default for Options {
    fn default() -> Self {
        Self::new()
    }
}

impl Options {
    /// The robust form, the solver's own choice of family and linear solver, `rtol = 1e-6` and `atol = 1e-9`.
    pub fn new() -> Self {
        Self {
            rtol: Tolerance::All(1e-6),
            atol: Tolerance::All(1e-9),
            family: None,
            methods: None,
            form: Form::Robust,
            linear_solver: LinearSolver::Auto,
            max_order: None,
            first_step: None,
            min_step: 0.0,
            max_step: f64::INFINITY,
            max_steps: 500_000,
            stops: Vec::new(),
            initial_values: InitialValues::Correct,
            output: Output::Ends,
            dense_output: false,
            sensitivities: Vec::new(),
            error_control: ErrorControl::All,
            integral_tolerances: None,
            estimates_error: false,
            error_target: None,
        }
    }

    /// Keeps each step's error below `atol + rtol |y|`, in the root mean square over components.
    pub fn tolerances(self, rtol: impl Into<Tolerance>, atol: impl Into<Tolerance>) -> Self {
        Self { rtol: rtol.into(), atol: atol.into(), ..self }
    }

    /// Uses this family's default methods, in place of any [`methods`](Self::methods) given before.
    pub fn family(self, family: Family) -> Self {
        Self { family: Some(family), methods: None, ..self }
    }

    /// Uses these methods, and their family.
    pub fn methods(self, methods: MethodSet) -> Self {
        Self { methods: Some(methods), ..self }
    }

    /// Chooses between the robust and the published algorithm.
    pub fn form(self, form: Form) -> Self {
        Self { form, ..self }
    }

    /// Chooses the linear solver.
    pub fn linear_solver(self, linear_solver: LinearSolver) -> Self {
        Self { linear_solver, ..self }
    }

    /// Limits the order. The default is the highest of the methods. Orders 1 and 2 are A-stable.
    pub fn max_order(self, order: usize) -> Self {
        Self { max_order: Some(order), ..self }
    }

    /// Tries this step size first, in place of an estimate. Sizes are positive in either direction.
    pub fn first_step(self, size: f64) -> Self {
        Self { first_step: Some(size), ..self }
    }

    /// Fails rather than take a smaller step, except to land on a stop time.
    pub fn min_step(self, size: f64) -> Self {
        Self { min_step: size, ..self }
    }

    /// Never takes a larger step, so that no pulse or pair of roots this long is stepped over.
    pub fn max_step(self, size: f64) -> Self {
        Self { max_step: size, ..self }
    }

    /// Limits the steps of one call that advances the solver. The default is 500,000.
    pub fn max_steps(self, count: u64) -> Self {
        Self { max_steps: count, ..self }
    }

    /// Times, in any order, on which a step must end. Until one is reached, no callback sees a
    /// time beyond it. Those outside the span are never reached.
    pub fn stops(self, times: impl IntoIterator<Item = f64>) -> Self {
        Self { stops: times.into_iter().collect(), ..self }
    }

    /// Chooses what happens to a state that breaks the algebraic equations.
    pub fn initial_values(self, initial_values: InitialValues) -> Self {
        Self { initial_values, ..self }
    }

    /// Chooses the states that [`solve`](crate::solve) keeps. A [`Solver`](crate::Solver) keeps none.
    pub fn output(self, output: Output) -> Self {
        Self { output, ..self }
    }

    /// Has [`solve`](crate::solve) keep every step's polynomial, for
    /// [`Solution::interpolate`](crate::Solution::interpolate). That takes up to seven states a step.
    pub fn dense_output(self) -> Self {
        Self { dense_output: true, ..self }
    }

    /// Carries these derivatives of the state along. Each is held to the state's tolerances, once it is
    /// multiplied by its parameter's scale.
    pub fn sensitivities(self, sensitivities: impl IntoIterator<Item = Sensitivity>) -> Self {
        Self { sensitivities: sensitivities.into_iter().collect(), ..self }
    }

    /// Chooses whether the errors of the sensitivities and the integrals limit the steps.
    pub fn error_control(self, error_control: ErrorControl) -> Self {
        Self { error_control, ..self }
    }

    /// The tolerances of the [integrals](crate::SystemExt::with_integrals). The default is the least
    /// `rtol` and the least `atol` of the state.
    pub fn integral_tolerances(
        self,
        rtol: impl Into<Tolerance>,
        atol: impl Into<Tolerance>,
    ) -> Self {
        Self { integral_tolerances: Some((rtol.into(), atol.into())), ..self }
    }

    /// Makes [`Solver::estimate_error`](crate::Solver::estimate_error) available, and has
    /// [`solve`](crate::solve) estimate the error at each output. That more than doubles the work and
    /// the memory.
    pub fn estimate_error(self) -> Self {
        Self { estimates_error: true, ..self }
    }

    /// Has [`solve`](crate::solve) tighten the tolerances and run again, until the estimate of
    /// `|error| / (atol / rtol + |y|)` is below `target` in every component at every output.
    pub fn error_target(self, target: f64) -> Self {
        Self { error_target: Some(target), ..self.estimate_error() }
    }

    /// The same with all tolerances times a factor.
    pub(crate) fn tightened(self, factor: f64) -> Self {
        let integrals = self.integral_tolerances.as_ref();
        let integral_tolerances =
            integrals.map(|(rtol, atol)| (rtol.times(factor), atol.times(factor)));
        Self {
            rtol: self.rtol.times(factor),
            atol: self.atol.times(factor),
            integral_tolerances,
            ..self
        }
    }

    pub(crate) fn tolerances_of_integrals(&self) -> (Tolerance, Tolerance) {
        self.integral_tolerances.clone().unwrap_or_else(|| {
            let rtol = self.rtol.least().unwrap_or(0.0);
            (rtol.into(), self.atol.least().unwrap_or(1e-3 * rtol).into())
        })
    }

    pub(crate) fn method_set(&self) -> MethodSet {
        self.methods.clone().unwrap_or_else(|| match self.form {
            Form::Robust => MethodSet::recommended(self.family.unwrap_or(Family::LimmW)),
            Form::AsPublished => MethodSet::published(self.family.unwrap_or(Family::Limm)),
        })
    }

    /// The methods of this fingerprint, if a run with these options may go on with them.
    pub(crate) fn methods_with(&self, fingerprint: u64) -> Option<MethodSet> {
        let is_free = self.family.is_none() && self.methods.is_none() && self.form == Form::Robust;
        let other = is_free.then(|| MethodSet::recommended(Family::Limm));
        [self.method_set()].into_iter().chain(other).find(|set| set.fingerprint() == fingerprint)
    }

    pub(crate) fn highest_order(&self) -> usize {
        self.max_order.unwrap_or_else(|| self.method_set().max_order())
    }

    /// What every rank must have chosen alike: all but the tolerances and the sensitivities' initial values.
    pub(crate) fn shared_part(&self) -> String {
        let shared = |it: &Sensitivity| Sensitivity { parameter: it.parameter, initial: None };
        let sensitivities = self.sensitivities.iter().map(shared);
        format!("{:?}", self.clone().tolerances(0.0, 0.0).sensitivities(sensitivities))
    }

    pub(crate) fn check(&self) -> Result<(), InputError> {
        let require = |holds: bool, name, value, requirement| {
            holds.then_some(()).ok_or(InputError::Range { name, value, requirement })
        };
        let (order, min, max) = (self.highest_order(), self.min_step, self.max_step);
        let known = (1..=self.method_set().max_order()).contains(&order);
        require(known, "max_order", order as f64, "from 1 to the highest order of the methods")?;
        require(max > 0.0, "max_step", max, "positive")?;
        require(
            min.is_finite() && (0.0..=max).contains(&min),
            "min_step",
            min,
            "from 0 to max_step",
        )?;
        if let Some(size) = self.first_step {
            require(size > 0.0 && size.is_finite(), "first_step", size, "positive and finite")?;
        }
        require(self.max_steps > 0, "max_steps", 0.0, "at least 1")?;
        require(
            self.linear_solver != LinearSolver::Gmres { restart: 0 },
            "restart",
            0.0,
            "at least 1",
        )?;
        if let Some(target) = self.error_target {
            require(
                target > 0.0 && target.is_finite(),
                "error_target",
                target,
                "positive and finite",
            )?;
        }
        crate::state::check_finite("the stop times", &self.stops)
    }
}
