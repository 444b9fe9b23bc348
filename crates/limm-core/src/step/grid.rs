//! The times of the past points, and the weights of polynomials through them.

use std::array::from_fn;

use crate::method::MAX_ORDER;

/// The most points kept: a method of order `k` predicts from `k + 1`.
pub(crate) const NODES: usize = MAX_ORDER + 1;

const UNIFORM: [f64; NODES] = [0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0];

/// The weights that extrapolate from `m` even points to the next: signed binomial coefficients.
const UNIFORM_EXTRAPOLATION: [[f64; NODES]; NODES + 1] = {
    let mut table = [[0.0; NODES]; NODES + 1];
    let mut m = 1;
    while m <= NODES {
        let mut weight = m as f64;
        let mut i = 0;
        while i < m {
            table[m][i] = weight;
            i += 1;
            weight = -weight * (m - i) as f64 / (i + 1) as f64;
        }
        m += 1;
    }
    table
};

/// A combination of past values: `newest y[0]` plus the sum of `older[i] (y[i + 1] - y[0])`.
#[derive(Clone, Copy, Debug)]
pub struct Weights {
    newest: f64,
    older: [f64; MAX_ORDER],
    count: usize,
}

impl Weights {
    /// There are at most six `older` ones.
    pub fn new(newest: f64, older: &[f64]) -> Self {
        let padded = from_fn(|i| older.get(i).copied().unwrap_or(0.0));
        Self { newest, older: padded, count: older.len() }
    }

    pub(super) fn newest(&self) -> f64 {
        self.newest
    }

    pub(super) fn older(&self) -> &[f64] {
        &self.older[..self.count]
    }
}

/// The weights of the old points in each of the `order` new ones.
#[derive(Clone, Copy, Debug)]
pub struct Resampling {
    pub(super) order: usize,
    pub(super) weights: [[f64; NODES]; MAX_ORDER],
}

/// The times of the latest points of the solution, newest first.
#[derive(Clone, Debug)]
pub struct Grid {
    h: f64,
    nodes: [f64; NODES],
    known: usize,
    /// The points that the histories have room for.
    capacity: usize,
}

impl Grid {
    /// For methods up to `max_order`.
    pub fn new(max_order: usize) -> Self {
        Self { h: 0.0, nodes: UNIFORM, known: 1, capacity: max_order + 1 }
    }

    /// One with these first nodes, of which there are at most [`NODES`].
    pub(crate) fn from_points(h: f64, first_nodes: &[f64], known: usize) -> Self {
        let nodes = from_fn(|i| first_nodes.get(i).copied().unwrap_or(UNIFORM[i]));
        Self { h, nodes, known: known.clamp(1, NODES), capacity: NODES }
    }

    /// The signed step in which the nodes are measured.
    pub fn h(&self) -> f64 {
        self.h
    }

    /// Point `i` lies at `t - nodes[i] h`.
    pub(crate) fn nodes(&self) -> &[f64; NODES] {
        &self.nodes
    }

    /// How many points are the solution's.
    pub(crate) fn known(&self) -> usize {
        self.known
    }

    /// How many points the histories hold. At a start, a second one lies on the tangent.
    pub(crate) fn points(&self) -> usize {
        self.known.max(2)
    }

    pub(super) fn is_even(&self, order: usize) -> bool {
        self.nodes[..=order] == UNIFORM[..=order]
    }

    pub(super) fn reserve(&mut self, max_order: usize) {
        self.capacity = self.capacity.max(max_order + 1);
    }

    pub(super) fn take_points_of(&mut self, other: &Self) {
        *self = Self { capacity: self.capacity, known: other.known.min(self.capacity), ..*other };
    }

    /// Starts afresh from one point, with a step of `h`.
    pub fn start(&mut self, h: f64) {
        self.h = h;
        self.make_even(1);
    }

    /// Notes that the histories hold so many evenly spaced points.
    pub(super) fn make_even(&mut self, known: usize) {
        self.nodes = UNIFORM;
        self.known = known;
    }

    /// Adds a point one step ahead.
    pub fn accept(&mut self) {
        self.nodes = from_fn(|i| if i == 0 { 0.0 } else { 1.0 + self.nodes[i - 1] });
        self.known = (self.known + 1).min(self.capacity);
    }

