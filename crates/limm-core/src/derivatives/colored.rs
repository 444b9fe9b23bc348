//! The Jacobian by differences or products, one colour of columns at a time.

use limm_linalg::kernels::{are_finite, scatter, sweep, update};
use limm_linalg::{Coloring, SparseMatrix};

use super::INCREMENT;
use super::couplings::{Couplings, Ghosts, SharedColoring};
use crate::host::Calls;
use crate::point::Point;

/// A row is long if it has this many times the entries of the mean row, and at least the second number.
const LONG_ROW_RATIO: usize = 20;
const LONG_ROW: usize = 100;

/// The increments that a calibration tries for each column.
const LEVELS: usize = 10;

/// Differences at two increments that agree to this share are both sound.
const AGREEMENT: f64 = 1e-3;

/// The share of its tolerance by which an algebraic unknown is moved at least. Its equation has no
/// `M` to fall back on if the difference rounds to zero.
const ALGEBRAIC_SHARE: f64 = 1e-3;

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

#[derive(Debug)]
pub(super) struct Colored {
    groups: Vec<Group>,
    /// Present across ranks.
    ghosts: Option<Ghosts>,
    averaged_rows: Vec<usize>,
    mass_diagonal: Vec<f64>,
    increments: Vec<f64>,
    /// The least and the largest increment of each column; empty until a calibration.
    limits: Vec<[f64; 2]>,
    moved: Vec<f64>,
    response: Vec<f64>,
    /// The reciprocal of each column's move.
    rates: Vec<f64>,
    /// Whether the matrix holds an earlier Jacobian, from which to size the increments.
    informed: bool,
}

impl Colored {
    /// Colours this rank's columns by its own block alone.
    pub(super) fn new(matrix: &SparseMatrix, mass: Option<&SparseMatrix>, rows: DenseRows) -> Self {
        let size = matrix.size();
        let long = LONG_ROW.max(LONG_ROW_RATIO * matrix.values().len() / size.max(1));
        let is_averaged = |i: usize| rows == DenseRows::Averaged && matrix.row(i).len() > long;
        let averaged_rows: Vec<usize> = (0..size).filter(|&i| is_averaged(i)).collect();
        // An averaged row still keeps its own column apart from the others, for an exact diagonal.
        let coloring = Coloring::new(size, size, |i| {
            if is_averaged(i) { &[] } else { &matrix.columns()[matrix.row(i)] }
        });
        let mut colors = coloring.colors().to_vec();
        for (extra, &row) in averaged_rows.iter().enumerate() {
            colors[row] = (coloring.count() + extra) as u32;
        }
        let mut groups =
            Group::all(matrix, &colors, coloring.count() + averaged_rows.len(), &averaged_rows);
        groups.retain(|group| !group.columns.is_empty());
        let diagonal =
            |mass: &SparseMatrix, i| mass.position(i, i).map_or(0.0, |at| mass.values()[at].abs());
        let mass_diagonal = (0..size).map(|i| mass.map_or(1.0, |mass| diagonal(mass, i))).collect();
        let [increments, moved, response, rates] = [(); 4].map(|()| vec![0.0; size]);
        Self {
            groups,
            ghosts: None,
            averaged_rows,
            mass_diagonal,
            increments,
            limits: Vec::new(),
            moved,
            response,
            rates,
            informed: false,
        }
    }

    /// Takes the colours of all ranks in place of its own. No row is averaged then.
    pub(super) fn share(
        &mut self,
        shared: SharedColoring,
        matrix: &SparseMatrix,
        couplings: &Couplings,
    ) {
        let SharedColoring { count, colors, ghosts, ghost_colors } = shared;
        self.groups = Group::all(matrix, &colors, count, &[]);
        for (position, &(row, column)) in couplings.entries.iter().enumerate() {
            let ghost = ghosts.find(column);
            let entry = Entry { row: row as u32, column: ghost as u32, position };
            self.groups[ghost_colors[ghost] as usize].coupled.push(entry);
        }
        (self.ghosts, self.averaged_rows) = (Some(ghosts), Vec::new());
    }

