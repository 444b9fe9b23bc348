//! Incomplete LU without fill.

mod triangle;

use crate::factorization::beyond_cache;
use crate::kernels::{Real, in_lanes};
use crate::lanes::Lanes;
use crate::lu::invert_pivot;
use crate::matrix::Shape;
use crate::precision::{Copies, Precision, single_unit};
use crate::{Cost, FactorError, Factorization, SparseMatrix};
use triangle::{Factors, Side, Triangle};

/// A pivot row this many times as long as the row that it changes is searched, not read through.
/// Otherwise one dense row would make the time quadratic.
const LONG_ROW: usize = 8;

/// ILU(0): the LU factors restricted to the pattern of the matrix.
///
/// It does not pivot, so a zero diagonal entry that elimination leaves zero is an error.
pub struct Ilu {
    shape: Shape,
    /// The multiply-adds of a factorisation, at most.
    updates: usize,
    /// See [`Factors`].
    rows: Vec<[usize; 2]>,
    values: Vec<f64>,
    /// The row being eliminated. Places outside its pattern collect the fill that is dropped.
    work: Vec<f64>,
    /// Built by the first factorisation.
    solvers: Option<(Solver<f32>, Solver<f64>)>,
    copies: Copies,
    /// The largest reciprocal pivot, if the pivots fit single precision.
    unit: Option<f64>,
    factored: bool,
}

struct Solver<T: Real> {
    triangles: [Triangle<T>; 2],
    vector: Vec<Lanes<T>>,
}

impl<T: Real> Solver<T> {
    fn new(pattern: &SparseMatrix, factors: Factors<'_>) -> Self {
        Self {
            triangles: [Side::Lower, Side::Upper].map(|side| Triangle::new(side, pattern, factors)),
            vector: vec![Lanes::default(); pattern.size().div_ceil(Lanes::<T>::COUNT) + 2],
        }
    }

    fn registers(&self) -> f64 {
        self.triangles.iter().map(Triangle::registers).sum::<usize>() as f64
    }

    fn load(&mut self, factors: Factors<'_>, unit: f64) {
        for triangle in &mut self.triangles {
            in_lanes(
                #[inline(always)]
                || triangle.load(factors, unit),
            );
        }
    }

    fn solve(&mut self, rhs: &[T], x: &mut [T]) {
        let vector = Lanes::flatten_mut(&mut self.vector);
        let unknowns = Lanes::<T>::COUNT..Lanes::<T>::COUNT + x.len();
        vector[unknowns.clone()].copy_from_slice(rhs);
        vector[unknowns.end..].fill(T::default());
        for triangle in &self.triangles {
            in_lanes(
                #[inline(always)]
                || triangle.substitute(vector),
            );
        }
        x.copy_from_slice(&vector[unknowns]);
    }
}

impl Ilu {
    /// Prepares for matrices with this pattern.
    pub fn new(pattern: &SparseMatrix) -> Self {
        let (mut rows, mut updates) = (Vec::with_capacity(pattern.size() + 1), 0);
        for row in 0..pattern.size() {
            let (span, mut below) = (pattern.row(row), 0);
            for &k in pattern.columns_of(row).iter().take_while(|&&k| (k as usize) < row) {
                updates += (pattern.row(k as usize).len() / 2).min(LONG_ROW * span.len());
                below += 1;
            }
            rows.push([span.start, span.start + below]);
        }
        rows.push([pattern.columns().len(); 2]);
        Self {
            shape: pattern.shape(),
            updates,
            rows,
            values: Vec::new(),
            work: Vec::new(),
            solvers: None,
            copies: Copies::default(),
            unit: None,
            factored: false,
        }
    }

