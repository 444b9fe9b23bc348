//! The mass matrix: its action, its entries, and where it is singular.

mod analysis;
mod differenced;
mod form;
mod probed;

pub(crate) use analysis::AlgebraicPart;
use analysis::Analysis;
use form::Form;
use limm_linalg::{Pattern, SparseMatrix};
use probed::Probed;

use super::structure::SMALL;
use crate::derivatives::{Budget, Probe, find_pattern, scatter};
use crate::host::Calls;
use crate::point::{Place, Point};
use crate::{Cause, Tolerance};

/// A mass matrix other than the identity. A varying one is that of the latest [`move_to`](Self::move_to)
/// or [`measure`](Self::measure).
#[derive(Debug)]
pub(crate) struct MassMatrix {
    form: Form,
    /// Present once a factorisation has needed the entries of an operator.
    probed: Option<Box<Probed>>,
    analysis: Analysis,
    /// Whether the analysis is of any value that the matrix has had.
    is_measured: bool,
    /// Whether every rank gives it by a diagonal pattern.
    is_given_as_diagonal: bool,
}

impl MassMatrix {
    /// The one that the host describes, unless that is the identity. It counts as singular until
    /// it has been [analysed](Self::analyse).
    pub(crate) fn read(host: &mut Calls<'_>) -> Result<Option<Self>, Cause> {
        let size = host.size();
        let Some(form) = Form::of(host.description(), size)? else { return Ok(None) };
        let mut analysis = Analysis::new(size);
        if !form.varies() {
            analysis.measure_rows(host, &form, &mut vec![0.0; size]);
            host.check()?;
        }
        let is_given_as_diagonal = !host.any(form.diagonal().is_none());
        let is_measured = !form.varies();
        Ok(Some(Self { form, probed: None, analysis, is_measured, is_given_as_diagonal }))
    }

    pub(crate) fn varies(&self) -> bool {
        self.form.varies()
    }

    pub(crate) fn is_given_as_diagonal(&self) -> bool {
        self.is_given_as_diagonal
    }

    /// Whether all that was derived from `other` holds for this one too, on this rank.
    pub(super) fn is_same_as(&self, other: &Self) -> bool {
        match (&self.form, &other.form) {
            (Form::Diagonal(own), Form::Diagonal(other))
            | (Form::Sparse(own), Form::Sparse(other)) => own == other,
            (Form::VaryingSparse(.., own), Form::VaryingSparse(.., other)) => own == other,
            (Form::Operator, Form::Operator) => self.analysis.sample() == other.analysis.sample(),
            (Form::VaryingOperator { .. }, Form::VaryingOperator { .. })
            | (Form::Differenced(_), Form::Differenced(_)) => true,
            _ => false,
        }
    }

    /// Finds out where a constant matrix is singular. These absolute tolerances show the units.
    pub(super) fn analyse(&mut self, host: &mut Calls<'_>, atol: &Tolerance) -> Result<(), Cause> {
        if self.varies() { Ok(()) } else { self.analysis.analyse(host, &self.form, atol) }
    }

    /// Makes a varying matrix that of `point`, for steps of about this `gamma`, and analyses it there.
    /// One that the system gives must have been [moved](Self::move_to) there.
    pub(super) fn measure(
        &mut self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        gamma: f64,
        atol: &Tolerance,
        spare: &mut [f64],
    ) -> Result<(), Cause> {
        if let Form::Differenced(differenced) = &mut self.form {
            let may_hide = self.analysis.algebraic_part() == AlgebraicPart::Hidden;
            differenced.move_to(host, point, gamma, may_hide)?;
        }
        let is_alike = self.is_given_as_diagonal || matches!(self.form, Form::Differenced(_));
        match self.form.diagonal().filter(|_| is_alike) {
            Some(diagonal) => self.analysis.follow_diagonal(host, diagonal)?,
            None => self.analysis.follow(host, &self.form, atol, spare)?,
        }
        self.is_measured = true;
        Ok(())
    }

    pub(super) fn is_measured(&self) -> bool {
        self.is_measured
    }

    /// Has the next [`measure`](Self::measure) of a varying matrix depend on nothing earlier.
    pub(super) fn forget_values(&mut self) {
        if let Form::Differenced(differenced) = &mut self.form {
            differenced.forget_values();
        }
        if self.varies() {
            self.analysis = Analysis::new(self.row_sizes().len());
            self.is_measured = false;
        }
    }

    /// Writes for each row the error weight of the components that it holds, times the row's size.
    pub(crate) fn weigh_rows(
        &self,
        host: &mut Calls<'_>,
        weights: &[f64],
        spare: &mut [f64],
        out: &mut [f64],
    ) {
        self.analysis.weigh_rows(host, &self.form, weights, spare, out);
    }

    /// The reciprocals of the entries, if the matrix is regular and diagonal.
    pub(super) fn inverse(&self) -> Option<&[f64]> {
        self.analysis.inverse()
    }

    /// The same for any diagonal, whose zeros stay.
    pub(crate) fn inverse_beside_zeros(&self) -> &[f64] {
        self.analysis.inverse_beside_zeros()
    }

    /// The size of each row; zero in an algebraic one.
    pub(crate) fn row_sizes(&self) -> &[f64] {
        self.analysis.row_sizes()
    }

