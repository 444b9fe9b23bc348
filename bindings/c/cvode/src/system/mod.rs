//! The program's callbacks as a [`System`].

mod rhs;
mod shifted;

use std::ffi::c_int;
use std::rc::Rc;

use limm_core::{
    At, CallbackError, CallbackResult, Crossing, Description, Event, Jacobian, Pattern, Ranks,
    Shift, ShiftedRole, System,
};

use self::rhs::RightHandSide;
use self::shifted::Shifted;
use crate::bbd::{Bbd, Differences};
use crate::callbacks::{LinearCallbacks, MatrixFunction, recoverable, strict};
use crate::counters::Count;
use crate::flags::*;
use crate::linear_solver::Kind;
use crate::matrix::{Matrices, Matrix, SeenEntries, SunMatrix};
use crate::memory::{Point, Shared};
use crate::settings::{Module, Settings};
use crate::vector::{NVector, Vector, View};

/// Where the Jacobian matrix comes from.
enum Source {
    /// From limm's own differences, on a pattern if one is known.
    Differences(Option<Pattern>),
    /// From the program's function, which fills a dense or band matrix.
    Fixed(Matrix),
    /// The same with a sparse matrix.
    Sparse(Matrix, Rc<SeenEntries>),
    Bbd(Bbd, Differences),
}

pub struct Program {
    shared: Rc<Shared>,
    rhs: RightHandSide,
    description: Description,
    source: Source,
    shifted: Option<Shifted>,
    /// For `y`, `f`, an input and an output.
    views: [View; 4],
    /// The work vectors that callbacks are lent.
    temporaries: [Vector; 3],
    spare: Vec<f64>,
    root_values: Vec<f64>,
    /// The point of the latest set-up for products.
    product_point: (f64, Vec<f64>),
}

impl Program {
    /// The system for a run that starts at `(t, y)`.
    pub fn new(shared: &Rc<Shared>, settings: &Settings, t: f64, y: &[f64]) -> Outcome<Self> {
        let space = shared.space()?;
        let mut program = Self {
            shared: Rc::clone(shared),
            rhs: RightHandSide::new(shared)?,
            description: Description::default(),
            source: Source::Differences(None),
            shifted: Shifted::of(settings)?,
            views: [space.view()?, space.view()?, space.view()?, space.view()?],
            temporaries: [space.vector()?, space.vector()?, space.vector()?],
            spare: vec![0.0; space.length],
            root_values: vec![0.0; settings.root_directions.len()],
            product_point: (f64::NAN, Vec::new()),
        };
        program.source = program.find_source(settings, t, y)?;
        program.description = program.description_with(settings, space.ranks());
        Ok(program)
    }

    fn find_source(&mut self, settings: &Settings, t: f64, y: &[f64]) -> Outcome<Source> {
        let space = Rc::clone(&self.rhs.problem.space);
        let module = settings.module.filter(|_| !settings.shape().sides.is_empty());
        let kind = settings.attached().map(|attached| attached.kind);
        Ok(match (module, kind, settings.linear_callbacks.matrix) {
            (Some(Module::Bbd(bbd)), ..) => Source::Bbd(bbd, Differences::new(&space)?),
            (Some(Module::Band { lower, upper }), ..) => {
                Source::Differences(Some(Pattern::banded(space.length, lower, upper)))
            }
            (_, Some(Kind::Readable(matrix)), None) if !matrix.is_dense() => {
                Source::Differences(matrix.fixed_pattern())
            }
            (_, Some(Kind::Readable(matrix)), Some(_)) if matrix.fixed_pattern().is_some() => {
                Source::Fixed(matrix)
            }
            (_, Some(Kind::Readable(matrix)), Some(_)) => {
                let mut f = vec![0.0; y.len()];
                let called = self.rhs.revisit(t, y, &mut f);
                called.map_err(|error| at_start(error, "f", CV_FIRST_RHSFUNC_ERR))?;
                let filled = self.fill_matrix(&At::new(t, y, &f), matrix.raw, 1.0, true);
                filled.map_err(|error| at_start(error, "the Jacobian", CV_CONV_FAILURE))?;
                let entries = Rc::new(self.shared.sparse_entries.borrow().with(&matrix)?);
                self.shared.sparse_entries.replace(Rc::clone(&entries));
                Source::Sparse(matrix, entries)
            }
            _ => Source::Differences(None),
        })
    }

