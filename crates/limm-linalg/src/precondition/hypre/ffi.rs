//! Every call into hypre, which must be built with 32-bit indices and the MPI of the `mpi` crate.
//!
//! All of it rests on two facts. Each pointer in a [`Hierarchy`] is null or owned by it until it is
//! dropped. hypre has global state, so it is entered by one thread at a time.

use std::ffi::{c_int, c_void};
use std::ops::Range;
use std::ptr::{null, null_mut};
use std::sync::{Mutex, MutexGuard, PoisonError};

use mpi::environment::is_finalized;
use mpi::ffi::MPI_Comm;
use mpi::raw::AsRaw;
use mpi::topology::SimpleCommunicator;

type Handle = *mut c_void;

const PARCSR: c_int = 5555;
const HOST_MEMORY: c_int = 0;

/// This order of smoothing saves a tenth to a fifth of the iterations. Else the settings are hypre's own.
const COARSE_POINTS_FIRST: c_int = 1;

#[link(name = "HYPRE")]
unsafe extern "C" {
    fn HYPRE_Init() -> c_int;
    fn HYPRE_ClearAllErrors() -> c_int;
    fn hypre_CAlloc(count: usize, size: usize, location: c_int) -> *mut c_void;

    fn HYPRE_IJMatrixCreate(
        communicator: MPI_Comm,
        first_row: c_int,
        last_row: c_int,
        first_column: c_int,
        last_column: c_int,
        matrix: *mut Handle,
    ) -> c_int;
    fn HYPRE_IJMatrixSetObjectType(matrix: Handle, kind: c_int) -> c_int;
    fn HYPRE_IJMatrixSetDiagOffdSizes(
        matrix: Handle,
        own: *const c_int,
        other: *const c_int,
    ) -> c_int;
    fn HYPRE_IJMatrixInitialize(matrix: Handle) -> c_int;
    fn HYPRE_IJMatrixSetValues(
        matrix: Handle,
        count: c_int,
        lengths: *const c_int,
        rows: *const c_int,
        columns: *const c_int,
        values: *const f64,
    ) -> c_int;
    fn HYPRE_IJMatrixAssemble(matrix: Handle) -> c_int;
    fn HYPRE_IJMatrixGetObject(matrix: Handle, object: *mut Handle) -> c_int;
    fn HYPRE_IJMatrixDestroy(matrix: Handle) -> c_int;

    fn HYPRE_IJVectorCreate(
        communicator: MPI_Comm,
        first: c_int,
        last: c_int,
        vector: *mut Handle,
    ) -> c_int;
    fn HYPRE_IJVectorSetObjectType(vector: Handle, kind: c_int) -> c_int;
    fn HYPRE_IJVectorInitialize(vector: Handle) -> c_int;
    fn HYPRE_IJVectorSetValues(
        vector: Handle,
        count: c_int,
        rows: *const c_int,
        values: *const f64,
    ) -> c_int;
    fn HYPRE_IJVectorGetValues(
        vector: Handle,
        count: c_int,
        rows: *const c_int,
        values: *mut f64,
    ) -> c_int;
    fn HYPRE_IJVectorAssemble(vector: Handle) -> c_int;
    fn HYPRE_IJVectorGetObject(vector: Handle, object: *mut Handle) -> c_int;
    fn HYPRE_IJVectorDestroy(vector: Handle) -> c_int;
    fn HYPRE_ParVectorSetConstantValues(vector: Handle, value: f64) -> c_int;

    fn HYPRE_BoomerAMGCreate(solver: *mut Handle) -> c_int;
    fn HYPRE_BoomerAMGSetMaxIter(solver: Handle, cycles: c_int) -> c_int;
    fn HYPRE_BoomerAMGSetTol(solver: Handle, tolerance: f64) -> c_int;
    fn HYPRE_BoomerAMGSetRelaxOrder(solver: Handle, order: c_int) -> c_int;
    fn HYPRE_BoomerAMGSetKeepTranspose(solver: Handle, keep: c_int) -> c_int;
    fn HYPRE_BoomerAMGSetNumFunctions(solver: Handle, count: c_int) -> c_int;
    fn HYPRE_BoomerAMGSetDofFunc(solver: Handle, functions: *mut c_int) -> c_int;
    fn HYPRE_BoomerAMGSetup(solver: Handle, matrix: Handle, rhs: Handle, x: Handle) -> c_int;
    fn HYPRE_BoomerAMGSolve(solver: Handle, matrix: Handle, rhs: Handle, x: Handle) -> c_int;
    fn HYPRE_BoomerAMGDestroy(solver: Handle) -> c_int;
}

/// Starts hypre once, and keeps other threads out while the guard lives.
fn enter() -> MutexGuard<'static, bool> {
    static STARTED: Mutex<bool> = Mutex::new(false);
    let mut started = STARTED.lock().unwrap_or_else(PoisonError::into_inner);
    // SAFETY: neither call has a precondition, and no other thread is inside.
    unsafe {
        if !std::mem::replace(&mut *started, true) {
            HYPRE_Init();
        }
        HYPRE_ClearAllErrors();
    }
    started
}

/// A communicator of its own, which may outlive MPI and move between threads.
pub struct Duplicate(pub std::mem::ManuallyDrop<SimpleCommunicator>);

// SAFETY: a handle belongs to no thread. Which threads may call MPI is the level that its user chose.
unsafe impl Send for Duplicate {}

impl Drop for Duplicate {
    fn drop(&mut self) {
        if !is_finalized() {
            // SAFETY: it is not used again.
            unsafe { std::mem::ManuallyDrop::drop(&mut self.0) }
        }
    }
}

