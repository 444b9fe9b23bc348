//! Calling the program's functions and its linear solver on limm's own arrays.

use std::ffi::c_int;
use std::rc::Rc;

use limm_core::{At, CallbackError, CallbackResult};

use super::rhs::RightHandSide;
use crate::callbacks::{LinearCallbacks, MatrixFunction, recoverable, strict, withdrawn};
use crate::caller::Point;
use crate::counters::Count;
use crate::flags::*;
use crate::linear_solver::Attached;
use crate::matrix::{Matrices, SunMatrix};
use crate::shared::Shared;
use crate::vector::{Space, Vector, View};

/// The share of the tolerance to which CVODE solves its nonlinear systems.
const NONLINEAR_FACTOR: f64 = 0.1;

/// The relative residual that is asked of a program's own linear solver.
const SOLVER_RESIDUAL: f64 = 1e-6;

/// The vectors that callbacks are lent. Each function but `f` is looked up when it is called, since
/// the program may replace it.
pub struct Calls {
    shared: Rc<Shared>,
    space: Rc<Space>,
    rhs: RightHandSide,
    y: View,
    f: View,
    input: View,
    output: View,
    temporaries: [Vector; 3],
    spare: Vec<f64>,
    /// The time of the latest set-up for products.
    product_t: f64,
    /// The state of that set-up.
    product_y: Vec<f64>,
}

impl Calls {
    pub fn new(shared: &Rc<Shared>) -> Outcome<Self> {
        let space = shared.space()?;
        Ok(Self {
            shared: Rc::clone(shared),
            rhs: RightHandSide::new(shared)?,
            y: space.view()?,
            f: space.view()?,
            input: space.view()?,
            output: space.view()?,
            temporaries: [space.vector()?, space.vector()?, space.vector()?],
            spare: vec![0.0; space.length()],
            product_t: f64::NAN,
            product_y: Vec::new(),
            space,
        })
    }

    pub fn shared(&self) -> &Shared {
        &self.shared
    }

    pub fn space(&self) -> &Space {
        &self.space
    }

    fn callbacks(&self) -> LinearCallbacks {
        self.shared.settings().structure.callbacks()
    }

    fn point(&self, at: &At<'_>) -> Point {
        Point { t: at.t, y: self.y.of(at.y), f: self.f.of(at.f) }
    }

    pub fn rhs(&mut self, t: f64, y: &[f64], f: &mut [f64]) -> CallbackResult {
        self.rhs.call(t, y, f)
    }

    /// Evaluates `f` for a set-up that comes before any other call.
    pub fn first_rhs(&mut self, t: f64, y: &[f64]) -> Result<Vec<f64>, CallbackError> {
        let mut f = vec![0.0; y.len()];
        self.rhs.revisit(t, y, &mut f)?;
        Ok(f)
    }

    /// Makes this the point of the latest call of `f`, as a set-up needs.
    pub fn revisit(&mut self, at: &At<'_>) -> CallbackResult {
        self.rhs.revisit(at.t, at.y, &mut self.spare)
    }

    pub fn roots(&self, t: f64, y: &[f64], values: &mut [f64]) -> CallbackResult {
        let roots = self.shared.settings().structure.roots().ok_or_else(withdrawn)?;
        self.shared.counters().add(Count::Roots, 1);
        let y = self.y.of(y);
        let call = |data| roots(t, y, values.as_mut_ptr(), data);
        Ok(strict(self.shared.caller().at(Point::without_f(t, y), call), CV_RTFUNC_FAIL)?)
    }

    /// Has the program write `J`, or `I - gamma J` if that is what its function does.
    pub fn fill_matrix(
        &mut self,
        at: &At<'_>,
        matrix: SunMatrix,
        gamma: f64,
        refresh: bool,
    ) -> Result<MatrixFunction, CallbackError> {
        let function = self.callbacks().matrix.ok_or_else(withdrawn)?;
        self.revisit(at)?;
        let point @ Point { t, y, f } = self.point(at);
        let [a, b, c] = self.temporaries.each_ref().map(Vector::raw);
        let zero = Matrices::find()?.zero;
        let may_reuse = c_int::from(!refresh);
        let code = self.shared.caller().at(point, |data| match function {
            MatrixFunction::Jacobian(jacobian) => {
                zero(matrix);
                jacobian(t, y, f, matrix, data, a, b, c)
            }
            MatrixFunction::LinearSystem(system) => {
                system(t, y, f, matrix, may_reuse, &mut 0, gamma, data, a, b, c)
            }
        });
        recoverable(code, CV_LSETUP_FAIL).map(|()| function)
    }