    fn description_with(&self, settings: &Settings, ranks: Option<Ranks>) -> Description {
        let mut description = Description::default();
        description.jacobian = match &self.source {
            Source::Differences(None) => Jacobian::Unknown,
            Source::Differences(Some(_)) => Jacobian::Pattern,
            Source::Fixed(matrix) if matrix.is_dense() => Jacobian::Dense,
            Source::Fixed(_) | Source::Sparse(..) | Source::Bbd(..) => Jacobian::Sparse,
        };
        description.jacobian_approximate =
            settings.module.is_some() && description.jacobian != Jacobian::Unknown;
        description.jacobian_product = settings.shape().has_product;
        description.shifted = self.shifted.as_ref().map(|shifted| match shifted {
            Shifted::Preconditioner(_) => ShiftedRole::Preconditioner,
            Shifted::Solver(..) => ShiftedRole::Exact,
        });
        // The directions may change in mid-run, so the run filters the roots itself.
        description.events = vec![Event::on(Crossing::Either).terminal(); self.root_values.len()];
        description.constraints = settings.constraints.to_vec();
        description.ranks = ranks;
        description
    }

    /// Whether the program has a preconditioner of its own.
    pub fn is_preconditioned(&self) -> bool {
        matches!(self.shifted, Some(Shifted::Preconditioner(_)))
    }

    /// Whether the sparse Jacobian has stored entries that this system's pattern lacks.
    pub fn is_outgrown(&self) -> bool {
        let seen = self.shared.sparse_entries.borrow().count();
        matches!(&self.source, Source::Sparse(_, own) if own.count() < seen)
    }

    fn callbacks(&self) -> LinearCallbacks {
        self.shared.settings.borrow().linear_callbacks
    }

    fn point(&self, at: &At<'_>) -> Point {
        Point { t: at.t, y: self.views[0].of(at.y), f: self.views[1].of(at.f) }
    }

    /// Has the program write `J`, or `I - gamma J` if that is what its function does.
    fn fill_matrix(
        &mut self,
        at: &At<'_>,
        matrix: SunMatrix,
        gamma: f64,
        refresh: bool,
    ) -> Result<MatrixFunction, CallbackError> {
        let function = self.callbacks().matrix.ok_or_else(withdrawn)?;
        self.rhs.revisit(at.t, at.y, &mut self.spare)?;
        let (point, [a, b, c]) = (self.point(at), self.temporaries.each_ref().map(|own| own.raw));
        let (Point { t, y, f }, zero) = (point, Matrices::find()?.zero);
        let code = self.shared.at(point, |data| match function {
            MatrixFunction::Jacobian(jacobian) => {
                zero(matrix);
                jacobian(t, y, f, matrix, data, a, b, c)
            }
            MatrixFunction::LinearSystem(system) => {
                system(t, y, f, matrix, c_int::from(!refresh), &mut 0, gamma, data, a, b, c)
            }
        });
        recoverable(code, CV_LSETUP_FAIL).map(|()| function)
    }

    fn read_jacobian(&mut self, at: &At<'_>, matrix: Matrix, values: &mut [f64]) -> CallbackResult {
        // With gamma near the step size, taking the identity out again loses nothing that matters.
        let gamma = Some(self.shared.position.get().next_step).filter(|h| *h != 0.0).unwrap_or(1.0);
        let is_shifted = match self.fill_matrix(at, matrix.raw, gamma, true)? {
            MatrixFunction::Jacobian(_) => false,
            MatrixFunction::LinearSystem(_) => true,
        };
        let origin = (at.t, self.shared.counters.get(Count::Steps));
        self.shared.jacobian_origin.set((!is_shifted).then_some(origin));
        let entry =
            |i, j, value| if is_shifted { (f64::from(i == j) - value) / gamma } else { value };
        let Source::Sparse(_, entries) = &self.source else {
            let mut values = values.iter_mut();
            return Ok(matrix.for_each(|i, j, value| {
                values.next().into_iter().for_each(|slot| *slot = entry(i, j, value));
            })?);
        };
        let mut has_grown = false;
        matrix.for_each(|i, j, value| match entries.position(i, j) {
            Some(k) => values[k] += entry(i, j, value),
            None => has_grown = true,
        })?;
        // This step does without the new entries, and the next one has a solver with them.
        if has_grown {
            let grown = self.shared.sparse_entries.borrow().with(&matrix)?;
            self.shared.sparse_entries.replace(Rc::new(grown));
        }
        Ok(())
    }
}

