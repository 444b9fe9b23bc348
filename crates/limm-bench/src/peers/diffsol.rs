//! diffsol's BDF.

use std::cell::RefCell;

use diffsol::matrix::sparsity::MatrixSparsity;
use diffsol::{
    ConstantOp, DefaultDenseMatrix, FaerLU, FaerMat, FaerSparseLU, FaerSparseMat, LinearOp,
    LinearSolver, Matrix, NalgebraLU, NalgebraMat, NonLinearOp, NonLinearOpJacobian, OdeBuilder,
    OdeEquations, OdeEquationsRef, OdeSolverMethod, OdeSolverStopReason, Op, Vector, VectorCommon,
    VectorRef,
};
use limm_core::{Pattern, System};

use super::DiffsolSolver;
use super::callbacks::{Callbacks, Storage};
use crate::Result;
use crate::course::{Course, MAX_STEPS, Samples};

pub(super) fn solve(
    solver: DiffsolSolver,
    system: &mut dyn System,
    course: &Course<'_>,
    pattern: Option<&Pattern>,
) -> Result<Samples> {
    match solver {
        DiffsolSolver::FaerSparse => run::<FaerSparseMat<f64>>(system, course, pattern),
        DiffsolSolver::FaerDense => run::<FaerMat<f64>>(system, course, pattern),
        DiffsolSolver::Nalgebra => run::<NalgebraMat<f64>>(system, course, pattern),
    }
}

fn run<M: Backend>(
    system: &mut dyn System,
    course: &Course<'_>,
    pattern: Option<&Pattern>,
) -> Result<Samples>
where
    M::V: DefaultDenseMatrix<T = f64, C = M::C>,
    for<'v> &'v M::V: VectorRef<M::V>,
    for<'m> &'m M: diffsol::matrix::MatrixRef<M>,
{
    let (legs, size) = (course.legs(&system.describe().discontinuities), course.y0.len());
    let callbacks = Callbacks::new(system, size, M::STORAGE, pattern)?;
    let sparsity = callbacks.columns.as_ref().map(|columns| {
        M::Sparsity::try_from_indices(size, size, columns.entries().map(|(j, i)| (i, j)).collect())
    });
    let equations = Equations::<M> {
        has_mass: callbacks.mass.is_some(),
        sparsity: sparsity.transpose()?,
        values: vec![0.0; callbacks.columns.as_ref().map_or(size * size, |m| m.values().len())]
            .into(),
        callbacks: callbacks.into(),
        start: M::V::from_slice(course.y0, M::C::default()).into(),
        context: M::C::default(),
        size,
    };
    let (mut samples, mut y) = (Samples::for_course(course), M::V::zeros(size, M::C::default()));
    for leg in legs {
        equations.callbacks.borrow_mut().window = leg.window;
        let builder = OdeBuilder::<M>::new().t0(leg.start).rtol(course.rtol).atol([course.atol]);
        let mut problem = builder.build_from_eqn(Handle(&equations))?;
        let (options, limit) = (&mut problem.ode_options, MAX_STEPS as usize);
        (options.max_number_timesteps, options.min_timestep) = (limit, f64::MIN_POSITIVE);
        options.max_error_test_failures = limit;
        options.max_nonlinear_solver_failures = limit;
        let mut solver = problem.bdf::<M::Lu>()?;
        solver.set_stop_time(leg.end)?;
        let (mut times, mut ended) = (leg.times.iter().peekable(), false);
        while !ended {
            ended = solver.step()? == OdeSolverStopReason::TstopReached;
            let now = solver.state().t;
            while let Some(&t) = times.next_if(|&&t| ended || t <= now) {
                solver.interpolate_inplace(t.min(now), &mut y)?;
                samples.states.extend_from_slice(M::read(&y));
            }
        }
        samples.steps += solver.get_statistics().number_of_steps as u64;
        equations.start.borrow_mut().copy_from(solver.state().y);
    }
    Ok(samples)
}

/// Direct access to one family of diffsol's vectors and matrices.
trait Backend: Matrix<T = f64> {
    type Lu: LinearSolver<Self>;
    const STORAGE: Storage;
    fn read(vector: &Self::V) -> &[f64];
    fn write(vector: &mut Self::V) -> &mut [f64];
    /// Takes the entries, column by column.
    fn load(&mut self, values: &[f64]);
}

impl Backend for FaerSparseMat<f64> {
    type Lu = FaerSparseLU<f64>;
    const STORAGE: Storage = Storage::Sparse;
    fn read(vector: &Self::V) -> &[f64] {
        FaerMat::read(vector)
    }
    fn write(vector: &mut Self::V) -> &mut [f64] {
        FaerMat::write(vector)
    }
    fn load(&mut self, values: &[f64]) {
        self.inner_mut()[0].val_mut().copy_from_slice(values);
    }
}