    pub(super) fn colors(&self) -> usize {
        self.groups.len()
    }

    pub(super) fn is_averaged(&self, row: usize) -> bool {
        self.averaged_rows.contains(&row)
    }

    pub(super) fn forget(&mut self) {
        self.informed = false;
        self.limits.clear();
    }

    pub(super) fn evaluate(
        &mut self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        gamma: f64,
        matrix: &mut SparseMatrix,
        couplings: &mut Couplings,
    ) {
        if host.description.jacobian_product {
            return self.read_products(host, point, matrix, couplings);
        }
        if !self.informed {
            for (j, increment) in self.increments.iter_mut().enumerate() {
                *increment = largest_increment(point.norm.tolerance(j), point.y[j]);
            }
            self.difference(host, point, matrix, couplings);
            host.stats.jacobian_evals += 1;
            self.informed = true;
        }
        self.choose_increments(point, gamma.abs(), matrix);
        self.difference(host, point, matrix, couplings);
    }

    /// Scales each increment to its component, or to the size that the terms of the component's own
    /// equation would give it: a value that happens to be near zero among large neighbours needs a
    /// large increment, and a trace species a tiny one.
    fn choose_increments(&mut self, point: &Point<'_>, gamma: f64, old: &SparseMatrix) {
        let least_share = INCREMENT.max(1e3 * f64::EPSILON * point.norm.state);
        let Point { y, f, .. } = *point;
        let increment = |j: usize, tolerance: f64| {
            let (mut terms, mut diagonal) = (f[j].abs(), 0.0);
            for (value, &k) in old.values()[old.row(j)].iter().zip(&old.columns()[old.row(j)]) {
                terms += (value * y[k as usize]).abs();
                diagonal = if k as usize == j { value.abs() } else { diagonal };
            }
            let mass = self.mass_diagonal[j];
            let balance = gamma * terms / (mass + gamma * diagonal);
            let share = if mass == 0.0 { least_share.max(ALGEBRAIC_SHARE) } else { least_share };
            (INCREMENT * balance)
                .min(largest_increment(tolerance, y[j]))
                .max(INCREMENT * y[j].abs())
                .max(share * tolerance)
        };
        self.increments.iter_mut().enumerate().for_each(|(j, out)| *out = point.norm.tolerance(j));
        sweep(y.len(), [&mut self.increments], |columns, [out]| {
            columns.zip(out).for_each(|(j, out)| *out = increment(j, *out));
            []
        });
        for (j, &[least, largest]) in self.limits.iter().enumerate() {
            self.increments[j] =
                self.increments[j].max(least).min(largest).max(resolution(point, j));
        }
    }

    /// Differences each column over a wide range of increments. Below its sound range lie rounding
    /// and noise, and above it curvature. A column whose usual increment is outside gets a limit.
    pub(super) fn calibrate(
        &mut self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        matrix: &mut SparseMatrix,
        couplings: &mut Couplings,
    ) {
        if host.description.jacobian_product {
            return;
        }
        let (size, usual) = (matrix.size(), self.increments.clone());
        let level = |j: usize, level: usize| {
            let largest = (100.0 * point.norm.tolerance(j)).max(1e-2 * point.y[j].abs());
            let least = (1e-5 * usual[j].min(largest)).max(resolution(point, j));
            largest * (least / largest).powf(level as f64 / (LEVELS - 1) as f64)
        };
        // For each column: how far two neighbouring levels disagree, and how far they are from the usual.
        let mut best = vec![((f64::INFINITY, 0.0), [0.0, f64::INFINITY]); size];
        let mut wider = Vec::new();
        for step in 0..LEVELS {
            (0..size).for_each(|j| self.increments[j] = level(j, step));
            self.difference(host, point, matrix, couplings);
            host.forgive();
            let mut sums = vec![[0.0; 2]; size];
            for ((row, column), (new, old)) in
                matrix.entries().zip(matrix.values().iter().zip(&wider))
            {
                let (weight, old): (f64, f64) = (point.norm.weights[row], *old);
                sums[column][0] += weight * (new - old).abs();
                sums[column][1] += weight * new.abs().max(old.abs());
            }
            for (j, [gap, whole]) in sums.into_iter().enumerate().filter(|(_, sums)| sums[1] > 0.0)
            {
                let [low, high] = [level(j, step), level(j, step - 1)];
                let distance = (low / usual[j]).max(usual[j] / high).max(1.0);
                let rank = ((gap / whole).max(AGREEMENT), distance);
                if gap.is_finite() && rank < best[j].0 {
                    let middle = (low * high).sqrt();
                    let least = if usual[j] < low { middle } else { 0.0 };
                    best[j] = (rank, [least, if usual[j] > high { middle } else { f64::INFINITY }]);
                }
            }
            wider = matrix.values().to_vec();
        }
        self.limits.resize(size, [0.0, f64::INFINITY]);
        for (limits, (_, found)) in self.limits.iter_mut().zip(best) {
            *limits = if found == [0.0, f64::INFINITY] { *limits } else { found };
        }
        self.informed = false;
    }

