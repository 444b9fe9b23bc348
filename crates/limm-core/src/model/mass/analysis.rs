//! The sizes of a mass matrix's rows, and how much of it is safely invertible.

use limm_linalg::kernels::update;
use limm_linalg::{Goal, Krylov, KrylovMethod, Operator, SparseMatrix, Status};

use super::form::Form;
use crate::derivatives::scatter;
use crate::host::Calls;
use crate::{Callback, Cause, Tolerance};

/// The products in which a well-conditioned mass matrix, scaled by rows, is solved to eight digits.
const TRIAL_ITERATIONS: usize = 150;

/// A matrix whose scaled inverse magnifies more than this is treated as singular.
const MAX_MAGNIFICATION: f64 = 100.0;

/// The random products from which the sizes of the rows are taken.
const SAMPLES: u64 = 3;

/// A varying matrix is analysed again once a row has changed by this share, over its magnification.
const DRIFT: f64 = 0.5;

/// An entry of a varying diagonal counts as zero below this, where its reciprocal's square overflows.
const VANISHING: f64 = 1e-100;

/// Where the algebraic equations are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum AlgebraicPart {
    None,
    /// In the rows of zeros. The other rows are safely independent.
    ZeroRows,
    /// In combinations of rows, or `M` is too near singular to tell.
    Hidden,
}

#[derive(Debug)]
pub(super) struct Analysis {
    /// The size of each row; zero in an algebraic one.
    row_sizes: Vec<f64>,
    /// The rows of zeros on all ranks.
    zero_rows: usize,
    /// The latest of the random products, by which a constant operator is recognised.
    sample: Vec<f64>,
    /// The same when a varying matrix was last analysed. It is empty before.
    analysed: Vec<f64>,
    /// That of the rows that are not zero.
    magnification: Option<f64>,
    /// Those of the unknowns, if the matrix is safely invertible only in them.
    units: Vec<f64>,
    /// The reciprocals of the entries that are not zero, if the matrix is diagonal.
    inverse: Vec<f64>,
    has_inverse: bool,
    is_diagonal: bool,
}

impl Analysis {
    /// One that counts the matrix as singular.
    pub(super) fn new(size: usize) -> Self {
        Self {
            row_sizes: vec![0.0; size],
            zero_rows: 0,
            sample: vec![0.0; size],
            analysed: Vec::new(),
            magnification: None,
            units: Vec::new(),
            inverse: Vec::new(),
            has_inverse: false,
            is_diagonal: false,
        }
    }

    pub(super) fn row_sizes(&self) -> &[f64] {
        &self.row_sizes
    }

    pub(super) fn zero_rows(&self) -> usize {
        self.zero_rows
    }

    pub(super) fn is_diagonal(&self) -> bool {
        self.is_diagonal
    }

    pub(super) fn sample(&self) -> &[f64] {
        &self.sample
    }

    pub(super) fn magnification(&self) -> Option<f64> {
        self.magnification
    }

    pub(super) fn inverse(&self) -> Option<&[f64]> {
        self.has_inverse.then_some(&self.inverse)
    }

    pub(super) fn inverse_beside_zeros(&self) -> &[f64] {
        &self.inverse
    }

    pub(super) fn algebraic_part(&self) -> AlgebraicPart {
        match (self.magnification, self.zero_rows) {
            (None, _) => AlgebraicPart::Hidden,
            (Some(_), 0) => AlgebraicPart::None,
            (Some(_), _) => AlgebraicPart::ZeroRows,
        }
    }

    fn unit(&self, component: usize) -> f64 {
        self.units.get(component).copied().unwrap_or(1.0)
    }

    /// Takes the rows' sizes from products with random vectors, which are formed in `v`.
    pub(super) fn measure_rows(&mut self, host: &mut Calls<'_>, form: &Form, v: &mut [f64]) {
        self.row_sizes.fill(0.0);
        for stream in 0..SAMPLES {
            v.iter_mut()
                .enumerate()
                .for_each(|(i, v)| *v = self.unit(i) * scatter(host.offset() + i, stream));
            form.apply(host, v, &mut self.sample);
            host.inspect(Callback::MassProduct, &self.sample);
            update(&mut self.row_sizes, [&self.sample], |size, [product]| size.max(product.abs()));
        }
        self.row_sizes.iter_mut().zip(&self.units).for_each(|(size, unit)| *size /= unit);
    }

