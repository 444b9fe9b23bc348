//! Incomplete LU without fill.

mod elimination;
mod subdomains;
mod triangle;

use elimination::{Elimination, Solver, count_updates};
use subdomains::{Piece, Subdomain};

use crate::factorization::beyond_cache;
use crate::kernels::{Real, sweep_in};
use crate::matrix::Shape;
use crate::precision::{Copies, Precision, single_unit};
use crate::sharing::try_each;
use crate::{Cost, FactorError, Factorization, SparseMatrix};

/// ILU(0): the LU factors restricted to the pattern of the matrix.
///
/// From 131,072 unknowns on, a grid in two or three dimensions is cut into overlapping subdomains
/// for the threads. Each has its own factors, whatever the number of threads.
///
/// It does not pivot, so a zero diagonal entry that elimination leaves zero is an error.
pub struct Ilu {
    shape: Shape,
    updates: usize,
    /// Laid out by the first factorisation.
    parts: Vec<Part>,
    pieces: Vec<Piece>,
    copies: Copies,
    /// The largest reciprocal pivot, if the pivots fit single precision.
    unit: Option<f64>,
    factored: bool,
}

struct Part {
    /// Absent if it is the whole matrix.
    subdomain: Option<Subdomain>,
    elimination: Elimination,
    /// Built by the first factorisation.
    single: Option<Solver<f32>>,
    double: Option<Solver<f64>>,
}

impl Part {
    fn new(whole: &SparseMatrix, subdomain: Option<Subdomain>) -> Self {
        let elimination = Elimination::new(subdomain.as_ref().map_or(whole, |own| &own.matrix));
        Self { subdomain, elimination, single: None, double: None }
    }

    fn factor(&mut self, whole: &SparseMatrix) -> Result<(), FactorError> {
        self.subdomain.iter_mut().for_each(|own| own.load(whole));
        let matrix = self.subdomain.as_ref().map_or(whole, |own| &own.matrix);
        self.elimination.factor(matrix).map_err(|error| match (error, &self.subdomain) {
            (FactorError::Singular { row }, Some(own)) => {
                FactorError::Singular { row: own.unknowns[row] as usize }
            }
            _ => error,
        })?;
        self.single.get_or_insert_with(|| Solver::new(matrix, self.elimination.factors()));
        self.double.get_or_insert_with(|| Solver::new(matrix, self.elimination.factors()));
        Ok(())
    }
}

/// A precision in which a [`Part`] can solve.
trait Solving: Real {
    const PRECISION: Precision;

    fn solver(part: &Part) -> &Option<Solver<Self>>;

    fn solver_mut(part: &mut Part) -> &mut Option<Solver<Self>>;
}

macro_rules! solving {
    ($($real:ty: $precision:ident in $field:ident),*) => {$(
        impl Solving for $real {
            const PRECISION: Precision = Precision::$precision;

            fn solver(part: &Part) -> &Option<Solver<Self>> {
                &part.$field
            }

            fn solver_mut(part: &mut Part) -> &mut Option<Solver<Self>> {
                &mut part.$field
            }
        }
    )*};
}
solving!(f32: Single in single, f64: Double in double);

impl Ilu {
    /// Prepares for matrices with this pattern.
    pub fn new(pattern: &SparseMatrix) -> Self {
        Self {
            shape: pattern.shape(),
            updates: count_updates(pattern),
            parts: Vec::new(),
            pieces: Vec::new(),
            copies: Copies::default(),
            unit: None,
            factored: false,
        }
    }

    fn lay_out(&mut self, pattern: &SparseMatrix) {
        (self.parts, self.pieces) = match subdomains::cut(pattern) {
            Some((all, pieces)) => {
                (all.into_iter().map(|own| Part::new(pattern, Some(own))).collect(), pieces)
            }
            None => {
                let whole = Piece { unknowns: 0..pattern.size(), subdomain: 0, start: 0 };
                (vec![Part::new(pattern, None)], vec![whole])
            }
        };
    }

