//! The mass matrix: its action, its entries, and whether it is safely invertible.

use limm_linalg::kernels::update;
use limm_linalg::{Goal, Krylov, KrylovMethod, Operator, Pattern, SparseMatrix, Status};

use super::structure::SMALL;
use crate::derivatives::{
    Budget, ColumnGroups, DenseRows, Probe, Scattered, find_pattern, scatter,
};
use crate::host::Calls;
use crate::point::Place;
use crate::validate::first_non_finite;
use crate::{Callback, Cause, Mass, Tolerance};

/// The products in which a well-conditioned mass matrix, scaled by rows, is solved to eight digits.
const TRIAL_ITERATIONS: usize = 150;

/// A matrix whose scaled inverse magnifies more than this is treated as singular.
const MAX_MAGNIFICATION: f64 = 100.0;

/// The random products from which the sizes of the rows are taken.
const SAMPLES: u64 = 3;

/// A mass matrix other than the identity. A varying one is that of the latest [`move_to`](Self::move_to).
#[derive(Debug)]
pub(crate) struct MassMatrix {
    form: Form,
    /// Present once a factorisation has needed the entries of an operator.
    probed: Option<Box<Probed>>,
    /// The size of each row; zero in an algebraic one.
    row_sizes: Vec<f64>,
    /// The latest of the random products, by which a constant operator is recognised.
    sample: Vec<f64>,
    magnification: Option<f64>,
    /// Those of the unknowns, if the matrix is safely invertible only in them.
    units: Vec<f64>,
    /// The reciprocals of the entries, if the matrix is constant, regular and diagonal.
    inverse: Option<Vec<f64>>,
}

#[derive(Debug)]
enum Form {
    Diagonal(SparseMatrix),
    Sparse(SparseMatrix),
    VaryingSparse(SparseMatrix, Box<Scattered>, Pattern),
    Operator,
    VaryingOperator { t: f64, y: Vec<f64> },
}

/// The entries of an operator, and the groups of columns that give them up.
#[derive(Debug)]
struct Probed {
    matrix: SparseMatrix,
    groups: ColumnGroups,
}

impl Probed {
    fn new(pattern: &Pattern) -> Result<Box<Self>, Cause> {
        let matrix = pattern.to_matrix().or(Err(Cause::MatrixTooLarge))?;
        Ok(Box::new(Self { groups: ColumnGroups::new(&matrix, DenseRows::Exact), matrix }))
    }
}

impl Form {
    fn of(mass: &Mass, size: usize) -> Result<Option<Self>, Cause> {
        let form = match mass {
            Mass::Identity => return Ok(None),
            Mass::Diagonal(diagonal) => {
                SparseMatrix::zeros(size, std::iter::empty()).map(|mut matrix| {
                    matrix.values_mut().copy_from_slice(diagonal);
                    Self::Diagonal(matrix)
                })
            }
            Mass::Sparse(matrix) => SparseMatrix::from_sprs(matrix.view()).map(Self::Sparse),
            Mass::Varying(pattern) => pattern.to_matrix().map(|matrix| {
                let positions = pattern.entries().filter_map(|(i, j)| matrix.position(i, j));
                let scattered = Scattered::new(matrix.values().len(), positions);
                Self::VaryingSparse(matrix, Box::new(scattered), pattern.clone())
            }),
            Mass::Operator => Ok(Self::Operator),
            Mass::VaryingOperator => Ok(Self::VaryingOperator { t: 0.0, y: vec![0.0; size] }),
        };
        form.map(Some).or(Err(Cause::MatrixTooLarge))
    }

    /// The entries, unless it is an operator.
    fn matrix(&self) -> Option<&SparseMatrix> {
        match self {
            Self::Diagonal(matrix) | Self::Sparse(matrix) | Self::VaryingSparse(matrix, ..) => {
                Some(matrix)
            }
            Self::Operator | Self::VaryingOperator { .. } => None,
        }
    }

