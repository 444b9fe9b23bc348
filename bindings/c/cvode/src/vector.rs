//! The program's `N_Vector`s as slices, and slices as its `N_Vector`s.

use std::ffi::{c_int, c_void};

use limm_core::Ranks;

use crate::flags::{CV_ILL_INPUT, CV_MEM_FAIL, Failure, Outcome, require};
use crate::imports::{handle, imports};

handle!(NVector);

imports!(Vectors {
    id = N_VGetVectorID(NVector) -> c_int;
    clone = N_VClone(NVector) -> NVector;
    clone_empty = N_VCloneEmpty(NVector) -> NVector;
    destroy = N_VDestroy(NVector);
    length = N_VGetLength(NVector) -> c_int;
    data = N_VGetArrayPointer(NVector) -> *mut f64;
    set_data = N_VSetArrayPointer(*const f64, NVector);
    fill = N_VConst(f64, NVector);
    scale = N_VScale(f64, NVector, NVector);
    max_norm = N_VMaxNorm(NVector) -> f64;
});

imports!(Parallel {
    local_length = N_VGetLocalLength_Parallel(NVector) -> c_int;
    communicator = N_VGetCommunicator(NVector) -> *const usize;
    sum_across = N_VDotProdMultiAllReduce_Parallel(c_int, NVector, *mut f64) -> c_int;
    rank = MPI_Comm_rank(usize, &mut c_int) -> c_int;
    rank_count = MPI_Comm_size(usize, &mut c_int) -> c_int;
});

imports!(Version7 {
    _exists = SUNContext_PushErrHandler(*mut c_void, *mut c_void, *mut c_void) -> c_int;
});

const SERIAL: c_int = 0;
const PARALLEL: c_int = 1;
const OPENMP: c_int = 2;
const PTHREADS: c_int = 3;

/// A vector that this library made, and destroys.
pub struct Vector {
    raw: NVector,
    functions: &'static Vectors,
}

impl Vector {
    fn new(raw: NVector, functions: &'static Vectors) -> Outcome<Self> {
        require(raw != NVector::NULL, CV_MEM_FAIL, "a vector could not be cloned; free memory")?;
        Ok(Self { raw, functions })
    }

    pub fn raw(&self) -> NVector {
        self.raw
    }
}

impl Drop for Vector {
    fn drop(&mut self) {
        (self.functions.destroy)(self.raw);
    }
}

/// A vector without storage, through which a callback sees limm's own arrays.
pub struct View(Vector);

impl View {
    pub fn of(&self, values: &[f64]) -> NVector {
        self.point_at(values.as_ptr())
    }

    pub fn of_mut(&self, values: &mut [f64]) -> NVector {
        self.point_at(values.as_mut_ptr())
    }

    fn point_at(&self, values: *const f64) -> NVector {
        (self.0.functions.set_data)(values, self.0.raw);
        self.0.raw
    }
}

/// The kind and length of a problem's vectors.
pub struct Space {
    length: usize,
    global_length: f64,
    state: Vector,
    id: c_int,
    parallel: Option<(&'static Parallel, Ranks)>,
}

impl Space {
    pub fn of(template: NVector) -> Outcome<Self> {
        require(template != NVector::NULL, CV_ILL_INPUT, "y0 is NULL; give a vector")?;
        let functions = Vectors::find()?;
        let id = (functions.id)(template);
        if ![SERIAL, PARALLEL, OPENMP, PTHREADS].contains(&id) {
            let message = format!(
                "limm does not serve the N_Vector with ID {id}; use the serial, parallel, OpenMP \
                 or Pthreads vector"
            );
            return Err(Failure::new(CV_ILL_INPUT, message));
        }
        let state = Vector::new((functions.clone)(template), functions)?;
        let parallel = (id == PARALLEL).then(|| ranks_of(template)).transpose()?;
        let mut space = Self { length: 0, global_length: 0.0, state, id, parallel };
        space.length = space.length_of(template);
        space.global_length = space.total(space.length as f64);
        require(space.global_length > 0.0, CV_ILL_INPUT, "y0 is empty; give it an unknown")?;
        // With another `sunrealtype` these arguments and the result are garbled.
        (functions.fill)(1.5, space.state.raw);
        (functions.scale)(3.0, space.state.raw, space.state.raw);
        let is_double = (functions.max_norm)(space.state.raw) == 4.5;
        require(is_double, CV_ILL_INPUT, "limm needs a SUNDIALS built in double precision")?;
        Ok(space)
    }