    fn difference(
        &mut self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        matrix: &mut SparseMatrix,
        couplings: &mut Couplings,
    ) {
        let Self { groups, ghosts, increments, moved, response, rates, .. } = self;
        let Point { y, f, .. } = *point;
        update(moved, [y], |_, [y]| y);
        for group in groups.iter() {
            let outward = |j: usize| increments[j].copysign(y[j] + 0.0);
            group.write_columns(moved, |j| y[j] + outward(j));
            let evaluate = |host: &mut Calls<'_>, moved: &mut [f64], response: &mut [f64]| {
                host.constraints.reflect(point.y, moved);
                host.stats.jacobian_rhs_evals += 1;
                host.rhs(point.t, moved, response);
            };
            evaluate(host, moved, response);
            let refused = host.forgive();
            if host.any(refused || !are_finite(response)) {
                // A row with couplings cannot tell which rank's column is to blame.
                let is_broken = |entry: &Entry| !response[entry.row as usize].is_finite();
                let all = host.any(refused || group.coupled.iter().any(is_broken));
                // The columns that have left the domain of f go toward zero instead.
                for entry in group.entries.iter().chain(group.averaged.iter().flatten()) {
                    let j = entry.column as usize;
                    if all || is_broken(entry) {
                        moved[j] = point.y[j] - outward(j);
                    }
                }
                evaluate(host, moved, response);
            }
            group.write_columns(rates, |j| (moved[j] - y[j]).recip());
            group.write_columns(moved, |j| y[j]);
            let values = [matrix.values_mut(), &mut couplings.values];
            group.read(values, |i| response[i] - f[i], |j| rates[j]);
        }
        if let Some(ghosts) = ghosts {
            let rates = ghosts.fetch(host, |j| rates[j]);
            for entry in groups.iter().flat_map(|group| &group.coupled) {
                couplings.values[entry.position] *= rates[entry.column as usize];
            }
        }
    }

    fn read_products(
        &mut self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        matrix: &mut SparseMatrix,
        couplings: &mut Couplings,
    ) {
        let Self { groups, moved: seed, response, .. } = self;
        for group in groups.iter() {
            group.write_columns(seed, |_| 1.0);
            host.stats.jacobian_products += 1;
            host.jacobian_product(point.t, point.y, point.f, seed, response);
            group.read([matrix.values_mut(), &mut couplings.values], |i| response[i], |_| 1.0);
            group.write_columns(seed, |_| 0.0);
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
        [values, coupled]: [&mut [f64]; 2],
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

/// No increment is so large that the curvature of `f` could matter at this tolerance.
fn largest_increment(tolerance: f64, value: f64) -> f64 {
    tolerance.max(1e-5 * value.abs())
}

/// The least increment that a component can take to a few digits.
fn resolution(point: &Point<'_>, component: usize) -> f64 {
    (100.0 * f64::EPSILON * point.y[component].abs()).max(f64::MIN_POSITIVE / f64::EPSILON)
}