    /// How many rows are zero, on all ranks.
    pub(crate) fn zero_rows(&self) -> usize {
        self.analysis.zero_rows()
    }

    pub(super) fn algebraic_part(&self) -> AlgebraicPart {
        self.analysis.algebraic_part()
    }

    /// About how much a solve with the rows that are not zero magnifies a vector that is divided by their
    /// sizes. Absent if they are too near dependent for a small residual to imply a small error.
    pub(crate) fn magnification(&self) -> Option<f64> {
        self.analysis.magnification()
    }

    /// The number of its entries, as far as that is known before a run.
    pub(crate) fn expected_entries(&self) -> Option<usize> {
        match self.form {
            Form::Differenced(_) => Some(self.row_sizes().len()),
            _ => self.form.matrix().map(|matrix| matrix.values().len()),
        }
    }

    /// Whether it was diagonal when it was last analysed.
    pub(crate) fn is_diagonal(&self) -> bool {
        self.analysis.is_diagonal()
    }

    /// About the most that a row changes by, if each component changes by so much.
    pub(crate) fn row_change(&self, row: usize, change: impl Fn(usize) -> f64) -> f64 {
        let Some(matrix) = self.form.matrix().filter(|_| self.is_measured) else {
            return self.row_sizes()[row] * change(row);
        };
        let entries =
            matrix.values()[matrix.row(row)].iter().zip(&matrix.columns()[matrix.row(row)]);
        entries.map(|(value, &j)| value.abs() * change(j as usize)).sum()
    }

    /// Makes a varying matrix that the system gives the one of this time and state.
    pub(super) fn move_to(&mut self, host: &mut Calls<'_>, place: Place<'_>) {
        self.form.move_to(host, place);
    }

    /// Writes `M v`.
    pub(crate) fn apply(&self, host: &mut Calls<'_>, v: &[f64], out: &mut [f64]) {
        self.form.apply(host, v, out);
    }

    /// The entries, which an operator gives up to a few coloured products.
    pub(crate) fn entries(&mut self, host: &mut Calls<'_>) -> Result<&SparseMatrix, Cause> {
        let is_operator = matches!(self.form, Form::Operator | Form::VaryingOperator { .. });
        if is_operator && (self.probed.is_none() || self.varies()) {
            self.probe(host)?;
        }
        let entries = match &self.form {
            Form::Differenced(differenced) => differenced.entries(),
            form => form.matrix().or(self.probed.as_deref().map(Probed::matrix)),
        };
        entries.ok_or(Cause::MatrixTooLarge)
    }

    fn probe(&mut self, host: &mut Calls<'_>) -> Result<(), Cause> {
        let mut probed = match self.probed.take() {
            Some(probed) => probed,
            None => Probed::new(&detect_pattern(&self.form, host)?)?,
        };
        probed.fill(|_| 1.0, |v, out| self.form.apply(host, v, out));
        let checked = host.check();
        // A varying operator is probed anew each time, so its pattern outlives a failure.
        self.probed = (checked.is_ok() || self.varies()).then_some(probed);
        checked
    }

    /// Whether its pattern is detected, and may be another at another time and state.
    pub(crate) fn has_changing_pattern(&self) -> bool {
        match self.form {
            Form::VaryingOperator { .. } => self.row_sizes().len() > SMALL,
            Form::Differenced(_) => true,
            _ => false,
        }
    }

    /// The pattern that such a matrix was found to have. It holds where it was detected.
    pub(super) fn detected_pattern(&self) -> Option<Pattern> {
        match &self.form {
            Form::Differenced(differenced) => differenced.pattern(),
            _ => {
                self.probed.as_deref().filter(|_| self.has_changing_pattern()).map(Probed::pattern)
            }
        }
    }

    /// Goes on with this as the detected pattern, or with none.
    pub(super) fn set_detected_pattern(&mut self, pattern: Option<&Pattern>) {
        let fitting = pattern.filter(|pattern| pattern.size() == self.row_sizes().len());
        if let Form::Differenced(differenced) = &mut self.form {
            differenced.set_pattern(fitting);
        } else if self.has_changing_pattern() {
            self.probed = fitting.and_then(|pattern| Probed::new(pattern).ok());
        }
    }

    /// Whether the matrix has gained entries since its pattern was detected. The pattern then changes.
    pub(super) fn has_outgrown_pattern(
        &mut self,
        host: &mut Calls<'_>,
        [v, stored, real]: [&mut [f64]; 3],
    ) -> bool {
        if let Form::Differenced(differenced) = &mut self.form {
            let count = |it: &differenced::Differenced| it.entries().map(|it| it.values().len());
            let before = count(differenced);
            return !host.is_distributed()
                && differenced.lacks_entries(host)
                && differenced.widen(host).is_ok()
                && count(differenced) != before;
        }
        if !self.has_changing_pattern() || self.probed.is_none() {
            return false;
        }
        v.iter_mut().enumerate().for_each(|(i, v)| *v = scatter(i, 0));
        self.apply(host, v, real);
        let Ok(entries) = self.entries(host) else { return false };
        entries.multiply(v, stored);
        let outgrown =
            (0..v.len()).any(|i| (real[i] - stored[i]).abs() > 1e-6 * self.analysis.row_sizes()[i]);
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
