//! Filling a sparse matrix one colour of columns at a time, from products or from differences.

use limm_linalg::kernels::{are_finite, scatter, update};
use limm_linalg::{Coloring, SparseMatrix};

use super::couplings::{Ghosts, SharedColoring};
use crate::constraints::Constraints;
use crate::host::Calls;
use crate::point::Point;

/// A row is long if it has this many times the entries of the mean row, and at least [`LONG_ROW`].
const LONG_ROW_RATIO: usize = 20;
const LONG_ROW: usize = 100;

/// What to do with a few rows that are coupled to all unknowns, and so force a colour on each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DenseRows {
    Exact,
    /// They are left out of the colouring, and share each response equally among its columns.
    Averaged,
}

/// A matrix entry, and where its value lies.
#[derive(Clone, Copy, Debug)]
struct Entry {
    row: u32,
    column: u32,
    position: usize,
}

/// The columns of one colour, and the entries that moving them reveals.
#[derive(Clone, Debug, Default)]
struct Group {
    columns: Vec<u32>,
    entries: Vec<Entry>,
    /// Those of each averaged row.
    averaged: Vec<Vec<Entry>>,
    /// Those among the couplings, whose columns count the ghosts.
    coupled: Vec<Entry>,
}

/// The columns of a matrix in groups that share no row.
#[derive(Debug)]
pub(crate) struct ColumnGroups {
    groups: Vec<Group>,
    /// Present across ranks.
    ghosts: Option<Ghosts>,
    averaged_rows: Vec<usize>,
    /// The argument of the latest product or call, and its result.
    argument: Vec<f64>,
    response: Vec<f64>,
    /// The reciprocal of each column's move.
    rates: Vec<f64>,
}

impl ColumnGroups {
    /// Colours this rank's columns by its own block alone.
    pub(crate) fn new(matrix: &SparseMatrix, rows: DenseRows) -> Self {
        let size = matrix.size();
        let long = LONG_ROW.max(LONG_ROW_RATIO * matrix.values().len() / size.max(1));
        let is_averaged = |i: usize| rows == DenseRows::Averaged && matrix.row(i).len() > long;
        let averaged_rows: Vec<usize> = (0..size).filter(|&i| is_averaged(i)).collect();
        let coloring = Coloring::new(size, size, |i| {
            if is_averaged(i) { &[] } else { &matrix.columns()[matrix.row(i)] }
        });
        // An averaged row still keeps its own column apart from the others, for an exact diagonal.
        let mut colors = coloring.colors().to_vec();
        for (extra, &row) in averaged_rows.iter().enumerate() {
            colors[row] = (coloring.count() + extra) as u32;
        }
        let count = coloring.count() + averaged_rows.len();
        let mut groups = Group::all(matrix, &colors, count, &averaged_rows);
        groups.retain(|group| !group.columns.is_empty());
        Self {
            groups,
            ghosts: None,
            averaged_rows,
            argument: vec![0.0; size],
            response: vec![0.0; size],
            rates: vec![0.0; size],
        }
    }

    /// Takes colours that all ranks share in place of its own. No row is averaged then.
    pub(super) fn share(
        &mut self,
        host: &mut Calls<'_>,
        matrix: &SparseMatrix,
        couplings: &[(usize, usize)],
    ) {
        let SharedColoring { count, colors, ghosts, ghost_colors } =
            SharedColoring::new(host, matrix, couplings);
        self.groups = Group::all(matrix, &colors, count, &[]);
        for (position, &(row, column)) in couplings.iter().enumerate() {
            let ghost = ghosts.find(column);
            let entry = Entry { row: row as u32, column: ghost as u32, position };
            self.groups[ghost_colors[ghost] as usize].coupled.push(entry);
        }
        self.ghosts = Some(ghosts);
        self.averaged_rows.clear();
    }

    pub(crate) fn count(&self) -> usize {
        self.groups.len()
    }

    pub(super) fn is_averaged(&self, row: usize) -> bool {
        self.averaged_rows.contains(&row)
    }

    /// Fills the matrix's `values`, and those `coupled` to other ranks, from one `product` for each
    /// group. Its argument holds the `seed` of each column in the group, which across ranks must be 1.
    pub(crate) fn fill_from_products(
        &mut self,
        values: &mut [f64],
        coupled: &mut [f64],
        seed: impl Fn(usize) -> f64 + Sync,
        mut product: impl FnMut(&[f64], &mut [f64]),
    ) {
        let Self { groups, argument, response, .. } = self;
        for group in groups.iter() {
            group.write_columns(argument, &seed);
            product(argument, response);
            group.read(values, coupled, |i| response[i], |j| seed(j).recip());
            group.write_columns(argument, |_| 0.0);
        }
    }

