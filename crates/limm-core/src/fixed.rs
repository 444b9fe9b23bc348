//! Integration with one method on a grid of the user's choice.

use std::collections::VecDeque;

use limm_linalg::kernels::update;
use ndarray::{Array2, ArrayView2};

use crate::derivatives::time_derivative;
use crate::host::{Calls, Host};
use crate::linear::{Context, Demand, LinearSystem};
use crate::method::Method;
use crate::model::Model;
use crate::norm::Norm;
use crate::point::Point;
use crate::validate::{check_finite, check_length};
use crate::{
    Callback, Cause, Description, Error, Family, InputError, LinearSolver, Options, Solver, State,
    System,
};

/// The tolerance of the starter and of iterative solves: as near to rounding as they can work.
const TIGHT: f64 = 1e-14;

/// Runs any [`Method`] on a given grid of times, with no error control and no defect correction.
///
/// ```
/// use limm_core::{Family, FixedStep, MethodSet, ode};
///
/// let method = MethodSet::published(Family::Limm).method(3).unwrap();
/// let times: Vec<f64> = (0..=100).map(|i| f64::from(i) / 100.0).collect();
/// let states = FixedStep::new(method).solve(ode(|_, y, f| f[0] = -y[0]), &times, &[1.0])?;
/// assert!((states[[100, 0]] - (-1f64).exp()).abs() < 1e-6);
/// # Ok::<(), limm_core::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct FixedStep {
    method: Method,
    linear_solver: LinearSolver,
}

impl FixedStep {
    /// Runs this method. On an uneven grid it takes [`Method::on_grid`].
    pub fn new(method: Method) -> Self {
        Self { method, linear_solver: LinearSolver::Auto }
    }

    /// Chooses the linear solver.
    pub fn linear_solver(self, linear_solver: LinearSolver) -> Self {
        Self { linear_solver, ..self }
    }

    /// The states at `times`, as rows. The first few come from the adaptive solver at a tolerance
    /// near rounding, so that they keep the order.
    ///
    /// # Errors
    /// If the input is refused, or a step fails.
    pub fn solve(
        &self,
        mut system: impl System,
        times: &[f64],
        y0: &(impl State + ?Sized),
    ) -> Result<Array2<f64>, Error> {
        let y0 = y0.values();
        let first = self.starting_times(times)?;
        check_finite("the state", &y0)?;
        check_system(&system.describe())?;
        let options =
            Options::new().tolerances(TIGHT, floor(&y0)).linear_solver(self.linear_solver);
        let start = Solver::new(&mut system, [first[0], first[first.len() - 1]], &*y0, options)?
            .sample(first)?;
        self.solve_from(system, times, start.view())
    }

    /// The same from given states at the first [`Method::steps`] times, as rows.
    ///
    /// # Errors
    /// If the input is refused, or a step fails.
    pub fn solve_from(
        &self,
        system: impl System,
        times: &[f64],
        start: ArrayView2<'_, f64>,
    ) -> Result<Array2<f64>, Error> {
        check_length(
            "the list of starting states",
            start.nrows(),
            self.starting_times(times)?.len(),
        )?;
        let mut host = Host::new(system, start.ncols())?;
        self.run(host.calls(), times, start)
    }

    fn run(
        &self,
        host: &mut Calls<'_>,
        times: &[f64],
        start: ArrayView2<'_, f64>,
    ) -> Result<Array2<f64>, Error> {
        host.require_one_rank("fixed steps cannot work across ranks")?;
        let start = start.values();
        check_finite("the starting states", &start)?;
        limm_linalg::check_memory(8.0 * times.len() as f64 * host.size() as f64)
            .map_err(InputError::from)?;
        Options::new().linear_solver(self.linear_solver).settings().check()?;
        check_system(host.description())?;
        let model = &mut Model::new(host, times[0])?;
        self.check_method(model)?;
        host.confine(times[0], times[times.len() - 1]);
        let norm = Norm::new(host, TIGHT.into(), floor(&start).into())?;
        let demand = if self.method.order(Family::LimmW) < self.method.order(Family::Limm) {
            Demand::Jacobian
        } else {
            Demand::Fixed
        };
        let failure = |n: usize| {
            move |cause| {
                let step_size = times.get(n + 1).map_or(0.0, |next| (next - times[n]).abs());
                Error::Integration { t: times[n], step_size, cause }
            }
        };
        let linear = &mut LinearSystem::new(host, model, self.linear_solver, demand);
        let size = host.size();
        let work = [(); 4].map(|()| vec![0.0; size]);
        let mut run =
            Run { context: Context { host, model, linear }, norm, past: VecDeque::new(), work };
        let mut states = start.into_owned();
        let steps = self.method.steps();
        for n in 0..times.len() - 1 {
            run.take_in(times[n], &states[n * size..][..size], steps).map_err(failure(n))?;
            if n + 1 >= steps {
                let h = times[n + 1] - times[n];
                let nodes: Vec<f64> = (1..steps).map(|i| (times[n] - times[n - i]) / h).collect();
                let method = self.method.on_grid(&nodes).or(Err(InputError::Unsupported {
                    what: "the method has no coefficients for this grid",
                    remedy: "make the steps more even",
                }))?;
                states.extend_from_slice(run.step(&method, h).map_err(failure(n))?);
            }
        }
        Ok(Array2::from_shape_fn((times.len(), size), |(n, i)| states[n * size + i]))
    }

