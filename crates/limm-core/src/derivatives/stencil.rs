//! Guessing the pattern of a stencil from a few of its columns.
//!
//! On a grid the entries lie on few diagonals. Single columns show which, and then the columns that
//! are equal modulo a small number share no row. That takes a few dozen calls, whatever the size.

use std::collections::{BTreeMap, BTreeSet};

use limm_linalg::Pattern;

use super::probe::{Probe, scatter};
use crate::Cause;
use crate::host::Calls;

/// A matrix with more diagonals is no stencil's.
const MAX_DIAGONALS: usize = 100;

/// The most rows, or columns, that are coupled to all.
const MAX_BORDER: usize = 8;

/// The columns in a row that must show no new diagonal.
const QUIET_COLUMNS: usize = 8;

/// The times that a stray entry may send the search back for more diagonals.
const MAX_ROUNDS: usize = 4;

pub(super) enum Guess {
    Found(Pattern),
    /// Ordinary columns reach most rows.
    Dense,
    Unknown,
}

/// The pattern, unless it does not look like a stencil's. An entry off the diagonals can be missed.
pub(super) fn guess(host: &mut Calls<'_>, probe: &Probe) -> Result<Guess, Cause> {
    let size = host.size();
    let mut prober = Prober {
        host,
        probe,
        moved: probe.base.clone(),
        before: vec![0.0; size],
        after: vec![0.0; size],
        changed: Vec::new(),
    };
    if !prober.respond(std::iter::empty())? {
        return Ok(Guess::Unknown);
    }
    std::mem::swap(&mut prober.before, &mut prober.after);

    let mut drawn = (0..).map(|draw| ((scatter(draw, 9).abs() - 0.5) * 2.0 * size as f64) as usize);
    let mut is_long = |column| {
        Ok::<_, Cause>(prober.respond(std::iter::once(column))? && 2 * prober.changed.len() > size)
    };
    if is_long(size / 3)? && is_long(size / 2 + 1)? {
        return Ok(Guess::Dense);
    }
    let Some(full_rows) = prober.full_rows()? else { return Ok(Guess::Unknown) };
    // The ends show where a periodic grid wraps round.
    let mut suspects = [&[0, 1, size - 2, size - 1], &full_rows[..]].concat();
    let mut shape =
        Shape { offsets: BTreeSet::from([0]), full_rows, long_columns: BTreeMap::new() };
    for _ in 0..MAX_ROUNDS {
        let mut quiet = 0;
        while quiet < QUIET_COLUMNS.max(shape.offsets.len() / 3) || !suspects.is_empty() {
            let column = suspects.pop().or_else(|| drawn.next()).unwrap_or(0).min(size - 1);
            let known = shape.offsets.len();
            if !(prober.respond(std::iter::once(column))?
                && shape.take_in(column, &prober.changed, size))
            {
                return Ok(Guess::Unknown);
            }
            quiet = if shape.offsets.len() > known { 0 } else { quiet + 1 };
        }
        match prober.sweep(&shape)? {
            Sweep::Explained(pattern) => return Ok(Guess::Found(pattern)),
            // Most patterns are symmetric, so the row's own column shows the missing diagonal.
            Sweep::Stray(rows) => suspects = rows,
            Sweep::Refused => break,
        }
    }
    Ok(Guess::Unknown)
}

/// Diagonals, and a border of a few unknowns that are coupled to many.
struct Shape {
    offsets: BTreeSet<isize>,
    full_rows: Vec<usize>,
    /// The rows of each.
    long_columns: BTreeMap<usize, Vec<u32>>,
}

impl Shape {
    /// Takes in the rows of one column. Tells whether this can still be a stencil.
    fn take_in(&mut self, column: usize, rows: &[u32], size: usize) -> bool {
        if rows.len() > MAX_DIAGONALS.min(size / 2) || self.full_rows.contains(&column) {
            self.long_columns.insert(column, rows.to_vec());
        } else {
            let rows = rows.iter().filter(|&&row| !self.full_rows.contains(&(row as usize)));
            let offsets = rows.map(|&row| column as isize - row as isize);
            self.offsets.extend(offsets.flat_map(|offset| [offset, -offset]));
        }
        self.offsets.len() <= MAX_DIAGONALS && self.long_columns.len() <= MAX_BORDER
    }
}

enum Sweep {
    Explained(Pattern),
    /// These rows depend on a column off the diagonals.
    Stray(Vec<usize>),
    Refused,
}

struct Prober<'a, 'b> {
    host: &'a mut Calls<'b>,
    probe: &'a Probe,
    moved: Vec<f64>,
    before: Vec<f64>,
    after: Vec<f64>,
    /// The rows that the latest move changed.
    changed: Vec<u32>,
}