    fn apply(&self, host: &mut Calls<'_>, v: &[f64], out: &mut [f64]) {
        match self {
            Self::Diagonal(matrix) => update(out, [matrix.values(), v], |_, [m, v]| m * v),
            Self::Sparse(matrix) | Self::VaryingSparse(matrix, ..) => matrix.multiply(v, out),
            Self::Operator => {
                host.call(Callback::MassProduct, 0.0, |system, _| system.mass_product(v, out));
            }
            Self::VaryingOperator { t, y } => {
                host.call(Callback::MassProduct, *t, |system, t| {
                    system.varying_mass_product(t, y, v, out)
                });
            }
        }
    }
}

impl MassMatrix {
    /// The one that the host describes, unless that is the identity. It counts as singular until
    /// it has been [analysed](Self::analyse).
    pub(crate) fn read(host: &mut Calls<'_>) -> Result<Option<Self>, Cause> {
        let size = host.size();
        let Some(form) = Form::of(&host.description().mass, size)? else { return Ok(None) };
        let mut mass = Self {
            form,
            probed: None,
            row_sizes: vec![0.0; size],
            sample: vec![0.0; size],
            magnification: None,
            units: Vec::new(),
            inverse: None,
        };
        if !mass.varies() {
            mass.measure_rows(host, &mut vec![0.0; size]);
            host.check()?;
        }
        Ok(Some(mass))
    }

    pub(super) fn varies(&self) -> bool {
        matches!(self.form, Form::VaryingSparse(..) | Form::VaryingOperator { .. })
    }

    /// Whether all that was derived from `other` holds for this one too, on this rank.
    pub(super) fn is_same_as(&self, other: &Self) -> bool {
        match (&self.form, &other.form) {
            (Form::Diagonal(own), Form::Diagonal(other))
            | (Form::Sparse(own), Form::Sparse(other)) => own == other,
            (Form::VaryingSparse(.., own), Form::VaryingSparse(.., other)) => own == other,
            (Form::Operator, Form::Operator) => self.sample == other.sample,
            (Form::VaryingOperator { .. }, Form::VaryingOperator { .. }) => true,
            _ => false,
        }
    }

    /// Finds out whether a constant matrix is safely invertible, as it is or else in the units that these
    /// absolute tolerances show.
    pub(super) fn analyse(&mut self, host: &mut Calls<'_>, atol: &Tolerance) -> Result<(), Cause> {
        if self.varies() || host.any(self.row_sizes.contains(&0.0)) {
            return Ok(());
        }
        if let Some(diagonal) = self.find_diagonal(host)? {
            update(&mut self.row_sizes, [&diagonal], |_, [entry]| entry.abs());
            self.inverse = Some(diagonal.into_iter().map(f64::recip).collect());
            self.magnification = Some(1.0);
            return Ok(());
        }
        self.magnification = self.try_solve(host)?;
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
        self.measure_rows(host, &mut vec![0.0; plain_sample.len()]);
        self.magnification = self.try_solve(host)?;
        self.sample = plain_sample;
        if self.magnification.is_none() {
            self.units.clear();
            self.row_sizes = plain_sizes;
        }
        Ok(())
    }

    /// The magnification, if the matrix can be solved for a random right-hand side. A singular one cannot.
    fn try_solve(&self, host: &mut Calls<'_>) -> Result<Option<f64>, Cause> {
        let size = host.size();
        let rhs: Vec<_> = (0..size).map(|i| scatter(host.offset() + i, SAMPLES - 1)).collect();
        let ones = vec![1.0; size];
        let mut x = vec![0.0; size];
        let goal = Goal::new(&ones, 0.0).relative(1e-8).max_iterations(TRIAL_ITERATIONS);
        let method = KrylovMethod::Gmres { restart: 20 };
        let mut scaled = RowScaled { mass: self, host, spare: vec![0.0; size] };
        let report = Krylov::new(size).solve(method, &mut scaled, &rhs, &mut x, goal);
        host.check()?;
        let [x, rhs] = host.total([&x, &rhs].map(|v| v.iter().map(|v| v * v).sum()));
        let magnification = (x / rhs).sqrt();
        let is_regular = report.status == Status::Converged && magnification <= MAX_MAGNIFICATION;
        Ok(is_regular.then_some(magnification))
    }