    /// The unknowns of this process.
    pub fn length(&self) -> usize {
        self.length
    }

    /// The unknowns of all processes.
    pub fn global_length(&self) -> f64 {
        self.global_length
    }

    /// The initial state, and later the one that `CVodeGetCurrentState` lends.
    pub fn state(&self) -> NVector {
        self.state.raw
    }

    fn functions(&self) -> &'static Vectors {
        self.state.functions
    }

    fn length_of(&self, vector: NVector) -> usize {
        let length = self.parallel.map_or(self.functions().length, |(mpi, _)| mpi.local_length);
        usize::try_from(length(vector)).unwrap_or(0)
    }

    pub fn ranks(&self) -> Option<Ranks> {
        self.parallel.map(|(_, ranks)| ranks).filter(|ranks| ranks.count > 1)
    }

    pub fn sum_across(&self, sums: &mut [f64]) {
        if let Some((mpi, _)) = self.parallel
            && !sums.is_empty()
            && (mpi.sum_across)(sums.len() as c_int, self.state.raw, sums.as_mut_ptr()) != 0
        {
            sums.fill(f64::NAN);
        }
    }

    pub fn total(&self, own: f64) -> f64 {
        let mut sum = [own];
        self.sum_across(&mut sum);
        sum[0]
    }

    /// The number of ranks on which a condition holds, or NaN if MPI fails.
    pub fn count_ranks(&self, holds: bool) -> f64 {
        self.total(if holds { 1.0 } else { 0.0 })
    }

    pub fn vector(&self) -> Outcome<Vector> {
        Vector::new((self.functions().clone)(self.state.raw), self.functions())
    }

    pub fn view(&self) -> Outcome<View> {
        Vector::new((self.functions().clone_empty)(self.state.raw), self.functions()).map(View)
    }

    /// Lends the values of a vector, if it belongs to this space.
    pub fn with_values<T>(
        &self,
        name: &str,
        vector: NVector,
        action: impl FnOnce(&mut [f64]) -> Outcome<T>,
    ) -> Outcome<T> {
        let refuse = |fault| {
            let message = format!("{name} {fault}; give a vector like the y0 of CVodeInit");
            Err(Failure::new(CV_ILL_INPUT, message))
        };
        if vector == NVector::NULL {
            return refuse("is NULL");
        }
        if (self.functions().id)(vector) != self.id || self.length_of(vector) != self.length {
            return refuse("has another kind or length");
        }
        if self.length == 0 {
            return action(&mut []);
        }
        let data = (self.functions().data)(vector);
        if data.is_null() {
            return refuse("has no storage");
        }
        // SAFETY: a vector of this kind stores its local length of doubles there.
        action(unsafe { std::slice::from_raw_parts_mut(data, self.length) })
    }

    pub fn read(&self, name: &str, vector: NVector) -> Outcome<Vec<f64>> {
        self.with_values(name, vector, |values| Ok(values.to_vec()))
    }

    pub fn write(&self, name: &str, vector: NVector, values: &[f64]) -> Outcome {
        self.with_values(name, vector, |own| {
            own.copy_from_slice(values);
            Ok(())
        })
    }

    pub fn store_state(&self, vector: NVector) -> Outcome {
        self.with_values("y0", vector, |_| Ok(()))?;
        (self.functions().scale)(1.0, vector, self.state.raw);
        Ok(())
    }
}

fn ranks_of(vector: NVector) -> Outcome<(&'static Parallel, Ranks)> {
    let mpi = Parallel::find()?;
    // Version 7 returns the communicator, and 6 its address. An `MPI_Comm` is a pointer or an int.
    let given = (mpi.communicator)(vector);
    let communicator = match Version7::find() {
        Ok(_) => given as usize,
        // SAFETY: the communicator is the last member of a struct that is padded to eight bytes.
        Err(_) => unsafe { given.read_unaligned() },
    };
    let mut rank = 0;
    let mut count = 0;
    let known =
        (mpi.rank)(communicator, &mut rank) == 0 && (mpi.rank_count)(communicator, &mut count) == 0;
    require(known, CV_ILL_INPUT, "MPI refuses the vector's communicator; give a valid one")?;
    Ok((mpi, Ranks::new(rank as usize, count as usize)))
}