impl Backend for FaerMat<f64> {
    type Lu = FaerLU<f64>;
    const STORAGE: Storage = Storage::Dense;
    fn read(vector: &Self::V) -> &[f64] {
        vector.inner().col_as_slice(0)
    }
    fn write(vector: &mut Self::V) -> &mut [f64] {
        vector.inner_mut().col_as_slice_mut(0)
    }
    fn load(&mut self, values: &[f64]) {
        let matrix = self.inner_mut();
        for (j, column) in values.chunks(matrix.nrows()).enumerate() {
            matrix.col_as_slice_mut(j).copy_from_slice(column);
        }
    }
}

impl Backend for NalgebraMat<f64> {
    type Lu = NalgebraLU<f64>;
    const STORAGE: Storage = Storage::Dense;
    fn read(vector: &Self::V) -> &[f64] {
        vector.inner().as_slice()
    }
    fn write(vector: &mut Self::V) -> &mut [f64] {
        vector.inner_mut().as_mut_slice()
    }
    fn load(&mut self, values: &[f64]) {
        self.inner_mut().as_mut_slice().copy_from_slice(values);
    }
}

struct Equations<'s, M: Matrix> {
    callbacks: RefCell<Callbacks<'s>>,
    has_mass: bool,
    sparsity: Option<M::Sparsity>,
    values: RefCell<Vec<f64>>,
    /// The state at the start of the leg.
    start: RefCell<M::V>,
    context: M::C,
    size: usize,
}

/// The equations, and each of their operators.
struct Handle<'e, 's, M: Matrix>(&'e Equations<'s, M>);

impl<M: Backend> Op for Handle<'_, '_, M> {
    type T = f64;
    type V = M::V;
    type M = M;
    type C = M::C;
    fn context(&self) -> &M::C {
        &self.0.context
    }
    fn nstates(&self) -> usize {
        self.0.size
    }
    fn nout(&self) -> usize {
        self.0.size
    }
    fn nparams(&self) -> usize {
        0
    }
}

// diffsol's callbacks cannot fail, so NaN tells it of a state outside the domain.
impl<M: Backend> NonLinearOp for Handle<'_, '_, M> {
    fn call_inplace(&self, y: &M::V, t: f64, f: &mut M::V) {
        if self.0.callbacks.borrow_mut().rhs(t, M::read(y), M::write(f)).is_err() {
            f.fill(f64::NAN);
        }
    }
}

impl<M: Backend> NonLinearOpJacobian for Handle<'_, '_, M> {
    fn jac_mul_inplace(&self, y: &M::V, t: f64, v: &M::V, out: &mut M::V) {
        self.jacobian(y, t).gemv(1.0, v, 0.0, out);
    }

    fn jacobian_inplace(&self, y: &M::V, t: f64, matrix: &mut M) {
        let values = &mut *self.0.values.borrow_mut();
        if self.0.callbacks.borrow_mut().jacobian(t, M::read(y), values).is_err() {
            values.fill(f64::NAN);
        }
        matrix.load(values);
    }

    fn jacobian_sparsity(&self) -> Option<M::Sparsity> {
        self.0.sparsity.clone()
    }
}

impl<M: Backend> LinearOp for Handle<'_, '_, M> {
    fn gemv_inplace(&self, v: &M::V, _: f64, beta: f64, out: &mut M::V) {
        let out = M::write(out);
        out.iter_mut().for_each(|old| *old = if beta == 0.0 { 0.0 } else { beta * *old });
        self.0.callbacks.borrow().add_mass_product(1.0, M::read(v), out);
    }

    // The default takes one product for each column.
    fn matrix_inplace(&self, _: f64, matrix: &mut M) {
        let values = &mut *self.0.values.borrow_mut();
        values.fill(0.0);
        self.0.callbacks.borrow().add_mass(1.0, values);
        matrix.load(values);
    }

    fn sparsity(&self) -> Option<M::Sparsity> {
        self.0.sparsity.clone()
    }
}

impl<M: Backend> ConstantOp for Handle<'_, '_, M> {
    fn call_inplace(&self, _: f64, y: &mut M::V) {
        y.copy_from(&self.0.start.borrow());
    }
}

impl<M: Backend> OdeEquationsRef<'_> for Handle<'_, '_, M> {
    type Mass = Self;
    type Rhs = Self;
    type Root = Self;
    type Init = Self;
    type Out = Self;
    type Reset = Self;
}

impl<M: Backend> OdeEquations for Handle<'_, '_, M> {
    fn rhs(&self) -> Self {
        Self(self.0)
    }
    fn mass(&self) -> Option<Self> {
        self.0.has_mass.then_some(Self(self.0))
    }
    fn init(&self) -> Self {
        Self(self.0)
    }
    fn set_params(&mut self, _: &M::V) {}
    fn get_params(&self, _: &mut M::V) {}
}
