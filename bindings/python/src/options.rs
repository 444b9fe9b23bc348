//! The package's settings as the core's options.

use limm_core::sensitivity::{ErrorControl, Sensitivity};
use limm_core::{Family, LinearSolver, Options, Preconditioner, Tolerance};
use numpy::PyReadonlyArray1;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

const LINEAR_SOLVERS: [(&str, LinearSolver); 6] = [
    ("auto", LinearSolver::Auto),
    ("lu", LinearSolver::Lu),
    ("gmres", LinearSolver::Gmres { restart: 30 }),
    ("block-jacobi", LinearSolver::Iterative(Preconditioner::BlockJacobi)),
    ("ilu", LinearSolver::Iterative(Preconditioner::Ilu)),
    ("multigrid", LinearSolver::Iterative(Preconditioner::Multigrid)),
];

const FAMILIES: [(&str, Family); 2] = [("limm-w", Family::LimmW), ("limm", Family::Limm)];

const ERROR_CONTROLS: [(&str, ErrorControl); 2] =
    [("all", ErrorControl::All), ("state", ErrorControl::State)];

/// One value for all components, or one for each.
pub(crate) fn tolerance(values: &PyReadonlyArray1<'_, f64>) -> PyResult<Tolerance> {
    Ok(match values.as_slice()? {
        &[all] => all.into(),
        each => each.into(),
    })
}

/// What is `None` keeps the core's default.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub(crate) struct Settings<'py> {
    rtol: PyReadonlyArray1<'py, f64>,
    atol: PyReadonlyArray1<'py, f64>,
    stops: Vec<f64>,
    initial_slope: Option<PyReadonlyArray1<'py, f64>>,
    first_step: Option<f64>,
    min_step: Option<f64>,
    max_step: Option<f64>,
    max_steps: Option<u64>,
    max_order: Option<usize>,
    linear_solver: Option<String>,
    family: Option<String>,
    sensitivities: Vec<Direction<'py>>,
    error_control: Option<String>,
    estimate_error: bool,
}

/// A sensitivity's parameter, and its initial value. It has at least one of them.
#[derive(FromPyObject)]
struct Direction<'py>(Option<usize>, Option<PyReadonlyArray1<'py, f64>>);

impl Direction<'_> {
    fn sensitivity(&self) -> Option<Sensitivity> {
        match (self.0.map(Sensitivity::parameter), self.1.as_ref().map(|y0| y0.as_array())) {
            (Some(by_parameter), Some(y0)) => Some(by_parameter.with_initial(&y0)),
            (by_parameter, y0) => by_parameter.or(y0.as_ref().map(Sensitivity::initial)),
        }
    }
}

impl Settings<'_> {
    pub(crate) fn into_options(self) -> PyResult<Options> {
        fn set<T>(options: Options, value: Option<T>, set: fn(Options, T) -> Options) -> Options {
            value.into_iter().fold(options, set)
        }
        let solver = choose("linear_solver", self.linear_solver, &LINEAR_SOLVERS)?;
        let family = choose("family", self.family, &FAMILIES)?;
        let control = choose("error_control", self.error_control, &ERROR_CONTROLS)?;
        let options = Options::new().tolerances(tolerance(&self.rtol)?, tolerance(&self.atol)?);
        let options = set(options.stops(self.stops), self.first_step, Options::first_step);
        let options = set(options, self.min_step, Options::min_step);
        let options = set(options, self.max_step, Options::max_step);
        let options = set(options, self.max_steps, Options::max_steps);
        let options = set(options, self.max_order, Options::max_order);
        let options = set(options, solver, Options::linear_solver);
        let options = set(options, self.initial_slope, |options, slope| {
            options.initial_slope(&slope.as_array())
        });
        let options = set(options, family, Options::family);
        let options = set(options, control, Options::error_control)
            .sensitivities(self.sensitivities.iter().filter_map(Direction::sensitivity));
        Ok(if self.estimate_error { options.estimate_error() } else { options })
    }
}

fn choose<T: Copy>(
    keyword: &str,
    name: Option<String>,
    choices: &[(&str, T)],
) -> PyResult<Option<T>> {
    let Some(name) = name else { return Ok(None) };
    let chosen = choices.iter().find(|choice| choice.0 == name).ok_or_else(|| {
        let names: Vec<_> = choices.iter().map(|choice| choice.0).collect();
        PyValueError::new_err(format!("{keyword} is {name:?}; choose one of {names:?}"))
    });
    chosen.map(|choice| Some(choice.1))
}
