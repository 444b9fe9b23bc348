//! Reading a Jacobian out of the program's `SUNMatrix`.

use std::ffi::{c_int, c_void};
use std::slice::{from_raw_parts, from_raw_parts_mut};

use limm_core::Pattern;

use crate::flags::{CV_LSETUP_FAIL, CVLS_ILL_INPUT, CVLS_MEM_FAIL, Outcome, require};
use crate::imports::{handle, imports};

handle!(SunMatrix);

imports!(Matrices {
    id = SUNMatGetID(SunMatrix) -> c_int;
    clone = SUNMatClone(SunMatrix) -> SunMatrix;
    destroy = SUNMatDestroy(SunMatrix);
    zero = SUNMatZero(SunMatrix) -> c_int;
    copy = SUNMatCopy(SunMatrix, SunMatrix) -> c_int;
    scale_add_identity = SUNMatScaleAddI(f64, SunMatrix) -> c_int;
});

imports!(Dense {
    rows = SUNDenseMatrix_Rows(SunMatrix) -> c_int;
    columns = SUNDenseMatrix_Columns(SunMatrix) -> c_int;
    data = SUNDenseMatrix_Data(SunMatrix) -> *const f64;
});

imports!(Band {
    columns = SUNBandMatrix_Columns(SunMatrix) -> c_int;
    lower = SUNBandMatrix_LowerBandwidth(SunMatrix) -> c_int;
    upper = SUNBandMatrix_UpperBandwidth(SunMatrix) -> c_int;
    diagonal_entry = SUNBandMatrix_Column(SunMatrix, i64) -> *const f64;
});

imports!(Sparse {
    new = SUNSparseMatrix(i64, i64, i64, c_int, *mut c_void) -> SunMatrix;
    rows = SUNSparseMatrix_Rows(SunMatrix) -> c_int;
    columns = SUNSparseMatrix_Columns(SunMatrix) -> c_int;
    capacity = SUNSparseMatrix_NNZ(SunMatrix) -> c_int;
    reallocate = SUNSparseMatrix_Reallocate(SunMatrix, i64) -> c_int;
    order = SUNSparseMatrix_SparseType(SunMatrix) -> c_int;
    data = SUNSparseMatrix_Data(SunMatrix) -> *mut f64;
    offsets = SUNSparseMatrix_IndexPointers(SunMatrix) -> *mut i32;
    indices = SUNSparseMatrix_IndexValues(SunMatrix) -> *mut i32;
});

const DENSE: c_int = 0;
const BAND: c_int = 3;
const SPARSE: c_int = 4;
const BY_COLUMNS: c_int = 0;

/// A matrix whose entries this library can read.
#[derive(Clone, Copy)]
pub struct Matrix {
    raw: SunMatrix,
    size: usize,
    storage: Storage,
}

#[derive(Clone, Copy)]
enum Storage {
    Dense(&'static Dense),
    /// `widths` are the lower and the upper one.
    Band {
        functions: &'static Band,
        widths: [usize; 2],
    },
    /// `words` is the number of 32-bit words in a `sunindextype`.
    Sparse {
        functions: &'static Sparse,
        words: usize,
    },
}

impl Matrix {
    /// The matrix, unless it is of a kind that only its own linear solver understands.
    pub fn of(raw: SunMatrix, size: usize, context: *mut c_void) -> Outcome<Option<Self>> {
        let (storage, sides) = match (Matrices::find()?.id)(raw) {
            DENSE => {
                let dense = Dense::find()?;
                (Storage::Dense(dense), [(dense.rows)(raw), (dense.columns)(raw)])
            }
            BAND => {
                let band = Band::find()?;
                let widths = [band.lower, band.upper].map(|side| side(raw) as usize);
                (Storage::Band { functions: band, widths }, [(band.columns)(raw); 2])
            }
            SPARSE => {
                let functions = Sparse::find()?;
                let storage =
                    Storage::Sparse { functions, words: index_words(functions, context)? };
                (storage, [(functions.rows)(raw), (functions.columns)(raw)])
            }
            _ => return Ok(None),
        };
        let fits = sides.iter().all(|&side| usize::try_from(side) == Ok(size));
        require(
            fits,
            CVLS_ILL_INPUT,
            "the matrix does not match y; give a square one of its length",
        )?;
        Ok(Some(Self { raw, size, storage }))
    }

    pub fn raw(&self) -> SunMatrix {
        self.raw
    }

    pub fn is_dense(&self) -> bool {
        matches!(self.storage, Storage::Dense(_))
    }

    /// The pattern, where the kind of storage fixes it.
    pub fn fixed_pattern(&self) -> Option<Pattern> {
        match self.storage {
            Storage::Dense(_) => Some(Pattern::dense(self.size)),
            Storage::Band { widths: [lower, upper], .. } => {
                Some(Pattern::banded(self.size, lower, upper))
            }
            Storage::Sparse { .. } => None,
        }
    }

    /// Whether both have the same fixed pattern. It reads neither, since the program may have freed one.
    pub fn is_like(&self, other: &Self) -> bool {
        let is_same_storage = match (self.storage, other.storage) {
            (Storage::Dense(_), Storage::Dense(_)) => true,
            (Storage::Band { widths, .. }, Storage::Band { widths: others, .. }) => {
                widths == others
            }
            _ => false,
        };
        is_same_storage && self.size == other.size
    }