    /// Moves the newest point on by this share of a step, and leaves the others.
    pub(super) fn move_newest(&mut self, share: f64) {
        self.nodes[1..].iter_mut().for_each(|node| *node += share);
    }

    /// Measures the same points in a new step.
    pub(super) fn rescale(&mut self, h: f64) {
        let ratio = self.h / h;
        self.nodes.iter_mut().for_each(|node| *node *= ratio);
        self.h = h;
    }

    /// Moves the points to a spacing of `h`, and returns what moves their values along the polynomial
    /// of degree `order`.
    pub fn resample(&mut self, order: usize, h: f64) -> Resampling {
        self.resample_behind(order, h, 0.0)
    }

    /// The same, where the newest point also moves this many old steps back.
    pub(super) fn resample_behind(&mut self, order: usize, h: f64, back: f64) -> Resampling {
        let basis = Basis::new(&self.nodes[..=order]);
        let ratio = h / self.h;
        let mut weights = [[0.0; NODES]; MAX_ORDER];
        for j in 0..order {
            weights[j] = basis.at(back + (j + 1) as f64 * ratio);
        }
        self.h = h;
        self.make_even(self.known.min(order + 1));
        Resampling { order, weights }
    }

    /// The polynomial of degree `order` at `steps` steps ahead of the newest point.
    pub fn value_at(&self, order: usize, steps: f64) -> Weights {
        Weights::new(1.0, &lagrange(&self.nodes[..=order], -steps)[1..=order])
    }

    /// That polynomial's derivative in time.
    pub(crate) fn derivative_at(&self, order: usize, steps: f64) -> Weights {
        let nodes = &self.nodes[..=order];
        let weights: [f64; NODES] = from_fn(|i| {
            let others = move || (0..=order).filter(move |&j| j != i && i <= order);
            let factor = |j: usize| (-steps - nodes[j]) / (nodes[i] - nodes[j]);
            let term = |m: usize| {
                others().filter(|&j| j != m).map(factor).product::<f64>() / (nodes[i] - nodes[m])
            };
            others().map(term).sum::<f64>() / -self.h
        });
        Weights::new(0.0, &weights[1..=order])
    }

    /// Minus the slope over the latest step.
    pub(super) fn secant(&self) -> Weights {
        Weights::new(0.0, &[(self.nodes[1] * self.h).recip()])
    }

    /// The weights of the gaps between the first `count` points and one a step ahead, in their difference
    /// of that order, which is scaled like `h^m y^(m)`.
    pub(super) fn difference_weights(&self, count: usize) -> [f64; NODES] {
        let nodes = &self.nodes[..count];
        if nodes == &UNIFORM[..count] {
            return UNIFORM_EXTRAPOLATION[count];
        }
        let scale = difference_scale(nodes);
        lagrange(nodes, -1.0).map(|weight| weight * scale)
    }
}

/// The weights that interpolate values at `nodes` to `at`, padded with zeros.
pub(crate) fn lagrange(nodes: &[f64], at: f64) -> [f64; NODES] {
    Basis::new(nodes).at(at)
}

/// The Lagrange polynomials of some nodes.
struct Basis<'a> {
    nodes: &'a [f64],
    denominators: [f64; NODES],
}

impl<'a> Basis<'a> {
    fn new(nodes: &'a [f64]) -> Self {
        let mut denominators = [1.0; NODES];
        for (j, other) in nodes.iter().enumerate() {
            for (i, node) in nodes.iter().enumerate() {
                denominators[i] *= if i == j { 1.0 } else { node - other };
            }
        }
        Self { nodes, denominators }
    }

    fn at(&self, at: f64) -> [f64; NODES] {
        let mut weights = [0.0; NODES];
        let mut before = 1.0;
        let mut after = 1.0;
        for (i, node) in self.nodes.iter().enumerate() {
            weights[i] = before;
            before *= at - node;
        }
        for (i, node) in self.nodes.iter().enumerate().rev() {
            weights[i] = weights[i] * after / self.denominators[i];
            after *= at - node;
        }
        weights
    }
}

/// Turns the gap between a new point and its extrapolation from `m` nodes into `h^m y^(m)`.
pub(super) fn difference_scale(nodes: &[f64]) -> f64 {
    nodes.iter().zip(1..).map(|(node, m)| f64::from(m) / (1.0 + node)).product()
}
