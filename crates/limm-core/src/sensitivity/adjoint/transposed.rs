//! The transposed Jacobian as a matrix, to the ten digits that an adjoint needs.

use limm_linalg::kernels::update;
use limm_linalg::{Coloring, Pattern, SparseMatrix, check_memory};

use crate::derivatives::{Budget, detect_by_halving};
use crate::host::Calls;
use crate::{Callback, Cause, Jacobian};

/// Up to this size an unknown pattern is taken as dense.
const SMALL: usize = 100;

/// The relative increment of a one-sided difference of second order.
const INCREMENT: f64 = 2e-5;

/// The storage that one entry needs, here and in the solver of the run backward.
const BYTES_PER_ENTRY: f64 = 80.0;

pub(super) struct Transposed {
    pub(super) matrix: SparseMatrix,
    source: Source,
}

enum Source {
    /// The user's `values[i]` adds to the matrix's `positions[i]`.
    Values { values: Vec<f64>, positions: Vec<usize> },
    /// The columns of the Jacobian that are moved together, and work space.
    Colors { groups: Vec<Vec<usize>>, work: [Vec<f64>; 4] },
}

/// The pattern of the transposed Jacobian, if the system has an exact one.
pub(super) fn given_pattern(host: &Calls<'_>) -> Option<Pattern> {
    host.pattern.as_ref().filter(|_| !host.description.jacobian_approximate).map(transpose)
}

fn transpose(pattern: &Pattern) -> Pattern {
    Pattern::from_entries(pattern.size(), pattern.entries().map(|(row, column)| (column, row)))
}

impl Transposed {
    /// Lays the matrix out. An unknown pattern is detected around these times and states.
    pub(super) fn new(
        host: &mut Calls<'_>,
        samples: impl Iterator<Item = (f64, Vec<f64>)>,
    ) -> Result<Self, Cause> {
        let size = host.size;
        let given = given_pattern(host);
        let has_values = given.is_some() && host.description.jacobian != Jacobian::Pattern;
        let pattern = match given {
            Some(pattern) => pattern,
            None if size <= SMALL => Pattern::dense(size),
            None => {
                let mut entries = Vec::new();
                for (t, y) in samples {
                    entries
                        .extend(detect_by_halving(host, t, &y, Budget::generous(size))?.entries());
                }
                transpose(&Pattern::from_entries(size, entries))
            }
        };
        check_memory(BYTES_PER_ENTRY * pattern.count() as f64).or(Err(Cause::MatrixTooLarge))?;
        let matrix = pattern.to_matrix().or(Err(Cause::MatrixTooLarge))?;
        let source = if has_values {
            let positions: Vec<_> =
                pattern.entries().filter_map(|(i, j)| matrix.position(i, j)).collect();
            Source::Values { values: vec![0.0; positions.len()], positions }
        } else {
            let jacobian = transpose(&pattern).to_matrix().or(Err(Cause::MatrixTooLarge))?;
            let coloring = Coloring::new(size, size, |i| &jacobian.columns()[jacobian.row(i)]);
            let mut groups = vec![Vec::new(); coloring.count()];
            coloring
                .colors()
                .iter()
                .enumerate()
                .for_each(|(j, &color)| groups[color as usize].push(j));
            Source::Colors { groups, work: [(); 4].map(|()| vec![0.0; size]) }
        };
        Ok(Self { matrix, source })
    }

    /// The callback that a wrong matrix is put down to.
    pub(super) fn origin(&self, host: &Calls<'_>) -> Callback {
        match self.source {
            Source::Colors { .. } if host.description.jacobian_product => Callback::JacobianProduct,
            _ => Callback::Jacobian,
        }
    }

    /// Evaluates it at `y`, whose components have these typical `sizes`.
    pub(super) fn evaluate(&mut self, host: &mut Calls<'_>, t: f64, [y, f, sizes]: [&[f64]; 3]) {
        let matrix = &mut self.matrix;
        match &mut self.source {
            Source::Values { values, positions } => {
                host.jacobian(t, y, f, values);
                let stored = matrix.values_mut();
                stored.fill(0.0);
                values.iter().zip(positions).for_each(|(value, at)| stored[*at] += value);
            }
            Source::Colors { groups, work: [change, moved, response, far] } => {
                for group in groups {
                    // Each component moves away from zero, and so stays in the domain of `f`.
                    for &j in &*group {
                        change[j] = (y[j] + (INCREMENT * sizes[j]).copysign(y[j])) - y[j];
                    }
                    if host.description.jacobian_product {
                        host.jacobian_product(t, y, f, change, response);
                    } else {
                        for (times, out) in [(1.0, &mut *response), (2.0, &mut *far)] {
                            update(moved, [y, change], |_, [y, change]| y + times * change);
                            host.rhs(t, moved, out);
                        }
                        update(response, [far, f], |near, [far, f]| {
                            2.0 * (near - f) - 0.5 * (far - f)
                        });
                    }
                    for &j in &*group {
                        let rate = std::mem::take(&mut change[j]).recip();
                        for at in matrix.row(j) {
                            matrix.values_mut()[at] =
                                response[matrix.columns()[at] as usize] * rate;
                        }
                    }
                }
            }
        }
    }
}
