//! The scalar model of transport from which the grids are chosen.

use super::product::{Accumulator, Operator};
use crate::SparseMatrix;
use crate::precondition::blocks::Layout;
use crate::rows::Rows;

/// Volumes further apart than this factor come from advection, not from the size of cells.
const VOLUME_RANGE: f64 = 1e4;

/// The relative difference up to which two opposite connections count as equal.
const ASYMMETRY: f64 = 0.01;

/// A diffusion operator on the points, as strong as the transport of all species together.
pub fn transport_model(matrix: &SparseMatrix, layout: Layout) -> Operator<1> {
    let n = layout.points;
    let mut totals = vec![0.0; layout.species];
    // The diagonal less the transport: mass, reaction, and the pull of a fixed boundary.
    let mut surplus = vec![0.0; matrix.size()];
    let transport = Rows::build(matrix.size(), |row, entries| {
        let (point, species) = layout.locate(row);
        for (column, value) in matrix.row_entries(row) {
            let (other, kind) = layout.locate(column);
            if column == row {
                surplus[row] += value.abs();
            } else if kind == species && other != point {
                surplus[row] -= value.abs();
                totals[species] += value.abs();
                entries.push((other, value.abs()));
            }
        }
    });
    let (mut sums, mut diagonal) = (Accumulator::new(n), vec![[0.0]; n]);
    let neighbours = Rows::build(n, |point, entries| {
        for (species, &total) in totals.iter().enumerate() {
            let row = layout.index(point, species);
            // While a species does not move at all, its pattern stands in for the values.
            let share =
                |pull: f64| if total > 0.0 { pull / total } else { f64::EPSILON / n as f64 };
            sums.add(transport.row(row).map(|(other, pull)| (other, -1.0, [share(pull)])));
            let pull = |row| transport.row(row).map(|(_, pull)| share(pull)).sum::<f64>();
            let inner = transport
                .row(row)
                .map(|(other, _)| layout.index(other, species))
                .find(|&other| transport.span(other).len() > transport.span(row).len());
            diagonal[point][0] += pull(row);
            // A fixed boundary shows as a short row, whose missing pull turns up in its surplus.
            if let Some(inner) = inner {
                let (leak, missing) =
                    ((surplus[row] - surplus[inner]) / total, pull(inner) - pull(row));
                if missing > 0.1 * pull(row) && (0.5..2.5).contains(&(leak / missing)) {
                    diagonal[point][0] += leak;
                }
            }
        }
        sums.drain(|other, sum| entries.push((other, sum)));
    });
    Operator { diagonal, neighbours }
}

/// Multiplies each row by the volume of its cell, if there are volumes that make the model
/// symmetric, and returns them. Restriction is then right at mirror boundaries and on uneven grids.
pub fn symmetrize(model: &mut Operator<1>) -> Vec<f64> {
    let volumes = volumes(&model.neighbours).unwrap_or_else(|| vec![1.0; model.diagonal.len()]);
    for (i, volume) in volumes.iter().enumerate() {
        model.diagonal[i][0] *= volume;
        model.neighbours.row_mut(i).for_each(|(_, [value])| *value *= volume);
    }
    volumes
}

fn volumes(neighbours: &Rows<[f64; 1]>) -> Option<Vec<f64>> {
    let n = neighbours.count();
    let opposite = neighbours.transpose(n);
    let (mut volumes, mut waiting) = (vec![None; n], Vec::new());
    for root in 0..n {
        if volumes[root].is_none() {
            volumes[root] = Some(1.0);
            waiting.push(root);
        }
        while let Some(i) = waiting.pop() {
            for (j, [there]) in neighbours.row(i) {
                let back = opposite.position(i, j).map_or(0.0, |k| opposite.values[k][0]);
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