    fn check_method(&self, model: &Model) -> Result<(), InputError> {
        let beta = self.method.beta();
        let mu = self.method.mu();
        let nu = self.method.nu();
        let used = |coefficients: &[f64]| coefficients.iter().any(|&c| c != 0.0);
        let (what, remedy) = if beta[0] != 0.0 {
            ("the method is implicit in f", "give one whose first beta is zero")
        } else if mu[0] == 0.0 && (used(mu) || used(nu)) {
            ("the method has A only in explicit terms", "give one whose first mu is not zero")
        } else if used(nu) && !model.is_ode() {
            ("nu terms cannot work with a mass matrix", "give a method without them")
        } else {
            return Ok(());
        };
        Err(InputError::Unsupported { what, remedy })
    }

    fn starting_times<'a>(&self, times: &'a [f64]) -> Result<&'a [f64], InputError> {
        check_finite("the grid of times", times)?;
        let found = times.len();
        let expected = self.method.steps();
        if !times.is_sorted_by(|a, b| a < b) && !times.is_sorted_by(|a, b| a > b) {
            return Err(InputError::Unsupported {
                what: "the grid of times repeats or turns back",
                remedy: "sort it",
            });
        }
        times.get(..expected).ok_or(InputError::Length {
            what: "the grid of times",
            expected,
            found,
        })
    }
}

fn check_system(description: &Description) -> Result<(), InputError> {
    let Description { events, discontinuities, mass, non_negative, constraints, .. } = description;
    let has_constant_mass = !mass.varies() && description.form == crate::EquationForm::Mass;
    let free = non_negative.is_empty() && constraints.is_empty() && has_constant_mass;
    if events.is_empty() && discontinuities.is_empty() && free {
        return Ok(());
    }
    Err(InputError::Unsupported {
        what: "fixed steps take only M y' = f with a constant M, and no events, discontinuities or constraints",
        remedy: "use Solver",
    })
}

/// An absolute tolerance on the scale of the state.
fn floor(y: &[f64]) -> f64 {
    let largest = y.iter().fold(0.0, |largest, y| y.abs().max(largest));
    TIGHT * if largest > 0.0 { largest } else { 1.0 }
}

#[derive(Default)]
struct Past {
    t: f64,
    y: Vec<f64>,
    f: Vec<f64>,
}

struct Run<'a, 'h> {
    context: Context<'a, 'h>,
    norm: Norm,
    /// Newest first.
    past: VecDeque<Past>,
    work: [Vec<f64>; 4],
}

impl Run<'_, '_> {
    fn take_in(&mut self, t: f64, y: &[f64], keep: usize) -> Result<(), Cause> {
        let Context { host, linear, .. } = &mut self.context;
        let mut newest =
            (self.past.len() == keep).then(|| self.past.pop_back()).flatten().unwrap_or_default();
        newest.t = t;
        y.clone_into(&mut newest.y);
        newest.f.resize(y.len(), 0.0);
        host.rhs(t, y, &mut newest.f);
        host.inspect(Callback::Rhs, &newest.f);
        self.past.push_front(newest);
        linear.outdate_setup();
        host.check()
    }

    /// One step in the paper's form, which solves for the vector that `A` multiplies.
    fn step(&mut self, method: &Method, h: f64) -> Result<&[f64], Cause> {
        let [alpha, beta, mu, nu] = [method.alpha(), method.beta(), method.mu(), method.nu()];
        let newest = &self.past[0];
        let [base, inertia, rhs, z] = &mut self.work;
        self.norm.weigh(self.context.host, &newest.y)?;
        let point = Point { t: newest.t, y: &newest.y, f: &newest.f, norm: &self.norm };
        self.context.prepare(&point, h * mu[0])?;

        let inverse = if mu[0] == 0.0 { 0.0 } else { mu[0].recip() };
        let mut time_weight = h * mu[0];
        [&mut *base, inertia].into_iter().for_each(|vector| vector.fill(0.0));
        for (i, Past { t, y, f }) in (1..).zip(&self.past) {
            update(base, [y, &newest.y, f], |sum, [y, y_n, f]| {
                sum - inverse * (mu[i] * (y - y_n) + h * nu[i] * f)
            });
            update(inertia, [y, &newest.y], |sum, [y, y_n]| sum + alpha[i] * (y - y_n));
            time_weight += mu[i] * (t - newest.t) + h * nu[i];
        }
        update(inertia, [base], |sum, [base]| -(sum + base));
        self.context.mass_product(inertia, rhs);
        for (i, past) in (1..).zip(&self.past) {
            update(rhs, [&past.f], |sum, [f]| sum + h * beta[i] * f);
        }
        if time_derivative(self.context.host, &point, h, z) {
            update(rhs, [z], |sum, [rate]| sum + h * time_weight * rate);
        }
        self.context.solve(&point, rhs, z)?;
        update(base, [&newest.y, z], |base, [y_n, z]| y_n + (base + z));
        self.norm.of(self.context.host, base).map(|_| &base[..])
    }
}