    /// Solves with the upper factor multiplied by `unit`.
    fn solve_in<T: Solving>(&mut self, unit: f64, rhs: &[T], x: &mut [T]) {
        let (must_load, whole) = (self.copies.must_renew(T::PRECISION), 0..rhs.len());
        _ = try_each(&mut self.parts, rhs.len(), &|part| {
            let mut solver = T::solver_mut(part).take().ok_or(())?;
            if must_load {
                solver.load(part.elimination.factors(), unit);
            }
            let (size, ranges) = match &part.subdomain {
                Some(own) => (own.unknowns.len(), &own.ranges[..]),
                None => (rhs.len(), std::slice::from_ref(&whole)),
            };
            solver.solve(size, |mut own| {
                for range in ranges {
                    own[..range.len()].copy_from_slice(&rhs[range.clone()]);
                    own = &mut own[range.len()..];
                }
            });
            *T::solver_mut(part) = Some(solver);
            Ok::<_, ()>(())
        });
        sweep_in(x.len(), [x], |rows, [x]| {
            let later = &self.pieces
                [self.pieces.partition_point(|piece| piece.unknowns.end <= rows.start)..];
            for Piece { unknowns, subdomain, start } in
                later.iter().take_while(|piece| piece.unknowns.start < rows.end)
            {
                let both = unknowns.start.max(rows.start)..unknowns.end.min(rows.end);
                if let Some(solver) = T::solver(&self.parts[*subdomain]) {
                    let found = &solver.solution()[start + both.start - unknowns.start..];
                    x[both.start - rows.start..][..both.len()]
                        .copy_from_slice(&found[..both.len()]);
                }
            }
            []
        });
    }
}

impl Factorization for Ilu {
    fn factor(&mut self, matrix: &SparseMatrix) -> Result<(), FactorError> {
        self.factored = false;
        self.shape.check(matrix)?;
        matrix.check_finite()?;
        if self.parts.is_empty() {
            self.lay_out(matrix);
        }
        try_each(&mut self.parts, self.shape.entries, &|part| part.factor(matrix))?;
        self.unit = single_unit(self.parts.iter().flat_map(|part| part.elimination.pivots()));
        self.copies.outdate();
        self.factored = true;
        Ok(())
    }

    fn solve(&mut self, rhs: &[f64], x: &mut [f64]) {
        if self.shape.admits(self.factored, rhs, x) {
            self.solve_in(1.0, rhs, x);
        }
    }

    fn solve_single(&mut self, rhs: &[f32], x: &mut [f32]) -> bool {
        let fits = self.factored && [rhs.len(), x.len()] == [self.shape.size; 2];
        self.unit.filter(|_| fits).map(|unit| self.solve_in(unit, rhs, x)).is_some()
    }

    fn forget(&mut self) {
        self.copies = Copies::default();
        self.factored = false;
    }

    fn cost(&self) -> Cost {
        let (n, entries) = (self.shape.size as f64, self.shape.entries as f64);
        let registers = self.parts.iter().map(|part| match self.copies.latest {
            Precision::Single => part.single.as_ref().map(Solver::registers),
            Precision::Double => part.double.as_ref().map(Solver::registers),
        });
        let registers = registers.sum::<Option<f64>>().filter(|_| self.factored);
        let registers = registers.unwrap_or(2.0 * n + entries / 6.0);
        let copies = if self.parts.len() > 1 { 12.0 * (entries + n) } else { 0.0 };
        Cost {
            factor: 100.0 + 25.0 * n + 6.0 * entries + self.updates as f64,
            solve: 30.0
                + 0.5 * self.copies.width() * n
                + registers
                + beyond_cache(32.0 * registers),
            bytes: 16.0 * entries + 36.0 * n + 36.0 * registers + copies,
        }
    }
}
