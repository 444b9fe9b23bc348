//! A system whose sparse Jacobian is assembled from contributions, as in finite element codes.

use limm_core::{CallbackResult, Description, Jacobian, Pattern, System};
use limm_linalg::SparseMatrix;

use crate::Result;
use crate::catalogue::Model;

/// Takes a contribution `(row, column, value)` to the Jacobian. Contributions to one entry add up.
pub(super) trait Add: FnMut(usize, usize, f64) {}

impl<F: FnMut(usize, usize, f64)> Add for F {}

/// The equations of a problem.
pub(super) trait Equations {
    fn rhs(&mut self, t: f64, y: &[f64], f: &mut [f64]) -> CallbackResult;

    /// The contributions that never change. They are summed once.
    fn constant_partials(&self, _: impl Add) {}

    /// The other contributions, to the same entries in the same order on every call.
    fn partials(&mut self, t: f64, y: &[f64], add: impl Add);
}

/// [`Equations`] as a system whose pattern has sorted rows and no repeats.
pub(super) struct Assembled<E> {
    equations: E,
    pattern: Pattern,
    constant: Vec<f64>,
    /// Where each contribution of [`Equations::partials`] goes.
    slots: Vec<u32>,
}

impl<E: Equations> Assembled<E> {
    pub fn new(mut equations: E, y0: &[f64]) -> Result<Self> {
        let (mut constants, mut varying) = (Vec::new(), Vec::new());
        equations.constant_partials(|row, column, value| constants.push(((row, column), value)));
        equations.partials(0.0, y0, |row, column, _| varying.push((row, column)));
        let entries = constants.iter().map(|&(entry, _)| entry).chain(varying.iter().copied());
        let matrix = SparseMatrix::zeros(y0.len(), entries)?;
        let slot = |(row, column)| matrix.position(row, column).expect("every entry is stored");
        let mut constant = matrix.values().to_vec();
        constants.into_iter().for_each(|(entry, value)| constant[slot(entry)] += value);
        let slots = varying.into_iter().map(|entry| u32::try_from(slot(entry)));
        Ok(Self {
            equations,
            pattern: Pattern::from_entries(y0.len(), matrix.entries()),
            constant,
            slots: slots.collect::<std::result::Result<_, _>>()?,
        })
    }
}

impl<E: Equations> Model for Assembled<E> {}

impl<E: Equations> System for Assembled<E> {
    fn rhs(&mut self, t: f64, y: &[f64], f: &mut [f64]) -> CallbackResult {
        self.equations.rhs(t, y, f)
    }

    fn describe(&self) -> Description {
        let mut description = Description::default();
        (description.size, description.jacobian) = (Some(self.pattern.size()), Jacobian::Sparse);
        description
    }

    fn jacobian_pattern(&self) -> Option<Pattern> {
        Some(self.pattern.clone())
    }

    fn jacobian(&mut self, t: f64, y: &[f64], values: &mut [f64]) -> CallbackResult {
        values.copy_from_slice(&self.constant);
        let mut slots = self.slots.iter();
        self.equations.partials(t, y, |_, _, value| {
            if let Some(&slot) = slots.next() {
                values[slot as usize] += value;
            }
        });
        Ok(())
    }
}
