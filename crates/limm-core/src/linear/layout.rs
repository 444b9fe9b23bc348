//! Laying the stored Jacobian out: on which pattern, and how its values are found.

use limm_linalg::Pattern;

use super::matrices::{Matrices, PatternOrigin};
use super::plan::Demand;
use crate::derivatives::{Budget, DenseRows, IncrementLimit, detect_by_halving, detect_near};
use crate::host::Calls;
use crate::model::{Model, SMALL};
use crate::point::Place;
use crate::{Cause, LinearSolver};

/// What a run has found out about its matrix. With it, the matrix is laid out again without a search.
#[derive(Clone, Debug, Default)]
pub(crate) struct Layout {
    /// The pattern, if it has been detected.
    pub(crate) detected: Option<Pattern>,
    /// Whether that is known to lack entries, so that a careful search must add to it.
    pub(crate) is_incomplete: bool,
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
            is_incomplete: false,
            dense_rows: self.dense_rows,
            increment_limits: matrices.jacobian().increment_limits().to_vec(),
        }
    }

    /// Builds the matrices, which take over the pattern and the limits.
    pub(super) fn build(
        &mut self,
        host: &mut Calls<'_>,
        model: &mut Model,
        place: Place<'_>,
        choice: LinearSolver,
        demand: Demand,
    ) -> Result<Matrices, Cause> {
        let given = model.structure().pattern().cloned();
        // Where the matrix may stand for the Jacobian itself, it must be exact.
        let must_be_exact =
            demand != Demand::Any && (given.is_some() || choice == LinearSolver::DirectLu);
        let usual = if must_be_exact { DenseRows::Exact } else { DenseRows::Averaged };
        let source = model.derivatives().source(self.dense_rows.unwrap_or(usual));
        let (pattern, origin) = match given {
            Some(pattern) => (pattern, PatternOrigin::Known),
            None if host.size() <= SMALL => (Pattern::dense(host.size()), PatternOrigin::Known),
            None => (self.detect(host, model, place, choice)?, PatternOrigin::Detected),
        };
        let mass = model.mass_entries(host)?;
        let mut matrices = Matrices::new(host, &pattern, origin, mass, source)?;
        matrices.start_from(std::mem::take(&mut self.increment_limits));
        self.detected = None;
        self.is_incomplete = false;
        Ok(matrices)
    }

    fn detect(
        &self,
        host: &mut Calls<'_>,
        model: &Model,
        place: Place<'_>,
        choice: LinearSolver,
    ) -> Result<Pattern, Cause> {
        let size = host.size();
        let budget = match choice {
            LinearSolver::Auto => Budget::thrifty(size),
            _ => Budget::generous(size),
        };
        let Some(known) = self.detected.as_ref().filter(|known| known.size() == size) else {
            return detect_near(host, model.constraints(), place, budget);
        };
        if !self.is_incomplete {
            return Ok(known.clone());
        }
        match detect_by_halving(host, model.constraints(), place, budget) {
            Ok(found) => Ok(Pattern::from_entries(size, known.entries().chain(found.entries()))),
            Err(Cause::MatrixTooLarge) => Ok(known.clone()),
            Err(cause) => Err(cause),
        }
    }
}
