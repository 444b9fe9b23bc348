//! The Jacobian as a matrix, from the user's values or one colour of columns at a time.

use limm_linalg::{Coloring, Pattern, SparseMatrix, check_memory};

use super::INCREMENT;
use crate::host::Calls;
use crate::point::Point;
use crate::state::first_non_finite;
use crate::{Callback, Cause};

/// The storage that one entry needs across the Jacobian, the shifted matrix and their maps.
const BYTES_PER_ENTRY: f64 = 48.0;

/// `df/dy`, stored on a pattern that also has room for the mass matrix.
#[derive(Debug)]
pub(crate) struct JacobianMatrix {
    /// The values of the latest evaluation.
    pub(crate) matrix: SparseMatrix,
    source: Source,
}

#[derive(Debug)]
enum Source {
    /// The user's values are in the matrix's order.
    InPlace,
    /// The user's `values[i]` adds to the matrix's `positions[i]`.
    Scattered {
        values: Vec<f64>,
        positions: Vec<usize>,
    },
    Colored(Colored),
}

impl JacobianMatrix {
    /// Prepares for a Jacobian of this pattern.
    pub(crate) fn new(
        host: &Calls<'_>,
        pattern: &Pattern,
        mass: Option<&SparseMatrix>,
    ) -> Result<Self, Cause> {
        check_memory(BYTES_PER_ENTRY * pattern.count() as f64).or(Err(Cause::MatrixTooLarge))?;
        let entries = pattern.entries().chain(mass.into_iter().flat_map(SparseMatrix::entries));
        let matrix = SparseMatrix::zeros(host.size, entries).or(Err(Cause::MatrixTooLarge))?;
        let source = if !host.description.jacobian.has_values() {
            Source::Colored(Colored::new(&matrix, mass))
        } else if pattern.entries().eq(matrix.entries()) {
            Source::InPlace
        } else {
            let positions: Vec<_> =
                pattern.entries().filter_map(|(i, j)| matrix.position(i, j)).collect();
            Source::Scattered { values: vec![0.0; positions.len()], positions }
        };
        Ok(Self { matrix, source })
    }

    /// The calls of `f`, or products, that one evaluation takes.
    pub(crate) fn probes(&self) -> usize {
        match &self.source {
            Source::Colored(colored) => colored.groups.len(),
            _ => 0,
        }
    }

    /// Makes the next evaluation independent of earlier ones.
    pub(crate) fn forget(&mut self) {
        if let Source::Colored(colored) = &mut self.source {
            colored.informed = false;
        }
    }

    /// Evaluates the Jacobian at `point`, for use in `M - gamma J`.
    pub(crate) fn evaluate(
        &mut self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        gamma: f64,
    ) -> Result<(), Cause> {
        host.stats.jacobian_evals += 1;
        let mut ask = |values: &mut [f64]| host.jacobian(point.t, point.y, point.f, values);
        match &mut self.source {
            Source::InPlace => ask(self.matrix.values_mut()),
            Source::Scattered { values, positions } => {
                ask(values);
                let stored = self.matrix.values_mut();
                stored.fill(0.0);
                values.iter().zip(positions).for_each(|(value, at)| stored[*at] += value);
            }
            Source::Colored(colored) => colored.evaluate(host, point, gamma, &mut self.matrix),
        }
        let values = self.matrix.values();
        if !values.iter().fold(true, |finite, value| finite & value.is_finite()) {
            let broken = |&row: &usize| first_non_finite(&values[self.matrix.row(row)]).is_some();
            let row = (0..host.size).find(broken).unwrap_or(0);
            host.blame(Callback::Jacobian, host.offset + row);
            self.matrix.values_mut().fill(0.0);
        }
        host.checked([0.0]).map(drop)
    }
}

/// The columns of one colour, and the matrix entries that moving them reveals.
#[derive(Clone, Debug, Default)]
struct Group {
    columns: Vec<u32>,
    /// The row and the position in the matrix.
    entries: Vec<(u32, usize)>,
}

#[derive(Debug)]
struct Colored {
    groups: Vec<Group>,
    mass_diagonal: Vec<f64>,
    increments: Vec<f64>,
    moved: Vec<f64>,
    response: Vec<f64>,
    /// Whether the matrix holds an earlier Jacobian, from which to size the increments.
    informed: bool,
}