    fn unit(&self, component: usize) -> f64 {
        self.units.get(component).copied().unwrap_or(1.0)
    }

    /// Writes for each row the error weight of the components that it holds, times the row's size.
    pub(crate) fn weigh_rows(
        &self,
        host: &mut Calls<'_>,
        weights: &[f64],
        spare: &mut [f64],
        out: &mut [f64],
    ) {
        if self.units.is_empty() {
            return self.apply(host, weights, out);
        }
        update(spare, [weights, &self.units], |_, [w, unit]| w * unit * unit);
        self.apply(host, spare, out);
        update(out, [&self.units], |held, [unit]| held / (unit * unit));
    }

    /// The entries, if the matrix acts on a random vector as a regular diagonal one does.
    fn find_diagonal(&self, host: &mut Calls<'_>) -> Result<Option<Vec<f64>>, Cause> {
        let mut diagonal = vec![0.0; host.size()];
        self.apply(host, &vec![1.0; diagonal.len()], &mut diagonal);
        host.check()?;
        let is_diagonal =
            diagonal.iter().zip(&self.sample).enumerate().all(|(i, (entry, sample))| {
                let gap = sample - entry * scatter(host.offset() + i, SAMPLES - 1);
                entry.recip().is_normal() && gap.abs() <= 4.0 * f64::EPSILON * entry.abs()
            });
        Ok((!host.any(!is_diagonal)).then_some(diagonal))
    }

    /// The reciprocals of the entries, if the matrix is constant, regular and diagonal.
    pub(super) fn inverse(&self) -> Option<&[f64]> {
        self.inverse.as_deref()
    }

    /// Takes the rows' sizes from products with random vectors, which are formed in `v`.
    pub(super) fn measure_rows(&mut self, host: &mut Calls<'_>, v: &mut [f64]) {
        self.row_sizes.fill(0.0);
        for stream in 0..SAMPLES {
            v.iter_mut()
                .enumerate()
                .for_each(|(i, v)| *v = self.unit(i) * scatter(host.offset() + i, stream));
            self.form.apply(host, v, &mut self.sample);
            host.inspect(Callback::MassProduct, &self.sample);
            update(&mut self.row_sizes, [&self.sample], |size, [product]| size.max(product.abs()));
        }
        self.row_sizes.iter_mut().zip(&self.units).for_each(|(size, unit)| *size /= unit);
    }

    /// The size of each row; zero in an algebraic one.
    pub(crate) fn row_sizes(&self) -> &[f64] {
        &self.row_sizes
    }

    /// About how much `M^-1` magnifies a vector that is divided by the row sizes. Absent if `M` is
    /// singular, or too near it for a small residual to imply a small error, or may become so.
    pub(crate) fn magnification(&self) -> Option<f64> {
        self.magnification
    }

    /// The number of its entries, unless it is an operator.
    pub(crate) fn given_entries(&self) -> Option<usize> {
        self.form.matrix().map(|matrix| matrix.values().len())
    }

    /// Makes a varying matrix that of this time and state.
    pub(super) fn move_to(&mut self, host: &mut Calls<'_>, place: Place<'_>) {
        match &mut self.form {
            Form::VaryingSparse(matrix, scattered, _) => {
                scattered.fill(matrix.values_mut(), &mut [], |values| {
                    values.fill(0.0);
                    host.call(Callback::Mass, place.t, |system, t| {
                        system.varying_mass(t, place.y, values)
                    });
                });
                let faulty = first_non_finite(matrix.values());
                if let Some((row, _)) = faulty.and_then(|at| matrix.entries().nth(at)) {
                    host.blame(Callback::Mass, host.offset() + row);
                }
            }
            Form::VaryingOperator { t, y } => {
                *t = place.t;
                y.copy_from_slice(place.y);
            }
            Form::Diagonal(_) | Form::Sparse(_) | Form::Operator => {}
        }
    }

    /// Writes `M v`.
    pub(crate) fn apply(&self, host: &mut Calls<'_>, v: &[f64], out: &mut [f64]) {
        self.form.apply(host, v, out);
    }

