//! The sensitivities and integrals in a checkpoint.
//!
//! Each has its held value and its history, like the state. Those of the sensitivities are further
//! vectors of the file. The integrals are the same on every rank, so theirs are in the header.

use limm_linalg::Vector;
use serde::{Deserialize, Serialize};

use crate::step::{Companions, History, Track};

/// What the header says of them.
#[derive(Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Stored {
    sensitivities: Vec<Label>,
    integrals: usize,
    integral_values: Vec<f64>,
}

#[derive(PartialEq, Serialize, Deserialize)]
struct Label {
    parameter: Option<usize>,
    scale: f64,
}

impl Track {
    fn vectors(&self, points: usize) -> impl Iterator<Item = &[f64]> {
        let past = self.history.y[..points].iter().chain(&self.history.f[..points]);
        std::iter::once(&self.held[..]).chain(past.map(|vector| &vector[..]))
    }

    fn load(
        &mut self,
        grid: &History,
        points: usize,
        factor: f64,
        numbers: &mut impl Iterator<Item = f64>,
    ) {
        self.history.reserve(points.saturating_sub(1));
        let History { y, f, h, nodes, known, .. } = &mut self.history;
        let past = y[..points]
            .iter_mut()
            .chain(&mut f[..points])
            .map(|vector: &mut Vector| &mut vector[..]);
        for vector in std::iter::once(&mut self.held[..]).chain(past) {
            vector
                .iter_mut()
                .zip(&mut *numbers)
                .for_each(|(value, stored)| *value = factor * stored);
        }
        (*h, *nodes, *known) = (grid.h, grid.nodes, grid.known);
    }
}

impl Stored {
    /// The header's part, and the further vectors, for a history of this many points.
    pub(super) fn of(companions: Option<&Companions>, points: usize) -> (Self, Vec<&[f64]>) {
        let Some(companions) = companions else { return Default::default() };
        let (columns, integrals) =
            (companions.columns(), companions.integrals.as_ref().map(|it| &it.track));
        let labels =
            columns.iter().map(|it| Label { parameter: it.sensitivity.parameter, scale: it.scale });
        let tracks = integrals.into_iter().chain(columns.iter().flat_map(|it| &it.integrals));
        let stored = Self {
            sensitivities: labels.collect(),
            integrals: integrals.map_or(0, |track| track.held.len()),
            integral_values: tracks
                .flat_map(|track| track.vectors(points))
                .flatten()
                .copied()
                .collect(),
        };
        (stored, columns.iter().flat_map(|column| column.state.vectors(points)).collect())
    }

    pub(super) fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    pub(super) fn count(&self) -> usize {
        self.sensitivities.len()
    }

    /// Whether a run with these companions can go on from them.
    pub(super) fn fits(&self, companions: Option<&Companions>) -> bool {
        let (own, _) = Self::of(companions, 0);
        let parameters =
            |stored: &Self| stored.sensitivities.iter().map(|it| it.parameter).collect::<Vec<_>>();
        parameters(self) == parameters(&own) && self.integrals == own.integrals
    }

    /// Whether a solver could have written them, once they fit.
    pub(super) fn is_sound(&self, points: usize) -> bool {
        self.integral_values.len() == (1 + self.count()) * (1 + 2 * points) * self.integrals
            && self.sensitivities.iter().all(|label| label.scale.is_normal())
    }

    /// Fills the companions, on the grid of the state's history. `numbers` are the further vectors.
    pub(super) fn load(
        self,
        companions: &mut Companions,
        grid: &History,
        points: usize,
        numbers: &mut impl Iterator<Item = f64>,
    ) {
        let values = &mut self.integral_values.into_iter();
        companions.integrals.iter_mut().for_each(|it| it.track.load(grid, points, 1.0, values));
        let columns = companions.sensitivities.iter_mut().flat_map(|it| &mut it.columns);
        for (column, label) in columns.zip(self.sensitivities) {
            let factor = column.scale / label.scale;
            column.state.load(grid, points, factor, numbers);
            column.integrals.iter_mut().for_each(|track| track.load(grid, points, factor, values));
        }
    }
}