impl Prober<'_, '_> {
    /// Moves these columns. Tells whether `f` accepted the state.
    fn respond(&mut self, columns: impl Iterator<Item = usize> + Clone) -> Result<bool, Cause> {
        columns.clone().for_each(|j| self.moved[j] = self.probe.other[j]);
        self.host.rhs(self.probe.t, &self.moved, &mut self.after);
        columns.for_each(|j| self.moved[j] = self.probe.base[j]);
        let refused = self.host.forgive();
        self.host.check()?;
        self.changed.clear();
        let mut finite = true;
        for (block, (after, before)) in
            self.after.chunks(16).zip(self.before.chunks(16)).enumerate()
        {
            let pairs = || after.iter().zip(before);
            if pairs().fold(false, |differs, (after, before)| differs | (after != before)) {
                for (i, (after, before)) in pairs().enumerate() {
                    finite &= after.is_finite();
                    if after != before {
                        self.changed.push((16 * block + i) as u32);
                    }
                }
            }
        }
        Ok(finite && !refused)
    }

    /// The rows that depend on every fifth of the state, if they are few.
    fn full_rows(&mut self) -> Result<Option<Vec<usize>>, Cause> {
        let size = self.moved.len();
        let mut common: Option<Vec<u32>> = None;
        for fifth in [0, 2, 4, 1, 3] {
            let start = fifth * size / 5 + size / 20;
            if !self.respond(start..start + (size / 10).min(MAX_DIAGONALS))? {
                return Ok(None);
            }
            let rows = common.get_or_insert_with(|| self.changed.clone());
            rows.retain(|row| self.changed.binary_search(row).is_ok());
            if rows.is_empty() {
                break;
            }
        }
        let rows = common.filter(|rows| rows.len() <= MAX_BORDER);
        Ok(rows.map(|rows| rows.into_iter().map(|row| row as usize).collect()))
    }

    /// Finds which entries of the shape's diagonals exist.
    fn sweep(&mut self, shape: &Shape) -> Result<Sweep, Cause> {
        let Shape { offsets, full_rows, long_columns } = shape;
        let size = self.moved.len();
        let offsets: Vec<_> = offsets.iter().copied().collect();
        // Spare residues are what lets a stray entry show.
        let least = offsets.len() + offsets.len() / 3 + 1;
        let Some(diagonal_of) =
            (least..=4 * least).find_map(|modulus| by_residue(&offsets, modulus))
        else {
            return Ok(Sweep::Refused);
        };
        let modulus = diagonal_of.len();
        let residues: Vec<u16> = (0..modulus as u16).cycle().take(size).collect();
        let mut rows = vec![0u128; size];
        let mut strays = Vec::new();
        for class in 0..modulus {
            if !self
                .respond((class..size).step_by(modulus).filter(|j| !long_columns.contains_key(j)))?
            {
                return Ok(Sweep::Refused);
            }
            for row in
                self.changed.iter().map(|&row| row as usize).filter(|row| !full_rows.contains(row))
            {
                let gap = class + modulus - usize::from(residues[row]);
                let inside = |&diagonal: &usize| row.wrapping_add_signed(offsets[diagonal]) < size;
                match diagonal_of[if gap < modulus { gap } else { gap - modulus }].filter(inside) {
                    Some(diagonal) => rows[row] |= 1 << diagonal,
                    None => strays.push(row),
                }
            }
        }
        if !strays.is_empty() {
            let every = strays.len().div_ceil(QUIET_COLUMNS);
            return Ok(Sweep::Stray(strays.into_iter().step_by(every).collect()));
        }
        let offsets = &offsets;
        let entries = rows.iter().enumerate().flat_map(|(row, &diagonals)| {
            let mut left = diagonals;
            std::iter::from_fn(move || {
                let diagonal = (left != 0).then(|| left.trailing_zeros() as usize)?;
                left &= left - 1;
                Some((row, row.wrapping_add_signed(offsets[diagonal])))
            })
        });
        let across = full_rows.iter().flat_map(|&row| (0..size).map(move |column| (row, column)));
        let down = long_columns
            .iter()
            .flat_map(|(&column, rows)| rows.iter().map(move |&row| (row as usize, column)));
        Ok(Sweep::Explained(Pattern::from_entries(size, entries.chain(across).chain(down))))
    }
}

/// For each residue, the offset that has it, if no two have the same.
fn by_residue(offsets: &[isize], modulus: usize) -> Option<Vec<Option<usize>>> {
    let mut table = vec![None; modulus];
    let mut places = offsets.iter().map(|offset| offset.rem_euclid(modulus as isize)).enumerate();
    places.all(|(index, residue)| table[residue as usize].replace(index).is_none()).then_some(table)
}