impl Colored {
    fn new(matrix: &SparseMatrix, mass: Option<&SparseMatrix>) -> Self {
        let size = matrix.size();
        let coloring = Coloring::new(size, size, |i| &matrix.columns()[matrix.row(i)]);
        let mut groups = vec![Group::default(); coloring.count()];
        for (column, &color) in coloring.colors().iter().enumerate() {
            groups[color as usize].columns.push(column as u32);
        }
        for (position, (row, column)) in matrix.entries().enumerate() {
            groups[coloring.colors()[column] as usize].entries.push((row as u32, position));
        }
        let mass_diagonal = (0..size).map(|i| mass.map_or(1.0, |mass| diagonal(mass, i))).collect();
        let [increments, moved, response] = [(); 3].map(|()| vec![0.0; size]);
        Self { groups, mass_diagonal, increments, moved, response, informed: false }
    }

    fn evaluate(
        &mut self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        gamma: f64,
        matrix: &mut SparseMatrix,
    ) {
        if host.description.jacobian_product {
            return self.read_products(host, point, matrix);
        }
        if !self.informed {
            for (j, increment) in self.increments.iter_mut().enumerate() {
                *increment = largest_increment(point, j);
            }
            self.difference(host, point, matrix);
            host.stats.jacobian_evals += 1;
            self.informed = true;
        }
        self.choose_increments(point, gamma.abs(), matrix);
        self.difference(host, point, matrix);
    }

    /// Scales each increment to its component, or to the size that the terms of the component's own
    /// equation would give it: a value that happens to be near zero among large neighbours needs a
    /// large increment, and a trace species a tiny one.
    fn choose_increments(&mut self, point: &Point<'_>, gamma: f64, old: &SparseMatrix) {
        let least_share = INCREMENT.max(1e3 * f64::EPSILON * point.norm.state);
        for (j, increment) in self.increments.iter_mut().enumerate() {
            let row = old.values()[old.row(j)].iter().zip(&old.columns()[old.row(j)]);
            let terms: f64 = row.map(|(value, &k)| (value * point.y[k as usize]).abs()).sum();
            let balance = gamma * (terms + point.f[j].abs())
                / (self.mass_diagonal[j] + gamma * diagonal(old, j));
            let natural = (INCREMENT * balance).min(largest_increment(point, j));
            *increment = natural
                .max(INCREMENT * point.y[j].abs())
                .max(least_share * point.norm.tolerance(j));
        }
    }

    fn difference(&mut self, host: &mut Calls<'_>, point: &Point<'_>, matrix: &mut SparseMatrix) {
        let Self { groups, increments, moved, response, .. } = self;
        moved.copy_from_slice(point.y);
        for Group { columns, entries } in groups.iter() {
            let columns = columns.iter().map(|&j| j as usize);
            let outward = |j: usize| increments[j].copysign(point.y[j] + 0.0);
            columns.clone().for_each(|j| moved[j] = point.y[j] + outward(j));
            host.stats.jacobian_rhs_evals += 1;
            host.rhs(point.t, moved, response);
            // The columns that have left the domain of f go toward zero instead.
            let (refused, mut again) = (host.forgive(), false);
            for &(i, position) in entries {
                if refused || !response[i as usize].is_finite() {
                    let j = matrix.columns()[position] as usize;
                    (moved[j], again) = (point.y[j] - outward(j), true);
                }
            }
            if again {
                for &j in &host.description.non_negative {
                    moved[j] = if moved[j] < 0.0 { point.y[j] + outward(j) } else { moved[j] };
                }
                host.stats.jacobian_rhs_evals += 1;
                host.rhs(point.t, moved, response);
            }
            for &(i, position) in entries {
                let (i, j) = (i as usize, matrix.columns()[position] as usize);
                matrix.values_mut()[position] =
                    (response[i] - point.f[i]) / (moved[j] - point.y[j]);
            }
            columns.for_each(|j| moved[j] = point.y[j]);
        }
    }

    fn read_products(
        &mut self,
        host: &mut Calls<'_>,
        point: &Point<'_>,
        matrix: &mut SparseMatrix,
    ) {
        let Self { groups, moved: seed, response, .. } = self;
        for Group { columns, entries } in groups.iter() {
            columns.iter().for_each(|&j| seed[j as usize] = 1.0);
            host.stats.jacobian_products += 1;
            host.jacobian_product(point.t, point.y, point.f, seed, response);
            for &(i, position) in entries {
                matrix.values_mut()[position] = response[i as usize];
            }
            columns.iter().for_each(|&j| seed[j as usize] = 0.0);
        }
    }
}

/// No increment is so large that the curvature of `f` could matter at this tolerance.
fn largest_increment(point: &Point<'_>, component: usize) -> f64 {
    point.norm.tolerance(component).max(1e-5 * point.y[component].abs())
}

fn diagonal(matrix: &SparseMatrix, i: usize) -> f64 {
    matrix.position(i, i).map_or(0.0, |position| matrix.values()[position].abs())
}
