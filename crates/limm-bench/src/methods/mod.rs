//! The methods that the paper compares LIMM with, on the same systems, norms and linear solvers,
//! and the explicit method RKC2.

mod bdf;
mod driver;
mod newton;
mod one_step;
mod rkc;
mod rodas;
mod sdirk;

use limm_core::internals::{Calls, Context, Demand, Host, LinearSystem, Model, Norm};
use limm_core::{Cause, LinearSolver, Stats, System};

use crate::Result;
use crate::course::{Course, Samples};
use crate::setup::{MethodName, Setup};

/// An accepted step.
#[derive(Clone, Copy, Debug)]
pub struct Step<'a> {
    /// Where it ended.
    pub t: f64,
    /// Its size.
    pub size: f64,
    /// Its order.
    pub order: usize,
    /// The state at its end.
    pub y: &'a [f64],
}

/// Solves with a comparison method in at most `max_steps` steps, and shows each to `observer`.
///
/// The tolerances are those of `course`. BDF and RKC2 interpolate their outputs; the others step
/// onto them.
pub fn solve(
    system: &mut dyn System,
    setup: &Setup,
    course: &Course<'_>,
    max_steps: u64,
    observer: &mut dyn FnMut(Step<'_>),
) -> Result<(Samples, Stats)> {
    if !(0.0..f64::INFINITY).contains(&course.end()) {
        return Err("this method runs only forward in time; give a finite, positive end".into());
    }
    if let Some(index) = course.y0.iter().position(|y| !y.is_finite()) {
        return Err(
            format!("element {index} of the state is not finite; give finite values").into()
        );
    }
    let size = course.y0.len();
    let mut method: Box<dyn Method> = match (setup.method, setup.max_order) {
        (MethodName::Bdf, order) => Box::new(bdf::Bdf::new(size, order)?),
        (MethodName::Auto | MethodName::Limm | MethodName::LimmW, _) => {
            return Err("LIMM is no comparison method; run it with limm_core::Solver".into());
        }
        (_, Some(_)) => return Err("this method has one order only; leave out --max-order".into()),
        (MethodName::Rkc2, None) => return rkc::solve(system, course, max_steps, observer),
        (MethodName::Sdirk4, None) => one_step::adaptive(sdirk::Sdirk::new(size), size),
        (MethodName::Rodas4, None) => one_step::adaptive(rodas::Rodas::new(size), size),
    };
    let host: &mut Calls<'_> = &mut Host::new(system, size)?;
    // Newton's iteration makes up for an old LU by itself, with no Krylov solver around it.
    let choice = match setup.solver.linear_solver() {
        LinearSolver::Lu if setup.method != MethodName::Rodas4 => LinearSolver::DirectLu,
        choice => choice,
    };
    let norm = Norm::new(host, course.rtol.into(), course.atol.into())?;
    let model = &mut Model::new(host, 0.0)?;
    let linear = &mut LinearSystem::new(host, model, choice, Demand::Jacobian);
    let mut tools = Tools { context: Context { host, model, linear }, norm };
    let samples = driver::run(&mut *method, &mut tools, course, max_steps, observer)?;
    Ok((samples, *tools.context.host.stats()))
}

/// What every method works with.
struct Tools<'h, 's> {
    context: Context<'h, 's>,
    norm: Norm,
}

/// Why an attempt has no error estimate.
#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error("Newton's iteration does not converge; check the Jacobian, or tighten the tolerance")]
    Newton,
    #[error("{0}")]
    Core(Cause),
}

impl From<Cause> for Failure {
    fn from(cause: Cause) -> Self {
        Self::Core(cause)
    }
}

/// A stepping formula with its controller.
trait Method {
    /// Starts afresh from `y`, whose derivative is `slope`, with a step of `size`.
    fn start(&mut self, y: &[f64], slope: &[f64], size: f64);

    /// The state after the latest accepted step.
    fn y(&self) -> &[f64];

    /// The size and order that the next step should have.
    fn proposal(&self) -> (f64, usize);

    /// Tries a step of size `h` from `t`, and returns the norm of its error.
    fn attempt(
        &mut self,
        tools: &mut Tools<'_, '_>,
        t: f64,
        h: f64,
    ) -> std::result::Result<f64, Failure>;

    fn accept(&mut self, tools: &mut Tools<'_, '_>, error: f64);

    /// `error` is `None` after a [`Failure`].
    fn reject(&mut self, tools: &mut Tools<'_, '_>, error: Option<f64>);

    /// The latest step's polynomial, if the method has one.
    fn interpolant(&self) -> Option<&dyn Interpolant> {
        None
    }
}

/// The solution within the latest step.
trait Interpolant {
    /// Writes the state at `offset` from the end of that step, whose order is given.
    fn interpolate(&self, order: usize, offset: f64, out: &mut [f64]);
}

/// Adds `weights[j] vectors[j]` to `sum` for every weight.
fn add_combination(sum: &mut [f64], weights: &[f64], vectors: &[Vec<f64>]) {
    use limm_linalg::kernels::{apply, parts, sweep};
    sweep(
        sum.len(),
        [sum],
        #[inline(always)]
        |range, [sum]| {
            for (weight, vector) in weights.iter().zip(vectors) {
                apply(sum, parts([vector], &range), |sum, [x]| sum + weight * x);
            }
            []
        },
    );
}
