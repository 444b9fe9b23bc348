//! The scalar model of transport from which the grids are chosen.

use super::product::Accumulator;
use super::shifted::Shifted;
use crate::precondition::blocks::Layout;
use crate::rows::Rows;
use crate::sharing::{fold_range, fold_shares};

/// Volumes further apart than this factor come from advection, not from the size of cells.
const VOLUME_RANGE: f64 = 1e4;

/// The relative difference up to which two opposite connections count as equal.
const ASYMMETRY: f64 = 0.01;

/// A row takes about as long as a pass over this many numbers.
const ROW_WORK: usize = 16;

/// A diffusion operator on the points. Each row has its diagonal entry first.
pub struct Model(pub Rows<f64>);

impl Model {
    pub fn points(&self) -> usize {
        self.0.count()
    }

    #[inline(always)]
    pub fn neighbours(&self, point: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
        let span = self.0.span(point);
        self.0.entries(span.start + 1..span.end)
    }

    /// An entry off the diagonal, or zero. The neighbours must be sorted.
    fn connection(&self, from: usize, to: usize) -> f64 {
        let found = self.0.columns_of(from)[1..].binary_search(&(to as u32));
        found.map_or(0.0, |k| self.0.values[self.0.starts[from] + 1 + k])
    }

    /// The model that is as strong as the transport of all species together.
    pub fn of_transport(matrix: Shifted<'_>, layout: Layout) -> Self {
        let n = layout.points;
        let transport = |point: usize, species: usize| {
            matrix.row(layout.index(point, species)).filter_map(move |(column, value)| {
                let (other, kind) = layout.locate(column);
                (kind == species && other != point).then_some((other, value.abs()))
            })
        };
        let mut lengths = vec![0u32; n * layout.species];
        let measure = |(species, lengths): (usize, &mut [u32])| {
            let share = |first: usize, lengths: &mut [u32]| {
                let mut total = 0.0;
                for (point, length) in (first..).zip(lengths) {
                    transport(point, species)
                        .for_each(|(_, pull)| (total, *length) = (total + pull, *length + 1));
                }
                total
            };
            fold_shares(lengths, ROW_WORK, share, |a, b| a + b)
        };
        let totals: Vec<f64> = lengths.chunks_mut(n.max(1)).enumerate().map(measure).collect();
        // The diagonal less the transport: mass, reaction, and the pull of a fixed boundary.
        let surplus = |point: usize, species: usize| {
            let row = layout.index(point, species);
            let diagonal =
                matrix.row(row).find(|entry| entry.0 == row).map_or(0.0, |entry| entry.1);
            transport(point, species).fold(diagonal.abs(), |rest, (_, pull)| rest - pull)
        };
        Self(Rows::build_shared(
            n,
            || Accumulator::new(n),
            |sums, point, entries| {
                let mut diagonal = 0.0;
                for (species, &total) in totals.iter().enumerate() {
                    // While a species does not move at all, its pattern stands in for the values.
                    let share = |pull: f64| {
                        if total > 0.0 { pull / total } else { f64::EPSILON / n as f64 }
                    };
                    let (lengths, mut own, mut inner) = (&lengths[species * n..], 0.0, None);
                    sums.add(transport(point, species).map(|(other, pull)| {
                        own += share(pull);
                        inner = inner.or((lengths[other] > lengths[point]).then_some(other));
                        (other, -1.0, [share(pull)])
                    }));
                    diagonal += own;
                    // A fixed boundary shows as a short row, whose missing pull turns up in its surplus.
                    if let Some(inner) = inner {
                        let leak = (surplus(point, species) - surplus(inner, species)) / total;
                        let missing =
                            transport(inner, species).map(|(_, pull)| share(pull)).sum::<f64>()
                                - own;
                        if missing > 0.1 * own && (0.5..2.5).contains(&(leak / missing)) {
                            diagonal += leak;
                        }
                    }
                }
                entries.push((point, diagonal));
                sums.drain(|other, [sum]| entries.push((other, sum)));
                entries[1..].sort_unstable_by_key(|entry| entry.0);
            },
        ))
    }

    /// Multiplies each row by the volume of its cell, if there are volumes that make the model
    /// symmetric, and returns them unless they are all equal. Restriction is then right at mirror boundaries and on uneven grids.
    pub fn symmetrize(&mut self) -> Vec<f32> {
        let is_symmetric = |i| self.neighbours(i).all(|(j, there)| self.connection(j, i) == there);
        let all = |mut points: std::ops::Range<usize>| points.all(is_symmetric);
        let is_symmetric = fold_range(self.points(), ROW_WORK, all, |a, b| a && b);
        let Some(volumes) = (!is_symmetric).then(|| self.volumes()).flatten() else {
            return Vec::new();
        };
        for (i, volume) in volumes.iter().enumerate() {
            self.0.row_mut(i).for_each(|(_, value)| *value *= volume);
        }
        volumes.into_iter().map(|volume| volume as f32).collect()
    }

    fn volumes(&self) -> Option<Vec<f64>> {
        let (mut volumes, mut waiting) = (vec![None; self.points()], Vec::new());
        for root in 0..self.points() {
            if volumes[root].is_none() {
                volumes[root] = Some(1.0);
                waiting.push(root);
            }
            while let Some(i) = waiting.pop() {
                for (j, there) in self.neighbours(i) {
                    let back = self.connection(j, i);
                    if there == 0.0 || back == 0.0 {
                        continue;
                    }
                    let volume = volumes[i]? * there / back;
                    let agreed = *volumes[j].get_or_insert_with(|| {
                        waiting.push(j);
                        volume
                    });
                    let in_range = (1.0 / VOLUME_RANGE..VOLUME_RANGE).contains(&volume);
                    if !(in_range && (volume - agreed).abs() <= ASYMMETRY * agreed) {
                        return None;
                    }
                }
            }
        }
        volumes.into_iter().collect()
    }

    /// The Galerkin product.
    pub fn coarsen(&self, interpolation: &Rows<f64>, restriction: &Rows<f64>) -> Self {
        let scratch = || [self.points(), restriction.count()].map(Accumulator::new);
        Self(Rows::build_shared(restriction.count(), scratch, |[fine, coarse], i, row| {
            for (k, weight) in restriction.row(i) {
                fine.add(self.0.row(k).map(|(j, value)| (j, weight, [value])));
            }
            coarse.add(std::iter::once((i, 0.0, [0.0])));
            fine.drain(|j, value| {
                coarse.add(interpolation.row(j).map(|(k, weight)| (k, weight, value)))
            });
            coarse.drain(|j, [sum]| row.push((j, sum)));
        }))
    }
}