    /// The same from one-sided differences of `f`. One object serves only one of the two ways.
    pub(super) fn fill_from_differences(
        &mut self,
        host: &mut Calls<'_>,
        constraints: &Constraints,
        point: &Point<'_>,
        increments: &[f64],
        values: &mut [f64],
        coupled: &mut [f64],
    ) {
        let Self { groups, ghosts, argument: moved, response, rates, .. } = self;
        let Point { t, y, f, .. } = *point;
        let outward = |j: usize| increments[j].copysign(y[j] + 0.0);
        let evaluate = |host: &mut Calls<'_>, moved: &mut [f64], response: &mut [f64]| {
            constraints.reflect(y, moved);
            host.stats_mut().jacobian_rhs_evals += 1;
            host.rhs(t, moved, response);
        };
        update(moved, [y], |_, [y]| y);
        for group in groups.iter() {
            group.write_columns(moved, |j| y[j] + outward(j));
            evaluate(host, moved, response);
            let refused = host.forgive();
            if host.any(refused || !are_finite(response)) {
                // A row with couplings cannot tell which rank's column is to blame.
                let is_broken = |entry: &Entry| !response[entry.row as usize].is_finite();
                let blames_all = host.any(refused || group.coupled.iter().any(is_broken));
                // The columns that have left the domain of f go toward zero instead.
                for entry in group.entries.iter().chain(group.averaged.iter().flatten()) {
                    let j = entry.column as usize;
                    if blames_all || is_broken(entry) {
                        moved[j] = y[j] - outward(j);
                    }
                }
                evaluate(host, moved, response);
            }
            group.write_columns(rates, |j| (moved[j] - y[j]).recip());
            group.write_columns(moved, |j| y[j]);
            group.read(values, coupled, |i| response[i] - f[i], |j| rates[j]);
        }
        if let Some(ghosts) = ghosts {
            let rates = ghosts.fetch(host, |j| rates[j]);
            for entry in groups.iter().flat_map(|group| &group.coupled) {
                coupled[entry.position] *= rates[entry.column as usize];
            }
        }
    }
}

impl Group {
    /// One for each of `count` colours.
    fn all(
        matrix: &SparseMatrix,
        colors: &[u32],
        count: usize,
        averaged_rows: &[usize],
    ) -> Vec<Self> {
        let empty = Self { averaged: vec![Vec::new(); averaged_rows.len()], ..Self::default() };
        let mut groups = vec![empty; count];
        for (column, &color) in colors.iter().enumerate() {
            groups[color as usize].columns.push(column as u32);
        }
        for row in 0..matrix.size() {
            let averaged = averaged_rows.binary_search(&row).ok();
            for position in matrix.row(row) {
                let column = matrix.columns()[position];
                let group = &mut groups[colors[column as usize] as usize];
                let list = averaged.map_or(&mut group.entries, |index| &mut group.averaged[index]);
                list.push(Entry { row: row as u32, column, position });
            }
        }
        groups
    }

    fn write_columns(&self, vector: &mut [f64], value: impl Fn(usize) -> f64 + Sync) {
        scatter(vector, &self.columns, |&j| j as usize, |&j| value(j as usize));
    }

    /// Fills in the entries from each row's `change`, and the reciprocal of each column's move.
    /// The couplings get the change alone.
    fn read(
        &self,
        values: &mut [f64],
        coupled: &mut [f64],
        change: impl Fn(usize) -> f64 + Sync,
        rate: impl Fn(usize) -> f64 + Sync,
    ) {
        self.coupled.iter().for_each(|entry| coupled[entry.position] = change(entry.row as usize));
        let quotient = |entry: &Entry| change(entry.row as usize) * rate(entry.column as usize);
        scatter(values, &self.entries, |entry| entry.position, quotient);
        for entries in &self.averaged {
            let moves: f64 = entries.iter().map(|entry| rate(entry.column as usize).recip()).sum();
            let mean =
                |entry: &Entry| Some(change(entry.row as usize) / moves).filter(|_| moves != 0.0);
            entries.iter().for_each(|entry| values[entry.position] = mean(entry).unwrap_or(0.0));
        }
    }
}