    /// Takes in a matrix that is this diagonal on every rank.
    pub(super) fn take_diagonal(
        &mut self,
        host: &mut Calls<'_>,
        diagonal: &[f64],
    ) -> Result<(), Cause> {
        update(&mut self.row_sizes, [diagonal], |_, [entry]| entry.abs());
        self.finish_diagonal(host, diagonal)
    }

    /// The same for one that varies.
    pub(super) fn follow_diagonal(
        &mut self,
        host: &mut Calls<'_>,
        diagonal: &[f64],
    ) -> Result<(), Cause> {
        let size = |entry: f64| if entry.abs() < VANISHING { 0.0 } else { entry.abs() };
        update(&mut self.row_sizes, [diagonal], |_, [entry]| size(entry));
        self.finish_diagonal(host, diagonal)
    }

    fn finish_diagonal(&mut self, host: &mut Calls<'_>, diagonal: &[f64]) -> Result<(), Cause> {
        self.count_zero_rows(host)?;
        self.units.clear();
        self.magnification = Some(1.0);
        self.is_diagonal = true;
        self.has_inverse = self.zero_rows == 0;
        self.inverse.resize(diagonal.len(), 0.0);
        update(
            &mut self.inverse,
            [diagonal],
            |_, [entry]| if entry == 0.0 { 0.0 } else { entry.recip() },
        );
        Ok(())
    }

    fn count_zero_rows(&mut self, host: &mut Calls<'_>) -> Result<(), Cause> {
        let own = self.row_sizes.iter().filter(|&&size| size == 0.0).count();
        self.zero_rows = host.checked([own as f64])?[0] as usize;
        Ok(())
    }

    /// Measures a matrix that has moved, and analyses it again if it has changed much.
    pub(super) fn follow(
        &mut self,
        host: &mut Calls<'_>,
        form: &Form,
        atol: &Tolerance,
        spare: &mut [f64],
    ) -> Result<(), Cause> {
        self.measure_rows(host, form, spare);
        let allowed = DRIFT / self.magnification.unwrap_or(1.0).max(1.0);
        let has_drifted = |i: usize| {
            let gap = (self.sample[i] - self.analysed[i]).abs();
            gap > allowed * self.row_sizes[i] * self.unit(i)
                || (self.sample[i] == 0.0) != (self.analysed[i] == 0.0)
        };
        let is_due = self.analysed.len() != spare.len() || (0..spare.len()).any(has_drifted);
        host.check()?;
        if host.any(is_due) {
            self.units.clear();
            self.measure_rows(host, form, spare);
            self.analyse(host, form, atol)?;
            // The reciprocals would not follow the matrix.
            self.has_inverse = false;
            self.measure_rows(host, form, spare);
            self.analysed.clone_from(&self.sample);
        }
        Ok(())
    }

    /// Finds out whether a matrix that has been measured is safely invertible, as it is or else in the
    /// units that these absolute tolerances show.
    pub(super) fn analyse(
        &mut self,
        host: &mut Calls<'_>,
        form: &Form,
        atol: &Tolerance,
    ) -> Result<(), Cause> {
        if let Some(diagonal) = self.find_diagonal(host, form)? {
            return self.take_diagonal(host, &diagonal);
        }
        self.count_zero_rows(host)?;
        self.is_diagonal = false;
        if !host.any(!form.matrix().is_some_and(is_shuffled_diagonal)) {
            self.magnification = Some(1.0);
            return Ok(());
        }
        self.magnification = self.try_solve(host, form)?;
        let units: Vec<_> = (0..host.size()).map(|i| atol.at(i)).collect();
        let are_usable = units.iter().all(|unit| (1e-100..1e100).contains(unit));
        if self.magnification.is_some()
            || !host.any(matches!(atol, Tolerance::Each(_)))
            || host.any(!are_usable)
        {
            return Ok(());
        }
        let plain_sizes = self.row_sizes.clone();
        let plain_sample = self.sample.clone();
        self.units = units;
        self.measure_rows(host, form, &mut vec![0.0; plain_sample.len()]);
        self.magnification = self.try_solve(host, form)?;
        self.sample = plain_sample;
        if self.magnification.is_none() {
            self.units.clear();
            self.row_sizes = plain_sizes;
        }
        Ok(())
    }