    /// The entries, which an operator gives up to a few coloured products.
    pub(crate) fn entries(&mut self, host: &mut Calls<'_>) -> Result<&SparseMatrix, Cause> {
        if self.form.matrix().is_none() && (self.probed.is_none() || self.varies()) {
            self.probe(host)?;
        }
        let probed = self.probed.as_ref().map(|probed| &probed.matrix);
        self.form.matrix().or(probed).ok_or(Cause::MatrixTooLarge)
    }

    fn probe(&mut self, host: &mut Calls<'_>) -> Result<(), Cause> {
        let mut probed = match self.probed.take() {
            Some(probed) => probed,
            None => Probed::new(&detect_pattern(&self.form, host)?)?,
        };
        let Probed { matrix, groups } = &mut *probed;
        let product = |v: &[f64], out: &mut [f64]| self.form.apply(host, v, out);
        groups.fill_from_products(matrix.values_mut(), &mut [], |_| 1.0, product);
        let checked = host.check();
        // A varying operator is probed anew each time, so its pattern outlives a failure.
        self.probed = (checked.is_ok() || self.varies()).then_some(probed);
        checked
    }

    /// Whether its pattern is detected, and may be another at another time and state.
    pub(crate) fn has_changing_pattern(&self) -> bool {
        matches!(self.form, Form::VaryingOperator { .. }) && self.row_sizes.len() > SMALL
    }

    /// The pattern that a varying operator was found to have. It holds where it was detected.
    pub(super) fn detected_pattern(&self) -> Option<Pattern> {
        let probed = self.probed.as_ref().filter(|_| self.has_changing_pattern())?;
        Some(Pattern::from_entries(probed.matrix.size(), probed.matrix.entries()))
    }

    /// Goes on with this as the detected pattern, or with none.
    pub(super) fn set_detected_pattern(&mut self, pattern: Option<&Pattern>) {
        if self.has_changing_pattern() {
            let fitting = pattern.filter(|pattern| pattern.size() == self.row_sizes.len());
            self.probed = fitting.and_then(|pattern| Probed::new(pattern).ok());
        }
    }

    /// Whether a varying operator has gained entries since its pattern was detected. The pattern is
    /// then forgotten.
    pub(super) fn has_outgrown_pattern(
        &mut self,
        host: &mut Calls<'_>,
        [v, stored, real]: [&mut [f64]; 3],
    ) -> bool {
        if !self.has_changing_pattern() || self.probed.is_none() {
            return false;
        }
        v.iter_mut().enumerate().for_each(|(i, v)| *v = scatter(i, 0));
        self.apply(host, v, real);
        let Ok(entries) = self.entries(host) else { return false };
        entries.multiply(v, stored);
        let outgrown = (0..v.len()).any(|i| (real[i] - stored[i]).abs() > 1e-6 * self.row_sizes[i]);
        if outgrown {
            self.set_detected_pattern(None);
        }
        outgrown
    }
}

fn detect_pattern(operator: &Form, host: &mut Calls<'_>) -> Result<Pattern, Cause> {
    let size = host.size();
    if matches!(operator, Form::VaryingOperator { .. }) && size <= SMALL {
        return Ok(Pattern::dense(size));
    }
    find_pattern(host, &[Probe::linear(size)], Budget::generous(size), &mut |host, _, v, out| {
        operator.apply(host, v, out)
    })
}

struct RowScaled<'a, 'b> {
    mass: &'a MassMatrix,
    host: &'a mut Calls<'b>,
    spare: Vec<f64>,
}

impl Operator for RowScaled<'_, '_> {
    fn apply(&mut self, x: &[f64], out: &mut [f64]) {
        let mass = self.mass;
        self.spare.iter_mut().enumerate().for_each(|(i, spare)| *spare = x[i] * mass.unit(i));
        mass.apply(self.host, &self.spare, out);
        out.iter_mut().enumerate().for_each(|(i, out)| *out /= mass.row_sizes[i] * mass.unit(i));
    }

    fn sum_across(&mut self, sums: &mut [f64]) {
        self.host.sum_across(sums);
    }
}
