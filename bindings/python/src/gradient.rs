//! The adjoint gradient.

use limm_core::CallbackError;
use limm_core::sensitivity::Objective;
use numpy::{PyArray1, PyArrayMethods, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::arrays::{Array, array, fill};
use crate::errors::{callback, exception};
use crate::interpreter::perform;
use crate::model::Model;
use crate::options::Settings;
use crate::warnings;

/// The package's `Loss`. Each function returns a value and its flat gradient.
#[derive(FromPyObject)]
pub(crate) struct Loss {
    times: Vec<f64>,
    datum: Option<Py<PyAny>>,
    integrand: Option<Py<PyAny>>,
    memory: Option<usize>,
}

impl Loss {
    fn objective(&self) -> Objective<'_> {
        let mut objective = self.memory.into_iter().fold(Objective::new(), Objective::memory);
        if let Some(datum) = &self.datum {
            objective = objective.data(self.times.clone(), |i, y, out| term(datum, i, y, out));
        }
        if let Some(integrand) = &self.integrand {
            objective = objective.integral(|t, y, out| term(integrand, t, y, out));
        }
        objective
    }
}

fn term(
    function: &Py<PyAny>,
    at: impl for<'py> IntoPyObject<'py>,
    y: &[f64],
    gradient: &mut [f64],
) -> Result<f64, CallbackError> {
    callback(|py| {
        let (value, by_state): (f64, Bound<'_, PyAny>) =
            function.bind(py).call1((at, array(py, y)))?.extract()?;
        fill(gradient, &by_state).map(|()| value)
    })
}

#[derive(IntoPyObject)]
pub(crate) struct Gradient<'py> {
    value: f64,
    parameters: Array<'py>,
    initial: Array<'py>,
    /// The counters of both runs, as JSON.
    stats: String,
}

#[pyfunction]
pub(crate) fn gradient<'py>(
    equations: &Bound<'py, PyAny>,
    span: [f64; 2],
    y0: PyReadonlyArray1<'_, f64>,
    settings: Settings<'_>,
    loss: Loss,
) -> PyResult<Gradient<'py>> {
    let mut model = Model::new(equations)?;
    let y0 = y0.to_vec()?;
    let options = settings.into_options()?;
    let py = equations.py();
    let found = perform(py, model.runs_unlocked(), || {
        let found =
            limm_core::sensitivity::gradient(&mut model, span, &y0, options, loss.objective());
        // The pattern stays fixed here. That costs only time, since the products are exact.
        if model.has_outgrown_pattern() {
            warnings::discard_replacements();
        }
        found.map_err(exception)
    })?;
    Ok(Gradient {
        value: found.value,
        parameters: PyArray1::from_iter(py, found.parameters),
        initial: PyArray1::from_iter(py, found.initial),
        stats: serde_json::json!({"forward": found.forward, "backward": found.backward})
            .to_string(),
    })
}