fn withdrawn() -> CallbackError {
    CallbackError::fatal("it was withdrawn during a step; change callbacks after CVode returns")
}

fn at_start(error: CallbackError, what: &str, retry_flag: c_int) -> Failure {
    let flag = match &error {
        CallbackError::Fatal(own) => own.downcast_ref().map(|own: &Failure| own.flag),
        _ => None,
    };
    Failure::new(flag.unwrap_or(retry_flag), format!("{what} failed at the start: {error}"))
}

impl System for Program {
    fn rhs(&mut self, t: f64, y: &[f64], f: &mut [f64]) -> CallbackResult {
        self.rhs.call(t, y, f)
    }

    fn describe(&self) -> Description {
        self.description.clone()
    }

    fn jacobian_pattern(&self) -> Option<Pattern> {
        let size = self.spare.len();
        match &self.source {
            Source::Differences(pattern) => pattern.clone(),
            Source::Fixed(matrix) => matrix.fixed_pattern(),
            Source::Sparse(_, entries) => Some(entries.pattern(size)),
            Source::Bbd(bbd, _) => Some(bbd.pattern(size)),
        }
    }

    fn jacobian_at(&mut self, at: &At<'_>, values: &mut [f64]) -> CallbackResult {
        match &mut self.source {
            &mut (Source::Fixed(matrix) | Source::Sparse(matrix, _)) => {
                self.read_jacobian(at, matrix, values)
            }
            Source::Bbd(bbd, differences) => {
                self.rhs.revisit(at.t, at.y, &mut self.spare)?;
                self.shared.counters.add(Count::PreconditionerEvaluations, 1);
                differences.fill(bbd, &self.shared, at, values)
            }
            Source::Differences(_) => Err(withdrawn()),
        }
    }

    fn jacobian_product_at(&mut self, at: &At<'_>, v: &[f64], out: &mut [f64]) -> CallbackResult {
        let callbacks = self.callbacks();
        if let Some(set_up) = callbacks.product_setup {
            let moved = self.product_point.0 != at.t || self.product_point.1 != at.y;
            if self.rhs.problem.space.total(f64::from(moved)) != 0.0 {
                self.rhs.revisit(at.t, at.y, &mut self.spare)?;
                self.shared.counters.add(Count::ProductSetups, 1);
                let point @ Point { t, y, f } = self.point(at);
                recoverable(self.shared.at(point, |data| set_up(t, y, f, data)), CV_LSOLVE_FAIL)?;
                self.product_point.0 = at.t;
                at.y.clone_into(&mut self.product_point.1);
            }
        }
        let product = callbacks.product.ok_or_else(withdrawn)?;
        let point @ Point { t, y, f } = self.point(at);
        let (v, out) = (self.views[2].of(v), self.views[3].of_mut(out));
        let call = |data| product(v, out, t, y, f, data, self.temporaries[0].raw);
        recoverable(self.shared.at(point, call), CV_LSOLVE_FAIL)
    }

    fn prepare_shifted(&mut self, shift: &Shift<'_>) -> CallbackResult {
        self.prepare(shift)
    }

    fn solve_shifted_at(
        &mut self,
        shift: &Shift<'_>,
        rhs: &[f64],
        x: &mut [f64],
    ) -> CallbackResult {
        self.solve(shift, rhs, x)
    }

    fn event_value(&mut self, event: usize, t: f64, y: &[f64]) -> Result<f64, CallbackError> {
        let mut values = std::mem::take(&mut self.root_values);
        let result = self.event_values(t, y, &mut values).map(|()| values[event]);
        self.root_values = values;
        result
    }

    fn event_values(&mut self, t: f64, y: &[f64], values: &mut [f64]) -> CallbackResult {
        let roots = self.shared.settings.borrow().roots.ok_or_else(withdrawn)?;
        self.shared.counters.add(Count::Roots, 1);
        let y = self.views[0].of(y);
        let call = |data| roots(t, y, values.as_mut_ptr(), data);
        Ok(strict(self.shared.at(Point { t, y, f: NVector::NULL }, call), CV_RTFUNC_FAIL)?)
    }

    fn sum_across(&mut self, sums: &mut [f64]) {
        self.rhs.problem.space.sum_across(sums);
    }
}
