//! What has been chosen, as the rest of the library reads it.

use super::{ErrorControl, Form, InitialValues, LinearSolver, Output, Sensitivity, Tolerance};
use crate::validate::check_finite;
use crate::{Family, InputError, MethodSet};

/// The content of [`Options`](crate::Options), which lends it only for reading.
#[derive(Clone, Debug)]
pub(crate) struct Settings {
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
    /// Empty if there is none.
    pub(crate) initial_slope: Vec<f64>,
    pub(crate) output: Output,
    pub(crate) dense_output: bool,
    pub(crate) sensitivities: Vec<Sensitivity>,
    pub(crate) error_control: ErrorControl,
    pub(crate) integral_tolerances: Option<(Tolerance, Tolerance)>,
    pub(crate) estimates_error: bool,
    pub(crate) error_target: Option<f64>,
}

impl Default for Settings {
    fn default() -> Self {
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
            initial_slope: Vec::new(),
            output: Output::Ends,
            dense_output: false,
            sensitivities: Vec::new(),
            error_control: ErrorControl::All,
            integral_tolerances: None,
            estimates_error: false,
            error_target: None,
        }
    }
}

impl Settings {
    /// The tolerances of the integrals while the state has these.
    pub(crate) fn tolerances_of_integrals(
        &self,
        rtol: &Tolerance,
        atol: &Tolerance,
    ) -> (Tolerance, Tolerance) {
        self.integral_tolerances.clone().unwrap_or_else(|| {
            let rtol = rtol.least().unwrap_or(0.0);
            (rtol.into(), atol.least().unwrap_or(1e-3 * rtol).into())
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

    pub(crate) fn check(&self) -> Result<(), InputError> {
        let require = |holds: bool, name, value, requirement| {
            holds.then_some(()).ok_or(InputError::Range { name, value, requirement })
        };
        let Self { min_step: min, max_step: max, .. } = *self;
        let order = self.highest_order();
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
        check_finite("the stop times", &self.stops)
    }
}
