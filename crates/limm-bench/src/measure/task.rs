//! A problem at one size, ready for any contender.

use limm_core::{Description, Form, Jacobian, Mass, Options, Pattern, Solver, System};

use super::contender::{Contender, Supply, supplied};
use super::inverse_mass::{InverseMass, factorize};
use crate::catalogue::{Entry, FieldEntry, Problem};
use crate::course::{Course, MAX_STEPS, Samples};
use crate::setup::Setup;
use crate::{Result, methods};

/// What a contender hands back, and what it cost.
pub struct Solved {
    /// The states at the output times, one after the other.
    pub states: Vec<f64>,
    /// Accepted steps.
    pub steps: u64,
    /// Calls of `f`, those for differences included.
    pub rhs_evals: u64,
}

/// A problem at one size, with the times at which its error is measured.
pub struct Task {
    /// The problem's name.
    pub name: &'static str,
    /// Its points along each axis, or its unknowns.
    pub n: usize,
    /// The initial state.
    pub y0: Vec<f64>,
    /// The output times.
    pub times: Vec<f64>,
    /// What the problem's system announces.
    pub description: Description,
    /// The problem, without its initial state.
    pub problem: Problem,
    /// The pattern of its Jacobian, if that is sparse.
    pub pattern: Option<Pattern>,
    slope: Vec<f64>,
}

impl Task {
    /// The problem `NAME` or `NAME:N`. `n` is the size of a scalable one that names none.
    pub fn new(name: &str, n: Option<usize>) -> Result<Self> {
        let (name, size) = name.split_once(':').map_or((name, None), |(a, b)| (a, Some(b)));
        let entry = Entry::find(name)?;
        let size = size.map(|size| {
            size.parse().map_err(|_| format!("\"{size}\" is no size; write it like {name}:32"))
        });
        let n = size.transpose()?.or(n.filter(|_| entry.least_n.is_some()));
        let mut problem = entry.build(n)?;
        let (y0, description) = (std::mem::take(&mut problem.y0), problem.model.describe());
        // A peer is handed the consistent slope of a DAE for free.
        let mut slope = Vec::new();
        if !matches!(description.mass, Mass::Identity) {
            let options = Options::new().tolerances(1e-10, 1e-10 * problem.atol_ratio);
            slope.resize(y0.len(), 0.0);
            Solver::new(&mut problem.model, [0.0, problem.t_end], &y0, options)?
                .interpolate_derivative(0.0, &mut slope)?;
        }
        let times = problem.outputs.clone();
        let n = n.unwrap_or(entry.default_n);
        let pattern = problem.model.jacobian_pattern();
        Ok(Self { name: entry.name, n, y0, times, description, problem, pattern, slope })
    }

    /// The name from which [`new`](Self::new) builds the same task.
    pub fn full_name(&self) -> String {
        format!("{}:{}", self.name, self.n)
    }

    /// Its entry in the field, if it has one.
    pub fn field(&self) -> Option<&'static FieldEntry> {
        FieldEntry::find(self.name)
    }

    /// Whether it can be written as `y' = M^-1 f`.
    pub fn has_explicit_form(&self) -> bool {
        !self.is_dae() || factorize(&self.description.mass).is_ok()
    }

    /// Whether the problem has this to supply.
    pub fn offers(&self, supply: Supply) -> bool {
        match supply {
            Supply::Rhs => true,
            Supply::Products => self.description.jacobian_product,
            Supply::Jacobian => self.description.jacobian != Jacobian::Unknown,
            Supply::Transform => self.problem.transform.is_some(),
        }
    }

    /// Whether it has a mass matrix.
    pub fn is_dae(&self) -> bool {
        !self.slope.is_empty()
    }

    /// Solves from scratch, set-up and all, with `tolerance` as the relative tolerance.
    pub fn solve(&mut self, contender: Contender, tolerance: f64) -> Result<Solved> {
        let course = Course {
            y0: &self.y0,
            slope: &self.slope,
            times: &self.times,
            rtol: tolerance,
            atol: tolerance * self.problem.atol_ratio,
        };
        let (inverts, pattern) = (self.is_dae() && !contender.takes_mass(), self.pattern.as_ref());
        let mut rhs_evals = 0;
        let mut system = supplied(&mut self.problem, contender.supply(), &mut rhs_evals)?;
        let Samples { states, steps } = if inverts {
            follow(contender, InverseMass::new(&mut system, course.y0.len())?, &course, None)?
        } else {
            follow(contender, &mut system, &course, pattern)?
        };
        drop(system);
        Ok(Solved { states, steps, rhs_evals })
    }

    /// The largest `|y - exact| / (atol / rtol + |exact|)`; infinite if anything is amiss.
    pub fn error(&self, states: &[f64], exact: &[f64]) -> f64 {
        let floor = self.problem.atol_ratio;
        let errors = states.iter().zip(exact).map(|(y, x)| (y - x).abs() / (floor + x.abs()));
        let start = if states.len() == exact.len() { 0.0 } else { f64::INFINITY };
        errors.fold(
            start,
            |worst, error| if error.is_nan() { f64::INFINITY } else { worst.max(error) },
        )
    }
}

/// Only the peers are told of `pattern` when the system hides it.
fn follow(
    contender: Contender,
    mut system: impl System,
    course: &Course<'_>,
    pattern: Option<&Pattern>,
) -> Result<Samples> {
    let (method, solver, form) = match contender {
        Contender::Peer(peer, _) => return peer.solve(&mut system, course, pattern),
        Contender::Ours(method, solver, _) => (method, solver, Form::Robust),
        Contender::Published(method, solver, _) => (method, solver, Form::AsPublished),
    };
    let setup = Setup { atol: course.atol, form, ..Setup::new(method, solver, course.rtol) };
    if method.is_comparison() {
        return Ok(methods::solve(&mut system, &setup, course, MAX_STEPS, &mut |_| ())?.0);
    }
    let options = setup.options().max_steps(MAX_STEPS);
    let mut solver = Solver::new(system, [0.0, course.end()], course.y0, options)?;
    let mut samples = Samples::for_course(course);
    for &t in course.times {
        solver.advance_to(t)?;
        samples.states.extend_from_slice(solver.y());
    }
    Ok(Samples { steps: solver.stats().steps, ..samples })
}
