//! The numbering and the units in which the solvers see the Jacobian.
//!
//! A user's choice of either must not matter. So the solvers get `R P J P' U^-1`, where `P` puts
//! neighbours close together, `U` takes out the units that the absolute tolerances reveal, and `R` is
//! `U`, divided by `M` if that is diagonal. Most systems need none of this, and then nothing is copied.

use limm_linalg::kernels::update;
use limm_linalg::{SparseMatrix, better_order};

use crate::Tolerance;
use crate::norm::Norm;

/// Absolute tolerances within this factor of each other say nothing of units.
const SAME_UNITS: f64 = 100.0;

/// What a frame may change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Freedom {
    /// Nothing, since other ranks hold the rest of the rows.
    None,
    /// The units, where the order is wanted as it is or would gain nothing.
    Units,
    UnitsAndOrder,
}

/// The unknowns in another order.
struct Order {
    /// The system's number of each unknown.
    unknowns: Vec<u32>,
    /// The place of each of the system's unknowns.
    places: Vec<u32>,
    /// For each entry of the solvers' matrix, where it lies in its row of the system's.
    sources: Vec<u32>,
}

/// The diagonals of `R` and `U^-1`, in the solvers' order.
struct Scales {
    rows: Vec<f64>,
    inverse_rows: Vec<f64>,
    columns: Vec<f64>,
}

pub(super) struct Frame {
    freedom: Freedom,
    order: Option<Order>,
    scales: Option<Scales>,
    /// Present if either is.
    matrix: Option<SparseMatrix>,
}

impl Frame {
    /// One for this pattern, which has no scales yet.
    pub(super) fn new(own: &SparseMatrix, freedom: Freedom) -> Self {
        let unknowns = (freedom == Freedom::UnitsAndOrder).then(|| better_order(own)).flatten();
        let (order, matrix) = unknowns.and_then(|unknowns| reorder(own, unknowns)).unzip();
        Self { freedom, order, scales: None, matrix }
    }

    /// Whether the solvers see the system as it is.
    pub(super) fn is_plain(&self) -> bool {
        self.matrix.is_none()
    }

    /// The Jacobian as the solvers see it, where `own` is the system's.
    pub(super) fn view<'a>(&'a self, own: &'a SparseMatrix) -> &'a SparseMatrix {
        self.matrix.as_ref().unwrap_or(own)
    }

    /// The solvers' number for one of the system's unknowns.
    pub(super) fn place(&self, unknown: usize) -> usize {
        self.order.as_ref().map_or(unknown, |order| order.places[unknown] as usize)
    }

    /// The system's number for one of the solvers' unknowns.
    pub(super) fn unknown(&self, place: usize) -> usize {
        self.order.as_ref().map_or(place, |order| order.unknowns[place] as usize)
    }

    /// The factor of the entry in this row and column of the solvers' matrix.
    pub(super) fn factor(&self, row: usize, column: usize) -> f64 {
        self.scales.as_ref().map_or(1.0, |scales| scales.rows[row] * scales.columns[column])
    }

    /// The system's measure of one unit of the solvers' unknown.
    pub(super) fn unit(&self, place: usize) -> f64 {
        self.scales.as_ref().map_or(1.0, |scales| scales.columns[place])
    }

    /// Chooses the scales from a Jacobian, and from the reciprocals of a diagonal `M`.
    pub(super) fn choose_scales(
        &mut self,
        own: &SparseMatrix,
        norm: &Norm,
        inverse_mass: Option<&[f64]>,
    ) {
        let per_mass = |i: usize| inverse_mass.map_or(1.0, |inverse| inverse[i]);
        let units = units_of(norm).filter(|units| {
            self.freedom != Freedom::None && balance(own, per_mass, units) <= 1.0 + 1e-9
        });
        self.scales = (units.is_some() || inverse_mass.is_some()).then(|| {
            let each = |value: &dyn Fn(usize) -> f64| -> Vec<f64> {
                (0..own.size()).map(|place| value(self.unknown(place))).collect()
            };
            let unit = |i: usize| units.as_ref().map_or(1.0, |units| units[i]);
            Scales {
                rows: each(&|i| per_mass(i) / unit(i)),
                inverse_rows: each(&|i| unit(i) / per_mass(i)),
                columns: each(&unit),
            }
        });
        if self.order.is_none() {
            self.matrix = self.scales.is_some().then(|| own.clone());
        }
    }