    /// The magnification, if the rows that are not zero can be solved for a random right-hand side.
    fn try_solve(&self, host: &mut Calls<'_>, form: &Form) -> Result<Option<f64>, Cause> {
        let size = host.size();
        let random = |i: usize| scatter(host.offset() + i, SAMPLES - 1);
        let rhs: Vec<_> =
            (0..size).map(|i| if self.row_sizes[i] > 0.0 { random(i) } else { 0.0 }).collect();
        let ones = vec![1.0; size];
        let mut x = vec![0.0; size];
        let goal = Goal::new(&ones, 0.0).relative(1e-8).max_iterations(TRIAL_ITERATIONS);
        let method = KrylovMethod::Gmres { restart: 20 };
        let mut scaled = RowScaled { analysis: self, form, host, spare: vec![0.0; size] };
        let report = Krylov::new(size).solve(method, &mut scaled, &rhs, &mut x, goal);
        host.check()?;
        let [x, rhs] = host.total([&x, &rhs].map(|v| v.iter().map(|v| v * v).sum()));
        let magnification = (x / rhs).sqrt();
        let is_regular = report.status == Status::Converged && magnification <= MAX_MAGNIFICATION;
        Ok(is_regular.then_some(magnification))
    }

    /// The entries, if the matrix acts on a random vector as a diagonal one does.
    fn find_diagonal(&self, host: &mut Calls<'_>, form: &Form) -> Result<Option<Vec<f64>>, Cause> {
        let mut diagonal = vec![0.0; host.size()];
        form.apply(host, &vec![1.0; diagonal.len()], &mut diagonal);
        host.check()?;
        let is_diagonal =
            diagonal.iter().zip(&self.sample).enumerate().all(|(i, (&entry, sample))| {
                let gap = sample - entry * scatter(host.offset() + i, SAMPLES - 1);
                (entry == 0.0 || entry.recip().is_normal())
                    && gap.abs() <= 4.0 * f64::EPSILON * entry.abs()
            });
        Ok((!host.any(!is_diagonal)).then_some(diagonal))
    }

    /// Writes for each row the error weight of the components that it holds, times the row's size.
    pub(super) fn weigh_rows(
        &self,
        host: &mut Calls<'_>,
        form: &Form,
        weights: &[f64],
        spare: &mut [f64],
        out: &mut [f64],
    ) {
        if self.units.is_empty() {
            return form.apply(host, weights, out);
        }
        update(spare, [weights, &self.units], |_, [w, unit]| w * unit * unit);
        form.apply(host, spare, out);
        update(out, [&self.units], |held, [unit]| held / (unit * unit));
    }
}

/// Whether no row and no column has two entries that are not zero.
fn is_shuffled_diagonal(matrix: &SparseMatrix) -> bool {
    let mut is_taken = vec![[false; 2]; matrix.size()];
    let mut entries = matrix.entries().zip(matrix.values()).filter(|(_, value)| **value != 0.0);
    entries.all(|((row, column), _)| {
        !std::mem::replace(&mut is_taken[row][0], true)
            && !std::mem::replace(&mut is_taken[column][1], true)
    })
}

struct RowScaled<'a, 'b> {
    analysis: &'a Analysis,
    form: &'a Form,
    host: &'a mut Calls<'b>,
    spare: Vec<f64>,
}

impl Operator for RowScaled<'_, '_> {
    fn apply(&mut self, x: &[f64], out: &mut [f64]) {
        let analysis = self.analysis;
        self.spare.iter_mut().enumerate().for_each(|(i, spare)| *spare = x[i] * analysis.unit(i));
        self.form.apply(self.host, &self.spare, out);
        for (i, (out, &size)) in out.iter_mut().zip(&analysis.row_sizes).enumerate() {
            *out = if size > 0.0 { *out / (size * analysis.unit(i)) } else { x[i] };
        }
    }

    fn sum_across(&mut self, sums: &mut [f64]) {
        self.host.sum_across(sums);
    }
}
