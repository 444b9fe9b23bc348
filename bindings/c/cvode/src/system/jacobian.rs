//! The Jacobian as a matrix.

use std::ffi::c_int;
use std::rc::Rc;

use limm_core::{At, CallbackError, CallbackResult, Jacobian, Pattern};

use super::bbd::BlockDifferences;
use super::calls::Calls;
use crate::callbacks::{MatrixFunction, withdrawn};
use crate::counters::Count;
use crate::flags::*;
use crate::jacobian_record::{JacobianRecord, Origin};
use crate::matrix::{Matrix, SeenEntries};
use crate::structure::{Module, Structure};

/// Where the Jacobian matrix comes from.
pub enum Source {
    /// From limm's own differences, on a pattern if one is known.
    Differences(Option<Pattern>),
    /// From the program's function, which fills a dense or band matrix.
    Fixed(Matrix),
    /// The same with a sparse matrix.
    Sparse(Matrix, Rc<SeenEntries>),
    Bbd(BlockDifferences),
}

impl Source {
    /// The source for a run that starts at `(t, y)`.
    pub fn of(structure: &Structure, calls: &mut Calls, t: f64, y: &[f64]) -> Outcome<Self> {
        if let Some(module) = structure.module()
            && !structure.preconditioner_sides().is_empty()
        {
            return Ok(match module {
                Module::Bbd(bbd) => Self::Bbd(BlockDifferences::new(bbd, calls.space())?),
                Module::Band { lower, upper } => {
                    Self::Differences(Some(Pattern::banded(y.len(), lower, upper)))
                }
            });
        }
        let Some(matrix) = structure.readable_matrix() else {
            return Ok(Self::Differences(None));
        };
        Ok(match structure.callbacks().matrix {
            None if matrix.is_dense() => Self::Differences(None),
            None => Self::Differences(matrix.fixed_pattern()),
            Some(_) if matrix.fixed_pattern().is_some() => Self::Fixed(matrix),
            Some(_) => Self::Sparse(matrix, first_entries(calls, matrix, t, y)?),
        })
    }

    pub fn kind(&self) -> Jacobian {
        match self {
            Self::Differences(None) => Jacobian::Unknown,
            Self::Differences(Some(_)) => Jacobian::Pattern,
            Self::Fixed(matrix) if matrix.is_dense() => Jacobian::Dense,
            Self::Fixed(_) | Self::Sparse(..) | Self::Bbd(_) => Jacobian::Sparse,
        }
    }

    pub fn pattern(&self, size: usize) -> Option<Pattern> {
        match self {
            Self::Differences(pattern) => pattern.clone(),
            Self::Fixed(matrix) => matrix.fixed_pattern(),
            Self::Sparse(_, entries) => Some(entries.pattern(size)),
            Self::Bbd(differences) => Some(differences.pattern()),
        }
    }

    /// Whether the sparse Jacobian has stored entries that this pattern lacks.
    pub fn is_outgrown(&self, record: &JacobianRecord) -> bool {
        matches!(self, Self::Sparse(_, entries) if entries.count() < record.entry_count())
    }

    /// Writes the entries, in the order of the pattern.
    pub fn fill(&mut self, calls: &mut Calls, at: &At<'_>, values: &mut [f64]) -> CallbackResult {
        match self {
            Self::Differences(_) => Err(withdrawn()),
            Self::Fixed(matrix) => {
                // The program may have replaced its matrix by one like it.
                let present = calls.shared().settings().structure.readable_matrix();
                *matrix = present.filter(|own| own.is_like(matrix)).ok_or_else(withdrawn)?;
                let mut slots = values.iter_mut();
                evaluate(calls, at, matrix, |_, _, value| {
                    if let Some(slot) = slots.next() {
                        *slot = value;
                    }
                })
            }
            Self::Sparse(matrix, entries) => {
                let mut has_grown = false;
                evaluate(calls, at, matrix, |i, j, value| match entries.position(i, j) {
                    Some(k) => values[k] += value,
                    None => has_grown = true,
                })?;
                // This step does without the new entries, and the next one has a solver with them.
                if has_grown {
                    calls.shared().jacobian_record().add_entries(matrix)?;
                }
                Ok(())
            }
            Self::Bbd(differences) => {
                calls.revisit(at)?;
                calls.shared().counters().add(Count::PreconditionerEvaluations, 1);
                differences.fill(calls.shared(), at, values)
            }
        }
    }
}

/// Has the program fill its matrix, and shows `visit` each entry of `J` with its row and column.
fn evaluate(
    calls: &mut Calls,
    at: &At<'_>,
    matrix: &Matrix,
    mut visit: impl FnMut(usize, usize, f64),
) -> CallbackResult {
    // With gamma near the step size, taking the identity out again loses nothing that matters.
    let next_step = calls.shared().progress().position().next_step;
    let gamma = if next_step == 0.0 { 1.0 } else { next_step };
    let function = calls.fill_matrix(at, matrix.raw(), gamma, true)?;
    let record = calls.shared().jacobian_record();
    match function {
        MatrixFunction::Jacobian(_) => {
            let steps = calls.shared().counters().get(Count::Steps);
            record.set_origin(Some(Origin { t: at.t, steps }));
            matrix.for_each(visit)?;
        }
        MatrixFunction::LinearSystem(_) => {
            record.set_origin(None);
            matrix.for_each(|i, j, value| {
                let identity = if i == j { 1.0 } else { 0.0 };
                visit(i, j, (identity - value) / gamma);
            })?;
        }
    }
    Ok(())
}

/// A sparse matrix has no pattern until the program has filled it.
fn first_entries(calls: &mut Calls, matrix: Matrix, t: f64, y: &[f64]) -> Outcome<Rc<SeenEntries>> {
    let f = calls.first_rhs(t, y).map_err(|error| at_start(error, "f", CV_FIRST_RHSFUNC_ERR))?;
    calls
        .fill_matrix(&At::new(t, y, &f), matrix.raw(), 1.0, true)
        .map_err(|error| at_start(error, "the Jacobian", CV_CONV_FAILURE))?;
    calls.shared().jacobian_record().add_entries(&matrix)
}

fn at_start(error: CallbackError, what: &str, retry_flag: c_int) -> Failure {
    let flag = match &error {
        CallbackError::Fatal(own) => own.downcast_ref().map(|own: &Failure| own.flag),
        _ => None,
    };
    Failure::new(flag.unwrap_or(retry_flag), format!("{what} failed at the start: {error}"))
}
