//! faer's sparse LU, with row scaling and a check of its result.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::linalg::LuError;
use faer::sparse::linalg::lu::{LuRef, NumericLu, SymbolicLu, factorize_symbolic_lu};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, Par};

use crate::matrix::Shape;
use crate::{Cost, FactorError, Factorization, SparseMatrix};

/// faer's sparse LU with partial pivoting. It suits any matrix, but may allocate in
/// [`factor`](Factorization::factor), and on PDE matrices [`SparseLu`](crate::SparseLu) is faster.
pub struct PivotedLu {
    shape: Shape,
    /// Built by the first factorisation.
    state: Option<State>,
    factored: bool,
}

struct State {
    column_starts: Vec<usize>,
    rows: Vec<usize>,
    values: Vec<f64>,
    /// Where each entry of the matrix goes in `values`.
    places: Vec<usize>,
    scales: Vec<f64>,
    probe: Vec<f64>,
    symbolic: SymbolicLu<usize>,
    numeric: NumericLu<usize, f64>,
    buffer: MemBuffer,
}

impl State {
    fn new(pattern: &SparseMatrix) -> Result<Self, FactorError> {
        let Shape { size: n, entries, .. } = pattern.shape();
        let mut column_starts = vec![0; n + 1];
        pattern.columns().iter().for_each(|&column| column_starts[column as usize + 1] += 1);
        (0..n).for_each(|column| column_starts[column + 1] += column_starts[column]);
        let mut next = column_starts.clone();
        let (mut rows, mut places) = (vec![0; entries], Vec::with_capacity(entries));
        for (row, column) in pattern.entries() {
            rows[next[column]] = row;
            places.push(next[column]);
            next[column] += 1;
        }
        let columns = SymbolicSparseColMatRef::new_checked(n, n, &column_starts, None, &rows);
        let symbolic = factorize_symbolic_lu(columns, Default::default())
            .map_err(|_| FactorError::OutOfMemory)?;
        let need = symbolic.factorize_numeric_lu_scratch::<f64>(Par::Seq, Default::default());
        let need = need.or(symbolic.solve_in_place_scratch::<f64>(1, Par::Seq));
        let buffer = MemBuffer::try_new(need).or(Err(FactorError::OutOfMemory))?;
        let (values, scales, probe) = (vec![0.0; entries], vec![0.0; n], vec![0.0; n]);
        let numeric = NumericLu::new();
        Ok(Self { column_starts, rows, values, places, scales, probe, symbolic, numeric, buffer })
    }

    fn factor(&mut self, matrix: &SparseMatrix) -> Result<(), FactorError> {
        let n = matrix.size();
        for row in 0..n {
            self.scales[row] = matrix.row_scale(row)?;
            for entry in matrix.row(row) {
                self.values[self.places[entry]] = self.scales[row] * matrix.values()[entry];
            }
        }
        let columns =
            SymbolicSparseColMatRef::new_checked(n, n, &self.column_starts, None, &self.rows);
        let scaled = SparseColMatRef::new(columns, &self.values);
        let stack = MemStack::new(&mut self.buffer);
        let factors = self
            .symbolic
            .factorize_numeric_lu(&mut self.numeric, scaled, Par::Seq, stack, Default::default())
            .map_err(|error| match error {
                LuError::SymbolicSingular { index } => FactorError::Singular { row: index },
                LuError::Generic(_) => FactorError::OutOfMemory,
            })?;
        // faer accepts a zero pivot, which then shows in any solution.
        self.probe.fill(1.0);
        substitute(factors, &mut self.probe, &mut self.buffer);
        let broken = self.probe.iter().position(|x| !x.is_finite());
        broken.map_or(Ok(()), |row| Err(FactorError::Singular { row }))
    }
}

fn substitute(factors: LuRef<'_, usize, f64>, x: &mut [f64], buffer: &mut MemBuffer) {
    let n = x.len();
    let x = MatMut::from_column_major_slice_mut(x, n, 1);
    factors.solve_in_place_with_conj(Conj::No, x, Par::Seq, MemStack::new(buffer));
}

impl PivotedLu {
    /// Prepares for matrices with this pattern. The first factorisation does the analysis.
    pub fn new(pattern: &SparseMatrix) -> Self {
        Self { shape: pattern.shape(), state: None, factored: false }
    }
}

impl Factorization for PivotedLu {
    fn factor(&mut self, matrix: &SparseMatrix) -> Result<(), FactorError> {
        self.factored = false;
        self.shape.check(matrix)?;
        match &mut self.state {
            _ if matrix.size() == 0 => {}
            Some(state) => state.factor(matrix)?,
            empty => empty.insert(State::new(matrix)?).factor(matrix)?,
        }
        self.factored = true;
        Ok(())
    }

    fn solve(&mut self, rhs: &[f64], x: &mut [f64]) {
        if self.shape.admits(self.factored, rhs, x)
            && let Some(State { scales, symbolic, numeric, buffer, .. }) = &mut self.state
        {
            crate::kernels::update(x, [rhs, scales], |_, [rhs, scale]| scale * rhs);
            substitute(LuRef::new_unchecked(symbolic, numeric), x, buffer);
        }
    }

    /// faer does not report its fill, so this is the growth measured on two-dimensional grids.
    fn cost(&self) -> Cost {
        let (n, entries) = (self.shape.size as f64, self.shape.entries as f64);
        let fill = entries * 4.0 * n.sqrt().sqrt();
        Cost { factor: 11.0 * entries * n.sqrt(), solve: 0.6 * fill, bytes: 8.0 * fill }
    }
}
