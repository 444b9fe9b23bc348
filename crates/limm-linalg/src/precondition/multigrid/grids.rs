//! The sequence of grids: all that is kept from one matrix to the next.

use super::coarsen::{Role, interpolation, split, strong_connections};
use super::product::{Accumulator, Operator};

use crate::rows::Rows;

/// Coarsening ends when a grid keeps more than this share of the points of the one before.
const SLOWEST_COARSENING: f64 = 0.8;

/// It also ends when a grid has this many times the connections of the finest.
const DENSEST_GRID: usize = 3;

/// One grid, with its points numbered in the order of smoothing.
pub struct Grid {
    /// The sorted neighbours of each point.
    pub neighbours: Rows<()>,
    /// From the next grid to this one. The rows are empty on the last.
    pub interpolation: Rows<f64>,
}

/// The grids from fine to coarse, and the point of the model behind each point of the first.
pub fn build(mut model: Operator<1>) -> (Vec<Grid>, Vec<usize>) {
    let most_connections = DENSEST_GRID * model.neighbours.columns.len();
    let (mut grids, mut points) = (Vec::<Grid>::new(), Vec::new());
    loop {
        let n = model.diagonal.len();
        let strong = strong_connections(&model);
        let roles = split(&strong);
        let coarse = roles.iter().filter(|&&role| role == Role::Coarse).count();
        let order = smoothing_order(&model, &roles);
        let rank = ranks(&order);
        let neighbours = Rows::build(n, |i, row| {
            row.extend(model.neighbours.row(order[i]).map(|(j, _)| (rank[j], ())));
            row.sort_unstable();
        });
        match grids.last_mut() {
            Some(finer) => renumber(&mut finer.interpolation, &rank),
            None => points.clone_from(&order),
        }
        let stalled = coarse as f64 > SLOWEST_COARSENING * n as f64;
        if coarse == 0 || stalled || neighbours.columns.len() > most_connections {
            grids.push(Grid { neighbours, interpolation: Rows::build(n, |_, _| {}) });
            return (grids, points);
        }
        // Coarse points come first, so their ranks number the next grid.
        let mut weights = interpolation(&model, &strong, &roles);
        renumber(&mut weights, &rank);
        model = coarse_model(&model, &weights, coarse);
        let interpolation = Rows::build(n, |i, row| row.extend(weights.row(order[i])));
        grids.push(Grid { neighbours, interpolation });
    }
}

/// The inverse of a permutation.
pub fn ranks(order: &[usize]) -> Vec<usize> {
    let mut rank = vec![0; order.len()];
    order.iter().enumerate().for_each(|(position, &i)| rank[i] = position);
    rank
}

fn renumber(rows: &mut Rows<f64>, rank: &[usize]) {
    rows.columns.iter_mut().for_each(|column| *column = rank[*column as usize] as u32);
}

/// Coarse points, then fine points with fine neighbours, then the rest, which smoothing leaves
/// with no residual.
fn smoothing_order(model: &Operator<1>, roles: &[Role]) -> Vec<usize> {
    let mut classes = [Vec::new(), Vec::new(), Vec::new()];
    for (i, &role) in roles.iter().enumerate() {
        let enclosed = || model.neighbours.row(i).all(|(j, _)| roles[j] == Role::Coarse);
        classes[if role == Role::Coarse { 0 } else { 1 + usize::from(enclosed()) }].push(i);
    }
    classes.concat()
}

fn coarse_model(model: &Operator<1>, interpolation: &Rows<f64>, size: usize) -> Operator<1> {
    let restriction = interpolation.transpose(size);
    let (mut work, mut sums) = (Accumulator::new(model.diagonal.len()), Accumulator::new(size));
    let mut diagonal = vec![[0.0]; size];
    let neighbours = Rows::build(size, |i, row| {
        model.coarse_row(restriction.row(i), interpolation, &mut work, |j, weight, value| {
            sums.add(std::iter::once((j, weight, value)));
        });
        sums.drain(|j, sum| if j == i { diagonal[i] = sum } else { row.push((j, sum)) });
    });
    Operator { diagonal, neighbours }
}
