//! A solver as a Python object.

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, TryLockError};
use std::time::Instant;

use limm_core::{Error, Reached, Solver};
use numpy::{PyArray1, PyArrayMethods, PyReadonlyArray1};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use pyo3::{PyTraverseError, PyVisit};

use crate::arrays::{Array, array};
use crate::errors::exception;
use crate::interpreter::perform;
use crate::model::Model;
use crate::options::{Settings, tolerance};
use crate::polynomial::Polynomial;
use crate::warnings;

/// An integration of `Equations`.
#[pyclass(frozen, module = "limm._native")]
pub(crate) struct Run {
    /// Never waited for: its holder may be this very thread, or one that a fork has left behind.
    solver: Mutex<Solver<Model>>,
}

/// Where the solver has come to rest, with the number of an event.
type Rest = (&'static str, Option<usize>);

fn rest(reached: Reached) -> Rest {
    match reached {
        Reached::Event(event) => ("event", Some(event)),
        Reached::Time => ("time", None),
        Reached::Stop(_) => ("stop", None),
        Reached::Discontinuity => ("discontinuity", None),
        Reached::End => ("end", None),
        Reached::Interrupted => ("callback", None),
        _ => ("step", None),
    }
}

/// Makes room for any new entries of the Jacobian. Until then the solver has had to do without
/// them, which the method allows, so a complaint about them is void.
fn follow_pattern(solver: &mut Solver<Model>) -> Result<(), Error> {
    if !solver.system().has_outgrown_pattern() {
        return Ok(());
    }
    warnings::discard_replacements();
    solver.system().widen_pattern();
    solver.reload_pattern()
}

impl Run {
    fn solver(&self) -> PyResult<MutexGuard<'_, Solver<Model>>> {
        self.solver.try_lock().map_err(|error| {
            PyRuntimeError::new_err(match error {
                TryLockError::WouldBlock => {
                    "the solver is busy; use it from one thread at a time, and not from its own \
                     callbacks"
                }
                TryLockError::Poisoned(_) => {
                    "limm has a bug; make a new solver, and please report it"
                }
            })
        })
    }

    fn change<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&mut Solver<Model>) -> Result<T, Error> + Send,
    ) -> PyResult<T> {
        let solver = &mut *self.solver()?;
        perform(py, solver.system().runs_unlocked(), || {
            let outcome = work(solver);
            let followed = follow_pattern(solver);
            outcome.and_then(|value| followed.map(|()| value)).map_err(exception)
        })
    }
}

#[pymethods]
impl Run {
    #[new]
    fn new(
        equations: &Bound<'_, PyAny>,
        span: [f64; 2],
        y0: PyReadonlyArray1<'_, f64>,
        settings: Settings<'_>,
    ) -> PyResult<Self> {
        let model = Model::new(equations)?;
        let y0 = y0.to_vec()?;
        let options = settings.into_options()?;
        let solver = perform(equations.py(), model.runs_unlocked(), || {
            Solver::new(model, span, &y0, options).map_err(exception)
        });
        Ok(Self { solver: Mutex::new(solver?) })
    }

    fn step(&self, py: Python<'_>) -> PyResult<Rest> {
        self.change(py, Solver::step).map(rest)
    }

    /// Goes on to `t`. Calls `observer(t, y, event, polynomial)` at each event, and after steps that
    /// are at least `interval` seconds apart. It returns whether to stop.
    fn advance(
        &self,
        py: Python<'_>,
        t: f64,
        observer: Py<PyAny>,
        interval: f64,
        dense: bool,
    ) -> PyResult<Rest> {
        let mut shown = Instant::now();
        let mut show = |solver: &Solver<Model>, reached| {
            if !solver.system().has_outgrown_pattern() {
                warnings::issue()?;
            }
            let is_due = reached == Reached::Step && shown.elapsed().as_secs_f64() >= interval;
            let (_, event) = rest(reached);
            if !is_due && event.is_none() {
                return Ok(false);
            }
            shown = Instant::now();
            let polynomial = dense.then(|| Polynomial::of(solver)).transpose()?;
            Python::attach(|py| {
                let arguments = (solver.t(), array(py, solver.y()), event, polynomial);
                observer.bind(py).call1(arguments)?.is_truthy()
            })
        };
        loop {
            let mut stop = Ok(false);
            let reached = self.change(py, |solver| {
                solver.advance_observed(t, |solver, reached| {
                    stop = show(solver, reached);
                    match stop {
                        Ok(false) if !solver.system().has_outgrown_pattern() => {
                            ControlFlow::Continue(())
                        }
                        _ => ControlFlow::Break(()),
                    }
                })
            });
            let stop = stop?;
            let reached = reached?;
            if stop || reached != Reached::Interrupted {
                return Ok(rest(reached));
            }
        }
    }

