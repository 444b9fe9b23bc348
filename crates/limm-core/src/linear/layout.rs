//! Laying the stored Jacobian out: on which pattern, and how its values are found.

use limm_linalg::{Pattern, check_memory};

use super::frame::Freedom;
use super::matrices::{Matrices, PatternOrigin};
use super::plan::{Demand, is_small};
use crate::derivatives::{Budget, DenseRows, Detection, Effort, IncrementLimit, detect};
use crate::host::Calls;
use crate::model::Model;
use crate::point::Point;
use crate::{Cause, LinearSolver};

/// The memory that an entry may come to need, in the matrices and in the solvers that are tried on them.
const BYTES_PER_ENTRY: f64 = 128.0;

/// What a run has found out about its matrix. With it, the matrix is laid out again without a search.
#[derive(Clone, Debug, Default)]
pub(crate) struct Layout {
    /// The pattern, if it has been detected.
    pub(crate) detected: Option<Pattern>,
    /// The row and column of an entry that it lacks, so that another search must add to it.
    pub(crate) missed: Option<[usize; 2]>,
    /// Present if an audit has demanded a treatment.
    pub(crate) dense_rows: Option<DenseRows>,
    pub(crate) increment_limits: Vec<IncrementLimit>,
}

impl Layout {
    /// All that is known, where `matrices` are those that were built from this.
    pub(super) fn with_findings_of(&self, matrices: Option<&Matrices>) -> Self {
        let Some(matrices) = matrices else { return self.clone() };
        Self {
            detected: matrices.detected_pattern(),
            missed: None,
            dense_rows: self.dense_rows,
            increment_limits: matrices.jacobian().increment_limits().to_vec(),
        }
    }

    /// Builds the matrices, which take over the pattern and the limits, unless finding the pattern takes
    /// far more than is `expected`.
    pub(super) fn build(
        &mut self,
        host: &mut Calls<'_>,
        model: &mut Model,
        point: &Point<'_>,
        Needs { choice, demand, expected, freedom }: Needs,
    ) -> Result<Built, Cause> {
        let given = model.structure().pattern().cloned();
        // Where the matrix may stand for the Jacobian itself, it must be exact.
        let must_be_exact =
            demand != Demand::Any && (given.is_some() || choice == LinearSolver::DirectLu);
        let usual = if must_be_exact { DenseRows::Exact } else { DenseRows::Averaged };
        let source = model.derivatives().source(self.dense_rows.unwrap_or(usual));
        let (pattern, origin) = match given {
            Some(pattern) => (pattern, PatternOrigin::Known),
            None if is_small(host, choice, demand) => {
                (Pattern::dense(host.size()), PatternOrigin::Known)
            }
            None => match self.detect(host, model, point, expected)? {
                Detection::Found(pattern) => (pattern, PatternOrigin::Detected),
                Detection::NotYet(effort) if is_too_large(host.size(), choice, effort.entries) => {
                    return Err(Cause::MatrixTooLarge);
                }
                Detection::NotYet(effort) => return Ok(Built::NotYet(effort)),
            },
        };
        let mut matrices = Matrices::new(host, model, &pattern, origin, source, freedom)?;
        matrices.start_from(std::mem::take(&mut self.increment_limits));
        self.detected = None;
        self.missed = None;
        Ok(Built::Matrices(Box::new(matrices)))
    }

    fn detect(
        &self,
        host: &mut Calls<'_>,
        model: &Model,
        point: &Point<'_>,
        expected: Effort,
    ) -> Result<Detection, Cause> {
        let size = host.size();
        let Some(known) = self.detected.as_ref().filter(|known| known.size() == size) else {
            return detect(host, model.constraints(), point, expected, None);
        };
        let Some([row, column]) = self.missed.filter(|at| at.iter().all(|&i| i < size)) else {
            return Ok(Detection::Found(known.clone()));
        };
        Ok(match detect(host, model.constraints(), point, expected, Some((row, column)))? {
            Detection::Found(found) => {
                let all = known.entries().chain(found.entries()).chain([(row, column)]);
                Detection::Found(Pattern::from_entries(size, all))
            }
            not_yet => not_yet,
        })
    }
}

/// Whether a detected pattern of so many entries is out of the question. The default comes to a large one
/// only when it has lost as much without, but a solver that was named would begin with it.
fn is_too_large(size: usize, choice: LinearSolver, entries: f64) -> bool {
    let is_unreasonable = entries > Budget::generous(size).entries() as f64;
    check_memory(BYTES_PER_ENTRY * entries).is_err()
        || (choice != LinearSolver::Auto && is_unreasonable)
}

/// What a run asks of its matrices.
#[derive(Clone, Copy, Debug)]
pub(super) struct Needs {
    pub(super) choice: LinearSolver,
    pub(super) demand: Demand,
    /// What the planner has allowed for finding the pattern.
    pub(super) expected: Effort,
    pub(super) freedom: Freedom,
}

pub(super) enum Built {
    Matrices(Box<Matrices>),
    /// Finding the pattern would take this.
    NotYet(Effort),
}