/// The shape of one rank's rows.
pub struct Shape {
    /// Their global numbers.
    pub rows: Range<c_int>,
    /// The entries of each in this rank's columns, and in the others.
    pub lengths: [Vec<c_int>; 2],
    /// The number of species, and that of each row.
    pub species: (c_int, Vec<c_int>),
}

/// An object of hypre's assembly interface, and the parallel one within it.
#[derive(Clone, Copy)]
struct Assembled {
    outer: Handle,
    inner: Handle,
}

/// One matrix with its coarse grids. It must be dropped before its communicator.
pub struct Hierarchy {
    size: usize,
    matrix: Assembled,
    /// The right-hand side and the solution.
    vectors: [Assembled; 2],
    solver: Handle,
}

// SAFETY: hypre keeps nothing by thread.
unsafe impl Send for Hierarchy {}

impl Hierarchy {
    /// Sets up on all ranks together, and tells whether hypre saw no fault on this one.
    /// `fill(i, columns, values)` appends this rank's row `i`, with global columns.
    pub fn new(
        communicator: &Duplicate,
        shape: &Shape,
        mut fill: impl FnMut(usize, &mut Vec<c_int>, &mut Vec<f64>),
    ) -> (Self, bool) {
        let Shape { rows, lengths: [own, other], species: (count, species) } = shape;
        let (size, first, last) = (rows.len(), rows.start, rows.end - 1);
        assert!([own.len(), other.len(), species.len()] == [size; 3]);
        let none = Assembled { outer: null_mut(), inner: null_mut() };
        let [mut matrix, mut rhs, mut x] = [none; 3];
        let (communicator, mut solver) = (communicator.0.as_raw(), null_mut());
        let (mut columns, mut values) = (Vec::new(), Vec::new());
        let _inside = enter();
        // SAFETY: each object is created before it is used, and each array has the stated length.
        // hypre ends the process if it lacks memory. It frees the array of species itself.
        let faults = unsafe {
            HYPRE_IJMatrixCreate(communicator, first, last, first, last, &mut matrix.outer);
            HYPRE_IJMatrixSetObjectType(matrix.outer, PARCSR);
            HYPRE_IJMatrixSetDiagOffdSizes(matrix.outer, own.as_ptr(), other.as_ptr());
            HYPRE_IJMatrixInitialize(matrix.outer);
            for (i, row) in rows.clone().enumerate() {
                columns.clear();
                values.clear();
                fill(i, &mut columns, &mut values);
                let length = own[i] + other[i];
                assert!([columns.len(), values.len()] == [length as usize; 2]);
                let (columns, values) = (columns.as_ptr(), values.as_ptr());
                HYPRE_IJMatrixSetValues(matrix.outer, 1, &length, &row, columns, values);
            }
            HYPRE_IJMatrixAssemble(matrix.outer);
            HYPRE_IJMatrixGetObject(matrix.outer, &mut matrix.inner);
            for vector in [&mut rhs, &mut x] {
                HYPRE_IJVectorCreate(communicator, first, last, &mut vector.outer);
                HYPRE_IJVectorSetObjectType(vector.outer, PARCSR);
                HYPRE_IJVectorInitialize(vector.outer);
                HYPRE_IJVectorAssemble(vector.outer);
                HYPRE_IJVectorGetObject(vector.outer, &mut vector.inner);
            }
            HYPRE_BoomerAMGCreate(&mut solver);
            HYPRE_BoomerAMGSetMaxIter(solver, 1);
            HYPRE_BoomerAMGSetTol(solver, 0.0);
            HYPRE_BoomerAMGSetRelaxOrder(solver, COARSE_POINTS_FIRST);
            HYPRE_BoomerAMGSetKeepTranspose(solver, 1);
            if *count > 1 {
                let copy = hypre_CAlloc(size + 1, size_of::<c_int>(), HOST_MEMORY).cast::<c_int>();
                copy.copy_from_nonoverlapping(species.as_ptr(), size);
                HYPRE_BoomerAMGSetNumFunctions(solver, *count);
                HYPRE_BoomerAMGSetDofFunc(solver, copy);
            }
            // hypre's flag gathers the faults of all calls since it was cleared.
            HYPRE_BoomerAMGSetup(solver, matrix.inner, rhs.inner, x.inner)
        };
        (Self { size, matrix, vectors: [rhs, x], solver }, faults == 0)
    }

    /// One V-cycle from zero, on all ranks together.
    pub fn cycle(&mut self, rhs: &[f64], x: &mut [f64]) {
        assert!([rhs.len(), x.len()] == [self.size; 2]);
        let ([input, output], size) = (self.vectors, self.size as c_int);
        let _inside = enter();
        // SAFETY: the objects are complete, and null rows stand for all of this rank's.
        unsafe {
            HYPRE_IJVectorSetValues(input.outer, size, null(), rhs.as_ptr());
            HYPRE_ParVectorSetConstantValues(output.inner, 0.0);
            HYPRE_BoomerAMGSolve(self.solver, self.matrix.inner, input.inner, output.inner);
            HYPRE_IJVectorGetValues(output.outer, size, null(), x.as_mut_ptr());
        }
    }
}

impl Drop for Hierarchy {
    fn drop(&mut self) {
        // The solver holds communicators, which cannot be freed once MPI has ended.
        if is_finalized() {
            return;
        }
        let _inside = enter();
        // SAFETY: the objects are complete, and the solver goes before what it uses.
        unsafe {
            HYPRE_BoomerAMGDestroy(self.solver);
            for vector in self.vectors {
                HYPRE_IJVectorDestroy(vector.outer);
            }
            HYPRE_IJMatrixDestroy(self.matrix.outer);
        }
    }
}
