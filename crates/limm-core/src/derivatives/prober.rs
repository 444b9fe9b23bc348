//! Asking `f` which of its rows depend on some columns.

use super::probe::Probe;
use crate::Cause;
use crate::host::Calls;

/// Why a search has ended without a pattern.
pub(super) enum Halt {
    /// `f` has refused a state, or has not been finite there.
    Refused,
    Failed(Cause),
}

/// Calls `f` with some columns of a probe moved.
pub(super) struct Prober<'a, 'b> {
    host: &'a mut Calls<'b>,
    probe: &'a Probe,
    moved: Vec<f64>,
    before: Vec<f64>,
    after: Vec<f64>,
    /// The rows that the latest move has changed.
    changed: Vec<u32>,
    calls: usize,
}

impl<'a, 'b> Prober<'a, 'b> {
    pub(super) fn new(host: &'a mut Calls<'b>, probe: &'a Probe) -> Result<Self, Halt> {
        let size = host.size();
        let mut prober = Self {
            host,
            probe,
            moved: probe.base.clone(),
            before: vec![0.0; size],
            after: vec![0.0; size],
            changed: Vec::new(),
            calls: 0,
        };
        prober.respond(std::iter::empty())?;
        std::mem::swap(&mut prober.before, &mut prober.after);
        Ok(prober)
    }

    pub(super) fn size(&self) -> usize {
        self.moved.len()
    }

    /// The calls of `f` so far.
    pub(super) fn calls(&self) -> usize {
        self.calls
    }

    /// The rows that the latest move has changed, in rising order.
    pub(super) fn changed(&self) -> &[u32] {
        &self.changed
    }

    /// What the latest move has added to this row.
    pub(super) fn change(&self, row: usize) -> f64 {
        self.after[row] - self.before[row]
    }

    /// Moves these columns, and returns the rows that change.
    pub(super) fn respond(
        &mut self,
        columns: impl Iterator<Item = usize> + Clone,
    ) -> Result<&[u32], Halt> {
        columns.clone().for_each(|j| self.moved[j] = self.probe.other[j]);
        self.host.rhs(self.probe.t, &self.moved, &mut self.after);
        columns.for_each(|j| self.moved[j] = self.probe.base[j]);
        self.compare()
    }

    /// The same for one column.
    pub(super) fn column(&mut self, column: usize) -> Result<&[u32], Halt> {
        self.respond(std::iter::once(column))
    }

    fn compare(&mut self) -> Result<&[u32], Halt> {
        self.calls += 1;
        let refused = self.host.forgive();
        self.host.check().map_err(Halt::Failed)?;
        self.changed.clear();
        for (block, (after, before)) in
            self.after.chunks(64).zip(self.before.chunks(64)).enumerate()
        {
            // A mask spares a branch for each row, which no predictor could foresee.
            let differs = after.iter().zip(before).map(|(after, before)| after != before);
            let mut mask = differs.enumerate().fold(0, |mask, (i, bit)| mask | u64::from(bit) << i);
            while mask != 0 {
                self.changed.push(64 * block as u32 + mask.trailing_zeros());
                mask &= mask - 1;
            }
        }
        let is_finite = self.changed.iter().all(|&row| self.after[row as usize].is_finite());
        if is_finite && !refused { Ok(&self.changed) } else { Err(Halt::Refused) }
    }
}
