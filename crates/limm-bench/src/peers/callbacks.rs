//! A system in the form that the peers take: matrices by columns, and one leg at a time.

use limm_core::{CallbackResult, Jacobian, Mass, Pattern, System};
use limm_linalg::SparseMatrix;

use crate::Result;

/// How a peer stores the Jacobian.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Storage {
    /// Not at all.
    #[cfg(feature = "sundials")]
    None,
    Dense,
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
    /// The system's own values, and where each goes in the peer's matrix.
    values: Vec<f64>,
    positions: Vec<usize>,
}

impl<'a> Callbacks<'a> {
    pub(super) fn new(system: &'a mut dyn System, size: usize, storage: Storage) -> Result<Self> {
        let description = system.describe();
        let mass = match description.mass {
            Mass::Identity => None,
            Mass::Diagonal(values) => Some((0..size).map(|i| (i, i, values[i])).collect()),
            Mass::Sparse(matrix) => Some(matrix.iter().map(|(&m, (i, j))| (i, j, m)).collect()),
            _ => return Err("the peers need M as a matrix; give its entries".into()),
        };
        let (mut columns, mut positions) = (None, Vec::new());
        if matches!(storage, Storage::Dense | Storage::Sparse) {
            let pattern = match description.jacobian {
                Jacobian::Dense => Some(Pattern::dense(size)),
                Jacobian::Sparse => system.jacobian_pattern(),
                _ => None,
            };
            let pattern = pattern.ok_or("there is no Jacobian matrix; choose a Krylov solver")?;
            if storage == Storage::Sparse {
                let entries =
                    pattern.entries().map(|(i, j)| (j, i)).chain((0..size).map(|i| (i, i)));
                let matrix = SparseMatrix::zeros(size, entries)?;
                positions.extend(pattern.entries().filter_map(|(i, j)| matrix.position(j, i)));
                columns = Some(matrix);
            } else {
                positions.extend(pattern.entries().map(|(i, j)| j * size + i));
            }
        }
        let (values, window) = (vec![0.0; positions.len()], [f64::NEG_INFINITY, f64::INFINITY]);
        Ok(Self { system, window, mass, columns, prepared: None, values, positions })
    }

    pub(super) fn confine(&self, t: f64) -> f64 {
        t.max(self.window[0]).min(self.window[1])
    }

    pub(super) fn rhs(&mut self, t: f64, y: &[f64], f: &mut [f64]) -> CallbackResult {
        self.system.rhs(self.confine(t), y, f)
    }

    /// Writes the Jacobian column by column.
    pub(super) fn jacobian(&mut self, t: f64, y: &[f64], out: &mut [f64]) -> CallbackResult {
        self.values.fill(0.0);
        self.system.jacobian(self.confine(t), y, &mut self.values)?;
        out.fill(0.0);
        self.positions.iter().zip(&self.values).for_each(|(&at, value)| out[at] += value);
        Ok(())
    }

    /// Adds `factor M v` to `sum`.
    pub(super) fn add_mass_product(&self, factor: f64, v: &[f64], sum: &mut [f64]) {
        self.mass.iter().flatten().for_each(|&(i, j, m)| sum[i] += factor * m * v[j]);
    }
}