    /// Writes `J v`, after the program's set-up if the point is a new one.
    pub fn product(&mut self, at: &At<'_>, v: &[f64], out: &mut [f64]) -> CallbackResult {
        let callbacks = self.callbacks();
        if let Some(set_up) = callbacks.product_setup
            && self.is_new_for_products(at)
        {
            self.revisit(at)?;
            self.shared.counters().add(Count::ProductSetups, 1);
            let point @ Point { t, y, f } = self.point(at);
            let call = |data| set_up(t, y, f, data);
            recoverable(self.shared.caller().at(point, call), CV_LSOLVE_FAIL)?;
            self.product_t = at.t;
            at.y.clone_into(&mut self.product_y);
        }
        let product = callbacks.product.ok_or_else(withdrawn)?;
        let point @ Point { t, y, f } = self.point(at);
        let v = self.input.of(v);
        let out = self.output.of_mut(out);
        let call = |data| product(v, out, t, y, f, data, self.temporaries[0].raw());
        recoverable(self.shared.caller().at(point, call), CV_LSOLVE_FAIL)
    }

    fn is_new_for_products(&self, at: &At<'_>) -> bool {
        let has_moved = self.product_t != at.t || self.product_y != at.y;
        self.space.count_ranks(has_moved) != 0.0
    }

    pub fn set_up_preconditioner(
        &mut self,
        at: &At<'_>,
        gamma: f64,
        refresh: bool,
    ) -> CallbackResult {
        let Some(set_up) = self.callbacks().preconditioner_setup else { return Ok(()) };
        self.revisit(at)?;
        let point @ Point { t, y, f } = self.point(at);
        let may_reuse = c_int::from(!refresh);
        let mut is_fresh = 0;
        let call = |data| set_up(t, y, f, may_reuse, &mut is_fresh, gamma, data);
        let code = self.shared.caller().at(point, call);
        if is_fresh != 0 {
            self.shared.counters().add(Count::PreconditionerEvaluations, 1);
        }
        recoverable(code, CV_LSETUP_FAIL)
    }

    /// Applies the preconditioner of each side in turn.
    pub fn precondition(
        &mut self,
        at: &At<'_>,
        gamma: f64,
        sides: &[c_int],
        rhs: &[f64],
        x: &mut [f64],
    ) -> CallbackResult {
        let solve = self.callbacks().preconditioner_solve.ok_or_else(withdrawn)?;
        let point @ Point { t, y, f } = self.point(at);
        let share = self.shared.settings().linear_factor * NONLINEAR_FACTOR;
        let delta = share * self.space.global_length().sqrt();
        for (turn, &side) in sides.iter().enumerate() {
            // The program may overwrite its right-hand side, so it gets a copy.
            self.spare.copy_from_slice(if turn == 0 { rhs } else { x });
            self.shared.counters().add(Count::PreconditionerSolves, 1);
            let r = self.input.of_mut(&mut self.spare);
            let z = self.output.of_mut(x);
            let call = |data| solve(t, y, f, r, z, gamma, delta, side, data);
            recoverable(self.shared.caller().at(point, call), CV_LSOLVE_FAIL)?;
        }
        Ok(())
    }

    pub fn set_up_solver(&self, solver: &Attached, at: &At<'_>) -> CallbackResult {
        recoverable(self.shared.caller().at(self.point(at), |_| solver.set_up()), CV_LSETUP_FAIL)
    }

    pub fn solve(
        &mut self,
        solver: &Attached,
        at: &At<'_>,
        rhs: &[f64],
        x: &mut [f64],
    ) -> CallbackResult {
        let point = self.point(at);
        let norm = self.space.total(rhs.iter().map(|value| value * value).sum()).sqrt();
        // The solver may overwrite its right-hand side, so it gets a copy.
        self.spare.copy_from_slice(rhs);
        x.fill(0.0);
        let b = self.input.of_mut(&mut self.spare);
        let x = self.output.of_mut(x);
        let call = |_| solver.solve(x, b, SOLVER_RESIDUAL * norm);
        recoverable(self.shared.caller().at(point, call), CV_LSOLVE_FAIL)
    }
}