    /// Takes new values of the system's Jacobian.
    pub(super) fn load(&mut self, own: &SparseMatrix) {
        let Some(matrix) = &mut self.matrix else { return };
        for row in 0..own.size() {
            let entries = matrix.row(row);
            let (columns, values) = matrix.row_mut(row);
            match &self.order {
                None => values.copy_from_slice(&own.values()[entries]),
                Some(Order { unknowns, sources, .. }) => {
                    let given = &own.values()[own.row(unknowns[row] as usize)];
                    let each = values.iter_mut().zip(&sources[entries]);
                    each.for_each(|(value, &source)| *value = given[source as usize]);
                }
            }
            if let Some(scales) = &self.scales {
                let each = values.iter_mut().zip(columns);
                each.for_each(|(value, &j)| {
                    *value *= scales.rows[row] * scales.columns[j as usize]
                });
            }
        }
    }

    /// Writes a vector of the system as the solvers see it.
    pub(super) fn enter(&self, kind: Quantity, own: &[f64], out: &mut [f64]) {
        let factors = self.scales.as_ref().map(|scales| match kind {
            Quantity::Residual => &scales.rows[..],
            Quantity::ResidualWeight => &scales.inverse_rows,
            Quantity::StateWeight => &scales.columns,
        });
        match (&self.order, factors) {
            (None, None) => out.copy_from_slice(own),
            (None, Some(factors)) => update(out, [own, factors], |_, [own, factor]| own * factor),
            (Some(order), _) => {
                out.iter_mut().zip(&order.unknowns).for_each(|(out, &i)| *out = own[i as usize]);
                factors.inspect(|factors| update(out, [factors], |own, [factor]| own * factor));
            }
        }
    }

    /// Writes a residual of the solvers, which is used up, as the system sees it.
    pub(super) fn leave_residual(&self, residual: &mut [f64], out: &mut [f64]) {
        self.leave(self.scales.as_ref().map(|it| &it.inverse_rows[..]), residual, out);
    }

    /// The same for a solution.
    pub(super) fn leave_solution(&self, solution: &mut [f64], out: &mut [f64]) {
        self.leave(self.scales.as_ref().map(|it| &it.columns[..]), solution, out);
    }

    fn leave(&self, factors: Option<&[f64]>, seen: &mut [f64], out: &mut [f64]) {
        match (&self.order, factors) {
            (None, None) => out.copy_from_slice(seen),
            (None, Some(factors)) => {
                update(out, [seen, factors], |_, [seen, factor]| seen * factor)
            }
            (Some(order), _) => {
                factors.inspect(|factors| update(seen, [factors], |seen, [factor]| seen * factor));
                out.iter_mut().zip(&order.places).for_each(|(out, &k)| *out = seen[k as usize]);
            }
        }
    }
}

/// What a vector holds, which says how it is scaled.
#[derive(Clone, Copy, Debug)]
pub(super) enum Quantity {
    Residual,
    ResidualWeight,
    StateWeight,
}

/// The order with these unknowns, and the pattern in it.
fn reorder(own: &SparseMatrix, unknowns: Vec<u32>) -> Option<(Order, SparseMatrix)> {
    let mut places = vec![0; own.size()];
    unknowns.iter().enumerate().for_each(|(place, &i)| places[i as usize] = place as u32);
    let columns_of = |place: usize| &own.columns()[own.row(unknowns[place] as usize)];
    let places_of = &places;
    let entries = (0..own.size()).flat_map(|place| {
        columns_of(place).iter().map(move |&j| (place, places_of[j as usize] as usize))
    });
    let matrix = SparseMatrix::zeros(own.size(), entries).ok()?;
    let source = |(row, column): (usize, usize)| {
        columns_of(row).partition_point(|&j| j < unknowns[column]) as u32
    };
    let sources = matrix.entries().map(source).collect();
    Some((Order { unknowns, places, sources }, matrix))
}

/// The unit of each unknown, if the absolute tolerances differ enough to show them.
fn units_of(norm: &Norm) -> Option<Vec<f64>> {
    let (_, Tolerance::Each(atol)) = norm.rule().tolerances()? else { return None };
    let telling = || atol.iter().copied().filter(|atol| atol.is_normal());
    let least = telling().fold(f64::INFINITY, f64::min);
    let largest = telling().fold(0.0, f64::max);
    let middle = least.sqrt() * largest.sqrt();
    let is_telling = (SAME_UNITS..1e200).contains(&(largest / least));
    is_telling.then(|| atol.iter().map(|atol| atol.clamp(least, largest) / middle).collect())
}

/// The sum of the Jacobian's magnitudes in these units, over that in the user's. Wrong units raise
/// it, since a coupling gains more one way than it loses the other.
fn balance(own: &SparseMatrix, per_mass: impl Fn(usize) -> f64, units: &[f64]) -> f64 {
    let mut sums = [f64::MIN_POSITIVE; 2];
    for ((i, j), value) in own.entries().zip(own.values()) {
        let size = (value * per_mass(i)).abs();
        sums[0] += size * (units[j] / units[i]);
        sums[1] += size;
    }
    sums[0] / sums[1]
}
