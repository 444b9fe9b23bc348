//! A system in the form that the peers take: matrices by columns, and one leg at a time.

use limm_core::{CallbackError, CallbackResult, Jacobian, Mass, Pattern, System};
use limm_linalg::{Coloring, SparseMatrix};

use crate::Result;

/// How a peer stores the Jacobian.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Storage {
    /// Not at all.
    #[cfg(feature = "sundials")]
    None,
    Dense,
    /// As SUNDIALS does, with these lower and upper bandwidths.
    #[cfg(feature = "sundials")]
    Band([usize; 2]),
    Sparse,
}

pub(super) struct Callbacks<'a> {
    pub(super) system: &'a mut dyn System,
    /// The times that the system may see.
    pub(super) window: [f64; 2],
    /// The row, column and value of each entry of `M`, unless it is the identity.
    pub(super) mass: Option<Vec<(usize, usize, f64)>>,
    /// For sparse storage the transposed pattern, with the whole diagonal.
    pub(super) columns: Option<SparseMatrix>,
    /// The `gamma` for which the shifted solver is set up.
    #[cfg_attr(not(feature = "sundials"), allow(dead_code))]
    pub(super) prepared: Option<f64>,
    #[cfg_attr(not(feature = "sundials"), allow(dead_code))]
    pub(super) storage: Storage,
    #[cfg(all(feature = "hypre", feature = "sundials"))]
    pub(super) boomer_amg: Option<super::boomer_amg::Preconditioner>,
    /// Where each entry of `M` goes in the peer's matrix.
    mass_positions: Vec<usize>,
    source: Source,
}

/// Where the values of the Jacobian come from.
enum Source {
    /// The peer needs none, or takes its own differences.
    Peer,
    /// The system's own values, and where each goes in the peer's matrix.
    System { values: Vec<f64>, positions: Vec<usize> },
    /// Differences, for a sparse matrix. The vectors are a moved state, and `f` before and after.
    Colored { coloring: Coloring, vectors: [Vec<f64>; 3] },
}

impl<'a> Callbacks<'a> {
    pub(super) fn new(
        system: &'a mut dyn System,
        size: usize,
        storage: Storage,
        pattern: Option<&Pattern>,
    ) -> Result<Self> {
        let description = system.describe();
        let mass: Option<Vec<_>> = match description.mass {
            Mass::Identity => None,
            Mass::Diagonal(values) => Some((0..size).map(|i| (i, i, values[i])).collect()),
            Mass::Sparse(matrix) => Some(matrix.iter().map(|(&m, (i, j))| (i, j, m)).collect()),
            _ => return Err("the peers need M as a matrix; give its entries".into()),
        };
        let dense = Pattern::dense(size);
        let pattern = pattern.unwrap_or(&dense);
        let mass_entries = mass.iter().flatten().map(|&(i, j, _)| (i, j));
        let columns = (storage == Storage::Sparse).then(|| {
            let entries = pattern.entries().chain(mass_entries.clone());
            SparseMatrix::zeros(size, entries.map(|(i, j)| (j, i)))
        });
        let columns = columns.transpose()?;
        let place = |(i, j): (usize, usize)| match storage {
            #[cfg(feature = "sundials")]
            Storage::None => None,
            Storage::Dense => Some(j * size + i),
            #[cfg(feature = "sundials")]
            Storage::Band([lower, upper]) => {
                // Pivoting widens the upper band.
                let stored = (lower + upper).min(size - 1);
                Some(j * (stored + lower + 1) + stored + i - j)
            }
            Storage::Sparse => columns.as_ref()?.position(j, i),
        };
        let has_values = matches!(description.jacobian, Jacobian::Dense | Jacobian::Sparse);
        let source = if has_values && place((0, 0)).is_some() {
            let positions: Vec<_> = pattern.entries().filter_map(place).collect();
            Source::System { values: vec![0.0; positions.len()], positions }
        } else if let Some(columns) = &columns {
            let rows = SparseMatrix::zeros(size, columns.entries().map(|(j, i)| (i, j)))?;
            Source::Colored {
                coloring: Coloring::new(size, size, |i| &rows.columns()[rows.row(i)]),
                vectors: std::array::from_fn(|_| vec![0.0; size]),
            }
        } else {
            Source::Peer
        };
        let mass_positions = mass_entries.filter_map(place).collect();
        let window = [f64::NEG_INFINITY, f64::INFINITY];
        Ok(Self {
            system,
            window,
            mass,
            columns,
            prepared: None,
            storage,
            #[cfg(all(feature = "hypre", feature = "sundials"))]
            boomer_amg: None,
            mass_positions,
            source,
        })
    }

    /// Whether [`jacobian`](Self::jacobian) has values to give.
    #[cfg(feature = "sundials")]
    pub(super) fn has_jacobian(&self) -> bool {
        !matches!(self.source, Source::Peer)
    }

    pub(super) fn confine(&self, t: f64) -> f64 {
        t.max(self.window[0]).min(self.window[1])
    }

    pub(super) fn rhs(&mut self, t: f64, y: &[f64], f: &mut [f64]) -> CallbackResult {
        self.system.rhs(self.confine(t), y, f)
    }

    /// Writes the Jacobian column by column.
    pub(super) fn jacobian(&mut self, t: f64, y: &[f64], out: &mut [f64]) -> CallbackResult {
        let t = self.confine(t);
        match (&mut self.source, &self.columns) {
            (Source::System { values, positions }, _) => {
                values.fill(0.0);
                self.system.jacobian(t, y, values)?;
                out.fill(0.0);
                positions.iter().zip(values).for_each(|(&at, value)| out[at] += *value);
            }
            (Source::Colored { coloring, vectors: [moved, before, after] }, Some(columns)) => {
                self.system.rhs(t, y, before)?;
                for color in 0..coloring.count() as u32 {
                    let group = (0..y.len()).filter(|&j| coloring.colors()[j] == color);
                    moved.copy_from_slice(y);
                    group
                        .clone()
                        .for_each(|j| moved[j] += f64::EPSILON.sqrt() * (1.0 + y[j].abs()));
                    self.system.rhs(t, moved, after)?;
                    for (j, at) in group.flat_map(|j| columns.row(j).map(move |at| (j, at))) {
                        let i = columns.columns()[at] as usize;
                        out[at] = (after[i] - before[i]) / (moved[j] - y[j]);
                    }
                }
            }
            _ => return Err(CallbackError::fatal("there is no Jacobian; choose another solver")),
        }
        Ok(())
    }

    /// Adds `factor M` to a matrix that is stored like the Jacobian.
    pub(super) fn add_mass(&self, factor: f64, matrix: &mut [f64]) {
        let entries = self.mass.iter().flatten().zip(&self.mass_positions);
        entries.for_each(|(&(.., m), &at)| matrix[at] += factor * m);
    }

    /// Adds `factor M v` to `sum`.
    pub(super) fn add_mass_product(&self, factor: f64, v: &[f64], sum: &mut [f64]) {
        self.mass.iter().flatten().for_each(|&(i, j, m)| sum[i] += factor * m * v[j]);
    }
}
