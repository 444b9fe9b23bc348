//! The sequence of grids: all that is kept from one matrix to the next.

use std::ops::Range;

use super::coarsen::{Role, interpolation, split, strong_connections};
use super::model::Model;
use super::stencils::{MOST_PARTS, Shape, Stencils};
use crate::rows::Rows;
use crate::sharing::both;

/// Coarsening ends when a grid keeps more than this share of the points of the one before.
const SLOWEST_COARSENING: f64 = 0.8;

/// It also ends when a grid has this many times the connections of the finest.
const DENSEST_GRID: usize = 3;

/// A point takes about as long to set up as a pass over this many numbers.
const POINT_WORK: usize = 16;

/// The order in which the points of a grid are smoothed. A point's place in it is its rank.
pub struct Order {
    /// The point of each rank, and the rank of each point.
    pub points: Vec<u32>,
    pub ranks: Vec<u32>,
    /// Where each colour starts, and the last one ends. No two points of a colour are neighbours.
    starts: Vec<u32>,
}

/// The way between the ranks of a grid and the points of the next.
pub struct Transfer {
    pub interpolation: Stencils<1>,
    /// The transpose. Its rows divide at the last colour.
    pub restriction: Stencils<1>,
    /// The sum of each row of the interpolation.
    pub reach: Vec<f32>,
}

pub struct Grid {
    pub order: Order,
    /// Each rank with its neighbours.
    pub shape: Shape,
    /// Absent on the last grid.
    pub transfer: Option<Transfer>,
}

/// The grids from fine to coarse.
pub fn build(mut model: Model) -> Vec<Grid> {
    let connections = |model: &Model| model.0.columns.len() - model.points();
    let (most_connections, mut grids) = (DENSEST_GRID * connections(&model), Vec::new());
    loop {
        let (n, strong) = (model.points(), strong_connections(&model));
        let roles = split(&strong);
        let coarse = roles.iter().filter(|&&role| role == Role::Coarse).count();
        let stalled = coarse as f64 > SLOWEST_COARSENING * n as f64;
        let is_last = coarse == 0 || stalled || connections(&model) > most_connections;
        let own = || {
            let order = Order::new(&model, &roles);
            let shape = Shape::new(n, |rank, columns| {
                let points = model.0.columns_of(order.points[rank] as usize);
                columns.extend(points.iter().map(|&point| order.ranks[point as usize]));
                rank
            });
            (order, shape)
        };
        let next = || {
            let mut weights = interpolation(&model, &{ strong }, &roles);
            number_coarse_points(&mut weights, &roles);
            let restriction = weights.transpose(coarse);
            (model.coarsen(&weights, &restriction), [weights, restriction])
        };
        let ((order, shape), next) = both(POINT_WORK * n, own, || (!is_last).then(next));
        let Some((coarser, weights)) = next else {
            grids.push(Grid { order, shape, transfer: None });
            return grids;
        };
        model = coarser;
        grids.push(Grid { transfer: Some(Transfer::new(&order, &weights)), order, shape });
    }
}

/// Keeps their order, so that a regular grid gives a regular one.
fn number_coarse_points(weights: &mut Rows<f64>, roles: &[Role]) {
    let count = |count: &mut u32, &role| {
        Some(std::mem::replace(count, *count + u32::from(role == Role::Coarse)))
    };
    let numbers: Vec<u32> = roles.iter().scan(0, count).collect();
    weights.columns.iter_mut().for_each(|column| *column = numbers[*column as usize]);
}

impl Order {
    /// Coarse points come first. The fine ones end with their largest colour, since smoothing leaves
    /// the last colour with no residual.
    fn new(model: &Model, roles: &[Role]) -> Self {
        let n = roles.len();
        // For each point, one bit for each colour that a neighbour has taken.
        let (mut taken, mut colors) = (vec![0u64; n], vec![0; n]);
        // Beyond those colours, each point gets one of its own.
        let mut count = u64::BITS;
        for i in 0..n {
            let peers = model.neighbours(i).map(|(j, _)| j).filter(|&j| roles[j] == roles[i]);
            let bit = |color| 1u64.checked_shl(color).unwrap_or(0);
            let earlier = peers.clone().filter(|&j| j < i);
            colors[i] = earlier.fold(taken[i], |taken, j| taken | bit(colors[j])).trailing_ones();
            if colors[i] == u64::BITS {
                (colors[i], count) = (count, count + 1);
            }
            peers.for_each(|j| taken[j] |= bit(colors[i]));
        }
        let place =
            |i: usize| if roles[i] == Role::Coarse { colors[i] } else { 2 * count - 1 - colors[i] };
        let sorted =
            Rows::from_entries(2 * count as usize, (0..n).map(|i| (place(i) as usize, i, ())));
        let mut starts: Vec<u32> = sorted.starts.iter().map(|&start| start as u32).collect();
        starts.dedup();
        let mut ranks = colors;
        (0..).zip(&sorted.columns).for_each(|(rank, &point)| ranks[point as usize] = rank);
        Self { points: sorted.columns, ranks, starts }
    }

    /// The ranks of each colour.
    pub fn colors(&self) -> impl DoubleEndedIterator<Item = Range<usize>> {
        self.starts.windows(2).map(|pair| pair[0] as usize..pair[1] as usize)
    }

    /// The first rank of the last colour.
    pub fn last_color(&self) -> usize {
        self.colors().next_back().map_or(0, |color| color.start)
    }
}

impl Transfer {
    fn new(order: &Order, [interpolation, restriction]: &[Rows<f64>; 2]) -> Self {
        let by_rank = |rank: usize| interpolation.row(order.points[rank] as usize);
        let to_ranks =
            |point| restriction.row(point).map(|(j, weight)| (order.ranks[j] as usize, weight));
        let n = interpolation.count();
        let (interpolation, (restriction, reach)) = both(
            POINT_WORK * n,
            || compress(n, by_rank, 0),
            || {
                let reach =
                    (0..n).map(|rank| by_rank(rank).map(|entry| entry.1).sum::<f64>() as f32);
                (compress(restriction.count(), to_ranks, order.last_color()), reach.collect())
            },
        );
        Self { interpolation, restriction, reach }
    }
}

fn compress<I: Iterator<Item = (usize, f64)>>(
    count: usize,
    row: impl Fn(usize) -> I + Sync,
    divide: usize,
) -> Stencils<1> {
    let mut matrix = Stencils::new(Shape::new(count, |i, columns| {
        columns.extend(row(i).map(|(column, _)| column as u32));
        divide
    }));
    matrix.shape.fill(&mut matrix.values, &mut [(); MOST_PARTS], |(), i, columns, values| {
        for (column, weight) in row(i) {
            columns.position(column).into_iter().for_each(|at| values[at] = [weight]);
        }
    });
    matrix
}
