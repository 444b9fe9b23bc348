//! Finding the pattern of any function, with no guess about its shape.
//!
//! The columns start as one block, which is halved again and again. Blocks that share no row are
//! probed together, so a stencil costs a few dozen calls for each halving, and no more memory than
//! the result.

use limm_linalg::{Coloring, Pattern, check_memory};

use super::difference::Function;
use super::probe::Probe;
use crate::Cause;
use crate::host::Calls;

/// Where a search gives up.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Budget {
    pub(super) entries: usize,
    pub(super) colors: usize,
}

impl Budget {
    /// For a pattern that is needed.
    pub(crate) fn generous(size: usize) -> Self {
        Self { entries: (256 * size).max(1 << 24), colors: usize::MAX }
    }

    pub(crate) fn entries(self) -> usize {
        self.entries
    }
}

/// The pattern of the function that `evaluate` computes.
pub(crate) fn find_pattern<'a>(
    host: &mut Calls<'a>,
    probes: &[Probe],
    budget: Budget,
    evaluate: Function<'_, 'a>,
) -> Result<Pattern, Cause> {
    let size = host.size();
    // Tells whether the function accepted the state.
    let mut attempt = |t: f64, y: &[f64], out: &mut [f64]| {
        evaluate(host, t, y, out);
        let refused = host.forgive();
        host.check().map(|()| !refused)
    };
    let mut usable = Vec::new();
    for probe in probes {
        let mut value = vec![0.0; size];
        if attempt(probe.t, &probe.base, &mut value)? {
            usable.push((probe, value));
        }
    }

    // Row i depends on the blocks `blocks[starts[i]..starts[i + 1]]`, each of `2^shift` columns.
    let mut starts: Vec<usize> = (0..=size).collect();
    let mut blocks = vec![0u32; size];
    let mut moved = vec![0.0; size];
    let mut value = vec![0.0; size];
    for shift in (1..=size.next_power_of_two().ilog2()).rev() {
        let coloring =
            Coloring::new(size, size.div_ceil(1 << shift), |i| &blocks[starts[i]..starts[i + 1]]);
        let fits = check_memory(20.0 * blocks.len() as f64).is_ok();
        if blocks.len() > budget.entries || coloring.count() > budget.colors || !fits {
            return Err(Cause::MatrixTooLarge);
        }
        let colors = coloring.colors();
        let mut entries_of = vec![Vec::new(); coloring.count()];
        for row in 0..size {
            for entry in starts[row]..starts[row + 1] {
                entries_of[colors[blocks[entry] as usize] as usize].push((row, entry));
            }
        }
        let mut depends = vec![[false; 2]; blocks.len()];
        for (color, half) in (0..coloring.count()).flat_map(|color| [(color, 0), (color, 1)]) {
            let mut answered = false;
            for (probe, before) in &usable {
                for (j, moved) in moved.iter_mut().enumerate() {
                    let chosen =
                        colors[j >> shift] as usize == color && (j >> (shift - 1)) & 1 == half;
                    *moved = if chosen { probe.other[j] } else { probe.base[j] };
                }
                if attempt(probe.t, &moved, &mut value)? {
                    answered = true;
                    for &(row, entry) in &entries_of[color] {
                        depends[entry][half] |=
                            before[row].is_finite() && value[row] != before[row];
                    }
                }
            }
            // What no probe could rule out stays in.
            if !answered {
                entries_of[color].iter().for_each(|&(_, entry)| depends[entry][half] = true);
            }
        }
        let mut halves = Vec::with_capacity(blocks.len());
        for row in 0..size {
            let entries = std::mem::replace(&mut starts[row], halves.len())..starts[row + 1];
            for (entry, half) in entries.flat_map(|entry| [(entry, 0), (entry, 1)]) {
                let block = 2 * blocks[entry] + half as u32;
                if depends[entry][half] && (block as usize) << (shift - 1) < size {
                    halves.push(block);
                }
            }
        }
        starts[size] = halves.len();
        blocks = halves;
    }
    let row = |i: usize| blocks[starts[i]..starts[i + 1]].iter().map(move |&j| (i, j as usize));
    Ok(Pattern::from_entries(size, (0..size).flat_map(row)))
}