    /// Makes a sparse matrix the identity. `SUNMatScaleAddI` takes quadratic time for that in version 6.
    pub fn set_sparse_identity(&self) -> Outcome {
        let Self { raw, size, storage: Storage::Sparse { functions, words } } = *self else {
            return Ok(());
        };
        let has_room = (functions.capacity)(raw) as usize >= size
            || (functions.reallocate)(raw, size as i64) == 0;
        require(has_room, CVLS_MEM_FAIL, "a sparse matrix could not grow; free memory")?;
        let [offsets, indices] = [functions.offsets, functions.indices].map(|array| array(raw));
        // SAFETY: there are `size + 1` offsets, and room for `size` indices and values.
        unsafe {
            from_raw_parts_mut((functions.data)(raw), size).fill(1.0);
            for (array, length) in [(offsets, size + 1), (indices, size)] {
                let array = from_raw_parts_mut(array, length * words);
                array.fill(0);
                (0..length).for_each(|k| array[k * words] = k as i32);
            }
        }
        Ok(())
    }

    /// Shows `visit` the row, column and value of each entry: those of a fixed pattern in its order.
    pub fn for_each(&self, mut visit: impl FnMut(usize, usize, f64)) -> Outcome {
        let Self { raw, size, .. } = *self;
        match self.storage {
            Storage::Dense(dense) => {
                // SAFETY: the matrix is square of this size, and stored by columns.
                let data = unsafe { from_raw_parts((dense.data)(raw), size * size) };
                (0..size).for_each(|i| (0..size).for_each(|j| visit(i, j, data[i + j * size])));
            }
            Storage::Band { functions, .. } => {
                for (i, j) in self.fixed_pattern().iter().flat_map(Pattern::entries) {
                    let diagonal = (functions.diagonal_entry)(raw, j as i64);
                    // SAFETY: a column stores the rows of its band around its diagonal entry.
                    visit(i, j, unsafe { *diagonal.offset(i as isize - j as isize) });
                }
            }
            Storage::Sparse { functions, words } => {
                let capacity = usize::try_from((functions.capacity)(raw)).unwrap_or(0);
                if capacity == 0 {
                    return Ok(());
                }
                // SAFETY: these are the lengths of a sparse matrix's three arrays.
                let (offsets, indices, data) = unsafe {
                    (
                        from_raw_parts((functions.offsets)(raw), (size + 1) * words),
                        from_raw_parts((functions.indices)(raw), capacity * words),
                        from_raw_parts((functions.data)(raw), capacity),
                    )
                };
                let by_columns = (functions.order)(raw) == BY_COLUMNS;
                let faulty = "the sparse Jacobian has an offset or index out of range; check them";
                for line in 0..size {
                    let [from, to] = [line, line + 1].map(|k| offsets[k * words] as usize);
                    require(from <= to && to <= capacity, CV_LSETUP_FAIL, faulty)?;
                    for k in from..to {
                        let index = indices[k * words] as usize;
                        require(index < size, CV_LSETUP_FAIL, faulty)?;
                        let (i, j) = if by_columns { (index, line) } else { (line, index) };
                        visit(i, j, data[k]);
                    }
                }
            }
        }
        Ok(())
    }
}

/// Tells the width of `sunindextype` from the offsets 0 and 1 of an identity matrix with one row.
fn index_words(sparse: &Sparse, context: *mut c_void) -> Outcome<usize> {
    let identity = OwnedMatrix::new((sparse.new)(1, 1, 1, BY_COLUMNS, context))?;
    let filled = (identity.functions.scale_add_identity)(1.0, identity.raw) == 0;
    require(filled, CVLS_MEM_FAIL, "a sparse matrix could not be filled; free memory")?;
    // SAFETY: there are two offsets of at least one word each.
    Ok(if unsafe { *(sparse.offsets)(identity.raw).add(1) } == 1 { 1 } else { 2 })
}

/// A matrix that this library made, and destroys.
pub struct OwnedMatrix {
    raw: SunMatrix,
    functions: &'static Matrices,
}

impl OwnedMatrix {
    pub fn new(raw: SunMatrix) -> Outcome<Self> {
        require(raw != SunMatrix::NULL, CVLS_MEM_FAIL, "a matrix could not be made; free memory")?;
        Ok(Self { raw, functions: Matrices::find()? })
    }

    pub fn raw(&self) -> SunMatrix {
        self.raw
    }
}

impl Drop for OwnedMatrix {
    fn drop(&mut self) {
        (self.functions.destroy)(self.raw);
    }
}

/// The `(row, column)` entries that a sparse Jacobian has had, sorted. Each call may store others.
#[derive(Default)]
pub struct SeenEntries {
    entries: Vec<(usize, usize)>,
    row_starts: Vec<usize>,
}

impl SeenEntries {
    pub fn count(&self) -> usize {
        self.entries.len()
    }

    /// These entries together with those that the matrix now stores.
    pub fn with(&self, matrix: &Matrix) -> Outcome<Self> {
        let mut entries = self.entries.clone();
        matrix.for_each(|i, j, _| entries.push((i, j)))?;
        entries.sort_unstable();
        entries.dedup();
        let start = |row| entries.partition_point(|&(i, _)| i < row);
        Ok(Self { row_starts: (0..=matrix.size).map(start).collect(), entries })
    }

    pub fn pattern(&self, size: usize) -> Pattern {
        Pattern::from_entries(size, self.entries.iter().copied())
    }

    pub fn position(&self, i: usize, j: usize) -> Option<usize> {
        let from = self.row_starts[i];
        let to = self.row_starts[i + 1];
        self.entries[from..to].binary_search(&(i, j)).ok().map(|k| from + k)
    }
}
