//! From the choices on the command line to a system and options.

use limm_core::{Family, Form, MethodSet, Options, ShiftedSolver, System, SystemExt};

use crate::Result;
use crate::catalogue::Problem;
pub use crate::names::{MethodName, SolverName};

/// How to solve a problem.
#[derive(Clone, Debug)]
pub struct Setup {
    /// The method.
    pub method: MethodName,
    /// The linear solver.
    pub solver: SolverName,
    /// The relative tolerance.
    pub rtol: f64,
    /// The absolute tolerance.
    pub atol: f64,
    /// The robust or the published algorithm.
    pub form: Form,
    /// A limit on the order.
    pub max_order: Option<usize>,
    /// Other coefficients than the family's default ones.
    pub methods: Option<MethodSet>,
    /// Whether the run keeps an estimate of its error.
    pub estimates_error: bool,
}

impl Setup {
    /// The defaults, with both tolerances at `tolerance`. It starts MPI if the solver needs that.
    pub fn new(method: MethodName, solver: SolverName, tolerance: f64) -> Self {
        #[cfg(feature = "hypre")]
        if solver == SolverName::Hypre {
            crate::ranks::start_alone();
        }
        Self {
            method,
            solver,
            rtol: tolerance,
            atol: tolerance,
            form: Form::Robust,
            max_order: None,
            methods: None,
            estimates_error: false,
        }
    }

    /// The library's options.
    pub fn options(&self) -> Options {
        let mut options = Options::new().tolerances(self.rtol, self.atol).form(self.form);
        match self.method {
            MethodName::Limm => options = options.family(Family::Limm),
            MethodName::LimmW => options = options.family(Family::LimmW),
            _ => {}
        }
        if let Some(methods) = &self.methods {
            options = options.methods(methods.clone());
        }
        if let Some(order) = self.max_order {
            options = options.max_order(order);
        }
        if self.estimates_error {
            options = options.estimate_error();
        }
        options.linear_solver(self.solver.linear_solver())
    }

    /// The problem's fast-transform solver, if this set-up uses it.
    pub fn transform(&self, problem: &Problem) -> Result<Option<Box<dyn ShiftedSolver>>> {
        match (self.solver, &problem.transform) {
            (SolverName::Spectral, Some(build)) => Ok(Some(build()?)),
            (SolverName::Spectral, None) => {
                Err("this problem has no fast-transform operator; choose another --solver".into())
            }
            _ => Ok(None),
        }
    }

    /// The problem's system with its discontinuities, and its transform if this set-up uses it.
    pub fn system<'a>(&self, problem: &'a mut Problem) -> Result<Box<dyn System + 'a>> {
        let transform = self.transform(problem)?;
        let system = (&mut problem.model).with_discontinuities(problem.discontinuities.clone());
        Ok(match transform {
            Some(transform) => Box::new(system.with_shifted_solver(transform)),
            None => Box::new(system),
        })
    }
}

/// Makes the calling thread one of `threads` workers, or of one for each core.
pub fn use_threads(threads: Option<usize>) -> Result<()> {
    if let Some(count) = threads.filter(|count| !(1..=1024).contains(count)) {
        return Err(format!("cannot run on {count} threads; give --threads from 1 to 1024").into());
    }
    Ok(rayon::ThreadPoolBuilder::new()
        .num_threads(threads.unwrap_or(0))
        .use_current_thread()
        .build_global()?)
}