    #[getter]
    fn t(&self) -> PyResult<f64> {
        Ok(self.solver()?.t())
    }

    #[getter]
    fn y<'py>(&self, py: Python<'py>) -> PyResult<Array<'py>> {
        Ok(array(py, self.solver()?.y()))
    }

    /// One after the other, in a flat array.
    fn sensitivities<'py>(&self, py: Python<'py>) -> PyResult<Array<'py>> {
        Ok(PyArray1::from_iter(py, self.solver()?.sensitivities()))
    }

    fn integrals<'py>(&self, py: Python<'py>) -> PyResult<Array<'py>> {
        Ok(PyArray1::from_iter(py, self.solver()?.integrals()))
    }

    fn integral_sensitivities<'py>(&self, py: Python<'py>) -> PyResult<Array<'py>> {
        Ok(PyArray1::from_iter(py, self.solver()?.integral_sensitivities()))
    }

    fn estimate_error<'py>(&self, py: Python<'py>) -> PyResult<Array<'py>> {
        Ok(PyArray1::from_iter(py, self.change(py, Solver::estimate_error)?.components))
    }

    /// The calls of `f`, the Jacobians and the factorisations.
    #[getter]
    fn counts(&self) -> PyResult<(u64, u64, u64)> {
        let stats = *self.solver()?.stats();
        Ok((stats.rhs_evals, stats.jacobian_evals, stats.factorizations.total()))
    }

    /// All the counters, as JSON.
    fn stats(&self) -> PyResult<String> {
        Ok(serde_json::json!(self.solver()?.stats()).to_string())
    }

    fn report(&self) -> PyResult<String> {
        Ok(self.solver()?.report().to_string())
    }

    fn polynomial(&self) -> PyResult<Polynomial> {
        Polynomial::of(&*self.solver()?)
    }

    fn set_state(&self, y: PyReadonlyArray1<'_, f64>) -> PyResult<()> {
        let state = y.to_vec()?;
        self.change(y.py(), |solver| solver.set_state(&state))
    }

    /// Calls `begun` if the earlier run has ended. It has also if the start of the new one fails.
    fn restart(
        &self,
        span: [f64; 2],
        y0: PyReadonlyArray1<'_, f64>,
        begun: &Bound<'_, PyAny>,
    ) -> PyResult<()> {
        let state = y0.to_vec()?;
        let mut has_begun = false;
        let outcome = self.change(y0.py(), |solver| {
            let outcome = solver.restart(span, &state);
            has_begun = !matches!(outcome, Err(Error::Input(_)));
            outcome
        });
        if has_begun {
            begun.call0()?;
        }
        outcome
    }

    fn set_tolerances(
        &self,
        rtol: PyReadonlyArray1<'_, f64>,
        atol: PyReadonlyArray1<'_, f64>,
    ) -> PyResult<()> {
        let py = rtol.py();
        let rtol = tolerance(&rtol)?;
        let atol = tolerance(&atol)?;
        self.change(py, |solver| solver.set_tolerances(rtol, atol))
    }

    fn set_end(&self, py: Python<'_>, t: f64) -> PyResult<()> {
        self.change(py, |solver| solver.set_end(t))
    }

    fn save_checkpoint(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        self.change(py, |solver| solver.save_checkpoint(path))
    }

    fn restore_checkpoint(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        self.change(py, |solver| solver.restore_checkpoint(path))
    }

    /// A model often holds its own solver. One that is busy is in use, and so no garbage.
    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        self.solver.try_lock().map_or(Ok(()), |solver| solver.system().traverse(visit))
    }
}