    fn eliminate(&mut self, matrix: &SparseMatrix) -> Result<(), FactorError> {
        let (rows, all_columns, work) = (&self.rows[..], matrix.columns(), &mut self.work[..]);
        for row in 0..matrix.size() {
            let ([start, diagonal], end) = (rows[row], rows[row + 1][0]);
            let (earlier, own) = self.values[..end].split_at_mut(start);
            let (columns, below) = (&all_columns[start..end], diagonal - start);
            columns
                .iter()
                .zip(&matrix.values()[start..end])
                .for_each(|(&j, a)| work[j as usize] = *a);
            for (&k, entry) in columns[..below].iter().zip(&mut *own) {
                let pivot_row = rows[k as usize][1]..rows[k as usize + 1][0];
                let (targets, upper) = (&all_columns[pivot_row.clone()], &earlier[pivot_row]);
                let multiplier = work[k as usize] * upper[0];
                *entry = multiplier;
                let (targets, upper) = (&targets[1..], &upper[1..]);
                if targets.len() <= LONG_ROW * columns.len() {
                    targets
                        .iter()
                        .zip(upper)
                        .for_each(|(&j, u)| work[j as usize] -= multiplier * u);
                } else {
                    for found in columns.iter().filter_map(|j| targets.binary_search(j).ok()) {
                        work[targets[found] as usize] -= multiplier * upper[found];
                    }
                }
            }
            own[below..]
                .iter_mut()
                .zip(&columns[below..])
                .for_each(|(u, &j)| *u = work[j as usize]);
            own[below] = invert_pivot(work[row], row)?;
        }
        Ok(())
    }
}

impl Factorization for Ilu {
    fn factor(&mut self, matrix: &SparseMatrix) -> Result<(), FactorError> {
        self.factored = false;
        self.shape.check(matrix)?;
        matrix.check_finite()?;
        self.values.resize(self.shape.entries, 0.0);
        self.work.resize(self.shape.size, 0.0);
        self.eliminate(matrix)?;
        if let Some(row) = matrix.first_non_finite_row(&self.values) {
            return Err(FactorError::Singular { row });
        }
        let factors = Factors { rows: &self.rows, values: &self.values };
        self.solvers
            .get_or_insert_with(|| (Solver::new(matrix, factors), Solver::new(matrix, factors)));
        self.unit =
            single_unit(self.rows[..matrix.size()].iter().map(|row| self.values[row[1]].abs()));
        self.copies.outdate();
        self.factored = true;
        Ok(())
    }

    fn solve(&mut self, rhs: &[f64], x: &mut [f64]) {
        if self.shape.admits(self.factored, rhs, x)
            && let Some((_, solver)) = &mut self.solvers
        {
            if self.copies.must_renew(Precision::Double) {
                solver.load(Factors { rows: &self.rows, values: &self.values }, 1.0);
            }
            solver.solve(rhs, x);
        }
    }

    fn solve_single(&mut self, rhs: &[f32], x: &mut [f32]) -> bool {
        let fits = self.factored && [rhs.len(), x.len()] == [self.shape.size; 2];
        let (true, Some(unit), Some((solver, _))) = (fits, self.unit, &mut self.solvers) else {
            return false;
        };
        if self.copies.must_renew(Precision::Single) {
            solver.load(Factors { rows: &self.rows, values: &self.values }, unit);
        }
        solver.solve(rhs, x);
        true
    }

    fn cost(&self) -> Cost {
        let (n, entries) = (self.shape.size as f64, self.shape.entries as f64);
        let registers = match (&self.solvers, self.copies.latest) {
            (Some((single, _)), Precision::Single) => single.registers(),
            (Some((_, double)), Precision::Double) => double.registers(),
            (None, _) => 2.0 * n + entries / 6.0,
        };
        Cost {
            factor: 100.0 + 25.0 * n + 6.0 * entries + self.updates as f64,
            solve: 30.0
                + 0.5 * self.copies.width() * n
                + registers
                + beyond_cache(32.0 * registers),
            bytes: 16.0 * entries + 36.0 * n + 36.0 * registers,
        }
    }
}
