//! Algebraic equations that each hold one algebraic unknown, such as outputs and local equilibria.
//!
//! Their block of the Jacobian is a diagonal, which one difference gives. With that as `A`, the other
//! unknowns take explicit steps, as they would in an ODE.

use limm_linalg::kernels::update;

use super::operator::Shifted;
use crate::Cause;
use crate::derivatives::{Accuracy, scatter};

/// Two differences agree on an entry if they are within this share of each other.
const AGREEMENT: f64 = 0.05;

/// A row whose defect changes by less than this share in a correction may have another entry by now.
const STALLED: f64 = 0.5;

/// What a measure has found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Measure {
    Same,
    Changed,
    /// The block has other entries too, or a zero on its diagonal.
    NoDiagonal,
}

/// The diagonal of the algebraic block, where the mass matrix is a diagonal with zeros.
#[derive(Debug, Default)]
pub(super) struct LocalBlock {
    /// The algebraic unknowns, each with its entry. There are none before a measure.
    entries: Vec<(usize, f64)>,
    is_measured: bool,
    /// The random directions that have been taken.
    directions: u64,
    /// Room for the algebraic part of a solution.
    uncoupled: Vec<f64>,
}

impl LocalBlock {
    pub(super) fn is_measured(&self) -> bool {
        self.is_measured
    }

    pub(super) fn forget(&mut self) {
        self.is_measured = false;
        self.directions = 0;
    }

    /// Takes the entries at the point of `system`, and tells what has become of them.
    pub(super) fn measure(
        &mut self,
        system: &mut Shifted<'_, '_>,
        probes: &mut [Vec<f64>; 2],
    ) -> Result<Measure, Cause> {
        if !std::mem::take(&mut self.is_measured) {
            let sizes = system.model().mass().map_or(&[][..], |mass| mass.row_sizes());
            self.entries.clear();
            self.entries.extend((0..sizes.len()).filter(|&i| sizes[i] == 0.0).map(|i| (i, 0.0)));
            self.uncoupled.resize(self.entries.len(), 0.0);
        }
        // Only a diagonal gives the same quotients in two directions.
        for outcome in [Measure::Same, Measure::Changed] {
            if self.confirms(system, probes)? {
                self.is_measured = true;
                return Ok(outcome);
            }
        }
        Ok(Measure::NoDiagonal)
    }

    /// Replaces the entries by the quotients along a new direction, and tells whether they agree.
    fn confirms(
        &mut self,
        system: &mut Shifted<'_, '_>,
        [v, product]: &mut [Vec<f64>; 2],
    ) -> Result<bool, Cause> {
        let offset = system.host().offset();
        self.directions = (self.directions + 1) % 64;
        v.fill(0.0);
        for &(i, _) in &self.entries {
            v[i] = scatter(offset + i, self.directions) * system.norm().tolerance(i);
        }
        system.product(v, product, Accuracy::Plain);
        system.host().check()?;
        let mut agrees = true;
        for (i, entry) in &mut self.entries {
            let found = product[*i] / v[*i];
            agrees &= found.is_normal() && (found - *entry).abs() <= AGREEMENT * found.abs();
            *entry = found;
        }
        Ok(!system.host().any(!agrees))
    }

    /// Whether a `correction` has left the `defect` of some row on this rank almost as it was.
    pub(super) fn has_stalled_row(&self, gamma: f64, correction: &[f64], defect: &[f64]) -> bool {
        self.entries.iter().any(|&(i, entry)| {
            let before = -gamma * entry * correction[i];
            (defect[i] - before).abs() < STALLED * before.abs()
        })
    }

    /// Solves with `M - gamma A`, where `A` is the block alone.
    pub(super) fn solve(&self, system: &Shifted<'_, '_>, rhs: &[f64], x: &mut [f64]) {
        let mass = system.model().mass().map_or(&[][..], |mass| mass.inverse_beside_zeros());
        update(x, [rhs, mass], |_, [rhs, inverse]| rhs * inverse);
        for &(i, entry) in &self.entries {
            x[i] = -rhs[i] / (system.gamma() * entry);
        }
    }

    /// Has the algebraic unknowns in that solution follow the others, as `A` would with its whole rows.
    pub(super) fn couple(&mut self, system: &mut Shifted<'_, '_>, rhs: &mut [f64], x: &mut [f64]) {
        self.uncoupled.clear();
        self.uncoupled.extend(self.entries.iter().map(|&(i, _)| std::mem::take(&mut x[i])));
        system.product(x, rhs, Accuracy::High);
        for (&(i, entry), own) in self.entries.iter().zip(&self.uncoupled) {
            x[i] = own - rhs[i] / entry;
        }
    }
}
