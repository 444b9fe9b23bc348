//! What the program's `SUNLinearSolver` and `SUNMatrix` mean to limm.
//!
//! limm solves the linear systems itself wherever it can read the matrix, or there is none.

use std::ffi::{c_int, c_void};

use crate::flags::{CVLS_ILL_INPUT, Outcome, require};
use crate::imports::{handle, imports};
use crate::matrix::{Matrix, SunMatrix};
use crate::vector::{NVector, Space};

handle!(SunSolver);

imports!(Solvers {
    kind = SUNLinSolGetType(SunSolver) -> c_int;
    id = SUNLinSolGetID(SunSolver) -> c_int;
    initialize = SUNLinSolInitialize(SunSolver) -> c_int;
    set_up = SUNLinSolSetup(SunSolver, SunMatrix) -> c_int;
    solve = SUNLinSolSolve(SunSolver, SunMatrix, NVector, NVector, f64) -> c_int;
});

const ITERATIVE: c_int = 1;
const MATRIX_EMBEDDED: c_int = 3;

/// The IDs of the Krylov solvers run from PCG's to SPTFQMR's.
const PCG: c_int = 5;
const SPTFQMR: c_int = 9;
const SUPERLU_MT: c_int = 11;

const LEFT: c_int = 1;
const RIGHT: c_int = 2;
const BOTH: c_int = 3;

/// How the content of each Krylov solver begins, by its manual. There is no getter for the side.
#[repr(C)]
struct KrylovContent {
    max_dimension: c_int,
    side: c_int,
}

/// What `CVodeSetLinearSolver` was given.
#[derive(Clone, Copy)]
pub struct Attached {
    solver: SunSolver,
    functions: &'static Solvers,
    kind: Kind,
}

#[derive(Clone, Copy)]
pub enum Kind {
    MatrixFree,
    /// A dense, band or sparse matrix.
    Readable(Matrix),
    /// A matrix of another kind or across ranks, which the program's solver must solve with.
    Opaque(SunMatrix),
    /// The program's solver holds the matrix itself.
    Embedded,
}

impl Attached {
    pub fn new(
        solver: SunSolver,
        matrix: SunMatrix,
        space: &Space,
        context: *mut c_void,
    ) -> Outcome<Self> {
        require(solver != SunSolver::NULL, CVLS_ILL_INPUT, "LS is NULL; give a linear solver")?;
        let functions = Solvers::find()?;
        let kind = match ((functions.kind)(solver), matrix == SunMatrix::NULL) {
            (MATRIX_EMBEDDED, absent) => {
                require(absent, CVLS_ILL_INPUT, "this solver embeds its matrix; give NULL for A")?;
                Kind::Embedded
            }
            (kind, true) => {
                require(kind == ITERATIVE, CVLS_ILL_INPUT, "this solver needs a matrix; give A")?;
                Kind::MatrixFree
            }
            (ITERATIVE, false) if space.ranks().is_some() => Kind::MatrixFree,
            (_, false) if space.ranks().is_some() => Kind::Opaque(matrix),
            (kind, false) => match Matrix::of(matrix, space.length(), context)? {
                Some(matrix) => Kind::Readable(matrix),
                None if kind == ITERATIVE => Kind::MatrixFree,
                None => Kind::Opaque(matrix),
            },
        };
        // Freeing a SuperLU_MT solver crashes unless it has factorised something.
        if let (Kind::Readable(matrix), SUPERLU_MT) = (kind, (functions.id)(solver)) {
            matrix.set_sparse_identity()?;
            let works = (functions.initialize)(solver) == 0
                && (functions.set_up)(solver, matrix.raw()) == 0;
            require(works, CVLS_ILL_INPUT, "SuperLU_MT failed on the identity; check its set-up")?;
        }
        Ok(Self { solver, functions, kind })
    }

    pub fn kind(&self) -> Kind {
        self.kind
    }

    pub fn initialize(&self) -> c_int {
        (self.functions.initialize)(self.solver)
    }

    pub fn set_up(&self) -> c_int {
        (self.functions.set_up)(self.solver, self.matrix().unwrap_or(SunMatrix::NULL))
    }

    pub fn solve(&self, x: NVector, b: NVector, tolerance: f64) -> c_int {
        let matrix = self.matrix().unwrap_or(SunMatrix::NULL);
        (self.functions.solve)(self.solver, matrix, x, b, tolerance)
    }

    pub fn matrix(&self) -> Option<SunMatrix> {
        match self.kind {
            Kind::Readable(matrix) => Some(matrix.raw()),
            Kind::Opaque(matrix) => Some(matrix),
            Kind::MatrixFree | Kind::Embedded => None,
        }
    }

    pub fn is_krylov(&self) -> bool {
        (self.functions.kind)(self.solver) == ITERATIVE
    }

    /// The values of `lr` with which the preconditioner is to be applied, in turn.
    pub fn preconditioner_sides(&self) -> &'static [c_int] {
        if !self.is_krylov() {
            return &[];
        }
        let id = (self.functions.id)(self.solver);
        if !(PCG..=SPTFQMR).contains(&id) {
            return &[LEFT];
        }
        // SAFETY: a solver begins with the address of its content, and this is a Krylov solver.
        match unsafe { (**self.solver.0.cast::<*const KrylovContent>()).side } {
            LEFT => &[LEFT],
            RIGHT | BOTH if id == PCG => &[LEFT],
            RIGHT => &[RIGHT],
            BOTH => &[LEFT, RIGHT],
            _ => &[],
        }
    }
}
