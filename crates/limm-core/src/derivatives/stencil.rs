//! Guessing the pattern of a stencil from a few of its columns.
//!
//! On a grid the entries lie on few diagonals. Single columns show which, and then the columns that
//! are equal modulo a small number share no row. That takes a few dozen calls, whatever the size.

use std::collections::{BTreeMap, BTreeSet};

use limm_linalg::Pattern;

use super::probe::random_column;
use super::prober::{Halt, Prober};

/// A stencil has at most this many diagonals for each entry of a typical column, and so many more.
const DIAGONALS_PER_ENTRY: usize = 4;
const SPARE_DIAGONALS: usize = 40;

/// The columns that are moved together in the search for full rows.
const RUN: usize = 100;

/// The most rows, or columns, that are coupled to all.
const MAX_BORDER: usize = 8;

/// The columns in a row that must show no new diagonal.
const QUIET_COLUMNS: usize = 8;

/// The times that a stray entry may send the search back for more diagonals.
const MAX_ROUNDS: usize = 4;

/// The calls that a stencil is expected to take, whose columns have this typical height.
pub(super) fn calls(height: f64) -> f64 {
    22.0 + 4.0 * height
}

/// The pattern, unless it does not look like a stencil's. An entry off the diagonals can be missed.
pub(super) fn guess(prober: &mut Prober<'_, '_>, height: usize) -> Result<Option<Pattern>, Halt> {
    let size = prober.size();
    let mut drawn = (0..).map(|draw| random_column(draw, 9, size));
    let Some(full_rows) = full_rows(prober)? else { return Ok(None) };
    // The ends show where a periodic grid wraps round.
    let mut suspects = [&[0, 1, size - 2, size - 1], &full_rows[..]].concat();
    let mut shape = Shape {
        offsets: BTreeSet::from([0]),
        most_offsets: DIAGONALS_PER_ENTRY * height + SPARE_DIAGONALS,
        full_rows,
        long_columns: BTreeMap::new(),
    };
    for _ in 0..MAX_ROUNDS {
        let mut quiet = 0;
        while quiet < QUIET_COLUMNS.max(shape.offsets.len() / 3) || !suspects.is_empty() {
            let column = suspects.pop().or_else(|| drawn.next()).unwrap_or(0);
            let known = shape.offsets.len();
            if !shape.take_in(column, prober.column(column)?, size) {
                return Ok(None);
            }
            quiet = if shape.offsets.len() > known { 0 } else { quiet + 1 };
        }
        match sweep(prober, &shape)? {
            Sweep::Explained(pattern) => return Ok(Some(pattern)),
            // Most patterns are symmetric, so the row's own column shows the missing diagonal.
            Sweep::Stray(rows) => suspects = rows,
            Sweep::NoModulus => break,
        }
    }
    Ok(None)
}

/// Diagonals, and a border of a few unknowns that are coupled to many.
struct Shape {
    offsets: BTreeSet<isize>,
    most_offsets: usize,
    full_rows: Vec<usize>,
    /// The rows of each.
    long_columns: BTreeMap<usize, Vec<u32>>,
}

impl Shape {
    /// Takes in the rows of one column. Tells whether this can still be a stencil.
    fn take_in(&mut self, column: usize, rows: &[u32], size: usize) -> bool {
        if rows.len() > self.most_offsets.min(size / 2) || self.full_rows.contains(&column) {
            self.long_columns.insert(column, rows.to_vec());
        } else {
            let rows = rows.iter().filter(|&&row| !self.full_rows.contains(&(row as usize)));
            let offsets = rows.map(|&row| column as isize - row as isize);
            self.offsets.extend(offsets.flat_map(|offset| [offset, -offset]));
        }
        self.offsets.len() <= self.most_offsets && self.long_columns.len() <= MAX_BORDER
    }
}

enum Sweep {
    Explained(Pattern),
    /// These rows depend on a column off the diagonals.
    Stray(Vec<usize>),
    NoModulus,
}

/// The rows that depend on every fifth of the state, if they are few.
fn full_rows(prober: &mut Prober<'_, '_>) -> Result<Option<Vec<usize>>, Halt> {
    let size = prober.size();
    let mut common: Option<Vec<u32>> = None;
    for fifth in [0, 2, 4, 1, 3] {
        let start = fifth * size / 5 + size / 20;
        let changed = prober.respond(start..start + (size / 10).min(RUN))?;
        let rows = common.get_or_insert_with(|| changed.to_vec());
        rows.retain(|row| changed.binary_search(row).is_ok());
        if rows.is_empty() {
            break;
        }
    }
    let rows = common.filter(|rows| rows.len() <= MAX_BORDER);
    Ok(rows.map(|rows| rows.into_iter().map(|row| row as usize).collect()))
}

/// Finds which entries of the shape's diagonals exist.
fn sweep(prober: &mut Prober<'_, '_>, shape: &Shape) -> Result<Sweep, Halt> {
    let Shape { offsets, full_rows, long_columns, .. } = shape;
    let size = prober.size();
    let offsets: Vec<_> = offsets.iter().copied().collect();
    // Spare residues are what lets a stray entry show.
    let least = offsets.len() + offsets.len() / 3 + 1;
    let Some(diagonal_of) = (least..=4 * least).find_map(|modulus| by_residue(&offsets, modulus))
    else {
        return Ok(Sweep::NoModulus);
    };
    let modulus = diagonal_of.len();
    let residues: Vec<u32> = (0..modulus as u32).cycle().take(size).collect();
    // Each row has a bit for each diagonal.
    let words = offsets.len().div_ceil(64);
    let mut bits = vec![0u64; size * words];
    let mut strays = Vec::new();
    for class in 0..modulus {
        let columns = (class..size).step_by(modulus).filter(|j| !long_columns.contains_key(j));
        let changed = prober.respond(columns)?.iter().map(|&row| row as usize);
        for row in changed.filter(|row| !full_rows.contains(row)) {
            let gap = class + modulus - residues[row] as usize;
            let inside = |&diagonal: &usize| row.wrapping_add_signed(offsets[diagonal]) < size;
            match diagonal_of[if gap < modulus { gap } else { gap - modulus }].filter(inside) {
                Some(diagonal) => bits[row * words + diagonal / 64] |= 1 << (diagonal % 64),
                None => strays.push(row),
            }
        }
    }
    if !strays.is_empty() {
        let every = strays.len().div_ceil(QUIET_COLUMNS);
        return Ok(Sweep::Stray(strays.into_iter().step_by(every).collect()));
    }
    let offsets = &offsets;
    let entries = bits.iter().enumerate().flat_map(|(word, &diagonals)| {
        let row = word / words;
        let offsets = &offsets[64 * (word % words)..];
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

/// For each residue, the offset that has it, if no two have the same.
fn by_residue(offsets: &[isize], modulus: usize) -> Option<Vec<Option<usize>>> {
    let mut table = vec![None; modulus];
    let mut places = offsets.iter().map(|offset| offset.rem_euclid(modulus as isize)).enumerate();
    places.all(|(index, residue)| table[residue as usize].replace(index).is_none()).then_some(table)
}
