//! The methods that the paper compares LIMM with, on the same systems, norms and linear solvers,
//! and the explicit method RKC2.

mod bdf;
mod driver;
mod method;
mod newton;
mod one_step;
mod rkc;
mod rodas;
mod sdirk;

use limm_core::internals::{Calls, Context, Demand, Host, LinearSystem, Model, Norm};
use limm_core::{LinearSolver, Stats, System};
pub use method::Step;
use method::{Method, Tools};

use crate::Result;
use crate::course::{Course, Samples};
use crate::setup::{MethodName, Setup};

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
