//! What the ranks hold of the state, and their messages other than sums.

use std::ops::Range;

use limm_linalg::{OutOfMemory, check_memory, check_shared_memory};

use super::Calls;
use crate::InputError;

/// How a buffer is divided among the ranks.
#[derive(Debug)]
pub(crate) struct Route {
    counts: Vec<i32>,
    starts: Vec<i32>,
}

impl Route {
    pub(crate) fn new(counts: impl IntoIterator<Item = usize>) -> Self {
        let counts: Vec<i32> = counts.into_iter().map(|count| count as i32).collect();
        let starts = counts.iter().scan(0, |end, count| Some(std::mem::replace(end, *end + count)));
        Self { starts: starts.collect(), counts }
    }

    pub(crate) fn length(&self) -> usize {
        self.starts
            .iter()
            .zip(&self.counts)
            .next_back()
            .map_or(0, |(start, count)| (start + count) as usize)
    }
}

/// A term of a digest that is a sum over unknowns, and so is the same for any split.
pub(crate) fn digest_at(index: usize, values: [f64; 2]) -> u32 {
    let mix = |state: u64, word: u64| {
        let product = u128::from(state ^ word) * 0x9e37_79b9_7f4a_7c15;
        product as u64 ^ (product >> 64) as u64
    };
    let words = [index as u64, values[0].to_bits(), values[1].to_bits(), 0];
    words.into_iter().fold(0x2545_f491_4f6c_dd1d, mix) as u32
}

impl Calls<'_> {
    /// This process's number, and the number of processes.
    pub(crate) fn rank(&self) -> (usize, usize) {
        self.description.ranks.map_or((0, 1), |ranks| (ranks.rank, ranks.count))
    }

    /// Whether the Jacobian has this rank's whole rows, and not only its block.
    pub(crate) fn has_global_columns(&self) -> bool {
        self.pattern.as_ref().is_some_and(|pattern| pattern.has_global_columns())
    }

    pub(crate) fn has_communicator(&self) -> bool {
        #[cfg(feature = "mpi")]
        return self
            .system
            .communicator()
            .is_some_and(|all| (all.rank() as usize, all.size() as usize) == self.rank());
        #[cfg(not(feature = "mpi"))]
        false
    }

    /// Where this rank's unknowns lie in the state of a run on one process.
    pub(crate) fn placement(&self) -> Vec<Range<usize>> {
        let in_turn = || std::iter::once(self.offset..self.offset + self.size).collect();
        self.description.placement.clone().unwrap_or_else(in_turn)
    }

    /// The sum of a digest's terms over all ranks.
    pub(crate) fn digest(&mut self, terms: impl Iterator<Item = u32>) -> u32 {
        let own = terms.fold(0, u32::wrapping_add);
        self.gather([f64::from(own)]).iter().fold(0, |sum, &part| sum.wrapping_add(part as u32))
    }

    /// Checks that `bytes` more fit, beside what the other ranks of this node ask for in the same call.
    pub(crate) fn check_memory(&mut self, bytes: f64) -> Result<(), OutOfMemory> {
        match self.is_distributed() {
            true => check_shared_memory(bytes, |values| self.gather(values)),
            false => check_memory(bytes),
        }
    }

    /// Refuses, on every rank, placements that do not cover each unknown once.
    pub(super) fn check_placement(&mut self) -> Result<(), InputError> {
        let Some(ranges) = self.description.placement.clone() else { return Ok(()) };
        // Ranges that tile the state cancel each other's ends, and leave those of the whole.
        let ends = |range: &Range<usize>| {
            digest_at(range.end, [0.0; 2]).wrapping_sub(digest_at(range.start, [0.0; 2]))
        };
        let is_tiled = self.digest(ranges.iter().map(ends)) == ends(&(0..self.global_size));
        let length = ranges.iter().try_fold(0usize, |length, range| {
            length.checked_add(range.end.checked_sub(range.start)?)
        });
        if !self.any(length != Some(self.size)) && is_tiled {
            return Ok(());
        }
        Err(InputError::Unsupported {
            what: "the placement does not give each unknown a place of its own",
            remedy: "give each rank ranges as long as its slice, which together cover the whole state",
        })
    }

    /// Sends each rank its part of `outgoing`, and receives theirs. It needs a communicator.
    #[cfg_attr(not(feature = "mpi"), allow(unused_variables, reason = "there are no other ranks"))]
    pub(crate) fn exchange(&self, [to, from]: [&Route; 2], outgoing: &[f64], incoming: &mut [f64]) {
        #[cfg(feature = "mpi")]
        if let Some(communicator) = self.system.communicator() {
            use mpi::datatype::{Partition, PartitionMut};
            use mpi::traits::CommunicatorCollectives;
            communicator.all_to_all_varcount_into(
                &Partition::new(outgoing, &to.counts[..], &to.starts[..]),
                &mut PartitionMut::new(incoming, &from.counts[..], &from.starts[..]),
            );
        }
    }

    /// Sends each rank its list. Returns theirs, one after the other, and how they are divided.
    pub(crate) fn exchange_lists(&self, lists: &[Vec<usize>]) -> (Vec<usize>, Route) {
        let one_each = Route::new(lists.iter().map(|_| 1));
        let lengths: Vec<f64> = lists.iter().map(|list| list.len() as f64).collect();
        let mut theirs = vec![0.0; lists.len()];
        self.exchange([&one_each; 2], &lengths, &mut theirs);
        let [to, from] =
            [lengths, theirs].map(|all| Route::new(all.into_iter().map(|n| n as usize)));
        let outgoing: Vec<f64> = lists.iter().flatten().map(|&number| number as f64).collect();
        let mut incoming = vec![0.0; from.length()];
        self.exchange([&to, &from], &outgoing, &mut incoming);
        (incoming.into_iter().map(|number| number as usize).collect(), from)
    }
}
